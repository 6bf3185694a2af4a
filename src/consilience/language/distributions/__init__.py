"""The distributions of the BUGS language, one class each."""

from consilience.language.distributions import continuous, counts, ratios, tails  # noqa: F401  (registers them)
from consilience.language.distributions.base import DISTRIBUTIONS, FORMS, UNSUPPORTED, Distribution
from consilience.language.distributions.joint import JOINT

__all__ = ["DISTRIBUTIONS", "FORMS", "JOINT", "UNSUPPORTED", "arities", "scalar_distribution", "signatures"]


def signatures() -> dict[str, tuple[str, ...]]:
    """The names of each distribution's arguments, in its longest form. A last '...' stands for any number more."""
    return {name: tuple(entry.arguments) for registry in (DISTRIBUTIONS, JOINT) for name, entry in registry.items()}


def arities(name: str) -> set[int | None]:
    """The numbers of arguments that a distribution takes. None is any number but zero."""
    return {JOINT[name].arity} if name in JOINT else {*FORMS.get(name, ())}


def scalar_distribution(name: str, arity: int) -> Distribution:
    """The distribution of one value that a name means with this many arguments."""
    return FORMS[name][arity]
