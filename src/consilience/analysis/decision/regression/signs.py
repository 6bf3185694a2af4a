"""Where an outcome's mean is above zero, if its losses and gains are of very different sizes.

Least squares spends its terms on the large ones, and its ripples then swamp the small. A logistic regression of the
sign, with each draw weighted by its size, has the same zero and is indifferent to how far the mean falls beyond it.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy import special

from consilience.analysis.decision.regression.inputs import Inputs
from consilience.language.maths.arrays import Array, Index

# The largest loss must be so many times the largest gain, or the reverse.
LOPSIDED = 5
MOST_LINEAR, MOST_QUADRATIC = 40, 6
MOST_STEPS, MOST_HALVINGS = 50, 20
# In units of the lesser of the total gain and the total loss. The ridge keeps a perfect separation finite.
RIDGE, TOLERANCE = 1e-8, 1e-5


def logistic_fits(inputs: Inputs, outcome: Array, folds: Index) -> Iterator[Array]:
    """The outcome's mean given its log odds, which are linear and then quadratic in the inputs.

    Each is (2, draw): the fit to all the draws, and that without the draw's fold. Folds are numbered runs.
    There are none unless the outcome is lopsided.
    """
    lesser, greater = sorted([outcome.max(), -outcome.min()])
    if len(inputs) > MOST_LINEAR or not 0 < LOPSIDED * lesser < greater:
        return
    size = 1 + len(inputs)
    pairs = list(combinations_with_replacement(inputs.even, 2)) if len(inputs) <= MOST_QUADRATIC else []
    columns = np.ones((size + len(pairs), inputs.count))
    columns[1:size] = inputs.linear
    yield _calibrated(columns[:size], outcome, folds)
    if pairs:
        for row, pair in zip(columns[size:], pairs, strict=True):
            np.multiply(*pair, out=row)
        yield _calibrated(columns, outcome, folds)


def _calibrated(columns: Array, outcome: Array, folds: Index) -> Array:
    """By isotonic regression on the log odds, which also puts right where they cross zero."""
    from scipy.optimize import isotonic_regression

    odds = _log_odds(columns, outcome, folds)
    found, order = np.empty(odds.shape), np.argsort(odds[0], kind="stable")
    for fold in range(-1, folds[-1] + 1):
        seen = order[folds[order] != fold]
        levels, starts, sizes = np.unique(odds[0, seen], return_index=True, return_counts=True)
        means = isotonic_regression(np.add.reduceat(outcome[seen], starts) / sizes, weights=sizes).x
        at = (0, slice(None)) if fold < 0 else (1, folds == fold)
        found[at] = means[np.searchsorted((levels[1:] + levels[:-1]) / 2, odds[at])]
    return found


def _log_odds(columns: Array, outcome: Array, folds: Index) -> Array:
    """By Newton's method. One more step, without a fold, stands for the fit that has not seen it."""
    signs, ridge = np.sign(outcome), RIDGE * np.eye(len(columns))
    weights = np.abs(outcome) / min(outcome[signs > 0].sum(), -outcome[signs < 0].sum())

    def loss(at: Array) -> float:
        return float(weights @ np.logaddexp(0, -signs * (at @ columns)) + RIDGE * at @ at / 2)

    def derivatives(part: slice) -> tuple[Array, Array]:
        own = columns[:, part]
        wrong = special.expit(-signs[part] * (coefficients @ own))
        return own @ (weights[part] * signs[part] * wrong), (own * (weights[part] * wrong * (1 - wrong))) @ own.T

    parts = [slice(*ends) for ends in pairwise(np.searchsorted(folds, np.arange(folds[-1] + 2)))]
    coefficients = np.zeros(len(columns))
    coefficients[0] = np.log(weights[signs > 0].sum() / weights[signs < 0].sum())
    least = loss(coefficients)
    for _ in range(MOST_STEPS):
        slope, curvature = (np.sum(each, axis=0) for each in zip(*map(derivatives, parts), strict=True))
        step = np.linalg.solve(curvature + ridge, slope - RIDGE * coefficients)
        trials = (coefficients + step / 2**halvings for halvings in range(MOST_HALVINGS))
        if not (better := next(((at, own) for at in trials if (own := loss(at)) < least - TOLERANCE), None)):
            break
        coefficients, least = better
    odds, by_fold = np.tile(coefficients @ columns, (2, 1)), list(map(derivatives, parts))
    whole = ridge + np.sum([own for _, own in by_fold], axis=0)
    for part, (slope, curvature) in zip(parts, by_fold, strict=True):
        odds[1, part] -= np.linalg.solve(whole - curvature, slope) @ columns[:, part]
    return odds
