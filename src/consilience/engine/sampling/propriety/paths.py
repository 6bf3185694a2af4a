"""Paths along which one parameter moves far from a point, and whether the density falls off along them.

A path's `log_density` is a lower bound on the log marginal density of that parameter's free coordinate, less a
constant. So if it does not fall off, nor does the posterior.
"""

from dataclasses import dataclass

import numpy as np

from consilience.engine.density.density import FURTHEST_LOG, Density, Workspace
from consilience.engine.graph.blocks import Logical, Stochastic
from consilience.engine.graph.simulation import at_random
from consilience.engine.sampling.chains.starts import simulated, values_at
from consilience.engine.sampling.workers.pool import Workers
from consilience.language.maths.arrays import Array, Index, Mask
from consilience.language.maths.calculus import evaluate, subterms
from consilience.language.maths.terms import input_term

# Estimated nanoseconds of Python for an evaluation, and for a forward simulation.
CALL_NANOSECONDS, SIMULATION_NANOSECONDS = 15_000, 1_000_000
NEWTON_STEPS, HALVINGS = 40, 30
# In log density; in conditional SDs; and beside a curvature of 1 along each coordinate.
NO_GAIN, NUDGE, LEAST_CURVATURE = 1e-5, 1e-3, 1e-10
# From 4 to 1e84. They are close at first, since a logarithm may lose the density's digits by 30.
DISTANCES = 4**1.1 ** np.arange(53)
# So many of them show how the density falls. If a path ends sooner they are shortened, down to the least.
JUDGED, LEAST_DISTANCE = 4, 1e-4
# Of the power at which the density falls; and of the log density, beyond which it is taken for rounding error.
TOLERANCE, NOISE = 0.01, 1e-3
# A log density below this has no digits left for a slow fall.
LOWEST = -1e11
# A ridge is costly to follow, and is left when it is this far below its top. It ends when it is too thin for floats.
RIDGE_DEPTH, THINNEST = 50, 1e-9
# A tail of 1 / x with less of the mass than this between x and e x has under 1% of it within the range of floats.
LOG_HARMLESS = np.log(1e-5)
NEAR_OVERFLOW, BISECTIONS = 1e306, 20


class OutOfWork(Exception):
    """The search has reached its `WorkLimit`."""


@dataclass
class WorkLimit:
    """The estimated nanoseconds that are `left`."""

    left: float
    workers: Workers

    def spend(self, work: float) -> None:
        self.workers.check()
        self.left -= work
        if self.left < 0:
            raise OutOfWork


class Ray:
    """A path on which the other parameters stay where they are. The `workspace` is left at the last point."""

    def __init__(self, workspace: Workspace, origin: Array, position: int, side: int, limit: WorkLimit) -> None:
        self.workspace, self.origin, self.position, self.side, self.limit = workspace, origin, position, side, limit

    def log_density(self, distance: float) -> float:
        return _evaluated(self.workspace, self._moved(distance), self.limit)[0]

    def _moved(self, distance: float) -> Array:
        point = self.origin.copy()
        point[self.position] += self.side * distance
        return point


class RedrawingRay(Ray):
    """A path on which the parameter's random effects are drawn from their prior, always with the same random numbers.

    In the workspace their own densities must have no weight, and none may be recentred.
    """

    def log_density(self, distance: float) -> float:
        density, point = self.workspace.density, self._moved(distance)
        self.limit.spend(SIMULATION_NANOSECONDS + 4 * density.gradient_cost)
        _evaluated(self.workspace, point, self.limit)
        effects = density.weights[density.parameters] == 0
        given = self.workspace.parameter_values[~effects, None]
        wanted = np.union1d(density.parameters, density.prior_inputs)
        values = simulated(density, wanted, density.parameters[~effects], given, at_random(np.random.default_rng(0)))
        point[effects] = density.free_coordinates(values, 1)[0][effects, 0]
        if (np.abs(point[effects]) == FURTHEST_LOG).any():
            # A draw was rounded onto its bound.
            return -np.inf
        return _evaluated(self.workspace, point, self.limit)[0]


def random_effects_of(density: Density, slot: int) -> Mask:
    """The continuous parameters whose prior reads the node, by way of formulas alone, and can be drawn from."""
    graph = density.graph
    reached, found = graph.mask(np.array([slot])), np.zeros_like(density.informed)
    for rows in graph.steps:
        block = rows.block
        if isinstance(block, Stochastic):
            law = block.law
            if not law.distribution.proper or law.distribution.discrete or (law.bounded and not law.truncated):
                continue
        for table in block.inputs:
            (found if isinstance(block, Stochastic) else reached)[rows.slots[reached[table[rows.numbers]]]] = True
    return found & density.informed


@dataclass(frozen=True)
class LocalMode:
    """The highest `point` in some coordinates, with their conditional SDs and a square root of their covariance."""

    point: Array
    log_p: float
    scales: Array
    root: Array
    found: bool


def local_mode(workspace: Workspace, point: Array, moving: Index, scales: Array, limit: WorkLimit) -> LocalMode:
    """By Newton's method. Along a level direction it stays where it is."""
    log_p, gradient = _evaluated(workspace, point, limit)
    root = np.diag(scales)
    for _ in range(NEWTON_STEPS if log_p > -np.inf else 0):
        curvature = np.array(
            [_curvature(workspace, point, k, sd, limit)[moving] for k, sd in zip(moving, scales, strict=True)]
        )
        diagonal = np.abs(np.diag(curvature))
        scales, earlier = np.where(diagonal > 0, diagonal**-0.5, scales), scales
        scaled = (curvature + curvature.T) / 2 * scales * scales[:, None]
        if not np.isfinite(scaled).all():
            break
        limit.spend(5 * CALL_NANOSECONDS + len(moving) ** 3)
        values, axes = np.linalg.eigh(scaled)
        root = scales[:, None] * axes / np.sqrt(np.maximum(np.abs(values), LEAST_CURVATURE))
        slopes = np.einsum("ij,i->j", root, gradient[moving])
        if (slopes**2).sum() < NO_GAIN:
            # Differences that were taken far too wide have not measured the curvature.
            if (scales > earlier / 10).all():
                return LocalMode(point, log_p, scales, root, bool(values[0] > -NUDGE))
            continue
        step = np.zeros_like(point)
        step[moving] = np.einsum("ij,j->i", root, slopes)
        for halving in range(HALVINGS):
            if (trial := _evaluated(workspace, point + step / 4**halving, limit))[0] > log_p:
                point, (log_p, gradient) = point + step / 4**halving, trial
                break
        else:
            break
    return LocalMode(point, log_p, scales, root, False)


def _curvature(workspace: Workspace, point: Array, position: int, scale: float, limit: WorkLimit) -> Array:
    """A row of minus the second derivatives."""
    low, high = point.copy(), point.copy()
    nudge = max(NUDGE * scale, np.spacing(abs(point[position])))
    low[position] -= nudge
    high[position] += nudge
    change = _evaluated(workspace, low, limit)[1] - _evaluated(workspace, high, limit)[1]
    return change / (high[position] - low[position])


class Ridge(Ray):
    """The `followers` go to their conditional mode. The density is the mean over a box there, times its volume.

    With `widths` the box is fixed, which suits straight ridges and needs no curvature. Otherwise it is Laplace's.
    """

    def __init__(self, plain: Ray, followers: Index, scales: Array, widths: Array | None = None) -> None:
        super().__init__(plain.workspace, plain.origin, plain.position, plain.side, plain.limit)
        self.followers, self._scales, self._widths = followers, scales, widths
        self.visited = [(0.0, self.origin)]

    def log_density(self, distance: float) -> float:
        """NaN if Laplace's box was wanted, and no mode was found."""
        guesses = [self._moved(distance)]
        (earlier, before), (later, last) = self.visited[-2:][0], self.visited[-1]
        guesses[0][self.followers] = last[self.followers]
        if later > earlier:
            guesses.append(last + (last - before) * (distance - later) / (later - earlier))
        guess = max(guesses, key=self._log_density_at)
        if not self._log_density_at(guess) > -np.inf:
            return -np.inf
        mode = local_mode(self.workspace, guess, self.followers, self._scales, self.limit)
        if not mode.found and self._widths is None:
            return np.nan
        self.visited.append((distance, mode.point))
        if self._widths is None:
            self._scales = mode.scales
        root = mode.root if self._widths is None else np.diag(self._widths)
        steps = np.zeros((len(root), len(guess)))
        steps[:, self.followers] = root.T
        at = self._log_density_at
        falls = sum(2 * mode.log_p - at(mode.point + step) - at(mode.point - step) for step in steps)
        return float(self._log_density_at(mode.point) - falls / 2 + np.linalg.slogdet(root)[1])

    def resolution(self) -> float:
        """The parameter's conditional SD at the last point, as a share of the distance to it."""
        distance, point = self.visited[-1]
        nudged = point.copy()
        nudged[self.position] += 1e-9 * distance
        change = _evaluated(self.workspace, point, self.limit)[1] - _evaluated(self.workspace, nudged, self.limit)[1]
        return float(np.abs(change[self.position] * 1e9 * distance) ** -0.5)

    def _log_density_at(self, point: Array) -> float:
        return _evaluated(self.workspace, point, self.limit)[0]


def _evaluated(workspace: Workspace, point: Array, limit: WorkLimit) -> tuple[float, Array]:
    limit.spend(CALL_NANOSECONDS + workspace.density.gradient_cost)
    log_p, gradient = workspace.log_density(point)
    return log_p if np.isfinite(log_p) else -np.inf, gradient


def ray_levels_off(path: Ray, distances: Array = DISTANCES) -> bool:
    """Whether the density falls too slowly to have a finite integral, on a path that can be evaluated anywhere."""
    if -np.inf < path.log_density(distances[-1]) < LOWEST:
        return False
    log_ps: list[float] = []
    for distance in distances:
        log_p = path.log_density(distance)
        if log_p == -np.inf and len(log_ps) < JUDGED:
            return bool(distances[0] > LEAST_DISTANCE) and ray_levels_off(path, distances / 8)
        if log_p == -np.inf:
            return _is_level(distances, log_ps) and _overflows(path, distances[len(log_ps) - 1], distance)
        if log_p < LOWEST and log_ps and log_p < log_ps[-1]:
            return False
        # Rounding errors come in steps, so one neighbour may agree by chance.
        nearby = distance * (1 + 1e-7 * np.arange(1, 5 if _is_level(distances, log_ps) else 2))
        if log_ps and any(abs(path.log_density(t) - log_p) > NOISE * max(1, abs(log_p - log_ps[-1])) for t in nearby):
            break
        log_ps.append(log_p)
    return _is_level(distances, log_ps)


def ridge_levels_off(path: Ridge, spread: float, logarithmic: bool) -> bool:
    """`spread` is the parameter's SD about the origin, or 0. It is `logarithmic` if its free coordinate is."""
    log_ps: list[float] = []
    top = mass = path.log_density(0) + np.log(min(spread, DISTANCES[0]))
    for distance in DISTANCES:
        if (log_p := path.log_density(distance)) == -np.inf and _is_level(DISTANCES, log_ps):
            onwards = Ray(path.workspace, path.visited[-1][1], path.position, path.side, path.limit)
            return mass > top + LOG_HARMLESS and _overflows(onwards, 0, distance - path.visited[-1][0])
        mass = log_p if logarithmic else log_p + np.log(distance)
        if not mass > (top := np.fmax(top, mass)) - RIDGE_DEPTH:
            return False
        log_ps.append(log_p)
        if path.resolution() < THINNEST:
            break
    return mass > top + LOG_HARMLESS and _is_level(DISTANCES, log_ps)


def _is_level(distances: Array, log_ps: list[float]) -> bool:
    """Whether the density has stopped falling, or falls as a power of at most 1 that is not growing."""
    if len(log_ps) < JUDGED or min(log_ps[-JUDGED:]) < LOWEST:
        return False
    powers = -np.diff(log_ps[-JUDGED:]) / np.diff(np.log(distances[: len(log_ps)][-JUDGED:]))
    return bool((powers < TOLERANCE).all() or (powers[-1] < 1 + TOLERANCE and (np.diff(powers) < TOLERANCE).all()))


def _overflows(path: Ray, allowed: float, ruled_out: float) -> bool:
    """Whether the path ends between these distances for the limits of floats, and not at a constraint of the model."""
    path.log_density(allowed)
    before = _extreme_values(path.workspace)
    for _ in range(BISECTIONS):
        middle = (allowed + ruled_out) / 2
        allowed, ruled_out = (middle, ruled_out) if path.log_density(middle) > -np.inf else (allowed, middle)
    path.log_density(allowed)
    return _extreme_values(path.workspace) > before


def _extreme_values(workspace: Workspace) -> int:
    """How many of the terms of the density, at the workspace's point, are about to overflow or underflow."""
    density, count = workspace.density, 0
    values = values_at(density, workspace.parameter_values[:, None])
    counted = [part.rows.where(density.weights > 0) for part in density.graph.evidence]
    for rows in (*counted, *(step.where(density.informed) for step in density.graph.steps)):
        block = rows.block
        if isinstance(block, Stochastic):
            terms = subterms(block.law.log_density(own := input_term(len(block.inputs))), own)
        else:
            assert isinstance(block, Logical)
            terms = subterms(block.formula)
        sizes: list[Array] = [np.abs(each) for each in evaluate(terms, rows.reader(values))] if len(rows) else []
        count += sum(
            int((np.isfinite(x) & (x > 0) & ((x > NEAR_OVERFLOW) | (x < 1 / NEAR_OVERFLOW))).sum()) for x in sizes
        )
    return count
