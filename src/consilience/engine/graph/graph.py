"""The bound model: its structure, and which of its nodes are evidence, parameters and random effects."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from consilience.engine.graph.binding.expressions import Scope
from consilience.engine.graph.binding.passes import Binding, Phase
from consilience.engine.graph.blocks import (
    Block,
    JointVectors,
    Logical,
    Rows,
    Stage,
    Stochastic,
    all_rows,
    dependency_edges,
)
from consilience.engine.graph.nodes import Nodes
from consilience.language.maths.arrays import Array, Index, Mask, joined, no_slots
from consilience.language.maths.calculus import inputs_of, subterms
from consilience.language.maths.terms import INPUT, Term, cut, divide, input_term, multiply
from consilience.language.syntax import Reference
from consilience.messages import Message, warning

# Beyond this, as in a long recurrence, going through the steps one by one is slow.
MANY_STEPS = 500
# Fewer standard normal nodes in a statement are not taken for random effects.
MIN_EFFECTS = 3


@dataclass(frozen=True, eq=False)
class Roles:
    """The slots of observed nodes that are not data. Each is in one of these at most.

    `tricks` are terms of the likelihood, and `priors` are pseudo-observations that the study says state a prior.
    The `ambiguous` could be data or tricks, so nothing may be said that depends on which.
    """

    tricks: Index = field(default_factory=no_slots)
    priors: Index = field(default_factory=no_slots)
    ambiguous: Index = field(default_factory=no_slots)

    @property
    def slots(self) -> Index:
        return joined([self.tricks, self.priors, self.ambiguous])


@dataclass(frozen=True, eq=False)
class Evidence:
    """Rows of the likelihood: measured values, values known only to lie within bounds, or no data at all.

    The last kind has the ones and zeros tricks, other bare terms, and the pseudo-observations that state a prior.
    """

    rows: Rows[Stochastic]
    kind: Literal["measured", "censored", "trick"]

    @property
    def value(self) -> Term:
        return input_term(len(self.rows.block.inputs))

    @property
    def log_likelihood(self) -> Term:
        law = self.rows.block.law
        return law.log_probability() if self.kind == "censored" else law.log_density(self.value)


@dataclass(frozen=True, eq=False)
class Graph:
    """A model bound to its data: a directed acyclic graph, whose `stages` compute every unknown node.

    `sorts` has the nodes that each sort reads, (pass, element), and the blocks that do it.
    `anchored` are unknown nodes whose `I(,)` bounds inform their parents even with no data below them.
    `hidden` names the variables that were added for a study's expressions, and the derivatives.
    """

    nodes: Nodes
    blocks: list[Block]
    stages: list[Stage]
    vectors: list[JointVectors]
    sorts: list[tuple[Index, list[Block]]]
    evidence: list[Evidence]
    anchored: Index
    hidden: frozenset[str]
    warnings: list[Message]
    roles: Roles = field(default_factory=Roles)

    @cached_property
    def steps(self) -> list[Rows[Block]]:
        return [rows for stage in self.stages for rows in stage]

    @cached_property
    def random(self) -> Mask:
        """The unknown stochastic nodes."""
        return self.mask(joined([rows.slots for rows in self.steps if isinstance(rows.block, Stochastic)]))

    @cached_property
    def is_evidence(self) -> Mask:
        """Every observed term of the density: the observations, and also tricks and pseudo-observations."""
        return self.mask(joined([part.rows.slots for part in self.evidence]))

    @property
    def pseudo_observations(self) -> Index:
        """The evidence that the study says states a prior. Its weight is that prior's power."""
        return self.roles.priors

    @cached_property
    def is_likelihood(self) -> Mask:
        return self.is_evidence & ~self.mask(self.pseudo_observations)

    @cached_property
    def observations(self) -> Index:
        """The items of evidence, which can be checked and left out."""
        return np.sort(joined([part.rows.slots for part in self.evidence if part.kind != "trick"]))

    @cached_property
    def observed_vectors(self) -> dict[str, Index]:
        """The observations that share a joint distribution, and so are left out together; named as in `y[2,1:3]`."""
        found, observed = {}, self.mask(self.observations)
        for row in (row for vectors in self.vectors for row in vectors.slots[observed[vectors.slots].sum(axis=1) > 1]):
            variable = self.nodes.variable_at(int(row[0]))
            assert variable
            found[variable.range_label(int(row[0]), int(row[-1]))] = row[observed[row]]
        return found

    @cached_property
    def defined(self) -> Mask:
        return self.mask(joined([block.slots for block in self.blocks]))

    @cached_property
    def unobserved(self) -> Index:
        """Every named node that the model defines and the data do not give."""
        named = [variable.slots for name, variable in self.nodes.variables.items() if name not in self.hidden]
        measured = self.mask(joined([part.rows.slots for part in self.evidence if part.kind != "censored"]))
        return np.flatnonzero(self.mask(joined(named)) & self.defined & ~measured)

    @cached_property
    def top_level(self) -> Mask:
        """The unknown stochastic nodes whose prior depends on no other unknown."""
        found = self.random.copy()
        for block in self.blocks:
            for table in block.inputs:
                found[block.slots[~self.nodes.known[table]]] = False
        return found

    @cached_property
    def basic(self) -> Mask:
        """The top-level parameters as the user wrote them: a joint distribution's nodes count together."""
        found = self.top_level & self.mask(self.unobserved)
        for vectors in self.vectors:
            found[vectors.slots] = self.nodes.known[vectors.parents].all(axis=1, keepdims=True)
        return found & ~self.nodes.known

    @cached_property
    def free(self) -> Mask:
        """The stochastic nodes that are parameters in their own right, and not random effects.

        They are the top-level ones, the parts of a top-level vector, and any that other unknowns only bound.
        A study's bias term is not among them: its prior stands for knowledge, as a random effect's does.
        """
        found = self.random & ~standardised_effects(self.blocks, self.nodes)
        found[joined([self.nodes.variables[name].slots for name in self.hidden])] = False
        for block in self.blocks:
            if isinstance(block, Stochastic) and block.law.distribution.name != "dunif":
                for position in inputs_of(*block.law.arguments):
                    found[block.slots[~self.nodes.known[block.inputs[position]] & ~self.basic[block.named]]] = False
        return found

    @cached_property
    def discrete(self) -> Mask:
        """The unknown stochastic nodes that take whole numbers."""
        blocks = [block for block in self.blocks if isinstance(block, Stochastic) and block.law.distribution.discrete]
        return self.mask(joined([block.slots for block in blocks])) & self.random

    @cached_property
    def cuts(self) -> Mask:
        """The nodes that are a cut() of another."""
        cutting = [block for block in self.blocks if isinstance(block, Logical) and block.formula.operation is cut]
        return self.mask(joined([block.slots for block in cutting]))

    def named(self, slots: Index) -> Index:
        """The slots, with each that has no name replaced by the node that it is about."""
        shown = np.arange(self.nodes.size)
        for block in self.blocks:
            shown[block.slots] = block.named
        return shown[slots]

    def labels(self, slots: Index) -> list[str]:
        return list(dict.fromkeys(self.nodes.labels(self.named(slots))))

    def mask(self, slots: Index) -> Mask:
        marked = np.zeros(self.nodes.size, bool)
        marked[slots] = True
        return marked

    def ancestors(self, slots: Index, given: Mask | None = None) -> Mask:
        """The unknown nodes that must be computed to have those at `slots`, if the `given` ones are at hand."""
        open_ = ~self.nodes.known if given is None else ~(self.nodes.known | given)
        found = self.mask(slots) & open_
        if len(self.steps) > MANY_STEPS:
            return self._reachable(found, open_)
        for rows in reversed(self.steps):
            parents = rows.where(found).parents
            found[parents] = open_[parents]
        return found

    @cached_property
    def _links(self) -> tuple[Index, Index]:
        return dependency_edges(self.steps)

    def _reachable(self, starts: Mask, open_: Mask) -> Mask:
        """All that can be reached upwards through open nodes, by one search from a root that leads to the starts."""
        from scipy.sparse import csgraph, csr_array

        (children, parents), root, first = self._links, self.nodes.size, np.flatnonzero(starts)
        kept = open_[parents]
        edges = joined([children[kept], np.full(len(first), root)]), joined([parents[kept], first])
        matrix = csr_array((np.ones(len(edges[0])), edges), shape=(root + 1, root + 1))
        return self.mask(csgraph.breadth_first_order(matrix, root, return_predecessors=False)[1:])

    def descendants(self, of: Mask) -> Mask:
        """The marked nodes, the unknown nodes below them, and the evidence that they bear on."""
        found = of.copy()
        for rows in self.steps:
            for table in rows.block.inputs:
                found[rows.slots[found[table[rows.numbers]]]] = True
        # An observed node passes nothing on to its children: they see its value.
        unknown = found.copy()
        for part in self.evidence:
            for table in part.rows.block.inputs:
                found[part.rows.slots[unknown[table[part.rows.numbers]]]] = True
        return found

    def parents_of(self, evidence: Mask) -> Index:
        """What the marked rows of the evidence read."""
        return joined([part.rows.where(evidence).parents for part in self.evidence])

    def edges(self, among: Mask) -> tuple[Index, Index]:
        """Children and their parents: from each marked unknown node, and each row of evidence, to the marked."""
        parts = [rows.where(among) for rows in self.steps] + [part.rows for part in self.evidence]
        children, parents = dependency_edges(parts)
        kept = among[parents] & ~self.nodes.known[parents]
        return children[kept], parents[kept]

    def components(self, first: Index, second: Index) -> Index:
        """By slot, a number that is shared by the nodes which these pairs connect."""
        from scipy.sparse import csgraph, csr_array

        matrix = csr_array((np.ones(len(first), bool), (first, second)), shape=(self.nodes.size,) * 2)
        return csgraph.connected_components(matrix, directed=False)[1].astype(np.int64)

    def informed(self, weights: Array) -> Mask:
        """The unknown nodes above some evidence that has weight. The rest are predictions."""
        return self.ancestors(joined([self.anchored, self.parents_of(weights > 0)]))

    def informed_by_data(self, weights: Array) -> Mask:
        """The unknown nodes above some weighted evidence other than pseudo-observations."""
        return self.informed(weights * self.is_likelihood)

    def full_weights(self) -> Array:
        """The power to which each node's density is raised, by slot."""
        return np.ones(self.nodes.size)

    def slots_of(self, reference: Reference) -> Index:
        """The slots of a variable, an element or a range."""
        return Scope(Binding(self.nodes, phase=Phase.ARRAYS)).elements(reference)[1]

    def select(self, reference: Reference) -> Index:
        """The same, less the gaps of a ragged array."""
        slots = self.slots_of(reference)
        return slots[self.defined[slots] | self.nodes.known[slots]]

    def definition(self, slot: int) -> tuple[Block, int]:
        """The block that defines a node, and its row."""
        block = next(block for block in reversed(self.blocks) if slot in block.slots)
        return block, int(np.argmax(block.slots == slot))


def with_roles(graph: Graph, roles: Roles) -> Graph:
    """The graph with its observed nodes in these roles."""
    return replace(with_evidence(replace(graph, roles=roles)), warnings=graph.warnings)


def with_evidence(graph: Graph) -> Graph:
    """The graph with its `evidence` and its `anchored` nodes worked out from its blocks and roles."""
    nodes = graph.nodes
    stochastic = [block for block in graph.blocks if isinstance(block, Stochastic)]
    observed = [rows for block in stochastic if len(rows := all_rows(block).where(nodes.known))]
    bare = graph.mask(joined([graph.roles.slots, *(block.slots for block in stochastic if block.device)]))
    data, priors, evidence = ~bare, graph.mask(graph.roles.priors), []
    # No part mixes pseudo-observations with tricks.
    others = bare & ~priors, priors
    for rows in observed:
        parts = [Evidence(rows.where(data), "measured"), *(Evidence(rows.where(each), "trick") for each in others)]
        evidence += [part for part in parts if len(part.rows)]

    # I(,) does not renormalise, so an unknown node within such bounds is evidence about its parents.
    restricted = []
    for block in stochastic:
        law = block.law
        if law.bounded and not law.truncated:
            moving = _unknown(block, nodes, *law.arguments, law.lower, law.upper)
            restricted.append(Rows(block, np.flatnonzero(moving & graph.random[block.slots])))
    above = graph.ancestors(joined([rows.parents for rows in observed + restricted]))
    anchored, warnings = [], []
    for rows in restricted:
        block = rows.block
        with_parents = graph.mask(block.slots[_unknown(block, nodes, *block.law.arguments)])
        censored = with_parents & ~above & block.law.distribution.proper
        if len(rows.where(censored)):
            evidence.append(Evidence(rows.where(censored), "censored"))
        anchored.append(rows.where(~censored).slots)
        variable = nodes.variable_at(block.slots[0])
        if variable and not (variable.datum or block.implied) and len(suspect := rows.where(with_parents)):
            text = (
                f"I(,) on {nodes.label(suspect.slots[0])} is censoring, as in WinBUGS: that it lies "
                "within the bounds counts as evidence about its parents."
            )
            fix = "If you mean a truncated distribution, write T(,)."
            warnings.append(warning("bounds-as-censoring", text, block.span, fix, variable.name))
    return replace(graph, evidence=evidence, anchored=joined(anchored), warnings=graph.warnings + warnings)


def _unknown(block: Stochastic, nodes: Nodes, *terms: Term) -> Mask:
    found = np.zeros(len(block.slots), bool)
    for position in inputs_of(*terms):
        found |= ~nodes.known[block.inputs[position]]
    return found


def standardised_effects(blocks: list[Block], nodes: Nodes) -> Mask:
    """By slot, the non-centred random effects: standard normal nodes that an unknown SD multiplies."""
    standard, found = np.zeros((2, nodes.size), bool)
    for block in blocks:
        if isinstance(block, Stochastic) and block.law.distribution.name == "dnorm" and len(block.slots) >= MIN_EFFECTS:
            mean, precision = all_rows(block).evaluate(block.law.arguments, nodes.values)
            standard[block.slots] = (mean == 0) & (precision == 1) & (not block.law.bounded)
    standard &= ~nodes.known
    if not standard.any():
        return found
    for block in blocks:
        assert isinstance(block, Logical | Stochastic)
        formulas = [block.formula] if isinstance(block, Logical) else block.law.arguments
        for term in (term for term in subterms(*formulas) if term.operation in (multiply, divide)):
            for factor, other in (term.arguments, term.arguments[::-1]):
                if factor.operation is INPUT:
                    own = block.inputs[int(factor.number)]
                    for scale in (block.inputs[position] for position in inputs_of(other)):
                        found[own[standard[own] & ~nodes.known[scale] & ~standard[scale]]] = True
    return found
