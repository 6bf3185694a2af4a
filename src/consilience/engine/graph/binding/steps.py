"""Array algebra on slots. Each step is a block, or is calculated at once if the data fix its inputs."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from consilience.engine.graph.binding.passes import Passes, distinct_rows, grouped_rows
from consilience.engine.graph.blocks import Block, Logical, Stochastic, fold
from consilience.engine.graph.equations.odes import OdeCall
from consilience.engine.graph.nodes import Nodes, refuse_above_limit
from consilience.errors import Span
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.distributions.law import Law
from consilience.language.functions.algebra import Algebra, Cells
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Array, Index, Mask
from consilience.language.maths.terms import ONE, ZERO, Term, as_term, choose, input_term, pick
from consilience.language.syntax import Reference

# The argument of `ArraySteps.require` that is the node on the left.
TARGET = -1


@dataclass
class ArraySteps:
    """The `Algebra` of one call, at `span`, in some passes. `arguments` are the places of its arguments."""

    passes: Passes
    span: Span
    arguments: Sequence[Span] = ()
    blocks: list[Block] = field(default_factory=list)

    @property
    def nodes(self) -> Nodes:
        return self.passes.nodes

    def taking(self, rows: Index) -> "ArraySteps":
        return replace(self, passes=self.passes.taking(rows))

    def by_pattern(self, marks: Mask) -> Iterator[tuple["ArraySteps", Index, Mask]]:
        """The passes, in groups that have the same marks: (pass, element)."""
        for rows in grouped_rows(list(marks.T.astype(np.int64)), len(marks)):
            yield self.taking(rows), rows, marks[rows[0]]

    def new(self, shape: tuple[int, ...]) -> Cells:
        return self.nodes.allocate(int(np.prod(shape)), self.span).reshape(shape)

    def number(self, values: ArrayLike) -> Cells:
        return self.nodes.constants(np.asarray(values, float), self.span)

    def values(self, cells: Cells) -> Array | None:
        return self.nodes.values[cells] if self.nodes.known[cells].all() else None

    def known(self, cells: Cells) -> Array:
        return self.nodes.values[cells]

    def require(self, holds: ArrayLike, argument: int, fault: str | Callable[[int], str], fix: str) -> None:
        if (failing := np.flatnonzero(np.logical_not(holds))).size:
            span, at = self.arguments[argument], int(failing[0])
            said = fault if isinstance(fault, str) else fault(at)
            subject = "this" if span.text.isdigit() else span.text
            raise self.passes.error(at, f"{subject} {said}.", span, fix)

    def once(self, function: Callable[[Algebra, Cells], Cells], cells: Cells) -> Cells:
        first, which = distinct_rows(list(cells.reshape(len(cells), -1).T), len(cells))
        return function(self.taking(first), cells[first])[which]

    def each(self, formula: Callable[..., Term], *cells: Cells, jumps: bool = False) -> Cells:
        result = self.new(self._shape(cells))
        self.define(result, formula, *cells, jumps=jumps)
        return result

    def total(self, formula: Callable[..., Term], *cells: Cells, jumps: bool = False) -> Cells:
        return self._sums(formula, cells, np.ones(self._shape(cells), bool), jumps)

    def dot(self, first: Cells, second: Cells) -> Cells:
        shape, values = self._shape((first, second)), self.nodes.values
        return self._sums(
            operator.mul, (first, second), np.broadcast_to((values[first] != 0) & (values[second] != 0), shape)
        )

    def running(self, formula: Callable[[Term, Term], Term], first: Cells, rest: Cells) -> Cells:
        result = np.concatenate([first[..., None], self.new(rest.shape)], axis=-1)
        self.define(result[..., 1:], formula, result[..., :-1], rest)
        return result

    def pick(self, index: Cells, options: Cells, jumps: bool = True) -> Cells:
        refuse_above_limit(np.prod(self._shape((index[..., None], options)), dtype=float), self.span)
        result = self.new(self._shape((index, options[..., 0])))
        block = self._logical(result, pick, (index, *np.moveaxis(options, -1, 0)))
        self._keep(replace(block, jumps=frozenset({0} if jumps else ())))
        return result

    def solve(self, inits: Cells, grid: Cells, points: Cells, slopes: Cells, origins: Cells, tolerance: Cells) -> Cells:
        results = self.new((*grid.shape, slopes.shape[1]))
        request = OdeCall(self.span, self.passes.counters, inits, grid, points, slopes, origins, tolerance, results)
        self.passes.binding.systems.requests.append(request)
        return results

    def by_period(self, pieces: Cells) -> Cells:
        index = self.new((1,))
        self.passes.binding.systems.periods[int(index[0])] = self.span, pieces.shape[1]
        return self.pick(index, pieces, jumps=False)

    def define(self, slots: Cells, formula: Callable[..., Term], *cells: Cells, jumps: bool = False) -> None:
        self._keep(self._logical(slots, formula, cells, jumps))

    def assign(self, targets: Cells, formula: Callable[..., Term], *cells: Cells) -> None:
        """Define named nodes. Their block is kept even if it is constant, as the record of their definition."""
        self.blocks.append(self._logical(targets, formula, cells))

    def stochastic(self, slots: Cells, law: Callable[..., Law], *cells: Cells, about: Cells | None = None) -> None:
        counters, own, inputs, origins = self._tables(slots, cells)
        named = None if about is None else np.broadcast_to(about, slots.shape).ravel()
        block = Stochastic(self.span, counters, own, inputs, origins, law(*_terms(cells)), about=named)
        self.blocks.append(block)

    def latent(self, law: Callable[..., Law], *cells: Cells, about: Cells) -> Cells:
        """Unknown nodes without a name, one for each of those that they are `about`."""
        slots = self.new(about.shape)
        self.stochastic(slots, law, *cells, about=about)
        return slots

    def factor(self, log_likelihood: Callable[..., Term], *cells: Cells, about: Cells) -> None:
        """Add a term to the log likelihood."""
        slots = self.new(about.shape)
        self.nodes.fix(slots, np.zeros(slots.shape))
        self.stochastic(slots, lambda *x: Law(DISTRIBUTIONS["dloglik"], (log_likelihood(*x),)), *cells, about=about)
        last = self.blocks.pop()
        assert isinstance(last, Stochastic)
        self.blocks.append(replace(last, device=True))

    def _shape(self, cells: Sequence[Cells]) -> tuple[int, ...]:
        shape = np.broadcast_shapes(*{part.shape for part in cells})
        refuse_above_limit(np.prod(shape, dtype=float), self.span)
        return shape

    def _tables(self, slots: Cells, cells: Sequence[Cells]) -> tuple[dict[str, Index], Index, list[Index], list[Span]]:
        within = slots.size // max(len(slots), 1)
        counters = {name: np.repeat(at[: len(slots)], within) for name, at in self.passes.counters.items()}
        inputs = [np.broadcast_to(part, slots.shape).ravel() for part in cells]
        return counters, slots.ravel(), inputs, [self.span] * len(cells)

    def _logical(
        self, slots: Cells, formula: Callable[..., Term], cells: Sequence[Cells], jumps: bool = False
    ) -> Logical:
        jumping = frozenset(range(len(cells) if jumps else 0))
        return Logical(self.span, *self._tables(slots, cells), as_term(formula(*_terms(cells))), jumps=jumping)

    def _sums(self, formula: Callable[..., Term], cells: Sequence[Cells], kept: Mask, jumps: bool = False) -> Cells:
        filled = kept.any(axis=-1)
        result = np.full(filled.shape, self.number(0))
        result[filled] = self.new((int(filled.sum()),))
        block = self._logical(np.broadcast_to(result[..., None], kept.shape), formula, cells, jumps)
        self._keep(replace(block.taking(kept.ravel()), summed=True))
        return result

    def _keep(self, block: Logical) -> None:
        if len(block.slots) and (blocked := fold(block, np.arange(len(block.slots)), self.nodes)).any():
            self.blocks.append(block if blocked.all() else block.taking(blocked))


def _terms(cells: Sequence[Cells]) -> list[Term]:
    return [input_term(position) for position in range(len(cells))]


def look_up(steps: ArraySteps, reference: Reference, positions: list[Index], unknown: dict[int, Index]) -> Index:
    """The slots of a reference such as `mean[label[i]]`, as a `pick` among every node that it could mean.

    `positions` has the index on each axis, and `unknown` the slots of the indices that the data do not fix.
    """
    nodes, variable = steps.nodes, steps.passes.variable(reference)
    # Where the data give the index, as in a partly observed vector of labels, there is nothing to choose.
    given = np.all([nodes.known[slots] for slots in unknown.values()], axis=0)
    for axis, slots in unknown.items():
        values = nodes.values[slots]
        given &= (values == np.round(values)) & (np.abs(values) < 1e15)
        positions[axis] = np.where(given, values, 1).astype(np.int64)
    positions = [np.where(given, at, 1) if axis in unknown else at for axis, at in enumerate(positions)]
    found, open_ = steps.passes.slots_at(reference, positions), np.flatnonzero(~given)
    sizes = [variable.shape[axis] for axis in unknown]
    refuse_above_limit(len(open_) * float(math.prod(sizes)), reference.span)
    strides = [math.prod(variable.shape[axis + 1 :]) for axis in unknown]
    options = found[open_, None] + np.dot(strides, np.indices(sizes).reshape(len(sizes), -1))
    if 0 in unknown:
        variable.furthest_read = variable.shape[0]

    def combined(*indices: Term) -> Term:
        valid, number = ONE, ZERO
        for index, size in zip(indices, sizes, strict=True):
            valid = valid & (index >= 1) & (index <= size) & (m.floor(index) >= index)
            number = number * size + index - 1
        return choose(valid, number + 1, 0)

    steps, indices = steps.taking(open_), [slots[open_] for slots in unknown.values()]
    found[open_] = steps.pick(indices[0] if len(indices) == 1 else steps.each(combined, *indices), options)
    return found
