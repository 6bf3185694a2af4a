"""A wider and a narrower prior for the SD between trials, of the kinds that meta-analyses use."""

import numpy as np

from consilience.analysis.runner import Analysis, Part
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.inputs.tables.trials.written import OutcomeModel
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.distributions.law import Law
from consilience.language.maths.terms import ZERO, as_term

# In units of a large effect, such as 1 for a log ratio: the wider's least limit, and the narrower's greatest scale.
WIDE_LIMIT, NARROW_SCALE = 5, 0.5
# Studies' own proportions and rates differ more than their ratios do.
POOLED_UNITS = 2
# A half-normal prior with this share of another's median as its scale has half that median.
HALF_THE_MEDIAN = 0.74


def heterogeneity_priors(synthesis: Synthesis, slot: int) -> dict[str, Law]:
    """By their descriptions, the wider first. There are none unless the node is an outcome's heterogeneity.

    The narrower stays wide enough to agree with the trials: it is no reasonable prior if they contradict it.
    """
    variables = synthesis.graph.nodes.variables
    own = [
        model.specification.unit * (POOLED_UNITS if model.outcome.is_pooled else 1)
        for model in synthesis.trials
        if isinstance(model, OutcomeModel) and model.specification and "heterogeneity" in model.nodes
        if variables[model.nodes["heterogeneity"]].first == slot
    ]
    if not own or synthesis.graph.nodes.known[slot]:
        return {}
    unit, slots = own[0], np.array([slot])
    middle, upper = np.quantile(synthesis.priors.nodes(slots), (0.5, 0.975))
    least, most = np.quantile(synthesis.draws.nodes(slots), (0.025, 0.975))
    # An improper prior has no quantiles.
    limit = _rounded(np.fmax(WIDE_LIMIT * unit, 2 * np.fmax(upper, most)))
    scale = _rounded(max(np.fmin(NARROW_SCALE * unit, HALF_THE_MEDIAN * middle), least))
    return {
        f"uniform from 0 to {limit:g}": Law(DISTRIBUTIONS["dunif"], (ZERO, as_term(limit))),
        f"half-normal with a scale of {scale:g}": Law(
            DISTRIBUTIONS["dnorm"], (ZERO, as_term(scale**-2)), lower=ZERO, truncated=True
        ),
    }


def _spreads(analysis: Analysis) -> set[int]:
    variables, models = analysis.problem.graph.nodes.variables, analysis.problem.study.trials
    return {variables[name].first for model in models if (name := model.nodes.get("heterogeneity"))}


def _rounded(value: float) -> float:
    return float(f"{value:.1g}")


# The SDs between trials. Where this part runs, their priors are judged by the effects in a new trial, which are what a
# reader acts on. The other checks of priors then leave the SDs themselves out.
JUDGED_BY_PREDICTIONS = Part("heterogeneity judged by predictions", _spreads)
