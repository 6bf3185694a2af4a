"""The parts of an analysis, in the order of the results and their messages. The names for `--only` come from here."""

from collections.abc import Collection

from consilience.analysis.choice.net_benefits import DECISION
from consilience.analysis.choice.support import DECISION_SUPPORT
from consilience.analysis.conflict.checks import CONFLICT
from consilience.analysis.cross_validation import CROSS_VALIDATION, ELPD, LOO_P
from consilience.analysis.goodness_of_fit.assessment import FIT, FIT_BY_SOURCE, ITEMS
from consilience.analysis.heterogeneity import HETEROGENEITY
from consilience.analysis.identifiability import IDENTIFIABILITY
from consilience.analysis.information.valuation import PRECISION, RESEARCH
from consilience.analysis.runner import AnyPart, Part
from consilience.analysis.scenarios.bias import BIAS
from consilience.analysis.scenarios.fitting import PROFILES, SCENARIOS
from consilience.analysis.sensitivity.other_priors import OTHER_PRIORS
from consilience.analysis.sensitivity.power_scaling import SENSITIVITY
from consilience.analysis.sources import FAILED_REFITS, INFLUENCE, SOURCES
from consilience.analysis.structure.evidence_graph import structure_of
from consilience.analysis.summary import CONVERGED, CORRELATIONS, MODES, SAMPLING, STRATIFIED, SUMMARY
from consilience.analysis.trials.accuracy import ACCURACY
from consilience.analysis.trials.checks.outcome import CHECKS_OF_TRIALS, TRIAL_CHECKS
from consilience.analysis.trials.estimates import TRIALS

STRUCTURE = Part("structure", lambda analysis: structure_of(analysis.problem), chosen_by=())

PARTS: list[AnyPart] = [
    CONVERGED,
    SUMMARY,
    TRIALS,
    ACCURACY,
    ITEMS,
    FIT,
    FIT_BY_SOURCE,
    DECISION,
    STRATIFIED,
    MODES,
    SAMPLING,
    STRUCTURE,
    *CHECKS_OF_TRIALS,
    CONFLICT,
    LOO_P,
    ELPD,
    FAILED_REFITS,
    CROSS_VALIDATION,
    INFLUENCE,
    SOURCES,
    HETEROGENEITY,
    IDENTIFIABILITY,
    SENSITIVITY,
    OTHER_PRIORS,
    DECISION_SUPPORT,
    CORRELATIONS,
    SCENARIOS,
    PROFILES,
    BIAS,
    PRECISION,
    RESEARCH,
]
# To name one of these is to ask for its refits even if the fit did not converge.
FORCING = {
    name for part in (CONFLICT, CROSS_VALIDATION, INFLUENCE, SOURCES, BIAS, TRIAL_CHECKS) for name in part.choices
}


def part_names() -> list[str]:
    """The summary is always given, so its name chooses nothing else."""
    return list(dict.fromkeys([SUMMARY.name, *(name for part in PARTS for name in part.choices)]))


def chosen_parts(names: Collection[str]) -> list[AnyPart]:
    """Those that these names choose, and those that are always run. With no names, all."""
    return [part for part in PARTS if not (names and part.choices) or any(name in names for name in part.choices)]
