#!/bin/bash
# build-kernel.sh DIRECTORY builds a small Linux 6.12 with idle-page tracking, which Debian's own
# kernels lack, from Debian's linux-source package. It leaves what fetch.sh would, and does nothing
# if that is already there.
set -euo pipefail

into=$(realpath -m "$1")
config=$(dirname "$(realpath "$0")")/idle.config
cmp -s "$config" "$into/complete" && exit 0
mkdir -p "$into"
cd "$into"

if [[ ! -d headers ]]; then
	echo "Fetching Debian's linux-source-6.12" >&2
	apt-get -qq -o APT::Sandbox::User=root download linux-source-6.12
	dpkg --fsys-tarfile linux-source-6.12_*.deb | tar -xO ./usr/src/linux-source-6.12.tar.xz | tar -xJ
	rm linux-source-6.12_*.deb
	mv linux-source-6.12 headers
fi

echo "Building a kernel with idle-page tracking; this takes some minutes, once" >&2
make -s -C headers allnoconfig KCONFIG_ALLCONFIG="$config" >&2
if grep '^CONFIG' "$config" | grep -v '=n$' | grep -vxFf headers/.config >&2; then
	echo "The kernel's configuration did not take these options." >&2
	exit 1
fi
make -s -C headers -j"$(nproc)" bzImage modules >&2
cp headers/arch/x86/boot/bzImage vmlinuz
cp headers/drivers/block/brd.ko .
cp "$config" complete
