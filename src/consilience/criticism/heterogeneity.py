"""How far random effects differ, beside the sampling error of the evidence on each. They absorb conflict."""

from typing import TypedDict

import numpy as np

from consilience.criticism import weighted
from consilience.criticism.draws import Draws
from consilience.criticism.information import link_precisions
from consilience.criticism.sides import ENDS
from consilience.criticism.synthesis import Synthesis
from consilience.graph.blocks import Rows, Stochastic, Values
from consilience.graph.estimands import Estimands
from consilience.graph.separators import groups
from consilience.graph.simulation import Simulation
from consilience.graph.slopes import at_centre
from consilience.maths.arrays import Array, Index, Mask, joined
from consilience.maths.calculus import Reader, evaluate
from consilience.maths.terms import as_term

MOST_DRAWS, MOST_VALUES = 2000, 4_000_000
# The probability below one SD above the mean, for a normal distribution.
ONE_SD = 0.8413447

Posterior = TypedDict("Posterior", {"q2.5": float, "median": float, "q97.5": float, "median_mcse": float})


class Heterogeneity(TypedDict):
    """`sd` is between the groups' effects. `i2` is Higgins and Thompson's (2002) I², from 0 to 1."""

    groups: int
    sd: Posterior
    i2: Posterior


def heterogeneity(synthesis: Synthesis) -> dict[str, Heterogeneity]:
    """By the variable that holds the effects. Of a group's several effects, such as a trial's arms', the first."""
    graph, by_variable = synthesis.graph, dict[str, list[tuple[int, Index]]]()
    for effects, observations in groups(graph, synthesis.weights):
        for name, slot in {graph.nodes.label(slot).partition("[")[0]: slot for slot in effects[::-1].tolist()}.items():
            by_variable.setdefault(name, []).append((slot, observations))
    found = {name: _of_groups(synthesis, own) for name, own in by_variable.items() if len(own) > 1}
    return {name: row for name, row in found.items() if np.isfinite(row["i2"]["median"])}


def _of_groups(synthesis: Synthesis, each: list[tuple[int, Index]]) -> Heterogeneity:
    """Each effect is put one SD above its centre and one below, to see how far its observations move."""
    graph, count = synthesis.graph, len(each)
    observations = np.unique(joined([own for _, own in each]))
    draws = Draws.of(synthesis.fit.chains, int(np.clip(MOST_VALUES // len(observations), 100, MOST_DRAWS)))
    effects = np.array([slot for slot, _ in each])
    estimands = Estimands(graph, observations, synthesis.mean_slopes.point)
    lower, upper = (_placed(draws, graph.mask(effects), observations, level) for level in (1 - ONE_SD, ONE_SD))
    with np.errstate(all="ignore"):
        moves = (estimands.linked(upper, draws.count) - estimands.linked(lower, draws.count)) / 2
        information = link_precisions(draws, observations)[:, None] ** 2
        places = [np.searchsorted(observations, own) for _, own in each]
        weights = np.array([_signal(moves[rows], information[rows]) for rows in places])
        total = weights.sum(axis=0)
        typical = (count - 1) * total / (total**2 - (weights**2).sum(axis=0))
        # A standard normal node has the SD that multiplies it.
        standardised = graph.top_level[effects].all()
        spreads = (
            [np.abs(moves[rows]).max(axis=0) for rows in places]
            if standardised
            else (upper(effects) - lower(effects)) / 2
        )
        return {"groups": count, "sd": _posterior(np.median(spreads, axis=0)), "i2": _posterior(1 / (1 + typical))}


def _placed(draws: Draws, effects: Mask, observations: Index, level: float) -> Values:
    """The draws with these effects at one quantile of their distribution, and any below them at their centres."""
    graph = draws.graph

    def choose(rows: Rows[Stochastic], read: Reader, count: int) -> Array:
        law, centres = rows.block.law, at_centre(rows, read, count)
        if not (chosen := effects[rows.slots]).any():
            return centres
        quantile = getattr(law.distribution, "quantile", None)
        placed = evaluate([quantile(as_term(level), *law.arguments)], read)[0] if quantile else np.nan
        return np.where(chosen[:, None], placed, centres)

    kept = ~graph.descendants(effects)[draws.given]
    wanted = joined([np.flatnonzero(effects), graph.parents_of(graph.mask(observations))])
    return Simulation(graph, draws.given[kept], wanted).run(draws.values[kept], choose)


def _signal(moves: Array, information: Array) -> Array:
    """By draw, the effects' variance over that of this group's estimate. A control arm measures the baseline."""
    if not moves.any(axis=1).all():
        moves = moves - (information * moves).sum(axis=0) / information.sum()
    return np.nan_to_num((information * moves**2).sum(axis=0))


def _posterior(values: Array) -> Posterior:
    lower, median, upper = np.quantile(values, ENDS).tolist()
    error = weighted.jackknife_error(lambda kept: float(np.median(values[kept])), len(values))
    return {"q2.5": lower, "median": median, "q97.5": upper, "median_mcse": float(error)}
