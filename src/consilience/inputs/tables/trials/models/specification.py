"""What is settled once for an outcome, from its settings and all its trials: order, control, centres and priors."""

from collections import Counter
from statistics import fmean, pstdev

import numpy as np

from consilience.errors import listing
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.parameters import Definition
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.trials.dataset import BASELINE_RISK, Trial, TrialOutcome
from consilience.inputs.tables.trials.models.priors import LEVEL_SPREAD, half_normal, jeffreys, stated_bias, stated_sd
from consilience.inputs.tables.trials.models.scales import baseline_extent, effect_unit
from consilience.inputs.tables.trials.observed import arm_estimates
from consilience.inputs.tables.trials.reading.network import by_name
from consilience.inputs.tables.trials.vocabulary import INACTIVE
from consilience.inputs.tables.trials.written import OutcomeSpecification, WordedPrior


def specify(
    outcome: TrialOutcome,
    prefix: str,
    heterogeneity: WordedPrior | None,
    effects: dict[str, WordedPrior],
    context: TranslationContext,
) -> OutcomeSpecification:
    """`heterogeneity` and `effects` are the priors that the Parameters sheet gives."""
    settings, unit = outcome.settings, effect_unit(outcome)
    studied = Counter(treatment for trial in outcome.trials for treatment in trial.treatments)
    order = tuple(sorted(studied, key=lambda name: (not INACTIVE.fullmatch(name), -studied[name], name)))
    control = "" if outcome.is_pooled else _control(order, outcome.treatments[0])
    if BASELINE_RISK in settings.covariates:
        # A trial's baseline is that of its first arm.
        order = (control, *(treatment for treatment in order if treatment != control))
    if settings.heterogeneity is not None:
        heterogeneity = stated_sd(settings.heterogeneity, settings.measure, context.priors)
    heterogeneity = heterogeneity or half_normal(LEVEL_SPREAD if outcome.is_pooled else unit, outcome.cell)
    biases = {
        each: stated_bias(settings.bias[each], settings.measure, context.priors) for each in biased_ratings(outcome)
    }
    arms = [arm for trial in outcome.trials for arm in trial.arms]
    if outcome.is_pooled and (all(arm.events == 0 for arm in arms) or all(arm.events == arm.total for arm in arms)):
        exposure = sum(arm.exposure for arm in arms) if settings.measure == "rate" else 0
        effects = {"pooled": jeffreys(outcome.cell, exposure)} | effects
    values = {name: _values(outcome, name, control) for name in settings.covariates}
    groups = Counter(trial.subgroup for trial in outcome.trials)
    specification = OutcomeSpecification(
        prefix=prefix,
        order=order,
        control=control,
        unit=unit,
        extent=baseline_extent(outcome, unit),
        heterogeneity=heterogeneity,
        centres={name: fmean(own.values()) for name, own in values.items()},
        spreads={name: pstdev(own.values()) for name, own in values.items()},
        shares={group: groups[group] / len(outcome.trials) for group in subgroups_of(outcome)},
        biases=biases,
        effects=effects,
        parameters=parameters_used([heterogeneity, *biases.values(), *effects.values()], context),
    )
    _refuse_confounded(outcome, specification, values)
    return specification


def subgroups_of(outcome: TrialOutcome) -> list[str]:
    """In order of name. With only one there is nothing to compare."""
    groups = sorted({trial.subgroup for trial in outcome.trials}, key=by_name)
    return groups if outcome.settings.subgroup and len(groups) > 1 else []


def biased_ratings(outcome: TrialOutcome) -> list[str]:
    """The ratings that have both a bias and a trial."""
    given = {trial.risk_of_bias for trial in outcome.trials}
    return [rating for rating in outcome.settings.bias if rating in given]


def _control(order: tuple[str, ...], reference: str) -> str:
    """The reference, unless it is active and the network has a placebo or the like: then the most studied such."""
    return next((name for name in (reference, *order) if INACTIVE.fullmatch(name)), reference)


def _values(outcome: TrialOutcome, covariate: str, control: str) -> dict[str, float]:
    """By trial. The baseline risks are those observed, which serve only to centre the true ones."""
    if covariate != BASELINE_RISK:
        return {trial.name: trial.covariates[covariate] for trial in outcome.trials}
    measure, place = outcome.settings.measure, Entry("", outcome.cell, "")
    if outcome.is_pooled:
        raise place.error("studies of one arm have no baseline risk.", "Remove it from the covariates.")
    trials = [trial for trial in outcome.trials if control in trial.treatments]
    for trial in trials:
        is_standardised = trial.reports == "continuous" and measure == "standardised mean difference"
        if is_standardised or trial.reports in ("contrasts", "ordered"):
            cause = f"{trial.name} gives no risk, rate or mean on {control} that can be set beside the other trials'."
            fix = "Regression on baseline risk needs each arm's events, or its mean for a mean difference."
            raise Entry("", trial.cell, "").error(cause, fix)
    return {trial.name: arm_estimates(trial, measure).values[control] for trial in trials}


def parameters_used(priors: list[WordedPrior], context: TranslationContext) -> dict[str, Definition]:
    """The definitions that these priors rest on. A check refits one outcome alone, so none may be of the trials."""
    found: dict[str, Definition] = {}
    for definition in (prior.definition for prior in priors):
        entry, names = Entry("", definition.cell, ""), sorted(context.parameters.ancestors(definition.uses))
        context.parameters.require(names, entry)
        for name in names:
            own = found[name] = context.parameters.definitions[name]
            if own.form in ("declared", "share"):
                kind = "a share of a whole" if own.form == "share" else "a result of the trials"
                cause = f"this prior uses {name}, which is {kind}."
                raise entry.error(cause, "Use numbers, or parameters with priors of their own.")
    return found


def _refuse_confounded(
    outcome: TrialOutcome, specification: OutcomeSpecification, values: dict[str, dict[str, float]]
) -> None:
    """Refuse a covariate or subgroups that the trials cannot tell from the treatments, or from one another."""
    terms = {
        f"the covariate {name}": [
            [(own.get(trial.name, centre) - centre) / (specification.spreads[name] or 1)] for trial in outcome.trials
        ]
        for (name, own), centre in zip(values.items(), specification.centres.values(), strict=True)
    }
    if groups := list(specification.shares)[1:]:
        members = [[float(trial.subgroup == group) for group in groups] for trial in outcome.trials]
        terms[f"the subgroups of {outcome.settings.subgroup}"] = members
    if not terms:
        return
    rows = [(number, *row) for number, trial in enumerate(outcome.trials) for row in _rows(trial, specification)]
    trials, effects, signs = map(np.array, zip(*rows, strict=True))
    design, earlier = effects, list[str]()
    for words, columns in terms.items():
        rank = np.linalg.matrix_rank(design, tol=1e-8)
        design = np.hstack([design, np.array(columns)[trials] * signs[:, None]])
        if np.linalg.matrix_rank(design, tol=1e-8) < rank + len(columns[0]):
            others = listing(["the overall value" if outcome.is_pooled else "the treatments' effects", *earlier])
            fix = "It must vary among the studies"
            if not outcome.is_pooled:
                fix = f"It must vary among the trials of one treatment against {specification.control}"
            cause = f"these trials cannot tell {words} from {others}."
            raise Entry("", outcome.cell, "").error(cause, f"{fix}. Leave it out, or merge subgroups.")
        earlier.append(words)


def _rows(trial: Trial, specification: OutcomeSpecification) -> list[tuple[list[float], float]]:
    """For each contrast, the multiples of the treatments' effects and of a modifier."""
    if not specification.control:
        return [([1.0], 1.0)]
    first, *others = trial.treatments
    return [
        (
            [float((each == other) - (each == first)) for each in specification.order],
            float((first == specification.control) - (other == specification.control)),
        )
        for other in others
    ]
