"""The report's plots, as Matplotlib figures."""
