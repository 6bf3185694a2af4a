"""Search for a regression's terms on some of the draws, then fit them to all, with and without each part."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from consilience.decision.regression import terms
from consilience.decision.regression.inputs import Inputs, levels, standardised
from consilience.decision.regression.jumps import jump_in
from consilience.decision.regression.projection import fitted_processes
from consilience.decision.regression.selection import Candidates, Selection
from consilience.maths.arrays import Array, Index

FOLDS = 10
SEARCHED_DRAWS, SEARCHED_VALUES = 16_000, 4_000_000
MOST_CURVES = 16
PRODUCT_ROUNDS, NEW_PRODUCTS, STEP_ROUNDS = 4, 40, 4
MOST_PROJECTED = 40
DRAWS_AT_A_TIME = 4096
# Draws are weighted if the log of the noise's SD varies by this much, and again if it varies by thrice this.
UNEVEN = 0.35


@dataclass(frozen=True)
class Fitted:
    """By draw: the fit to all the draws, and the fit that has not seen the draw or its neighbours."""

    inside: Array
    held_out: Array
    kinds: frozenset[str]


class Regression:
    """On one set of inputs, for any number of outcomes."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        most = min(SEARCHED_DRAWS, SEARCHED_VALUES // max(len(inputs), 1))
        self._some = slice(None, None, -(-inputs.count // most))
        self._sample = inputs.at(self._some)

    def fit(self, outcome: Array, weighted: bool = False) -> Fitted:
        """If `weighted`, draws count for less where the outcome is noisy, which serves a search for its sign."""
        mean, sd = outcome.mean(), outcome.std()
        if not (len(self.inputs) and sd > 0):
            return Fitted(level := np.full(len(outcome), mean), level, frozenset())
        scaled, weights = (outcome - mean) / sd, None
        selection = self._search(scaled[self._some], None, thorough=not weighted)
        for least in (UNEVEN, 3 * UNEVEN) if weighted else ():
            if selection.is_exact or (spread := self._log_noise(selection)).std() < least:
                break
            weights = np.exp(-2 * np.maximum(spread, np.quantile(spread, 0.02)))
            selection = self._search(scaled[self._some], weights[self._some], thorough=False)
        if weighted:
            self._offer_processes(selection, scaled[self._some])
        inside, held_out = np.clip(self._cross_fitted(selection, scaled, weights), scaled.min(), scaled.max())
        return Fitted(mean + sd * inside, mean + sd * held_out, frozenset(term.kind for term in selection.chosen))

    def _single_terms(self, rows: Index, size: int) -> list[terms.Term]:
        found = [terms.linear()]
        for row in rows.tolist():
            distinct = levels(self.inputs.even[row])
            if not 0 < len(distinct) <= 6:
                found.append(terms.curve(lambda inputs, row=row: inputs.even[row], self.inputs, size))  # type: ignore[misc]
            if len(distinct) > 2:
                found.append(terms.indicators(row, distinct))
        return found

    @cached_property
    def _usual(self) -> Candidates:
        count = len(self.inputs)
        return Candidates(self._sample).plus(self._single_terms(np.arange(count), 32 if count == 1 else 16))

    def _search(self, outcome: Array, weights: Array | None, thorough: bool) -> Selection:
        if len(self.inputs) > MOST_CURVES:
            even, centred = self._sample.even, outcome - outcome.mean()
            promise = sum((standardised(even**power + 1e-6 * even) @ centred) ** 2 for power in (1, 2, 3))
            first = self._single_terms(np.sort(np.argsort(-promise)[:MOST_CURVES]), 12)
            candidates = Candidates(self._sample, weights).plus(first)
        else:
            candidates = self._usual if weights is None else Candidates(self._sample, weights).plus(self._usual.terms)
        selection = Selection(candidates, outcome)
        if len(self.inputs) > 1:
            self._offer_products(selection)
        self._offer_steps(selection)
        if thorough:
            self._offer_processes(selection, outcome)
        return selection

    @cached_property
    def _orders(self) -> Index:
        return np.argsort(self._sample.even, axis=1)

    def _offer_steps(self, selection: Selection) -> None:
        for _ in range(STEP_ROUNDS):
            if selection.is_exact or len(self.inputs) > MOST_CURVES or not selection.chosen:
                return
            places = (jump_in(*pair, selection.residuals) for pair in zip(self._sample.even, self._orders, strict=True))
            steps = [terms.step(row, place) for row, place in enumerate(places) if place is not None]
            if not (steps and selection.offer(selection.candidates.plus(steps))):
                return

    def _offer_products(self, selection: Selection) -> None:
        """Each round tries an input times each product so far, and offers those that follow the residuals best."""
        sample, weights = self._sample, selection.candidates.weights
        reshaped = np.flatnonzero((sample.even != sample.linear).any(axis=1))
        numbers = [*range(len(sample)), *(len(sample) + reshaped).tolist()]
        factors = np.array([terms.factor(sample, number) for number in numbers])
        known: list[tuple[int, ...]] = [(), *((number,) for number in numbers)]
        parents, offered = np.vstack([np.ones(sample.count), factors]), set[tuple[int, ...]]()
        parents *= 1 if weights is None else np.sqrt(weights)
        for round_ in range(PRODUCT_ROUNDS):
            if selection.is_exact:
                return
            scores = np.abs((parents * selection.residuals) @ factors.T) / np.sqrt(parents**2 @ factors.T**2 + 1e-300)
            ranked = (divmod(int(place), len(numbers)) for place in np.argsort(-scores, axis=None)[: 20 * NEW_PRODUCTS])
            keys = {tuple(sorted((*known[parent], numbers[k]))): (parent, k) for parent, k in ranked}
            new = [key for key in keys if key not in offered][:NEW_PRODUCTS]
            offered.update(new)
            if not selection.offer(selection.candidates.plus([terms.product(key) for key in new])) and round_:
                return
            known += new
            parents = np.vstack([parents, *(parents[keys[key][0]] * factors[keys[key][1]] for key in new)])

    def _offer_processes(self, selection: Selection, outcome: Array) -> None:
        if 1 < len(self.inputs) <= MOST_PROJECTED and not selection.is_exact:
            found = fitted_processes(self._sample, outcome, selection.candidates.weights)
            selection.offer(selection.candidates.plus(found))

    def _log_noise(self, selection: Selection) -> Array:
        """By draw, the log of the residuals' usual size, up to a constant."""
        weights = selection.candidates.weights
        sizes = np.abs(selection.residuals) / (1 if weights is None else np.sqrt(weights))
        logs = np.log(sizes + 0.1 * np.median(sizes) + 1e-12)
        rough = terms.Term(terms.CURVE, lambda inputs: np.vstack([inputs.even, np.sqrt(1 + inputs.even**2)]))
        fit = Selection(Candidates(self._sample).plus([rough]), logs)
        return fit.coefficients_of(0) @ rough.columns(self.inputs) if fit.chosen else np.zeros(1)

    def _cross_fitted(self, selection: Selection, outcome: Array, weights: Array | None) -> Array:
        """The parts are runs of draws, so that an autocorrelated neighbour cannot give a held-out draw away."""
        count, chosen = self.inputs.count, selection.chosen
        if not chosen:
            return np.zeros((2, count))
        edges = np.arange(FOLDS + 1) * count // FOLDS
        parts = [
            (fold, slice(first, min(first + DRAWS_AT_A_TIME, stop)))
            for fold, (start, stop) in enumerate(pairwise(edges))
            for first in range(start, stop, DRAWS_AT_A_TIME)
        ]

        def columns(part: slice) -> Array:
            inputs = self.inputs.at(part)
            return np.concatenate([np.ones((1, inputs.count)), *(term.columns(inputs) for term in chosen)])

        size = 1 + len(selection.penalties)
        kept = [columns(part) for _, part in parts] if size * count <= SEARCHED_VALUES else []
        grams, moments = np.zeros((FOLDS, size, size)), np.zeros((FOLDS, size))
        roots = None if weights is None else np.sqrt(weights / weights[self._some].mean())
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
        return found
