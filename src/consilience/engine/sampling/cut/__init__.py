"""Cut distributions, in which evidence below a cut does not inform the parameters above it."""
