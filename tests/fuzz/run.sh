#!/bin/bash
# run.sh BUILD SECONDS seeds each fuzzer from the golden files and runs it. Findings land in BUILD/fuzz.
set -euo pipefail
build=$1 seconds=$2
corpus=$build/fuzz/corpus
mkdir -p "$corpus"/{ptrail,text}

# seed FUZZER CHOICES copies standard input to the corpus, after the bytes that choose its options.
seed() {
	{ printf '%b' "$2" && cat; } >"$corpus/$1/seed-$((++seeds))"
}

# text LINE... is a seed whose format is detected.
text() {
	seed text '\0x\0' < <(printf '%b\n' "$@")
}

seeds=0
for trace in tests/golden/*.ptrail; do
	"$build/pagetrail" export "$trace" --to ptrail --end 40 -fo "$corpus/short" 2>/dev/null ||
		"$build/pagetrail" export "$trace" --to ptrail --end 160ms --sample 64 -fo "$corpus/short" 2>/dev/null ||
		cp "$trace" "$corpus/short"
	seed ptrail '\0200' <"$corpus/short"
	for choice in '\0' '\03'; do
		seed ptrail $choice < <(zstd -qdc "$corpus/short")
	done
	for format in hex decimal csv rw din oracle; do
		seed text '\0x\0' < <("$build/pagetrail" export "$trace" --to $format 2>/dev/null | head -c 120)
	done
done
text '==1== x' 'I  0401aff0,32' ' S 1ffefffd38,8' ' M 04,4'
text 's 0x1fffff78 1\r' 'l 0x1fffff80'
text 'r 1000 4' 'v 0x2000 10 remark'
text '0x401100: R 0x5000 8' '0x401104: W (nil)' '#eof'
text '3 20734016' '0 20841280 20846400' '1 0x8000 W'
text 'LD 0x5000' 'ST 20480'
text '0x5000 READ 3' '0x6000 P_MEM_WR 9'
text 'run 3, 2024-05-01' '7, 0, 1, 2, 0, 3'
text '0001000000000100' '0b1111000000000000'
text '[7, 0, 1];'
text 'page op' 'R: 5000' 'W:0x6000'
text '0x7ffc50001000' '0x7ffc50001340'
text ' 42/43 240.945174: page-faults: 55cb2681b1e0 ffffffff817d4191' '7/7 242.1: x: 1 2'
text 'a b 42 [001] 9.5:  2 page-faults:     55cb2681b1e0 f+0x1 (/a)' '\t401100 main' '9.6: x: address=0x10'
text 'Output format:' '1 0: T7 <marker: x>' '2 1: W0.T7 ifetch 2 byte(s) @ 0x401026 0f' '2 1: T7 00'
text 'Page;Time Ns' '"1.234";0E+00' '1\xc2\xa0234;1,25E+02'
text '0,ka,2,90,5,get,0'
seed text '\0c\0' <<<$'address=lbn,time,op,size\ntime,op,size,lbn\n100.5,28,4096,801\n101,2a,512,808'
seed text '\0c\0' <<<$'key=2,pid=1,snapshot=3\npid key n\n42 a 0\n7 "b c" 1'
seed text '\0x\0' < <(printf '1f\n20\n' | iconv -t UTF-16 | gzip)
seed text '\0x\0' < <(printf '\x50\x2a\x4d\x18\x08\0\0\0%8s' '' && zstd -qc <<<1f)
seed text '\0x\0' < <(printf '\1\1\1' && head -c 29 /dev/zero && printf '\1\1\1' && head -c 29 /dev/zero)

# Rereading the corpus, and weighing inputs by their rare features, cost more runs than they save.
for fuzzer in ptrail text; do
	log=$build/fuzz/$fuzzer.log
	"$build/fuzz/tests/fuzz/fuzz_$fuzzer" -max_total_time="$seconds" -max_len=2048 -timeout=60 \
		-reload=0 -entropic=0 -artifact_prefix="$build/fuzz/" "$corpus/$fuzzer" 2>"$log" ||
		{ tail -60 "$log" && exit 1; }
	echo "fuzz_$fuzzer: $(tail -1 "$log")"
done
