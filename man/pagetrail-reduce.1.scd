pagetrail-reduce(1)

# NAME

pagetrail-reduce - shorten a trace, and keep stated results exact

# SYNOPSIS

*pagetrail reduce* _trace_ (*--sad* _k_ | *--olr* _k_ | *--stack* _d_ | *--snapshot* _t_)
*-o* _file_ [_option_...]

# DESCRIPTION

Drops references that matter only to small memories. After *--sad* _k_, Safely
Allowed Drop, LRU and OPT have the same faults as before in every memory of _k_
pages or more. *--olr* keeps that for LRU alone, and gives the shortest trace
that can. *--stack* and *--snapshot* are older methods, whose results are
approximate.

Several reducers apply in the order given. The output records them all, so
*pagetrail-sim*(1) knows which of its results are exact.

@OPTIONS@

# EXAMPLES

Reduce valgrind's output as it is produced:

```
valgrind --tool=lackey --trace-mem=yes --log-fd=3 ls 3>&1 >/dev/null |
    pagetrail reduce - --sad 100 -o ls.ptrail
```

# SEE ALSO

*pagetrail*(1), *pagetrail-compare*(1), and simulation.md in the documentation.
