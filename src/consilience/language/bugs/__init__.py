"""Readers of BUGS text: models, statements and single expressions."""
