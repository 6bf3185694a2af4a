"""Draw net benefits until the EVPI is precise. It often rests on a few per cent of the draws."""

import math

import numpy as np

from consilience.decision.appraisal import Appraisal, appraise
from consilience.graph.simulation import Simulation, at_random
from consilience.maths.arrays import Array, slots_of
from consilience.sampling.chains import CHAINS
from consilience.sampling.fit import Fit, longest_run

# Relative standard errors: the promise, what is aimed at to keep it, and what is taken if it is nearly free.
PROMISED, AIMED, IF_FREE = 0.03, 0.026, 0.01
# Estimated nanoseconds to spend on a switch so rare that the promise is out of reach.
RARE_WORK = 5e9
# With no switch among the draws, one may still be near if some draw comes within this many SDs of it.
NEAR = 2
FEW_SWITCHES = 100
FIRST_REPLICATES, MAX_REPLICATES = 4, 32
MAX_VALUES = 4_000_000
MAX_FORWARD_ROWS = 1e9


def decide(
    fit: Fit, strategies: dict[str, int], multiplier: float, free_work: float
) -> tuple[Appraisal | None, list[str]]:
    """Nodes with no data below them are cheap, so they are drawn several times for each posterior draw.

    If that is not enough, the chains are made longer.
    """
    chains, slots = fit.chains, slots_of(strategies)
    simulation = Simulation(chains.density.graph, chains.density.parameters, slots)
    spent = chains.work

    def affordable(work: float) -> float:
        return chains.length + (spent + work - chains.work) / chains.draw_cost

    def draw(replicates: range, start: int) -> Array:
        """(strategy, replicate, chain, draw), for the posterior draws from `start` on."""
        given = chains.draws[:, :, start:].reshape(len(chains.draws), CHAINS * (chains.length - start))

        def one(replicate: int) -> Array:
            chooser = at_random((chains.seeds / "decision" / start / replicate).generator())
            return simulation.collect(given, chooser, slots).reshape(len(slots), CHAINS, -1)

        return np.stack(chains.workers.map(one, replicates), axis=1)

    def most_replicates() -> int:
        room = min(MAX_VALUES / len(slots), MAX_FORWARD_ROWS / (simulation.work + 1)) / (CHAINS * chains.length)
        return int(np.clip(room, 1, MAX_REPLICATES)) if simulation.is_random else 1

    net_benefit = draw(range(min(FIRST_REPLICATES, most_replicates())), 0)
    while True:
        if not (finite := np.isfinite(net_benefit).all(axis=(1, 2, 3))).all():
            name = list(strategies)[finite.argmin()]
            return None, [f"No decision is given: the net benefit of {name} is undefined or infinite in some draws."]
        appraisal = appraise(list(strategies), net_benefit, multiplier)
        value, error = appraisal["evpi"]["value"], appraisal["evpi"]["se"]
        lead = net_benefit[list(strategies).index(appraisal["best"])] - net_benefit
        if value == 0 and not (lead.min(axis=(1, 2, 3)) < NEAR * lead.std(axis=(1, 2, 3))).any():
            return appraisal, []
        relative = error / value if value else math.inf
        if relative > (IF_FREE if free_work else AIMED) and (more := range(net_benefit.shape[1], most_replicates())):
            net_benefit = np.concatenate([net_benefit, draw(more, 0)], axis=1)
            continue
        needed, wished = (chains.length * (relative / aim) ** 2 for aim in (AIMED, IF_FREE))
        limit = longest_run(chains, fit.goal)
        if needed > 4 * limit:
            needed = affordable(RARE_WORK)
        length = math.ceil(min(max(needed, min(wished, affordable(free_work))), limit))
        if not fit.converged or length < (1.05 if relative > PROMISED else 2) * chains.length:
            break
        chains.extend(length - chains.length)
        kept = net_benefit[:, : most_replicates()]
        net_benefit = np.concatenate([kept, draw(range(kept.shape[1]), kept.shape[3])], axis=3)
    switches = int((lead < 0).any(axis=0).any(axis=0).sum())
    if relative <= PROMISED:
        return appraisal, []
    if switches < FEW_SWITCHES:
        return appraisal, [
            f"The EVPI and its error are unreliable: only {switches} of {CHAINS * chains.length:,} posterior draws "
            "favour another strategy. It is small beside the gain from the best strategy, but may not be zero."
        ]
    return appraisal, [
        f"The EVPI has a Monte Carlo error of {relative:.0%}, more than the usual {PROMISED:.0%}: "
        "sampling stopped before enough draws favoured another strategy."
    ]
