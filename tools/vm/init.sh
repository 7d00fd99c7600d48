#!/bin/busybox sh
# shellcheck shell=dash
# A guest's first process: it sets up swap, a file system and cgroups, runs /script and powers off.
/bin/busybox --install -s /bin
export PATH=/bin GUEST=1 PAGETRAIL=/bin/pagetrail WORKLOAD=/bin/workload SCRATCH=/disk MODULE=/pagetrail.ko
echo

set_up() {
	mount -t proc proc /proc &&
		mount -t sysfs sysfs /sys &&
		mount -t devtmpfs devtmpfs /dev &&
		mount -t cgroup2 cgroup2 /sys/fs/cgroup &&
		echo +memory >/sys/fs/cgroup/cgroup.subtree_control &&
		insmod /brd.ko rd_nr=2 rd_size=262144 &&
		mkswap /dev/ram0 >/dev/null && swapon /dev/ram0 &&
		mke2fs -b 4096 /dev/ram1 >/dev/null && mount -t ext4 /dev/ram1 /disk
}

echo "guest: Linux $(uname -rm)"
set_up && sh -e /script && echo "guest: script succeeded"
poweroff -f
