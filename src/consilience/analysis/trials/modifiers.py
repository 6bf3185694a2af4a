"""What modifies the effects of a meta-analysis: covariates, subgroups, classes and biases."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy import special

from consilience.analysis.trials.posterior import TrialPosterior
from consilience.analysis.trials.results import Band, ClassEffect, MetaAnalysis, Slope, SubgroupEffects
from consilience.inputs.tables.trials.dataset import Trial
from consilience.inputs.tables.trials.written import OutcomeModel
from consilience.language.maths.arrays import Array

POINTS_ON_A_LINE = 21


def add_modifiers(found: MetaAnalysis, model: OutcomeModel, posterior: TrialPosterior, trials: Sequence[Trial]) -> None:
    settings = model.outcome.settings
    if "slope" in model.nodes:
        found["covariates"] = _slopes(found, model, posterior)
    if "subgroup" in model.nodes:
        found["subgroup"], found["subgroups"] = settings.subgroup, _subgroups(model, posterior, trials)
    if "class" in model.nodes:
        found["classes"] = {
            name: cast(ClassEffect, {**row, "treatments": [t for t, own in settings.classes.items() if own == name]})
            for name, row in zip(model.classes, posterior.summaries(posterior.draws("class")), strict=True)
        }
    if "class.sd" in model.nodes:
        found["within_classes"] = posterior.summary(posterior.draws("class.sd"))
    if "bias" in model.nodes:
        found["biases"] = dict(zip(model.ratings, posterior.summaries(posterior.draws("bias")), strict=True))
    if settings.weights:
        found["weights"] = dict(settings.weights)


def _linked(model: OutcomeModel, pooled: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(pooled) if model.outcome.settings.measure == "rate" else special.logit(pooled)


def _slopes(result: MetaAnalysis, model: OutcomeModel, posterior: TrialPosterior) -> dict[str, Slope]:
    if model.outcome.is_pooled:
        at_centre = {"pooled": _linked(model, posterior.draws("pooled"))}
    else:
        effects = dict(zip(model.outcome.treatments, posterior.draws("effect"), strict=True))
        at_centre = {name: own - effects[model.control] for name, own in effects.items() if name != model.control}
    slopes, found = posterior.draws("slope"), {}
    slopes = slopes.reshape(-1, *slopes.shape[-2:])
    for (name, centre), slope, row in zip(model.centres.items(), slopes, posterior.summaries(slopes), strict=True):
        given = (each["covariates"].get(name, math.nan) for each in result["studies"].values())
        seen = list(filter(math.isfinite, given))
        x = np.linspace(min(seen, default=centre), max(seen, default=centre), POINTS_ON_A_LINE)
        change = np.outer(x - centre, slope.ravel())
        lines = {treatment: _band(x, own.ravel() + change) for treatment, own in at_centre.items()}
        found[name] = cast(Slope, {**row, "centre": centre, "lines": lines})
    return found


def _band(x: Array, values: Array) -> Band:
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=1).tolist()
    return Band(x=x.tolist(), lower=lower, median=median, upper=upper)


def _subgroups(model: OutcomeModel, posterior: TrialPosterior, trials: Sequence[Trial]) -> dict[str, SubgroupEffects]:
    draws, pooled, found = posterior.draws("subgroup"), model.outcome.is_pooled, {}
    names = ("pooled",) if pooled else model.outcome.treatments[1:]
    additive = _linked(model, draws)[:, None] if pooled else draws[:, 1:]
    for number, subgroup in enumerate(model.subgroups):
        differences = posterior.summaries(additive[number] - additive[0]) if number else []
        found[subgroup] = SubgroupEffects(
            trials=sum(trial.subgroup == subgroup for trial in trials),
            effects={} if pooled else dict(zip(names, posterior.summaries(additive[number]), strict=True)),
            differences=dict(zip(names, differences, strict=False)),
        )
        if pooled:
            found[subgroup]["pooled"] = posterior.summary(draws[number])
    return found
