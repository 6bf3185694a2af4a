"""Which parameters the evidence determines, and which only the priors do."""
