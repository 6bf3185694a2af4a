"""Propose terms for selection: splines, interactions, steps and a Gaussian process."""

from functools import cached_property

import numpy as np

from consilience.analysis.decision.regression import terms
from consilience.analysis.decision.regression.selection import CandidateTerms, TermSelection
from consilience.analysis.decision.regression.terms import RegressionInputs, distinct_levels, standardised
from consilience.language.maths.arrays import Array, Index

SEARCHED_DRAWS, SEARCHED_VALUES = 16_000, 4_000_000
MAX_SPLINES = 16
PRODUCT_ROUNDS, NEW_PRODUCTS, STEP_ROUNDS = 4, 40, 4
MAX_PROJECTED = 40
# The share of the draws on each side that a jump is judged by, and the standard errors that it must reach.
STEP_WINDOW, STEP_ERRORS = 0.01, 4.5
SHORTEST_WINDOW = 12
PROCESS_DRAWS, METRIC_ROUNDS = 4000, 3
PILOT_CENTRES, CENTRES = 80, 160
# The root mean square distance of the draws from their middle, in the kernel's length scales.
WIDE, NARROW = 1.3, 2.6


class TermSearch:
    """Offers terms to a selection, simplest first, on a subsample. One set of inputs serves many outcomes."""

    def __init__(self, inputs: RegressionInputs) -> None:
        self.inputs = inputs
        most = min(SEARCHED_DRAWS, SEARCHED_VALUES // max(len(inputs), 1))
        self.some = slice(None, None, -(-inputs.count // most))
        self._sample = inputs.at(self.some)

    def _single_terms(self, rows: Index, size: int) -> list[terms.BasisTerm]:
        found = [terms.linear()]
        for row in rows.tolist():
            distinct = distinct_levels(self.inputs.normalised[row])
            if not 0 < len(distinct) <= 6:
                found.append(terms.spline(lambda inputs, row=row: inputs.normalised[row], self.inputs, size))  # type: ignore[misc]
            if len(distinct) > 2:
                found.append(terms.indicators(row, distinct))
        return found

    @cached_property
    def _main_effects(self) -> CandidateTerms:
        count = len(self.inputs)
        return CandidateTerms(self._sample).plus(self._single_terms(np.arange(count), 32 if count == 1 else 16))

    def selection(self, outcome: Array, weights: Array | None = None) -> TermSelection:
        """Selects among every kind of term but the Gaussian process, which is slow."""
        outcome, weights = outcome[self.some], None if weights is None else weights[self.some]
        if len(self.inputs) > MAX_SPLINES:
            normalised, centred = self._sample.normalised, outcome - outcome.mean()
            screening = sum((standardised(normalised**power + 1e-6 * normalised) @ centred) ** 2 for power in (1, 2, 3))
            first = self._single_terms(np.sort(np.argsort(-screening)[:MAX_SPLINES]), 12)
            candidates = CandidateTerms(self._sample, weights).plus(first)
        elif weights is None:
            candidates = self._main_effects
        else:
            candidates = CandidateTerms(self._sample, weights).plus(self._main_effects.terms)
        selection = TermSelection(candidates, outcome)
        if len(self.inputs) > 1:
            self._offer_quadratics(selection)
            self._offer_products(selection)
        self._offer_steps(selection)
        return selection

    @cached_property
    def _orders(self) -> Index:
        return np.argsort(self._sample.normalised, axis=1)

    def _offer_steps(self, selection: TermSelection) -> None:
        for _ in range(STEP_ROUNDS):
            if selection.is_exact or len(self.inputs) > MAX_SPLINES or not selection.chosen:
                return
            rows = zip(self._sample.normalised, self._orders, strict=True)
            places = (_change_point(values, order, selection.residuals) for values, order in rows)
            steps = [terms.step(row, place) for row, place in enumerate(places) if place is not None]
            if not (steps and selection.extend(selection.candidates.plus(steps))):
                return

    def _offer_products(self, selection: TermSelection) -> None:
        """Each round tries an input times each product so far, and offers those that follow the residuals best."""
        sample, weights = self._sample, selection.candidates.weights
        reshaped = np.flatnonzero((sample.normalised != sample.linear).any(axis=1))
        numbers = [*range(len(sample)), *(len(sample) + reshaped).tolist()]
        factors = np.array([terms.factor(sample, number) for number in numbers])
        known: list[tuple[int, ...]] = [(), *((number,) for number in numbers)]
        parents, offered = np.vstack([np.ones(sample.count), factors]), set[tuple[int, ...]]()
        if weights is not None:
            parents *= np.sqrt(weights)
        for round_ in range(PRODUCT_ROUNDS):
            if selection.is_exact:
                return
            scores = np.abs((parents * selection.residuals) @ factors.T) / np.sqrt(parents**2 @ factors.T**2 + 1e-300)
            ranked = (divmod(int(place), len(numbers)) for place in np.argsort(-scores, axis=None)[: 20 * NEW_PRODUCTS])
            keys = {tuple(sorted((*known[parent], numbers[k]))): (parent, k) for parent, k in ranked}
            new = [key for key in keys if key not in offered][:NEW_PRODUCTS]
            offered.update(new)
            if not selection.extend(selection.candidates.plus([terms.product(key) for key in new])) and round_:
                return
            known += new
            parents = np.vstack([parents, *(parents[keys[key][0]] * factors[keys[key][1]] for key in new)])

    @cached_property
    def _quadratics(self) -> terms.BasisTerm | None:
        return terms.cancelling_quadratics(self._sample) if len(self.inputs) <= MAX_SPLINES else None

    def _offer_quadratics(self, selection: TermSelection) -> None:
        """If they matter, the outcome may be a curved function of them, as an SD is of a variance."""
        term, number = self._quadratics, len(selection.candidates.terms)
        if term and not selection.is_exact and selection.extend(selection.candidates.plus([term])):
            slopes = selection.coefficients_of(number)
            along = terms.spline(lambda inputs: slopes @ term.columns(inputs), self._sample, 24)
            selection.extend(selection.candidates.plus([along]))

    def offer_processes(self, selection: TermSelection, outcome: Array) -> bool:
        """Offers a Gaussian process, and says if it was taken."""
        if not 1 < len(self.inputs) <= MAX_PROJECTED or selection.is_exact:
            return False
        found = _fitted_processes(self._sample, outcome[self.some], selection.candidates.weights)
        return bool(found) and selection.extend(selection.candidates.plus(found))

    def log_noise(self, selection: TermSelection) -> Array:
        """By draw, the log of the residuals' usual size, up to a constant."""
        weights = selection.candidates.weights
        sizes = np.abs(selection.residuals) / (1 if weights is None else np.sqrt(weights))
        logs = np.log(sizes + 0.1 * np.median(sizes) + 1e-12)
        rough = terms.BasisTerm(terms.SPLINE, lambda x: np.vstack([x.normalised, np.sqrt(1 + x.normalised**2)]))
        fit = TermSelection(CandidateTerms(self._sample).plus([rough]), logs)
        return fit.coefficients_of(0) @ rough.columns(self.inputs) if fit.chosen else np.zeros(1)


def _change_point(values: Array, order: np.ndarray, residuals: Array) -> float | None:
    """The value at which the residuals of a smooth fit change most abruptly, if they do. `order` sorts the values."""
    width = max(SHORTEST_WINDOW, int(STEP_WINDOW * len(values)))
    if len(values) < 4 * width:
        return None
    sums, squares = (np.concatenate([[0], np.cumsum(each)]) for each in (residuals[order], residuals[order] ** 2))
    steps = sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]
    # Against the noise nearby, less what the step itself adds to that.
    noise = squares[2 * width :] - squares[: -2 * width] - steps**2 / (2 * width)
    scores = steps**2 / np.maximum(noise, 1e-9 * squares[-1] + 1e-300)
    if scores.max() < STEP_ERRORS**2:
        return None
    place = width + int(scores.argmax())
    return float(values[order[place - 1 : place + 1]].mean())


def _fitted_processes(inputs: RegressionInputs, outcome: Array, weights: Array | None) -> list[terms.BasisTerm]:
    """A Gaussian process and a spline along its main direction; or nothing, if the outcome seems linear.

    The kernel's metric is fitted, in turns, to the covariance of the fit's gradients, so it works in few dimensions.
    """
    some = slice(None, None, -(-inputs.count // PROCESS_DRAWS))
    sample = inputs.at(some)
    sizes, axes = np.linalg.eigh(np.atleast_2d(np.cov(sample.normalised)))
    whitening = (axes[:, sizes > 1e-6] / np.sqrt(sizes[sizes > 1e-6])).T
    linear = CandidateTerms(sample, None if weights is None else weights[some]).plus([terms.linear()])
    metric = np.eye(len(whitening))
    for _ in range(METRIC_ROUNDS):
        scaled = WIDE * metric / np.linalg.norm(metric)
        points = scaled @ whitening @ sample.normalised
        centres = _farthest_points(points, PILOT_CENTRES)
        fit = TermSelection(linear.plus([terms.gaussian_process(scaled @ whitening, centres)]), outcome[some])
        if not fit.variances[1]:
            return []
        coefficients = terms.kernel_root(centres).T @ fit.coefficients_of(1)
        contributions = coefficients[:, None] * terms.gaussian_kernel(centres, points)
        gradients = scaled.T @ (centres @ contributions - points * contributions.sum(axis=0))
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(gradients)))
        metric = (axes * np.maximum(variances / variances[-1], 0) ** 0.5).T
    projection = NARROW * metric / np.linalg.norm(metric) @ whitening
    main = projection[-1]
    return [
        terms.gaussian_process(projection, _farthest_points(projection @ sample.normalised, CENTRES)),
        terms.spline(lambda inputs: main @ inputs.normalised, inputs, 24),
    ]


def _farthest_points(points: Array, most: int) -> Array:
    """Farthest-point sampling, among the first few hundred."""
    pool = points[:, :: max(1, points.shape[1] // (5 * most))]
    chosen, distances = [], np.full(pool.shape[1], np.inf)
    for _ in range(min(most, points.shape[1] // 10)):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, ((pool - pool[:, chosen[-1], None]) ** 2).sum(axis=0))
    return pool[:, np.unique(chosen)]
