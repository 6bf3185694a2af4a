"""Which strategy is best, how sure that is, and what the doubt costs."""

from typing import TypedDict

import numpy as np

from consilience.diagnostics import Estimate, mcse
from consilience.maths.arrays import Array


class Appraisal(TypedDict):
    best: str
    runner_up: str
    advantage: Estimate
    expected_net_benefit: dict[str, float]
    expected_net_benefit_mcse: dict[str, float]
    probability_best: dict[str, float]
    probability_best_mcse: dict[str, float]
    expected_loss: dict[str, float]
    expected_loss_mcse: dict[str, float]
    evpi: Estimate
    multiplier: float
    draws: int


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
    wins = shares_of_best(net_benefit).mean(axis=1)
    losses = (net_benefit.max(axis=0) - net_benefit).mean(axis=1)
    loss, loss_error = multiplier * losses.mean(axis=(1, 2)), multiplier * mcse(losses)
    (advantage_error,) = mcse((per_draw[best] - per_draw[second])[None]).tolist()

    def by_strategy(values: Array) -> dict[str, float]:
        return dict(zip(strategies, values.tolist(), strict=True))

    return {
        "best": strategies[best],
        "runner_up": strategies[second],
        "advantage": {"value": float(means[best] - means[second]), "se": advantage_error},
        "expected_net_benefit": by_strategy(means),
        "expected_net_benefit_mcse": by_strategy(mcse(per_draw)),
        "probability_best": by_strategy(wins.mean(axis=(1, 2))),
        "probability_best_mcse": by_strategy(mcse(wins)),
        "expected_loss": by_strategy(loss),
        "expected_loss_mcse": by_strategy(loss_error),
        "evpi": {"value": float(loss[best]), "se": float(loss_error[best])},
        "multiplier": multiplier,
        "draws": net_benefit[0].size,
    }


def shares_of_best(net_benefit: Array) -> Array:
    """1 for the best strategy in each draw, and else 0. Strategies that tie in a draw share it."""
    winners = net_benefit == net_benefit.max(axis=0)
    return winners / winners.sum(axis=0)


def too_close_to_call(appraisal: Appraisal) -> bool:
    """Whether Monte Carlo error alone could have put the best strategy ahead."""
    return appraisal["advantage"]["value"] <= 2 * appraisal["advantage"]["se"]


def discounted_years(horizon: float, rate: float) -> float:
    """The present value of one unit a year. The first year is discounted too, as in Ades and Cliffe."""
    return horizon if rate == 0 else (1 - (1 + rate) ** -horizon) / rate
