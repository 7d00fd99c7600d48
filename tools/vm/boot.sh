#!/bin/bash
# boot.sh BUILD ARCH SERIES SCRIPT [KERNEL-ARGUMENT...] builds the module for one of Debian's
# kernels, boots it under emulation with the real pagetrail, and runs SCRIPT there.
# SERIES is 6.1, 6.12, "idle" for our own build with idle-page tracking, or "xen" for a PV dom0.
# It fails on a kernel warning, a timeout or a failure of the script.
# CPU, MEMORY (in MiB) and TIMEOUT (in seconds) override the defaults. GUEST_PROGRAMS names more of
# this machine's programs for an amd64 guest to have.
set -euo pipefail

build=$(realpath "$1") arch=$2 series=$3 script=$4
shift 4
tools=$(dirname "$(realpath "$0")")
source_tree=$tools/../..
kernel=$build/vm/$arch-$series
root=$(mktemp -d "$build/guest.XXXXXX")
trap 'rm -rf "$root" "$root.cpio" "$root.log"' EXIT

kbuild_flags=(-s W=1 KCFLAGS=-Werror)
if [[ $arch == amd64 ]]; then
	qemu=(qemu-system-x86_64 -cpu "${CPU:-max}")
	console=ttyS0
	kbuild_flags+=(C=1 CF=-Wsparse-error)
else
	qemu=(qemu-system-aarch64 -M virt -cpu "${CPU:-max,pauth-impdef=on}")
	console=ttyAMA0
	kbuild_flags+=(ARCH=arm64 CROSS_COMPILE=aarch64-linux-gnu-)
fi

# Builds the module as $1.ko. Further arguments are sed's edits to flush.c.
build_module() {
	local directory=$kernel/$1
	mkdir -p "$directory"
	cp -p "$source_tree"/kmod/{Kbuild,*.[ch]} "$directory"
	(($# == 1)) || sed -i "${@:2}" "$directory/flush.c"
	make -C "$kernel/headers/" M="$directory" "${kbuild_flags[@]}" modules 2>&1 |
		{ grep -v 'Skipping BTF' || true; } >&2
	cp "$directory/pagetrail.ko" "$root/$1.ko"
}

add_native_programs() {
	for name in busybox ${GUEST_PROGRAMS-}; do
		cp -L "$(command -v "$name")" "$root/bin/$name"
	done
	programs=$build
	# pthread_exit() loads libgcc_s.
	{
		ldd "$build/pagetrail" "$build"/tests/live/test_capture "$root"/bin/* 2>/dev/null || true
		/sbin/ldconfig -p | grep 'libgcc_s.*x86-64'
	} | grep -oP '\s\K/\S+' | sort -u |
		xargs cp -L --parents -t "$root"
}

add_cross_built_programs() {
	local sysroot=$build/vm/$arch-libraries triplet=aarch64-linux-gnu
	local libraries=$sysroot/usr/lib/$triplet:$sysroot/lib/$triplet
	"$tools/fetch.sh" "$arch" libraries "$sysroot"
	programs=$build/$arch
	make -s -C "$source_tree" -j"$(nproc)" guest-programs BUILD="$programs" CC=$triplet-gcc \
		CPPFLAGS="-isystem $sysroot/usr/include" LDFLAGS="-L${libraries/:/ -L} -Wl,-rpath-link,$libraries" >&2
	cp "$sysroot/bin/busybox" "$root/bin"
	cp -L "$sysroot"/{usr/,}lib/$triplet/*.so.* /usr/$triplet/lib/{ld-linux*,lib{c,m,gcc_s}.so.*} "$root/lib"
}

if [[ $series == idle ]]; then
	"$tools/build-kernel.sh" "$kernel"
else
	"$tools/fetch.sh" "$arch" "$series" "$kernel"
fi
chmod 755 "$root"
mkdir -p "$root"/{bin,lib,dev,proc,sys,tmp,disk}
build_module pagetrail
build_module without-flush -e '/^void pagetrail_flush/,/^{/s/^{/{ if (mm) return;/'
if [[ $arch == amd64 ]]; then add_native_programs; else add_cross_built_programs; fi
cp "$programs"/{pagetrail,workload} "$root/bin"
find "$programs/tests/live" -name 'test_*' -executable -exec cp {} "$root/bin" \;
cp "$kernel"/*.ko "$root"
cp "$tools/init.sh" "$root/init"
cp "$script" "$root/script"
(cd "$root" && find . | cpio --quiet -o -H newc -R 0:0) >"$root.cpio"

arguments="loglevel=4 edd=off panic=-1 panic_on_warn=1 oops=panic slab_nomerge $*"
# Our own kernel has no other fine clock.
[[ $series != idle ]] || arguments="tsc=reliable $arguments"
if [[ $series == xen ]]; then
	qemu+=(-kernel "$kernel/xen" -initrd "$kernel/vmlinuz console=hvc0 $arguments,$root.cpio"
		-append "console=com1 loglvl=error guest_loglvl=error dom0_mem=$((${MEMORY:-1024} * 3 / 4))M")
else
	qemu+=(-kernel "$kernel/vmlinuz" -initrd "$root.cpio" -append "console=$console $arguments")
fi
timeout "${TIMEOUT:-900}" "${qemu[@]}" -accel tcg -smp 2,sockets=2 -m "${MEMORY:-1024}" -nic none -display none \
	-serial stdio -no-reboot -monitor none </dev/null |
	stdbuf -oL tr -d '\r' | tee "$root.log"
if grep -E 'WARNING:|BUG:|Oops|Kernel panic|rcu.*stall' "$root.log" >&2; then
	echo "The guest's kernel complained." >&2
	exit 1
fi
grep -q '^guest: script succeeded' "$root.log"
