"""Draws of a fit, and statistics of them: weighted summaries, tail areas and posterior means."""
