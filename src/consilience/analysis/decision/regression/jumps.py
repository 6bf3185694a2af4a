"""Find where an outcome jumps, which a smooth curve can only blur."""

import numpy as np

from consilience.language.maths.arrays import Array

# The share of the draws on each side that a jump is judged by, and the standard errors that it must reach.
WINDOW, EVIDENT = 0.01, 4.5
SHORTEST_WINDOW = 12


def jump_in(values: Array, order: np.ndarray, residuals: Array) -> float | None:
    """The value at which the residuals of a smooth fit change most abruptly, if they do. `order` sorts the values."""
    width = max(SHORTEST_WINDOW, int(WINDOW * len(values)))
    if len(values) < 4 * width:
        return None
    sums, squares = (np.concatenate([[0], np.cumsum(each)]) for each in (residuals[order], residuals[order] ** 2))
    steps = sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]
    # Against the noise nearby, less what the step itself adds to that.
    noise = squares[2 * width :] - squares[: -2 * width] - steps**2 / (2 * width)
    scores = steps**2 / np.maximum(noise, 1e-9 * squares[-1] + 1e-300)
    if scores.max() < EVIDENT**2:
        return None
    place = width + int(scores.argmax())
    return float(values[order[place - 1 : place + 1]].mean())
