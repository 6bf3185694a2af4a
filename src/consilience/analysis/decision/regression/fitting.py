"""Cross-fit the selected terms to all the draws; then try random effects, and a logistic fit of the sign."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement, pairwise, product

import numpy as np
from scipy import special

from consilience.analysis.decision.regression.search import TermSearch
from consilience.analysis.decision.regression.selection import TermSelection
from consilience.analysis.decision.regression.terms import LEVELS, LINEAR, LOGISTIC, RegressionInputs, distinct_levels
from consilience.language.maths.arrays import Array, Index, Mask

FOLDS = 10
DRAWS_AT_A_TIME, KEPT_VALUES = 4096, 1_000_000
# Draws are weighted if the log of the noise's SD varies by this much, and again if it varies by thrice this.
HETEROSCEDASTIC = 0.35
# The gain on held-out draws by which another fit of the sign is preferred, in standard errors.
SIGN_ERRORS = 2
# A category needs this many draws on average.
DRAWS_PER_CATEGORY = 3
MAX_INTERACTING = 8
# The gain on held-out draws that categories' effects must bring, in standard errors.
CATEGORY_ERRORS = 3
# For a logistic fit, the largest loss must be so many times the largest gain, or the reverse.
ASYMMETRY = 5
MAX_LINEAR, MAX_QUADRATIC = 40, 6
NEWTON_STEPS, MAX_HALVINGS = 50, 20
# In units of the lesser of the total gain and the total loss. The ridge keeps a perfect separation finite.
RIDGE, TOLERANCE = 1e-8, 1e-5


@dataclass(frozen=True)
class CrossFit:
    """Fitted values by draw: from all the draws, and from a fit that has not seen the draw or its neighbours."""

    in_sample: Array
    held_out: Array
    kinds: frozenset[str]


class Regression:
    """Nonparametric regression of any outcome on one set of inputs, which may stand for `categories`."""

    def __init__(self, inputs: RegressionInputs, categories: list[Index]) -> None:
        self.inputs, self._search, self._categories = inputs, TermSearch(inputs), categories

    def fit(self, outcome: Array, for_sign: bool = False) -> CrossFit:
        """E[outcome | inputs]. `for_sign` also tries fits that may place its zero better: weighted, and logistic."""
        mean, sd = outcome.mean(), outcome.std()
        if not (len(self.inputs) and sd > 0):
            return CrossFit(level := np.full(len(outcome), mean), level, frozenset())
        scaled = (outcome - mean) / sd
        selection, weights = self._search.selection(scaled), None
        both = _cross_fitted(selection, self.inputs, scaled, None)
        if for_sign and (weighted := self._weighted(selection, scaled)):
            # Weights can also harm, so they are kept only if the held-out signs gain clearly, in units of the noise.
            other = _cross_fitted(weighted[0], self.inputs, scaled, weighted[1])
            if _gains_clearly(outcome * np.sqrt(weighted[1]), other[1] > -mean / sd, both[1] > -mean / sd):
                (selection, weights), both = weighted, other
        if self._search.offer_processes(selection, scaled):
            both = _cross_fitted(selection, self.inputs, scaled, weights)
        kinds = {term.kind for term in selection.chosen}
        folds = np.repeat(np.arange(FOLDS), np.diff(_fold_edges(len(outcome))))
        if self._categories and not selection.is_exact:
            effects = _category_effects(self._categories, self.inputs, scaled, both, folds)
            if effects.any():
                both, kinds = both + effects, kinds | {LEVELS}
        both = mean + sd * both
        if for_sign and kinds - {LINEAR} and not selection.is_exact:
            for other in _logistic_fits(self.inputs, outcome, folds):
                if _gains_clearly(outcome, other[1] > 0, both[1] > 0):
                    both, kinds = other, {LOGISTIC}
        return CrossFit(both[0], both[1], frozenset(kinds))

    def _weighted(self, selection: TermSelection, outcome: Array) -> tuple[TermSelection, Array] | None:
        """Another search, and its weights, if the noise is uneven."""
        search, found = self._search, None
        for least in (HETEROSCEDASTIC, 3 * HETEROSCEDASTIC):
            if selection.is_exact or (spread := search.log_noise(selection)).std() < least:
                break
            weights = np.exp(-2 * np.maximum(spread, np.quantile(spread[search.some], 0.02)))
            weights /= weights[search.some].mean()
            found = (selection := search.selection(outcome, weights)), weights
        return found


def _gains_clearly(outcome: Array, taken: Mask, otherwise: Mask) -> bool:
    """Whether the outcome's sum over the draws that one fit picks is clearly above that over another's."""
    extra = outcome * (taken.astype(float) - otherwise)
    return bool(extra.sum() > SIGN_ERRORS * np.sqrt(extra @ extra))


def _fold_edges(count: int) -> Index:
    return np.arange(FOLDS + 1) * count // FOLDS


def _cross_fitted(selection: TermSelection, inputs: RegressionInputs, outcome: Array, weights: Array | None) -> Array:
    """(2, draw): in sample and held out. Folds are runs, so that a correlated neighbour cannot give a draw away."""
    count, chosen = inputs.count, selection.chosen
    if not chosen:
        return np.zeros((2, count))
    chunks = [
        (fold, slice(first, min(first + DRAWS_AT_A_TIME, stop)))
        for fold, (start, stop) in enumerate(pairwise(_fold_edges(count)))
        for first in range(start, stop, DRAWS_AT_A_TIME)
    ]

    def columns(chunk: slice) -> Array:
        some = inputs.at(chunk)
        return np.concatenate([np.ones((1, some.count)), *(term.columns(some) for term in chosen)])

    size = 1 + len(selection.penalties)
    kept = [columns(chunk) for _, chunk in chunks] if size * count <= KEPT_VALUES else []
    grams, moments = np.zeros((FOLDS, size, size)), np.zeros((FOLDS, size))
    roots = None if weights is None else np.sqrt(weights)
    for number, (fold, chunk) in enumerate(chunks):
        own, values = kept[number] if kept else columns(chunk), outcome[chunk]
        if roots is not None:
            own, values = own * roots[chunk], values * roots[chunk]
        grams[fold] += own @ own.T
        moments[fold] += own @ values
    whole = grams.sum(axis=0) + np.diag([0, *selection.penalties])
    whole += np.diag(1e-12 * np.diag(whole))
    sides = moments.sum(axis=0) - np.concatenate([moments, np.zeros((1, size))])
    coefficients = np.linalg.solve(np.concatenate([whole - grams, [whole]]), sides[..., None])[..., 0]
    found = np.empty((2, count))
    for number, (fold, chunk) in enumerate(chunks):
        found[:, chunk] = coefficients[[FOLDS, fold]] @ (kept[number] if kept else columns(chunk))
    return np.clip(found, outcome.min(), outcome.max())


def category_codes(values: Array) -> list[Index]:
    """The category of each draw: by each input that has whole numbers or few values, and then by all of them."""
    coded = [row for row in values if (row == np.round(row)).all() or len(distinct_levels(row))]
    found = [np.unique(row, return_inverse=True)[1] for row in coded]
    found = sorted((codes for codes in found if codes.any()), key=lambda codes: (codes.max(), codes[:100].tolist()))
    if 1 < len(found) <= MAX_INTERACTING:
        found.append(np.unique(found, axis=1, return_inverse=True)[1].ravel())
    return [codes for codes in found if DRAWS_PER_CATEGORY * (codes.max() + 1) <= len(codes)]


def _category_effects(
    categories: list[Index], inputs: RegressionInputs, outcome: Array, fitted: Array, folds: Index
) -> Array:
    """Random intercepts and slopes for inputs that may be unordered codes, such as a hospital's number.

    Returns what they add to the `fitted` values, (2, draw): in sample, and from the other `folds`.
    """
    added = np.zeros_like(fitted)
    slopes = [np.ones(inputs.count), *(inputs.linear if 1 < len(inputs) <= MAX_INTERACTING else ())]
    for slope, codes in product(slopes, categories):
        in_sample, held_out = outcome - fitted - added
        effects = _blup(codes, slope, in_sample, folds)
        gains = held_out**2 - (held_out - effects[1]) ** 2
        if gains.sum() > CATEGORY_ERRORS * np.sqrt(gains @ gains):
            added += effects
    return added


def _blup(codes: Index, slope: Array, residuals: Array, folds: Index) -> Array:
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


def _logistic_fits(inputs: RegressionInputs, outcome: Array, folds: Index) -> Iterator[Array]:
    """Fits for an outcome whose losses and gains differ greatly in size, each (2, draw): in sample and held out.

    Least squares spends its terms on the large values, and its ripples swamp the small. A logistic regression of the
    sign, with each draw weighted by its size, has the same zero. The log odds are linear, and then quadratic.
    """
    lesser, greater = sorted([outcome.max(), -outcome.min()])
    if len(inputs) > MAX_LINEAR or not 0 < ASYMMETRY * lesser < greater:
        return
    size = 1 + len(inputs)
    pairs = list(combinations_with_replacement(inputs.normalised, 2)) if len(inputs) <= MAX_QUADRATIC else []
    columns = np.ones((size + len(pairs), inputs.count))
    columns[1:size] = inputs.linear
    yield _calibrated(columns[:size], outcome, folds)
    if pairs:
        for row, pair in zip(columns[size:], pairs, strict=True):
            np.multiply(*pair, out=row)
        yield _calibrated(columns, outcome, folds)


def _calibrated(columns: Array, outcome: Array, folds: Index) -> Array:
    """The outcome's mean by isotonic regression on the log odds, which also corrects where they cross zero."""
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
    for _ in range(NEWTON_STEPS):
        slope, curvature = (np.sum(each, axis=0) for each in zip(*map(derivatives, parts), strict=True))
        step = np.linalg.solve(curvature + ridge, slope - RIDGE * coefficients)
        damped = (coefficients + step / 2**halvings for halvings in range(MAX_HALVINGS))
        if not (better := next(((at, own) for at in damped if (own := loss(at)) < least - TOLERANCE), None)):
            break
        coefficients, least = better
    odds, by_fold = np.tile(coefficients @ columns, (2, 1)), list(map(derivatives, parts))
    whole = ridge + np.sum([own for _, own in by_fold], axis=0)
    for part, (slope, curvature) in zip(parts, by_fold, strict=True):
        odds[1, part] -= np.linalg.solve(whole - curvature, slope) @ columns[:, part]
    return odds
