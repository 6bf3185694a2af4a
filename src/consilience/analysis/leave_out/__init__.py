"""Cross-validation: what the other evidence predicts for each source or observation, and what changes without it."""
