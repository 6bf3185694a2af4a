"""How well draws that have not seen some observations predict them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import numpy as np
from scipy import special

from consilience.criticism import sides, tails, weighted
from consilience.criticism.draws import Draws, add_by_owner, owners
from consilience.criticism.expectations import tail_probability
from consilience.criticism.sides import Side
from consilience.criticism.synthesis import Synthesis
from consilience.criticism.vagueness import Footing, widths
from consilience.diagnostics import NO_ESTIMATE, Estimate
from consilience.graph.graph import Evidence
from consilience.graph.scales import Scale, scale_of_law
from consilience.graph.slopes import expected_value
from consilience.maths.arrays import Array, Index, Mask, joined
from consilience.maths.calculus import Reader
from consilience.maths.special import exp
from consilience.maths.terms import ZERO, Term
from consilience.sampling.seeds import Seeds

WIDTH_DRAWS = 500


class Test(Estimate):
    """A p-value, which is `extrapolated` if it lies beyond the draws."""

    extrapolated: bool


class Comparison(TypedDict):
    """A split at a single observation."""

    p: Estimate
    extrapolated: bool
    direct: Side
    indirect: Side


class Prediction(TypedDict):
    """Two-sided mid-p values: of `each` observation, and of the `whole`.

    Observations that are `from_prior` are predicted by little but the priors, and take no part in `whole`.
    """

    each: list[Test]
    from_prior: list[bool]
    whole: Test
    comparison: Comparison | None


@dataclass(frozen=True)
class Predictor:
    synthesis: Synthesis

    @cached_property
    def _widths(self) -> Array:
        """Those of what each observation estimates, by slot: with all the evidence, and with none."""
        synthesis, graph = self.synthesis, self.synthesis.graph
        found = np.full((2, 2, graph.nodes.size), np.nan)
        both = Draws.of(synthesis.fit.chains, WIDTH_DRAWS), Draws.of_priors(graph, WIDTH_DRAWS, synthesis.seeds)
        for own, draws in zip(found, both, strict=True):
            for part, read in draws.evidence(synthesis.observations):
                own[:, part.rows.slots] = widths(draws.terms(part, read, _estimand(part))[0], _scale(part))
        return found

    def predict(self, draws: Draws, units: list[Index], weights: Array, footing: Footing) -> list[Prediction]:
        """`weights` is (unit, draw). A unit is tested for one outlier (Bonferroni), and for a shared shift."""
        slots, lengths = joined(units), np.array([len(unit) for unit in units])
        owner = owners(draws.graph, units)
        each: dict[int, tuple[Test, bool]] = {}
        comparisons: dict[int, Comparison] = {}
        below, ties = np.zeros((2, *weights.shape))
        for part, read in draws.evidence(slots):
            rows, law = part.rows.slots, part.rows.block.law
            own, alone = weights[owner[rows]], lengths[owner[rows]] == 1
            mass = exp(2 * part.log_likelihood) if part.kind == "censored" or law.distribution.discrete else ZERO
            tail, fitted, tie = draws.terms(
                part, read, tail_probability(part), _estimand(part), ZERO if alone.all() else mass
            )
            tests = _tests(draws, part, read, tail, own)
            p = np.array([test["value"] for test in tests])
            vague = footing.says_nothing(rows, p, widths(fitted, _scale(part), own), *self._widths[:, :, rows])
            each |= zip(rows.tolist(), zip(tests, vague.tolist(), strict=True), strict=True)
            if alone.any():
                comparisons |= zip(rows.tolist(), compare(draws, part, read, tail, own), strict=True)
            if not alone.all():
                add_by_owner(below, owner[rows], tail)
                add_by_owner(ties, owner[rows], tie)
        found: list[Prediction] = []
        for number, unit in enumerate(units):
            own_p, lost = (list(column) for column in zip(*(each[slot] for slot in unit.tolist()), strict=True))
            tests = [p for p, vague in zip(own_p, lost, strict=True) if not (vague or math.isnan(p["value"]))]
            whole = _bonferroni(tests)
            if len(tests) == len(unit) > 1:
                shift = _shared_shift(below[number], ties[number], tests, weights[number], draws.seeds / "shift")
                whole = _bonferroni([whole, shift])
            comparison = comparisons[int(unit[0])] if len(unit) == 1 else None
            found.append({"each": own_p, "from_prior": lost, "whole": whole, "comparison": comparison})
        return found


def _scale(part: Evidence) -> Scale:
    return scale_of_law(part.rows.block.law)


def _estimand(part: Evidence) -> Term:
    return part.rows.block.law.arguments[0] if _scale(part) is Scale.LOGIT else expected_value(part)


def _two_sided(below: Array, weights: Array) -> tuple[Array, Array]:
    mean, error = weighted.mean_and_error(below, weights)
    return 2 * np.clip(np.minimum(mean, 1 - mean), 0, None), 2 * error


def compare(draws: Draws, part: Evidence, read: Reader, tail: Array, weights: Array) -> list[Comparison]:
    """Each observation alone, under a reference prior, against what the draws say."""
    y = draws.graph.nodes.values[part.rows.slots]
    if sides.has_reference_posterior(part, draws.graph.nodes):
        node, below, fewest, other = draws.terms(part, read, *sides.reference_terms(part))
        direct = sides.reference_posteriors(part, y, (weights * other).sum(axis=1))
        # Where not even one event is expected, Jeffreys's half of an event would itself look like a conflict.
        tail = np.where((weights * fewest).sum(axis=1, keepdims=True) < 1, tail, 1 - below)
    else:
        node = draws.replicates(part, read, (draws.seeds / "replicates").generator())
        direct = sides.sides([y, 0 * y, 0 * y, y, y, y])
    return [
        {"p": _estimate(test), "extrapolated": test["extrapolated"], "direct": alone, "indirect": rest}
        for test, alone, rest in zip(
            _tests(draws, part, read, tail, weights), direct, sides.sides_of_draws(node, weights), strict=True
        )
    ]


def _tests(draws: Draws, part: Evidence, read: Reader, below: Array, weights: Array) -> list[Test]:
    """From each row's probability, in each draw, of a value `below` the observed one."""
    y, (p, error) = draws.graph.nodes.values[part.rows.slots], _two_sided(below, weights)
    found = [Test(value=value, se=se, extrapolated=False) for value, se in zip(p.tolist(), error.tolist(), strict=True)]
    smaller = np.where((weights * below).sum(axis=1, keepdims=True) < 0.5, below, 1 - below)
    if thin := np.flatnonzero(_is_thin(weights * smaller) & ~np.isnan(p + y)).tolist():
        replicates = draws.replicates(part, read, (draws.seeds / "replicates").generator())
        for row in thin:
            gaps = _stabilised(part, replicates[row, _resampled(weights[row])]) - _stabilised(part, y[row : row + 1])
            found[row] = _continued(found[row], gaps)
    return found


def _is_thin(shares: Array) -> Mask:
    """Whether so few draws make up a p that it could be far too small by chance."""
    with np.errstate(all="ignore"):
        return ~(shares.sum(axis=-1) ** 2 > tails.FEWEST_BEYOND * (shares**2).sum(axis=-1))


def _resampled(weights: Array) -> Index:
    return np.searchsorted(weights.cumsum(), (np.arange(len(weights)) + 0.5) / len(weights))


def _continued(test: Test, gaps: Array) -> Test:
    further = tails.two_sided(gaps, len(gaps))[0]
    return Test(value=further, se=float(_error_of_tail(gaps)), extrapolated=True) if further > test["value"] else test


def _estimate(test: Test) -> Estimate:
    return {"value": test["value"], "se": test["se"]}


def _error_of_tail(gaps: Array) -> Array:
    return weighted.jackknife_error(lambda kept: tails.two_sided(gaps[kept], len(kept))[0], len(gaps))


def _stabilised(part: Evidence, values: Array) -> Array:
    """On a scale where the tails are about as long on both sides."""
    law = part.rows.block.law
    if scale_of_law(law) is Scale.IDENTITY:
        return values
    return np.cbrt(values) if law.distribution.discrete else Scale.LOG.unbounded(values)


def _shared_shift(below: Array, ties: Array, each: list[Test], weights: Array, seeds: Seeds) -> Test:
    """From the sum, in each draw, of the mid-p values. Each has mean 1/2 and variance (1 - E[mass²]) / 12."""
    count = len(each)
    spread = np.sqrt(np.maximum(count - ties, 0) / 12)
    with np.errstate(all="ignore"):
        score = np.nan_to_num((below - count / 2) / spread)
        # The same near zero, but it goes on growing where the score nears its limit.
        distance = special.ndtri(np.clip(below / count, 1e-15, 1 - 1e-15)) * count / math.sqrt(2 * math.pi) / spread
    beyond = special.ndtr([score, -score])
    means, errors = weighted.mean_and_error(beyond, weights)
    found = Test(value=2 * float(means.min()), se=2 * float(errors[means.argmin()]), extrapolated=False)
    if _is_thin(weights * beyond[means.argmin()]):
        noise = seeds.generator().standard_normal(len(score))
        found = _continued(found, np.nan_to_num(distance, posinf=0, neginf=0)[_resampled(weights)] + noise)
    # Where single values lie beyond every draw, no sum of their p-values can show how far beyond they are.
    least = min(each, key=_value)
    return max(found, least, key=_value) if least["extrapolated"] else found


def _bonferroni(tests: list[Test]) -> Test:
    least = min(tests, key=_value, default=Test(**NO_ESTIMATE, extrapolated=False))
    value = float(np.minimum(len(tests) * least["value"], 1))
    return Test(value=value, se=len(tests) * least["se"], extrapolated=least["extrapolated"])


def _value(test: Test) -> float:
    return test["value"]
