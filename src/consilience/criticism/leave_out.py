"""Refit without each source: does the rest predict it, and what does it change?"""

import itertools
import math
from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from consilience.criticism.expectations import expectations, tail_probability
from consilience.criticism.fit import Item
from consilience.decision.appraisal import appraise, too_close_to_call
from consilience.diagnostics import Estimate, batch_error
from consilience.errors import InputError
from consilience.maths.arrays import Index, joined
from consilience.sampling.fit import Fit, Goal, NodeSummary, sample
from consilience.sampling.nuts import SamplingError

FALSE_DISCOVERY_RATE = 0.1
CLEARED_ABOVE = 0.05
# Pairs are refitted among this many of the most surprising sources.
MOST_PAIRED = 5
# An observation is the only real evidence on its mean if, without it, a prior leaves that this much wider.
PRIOR_DOMINATES = 3


class Influence(TypedDict):
    """A quantity without one source. `shift` is in the full analysis's SDs."""

    mean: float
    mcse: float
    sd: float
    shift: float
    shift_mcse: float
    sd_ratio: float


class SourceCheck(TypedDict):
    observations: list[str]
    loo_p: float
    loo_p_mcse: float
    loo_p_adjusted: float
    suspect: bool
    cleared_by: list[str]
    best: str
    converged: bool
    note: str


@dataclass
class _Refit:
    converged: bool = False
    note: str = ""
    p: dict[int, Estimate] = field(default_factory=dict)
    untestable: set[int] = field(default_factory=set)
    summaries: dict[str, NodeSummary] = field(default_factory=dict)
    best: str = ""

    def p_of(self, slots: Index) -> Estimate:
        """The smallest p among the observations, times their number (Bonferroni)."""
        found = [self.p[slot] for slot in slots.tolist() if slot in self.p and slot not in self.untestable]
        if not found:
            return {"value": math.nan, "se": math.nan}
        least = min(found, key=lambda p: p["value"])
        return {"value": min(1.0, len(found) * least["value"]), "se": len(found) * least["se"]}


@dataclass(frozen=True)
class LeaveOut:
    """`quantities` and `strategies` map names to slots that the `full` fit monitored."""

    full: Fit
    items: dict[str, Item]
    sources: dict[str, Index]
    quantities: dict[str, int]
    strategies: dict[str, int]
    goal: Goal

    def run(self) -> tuple[dict[str, SourceCheck], dict[str, dict[str, Influence]]]:
        """Also fills in each item's `loo_p`."""
        workers, nodes = self.full.chains.workers, self.full.chains.density.graph.nodes
        workers.announce("Leaving out each source", len(self.sources))
        refits = dict(
            zip(
                self.sources, workers.map(lambda name: self._refit((name,), self.goal), list(self.sources)), strict=True
            )
        )
        p = {name: refit.p_of(self.sources[name]) for name, refit in refits.items()}
        adjusted = benjamini_hochberg([p[name]["value"] if refits[name].converged else math.nan for name in p])
        checks: dict[str, SourceCheck] = {}
        for (name, refit), q in zip(refits.items(), adjusted, strict=True):
            for slot, own in refit.p.items():
                item = self.items[nodes.label(slot)]
                item["loo_p"], item["loo_p_mcse"] = own["value"], own["se"]
            checks[name] = {
                "observations": nodes.labels(self.sources[name]),
                "loo_p": p[name]["value"],
                "loo_p_mcse": p[name]["se"],
                "loo_p_adjusted": q,
                "suspect": q < FALSE_DISCOVERY_RATE,
                "cleared_by": [],
                "best": refit.best,
                "converged": refit.converged,
                "note": refit.note,
            }
        self._find_who_clears_whom(checks)
        full = self.full.node_summaries(self.quantities)
        influence = {
            name: {quantity: _influence(full[quantity], without) for quantity, without in refit.summaries.items()}
            for name, refit in refits.items()
        }
        return checks, influence

    def _find_who_clears_whom(self, checks: dict[str, SourceCheck]) -> None:
        """A suspect is cleared by another if it is unsurprising once both are left out."""
        suspects = sorted((name for name in checks if checks[name]["suspect"]), key=lambda n: checks[n]["loo_p"])
        pairs = list(itertools.combinations(suspects[:MOST_PAIRED], 2))
        workers = self.full.chains.workers
        # With two sources gone the posterior is often a thin ridge, and all that is asked of it is yes or no.
        rough = Goal(ess=100, rhat=1.05, max_work=self.goal.max_work)
        workers.announce("Leaving out pairs of suspect sources", len(pairs))
        for pair, refit in zip(pairs, workers.map(lambda pair: self._refit(pair, rough), pairs), strict=True):
            for one, other in (pair, pair[::-1]):
                if refit.converged and not refit.p_of(self.sources[one])["value"] <= CLEARED_ABOVE:
                    checks[one]["cleared_by"].append(other)

    def _refit(self, names: tuple[str, ...], goal: Goal) -> _Refit:
        parent = self.full.chains
        graph, weights = parent.density.graph, parent.density.weights.copy()
        left_out = graph.mask(joined([self.sources[name] for name in names]))
        weights[left_out] = 0
        parents = joined([part.rows.where(left_out).parents for part in graph.evidence])
        strategies = np.array(list(self.strategies.values()), np.int64)
        monitored = joined([parents, strategies, np.array(list(self.quantities.values()), np.int64)])
        seeds = parent.seeds / "without" / ascii(names)
        try:
            fit = sample(
                parent.density.program, weights, monitored, goal, seeds, parent.workers, parent.density.centring
            )
        except (InputError, SamplingError) as failure:
            return _Refit(note=f"The refit failed: {failure.args[0]}")
        finally:
            parent.workers.finish_task()
        refit = _Refit(fit.converged, summaries=fit.node_summaries(self.quantities))
        from_prior = graph.descendants(graph.top_level & ~fit.chains.density.informed)
        for found in expectations(fit.chains, left_out, lambda evidence: {"tail": tail_probability(evidence)}):
            tails, errors = np.clip(found.means["tail"].mean, 0, 1), batch_error(found.means["tail"].batches)
            with np.errstate(all="ignore"):
                spreads = found.fitted_draws.std(axis=1)
            for slot, tail, error, spread in zip(
                found.evidence.rows.slots.tolist(), tails, errors, spreads, strict=True
            ):
                if not math.isnan(tail):
                    refit.p[slot] = {"value": float(2 * min(tail, 1 - tail)), "se": float(2 * error)}
                full_spread = self.items[graph.nodes.label(slot)]["fitted_sd"]
                if from_prior[slot] and not spread < PRIOR_DOMINATES * full_spread:
                    refit.untestable.add(slot)
        if not fit.converged:
            refit.note = "The refit did not converge."
        elif refit.untestable.issuperset(np.flatnonzero(left_out).tolist()):
            refit.note = "Without it, only a prior predicts it, so the other evidence cannot check it."
        elif not refit.p:
            refit.note = "It is censored or its prediction is undefined, so it has no p-value."
        if len(strategies) and np.isfinite(net_benefit := fit.draws_of(strategies)).all():
            appraisal = appraise(list(self.strategies), net_benefit[:, None], 1)
            refit.best = "" if too_close_to_call(appraisal) else appraisal["best"]
        return refit


def _influence(full: NodeSummary, without: NodeSummary) -> Influence:
    unit = full["sd"] or math.nan
    return {
        "mean": without["mean"],
        "mcse": without["mcse"],
        "sd": without["sd"],
        "shift": (without["mean"] - full["mean"]) / unit,
        "shift_mcse": math.hypot(without["mcse"], full["mcse"]) / unit,
        "sd_ratio": without["sd"] / unit,
    }


def benjamini_hochberg(p: list[float]) -> list[float]:
    """Adjusted p-values for the false discovery rate. NaN is no test."""
    values = np.array(p, float)
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    scaled = values[order] * len(order) / np.arange(1, len(order) + 1)
    values[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return values.tolist()
