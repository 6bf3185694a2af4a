"""Data and start values, from every form in which users keep them."""
