"""The decision under current information: expected net benefit, the probability of being best, and the EVPI."""

import math
from collections.abc import Callable
from typing import NotRequired, TypedDict

import numpy as np

from consilience.engine.diagnostics import HEAVY_TAIL_INDEX, Estimate, mcse
from consilience.language.maths.arrays import Array

# The extreme draws from which a tail is extrapolated, and the probability below which that is only rounding.
TAIL_DRAWS, NEGLIGIBLE = 30, 1e-16
ROUNDING = 1e-12


class Acceptability(TypedDict):
    """Each strategy's probability of being best, and its expected opportunity loss after the multiplier."""

    probability_best: dict[str, float]
    probability_best_mcse: dict[str, float]
    expected_loss: dict[str, float]
    expected_loss_mcse: dict[str, float]


class DecisionSummary(Acceptability):
    """The decision under current information, and its EVPI.

    Monte Carlo error alone could put ahead any strategy that is `close`, and a very long tail any `long_tailed`.
    """

    close: NotRequired[list[str]]
    long_tailed: NotRequired[list[str]]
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


def summarise_decision(
    strategies: list[str], net_benefit: Array, multiplier: float, weights: Array | None = None
) -> DecisionSummary:
    """The best strategy, each strategy's expected net benefit and loss, and the expected value of perfect information.

    The EVPI is the mean loss from choosing the strategy that is best on average, when each draw could have had its own
    best: Ades and Cliffe (2002), equation 3. Its standard error is unreliable when few draws favour another strategy.

    `net_benefit` has shape (strategy, replicate, chain, draw), and `weights` are as for `per_draw`. Replicates share a
    posterior draw, so errors come from their averages, and allow for autocorrelation.
    """
    averages = per_draw(net_benefit, weights)
    means = averages.mean(axis=(1, 2))
    best, second = np.argsort(-means, kind="stable")[:2]
    found = acceptability(strategies, net_benefit, multiplier, mcse, weights)
    inb = averages - averages[best]
    gaps, errors = means[best] - means, mcse(inb)
    gaps[gaps <= ROUNDING * np.abs(means[[best, second]]).max()] = 0
    summary: DecisionSummary = {
        "best": strategies[best],
        "runner_up": strategies[second],
        "advantage": {"value": float(gaps[second]), "se": float(errors[second])},
        "expected_net_benefit": _by_strategy(strategies, means),
        "expected_net_benefit_mcse": _by_strategy(strategies, mcse(averages)),
        "probability_best": found["probability_best"],
        "probability_best_mcse": found["probability_best_mcse"],
        "expected_loss": found["expected_loss"],
        "expected_loss_mcse": found["expected_loss_mcse"],
        "evpi": expected_loss(strategies[best], found),
        "multiplier": multiplier,
        "draws": net_benefit[0].size,
    }
    others = [(k, name) for k, name in enumerate(strategies) if k != best]
    if close := [name for k, name in others if gaps[k] <= 2 * errors[k]]:
        summary["close"] = close
    if long_tailed := [name for k, name in others if has_infinite_variance(inb[k].ravel())]:
        summary["long_tailed"] = long_tailed
    return summary


def has_infinite_variance(inb: Array) -> bool:
    """Whether the upper tail of an incremental net benefit is too heavy for a variance, by Hill's estimator."""
    if (size := math.isqrt(len(inb))) < TAIL_DRAWS or inb.max() <= 0:
        return False
    ordered = np.sort(inb)
    excess = ordered[-2 * size :] - ordered[len(inb) // 2]
    # Ties mean a state that is seldom drawn, and not a long tail.
    if not 0 < excess[0] < excess[size - 1]:
        return False
    return bool(np.log(excess[size:] / excess[size - 1]).mean() > HEAVY_TAIL_INDEX * (1 + 2 / size**0.5))


def acceptability(
    strategies: list[str],
    net_benefit: Array,
    multiplier: float,
    errors: Callable[[Array], Array],
    weights: Array | None = None,
) -> Acceptability:
    """From arrays as for `summarise_decision`. `errors` gives the errors of means over (strategy, chain, draw)."""
    highest = net_benefit.max(axis=0)
    winners = net_benefit == highest
    # Strategies that tie in a draw share it.
    wins, losses = per_draw(winners / winners.sum(axis=0), weights), per_draw(highest - net_benefit, weights)
    win_errors, loss_errors = errors(wins), errors(losses)
    for k in np.flatnonzero(win_errors == 0):
        gaps = np.abs(net_benefit[k] - np.delete(net_benefit, k, axis=0).max(axis=0))
        win_errors[k], loss = tail_below_zero(gaps if weights is None else gaps[weights > 0.5])
        loss_errors[k] = loss_errors[k] or loss
    return {
        "probability_best": _by_strategy(strategies, wins.mean(axis=(1, 2)).clip(0, 1)),
        "probability_best_mcse": _by_strategy(strategies, win_errors),
        "expected_loss": _by_strategy(strategies, multiplier * losses.mean(axis=(1, 2)).clip(0)),
        "expected_loss_mcse": _by_strategy(strategies, multiplier * loss_errors),
    }


def tail_below_zero(gaps: Array) -> tuple[float, float]:
    """The probability of a value below zero and the mean shortfall, extrapolated from draws that are all above it.

    They serve as the errors of estimates of 0. The tail is taken to be exponential, which is longer than most.
    """
    size = min(TAIL_DRAWS, gaps.size - 1)
    lowest = np.partition(gaps.ravel(), size)[: size + 1]
    if not (scale := float((lowest[-1] - lowest).sum()) / max(size, 1)) > 0:
        return 0.0, 0.0
    chance = min(size * math.exp(-lowest[-1] / scale), 1) / gaps.size
    return (chance, chance * scale) if chance > NEGLIGIBLE else (0.0, 0.0)


def expected_loss(strategy: str, found: Acceptability) -> Estimate:
    """A strategy's expected opportunity loss. That of the best strategy is the EVPI."""
    return {"value": found["expected_loss"][strategy], "se": found["expected_loss_mcse"][strategy]}


def _by_strategy(strategies: list[str], values: Array) -> dict[str, float]:
    return dict(zip(strategies, values.tolist(), strict=True))


def too_close_to_call(summary: DecisionSummary) -> bool:
    """Whether Monte Carlo error alone could have put the best strategy ahead."""
    advantage = summary["advantage"]
    return advantage["value"] <= 2 * advantage["se"] or "close" in summary or "long_tailed" in summary
