"""One chain's sampler as a native record; its NUTS step; and the adaptation of its step size and scales."""

from math import exp, inf, log, sqrt

from consilience.engine.density.driver import DriverContext, log_density, uniform
from consilience.language.maths.arrays import Array, Index
from consilience.language.native.records import NativeRecord, array_sum

# Changes in the log of the joint density: a fall that is a divergence, and a rise beyond which weights would overflow.
DIVERGENCE, MAX_RISE = 1000.0, 600.0
ENDED = -1.0
# Scales come from the last one to two windows of draws. Windows grow with the warm-up, to forget the start.
SHORTEST_WINDOW, WINDOW_SHARE = 8, 0.3
MIN_SCALE, MAX_SCALE = 1e-20, 1e20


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


def fill_with_normals(context: DriverContext, values: Array, size: int) -> None:
    """Marsaglia's polar method."""
    filled = 0
    while filled < size:
        x, y = 2 * uniform(context) - 1, 2 * uniform(context) - 1
        square = x * x + y * y
        if square > 0 and square < 1:
            stretch = sqrt(-2 * log(square) / square)
            values[filled], values[filled + 1 if filled + 1 < size else filled] = x * stretch, y * stretch
            filled += 2


def leapfrog(sampler: Sampler, old: Array, new: Array, step: float) -> float:
    """Returns the log of the joint density of position and momentum."""
    size, scales, half = sampler.dimension, sampler.scales, 0.5 * step
    momentum = momentum_of(new, size)
    momentum[:size] = momentum_of(old, size) + half * scales * old[size:]
    new[:size] = old + step * scales * momentum
    if not evaluate(sampler, new) > -inf:
        return -inf
    momentum[:size] = momentum + half * scales * new[size:]
    return new[2 * size] - 0.5 * array_sum(size, momentum * momentum)


def has_turned(sampler: Sampler, start: Array, end: Array, sign: float) -> bool:
    size = sampler.dimension
    if sign * array_sum(size, (end - start) * sampler.precisions * momentum_of(start, size)) < 0:
        return True
    return sign * array_sum(size, (end - start) * sampler.precisions * momentum_of(end, size)) < 0


def checkpoint(sampler: Sampler, leaf: int) -> Array:
    """Leaves with as many trailing zeros, or ones, share a place. Each stays while a span needs it."""
    place, odd = 0, leaf % 2
    while leaf % 2 == odd and place < 2 * sampler.depth:
        place, leaf = place + 2, leaf // 2
    return sampler.checkpoints[(place + odd - 2) * point_size(sampler.dimension) :]


def build_subtree(sampler: Sampler, edge: Array, step: float, leaves: int, start: float) -> float:
    """Add a subtree beyond an edge, up to a `last` point, and choose a `candidate` from it. Returns its weight."""
    total, point = 0.0, edge
    for leaf in range(leaves):
        before, point = point, checkpoint(sampler, leaf)
        change = leapfrog(sampler, before, point, step) - start
        sampler.leaves += 1
        if not change > -DIVERGENCE:
            if sampler.context.failures[0]:
                sampler.rejections += 1
            else:
                sampler.diverged = 1
            return ENDED
        weight = exp(min(change, MAX_RISE))
        # Late in the warm-up a rise counts against the step as a fall does, which is less noisy.
        if sampler.settling and sampler.adapted > sampler.warmup - sampler.settling:
            sampler.accepted += 2 * min(weight, 1) / (1 + weight)
        else:
            sampler.accepted += min(weight, 1)
        total += weight
        if uniform(sampler.context) * total <= weight:
            sampler.candidate[: 2 * sampler.dimension + 1] = point
        # Every span of 2, 4, 8, ... leaves is checked as it ends, and so is each half with one leaf of the other.
        span = 2
        while (leaf + 1) % span == 0:
            first, middle = checkpoint(sampler, leaf + 1 - span), leaf - span // 2
            if has_turned(sampler, first, point, step):
                return ENDED
            if span > 2 and turns_across(
                sampler, first, checkpoint(sampler, middle), checkpoint(sampler, middle + 1), point, step
            ):
                return ENDED
            span *= 2
    sampler.last = point
    return total


def turns_across(sampler: Sampler, start: Array, near: Array, beyond: Array, end: Array, sign: float) -> bool:
    """A whole orbit can bring the two ends round to face the same way again."""
    if has_turned(sampler, start, beyond, sign):
        return True
    return has_turned(sampler, near, end, sign)


def nuts(sampler: Sampler) -> bool:
    """Hoffman and Gelman's (2014) sampler, with multinomial choice among a trajectory's points. True if it moved.

    The `position` must have been evaluated.
    """
    context, size, position = sampler.context, sampler.dimension, sampler.position
    momentum, whole = momentum_of(position, size), point_size(size)
    fill_with_normals(context, momentum, size)
    start = position[2 * size] - 0.5 * array_sum(size, momentum * momentum)
    sampler.forward_edge[:whole] = position
    sampler.backward_edge[:whole] = position
    length, total, leaves, moved = sampler.step * (1.1 - sampler.jitter * uniform(context)), 1.0, 1, False
    sampler.accepted, sampler.leaves = 0.0, 0
    for _ in range(sampler.depth):
        near, far, step = sampler.forward_edge, sampler.backward_edge, length
        if uniform(context) < 0.5:
            near, far, step = far, near, -length
        weight = build_subtree(sampler, near, step, leaves, start)
        if weight == ENDED:
            break
        if uniform(context) * total < weight:
            position[: 2 * size + 1] = sampler.candidate
            moved = True
        if has_turned(sampler, far, sampler.last, step):
            break
        if leaves > 1 and turns_across(sampler, far, near, checkpoint(sampler, 0), sampler.last, step):
            break
        near[:whole] = sampler.last
        total, leaves = total + weight, 2 * leaves
    return moved


def window_size(dimension: int) -> int:
    return 4 * dimension + 1


def adapt_step(sampler: Sampler) -> None:
    """Dual averaging, as in Hoffman and Gelman (2014)."""
    count = sampler.adapted
    sampler.shortfall += sampler.acceptance - sampler.accepted / sampler.leaves
    log_step = min(sampler.log_step - 20 * sqrt(count) * sampler.shortfall / (count + 10), log(10))
    sampler.mean_log_step += (log_step - sampler.mean_log_step) / sqrt(count * sqrt(count))
    sampler.step = exp(log_step)


def welford(size: int, count: float, values: Array, means: Array) -> None:
    """Welford's update of the means, and of the sums of squares that follow them."""
    squares, share, rest = means[size:], 1 / count, 1 - 1 / count
    squares[:size] = squares + rest * (values - means) * (values - means)
    means[:size] = means + share * (values - means)


def adapt_scales(sampler: Sampler) -> None:
    """Halfway, on a log scale, between the draws' spread and what their gradients' spread implies.

    For a normal posterior that is right after a few draws, however close together (Seyboldt, Carlson and Carpenter).
    """
    size, whole = sampler.dimension, window_size(sampler.dimension)
    older, newer = sampler.windows, sampler.windows[whole:]
    for number in range(2):
        window = sampler.windows[number * whole :]
        window[4 * size] += 1
        welford(size, window[4 * size], sampler.position, window)
        welford(size, window[4 * size], sampler.position[size:], window[2 * size :])
    if newer[4 * size] >= max(SHORTEST_WINDOW, WINDOW_SHARE * sampler.adapted):
        older[:whole] = newer
        newer[:whole] = 0
    for k in range(size if older[4 * size] > 2 else 0):
        scale = sqrt(sqrt(older[size + k] / older[3 * size + k]))
        if scale > MIN_SCALE and scale < MAX_SCALE:
            sampler.scales[k], sampler.precisions[k] = scale, 1 / scale


def adapt(sampler: Sampler, moved: bool) -> None:
    if sampler.adapted:
        adapt_step(sampler)
        if moved and sampler.adapted <= sampler.warmup - sampler.settling:
            adapt_scales(sampler)
