"""Operations on formulas: evaluation, substitution and reverse differentiation."""

from collections.abc import Callable, Container, Iterable, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from consilience.language.maths.arrays import Array
from consilience.language.maths.terms import (
    INPUT,
    LITERAL,
    TRUTHS,
    ZERO,
    Term,
    add,
    as_term,
    choose,
    input_term,
    negate,
    subtract,
)

Reader: TypeAlias = Callable[[int], Array]


@lru_cache(maxsize=4096)
def subterms(*roots: Term) -> tuple[Term, ...]:
    """The roots and all their subterms, each after its arguments."""
    done: dict[Term, None] = {}
    stack = list(reversed(roots))
    while stack:
        waiting = [argument for argument in stack[-1].arguments if argument not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return tuple(done)


def inputs_of(*roots: Term) -> list[int]:
    """The positions of the inputs that the roots read."""
    return [int(term.number) for term in subterms(*roots) if term.operation is INPUT]


def depending_on(positions: Container[int], roots: Iterable[Term]) -> set[Term]:
    """The subterms whose value changes with the inputs at `positions`."""
    found: set[Term] = set()
    for term in subterms(*roots):
        if (term.operation is INPUT and int(term.number) in positions) or not found.isdisjoint(term.arguments):
            found.add(term)
    return found


def largest_outside(live: Container[Term], roots: Sequence[Term]) -> list[Term]:
    """The largest subterms that are not `live`: each is a root, or an argument of a live term."""
    used = [*roots, *(argument for term in subterms(*roots) if term in live for argument in term.arguments)]
    return list(dict.fromkeys(term for term in used if term not in live))


def evaluate(roots: Sequence[Term], read: Reader) -> list[Array]:
    """The roots' values by NumPy, with `read(k)` for input k. What is undefined comes out as NaN."""
    values: dict[Term, Array] = {}
    with np.errstate(all="ignore"):
        for term in subterms(*roots):
            if term.operation is INPUT:
                values[term] = read(int(term.number))
            elif term.operation is LITERAL:
                values[term] = np.array(term.number)
            else:
                values[term] = term.operation.compute(*(values[argument] for argument in term.arguments))
    return [values[root] for root in roots]


def substitute(roots: Sequence[Term], replacements: dict[Term, Term], expand: bool = False) -> list[Term]:
    """The roots with subterms replaced, and with `expand`, in the operations that compiled code has."""
    new = dict(replacements)
    for term in subterms(*roots):
        if term in new:
            continue
        rebuilt = term.operation(*(new[argument] for argument in term.arguments)) if term.arguments else term
        expansion = rebuilt.operation.expansion
        new[term] = expansion(*rebuilt.arguments) if expand and expansion else rebuilt
    return [new[root] for root in roots]


def renumbered(roots: Sequence[Term], positions: Iterable[int]) -> list[Term]:
    """The roots, with the inputs at `positions` numbered from 0 in that order."""
    return substitute(roots, {input_term(old): input_term(new) for new, old in enumerate(positions)})


def addends(total: Term) -> list[Term]:
    """The terms of a sum, without their signs."""
    found, waiting = [], [total]
    while waiting:
        if (term := waiting.pop()).operation in (add, subtract, negate):
            waiting += term.arguments
        else:
            found.append(term)
    return found


def without_constants(total: Term, varying: Container[int]) -> Term:
    """A sum less its addends that none of the `varying` inputs can change."""
    live = depending_on(varying, [total])
    kept: dict[Term, Term] = {}
    for term in subterms(total):
        if term not in live:
            kept[term] = ZERO
        elif term.operation in (add, subtract, negate):
            kept[term] = term.operation(*(kept[argument] for argument in term.arguments))
        else:
            kept[term] = term
    return kept[total]


def adjoints(seeds: Sequence[tuple[Term, Term]], varying: Container[int]) -> dict[int, Term]:
    """Reverse differentiation of the sum of seed × root over (root, seed) pairs, by input position."""
    roots = [root for root, _ in seeds]
    live = depending_on(varying, roots)
    adjoint: dict[Term, Term] = {}
    for root, seed in seeds:
        adjoint[root] = adjoint.get(root, ZERO) + seed
    for term in reversed(subterms(*roots)):
        if term not in live or term not in adjoint or term.operation.partials is None:
            continue
        partials = term.operation.partials(term, *term.arguments)
        for argument, partial in zip(term.arguments, map(as_term, partials), strict=True):
            if argument in live:
                adjoint[argument] = adjoint.get(argument, ZERO) + _chain(adjoint[term], partial)
    return {
        int(term.number): total
        for term, total in adjoint.items()
        if term.operation is INPUT and term in live and total is not ZERO
    }


def _chain(adjoint: Term, partial: Term) -> Term:
    """The chain rule's product. A zero on either side wins, since an untaken branch may have an infinite slope."""
    return choose(partial, adjoint, 0) if partial.operation in TRUTHS else adjoint * partial
