"""The expected value of partial perfect information, to a decision or a variance. Chains lie end to end."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from consilience.analysis.decision.estimates import Flag, VoiEstimate, exact_value, no_value, shrinkage_weight
from consilience.analysis.decision.net_benefit import TAIL_DRAWS, DecisionSummary, tail_below_zero, too_close_to_call
from consilience.analysis.decision.regression import terms
from consilience.analysis.decision.regression.fitting import CrossFit, Regression, category_codes
from consilience.analysis.decision.regression.terms import prepare_inputs
from consilience.engine.diagnostics import Estimate, series_errors, thinned
from consilience.errors import counted, listing
from consilience.language.maths.arrays import Array

MIN_DRAWS = 100
MAX_INPUTS = 1000
DRAWS_FOR_AN_INPUT = 50
# An estimate that rests on fewer draws than this is rough.
FEW_DRAWS, FEW_EXTREMES = 30, 10
# The signal, in its own standard errors, that the choice of terms could have overlooked.
DETECTION_LIMIT = 2.2
# Stands for the decision, among the names of quantities.
DECISION = ""
# A variance rests on all the draws and not on a few switches, so it needs fewer; fewer still beside a decision.
PRECISION_DRAWS, SECONDARY_DRAWS = 20_000, 8000
NO_SWITCH = "None of the draws that were used favours another strategy."
ONLY_RARE = "Only a rare event, of which this says nothing, favours another strategy in the draws."


def normal_loss(gap: float, sd: float) -> float:
    """The normal loss integral: E max(X, 0), for X normal with this `sd` and centred `gap` below zero."""
    z = gap / sd if sd > 0 else math.inf
    return sd * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * special.ndtr(-z)) if z < 30 else 0.0


def incremental_net_benefit(net_benefit: Array, best: int) -> Array:
    """(strategy, draw), against the `best`, for those that beat it in some draw. The largest mean is first."""
    inb = net_benefit - net_benefit[best]
    inb = inb[inb.max(axis=1) > 0]
    return inb[np.lexsort((inb[:, 0], -inb.mean(axis=1)))]


class EvppiRegression:
    """The value of learning some inputs, (input, draw), by regression on them: Strong, Oakley and Brennan (2014).

    It needs `MIN_DRAWS` draws and three for each input, or gives no value. With `statistics` the inputs summarise a
    study's data, which makes the value an EVSI; they are then never read as categories.
    """

    def __init__(self, names: list[str], values: Array, chains: int, statistics: bool = False) -> None:
        self._chains, self._regression, count = chains, None, values.shape[1]
        self.flags: list[Flag] = []
        if undefined := [name for name, row in zip(names, values, strict=True) if not np.isfinite(row).all()]:
            self.remarks = [f"{listing(undefined)} is undefined or infinite in some draws."]
        elif count < MIN_DRAWS:
            self.remarks = [f"A regression needs at least {MIN_DRAWS} draws."]
        elif len(names) > min(MAX_INPUTS, count / 3):
            self.remarks = [
                f"{len(names):,} inputs are too many: the limit is {MAX_INPUTS:,}, or a third of the draws."
            ]
        else:
            inputs, remarks = prepare_inputs(names, values)
            self._regression = Regression(inputs, [] if statistics else category_codes(values))
            self.remarks = [] if statistics else remarks
            if len(inputs) * DRAWS_FOR_AN_INPUT > count and len(inputs) > 2:
                self.remarks.append("The draws are few for so many inputs, so this may be too low.")
                self.flags.append("too-low")

    def fitted_inb(self, inb: Array) -> list[CrossFit]:
        assert self._regression
        return [self._regression.fit(own, for_sign=True) for own in inb]

    def evppi(self, inb: Array) -> VoiEstimate:
        """Expected value of partial perfect information, in the units of `inb`.

        It is E max(0, max E[inb | inputs]): the mean gain from choosing once the inputs are known. `inb` is from
        `incremental_net_benefit`. The standard error allows for autocorrelation and for overfitting. The estimate is
        rough, and says so, when the decision changes in few draws.
        """
        if not self._regression:
            return no_value(" ".join(self.remarks))
        fits = self.fitted_inb(inb)
        # No estimate is finer than one draw's share of the loss.
        losses = inb.max(axis=0, initial=0)
        resolution = losses.sum() / max(np.count_nonzero(losses), 1) / len(losses)
        related = any(fit.kinds for fit in fits)
        value, error, switches = _expected_gain(inb, fits, self._chains) if related else (0, 0, 0)
        inputs = len(self._regression.inputs)
        undetected = [_undetected_slope_error(*pair, inputs, self._chains) for pair in zip(inb, fits, strict=True)]
        error = max(error, resolution, *undetected)
        if 0 < switches < FEW_DRAWS:
            few = counted(round(max(switches, 1)), "draw")
            remark = f"It rests on about {few} in which the decision changes, so it is rough."
            return self._value(value, error, fits, remark)
        if _has_long_tail(losses, FEW_EXTREMES):
            remark = "A few extreme draws make much of the EVPI, so this and its error are unreliable."
            return self._value(value, error, fits, remark, "unreliable")
        return self._value(value, error, fits)

    def fitted_mean(self, quantity: Array) -> CrossFit:
        assert self._regression
        return self._regression.fit(quantity)

    def fall_in_variance(self, quantity: Array) -> VoiEstimate:
        """The EVPPI under squared error loss: Var E[quantity | inputs], as in Jackson et al. (2019).

        It is what the fit takes off the squared error. That is too much for the draws that it has seen, and as much too
        little for those that it has not, so the two are averaged.
        """
        if not self._regression:
            return no_value(" ".join(self.remarks))
        fit = self.fitted_mean(quantity)
        squares = (quantity - quantity.mean()) ** 2
        reductions = squares - (quantity - fit.in_sample) * (quantity - fit.held_out)
        error, mean_error = series_errors(np.array([reductions, quantity]), self._chains)
        mean_variance = max(mean_error**2, squares.mean() / len(squares))
        undetected = DETECTION_LIMIT * len(self._regression.inputs) ** 0.5 * mean_variance
        value, error = min(reductions.mean(), squares.mean()), math.hypot(error, undetected)
        if _has_long_tail(quantity - quantity.mean(), FEW_DRAWS):
            remark = "A few extreme draws make most of the variance, so this and its error are unreliable."
            return self._value(value, error, [fit], remark, "unreliable")
        return self._value(value, error, [fit])

    def _value(self, value: float, error: float, fits: list[CrossFit], remark: str = "", *flags: Flag) -> VoiEstimate:
        used = set().union(*(fit.kinds for fit in fits))
        named = terms.SPLINE, terms.LEVELS, terms.STEP, terms.PRODUCT, terms.PROCESS, terms.LOGISTIC
        kinds = [kind for kind in named if kind in used]
        method = ", ".join(kinds) or (terms.LINEAR if used else "no relation found")
        note, flagged = " ".join([*self.remarks, remark]).strip(), [*self.flags, *flags]
        return {"value": max(float(value), 0.0), "se": float(error), "method": method, "note": note, "flags": flagged}


def _undetected_slope_error(inb: Array, fit: CrossFit, inputs: int, chains: int) -> float:
    """Where the fit is nearly flat: half of what a slope that the draws cannot rule out would add to the value."""
    if fit.kinds - {terms.LINEAR}:
        return 0
    noise = inb - fit.in_sample
    signal, error = fit.in_sample.std(), max(series_errors(noise[None], chains)[0], noise.std() / len(noise) ** 0.5)
    if signal > 2 * DETECTION_LIMIT * error:
        return 0
    gap = abs(inb.mean())
    return (normal_loss(gap, signal + DETECTION_LIMIT * inputs**0.25 * error) - normal_loss(gap, signal)) / 2


def _has_long_tail(values: Array, few: int) -> bool:
    """Whether the sum of their squares comes, in effect, from only so `few` of them."""
    squares = (values / (np.abs(values).max() or 1)) ** 2
    return bool(squares.sum() ** 2 < min(few, np.count_nonzero(values) / 10) * (squares**2).sum())


def _expected_gain(inb: Array, fits: list[CrossFit], chains: int) -> tuple[float, float, float]:
    """The EVPPI, its error, and the effective number of draws in which the decision changes.

    The fitted values give a precise estimate, which is only as right as the regression. The actual net benefits of the
    strategies that it picks give a noisier one that hardly depends on it. The first is moved to the second as far as
    they differ by more than chance, and the error is that of the second.
    """
    count = inb.shape[1]
    in_sample, held_out = np.array([fit.in_sample for fit in fits]), np.array([fit.held_out for fit in fits])

    def chosen_inb(fitted: Array) -> Array:
        return inb[0] if len(inb) == 1 else np.take_along_axis(inb, fitted.argmax(axis=0)[None], axis=0)[0]

    highest, actual = in_sample.max(axis=0), chosen_inb(in_sample)
    optimistic, validated = actual * (highest > 0), chosen_inb(held_out) * (held_out.max(axis=0) > 0)
    fitted, realised = np.maximum(highest, 0), (optimistic + validated) / 2
    error, difference_error, highest_error = series_errors(np.array([realised, realised - fitted, highest]), chains)
    difference, optimism = (realised - fitted).mean(), (optimistic - validated).mean() / 2
    value = fitted.mean() + difference * shrinkage_weight(difference, difference_error)
    # Few switches understate their own spread, so the error allows for two more like the most extreme draws.
    effective = min(count, highest.var() / highest_error**2) if highest_error else count
    top = np.argpartition(highest, -(size := min(round(TAIL_DRAWS * count / effective), count // 10)))[-size:]
    edge = highest[top].min()
    scale = (highest[top] - edge).mean()
    chance = 1 if edge >= 0 else min(1, size * effective / count * math.exp(edge / scale)) if scale else 0
    tail_variance = 2 * chance * (2 * scale**2 + ((actual - highest)[top] ** 2).mean()) / effective**2
    # The switches may also have happened to miss a large loss, which the fit could not have foreseen.
    tail_variance += chance * (_loss_near_switches(actual, highest) / effective) ** 2
    return value, math.sqrt(error**2 + optimism**2 + tail_variance), float((highest > 0).sum() * effective / count)


def _loss_near_switches(actual: Array, fitted: Array) -> float:
    """The size of a typical loss, weighted by size, among the losing draws whose fitted values are the highest.

    They are taken until they would undo the whole gain. Those beyond may be far larger, and say nothing of a switch.
    """
    losses = -actual[actual < 0][np.argsort(-fitted[actual < 0], kind="stable")]
    near = losses[: 1 + np.searchsorted(losses.cumsum(), np.maximum(fitted, 0).sum())]
    return float(near @ near / near.sum()) if len(near) else 0.0


@dataclass(frozen=True)
class VoiTargets:
    """What information is valued for: a decision, the precision of some `quantities`, or both.

    `net_benefit` is (strategy, draw), with no rows if there is no `decision_summary`. It is `averaged` if rare events
    have been summed out of each draw.
    """

    decision_summary: DecisionSummary | None
    net_benefit: Array
    quantities: dict[str, Array]
    chains: int
    averaged: bool = False

    @property
    def names(self) -> list[str]:
        return [DECISION, *self.quantities] if self.decision_summary else list(self.quantities)

    @cached_property
    def best(self) -> int:
        return int(self.net_benefit.mean(axis=1).argmax())

    @cached_property
    def inb(self) -> Array:
        return incremental_net_benefit(self.net_benefit, self.best)

    @property
    def _precision_draws(self) -> int:
        return SECONDARY_DRAWS if self.decision_summary else PRECISION_DRAWS

    @cached_property
    def _for_precision(self) -> "VoiTargets":
        return self.thinned(self._precision_draws)

    def thinned(self, most: int) -> "VoiTargets":
        if most >= self.net_benefit.shape[1]:
            return self
        quantities = {name: thinned(draws, self.chains, most) for name, draws in self.quantities.items()}
        return replace(self, net_benefit=thinned(self.net_benefit, self.chains, most), quantities=quantities)

    def variance(self, quantity: str) -> Estimate:
        draws = self._for_precision.quantities[quantity]
        squares = (draws - draws.mean()) ** 2
        return {"value": float(squares.mean()), "se": float(series_errors(squares[None], self.chains)[0])}

    def unknown(self, reason: str) -> dict[str, VoiEstimate]:
        return {name: no_value(reason) for name in self.names}

    def nothing(self, reason: str) -> dict[str, VoiEstimate]:
        return {name: exact_value({"value": 0.0, "se": 0.0}, reason) for name in self.names}

    def evppi(
        self,
        names: list[str],
        inputs: Array,
        unrelated: Collection[str] = (),
        fixed: Collection[str] = (),
        statistics: bool = False,
    ) -> dict[str, VoiEstimate]:
        """The EVPPI of `inputs`, (input, draw), by target: 0 if `unrelated` to them, and all if `fixed` by them."""
        found = self.nothing("")
        if self.decision_summary and DECISION in fixed:
            found[DECISION] = exact_value(self.decision_summary["evpi"], "")
        elif self.decision_summary and DECISION not in unrelated:
            found[DECISION] = self._decision_evppi(self.decision_summary, names, inputs, statistics)
        inputs, regression = thinned(inputs, self.chains, self._precision_draws), None
        for name, draws in self._for_precision.quantities.items():
            if name in fixed or (len(inputs) == 1 and _is_monotone(inputs[0], draws)):
                found[name] = exact_value(self.variance(name), "")
            elif name not in unrelated:
                regression = regression or EvppiRegression(names, inputs, self.chains, statistics)
                found[name] = regression.fall_in_variance(draws)
        return found

    def _decision_evppi(
        self, summary: DecisionSummary, names: list[str], inputs: Array, statistics: bool
    ) -> VoiEstimate:
        multiplier, evpi = summary["multiplier"], summary["evpi"]
        if len(self.inb):
            value = EvppiRegression(names, inputs, self.chains, statistics).evppi(self.inb)
            return value | {"value": multiplier * value["value"], "se": multiplier * value["se"]}
        # Means that are too rough to choose by cannot show that the choice would stand.
        if self.averaged and not too_close_to_call(summary):
            gaps = self.net_benefit[self.best] - np.delete(self.net_benefit, self.best, axis=0).max(axis=0)
            return exact_value({"value": 0.0, "se": multiplier * tail_below_zero(gaps)[1]}, ONLY_RARE)
        # The EVPI may have had more draws, and found a switch among them.
        return exact_value({"value": 0.0, "se": evpi["value"] / 2 or evpi["se"]}, NO_SWITCH)


def _is_monotone(given: Array, quantity: Array) -> bool:
    """Whether one is a rising or a falling function of the other, as exp(d) is of d."""
    if len(given) < MIN_DRAWS:
        return False
    # Most pairs fail on a few draws, which saves sorting them all.
    for step in (len(given) // MIN_DRAWS, 1):
        order = np.argsort(given[::step])
        rises, changes = np.diff(given[::step][order]), np.diff(quantity[::step][order])
        if changes[rises == 0].any() or not ((changes >= 0).all() or (changes <= 0).all()):
            return False
    return True
