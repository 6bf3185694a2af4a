"""Differential equations, integrals and roots: each becomes rows that a native numerical method computes."""
