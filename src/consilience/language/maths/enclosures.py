"""Bounds on a formula over a interval of one variable, as further formulas: what lies between sampled points.

An enclosure is interval arithmetic on the interval, with disc arithmetic on the complex disc of twice its width. A
formula that stays bounded on the disc is close to a polynomial on the interval, so quadrature there has a known error
(Trefethen, Approximation Theory and Approximation Practice, theorem 19.3). A narrow peak is huge on the disc.

These terms are for native code, where a comparison with NaN is false. They do not allow for rounding.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise, product

from consilience.language.maths import special as m
from consilience.language.maths.calculus import subterms
from consilience.language.maths.special import Iteration
from consilience.language.maths.terms import (
    INFINITY,
    ONE,
    TRUTHS,
    ZERO,
    Operation,
    Term,
    Value,
    add,
    as_term,
    at_most,
    both,
    choose,
    divide,
    either,
    equal,
    less,
    multiply,
    negate,
    subtract,
    table_entry,
)

# The disc's radius, in half widths of the interval.
REACH = 2
# A term with no useful bound on the disc counts as a constant with this many times its range for a radius. By
# Cauchy's estimate, it then changes a formula that reads it by no more than that formula's radius over this number.
UNRESOLVED = 1e18
# For a function with no rule of its own: how uneven its rises and bends may be along the disc, the share of a rise
# under which a bend is none, and the rounding in both.
UNEVENNESS, STRAIGHT, ROUNDING = 3, 1e-6, 1e-13
LOG_GAMMA_TROUGH = 1.4616321449683623
ARITHMETIC = (add, subtract, negate, multiply)


@dataclass(frozen=True)
class Enclosure:
    """Bounds on a term: from `low` to `high` on the interval, and within `radius` of its middle value on the disc."""

    low: Term
    high: Term
    radius: Term

    @property
    def width(self) -> Term:
        return choose(self.low < self.high, self.high - self.low, 0)


def is_flat(operation: Operation) -> bool:
    """Whether its value moves only in jumps."""
    return operation in (*TRUTHS, m.floor, m.trunc) or (isinstance(operation, Iteration) and operation.partials is None)


class Enclosures:
    """The enclosure of any term, by indexing.

    `ends` has each varying input's values at the interval's two ends; the input itself is the middle. A function counts
    as unresolved unless its radius is under `ratio` times its range.
    """

    def __init__(self, ends: dict[Term, tuple[Term, Term]], ratio: float = UNRESOLVED) -> None:
        self._ratio = ratio
        self._ends = dict(ends)
        self._found = {term: _along(term, *pair) for term, pair in ends.items()}
        self._fixed: set[Term] = set()

    def __getitem__(self, root: Term) -> Enclosure:
        waiting = [root]
        while waiting:
            term = waiting[-1]
            if missing := [argument for argument in term.arguments if argument not in self._found]:
                waiting += missing
            elif waiting.pop() not in self._found:
                self._found[term] = self._enclose(term)
        return self._found[root]

    def unresolved(self, term: Term) -> Term:
        """The term's range if samples of it could miss something, and otherwise 0."""
        own = self[term]
        return choose(own.radius < self._ratio * own.width, 0, own.width)

    def _moves(self, term: Term) -> bool:
        return self[term].radius is not ZERO

    def _enclose(self, term: Term) -> Enclosure:
        operation, arguments = term.operation, term.arguments
        moving = [argument for argument in arguments if argument not in self._fixed]
        if not moving:
            self._fixed.add(term)
            return Enclosure(term, term, ZERO)
        scaled = len(moving) == 1 and (operation is multiply or (operation is divide and moving[0] is arguments[0]))
        if (scaled or operation in (add, subtract, negate)) and all(each in self._ends for each in moving):
            # What is linear in the inputs is followed exactly, so that x - x has no width.
            first, last = (
                operation(*(self._ends[each][side] if each in moving else each for each in arguments))
                for side in (0, 1)
            )
            self._ends[term] = first, last
            return _along(term, first, last)
        if operation is divide and arguments[0] is not ONE:
            return self[arguments[0] * (1 / arguments[1])]
        if operation is m.tan:
            return self[m.sin(*arguments) / m.cos(*arguments)]
        found = RULES.get(operation, _monotone)(self, term, *arguments)
        ratio = UNRESOLVED if operation in ARITHMETIC else self._ratio
        radius = choose(found.radius < ratio * found.width, found.radius, UNRESOLVED * found.width)
        return Enclosure(found.low, found.high, radius)

    def least_share(self, term: Term, depth: int = 4) -> Term:
        """The least size of the term on the disc, as a share of its middle one. The most is 1 over that."""
        if not self._moves(term):
            return ONE
        size, arguments = m.absolute(term), term.arguments
        share = 1 - self[term].radius / size
        if term.operation is m.exp:
            share = m.exp(-self[arguments[0]].radius)
        elif depth and term.operation in (multiply, divide) and term not in self._ends:
            share = self.least_share(arguments[0], depth - 1) * self.least_share(arguments[1], depth - 1)
        return choose((share > 0) & (size > 0) & (size < INFINITY), share, 0)


def _lesser(a: Value, b: Value) -> Term:
    return choose(less(a, b), a, b)


def _greater(a: Value, b: Value) -> Term:
    return choose(less(b, a), a, b)


def _hull(values: Iterable[Term], radius: Value) -> Enclosure:
    """The least enclosure of the values. One that is undefined could be anything."""
    distinct = list(dict.fromkeys(values))
    low = reduce(_lesser, (_greater(value, -INFINITY) for value in distinct))
    return Enclosure(low, reduce(_greater, (_lesser(value, INFINITY) for value in distinct)), as_term(radius))


def _along(middle: Term, first: Term, last: Term) -> Enclosure:
    """The enclosure of what is no more curved than a parabola through the three values."""
    half, bend = m.absolute(last - first) / 2, m.absolute(middle - (first + last) / 2)
    beyond, ends = _greater(2 * bend - half, 0), _hull([first, last], 0)
    return Enclosure(ends.low - beyond, ends.high + beyond, _greater(REACH * half + REACH**2 * bend, 0))


def _sum(of: Enclosures, _: Term, a: Term, b: Term) -> Enclosure:
    x, y = of[a], of[b]
    return Enclosure(_greater(x.low + y.low, -INFINITY), _lesser(x.high + y.high, INFINITY), x.radius + y.radius)


def _difference(of: Enclosures, _: Term, a: Term, b: Term) -> Enclosure:
    x, y = of[a], of[b]
    return Enclosure(_greater(x.low - y.high, -INFINITY), _lesser(x.high - y.low, INFINITY), x.radius + y.radius)


def _negative(of: Enclosures, _: Term, a: Term) -> Enclosure:
    return Enclosure(-of[a].high, -of[a].low, of[a].radius)


def product_radius(a: Term, radius_a: Term, b: Term, radius_b: Term) -> Term:
    """How far a product can move when each factor moves by no more than its radius."""
    return (m.absolute(a) + radius_a) * radius_b + m.absolute(b) * radius_a


def _sizes(x: Enclosure) -> tuple[Term, Term]:
    """The least and the greatest absolute value."""
    return _greater(_greater(x.low, -x.high), 0), _greater(x.high, -x.low)


def _product(of: Enclosures, _: Term, a: Term, b: Term) -> Enclosure:
    x, y = of[a], of[b]
    radius = product_radius(a, x.radius, b, y.radius)
    if a is b:
        least, most = _sizes(x)
        return Enclosure(least * least, most * most, radius)
    return _hull((p * q for p in (x.low, x.high) for q in (y.low, y.high)), radius)


def _reciprocal(of: Enclosures, term: Term, _: Term, b: Term) -> Enclosure:
    x, share = of[b], of.least_share(b)
    low = choose(either(x.low >= 0, x.high < 0) & (m.absolute(x.high) > 0), 1 / x.high, -INFINITY)
    high = choose(either(x.low > 0, x.high <= 0) & (m.absolute(x.low) > 0), 1 / x.low, INFINITY)
    return Enclosure(low, high, m.absolute(term) / share - m.absolute(term))


def _exp(of: Enclosures, _: Term, a: Term) -> Enclosure:
    x = of[a]
    return Enclosure(m.exp(x.low), m.exp(x.high), m.exp(a + x.radius) * _lesser(x.radius, 1))


def _log(of: Enclosures, _: Term, a: Term) -> Enclosure:
    return _hull([m.log(_greater(of[a].low, 0)), m.log(of[a].high)], -m.log(of.least_share(a)))


def _sqrt(of: Enclosures, term: Term, a: Term) -> Enclosure:
    return _hull([m.sqrt(_greater(of[a].low, 0)), m.sqrt(of[a].high)], term / m.sqrt(of.least_share(a)) - term)


def _power(of: Enclosures, term: Term, base: Term, exponent: Term) -> Enclosure:
    x, size, share, whole = of[base], m.absolute(base), of.least_share(base), equal(m.floor(exponent), exponent)
    farthest = choose(exponent < 0, size * share, choose(whole, size + x.radius, size / share))
    ends = [m.power(choose(whole, x.low, _greater(x.low, 0)), exponent), m.power(x.high, exponent)]
    at_zero = choose(whole & (x.low < 0) & (x.high >= 0), choose(exponent < 0, math.nan, 0), ends[1])
    fixed = _hull([*ends, at_zero], m.power(farthest, exponent) - m.absolute(term))
    if of[exponent].radius is ZERO:
        return fixed
    return _selected(equal(of[exponent].width, 0), fixed, of[m.exp(exponent * m.log(base))])


def _absolute(of: Enclosures, _: Term, a: Term) -> Enclosure:
    x = of[a]
    return Enclosure(*_sizes(x), choose(either(x.low >= 0, x.high <= 0), x.radius, INFINITY))


def _extreme(of: Enclosures, term: Term, a: Term, b: Term) -> Enclosure:
    x, y, gap = of[a], of[b], of[a - b]
    better, (upper, lower) = (_greater, (x, y)) if term.operation is m.maximum else (_lesser, (y, x))
    radius = choose(gap.low >= 0, upper.radius, choose(gap.high <= 0, lower.radius, INFINITY))
    return Enclosure(better(x.low, y.low), better(x.high, y.high), radius)


def _comparison(of: Enclosures, term: Term, a: Term, b: Term) -> Enclosure:
    """A comparison's enclosure, by that of the sides' difference, which is sharper unless both are infinite."""
    x, y, gap, test = of[a], of[b], of[a - b], term.operation
    if test is equal:
        must = either(equal(gap.low, 0) & equal(gap.high, 0), (x.high <= y.low) & (y.high <= x.low))
        return Enclosure(must, (gap.low <= 0) & (gap.high >= 0), INFINITY)
    must = either(test(gap.high, 0), test(x.high, y.low))
    return Enclosure(must, test(gap.low, 0) & test(x.low, y.high), INFINITY)


def _truth(x: Enclosure) -> tuple[Term, Term]:
    """Whether it must be true, and whether it may be."""
    if x.low.operation in TRUTHS and x.high.operation in TRUTHS:
        return x.low, x.high
    return either(x.low > 0, x.high < 0), either(x.low, x.high)


def _connective(of: Enclosures, term: Term, a: Term, b: Term) -> Enclosure:
    must, may = map(term.operation, _truth(of[a]), _truth(of[b]))
    return Enclosure(must, may, INFINITY)


def _selected(condition: Term, yes: Enclosure, no: Enclosure) -> Enclosure:
    return Enclosure(
        choose(condition, yes.low, no.low),
        choose(condition, yes.high, no.high),
        choose(condition, yes.radius, no.radius),
    )


def _choice(of: Enclosures, _: Term, condition: Term, a: Term, b: Term) -> Enclosure:
    x, y, (must, may) = of[a], of[b], _truth(of[condition])
    if must is may:
        return _selected(must, x, y)
    lows, highs = _hull([x.low, y.low], 0), _hull([x.high, y.high], 0)
    return _selected(must, x, _selected(may, Enclosure(lows.low, highs.high, INFINITY), y))


def _entry(of: Enclosures, term: Term, index: Term, *_: Term) -> Enclosure:
    """A table entry's enclosure, in which only the index varies."""
    return _hull([choose(of[index].width, math.nan, term)], INFINITY)


def _wave(of: Enclosures, term: Term, a: Term) -> Enclosure:
    x = of[a]
    crest, other = (math.pi / 2, m.cos) if term.operation is m.sin else (0.0, m.sin)

    def passes(phase: float) -> Term:
        first, last = (m.floor((end - phase) / (2 * math.pi)) for end in (x.low, x.high))
        return either(first < last, x.width >= 2 * math.pi)

    radius = m.absolute(other(a)) * m.sinh(x.radius) + m.absolute(term) * (m.cosh(x.radius) - 1)
    ends = _hull([term.operation(x.low), term.operation(x.high)], 0)
    radius = choose(x.radius < INFINITY, radius, INFINITY)
    return Enclosure(choose(passes(crest + math.pi), -1, ends.low), choose(passes(crest), 1, ends.high), radius)


def _cosh(of: Enclosures, _: Term, a: Term) -> Enclosure:
    least, most = _sizes(of[a])
    return Enclosure(m.cosh(least), m.cosh(most), m.cosh(m.absolute(a) + of[a].radius) - m.cosh(a))


def _sigmoid(of: Enclosures, term: Term, a: Term) -> Enclosure:
    """1 / (1 + exp(-x)), from the side on which the exponential is small. tanh is that on another scale."""
    x, scale = of[a], 1 if term.operation is m.expit else 2
    tail, rise = m.exp(-scale * m.absolute(a)), m.exp(scale * (x.radius - m.absolute(a))) * _lesser(scale * x.radius, 1)
    radius = choose(rise < 1 + tail, scale * rise / (1 + tail - rise), INFINITY)
    return Enclosure(term.operation(x.low), term.operation(x.high), radius)


def _log_gamma(of: Enclosures, _: Term, a: Term) -> Enclosure:
    x = of[a]
    trough = choose(x.low > 0, m.gammaln(_greater(_lesser(x.high, LOG_GAMMA_TROUGH), x.low)), math.nan)
    trough = choose(x.width, trough, m.gammaln(a))
    # The second derivative on the disc is at most its value at the nearest point to zero.
    nearest = a - x.radius
    radius = x.radius * (m.absolute(m.digamma(a)) + x.radius * (1 + 1 / nearest) / nearest)
    return _hull([m.gammaln(x.low), m.gammaln(x.high), trough], choose(nearest > 0, radius, INFINITY))


def _monotone(of: Enclosures, term: Term, *arguments: Term) -> Enclosure:
    """The default rule: the function is monotone in each argument, as distribution functions and quantiles are."""
    operation, ends = term.operation, [dict.fromkeys([of[each].low, of[each].high]) for each in arguments]
    values = [term, *(operation(*corner) for corner in product(*ends))]
    if is_flat(operation):
        return _hull(values, INFINITY)
    slopes = operation.partials(term, *arguments) if operation.partials else [term] * len(arguments)
    radius = ZERO
    for position, slope in enumerate(map(as_term, slopes)):
        if len(ends[position]) == 1:
            continue
        if slope is ZERO:
            # It jumps with this argument.
            radius += choose(of[arguments[position]].width, INFINITY, 0)
        elif any(each.operation is operation or each.operation.link for each in subterms(slope)):
            # A slope that reads the function itself, or is found numerically, has no enclosure to offer.
            radius += _by_samples(of, term, position)
        else:
            radius += of[arguments[position]].radius * (m.absolute(slope) + of[slope].radius)
    return _hull(values, radius)


def _by_samples(of: Enclosures, term: Term, position: int) -> Term:
    """A radius for a monotone function: finite only if it rises and bends about evenly along the disc's diameter."""
    arguments, reach = term.arguments, of[term.arguments[position]].radius
    values = [
        term.operation(*arguments[:position], arguments[position] + share * reach, *arguments[position + 1 :])
        for share in (-1, -0.5, 0, 0.5, 1)
    ]
    rises = [after - before for before, after in pairwise(values)]
    rise, bend = _hull(map(m.absolute, rises), 0), _hull((after - before for before, after in pairwise(rises)), 0)
    noise = ROUNDING * m.absolute(term)
    even_rise = rise.high <= UNEVENNESS * rise.low + noise
    even_bend = bend.width <= UNEVENNESS * _sizes(bend)[0] + STRAIGHT * rise.low + noise
    return choose(even_rise & even_bend, 3 * rise.high, INFINITY)


RULES: dict[Operation, Callable[..., Enclosure]] = {
    add: _sum,
    subtract: _difference,
    negate: _negative,
    multiply: _product,
    divide: _reciprocal,
    choose: _choice,
    table_entry: _entry,
    m.exp: _exp,
    m.log: _log,
    m.sqrt: _sqrt,
    m.power: _power,
    m.absolute: _absolute,
    m.cosh: _cosh,
    m.gammaln: _log_gamma,
    **dict.fromkeys((m.maximum, m.minimum), _extreme),
    **dict.fromkeys((less, at_most, equal), _comparison),
    **dict.fromkeys((both, either), _connective),
    **dict.fromkeys((m.sin, m.cos), _wave),
    **dict.fromkeys((m.expit, m.tanh), _sigmoid),
}
