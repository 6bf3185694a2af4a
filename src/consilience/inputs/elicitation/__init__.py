"""Priors from the literature: a published estimate, counts or an expert's quantiles, as a line of BUGS."""
