"""Inputs that may be codes for categories, such as a hospital's number, whose order means nothing.

Each category gets its own shrunken mean, and its own slope on other inputs, however many categories there are.
"""

from collections.abc import Iterator

import numpy as np

from consilience.analysis.decision.regression.inputs import Inputs, levels
from consilience.language.maths.arrays import Array, Index

# A category needs this many draws on average.
FEWEST_DRAWS = 3
MOST_INTERACTING = 8
# The gain on held-out draws that an effect must bring, in standard errors.
CLEARLY = 3


def codings(values: Array) -> list[Index]:
    """The category of each draw: by each input that has whole numbers or few values, and then by all of them."""
    found = [
        np.unique(row, return_inverse=True)[1] for row in values if (row == np.round(row)).all() or len(levels(row))
    ]
    found = sorted((codes for codes in found if codes.any()), key=lambda codes: (codes.max(), codes[:100].tolist()))
    if 1 < len(found) <= MOST_INTERACTING:
        found.append(np.unique(found, axis=1, return_inverse=True)[1].ravel())
    return [codes for codes in found if FEWEST_DRAWS * (codes.max() + 1) <= len(codes)]


def category_effects(codings: list[Index], inputs: Inputs, outcome: Array, fitted: Array, folds: Index) -> Array:
    """What they add to the `fitted` values, (2, draw): those from all the draws, and those from the other `folds`."""
    added = np.zeros_like(fitted)
    for codes, slope in _candidates(codings, inputs):
        inside, held_out = outcome - fitted - added
        effects = _shrunken(codes, slope, inside, folds)
        gains = held_out**2 - (held_out - effects[1]) ** 2
        if gains.sum() > CLEARLY * np.sqrt(gains @ gains):
            added += effects
    return added


def _candidates(codings: list[Index], inputs: Inputs) -> Iterator[tuple[Index, Array]]:
    for slope in (np.ones(inputs.count), *(inputs.linear if 1 < len(inputs) <= MOST_INTERACTING else ())):
        for codes in codings:
            yield codes, slope


def _shrunken(codes: Index, slope: Array, residuals: Array, folds: Index) -> Array:
    """Best linear unbiased predictions, with the variance between categories by the method of moments."""
    shape = (folds[-1] + 1, codes.max() + 1)
    sums, sizes = (
        np.bincount(folds * shape[1] + codes, slope * each, shape[0] * shape[1]).reshape(shape)
        for each in (residuals, slope)
    )
    total, size = sums.sum(axis=0), sizes.sum(axis=0) + 1e-12
    between = (total**2 / size).sum()
    noise = max((residuals @ residuals - between) / (len(codes) - shape[1]), 1e-12)
    if (variance := (between - shape[1] * noise) / size.sum()) <= 0:
        return np.zeros((2, len(codes)))
    penalty = noise / variance
    held_out = (total - sums) / (size - sizes + penalty)
    return slope * np.array([(total / (size + penalty))[codes], held_out[folds, codes]])
