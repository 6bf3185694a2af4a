"""How much the answer depends on the priors, and on a source's being free of bias."""
