"""How far the observations scatter about what they estimate, and which parameters set that."""

import numpy as np

from consilience.analysis.posterior.draws import Draws
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.graph.jacobian import at_centre, expected_value
from consilience.engine.graph.patterns.estimands import Estimands, Scale, scale_of_law, shifted_law
from consilience.engine.graph.simulation import Simulation
from consilience.language.maths.arrays import Array, Index
from consilience.language.maths.calculus import adjoints, substitute
from consilience.language.maths.terms import ONE, ZERO, as_term, input_term

REPLICATES, MAX_OBSERVATIONS = 400, 100


def effect_on_dispersion(synthesis: Synthesis, slot: int, values: tuple[float, float]) -> int:
    """1 if the second value scatters the data more than the first, as a larger SD does, and -1 if less.

    It is 0 if the value moves what they estimate, once every random effect is at its centre.
    """
    graph, point = synthesis.graph, synthesis.mean_slopes.point
    below = synthesis.observations[graph.descendants(graph.mask(np.array([slot])))[synthesis.observations]]
    below = below[:: len(below) // MAX_OBSERVATIONS + 1]
    given = np.flatnonzero(graph.free & ~np.isnan(point))
    both = np.where(given[:, None] == slot, values, point[given, None])
    centred = Simulation(graph, given, graph.parents_of(graph.mask(below))).run(both, at_centre)
    first, second = Estimands(graph, below, point).drawn(centred, 2).T
    if not (len(below) and np.allclose(first, second, atol=0, rtol=1e-9)):
        return 0

    def scatter(parameters: Array) -> Array:
        draws = Draws(graph, given, np.repeat(parameters[:, None], REPLICATES, axis=1), synthesis.seeds / "dispersion")
        replicates = np.vstack([draws.replicates(*each, draws.seeds.generator()) for each in draws.evidence(below)])
        return np.abs(replicates - np.median(replicates, axis=1, keepdims=True)).mean(axis=1)

    with np.errstate(all="ignore"):
        growth = np.log(scatter(both[:, 1]) / scatter(both[:, 0]))
    return int(np.sign(growth[np.isfinite(growth)].sum()))


def link_precisions(draws: Draws, observations: Index, scale: Scale | None = None) -> Array:
    """One over the standard error of each observation's estimate, on that scale or else its own; 0 if it has none."""
    found, rng = np.zeros(draws.graph.nodes.size), (draws.seeds / "information").generator()
    for part, read in draws.evidence(observations):
        block = part.rows.block
        shift = input_term(position := len(block.inputs) + 1)
        if law := shifted_law(block.law, scale or scale_of_law(block.law), shift):
            slope = adjoints([(as_term(law.distribution.mean(*law.arguments)), ONE)], [position]).get(position, ZERO)
            slopes, means = draws.terms(part, read, *substitute([slope], {shift: ZERO}), expected_value(part))
            with np.errstate(all="ignore"):
                variances = ((draws.replicates(part, read, rng) - means) ** 2).mean(axis=1)
                found[part.rows.slots] = np.abs(slopes.mean(axis=1)) / np.sqrt(variances)
    return np.nan_to_num(found[observations], posinf=0)
