"""Which strategy is best, how sure that is, and what the doubt costs."""

from collections.abc import Callable
from typing import TypedDict

import numpy as np

from consilience.diagnostics import Estimate, mcse
from consilience.maths.arrays import Array


class Prospects(TypedDict):
    """How each strategy fares against the best in each draw. Losses are after the multiplier."""

    probability_best: dict[str, float]
    probability_best_mcse: dict[str, float]
    expected_loss: dict[str, float]
    expected_loss_mcse: dict[str, float]


class Appraisal(Prospects):
    best: str
    runner_up: str
    advantage: Estimate
    expected_net_benefit: dict[str, float]
    expected_net_benefit_mcse: dict[str, float]
    evpi: Estimate
    multiplier: float
    draws: int


def per_draw(values: Array, weights: Array | None) -> Array:
    """The mean over the replicates of each draw: from (row, replicate, ...) to (row, ...).

    `weights` are (replicate, ...), with a mean of 1 over all. They are applied to differences from the values that
    weigh most, so that their own noise does not move what is the same in every draw.
    """
    if weights is None or len(weights) == 1:
        return values.mean(axis=1)
    flat, squares = values.reshape(len(values), -1), weights.ravel() ** 2
    centre = flat[:, 0] + ((flat - flat[:, :1]) * squares).sum(axis=1) / squares.sum()
    centre = centre.reshape(-1, *[1] * weights.ndim)
    return centre[:, 0] + ((values - centre) * weights).mean(axis=1)


def appraise(strategies: list[str], net_benefit: Array, multiplier: float) -> Appraisal:
    """`net_benefit` has shape (strategy, replicate, chain, draw).

    Replicates share a posterior draw and differ in the nodes drawn forward from it, so errors come from
    their averages, and allow for autocorrelation. The EVPI is the mean loss from choosing the strategy that
    is best on average, when each draw could have had its own best: Ades and Cliffe (2002), equation 3.
    Its standard error is unreliable when few draws favour another strategy.
    """
    per_draw = net_benefit.mean(axis=1)
    means = per_draw.mean(axis=(1, 2))
    best, second = np.argsort(-means, kind="stable")[:2]
    found = prospects(strategies, net_benefit, multiplier, mcse)
    (advantage_error,) = mcse((per_draw[best] - per_draw[second])[None]).tolist()
    return {
        "best": strategies[best],
        "runner_up": strategies[second],
        "advantage": {"value": float(means[best] - means[second]), "se": advantage_error},
        "expected_net_benefit": _by_strategy(strategies, means),
        "expected_net_benefit_mcse": _by_strategy(strategies, mcse(per_draw)),
        **found,
        "evpi": loss_of(strategies[best], found),
        "multiplier": multiplier,
        "draws": net_benefit[0].size,
    }


def prospects(
    strategies: list[str], net_benefit: Array, multiplier: float, errors: Callable[[Array], Array]
) -> Prospects:
    """`net_benefit` is as for `appraise`. `errors` gives the errors of means over (strategy, chain, draw)."""
    highest = net_benefit.max(axis=0)
    winners = net_benefit == highest
    # Strategies that tie in a draw share it.
    wins, losses = (winners / winners.sum(axis=0)).mean(axis=1), (highest - net_benefit).mean(axis=1)
    return {
        "probability_best": _by_strategy(strategies, wins.mean(axis=(1, 2))),
        "probability_best_mcse": _by_strategy(strategies, errors(wins)),
        "expected_loss": _by_strategy(strategies, multiplier * losses.mean(axis=(1, 2))),
        "expected_loss_mcse": _by_strategy(strategies, multiplier * errors(losses)),
    }


def loss_of(strategy: str, found: Prospects) -> Estimate:
    """That of the best strategy is the EVPI."""
    return {"value": found["expected_loss"][strategy], "se": found["expected_loss_mcse"][strategy]}


def _by_strategy(strategies: list[str], values: Array) -> dict[str, float]:
    return dict(zip(strategies, values.tolist(), strict=True))


def too_close_to_call(appraisal: Appraisal) -> bool:
    """Whether Monte Carlo error alone could have put the best strategy ahead."""
    return appraisal["advantage"]["value"] <= 2 * appraisal["advantage"]["se"]


def discounted_years(horizon: float, rate: float) -> float:
    """The present value of one unit a year. The first year is discounted too, as in Ades and Cliffe."""
    return horizon if rate == 0 else (1 - (1 + rate) ** -horizon) / rate
