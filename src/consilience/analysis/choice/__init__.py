"""The choice between strategies, and whether it rests on data."""
