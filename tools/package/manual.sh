#!/bin/bash
# manual.sh PROGRAM prints the man page. It is made from --help, so that the two cannot differ.
set -euo pipefail
program=$1

verbatim() {
	echo .nf
	sed -e 's/\\/\\e/g; s/-/\\-/g; s/^[.'\'']/\\\&&/'
	echo .fi
}

cat <<END
.TH PAGETRAIL 1 "" "$("$program" --version)"
.SH NAME
pagetrail \\- record which pages a process touches, and simulate memory on the result
.SH SYNOPSIS
END
"$program" --help | verbatim
echo .SH COMMANDS
"$program" --help | sed -n 's/^  model .*/model fit\nmodel generate/p; s/^  \([a-z]*\) .*/\1/p' | uniq |
	while read -ra command; do
		[[ ${command[*]} == model ]] && continue
		echo ".SS ${command[*]}"
		"$program" "${command[@]}" --help | verbatim
	done
cat <<'END'
.SH ENVIRONMENT
.TP
.B TMPDIR
Where scratch files go; by default /var/tmp.
.TP
.BR NO_COLOR ", " COLUMNS
Turn colour off; set the width of tables and reports.
.SH EXIT STATUS
0 on success, 1 on failure, 2 on misuse.
.B record
passes on the status of a command that it ran.
.SH SEE ALSO
The pages in share/doc/pagetrail, on capture, simulation, the file format and running in production.
END
