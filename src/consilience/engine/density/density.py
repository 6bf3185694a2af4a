"""A compiled model (`Program`), one posterior of it (`Density`), and one thread's calls to that (`Workspace`)."""

import copy
import ctypes
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from consilience.engine.density import driver
from consilience.engine.density.lowering import KernelColumn, Routine, lower
from consilience.engine.density.schedule import RUN_COST, RoutineRows, Schedule
from consilience.engine.density.sites import Sites, TooEntangled, plan_sites
from consilience.engine.density.whitening import Whitening
from consilience.engine.graph.blocks import Rows, Stochastic, Values, all_rows, run_starts
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.patterns.geometry import with_jumps
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import evaluate
from consilience.language.native import engine
from consilience.language.native.records import address_of

# exp() of a free coordinate beyond this would overflow.
FURTHEST_LOG = 700.0


@dataclass(frozen=True, eq=False)
class Parameterisation:
    """How a posterior is sampled, which does not change it; all by slot.

    The random effects that are `recentred` have the settings of `transforms.recentred`. Continuous parameters
    that are `sliced` are updated one at a time, without a gradient.
    """

    recentred: Mask
    data_precision: Array
    data_mean: Array
    sliced: Mask

    @classmethod
    def as_written(cls, sliced: Mask) -> "Parameterisation":
        return cls(np.zeros(len(sliced), bool), np.zeros(len(sliced)), np.zeros(len(sliced)), sliced)

    def extended(self, jumps: Mask) -> "Parameterisation":
        """The same for a graph with more nodes. The new ones are as written, and sliced if they have `jumps`."""
        added = (0, len(jumps) - len(self.sliced))
        sliced = np.concatenate([self.sliced, jumps[len(self.sliced) :]])
        return Parameterisation(
            np.pad(self.recentred, added), np.pad(self.data_precision, added), np.pad(self.data_mean, added), sliced
        )


class Program:
    """A graph's kernels, which are compiled as schedules need them. Every refit of the graph reuses it."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.routines = lower(graph)
        self.jumps = with_jumps(graph)
        self.log_density, self.record = engine.compiled(driver.log_density, driver.record)
        self.stage = np.zeros(graph.nodes.size, np.int64)
        for number, stage in enumerate(graph.stages):
            for rows in stage:
                self.stage[rows.slots] = number


class Density:
    """The posterior under the given weights: its `parameters`, and the schedule that the driver runs.

    A node's density is raised to the power of its weight. Evidence of weight zero is left out of the
    schedule, and so is every node that has no other evidence below it. NUTS moves the parameters whose
    positions are in `smooth`; each of the others belongs to one of the `sites`.

    One stage of a cut is sampled `within` some nodes. The unknowns that it reads from outside are `held` fixed.
    """

    def __init__(
        self, program: Program, weights: Array, form: Parameterisation | None = None, within: Mask | None = None
    ) -> None:
        graph = self.graph = program.graph
        self.program, self.weights, self._within = program, weights, within
        self.form = form = form or Parameterisation.as_written(program.jumps)
        self.informed = informed = graph.informed(weights) if within is None else graph.informed(weights) & within
        self.parameters = np.flatnonzero(informed & graph.random)
        included = {
            "logical": informed,
            "parameter": informed & ~form.recentred,
            "recentred": informed & form.recentred,
            "evidence": weights > 0,
        }
        self._active: list[tuple[Routine, Index]] = []
        self._row_weights = weights.copy()
        stages = []
        for routine in program.routines:
            slots = routine.rows.slots
            if (rows := np.flatnonzero(included[routine.role][slots])).size:
                rows = self._merged(routine, rows)
                is_last = routine.role == "evidence"
                stage = np.full(len(rows), len(graph.stages)) if is_last else program.stage[slots[rows]]
                self._active.append((routine, rows[np.argsort(stage, kind="stable")]))
                stages.append(np.sort(stage))
        self._lay_out(informed)
        schedule = self._schedule = Schedule(
            [RoutineRows(*active, self._table(*active)) for active in self._active], stages
        )
        apart = (graph.discrete | form.sliced)[self.parameters]
        self.smooth, self.sites = np.flatnonzero(~apart), self._plan(apart) if apart.any() else Sites()
        values, densities = (~np.broadcast_to(own, schedule.size) for own in (self.sites.values, self.sites.densities))
        self.forward = schedule.runs("forward", np.flatnonzero(values & schedule.stores))[0]
        rows = np.flatnonzero((values & schedule.stores) | (densities & schedule.scores))
        self.backward = schedule.runs("backward", rows, values=values[rows], densities=densities[rows])[0]

    def _merged(self, routine: Routine, rows: Index) -> Index:
        """The first of each set of equal observations, which takes the weight of them all."""
        if routine.patterns is None:
            return rows
        patterns, slots = routine.patterns[rows], routine.rows.slots[rows]
        distinct, firsts = np.unique(patterns, return_index=True)
        self._row_weights[slots[firsts]] = np.bincount(patterns, self.weights[slots])[distinct]
        return rows[np.sort(firsts)]

    def holding(self, values: Array) -> "Density":
        """A copy with the `held` nodes at these values."""
        other = copy.copy(self)
        other.initial_values = self.initial_values.copy()
        other.initial_values[self.held_places] = values
        return other

    @property
    def held_values(self) -> Array:
        return self.initial_values[self.held_places]

    def reformed(self, form: Parameterisation) -> "Density":
        return Density(self.program, self.weights, form, self._within).holding(self.held_values)

    def reweighted(self, weights: Array) -> "Density":
        """A copy under other weights, which must leave the same evidence in play."""
        return Density(self.program, weights, self.form, self._within).holding(self.held_values)

    def _plan(self, apart: Mask) -> Sites:
        try:
            return plan_sites(self.graph, self._schedule, self.parameters, apart, self._place)
        except TooEntangled:
            block, row = self.graph.definition(self.parameters[apart][0])
            cause = (
                f"{apart.sum():,} parameters that have no gradient each change most of the model, which is too slow."
            )
            fix = "Group them into counts, or give large counts a continuous distribution."
            raise block.error(row, cause, fix) from None

    @property
    def dimension(self) -> int:
        return len(self.parameters)

    @cached_property
    def discrete(self) -> Mask:
        """Which of the parameters take whole numbers."""
        return self.graph.discrete[self.parameters]

    @cached_property
    def prior_inputs(self) -> Index:
        """The nodes that the parameters' priors read."""
        own = self.graph.mask(self.parameters)
        return joined([all_rows(each).where(own).parents for each in self.graph.blocks if isinstance(each, Stochastic)])

    @cached_property
    def top_level(self) -> Mask:
        """By slot, the parameters whose prior depends on no other. It may depend on nodes that are held."""
        found = self.graph.mask(self.parameters)
        moving = self.graph.descendants(found) & self.informed
        for block in self.graph.blocks:
            for table in block.inputs:
                found[block.slots[moving[table]]] = False
        return found

    @cached_property
    def summed(self) -> Index:
        """The positions of the parameters that are summed out."""
        return np.setdiff1d(np.arange(self.dimension), joined([self.smooth, self.sites.stepped]))

    @cached_property
    def whole_cost(self) -> float:
        """Nanoseconds to compute every row once, roughly."""
        return float(self._schedule.costs.sum())

    @cached_property
    def gradient_cost(self) -> float:
        """Nanoseconds for one step of NUTS, roughly. Budgets use this and never a clock, so runs repeat."""
        outside_sites = ~np.array(self.sites.values | self.sites.densities)
        rows = (self._schedule.costs * outside_sites).sum() + self.sites.summing_cost
        return 500.0 + 15 * len(self.smooth) + rows + RUN_COST * len(self.backward)

    def _lay_out(self, informed: Mask) -> None:
        """Place the values: the free coordinates, the computed nodes, the fixed nodes that those read, and a 0."""
        nodes = self.graph.nodes
        loaded = [c.entries[rows].ravel() for routine, rows in self._active for c in routine.columns if c.loads]
        read = self.graph.mask(joined(loaded))
        if self._within is not None:
            counted = [part.rows.where(self.weights > 0) for part in self.graph.evidence]
            parents = joined(
                [rows.parents for rows in (*counted, *(step.where(informed) for step in self.graph.steps))]
            )
            read[parents] |= ~nodes.known[parents]
        self.held = np.flatnonzero(read & ~informed & ~nodes.known)
        stored = joined([routine.rows.slots[rows] for routine, rows in self._active if routine.kernel.value])
        computed = np.flatnonzero(self.graph.mask(stored))
        placed = np.concatenate([computed, np.flatnonzero(read & ~informed)])
        self._place = np.zeros(nodes.size, np.int64)
        self._place[placed] = self.dimension + np.arange(len(placed))
        self.held_places = self._place[self.held]
        self.initial_values = np.concatenate([np.zeros(self.dimension), nodes.values[placed], [0.0]])
        self.varying = self.dimension + len(computed)
        self.parameter_places = self._place[self.parameters]

    def _table(self, routine: Routine, rows: Index) -> Index:
        own = self._place[routine.rows.slots[rows]]
        entries = [own]
        if routine.kernel.summed:
            running = own.copy()
            running[run_starts(own)] = len(self.initial_values) - 1
            entries.append(running)
        entries += [self._entries(column, rows) for column in routine.columns]
        return np.ascontiguousarray(np.column_stack(entries))

    def _entries(self, column: KernelColumn, rows: Index) -> Index:
        entries = column.entries[rows]
        if column.loads:
            return self._place[entries]
        if column.kind == "free":
            return np.searchsorted(self.parameters, entries)
        if column.kind != "numbers":
            entries = (self._row_weights if column.kind == "weight" else getattr(self.form, column.kind))[entries]
        return entries.view(np.int64)

    def free_coordinates(self, values: Values, draws: int) -> tuple[Array, Array]:
        """The free coordinates of the parameters' values, and d value / d free there; each (parameter, draw)."""
        free, slope = np.empty((2, self.dimension, draws))
        for routine, numbers in self._active:
            if not (transform := routine.transform):
                continue
            rows = Rows(routine.rows.block, routine.rows.numbers[numbers])
            places, read = np.searchsorted(self.parameters, rows.slots), rows.reader(values)
            inputs = [read(position) for position in range(len(rows.block.inputs) + 1)]
            settings = (self.weights, self.form.data_precision, self.form.data_mean)
            inputs += [free[places], *(setting[rows.slots, None] for setting in settings)]
            inverse = evaluate([transform.inverse], inputs.__getitem__)[0]
            inverse = np.where(np.isinf(inverse), np.sign(inverse) * FURTHEST_LOG, inverse)
            free[places] = inputs[len(rows.block.inputs) + 1] = inverse
            with np.errstate(all="ignore"):
                slope[places] = np.exp(evaluate([transform.log_slope], inputs.__getitem__)[0])
        return free, slope


class Workspace:
    """One thread's scratch space for a density, through which its native code is called.

    The `seed` serves discrete parameters. Setting `stop[0]` makes every evaluation fail.
    """

    def __init__(
        self, density: Density, stop: Index | None = None, seed: int = 0, whitening: Whitening | None = None
    ) -> None:
        self.density, sites = density, density.sites
        self.whitening = whitening = whitening or Whitening.none(len(density.smooth))
        originals = np.flatnonzero(sites.table[:, driver.COPIES])
        self._bits = np.random.PCG64(seed)
        self.context = driver.DriverContext(
            forward=density.forward,
            forward_runs=len(density.forward),
            backward=density.backward,
            backward_runs=len(density.backward),
            values=density.initial_values.copy(),
            adjoints=np.zeros_like(density.initial_values),
            varying=density.varying,
            smooth=density.smooth,
            rank=len(whitening.stretches),
            measures=whitening.measures,
            pushes=whitening.pushes(1),
            pulls=whitening.pushes(-1),
            layers=len(whitening.leaders),
            leaders=whitening.leaders,
            knots=whitening.knots,
            shifts=whitening.shifts,
            leading=np.zeros(len(whitening.leaders)),
            mapped=np.zeros(len(density.smooth)),
            places=density.parameter_places,
            parameters=density.dimension,
            sites=sites.table,
            summed=sites.summed,
            originals=originals,
            distinct=len(originals),
            members=sites.members,
            runs=sites.runs,
            changed=sites.changed,
            weights=np.zeros(sites.table[:, driver.STATES].max()),
            uniform=ctypes.cast(self._bits.ctypes.next_double, ctypes.c_void_p).value or 0,
            generator=self._bits.ctypes.state_address,
            stop=np.zeros(1, np.int64) if stop is None else stop,
            failures=np.zeros(1, np.int64),
            draws=0,
        )
        self.address = address_of(self.context)
        self.free = self.context.values[: density.dimension]

    @property
    def point(self) -> Array:
        """The smooth parameters, in NUTS's own coordinates."""
        free = self.free[self.density.smooth]
        return self.whitening.undone(free) if self.whitening.cost else free

    def log_density(self, free: Array) -> tuple[float, Array]:
        """The log density, less its constant, and its gradient. A rejected point has -inf.

        The coordinates of parameters that are summed out play no part.
        """
        self.free[:] = free
        point, result = self.point, np.zeros(1)
        slopes = np.zeros_like(point)
        arrays = (point.ctypes.data, slopes.ctypes.data, result.ctypes.data)
        rejected = engine.call(self.density.program.log_density, len(point), *arrays, self.address)
        return (-np.inf if rejected else float(result[0])), self.context.adjoints[: len(self.free)].copy()

    @property
    def parameter_values(self) -> Array:
        """The parameters' values at the point last evaluated, with a draw for each that is summed out."""
        point, draw = self.point, np.zeros(len(self.free))
        engine.call(self.density.program.record, len(point), point.ctypes.data, draw.ctypes.data, self.address)
        return draw
