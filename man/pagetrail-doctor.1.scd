pagetrail-doctor(1)

# NAME

pagetrail-doctor - say which ways of recording work on this machine

# SYNOPSIS

*pagetrail doctor*

# DESCRIPTION

Tries the kernel module and the eBPF backend on a known pattern in its own
memory. For each one that works, it says what that does to a target on this
kernel. For each one that does not, it says how to enable it.

It also measures what tracing costs here, which differs tenfold between
machines, and warns of anything else that clears accessed bits, such as DAMON.
Run it as root. It fails if no backend works.

@OPTIONS@

# SEE ALSO

*pagetrail*(1), *pagetrail-record*(1), and capture.md in the documentation.
