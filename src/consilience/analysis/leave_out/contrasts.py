"""The effects of a meta-analysis without some evidence, in a form that gives the error of any contrast of them."""

from typing import TypedDict

import numpy as np

from consilience.analysis.posterior import weighted
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.inputs.tables.trials.written import OutcomeModel
from consilience.language.maths.arrays import Array, Index

BATCHES = 20
# Reweighted draws give an interval only if so many of them lie beyond each of its ends.
MIN_IN_A_TAIL = 10


class EffectsWithout(TypedDict):
    """By treatment. The `batches` give the error of the mean, or of its shift if that was found by reweighting."""

    mean: list[float]
    sd: list[float]
    lower: list[float]
    median: list[float]
    upper: list[float]
    batches: list[list[float]]


def effect_slots(synthesis: Synthesis) -> dict[str, Index]:
    """By outcome, the effects against the reference, or the pooled value."""
    variables = synthesis.graph.nodes.variables
    return {
        model.outcome.name: variables[model.nodes["pooled" if model.outcome.is_pooled else "effect"]].slots
        for model in synthesis.trials
        if isinstance(model, OutcomeModel)
    }


def effects_without(values: Array, weights: Array, full: tuple[Array, Array] | None = None) -> EffectsWithout:
    """From weighted draws, as (treatment, draw).

    If they are the full fit's reweighted, `full` has its means and the same draws as they were. The shift is then taken
    within those draws, so that most of its error cancels.
    """
    mean, count = values @ weights, values.shape[1]
    terms, offset = weights * (values - mean[:, None]), np.zeros(len(values))
    if full:
        offset = full[0] - full[1].mean(axis=1)
        terms -= (full[1] - full[1].mean(axis=1, keepdims=True)) / count
    # The offset is the mean's. It could take a quantile beyond the range of a proportion.
    lower, median, upper = weighted.quantiles(values, weights, (0.025, 0.5, 0.975))
    return {
        "mean": (mean + offset).tolist(),
        "sd": weighted.sd(values, weights).tolist(),
        "lower": lower.tolist(),
        "median": median.tolist(),
        "upper": upper.tolist(),
        "batches": (BATCHES * np.add.reduceat(terms, np.arange(BATCHES) * count // BATCHES, axis=1)).tolist(),
    }


def reaches_the_tails(values: Array, weights: Array) -> bool:
    """Whether weighted draws, as (treatment, draw), can give 95% intervals. A k that is good for a mean may not be."""
    lower, upper = weighted.quantiles(values, weights, (0.025, 0.975))
    beyond = (values <= lower[:, None]).sum(axis=1), (values >= upper[:, None]).sum(axis=1)
    return bool(np.min(beyond) >= MIN_IN_A_TAIL)
