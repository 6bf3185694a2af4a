"""The density, distribution and quantile functions of every distribution of one value, in JAGS and in OpenBUGS.

With arguments outside their domains they are undefined. Outside the support, a density is 0.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce

import numpy as np

from consilience.language.distributions.base import FORMS, Distribution
from consilience.language.distributions.law import Law
from consilience.language.distributions.tails import ExtremeValueFamily
from consilience.language.functions.scalar import Function
from consilience.language.maths import special as m
from consilience.language.maths.calculus import inputs_of
from consilience.language.maths.terms import INFINITY, ONE, Term, as_term, both, choose, input_term

# Arithmetic may leave a count this far from a whole number.
ROUNDING = 1e-7


def _where_defined(formula: Callable[..., Term], entry: Distribution, x: Term, *arguments: Term) -> Term:
    defined = reduce(both, (condition.holds for condition in Law(entry, arguments).conditions()), ONE)
    least, most = map(as_term, entry.support(*arguments))
    return choose(defined, formula(entry, x, least, most, arguments), np.nan)


def _log_density(entry: Distribution, x: Term, least: Term, most: Term, arguments: tuple[Term, ...]) -> Term:
    at = m.floor(x + 0.5) if entry.discrete else x
    result = entry.log_density(at, *arguments)
    if entry.discrete:
        result = choose(m.absolute(x - at) > ROUNDING, -np.inf, result)
    if least is not -INFINITY:
        result = choose(at < least, -np.inf, result)
    return result if most is INFINITY else choose(at > most, -np.inf, result)


def _cdf(entry: Distribution, x: Term, least: Term, most: Term, arguments: tuple[Term, ...]) -> Term:
    at = m.floor(x + ROUNDING) if entry.discrete else x
    result = entry.cdf(at, *arguments)
    if least is not -INFINITY:
        result = choose(at < least if entry.discrete else at <= least, 0, result)
    return result if most is INFINITY else choose(at >= most, 1, result)


def _quantile(entry: Distribution, p: Term, least: Term, most: Term, arguments: tuple[Term, ...]) -> Term:
    inside = entry.quantile(p, *arguments)
    # The formulas of extremes know an end that their `support` leaves out.
    ends = inside if isinstance(entry, ExtremeValueFamily) else choose(p > 0, most, least)
    return choose((p > 0) & (p < 1), inside, choose((p >= 0) & (p <= 1), ends, np.nan))


def _density(entry: Distribution, x: Term, *arguments: Term) -> Term:
    return m.exp(_where_defined(_log_density, entry, x, *arguments))


def _deviance(entry: Distribution, x: Term, *arguments: Term) -> Term:
    return -2 * _where_defined(_log_density, entry, x, *arguments)


def _functions(name: str, jags: Distribution, bugs: Distribution) -> Iterator[tuple[str, Function]]:
    """A distribution's d, p and q functions, and their OpenBUGS names. Each dialect has its own form of it."""
    densities: list[tuple[str, Distribution, Callable[..., Term], str]] = [
        ("d", jags, _density, "density"),
        ("logdensity.", jags, partial(_where_defined, _log_density), "log density"),
        ("pdf.", bugs, _density, "density"),
        ("dev.", bugs, _deviance, "-2 log density"),
    ]
    stem = name.removeprefix("d")
    for prefix, entry, formula, meaning in densities:
        # A density may drop to 0 at an end of its support, which the other arguments may move.
        ends = entry.support(*map(input_term, range(len(entry.arguments))))
        moving = bool(inputs_of(*map(as_term, ends)))
        jumps = not entry.discrete and (moving or tuple(map(as_term, ends)) != (-INFINITY, INFINITY))
        described = f"{meaning} of {name} at x"
        yield prefix + stem, Function(("x", *entry.arguments), partial(formula, entry), described, jumps, not moving)
    for prefix, entry in (("p", jags), ("cdf.", bugs)):
        formula, described = partial(_where_defined, _cdf, entry), f"probability under {name} of x or less"
        yield prefix + stem, Function(("x", *entry.arguments), formula, described, entry.discrete, True)
    formula = partial(_where_defined, _quantile, jags)
    yield "q" + stem, Function(("p", *jags.arguments), formula, f"quantile of {name} at p", jags.discrete)


def _every_function() -> Iterator[tuple[str, Function]]:
    for name, forms in FORMS.items():
        jags, bugs = forms[min(forms)].readings or (forms[min(forms)], forms[max(forms)])
        if hasattr(jags, "quantile") and "..." not in jags.arguments:
            yield from _functions(name, jags, bugs)


PROBABILITY_FUNCTIONS = dict(_every_function())
