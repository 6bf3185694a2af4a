"""The nodes that change as a solver runs, written out as one formula; and the rows of an integral or a root."""

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass

import numpy as np

from consilience.engine.graph.blocks import Block, Logical
from consilience.engine.graph.equations.operation import Equations, solver_operation
from consilience.engine.graph.equations.smoothness import continuous_in
from consilience.engine.graph.equations.system import STATES
from consilience.engine.graph.nodes import Nodes
from consilience.errors import InputError, Span
from consilience.language.maths.arrays import Array, Index, Mask
from consilience.language.maths.calculus import (
    depending_on,
    inputs_of,
    largest_outside,
    renumbered,
    substitute,
    subterms,
)
from consilience.language.maths.enclosures import is_flat
from consilience.language.maths.terms import (
    LITERAL,
    ZERO,
    Term,
    as_term,
    choose,
    cut,
    equal,
    input_term,
    pick,
    table_entry,
)

MAX_TERMS = 20_000


@dataclass(frozen=True)
class Unfolded:
    """Formulas written out in full. The inputs of the `terms` are the time, the states, and the `parameters`.

    `indices` are those of the uses of `piecewise()` among them.
    """

    terms: tuple[Term, ...]
    parameters: list[int]
    switching: frozenset[int]
    indices: list[int]


def moving_with(dummies: Index, blocks: list[Block], size: int) -> Mask:
    """The dummies, and every node that is calculated from them."""
    moving, count = np.zeros(size, bool), 0
    moving[dummies] = True
    while count < (count := int(moving.sum())):
        for block in (block for block in blocks if isinstance(block, Logical)):
            for table in block.inputs:
                moving[block.slots[moving[table]]] = True
    return moving


class Unfolder:
    """Writes out the formulas of `moving` nodes. `values` are by slot; `used` collects the nodes that were needed."""

    def __init__(self, blocks: list[Block], moving: Mask, values: Array, indices: Container[int]) -> None:
        self.values, self.indices, self.used = values, indices, set[int]()
        self._moving = moving
        self._rows: dict[int, list[tuple[Logical, int]]] = {}
        for block in (block for block in blocks if isinstance(block, Logical)):
            for row in np.flatnonzero(moving[block.slots]).tolist():
                self._rows.setdefault(int(block.slots[row]), []).append((block, row))

    def unfold(self, slots: list[int], point: list[int], absent: list[int], period: int) -> Unfolded:
        """The formulas at `slots`. `point` has the slots of the time and the states. The `absent` nodes are zero."""
        terms = {slot: input_term(position) for position, slot in enumerate(point)}
        terms |= dict.fromkeys(absent, ZERO)
        read, jumping, waiting = list(point), list[Term](), slots[::-1]
        while waiting:
            if (slot := waiting.pop()) in terms:
                continue
            if slot in self.indices:
                terms[slot] = as_term(period)
            elif slot not in self._rows:
                # Zeros drop out, which leaves only the transitions that a matrix of rates really has.
                terms[slot] = ZERO if self.values[slot] == 0 else input_term(len(read))
                read.append(slot)
            elif missing := [each for row in self._rows[slot] for each in _needs(*row, terms) if each not in terms]:
                waiting += [slot, *missing[::-1]]
            else:
                self.used.add(slot)
                terms[slot] = sum((_written(*row, terms, jumping, self._moving) for row in self._rows[slot]), ZERO)
        roots = [terms[slot] for slot in slots]
        kept = [*range(len(point)), *sorted(k for k in inputs_of(*roots) if k >= len(point))]
        roots = renumbered(roots, kept)
        switching = set(inputs_of(*jumping))
        switches = frozenset(new for new, old in enumerate(kept) if old in switching)
        indices = [slot for slot in terms if slot in self.indices]
        return Unfolded(tuple(roots), [read[k] for k in kept[len(point) :]], switches, indices)


def _needs(block: Logical, row: int, terms: dict[int, Term]) -> Iterable[int]:
    if block.options is None:
        return [int(block.inputs[position][row]) for position in inputs_of(block.formula)]
    index, options = int(block.inputs[0][row]), block.options[row].tolist()
    if index not in terms:
        return [index]
    return [option for _, option in _candidates(terms[index], options)]


def _candidates(index: Term, options: list[int]) -> list[tuple[int, int]]:
    return [pair for pair in enumerate(options, 1) if index.operation is not LITERAL or index.number == pair[0]]


def _written(block: Logical, row: int, terms: dict[int, Term], jumping: list[Term], moving: Mask) -> Term:
    if block.formula.operation is cut:
        cause = f"{block.span.text} cuts something that changes as an equation is solved or an integral is taken."
        raise block.error(row, cause, "Cut the parameters themselves, as in k.cut[j] <- cut(k[j]), and use those.")
    slots = [int(table[row]) for table in block.inputs]
    jumping += [terms[slots[position]] for position in block.jumps if slots[position] in terms]
    if block.formula.operation is not pick:
        return substitute([block.formula], {input_term(k): terms[slots[k]] for k in inputs_of(block.formula)})[0]
    index, found = terms[slots[0]], as_term(math.nan)
    if index.operation is not LITERAL and not moving[slots[1:]].any():
        return table_entry(index, *(terms[option] for option in slots[1:]))
    for number, option in _candidates(index, slots[1:]):
        found = choose(equal(index, number), terms[option], found)
    return found


@dataclass(frozen=True)
class Functional:
    """One call of `integral` or `solution`, as slots by pass: its x, its limits and tolerance, and its results."""

    method: str
    span: Span
    counters: dict[str, Index]
    variable: Index
    settings: Index
    results: Index

    def rows(
        self, nodes: Nodes, passes: Index, formula: Term, tables: list[Index], jumps: frozenset[int]
    ) -> list[Block]:
        """The blocks for a formula whose input 0 is x. Its largest subterms without x become nodes of their own."""
        counters = {name: at[passes] for name, at in self.counters.items()}
        fixed = [term for term in largest_outside(depending_on({0}, [formula]), [formula]) if inputs_of(term)]
        blocks, parameters = list[Block](), list[Index]()

        def define(slots: Index, term: Term, inputs: list[Index], jumping: frozenset[int]) -> None:
            blocks.append(Logical(self.span, counters, slots, inputs, [self.span] * len(inputs), term, jumps=jumping))

        for term in fixed:
            read = inputs_of(term)
            parameters.append(nodes.allocate(len(passes), self.span) if term.arguments else tables[read[0]])
            if term.arguments:
                (own,) = renumbered([term], read)
                stepped = jumps.intersection(inputs_of(*(each for each in subterms(term) if is_flat(each.operation))))
                define(parameters[-1], own, [tables[k] for k in read], frozenset(map(read.index, stepped)))
        (formula,) = substitute([formula], {term: input_term(2 + k) for k, term in enumerate(fixed)})
        zero = nodes.constants(np.zeros(len(passes)), self.span)
        inputs = [zero, *self.settings[:, passes], zero, zero, *parameters]
        solver = solver_operation(Equations((formula,), len(fixed), frozenset(), self.method))
        jumping = frozenset(STATES - 1 + position for position in _stepped_in(formula) if jumps)
        define(self.results[passes], solver(*map(input_term, range(len(inputs)))), inputs, jumping)
        return blocks

    def unfolded(self, nodes: Nodes, values: Index, blocks: list[Block]) -> list[Block]:
        """The blocks for an F(x), at `values`, that is spread over several of the blocks, as a sum or a lookup is."""
        unfolder = Unfolder(blocks, moving_with(self.variable, blocks, nodes.size), nodes.values, ())
        alike: dict[Term, list[tuple[int, Unfolded]]] = {}
        for number, (x, value) in enumerate(zip(self.variable.tolist(), values.tolist(), strict=True)):
            found = unfolder.unfold([value], [x], [], 0)
            alike.setdefault(found.terms[0], []).append((number, found))
        rows: list[Block] = []
        for formula, members in alike.items():
            if len(subterms(formula)) > MAX_TERMS:
                cause = f"F(x) has over {MAX_TERMS:,} terms here."
                raise InputError(cause, self.span, "Add up the integrals over parts of a long table or sum in a loop.")
            passes, jumps = np.array([number for number, _ in members]), members[0][1].switching
            tables = np.array([found.parameters for _, found in members], np.int64).T
            rows += self.rows(nodes, passes, formula, [self.variable[passes], *tables], jumps)
        return rows


def _stepped_in(formula: Term) -> set[int]:
    """The parameters that can make F jump over a whole interval of x, as in step(a - trunc(x))."""
    crossed, found = continuous_in({0}, [formula]), set[int]()
    for term in subterms(formula):
        if is_flat(term.operation) and crossed.isdisjoint(term.arguments):
            for position in set(inputs_of(term)) - found - {0}:
                if not continuous_in({position}, term.arguments).isdisjoint(term.arguments):
                    found.add(position)
    return found
