pagetrail-export(1)

# NAME

pagetrail-export - convert a trace for another tool

# SYNOPSIS

*pagetrail export* _trace_ *--to* _format_ [*-o* _file_] [_option_...]

# DESCRIPTION

Writes the references in another format. *hex* and *decimal* have one page to a
line, *csv* also has times and processes, *oracle* is libCacheSim's
oracleGeneral, and *rw* and *din* suit course simulators and Dinero. *ptrail*
stores any trace whole, in pagetrail's own format. A warning says what the
format cannot hold, such as that a page was freed. A sampled recording is written
as it is, with a note on how to scale the results.

*--to ranges* lists instead the resident memory that has been idle for a given
time at the end of the trace, for a tool that moves it. pagetrail itself moves
no memory.

@OPTIONS@

# EXAMPLES

Make a trace for libCacheSim:

```
pagetrail export app.ptrail --to oracle -o app.oracleGeneral.zst
```

List the memory that has been idle for two minutes:

```
pagetrail export app.ptrail --to ranges --idle 2m
```

# SEE ALSO

*pagetrail*(1), *pagetrail-info*(1), and traces.md and offload.md in the documentation.
