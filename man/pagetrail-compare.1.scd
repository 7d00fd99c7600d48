pagetrail-compare(1)

# NAME

pagetrail-compare - set two traces' fault counts side by side

# SYNOPSIS

*pagetrail compare* _trace_ _other_ [*--policy* _list_] [*--sizes* _list_] [_option_...]

# DESCRIPTION

Simulates both traces with the same policies and sizes, by default under lru, opt
and clock. It prints the ratio of their lengths, and the error in the fault rate
of _other_. Use it to see what a reducer or a model has changed.

@OPTIONS@

# EXAMPLES

See what a reduction does to CLOCK:

```
pagetrail compare netscape.bz2 netscape.ptrail --policy clock
```

# SEE ALSO

*pagetrail*(1), *pagetrail-sim*(1), *pagetrail-reduce*(1), and simulation.md in the documentation.
