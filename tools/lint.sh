#!/bin/bash
# lint.sh format applies the formatters. lint.sh lint COMPILER-FLAG... checks everything.
# The module's own checks, sparse and W=1, need kernel headers and run with the guests.
set -euo pipefail
mode=$1
shift

files() {
	local name patterns=()
	for name; do patterns+=(-o -name "$name"); done
	find user bpf kmod tests tools examples .ci -type f \( "${patterns[@]:1}" \) | sort
}

mapfile -t formatted < <(files '*.[ch]' '*.js' '*.ts')
mapfile -t python < <(files '*.py')
black=(black --quiet --line-length 110)

if [[ $mode == format ]]; then
	clang-format -i "${formatted[@]}"
	exec "${black[@]}" "${python[@]}"
fi

clang-format --dry-run --Werror "${formatted[@]}"
# The formatter leaves comments alone, because it wraps them badly.
for file in $(files '*.[ch]'); do
	expand "$file" | awk -v file="$file" '/^ *\/?\*/ && length > 100 || /\/\* / && !/\*\// {
		print file ":" NR ": a comment is too wide, or does not start with /* on a line of its own"
		found = 1
	} END { exit found }'
done
"${black[@]}" --check --diff "${python[@]}"
pyflakes3 "${python[@]}"
/usr/bin/mypy --strict --cache-dir /dev/null --no-error-summary tools/bench
tsc --project user/report/page
files '*.sh' '*.bash' run | xargs shellcheck debian/pagetrail.p*
{
	files '*.c' | grep -v -e ^kmod -e ^bpf | xargs -P "$(nproc)" -I{} clang-tidy --quiet {} -- "$@"
	clang-tidy --quiet bpf/*.c -- -target bpf -idirafter "/usr/include/$(gcc -print-multiarch)"
} 2> >(grep -v 'generated\.$' >&2)
echo "lint: clean"
