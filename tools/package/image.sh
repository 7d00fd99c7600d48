#!/bin/bash
# image.sh BUILD VERSION makes BUILD/pagetrail-image.tar, an OCI archive, from the packages in BUILD
# and the Debian libraries that they depend on. It has no shell, and needs no registry.
set -euo pipefail
build=$(realpath "$1") version=$2
work=$build/image
rm -rf "$work"
mkdir -p "$work"/{packages,root}
cp "$build"/{pagetrail,libpagetrail0}_"$version"_*.deb "$work/packages"
cd "$work/packages"

mapfile -t direct < <(dpkg-deb -f pagetrail_*.deb Depends | tr , '\n' | awk '$1 !~ /pagetrail/ { print $1 }')
apt-cache depends --recurse --important "${direct[@]}" | grep -E '^(lib|zlib)' | sort -u |
	xargs apt-get -qq -o APT::Sandbox::User=root download
# Scanners of images without dpkg look for their packages here.
mkdir -p ../root/var/lib/dpkg/status.d
for package in *.deb; do
	dpkg -x "$package" ../root
	dpkg-deb -f "$package" >"../root/var/lib/dpkg/status.d/${package%%_*}"
done

cd "$work"
image=layout:$version
umoci init --layout layout
umoci new --image "$image"
umoci insert --rootless --image "$image" root /
umoci config --image "$image" --os linux --architecture "$(dpkg --print-architecture)" \
	--config.entrypoint /usr/bin/pagetrail --config.cmd --help
umoci gc --layout layout
tar -C layout -cf "$build/pagetrail-image.tar" .
echo "$build/pagetrail-image.tar"
