"""The native record of one chain's sampler, which every move shares."""

from math import inf

from consilience.engine.density.driver import DriverContext, log_density
from consilience.language.maths.arrays import Array, Index
from consilience.language.native.records import NativeRecord


class Sampler(NativeRecord):
    """One chain's position, tuning and scratch space. Arrays of the smooth parameters have `dimension` values.

    A point of a trajectory is a position, its gradient and log density, and a momentum. `position`
    and `candidate` are points too. `archive` holds earlier free coordinates, whose differences
    are directions in which the posterior is wide. `modes` has the centre and spread of each mode.
    """

    context: DriverContext
    sites: int
    discrete: Index
    widths: Array
    neighbours: Index
    pairs: int
    archive: Array
    archived: int = 0
    modes: Array
    mode_count: int
    origin: Array
    direction: Array
    reach: float
    dimension: int
    scales: Array
    precisions: Array  # one over each scale
    step: float
    jitter: float
    depth: int
    position: Array
    candidate: Array
    backward_edge: Array
    forward_edge: Array
    checkpoints: Array
    last: Array
    accepted: float = 0
    leaves: int = 0
    # Warm-up: the aim, and how many updates have been made towards it, or 0 once it is over.
    acceptance: float
    adapted: int = 0
    log_step: float = 0
    mean_log_step: float = 0
    shortfall: float = 0
    # The last so many iterations of the warm-up keep the scales. Until then each of two windows has the means and sums
    # of squares of the positions and of the gradients, and a count.
    warmup: int = 0
    settling: int = 0
    windows: Array
    gradient_cost: float
    work: float = 0
    diverged: int = 0
    rejections: int = 0
    keeps_free: int = 0  # whether a draw is written as its free coordinates


def point_size(dimension: int) -> int:
    return 3 * dimension + 1


def momentum_of(point: Array, dimension: int) -> Array:
    return point[2 * dimension + 1 :]


def evaluate(sampler: Sampler, point: Array) -> float:
    """Fills in the gradient and the log density at a point's position."""
    size = sampler.dimension
    sampler.work += sampler.gradient_cost
    if log_density(size, point, point[size:], point[2 * size :], sampler.context):
        point[2 * size] = -inf
    return point[2 * size]
