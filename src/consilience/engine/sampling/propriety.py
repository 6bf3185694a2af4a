"""Whether a posterior with flat priors exists.

Chains cannot tell: the part with infinite mass may lie beyond a valley that they never cross. So each flat parameter
is sent along paths to either end of its range. A path's `log_density` is a lower bound on the log marginal density of
that parameter's free coordinate, less a constant. If it does not fall off, nor does the posterior.
"""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from consilience.engine.density.density import FURTHEST_LOG, Density, Parameterisation, Workspace
from consilience.engine.graph.blocks import Logical, Stochastic, all_rows
from consilience.engine.graph.simulation import at_random
from consilience.engine.sampling.chains.starts import free_at, simulated, values_at
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import InputError, listing
from consilience.language.distributions.continuous import Uniform
from consilience.language.maths.arrays import Array, Index, Mask, joined, one_thread
from consilience.language.maths.calculus import evaluate, subterms
from consilience.language.maths.terms import INFINITY, Term, input_term

SIDES = (-1, 1)
# Rays have so many estimated nanoseconds, or gradients if that is more. A whole fit takes about 50,000 gradients.
RAY_WORK, RAY_GRADIENTS = 1e9, 20_000
# Of a follower's conditional SD, for a box that a straight ridge keeps whole.
NARROW = 0.01
# Estimated nanoseconds of Python for an evaluation, and for a forward simulation.
CALL_NANOSECONDS, SIMULATION_NANOSECONDS = 15_000, 1_000_000
NEWTON_STEPS, HALVINGS = 40, 30
# In log density; in conditional SDs; and beside a curvature of 1 along each coordinate.
NO_GAIN, NUDGE, MIN_CURVATURE = 1e-5, 1e-3, 1e-10
# From 4 to 1e84. They are close at first, since a logarithm may lose the density's digits by 30.
DISTANCES = 4**1.1 ** np.arange(53)
# So many of them show how the density falls. If a path ends sooner they are shortened, down to the least.
JUDGED, MIN_DISTANCE = 4, 1e-4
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
        root = scales[:, None] * axes / np.sqrt(np.maximum(np.abs(values), MIN_CURVATURE))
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
            return bool(distances[0] > MIN_DISTANCE) and ray_levels_off(path, distances / 8)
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


def flat_parameters(density: Density) -> Index:
    """The positions of those whose prior may be improper, with statements that define few nodes first.

    A uniform prior is among them above a ones or zeros trick, which can turn it into any other.
    """
    graph = density.graph
    tricks = [part.rows.where(density.weights > 0).parents for part in graph.evidence if part.kind == "trick"]
    tricked, found = density.informed & graph.ancestors(joined(tricks)) if tricks else None, []
    for block in graph.blocks:
        if isinstance(block, Stochastic):
            distribution, (least, most) = block.law.distribution, block.law.limits
            if not distribution.proper and (least is -INFINITY or most is INFINITY):
                found.append(all_rows(block).where(density.informed).slots)
            elif tricked is not None and (isinstance(distribution, Uniform) or not distribution.proper):
                found.append(all_rows(block).where(tricked).slots)
    return np.searchsorted(density.parameters, joined(sorted(found, key=len)))


def refuse_improper(density: Density, values: Array, workers: Workers, ridge_work: float) -> bool:
    """Raise if the posterior does not fall off along some path from these values of the parameters.

    Each kind of ridge is followed for `ridge_work` estimated nanoseconds. False if the density at the values is
    too low for anything to be seen.
    """
    if not len(flat := flat_parameters(density)):
        return True
    if density.form.recentred.any():
        density = density.reformed(Parameterisation.as_written(density.form.sliced))
    workspace, origin = Workspace(density), free_at(density, values[:, None])[:, 0]
    # Start values that were given may be special, such as a coefficient of exactly 0.
    nudged = origin + np.random.default_rng(0).normal(0, 1e-3, len(origin)) * ~density.discrete
    origin = nudged if workspace.log_density(nudged)[0] > -np.inf else origin
    ray_work, smooth = max(RAY_WORK, RAY_GRADIENTS * density.gradient_cost), flat[np.isin(flat, density.smooth)]
    with np.errstate(all="ignore"), one_thread() if ridge_work and len(density.smooth) > 1 else nullcontext():
        with suppress(OutOfWork):
            for path in _rays(workspace, origin, flat, WorkLimit(ray_work, workers)):
                if ray_levels_off(path):
                    raise _improper(path, joined([]))
        for ridges in (_flattest_ridges, _all_ridges):
            with suppress(OutOfWork):
                for ridge, spread in ridges(workspace, origin, smooth, WorkLimit(ridge_work, workers)):
                    if ridge_levels_off(ridge, spread, _limits(ridge) != (-INFINITY, INFINITY)):
                        raise _improper(ridge, _carried_along(ridge, flat))
    return workspace.log_density(origin)[0] > LOWEST / 100


def _rays(workspace: Workspace, origin: Array, flat: Index, limit: WorkLimit) -> Iterator[Ray]:
    density = workspace.density
    for position, side in product(flat.tolist(), SIDES):
        yield Ray(workspace, origin, position, side, limit)
    above = density.graph.ancestors(density.prior_inputs)
    for position in flat[above[density.parameters[flat]]].tolist():
        limit.spend(SIMULATION_NANOSECONDS + 20 * density.gradient_cost)
        if (effects := random_effects_of(density, density.parameters[position])).any():
            unweighted = Workspace(density.reweighted(np.where(effects, 0, density.weights)))
            yield from (RedrawingRay(unweighted, origin, position, side, limit) for side in SIDES)


def _flattest_ridges(
    workspace: Workspace, origin: Array, flat: Index, limit: WorkLimit
) -> Iterator[tuple[Ridge, float]]:
    """Among the flat parameters alone, led by the one that the others leave most free. This is cheap with many."""
    if len(flat) < 2:
        return
    mode = local_mode(workspace, origin, flat, np.ones(len(flat)), limit)
    freedom = (mode.root**2).sum(axis=1)
    scales = np.minimum(mode.scales, 1)
    for leader in dict.fromkeys([int(np.argmax(freedom / mode.scales**2)), int(np.argmax(freedom))]):
        others = np.arange(len(flat)) != leader
        for side in SIDES:
            plain = Ray(workspace, mode.point, int(flat[leader]), side, limit)
            yield Ridge(plain, flat[others], scales[others], NARROW * scales[others]), scales[leader]


def _all_ridges(workspace: Workspace, origin: Array, flat: Index, limit: WorkLimit) -> Iterator[tuple[Ridge, float]]:
    """Led by each flat parameter, with all the others following. With random effects there may be no mode at first."""
    smooth = workspace.density.smooth
    if len(smooth) < 2 or not len(flat):
        return
    mode = local_mode(workspace, origin, smooth, np.ones(len(smooth)), limit)
    start, scales = (mode.point, mode.scales) if mode.found else (origin, np.ones(len(smooth)))
    # On a ridge the curvature at one point would give any spread at all.
    spreads = np.minimum(np.sqrt((mode.root**2).sum(axis=1)), 30 * scales) if mode.found else np.zeros(len(smooth))
    for position, side in product(flat.tolist(), SIDES):
        plain, others = Ray(workspace, start, position, side, limit), smooth != position
        yield Ridge(plain, smooth[others], scales[others]), spreads[~others][0]


def _limits(path: Ray) -> tuple[Term, Term]:
    density = path.workspace.density
    block = density.graph.definition(density.parameters[path.position])[0]
    assert isinstance(block, Stochastic)
    return block.law.limits


def _carried_along(ridge: Ridge, flat: Index) -> Index:
    """The other flat parameters that were still moving at the end of a ridge."""
    (_, before), (_, last) = ridge.visited[-2:]
    moved = np.abs(last - before) > 0.1 * np.abs(last) + 1e-9 * np.abs(last - before).max() * (np.abs(last) > 1)
    return flat[moved[flat] & (flat != ridge.position)]


def _improper(path: Ray, others: Index) -> InputError:
    density = path.workspace.density
    graph, slot = density.graph, density.parameters[path.position]
    (block, row), (name,) = graph.definition(slot), graph.labels(np.array([slot]))
    least, most = _limits(path)
    if least is -INFINITY and most is INFINITY:
        where = "goes to infinity" if path.side > 0 else "goes to minus infinity"
    else:
        # With only an upper bound, the free coordinate runs the other way.
        rising = (path.side > 0) != (least is -INFINITY)
        where = f"goes to the {'upper' if rising else 'lower'} end of its range"
    cause = f"the posterior is improper: it does not fall off as {name} {where}"
    if len(others):
        cause += f", because {listing(graph.labels(density.parameters[others]), 4)} can make up for it"
    fix = (
        f"Under a flat prior the data do not bound {name}, so there is nothing to estimate. Give it a proper prior "
        "that covers its plausible values, such as a normal one; for the logarithm of an SD, put dunif(0, a limit) "
        "on the SD itself. The estimates may depend on that choice."
    )
    return block.error(row, f"{cause}.", fix)
