"""Test accuracy by the bivariate binomial model (Chu and Cole 2006)."""

from consilience.inputs.tables.trials.dataset import DiagnosticTest
from consilience.inputs.tables.trials.models.priors import jeffreys, normal
from consilience.inputs.tables.trials.models.script import Script
from consilience.inputs.tables.trials.reading.network import by_name
from consilience.inputs.tables.trials.written import VAGUE, AccuracyModel, NodeRole, WordedPrior

SIDES: tuple[NodeRole, NodeRole] = ("sensitivity", "specificity")


def write_accuracy(
    script: Script, test: DiagnosticTest, heterogeneity: WordedPrior, stated: dict[str, WordedPrior]
) -> AccuracyModel:
    """`stated` has any priors for the summary sensitivity and specificity, by role."""
    studies, vague, i = sorted(test.studies, key=lambda each: by_name(each.name)), normal(VAGUE, script.cell), script.i
    names, means, priors = [study.name for study in studies], list[str](), dict[str, str]()
    for side, pairs in zip(SIDES, ([(s.tp, s.fn) for s in studies], [(s.tn, s.fp) for s in studies]), strict=True):
        if not all(map(any, zip(*pairs, strict=True))):
            stated = {side: jeffreys(script.cell)} | stated
    script.heading("The summary sensitivity and specificity.")
    for side in SIDES:
        node, mean = script.node(side), script.variable(f"logit.{side}")
        if side in stated:
            script.define(node, stated[side])
            script.line(f"{mean} <- logit({node})")
        else:
            script.define(mean, vague)
            script.line(f"logit({node}) <- {mean}")
        means.append(mean)
        priors[side] = stated[side].words if side in stated else f"{vague.words} for its logit"

    own, logits = [script.variable(f"study.{side}", names) for side in SIDES], means
    if is_random := test.effects == "random":
        script.heading("Their SDs and correlation between studies, on the logit scale.")
        script.define(script.node("sensitivity.sd"), heterogeneity)
        script.define(script.node("specificity.sd"), heterogeneity)
        script.line(f"{script.node('correlation')} ~ dunif(-1, 1)")
        priors |= {"heterogeneity": heterogeneity.words, "correlation": "Uniform(-1, 1)"}
        script.heading("A new study.")
        new = [script.variable(f"logit.{side}.new") for side in SIDES]
        _draw_pair(script, means, new)
        script.line(f"logit({script.node('sensitivity.new')}) <- {new[0]}")
        script.line(f"logit({script.node('specificity.new')}) <- {new[1]}")
        logits = [f"{script.variable(f'study.logit.{side}', names)}[{i}]" for side in SIDES]

    script.heading("Each study's true positives and true negatives.")
    counts = [
        script.data("true.positives", (study.tp for study in studies), names),
        script.data("true.negatives", (study.tn for study in studies), names),
    ]
    totals = [
        script.data("with.condition", (study.tp + study.fn for study in studies)),
        script.data("without.condition", (study.tn + study.fp for study in studies)),
    ]
    with script.loop(i, f"1:{len(studies)}"):
        if is_random:
            _draw_pair(script, means, logits)
        for count, total, share, logit in zip(counts, totals, own, logits, strict=True):
            script.line(f"logit({share}[{i}]) <- {logit}")
            script.line(f"{count}[{i}] ~ dbin({share}[{i}], {total}[{i}])")
    observations = {}
    for number, study in enumerate(studies, 1):
        observations[study.name] = f"{counts[0]}[{number}]", f"{counts[1]}[{number}]"
        for node, share, words in zip(observations[study.name], own, ("true positives", "true negatives"), strict=True):
            script.observe(node, f"{share}[{number}]", study.name, words, study.cell)
    return AccuracyModel(test, script.nodes, observations, priors)


def _draw_pair(script: Script, means: list[str], logits: list[str]) -> None:
    """A bivariate normal, as the first logit and then the second given it."""
    first, second, correlation = (script.nodes[role] for role in ("sensitivity.sd", "specificity.sd", "correlation"))
    script.line(f"{logits[0]} ~ dnorm({means[0]}, pow({first}, -2))")
    mean = f"{means[1]} + {correlation} * {second} / {first} * ({logits[0]} - {means[0]})"
    script.line(f"{logits[1]} ~ dnorm({mean}, pow({second}, -2) / (1 - pow({correlation}, 2)))")
