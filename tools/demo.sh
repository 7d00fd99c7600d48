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

# Prints the time that sqlite3 takes by its own clock, in milliseconds. Any arguments run it.
run_sqlite() {
	local now="SELECT 'at', CAST((julianday() - 2440587.5) * 86400000 AS INTEGER);"
	{ echo "$now" && cat "$(dirname "$0")/demo.sql" && echo "$now"; } |
		"$@" sqlite3 :memory: | awk -F'|' '$1 == "at" { last = $2; if (!first) first = $2 } END { print last - first }'
}

step "Timing sqlite3 as it fills a table, indexes it and looks rows up"
alone=$(run_sqlite)

step "Recording the same, within a budget of 5% of a CPU"
traced=$(run_sqlite "${as_root[@]}" "$pagetrail" record --force --interval 20ms --max-overhead 5 \
	--sample 32 --sad 16384 -o "$out/sqlite.ptrail" --full "$out/sqlite-full.ptrail" --)

step "What that did to sqlite3, by its own clock"
awk -v alone="$alone" -v traced="$traced" 'BEGIN {
	printf "%.2f s alone and %.2f s traced: a slowdown of %.1f%%, give or take the noise of one run\n",
		alone / 1000, traced / 1000, 100 * (traced / alone - 1) }'

step "The working set, and what SAD kept"
"$pagetrail" info "$out/sqlite.ptrail"

step "The fault curve, from the reduced trace"
"$pagetrail" sim "$out/sqlite.ptrail" --policy lru,opt --sizes 16MiB,32MiB,48MiB,64MiB,96MiB

step "The same from the full trace"
"$pagetrail" compare "$out/sqlite-full.ptrail" "$out/sqlite.ptrail" --policy lru,opt --sizes 16MiB,64MiB

"$pagetrail" report "$out/sqlite-full.ptrail" --force -o "$out/sqlite.html"
step "Next"
echo "Open $out/sqlite.html, or trace a process of your own:"
echo "  sudo $pagetrail record -p PID --sample auto -d 1m -o my.ptrail && $pagetrail report my.ptrail"
