"""Lay a solution out as rows: one for each state at the end of each stretch between two times."""

import bisect
import math
from dataclasses import dataclass, field

import numpy as np

from consilience.engine.graph.blocks import Logical
from consilience.engine.graph.equations.flow import Equations, flow_of
from consilience.engine.graph.equations.unfolding import Unfolded
from consilience.engine.graph.nodes import Nodes, refuse_above_limit
from consilience.errors import Span
from consilience.language.maths.arrays import Index
from consilience.language.maths.terms import Term, choose, input_term

# The steps allowed for a whole solution, and the least allowance for each of its segments.
SOLUTION_STEPS, SEGMENT_STEPS = 10_000, 500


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
        flow = flow_of(Equations(slopes.terms, len(slopes.parameters), slopes.switching))
        inputs = [
            *settings,
            self._constant(max(SEGMENT_STEPS, round(SOLUTION_STEPS * share))),
            *states,
            *slopes.parameters,
        ]
        formula = flow(*map(input_term, range(1 + len(inputs))))
        return [self._add(formula, [self._constant(k), *inputs], flow.equations.jumps) for k in range(len(states))]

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
