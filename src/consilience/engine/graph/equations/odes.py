"""From the statements that describe differential equations to the rows that solve them.

The time and the states are bound as variables that nothing defines, and each derivative as a logical node. So the
equations may use any formula, loop or function, and nodes of their own.
"""

import bisect
import math
from dataclasses import dataclass, field

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, loop_position
from consilience.engine.graph.equations.operation import Equations, solver_operation
from consilience.engine.graph.equations.system import LOOSEST_TOLERANCE, TIGHTEST_TOLERANCE
from consilience.engine.graph.equations.unfolding import MAX_TERMS, Unfolded, Unfolder, moving_with
from consilience.engine.graph.nodes import Nodes, refuse_above_limit
from consilience.errors import InputError, Span, counted
from consilience.language.data import Data
from consilience.language.functions import SOLVERS
from consilience.language.functions.equations import SLOPES, STATES, TIME
from consilience.language.maths.arrays import Index, Mask, joined
from consilience.language.maths.calculus import depending_on, subterms
from consilience.language.maths.terms import ZERO, Term, choose, input_term
from consilience.language.syntax import Assignment, Call, Number, Reference, Statement, is_derivative, walk
from consilience.messages import Message, warning

# The steps allowed for a whole solution, and the least allowance for each of its segments.
SOLUTION_STEPS, SEGMENT_STEPS = 10_000, 500
MAX_CHANGING = 6
OUTSIDE = "Outside the equations, use an element of the solution."


@dataclass(frozen=True)
class Period:
    """A period of `ode.block`. It begins at the time in the slot `origin`, when any `jumps` are added to the states."""

    origin: int
    slopes: Unfolded
    jumps: Unfolded | None


@dataclass
class Segments:
    """Lays solutions out as rows, one for each state at the end of each segment of time. `number` is the pass."""

    nodes: Nodes
    span: Span
    counters: dict[str, Index]
    number: int = 0
    _entries: int = 0
    _rows: dict[tuple[Term, frozenset[int]], list[list[int]]] = field(default_factory=dict)
    _constants: dict[float, int] = field(default_factory=dict)

    def lay_out(
        self, states: list[int], periods: list[Period], grid: list[int], tolerance: float, results: Index
    ) -> None:
        """Define the `results`, (time, state), from the first `states`. Times that the data fix may be in any order."""
        origins, values, known = [period.origin for period in periods], self.nodes.values, self.nodes.known
        order = np.argsort(values[grid], kind="stable") if known[grid].all() else np.arange(len(grid))
        starts = values[origins].tolist() if known[[*origins, *grid]].all() else None
        whole, last, first = float(values[grid].max() - values[origins[0]]), origins[0], 0
        for step, place in enumerate(order.tolist()):
            now = grid[place]
            reached = bisect.bisect_right(starts, values[now]) - 1 if starts else len(periods) - 1
            for number in range(first, reached + 1):
                period, limits = periods[number], origins[number : number + 2]
                if number > first and period.jumps:
                    due = [] if starts else [last if step else self._constant(-math.inf), now]
                    states = self._jumped(states, period.origin, period.jumps, due)
                limits = [limits[0] if number else self._constant(-math.inf), *limits[1:], self._constant(math.inf)]
                start, end = (self._clipped(time, *limits[:2]) for time in (last, now))
                # The origin stays as it is, so that an unknown one which passes the next is found out.
                start = start if step or number or starts else last
                if start != end:
                    length = float(self.nodes.values[end] - self.nodes.values[start])
                    share = length / whole if length > 0 and whole > 0 else 1 / len(grid)
                    states = self._advanced(states, [start, end, self._constant(tolerance)], share, period.slopes)
            for result, state in zip(results[place].tolist(), states, strict=True):
                self._add(input_term(0), [state], result=result)
            last, first = now, reached if starts else 0

    def blocks(self) -> list[Logical]:
        found = []
        for (formula, jumps), rows in self._rows.items():
            passes, slots, *inputs = np.array(rows, np.int64).T.copy()
            counters = {name: values[passes] for name, values in self.counters.items()}
            found.append(Logical(self.span, counters, slots, inputs, [self.span] * len(inputs), formula, jumps=jumps))
        return found

    def _advanced(self, states: list[int], settings: list[int], share: float, slopes: Unfolded) -> list[int]:
        """The slots of the states after a segment, which has that `share` of the whole time."""
        solver = solver_operation(Equations(slopes.terms, len(slopes.parameters), slopes.switching))
        inputs = [
            *settings,
            self._constant(max(SEGMENT_STEPS, round(SOLUTION_STEPS * share))),
            *states,
            *slopes.parameters,
        ]
        formula = solver(*map(input_term, range(1 + len(inputs))))
        return [self._add(formula, [self._constant(k), *inputs], solver.equations.jumps) for k in range(len(states))]

    def _jumped(self, states: list[int], origin: int, jumps: Unfolded, due: list[int]) -> list[int]:
        """The slots of the states after a jump. With unknown times, it is made only between the two that are `due`."""
        inputs = [origin, *states, *jumps.parameters, *due]
        time, before, after = input_term(0), input_term(len(inputs) - 2), input_term(len(inputs) - 1)
        timing = frozenset({0, len(inputs) - 2, len(inputs) - 1} if due else ())
        terms = [choose((before < time) & (time <= after), term, 0) if due else term for term in jumps.terms]
        return [self._add(input_term(1 + k) + term, inputs, jumps.switching | timing) for k, term in enumerate(terms)]

    def _clipped(self, time: int, earliest: int, latest: int) -> int:
        slots, values = [time, earliest, latest], self.nodes.values
        if values[earliest] == -math.inf and values[latest] == math.inf:
            return self._constant(values[time]) if self.nodes.known[time] else time
        if self.nodes.known[slots].all():
            return self._constant(min(max(values[time], values[earliest]), values[latest]))
        x, low, high = map(input_term, range(3))
        return self._add(choose(low <= high, choose(x < low, low, choose(x > high, high, x)), math.nan), slots)

    def _constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = int(self.nodes.constants(np.array([value], float), self.span)[0])
        return self._constants[value]

    def _add(
        self, formula: Term, inputs: list[int], jumps: frozenset[int] = frozenset(), result: int | None = None
    ) -> int:
        self._entries += len(inputs)
        refuse_above_limit(self._entries, self.span)
        result = int(self.nodes.allocate(1, self.span)[0]) if result is None else result
        self._rows.setdefault((formula, jumps), []).append([self.number, result, *inputs])
        return result


@dataclass(frozen=True)
class OdeCall:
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
class OdeCalls:
    """A model's calls of ODE solvers. `periods` has each `piecewise()`'s index, with its place and its pieces."""

    requests: list[OdeCall] = field(default_factory=list)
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

    systems: OdeCalls
    request: OdeCall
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
        if len(subterms(*found.terms)) > MAX_TERMS:
            fix = "Solve independent groups in a loop, and give a long table of rates by ode.block() and piecewise()."
            raise self.error(f"these equations have over {MAX_TERMS:,} terms.", fix)
        self.check_calls(found)
        return found

    def check_calls(self, found: Unfolded) -> None:
        """Refuse an integral or a root with many changing inputs: a step's bounds try every corner of them."""
        moving = depending_on(range(self.request.points.shape[1]), found.terms)
        if any(term.operation.link and len(moving.intersection(term.arguments)) > MAX_CHANGING for term in moving):
            cause = (
                f"an integral or a solution in these equations has over {MAX_CHANGING} inputs that change with time."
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


def dummies(statements: list[Statement], data: Data) -> list[Statement]:
    """Stand-in statements that give the time, the states and the derivatives their sizes. They are never bound."""
    found: list[Statement] = []
    defined = {statement.target.name: statement.span for statement in statements}
    for statement in statements:
        for call in (node for node in walk(statement) if isinstance(node, Call) and node.name in SOLVERS):
            states, time, slopes = (call.arguments[position] for position in (STATES, TIME, SLOPES))
            assert isinstance(states, Reference) and isinstance(time, Reference) and isinstance(slopes, Reference)
            counters = {loop.counter for loop in statement.loops}
            for name, role in ((states, "states"), (time, "time")):
                if name.name in data or name.name in defined or name.name in counters:
                    other = f"{data[name.name].origin} gives it" if name.name in data else "the model defines it"
                    cause = f"{name.name} stands for the {role} of the equations, but {other} too."
                    raise InputError(cause, name.span, "Rename one of the two.")
            found.append(Assignment(call.span, statement.loops, states, slopes))
            found.append(Assignment(call.span, statement.loops, time, Number(time.span, 0)))
            if slopes.indices:
                found.append(Assignment(call.span, statement.loops, slopes, Number(time.span, 0)))
    return found
