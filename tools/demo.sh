#!/bin/bash
# Traces sqlite3 for a few seconds, reduces the trace as it is taken, and simulates it.
set -euo pipefail

build=${1:-build}
pagetrail=$build/pagetrail
out=$build/demo
mkdir -p "$out"

as_root=()
if ((EUID != 0)); then
	echo "Recording needs root, so this runs pagetrail record with sudo."
	as_root=(sudo)
fi

step() {
	printf '\n== %s\n' "$1"
}

# Prints the CPU seconds that sqlite3 takes by its own timer, on one fixed CPU. Any arguments run it.
run_sqlite() {
	local cpu
	cpu=$(awk -F'[-,\t]' '/^Cpus_allowed_list/ { print $2 }' /proc/self/status)
	"$@" taskset --cpu-list "$cpu" sqlite3 -cmd '.timer on' :memory: <"$(dirname "$0")/demo.sql" |
		awk '/^Run Time:/ { used += $6 + $8 } END { print used }'
}

# A machine's speed drifts by more than tracing costs, so the untraced copy takes turns on the same CPU.
step "Recording sqlite3 within a budget of 5% of a CPU, beside a copy that is not traced"
"${as_root[@]}" true
run_sqlite >"$out/untraced-seconds" &
traced=$(run_sqlite "${as_root[@]}" "$pagetrail" record --force --interval 20ms --max-overhead 5 \
	--sad 8192 -o "$out/sqlite.ptrail" --full "$out/sqlite-full.ptrail" --)
wait $!

step "What that did to sqlite3, by its own timer"
awk -v traced="$traced" '{
	printf "%.2f s of CPU untraced and %.2f s traced: a slowdown of %.1f%%, give or take the noise of one run\n",
		$1, traced, 100 * (traced / $1 - 1) }' "$out/untraced-seconds"

step "The working set, and what SAD kept"
"$pagetrail" info "$out/sqlite.ptrail"

step "The fault curve, from the reduced trace"
"$pagetrail" sim "$out/sqlite.ptrail" --policy lru,opt --sizes 32MiB,48MiB,64MiB,80MiB,96MiB

step "The same from the full trace"
"$pagetrail" compare "$out/sqlite-full.ptrail" "$out/sqlite.ptrail" --policy lru,opt --sizes 32MiB,64MiB

"$pagetrail" report "$out/sqlite-full.ptrail" --force -o "$out/sqlite.html"
step "Next"
echo "Open $out/sqlite.html, or trace a process of your own:"
echo "  sudo $pagetrail record -p PID --sample auto -d 1m -o my.ptrail && $pagetrail report my.ptrail"
