#!/bin/bash
# fetch.sh ARCH SERIES DIRECTORY unpacks Debian 12's cloud kernel of that series (6.1 or 6.12),
# with what a module needs to build. With SERIES "xen" it unpacks Xen, and the generic 6.1 that can
# be its dom0; with "libraries", pagetrail's libraries. It installs nothing, and keeps package lists
# of its own.
set -euo pipefail

arch=$1 series=$2 into=$(realpath -m "$3")
[[ -e $into/complete ]] && exit 0
rm -rf "$into"
mkdir -p "$into/packages"
cd "$into/packages"

# Runs apt-get or apt-cache for an architecture.
apt_for() {
	local state=$into/../apt-$1
	local options=(-qq -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state"
		-o "APT::Architecture=$1" -o "APT::Architectures=$1" -o APT::Sandbox::User=root)
	if [[ ! -e $state/status || -n $(find "$state/status" -mmin +60) ]]; then
		mkdir -p "$state/lists/partial"
		touch "$state/status"
		apt-get "${options[@]}" update >&2 || true
	fi
	"$2" "${options[@]}" "${@:3}"
}

# Prints the dependency of a package whose name matches a pattern.
dependency() {
	apt_for "$arch" apt-cache depends "$1" | awk -v pattern="$2" '/Depends:/ && $2 ~ pattern { print $2 }' | grep -m1 . ||
		{ echo "Cannot find $1; the guests need Debian 12's package sources." >&2 && false; }
}

# Prints the newest kernel image of a version and flavour that has its headers. The metapackages will
# not do: while a new release waits to be signed, they name an old one whose headers are gone.
newest_image() {
	local names headers image
	names=$(apt_for "$arch" apt-cache pkgnames linux-)
	while read -r headers; do
		image=${headers/headers/image}
		grep -Fx -m1 "$image" <<<"$names" && return
		grep -Fx -m1 "$image-unsigned" <<<"$names" && return
	done < <(grep -Ex "linux-headers-$1\.[0-9+deb.-]+-$2" <<<"$names" | sort -rV)
	echo "Cannot find Linux $1 for $2 with its headers; the guests need Debian 12's package sources." >&2
	false
}

echo "Fetching Debian's $series for $arch" >&2
if [[ $series == libraries ]]; then
	apt_for "$arch" apt-get download busybox-static libbpf{1,-dev} libelf{1,-dev} libzstd{1,-dev} zlib1g{,-dev} \
		libbz2-{1.0,dev} liblzma{5,-dev} libjansson{4,-dev} libcmocka{0,-dev} lib{ncurses,ncursesw,tinfo}6 libncurses-dev
else
	version=$series flavour=cloud-$arch
	if [[ $series == xen ]]; then
		version=6.1 flavour=$arch
		apt_for "$arch" apt-get download "xen-hypervisor-4.17-$arch"
	fi
	image=$(newest_image "$version" "$flavour")
	headers=${image/image/headers}
	headers=${headers%-unsigned}
	common=$(dependency "$headers" 'common')
	kbuild=$(dependency "$headers" 'kbuild')
	apt_for "$arch" apt-get download "$image" "$headers" "$common"
	apt_for "$(dpkg --print-architecture)" apt-get download "$kbuild"
fi
for package in *.deb; do
	dpkg -x "$package" "$into"
done
cd "$into"
rm -r packages

if [[ $series == libraries ]]; then
	find . -type l -lname '/*' -printf '%l %p\n' | while read -r target link; do
		ln -sfr ".$target" "$link"
	done
else
	sed -i "s|/usr/src/|$into/usr/src/|" "usr/src/$headers/Makefile"
	ln -s "usr/src/$headers" headers
	mv boot/vmlinuz-* vmlinuz
	[[ $series != xen ]] || gzip -dc boot/xen-*.gz >xen
	# A RAM disk serves as the guest's swap and file system. The others may be built in.
	for module in brd fuse crc16 crc32c_generic mbcache jbd2 ext4; do
		find . -path '*/modules/*' -name "$module.ko*" -exec sh -c 'xz -dcf "$0" >"$1.ko"' {} $module \;
	done
	rm -rf lib/modules usr/lib/modules
fi
touch complete
