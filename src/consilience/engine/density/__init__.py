"""The log posterior density and its gradient as native code, one kernel per statement."""
