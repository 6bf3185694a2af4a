"""Run a model forward: new data for given parameters, and what the priors alone imply."""
