"""A study bound to its model: every name in it resolved to slots."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from consilience.analysis.evidence.splits import SplitRequest
from consilience.analysis.problem.naming import (
    by_label,
    evidence_named,
    refuse_misfit_levels,
    select,
    sources_of,
    stated_roles,
)
from consilience.analysis.problem.proposals import BoundProposal, bind_proposal
from consilience.engine.graph.build import build_graph, with_data_block
from consilience.engine.graph.graph import Graph, with_roles
from consilience.engine.graph.nodes import Sources
from consilience.engine.graph.patterns.tricks import refuse_ambiguous
from consilience.errors import InputError, Span, listing, suggestion
from consilience.inputs.study.study import ROLES, Split, Study
from consilience.language.bugs.parser import parse_expressions
from consilience.language.data import Data
from consilience.language.maths.arrays import Index, Mask, joined
from consilience.language.syntax import Assignment, Expression, Reference, Statement, compact
from consilience.messages import Message, warning

DEFAULT_SEED = 1
MAX_MONITORED = 30_000


@dataclass(frozen=True)
class Problem:
    """A study with its model's graph. Dicts map names to slots; the quantities are among the `monitored`.

    `biases` has the evidence that each bias term shifts.
    `data` include what a data block made. `groups` are the inputs whose value the study asks for.
    """

    study: Study
    data: Data
    graph: Graph
    monitor: Sequence[Span]
    monitored: dict[str, int]
    quantities: dict[str, int]
    strategies: dict[str, int]
    costs: dict[str, int]
    effects: dict[str, int]
    groups: dict[str, dict[str, int]]
    sources: Sources
    splits: list[SplitRequest]
    biases: dict[str, Index]
    warnings: list[Message]

    @cached_property
    def proposals(self) -> dict[str, BoundProposal]:
        """Bound only when they are wanted, since each size is a model of its own."""
        return {each.name: bind_proposal(each, self.graph, self.study.model, self.data) for each in self.study.proposed}

    def refuse_ambiguous(self) -> None:
        """Raise if some observed node could be data or a trick. No check can be made until that is known."""
        refuse_ambiguous(self.graph.roles, self.graph.blocks, self.graph.nodes)

    @property
    def all_warnings(self) -> list[Message]:
        return self.warnings + [warning for each in self.proposals.values() for warning in each.warnings]


def pose(
    study: Study, monitor: Sequence[Span] = (), seed: int = DEFAULT_SEED, terms: Sequence[Statement] | None = None
) -> Problem:
    """Bind a study to its model. A scenario's comes with `terms`, which define any further nodes that it needs."""
    decision = study.decision
    valued = [decision.net_benefit, decision.cost, decision.effect] if decision else [{}, {}, {}]
    levels = study.model.levels
    watched = [node for span in monitor for node in parse_expressions(span, levels)] or study.monitor
    asked = [*study.quantities, *watched, *(node for split in study.splits for node in split.nodes)]
    asked += [member for group in study.groups.values() for member in group]
    formulas = [*(e for e in asked if not isinstance(e, Reference)), *(e for each in valued for e in each.values())]
    # No name in a model can start with '='.
    extras = {
        formula: Assignment(formula.span, (), Reference(formula.span, f"={number}"), formula)
        for number, formula in enumerate(formulas)
    }
    data = with_data_block(study.model, study.data, seed)
    graph = build_graph(study.model, data, [*extras.values(), *(terms or ())])
    if terms is None:
        refuse_misfit_levels(graph.nodes)
    if study.roles or len(graph.roles.ambiguous):
        lenient = () if terms is None else ROLES
        graph = with_roles(graph, stated_roles(study, graph.roles, graph.blocks, graph.vectors, graph.nodes, lenient))

    def named(expressions: Sequence[Expression]) -> dict[str, int]:
        found: dict[str, int] = {}
        for expression in expressions:
            if isinstance(expression, Reference):
                found |= by_label(graph, select(graph, expression))
            else:
                found[compact(expression.span, [expression], levels)] = _slot(graph, extras[expression])
        return found

    monitored, warnings = (named(watched), []) if watched else _default_monitored(graph)
    quantities = named(study.quantities) or (monitored if monitor else _default_quantities(graph))
    strategies, costs, effects = ({name: _slot(graph, extras[e]) for name, e in each.items()} for each in valued)
    sources = sources_of(graph, study, lenient=terms is not None)
    splits = [_split_request(graph, sources, split, named(split.nodes)) for split in study.splits]
    biases = {bias.evidence.text: evidence_named(graph, sources, [bias.evidence]) for bias in study.biases}
    _check_labels(study, graph, [*quantities, *strategies])
    return Problem(
        study=study,
        data=data,
        graph=graph,
        monitor=monitor,
        monitored=monitored | quantities | _of_trials(graph, study),
        quantities=quantities,
        strategies=strategies,
        costs=costs,
        effects=effects,
        groups={name: named(group) for name, group in study.groups.items()},
        sources=sources,
        splits=splits,
        biases=biases,
        warnings=[*study.cautions, *graph.warnings, *warnings],
    )


def _split_request(graph: Graph, sources: Sources, split: Split, nodes: dict[str, int]) -> SplitRequest:
    if split.name in sources:
        raise InputError(f"{split.name} is already the name of a source.", split.span, "Rename the split.")
    unknown = {name: slot for name, slot in nodes.items() if not graph.nodes.known[slot]}
    if not unknown:
        cause = f"the data fix {listing(list(nodes))}, so there is nothing to split."
        raise InputError(cause, split.nodes[0].span, "Name the unknown that the direct evidence estimates.")
    direct = evidence_named(graph, sources, split.direct)
    above = graph.ancestors(graph.parents_of(graph.mask(direct)))
    if unrelated := [name for name, slot in unknown.items() if not (graph.ancestors(np.array([slot])) & above).any()]:
        cause = f"the direct evidence has nothing to do with {listing(unrelated)}."
        raise InputError(cause, split.nodes[0].span, "Check the node, and the observations under direct.")
    return SplitRequest(split.name, "split", direct, unknown)


def _smallest_first(graph: Graph, among: Mask) -> tuple[list[Index], list[str]]:
    """The marked nodes of each variable, as many as can be monitored, and the names of the variables left over."""
    slots = {name: variable.slots[among[variable.slots]] for name, variable in graph.nodes.variables.items()}
    names = sorted(slots, key=lambda name: len(slots[name]))
    fitting = int((np.cumsum([len(slots[name]) for name in names]) <= MAX_MONITORED).sum())
    return [slots[name] for name in names[:fitting]], names[fitting:]


def _default_monitored(graph: Graph) -> tuple[dict[str, int], list[Message]]:
    kept, left = _smallest_first(graph, graph.mask(graph.unobserved))
    text = f"Only {MAX_MONITORED:,} nodes are monitored by default, so not {listing(left)}."
    said = [warning("unmonitored", text, fix="Choose with --monitor.")] if left else []
    return by_label(graph, np.sort(joined(kept))), said


def _default_quantities(graph: Graph) -> dict[str, int]:
    """The top-level parameters. Small variables go first: a parameter for every study is usually a nuisance."""
    return by_label(graph, joined(_smallest_first(graph, graph.basic)[0]))


def _of_trials(graph: Graph, study: Study) -> dict[str, int]:
    """The nodes from which the results of trials are made, whatever else is monitored."""
    names = [name for model in study.trials for name in model.nodes.values()]
    return by_label(graph, joined([graph.nodes.variables[name].slots for name in names]))


def _slot(graph: Graph, extra: Assignment) -> int:
    return graph.nodes.variables[extra.target.name].first


def _check_labels(study: Study, graph: Graph, names: list[str]) -> None:
    known = {*names, *(name.replace(" ", "") for name in names)}
    for key, (span, _) in study.labels.items():
        if key not in known and graph.nodes.labelled(key) < 0:
            fix = suggestion(key, [*names, *graph.nodes.variables], 'Label single nodes, such as "p[1]".')
            raise InputError(f"{key} is not a single node, a quantity or a strategy.", span, fix)
