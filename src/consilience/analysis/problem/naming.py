"""The nodes and the evidence that a study's names stand for, and the roles that it gives them."""

import contextlib
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from consilience.engine.graph.binding.expressions import Scope
from consilience.engine.graph.binding.passes import Binding, Phase
from consilience.engine.graph.blocks import Block, JointVectors, Stochastic
from consilience.engine.graph.graph import Graph, Roles
from consilience.engine.graph.nodes import Nodes, Sources
from consilience.errors import InputError, Span, counted, suggestion
from consilience.inputs.study.study import Role, Study
from consilience.language.bugs.parser import parse_expressions
from consilience.language.levels import Levels
from consilience.language.maths.arrays import Index, joined
from consilience.language.syntax import Expression, Reference


def by_label(graph: Graph, slots: Index) -> dict[str, int]:
    return dict(zip(graph.nodes.labels(slots), slots.tolist(), strict=True))


def refuse_misfit_levels(nodes: Nodes) -> None:
    """Refuse stated levels that are too many or too few, since they would then name the wrong positions."""
    for name in (name for name in nodes.levels if name in nodes.variables):
        axes, shape = nodes.levels[name], nodes.variables[name].shape
        if len(axes) != len(shape) and (span := next((own.span for own in axes if own and own.span), None)):
            cause = f"{name} has {counted(len(shape), 'dimension')}, but levels for {len(axes)}."
            raise InputError(cause, span, "Give a vector one list of names, and an array a list for each index.")
        for levels, size in zip(nodes.variables[name].levels, shape, strict=False):
            # A matrix of pairs often lacks its last row.
            if levels and _is_misfit(levels, size, may_be_short=len(axes) > 1):
                cause = f"{name} has {counted(size, 'position')}, but {counted(len(levels.names), 'level')}."
                raise InputError(cause, levels.span, "Name every position from 1, the reference too, under [levels].")


def _is_misfit(levels: Levels, size: int, may_be_short: bool) -> bool:
    count = len(levels.names)
    if levels.span:
        return size > count or (size < count and not may_be_short)
    # Positions beyond the levels keep their numbers, which no level may then have too.
    return size > count and any(name.isdecimal() and count < int(name) <= size for name in levels.names)


def select(graph: Graph, reference: Reference) -> Index:
    if reference.name not in graph.nodes.variables:
        fix = suggestion(reference.name, graph.nodes.variables, "Spell it as the model does.")
        raise InputError(f"{reference.name} is not a node of the model.", reference.span, fix)
    if not len(slots := graph.select(reference)):
        raise InputError(f"the model does not define {reference.span.text}.", reference.span, "Check the indices.")
    return slots


def _observations(graph: Graph, expression: Expression) -> Index:
    slots = select(graph, expression) if isinstance(expression, Reference) else joined([])
    if not len(found := slots[np.isin(slots, graph.observations)]):
        if np.isin(slots, graph.named(graph.pseudo_observations)).any():
            cause = f"{expression.span.text} is a prior under [roles], and so no observation."
            raise InputError(cause, expression.span, "Remove it here, or there. A scenario's data can change it.")
        if any(part.kind == "trick" and np.isin(slots, part.rows.slots).any() for part in graph.evidence):
            cause = f"{expression.span.text} is a zeros or ones trick, which is part of the model and no observation."
            fix = 'Write its likelihood with a distribution, or use replace. If it is "data", say so under [roles].'
            raise InputError(cause, expression.span, fix)
        example = f", such as {graph.nodes.label(graph.observations[0])}" if len(graph.observations) else ""
        fix = f"Name a node that stands left of '~' and has a value in the data{example}."
        raise InputError(f"{expression.span.text} is not an observation.", expression.span, fix)
    return found


def sources_of(graph: Graph, study: Study, lenient: bool) -> Sources:
    """The study's sources, and one for each observation or vector that is in none, in the order of the observations.

    If `lenient`, as for changed data, a member that is no longer an observation is passed over.
    """
    owner: dict[int, str] = {}
    for name, members in study.sources.items():
        for member in members:
            slots = joined([])
            with contextlib.suppress(InputError) if lenient else contextlib.nullcontext():
                slots = _observations(graph, member)
            for slot in slots.tolist():
                if owner.setdefault(slot, name) != name:
                    cause = f"{graph.nodes.label(slot)} is in two sources: {owner[slot]} and {name}."
                    raise InputError(cause, member.span, "Put each observation in one source.")
    for name, slots in graph.observed_vectors.items():
        if len(owners := {owner.get(slot) for slot in slots.tolist()}) > 1:
            raise _split_vector(name, study.sources[min(filter(None, owners))][0].span)
        owner |= dict.fromkeys(slots.tolist(), owners.pop() or name)
    singles = Sources(graph.nodes, {}, graph.observations[~np.isin(graph.observations, list(owner))])
    for name, members in study.sources.items():
        if name in singles:
            cause = f"the source {name} is named after an observation that is not in it."
            raise InputError(cause, members[0].span, "Rename the source.")
    grouped: dict[str, list[int]] = {}
    for slot in sorted(owner):
        grouped.setdefault(owner[slot], []).append(slot)
    return replace(singles, groups={name: np.array(slots) for name, slots in grouped.items()})


def _split_vector(name: str, span: Span) -> InputError:
    return InputError(
        f"this takes only part of {name}, which is one observation of a vector.", span, f"Name all of {name}."
    )


def evidence_named(graph: Graph, sources: Sources, entries: Sequence[Span]) -> Index:
    """The observations of these sources, and these observations, in order."""

    def evidence(entry: Span) -> Index:
        if entry.text in sources:
            return sources[entry.text]
        if entry.text.partition("[")[0].strip() in graph.nodes.variables:
            return joined([_observations(graph, member) for member in parse_expressions(entry, graph.nodes.levels)])
        fix = suggestion(entry.text, sources, "Name an observation, such as r[4], or a source under [sources].")
        raise InputError(f"{entry.text} is neither a source nor an observation.", entry, fix)

    listed = np.unique(joined([evidence(entry) for entry in entries]))
    marked = graph.mask(listed)
    for name, slots in graph.observed_vectors.items():
        if marked[slots].any() and not marked[slots].all():
            raise _split_vector(name, next(entry for entry in entries if np.isin(evidence(entry), slots).any()))
    return listed


def stated_roles(
    study: Study,
    found: Roles,
    blocks: list[Block],
    vectors: list[JointVectors],
    nodes: Nodes,
    lenient: Collection[Role],
) -> Roles:
    """A node with one of the `lenient` roles is passed over if it is not observed, as it may not be in changed data."""
    ambiguous = found.ambiguous
    # Only data can be in a source. A bad member is reported with the sources.
    for member in (member for members in study.sources.values() for member in members) if len(ambiguous) else ():
        with contextlib.suppress(InputError):
            ambiguous = np.setdiff1d(ambiguous, _slots(nodes, member) if isinstance(member, Reference) else [])
    stated, observed = dict[int, str](), _Observed(blocks, vectors, nodes)
    for reference, role in study.roles:
        slots = joined([])
        try:
            slots = observed.terms(reference, role)
        except InputError:
            if role not in lenient or reference.name not in nodes.variables:
                raise
        for slot in slots.tolist():
            if stated.setdefault(slot, role) != role:
                cause = f"{nodes.label(slot) or reference.name} has two roles: {stated[slot]} and {role}."
                raise InputError(cause, reference.span, "Give each node one.")
    tricks, priors, every = (
        np.array(sorted(slot for slot in stated if stated[slot] in roles), np.int64)
        for roles in (["trick"], ["prior"], ["trick", "prior", "data"])
    )
    return Roles(np.union1d(np.setdiff1d(found.tricks, every), tricks), priors, np.setdiff1d(ambiguous, every))


def _slots(nodes: Nodes, reference: Reference) -> Index:
    if reference.name not in nodes.variables:
        fix = suggestion(reference.name, nodes.variables, "Spell it as the model does, or as a source is named.")
        raise InputError(f"{reference.name} is not a node of the model.", reference.span, fix)
    return Scope(Binding(nodes, phase=Phase.ARRAYS)).elements(reference)[1]


class _Observed:
    """The densities that observed nodes add to the posterior. That of an observed sum has a slot of its own."""

    def __init__(self, blocks: list[Block], vectors: list[JointVectors], nodes: Nodes) -> None:
        self._vectors, self._nodes = vectors, nodes
        self._term, self._bare = np.full(nodes.size, -1), np.zeros(nodes.size, bool)
        for block in blocks:
            if isinstance(block, Stochastic):
                known = nodes.known[block.slots]
                self._term[block.named[known]] = block.slots[known]
                self._bare[block.slots] = block.about is None and not block.law.distribution.proper

    def terms(self, reference: Reference, role: Role) -> Index:
        slots, text = _slots(self._nodes, reference), reference.span.text
        if not len(found := self._term[slots][self._term[slots] >= 0]):
            fix = "Name a node that stands left of '~' and has a value in the data."
            raise InputError(f"{text} is not observed, so it cannot be given a role.", reference.span, fix)
        if role == "data" and self._bare[found].any():
            cause = f"{text} has no distribution under which it could be checked as data."
            raise InputError(cause, reference.span, "Remove this line, or give it a distribution.")
        for each in self._vectors if reference.indices else ():
            named, known = np.isin(each.slots, slots), self._nodes.known[each.slots]
            if ((named & known).any(axis=1) & (known & ~named).any(axis=1)).any():
                raise InputError(f"{text} is only part of an observed vector.", reference.span, "Name all of it.")
        return found


def inherited_roles(study: Study, graph: Graph, replaced: set[str]) -> list[tuple[Reference, Role]]:
    """For a scenario: other data, or a parameter that is fixed, must not change what a variable is taken for."""
    found = list(study.roles)
    spans = {statement.target.name: statement.target.span for statement in study.model.statements}
    others, tricks = graph.mask(graph.roles.slots), graph.mask(graph.roles.tricks)
    observed = graph.is_evidence
    for name, variable in graph.nodes.variables.items():
        if name in spans and name not in replaced and observed[variable.slots].any():
            if not others[variable.slots].any():
                found.append((Reference(spans[name], name), "data"))
            elif (tricks == observed)[variable.slots].all():
                found.append((Reference(spans[name], name), "trick"))
    return found
