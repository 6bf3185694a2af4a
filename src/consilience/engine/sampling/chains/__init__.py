"""Markov chains: their start values, a single chain, the state of a set of them, and running that set."""
