"""How well the evidence fits, and what happens without each source."""
