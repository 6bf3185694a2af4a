"""The results document. In memory a missing number is NaN; in JSON it is null."""

import json
import math
from dataclasses import dataclass, field
from typing import Any, Literal, NotRequired, Required, TypeAlias, TypedDict

import numpy as np

from consilience.analysis.choice.support import DecisionSupport
from consilience.analysis.conflict.checks import Conflict
from consilience.analysis.decision.estimates import Decision, Precision
from consilience.analysis.goodness_of_fit.assessment import Item, OverallFit, SourceFit
from consilience.analysis.heterogeneity import Heterogeneity
from consilience.analysis.identifiability import Identifiability
from consilience.analysis.information.valuation import Research
from consilience.analysis.leave_out.influence import Influence
from consilience.analysis.leave_out.rounds import Validation
from consilience.analysis.sensitivity.other_priors import OtherPriors
from consilience.analysis.sensitivity.power_scaling import Sensitivity
from consilience.analysis.sources import SourceCheck
from consilience.analysis.tipping import Tipping
from consilience.analysis.trials.results import Accuracy, MetaAnalysis
from consilience.engine.diagnostics import Estimate
from consilience.engine.sampling.explanations import ModeSummary
from consilience.engine.sampling.fit import NodeSummary, SamplingRecord
from consilience.language.maths.arrays import Array
from consilience.messages import MessageRecord, in_own_words, worded

FORMAT = 2


class Outcome(TypedDict, total=False):
    """One fit: the main analysis or a scenario. The means and SDs of the `stratified` nodes include rare events.

    `warnings` are the `messages` in words, which `with_warnings` adds once the document is complete.
    """

    converged: Required[bool]
    warnings: list[str]
    messages: Required[list[MessageRecord]]
    summary: Required[dict[str, NodeSummary]]
    stratified: list[str]
    sampling: SamplingRecord
    modes: list[ModeSummary]
    fit: OverallFit
    fit_by_source: dict[str, SourceFit]
    items: dict[str, Item]
    decision: Decision
    precision: dict[str, Precision]
    research: Research
    conflict: dict[str, Conflict]
    heterogeneity: dict[str, Heterogeneity]
    trials: dict[str, MetaAnalysis]
    accuracy: dict[str, Accuracy]
    from_priors: bool
    dropped: list[str]
    changes: list[str]


class BiasCheck(Tipping):
    """A source's tipping points. If the study gives its bias a `prior`, the rest is from the `scenario` with that."""

    prior: str
    scenario: str
    posterior: dict[str, float]
    p: float
    p_mcse: float


class About(TypedDict):
    """What the study says about showing its results.

    A study of tables has a `glossary` of generated names, and names the `sections` of the output that are its own.
    `levels` has the names of the positions of each index of some variables, with none for an index that is numbered.
    """

    title: str
    credit: str
    quantities: list[str]
    labels: dict[str, str]
    glossary: dict[str, str]
    currency: str
    sources: dict[str, list[str]]
    sections: NotRequired[list[str]]
    levels: NotRequired[dict[str, list[list[str]]]]


class Imported(TypedDict):
    """Draws made elsewhere: so many in each chain, and the least `ess` of a net benefit or a quantity."""

    files: list[str]
    chains: int
    draws: int
    ess: float


Role: TypeAlias = Literal["basic", "random", "functional", "evidence", "decision"]


class StructureNode(TypedDict):
    """Some of the model's nodes, drawn as one. `parents` and `plates`, outermost first, are positions in the lists.

    `members` are the whole variables or single nodes that it stands for, and `sources` those that the study names.
    `meaning` is the study's label for it, if any.
    """

    role: Role
    label: str
    detail: str
    meaning: str
    definition: list[str]
    quantity: bool
    members: list[str]
    sources: list[str]
    source_count: int
    parents: list[int]
    plates: list[int]


class Structure(TypedDict):
    """The model at a size that can be drawn. `plates` are their labels, and `notes` say what was folded away."""

    nodes: list[StructureNode]
    plates: list[str]
    notes: list[str]


class Document(Outcome, total=False):
    format: Required[int]
    seed: Required[int]
    versions: Required[dict[str, str]]
    study: Required[About]
    date: str
    simulated: bool
    outdated: bool
    imported: Imported
    structure: Structure
    sources: dict[str, SourceCheck]
    influence: dict[str, dict[str, Influence]]
    cross_validation: dict[str, Validation]
    identifiability: Identifiability
    sensitivity: dict[str, Sensitivity]
    other_priors: OtherPriors
    decision_support: DecisionSupport
    bias: dict[str, BiasCheck]
    correlations: dict[str, dict[str, Estimate]]
    scenarios: dict[str, Outcome]


@dataclass(frozen=True)
class Record:
    """Everything that is saved. Arrays are (chain, draw), by node or by strategy; constants have no draws.

    `plane` has some draws of each strategy's cost and effect, as (2, draw). `profiles` is (row, quantity, level), for
    the prior, the main fit and then each scenario.
    """

    document: Document
    draws: dict[str, Array]
    net_benefit: dict[str, Array]
    inputs: dict[str, bytes]
    plane: dict[str, Array] = field(default_factory=dict)
    profiles: Array = field(default_factory=lambda: np.empty(0))


def with_warnings(document: Document) -> Document:
    for outcome in (document, *document.get("scenarios", {}).values()):
        outcome["messages"] = in_own_words(outcome["messages"], document["study"]["glossary"])
        outcome["warnings"] = worded(outcome["messages"])
    return document


def plain(value: Any) -> Any:
    """A copy that JSON can hold."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=1, allow_nan=False)


def from_json(text: bytes) -> Any:
    return json.loads(text, object_hook=lambda row: {k: math.nan if v is None else v for k, v in row.items()})
