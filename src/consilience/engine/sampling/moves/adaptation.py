"""Warm-up: the step's length, and each parameter's scale."""

from math import exp, log, sqrt

from consilience.engine.sampling.moves.walker import Walker
from consilience.language.maths.arrays import Array

# Scales come from the last one to two windows of draws. Windows grow with the warm-up, to forget the start.
SHORTEST_WINDOW, WINDOW_SHARE = 8, 0.3
LEAST_SCALE, GREATEST_SCALE = 1e-20, 1e20


def window_size(dimension: int) -> int:
    return 4 * dimension + 1


def adapt_step(walker: Walker) -> None:
    """Dual averaging, as in Hoffman and Gelman (2014)."""
    count = walker.adapted
    walker.shortfall += walker.acceptance - walker.accepted / walker.leaves
    log_step = min(walker.log_step - 20 * sqrt(count) * walker.shortfall / (count + 10), log(10))
    walker.mean_log_step += (log_step - walker.mean_log_step) / sqrt(count * sqrt(count))
    walker.step = exp(log_step)


def include(size: int, count: float, values: Array, means: Array) -> None:
    """Welford's update of the means, and of the sums of squares that follow them."""
    squares, share, rest = means[size:], 1 / count, 1 - 1 / count
    squares[:size] = squares + rest * (values - means) * (values - means)
    means[:size] = means + share * (values - means)


def adapt_scales(walker: Walker) -> None:
    """Halfway, on a log scale, between the draws' spread and what their gradients' spread implies.

    For a normal posterior that is right after a few draws, however close together (Seyboldt, Carlson and Carpenter).
    """
    size, whole = walker.dimension, window_size(walker.dimension)
    older, newer = walker.windows, walker.windows[whole:]
    for number in range(2):
        window = walker.windows[number * whole :]
        window[4 * size] += 1
        include(size, window[4 * size], walker.position, window)
        include(size, window[4 * size], walker.position[size:], window[2 * size :])
    if newer[4 * size] >= max(SHORTEST_WINDOW, WINDOW_SHARE * walker.adapted):
        older[:whole] = newer
        newer[:whole] = 0
    for k in range(size if older[4 * size] > 2 else 0):
        scale = sqrt(sqrt(older[size + k] / older[3 * size + k]))
        if scale > LEAST_SCALE and scale < GREATEST_SCALE:
            walker.scales[k], walker.precisions[k] = scale, 1 / scale


def adapt(walker: Walker, moved: bool) -> None:
    if walker.adapted:
        adapt_step(walker)
        if moved and walker.adapted <= walker.warmup - walker.settling:
            adapt_scales(walker)
