"""A proportion or a rate, pooled over studies of one arm on the logit or log scale."""

from collections.abc import Sequence

from consilience.inputs.tables.trials.dataset import Trial, TrialOutcome
from consilience.inputs.tables.trials.models.arms import NumberedArm, in_order
from consilience.inputs.tables.trials.models.assumptions import pooled_assumptions
from consilience.inputs.tables.trials.models.likelihoods import Likelihoods
from consilience.inputs.tables.trials.models.modifiers import write_modifiers
from consilience.inputs.tables.trials.models.priors import normal
from consilience.inputs.tables.trials.models.scales import LINKS
from consilience.inputs.tables.trials.models.script import Script
from consilience.inputs.tables.trials.written import VAGUE, OutcomeModel, OutcomeSpecification


def write_pooled(
    script: Script, outcome: TrialOutcome, specification: OutcomeSpecification, trials: Sequence[Trial]
) -> OutcomeModel:
    """The model of these studies. Its `nodes` are the script's, so they take in whatever that writes later."""
    trials, measure, i, k = in_order(trials), outcome.settings.measure, script.i, script.k
    link, names, vague = LINKS[measure], [trial.name for trial in trials], normal(VAGUE, script.cell)
    script.heading(f"The pooled {measure}.")
    pooled, mean = script.node("pooled"), script.variable(f"{link}.pooled")
    if stated := specification.effects.get("pooled"):
        script.define(pooled, stated)
        script.line(f"{mean} <- {link}({pooled})")
    else:
        script.define(mean, vague)
        script.line(f"{link}({pooled}) <- {mean}")
    priors = {"pooled": stated.words if stated else f"{vague.words} for its {'logarithm' if link == 'log' else link}"}
    if is_random := outcome.settings.effects == "random":
        script.define(sd := script.node("heterogeneity"), specification.heterogeneity, "the SD between studies")
        priors["heterogeneity"] = specification.heterogeneity.words
        new = script.variable(f"{link}.pooled.new")
        script.line(f"{new} ~ dnorm({mean}, pow({sd}, -2))", "in a new study")
        script.line(f"{link}({script.node('pooled.new')}) <- {new}")
    modifiers = write_modifiers(script, outcome, specification, trials)
    if modifiers.subgroups:
        with script.loop(k, f"1:{len(specification.shares)}"):
            subgroup = script.node("subgroup", list(specification.shares))
            script.line(f"{link}({subgroup}[{k}]) <- {mean} + {modifiers.subgroups}[{k}]")

    script.heading(f"Each study on the {link} scale.")
    expected, predictor = " + ".join([mean, *modifiers.terms]), script.variable("study.predictor", names)
    with script.loop(i, f"1:{len(trials)}"):
        if is_random:
            own = script.variable(f"study.{link}", names)
            script.line(f"{own}[{i}] ~ dnorm({expected}, pow({sd}, -2))")
        script.line(f"{predictor}[{i}] <- {f'{own}[{i}]' if is_random else expected}")
    likelihoods = Likelihoods(script, outcome, predictor, predictor)
    likelihoods.write([NumberedArm(number, number, trial, trial.arms[0]) for number, trial in enumerate(trials, 1)])
    return OutcomeModel(
        outcome,
        script.nodes,
        likelihoods.observations,
        "; ".join(likelihoods.words),
        priors | modifiers.priors,
        pooled_assumptions(outcome, specification),
        specification.centres,
        subgroups=tuple(specification.shares),
        ratings=tuple(specification.biases),
        predictors=likelihoods.predictors,
        specification=specification,
    )
