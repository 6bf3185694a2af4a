"""A node's value at a given normal score, and the probability of a range of its values."""

from dataclasses import replace

import numpy as np
from scipy import special

from consilience.language.distributions.law import Law
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import INFINITY, input_term

# Floats hold every whole number of this many bits.
WHOLE_BITS = 53


def at_scores(law: Law, inputs: list[Array], scores: Array) -> Array:
    """The quantiles at the probabilities of these normal scores. `inputs` are those of the law, in the same shape."""
    if law.distribution.discrete:
        return count_at_scores(law, inputs, scores, -np.inf, np.inf)
    share = input_term(len(inputs))
    if law.bounded:
        below = 0 if law.lower is -INFINITY else m.exp(Law(law.distribution, law.arguments, upper=law.lower).log_mass())
        share = below + share * m.exp(law.log_mass())
    quantile = law.distribution.quantile(m.minimum(m.maximum(share, 1e-300), 1 - 2**-53), *law.arguments)
    values, least, most = evaluate([quantile, *law.limits], [*inputs, special.ndtr(scores)].__getitem__)
    return np.clip(values, least, most)


def scores_of(law: Law, inputs: list[Array], values: Array) -> Array:
    """The normal scores of a continuous node's values."""
    below = replace(law, upper=input_term(len(inputs))).log_mass() - law.log_mass()
    return special.ndtri_exp(np.clip(evaluate([below], [*inputs, values].__getitem__)[0], -700, -(2**-53)))


def count_at_scores(law: Law, inputs: list[Array], scores: Array, low: float, high: float) -> Array:
    """The same for a discrete node, given that it lies from `low` to `high`."""
    least, most = (np.broadcast_to(end, scores.shape) for end in _within(law, inputs, low, high))
    if low == high:
        return np.full(scores.shape, low)
    goal = _log_mass(law, inputs, least, most) + special.log_ndtr(-scores)

    def enough(count: Array) -> Array:
        return (count >= most) | ~(_log_mass(law, inputs, count + 1, most) > goal)

    short, ample = least - 1, least
    for bit in range(WHOLE_BITS):
        if (done := enough(ample)).all():
            break
        short, ample = np.where(done, short, ample), np.where(done, ample, np.minimum(ample + 2.0**bit, most))
    while (ample - short > 1).any():
        middle = np.ceil((short + ample) / 2)
        done = enough(middle)
        short, ample = np.where(done, short, middle), np.where(done, middle, ample)
    return ample


def log_probability(law: Law, inputs: list[Array], low: float, high: float) -> Array:
    """That a discrete node lies from `low` to `high`."""
    least, most = _within(law, inputs, low, high)
    if low == high:
        density = law.distribution.log_density(input_term(len(inputs)), *law.arguments)
        (found,) = evaluate([density], [*inputs, np.array(low)].__getitem__)
    else:
        found = _log_mass(law, inputs, least, most)
    return np.where(least <= most, found - evaluate([law.log_mass()], inputs.__getitem__)[0], -np.inf)


def log_odds_of_shift(law: Law, inputs: list[Array], counts: Array, shift: Array) -> Array:
    """How much likelier these values of a discrete node are than they would be if its normal score were shifted."""
    least, most = (np.broadcast_to(end, counts.shape) for end in _within(law, inputs, -np.inf, np.inf))
    whole = _log_mass(law, inputs, least, most)
    tails = (np.where(start <= most, _log_mass(law, inputs, start, most), -np.inf) for start in (counts, counts + 1))
    first, last = (-special.ndtri_exp(np.minimum(tail - whole, 0)) for tail in tails)

    def log_between(low: Array, high: Array) -> Array:
        # Subtract in whichever tail keeps the digits.
        return np.log(
            np.where(low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))
        )

    return log_between(first, last) - log_between(first - shift, last - shift)


def _within(law: Law, inputs: list[Array], low: float, high: float) -> tuple[Array, Array]:
    least, most = evaluate(law.limits, inputs.__getitem__)
    return np.maximum(np.ceil(least), low), np.minimum(np.floor(most), high)


def _log_mass(law: Law, inputs: list[Array], least: Array, most: Array) -> Array:
    lower, upper = input_term(len(inputs)), input_term(len(inputs) + 1)
    ranged = replace(law, lower=lower, upper=INFINITY if np.isinf(most).all() else upper)
    return evaluate([ranged.log_mass()], [*inputs, least, most].__getitem__)[0]
