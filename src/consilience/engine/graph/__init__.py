"""A model bound to its data: every node has a slot, and every statement a table of the slots it reads."""
