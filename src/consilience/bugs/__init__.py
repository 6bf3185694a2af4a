"""Readers of BUGS text: models, single expressions and `list(...)` data."""
