"""The posterior summary of the monitored nodes, and whether the chains converged."""
