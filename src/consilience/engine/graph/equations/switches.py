"""Where formulas switch, and what they may do between two points, as further formulas.

Their inputs are a point, the parameters, and then any other points.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np

from consilience.language.maths import special as m
from consilience.language.maths.calculus import depending_on, in_order, substitute
from consilience.language.maths.enclosures import Enclosures, is_flat, product_radius
from consilience.language.maths.terms import (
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
)

# A step of the solver resolves a function whose radius is within so many times its range. A normal curve then needs
# steps of about two SDs, in which no stage can miss it.
RESOLVED = 8


@dataclass(frozen=True)
class Switch:
    """A corner or a jump in a formula: the `side` changes as `crossing`, which is continuous, passes a threshold."""

    side: Term
    crossing: Term


def continuous_in(positions: Container[int], roots: Sequence[Term]) -> set[Term]:
    """The subterms that the inputs at `positions` move otherwise than in jumps."""
    found = {term for term in depending_on(positions, roots) if not term.arguments}
    for term in in_order(*roots):
        arguments = term.arguments[1:] if term.operation is choose else term.arguments
        if not (is_flat(term.operation) or found.isdisjoint(arguments)):
            found.add(term)
    return found


def _bends(terms: Sequence[Term], continuous: set[Term]) -> list[Switch]:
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
    return [Switch(crossing < 0, crossing) for crossing in dict.fromkeys(found)]


def switches(roots: Sequence[Term], positions: Container[int]) -> list[Switch]:
    """Where the inputs at `positions` can take a formula through a bend, and after those, through a jump."""
    continuous = continuous_in(positions, roots)
    found = _bends(in_order(*roots), continuous)
    for term in (term for term in in_order(*roots) if not continuous.isdisjoint(term.arguments)):
        if term.operation in (less, at_most):
            found.append(Switch(term, term.arguments[0] - term.arguments[1]))
        elif term.operation in (m.floor, m.trunc):
            found.append(Switch(term, term.arguments[0]))
    return found


def outer_terms(roots: Sequence[Term]) -> list[Term]:
    """The subterms, less those that only feed a flat one. In equals(trunc(t), 200), most jumps of trunc are idle."""
    outer = set(roots)
    for term in reversed(in_order(*roots)):
        if term in outer and not is_flat(term.operation):
            outer.update(term.arguments)
    return [term for term in in_order(*roots) if term in outer]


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


def trigger(candidates: Sequence[Switch], width: int, size: int) -> Term:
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

    for term in reversed(in_order(*slopes)):
        if term in needed and is_polynomial(term):
            needed.update(term.arguments[:1] if term.operation is divide else term.arguments)
    for term in (term for term in in_order(*slopes) if term in needed):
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
