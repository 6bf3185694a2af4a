"""Studies that might be run: their simulated data, summary statistics of those, and their EVSI."""
