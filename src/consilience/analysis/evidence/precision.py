"""How precisely each observation measures what it estimates."""

import numpy as np

from consilience.analysis.posterior.draws import Draws
from consilience.engine.graph.estimands import shifted_law
from consilience.engine.graph.scales import Scale, scale_of_law
from consilience.engine.graph.slopes import expected_value
from consilience.language.maths.arrays import Array, Index
from consilience.language.maths.calculus import adjoints, substitute
from consilience.language.maths.terms import ONE, ZERO, as_term, input_term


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
