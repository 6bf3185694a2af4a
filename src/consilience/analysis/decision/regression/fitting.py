"""Fit the terms that a search chose to all the draws, with and without each run of them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from consilience.analysis.decision.regression.categories import category_effects
from consilience.analysis.decision.regression.inputs import Inputs
from consilience.analysis.decision.regression.search import Search
from consilience.analysis.decision.regression.selection import Selection
from consilience.analysis.decision.regression.signs import logistic_fits
from consilience.analysis.decision.regression.terms import LEVELS, LINEAR, LOGISTIC
from consilience.language.maths.arrays import Array, Index, Mask

FOLDS = 10
DRAWS_AT_A_TIME, KEPT_VALUES = 4096, 1_000_000
# Draws are weighted if the log of the noise's SD varies by this much, and again if it varies by thrice this.
UNEVEN = 0.35
# In standard errors.
CLEARLY = 2


@dataclass(frozen=True)
class Fitted:
    """By draw: the fit to all the draws, and the fit that has not seen the draw or its neighbours."""

    inside: Array
    held_out: Array
    kinds: frozenset[str]


class Regression:
    """On one set of inputs, for any number of outcomes. `codings` are the categories that the inputs may stand for."""

    def __init__(self, inputs: Inputs, codings: list[Index]) -> None:
        self.inputs, self._search, self._codings = inputs, Search(inputs), codings

    def fit(self, outcome: Array, for_sign: bool = False) -> Fitted:
        """Where only the sign is wanted, it can help to let noisy draws count for less."""
        mean, sd = outcome.mean(), outcome.std()
        if not (len(self.inputs) and sd > 0):
            return Fitted(level := np.full(len(outcome), mean), level, frozenset())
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
        folds = np.repeat(np.arange(FOLDS), np.diff(_edges(len(outcome))))
        if self._codings and not selection.is_exact:
            effects = category_effects(self._codings, self.inputs, scaled, both, folds)
            if effects.any():
                both, kinds = both + effects, kinds | {LEVELS}
        both = mean + sd * both
        if for_sign and kinds - {LINEAR} and not selection.is_exact:
            for other in logistic_fits(self.inputs, outcome, folds):
                if _gains_clearly(outcome, other[1] > 0, both[1] > 0):
                    both, kinds = other, {LOGISTIC}
        return Fitted(both[0], both[1], frozenset(kinds))

    def _weighted(self, selection: Selection, outcome: Array) -> tuple[Selection, Array] | None:
        """Another search, and its weights, if the noise is uneven."""
        search, found = self._search, None
        for least in (UNEVEN, 3 * UNEVEN):
            if selection.is_exact or (spread := search.log_noise(selection)).std() < least:
                break
            weights = np.exp(-2 * np.maximum(spread, np.quantile(spread[search.some], 0.02)))
            weights /= weights[search.some].mean()
            found = (selection := search.selection(outcome, weights)), weights
        return found


def _gains_clearly(outcome: Array, taken: Mask, otherwise: Mask) -> bool:
    """Whether the outcome's sum over the draws that one fit picks is clearly above that over another's."""
    extra = outcome * (taken.astype(float) - otherwise)
    return bool(extra.sum() > CLEARLY * np.sqrt(extra @ extra))


def _edges(count: int) -> Index:
    return np.arange(FOLDS + 1) * count // FOLDS


def _cross_fitted(selection: Selection, inputs: Inputs, outcome: Array, weights: Array | None) -> Array:
    """The parts are runs of draws, so that an autocorrelated neighbour cannot give a held-out draw away."""
    count, chosen = inputs.count, selection.chosen
    if not chosen:
        return np.zeros((2, count))
    parts = [
        (fold, slice(first, min(first + DRAWS_AT_A_TIME, stop)))
        for fold, (start, stop) in enumerate(pairwise(_edges(count)))
        for first in range(start, stop, DRAWS_AT_A_TIME)
    ]

    def columns(part: slice) -> Array:
        some = inputs.at(part)
        return np.concatenate([np.ones((1, some.count)), *(term.columns(some) for term in chosen)])

    size = 1 + len(selection.penalties)
    kept = [columns(part) for _, part in parts] if size * count <= KEPT_VALUES else []
    grams, moments = np.zeros((FOLDS, size, size)), np.zeros((FOLDS, size))
    roots = None if weights is None else np.sqrt(weights)
    for number, (fold, part) in enumerate(parts):
        own, values = kept[number] if kept else columns(part), outcome[part]
        if roots is not None:
            own, values = own * roots[part], values * roots[part]
        grams[fold] += own @ own.T
        moments[fold] += own @ values
    whole = grams.sum(axis=0) + np.diag([0, *selection.penalties])
    whole += np.diag(1e-12 * np.diag(whole))
    sides = moments.sum(axis=0) - np.concatenate([moments, np.zeros((1, size))])
    coefficients = np.linalg.solve(np.concatenate([whole - grams, [whole]]), sides[..., None])[..., 0]
    found = np.empty((2, count))
    for number, (fold, part) in enumerate(parts):
        found[:, part] = coefficients[[FOLDS, fold]] @ (kept[number] if kept else columns(part))
    return np.clip(found, outcome.min(), outcome.max())
