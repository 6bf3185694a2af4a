"""What the evidence can tell, and what only the priors do."""
