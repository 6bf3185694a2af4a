"""Results in words, tables and plots. Nothing is estimated here."""
