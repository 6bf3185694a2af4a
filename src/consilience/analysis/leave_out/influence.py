"""How far the quantities and the decision move when evidence is left out."""

import math
from typing import TypedDict, cast

import numpy as np

from consilience.analysis.posterior import weighted
from consilience.analysis.rare_events.strata import StratifiedDraws
from consilience.engine.sampling.fit import NodeSummary
from consilience.language.maths.arrays import Array


class Influence(TypedDict):
    """A quantity without one source. `shift` is in the full analysis's SDs."""

    mean: float
    mcse: float
    sd: float
    shift: float
    shift_mcse: float
    sd_ratio: float


class Choice(TypedDict):
    """The decision without one source. The advantage and probability are those of the full analysis's best."""

    best: str
    advantage: float
    advantage_mcse: float
    probability_best: float
    probability_best_mcse: float
    evpi: float
    evpi_mcse: float


def distance(moved: Influence) -> float:
    """How far a quantity moves, in mean or in spread. Sources are ranked by this."""
    return math.hypot(moved["shift"], moved["sd_ratio"] - 1)


def no_choice() -> Choice:
    return cast(Choice, dict.fromkeys(Choice.__annotations__, math.nan) | {"best": ""})


def influence(full: NodeSummary, mean: float, mcse: float, sd: float, shift_error: float) -> Influence:
    unit = full["sd"] or math.nan
    return {
        "mean": mean,
        "mcse": mcse,
        "sd": sd,
        "shift": (mean - full["mean"]) / unit,
        "shift_mcse": shift_error / unit,
        "sd_ratio": sd / unit,
    }


def refitted(full: NodeSummary, without: NodeSummary) -> Influence:
    return influence(full, without["mean"], without["mcse"], without["sd"], math.hypot(without["mcse"], full["mcse"]))


def reweighted(full: NodeSummary, values: Array, weights: Array, moved: Array | None = None) -> list[Influence]:
    """For each row of weights. Changes are taken within the same draws, so that most of their error cancels.

    The weights are those of the `moved` values, if the quantity has been drawn again.
    """
    with np.errstate(all="ignore"):
        centred = values - values.mean()
        after = centred if moved is None else moved - values.mean()
        shifts = (weights * after).sum(axis=1)
        errors = weighted.error_of_sum(weights * (after - shifts[:, None]) - centred / len(values))
        sds = weighted.sd(after, weights) * (full["sd"] / values.std() if values.std() else 1)
    return [
        influence(full, full["mean"] + shift, math.hypot(error, full["mcse"]), sd, error)
        for shift, error, sd in zip(shifts.tolist(), errors.tolist(), sds.tolist(), strict=True)
    ]


def choices(
    strategies: list[str], favourite: int, net_benefit: Array | StratifiedDraws, weights: Array, multiplier: float
) -> list[Choice]:
    """For each row of weights. `best` is empty if it is too close to call.

    Plain net benefits, (strategy, draw), miss any event that is too rare to have been drawn.
    """
    drawn = net_benefit if isinstance(net_benefit, StratifiedDraws) else StratifiedDraws.plain(net_benefit)
    if len(strategies) < 2 or not np.isfinite(drawn.values).all():
        return [no_choice() for _ in weights]
    means, highest = drawn.means, drawn.values.max(axis=0)
    order = np.argsort(-np.einsum("ud,sd->us", weights, means), axis=1, kind="stable")
    best, second = order[:, 0], order[:, 1]
    winners = drawn.values == highest
    lead, lead_error = weighted.mean_and_error(means[best] - means[second], weights)
    columns = [
        *weighted.mean_and_error(means[favourite] - means[np.where(best == favourite, second, best)], weights),
        *weighted.mean_and_error(drawn.per_draw(winners[[favourite]] / winners.sum(axis=0)), weights),
        *weighted.mean_and_error(multiplier * drawn.per_draw(highest - drawn.values)[best], weights),
    ]
    names = [strategies[number] if clear else "" for number, clear in zip(best, lead > 2 * lead_error, strict=True)]
    return [
        Choice(
            best=name, advantage=a, advantage_mcse=b, probability_best=c, probability_best_mcse=d, evpi=e, evpi_mcse=f
        )
        for name, (a, b, c, d, e, f) in zip(names, np.column_stack(columns).tolist(), strict=True)
    ]
