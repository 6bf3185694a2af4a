"""One outcome's trials within a fitted synthesis: their nodes, and a bias in some of their arms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import TypeAlias

import numpy as np

from consilience.analysis.budget import SECOND
from consilience.analysis.evidence.bias import BiasTarget
from consilience.analysis.problem.problem import Problem
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.summary import CONVERGED
from consilience.analysis.synthesis.synthesis import Synthesis, refit_work
from consilience.analysis.trials.estimates import TRIALS, outcome_models
from consilience.analysis.trials.network import counted_trials, is_estimable, linked_treatments
from consilience.analysis.trials.posterior import observed_slots
from consilience.analysis.trials.results import MetaAnalysis
from consilience.engine.graph.patterns.estimands import Scale
from consilience.engine.graph.surgery import Surgery
from consilience.engine.sampling.fit import Goal
from consilience.inputs.tables.trials.dataset import BASELINE_RISK, RATIO_MEASURES, Trial, TrialOutcome
from consilience.inputs.tables.trials.written import NodeRole, OutcomeModel
from consilience.language.maths.arrays import Index, joined

# A treatment and its comparator.
Pair: TypeAlias = tuple[str, str]

UNCONVERGED = "The fit did not converge, so it was not refitted."
UNAFFORDABLE = "The budget did not allow its refit."
FAILED = "The refit failed or did not converge."


@dataclass(frozen=True)
class ContrastBias(BiasTarget):
    """A bias in a contrast. It moves the arms' linear `predictors`, each by its multiple, whatever their link."""

    predictors: Mapping[int, float] = field(default_factory=dict)

    def graft(self, surgery: Surgery, bias: int) -> None:
        surgery.add_to_formulas(self.predictors, bias)


@dataclass(frozen=True, eq=False)
class OutcomeEvidence:
    """An outcome, with its `estimates` from the synthesis. Refits are `allowed` if that converged, or were forced."""

    model: OutcomeModel
    problem: Problem
    synthesis: Synthesis
    estimates: MetaAnalysis
    allowed: bool

    @property
    def outcome(self) -> TrialOutcome:
        return self.model.outcome

    @property
    def name(self) -> str:
        return self.outcome.name

    @property
    def goal(self) -> Goal:
        """These refits are few and are reported, so they are as precise as a scenario's."""
        return self.synthesis.scenario_goal

    @property
    def refit_seconds(self) -> float:
        return refit_work(self.synthesis.fit, self.goal.ess) / SECOND

    @cached_property
    def trials(self) -> list[Trial]:
        return self.trials_without(joined([]))

    def trials_without(self, aside: Index) -> list[Trial]:
        weights = self.synthesis.weights.copy()
        weights[aside] = 0
        return counted_trials(self.model, self.problem, weights)

    def is_unbounded_without(self, arm: Index) -> bool:
        """Whether these observations are of an arm that empty cells in the rest of the evidence leave with no limit."""
        if self.outcome.is_pooled or self.estimates["other_evidence"] or self.model.classes:
            return False
        if int(arm[0]) not in self._arm_of:
            return False
        (trial, treatment), outcome = self._arm_of[int(arm[0])], self.outcome
        rest = replace(trial, arms=tuple(each for each in trial.arms if each.treatment != treatment))
        _, bounded = linked_treatments(outcome, [rest if each is trial else each for each in self.trials])
        ties = dict(zip(outcome.treatments, bounded[outcome.treatments.index(treatment)], strict=True))
        # Its level must come from the trial's arms of treatments that are tied to its own.
        tied = [each for each in rest.arms if ties[each.treatment]]
        return not any(is_estimable(trial, *two, outcome.settings.measure) for two in product(tied, tied))

    @cached_property
    def _arm_of(self) -> dict[int, tuple[Trial, str]]:
        """Each observation's trial and treatment."""
        return {
            slot: (trial, treatment)
            for trial in self.trials
            for treatment, nodes in self.model.observations[trial.name].items()
            for slot in observed_slots(self.problem.graph, nodes).tolist()
        }

    @cached_property
    def informed(self) -> list[str]:
        """The treatments whose effects the evidence bounds, in the outcome's order."""
        return [name for name in self.outcome.treatments if name not in self.estimates["uninformed"]]

    @property
    def unbounded_effects(self) -> Index:
        """The effects against the reference that the evidence does not bound."""
        if self.outcome.is_pooled:
            return joined([])
        bounded = self.informed if self.outcome.treatments[0] in self.informed else []
        return self.effect_slots([name for name in self.outcome.treatments if name not in bounded])

    def slots(self, role: NodeRole) -> Index:
        return self.problem.graph.nodes.variables[self.model.nodes[role]].slots

    def effect_slots(self, treatments: Sequence[str], role: NodeRole = "effect") -> Index:
        return self.slots(role)[[self.outcome.treatments.index(name) for name in treatments]]

    def observations(self, trials: Sequence[Trial]) -> Index:
        """Those of these trials that have weight."""
        nodes = [node for trial in trials for own in self.model.observations[trial.name].values() for node in own]
        slots = np.unique(observed_slots(self.problem.graph, nodes))
        return slots[self.synthesis.weights[slots] > 0]

    def predictor(self, trial: Trial, treatment: str) -> int | None:
        """The arm's node on the additive scale. The comparator of a lone contrast has none."""
        node = self.model.predictors[trial.name].get(treatment)
        return int(self.problem.graph.nodes.numbered(node)[0]) if node else None

    def bias(self, trials: Sequence[Trial], pair: Pair) -> ContrastBias:
        """A bias in these trials' contrasts. Its two arms take half each, so that neither is special (White 2015)."""
        return self._bias(trials, {pair[0]: 0.5, pair[1]: -0.5}, self.in_words(pair))

    def arm_bias(self, trial: Trial, treatment: str) -> ContrastBias:
        """A bias in one arm of a trial, against all its others."""
        shifts = {name: float(name == treatment) for name in trial.treatments}
        return self._bias([trial], shifts, self.in_words((treatment, "the other arms")))

    def _bias(self, trials: Sequence[Trial], shifts: Mapping[str, float], words: str) -> ContrastBias:
        """Its evidence is the arms that have `shifts`, which are multiples of it."""
        graph, predictors, observed = self.problem.graph, dict[int, float](), dict[int, float]()
        for trial in trials:
            arms = self.model.observations[trial.name]
            own = {name: shifts.get(name, 0) for name in (*arms, *trial.treatments)}
            slots = {name: self.predictor(trial, name) for name in own}
            moving = {name: slot for name, slot in slots.items() if slot is not None and not graph.nodes.known[slot]}
            if BASELINE_RISK in self.outcome.settings.covariates:
                # The control's risks are modelled across trials, so their level would be taken for evidence of a bias.
                moving.pop(self.model.control, None)
            # An arm that is only the origin of the others cannot move, so they move the other way.
            origin = sum(shift for name, shift in own.items() if name not in moving)
            predictors |= {slot: own[name] - origin for name, slot in moving.items() if own[name] != origin}
            for name in (name for name in shifts if name in arms):
                multiple = own[name] - (0 if set(shifts) <= set(arms) else origin)
                observed |= dict.fromkeys(observed_slots(graph, arms[name]).tolist(), multiple)
        evidence = np.array(sorted(observed), np.int64)
        multiples = np.array([observed[slot] for slot in evidence.tolist()])
        return ContrastBias(evidence, self.scale, multiples, [words], True, len(shifts), predictors=predictors)

    def pair_of(self, trial: Trial) -> Pair:
        """The last of its treatments against the first, in the outcome's order."""
        first, *_, last = sorted(trial.treatments, key=self.outcome.treatments.index)
        return last, first

    @property
    def scale(self) -> Scale:
        measure = self.outcome.settings.measure
        if measure == "odds ratio":
            return Scale.LOGIT
        return Scale.LOG if measure in RATIO_MEASURES else Scale.IDENTITY

    def in_words(self, pair: Pair) -> str:
        several = sum(isinstance(each, OutcomeModel) for each in self.problem.study.trials) > 1
        return f"{pair[0]} against {pair[1]}" + (f" for {self.name}" if several else "")

    @cached_property
    def comparisons(self) -> dict[Pair, list[Trial]]:
        """The trials of each pair that some trial compares: the later of the treatments against the earlier."""
        place, found = {name: k for k, name in enumerate(self.outcome.treatments)}, dict[Pair, list[Trial]]()
        for trial in () if self.outcome.is_pooled else self.trials:
            names = sorted(trial.treatments, key=place.__getitem__)
            for k, treatment in enumerate(names):
                for comparator in names[:k]:
                    found.setdefault((treatment, comparator), []).append(trial)
        return dict(sorted(found.items(), key=lambda item: (place[item[0][1]], place[item[0][0]])))

    @property
    def between_variance(self) -> float:
        between = self.estimates.get("heterogeneity")
        return between["median"] ** 2 if between and math.isfinite(between["median"]) else 0.0


def _outcomes(analysis: Analysis) -> list[OutcomeEvidence]:
    if not (models := outcome_models(analysis)):
        return []
    estimates, allowed = analysis[TRIALS], analysis[CONVERGED] or analysis.forced
    return [
        OutcomeEvidence(model, analysis.problem, analysis.synthesis, estimates[model.outcome.name], allowed)
        for model in models
    ]


OUTCOMES = Part("outcomes of trials", _outcomes, needs=(CONVERGED,), after=(TRIALS,))
