"""Draws made elsewhere, from a sheet, CODA or Python, and the roles of their columns."""
