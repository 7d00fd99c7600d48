pagetrail-replay(1)

# NAME

pagetrail-replay - touch a trace's pages for real

# SYNOPSIS

*pagetrail replay* _trace_ [*--speed* _x_ | *--rate* _n_ | *--flat-out*] [_option_...]

# DESCRIPTION

Maps one compact region, and touches the trace's pages in it at the recorded
pace. That puts the same demand for memory on this machine, without the original
program, so that a kernel's reclaim or a memory limit can be tried against it.

@OPTIONS@

# EXAMPLES

Try a recording under a limit of 512 MiB:

```
systemd-run --scope -p MemoryMax=512M pagetrail replay app.ptrail
```

# SEE ALSO

*pagetrail*(1), *pagetrail-record*(1), and models.md in the documentation.
