pagetrail-report(1)

# NAME

pagetrail-report - show how much memory is needed, and what is hot and cold

# SYNOPSIS

*pagetrail report* _trace_ [*-o* _file_.html] [*--json*] [_option_...]

# DESCRIPTION

Simulates the trace, and prints a memory limit with and without swap, the
refaults that smaller memories would have, and the working sets of several
windows. For a recording it also shows how much memory could be offloaded at
each idle age and at what price in refaults, and which processes and mappings
hold the hot and the cold pages.

Read the notes at the end. They say where a figure is an estimate, or where the
recording was too short or too sparse to support it. A limit holds only for a
load like the one that was recorded.

With *-o*, the report is one self-contained web page, with charts and a heatmap.

@OPTIONS@

# EXAMPLES

Report on the last hour of a running recording:

```
sudo pagetrail report /var/lib/pagetrail/redis-server --start -1h
```

# SEE ALSO

*pagetrail*(1), *pagetrail-record*(1), *pagetrail-sim*(1), and walk-through.md, report.md, memory.md and offload.md in the documentation.
