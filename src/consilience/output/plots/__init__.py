"""What the sections draw with. Matplotlib is slow to load, so it is imported only once something is drawn."""
