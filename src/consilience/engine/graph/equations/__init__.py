"""Differential equations: from `D(C[k], t) <- ...` to rows that a native solver computes."""
