"""The functions and operators of the BUGS language, one entry each."""

from dataclasses import dataclass

from consilience.language.functions.algebra import ArrayFunction
from consilience.language.functions.densities import JOINT_DENSITIES
from consilience.language.functions.equations import PIECEWISE, SOLVERS
from consilience.language.functions.matrices import MATRIX_FUNCTIONS
from consilience.language.functions.probability import PROBABILITY_FUNCTIONS
from consilience.language.functions.scalar import FUNCTIONS, INVERSE_LINKS, JUMP_OPERATORS, OPERATORS, Function
from consilience.language.functions.vectors import IDENTITIES, REDUCTIONS, SIZED_BY, VECTOR_FUNCTIONS, Reduction
from consilience.language.syntax import Signature

__all__ = [
    "FUNCTIONS",
    "IDENTITIES",
    "INVERSE_LINKS",
    "JUMP_OPERATORS",
    "OPERATORS",
    "REDUCTIONS",
    "SIZED_BY",
    "SOLVERS",
]


@dataclass(frozen=True)
class GraphFunction(Signature):
    """A function of a formula or of a node's distribution, which the graph works out."""

    arguments: tuple[str, ...]
    meaning: str


OF_FORMULAS = {
    "integral": GraphFunction(
        ("F(x)", "lower", "upper", "tolerance"), "the integral of the function defined by F(x) <- ..."
    ),
    "solution": GraphFunction(
        ("F(x)", "lower", "upper", "tolerance"), "a root of F(x), whose sign must differ at the ends"
    ),
}
OF_NODES = {
    "cumulative": GraphFunction(("node", "x"), "the node's distribution function at x"),
    "density": GraphFunction(("node", "x"), "the node's density at x"),
    "deviance": GraphFunction(("node", "x"), "-2 log of the node's density at x"),
    "post.p.value": GraphFunction(
        ("node",), "1 if a new draw from the node's distribution is at most its value, else 0"
    ),
    "prior.p.value": GraphFunction(("node",), "as post.p.value, with its unobserved parents drawn anew too"),
    "replicate.post": GraphFunction(("node",), "a new draw from the node's distribution"),
    "replicate.prior": GraphFunction(("node",), "as replicate.post, with its unobserved parents drawn anew too"),
}
OF_NODES |= {"p.valueM": OF_NODES["post.p.value"], "replicate.postM": OF_NODES["replicate.post"]}

FUNCTIONS.update(PROBABILITY_FUNCTIONS)
OF_EQUATIONS = [*SOLVERS.items(), ("piecewise", PIECEWISE)]
_OF_ARRAYS = VECTOR_FUNCTIONS + MATRIX_FUNCTIONS + JOINT_DENSITIES + OF_EQUATIONS
ARRAY_FUNCTIONS = {(name, entry.arity): entry for name, entry in _OF_ARRAYS}
ENTRIES: list[tuple[str, Function | Reduction | ArrayFunction | GraphFunction]] = [
    *FUNCTIONS.items(),
    *REDUCTIONS.items(),
    *_OF_ARRAYS,
    *OF_FORMULAS.items(),
    *OF_NODES.items(),
]
_ARITIES: dict[str, set[int | None]] = {}
for _name, _entry in ENTRIES:
    _ARITIES.setdefault(_name, set()).add(_entry.arity)

# Real BUGS functions that are not implemented, so that they are not mistaken for slips of the finger.
UNSUPPORTED = {"diff": "Write the derivative out as a formula."}


def names() -> set[str]:
    return set(_ARITIES)


def arities(name: str) -> set[int | None]:
    """The numbers of arguments that a function takes. None is any number but zero."""
    return _ARITIES.get(name, set())


def array_function(name: str, arity: int) -> ArrayFunction | None:
    return SOLVERS.get(name) or ARRAY_FUNCTIONS.get((name, arity)) or ARRAY_FUNCTIONS.get((name, None))
