"""Multimodal posteriors: telling modes apart, weighing them, and searching for those that no chain has met."""
