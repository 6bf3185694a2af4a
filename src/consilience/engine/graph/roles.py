"""Which stochastic nodes are evidence, and of what kind."""

from dataclasses import replace

import numpy as np

from consilience.engine.graph.blocks import Rows, Stochastic, all_rows
from consilience.engine.graph.graph import Evidence, Graph, Roles
from consilience.engine.graph.nodes import Nodes
from consilience.language.maths.arrays import Mask, joined
from consilience.language.maths.calculus import inputs_of
from consilience.language.maths.terms import Term
from consilience.messages import warning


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
        if variable and not (variable.datum or block.implied) and len(doubtful := rows.where(with_parents)):
            warnings.append(
                warning(
                    "bounds-as-censoring",
                    f"I(,) on {nodes.label(doubtful.slots[0])} is censoring, as in WinBUGS: that it lies "
                    "within the bounds counts as evidence about its parents.",
                    block.span,
                    "If you mean a truncated distribution, write T(,).",
                    subject=variable.name,
                )
            )
    return replace(graph, evidence=evidence, anchored=joined(anchored), warnings=graph.warnings + warnings)


def _unknown(block: Stochastic, nodes: Nodes, *terms: Term) -> Mask:
    found = np.zeros(len(block.slots), bool)
    for position in inputs_of(*terms):
        found |= ~nodes.known[block.inputs[position]]
    return found
