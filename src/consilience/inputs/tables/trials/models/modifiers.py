"""What moves a trial's effects from the average: its covariates, its subgroup and its risk of bias."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from consilience.inputs.tables.trials.dataset import BASELINE_RISK, Trial, TrialOutcome
from consilience.inputs.tables.trials.models.priors import normal
from consilience.inputs.tables.trials.models.script import Script, centred, figure
from consilience.inputs.tables.trials.written import VAGUE, OutcomeSpecification, vague_effect


@dataclass
class Modifiers:
    """The `terms` to add up for trial `i`, and the `priors` in words. `subgroups` is each one's shift from the average.

    The term for the baseline risk is left to the caller, which has the baselines: its slope is `baseline_slope`.
    """

    terms: list[str] = field(default_factory=list)
    priors: dict[str, str] = field(default_factory=dict)
    baseline_slope: str = ""
    subgroups: str = ""


def write_modifiers(
    script: Script, outcome: TrialOutcome, specification: OutcomeSpecification, trials: Sequence[Trial]
) -> Modifiers:
    found, vague = Modifiers(), vague_effect(outcome.settings.measure, specification.unit)
    if specification.centres:
        _slopes(script, specification, trials, vague, found)
    if specification.shares:
        _subgroups(script, specification, trials, vague, found)
    if specification.biases:
        _biases(script, specification, trials, found)
    return found


def _slopes(
    script: Script, specification: OutcomeSpecification, trials: Sequence[Trial], vague: float, found: Modifiers
) -> None:
    script.heading("The slope on each covariate, which is centred on its mean over the trials.")
    slope, words = script.node("slope", list(specification.centres)), []
    for number, (name, centre) in enumerate(specification.centres.items(), 1):
        prior = normal(VAGUE if name == BASELINE_RISK else vague / specification.spreads[name], script.cell)
        script.define(f"{slope}[{number}]", prior, name)
        words.append(f"{prior.words} for {name}")
        if name == BASELINE_RISK:
            found.baseline_slope = f"{slope}[{number}]"
        else:
            values = script.data(f"covariate{number}", (trial.covariates[name] for trial in trials))
            found.terms.append(f"{slope}[{number}] * {centred(f'{values}[{script.i}]', centre)}")
    found.priors["slope"] = "; ".join(words)


def _subgroups(
    script: Script, specification: OutcomeSpecification, trials: Sequence[Trial], vague: float, found: Modifiers
) -> None:
    groups, k, prior = list(specification.shares), script.k, normal(vague, script.cell)
    script.heading("Each subgroup's difference from the first, and its shift from the average over the trials.")
    difference, shift = (script.variable(f"subgroup.{word}", groups) for word in ("difference", "shift"))
    share = script.data("subgroup.share", (float(figure(each)) for each in specification.shares.values()))
    script.line(f"{difference}[1] <- 0", groups[0])
    with script.loop(k, f"2:{len(groups)}"):
        script.define(f"{difference}[{k}]", prior)
    with script.loop(k, f"1:{len(groups)}"):
        script.line(f"{shift}[{k}] <- {difference}[{k}] - inprod({share}[], {difference}[])")
    member = script.data("trial.subgroup", (groups.index(trial.subgroup) + 1 for trial in trials))
    found.terms.append(f"{shift}[{member}[{script.i}]]")
    found.subgroups, found.priors["subgroup"] = shift, prior.words


def _biases(script: Script, specification: OutcomeSpecification, trials: Sequence[Trial], found: Modifiers) -> None:
    script.heading("The bias that trials with each rating share, on the additive scale.")
    bias = script.node("bias", list(specification.biases))
    for number, (rating, prior) in enumerate(specification.biases.items(), 1):
        script.define(f"{bias}[{number}]", prior, rating)
        rated = script.data(f"has.rating{number}", (float(trial.risk_of_bias == rating) for trial in trials))
        found.terms.append(f"{bias}[{number}] * {rated}[{script.i}]")
    found.priors["bias"] = "; ".join(f"{prior.words} for {rating}" for rating, prior in specification.biases.items())
