"""Which estimates rest on their priors, because the trials in a fit do not bound them.

An estimate is unbounded if it changes along a direction in which the likelihood never vanishes (Albert and Anderson
1984). That covers a treatment or a subgroup with no events or no trials, and a regression with too few trials.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import permutations

import numpy as np

from consilience.analysis.trials.design import LinearDesign
from consilience.analysis.trials.network import can_fall, can_rise, linked_treatments
from consilience.analysis.trials.posterior import TrialPosterior, linked
from consilience.errors import listing
from consilience.inputs.tables.trials.dataset import Trial, TrialOutcome
from consilience.inputs.tables.trials.vocabulary import INACTIVE
from consilience.inputs.tables.trials.written import VAGUE, OutcomeModel, vague_effect
from consilience.language.maths.arrays import Array, Mask

# Other evidence, a class or a stated prior bounds an estimate if it leaves under this share of a vague prior's SD.
PRIOR_SHARE = 0.05
TOLERANCE = 1e-7
NO_STUDY = "no study is left"
TOO_FEW_EVENTS = "too few {} have both people with events and people without"


class TrialBounds:
    """What some of an outcome's `trials` bound by themselves. Covariates act against the `control`."""

    def __init__(self, outcome: TrialOutcome, trials: Sequence[Trial], control: str = "") -> None:
        self.outcome, self.trials, self.design = outcome, trials, LinearDesign(outcome, control)

    @cached_property
    def _free(self) -> Array:
        """(column, direction): a basis of the directions in which the likelihood never vanishes."""
        measure, level, rising = self.outcome.settings.measure, list[Array](), list[Array]()
        for trial in self.trials:
            rows = self.design.of_arms(trial)
            falls = [can_fall(trial, arm) and measure != "risk difference" for arm in trial.arms]
            rises = [can_rise(trial, arm, measure) and measure != "risk difference" for arm in trial.arms]
            if self.outcome.is_pooled:
                # A study of one arm is a contrast with a constant.
                rows, falls, rises = np.vstack([rows, 0 * rows]), [*falls, False], [*rises, False]
            if any(falls + rises):
                pairs = permutations(range(len(rows)), 2)
                rising += [rows[one] - rows[other] for one, other in pairs if not (falls[one] or rises[other])]
            else:
                level += list(rows[1:] - rows[0])
        free = _null_space(np.reshape(level, (-1, self.design.width)))
        limits = np.reshape(rising, (-1, self.design.width)) @ free
        limits = limits[np.abs(limits).max(axis=1, initial=0) > TOLERANCE]
        return free @ _null_space(_held_at_zero(limits)) if len(limits) else free

    def is_slope_bounded(self, covariate: str) -> bool:
        column = len(self.design.means) + self.outcome.settings.covariates.index(covariate)
        return bool(np.linalg.norm(self._free[column]) < TOLERANCE)

    def unbounded(self, subgroup: str | None = None) -> dict[str, str]:
        """The treatments outside the largest set whose differences are bounded, or "pooled"; each with the reason."""
        names, places = self.design.means, self.design.of_means(subgroup) @ self._free
        if self.outcome.is_pooled:
            return {} if np.linalg.norm(places) < TOLERANCE else {"pooled": self._reason(0, 0)}
        together = np.array([np.linalg.norm(places - own, axis=1) < TOLERANCE for own in places])
        studied = np.array([sum(name in trial.treatments for trial in self.trials) for name in names])

        def precedence(k: int) -> tuple[int, int, bool, str]:
            return -together[k].sum(), -studied[together[k]].sum(), not INACTIVE.fullmatch(names[k]), names[k]

        main = min(range(len(names)), key=precedence)
        return {name: self._reason(k, main) for k, name in enumerate(names) if not together[main, k]}

    @cached_property
    def _links(self) -> tuple[Mask, Mask]:
        return linked_treatments(self.outcome, self.trials)

    def _reason(self, own: int, main: int) -> str:
        settings, units = self.outcome.settings, "studies" if self.outcome.is_pooled else "trials"
        if not self.trials:
            return NO_STUDY if self.outcome.is_pooled else "no trial is left"
        if not self.outcome.is_pooled:
            joined, together = self._links
            if not joined[main, own]:
                return "no trial in this fit joins it to the other treatments"
            if not together[main, own]:
                return TOO_FEW_EVENTS.format("of its trials' arms")
        if loose := [name for name in settings.covariates if not self.is_slope_bounded(name)]:
            return f"too few {units} differ in {listing(loose)}, or have events, for the regression"
        if len(self.design.subgroups) > 1:
            return f"a subgroup by {settings.subgroup} has too few {units} or events for an estimate"
        return TOO_FEW_EVENTS.format(units)


def _null_space(rows: Array) -> Array:
    """(column, direction). The rows of zeros keep the decomposition whole when there are few others."""
    _, sizes, axes = np.linalg.svd(np.vstack([rows, np.zeros((rows.shape[1],) * 2)]), full_matrices=False)
    return np.asarray(axes[sizes < TOLERANCE].T)


def _held_at_zero(limits: Array) -> Array:
    """The rows that are 0 for every x at which none of `limits @ x` is negative. Any other can reach 1 at once."""
    from scipy import optimize, sparse

    count, width = limits.shape
    found = optimize.linprog(
        np.r_[np.zeros(width), -np.ones(count)],
        sparse.hstack([sparse.csr_array(-limits), sparse.identity(count)]),
        np.zeros(count),
        bounds=[(-1e4, 1e4)] * width + [(0, 1)] * count,
    )
    return np.asarray(limits[found.x[width:] < 0.5])


def bounded_sd(model: OutcomeModel) -> float:
    """The most that an effect's posterior SD can be if something bounds it."""
    assert model.specification is not None
    return PRIOR_SHARE * vague_effect(model.outcome.settings.measure, model.specification.unit)


def is_baseline_unbounded(model: OutcomeModel, posterior: TrialPosterior) -> bool:
    """Whether a pooled baseline keeps the width of its vague prior. Quartiles are used, as a risk may round to 1."""
    assert model.specification is not None
    noun, draws = model.absolute, posterior.draws("risk")
    ends = np.quantile(draws[model.outcome.treatments.index(model.control)], [0.25, 0.75])
    lower, upper = (ends if noun == "mean" else linked("rate" if noun == "rate" else "proportion", ends)).tolist()
    return not upper - lower < PRIOR_SHARE * VAGUE * model.specification.extent


class Uninformed:
    """What the trials of a fit leave unbounded, and no other evidence, class or stated prior bounds in their place."""

    def __init__(self, model: OutcomeModel, posterior: TrialPosterior, trials: Sequence[Trial], others: bool) -> None:
        """There are `others` if evidence other than the trials bears on the estimates."""
        assert model.specification is not None
        self.model, self.posterior, self.bounds = model, posterior, TrialBounds(model.outcome, trials, model.control)
        self._spreads, self._has_others = model.specification.spreads, others or "class.sd" in model.nodes
        self._has_priors = bool(model.specification.effects)

    def estimates(self, subgroup: str | None = None) -> dict[str, str]:
        """The treatments, or "pooled", each with the reason: overall, or in one subgroup."""
        model, names = self.model, self.bounds.design.means
        if not (unbounded := self.bounds.unbounded(subgroup)):
            return {}
        if subgroup is None:
            draws = self.posterior.draws("pooled" if model.outcome.is_pooled else "effect")
        else:
            draws = self.posterior.draws("subgroup")[model.subgroups.index(subgroup)]
        if model.outcome.is_pooled:
            draws, studied = (
                linked(model.outcome.settings.measure, draws)[None],
                set(names if self.bounds.trials else ()),
            )
        else:
            draws = draws - draws[next(k for k, name in enumerate(names) if name not in unbounded)]
            studied = {name for trial in self.bounds.trials for name in trial.treatments}
        # A prior bounds what the trials say of a treatment, but is no estimate by itself.
        return {
            name: unbounded[name]
            for name, own in zip(names, draws, strict=True)
            if name in unbounded
            and not ((self._has_others or (self._has_priors and name in studied)) and self._is_narrow(own))
        }

    def has_slope(self, covariate: str, draws: Array) -> bool:
        is_bounded_otherwise = (self._has_others or self._has_priors) and self._is_narrow(
            draws * self._spreads[covariate]
        )
        return not (self.bounds.is_slope_bounded(covariate) or is_bounded_otherwise)

    def _is_narrow(self, draws: Array) -> bool:
        return bool(np.isfinite(draws).all() and draws.std() < bounded_sd(self.model))
