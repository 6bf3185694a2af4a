"""Node splits: the direct evidence on some nodes against all the rest (Presanis and others 2013, 2017)."""
