"""Draws from a density: start values, NUTS, and running until the draws can be trusted."""
