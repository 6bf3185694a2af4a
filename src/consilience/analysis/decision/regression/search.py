"""Which terms to offer, and in what order. Only some of the draws are used for this."""

from functools import cached_property

import numpy as np

from consilience.analysis.decision.regression import terms
from consilience.analysis.decision.regression.inputs import Inputs, levels, standardised
from consilience.analysis.decision.regression.jumps import jump_in
from consilience.analysis.decision.regression.projection import fitted_processes
from consilience.analysis.decision.regression.selection import Candidates, Selection
from consilience.language.maths.arrays import Array, Index

SEARCHED_DRAWS, SEARCHED_VALUES = 16_000, 4_000_000
MOST_CURVES = 16
PRODUCT_ROUNDS, NEW_PRODUCTS, STEP_ROUNDS = 4, 40, 4
MOST_PROJECTED = 40


class Search:
    """On one set of inputs, for any number of outcomes."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        most = min(SEARCHED_DRAWS, SEARCHED_VALUES // max(len(inputs), 1))
        self.some = slice(None, None, -(-inputs.count // most))
        self._sample = inputs.at(self.some)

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

    def selection(self, outcome: Array, weights: Array | None = None) -> Selection:
        """Of every term but the Gaussian process, which is slow."""
        outcome, weights = outcome[self.some], None if weights is None else weights[self.some]
        if len(self.inputs) > MOST_CURVES:
            even, centred = self._sample.even, outcome - outcome.mean()
            promise = sum((standardised(even**power + 1e-6 * even) @ centred) ** 2 for power in (1, 2, 3))
            first = self._single_terms(np.sort(np.argsort(-promise)[:MOST_CURVES]), 12)
            candidates = Candidates(self._sample, weights).plus(first)
        else:
            candidates = self._usual if weights is None else Candidates(self._sample, weights).plus(self._usual.terms)
        selection = Selection(candidates, outcome)
        if len(self.inputs) > 1:
            self._offer_remainders(selection)
            self._offer_products(selection)
        self._offer_steps(selection)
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

    @cached_property
    def _remainders(self) -> terms.Term | None:
        return terms.remainders(self._sample) if len(self.inputs) <= MOST_CURVES else None

    def _offer_remainders(self, selection: Selection) -> None:
        """If they matter, the outcome may be a curved function of them, as an SD is of a variance."""
        term, number = self._remainders, len(selection.candidates.terms)
        if term and not selection.is_exact and selection.offer(selection.candidates.plus([term])):
            slopes = selection.coefficients_of(number)
            along = terms.curve(lambda inputs: slopes @ term.columns(inputs), self._sample, 24)
            selection.offer(selection.candidates.plus([along]))

    def offer_processes(self, selection: Selection, outcome: Array) -> bool:
        """Says if one was taken."""
        if not 1 < len(self.inputs) <= MOST_PROJECTED or selection.is_exact:
            return False
        found = fitted_processes(self._sample, outcome[self.some], selection.candidates.weights)
        return bool(found) and selection.offer(selection.candidates.plus(found))

    def log_noise(self, selection: Selection) -> Array:
        """By draw, the log of the residuals' usual size, up to a constant."""
        weights = selection.candidates.weights
        sizes = np.abs(selection.residuals) / (1 if weights is None else np.sqrt(weights))
        logs = np.log(sizes + 0.1 * np.median(sizes) + 1e-12)
        rough = terms.Term(terms.CURVE, lambda inputs: np.vstack([inputs.even, np.sqrt(1 + inputs.even**2)]))
        fit = Selection(Candidates(self._sample).plus([rough]), logs)
        return fit.coefficients_of(0) @ rough.columns(self.inputs) if fit.chosen else np.zeros(1)
