#!/bin/sh
# The report's memory figures against the kernel's own behaviour under memory.max. This runs in a guest.
# shellcheck disable=SC2016,SC2317 # awk's fields; the workloads are called by name
trace=/disk/trace group=/sys/fs/cgroup/limited socket=/tmp/redis
touches='random pages=8192 rate=6000 count=36000' rate=500

# A number in the JSON on standard input.
member() {
	awk -F'[:,]' -v name="\"$1\"" 'index($1, name) { print $2 + 0; exit }'
}

# Each workload has about 32 MiB. Its arguments are a command that runs another: to record or limit it.
skewed() {
	# shellcheck disable=SC2086
	"$@" workload $touches pattern=skewed
}

scan() {
	# shellcheck disable=SC2086
	"$@" workload $touches pattern=scan
}

segment() {
	# shellcheck disable=SC2086
	"$@" workload $touches pattern=skewed kind=shared children=2
}

ask_redis() {
	redis-cli -s $socket "$@"
}

# The client is neither recorded nor limited.
load_redis() {
	for _ in $(seq 200); do
		ask_redis ping && break
		usleep 50000
	done
	ask_redis -r 70 -i 0.02 eval "for i = 1, 100 do
		redis.call('set', redis.call('incr', 'n'), string.rep('x', 4000)) end" 0
	ask_redis -r 400 -i 0.01 eval "math.randomseed(redis.call('incr', 'n'))
		for i = 1, 50 do redis.call('getrange', math.ceil(math.random() ^ 4 * 7000), 0, 0) end" 0
	ask_redis shutdown nosave
}

redis() {
	rm -f $socket
	load_redis >/dev/null 2>&1 &
	"$@" /disk/redis-server --port 0 --unixsocket $socket --save ''
	status=$?
	wait
	return $status
}

sqlite() {
	{
		echo 'PRAGMA mmap_size = 100000000;'
		for query in $(seq 480); do
			echo "WITH RECURSIVE n(i, x) AS (SELECT 1, $query * 1103515245 % 2147483647 UNION ALL
				SELECT i + 1, x * 48271 % 2147483647 FROM n WHERE i < 75)
				SELECT sum(length(note)) FROM n CROSS JOIN t ON id = CAST(8192 * pow(x / 2147483647.0, 4) AS INTEGER);"
			usleep 10000
		done
	} | "$@" /disk/sqlite3 -readonly /disk/db
}

within() {
	sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' $group "$@"
}

# Runs the workload $1 within $2 bytes and $3 of swap. Prints its major faults less $4, or "killed".
run_limited() {
	mkdir $group
	echo "$2" >$group/memory.max
	echo "$3" >$group/memory.swap.max
	echo 1 >/proc/sys/vm/drop_caches
	if $1 within >/dev/null 2>&1; then
		awk -v first="$4" '$1 == "pgmajfault" { print ($2 > first ? $2 - first : 0) }' $group/memory.stat
	else
		echo killed
	fi
	rmdir $group
}

# The limit in the report's member $2, and the refaults at it and at 1/1.15 of it, with $3 of swap.
try_limit() {
	bytes=$(($(member "$2" </tmp/report) * 4096))
	echo "$((bytes / 1024)) KiB: $(run_limited "$1" $bytes "$3" "$unlimited")," \
		"$(run_limited "$1" $((bytes * 100 / 115)) "$3" "$unlimited")"
}

compare() {
	echo 1 >/proc/sys/vm/drop_caches
	$1 pagetrail record --backend kmod -i 50ms -f -o $trace -- >/dev/null 2>&1
	pagetrail report $trace --json --fault-rates $rate >/tmp/report
	first=$(pagetrail sim $trace --sizes 1GiB --json | member faults)
	unlimited=$(run_limited "$1" max max 0)
	cells=''
	for mib in 12 18 24; do
		for policy in lru linux; do
			faults=$(pagetrail sim $trace --policy $policy --sizes ${mib}MiB --json 2>/dev/null | member faults)
			cells="$cells $((faults - first)),"
		done
		cells="$cells $(run_limited "$1" ${mib}M max "$unlimited") |"
	done
	allowed=$(awk -F'[:,]' -v rate=$rate '/"observed_ns"/ { print int($2 / 1e9 * rate); exit }' /tmp/report)
	echo "| $1 |$cells $allowed | $(try_limit "$1" with_swap max) | $(try_limit "$1" without_swap 0) |"
}

# Programs and libraries go on the disk, so that their pages are charged to the cgroup and can leave.
set +e
insmod "$MODULE"
cp /bin/redis-server /bin/sqlite3 /lib/x86_64-linux-gnu/* /disk
export LD_LIBRARY_PATH=/disk
sqlite3 /disk/db "CREATE TABLE t(id INTEGER PRIMARY KEY, note TEXT);
	WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 8192)
	INSERT INTO t SELECT i, printf('%03000d', i) FROM n"
sync
echo 0 >/proc/sys/vm/page-cluster
echo 0 >/sys/block/ram1/queue/read_ahead_kb
echo 1 >/proc/sys/kernel/printk
echo "Linux $(uname -r). The limits are for $rate refaults a second."
echo "| Workload | Refaults at 12 MiB: lru, linux, the kernel's | 18 MiB | 24 MiB | Allowed |" \
	"With swap: refaults at the limit, and at 1/1.15 of it | Without swap |"
for workload in ${workloads:-skewed scan segment redis sqlite}; do
	compare "$workload"
done
