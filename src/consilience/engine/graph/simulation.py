"""Forward simulation, for many draws at once.

It uses NumPy, except for long runs of small logical steps, such as a Markov model's. There NumPy's overhead would dwarf
the arithmetic, so those are compiled.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from consilience.engine.graph.blocks import Block, Logical, Rows, Stochastic, Values, calculate
from consilience.engine.graph.equations.operation import SolverOperation
from consilience.engine.graph.graph import Graph
from consilience.language.maths.arrays import Array, Index, joined
from consilience.language.maths.calculus import Reader, substitute, subterms
from consilience.language.maths.terms import (
    INPUT,
    LITERAL,
    TRUTHS,
    Operation,
    Term,
    add,
    choose,
    cut,
    divide,
    equal,
    input_term,
    multiply,
    negate,
    subtract,
)
from consilience.language.native import engine
from consilience.language.native.formulas import Calls, ScalarCode, load_with_callees
from consilience.language.native.records import indirect

ARITHMETIC = {INPUT, LITERAL, *TRUTHS, add, subtract, negate, multiply, divide, choose, cut}
# In numbers held at a time: all nodes of a chunk, and the widest single statement.
CHUNK_VALUES = 8_000_000
STATEMENT_VALUES = 400_000
# So many logical steps in a row are worth compiling.
MIN_NATIVE_STEPS = 200

# Gives stochastic nodes their values, (row, draw), from their parents'.
Chooser: TypeAlias = Callable[[Rows[Stochastic], Reader, int], Array]


@indirect
def over_draws(kernel: int, held: Array, draws: int, table: int, rows: int) -> None: ...


def run_steps(held: Array, draws: int, runs: Index, count: int) -> int:
    for k in range(count):
        over_draws(runs[3 * k], held, draws, runs[3 * k + 1], runs[3 * k + 2])
    return 0


@cache
def compiles_exactly(formula: Term) -> bool:
    """Whether native code gives what NumPy does, undefined values included."""

    def plain(operation: Operation) -> bool:
        return operation in ARITHMETIC or operation.library == "llvm" or operation.expansion is not None

    return all(plain(term.operation) for term in subterms(formula))


def _strictly(formula: Term) -> Term:
    """The formula with NumPy's rule spelt out, that a test of an undefined value is undefined."""
    new: dict[Term, Term] = {}
    for term in subterms(formula):
        parts = [new[argument] for argument in term.arguments]
        found = term.operation(*parts) if parts else term
        if term.operation in (*TRUTHS, choose):
            for part in parts[:1] if term.operation is choose else parts:
                found = choose(equal(part, part), found, np.nan)
        new[term] = found
    return substitute([new[formula]], {}, expand=True)[0]


@cache
def _kernel(formula: Term, inputs: int) -> int:
    code = ScalarCode(calls := Calls())
    code.lines += ["br label %rows", "rows:", "%row = phi i64 [0, %entry], [%row.next, %next]"]
    first, nodes = code.let(f"mul i64 %row, {inputs + 2}"), []
    for column in range(inputs + 2):
        entry = code.let(f"getelementptr i64, ptr %table, i64 {code.let(f'add i64 {first}, {column}')}")
        offset = code.let(f"mul i64 {code.let(f'load i64, ptr {entry}')}, %count")
        nodes.append(code.let(f"getelementptr double, ptr %held, i64 {offset}"))
    code.lines += ["br label %draws", "draws:", "%draw = phi i64 [0, %rows], [%draw.next, %draws]"]
    own, so_far, *read = (code.let(f"getelementptr double, ptr {node}, i64 %draw") for node in nodes)
    code.bind([code.let(f"load double, ptr {at}") for at in (*read, so_far)])
    code.emit(subterms(result := _strictly(formula) + input_term(inputs)))
    code.lines += [
        f"store double {code.number(result)}, ptr {own}",
        "%draw.next = add i64 %draw, 1",
        "%more = icmp slt i64 %draw.next, %count",
        "br i1 %more, label %draws, label %next",
        "next:",
        "%row.next = add i64 %row, 1",
        "%again = icmp slt i64 %row.next, %length",
        "br i1 %again, label %rows, label %done",
        "done:",
        "ret void",
    ]
    function = code.function("void @step(ptr %held, i64 %count, ptr %table, i64 %length)")
    return load_with_callees([function], calls)("step")


@dataclass(frozen=True)
class NativeSteps:
    """Consecutive logical steps as native code, for many draws at once.

    The values are held as (node, draw). A row of a table has the places of its node, of what a sum has so far, and of
    its inputs. The `runs` hold the addresses of the `tables`, which must therefore be kept.
    """

    runs: Index
    tables: list[Index]

    @classmethod
    def of(cls, steps: Sequence[Rows[Block]], place: Index, zero: int) -> "NativeSteps":
        """Compile the steps. `place` is each slot's row among the values, and the row `zero` always holds 0."""
        by_block: dict[Block, list[int]] = {}
        for position, rows in enumerate(steps):
            by_block.setdefault(rows.block, []).append(position)
        runs, tables = np.empty((len(steps), 3), np.int64), []
        for block, positions in by_block.items():
            assert isinstance(block, Logical)
            numbers = joined([steps[position].numbers for position in positions])
            own, lengths = place[block.slots[numbers]], np.array([len(steps[position]) for position in positions])
            so_far = np.where(np.diff(own, prepend=-1) == 0, own, zero)
            tables.append(table := np.column_stack([own, so_far, *(place[each[numbers]] for each in block.inputs)]))
            runs[positions, 0], runs[positions, 2] = _kernel(block.formula, len(block.inputs)), lengths
            runs[positions, 1] = table.ctypes.data + table.strides[0] * (np.cumsum(lengths) - lengths)
        return cls(runs, tables)

    def run(self, held: Array) -> None:
        if draws := held.shape[1]:
            engine.call(engine.compiled(run_steps)[0], held.ctypes.data, draws, self.runs.ctypes.data, len(self.runs))


def at_random(rng: Generator) -> Chooser:
    return lambda rows, read, draws: rows.block.law.draw(rng, read, (len(rows), draws))


def _breadth(block: Block) -> int:
    """How many values a row holds at once, in eights. A categorical law or a solver reads all its inputs together."""
    broad = not isinstance(block, Logical) or isinstance(block.formula.operation, SolverOperation)
    return math.ceil(len(block.inputs) / 8) if broad else 1


def _is_compilable(rows: Rows[Block]) -> bool:
    return isinstance(rows.block, Logical) and compiles_exactly(rows.block.formula)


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

    def _planned(self) -> tuple[Array, list[Rows[Block] | NativeSteps]]:
        """The steps, with long runs of them compiled; and the constants that those read, held after the nodes."""
        groups = [(plain, list(steps)) for plain, steps in groupby(self.steps, _is_compilable)]
        if not any(plain and len(steps) >= MIN_NATIVE_STEPS for plain, steps in groups):
            return np.empty(0), list(self.steps)
        known, plan = np.flatnonzero(self.nodes.known), list[Rows[Block] | NativeSteps]()
        constants, which = np.unique(np.append(self.nodes.values[known], 0), return_inverse=True)
        place = self._row.copy()
        place[known] = self._held + which[:-1]
        for plain, steps in groups:
            is_long = plain and len(steps) >= MIN_NATIVE_STEPS
            plan += [NativeSteps.of(steps, place, self._held + which[-1])] if is_long else steps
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
            if isinstance(rows, NativeSteps):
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
