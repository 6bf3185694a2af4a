"""Bayesian multi-parameter evidence synthesis."""
