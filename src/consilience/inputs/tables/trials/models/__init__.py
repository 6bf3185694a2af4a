"""The BUGS of each model of trials."""
