"""The nodes and the evidence that a study's names stand for."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from consilience.engine.graph.graph import Graph
from consilience.engine.graph.sources import Sources
from consilience.errors import InputError, Span, suggestion
from consilience.inputs.study.study import Study
from consilience.language.bugs.parser import parse_expressions
from consilience.language.maths.arrays import Index, joined
from consilience.language.syntax import Expression, Reference


def by_label(graph: Graph, slots: Index) -> dict[str, int]:
    return dict(zip(graph.nodes.labels(slots), slots.tolist(), strict=True))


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
            return joined([_observations(graph, member) for member in parse_expressions(entry)])
        fix = suggestion(entry.text, sources, "Name an observation, such as r[4], or a source under [sources].")
        raise InputError(f"{entry.text} is neither a source nor an observation.", entry, fix)

    listed = np.unique(joined([evidence(entry) for entry in entries]))
    marked = graph.mask(listed)
    for name, slots in graph.observed_vectors.items():
        if marked[slots].any() and not marked[slots].all():
            raise _split_vector(name, next(entry for entry in entries if np.isin(evidence(entry), slots).any()))
    return listed
