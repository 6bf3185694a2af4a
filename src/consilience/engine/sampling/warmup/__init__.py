"""Warm-up: from start values to chains that mix, by the named `steps`, each from one `ChainState` to the next."""
