pagetrail-model-fit(1)

# NAME

pagetrail-model-fit - fit a model of program behaviour to a trace

# SYNOPSIS

*pagetrail model fit* _trace_ *--kind* _kind_ *-o* _model_.json [_option_...]

# DESCRIPTION

Fits one of the classic models, and writes it as JSON. A model holds no
addresses, so it can be shared where a trace cannot. The command then generates
a trace from the model, and prints how well that reproduces the LRU, OPT and
working-set curves of the original. No model reproduces all three.

@OPTIONS@

# EXAMPLES

Fit the model that reproduces LRU:

```
pagetrail model fit app.ptrail --kind lru-stack -o app.json
```

# SEE ALSO

*pagetrail*(1), *pagetrail-model-generate*(1), and models.md in the documentation.
