"""A sheet of trials: pairwise and network meta-analysis, pooled proportions and rates, and test accuracy."""
