pagetrail-info(1)

# NAME

pagetrail-info - describe a trace

# SYNOPSIS

*pagetrail info* _trace_ [*--json*] [_option_...]

# DESCRIPTION

Reads the whole trace, and says what it holds, how it was recorded, what that
cost, and which reducers have been applied. It also says from which memory size
simulations of it can be trusted. Since it checks every frame, it is the way to
find out whether a file is whole.

@OPTIONS@

# EXAMPLES

Check a recording, and list its mappings:

```
pagetrail info app.ptrail --mappings
```

# SEE ALSO

*pagetrail*(1), *pagetrail-report*(1), and format.md in the documentation.
