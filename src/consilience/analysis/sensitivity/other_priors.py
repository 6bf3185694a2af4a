"""Refits under other reasonable priors. Many weak priors can add up to a strong one, so they are changed together."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias, TypedDict

import numpy as np
from scipy import special

from consilience.analysis.budget import Demand, Ledger
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.runner import Part, Reads
from consilience.analysis.sensitivity.alternatives import Alternative, VariablePrior, priors_with_data
from consilience.analysis.sensitivity.between_trials import JUDGED_BY_PREDICTIONS
from consilience.analysis.sensitivity.change import MATERIAL, change, is_material, is_slight
from consilience.analysis.summary import CONVERGED
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine import diagnostics
from consilience.engine.diagnostics import Estimate
from consilience.engine.graph.surgery import Surgery
from consilience.engine.sampling.fit import Fit, Goal, NodeSummary
from consilience.language.maths.arrays import Array, Index, joined, slots_of
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import input_term

MAX_QUANTITIES, MAX_DRAWS = 200, 4000
# In SDs: a mixture of alternatives is refitted if it should move a quantity this much further than those before it.
FURTHER = 0.15
# A refit gives up after so many times the usual work, or after these estimated nanoseconds if that is more.
PATIENCE, MIN_WORK = 6, 10e9
# A prior is named as a cause if it has this share of the largest one's effect.
NOTABLE_SHARE = 0.25
PURPOSE = "trying other priors"

# By the number of a prior, that of its alternative.
Mixture: TypeAlias = dict[int, int]


class PriorRefit(TypedDict):
    """A refit under other `priors`. `change` is how far each quantity moved, in SDs, and `causes` the priors that
    did most of that, where they are known. `best` is empty if it is too close to call.
    """

    priors: dict[str, str]
    converged: bool
    summary: dict[str, NodeSummary]
    change: dict[str, Estimate]
    causes: dict[str, list[str]]
    best: str
    advantage: Estimate


class OtherPriors(TypedDict):
    """The priors that are `unvaried` have data below them, and no alternative."""

    refits: dict[str, PriorRefit]
    unvaried: list[str]


@dataclass(frozen=True, eq=False)
class RefitComparison:
    """Compares a refit under other priors with the synthesis, in the quantities that have data and in the decision.

    The quantities at the `ignored` slots are not compared.
    """

    synthesis: Synthesis
    ignored: Collection[int] = ()

    @cached_property
    def quantities(self) -> dict[str, int]:
        graph = self.synthesis.graph
        informed = graph.descendants(self.synthesis.informed_by_data)
        informed[list(self.ignored)] = False
        return dict([pair for pair in self.synthesis.quantities.items() if informed[pair[1]]][:MAX_QUANTITIES])

    @property
    def watched(self) -> Index:
        return slots_of(self.quantities, self.synthesis.strategies)

    def row(self, fit: Fit | None, priors: dict[str, str], causes: Callable[[int, float], list[str]]) -> PriorRefit:
        """The `fit` is None if it failed. `causes` names the priors behind a quantity's change, given its number."""
        synthesis = self.synthesis
        found: PriorRefit = {
            "priors": priors,
            "converged": False,
            "summary": {},
            "change": {},
            "causes": {},
            "best": "",
            "advantage": diagnostics.NO_ESTIMATE,
        }
        if not fit:
            return found
        full = synthesis.fit.node_summaries(self.quantities)
        found["converged"], found["summary"] = True, fit.node_summaries(self.quantities)
        for number, (quantity, row) in enumerate(found["summary"].items()):
            found["change"][quantity] = change(full[quantity], row)
            found["causes"][quantity] = causes(number, found["change"][quantity]["value"])
        if len(synthesis.strategies) > 1 and np.isfinite(benefits := synthesis.net_benefits(fit)).all():
            best, second = np.argsort(-benefits.mean(axis=(1, 2)), kind="stable")[:2].tolist()
            lead = _lead(benefits, best, second)
            found["best"] = list(synthesis.strategies)[best] if lead["value"] > 2 * lead["se"] else ""
            found["advantage"] = lead if best == synthesis.favourite else _lead(benefits, synthesis.favourite, best)
        return found


@dataclass(frozen=True, eq=False)
class PriorRefits:
    """Every prior takes its first alternative, and then its second. Their effects can cancel, so the mixtures that
    should move the answer furthest are refitted too. Those are found by reweighting the draws.
    """

    synthesis: Synthesis
    ignored: Collection[int] = ()

    @cached_property
    def _all(self) -> list[VariablePrior]:
        return priors_with_data(self.synthesis)

    @cached_property
    def _priors(self) -> list[VariablePrior]:
        return [prior for prior in self._all if prior.alternatives]

    @cached_property
    def _comparison(self) -> RefitComparison:
        return RefitComparison(self.synthesis, self.ignored)

    @property
    def _quantities(self) -> dict[str, int]:
        return self._comparison.quantities

    @cached_property
    def _effects(self) -> list[Array]:
        """For each prior, (alternative, reading): the shift in normal scores of each quantity, and of each lead."""
        synthesis, strategies = self.synthesis, slots_of(self.synthesis.strategies)
        draws = Draws.of(synthesis.fit, min(MAX_DRAWS, synthesis.most_draws))
        values = draws.nodes(joined([slots_of(self._quantities), strategies]))
        quantities, benefits = np.split(values, [len(self._quantities)])
        with np.errstate(all="ignore"):
            leads = benefits[[self.synthesis.favourite]] - benefits if len(strategies) else benefits
        scores = np.array([_normal_scores(row) for row in (*quantities, *leads)]).reshape(-1, draws.count)
        return [
            np.array([scores @ _weights(draws, prior, each) for each in prior.alternatives]) for prior in self._priors
        ]

    def _effect(self, mixture: Mixture) -> Array:
        return np.sum([self._effects[prior][choice] for prior, choice in mixture.items()], axis=0)

    def _extreme(self, reading: int, side: int) -> Mixture:
        pushes = [side * effects[:, reading] for effects in self._effects]
        largest = max(each.max() for each in pushes)
        return {prior: int(each.argmax()) for prior, each in enumerate(pushes) if each.max() > max(0.02, largest / 50)}

    @cached_property
    def mixtures(self) -> dict[str, Mixture]:
        if not self._priors or not (self._quantities or self.synthesis.strategies):
            return {}
        # A flat prior has nothing vaguer, and its narrower alternative would undo the others' first.
        skipped = [0 if prior.law.distribution.proper else 1 for prior in self._priors]
        found = {}
        for place, name in enumerate(("First alternatives", "Second alternatives")):
            choices = {number: place - skip for number, skip in enumerate(skipped)}
            if mixture := {
                number: k for number, k in choices.items() if 0 <= k < len(self._priors[number].alternatives)
            }:
                found[name] = mixture
        count, names = len(self._quantities), list(self._quantities)
        rises, falls = (
            np.sum([np.maximum(side * e, 0).max(axis=0) for e in self._effects], axis=0) for side in (1, -1)
        )
        aims = {}
        if count:
            # The study's first quantity that is at risk, or else the one that is nearest to it.
            most = int(np.minimum(np.maximum(rises, falls)[:count], MATERIAL).argmax())
            aims = {f"Those that raise {names[most]}": (most, 1), f"Those that lower {names[most]}": (most, -1)}
        if len(self.synthesis.strategies) > 1:
            aims["Those that narrow the lead"] = self._nearest_rival(falls[count:]) + count, -1
        for name, (reading, side) in aims.items():
            reached = max(0, *(side * self._effect(mixture)[reading] for mixture in found.values()))
            if (mixture := self._extreme(reading, side)) and side * self._effect(mixture)[reading] > reached + FURTHER:
                found[name] = mixture
        return found

    def _nearest_rival(self, falls: Array) -> int:
        benefits = self.synthesis.net_benefits(self.synthesis.fit)
        with np.errstate(all="ignore"):
            leads = benefits[self.synthesis.favourite] - benefits
            return int(np.nan_to_num(leads.mean(axis=(1, 2)) / leads.std(axis=(1, 2)) - falls, nan=np.inf).argmin())

    def demand(self) -> Demand:
        """All or none: some of the mixtures could reassure where the others would not."""
        count = len(self.mixtures)
        return Demand(PURPOSE, count, self.synthesis.refit_seconds, least=count, partial_seconds=0)

    def run(self, ledger: Ledger) -> OtherPriors | None:
        if ledger.take(PURPOSE) < len(self.mixtures):
            return None
        synthesis = self.synthesis
        goal = replace(synthesis.goal, max_work=max(MIN_WORK, PATIENCE * synthesis.refit_work))
        refits = self._each(list(self.mixtures), goal, "Trying other priors")
        # Once something has surely changed, the findings do not hang on the rest.
        settled = any(is_material(each) for refit in refits.values() for each in refit["change"].values())
        if not settled and (doubtful := [name for name, refit in refits.items() if _is_doubtful(refit)]):
            closer = replace(synthesis, goal=goal).closer_goal
            demand = Demand("looking closer at other priors", len(doubtful), synthesis.seconds_to(closer))
            again = self._each(doubtful[: ledger.follow_up(demand)], closer, "Looking closer at other priors")
            refits |= {name: refit for name, refit in again.items() if refit["converged"]}
        unvaried = [prior.name for prior in self._all if not prior.alternatives]
        return {"refits": refits, "unvaried": unvaried}

    def _each(self, names: list[str], goal: Goal, activity: str) -> dict[str, PriorRefit]:
        tasks = {(self.synthesis.seeds.path, "priors", name, goal): partial(self._refit, name, goal) for name in names}
        return dict(zip(names, self.synthesis.workers.complete(activity, tasks), strict=True))

    def _refit(self, name: str, goal: Goal) -> PriorRefit:
        mixture = self.mixtures[name]
        chosen = [(self._priors[number], self._priors[number].alternatives[k]) for number, k in mixture.items()]
        priors = {prior.name: each.text for prior, each in chosen}
        return self._comparison.row(self._fitted(name, chosen, goal), priors, partial(self._causes, mixture))

    def _fitted(self, name: str, chosen: list[tuple[VariablePrior, Alternative]], goal: Goal) -> Fit | None:
        synthesis, surgery = self.synthesis, Surgery(self.synthesis.graph)
        for prior, each in chosen:
            surgery.replace_priors(prior.slots, each.law_of)
        slots = joined([prior.slots for prior, _ in chosen])
        powers = np.repeat([each.power for _, each in chosen], [len(prior.slots) for prior, _ in chosen])
        monitored, seeds = self._comparison.watched, synthesis.seeds / "priors" / name
        return synthesis.refit(surgery.finish(), slots, monitored, goal, seeds, powers)

    def _causes(self, mixture: Mixture, quantity: int, moved: float) -> list[str]:
        """Reweighting cannot see beyond the draws, so it names causes only if they account for much of the change."""
        effects = {prior: self._effects[prior][choice, quantity] for prior, choice in mixture.items()}
        total = sum(effects.values())
        if len(mixture) > 1 and not abs(total) > min(moved, 1) / 3:
            return []
        pushes = {prior: effect * np.sign(total) for prior, effect in effects.items()}
        notable = [prior for prior, push in pushes.items() if push >= NOTABLE_SHARE * max(pushes.values())]
        return [self._priors[prior].name for prior in notable]


def _lead(benefits: Array, one: int, other: int) -> Estimate:
    gaps = benefits[[one]] - benefits[[other]]
    return {"value": float(gaps.mean()), "se": float(diagnostics.mcse(gaps)[0])}


def _normal_scores(values: Array) -> Array:
    ordered = np.sort(values)
    places = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    scores = special.ndtri(places / (2 * len(values)))
    return scores - scores.mean()


def _weights(draws: Draws, prior: VariablePrior, alternative: Alternative) -> Array:
    """By draw, the importance weights of the other prior."""
    ratios = np.zeros(draws.count)
    for rows in prior.parts:
        law, own = rows.block.law, input_term(len(rows.block.inputs))
        term = alternative.power * alternative.law_of(law).log_density(own) - law.log_density(own)
        (each,) = evaluate([term], rows.reader(draws.reading(joined([rows.slots, rows.parents]))))
        ratios += np.broadcast_to(np.nan_to_num(each, posinf=700, neginf=-700), (len(rows), draws.count)).sum(axis=0)
    weights = np.exp(ratios - ratios.max())
    return weights / weights.sum()


def _is_doubtful(refit: PriorRefit) -> bool:
    """Whether Monte Carlo error could decide what is said of it."""
    return any(not is_slight(each) and each["se"] > MATERIAL / 10 for each in refit["change"].values())


def moved_quantities(found: OtherPriors) -> set[str]:
    """Those that some refit changed materially."""
    return {name for refit in found["refits"].values() for name, each in refit["change"].items() if is_material(each)}


MIXTURES = Part(
    "mixtures of priors",
    lambda analysis: PriorRefits(analysis.synthesis, analysis.get(JUDGED_BY_PREDICTIONS) or ()),
    applies=lambda analysis: analysis[CONVERGED],
)
OTHER_PRIORS: Part[OtherPriors | None] = Part(
    "other_priors",
    lambda analysis: analysis[MIXTURES].run(analysis.ledger),
    needs=(MIXTURES,),
    chosen_by=("sensitivity",),
    demands=lambda analysis: [analysis[MIXTURES].demand()],
    reads=Reads.NET_BENEFITS,
)
