"""A meta-analysis as a linear model: each arm's multiples of the treatments' effects, the slopes and the subgroups."""

import numpy as np

from consilience.inputs.tables.trials.dataset import BASELINE_RISK, Trial, TrialOutcome
from consilience.inputs.tables.trials.observed import arm_estimates
from consilience.language.maths.arrays import Array


class LinearDesign:
    """Its columns are the `means` (the treatments, or the one pooled value), the covariates, and the `subgroups`.

    The last two act against the `control`, or else the reference. As in the model, they are centred over all the
    outcome's trials, so the means are what is reported. Covariates are in units of their SDs.
    """

    def __init__(self, outcome: TrialOutcome, control: str = "") -> None:
        self.outcome, self.control = outcome, control or outcome.settings.reference
        self.means = ("pooled",) if outcome.is_pooled else outcome.treatments
        self.subgroups = sorted({trial.subgroup for trial in outcome.trials}) if outcome.settings.subgroup else []
        values = np.array([self._values(trial) for trial in outcome.trials], float)
        values -= np.nanmean(values, axis=0)
        slopes = len(outcome.settings.covariates)
        values[:, :slopes] /= np.nanstd(values[:, :slopes], axis=0)
        self._modifiers = dict(zip((trial.name for trial in outcome.trials), np.nan_to_num(values), strict=True))
        self.width = len(self.means) + values.shape[1]

    def _values(self, trial: Trial) -> list[float]:
        """The observed baseline risk stands for the true one. A trial without the control has none, and needs none."""
        settings, known = self.outcome.settings, trial.covariates
        if BASELINE_RISK in settings.covariates:
            known = known | {BASELINE_RISK: arm_estimates(trial, settings.measure).values.get(self.control, np.nan)}
        return [*(known[name] for name in settings.covariates), *(trial.subgroup == name for name in self.subgroups)]

    def of_arms(self, trial: Trial) -> Array:
        """(arm, column)."""
        rows = [0] if self.outcome.is_pooled else [self.means.index(name) for name in trial.treatments]
        return self._rows(rows, self._modifiers[trial.name])

    def of_means(self, subgroup: str | None = None) -> Array:
        """(mean, column): overall, or in one subgroup."""
        modifiers = np.zeros(self.width - len(self.means))
        if subgroup is not None:
            member = next(trial for trial in self.outcome.trials if trial.subgroup == subgroup)
            modifiers[-len(self.subgroups) :] = self._modifiers[member.name][-len(self.subgroups) :]
        return self._rows(list(range(len(self.means))), modifiers)

    def _rows(self, means: list[int], modifiers: Array) -> Array:
        is_shifted = [self.outcome.is_pooled or self.means[k] != self.control for k in means]
        return np.hstack([np.equal.outer(means, range(len(self.means))), np.outer(is_shifted, modifiers)])
