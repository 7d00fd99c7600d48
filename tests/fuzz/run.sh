#!/bin/bash
# run.sh BUILD SECONDS seeds each fuzzer from the golden files and runs it. Findings land in BUILD/fuzz.
set -euo pipefail
build=$1 seconds=$2
corpus=$build/fuzz/corpus
mkdir -p "$corpus"/{ptrail,text}

# seed FUZZER OPTIONS BYTE copies standard input to the corpus, once for each consumer.
# OPTIONS are the top two octal digits of the first byte; BYTE, if any, follows it.
seed() {
	cat >"$corpus/seed"
	for consumer in 0 1 2 3 4 5 6 7; do
		{ printf '%b' "\\0$2$consumer$3" && cat "$corpus/seed"; } >"$corpus/$1/seed-$((++seeds))"
	done
}

seeds=0
for trace in tests/golden/*.ptrail; do
	seed ptrail 20 '' <"$trace"
	seed ptrail 00 '' < <(zstd -qdc "$trace")
	for format in hex csv rw din oracle; do
		seed text 00 x < <("$build/pagetrail" export "$trace" --to $format | head -c 480)
	done
done
seed text 00 x <<<$'==1== x\nI  0401aff0,32\n S 1ffefffd38,8\n M 04,4'
seed text 00 x <<<$'s 0x1fffff78 1\r\nl 0x1fffff80 1'
seed text 00 x <<<$' 42/43 240.945174: page-faults: 55cb2681b1e0 ffffffff817d4191\n7/7 242.1: x: 1 2'
seed text 00 x < <(printf '1f\n20\n' | iconv -t UTF-16 | gzip)

for fuzzer in ptrail text; do
	log=$build/fuzz/$fuzzer.log
	"$build/fuzz/tests/fuzz/fuzz_$fuzzer" -max_total_time="$seconds" -max_len=8192 -timeout=60 \
		-artifact_prefix="$build/fuzz/" "$corpus/$fuzzer" 2>"$log" || { tail -60 "$log" && exit 1; }
	echo "fuzz_$fuzzer: $(tail -1 "$log")"
done
