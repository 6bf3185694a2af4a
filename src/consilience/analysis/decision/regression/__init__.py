"""Nonparametric regression: the mean of an outcome given some inputs, from draws of both."""
