"""What modifies the effects of a meta-analysis: covariates, subgroups, classes and biases."""

import math
from typing import cast

import numpy as np

from consilience.analysis.trials.posterior import TrialPosterior, linked
from consilience.analysis.trials.results import Band, ClassEffect, MetaAnalysis, Slope, SubgroupEffects
from consilience.analysis.trials.uninformed import Uninformed
from consilience.inputs.tables.trials.written import OutcomeModel
from consilience.language.maths.arrays import Array

POINTS_ON_A_LINE = 21


def add_modifiers(found: MetaAnalysis, model: OutcomeModel, posterior: TrialPosterior, uninformed: Uninformed) -> None:
    settings = model.outcome.settings
    if "slope" in model.nodes:
        found["covariates"] = _slopes(found, model, posterior, uninformed)
    if "subgroup" in model.nodes:
        found["subgroup"], found["subgroups"] = settings.subgroup, _subgroups(model, posterior, uninformed)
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


def _slopes(
    result: MetaAnalysis, model: OutcomeModel, posterior: TrialPosterior, uninformed: Uninformed
) -> dict[str, Slope]:
    if model.outcome.is_pooled:
        at_centre = {"pooled": linked(model.outcome.settings.measure, posterior.draws("pooled"))}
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
        if uninformed.has_slope(name, slope):
            found[name]["rests_on_prior"] = True
    return found


def _band(x: Array, values: Array) -> Band:
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=1).tolist()
    return Band(x=x.tolist(), lower=lower, median=median, upper=upper)


def _subgroups(model: OutcomeModel, posterior: TrialPosterior, uninformed: Uninformed) -> dict[str, SubgroupEffects]:
    draws, pooled, found = posterior.draws("subgroup"), model.outcome.is_pooled, {}
    names = ("pooled",) if pooled else model.outcome.treatments[1:]
    additive = linked(model.outcome.settings.measure, draws)[:, None] if pooled else draws[:, 1:]
    for number, subgroup in enumerate(model.subgroups):
        differences = posterior.summaries(additive[number] - additive[0]) if number else []
        found[subgroup] = SubgroupEffects(
            trials=sum(trial.subgroup == subgroup for trial in uninformed.bounds.trials),
            effects={} if pooled else dict(zip(names, posterior.summaries(additive[number]), strict=True)),
            differences=dict(zip(names, differences, strict=False)),
        )
        if lacking := uninformed.estimates(subgroup):
            found[subgroup]["uninformed"] = lacking
        if pooled:
            found[subgroup]["pooled"] = posterior.summary(draws[number])
    return found
