"""The fitted model, and what several parts need to know of it."""
