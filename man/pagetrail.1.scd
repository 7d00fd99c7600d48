pagetrail(1)

# NAME

pagetrail - record which pages a process touches, and simulate memory on the result

# SYNOPSIS

*pagetrail* _command_ [_option_...]

# DESCRIPTION

pagetrail attaches to running processes, and records which of their pages are
touched in each interval. From such a trace it reports what is hot, what is
cold and how much memory is needed. It also simulates replacement policies, fits
models, and converts traces to and from other tools' formats.

Wherever a command takes a _trace_, that can be a .ptrail file, a directory of
segments, another tool's trace, or *-* for standard input. Compression and the
format are detected. A time is written as 100ms, 90s, 10m or 2h. A size is a
number of pages, or has a unit, as in 256MiB.

# COMMANDS

*pagetrail-doctor*(1)
	Say which ways of recording work on this machine, and what they cost.

*pagetrail-record*(1)
	Trace a process, a command, a service or many cgroups.

*pagetrail-top*(1)
	Watch which memory is in use and which is cold, without a file.

*pagetrail-report*(1)
	Show the memory limit, the cold memory and the hot pages of a trace.

*pagetrail-info*(1)
	Describe a trace.

*pagetrail-sim*(1)
	Simulate replacement policies.

*pagetrail-reduce*(1)
	Shorten a trace, and keep stated results exact.

*pagetrail-compare*(1)
	Set two traces' fault counts side by side.

*pagetrail-export*(1)
	Convert a trace for another tool, or list its cold ranges.

*pagetrail-model-fit*(1), *pagetrail-model-generate*(1)
	Fit a model to a trace, and generate a trace from a model.

*pagetrail-replay*(1)
	Touch a trace's pages for real.

# ENVIRONMENT

*TMPDIR*
	The directory for scratch files. The default is /var/tmp.

*NO_COLOR*
	Turns colour off.

*COLUMNS*
	The width of tables and reports.

# FILES

_/etc/default/pagetrail_
	Settings of the systemd units: OPTIONS for pagetrail@.service, and
	PATTERN and ALL_OPTIONS for pagetrail.service.

_/var/lib/pagetrail/_, _/var/lib/pagetrail-all/_
	The recordings of those two units.

# EXIT STATUS

The status is 0 on success, 1 on failure and 2 on misuse. *record* passes on the
status of a command that it ran.

# SEE ALSO

The documentation in share/doc/pagetrail, which starts with walk-through.md and
has a glossary.
