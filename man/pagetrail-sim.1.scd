pagetrail-sim(1)

# NAME

pagetrail-sim - simulate replacement policies

# SYNOPSIS

*pagetrail sim* _trace_ [*--policy* _list_] [*--sizes* _list_] [_option_...]

# DESCRIPTION

Runs each policy at each memory size, and prints one row for each. Faults
include the first touch of every page. Refaults count only pages that were
evicted and touched again, which more memory would have avoided. For a trace
with clock times, each memory is also taken as a fast tier, with its promotions
and demotions a minute.

Each row is marked exact, approximate or out of range. A snapshot does not know
the order of touches within its interval, so a memory under twice the mean
snapshot is out of range. So is one under the K of a reduced trace.

The policies ws, sws and pff have no fixed size. They take *--windows* instead.

@OPTIONS@

# EXAMPLES

Compare LRU with the best possible policy:

```
pagetrail sim app.ptrail --policy lru,opt --sizes 256MiB,1GiB
```

Write the whole LRU curve of another tool's trace:

```
pagetrail sim gcc.trace.gz --sizes all --csv > curve.csv
```

# SEE ALSO

*pagetrail*(1), *pagetrail-compare*(1), *pagetrail-reduce*(1), and simulation.md in the documentation.
