"""One outcome's model by itself, as a check varies it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import get_args

from consilience.errors import Source
from consilience.inputs.tables.bugs import BugsWriter, NameAllocator
from consilience.inputs.tables.parameters import ParameterTable
from consilience.inputs.tables.trials.models.network import write_network
from consilience.inputs.tables.trials.models.pooled import write_pooled
from consilience.inputs.tables.trials.models.script import Script
from consilience.inputs.tables.trials.written import ModelVariation, NodeRole, OutcomeModel


@dataclass(frozen=True)
class StandaloneModel:
    """BUGS and its data, with the `account` of which node is which."""

    model: Source
    data: Source
    account: OutcomeModel


def standalone(model: OutcomeModel, variation: ModelVariation, trials: Collection[str]) -> StandaloneModel:
    """The model of only these trials, with the treatments, priors, centres and weights of the whole.

    It has no other table's evidence, no absolute risks, and no effects in a new trial.
    """
    outcome, specification = model.outcome, model.specification
    assert specification is not None
    outcome = replace(
        outcome, settings=replace(outcome.settings, effects=variation.effects or outcome.settings.effects)
    )
    names = NameAllocator([*specification.parameters, *(specification.prefix + role for role in get_args(NodeRole))])
    bugs = BugsWriter(ParameterTable(dict(specification.parameters)), names)
    bugs.add_parameters()
    script, kept = Script(bugs, specification.prefix, outcome.cell), [t for t in outcome.trials if t.name in trials]
    if outcome.is_pooled:
        account = write_pooled(script, outcome, specification, kept)
    else:
        account = write_network(script, outcome, specification, kept, variation.unrelated)
    return StandaloneModel(bugs.model("model.bug", []), Source("data.txt", bugs.data_list([])), account)
