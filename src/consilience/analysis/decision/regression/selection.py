"""Choose terms, and how much to shrink each, by the marginal likelihood.

A term comes in when it raises that by enough, much as in Tipping and Faul's sparse Bayesian learning, so an outcome
that has nothing to do with the inputs gets no term at all.
"""

import math

import numpy as np

from consilience.analysis.decision.regression.terms import BasisTerm, RegressionInputs
from consilience.language.maths.arrays import Array, Index

# What a term must add to the log marginal likelihood, beyond the log of the number of candidates.
ENTRY_PENALTY = 1.0
MAX_STEPS = 12
BATCHES = 50
# Of the outcome's variance. It keeps the equations solvable when there is no noise.
MIN_NOISE = 1e-9
TRIAL_STRENGTHS = np.logspace(-1, 12, 40)


class CandidateTerms:
    """Terms evaluated on some draws, centred, and multiplied by the root of each draw's weight."""

    def __init__(self, inputs: RegressionInputs, weights: Array | None = None) -> None:
        self.inputs = inputs
        self.weights = None if weights is None else weights / weights.mean()
        self.terms: list[BasisTerm] = []
        self.columns, self.gram = np.empty((0, inputs.count)), np.empty((0, 0))
        self.owner: Index = np.empty(0, np.int64)

    def centred(self, values: Array) -> Array:
        """Centres and weights the values, in place."""
        if self.weights is None:
            values -= values.mean(axis=-1, keepdims=True)
        else:
            values -= (values @ self.weights / self.inputs.count)[..., None]
            values *= np.sqrt(self.weights)
        return values

    def plus(self, terms: list[BasisTerm]) -> "CandidateTerms":
        if not terms:
            return self
        parts = [term.columns(self.inputs) for term in terms]
        wider = CandidateTerms(self.inputs, self.weights)
        wider.terms, wider.columns = self.terms + terms, np.concatenate([self.columns, *parts])
        new = self.centred(wider.columns[len(self.columns) :])
        across, numbers = self.columns @ new.T, len(self.terms) + np.arange(len(terms))
        wider.gram = np.block([[self.gram, across], [across.T, new @ new.T]])
        wider.owner = np.concatenate([self.owner, np.repeat(numbers, list(map(len, parts)))])
        return wider

    def by_term(self, values: Array) -> Array:
        return np.bincount(self.owner, values, len(self.terms)).astype(float)


class TermSelection:
    """Forward selection for one outcome, with a variance of about 1. A term whose prior variance is 0 is left out."""

    def __init__(self, candidates: CandidateTerms, outcome: Array) -> None:
        self.outcome = candidates.centred(outcome.copy())
        self.residuals, self._total = self.outcome, float(self.outcome @ self.outcome)
        self.noise = self._total / len(outcome)
        self.variances = np.empty(0)
        self.extend(candidates)

    @property
    def is_exact(self) -> bool:
        return self.noise * len(self.outcome) <= 10 * MIN_NOISE * self._total

    @property
    def chosen(self) -> list[BasisTerm]:
        return [self.candidates.terms[number] for number in np.flatnonzero(self.variances)]

    def coefficients_of(self, term: int) -> Array:
        return self._coefficients[self.candidates.owner[self._active] == term]

    def extend(self, candidates: CandidateTerms) -> bool:
        """Continues the selection among candidates that extend the earlier ones. Says if any new one was taken."""
        before, self.candidates = len(self.variances), candidates
        self.variances = np.pad(self.variances, (0, len(candidates.terms) - before))
        self._moments = candidates.columns @ self.outcome
        self._effects = self._design_effects()
        self._solve()
        for _ in range(2):
            steps = next((step for step in range(MAX_STEPS) if self.is_exact or not self._add_terms()), MAX_STEPS)
            if not steps:
                break
            coefficients = np.bincount(self._active, self._coefficients, len(candidates.columns))
            self.residuals = self.outcome - coefficients @ candidates.columns
            self._effects = self._design_effects()
            self._solve()
        return bool(self.variances[before:].any())

    def _design_effects(self) -> Array:
        """How much noisier each term's score is than if the draws were independent, with equal noise."""
        candidates, count = self.candidates, len(self.outcome)
        length = max(1, count // BATCHES)
        batches = count // length
        columns = candidates.columns[:, : batches * length].reshape(-1, batches, length)
        scores = np.einsum("cbd,bd->cb", columns, self.residuals[: batches * length].reshape(batches, length))
        expected = candidates.by_term(np.diag(candidates.gram)) * (self.residuals @ self.residuals) / count
        return np.maximum(1, batches * candidates.by_term(scores.var(axis=1, ddof=1)) / (expected + 1e-300))

    def _solve(self) -> None:
        """The fit of the chosen terms, with MacKay's updates of their variances and the noise."""
        owner, count = self.candidates.owner, len(self.outcome)
        self._active = active = np.flatnonzero(self.variances[owner])
        gram, moments, own = self.candidates.gram[np.ix_(active, active)], self._moments[active], owner[active]
        for _ in range(3):
            self.penalties = np.maximum(self.noise * self._effects[own] / self.variances[own], 1e-10 * np.diag(gram))
            self._inverse = np.linalg.inv(gram + np.diag(self.penalties))
            self._coefficients = beta = self._inverse @ moments
            freedom = np.clip(1 - self.penalties * np.diag(self._inverse), 1e-9, 1)
            left = max(self._total - float(2 * beta @ moments - beta @ gram @ beta), MIN_NOISE * self._total)
            self.noise = left / max(count - 1 - freedom.sum(), 1)
            terms = np.unique(own)
            self.variances[terms] = np.maximum(
                np.bincount(own, beta**2)[terms] / np.bincount(own, freedom)[terms], 1e-30
            )

    def _add_terms(self) -> bool:
        candidates, active = self.candidates, self._active
        excluded = np.flatnonzero(self.variances == 0)
        across = candidates.gram[active]
        explained, scores = self._inverse @ across, self._moments - self._coefficients @ across
        gains, variances = np.zeros(len(excluded)), np.zeros(len(excluded))
        sizes, firsts = np.bincount(candidates.owner)[excluded], np.searchsorted(candidates.owner, excluded)
        for size in np.unique(sizes):
            alike = sizes == size
            own = firsts[alike, None] + np.arange(size)
            whole = candidates.gram[own[:, :, None], own[:, None]]
            unexplained, axes = np.linalg.eigh(whole - across.T[own] @ explained.T[own].transpose(0, 2, 1))
            unexplained = np.maximum(unexplained, 1e-10 * np.trace(whole, axis1=1, axis2=2)[:, None] + 1e-30)
            noise = self.noise * self._effects[excluded[alike], None]
            z_squared = np.einsum("tc,tca->ta", scores[own], axes) ** 2 / (noise * unexplained)
            ratios = TRIAL_STRENGTHS[:, None, None] * unexplained / unexplained[:, -1:]
            log_ratios = (z_squared * ratios / (1 + ratios) - np.log1p(ratios)).sum(axis=2) / 2
            gains[alike] = log_ratios.max(axis=0)
            variances[alike] = TRIAL_STRENGTHS[log_ratios.argmax(axis=0)] * noise[:, 0] / unexplained[:, -1]
        threshold = ENTRY_PENALTY + math.log(len(candidates.terms))
        # The plain linear term goes first, or it would be crowded out by terms that only imitate it.
        first = not self.variances[0] and gains[0] > ENTRY_PENALTY
        taken = excluded == 0 if first else gains > max(threshold, 0.6 * gains.max(initial=0))
        if taken.any():
            self.variances[excluded[taken]] = variances[taken]
            self._solve()
        return bool(taken.any())
