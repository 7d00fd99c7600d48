pagetrail-record(1)

# NAME

pagetrail-record - record which pages are touched in each interval

# SYNOPSIS

*pagetrail record* (*-p* _pid_ | *--cgroup* _path_ | *--service* _name_ |
*--each-cgroup* _pattern_) *-o* _output_ [_option_...]

*pagetrail record* *-o* _output_ [_option_...] *--* _command_...

# DESCRIPTION

In every interval, reads and clears the accessed bits in the targets' page
tables, and writes the set of pages that were touched as one snapshot. It needs
root. It ends when the targets exit, when the duration is up, or on SIGINT,
SIGTERM or SIGHUP, and leaves a whole file in each case. After SIGKILL, all but
the last few seconds can still be read.

Most of the cost falls on the targets, which have to set the bits again. The
recorder estimates that loss, adds its own CPU time, and lengthens the interval
to keep the sum within a budget. The budget is 5% of one CPU unless
*--max-overhead* gives another. An *--interval* without a budget is kept,
whatever it costs. *--sample auto* watches only some of the pages, which keeps
intervals short on a large service.

If the output is a directory, or a *--rotate* or *--retain* option is given, the
trace is a directory of segments. The same command continues it later. It can be
read while it is being written.

The last lines on standard error say what was recorded and what it cost. Only
one recorder can trace a process at a time.

@OPTIONS@

# EXAMPLES

Record a running server for a minute:

```
sudo pagetrail record -p $(pidof redis-server) --sample auto \\
    -d 1m -o redis.ptrail
```

Record a build from start to end:

```
sudo pagetrail record -o build.ptrail -- make
```

Record every service, at 1% of one CPU and 2 GiB of disk in all:

```
sudo pagetrail record --each-cgroup 'system.slice/*.service' -i 10s \\
    --max-overhead 1 --sample auto --retain-size 2GiB -o /var/lib/trail
```

# SEE ALSO

*pagetrail*(1), *pagetrail-doctor*(1), *pagetrail-report*(1), and cost.md, production.md and fleet.md in the documentation.
