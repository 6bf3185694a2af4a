"""All the checks of each outcome and test, and their places among its estimates."""

from dataclasses import dataclass
from typing import cast

from consilience.analysis.leave_out.rounds import INFLUENCED, WITHOUT_SOURCES
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.trials.accuracy import ACCURACY
from consilience.analysis.trials.check_results import ComparisonSplit, OutcomeChecks
from consilience.analysis.trials.checks.designs import design_test
from consilience.analysis.trials.checks.evidence import OUTCOMES, Pair
from consilience.analysis.trials.checks.influence import without_each_trial
from consilience.analysis.trials.checks.models import MODELS
from consilience.analysis.trials.checks.priors import HETEROGENEITY_PRIORS
from consilience.analysis.trials.checks.small_studies import deeks_test, small_study_effects
from consilience.analysis.trials.checks.splits import COMPARISON_SPLITS, splits_by_pair
from consilience.analysis.trials.checks.thresholds import THRESHOLDS
from consilience.analysis.trials.results import Effect, MetaAnalysis


@dataclass(frozen=True)
class CheckedOutcome:
    checks: OutcomeChecks
    splits: dict[Pair, ComparisonSplit]

    def joined_to(self, estimates: MetaAnalysis) -> MetaAnalysis:
        effects = {
            treatment: {
                name: cast(Effect, {**each, "split": self.splits[treatment, name]}) for name, each in row.items()
            }
            for treatment, row in estimates["effects"].items()
        }
        return cast(MetaAnalysis, {**estimates, "effects": effects, **self.checks})


def _checks(analysis: Analysis) -> dict[str, CheckedOutcome]:
    found = {}
    for evidence in analysis[OUTCOMES]:
        outcome, name = evidence.outcome, evidence.name
        checks = OutcomeChecks(
            models=analysis[MODELS][name],
            small_study_effects=small_study_effects(outcome, evidence.trials, evidence.estimates),
            without=without_each_trial(evidence, analysis.get(WITHOUT_SOURCES)),
        )
        if refits := analysis[HETEROGENEITY_PRIORS].get(name):
            checks["heterogeneity_priors"] = {text: own for text, (own, _) in refits.items()}
        if len(outcome.treatments) > 2 and not outcome.is_pooled:
            checks["between_designs"] = design_test(outcome, evidence.trials, evidence.model.control)
        if not outcome.is_pooled:
            checks["thresholds"] = analysis[THRESHOLDS][name]
        splits = {} if outcome.is_pooled else splits_by_pair(evidence, analysis[COMPARISON_SPLITS])
        found[name] = CheckedOutcome(checks, splits)
    return found


TRIAL_CHECKS = Part(
    "trial checks",
    _checks,
    needs=(OUTCOMES, COMPARISON_SPLITS, MODELS, HETEROGENEITY_PRIORS, THRESHOLDS),
    after=(WITHOUT_SOURCES,),
    applies=lambda analysis: bool(analysis[OUTCOMES]),
    chosen_by=("trials",),
    entry=False,
)
# It only brings in the fits without each source. The other checks do not need those, which a fit may not allow.
WITHOUT_TRIALS = Part(
    "without trials", lambda _: None, needs=(INFLUENCED, WITHOUT_SOURCES), chosen_by=("trials",), entry=False
)
ACCURACY_CHECKS = Part(
    "accuracy checks",
    lambda analysis: {name: deeks_test(test["studies"]) for name, test in analysis[ACCURACY].items()},
    needs=(ACCURACY,),
    chosen_by=("trials",),
    entry=False,
)
CHECKS_OF_TRIALS = TRIAL_CHECKS, WITHOUT_TRIALS, ACCURACY_CHECKS
