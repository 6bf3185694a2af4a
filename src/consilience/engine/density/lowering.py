"""Reduce the graph's statements to kernels, and to the columns that feed them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from consilience.engine.density import transforms
from consilience.engine.density.transforms import ExtraInputs, Transform
from consilience.engine.graph.blocks import Block, Logical, Rows, Stochastic, all_rows, rows_of, run_starts
from consilience.engine.graph.equations.operation import SolverOperation
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.patterns.geometry import has_jumps
from consilience.language import functions
from consilience.language.distributions.law import Condition
from consilience.language.maths.arrays import Array, Index, joined
from consilience.language.maths.calculus import (
    depending_on,
    evaluate,
    inputs_of,
    largest_outside,
    renumbered,
    substitute,
    subterms,
    without_constants,
)
from consilience.language.maths.special import exp, log, power
from consilience.language.maths.terms import INPUT, ONE, ZERO, Term, choose, cut, input_term, pick

# With fewer rows, the time that inlining saves is less than that of compiling a kernel of its own.
MIN_ROWS = 16
LONGEST_SUM, MAX_INPUTS = 16, 64
InputKind: TypeAlias = Literal["number", "slot", "shared", "picked"]
MIN_MERGED = 32
# Times the root of their number. If rows were worth merging, such a sample would hold about 50 equal pairs or more.
SAMPLED_ROWS = 10
LINKS = [functions.FUNCTIONS[name].formula for name in functions.INVERSE_LINKS.values()]


class Inliner:
    """Moves formulas into the one likelihood that reads them. `readers` counts, by slot, the rows that read a node."""

    def __init__(self, graph: Graph, readers: Index) -> None:
        self._graph, self._readers = graph, readers
        self._block, self._row = np.full((2, graph.nodes.size), -1, np.int32)
        for number, block in enumerate(graph.blocks):
            if isinstance(block, Logical) and len(block.slots) >= MIN_ROWS:
                firsts = run_starts(block.slots)
                self._block[block.slots[firsts]], self._row[block.slots[firsts]] = number, firsts

    def formula(self, slots: Index, first: int) -> tuple[Term, list[np.ndarray]] | None:
        """The nodes' formula in inputs that are numbered from `first`, and each input's slots, or else numbers."""
        graph, numbers = self._graph, self._block[slots]
        if len(slots) < MIN_ROWS or numbers[0] < 0 or (numbers != numbers[0]).any():
            return None
        block = graph.blocks[numbers[0]]
        assert isinstance(block, Logical)
        operations = [term.operation for term in subterms(block.formula)]
        if any(each in (pick, cut) or isinstance(each, SolverOperation) for each in operations):
            return None
        if (self._readers[slots] > 1).any() or graph.nodes.known[slots].any():
            return None
        rows = self._row[slots]
        lengths = np.bincount(block.slots)[slots] if block.summed else np.ones(1, int)
        longest = int(lengths.max())
        if longest > min(LONGEST_SUM, 2 * lengths.mean()) or first + longest * len(block.inputs) > MAX_INPUTS:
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


@dataclass(frozen=True)
class Kernel:
    """One loop body. Statements that are alike share it, as do all models in the process.

    An input is a `number` held in the row, or a `slot` to load; a `shared` slot is the same in every row. The last
    may be `picked` by `index` from so many `options`, which are slots. `value` goes to the row's own slot, and a row
    in which `valid` fails rejects the point. A `wide` one takes several rows at once. That needs `fast_math`, the
    freedom to round otherwise than the C library does. Some inputs are `finite` in every row.
    Those that are `weights` multiply plainly, so that a weight of zero does not hide an undefined density.
    """

    inputs: tuple[InputKind, ...]
    value: Term | None
    summed: bool
    log_density: Term
    valid: Term
    index: Term = ZERO
    options: int = 0
    fast_math: bool = False
    wide: bool = False
    finite: frozenset[int] = frozenset()
    weights: frozenset[int] = frozenset()

    @property
    def first_input(self) -> int:
        """The column of the first input, after the row's own slot and, in a sum, the slot to add to."""
        return 2 if self.summed else 1

    def without_value(self) -> "Kernel":
        return replace(self, value=None)

    def without_density(self) -> "Kernel":
        return replace(self, log_density=ZERO, valid=ONE)

    def reads(self, *terms: Term) -> list[int]:
        """The inputs that the terms need, those that decide which is picked included."""
        found = inputs_of(*terms)
        return inputs_of(self.index, *terms) if any(self.inputs[k] == "picked" for k in found) else found


@dataclass(frozen=True, eq=False)
class KernelColumn:
    """One input of a kernel in every row.

    `numbers` are fixed. The other kinds list slots: of nodes to load, or of nodes whose setting to look up. `options`
    has several in each row.
    """

    kind: Literal["numbers", "nodes", "options", "free", "weight", "data_precision", "data_mean"]
    entries: np.ndarray

    @property
    def loads(self) -> bool:
        return self.kind in ("nodes", "options")


@dataclass(frozen=True, eq=False)
class Routine:
    """A kernel with every row that some refit might need."""

    role: Literal["logical", "parameter", "recentred", "evidence"]
    kernel: Kernel
    rows: Rows[Block]
    columns: list[KernelColumn]
    transform: Transform | None = None

    @cached_property
    def patterns(self) -> Index | None:
        """A number for each row of evidence, which rows that differ only in their weight share. None if few do."""
        keys = [column.entries.view(np.int64) for column in self.columns if column.kind != "weight"]
        if self.role != "evidence" or len(self.rows) < MIN_MERGED or self.kernel.options:
            return None
        if (size := SAMPLED_ROWS * math.isqrt(len(self.rows))) < len(self.rows):
            sample = np.random.default_rng(0).choice(len(self.rows), size, replace=False)
            if keys and np.unique([key[sample] for key in keys], axis=1).shape[1] == size:
                return None
        found = np.zeros(len(self.rows), np.int64)
        for key in keys:
            if (key != key[0]).any():
                distinct, which = np.unique(key, return_inverse=True)
                kept, found = np.unique(found * len(distinct) + which, return_inverse=True)
                if 2 * len(kept) > len(found):
                    return None
        return found

    def slots_read(self, numbers: Index, by_value: bool) -> list[Index]:
        """The nodes that some rows need for their value, or else for their density."""
        kernel = self.kernel
        used = kernel.reads(kernel.value or ZERO) if by_value else kernel.reads(kernel.log_density, kernel.valid)
        return [self.columns[position].entries[numbers] for position in used if self.columns[position].loads]


def lower(graph: Graph) -> list[Routine]:
    """The routines that compute a graph's log posterior, under any weights."""
    informed = graph.informed(graph.full_weights())
    needed = [rows for block in graph.blocks if len(rows := all_rows(block).where(informed))]
    readers = np.zeros(graph.nodes.size, np.int64)
    for rows in (*needed, *(part.rows for part in graph.evidence)):
        readers += np.bincount(rows.parents, minlength=len(readers))
    inliner = Inliner(graph, readers)
    routines = [routine for part in graph.evidence for routine in _evidence(graph, part, inliner)]
    for rows in needed:
        if isinstance(rows.block, Stochastic):
            routines += _parameters(graph, Rows(rows.block, rows.numbers))
    # What was inlined, or is read only on its link scale, need not be computed at all.
    logical = [rows for rows in needed if isinstance(rows.block, Logical)]
    loaded = [column.entries.ravel() for routine in routines for column in routine.columns if column.loads]
    read = graph.ancestors(joined(loaded), graph.random)
    for rows in (rows.where(read) for rows in logical):
        if len(rows) and isinstance(rows.block, Logical):
            routines.append(_routine(graph, "logical", rows, _columns(rows), rows.block.formula))
    # Where two values can tie, as in step(log(k) - log(3)), the last bit decides the answer.
    can_tie = has_jumps(graph, informed) or (informed & graph.discrete).any()
    return routines if can_tie else _with_fast_math(routines)


def _columns(rows: Rows[Block]) -> list[KernelColumn]:
    columns = [KernelColumn("nodes", table[rows.numbers]) for table in rows.block.inputs]
    if isinstance(rows.block, Stochastic):
        slots = rows.slots
        columns += [KernelColumn(kind, slots) for kind in ("nodes", "free", "weight", "data_precision", "data_mean")]
    return columns


def _parameters(graph: Graph, rows: Rows[Stochastic]) -> Iterator[Routine]:
    law, extras = rows.block.law, ExtraInputs.after(len(rows.block.inputs))

    def routine(role: Literal["parameter", "recentred"], transform: Transform) -> Routine:
        density = (extras.weight, transform.log_density)
        conditions = law.conditions() + (law.conditions_on(transform.value) if law.distribution.discrete else [])
        lowered = _routine(graph, role, rows, _columns(rows), transform.value, density, conditions)
        return Routine(role, lowered.kernel, rows, lowered.columns, transform)

    yield routine("parameter", transforms.to_support(law, extras))
    if (moments := transforms.free_moments(law)) and not graph.top_level[rows.slots].all():
        yield routine("recentred", transforms.recentred(law, extras, *moments))


def _evidence(graph: Graph, evidence: Evidence, inliner: Inliner) -> Iterator[Routine]:
    block = evidence.rows.block
    law, extras = block.law, ExtraInputs.after(len(block.inputs))
    conditions = law.conditions() + (law.conditions_on(extras.value) if evidence.kind != "censored" else [])
    for rows, link, predictors in _by_link(graph, evidence.rows):
        columns, inlined = _columns(rows), {}
        if link is not None:
            inlined = {law.arguments[0]: LINKS[link](input_term(len(columns)))}
            columns.append(KernelColumn("nodes", predictors))
        inlined = _inlined(evidence.log_likelihood, inlined, columns, inliner)
        (density,) = substitute([evidence.log_likelihood], inlined)
        yield _routine(graph, "evidence", rows, columns, None, (extras.weight, density), conditions, inlined)


def _inlined(
    density: Term, so_far: dict[Term, Term], columns: list[KernelColumn], inliner: Inliner
) -> dict[Term, Term]:
    """What to put in place of the density's inputs. The columns that those need are added."""
    if any(term.operation is pick for term in subterms(density)):
        return so_far
    found = {input_term(position): input_term(position) for position in inputs_of(density)} | so_far
    for position, column in enumerate(columns):
        if column.kind == "nodes" and position in inputs_of(*found.values()):
            formula, more = inliner.formula(column.entries, len(columns)) or (input_term(position), [])
            if not _is_rewritten(subterms(*found.values()), input_term(position), formula):
                found = dict(zip(found, substitute([*found.values()], {input_term(position): formula}), strict=True))
                columns += [KernelColumn("numbers" if entries.dtype == float else "nodes", entries) for entries in more]
    return found


def _is_rewritten(terms: Iterable[Term], node: Term, formula: Term) -> bool:
    """Whether inlining would change an operation, as in 1 - ilogit(x), and so round otherwise than its like."""
    readers = [term for term in terms if node in term.arguments]
    return [term.operation for term in substitute(readers, {node: formula})] != [term.operation for term in readers]


def _by_link(graph: Graph, rows: Rows[Stochastic]) -> Iterator[tuple[Rows[Stochastic], int | None, Index]]:
    """Group counts by the inverse link that gives their first argument, with its linear predictor's slots."""
    law = rows.block.law
    link, predictors = np.full(len(rows), -1), np.zeros(len(rows), np.int64)
    if law.distribution.discrete and law.arguments[0].operation is INPUT:
        arguments = rows.block.inputs[int(law.arguments[0].number)][rows.numbers]
        formulas = [inverse(input_term(0)) for inverse in LINKS]
        for block in graph.blocks:
            if isinstance(block, Logical) and not block.summed and block.formula in formulas:
                linked, found = rows_of(block, np.where(graph.nodes.known[arguments], -1, arguments))
                link[linked], predictors[linked] = formulas.index(block.formula), block.inputs[0][found]
    for kind in np.unique(link).tolist():
        yield (Rows(rows.block, rows.numbers[link == kind]), kind if kind >= 0 else None, predictors[link == kind])


def _routine(
    graph: Graph,
    role: Literal["logical", "parameter", "recentred", "evidence"],
    rows: Rows[Block],
    columns: list[KernelColumn],
    value: Term | None,
    weighted_density: tuple[Term, Term] = (ONE, ZERO),
    conditions: list[Condition] | None = None,
    inlined: dict[Term, Term] | None = None,
) -> Routine:
    nodes, (weight, density), index = graph.nodes, weighted_density, ZERO
    if picked := next((term for term in subterms(value or ZERO, density) if term.operation is pick), None):
        index, *options = picked.arguments
        stand_in = {picked: input_term(len(columns))}
        columns.append(
            KernelColumn("options", np.stack([columns[int(option.number)].entries for option in options], axis=1))
        )
        value, density = value and substitute([value], stand_in)[0], substitute([density], stand_in)[0]
        inlined = (inlined or {}) | stand_in
    # The solver of differential equations takes only slots.
    solved = value and isinstance(value.operation, SolverOperation)
    columns = [
        KernelColumn("numbers", nodes.values[column.entries])
        if column.kind == "nodes" and nodes.known[column.entries].all() and not solved
        else column
        for column in columns
    ]
    unknown = {position for position, column in enumerate(columns) if column.loads or column.kind == "free"}
    valid = ONE
    for holds in substitute([condition.holds for condition in conditions or []], inlined or {}):
        # The graph has already checked the conditions that the data decide.
        if not unknown.isdisjoint(inputs_of(holds)):
            valid = holds if valid is ONE else valid & holds
    terms = _precalculated([value or ZERO, weight * without_constants(density, unknown), valid, index], columns)
    used = sorted(inputs_of(*terms), key=lambda position: columns[position].kind == "options")
    terms = renumbered(terms, used)
    columns = [columns[position] for position in used]
    summed = isinstance(rows.block, Logical) and rows.block.summed
    count = len(picked.arguments) - 1 if picked else 0
    kernel = Kernel(tuple(map(_input_kind, columns)), value and terms[0], summed, terms[1], terms[2], terms[3], count)
    finite = frozenset(position for position, column in enumerate(columns) if _is_finite(column, graph))
    weights = frozenset(position for position, column in enumerate(columns) if column.kind == "weight")
    return Routine(role, replace(kernel, finite=finite, weights=weights), rows, columns)


def _is_finite(column: KernelColumn, graph: Graph) -> bool:
    """Whether every entry is sure to be finite. A parameter is, or the point is rejected; a formula may not be."""
    if column.loads:
        return bool((graph.random[column.entries] | np.isfinite(graph.nodes.values[column.entries])).all())
    return column.kind != "numbers" or bool(np.isfinite(column.entries).all())


def _with_fast_math(routines: list[Routine]) -> list[Routine]:
    """The routines with `fast_math`. Powers are made cheaper only if all can be, so that they round alike."""
    cheaper = list(map(_without_powers, routines))
    terms = [term for each in cheaper for term in (each.kernel.value or ZERO, each.kernel.log_density)]
    if not any(term.operation is power for term in subterms(*terms)):
        routines = cheaper
    return [replace(each, kernel=replace(each.kernel, fast_math=True)) for each in routines]


def _without_powers(routine: Routine) -> Routine:
    """The routine with each power of positive data as an exponential, of a logarithm that is a new column."""
    kernel, columns = routine.kernel, list(routine.columns)
    positive = [input_term(k) for k, each in enumerate(columns) if each.kind == "numbers" and (each.entries > 0).all()]
    powers = [
        term for term in subterms(kernel.log_density) if term.operation is power and term.arguments[0] in positive
    ]
    if powers and not kernel.options:
        cheaper = {term: exp(term.arguments[1] * log(term.arguments[0])) for term in powers}
        (density,) = _precalculated(substitute([kernel.log_density], cheaper), columns)
        kernel = replace(kernel, inputs=tuple(map(_input_kind, columns)), log_density=density)
    return replace(routine, kernel=kernel, columns=columns)


def _precalculated(terms: list[Term], columns: list[KernelColumn]) -> list[Term]:
    """Replace each largest subterm that depends only on data by a new column of its values."""
    live = depending_on({position for position, column in enumerate(columns) if column.kind != "numbers"}, terms)
    fixed = [term for term in largest_outside(live, terms) if term.arguments]
    results: list[Array] = evaluate(fixed, lambda position: columns[position].entries)
    replacements = {term: input_term(position) for position, term in enumerate(fixed, len(columns))}
    columns += [KernelColumn("numbers", np.asarray(result, float)) for result in results]
    return substitute(terms, replacements)


def _input_kind(column: KernelColumn) -> InputKind:
    if column.kind == "options":
        return "picked"
    if column.kind not in ("nodes", "free"):
        return "number"
    entries = column.entries
    return "shared" if len(entries) > 1 and (entries == entries[0]).all() else "slot"
