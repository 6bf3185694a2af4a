"""Run a model forward: new data for given parameters, and the prior predictive check."""
