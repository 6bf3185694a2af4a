"""Leave some evidence out: by refitting, or by reweighting the full fit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypedDict

import numpy as np

from consilience.analysis.choice.support import is_left_to_priors
from consilience.analysis.evidence.rank import in_span
from consilience.analysis.leave_out import influence, psis
from consilience.analysis.leave_out.contrasts import EffectsWithout, effect_slots, effects_without, reaches_the_tails
from consilience.analysis.leave_out.effects import EffectFinder, Effects, in_batches, sole_units
from consilience.analysis.leave_out.influence import Choice, Influence
from consilience.analysis.leave_out.integration import Integrated, integrated
from consilience.analysis.leave_out.prediction import JointSplit, Prediction, Predictor, can_be_compared, together
from consilience.analysis.leave_out.predictive_density import PredictiveDensity, averaged, bridged, no_score
from consilience.analysis.posterior.draws import VALUES_AT_A_TIME, Draws
from consilience.analysis.rare_events.strata import StratifiedDraws
from consilience.analysis.synthesis.priors import RemainingEvidence
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.sampling.fit import Goal
from consilience.engine.sampling.workers.pool import contained
from consilience.errors import InputError
from consilience.language.maths.arrays import Array, Index, Mask, joined, slots_of
from consilience.language.maths.calculus import inputs_of

MAX_INFLUENCES = 100_000
# Weights are nearly even once the effects are integrated out, so fewer draws will do. Small arrays are the faster.
INTEGRATED_DRAWS, VALUES_IN_AN_INTEGRAND = 2000, 200_000
# In estimated nanoseconds: all the integrals, and calculating the quantities again from each unit's new effects.
MAX_INTEGRATING, MAX_RECALCULATING, NODE_WORK = 400e9, 30e9, 20
MIN_RECALCULATED = 200
# In its own SDs.
AT_A_LIMIT = 0.05


class LeftOut(TypedDict):
    """What came of leaving out one unit. It is not `reliable` if its refit did not converge, or its k is high.

    `work` is the estimated nanoseconds that its refit spent. Its `choice` has no best if that would be `from_priors`.
    `effects` are those of each outcome of trials.
    """

    method: Literal["refit", "PSIS"]
    pareto_k: float
    reliable: bool
    note: str
    elpd: PredictiveDensity
    prediction: Prediction | None
    influence: dict[str, Influence]
    effects: dict[str, EffectsWithout]
    choice: Choice
    from_priors: bool
    together: JointSplit | None
    work: float


def no_result(method: Literal["refit", "PSIS"], note: str, pareto_k: float = math.nan) -> LeftOut:
    return {
        "method": method,
        "pareto_k": pareto_k,
        "reliable": False,
        "note": note,
        "elpd": no_score(),
        "prediction": None,
        "influence": {},
        "effects": {},
        "choice": influence.no_choice(),
        "from_priors": False,
        "together": None,
        "work": 0.0,
    }


@dataclass(frozen=True)
class LeaveOut:
    """Leaves units of evidence out of a synthesis. If it `splits_too`, a refit also gives the unit's joint split."""

    synthesis: Synthesis
    splits_too: bool

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.synthesis)

    @cached_property
    def quantities(self) -> dict[str, int]:
        """As many as a table of sources by quantities can hold."""
        most = max(1, MAX_INFLUENCES // (len(self.synthesis.sources) + 1))
        return dict(list(self.synthesis.quantities.items())[:most])

    def refit(self, units: list[Index], aside: Index, goal: Goal) -> list[LeftOut]:
        """One refit without all of the units, and without the evidence or priors that are set `aside`."""
        try:
            with contained():
                return self._refit(units, aside, goal)
        except InputError as failure:
            return [no_result("refit", f"The refit failed: {failure.args[0]}") for _ in units]

    def _refit(self, units: list[Index], aside: Index, goal: Goal) -> list[LeftOut]:
        synthesis, graph, observations = self.synthesis, self.synthesis.graph, joined(units)
        gone, parents = np.union1d(observations, aside), graph.parents_of(graph.mask(observations))
        strategies = slots_of(synthesis.strategies)
        monitored = joined([parents, strategies, slots_of(self.quantities)])
        fit = synthesis.fit.without(gone, monitored, goal, synthesis.seeds / "without" / ascii(gone.tolist()))
        draws = Draws.of(fit, synthesis.most_draws).covering(parents)
        remaining = RemainingEvidence.of_refit(
            synthesis, graph.informed_by_data(fit.chains.density.weights), draws, aside
        )
        if rank := synthesis.rank:
            spanned = rank.redundant[observations]
            if len(gone) > 1:
                spanned = in_span(rank.rows_of(observations), rank.basis_without(gone))
            remaining.unidentified[observations[~spanned]] = True
        weights, log_likelihoods = np.tile(draws.equal_weights, (len(units), 1)), draws.log_likelihoods(units)
        if synthesis.is_cut or len(gone) > len(units[0]):
            elpd = averaged(log_likelihoods, weights)
        else:
            elpd = [bridged(log_likelihoods[0], synthesis.draws.log_likelihoods(units)[0])]
        found = self._judged(draws, units, elpd, weights, remaining)
        full, without = (each.node_summaries(self.quantities) for each in (synthesis.fit, fit))
        count = math.prod(fit.draws.shape[1:])
        (choice,) = self._choices(synthesis.stratified(fit), np.full((1, count), 1 / count))
        if from_priors := not len(aside) and is_left_to_priors(synthesis, fit, strategies, gone):
            choice["best"] = ""
        effects = {
            name: effects_without(draws.nodes(slots), draws.equal_weights)
            for name, slots in effect_slots(synthesis).items()
        }
        for each, unit in zip(found, units, strict=True):
            each["effects"] = effects
            each["from_priors"] = from_priors
            if self.splits_too and (prediction := each["prediction"]) and can_be_compared(graph, unit):
                each["together"] = together(draws, unit, prediction["from_prior"])
            each["influence"] = {name: influence.refitted(full[name], without[name]) for name in full}
            each["choice"], each["reliable"], each["work"] = choice, fit.converged, fit.chains.work
            each["note"] = each["note"] if fit.converged else "The refit did not converge."
        return found

    def reweight(self, units: list[Index], chosen: list[int], influences: bool) -> list[LeftOut]:
        """The `chosen` units, each by itself, by Pareto-smoothed importance sampling. No two units overlap.

        Their effects are integrated out first. A unit with effects of its own that cannot be is not reliable.
        """
        synthesis, remaining = self.synthesis, self._remaining_evidence(units)
        fewer = Draws.of(synthesis.fit, min(INTEGRATED_DRAWS, synthesis.most_draws))
        affordable = min(synthesis.refit_work, MAX_INTEGRATING / max(len(chosen), 1))
        finder = EffectFinder(fewer, synthesis.weights, units, affordable)
        effects = {number: finder.effects(number) for number in chosen}
        local = {number: each for number, each in effects.items() if each and each.integrals}
        plain, step = [k for k in chosen if k not in local], max(1, VALUES_AT_A_TIME // synthesis.draws.count)
        quantities, found = self.quantities if influences else {}, dict[int, LeftOut]()
        for draws, batches in (
            (synthesis.draws, [plain[start : start + step] for start in range(0, len(plain), step)]),
            (fewer, in_batches(local, VALUES_IN_AN_INTEGRAND // fewer.count)),
        ):
            if batches:
                reweighting = _Reweighting(self, draws, quantities, remaining, units, effects)
                for numbers, rows in zip(batches, synthesis.workers.map(reweighting.batch, batches), strict=True):
                    found |= zip(numbers, rows, strict=True)
        return [found[number] for number in chosen]

    def _remaining_evidence(self, units: list[Index]) -> RemainingEvidence:
        """Of each unit, once it alone is left out."""
        graph, weights = self.synthesis.graph, self.synthesis.weights
        informed = graph.informed_by_data(weights)
        private = sole_units(graph, units, graph.is_likelihood & (weights > 0), informed) >= 0
        bare = graph.descendants(graph.free & private)
        return RemainingEvidence(graph.descendants(graph.random & informed & ~private), bare, np.zeros_like(bare))

    def _choices(self, net_benefit: Array | StratifiedDraws, weights: Array) -> list[Choice]:
        synthesis = self.synthesis
        return influence.choices(
            list(synthesis.strategies), synthesis.favourite, net_benefit, weights, synthesis.multiplier
        )

    def _judged(
        self,
        draws: Draws,
        units: list[Index],
        elpd: list[PredictiveDensity],
        weights: Array,
        remaining: RemainingEvidence,
    ) -> list[LeftOut]:
        found = []
        for prediction, score in zip(self.predictor.predict(draws, units, weights, remaining), elpd, strict=True):
            each = no_result("refit", _unchecked(prediction))
            each["prediction"], each["elpd"] = prediction, score
            found.append(each)
        return found


class _Reweighting:
    """Leaves units out of one set of draws, a batch at a time."""

    def __init__(
        self,
        leave_out: LeaveOut,
        draws: Draws,
        quantities: dict[str, int],
        remaining: RemainingEvidence,
        units: list[Index],
        effects: dict[int, Effects | None],
    ) -> None:
        self.leave_out, self.synthesis, self.draws, self.remaining = leave_out, leave_out.synthesis, draws, remaining
        self.quantities, self.units, self.effects = quantities, units, effects
        self.watched = slots_of(quantities, self.synthesis.strategies)
        self.values, self.full = draws.nodes(self.watched), self.synthesis.fit.node_summaries(quantities)
        self.above, self.read = draws.graph.ancestors(self.watched), draws.narrowed(self.watched)
        self.outcomes = effect_slots(self.synthesis) if quantities else {}
        self.outcome_draws = {name: draws.nodes(slots) for name, slots in self.outcomes.items()}
        self.deciding = draws.graph.ancestors(slots_of(self.synthesis.strategies))
        self.outcome_means = {
            name: self.synthesis.fit.draws_of(slots).mean(axis=(1, 2)) for name, slots in self.outcomes.items()
        }
        self.strata = self.synthesis.strata if self.synthesis.strategies else None
        self.net_benefits = self.strata.draw(draws) if self.strata else self.values[len(quantities) :]
        # A quantity such as the sum of all the effects must be calculated again for every unit.
        moving = sum(bool(each and self.above[each.nodes].any()) for each in effects.values())
        affordable = MAX_RECALCULATING / (NODE_WORK * (1 + moving * int(self.above.sum())))
        self.thinning = max(1, int(draws.count / max(affordable, MIN_RECALCULATED)))

    def batch(self, numbers: list[int]) -> list[LeftOut]:
        """All of them have effects to integrate out, or none has."""
        leave_out, graph, quantities, values = self.leave_out, self.draws.graph, self.quantities, self.values
        units, remaining, draws, new = [self.units[number] for number in numbers], self.remaining, self.draws, None
        if local := [effects for number in numbers if (effects := self.effects[number]) and effects.integrals]:
            draws = replace(draws, seeds=draws.seeds / "unit" / ascii(units[0].tolist()))
            new, parents = integrated(draws, local), graph.parents_of(graph.mask(joined(units)))
            own = joined([each.own for each in local])
            draws = draws.narrowed(parents).changed(new.slots, new.values, own).covering(parents)
            if graph.free[new.slots].any():
                shared, informed = Draws(graph, new.slots, new.values, draws.seeds), graph.mask(new.slots)
                remaining = replace(
                    remaining, loose=RemainingEvidence.of_refit(self.synthesis, informed, shared, joined([])).loose
                )
        log_likelihoods = new.log_likelihoods if new else draws.log_likelihoods(units)
        sound = new.sound if new else ~_bound_the_draws(draws, units)
        weights, shapes = psis.smoothed(-log_likelihoods)
        found = leave_out._judged(draws, units, averaged(log_likelihoods, weights, shapes), weights, remaining)
        moved = {name: influence.reweighted(self.full[name], values[k], weights) for k, name in enumerate(quantities)}
        choices = leave_out._choices(self.net_benefits, weights)
        # A stratum that moves the parameters has left behind the draws that the weights are for.
        if self.strata and self.strata.moves_parameters:
            choices = [influence.no_choice() for _ in choices]
        for row, (each, number, shape) in enumerate(zip(found, numbers, shapes.tolist(), strict=True)):
            each["method"], each["pareto_k"], each["choice"] = "PSIS", shape, choices[row]
            trusted = shape < psis.trusted_below(draws.count) and bool(sound[row])
            each["reliable"] = trusted and self._can_be_reweighted(number)
            each["influence"] = {name: rows[row] for name, rows in moved.items()}
            if new and each["reliable"] and self.above[local[row].nodes].any():
                self._recalculate(each, local[row], new, weights[row])
            for name in self.outcomes if each["reliable"] else ():
                after = self._effects(name, (local[row], new) if new else None)
                full = self.outcome_means[name], self.outcome_draws[name]
                each["effects"][name] = effects_without(after, weights[row], full)
                each["reliable"] &= reaches_the_tails(after, weights[row])
        return found

    def _effects(self, outcome: str, redrawn: tuple[Effects, Integrated] | None) -> Array:
        """An outcome's effects. Those that little else informs are among the nodes that were drawn again."""
        slots, after = self.outcomes[outcome], self.outcome_draws[outcome]
        if redrawn and self.draws.graph.ancestors(slots)[redrawn[0].nodes].any():
            effects, new = redrawn
            mine = np.isin(new.slots, effects.nodes)
            after = self.draws.narrowed(slots).changed(new.slots[mine], new.values[mine], effects.own).nodes(slots)
        return after

    def _can_be_reweighted(self, number: int) -> bool:
        """The only evidence on a parameter has weights of infinite variance, whatever k is estimated to be."""
        unit, effects, rank = self.units[number], self.effects[number], self.synthesis.rank
        if not effects:
            return False
        # Only a refit can show that the decision has fallen back on a prior.
        if (self.deciding & self.draws.graph.free)[effects.nodes].any():
            return False
        # Its own parameters are integrated out, so it may be the only evidence on those.
        return rank is None or rank.lost_without(unit) <= int(self.draws.graph.free[effects.own].sum())

    def _recalculate(self, left_out: LeftOut, effects: Effects, new: Integrated, weights: Array) -> None:
        """The influence and the choice, where they depend on the effects that were drawn again."""
        graph, kept, count = self.draws.graph, slice(None, None, self.thinning), len(self.quantities)
        mine, changing = np.isin(new.slots, effects.nodes), graph.descendants(graph.mask(effects.nodes))[self.watched]
        # The strategies are compared draw by draw, so they must share whatever is drawn forward.
        changing[count:] = changing[count:].any()
        seeds = self.read.seeds / "again" / ascii(effects.unit.tolist())
        draws = Draws(graph, self.read.given, self.read.values[:, kept], seeds).narrowed(self.watched[changing])
        draws = draws.changed(new.slots[mine], new.values[mine][:, kept], effects.own)
        values, weights = draws.nodes(self.watched[changing]), weights[None, kept] / weights[kept].sum()
        rows, names = np.flatnonzero(changing[:count]).tolist(), list(self.quantities)
        for row, moved in zip(rows, values, strict=False):
            full, before = self.full[names[row]], self.values[row, kept]
            (left_out["influence"][names[row]],) = influence.reweighted(full, before, weights, moved)
        if changing[count:].any() and self.strata:
            left_out["choice"] = influence.no_choice()
        elif changing[count:].any():
            (left_out["choice"],) = self.leave_out._choices(values[len(rows) :], weights)


def _bound_the_draws(draws: Draws, units: list[Index]) -> Mask:
    """Whether each unit is what keeps an unknown limit from going further, as the largest of some uniform values is.

    No weights can stand for draws that it ruled out, and their tail gives no sign of them.
    """
    graph, pressed = draws.graph, np.zeros(draws.graph.nodes.size, bool)
    moving = [
        part.rows.slots[~graph.nodes.known[part.rows.block.inputs[position][part.rows.numbers]]]
        for part in graph.evidence
        for position in inputs_of(*part.rows.block.law.limits)
        if part.kind == "measured"
    ]
    for part, read in draws.evidence(np.intersect1d(joined(moving), joined(units))):
        for limit in draws.terms(part, read, *part.rows.block.law.limits):
            with np.errstate(all="ignore"):
                gaps = np.abs(limit - graph.nodes.values[part.rows.slots, None])
                pressed[part.rows.slots] |= gaps.min(axis=1) < AT_A_LIMIT * gaps.std(axis=1)
    return np.array([pressed[unit].any() for unit in units])


def _unchecked(prediction: Prediction) -> str:
    if not math.isnan(prediction["whole"]["value"]):
        return ""
    if any(prediction["from_prior"]):
        return "Without it, little but the priors predicts it, so the other evidence cannot check it."
    return "Its prediction is undefined in some draws."
