"""What a model of trials assumes beyond its likelihood and its priors, in sentences for a methods section."""

import math

from consilience.errors import listing
from consilience.inputs.tables.trials.dataset import BASELINE_RISK, TrialOutcome
from consilience.inputs.tables.trials.models.effects import in_shared_classes
from consilience.inputs.tables.trials.written import OutcomeSpecification


def network_assumptions(outcome: TrialOutcome, specification: OutcomeSpecification) -> tuple[str, ...]:
    settings, control, found = outcome.settings, specification.control, list[str]()
    is_network, kinds = len(outcome.treatments) > 2, {trial.reports for trial in outcome.trials}
    if is_network and settings.effects == "random":
        found.append("Every comparison had the same SD between trials.")
        if any(len(trial.arms) > 2 for trial in outcome.trials):
            found.append("The random effects within a trial of three or more arms had a correlation of a half.")
    if "continuous" in kinds and settings.measure == "standardised mean difference":
        found.append("Means were divided by the SD pooled over all of their trial's arms, with Hedges's correction.")
    if "ordered" in kinds:
        found.append("A treatment shifted every cut-off alike, and a positive effect means higher categories.")
    if "binary" in kinds and settings.measure in ("hazard ratio", "rate ratio"):
        is_timed = any(math.isfinite(arm.follow_up) for trial in outcome.trials for arm in trial.arms)
        found.append("Hazards were proportional" + (", and constant over each arm's follow-up." if is_timed else "."))
    if modifiers := [*specification.centres, *([settings.subgroup] if specification.shares else [])]:
        if is_network:
            found.append(
                f"Each of {listing(modifiers, 20)} changed every treatment's effect against {control} alike, and so "
                "left the comparisons among the others unchanged.".removeprefix(
                    "Each of " if len(modifiers) == 1 else ""
                )
            )
        found += _centring(specification)
    if BASELINE_RISK in specification.centres:
        found.append(f"The baseline risk was each trial's true value on {control}, and was estimated with the slope.")
    if in_shared_classes(outcome):
        found.append(
            "The effects of the treatments in a class were normal about its mean, with one SD for all classes."
        )
    if specification.biases:
        found.append(
            f"Trials rated {listing(list(specification.biases))} for risk of bias shared, for each rating, a bias that "
            f"was added to every effect against {control}. Comparisons of two other treatments had none. The effects "
            "are those of a trial without bias."
        )
    return (*found, *_weighting(outcome))


def pooled_assumptions(outcome: TrialOutcome, specification: OutcomeSpecification) -> tuple[str, ...]:
    found = _centring(specification)
    if outcome.settings.effects == "random":
        found.append(f"The pooled {outcome.settings.measure} is that of the median study, and not the mean of all.")
    if specification.biases:
        found.append(
            f"Studies rated {listing(list(specification.biases))} for risk of bias shared, for each rating, a bias on "
            "the scale of the link. The pooled value is that of a study without bias."
        )
    return (*found, *_weighting(outcome))


def _centring(specification: OutcomeSpecification) -> list[str]:
    found = []
    if specification.centres:
        found.append("Results, and those for a new study, are at the covariates' means over the studies.")
    if specification.shares:
        found.append(
            "Overall results, and those for a new study, are averaged over the subgroups by their numbers of studies."
        )
    return found


def _weighting(outcome: TrialOutcome) -> list[str]:
    rated = {trial.risk_of_bias for trial in outcome.trials}
    powers = [f"{weight:g} if rated {rating}" for rating, weight in outcome.settings.weights.items() if rating in rated]
    return [f"Each study's likelihood was raised to a power by its risk of bias: {listing(powers)}."] if powers else []
