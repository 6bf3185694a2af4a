"""The distributions of the BUGS language, one class each."""

from consilience.distributions import continuous, counts  # noqa: F401  (importing registers them)
from consilience.distributions.base import DISTRIBUTIONS, UNSUPPORTED

__all__ = ["DISTRIBUTIONS", "UNSUPPORTED"]
