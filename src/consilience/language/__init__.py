"""What a model can say: its syntax, data, functions and distributions, and their native code."""
