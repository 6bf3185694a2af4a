"""Studies that might be run: their simulated data, a summary of those, and a check by refitting."""
