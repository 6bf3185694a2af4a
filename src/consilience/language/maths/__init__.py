"""Scalar formulas, written once: NumPy evaluates them, and the compiler differentiates and emits them."""
