"""Leave some evidence out: by refitting, or by reweighting the full fit."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypedDict

import numpy as np

from consilience.criticism.draws import VALUES_AT_A_TIME, Draws, owners
from consilience.criticism.identifiability.rank import in_span
from consilience.criticism.support import is_left_to_priors
from consilience.criticism.synthesis import Synthesis
from consilience.criticism.vagueness import Footing
from consilience.criticism.validation import influence, psis
from consilience.criticism.validation.influence import Choice, Influence
from consilience.criticism.validation.prediction import Prediction, Predictor
from consilience.criticism.validation.predictive_density import averaged, bridged
from consilience.criticism.validation.together import Together, can_be_compared, together
from consilience.errors import InputError
from consilience.graph.separators import sole_owners
from consilience.maths.arrays import Array, Index, joined, slots_of
from consilience.sampling.fit import Goal
from consilience.sampling.workers import contained

MOST_INFLUENCES = 100_000


class LeftOut(TypedDict):
    """What came of leaving out one unit. It is not `reliable` if its refit did not converge, or its k is high.

    `work` is the estimated nanoseconds that its refit spent. Its `choice` has no best if that would be `from_priors`.
    """

    method: Literal["refit", "PSIS"]
    pareto_k: float
    reliable: bool
    note: str
    elpd: float
    elpd_mcse: float
    prediction: Prediction | None
    influence: dict[str, Influence]
    choice: Choice
    from_priors: bool
    together: Together | None
    work: float


def nothing(method: Literal["refit", "PSIS"], note: str, pareto_k: float = math.nan) -> LeftOut:
    return {
        "method": method,
        "pareto_k": pareto_k,
        "reliable": False,
        "note": note,
        "elpd": math.nan,
        "elpd_mcse": math.nan,
        "prediction": None,
        "influence": {},
        "choice": influence.no_choice(),
        "from_priors": False,
        "together": None,
        "work": 0.0,
    }


@dataclass(frozen=True)
class LeaveOut:
    synthesis: Synthesis

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.synthesis)

    @cached_property
    def quantities(self) -> dict[str, int]:
        """As many as a table of sources by quantities can hold."""
        most = max(1, MOST_INFLUENCES // (len(self.synthesis.sources) + 1))
        return dict(list(self.synthesis.quantities.items())[:most])

    @cached_property
    def _favourite(self) -> int:
        strategies = slots_of(self.synthesis.strategies)
        with np.errstate(all="ignore"):
            return int(self.synthesis.fit.draws_of(strategies).mean(axis=(1, 2)).argmax()) if len(strategies) else 0

    def refit(self, units: list[Index], aside: Index, goal: Goal) -> list[LeftOut]:
        """One refit without all of the units, and without the evidence or priors that are set `aside`."""
        try:
            with contained():
                return self._refit(units, aside, goal)
        except InputError as failure:
            return [nothing("refit", f"The refit failed: {failure.args[0]}") for _ in units]

    def _refit(self, units: list[Index], aside: Index, goal: Goal) -> list[LeftOut]:
        synthesis, graph, observations = self.synthesis, self.synthesis.graph, joined(units)
        gone, parents = np.union1d(observations, aside), graph.parents_of(graph.mask(observations))
        strategies = slots_of(synthesis.strategies)
        monitored = joined([parents, strategies, slots_of(self.quantities)])
        fit = synthesis.fit.without(gone, monitored, goal, synthesis.seeds / "without" / ascii(gone.tolist()))
        draws = Draws.of(fit.chains, synthesis.most_draws).covering(parents)
        footing = Footing.of_refit(synthesis, fit.chains.density.informed, draws, aside)
        if rank := synthesis.rank:
            spanned = rank.redundant[observations]
            if len(gone) > 1:
                spanned = in_span(rank.rows_of(observations), rank.basis_without(gone))
            footing.unidentified[observations[~spanned]] = True
        weights, log_likelihoods = np.tile(draws.equal_weights, (len(units), 1)), draws.log_likelihoods(units)
        if synthesis.is_cut or len(gone) > len(units[0]):
            elpd = averaged(log_likelihoods, weights)
        else:
            elpd = np.transpose([bridged(log_likelihoods[0], synthesis.draws.log_likelihoods(units)[0])])
        found = self._judged(draws, units, elpd, weights, footing)
        full, without = (each.node_summaries(self.quantities) for each in (synthesis.fit, fit))
        net_benefit = fit.draws_of(strategies).reshape(len(strategies), fit.draws.shape[1] * fit.draws.shape[2])
        (choice,) = self._choices(net_benefit, np.full((1, net_benefit.shape[1]), 1 / net_benefit.shape[1]))
        if from_priors := not len(aside) and is_left_to_priors(synthesis, fit, strategies, gone):
            choice["best"] = ""
        for each, unit in zip(found, units, strict=True):
            each["from_priors"] = from_priors
            if synthesis.is_dear and (prediction := each["prediction"]) and can_be_compared(graph, unit):
                each["together"] = together(draws, unit, prediction["from_prior"])
            each["influence"] = {name: influence.refitted(full[name], without[name]) for name in full}
            each["choice"], each["reliable"], each["work"] = choice, fit.converged, fit.chains.work
            each["note"] = each["note"] if fit.converged else "The refit did not converge."
        return found

    def reweight(self, units: list[Index], chosen: list[int], influences: bool) -> list[LeftOut]:
        """The `chosen` units, each by itself, by Pareto-smoothed importance sampling. No two units overlap."""
        synthesis, graph, draws = self.synthesis, self.synthesis.graph, self.synthesis.draws
        informed = synthesis.fit.chains.density.informed
        owner = owners(graph, units)
        owner[graph.is_evidence & (owner < 0)] = len(units)
        private = sole_owners(graph, owner, informed) >= 0
        bare = graph.descendants(graph.free & private)
        footing = Footing(graph.descendants(graph.random & informed & ~private), bare, np.zeros_like(bare))
        quantities = self.quantities if influences else {}
        values, full = draws.nodes(slots_of(quantities, synthesis.strategies)), synthesis.fit.node_summaries(quantities)

        def batch(numbers: list[int]) -> list[LeftOut]:
            own = [units[number] for number in numbers]
            log_likelihoods = draws.log_likelihoods(own)
            weights, shapes = psis.smoothed(-log_likelihoods)
            found = self._judged(draws, own, averaged(log_likelihoods, weights), weights, footing)
            moved = {name: influence.reweighted(full[name], values[k], weights) for k, name in enumerate(quantities)}
            choices = self._choices(values[len(quantities) :], weights)
            for row, (each, unit, shape) in enumerate(zip(found, own, shapes.tolist(), strict=True)):
                # The only evidence on a parameter has weights of infinite variance, whatever k is estimated to be.
                needed = synthesis.rank is not None and len(unit) == 1 and not synthesis.rank.redundant[unit[0]]
                each["method"], each["pareto_k"], each["choice"] = "PSIS", shape, choices[row]
                each["reliable"] = shape < psis.trusted_below(draws.count) and not needed
                each["influence"] = {name: rows[row] for name, rows in moved.items()}
            return found

        step = max(1, VALUES_AT_A_TIME // draws.count)
        batches = [chosen[start : start + step] for start in range(0, len(chosen), step)]
        return [each for found in synthesis.workers.map(batch, batches) for each in found]

    def _choices(self, net_benefit: Array, weights: Array) -> list[Choice]:
        synthesis = self.synthesis
        return influence.choices(
            list(synthesis.strategies), self._favourite, net_benefit, weights, synthesis.multiplier
        )

    def _judged(self, draws: Draws, units: list[Index], elpd: Array, weights: Array, footing: Footing) -> list[LeftOut]:
        found = []
        for prediction, scores in zip(
            self.predictor.predict(draws, units, weights, footing), elpd.T.tolist(), strict=True
        ):
            each = nothing("refit", _unchecked(prediction))
            each["prediction"], (each["elpd"], each["elpd_mcse"]) = prediction, scores
            found.append(each)
        return found


def _unchecked(prediction: Prediction) -> str:
    if not math.isnan(prediction["whole"]["value"]):
        return ""
    if any(prediction["from_prior"]):
        return "Without it, little but the priors predicts it, so the other evidence cannot check it."
    return "Its prediction is undefined in some draws."
