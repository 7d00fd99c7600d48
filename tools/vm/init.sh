#!/bin/busybox sh
# shellcheck shell=dash
# A guest's first process: it sets up swap, a file system and cgroups, runs /script and ends.
/bin/busybox --install -s /bin
export PATH=/bin GUEST=1 PAGETRAIL=/bin/pagetrail WORKLOAD=/bin/workload SCRATCH=/disk MODULE=/pagetrail.ko
echo

load_modules() {
	for module in fuse crc16 crc32c_generic mbcache jbd2 ext4; do
		[ ! -e /$module.ko ] || insmod /$module.ko || return 1
	done
}

set_up() {
	mount -t proc proc /proc &&
		mount -t sysfs sysfs /sys &&
		mount -t devtmpfs devtmpfs /dev &&
		mount -t cgroup2 cgroup2 /sys/fs/cgroup &&
		echo +memory >/sys/fs/cgroup/cgroup.subtree_control &&
		mount -t debugfs debugfs /sys/kernel/debug &&
		load_modules &&
		insmod /brd.ko rd_nr=2 rd_size=262144 &&
		mkswap /dev/ram0 >/dev/null && swapon /dev/ram0 &&
		mke2fs -b 4096 /dev/ram1 >/dev/null && mount -t ext4,ext2 /dev/ram1 /disk
}

echo "guest: Linux $(uname -rm)"
set_up && sh -e /script && echo "guest: script succeeded"
# QEMU is told to exit instead, which needs no ACPI.
reboot -f
