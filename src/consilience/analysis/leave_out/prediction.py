"""How well draws that have not seen some observations predict them, and the splits that follow from that.

If each of several observations estimates a node of its own, the direct side of their joint split is a product of
reference posteriors, and the indirect side is the fit that left them out. That halves the refits of a large synthesis.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypedDict

import numpy as np
from scipy import special

from consilience.analysis.evidence import sides
from consilience.analysis.evidence.sides import Side
from consilience.analysis.posterior import tails, weighted
from consilience.analysis.posterior.draws import Draws, add_by_owner, owners
from consilience.analysis.posterior.expectations import tail_probability
from consilience.analysis.synthesis.priors import RemainingEvidence, widths
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.diagnostics import Estimate
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.jacobian import expected_value
from consilience.engine.graph.patterns.estimands import Scale, scale_of_law
from consilience.engine.graph.patterns.geometry import empty_cells
from consilience.engine.sampling.seeds import Seeds
from consilience.language.distributions.counts import Bernoulli
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import Reader, inputs_of
from consilience.language.maths.special import exp
from consilience.language.maths.terms import ZERO, Term

WIDTH_DRAWS = 500
MAX_TOGETHER, PAIRINGS = 20, 10
# Draws that miss a tail also overstate how many of them make up its p. With five, a p can be 100 times too small.
MIN_EFFECTIVE = 10


class PValue(Estimate):
    """It is `extrapolated` if it lies beyond the draws."""

    extrapolated: bool


NO_P = PValue(value=math.nan, se=math.nan, extrapolated=False)


def of_rows(draws: Draws, part: Evidence, read: Reader, below: Array, weights: Array) -> list[PValue]:
    """`below` and `weights` are (row, draw)."""
    y, (mean, error) = draws.graph.nodes.values[part.rows.slots], weighted.mean_and_error(below, weights)
    p = 2 * np.clip(np.minimum(mean, 1 - mean), 0, None)
    found = [
        PValue(value=value, se=2 * se, extrapolated=False) for value, se in zip(p.tolist(), error.tolist(), strict=True)
    ]
    smaller = np.where(mean[:, None] < 0.5, below, 1 - below)
    if thin := np.flatnonzero(_is_thin(weights * smaller) & ~np.isnan(p + y)).tolist():
        replicates = draws.replicates(part, read, (draws.seeds / "replicates").generator())
        for row in thin:
            gaps = _stabilised(part, replicates[row, _resampled(weights[row])]) - _stabilised(part, y[row : row + 1])
            found[row] = _continued(found[row], gaps)
    return found


def of_shared_shift(below: Array, ties: Array, each: list[PValue], weights: Array, seeds: Seeds) -> PValue:
    """From the sum, in each draw, of the mid-p values. Each has mean 1/2 and variance (1 - E[mass²]) / 12."""
    count = len(each)
    spread = np.sqrt(np.maximum(count - ties, 0) / 12)
    with np.errstate(all="ignore"):
        score = np.nan_to_num((below - count / 2) / spread)
        # The same near zero, but it goes on growing where the score nears its limit.
        distance = special.ndtri(np.clip(below / count, 1e-15, 1 - 1e-15)) * count / math.sqrt(2 * math.pi) / spread
    beyond = special.ndtr([score, -score])
    means, errors = weighted.mean_and_error(beyond, weights)
    found = PValue(value=2 * float(means.min()), se=2 * float(errors[means.argmin()]), extrapolated=False)
    if _is_thin(weights * beyond[means.argmin()]):
        noise = seeds.generator().standard_normal(len(score))
        found = _continued(found, np.nan_to_num(distance, posinf=0, neginf=0)[_resampled(weights)] + noise)
    # Where single values lie beyond every draw, no sum of their p-values can show how far beyond they are.
    least = min(each, key=_value)
    return max(found, least, key=_value) if least["extrapolated"] else found


def bonferroni(each: list[PValue]) -> PValue:
    least = min(each, key=_value, default=NO_P)
    value = float(np.minimum(len(each) * least["value"], 1))
    return PValue(value=value, se=len(each) * least["se"], extrapolated=least["extrapolated"])


def _is_thin(shares: Array) -> Mask:
    """Whether so few draws make up a p that it could be far too small by chance."""
    with np.errstate(all="ignore"):
        return ~(shares.sum(axis=-1) ** 2 > MIN_EFFECTIVE * (shares**2).sum(axis=-1))


def _resampled(weights: Array) -> Index:
    return np.searchsorted(weights.cumsum(), (np.arange(len(weights)) + 0.5) / len(weights))


def _continued(p: PValue, gaps: Array) -> PValue:
    further = tails.two_sided(gaps, len(gaps))[0]
    if not further > p["value"]:
        return p
    error = weighted.jackknife_error(lambda kept: tails.two_sided(gaps[kept], len(kept))[0], len(gaps))
    return PValue(value=further, se=float(error), extrapolated=True)


def _stabilised(part: Evidence, values: Array) -> Array:
    """On a scale where the tails are about as long on both sides."""
    law = part.rows.block.law
    if scale_of_law(law) is Scale.IDENTITY:
        return values
    return np.cbrt(values) if law.distribution.discrete else Scale.LOG.unbounded(values)


def _value(p: PValue) -> float:
    return p["value"]


class ObservationSplit(TypedDict):
    """A split at a single observation."""

    p: PValue
    direct: Side
    indirect: Side


class Prediction(TypedDict):
    """Two-sided mid-p values: of `each` observation, and of the `whole`.

    Observations that are `from_prior` are predicted by little but the priors, and take no part in `whole`.
    """

    each: list[PValue]
    from_prior: list[bool]
    whole: PValue
    comparison: ObservationSplit | None


@dataclass(frozen=True)
class Predictor:
    """Tests left-out observations against weighted draws."""

    synthesis: Synthesis

    @cached_property
    def _widths(self) -> Array:
        """Those of what each observation estimates, by slot: with all the evidence, and with none."""
        synthesis, graph = self.synthesis, self.synthesis.graph
        found = np.full((2, 2, graph.nodes.size), np.nan)
        priors = replace(synthesis.priors, values=synthesis.priors.values[:, :WIDTH_DRAWS])
        for own, draws in zip(found, (Draws.of(synthesis.fit, WIDTH_DRAWS), priors), strict=True):
            for part, read in draws.evidence(synthesis.observations):
                own[:, part.rows.slots] = widths(draws.terms(part, read, _estimand(part))[0], _scale(part))
        return found

    def predict(
        self, draws: Draws, units: list[Index], weights: Array, remaining: RemainingEvidence
    ) -> list[Prediction]:
        """`weights` is (unit, draw). A unit is tested for one outlier (Bonferroni), and for a shared shift."""
        slots, lengths = joined(units), np.array([len(unit) for unit in units])
        owner = owners(draws.graph, units)
        each: dict[int, tuple[PValue, bool]] = {}
        comparisons: dict[int, ObservationSplit] = {}
        below, ties = np.zeros((2, *weights.shape))
        for part, read in draws.evidence(slots):
            rows, law = part.rows.slots, part.rows.block.law
            own, alone = weights[owner[rows]], lengths[owner[rows]] == 1
            mass = exp(2 * part.log_likelihood) if part.kind == "censored" or law.distribution.discrete else ZERO
            tail, fitted, tie = draws.terms(
                part, read, tail_probability(part), _estimand(part), ZERO if alone.all() else mass
            )
            by_row = of_rows(draws, part, read, tail, own)
            p = np.array([row["value"] for row in by_row])
            vague = remaining.is_uninformative(rows, p, widths(fitted, _scale(part), own), *self._widths[:, :, rows])
            each |= zip(rows.tolist(), zip(by_row, vague.tolist(), strict=True), strict=True)
            if alone.any():
                comparisons |= zip(rows.tolist(), compare(draws, part, read, tail, own, by_row), strict=True)
            if not alone.all():
                add_by_owner(below, owner[rows], tail)
                add_by_owner(ties, owner[rows], tie)
        found: list[Prediction] = []
        for number, unit in enumerate(units):
            own_p, lost = (list(column) for column in zip(*(each[slot] for slot in unit.tolist()), strict=True))
            tests = [p for p, vague in zip(own_p, lost, strict=True) if not (vague or math.isnan(p["value"]))]
            whole = bonferroni(tests)
            if len(tests) == len(unit) > 1:
                shift = of_shared_shift(below[number], ties[number], tests, weights[number], draws.seeds / "shift")
                whole = bonferroni([whole, shift])
            comparison = comparisons[int(unit[0])] if len(unit) == 1 else None
            found.append({"each": own_p, "from_prior": lost, "whole": whole, "comparison": comparison})
        return found


def _scale(part: Evidence) -> Scale:
    return scale_of_law(part.rows.block.law)


def _estimand(part: Evidence) -> Term:
    return part.rows.block.law.arguments[0] if _scale(part) is Scale.LOGIT else expected_value(part)


def compare(
    draws: Draws, part: Evidence, read: Reader, tail: Array, weights: Array, predictive: list[PValue] | None = None
) -> list[ObservationSplit]:
    """Each observation alone, under a reference prior, against what the draws say.

    Where there is no such prior, the p is the `predictive` one.
    """
    y = draws.graph.nodes.values[part.rows.slots]
    if sides.has_reference_posterior(part, draws.graph.nodes):
        node, below, fewest, other = draws.terms(part, read, *sides.reference_terms(part))
        direct = sides.reference_posteriors(part, y, (weights * other).sum(axis=1))
        # Where not even one event is expected, Jeffreys's half of an event would itself look like a conflict.
        tail = np.where((weights * fewest).sum(axis=1, keepdims=True) < 1, tail, 1 - below)
        each = of_rows(draws, part, read, tail, weights)
    else:
        node = draws.replicates(part, read, (draws.seeds / "replicates").generator())
        direct, each = sides.sides([y, 0 * y, 0 * y, y, y, y]), predictive or of_rows(draws, part, read, tail, weights)
    return [
        {"p": p, "direct": alone, "indirect": rest}
        for p, alone, rest in zip(each, direct, sides.sides_of_draws(node, weights), strict=True)
    ]


class JointSplit(TypedDict):
    """The split at `each` observation, and the p of all at once."""

    each: list[ObservationSplit]
    p: PValue


def can_be_compared(graph: Graph, unit: Index) -> bool:
    """Whether each observation has a reference posterior that needs no other unknown."""
    if not 1 < len(unit) <= MAX_TOGETHER:
        return False
    marked = graph.mask(unit)
    for part in graph.evidence:
        if len(rows := part.rows.where(marked)):
            law = rows.block.law
            others = [rows.block.inputs[k][rows.numbers] for k in inputs_of(*law.arguments[1:])]
            usual = not isinstance(law.distribution, Bernoulli)
            if not (usual and sides.has_reference_posterior(part, graph.nodes) and graph.nodes.known[others].all()):
                return False
    return True


def together(draws: Draws, unit: Index, vague: list[bool]) -> JointSplit:
    """The joint split of a unit that the `draws` have not seen. Those whose prediction is `vague` are not in the p."""
    graph, rng = draws.graph, (draws.seeds / "together").generator()
    each, differences, empty = dict[int, ObservationSplit](), dict[int, Array](), empty_cells(graph)
    for part, read in draws.evidence(unit):
        slots, scale = part.rows.slots, scale_of_law(part.rows.block.law)
        tail, node, _, fewest, other = draws.terms(part, read, tail_probability(part), *sides.reference_terms(part))
        weights = np.tile(draws.equal_weights, (len(slots), 1))
        each |= zip(slots.tolist(), compare(draws, part, read, tail, weights), strict=True)
        y, shape = graph.nodes.values[slots, None], (PAIRINGS, len(slots), draws.count)
        direct = sides.reference_posterior(part).draw(rng, y, other[:, :1], shape)
        # Where no event is expected and none is seen, Jeffreys's half of one would look like a conflict.
        telling = ~(empty[slots] & (fewest.mean(axis=1) < 1))
        with np.errstate(all="ignore"):
            gaps = scale.unbounded(direct) - scale.unbounded(node)
        differences |= zip(slots[telling].tolist(), gaps.transpose(1, 0, 2)[telling], strict=True)
    found = JointSplit(each=[each[slot] for slot in unit.tolist()], p=NO_P)
    informed = [slot for slot, lost in zip(unit.tolist(), vague, strict=True) if not lost]
    if usable := [differences[slot] for slot in informed if slot in differences]:
        stacked = np.array(usable)

        def tested(kept: Index) -> tuple[float, bool]:
            pairs = stacked[:, :, kept].reshape(len(stacked), -1)
            return tails.beyond_zero(pairs, len(kept)) if len(pairs) > 1 else tails.two_sided(pairs[0], len(kept))

        p, extrapolated = tested(np.arange(draws.count))
        error = math.nan if math.isnan(p) else weighted.jackknife_error(lambda kept: tested(kept)[0], draws.count)
        found["p"] = PValue(value=p, se=float(error), extrapolated=extrapolated)
    elif informed:
        found["p"] = PValue(value=1.0, se=0.0, extrapolated=False)
    return found
