#!/bin/sh
# The report's memory figures against the kernel's own behaviour under memory.max. This runs in a guest.
# shellcheck disable=SC2016 # awk's fields
trace=/disk/trace group=/sys/fs/cgroup/limited
touches='pages=8192 rate=6000 count=36000' seconds=6 rate=1000

# A number in the JSON on standard input.
member() {
	awk -F'[:,]' -v name="\"$1\"" 'index($1, name) { print $2 + 0; exit }'
}

# Runs the workload within $1 bytes and $2 of swap. Prints its major faults, or "killed".
run_limited() {
	mkdir $group
	echo "$1" >$group/memory.max
	echo "$2" >$group/memory.swap.max
	if sh -c "echo \$\$ >$group/cgroup.procs && exec workload random $touches $3" >/dev/null; then
		awk '$1 == "pgmajfault" { print $2 }' $group/memory.stat
	else
		echo killed
	fi
	rmdir $group
}

compare() {
	# shellcheck disable=SC2086 # they hold several words
	pagetrail record --backend kmod -i 50ms -f -o $trace -- workload random $touches $2 >/dev/null 2>&1
	first=$(pagetrail sim $trace --sizes 1GiB --json | member faults)
	cells=''
	for mib in 12 18 24; do
		ours=$(($(pagetrail sim $trace --sizes ${mib}MiB --json | member faults) - first))
		cells="$cells $ours, $(run_limited ${mib}M max "$2") |"
	done
	pagetrail report $trace --json --fault-rates $rate >/tmp/report
	with=$(($(member with_swap </tmp/report) * 4096)) without=$(($(member without_swap </tmp/report) * 4096))
	echo "| $1 |$cells $((with / 1024)) KiB: $(run_limited $with max "$2"), $(run_limited $((with * 100 / 115)) max "$2") |" \
		"$((without / 1024)) KiB: $(run_limited $without 0 "$2") |"
}

insmod "$MODULE"
echo 0 >/proc/sys/vm/page-cluster
echo "Linux $(uname -r). The limit with swap is for $((rate * seconds)) refaults."
echo "| Workload | Refaults at 12 MiB: ours, the kernel's | 18 MiB | 24 MiB | With swap: faults at it, and at 1/1.15 of it | Without swap: faults |"
compare 'skewed' pattern=skewed
compare 'a scan beside a hot set' pattern=scan
compare 'skewed, in a segment of 3 processes' 'pattern=skewed kind=shared children=2'
