"""What each statement defines, by role, with the plates of its loops."""

from dataclasses import dataclass

import numpy as np

from consilience.analysis.problem import Problem
from consilience.analysis.results.document import Role
from consilience.analysis.structure.vertex import Plate
from consilience.engine.graph.blocks import Block
from consilience.engine.graph.graph import Graph
from consilience.errors import Span
from consilience.language.maths.arrays import Index, joined
from consilience.language.syntax import Loop, Statement, names_in

ROLES: tuple[Role, ...] = ("basic", "random", "functional", "evidence")
KNOWN = -1


@dataclass(frozen=True, eq=False)
class Piece:
    """`counters` has, for each plate, the pass that defines each slot."""

    variable: str
    role: Role
    statement: Statement
    slots: Index
    plates: tuple[Plate, ...]
    counters: list[Index]

    def taking(self, rows: Index) -> "Piece":
        """Some of its nodes, which stay in a plate only if they are in all of its passes."""
        counters = [at[rows] for at in self.counters]
        whole = [len(np.unique(own)) == len(np.unique(at)) for own, at in zip(counters, self.counters, strict=True)]
        depth = [*whole, False].index(False)
        return Piece(self.variable, self.role, self.statement, self.slots[rows], self.plates[:depth], counters[:depth])


def pieces_of(problem: Problem) -> list[Piece]:
    """In the order of the model's text. What the data fix is left out, unless it is evidence."""
    graph, roles = problem.graph, _roles(problem.graph)
    blocks: dict[Span, list[Block]] = {statement.span: [] for statement in problem.study.model.statements}
    for block in graph.blocks:
        if block.span in blocks and len(block.slots) and graph.nodes.variable_at(int(block.slots[0])):
            blocks[block.span].append(block)
    pieces = []
    for statement in problem.study.model.statements:
        name = statement.target.name
        if name in graph.hidden or not (own := blocks[statement.span]):
            continue
        slots = joined([block.slots for block in own])
        loops = [loop for loop in statement.loops if all(loop.counter in block.counters for block in own)]
        counters = [joined([block.counters[loop.counter] for block in own]) for loop in loops]
        plates = tuple(_plate(loop, at, statement) for loop, at in zip(loops, counters, strict=True))
        for number in sorted(set(np.unique(roles[slots]).tolist()) - {KNOWN}):
            rows = roles[slots] == number
            pieces.append(Piece(name, ROLES[number], statement, slots[rows], plates, [at[rows] for at in counters]))
    return pieces


def _roles(graph: Graph) -> Index:
    drawn = graph.random | graph.mask(joined([vectors.slots.ravel() for vectors in graph.vectors]))
    tests = {
        ROLES.index("evidence"): graph.is_evidence,
        KNOWN: graph.nodes.known,
        ROLES.index("basic"): graph.basic | (graph.free & graph.random),
        ROLES.index("random"): drawn,
    }
    return np.select(list(tests.values()), list(tests), ROLES.index("functional"))


def _plate(loop: Loop, passes: Index, statement: Statement) -> Plate:
    ragged = names_in([loop]) & {outer.counter for outer in statement.loops}
    if ragged or loop.last is None:
        return Plate(f"{loop.counter} in {''.join(loop.span.text.split())}")
    return Plate(f"{loop.counter} = {passes.min():,} to {passes.max():,}")
