"""The model as a directed graph that is small enough to draw."""
