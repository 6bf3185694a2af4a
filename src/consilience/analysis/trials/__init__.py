"""Meta-analysis: the effects, ranks and accuracy that a fit of trials gives, and their checks."""
