"""Costs against effects: ICERs, and acceptability curves. Arrays are (strategy, draw), one chain after another."""

import math
from itertools import pairwise
from typing import Literal, TypedDict, cast

import numpy as np

from consilience.analysis.decision.net_benefit import (
    ROUNDING,
    Acceptability,
    DecisionSummary,
    acceptability,
    expected_loss,
    per_draw,
)
from consilience.engine.diagnostics import Estimate, series_errors, thinned
from consilience.language.maths.arrays import Array

STEPS = 40
# The curves reach this many times the willingness to pay, or further to show an ICER.
USUAL_REACH, FURTHEST_REACH = 2.5, 5
MAX_CURVE_VALUES = 1_000_000


class Increment(TypedDict):
    """A row of the incremental table. `close` says that Monte Carlo error alone could change the `status`.

    On the frontier, `against` is the next cheaper strategy there. Off it, they are those that do better.
    """

    cost: float
    cost_mcse: float
    effect: float
    effect_mcse: float
    status: Literal["frontier", "dominated", "extendedly dominated"]
    against: list[str]
    incremental_cost: float
    incremental_cost_mcse: float
    incremental_effect: float
    incremental_effect_mcse: float
    icer_mcse: float
    close: bool


class Threshold(Acceptability):
    """The decision at one willingness to pay: a point on the acceptability, expected loss and EVPI curves."""

    willingness_to_pay: float
    best: str
    evpi: Estimate


class CostEffectiveness(TypedDict, total=False):
    willingness_to_pay: float
    icer: dict[str, float]
    incremental: dict[str, Increment]
    curves: list[Threshold]


def cost_effectiveness(
    summary: DecisionSummary,
    cost: Array,
    effect: Array,
    chains: int,
    willingness_to_pay: float,
    curves: bool = True,
    weights: Array | None = None,
) -> CostEffectiveness:
    """The incremental table and ICERs, and if wanted the `curves` over willingness to pay.

    `summary` is of the same strategies and draws, at this willingness to pay. With importance `weights`, (layer, draw),
    the costs and effects are (strategy, layer, draw).
    """
    strategies = list(summary["expected_net_benefit"])
    if weights is None:
        cost, effect, weights = cost[:, None], effect[:, None], np.ones((1, cost.shape[1]))
    rows = incremental_table(strategies, per_draw(cost, weights), per_draw(effect, weights), chains)
    icers = {name: row["incremental_cost"] / row["incremental_effect"] for name, row in rows.items()}
    found = CostEffectiveness(willingness_to_pay=willingness_to_pay, icer=icers, incremental=rows)
    if curves:
        most = MAX_CURVE_VALUES // (len(strategies) * len(weights))
        cost, effect, weights = (thinned(each, chains, most) for each in (cost, effect, weights))
        keys = ("willingness_to_pay", "best", *Acceptability.__annotations__, "evpi")
        chosen = cast(Threshold, {key: {**found, **summary}[key] for key in keys})
        found["curves"] = [
            chosen
            if price == willingness_to_pay
            else _threshold(summary, rows, price, price * effect - cost, weights, chains)
            for price in _prices(willingness_to_pay, [icer for icer in icers.values() if icer > 0])
        ]
    return found


def _frontier(costs: Array, effects: Array, order: list[int]) -> list[int]:
    """The efficiency frontier: the lower convex hull, from the cheapest. Of identical strategies, only the first."""
    hull: list[int] = []
    for k in order:
        if hull and effects[k] <= effects[hull[-1]]:
            continue
        while len(hull) > 1:
            (first, second), rises = (
                [each[hull[-1]] - each[hull[-2]], each[k] - each[hull[-1]]] for each in (costs, effects)
            )
            if first / rises[0] <= second / rises[1] * (1 + ROUNDING):
                break
            hull.pop()
        hull.append(k)
    return hull


def incremental_table(strategies: list[str], cost: Array, effect: Array, chains: int) -> dict[str, Increment]:
    """Fully incremental analysis, in order of cost. Only the frontier has ICERs, and its cheapest has none."""
    costs, effects = cost.mean(axis=1), effect.mean(axis=1)
    order = sorted(range(len(strategies)), key=lambda k: (costs[k], -effects[k], strategies[k]))
    hull, rows = _frontier(costs, effects, order), {}
    for k in order:
        others = [j for j in order if (costs[j], effects[j]) != (costs[k], effects[k])]
        place = next((n for n, j in enumerate(hull) if j not in others), None)
        status: Literal["frontier", "dominated", "extendedly dominated"]
        if place is not None:
            status, against = "frontier", hull[max(place - 1, 0) : place]
        elif better := [j for j in others if costs[j] <= costs[k] and effects[j] >= effects[k]]:
            status, against = "dominated", ([j for j in better if j in hull] or better)[-1:]
        else:
            status, against = "extendedly dominated", next([i, j] for i, j in pairwise(hull) if effects[j] > effects[k])
        steps = np.array([cost[k] - cost[against[0]], effect[k] - effect[against[0]]]) if place else None
        more_cost, more_effect, *errors = [math.nan] * 5 if steps is None else _increments(steps, chains)
        cost_error, effect_error = series_errors(np.array([cost[k], effect[k]]), chains).tolist()
        rows[strategies[k]] = Increment(
            cost=float(costs[k]),
            cost_mcse=cost_error,
            effect=float(effects[k]),
            effect_mcse=effect_error,
            status=status,
            against=[strategies[j] for j in against],
            incremental_cost=more_cost,
            incremental_cost_mcse=errors[0],
            incremental_effect=more_effect,
            incremental_effect_mcse=errors[1],
            icer_mcse=errors[2],
            close=_is_close(cost, effect, k, _frontier(costs, effects, others), chains),
        )
    return rows


def _increments(steps: Array, chains: int) -> list[float]:
    """The mean rise in cost and in effect; and the errors of those and of their ratio, by the delta method."""
    cost, effect = steps.mean(axis=1).tolist()
    errors = series_errors(np.array([*steps, (steps[0] - cost / effect * steps[1]) / effect]), chains)
    return [cost, effect, *errors.tolist()]


def _is_close(cost: Array, effect: Array, k: int, hull: list[int], chains: int) -> bool:
    """Whether a strategy is within two Monte Carlo errors of the frontier that the others make."""
    if not hull:
        return False
    effects, own = effect[hull].mean(axis=1), effect[k].mean()
    gaps = []
    if cost[k].mean() >= cost[hull[-1]].mean():
        gaps.append(effect[k] - effect[hull[-1]])
    if own <= effects[0]:
        gaps.append(cost[k] - cost[hull[0]])
    elif own <= effects[-1]:
        i, j = (hull[int(np.searchsorted(effects, own)) + side] for side in (-1, 0))
        price = (cost[j] - cost[i]).mean() / (effect[j] - effect[i]).mean()
        share = (own - effect[i].mean()) / (effect[j] - effect[i]).mean()
        gaps.append(np.array([1, share - 1, -share]) @ (price * effect[[k, i, j]] - cost[[k, i, j]]))
    return any(abs(gap.mean()) < 2 * series_errors(gap[None], chains)[0] for gap in gaps)


def _prices(willingness_to_pay: float, icers: list[float]) -> list[float]:
    """Round steps, the willingness to pay itself, and each ICER, where the best strategy changes."""
    shown = [icer for icer in icers if icer < FURTHEST_REACH * willingness_to_pay or not willingness_to_pay]
    reach = max([USUAL_REACH * willingness_to_pay, *(1.2 * icer for icer in shown)]) or 1
    power = 10.0 ** math.floor(math.log10(reach / STEPS))
    step = power * next(size for size in (1, 1.25, 2, 2.5, 5, 10) if size * power * STEPS >= reach * (1 - ROUNDING))
    return sorted(
        {*(float(f"{k * step:.12g}") for k in range(math.ceil(reach / step) + 1)), willingness_to_pay, *shown}
    )


def _threshold(
    summary: DecisionSummary, rows: dict[str, Increment], price: float, net_benefit: Array, weights: Array, chains: int
) -> Threshold:
    """The decision at one price. The draws may be thinned, so the table's means say what is best, and by how much."""

    def errors(series: Array) -> Array:
        return series_errors(series[:, 0], chains)

    strategies, multiplier = list(summary["expected_net_benefit"]), summary["multiplier"]
    found = acceptability(strategies, net_benefit[:, :, None], multiplier, errors, weights[:, None])
    means = {name: price * row["effect"] - row["cost"] for name, row in rows.items()}
    # At an ICER two strategies tie, and the cheaper is taken.
    slack = ROUNDING * max(abs(price * row["effect"]) + abs(row["cost"]) for row in rows.values())
    best = next(name for name, mean in means.items() if mean >= max(means.values()) - slack)
    evpi = expected_loss(best, found)
    found["expected_loss"] = {
        name: evpi["value"] + multiplier * max(means[best] - means[name], 0) for name in strategies
    }
    return {"willingness_to_pay": price, "best": best, **found, "evpi": evpi}
