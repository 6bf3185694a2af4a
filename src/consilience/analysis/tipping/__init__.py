"""Tipping points: how large a source's bias must be to clear its conflict or to change the decision."""
