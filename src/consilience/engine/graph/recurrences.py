"""Native code for long runs of small logical steps, such as a Markov model's, over many draws at once.

NumPy's overhead for each step would dwarf the arithmetic. The values are held as (node, draw), and a row of a table
has the places of its node, of what a sum has so far, and of its inputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, Rows
from consilience.language.maths.arrays import Array, Index, joined
from consilience.language.maths.calculus import in_order, substitute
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
from consilience.language.native.formulas import Calls, Code, load_with_callees
from consilience.language.native.records import indirect

ARITHMETIC = {INPUT, LITERAL, *TRUTHS, add, subtract, negate, multiply, divide, choose, cut}


@indirect
def over_draws(kernel: int, held: Array, draws: int, table: int, rows: int) -> None: ...


def run_steps(held: Array, draws: int, runs: Index, count: int) -> int:
    for k in range(count):
        over_draws(runs[3 * k], held, draws, runs[3 * k + 1], runs[3 * k + 2])
    return 0


@cache
def is_plain(formula: Term) -> bool:
    """Whether native code gives what NumPy does, undefined values included."""

    def plain(operation: Operation) -> bool:
        return operation in ARITHMETIC or operation.library == "llvm" or operation.expansion is not None

    return all(plain(term.operation) for term in in_order(formula))


def _strictly(formula: Term) -> Term:
    """The formula with NumPy's rule spelt out, that a test of an undefined value is undefined."""
    new: dict[Term, Term] = {}
    for term in in_order(formula):
        parts = [new[argument] for argument in term.arguments]
        found = term.operation(*parts) if parts else term
        if term.operation in (*TRUTHS, choose):
            for part in parts[:1] if term.operation is choose else parts:
                found = choose(equal(part, part), found, np.nan)
        new[term] = found
    return substitute([new[formula]], {}, expand=True)[0]


@cache
def _kernel(formula: Term, inputs: int) -> int:
    code = Code(calls := Calls())
    code.lines += ["br label %rows", "rows:", "%row = phi i64 [0, %entry], [%row.next, %next]"]
    first, nodes = code.let(f"mul i64 %row, {inputs + 2}"), []
    for column in range(inputs + 2):
        entry = code.let(f"getelementptr i64, ptr %table, i64 {code.let(f'add i64 {first}, {column}')}")
        offset = code.let(f"mul i64 {code.let(f'load i64, ptr {entry}')}, %count")
        nodes.append(code.let(f"getelementptr double, ptr %held, i64 {offset}"))
    code.lines += ["br label %draws", "draws:", "%draw = phi i64 [0, %rows], [%draw.next, %draws]"]
    own, so_far, *read = (code.let(f"getelementptr double, ptr {node}, i64 %draw") for node in nodes)
    code.bind([code.let(f"load double, ptr {at}") for at in (*read, so_far)])
    code.emit(in_order(result := _strictly(formula) + input_term(inputs)))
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
class Stretch:
    """Consecutive logical steps as native code, for many draws at once.

    The values are held as (node, draw). A row of a table has the places of its node, of what a sum has so far, and of
    its inputs. The `runs` hold the addresses of the `tables`, which must therefore be kept.
    """

    runs: Index
    tables: list[Index]

    @classmethod
    def of(cls, steps: Sequence[Rows[Block]], place: Index, zero: int) -> "Stretch":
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
