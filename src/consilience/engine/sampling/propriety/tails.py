"""Whether the density along a path falls too slowly to have a finite integral, as far out as it can be computed."""

import numpy as np

from consilience.engine.density.workspace import Workspace
from consilience.engine.graph.blocks import Logical, Stochastic
from consilience.engine.sampling.chains.starts import values_at
from consilience.engine.sampling.propriety.paths import Ray, Ridge
from consilience.language.maths.arrays import Array
from consilience.language.maths.calculus import evaluate, in_order
from consilience.language.maths.terms import input_term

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


def ray_levels_off(path: Ray, distances: Array = DISTANCES) -> bool:
    """For a path that can be evaluated anywhere, in any order."""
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
            terms = in_order(block.law.log_density(own := input_term(len(block.inputs))), own)
        else:
            assert isinstance(block, Logical)
            terms = in_order(block.formula)
        sizes: list[Array] = [np.abs(each) for each in evaluate(terms, rows.reader(values))] if len(rows) else []
        count += sum(
            int((np.isfinite(x) & (x > 0) & ((x > NEAR_OVERFLOW) | (x < 1 / NEAR_OVERFLOW))).sum()) for x in sizes
        )
    return count
