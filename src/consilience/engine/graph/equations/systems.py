"""Replace the statements that describe differential equations by the rows that solve them.

The time and the states are bound as variables that nothing defines, and each derivative as a logical node. So the
equations may use any formula, loop or function, and nodes of their own.
"""

from dataclasses import dataclass, field

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, loop_position
from consilience.engine.graph.equations.segments import Period, Segments
from consilience.engine.graph.equations.system import LOOSEST_TOLERANCE, TIGHTEST_TOLERANCE
from consilience.engine.graph.equations.unfolding import MOST_TERMS, Unfolded, Unfolder, moving_with
from consilience.engine.graph.nodes import Nodes
from consilience.errors import InputError, Span, counted
from consilience.language.maths.arrays import Index, Mask, joined
from consilience.language.maths.calculus import depending_on, in_order
from consilience.language.maths.terms import ZERO
from consilience.language.syntax import is_derivative
from consilience.messages import Message, warning

MOST_CHANGING = 6
OUTSIDE = "Outside the equations, use an element of the solution."


@dataclass(frozen=True)
class Request:
    """One call of an ODE solver, as slots by pass. `inits` has a row of states for each of the first periods."""

    span: Span
    counters: dict[str, Index]
    inits: Index
    grid: Index
    points: Index
    slopes: Index
    origins: Index
    tolerance: Index
    results: Index


@dataclass
class Systems:
    """A model's calls of ODE solvers. `periods` has each `piecewise()`'s index, with its place and its pieces."""

    requests: list[Request] = field(default_factory=list)
    periods: dict[int, tuple[Span, int]] = field(default_factory=dict)

    def solved(self, blocks: list[Block], nodes: Nodes, warnings: dict[Span, Message]) -> list[Block]:
        """The blocks, with the statements that describe the equations replaced by the rows that solve them."""
        if not (self.requests or self.periods):
            return blocks
        dummies = joined([*(each.points.ravel() for each in self.requests), np.array(list(self.periods), np.int64)])
        moving, present = moving_with(dummies, blocks, nodes.size), nodes.known.copy()
        present[joined([each.slots for each in blocks] + [each.results.ravel() for each in self.requests])] = True
        unfolder, rows = Unfolder(blocks, moving, nodes.values, self.periods), []
        for request in self.requests:
            segments = Segments(nodes, request.span, request.counters)
            for number in range(len(request.results)):
                segments.number = number
                _Pass(self, request, number, nodes, unfolder, moving, present).lay_out(segments)
            rows += segments.blocks()
        solved = joined([each.slopes.ravel() for each in self.requests])
        for block in blocks:
            variable = nodes.variable_at(block.slots[0])
            if variable and is_derivative(variable.name) and len(idle := np.setdiff1d(block.slots, solved)):
                warnings[block.span] = warning(
                    "unsolved-state",
                    f"no call of a solver includes {nodes.label(idle[0])}.",
                    block.span,
                    "Check its range of states.",
                    subject=variable.name,
                )
        _check_other_uses(blocks, nodes, moving, unfolder.used, warnings)
        return [*(block.taking(~moving[block.slots]) for block in blocks), *rows]


@dataclass(frozen=True)
class _Pass:
    """One solution. `present` marks the nodes that have a value or a definition."""

    systems: Systems
    request: Request
    number: int
    nodes: Nodes
    unfolder: Unfolder
    moving: Mask
    present: Mask

    def lay_out(self, segments: Segments) -> None:
        request, number = self.request, self.number
        first, *later = request.inits[number]
        origins, slopes = request.origins[number], request.slopes[number]
        for slot in joined([first, request.grid[number], origins]).tolist():
            if self.moving[slot]:
                name = self.nodes.label(slot) or "a start value or a time"
                raise self.error(f"{name} is needed before the equations are solved, but depends on them.", OUTSIDE)
        if not self.present[slopes].all():
            time, state = self.nodes.labels(request.points[number][[0, 1 + self.present[slopes].argmin()]])
            raise self.error(f"{state} has no equation.", f"Add D({state}, {time}) <- its rate of change.")
        self.check_settings()
        periods: list[Period] = []
        for period, origin in enumerate(origins.tolist()):
            jumps = self.unfolded(later[period - 1], period) if 0 < period <= len(later) else None
            equations = self.unfolded(slopes, period) if self.systems.periods or not period else periods[0].slopes
            periods.append(Period(origin, equations, jumps if jumps and {*jumps.terms} != {ZERO} else None))
        tolerance = np.clip(self.nodes.values[request.tolerance[number]], TIGHTEST_TOLERANCE, LOOSEST_TOLERANCE)
        segments.lay_out(first.tolist(), periods, request.grid[number].tolist(), tolerance, request.results[number])

    def check_settings(self) -> None:
        """Refuse a bad tolerance or bad times. An unknown's value is NaN, which passes the comparisons of times."""
        request, values = self.request, self.nodes.values
        origins, grid = values[request.origins[self.number]], values[request.grid[self.number]]
        if not values[request.tolerance[self.number]] > 0:
            raise self.error("the tolerance must be a positive constant.", "Use 1.0E-6.")
        if np.isinf([*origins, *grid]).any():
            raise self.error("the times must be finite.", "End the grid when the states have settled.")
        if (np.diff(origins[~np.isnan(origins)]) < 0).any():
            raise self.error("the origins are out of order.", "List them from the earliest to the latest.")
        if (early := grid[grid < origins[0]]).size:
            cause = f"the grid has the time {early[0]:g}, which is before the origin, {origins[0]:g}."
            raise self.error(cause, "The origin is the time of the start values. Give both on the same scale.")

    def unfolded(self, slots: Index, period: int) -> Unfolded:
        """The formulas of some slopes or jumps in one period. A jump that is not given is zero."""
        absent = slots[~(self.present[slots] | self.moving[slots])].tolist()
        found = self.unfolder.unfold(slots.tolist(), self.request.points[self.number].tolist(), absent, period + 1)
        for span, pieces in (self.systems.periods[slot] for slot in found.indices):
            if pieces != (origins := self.request.origins.shape[1]):
                cause = f"{span.text} has {counted(pieces, 'piece')}, but its solver has {counted(origins, 'origin')}."
                raise InputError(cause, span, "Use ode.block(), with one origin for each piece.")
        for slot in (slot for slot in found.parameters if self.moving[slot]):
            cause = f"these equations use {self.nodes.label(slot)}, which is not among their states or their time."
            raise self.error(cause, "Solve equations that depend on each other in one call.")
        if len(in_order(*found.terms)) > MOST_TERMS:
            fix = "Solve independent groups in a loop, and give a long table of rates by ode.block() and piecewise()."
            raise self.error(f"these equations have over {MOST_TERMS:,} terms.", fix)
        self.check_calls(found)
        return found

    def check_calls(self, found: Unfolded) -> None:
        """Refuse an integral or a root with many changing inputs: a step's bounds try every corner of them."""
        moving = depending_on(range(self.request.points.shape[1]), found.terms)
        if any(term.operation.link and len(moving.intersection(term.arguments)) > MOST_CHANGING for term in moving):
            cause = (
                f"an integral or a solution in these equations has over {MOST_CHANGING} inputs that change with time."
            )
            raise self.error(cause, "Write it as a further state, with an equation of its own.")

    def error(self, cause: str, fix: str) -> InputError:
        return InputError(cause, self.request.span, fix, loop_position(self.request.counters, self.number))


def _check_other_uses(
    blocks: list[Block], nodes: Nodes, moving: Mask, used: set[int], warnings: dict[Span, Message]
) -> None:
    for block in blocks:
        variable = nodes.variable_at(block.slots[0])
        # A name that starts with '=' is a study's expression.
        if isinstance(block, Logical) and not (variable and variable.name.startswith("=")):
            if variable and moving[block.slots].any() and used.isdisjoint(variable.slots.tolist()):
                warnings[block.span] = warning(
                    "unused-in-equations",
                    f"{variable.name} changes over time, and no equation uses it.",
                    block.span,
                    OUTSIDE,
                    subject=variable.name,
                )
            continue
        for table, origin in zip(block.inputs, block.origins, strict=True):
            if (rows := np.flatnonzero(moving[table])).size:
                cause = f"{origin.text} has a value only inside the differential equations."
                raise block.error(rows[0], cause, OUTSIDE, origin)
