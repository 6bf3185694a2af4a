"""A compiled model, and the run-time tables that make it one particular posterior."""

import ctypes
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from consilience.density import machine
from consilience.density.lowering import Column, Routine, lower
from consilience.graph.blocks import Rows, Values, first_of_each
from consilience.graph.graph import Graph
from consilience.maths.arrays import Array, Index, Mask, joined
from consilience.maths.calculus import evaluate

# exp() of a free coordinate beyond this would overflow.
FURTHEST_LOG = 700.0


@dataclass(frozen=True, eq=False)
class Centring:
    """Which random effects are recentred, and on what, by slot. See `transforms.recentred`."""

    chosen: Mask
    data_precision: Array
    data_mean: Array

    @classmethod
    def as_written(cls, size: int) -> "Centring":
        return cls(np.zeros(size, bool), np.zeros(size), np.zeros(size))


class Program:
    """A graph's kernels as native code. Every refit of the graph reuses it."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.routines = lower(graph)
        self.code = machine.compile_kernels(routine.kernel for routine in self.routines)
        self.driver = machine.driver()
        self.stage = np.zeros(graph.nodes.size, np.int64)
        for number, stage in enumerate(graph.stages):
            for rows in stage:
                self.stage[rows.slots] = number


class Density:
    """The posterior under the given weights: its `parameters`, and the schedule that the driver runs.

    A node's density is raised to the power of its weight. Evidence of weight zero is left out of the
    schedule, and so is every node that has no other evidence below it.
    """

    def __init__(self, program: Program, weights: Array, centring: Centring | None = None) -> None:
        graph = self.graph = program.graph
        self.program, self.weights = program, weights
        self.centring = centring = centring or Centring.as_written(graph.nodes.size)
        self.informed = informed = graph.informed(weights)
        self.parameters = np.flatnonzero(informed & graph.random)
        included = {
            "logical": informed,
            "parameter": informed & ~centring.chosen,
            "recentred": informed & centring.chosen,
            "evidence": weights > 0,
        }
        self._active: list[tuple[Routine, Index]] = []
        for routine in program.routines:
            slots = routine.rows.slots
            if (rows := np.flatnonzero(included[routine.role][slots])).size:
                order = np.argsort(program.stage[slots[rows]], kind="stable")
                self._active.append((routine, rows if routine.role == "evidence" else rows[order]))
        self._lay_out(informed)
        self._tables = [self._table(routine, rows) for routine, rows in self._active]
        self._schedule()

    @property
    def dimension(self) -> int:
        return len(self.parameters)

    @cached_property
    def gradient_cost(self) -> float:
        """Nanoseconds for one step of NUTS, roughly. Budgets use this and never a clock, so runs repeat."""
        rows = sum(len(rows) * (4 if routine.role == "logical" else 16) for routine, rows in self._active)
        return 500.0 + 15 * self.dimension + rows + 5 * len(self.backward)

    def _lay_out(self, informed: Mask) -> None:
        """Values are held as: the free coordinates, the unknown nodes, the known nodes among them, a zero."""
        nodes = self.graph.nodes
        loaded = [c.entries[rows] for routine, rows in self._active for c in routine.columns if c.kind == "nodes"]
        held = np.concatenate([np.flatnonzero(informed), np.flatnonzero(self.graph.mask(joined(loaded)) & nodes.known)])
        self._place = np.zeros(nodes.size, np.int64)
        self._place[held] = self.dimension + np.arange(len(held))
        self.initial_values = np.concatenate([np.zeros(self.dimension), nodes.values[held], [0.0]])
        self.unknowns = self.dimension + int(informed.sum())
        self.parameter_places = self._place[self.parameters]

    def _table(self, routine: Routine, rows: Index) -> Index:
        own = self._place[routine.rows.slots[rows]]
        entries = [own]
        if routine.kernel.summed:
            running = own.copy()
            running[first_of_each(own)] = len(self.initial_values) - 1
            entries.append(running)
        entries += [self._entries(column, rows) for column in routine.columns]
        return np.ascontiguousarray(np.stack(entries, axis=1))

    def _entries(self, column: Column, rows: Index) -> Index:
        entries = column.entries[rows]
        if column.kind == "nodes":
            return self._place[entries]
        if column.kind == "free":
            return np.searchsorted(self.parameters, entries)
        if column.kind != "numbers":
            entries = (self.weights if column.kind == "weight" else getattr(self.centring, column.kind))[entries]
        return entries.view(np.int64)

    def _schedule(self) -> None:
        """Runs of (kernel, table, rows): values in dependency order; then evidence, and the values in reverse."""
        last = len(self.graph.stages)
        stages = [
            np.full(len(rows), last) if routine.role == "evidence" else self.program.stage[routine.rows.slots[rows]]
            for routine, rows in self._active
        ]
        which = joined([np.full(len(stage), number) for number, stage in enumerate(stages)])
        addresses = joined([table.ctypes.data + table.strides[0] * np.arange(len(table)) for table in self._tables])
        order = np.argsort(joined(stages), kind="stable")
        starts = first_of_each(which[order])
        tables, counts, which = (addresses[order][starts], np.diff(starts, append=len(order)), which[order][starts])
        codes = [self.program.code[routine.kernel] for routine, _ in self._active]
        forward = np.array([code.forward for code in codes], np.int64)[which]
        backward = np.array([code.backward for code in codes], np.int64)[which]
        self.forward = np.ascontiguousarray(np.stack([forward, tables, counts], axis=1)[forward != 0])
        self.backward = np.ascontiguousarray(np.stack([backward, tables, counts], axis=1)[::-1])

    def free_coordinates(self, values: Values, draws: int) -> tuple[Array, Array]:
        """The free coordinates of the parameters' values, and d value / d free there; each (parameter, draw)."""
        free, slope = np.empty((2, self.dimension, draws))
        for routine, numbers in self._active:
            if not (transform := routine.transform):
                continue
            rows = Rows(routine.rows.block, routine.rows.numbers[numbers])
            places, read = np.searchsorted(self.parameters, rows.slots), rows.reader(values)
            inputs = [read(position) for position in range(len(rows.block.inputs) + 1)]
            settings = (self.weights, self.centring.data_precision, self.centring.data_mean)
            inputs += [free[places], *(setting[rows.slots, None] for setting in settings)]
            inverse = evaluate([transform.inverse], inputs.__getitem__)[0]
            inverse = np.where(np.isinf(inverse), np.sign(inverse) * FURTHEST_LOG, inverse)
            free[places] = inputs[len(rows.block.inputs) + 1] = inverse
            with np.errstate(all="ignore"):
                slope[places] = np.exp(evaluate([transform.log_slope], inputs.__getitem__)[0])
        return free, slope


class Context(ctypes.Structure):
    """`%context` in driver.ll."""

    _fields_ = tuple(
        (name, ctypes.c_int64)
        for name in (
            *("forward", "forward_runs", "backward", "backward_runs", "values", "adjoints", "cleared", "places"),
            *("stop", "failures", "rejected", "draws"),
        )
    )


_LogDensity = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, *[ctypes.c_void_p] * 4)


class Workspace:
    """One thread's scratch space for a density. Setting `stop[0]` makes every evaluation fail."""

    def __init__(self, density: Density, stop: Index | None = None) -> None:
        self.density = density
        self._stop = np.zeros(1, np.int64) if stop is None else stop
        self._values = density.initial_values.copy()
        self._adjoints = np.zeros_like(self._values)
        self._function = _LogDensity(density.program.driver.log_density)
        self.context = Context(
            forward=density.forward.ctypes.data,
            forward_runs=len(density.forward),
            backward=density.backward.ctypes.data,
            backward_runs=len(density.backward),
            values=self._values.ctypes.data,
            adjoints=self._adjoints.ctypes.data,
            cleared=density.unknowns,
            places=density.parameter_places.ctypes.data,
            stop=self._stop.ctypes.data,
        )
        self.address = ctypes.addressof(self.context)

    def log_density(self, free: Array) -> tuple[float, Array]:
        """The log density, less its constant, and its gradient. A rejected point has -inf."""
        point = np.ascontiguousarray(free, float).reshape(self.density.dimension)
        gradient, result = np.zeros_like(point), ctypes.c_double()
        status = self._function(len(point), point.ctypes.data, gradient.ctypes.data, ctypes.byref(result), self.address)
        return (result.value if status == 0 else -np.inf), gradient

    @property
    def parameter_values(self) -> Array:
        """At the point last evaluated."""
        return self._values[self.density.parameter_places]
