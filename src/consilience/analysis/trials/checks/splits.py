"""Each comparison's direct evidence against its indirect.

A comparison is split if other trials still join its treatments once all the trials of both are gone (van Valkenhoef,
Dias, Ades and Welton 2016). An inconsistency with a flat prior is added to those trials' contrasts, and their other
arms are set aside: through those the same trials would inform both sides, and hide a difference between them.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from consilience.analysis.budget import Demand
from consilience.analysis.evidence.sides import resolution_of_draws
from consilience.analysis.posterior import tails, weighted
from consilience.analysis.posterior.significance import SUSPECT_BELOW, detectable_shift, holm, is_doubtful
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.trials.check_results import ComparisonSplit
from consilience.analysis.trials.checks.evidence import (
    FAILED,
    OUTCOMES,
    UNAFFORDABLE,
    UNCONVERGED,
    ContrastBias,
    OutcomeEvidence,
    Pair,
)
from consilience.analysis.trials.network import is_estimable, linked_treatments
from consilience.analysis.trials.posterior import negated, observed_slots
from consilience.engine import diagnostics
from consilience.engine.graph.patterns.estimands import Scale
from consilience.engine.graph.patterns.geometry import empty_cells
from consilience.engine.graph.surgery import Surgery
from consilience.engine.sampling.chains.state import CHAINS
from consilience.engine.sampling.fit import Goal, summary_rows
from consilience.inputs.tables.trials.dataset import Trial
from consilience.inputs.tables.trials.observed import arm_estimates
from consilience.language.maths.arrays import Array, Index, joined

PURPOSE, ACTIVITY = "splitting comparisons", "Splitting comparisons"
# So many are split before the other checks get more than their least.
MIN_SPLITS = 10
NO_DIRECT = "No trial compares them, so all the evidence is indirect."
NO_INDIRECT = "No other trials join them, so all the evidence is direct."
NO_EVENTS = "In every trial of both, neither arm had an event or everyone did, so there is no direct estimate."
HALF_AN_EVENT = "Empty cells leave the {} estimate without a limit, so it was given half an event."


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two treatments that some trials compare."""

    evidence: OutcomeEvidence
    pair: Pair

    @property
    def title(self) -> str:
        return f"Direct evidence on {self.evidence.in_words(self.pair)}"

    @property
    def position(self) -> tuple[int, int]:
        """Its place in the order of the outcomes, and then of their treatments."""
        evidence = self.evidence
        return evidence.problem.study.trials.index(evidence.model), list(evidence.comparisons).index(self.pair)

    @property
    def trials(self) -> list[Trial]:
        return self.evidence.comparisons[self.pair]

    @property
    def inconsistency(self) -> ContrastBias:
        return self._inconsistency(*self._sides(self.evidence.trials))

    def _inconsistency(self, direct: list[Trial], others: list[Trial]) -> ContrastBias:
        return replace(self.evidence.bias(direct, self.pair), aside=self._other_arms(direct, others))

    def _sides(self, trials: list[Trial]) -> tuple[list[Trial], list[Trial]]:
        """The trials of both treatments, with only those arms, and the other trials."""
        direct = [
            replace(trial, arms=tuple(arm for arm in trial.arms if arm.treatment in self.pair))
            for trial in trials
            if set(self.pair) <= set(trial.treatments)
        ]
        return direct, [trial for trial in trials if not set(self.pair) <= set(trial.treatments)]

    def _linked(self, trials: list[Trial]) -> tuple[bool, bool]:
        """Whether these trials join the two treatments, and whether they bound their contrast."""
        outcome = self.evidence.outcome
        first, second = map(outcome.treatments.index, self.pair)
        connected, bounded = linked_treatments(outcome, trials)
        return bool(connected[first, second]), bool(bounded[first, second])

    def obstacle(self, trials: list[Trial]) -> str:
        """Why it cannot be split among these trials; empty if it can."""
        (direct, others), measure = self._sides(trials), self.evidence.outcome.settings.measure
        if not direct:
            return NO_DIRECT
        if not self._linked(others)[0]:
            return NO_INDIRECT
        if not any(is_estimable(trial, trial.arms[0], trial.arms[1], measure) for trial in direct):
            return NO_EVENTS
        informative = [
            trial for trial in others if any(is_estimable(trial, *two, measure) for two in combinations(trial.arms, 2))
        ]
        if not self._linked(informative)[0]:
            return "Only trials without events join them otherwise, so there is no indirect estimate."
        return ""

    @property
    def surprise(self) -> float:
        """A rough guide to the inconsistency: the direct estimate's distance from the network's, in their errors."""
        evidence, measure = self.evidence, self.evidence.outcome.settings.measure
        values, errors = np.array([arm_estimates(trial, measure).contrast(*self.pair) for trial in self.trials]).T
        weights = 1 / (errors**2 + evidence.between_variance)
        network, variance = evidence.estimates["effects"][self.pair[0]][self.pair[1]], 1 / weights.sum()
        gap = abs(variance * (weights @ values) - network["mean"])
        return float(gap / math.sqrt(max(variance - network["sd"] ** 2, variance / 10)))

    def split(self, aside: Index, goal: Goal) -> ComparisonSplit:
        """By a refit, with some evidence or priors set `aside`. Its p is not yet adjusted."""
        evidence, synthesis = self.evidence, self.evidence.synthesis
        trials = evidence.trials_without(aside) if len(aside) else evidence.trials
        if reason := self.obstacle(trials):
            return {"reason": reason}
        direct, others = self._sides(trials)
        found: ComparisonSplit = {"trials": [trial.name for trial in direct]}
        surgery, bias = Surgery(synthesis.graph), self._inconsistency(direct, others)
        inconsistency = surgery.parameter(Scale.IDENTITY, int(bias.evidence[0]))
        bias.graft(surgery, inconsistency)
        unbounded = []
        if not self._linked(direct)[1]:
            surgery.add_pseudo_counts(bias.evidence, 1 / len(bias.evidence))
            unbounded.append("direct")
        if not self._linked(others)[1]:
            rest = evidence.observations(others)
            empty = rest[empty_cells(synthesis.graph)[rest]]
            surgery.add_pseudo_counts(empty, 0.5 / max(len(empty), 1))
            unbounded.append("indirect")
        if unbounded:
            found["note"] = HALF_AN_EVENT.format(" and the ".join(unbounded))
        inits = np.full((CHAINS, surgery.nodes.size), np.nan)
        inits[:, inconsistency] = 0
        watched = np.append(evidence.effect_slots(self.pair), inconsistency)
        seeds = synthesis.seeds / "comparison" / ascii((evidence.name, sorted(self.pair), aside.tolist()))
        aside = np.union1d(aside, bias.aside)
        if not (fit := synthesis.refit(surgery.finish(), aside, watched, goal, seeds, inits=list(inits))):
            return found | {"reason": FAILED, "failed": True}
        treatment, comparator, gaps = fit.draws_of(watched)
        if self._is_confounded(direct, others, gaps):
            return found | {"reason": "A covariate or a subgroup could account for any difference between the two."}
        return found | _compared(treatment - comparator, gaps)

    def _other_arms(self, direct: list[Trial], others: list[Trial]) -> Index:
        """The observations through which the direct trials would inform the indirect side too.

        An arm stays if no other trials tie its treatment to the pair, since it then informs only its own effect.
        """
        evidence, treatments = self.evidence, self.evidence.outcome.treatments
        ties = linked_treatments(evidence.outcome, others)[1][:, [*map(treatments.index, self.pair)]]
        tied = {name for name, own in zip(treatments, ties, strict=True) if own.any()} - set(self.pair)
        arms = (evidence.model.observations[trial.name] for trial in direct)
        nodes = [node for own in arms for name in tied.intersection(own) for node in own[name]]
        return observed_slots(evidence.problem.graph, nodes)

    def _is_confounded(self, direct: list[Trial], others: list[Trial], gaps: Array) -> bool:
        """Whether only a vague prior limits the inconsistency: it is far wider than any loop of trials would leave."""
        evidence, settings = self.evidence, self.evidence.outcome.settings
        if not (settings.covariates or settings.subgroup):
            return False
        between = evidence.estimates.get("heterogeneity")
        each = [sum(arm_estimates(trial, settings.measure).variances.values()) for trial in direct[:1] + others]
        widest = max(each) + (between["q97.5"] ** 2 if between else 0)
        return bool(gaps.var() > 25 * len(evidence.outcome.treatments) * widest)


def _compared(indirect: Array, gaps: Array) -> ComparisonSplit:
    """From draws as (chain, draw)."""
    summary = diagnostics.summarise(np.array([indirect + gaps, indirect, gaps]))
    own, rest, difference = summary_rows(summary, np.zeros(3, bool), np.arange(3))
    flat, share = gaps.ravel(), min(difference["ess_tail"] / gaps.size, 1)
    p, extrapolated = tails.two_sided(flat, int(share * len(flat)))
    error = weighted.jackknife_error(lambda kept: tails.two_sided(flat[kept], int(share * len(kept)))[0], len(flat))
    return {
        "direct": own,
        "indirect": rest,
        "difference": difference,
        "p": p,
        "p_mcse": float(error),
        "extrapolated": extrapolated,
        "resolution": resolution_of_draws(flat),
    }


def reversed_split(split: ComparisonSplit) -> ComparisonSplit:
    """That of the comparator against the treatment."""
    found = split.copy()
    for side in ("direct", "indirect", "difference"):
        if side in split:
            found[side] = negated(split[side])
    return found


def _adjusted(splits: dict[Comparison, ComparisonSplit]) -> dict[Comparison, ComparisonSplit]:
    """By Holm's method within each outcome. A split that failed still counts towards their number."""
    found = dict(splits)
    for evidence in dict.fromkeys(each.evidence for each in splits):
        own = [each for each in splits if each.evidence is evidence]
        tested, failed = [each for each in own if "p" in splits[each]], sum("failed" in splits[each] for each in own)
        for each, p in zip(tested, holm(np.array([splits[each]["p"] for each in tested]), failed), strict=True):
            missed = detectable_shift(splits[each]["resolution"], SUSPECT_BELOW / (len(tested) + failed))
            found[each] = splits[each] | {"p_adjusted": float(p), "detectable": missed}
    return found


def _comparisons(analysis: Analysis) -> list[Comparison]:
    """Those that can be split, the most surprising first."""
    every = (Comparison(evidence, pair) for evidence in analysis[OUTCOMES] for pair in evidence.comparisons)
    return sorted((each for each in every if not each.obstacle(each.evidence.trials)), key=lambda each: -each.surprise)


def _demands(analysis: Analysis) -> list[Demand]:
    allowed = [each for each in analysis[COMPARISONS] if each.evidence.allowed]
    return [Demand(PURPOSE, len(allowed), allowed[0].evidence.refit_seconds, MIN_SPLITS)] if allowed else []


def _split_each(comparisons: list[Comparison], goal: Goal, activity: str) -> dict[Comparison, ComparisonSplit]:
    if not comparisons:
        return {}
    synthesis = comparisons[0].evidence.synthesis
    tasks = {
        (synthesis.seeds.path, "comparison", each.evidence.name, each.pair, goal): partial(each.split, joined([]), goal)
        for each in comparisons
    }
    return dict(zip(comparisons, synthesis.workers.complete(activity, tasks), strict=True))


def _splits(analysis: Analysis) -> dict[Comparison, ComparisonSplit]:
    if not (comparisons := analysis[COMPARISONS]):
        return {}
    evidence, synthesis, ledger = comparisons[0].evidence, analysis.synthesis, analysis.ledger
    reason, count = (UNAFFORDABLE, ledger.take(PURPOSE)) if evidence.allowed else (UNCONVERGED, 0)
    found = {
        each: ComparisonSplit(trials=[trial.name for trial in each.trials], reason=reason, failed=True)
        for each in comparisons
    }
    found |= _split_each(comparisons[:count], evidence.goal, ACTIVITY)
    # A verdict should not hang on Monte Carlo error.
    doubtful = [
        each
        for each, split in _adjusted(found).items()
        if "p" in split and is_doubtful(split["p"], split["p_mcse"], split["p_adjusted"], split["extrapolated"])
    ]
    if doubtful:
        goal, activity = synthesis.closer_goal, "Looking closer at doubtful splits"
        count = ledger.follow_up(Demand(activity.lower(), len(doubtful), synthesis.seconds_to(goal)))
        found |= {each: split for each, split in _split_each(doubtful[:count], goal, activity).items() if "p" in split}
    return _adjusted(found)


def splits_by_pair(evidence: OutcomeEvidence, splits: dict[Comparison, ComparisonSplit]) -> dict[Pair, ComparisonSplit]:
    """For every ordered pair of the outcome's treatments: its split, or the reason why it has none."""
    made, found = {each.pair: split for each, split in splits.items() if each.evidence is evidence}, {}
    for comparator, treatment in combinations(evidence.outcome.treatments, 2):
        pair, split = (treatment, comparator), ComparisonSplit(reason=NO_DIRECT)
        if trials := evidence.comparisons.get(pair):
            split = made.get(pair) or ComparisonSplit(
                trials=[trial.name for trial in trials], reason=Comparison(evidence, pair).obstacle(evidence.trials)
            )
        found[pair], found[comparator, treatment] = split, reversed_split(split)
    return found


COMPARISONS = Part("comparisons to split", _comparisons, needs=(OUTCOMES,))
COMPARISON_SPLITS = Part("splits of comparisons", _splits, needs=(COMPARISONS,), demands=_demands)
