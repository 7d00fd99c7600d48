#!/bin/bash
# boot-systemd.sh BUILD SCRIPT boots a small Debian 12 with systemd under emulation, and runs SCRIPT
# there at every boot until it powers the guest off. The packages in BUILD are in /packages, not yet
# installed. The system is made once, as root, and kept. A second, small disk is /var/lib/private.
set -euo pipefail

build=$(realpath "$1") script=$2
system=$build/vm/systemd
work=$(mktemp -d "$build/guest.XXXXXX")
trap 'rm -rf "$work"' EXIT

make_system() {
	local packages=(systemd-sysv udev kmod linux-{image,headers}-cloud-amd64 tiny-initramfs dkms
		libbpf1 libelf1 libjansson4 libncursesw6)
	echo "Making a Debian system with systemd; this takes some minutes, once" >&2
	rm -rf "$system"
	mkdir -p "$system"
	mmdebstrap --quiet --variant=minbase --include="${packages[*]}" \
		--dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
		bookworm "$system/root" >&2
	kernel=$(basename "$system"/root/lib/modules/*)
	chroot "$system/root" mktirfs -m no -M no --include-modules=virtio_pci,virtio_blk \
		-o "/boot/initrd.img-$kernel" "$kernel"
	touch "$system/complete"
}

[[ -e $system/complete ]] || make_system
root=$work/root
cp -al "$system/root" "$root"
mkdir -p "$root"/{packages,var/lib/private,etc/systemd/system/multi-user.target.wants}
cp "$build"/*pagetrail*.deb "$root/packages"
cp "$build/workload" "$root/usr/local/bin"
install "$script" "$root/script"
rm -f "$root/etc/fstab"
echo 'LABEL=small /var/lib/private ext4 defaults 0 0' >"$root/etc/fstab"
cat >"$root/etc/systemd/system/script.service" <<END
[Unit]
FailureAction=poweroff
[Service]
ExecStart=/script
StandardOutput=tty
TTYPath=/dev/ttyS0
END
ln -s ../script.service "$root/etc/systemd/system/multi-user.target.wants"
mkdir -m 700 "$work/small"
mke2fs -q -t ext4 -d "$root" "$work/root.img" 2G >/dev/null
mke2fs -q -t ext4 -m 0 -L small -d "$work/small" "$work/small.img" 16M >/dev/null

timeout "${TIMEOUT:-2400}" qemu-system-x86_64 -cpu max,la57=off -accel tcg -smp 2 -m 1536 -nic none \
	-display none -serial stdio -monitor none \
	-drive "file=$work/root.img,format=raw,if=virtio,cache=unsafe" \
	-drive "file=$work/small.img,format=raw,if=virtio,cache=unsafe" \
	-kernel "$root"/boot/vmlinuz-* -initrd "$root"/boot/initrd.img-* \
	-append 'console=ttyS0 root=/dev/vda rw loglevel=4 edd=off systemd.show_status=0 systemd.mask=serial-getty@ttyS0.service' \
	</dev/null | stdbuf -oL tr -d '\r' | tee "$work/log"
if grep -E 'WARNING:|BUG:|Oops|Kernel panic' "$work/log" >&2; then
	echo "The guest's kernel complained." >&2
	exit 1
fi
grep -q '^guest: script succeeded' "$work/log"
