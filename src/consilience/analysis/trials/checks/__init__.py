"""The checks of a meta-analysis or a network."""
