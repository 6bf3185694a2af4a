"""A scenario as a way of making data: its changes to the model, and the parameters that its data fix."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from consilience.analysis.problem import Problem, pose
from consilience.analysis.variants import changed_study
from consilience.errors import InputError, listing, suggestion
from consilience.inputs.data.usage import usage_of
from consilience.inputs.study.study import Scenario, Study
from consilience.language.data import Data, Datum


@dataclass(frozen=True)
class Setting:
    """The `study` makes the data. The `constants` go with them, so that the unchanged model can be fitted."""

    study: Study
    parameters: Data
    constants: Data
    problem: Problem | None = None


def scenario_named(study: Study, name: str) -> Scenario:
    known = {each.name: each for each in study.scenarios}
    if name not in known:
        there = f"The scenarios are {listing([f'“{each}”' for each in known], 12)}." if known else "The study has none."
        raise InputError(f"there is no scenario called “{name}”.", fix=suggestion(name, known, there))
    return known[name]


def setting_of(study: Study, scenario: Scenario, parameters: Data, placeholders: Callable[[], Data]) -> Setting:
    """A scenario names observations, so if the study lacks possible ones, `placeholders` makes some."""
    try:
        main = pose(study)
    except InputError:
        main = None
    if main is None or (scenario.biases and not len(main.graph.observations)):
        main = pose(replace(study, data=placeholders()))
    changed, old = changed_study(main, scenario), main.study.data
    problem = pose(changed, terms=[bias.term for bias in scenario.biases]) if scenario.biases else None
    usage, data, fixed = usage_of(changed.model), dict(changed.data), dict(parameters)
    constants = dict(old)
    for name in dict.fromkeys(reference.name for reference, _ in scenario.data):
        new, variable = data[name], main.graph.nodes.variables.get(name)
        is_observed = variable and np.isin(variable.slots, main.graph.observations).any()
        if name in usage.stochastic and not is_observed and not (name in old and name in usage.responses):
            fixed[name] = _over(new, parameters.get(name))
            del data[name]
            data |= {name: old[name]} if name in old else {}
        else:
            constants[name] = new
    return Setting(replace(changed, data=data), fixed, constants, problem)


def _over(new: Datum, old: Datum | None) -> Datum:
    """The scenario's values take the place of those in the file of parameters."""
    if old is None or old.values.size != new.values.size:
        return new
    return replace(new, values=np.where(np.isnan(new.values), old.values.reshape(new.values.shape), new.values))
