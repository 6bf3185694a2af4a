"""Decision analysis and the value of information, from arrays of draws."""
