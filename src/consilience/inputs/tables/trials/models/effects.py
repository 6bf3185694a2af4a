"""The treatments' average effects, and what is derived from them for a new trial and for each subgroup."""

from collections.abc import Sequence

from consilience.inputs.tables.trials.dataset import TrialOutcome
from consilience.inputs.tables.trials.models.priors import half_normal, normal
from consilience.inputs.tables.trials.models.script import Script
from consilience.inputs.tables.trials.written import OutcomeSpecification, WordedPrior, vague_effect


def classes_of(outcome: TrialOutcome) -> dict[str, list[str]]:
    """The treatments of each class."""
    found: dict[str, list[str]] = {}
    for treatment in outcome.treatments:
        if name := outcome.settings.classes.get(treatment):
            found.setdefault(name, []).append(treatment)
    return found


def in_shared_classes(outcome: TrialOutcome) -> list[str]:
    """The treatments that have another in their class."""
    shared = {treatment for members in classes_of(outcome).values() if len(members) > 1 for treatment in members}
    return [treatment for treatment in outcome.treatments if treatment in shared]


def write_effects(script: Script, outcome: TrialOutcome, specification: OutcomeSpecification) -> dict[str, str]:
    """Returns the priors in words."""
    (reference, *others), measure, k = outcome.treatments, outcome.settings.measure, script.k
    vague, stated = normal(vague_effect(measure, specification.unit), script.cell), specification.effects
    scale = f"log {measure}" if measure.endswith("ratio") else measure
    script.heading(f"Each treatment's {scale} against {reference}.")
    for number, treatment in enumerate(outcome.treatments, 1):
        script.comment(f"{number}: {treatment}")
    effect, shared = script.node("effect", outcome.treatments), in_shared_classes(outcome)
    script.line(f"{effect}[1] <- 0")
    if free := [n for n, treatment in enumerate(others, 2) if treatment not in stated and treatment not in shared]:
        with script.loop(k, script.among("with.vague.prior", free)):
            script.define(f"{effect}[{k}]", vague)
    for number, treatment in enumerate(others, 2):
        if treatment in stated:
            script.define(f"{effect}[{number}]", stated[treatment], treatment)
    words = [f"{stated[treatment].words} for {treatment}" for treatment in others if treatment in stated]
    if free:
        words.append(f"{vague.words} for the others" if words else vague.words)
    priors = {"effect": "; ".join(words)} if words else {}
    return priors | (_classes(script, outcome, vague, specification.unit) if classes_of(outcome) else {})


def _classes(script: Script, outcome: TrialOutcome, vague: WordedPrior, unit: float) -> dict[str, str]:
    classes, shared, effect = classes_of(outcome), in_shared_classes(outcome), script.nodes["effect"]
    script.heading("Treatments of one class vary about its mean. A class of one is its treatment.")
    mean, within, sd = script.node("class", list(classes)), half_normal(unit, script.cell), ""
    if shared:
        script.define(sd := script.node("class.sd"), within)
    for number, (name, members) in enumerate(classes.items(), 1):
        if len(members) == 1:
            script.line(f"{mean}[{number}] <- {effect}[{outcome.treatments.index(members[0]) + 1}]", name)
        elif outcome.treatments[0] in members:
            # The same density as that of the reference's 0 about the mean, so any treatment may be the reference.
            script.line(f"{mean}[{number}] ~ dnorm(0, pow({sd}, -2))", f"{name}, which has the reference")
        else:
            script.define(f"{mean}[{number}]", vague, name)
    for number, treatment in enumerate(outcome.treatments[1:], 2):
        if treatment in shared:
            own = list(classes).index(outcome.settings.classes[treatment]) + 1
            script.line(f"{effect}[{number}] ~ dnorm({mean}[{own}], pow({sd}, -2))", treatment)
    return {"class": vague.words, "class.sd": within.words} if shared else {}


def write_new_effects(script: Script, treatments: Sequence[str]) -> None:
    """The effects in one new trial of all the treatments, so any two have the correlation of a half."""
    effect, new, k = script.nodes["effect"], script.node("effect.new", treatments), script.k
    script.heading("The effects in a new trial.")
    script.line(f"{new}[1] <- 0")
    sd = script.nodes["heterogeneity"]
    if len(treatments) == 2:
        script.line(f"{new}[2] ~ dnorm({effect}[2], pow({sd}, -2))")
        return
    drift = script.variable("new.departures", treatments)
    script.line(f"{drift}[1] <- 0")
    with script.loop(k, f"2:{len(treatments)}", "each given those before it"):
        mean, precision = f"{effect}[{k}] + {drift}[{k} - 1] / ({k} - 1)", f"2 * ({k} - 1) / {k} * pow({sd}, -2)"
        script.line(f"{new}[{k}] ~ dnorm({mean}, {precision})")
        script.line(f"{drift}[{k}] <- {drift}[{k} - 1] + {new}[{k}] - {effect}[{k}]")


def write_subgroup_effects(
    script: Script, treatments: Sequence[str], specification: OutcomeSpecification, shift: str
) -> None:
    groups, i, k = list(specification.shares), script.i, script.k
    script.heading("The effects in each subgroup.")
    signs = [(treatments[0] == specification.control) - (each == specification.control) for each in treatments]
    sign, subgroup = script.data("against.control", signs), script.node("subgroup", groups, treatments)
    with script.loop(i, f"1:{len(groups)}"), script.loop(k, f"1:{len(treatments)}"):
        script.line(f"{subgroup}[{i}, {k}] <- {script.nodes['effect']}[{k}] + {sign}[{k}] * {shift}[{i}]")
