"""Decision analysis of draws of net benefit. It needs only arrays."""
