"""A NUTS step in the smooth parameters, given all the others."""

from math import exp, inf, log, sqrt

from consilience.engine.density.driver import Context, uniform
from consilience.engine.sampling.moves.walker import Walker, evaluate, momentum_of, point_size
from consilience.language.maths.arrays import Array
from consilience.language.native.records import added

# Changes in the log of the joint density: a fall that is a divergence, and a rise beyond which weights would overflow.
DIVERGENCE, GREATEST_RISE = 1000.0, 600.0
ENDED = -1.0


def fill_with_normals(context: Context, values: Array, size: int) -> None:
    """Marsaglia's polar method."""
    filled = 0
    while filled < size:
        x, y = 2 * uniform(context) - 1, 2 * uniform(context) - 1
        square = x * x + y * y
        if square > 0 and square < 1:
            stretch = sqrt(-2 * log(square) / square)
            values[filled], values[filled + (filled + 1 < size)] = x * stretch, y * stretch
            filled += 2


def leapfrog(walker: Walker, old: Array, new: Array, step: float) -> float:
    """Returns the log of the joint density of position and momentum."""
    size, scales, half = walker.dimension, walker.scales, 0.5 * step
    momentum = momentum_of(new, size)
    momentum[:size] = momentum_of(old, size) + half * scales * old[size:]
    new[:size] = old + step * scales * momentum
    if not evaluate(walker, new) > -inf:
        return -inf
    momentum[:size] = momentum + half * scales * new[size:]
    return new[2 * size] - 0.5 * added(size, momentum * momentum)


def has_turned(walker: Walker, start: Array, end: Array, sign: float) -> bool:
    size = walker.dimension
    if sign * added(size, (end - start) * walker.precisions * momentum_of(start, size)) < 0:
        return True
    return sign * added(size, (end - start) * walker.precisions * momentum_of(end, size)) < 0


def checkpoint(walker: Walker, leaf: int) -> Array:
    """Leaves with as many trailing zeros, or ones, share a place. Each stays while a span needs it."""
    place, odd = 0, leaf % 2
    while leaf % 2 == odd and place < 2 * walker.depth:
        place, leaf = place + 2, leaf // 2
    return walker.checkpoints[(place + odd - 2) * point_size(walker.dimension) :]


def grow(walker: Walker, edge: Array, step: float, leaves: int, start: float) -> float:
    """Add a subtree beyond an edge, up to a `last` point, and choose a `candidate` from it. Returns its weight."""
    total, point = 0.0, edge
    for leaf in range(leaves):
        before, point = point, checkpoint(walker, leaf)
        change = leapfrog(walker, before, point, step) - start
        walker.leaves += 1
        if not change > -DIVERGENCE:
            if walker.context.failures[0]:
                walker.rejections += 1
            else:
                walker.diverged = 1
            return ENDED
        weight = exp(min(change, GREATEST_RISE))
        # Late in the warm-up a rise counts against the step as a fall does, which is less noisy.
        if walker.settling and walker.adapted > walker.warmup - walker.settling:
            walker.accepted += 2 * min(weight, 1) / (1 + weight)
        else:
            walker.accepted += min(weight, 1)
        total += weight
        if uniform(walker.context) * total <= weight:
            walker.candidate[: 2 * walker.dimension + 1] = point
        # Every span of 2, 4, 8, ... leaves is checked as it ends, and so is each half with one leaf of the other.
        span = 2
        while (leaf + 1) % span == 0:
            first, middle = checkpoint(walker, leaf + 1 - span), leaf - span // 2
            if has_turned(walker, first, point, step):
                return ENDED
            if span > 2 and turns_across(
                walker, first, checkpoint(walker, middle), checkpoint(walker, middle + 1), point, step
            ):
                return ENDED
            span *= 2
    walker.last = point
    return total


def turns_across(walker: Walker, start: Array, near: Array, beyond: Array, end: Array, sign: float) -> bool:
    """A whole orbit can bring the two ends round to face the same way again."""
    if has_turned(walker, start, beyond, sign):
        return True
    return has_turned(walker, near, end, sign)


def nuts(walker: Walker) -> bool:
    """Hoffman and Gelman's (2014) sampler, with multinomial choice among a trajectory's points. True if it moved.

    The `position` must have been evaluated.
    """
    context, size, position = walker.context, walker.dimension, walker.position
    momentum, whole = momentum_of(position, size), point_size(size)
    fill_with_normals(context, momentum, size)
    start = position[2 * size] - 0.5 * added(size, momentum * momentum)
    walker.forward_edge[:whole] = position
    walker.backward_edge[:whole] = position
    length, total, leaves, moved = walker.step * (1.1 - walker.jitter * uniform(context)), 1.0, 1, False
    walker.accepted, walker.leaves = 0.0, 0
    for _ in range(walker.depth):
        near, far, step = walker.forward_edge, walker.backward_edge, length
        if uniform(context) < 0.5:
            near, far, step = far, near, -length
        weight = grow(walker, near, step, leaves, start)
        if weight == ENDED:
            break
        if uniform(context) * total < weight:
            position[: 2 * size + 1] = walker.candidate
            moved = True
        if has_turned(walker, far, walker.last, step):
            break
        if leaves > 1 and turns_across(walker, far, near, checkpoint(walker, 0), walker.last, step):
            break
        near[:whole] = walker.last
        total, leaves = total + weight, 2 * leaves
    return moved
