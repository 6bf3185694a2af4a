"""What a study says that its observed nodes are, over what their form suggests."""

import contextlib
from collections.abc import Collection

import numpy as np

from consilience.engine.graph.binding.expressions import Scope
from consilience.engine.graph.binding.passes import Binding, Phase
from consilience.engine.graph.blocks import Block, Stochastic, Vectors
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.nodes import Nodes
from consilience.engine.graph.tricks import Roles
from consilience.errors import InputError, suggestion
from consilience.inputs.study.study import Role, Study
from consilience.language.maths.arrays import Index, joined
from consilience.language.syntax import Reference


def stated_roles(
    study: Study, found: Roles, blocks: list[Block], vectors: list[Vectors], nodes: Nodes, lenient: Collection[Role]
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

    def __init__(self, blocks: list[Block], vectors: list[Vectors], nodes: Nodes) -> None:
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
