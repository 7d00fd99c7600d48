pagetrail-model-generate(1)

# NAME

pagetrail-model-generate - generate a trace from a model

# SYNOPSIS

*pagetrail model generate* _model_.json *-o* _file_ [_option_...]

# DESCRIPTION

Generates references from a model that *pagetrail-model-fit*(1) wrote. The trace
can have any length, and the same seed gives the same trace.

@OPTIONS@

# EXAMPLES

Generate a million references as text:

```
pagetrail model generate app.json -n 1000000 --to hex -o app.txt
```

# SEE ALSO

*pagetrail*(1), *pagetrail-model-fit*(1), *pagetrail-replay*(1), and models.md in the documentation.
