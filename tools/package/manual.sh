#!/bin/bash
# manual.sh PROGRAM SOURCE prints the manual page that scdoc makes of SOURCE. Its line @OPTIONS@
# becomes the lists of options in the command's --help, so that the two cannot differ.
set -euo pipefail
program=$1 source=$2
IFS=- read -ra words <<<"$(basename "$source" .1.scd)"

# In --help, a list has a title that ends in a colon. An option's text starts at column 30.
options() {
	"$program" "${words[@]:1}" --help | sed 's/[\\*_]/\\&/g' | awk '
		/^Examples:$/ { exit }
		/^[A-Z][a-z ]*:$/ { sub(/:/, ""); print "\n# " toupper($0); in_list = 1; next }
		!in_list || !NF { next }
		/^  (    )?-/ {
			count = split(substr($0, 1, 28), word)
			printf "\n"
			for (i = 1; i <= count; i++) printf word[i] ~ /^-/ ? "*%s* " : "_%s_ ", word[i]
			printf "\n"
		}
		{ print "\t" (substr($0, 30) ~ /^[-.|]/ ? "\\" : "") substr($0, 30) }'
}

while IFS= read -r line; do
	if [[ $line == @OPTIONS@ ]]; then options; else printf '%s\n' "$line"; fi
done <"$source" | scdoc
