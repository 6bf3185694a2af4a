"""Compute nodes forward from given ones, for many draws at once."""

import math
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from consilience.engine.graph.blocks import Block, Logical, Rows, Stochastic, Values, calculate
from consilience.engine.graph.equations.flow import Flow
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.recurrences import Stretch, is_plain
from consilience.language.maths.arrays import Array, Index
from consilience.language.maths.calculus import Reader

# In numbers held at a time: all nodes of a chunk, and the widest single statement.
CHUNK_VALUES = 8_000_000
STATEMENT_VALUES = 400_000
# So many logical steps in a row are worth compiling.
LONG_STRETCH = 200

# Gives stochastic nodes their values, (row, draw), from their parents'.
Chooser: TypeAlias = Callable[[Rows[Stochastic], Reader, int], Array]


def at_random(rng: Generator) -> Chooser:
    return lambda rows, read, draws: rows.block.law.draw(rng, read, (len(rows), draws))


def _breadth(block: Block) -> int:
    """How many values a row holds at once, in eights. A categorical law or a solver reads all its inputs together."""
    broad = not isinstance(block, Logical) or isinstance(block.formula.operation, Flow)
    return math.ceil(len(block.inputs) / 8) if broad else 1


def _is_plain(rows: Rows[Block]) -> bool:
    return isinstance(rows.block, Logical) and is_plain(rows.block.formula)


class Simulation:
    """Ancestral sampling of the `wanted` nodes from the `given` ones, for many draws at once."""

    def __init__(self, graph: Graph, given: Index, wanted: Index) -> None:
        self.nodes, self._arguments = graph.nodes, (graph, given, wanted)
        needed = graph.ancestors(wanted, graph.mask(given))
        self.steps = [rows for step in graph.steps if len(rows := step.where(needed))]
        self.is_random = bool((needed & graph.random).any())
        self._given = len(given)
        self._held = len(given) + int(needed.sum())
        self._row = np.zeros(graph.nodes.size, np.int64)
        self._row[np.concatenate([given, np.flatnonzero(needed)])] = np.arange(self._held)
        self._constants, self._plan = self._planned()
        widest = max(1, len(wanted), *(len(rows) * _breadth(rows.block) for rows in self.steps))
        self._chunk = max(1, min(CHUNK_VALUES // max(self._held + len(self._constants), 1), STATEMENT_VALUES // widest))

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle its arguments alone: its plan holds native addresses, so another process must make its own."""
        return Simulation, self._arguments

    def _planned(self) -> tuple[Array, list[Rows[Block] | Stretch]]:
        """The steps, with long runs of them compiled; and the constants that those read, held after the nodes."""
        groups = [(plain, list(steps)) for plain, steps in groupby(self.steps, _is_plain)]
        if not any(plain and len(steps) >= LONG_STRETCH for plain, steps in groups):
            return np.empty(0), list(self.steps)
        known, plan = np.flatnonzero(self.nodes.known), list[Rows[Block] | Stretch]()
        constants, which = np.unique(np.append(self.nodes.values[known], 0), return_inverse=True)
        place = self._row.copy()
        place[known] = self._held + which[:-1]
        for plain, steps in groups:
            is_long = plain and len(steps) >= LONG_STRETCH
            plan += [Stretch.of(steps, place, self._held + which[-1])] if is_long else steps
        return constants, plan

    @property
    def work(self) -> int:
        """Rows evaluated for each draw."""
        return sum(len(rows) for rows in self.steps)

    def chunks(self, given: Array, choose: Chooser) -> Iterator[tuple[slice, Values]]:
        """Go through the draws of `given`, (node, draw), a part at a time."""
        for start in range(0, given.shape[1], self._chunk):
            part = slice(start, min(start + self._chunk, given.shape[1]))
            yield part, self.run(given[:, part], choose)

    def collect(self, given: Array, choose: Chooser, slots: Index) -> Array:
        """The values at `slots`, (slot, draw), for all the draws of `given`."""
        result = np.empty((len(slots), given.shape[1]))
        for part, values in self.chunks(given, choose):
            result[:, part] = values(slots)
        return result

    def run(self, given: Array, choose: Chooser) -> Values:
        draws = given.shape[1]
        held = np.empty((self._held + len(self._constants), draws))
        held[: self._given], held[self._held :] = given, self._constants[:, None]

        def values(slots: Index) -> Array:
            known = self.nodes.known[slots]
            if known.all():
                return self.nodes.values[slots, None]
            found = held[self._row[slots]]
            found[known] = self.nodes.values[slots[known], None]
            return found

        for rows in self._plan:
            if isinstance(rows, Stretch):
                rows.run(held)
                continue
            block = rows.block
            if isinstance(block, Logical):
                slots, result = calculate(block, rows.numbers, values)
            else:
                assert isinstance(block, Stochastic)
                slots, result = rows.slots, choose(Rows(block, rows.numbers), rows.reader(values), draws)
            held[self._row[slots]] = result
        return values
