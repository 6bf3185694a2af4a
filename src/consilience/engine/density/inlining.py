"""Move formulas into the likelihood that alone reads them, so that their values never pass through memory."""

import numpy as np

from consilience.engine.graph.blocks import Logical, first_of_each
from consilience.engine.graph.equations.flow import Flow
from consilience.engine.graph.graph import Graph
from consilience.language.maths.arrays import Index
from consilience.language.maths.calculus import in_order, substitute
from consilience.language.maths.terms import ZERO, Term, choose, cut, input_term, pick

# With fewer rows the time saved is less than that of compiling a kernel that no other model shares.
FEWEST_ROWS = 16
LONGEST_SUM, MOST_INPUTS = 16, 64


class Inliner:
    """Moves formulas into the one likelihood that reads them. `readers` counts, by slot, the rows that read a node."""

    def __init__(self, graph: Graph, readers: Index) -> None:
        self._graph, self._readers = graph, readers
        self._block, self._row = np.full((2, graph.nodes.size), -1, np.int32)
        for number, block in enumerate(graph.blocks):
            if isinstance(block, Logical) and len(block.slots) >= FEWEST_ROWS:
                firsts = first_of_each(block.slots)
                self._block[block.slots[firsts]], self._row[block.slots[firsts]] = number, firsts

    def formula(self, slots: Index, first: int) -> tuple[Term, list[np.ndarray]] | None:
        """The nodes' formula in inputs that are numbered from `first`, and each input's slots, or else numbers."""
        graph, numbers = self._graph, self._block[slots]
        if len(slots) < FEWEST_ROWS or numbers[0] < 0 or (numbers != numbers[0]).any():
            return None
        block = graph.blocks[numbers[0]]
        assert isinstance(block, Logical)
        operations = [term.operation for term in in_order(block.formula)]
        if any(each in (pick, cut) or isinstance(each, Flow) for each in operations):
            return None
        if (self._readers[slots] > 1).any() or graph.nodes.known[slots].any():
            return None
        rows = self._row[slots]
        lengths = np.bincount(block.slots)[slots] if block.summed else np.ones(1, int)
        longest = int(lengths.max())
        if longest > min(LONGEST_SUM, 2 * lengths.mean()) or first + longest * len(block.inputs) > MOST_INPUTS:
            return None
        total, columns = ZERO, list[np.ndarray]()
        for offset in range(longest):
            shifted = {input_term(k): input_term(first + len(columns) + k) for k in range(len(block.inputs))}
            (term,) = substitute([block.formula], shifted)
            # A shorter sum repeats its last term, and does not count it.
            columns += [table[rows + np.minimum(offset, lengths - 1)] for table in block.inputs]
            if offset >= lengths.min():
                term = choose(input_term(first + len(columns)), term, 0)
                columns.append((offset < lengths).astype(float))
            total += term
        return total, columns
