"""What was found: plain typed data, saved and loaded."""
