"""What the methods must know of a formula: where it switches, its bounds between points, and which states regrow.

The first two are further formulas, whose inputs are a point, the parameters, and then any other points.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from consilience.language.maths import special as m
from consilience.language.maths.arrays import Mask
from consilience.language.maths.calculus import depending_on, inputs_of, substitute, subterms
from consilience.language.maths.enclosures import Enclosures, is_flat, product_radius
from consilience.language.maths.terms import (
    LITERAL,
    ZERO,
    Term,
    add,
    at_most,
    choose,
    divide,
    equal,
    input_term,
    less,
    multiply,
    negate,
    subtract,
    table_entry,
)

# A step of the solver resolves a function whose radius is within so many times its range. A normal curve then needs
# steps of about two SDs, in which no stage can miss it.
RESOLVED = 8
# A part of a formula is a set of bits: this one if it exists at all, and one for each state that it reads.
EXISTS = 1


@dataclass(frozen=True)
class SwitchPoint:
    """A corner or a jump in a formula: the `side` changes as `crossing`, which is continuous, passes a threshold."""

    side: Term
    crossing: Term


def continuous_in(positions: Container[int], roots: Sequence[Term]) -> set[Term]:
    """The subterms that the inputs at `positions` move otherwise than in jumps."""
    found = {term for term in depending_on(positions, roots) if not term.arguments}
    for term in subterms(*roots):
        arguments = term.arguments[1:] if term.operation is choose else term.arguments
        if not (is_flat(term.operation) or found.isdisjoint(arguments)):
            found.add(term)
    return found


def _bends(terms: Sequence[Term], continuous: set[Term]) -> list[SwitchPoint]:
    """The poles and corners among the terms, and the zeros of squares, which may become one."""
    found: list[Term] = []
    for term in terms:
        operation, arguments = term.operation, term.arguments
        if operation in (m.maximum, m.minimum) and term in continuous:
            found.append(arguments[0] - arguments[1])
        elif operation is divide:
            found += continuous.intersection(arguments[1:])
        elif operation in (m.absolute, m.power) or (operation is multiply and arguments[0] is arguments[1]):
            found += continuous.intersection(arguments[:1])
    return [SwitchPoint(crossing < 0, crossing) for crossing in dict.fromkeys(found)]


def switches(roots: Sequence[Term], positions: Container[int]) -> list[SwitchPoint]:
    """Where the inputs at `positions` can take a formula through a bend, and after those, through a jump."""
    continuous = continuous_in(positions, roots)
    found = _bends(subterms(*roots), continuous)
    for term in (term for term in subterms(*roots) if not continuous.isdisjoint(term.arguments)):
        if term.operation in (less, at_most):
            found.append(SwitchPoint(term, term.arguments[0] - term.arguments[1]))
        elif term.operation in (m.floor, m.trunc):
            found.append(SwitchPoint(term, term.arguments[0]))
    return found


def outer_terms(roots: Sequence[Term]) -> list[Term]:
    """The subterms, less those that only feed a flat one. In equals(trunc(t), 200), most jumps of trunc are idle."""
    outer = set(roots)
    for term in reversed(subterms(*roots)):
        if term in outer and not is_flat(term.operation):
            outer.update(term.arguments)
    return [term for term in subterms(*roots) if term in outer]


def breaks_in_time(slopes: Sequence[Term], width: int) -> list[Term]:
    """What changes at the slopes' bends and jumps, where the time alone decides those."""
    outer = outer_terms(slopes)
    sides = [each.side for each in _bends(outer, continuous_in({0}, slopes))]
    sides += [term for term in outer if is_flat(term.operation)]
    timed = depending_on({0}, sides) - depending_on(range(1, width), sides)
    return [side for side in sides if side in timed]


def regime(sides: Sequence[Term]) -> Term:
    """A number that changes when any of them does."""
    weights = np.random.default_rng(0).uniform(1, 2, len(sides)).tolist()
    return sum((side * weight for side, weight in zip(sides, weights, strict=True)), ZERO)


def trigger(candidates: Sequence[SwitchPoint], width: int, size: int) -> Term:
    """What crossed a threshold between the point of that `width`, and another whose inputs start at `size`."""
    later = substitute([each.side for each in candidates], {input_term(k): input_term(size + k) for k in range(width)})
    found = ZERO
    for switch, after in zip(candidates, later, strict=True):
        found = choose(equal(switch.side, after), found, switch.crossing)
    return found


def _ends(width: int, size: int) -> dict[Term, tuple[Term, Term]]:
    return {input_term(k): (input_term(size + k), input_term(size + width + k)) for k in range(width)}


def enclosure(formula: Term, width: int, size: int) -> list[Term]:
    """The formula's value at the point, and its enclosure between two others of which that is the middle."""
    found = Enclosures(_ends(width, size))[formula]
    return [formula, found.low, found.high, found.radius]


def unresolved_parts(slopes: Sequence[Term], width: int, size: int) -> list[Term]:
    """How far each slope may stray, in a step, from a curve that the step's stages would show.

    Sums and products of what is resolved are resolved too, so only the outermost other functions need enclosures.
    """
    enclosures, moving = Enclosures(_ends(width, size), RESOLVED), depending_on(range(width), slopes)
    needed, found = set(slopes), dict[Term, Term]()

    def is_polynomial(term: Term) -> bool:
        fixed_choice = term.operation is choose and term.arguments[0] not in moving
        return fixed_choice or term.operation in (add, subtract, negate, multiply, divide)

    for term in reversed(subterms(*slopes)):
        if term in needed and is_polynomial(term):
            needed.update(term.arguments[:1] if term.operation is divide else term.arguments)
    for term in (term for term in subterms(*slopes) if term in needed):
        operation, arguments = term.operation, term.arguments
        if term not in moving or not arguments:
            found[term] = ZERO
        elif not is_polynomial(term):
            found[term] = enclosures.unresolved(term)
        elif operation is multiply:
            found[term] = product_radius(arguments[0], found[arguments[0]], arguments[1], found[arguments[1]])
        elif operation is divide:
            inverse = 1 / arguments[1]
            own = enclosures.unresolved(inverse) if arguments[1] in moving else ZERO
            found[term] = product_radius(arguments[0], found[arguments[0]], inverse, own)
        elif operation is choose:
            yes, no = (found[each] for each in arguments[1:])
            found[term] = yes if yes is no else choose(arguments[0], yes, no)
        else:
            found[term] = sum((found[each] for each in arguments), ZERO)
    return [found[slope] for slope in slopes]


def regrowing(slopes: Sequence[Term]) -> Mask:
    """The states that add to their own inflow, directly or through others, and those that flow into them.

    The inputs of the slopes are the time, the states and the parameters. All are taken to be positive.
    """
    states, parts = len(slopes), dict[Term, tuple[int, int]]()
    for term in subterms(*slopes):
        if term.operation is LITERAL:
            parts[term] = EXISTS if term.number > 0 else 0, EXISTS if term.number < 0 else 0
        elif not term.arguments:
            parts[term] = reduce(or_, (1 << int(k) for k in inputs_of(term) if k <= states), EXISTS), 0
        else:
            parts[term] = _signed_parts(term, [parts[each] for each in term.arguments])
    fed_by = np.array([[parts[slope][0] >> (1 + k) & 1 for k in range(states)] for slope in slopes], bool)
    for k in range(states):
        fed_by |= np.outer(fed_by[:, k], fed_by[k])
    return fed_by[fed_by.diagonal()].any(axis=0)


def _signed_parts(term: Term, arguments: list[tuple[int, int]]) -> tuple[int, int]:
    """The positive and the negative part of a term, from those of its arguments."""
    operation, (plus, minus), (other_plus, other_minus) = term.operation, arguments[0], arguments[-1]
    if operation is negate:
        return minus, plus
    if operation is add:
        return plus | other_plus, minus | other_minus
    if operation is subtract:
        return plus | other_minus, minus | other_plus
    if operation in (multiply, divide):
        return _both(plus, other_plus) | _both(minus, other_minus), _both(plus, other_minus) | _both(minus, other_plus)
    read = reduce(or_, (plus | minus for plus, minus in arguments), EXISTS)
    positive = (
        operation in (m.exp, m.sqrt)
        or (operation is m.power and not minus)
        or (operation is table_entry and not any(minus for _, minus in arguments[1:]))
    )
    return read, 0 if positive else read


def _both(first: int, second: int) -> int:
    return first | second if first and second else 0
