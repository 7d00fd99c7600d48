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

step "Recording sqlite3 as it fills a table, indexes it and looks rows up"
"${as_root[@]}" "$pagetrail" record --force --interval 10ms --sad 4096 \
	-o "$out/sqlite.ptrail" --full "$out/sqlite-full.ptrail" \
	-- sqlite3 :memory: <"$(dirname "$0")/demo.sql" >/dev/null

step "The working set, and what SAD kept"
"$pagetrail" info "$out/sqlite.ptrail"

step "The fault curve, from the reduced trace"
"$pagetrail" sim "$out/sqlite.ptrail" --policy lru,opt --sizes 16MiB,32MiB,48MiB,64MiB,96MiB

step "The same from the full trace"
"$pagetrail" compare "$out/sqlite-full.ptrail" "$out/sqlite.ptrail" --policy lru,opt --sizes 16MiB,64MiB

"$pagetrail" report "$out/sqlite-full.ptrail" --force -o "$out/sqlite.html"
step "Next"
echo "Open $out/sqlite.html, or trace a process of your own:"
echo "  sudo $pagetrail record -p PID -d 30s -o my.ptrail && $pagetrail report my.ptrail"
