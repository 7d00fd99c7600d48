#!/bin/sh
# The benchmarks that need a stock kernel. This runs in a guest.
# shellcheck disable=SC2016 # awk's fields
trace=/disk/trace

# Starts the workload, and sets `target` and `first`, its first page. Descriptor 3 is its input.
start() {
	rm -f /tmp/in /tmp/out
	mkfifo /tmp/in /tmp/out
	"$@" </tmp/in >/tmp/out &
	target=$!
	exec 3>/tmp/in 4</tmp/out
	read -r first <&4
}

stop() {
	kill "$target"
	wait "$target" 2>/dev/null || true
}

record() {
	pagetrail record -p "$target" -f -o $trace "$@" 2>/dev/null
}

mean_cost() {
	pagetrail info $trace --json | awk -F'[:,]' '/mean_cost_ns/ { print $2 / 1e6 }'
}

uptime() {
	cut -d' ' -f1 /proc/uptime
}

cost() {
	echo '| Resident, 8 MiB hot | kmod | bpf | clear_refs + smaps | Ratio to kmod |'
	for mib in 256 2048; do
		start workload loop pages=$((mib * 256)) hot=2048
		before=$(uptime)
		for _ in 1 2 3 4 5 6 7 8 9 10; do
			cat "/proc/$target/smaps" >/dev/null
			echo 1 >"/proc/$target/clear_refs"
		done
		after=$(uptime)
		record --backend kmod -i 200ms -d 10s
		kmod=$(mean_cost)
		record --backend bpf -i 500ms -d 5s
		echo "$mib $kmod $(mean_cost) $before $after" | awk '{ peer = ($5 - $4) * 100
			printf "| %d MiB | %.1f ms | %.1f ms | %.0f ms | %.0f |\n", $1, $2, $3, peer, peer / $2 }'
		stop
	done
}

# 32 MiB are hot, and 96 MiB are scanned, in a cgroup of 64 MiB.
pressure() {
	echo '| Under pressure | Major faults on hot pages, in three runs | All major faults |'
	mkdir -p /sys/fs/cgroup/tight
	echo 64M >/sys/fs/cgroup/tight/memory.max
	for way in untraced kmod "$@"; do
		hot='' all=''
		for _ in 1 2 3; do
			start sh -c 'echo $$ >/sys/fs/cgroup/tight/cgroup.procs && exec workload pressure pages=32768 hot=8192 rounds=150'
			if [ "$way" != untraced ]; then
				# shellcheck disable=SC2086 # it holds flags too
				record --backend $way -i 100ms &
				sleep 2
			fi
			echo >&3
			read -r in_hot in_all <&4
			hot="$hot $in_hot" all="$all $in_all"
			wait
		done
		echo "| $way |$hot |$all |"
	done
}

# Reads "first end" ranges of pages, from `count` samples of 512 hot pages that lie 127 apart.
score() {
	awk -v name="$1" -v count="$2" -v base="$first" '{
		from = $1 < base ? 0 : $1 - base; to = $2 - base > 65536 ? 65536 : $2 - base
		if (to > from) claimed += to - from
		for (page = int((from + 126) / 127) * 127; page < to && page < 512 * 127; page += 127) right++
	} END { printf "| %s | %.1f%% | %.1f%% |\n", name, claimed ? 100 * right / claimed : 0, 100 * right / (512 * count) }'
}

damon_samples() {
	cd /sys/kernel/mm/damon/admin/kdamonds || return
	echo 1 >nr_kdamonds
	echo 1 >0/contexts/nr_contexts
	context=0/contexts/0 scheme=0/contexts/0/schemes/0
	echo vaddr >$context/operations
	echo 1 >$context/targets/nr_targets
	echo "$target" >$context/targets/0/pid_target
	echo 1 >$context/schemes/nr_schemes
	echo stat >$scheme/action
	for bound in sz nr_accesses age; do echo 4294967295 >$scheme/access_pattern/$bound/max; done
	echo 1 >$scheme/access_pattern/nr_accesses/min
	echo on >0/state
	sleep 20
	for _ in $(seq "$1"); do
		echo update_schemes_tried_regions >0/state
		for region in "$scheme"/tried_regions/[0-9]*; do
			[ -d "$region" ] && read -r from <"$region/start" && read -r to <"$region/end" &&
				echo $((from / 4096)) $((to / 4096))
		done
		sleep 1
	done
	echo off >0/state
}

against_damon() {
	echo '| 512 hot pages scattered over 256 MiB | Precision | Recall |'
	start workload loop pages=65536 hot=512 stride=127
	for backend in kmod bpf; do
		record --backend $backend -i 500ms -d 5s
		snapshots=$(pagetrail info $trace --json | awk -F'[:,]' '/^  "snapshots"/ { print $2 }')
		pagetrail export $trace --to decimal | while read -r page; do echo "$page" $((page + 1)); done |
			score $backend "$snapshots"
	done
	(damon_samples 40) | score 'DAMON, default settings' 40
	stop
}

# DAMON watches all of physical memory, at its default settings.
set_physical_damon() (
	cd /sys/kernel/mm/damon/admin/kdamonds || return
	if [ "$1" = on ]; then
		echo 0 >nr_kdamonds
		echo 1 >nr_kdamonds
		echo 1 >0/contexts/nr_contexts
		echo paddr >0/contexts/0/operations
		echo 1 >0/contexts/0/targets/nr_targets
		regions=0/contexts/0/targets/0/regions
		echo 1 >$regions/nr_regions
		echo $((3 << 30)) >$regions/0/end
	fi
	echo "$1" >0/state
)

huge_sweep() {
	start workload loop kind=thp pages=393216 hot=393216
	record --backend kmod -i 500ms -d 15s
	# The sample has one page of each of the 768 huge pages.
	pagetrail export $trace --to csv --sample 512 2>/dev/null | awk -F, -v name="$1" 'NR > 1 { pages[$1]++ } END {
		least = 768
		for (each in pages) { count++; short += pages[each] < 768; if (pages[each] < least) least = pages[each] }
		printf "| %s | %d of %d | %.1f%% |\n", name, short, count, 100 * (1 - least / 768) }'
	stop
}

huge_pages_beside_damon() {
	echo '| A sweep over 1.5 GiB of huge pages | Short snapshots | The worst lacks |'
	huge_sweep 'without DAMON'
	set_physical_damon on
	huge_sweep 'beside DAMON'
	set_physical_damon off
}

touched_once() {
	echo '| 16,384 shared pages, each touched once | Lost |'
	for way in idle refs; do
		start workload once kind=shared pages=16384 stride=769 rate=4000
		record --backend bpf --clear $way -i 100ms -d 8s &
		sleep 3
		echo >&3
		wait $!
		pagetrail export $trace --to decimal 2>/dev/null | awk -v name=$way -v base="$first" '
			$1 >= base && $1 < base + 16384 && !seen[$1]++ { found++ }
			END { printf "| %s | %d |\n", name, 16384 - found }'
		stop
	done
}

stalls() {
	echo '| 2 GiB, 8 MiB hot and scattered | Worst mmap in ms, in five runs |'
	start workload latency pages=524288 hot=2048 stride=251 ms=3000
	for way in untraced idle refs; do
		if [ $way != untraced ]; then
			record --backend bpf --clear $way -i 1s -d 20s &
			sleep 8
		fi
		worst=''
		for _ in 1 2 3 4 5; do
			echo >&3
			read -r _ mmap _ <&4
			worst="$worst $(echo "$mmap" | awk '{ printf "%.1f", 1000 * $1 }')"
		done
		[ $way = untraced ] || wait $!
		echo "| $way |$worst |"
	done
	stop
}

insmod "$MODULE"
if [ -d /sys/kernel/mm/page_idle ]; then
	touched_once
	stalls
	for mglru in y n; do
		echo $mglru >/sys/kernel/mm/lru_gen/enabled
		echo "MGLRU: $mglru"
		pressure 'bpf --clear idle' 'bpf --clear cold'
	done
	exit
fi
cost
pressure 'bpf --clear cold' 'bpf --clear refs'
if [ -d /sys/kernel/mm/damon ]; then
	against_damon
	huge_pages_beside_damon
fi
