"""Checks of a bound model: `validation` for what cannot be fitted, and `lint` for what was probably not meant."""
