"""A wider and a narrower prior for the SD between trials, of the kinds that meta-analyses use."""

import numpy as np

from consilience.analysis.runner import Analysis, Part
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.inputs.tables.trials.written import AccuracyModel, NodeRole, OutcomeModel
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.distributions.law import Law
from consilience.language.maths.terms import ZERO, as_term

# In units of a large effect, such as 1 for a log ratio: the wider's least limit, and the narrower's greatest scale.
WIDE_LIMIT, NARROW_SCALE = 5, 0.5
# Studies' own proportions, rates and accuracy differ more than their ratios do.
POOLED_UNITS = 2.0
# A half-normal prior with this share of another's median as its scale has half that median.
HALF_THE_MEDIAN = 0.74
SPREADS: tuple[NodeRole, ...] = ("heterogeneity", "sensitivity.sd", "specificity.sd")


def model_with(synthesis: Synthesis, slot: int, *roles: NodeRole) -> OutcomeModel | AccuracyModel | None:
    """The model of trials in which the node has one of these roles."""
    variables = synthesis.graph.nodes.variables
    for model in synthesis.trials:
        if any(variables[model.nodes[role]].first == slot for role in roles if role in model.nodes):
            return model
    return None


def heterogeneity_priors(synthesis: Synthesis, slot: int) -> dict[str, Law]:
    """By their descriptions, the wider first. There are none unless the node is an SD between trials.

    The narrower stays wide enough to agree with the trials: it is no reasonable prior if they contradict it.
    """
    model = model_with(synthesis, slot, *SPREADS)
    if not model or synthesis.graph.nodes.known[slot]:
        return {}
    unit, slots = POOLED_UNITS, np.array([slot])
    if isinstance(model, OutcomeModel) and model.specification and not model.outcome.is_pooled:
        unit = model.specification.unit
    middle, upper = np.quantile(synthesis.priors.nodes(slots), (0.5, 0.975))
    least, most = np.quantile(synthesis.draws.nodes(slots), (0.1, 0.975))
    # An improper prior has no quantiles.
    limit = _rounded(np.fmax(WIDE_LIMIT * unit, 2 * np.fmax(upper, most)))
    scale = max(_rounded(np.fmin(NARROW_SCALE * unit, HALF_THE_MEDIAN * middle)), _rounded(least, 2))
    return {
        f"uniform from 0 to {limit:g}": Law(DISTRIBUTIONS["dunif"], (ZERO, as_term(limit))),
        f"half-normal with a scale of {scale:g}": Law(
            DISTRIBUTIONS["dnorm"], (ZERO, as_term(scale**-2)), lower=ZERO, truncated=True
        ),
    }


def _spreads(analysis: Analysis) -> set[int]:
    variables, models = analysis.problem.graph.nodes.variables, analysis.problem.study.trials
    return {variables[name].first for model in models if (name := model.nodes.get("heterogeneity"))}


def _rounded(value: float, digits: int = 1) -> float:
    return float(f"{value:.{digits}g}")


# The SDs between trials. Where this part runs, their priors are judged by the effects in a new trial, which are what a
# reader acts on. The other checks of priors then leave the SDs themselves out.
JUDGED_BY_PREDICTIONS = Part("heterogeneity judged by predictions", _spreads)
