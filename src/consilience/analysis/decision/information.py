"""What it is worth to learn some inputs: to a decision, or to the precision of a quantity.

Both regress an outcome on the inputs, as Strong, Oakley and Brennan (2014) do. Draws lie one chain after another.
"""

import math
from typing import Literal, TypeAlias, TypedDict

import numpy as np
from scipy import special

from consilience.analysis.decision.regression import terms
from consilience.analysis.decision.regression.categories import codings
from consilience.analysis.decision.regression.fitting import Fitted, Regression
from consilience.analysis.decision.regression.inputs import prepared
from consilience.engine.diagnostics import Estimate, series_errors
from consilience.errors import counted, listing
from consilience.language.maths.arrays import Array

FEWEST_DRAWS = 100
MOST_INPUTS = 1000
DRAWS_FOR_AN_INPUT = 50
# An estimate that rests on fewer draws than this is rough.
FEW_DRAWS, FEW_EXTREMES = 30, 10
TAIL_DRAWS = 30
# The signal, in its own standard errors, that the choice of terms could have overlooked.
OVERLOOKED = 2.2
EXACT = "none needed"
# A value is lossy if its study's data may say more than the statistics that it was regressed on.
Flag: TypeAlias = Literal["too-low", "unreliable", "lossy", "nuisance", "below-a-cut"]


class Value(TypedDict):
    """An estimate with its Monte Carlo error, how it was found, and anything that its reader should know.

    That is in words in the `note`, and for programs in the `flags`.
    """

    value: float
    se: float
    method: str
    note: str
    flags: list[Flag]


def exactly(estimate: Estimate, note: str) -> Value:
    return {"value": estimate["value"], "se": estimate["se"], "method": EXACT, "note": note, "flags": []}


def no_value(reason: str, *flags: Flag) -> Value:
    return {"value": math.nan, "se": math.nan, "method": "", "note": reason, "flags": list(flags)}


def remarked(value: Value, remark: str, *flags: Flag) -> Value:
    """The value with these flags too, and with the remark at the start of its note."""
    return value | {"note": f"{remark} {value['note']}".strip(), "flags": sorted({*flags, *value["flags"]})}


def is_regressed(value: Value) -> bool:
    return value["method"] not in ("", EXACT)


def normal_loss(gap: float, sd: float) -> float:
    """The mean of the positive part of a normal variable that is centred `gap` below zero."""
    z = gap / sd if sd > 0 else math.inf
    return sd * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * special.ndtr(-z)) if z < 30 else 0.0


def trust(gap: float, error: float) -> float:
    """How far to move a steady estimate towards an unbiased one that differs from it by this gap, with this error."""
    return gap**2 / (gap**2 + 2 * error**2) if error else 1


def rivals(net_benefit: Array, best: int) -> Array:
    """(rival, draw): the lead over the best strategy of each one that ever has a lead, in an order of their own."""
    leads = net_benefit - net_benefit[best]
    leads = leads[leads.max(axis=1) > 0]
    return leads[np.lexsort((leads[:, 0], -leads.mean(axis=1)))]


class Learning:
    """Of some inputs, (input, draw). A study's `statistics` are no codes, and need no remarks on their oddities."""

    def __init__(self, names: list[str], values: Array, chains: int, statistics: bool = False) -> None:
        self._chains, self._regression, count = chains, None, values.shape[1]
        self.flags: list[Flag] = []
        if undefined := [name for name, row in zip(names, values, strict=True) if not np.isfinite(row).all()]:
            self.remarks = [f"{listing(undefined)} is undefined or infinite in some draws."]
        elif count < FEWEST_DRAWS:
            self.remarks = [f"A regression needs at least {FEWEST_DRAWS} draws."]
        elif len(names) > min(MOST_INPUTS, count / 3):
            self.remarks = [
                f"{len(names):,} inputs are too many: the limit is {MOST_INPUTS:,}, or a third of the draws."
            ]
        else:
            inputs, oddities = prepared(names, values)
            self._regression = Regression(inputs, [] if statistics else codings(values))
            self.remarks = [] if statistics else oddities
            if len(inputs) * DRAWS_FOR_AN_INPUT > count and len(inputs) > 2:
                self.remarks.append("The draws are few for so many inputs, so this may be too low.")
                self.flags.append("too-low")

    def fitted_leads(self, leads: Array) -> list[Fitted]:
        assert self._regression
        return [self._regression.fit(lead, for_sign=True) for lead in leads]

    def worth(self, leads: Array) -> Value:
        """The expected gain from choosing after the inputs are known. `leads` are those of the `rivals`."""
        if not self._regression:
            return no_value(" ".join(self.remarks))
        fits = self.fitted_leads(leads)
        # No estimate is finer than one draw's share of the loss.
        lost = leads.max(axis=0, initial=0)
        grain = lost.sum() / max(np.count_nonzero(lost), 1) / len(lost)
        value, error, switches = _gain(leads, fits, self._chains) if any(fit.kinds for fit in fits) else (0, 0, 0)
        inputs = len(self._regression.inputs)
        error = max(
            [error, grain, *(_overlooked(*pair, inputs, self._chains) for pair in zip(leads, fits, strict=True))]
        )
        if 0 < switches < FEW_DRAWS:
            few = counted(round(max(switches, 1)), "draw")
            return self._value(
                value, error, fits, f"It rests on about {few} in which the decision changes, so it is rough."
            )
        if _has_long_tail(lost, FEW_EXTREMES):
            remark = "A few extreme draws make much of the EVPI, so this and its error are unreliable."
            return self._value(value, error, fits, remark, "unreliable")
        return self._value(value, error, fits)

    def fitted_mean(self, quantity: Array) -> Fitted:
        assert self._regression
        return self._regression.fit(quantity)

    def fall_in_variance(self, quantity: Array) -> Value:
        """The variance of the quantity's mean given the inputs.

        It is what the fit takes off the squared error. That is too much for the draws that it has seen, and as much
        too little for those that it has not, so the two are averaged.
        """
        if not self._regression:
            return no_value(" ".join(self.remarks))
        fit = self.fitted_mean(quantity)
        squares = (quantity - quantity.mean()) ** 2
        falls = squares - (quantity - fit.inside) * (quantity - fit.held_out)
        error, of_mean = series_errors(np.array([falls, quantity]), self._chains)
        overlooked = OVERLOOKED * len(self._regression.inputs) ** 0.5 * max(of_mean**2, squares.mean() / len(squares))
        value, error = min(falls.mean(), squares.mean()), math.hypot(error, overlooked)
        if _has_long_tail(quantity - quantity.mean(), FEW_DRAWS):
            remark = "A few extreme draws make most of the variance, so this and its error are unreliable."
            return self._value(value, error, [fit], remark, "unreliable")
        return self._value(value, error, [fit])

    def _value(self, value: float, error: float, fits: list[Fitted], remark: str = "", *flags: Flag) -> Value:
        used = set().union(*(fit.kinds for fit in fits))
        named = terms.CURVE, terms.LEVELS, terms.STEP, terms.PRODUCT, terms.PROCESS, terms.LOGISTIC
        kinds = [kind for kind in named if kind in used]
        method = ", ".join(kinds) or (terms.LINEAR if used else "no relation found")
        note, flagged = " ".join([*self.remarks, remark]).strip(), [*self.flags, *flags]
        return {"value": max(float(value), 0.0), "se": float(error), "method": method, "note": note, "flags": flagged}


def _overlooked(lead: Array, fit: Fitted, inputs: int, chains: int) -> float:
    """Where the fit is nearly flat: half of what a slope that the draws cannot rule out would add to the value."""
    if fit.kinds - {terms.LINEAR}:
        return 0
    noise = lead - fit.inside
    signal, error = fit.inside.std(), max(series_errors(noise[None], chains)[0], noise.std() / len(noise) ** 0.5)
    if signal > 2 * OVERLOOKED * error:
        return 0
    gap = abs(lead.mean())
    return (normal_loss(gap, signal + OVERLOOKED * inputs**0.25 * error) - normal_loss(gap, signal)) / 2


def _has_long_tail(values: Array, few: int) -> bool:
    """Whether the sum of their squares comes, in effect, from so few of them."""
    squares = (values / (np.abs(values).max() or 1)) ** 2
    return bool(squares.sum() ** 2 < min(few, np.count_nonzero(values) / 10) * (squares**2).sum())


def _gain(leads: Array, fits: list[Fitted], chains: int) -> tuple[float, float, float]:
    """The value, its error, and the effective number of draws in which the decision changes.

    The fitted leads give a steady estimate, which is only as right as the regression. The real leads of the
    strategies that the regression picks give one that is noisier, and hardly depends on it. The first is moved to the
    second as far as they differ by more than chance, and the error is that of the second.
    """
    count = leads.shape[1]
    inside, held_out = np.array([fit.inside for fit in fits]), np.array([fit.held_out for fit in fits])

    def real_lead(fitted: Array) -> Array:
        return leads[0] if len(leads) == 1 else np.take_along_axis(leads, fitted.argmax(axis=0)[None], axis=0)[0]

    front, real = inside.max(axis=0), real_lead(inside)
    hopeful, fair = real * (front > 0), real_lead(held_out) * (held_out.max(axis=0) > 0)
    fitted, realised = np.maximum(front, 0), (hopeful + fair) / 2
    error, apart, of_front = series_errors(np.array([realised, realised - fitted, front]), chains)
    difference, optimism = (realised - fitted).mean(), (hopeful - fair).mean() / 2
    value = fitted.mean() + difference * trust(difference, apart)
    # Few switches understate their own spread, so the error allows for two more like the most extreme draws.
    effective = min(count, front.var() / of_front**2) if of_front else count
    top = np.argpartition(front, -(size := min(round(TAIL_DRAWS * count / effective), count // 10)))[-size:]
    edge = front[top].min()
    scale = (front[top] - edge).mean()
    reach = 1 if edge >= 0 else min(1, size * effective / count * math.exp(edge / scale)) if scale else 0
    unseen = 2 * reach * (2 * scale**2 + ((real - front)[top] ** 2).mean()) / effective**2
    # The switches may also have happened to miss a large loss, which the fit could not have foreseen.
    unseen += reach * (_loss_near_switches(real, front) / effective) ** 2
    return value, math.sqrt(error**2 + optimism**2 + unseen), float((front > 0).sum() * effective / count)


def _loss_near_switches(real: Array, fitted: Array) -> float:
    """The size of a typical loss, weighted by size, among the losing draws whose fitted leads are the highest.

    They are taken until they would undo the whole gain. Those beyond may be far larger, and say nothing of a switch.
    """
    losses = -real[real < 0][np.argsort(-fitted[real < 0], kind="stable")]
    near = losses[: 1 + np.searchsorted(losses.cumsum(), np.maximum(fitted, 0).sum())]
    return float(near @ near / near.sum()) if len(near) else 0.0
