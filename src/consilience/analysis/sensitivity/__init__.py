"""Sensitivity to the priors: by power-scaling, and by refits under other priors."""
