pagetrail-top(1)

# NAME

pagetrail-top - watch which memory is in use and which is cold

# SYNOPSIS

*pagetrail top* (*-p* _pid_ | *--cgroup* _path_ | *--each-cgroup* _pattern_) [_option_...]

# DESCRIPTION

Shows resident size, working sets and cold memory by service, process and
mapping, as they change. It needs root, writes no file, and samples the pages to
keep its cost within 1% of one CPU. When its output is not a terminal, it prints
the table at each interval.

RES is the resident size. NOW is what was touched in the last interval, whose
length is under EVERY. The columns after it are the working sets of longer
windows, and a + marks one that is not yet full. COLD is the memory that has been
idle for the time that *--idle* gives. COST is what tracing costs, in percent of
one CPU. A ~ marks estimates from a sample, and a ! a snapshot that may lack
pages.

The keys *s*, *p* and *m* show rows down to services, processes or mappings. *<*
and *>* choose the column to sort by, the arrows scroll, and *q* quits.

@OPTIONS@

# EXAMPLES

Watch all services:

```
sudo pagetrail top --each-cgroup 'system.slice/*.service'
```

# SEE ALSO

*pagetrail*(1), *pagetrail-record*(1), and top.md in the documentation.
