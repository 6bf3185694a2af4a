"""Formulas whose number of steps depends on their arguments: series and searches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import Operation, Term, Value, input_term

# A longer loop is undefined, so that a wild argument cannot stall a chain.
MAX_PASSES = 10_000_000
# Compiled code tells loops apart by name.
_by_name: dict[str, "Loop"] = {}


@dataclass(frozen=True, eq=False, kw_only=True)
class Loop(Operation):
    """An iteration on (state, passes, *rest): sets state to `body(state, k, *rest)`, for k from passes - 1 to 0."""

    body: Callable[[int], Term]
    # The arguments of `loop` that give it in another process.
    recipe: tuple[object, ...]


def loop(name: str, step: Callable[..., Term], slopes: Sequence[m.Stride | None] = ()) -> Loop:
    """The one iteration of this name. `slopes` has a stride for each further argument in which it is smooth."""

    @cache
    def body(arity: int) -> Term:
        return step(*map(input_term, range(arity)))

    def compute(state: Array, passes: Array, *rest: Array) -> Array:
        usable = passes <= MAX_PASSES
        for k in reversed(range(int(np.where(usable, passes, 0).max(initial=0)))):
            (new,) = evaluate([body(2 + len(rest))], (state, np.array(float(k)), *rest).__getitem__)
            state = np.where(k + 1 <= passes, new, state)
        return np.where(usable, state, np.nan) + np.zeros(np.broadcast_shapes(*map(np.shape, rest)))

    def partials(_: Term, *arguments: Term) -> Sequence[Value]:
        return m.differences(operation, arguments, (None, None, *slopes))

    recipe = name, step, slopes
    operation = Loop(f"loop.{name}", compute, partials if slopes else None, library="c", body=body, recipe=recipe)
    return _by_name.setdefault(name, operation)


def series(name: str, log_ratio: Callable[..., Term], slopes: Sequence[m.Stride | None]) -> Callable[..., Term]:
    """A series on (first, last, *rest): log(Σ t[k] / t[first]), where `log_ratio(k, *rest)` is log(t[k + 1] / t[k]).

    This is Horner's rule on the log scale, where no term overflows.
    """
    horner = loop(name, lambda total, k, first, *rest: m.softplus(total + log_ratio(first + k, *rest)), (None, *slopes))
    return lambda first, last, *rest: horner(0, last - first, first, *rest)
