"""Each treatment's absolute risk, rate or mean, from its effect and a baseline that is stated or pooled."""

import math
from dataclasses import dataclass, replace
from statistics import pstdev

from consilience.errors import LocatedText, counted
from consilience.inputs.tables.formulas import PARAMETER
from consilience.inputs.tables.parameters import Definition, PriorReader
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.trials.dataset import BASELINE_RISK, Arm, TrialOutcome
from consilience.inputs.tables.trials.models.arms import in_order
from consilience.inputs.tables.trials.models.priors import LEVEL_SPREAD, half_normal, normal, worded
from consilience.inputs.tables.trials.models.scales import LINKS, applied
from consilience.inputs.tables.trials.models.script import Script, centred
from consilience.inputs.tables.trials.written import VAGUE, NodeRole, OutcomeModel, OutcomeSpecification, WordedPrior

POOLED = "pooled"
STATE_ONE = "State it in the setting baseline, as in 0.2 (0.15 to 0.26)."


@dataclass(frozen=True)
class AbsoluteScale:
    """What an arm has, in a `noun`; the `link` on which effects add to it; and the arms that `report` it."""

    noun: str
    link: str
    report: str


@dataclass(frozen=True)
class Baseline:
    """The absolute value on one `treatment`: `stated`, or else pooled from these `arms`, which have their weights."""

    treatment: str
    stated: WordedPrior | None = None
    arms: tuple[tuple[str, Arm, float], ...] = ()


def absolute_scale(outcome: TrialOutcome) -> AbsoluteScale:
    measure, kinds = outcome.settings.measure, {trial.reports for trial in outcome.trials}
    if measure in ("mean difference", "difference") or (
        measure == "standardised mean difference" and not kinds & {"binary", "ordered"}
    ):
        return AbsoluteScale("mean", "", "continuous" if measure == "mean difference" else "")
    if measure == "rate ratio" or (measure == "hazard ratio" and "rate" in kinds and "binary" not in kinds):
        return AbsoluteScale("rate", "log", "rate")
    return AbsoluteScale("risk", LINKS[measure], "binary")


def read_baseline(outcome: TrialOutcome, control: str, priors: PriorReader, asked: Entry) -> Baseline:
    """A stated baseline is the reference's. A pooled one is the control's, whichever treatment is the reference."""
    entry, scale = outcome.settings.baseline, absolute_scale(outcome)
    if outcome.settings.measure == "difference":
        cause = "nothing says what these estimates measure, so they give no absolute value."
        raise asked.error(cause, 'State the measure, as in measure = "odds ratio".')
    if scale.noun == "mean" and not scale.report:
        cause = "a standardised mean difference has no units, so it gives no absolute mean."
        raise asked.error(cause, "Multiply the effect by an SD in a formula, and add that to a baseline of your own.")
    if entry is not None and entry.text.lower() != POOLED:
        if BASELINE_RISK in outcome.settings.covariates and control != outcome.treatments[0]:
            cause = (
                f"a stated baseline is that of {outcome.treatments[0]}, but the effects depend on that of {control}."
            )
            raise entry.error(cause, f"Make {control} the reference, and state its {scale.noun}.")
        return Baseline(outcome.treatments[0], stated_level(entry, scale, priors))
    arms = tuple(
        (trial.name, arm, outcome.settings.weights.get(trial.risk_of_bias, 1.0))
        for trial in in_order(outcome.trials)
        for arm in trial.arms
        if arm.treatment == control and trial.reports == scale.report
    )
    if not arms:
        raise asked.error(f"no trial gives a {scale.noun} on {control} from which to pool a baseline.", STATE_ONE)
    if scale.noun != "mean" and all(arm.events in (0, arm.total) for _, arm, _ in arms):
        cause = f"every arm of {control} has events in none or in all, so no baseline can be pooled from them."
        raise asked.error(cause, STATE_ONE)
    return Baseline(control, arms=arms)


def stated_level(entry: Entry, scale: AbsoluteScale, priors: PriorReader) -> WordedPrior:
    """A risk, rate or mean on its natural scale, as a prior, a number or a formula."""
    if PARAMETER.fullmatch(entry.text) or (entry.text.endswith("]") and entry.text[0].isalpha()):
        formula = priors.formulas.expression(entry)
        return worded(Definition("<-", formula.text, entry.cell, uses=formula.uses))
    usual = {"risk": "beta", "rate": "log-normal", "mean": "normal"}[scale.noun]
    definition = priors.of_cell(entry, "baseline", usual=usual)
    (least, most), top = definition.limits, 1 if scale.noun == "risk" else math.inf
    is_known = definition.form != "<-" or math.isfinite(least)
    if scale.noun != "mean" and is_known and (least < 0 or most > top or most == 0 or least == top):
        within = "between 0 and 1" if scale.noun == "risk" else "above 0"
        fix = "Give it on its natural scale: 0.2 (0.15 to 0.26), or 20 of 100, or a formula such as ilogit(m)."
        raise entry.error(f"the baseline is a {scale.noun}, but {entry.text} does not keep it {within}.", fix)
    return worded(definition)


def write_absolute(script: Script, model: OutcomeModel, baseline: Baseline) -> OutcomeModel:
    """The model with `risk` and `risk.new`, which follow the effects in a new trial."""
    outcome, specification, scale = model.outcome, model.specification, absolute_scale(model.outcome)
    assert specification is not None
    level = new_level = script.variable(f"baseline.{scale.noun}")
    if baseline.stated:
        script.heading(f"The {scale.noun} on {baseline.treatment}, as it was stated.")
        script.define(level, baseline.stated)
        script.label(level, f"stated {scale.noun} on {baseline.treatment}")
        prior, said = baseline.stated.words, f"a stated {scale.noun} on {baseline.treatment}"
    else:
        new_level, prior, observed = _pool(script, level, baseline, scale, specification)
        originals = (model.observations[name][baseline.treatment][0] for name, _, _ in baseline.arms)
        model = replace(model, copies={f"{observed}[{n}]": node for n, node in enumerate(originals, 1)})
        said = (
            f"the median {scale.noun} in {counted(len(baseline.arms), 'arm')} of {baseline.treatment}. Those were "
            "pooled in a model of their own, which shared no parameter with that of the effects"
        )
    script.heading(f"The {scale.noun} on each treatment, and that in a new trial.")
    pairs: list[tuple[NodeRole, NodeRole, str]] = [("risk", "effect", level)]
    pairs.append(("risk.new", "effect.new" if "effect.new" in script.nodes else "effect", new_level))
    with script.loop(script.k, f"1:{len(outcome.treatments)}"):
        slope = _baseline_slope(script, model)
        for role, effect, own in pairs:
            value = _shifted(script, model, baseline, script.nodes[effect], applied(scale.link, own), slope)
            script.line(_assigned(f"{script.node(role, outcome.treatments)}[{script.k}]", value, scale))
    assumptions = [f"Absolute {scale.noun}s applied the effects to {said}."]
    if scale.link == "cloglog":
        assumptions.append("They are for one unit of follow-up.")
    if scale.noun == "risk" and scale.link in ("log", ""):
        assumptions.append("A risk that the effect would have taken beyond 0 or 1 was put at that limit.")
    return replace(
        model,
        absolute=scale.noun,
        priors=model.priors | {"risk": prior},
        assumptions=(*model.assumptions, " ".join(assumptions)),
    )


def _baseline_slope(script: Script, model: OutcomeModel) -> str:
    """The slope of treatment k's effect on the baseline risk, if there is one."""
    if BASELINE_RISK not in model.centres:
        return ""
    treated = script.data("is.treated", (float(each != model.control) for each in model.outcome.treatments))
    return f"{treated}[{script.k}] * {script.nodes['slope']}[{list(model.centres).index(BASELINE_RISK) + 1}]"


def _shifted(script: Script, model: OutcomeModel, baseline: Baseline, effect: str, level: str, slope: str) -> str:
    """Treatment k on the additive scale, where the baseline's treatment is at `level`."""
    treatments = model.outcome.treatments
    anchor = treatments.index(baseline.treatment) + 1
    value = f"{level} + {effect}[{script.k}]" + (f" - {effect}[{anchor}]" if anchor > 1 else "")
    return f"{value} + {slope} * {centred(level, model.centres[BASELINE_RISK])}" if slope else value


def _assigned(node: str, value: str, scale: AbsoluteScale) -> str:
    if scale.noun == "risk" and scale.link == "log":
        return f"{node} <- min(exp({value}), 1)"
    if scale.noun == "risk" and not scale.link:
        return f"{node} <- min(max({value}, 0), 1)"
    return f"{applied(scale.link, node)} <- {value}"


def _pool(
    script: Script, level: str, baseline: Baseline, scale: AbsoluteScale, specification: OutcomeSpecification
) -> tuple[str, str, str]:
    """Write the baseline's own model (TSD 5). Returns the node for a new trial, the priors, and the observed variable.

    The arms are given again, in the role of a prior. So they are in no source, deviance or check a second time.
    """
    i, names, arms = script.i, [name for name, _, _ in baseline.arms], baseline.arms
    link = "logit" if scale.noun == "risk" and scale.link in ("log", "") else scale.link
    script.heading(f"The {scale.noun} on {baseline.treatment}, pooled from a copy of its arms, apart from the effects.")
    mean, vague = (
        script.variable(f"baseline.{link}") if link else level,
        normal(VAGUE * specification.extent, script.cell),
    )
    script.define(mean, vague)
    script.label(mean, " ".join(filter(None, ["pooled", link, scale.noun, "on", baseline.treatment])))
    if link:
        script.line(f"{link}({level}) <- {mean}")
    new, own, words = level, mean, f"{vague.words} for the pooled baseline"
    if len(arms) > 1:
        size = max(specification.unit, pstdev(arm.mean for _, arm, _ in arms)) if scale.noun == "mean" else 1
        sd, spread = script.variable("baseline.sd"), half_normal(float(f"{LEVEL_SPREAD * size:.2g}"), script.cell)
        script.define(sd, spread)
        script.label(sd, f"SD of the baseline on {baseline.treatment} between trials")
        new, own = script.variable(f"baseline.{scale.noun}.new"), f"{script.variable('baseline.arm', names)}[{i}]"
        drawn = script.variable(f"baseline.{link}.new") if link else new
        script.line(f"{drawn} ~ dnorm({mean}, pow({sd}, -2))", "in a new trial")
        if link:
            script.line(f"{link}({new}) <- {drawn}")
        words += f", and {spread.words} for its SD between trials"
    with script.loop(i, f"1:{len(arms)}"):
        if len(arms) > 1:
            script.line(f"{own} ~ dnorm({mean}, pow({sd}, -2))")
        observed = _observe(script, baseline, scale, link, own)
    script.bugs.roles[LocatedText(observed, script.cell)] = "prior"
    return new, words, observed


def _observe(script: Script, baseline: Baseline, scale: AbsoluteScale, link: str, value: str) -> str:
    """The likelihood of the i-th arm, which has this value on the link's scale. Returns its variable."""
    i, names, arms = script.i, [name for name, _, _ in baseline.arms], [each[1:] for each in baseline.arms]
    if scale.noun == "mean":
        observed = script.data("baseline.estimate", (arm.mean for arm, _ in arms), names)
        se = script.data("baseline.se", (arm.se / math.sqrt(weight) for arm, weight in arms))
        script.line(f"{observed}[{i}] ~ dnorm({value}, pow({se}[{i}], -2))")
        return observed
    observed = script.data("baseline.events", (arm.events * weight for arm, weight in arms), names)
    expected = f"{script.variable(f'baseline.arm.{scale.noun}', names)}[{i}]"
    if link == "cloglog" and any(math.isfinite(arm.follow_up) for arm, _ in arms):
        times = (arm.follow_up if math.isfinite(arm.follow_up) else 1 for arm, _ in arms)
        value = f"log({script.data('baseline.follow.up', times)}[{i}]) + {value}"
    script.line(f"{link}({expected}) <- {value}")
    if scale.noun == "rate":
        exposure = script.data("baseline.exposure", (arm.exposure * weight for arm, weight in arms))
        script.line(f"{observed}[{i}] ~ dpois({expected} * {exposure}[{i}])")
    else:
        total = script.data("baseline.total", (arm.total * weight for arm, weight in arms))
        script.line(f"{observed}[{i}] ~ dbin({expected}, {total}[{i}])")
    return observed
