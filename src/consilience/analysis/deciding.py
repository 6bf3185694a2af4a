"""Draw net benefits until the EVPI is precise. It often rests on a few per cent of the draws."""

import math

import numpy as np

from consilience.decision.appraisal import Appraisal, appraise
from consilience.graph.simulation import Simulation, at_random
from consilience.maths.arrays import Array
from consilience.sampling.chains import CHAINS
from consilience.sampling.fit import Fit, longest_run

# Relative standard errors: the promise, what is aimed at to keep it, and what is taken if it is nearly free.
PROMISED, AIMED, IF_FREE = 0.03, 0.026, 0.01
# An EVPI below this share of the spread of net benefit is too small to be worth pinning down.
NEGLIGIBLE = 1e-4
MAX_REPLICATES = 32
MAX_VALUES = 4_000_000
MAX_FORWARD_ROWS = 1e9


def decide(
    fit: Fit, strategies: dict[str, int], multiplier: float, free_work: float
) -> tuple[Appraisal | None, list[str]]:
    """Nodes with no data below them are cheap, so they are drawn several times for each posterior draw.

    If that is not enough, the chains are made longer.
    """
    chains, slots = fit.chains, np.array(list(strategies.values()))
    simulation = Simulation(chains.density.graph, chains.density.parameters, slots)
    free_until = chains.work + free_work

    def draw(replicate: int) -> Array:
        chains.workers.check()
        chooser = at_random((chains.seeds / "decision" / chains.length / replicate).generator())
        return simulation.collect(chains.flat, chooser, slots).reshape(len(slots), CHAINS, chains.length)

    while True:
        room = min(MAX_VALUES / len(slots), MAX_FORWARD_ROWS / (simulation.work + 1)) / (CHAINS * chains.length)
        replicates = int(np.clip(room, 1, MAX_REPLICATES)) if simulation.is_random else 1
        net_benefit = np.stack([draw(replicate) for replicate in range(replicates)], axis=1)
        if not (finite := np.isfinite(net_benefit).all(axis=(1, 2, 3))).all():
            name = list(strategies)[finite.argmin()]
            return None, [f"No decision is given: the net benefit of {name} is undefined or infinite in some draws."]
        appraisal = appraise(list(strategies), net_benefit, multiplier)
        value, error = appraisal["evpi"]["value"], appraisal["evpi"]["se"]
        spread = multiplier * (net_benefit - net_benefit[0]).std(axis=(1, 2, 3)).max()
        if value + 2 * error <= NEGLIGIBLE * spread or error <= IF_FREE * value:
            return appraisal, []
        needed, wished = (chains.length * (error / value / aim) ** 2 for aim in (AIMED, IF_FREE))
        free = chains.length + (free_until - chains.work) / chains.draw_cost
        length = math.ceil(min(max(needed, min(wished, free)), longest_run(chains, fit.goal)))
        urgent = error > PROMISED * value
        if not fit.converged or length < (1.05 if urgent else 2) * chains.length:
            break
        chains.extend(length - chains.length)
    if error <= PROMISED * value:
        return appraisal, []
    return appraisal, [
        f"The EVPI has a Monte Carlo error of {error / value:.0%}, more than the usual {PROMISED:.0%}: "
        "sampling stopped before enough draws favoured another strategy."
    ]
