"""Pairwise and network meta-analysis: each trial has its own baseline, and its arms differ from that by effects.

The form is that of NICE's technical support documents 2 and 3 (Dias et al. 2011), with one row for each arm.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from consilience.inputs.tables.trials.dataset import Trial, TrialOutcome
from consilience.inputs.tables.trials.models.arms import ArmIndex
from consilience.inputs.tables.trials.models.assumptions import network_assumptions
from consilience.inputs.tables.trials.models.baselines import Baselines
from consilience.inputs.tables.trials.models.effects import classes_of, write_effects, write_subgroup_effects
from consilience.inputs.tables.trials.models.likelihoods import Likelihoods
from consilience.inputs.tables.trials.models.modifiers import write_modifiers
from consilience.inputs.tables.trials.models.priors import normal
from consilience.inputs.tables.trials.models.script import Script
from consilience.inputs.tables.trials.written import OutcomeModel, OutcomeSpecification, vague_effect


def write_network(
    script: Script,
    outcome: TrialOutcome,
    specification: OutcomeSpecification,
    trials: Sequence[Trial],
    unrelated: bool = False,
) -> OutcomeModel:
    """The model of these trials. Its `nodes` are the script's, so they take in whatever that writes later."""
    index, i, j = ArmIndex(script, trials, specification.order, outcome.treatments), script.i, script.j
    if unrelated:
        expected, priors = _unrelated_effects(script, outcome, specification, index)
    else:
        priors = write_effects(script, outcome, specification)
        effect, treatment = script.nodes["effect"], index.treatment
        expected = f"{effect}[{treatment}[{j}]] - {effect}[{treatment}[{index.first}[{i}]]]"
    if outcome.settings.effects == "random":
        script.heading("The SD between trials, which every comparison shares.")
        script.define(script.node("heterogeneity"), specification.heterogeneity)
        priors["heterogeneity"] = specification.heterogeneity.words
    modifiers = write_modifiers(script, outcome, specification, index.trials)
    if modifiers.subgroups and not unrelated:
        write_subgroup_effects(script, outcome.treatments, specification, modifiers.subgroups)

    effects = script.variable("trial.effect", index.arm_names)
    # Where a baseline is worked out from the effects, a bias must be added before that.
    is_limited = outcome.settings.measure in ("risk ratio", "risk difference")
    contrasts = script.variable("arm.effect", index.arm_names) if is_limited else effects
    baselines = Baselines(script, outcome, specification, index, contrasts)
    priors |= modifiers.priors | baselines.write()
    terms = list(modifiers.terms)
    if modifiers.baseline_slope:
        terms.append(f"{modifiers.baseline_slope} * {baselines.centred_on_control()}[{i}]")
    _TrialEffects(script, index, effects, expected, terms, specification.control).write()

    predictor = script.variable("arm.predictor", index.arm_names)
    script.heading("Each arm on the additive scale.")
    with script.loop(j, f"1:{len(index.arms)}"):
        if is_limited:
            script.line(f"{contrasts}[{j}] <- {effects}[{j}]")
        script.line(f"{predictor}[{j}] <- {baselines.name}[{index.trial}[{j}]] + {contrasts}[{j}]")
    likelihoods = Likelihoods(script, outcome, predictor, contrasts if is_limited else predictor)
    likelihoods.write(index.arms)
    return OutcomeModel(
        outcome,
        script.nodes,
        likelihoods.observations,
        "; ".join(likelihoods.words),
        priors | likelihoods.priors,
        network_assumptions(outcome, specification),
        specification.centres,
        subgroups=tuple(specification.shares),
        classes=tuple(classes_of(outcome)),
        ratings=tuple(specification.biases),
        predictors=likelihoods.predictors,
        control=specification.control,
        specification=specification,
    )


def _unrelated_effects(
    script: Script, outcome: TrialOutcome, specification: OutcomeSpecification, index: ArmIndex
) -> tuple[str, dict[str, str]]:
    """A mean for each comparison with a first arm (technical support document 4); that of arm j; and their prior."""
    pairs = [(each.arm.treatment, each.trial.treatments[0]) for each in index.arms]
    numbers = {pair: n for n, pair in enumerate(sorted({pair for pair in pairs if pair[0] != pair[1]}), 1)}
    prior = normal(vague_effect(outcome.settings.measure, specification.unit), script.cell)
    script.heading("Each comparison has a mean effect that is unrelated to the others'.")
    mean = script.variable("comparison.effect", [" against ".join(pair) for pair in numbers])
    with script.loop(script.k, f"1:{len(numbers)}"):
        script.define(f"{mean}[{script.k}]", prior)
    comparison = script.data("arm.comparison", (numbers.get(pair, 0) for pair in pairs))
    return f"{mean}[{comparison}[{script.j}]]", {"effect": prior.words}


@dataclass
class _TrialEffects:
    """The `effects` of the arms against their trial's first. That of arm j is `expected`, before any modifiers."""

    script: Script
    index: ArmIndex
    effects: str
    expected: str
    modifiers: list[str]
    control: str

    def write(self) -> None:
        script, index, i, j = self.script, self.index, self.script.i, self.script.j
        if self.modifiers:
            self._add_modifiers()
        script.heading("Each arm's effect against its trial's first arm.")
        first, last, sd = f"{index.first}[{i}]", f"{index.last}[{i}]", script.nodes.get("heterogeneity")
        with script.loop(i, f"1:{len(index.trials)}"):
            script.line(f"{self.effects}[{first}] <- 0")
            if sd and len(index.arms) > 2 * len(index.trials):
                self._correlated(first, last, sd)
                return
            with script.loop(j, f"({first} + 1):{last}"):
                law = f"~ dnorm({self.expected}, pow({sd}, -2))" if sd else f"<- {self.expected}"
                script.line(f"{self.effects}[{j}] {law}")

    def _add_modifiers(self) -> None:
        script, index = self.script, self.index
        script.heading(
            f"How far each trial's effects against {self.control} are shifted. Between two others it cancels."
        )
        shift = script.variable("trial.shift", index.trial_names)
        with script.loop(script.i, f"1:{len(index.trials)}"):
            script.line(f"{shift}[{script.i}] <- {' + '.join(self.modifiers)}")
        signs = (
            (each.trial.treatments[0] == self.control) - (each.arm.treatment == self.control) for each in index.arms
        )
        self.expected += f" + {script.data('shift.sign', signs)}[{script.j}] * {shift}[{script.i}]"

    def _correlated(self, first: str, last: str, sd: str) -> None:
        """Effects that share an arm have a correlation of a half. Each is drawn given those before it."""
        script, j, effects, names = self.script, self.script.j, self.effects, self.index.arm_names
        mean, departure = script.variable("expected.effect", names), script.variable("departure", names)
        second = f"{first} + 1"
        script.line(f"{mean}[{first}] <- 0")
        with script.loop(j, f"({second}):{last}"):
            script.line(f"{mean}[{j}] <- {self.expected}")
        script.line(f"{effects}[{second}] ~ dnorm({mean}[{second}], pow({sd}, -2))")
        with script.loop(j, f"({first} + 2):{last}", "given the arms before, for a correlation of a half"):
            script.line(f"{effects}[{j}] ~ dnorm({mean}[{j}] + mean({departure}[{first}:({j} - 1)]),")
            script.line(f"    2 * ({j} - {first}) / ({j} - {first} + 1) * pow({sd}, -2))")
        with script.loop(j, f"{first}:{last}"):
            script.line(f"{departure}[{j}] <- {effects}[{j}] - {mean}[{j}]")
