"""Start values of finite density, and the maps from draws to other nodes and to free coordinates."""

from collections.abc import Container
from itertools import islice

import numpy as np
from numpy.random import Generator

from consilience.engine.density.density import Density, Workspace
from consilience.engine.graph.blocks import Block, Rows, Stochastic, Values, all_rows
from consilience.engine.graph.checks import validation
from consilience.engine.graph.equations.failures import first_failure, solved_rows
from consilience.engine.graph.simulation import Chooser, Simulation, at_random
from consilience.engine.sampling.moves.iteration import repair
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import InputError
from consilience.language.maths.arrays import Array, Index, joined
from consilience.language.maths.calculus import Reader, evaluate
from consilience.language.maths.terms import as_term
from consilience.language.native import engine

SPREADS = (2, 2, 1, 1, 0.5, 0.5, 0.2, 0.2, 0.05, 0.01, 0.001, 0.0001)
PRIOR_DRAWS = 100
REPAIR_SWEEPS = 500
MAX_TRIED = 20
MAX_UNDONE = 200
SEARCH_STEPS = 20_000
SEARCH_NANOSECONDS = 5e9
# Differential equations take far longer to fail than to be solved.
FAILURE_NANOSECONDS = 1e7


class Starts:
    """Free coordinates scattered about the priors' means, or at the `given` values (by slot; NaN is none).

    A prior's mean is used because a draw from a vague prior is absurd. So may be the mean of one with a limit,
    such as dunif(0, 1000), so values near zero are tried too.
    """

    def __init__(self, density: Density, workers: Workers, given: Array | None = None) -> None:
        self.density, self.workers, self.workspace = density, workers, Workspace(density)
        self.sweeps = 1 + self._affordable(10 * REPAIR_SWEEPS) // 10
        values = self._best_centre(given)
        centre, slope = (part[:, 0] for part in density.free_coordinates(values, 1))
        self.centre = np.nan_to_num(centre)
        # Between limits that are far apart, a small free step is a large one.
        with np.errstate(all="ignore"):
            size = np.maximum(np.abs(values(density.parameters)[:, 0]), 1)
            self.reach = np.nan_to_num(np.clip(size / slope, 0, 1), nan=1)
        if given is not None:
            self.reach[~np.isnan(given[density.parameters])] = 0

    def _best_centre(self, given: Array | None) -> Values:
        density = self.density
        values, modest = _values(density, _central(given)), set[Block]()
        extreme = [
            rows.block
            for block in density.graph.blocks
            if isinstance(block, Stochastic) and len(rows := all_rows(block).where(density.informed))
            if not np.allclose(_central(given, {block})(rows, rows.reader(values), 1), values(rows.slots), atol=2)
        ]
        if not extreme:
            return values
        merit, singly = self._merit(values), [{block} for block in extreme[:MAX_TRIED] if len(extreme) > 1]
        for trial in (set(extreme), *singly):
            if (other := self._merit(tried := _values(density, _central(given, modest ^ trial)))) > merit:
                values, merit, modest = tried, other, modest ^ trial
        return values

    def _merit(self, values: Values) -> tuple[float, float]:
        log_p = feasible_log_density(self.workspace, np.nan_to_num(self.density.free_coordinates(values, 1)[0][:, 0]))
        return -self.workspace.context.failures[0], log_p

    def find(self, rng: Generator) -> Array:
        """Free coordinates of finite density, at which the workspace is left. Says why if there seem to be none."""
        workspace, centre = self.workspace, self.centre
        log_p = feasible_log_density(workspace, centre, self.sweeps)
        lowest = log_p - abs(log_p) - 1000 - 10 * len(centre)
        for spread in SPREADS:
            point = centre + spread * self.reach * rng.uniform(-1, 1, len(centre))
            if feasible_log_density(workspace, point, self.sweeps) > lowest:
                return point
        point = self._eased(self._allowed(rng), rng)
        if feasible_log_density(workspace, point) > -np.inf:
            return point
        raise _no_start(self.density, workspace.parameter_values)

    def from_priors(self, rng: Generator, count: int) -> list[Array]:
        """Draws from the priors, each brought towards the centre until its density is finite, if it ever is."""
        found: list[Array] = []
        for draw in self._prior_draws(rng, count):
            nearer = (self.centre + (draw - self.centre) * 0.3**step for step in range(8))
            found += islice((x for x in nearer if feasible_log_density(self.workspace, x, self.sweeps) > -np.inf), 1)
        return found

    def _prior_draws(self, rng: Generator, draws: int) -> Array:
        values = _values(self.density, at_random(rng), draws)
        return np.nan_to_num(self.density.free_coordinates(values, draws)[0]).T

    def _allowed(self, rng: Generator) -> Array:
        """The point with the fewest failed conditions: from the priors' draws, then from a random search."""
        dimension = self.density.dimension
        draws = max(1, min(PRIOR_DRAWS, 1_000_000 // len(self.density.initial_values)))
        # The centre itself may hold only by a tie, as in a matrix that is symmetric nowhere else.
        nearby = self.centre + SPREADS[-1] * self.reach * rng.uniform(-1, 1, dimension)
        best = min([nearby, *self._prior_draws(rng, draws)], key=self._failures)
        wanderer, fewest = best, self._failures(best)
        for step in range(self._affordable(SEARCH_STEPS)):
            if not fewest:
                break
            # Mostly one coordinate and everyday sizes, but data may lie far from a vague prior's mean.
            moved = rng.integers(dimension, size=1 if step % 4 else dimension)
            size = 10 ** rng.uniform(-1, 1 if step % 5 else 6)
            point = wanderer.copy()
            point[moved] = (wanderer if step % 3 else best)[moved] + size * rng.normal(size=len(moved))
            if (failures := self._failures(point)) < fewest:
                # Keep only as much of the move as helped, or the rest would be left stranded far away.
                for coordinate in np.flatnonzero(point != best)[:MAX_UNDONE]:
                    undone = point.copy()
                    undone[coordinate] = best[coordinate]
                    point = undone if self._failures(undone) <= failures else point
                best, wanderer, fewest = point, point, self._failures(point)
            elif failures == fewest and size < 3:
                # A condition may need several coordinates to move before it holds.
                wanderer = point
        return best

    def _eased(self, point: Array, rng: Generator) -> Array:
        """Pull back towards the centre whatever the search threw further than it needed to."""
        log_p = feasible_log_density(self.workspace, point)
        for step in range(self._affordable(50 * len(point)) if log_p > -np.inf else 0):
            nearer, moved = point.copy(), step % len(point)
            nearer[moved] += rng.random() * (self.centre[moved] - point[moved])
            if (higher := feasible_log_density(self.workspace, nearer)) > log_p:
                point, log_p = nearer, higher
        return point

    def _failures(self, point: Array) -> float:
        self.workers.check()
        finite = feasible_log_density(self.workspace, point) > -np.inf
        return 0 if finite else self.workspace.context.failures[0] + 0.5

    def _affordable(self, steps: int) -> int:
        density = self.density
        failing = FAILURE_NANOSECONDS if solved_rows(density.graph.blocks, density.informed) else 0
        return int(min(steps, SEARCH_NANOSECONDS / (density.gradient_cost + failing)))


def values_at(density: Density, parameters: Array) -> Values:
    """Every node above the evidence, given draws (parameter, draw) of the parameters."""
    return simulated(density, np.flatnonzero(density.informed), density.parameters, parameters, _central(None))


def priors_at(density: Density, parameters: Array) -> Values:
    """Only the parameters and what their priors read, which with many observations is far less."""
    return simulated(density, density.prior_inputs, density.parameters, parameters, _central(None))


def free_at(density: Density, parameters: Array) -> Array:
    """The free coordinates of draws (parameter, draw) of the parameters."""
    return density.free_coordinates(priors_at(density, parameters), parameters.shape[1])[0]


def simulated(density: Density, wanted: Index, given: Index, draws: Array, choose: Chooser) -> Values:
    """The `wanted` nodes, from draws of the `given` ones and from those that the density holds fixed."""
    simulation = Simulation(density.graph, joined([given, density.held]), wanted)
    held = np.broadcast_to(density.held_values[:, None], (len(density.held), draws.shape[1]))
    return simulation.run(np.concatenate([draws, held]), choose)


def _values(density: Density, choose: Chooser, draws: int = 1) -> Values:
    return simulated(density, density.parameters, joined([]), np.empty((0, draws)), choose)


def _central(given: Array | None, modest: Container[Block] = ()) -> Chooser:
    def choose(rows: Rows[Stochastic], read: Reader, draws: int) -> Array:
        law = rows.block.law
        mean, least, most = evaluate([as_term(law.distribution.mean(*law.arguments)), *law.limits], read)
        with np.errstate(all="ignore"):
            inside = np.select([most - least < np.inf, least > -np.inf], [(least + most) / 2, least + 1], most - 1)
        value = np.where((least < mean) & (mean < most), mean, np.where(np.isfinite(inside), inside, 0))
        if rows.block in modest and (np.isfinite(least).all() or np.isfinite(most).all()):
            margin = np.minimum(1, (most - least) / 2)
            value = np.clip(0, least + margin, most - margin)
        if law.distribution.discrete:
            value, least, most = np.clip(np.round(value), np.ceil(least), np.floor(most)), least - 0.5, most + 0.5
        if given is None:
            return value
        wanted = given[rows.slots, None]
        return np.where((least < wanted) & (wanted < most), wanted, value)

    return choose


def feasible_log_density(workspace: Workspace, point: Array, sweeps: int = 1) -> float:
    """The log density, or -inf where NUTS could not start. Counts that the data rule out are changed in place."""
    density = workspace.density
    log_p, gradient = workspace.log_density(point)
    if log_p == -np.inf and density.discrete[density.sites.stepped].any():
        (address,), discrete = engine.compiled(repair), density.discrete.astype(np.int64)
        engine.call(address, workspace.address, len(density.sites.table) - 1, discrete.ctypes.data, sweeps)
        point[:] = workspace.free
        log_p, gradient = workspace.log_density(point)
    return log_p if np.isfinite(gradient[density.smooth]).all() else -np.inf


def _first_fault(density: Density, parameters: Array) -> InputError | None:
    """What makes the density zero at these values of the parameters, if anything does."""
    graph, values = density.graph, values_at(density, parameters[:, None])
    if failure := first_failure(graph.blocks, graph.nodes, density.informed, values):
        return failure
    counted = graph.mask(joined([part.rows.slots for part in graph.evidence if part.kind != "censored"]))
    counted = (counted & (density.weights > 0)) | density.informed
    for block in graph.blocks:
        if isinstance(block, Stochastic):
            rows = all_rows(block).where(counted)
            for condition in validation.conditions(block):
                if error := validation.breach(rows, condition, graph.nodes, values):
                    return error
    for part in graph.evidence:
        rows = part.rows.where(density.weights > 0)
        (log_likelihood,) = evaluate([part.log_likelihood], rows.reader(values))
        if (impossible := np.flatnonzero(~np.isfinite(np.broadcast_to(log_likelihood, (len(rows), 1))))).size:
            return validation.impossible_observation(rows.block, rows.numbers[impossible[0]], graph.nodes, values)
    return None


def _no_start(density: Density, parameters: Array) -> InputError:
    advice = "If the model is right, narrow the priors, or give start values with --inits."
    if fault := _first_fault(density, parameters):
        if fault.span and fault.span.is_generated:
            advice = "If they are right, narrow the priors."
        cause = f"no values of the parameters were found that allow the data. At the best, {fault.cause}"
        return InputError(cause, fault.span, f"{fault.fix} {advice}", fault.aside)
    block, row = density.graph.definition(density.parameters[0])
    cause = "no start values were found at which the density and its slope are finite."
    return block.error(row, cause, f"Look for an overflow, or for the root or logarithm of zero. {advice}")
