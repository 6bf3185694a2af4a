"""Stratified importance sampling of events that are too rare to be drawn, and still move a mean."""
