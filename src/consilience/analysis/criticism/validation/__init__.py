"""Cross-validation: what the rest of the evidence makes of each part, and what changes without it."""
