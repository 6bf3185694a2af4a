"""The decision from a fit. Net benefits are drawn until the EVPI, which often rests on few draws, is precise."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from consilience.analysis.decision.cost_effectiveness import CostEffectiveness, cost_effectiveness
from consilience.analysis.decision.estimates import Decision
from consilience.analysis.decision.net_benefit import DecisionSummary, summarise_decision
from consilience.analysis.goodness_of_fit.assessment import ASSESSMENT
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.problem.problem import Problem
from consilience.analysis.rare_events.proposal import ROW_NS
from consilience.analysis.rare_events.search import find_strata
from consilience.analysis.rare_events.strata import RareStrata, StratifiedDraws
from consilience.analysis.runner import Analysis, Part, Reads
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.engine.sampling.chains.state import CHAINS
from consilience.engine.sampling.fit import Fit, longest_run
from consilience.errors import listing
from consilience.language.maths.arrays import Array, slots_of
from consilience.messages import Message, recorded, warning

# Relative standard errors: the promise, what is aimed at to keep it, and what is taken if it is nearly free.
PROMISED, AIMED, IF_FREE = 0.03, 0.026, 0.01
# Estimated nanoseconds to spend on a switch so rare that the promise is out of reach.
RARE_WORK = 5e9
# With no switch among the draws, one may still be near if some draw comes within this many SDs of it.
NEAR = 2
FEW_SWITCHES = 100
FIRST_REPLICATES, MAX_REPLICATES = 4, 32
MAX_VALUES = 4_000_000
MAX_FORWARD_ROWS = 1e9
PLANE_DRAWS = 1000
# Estimated nanoseconds for a draw of every chain, above which a scenario is not made longer for its EVPI.
SLOW_DRAW = 1e7
# Estimated nanoseconds that the main analysis spends on a more precise EVPI than is promised.
FREE_WORK = 0.6e9


@dataclass(frozen=True)
class DecisionResult:
    """The decision, unless the study states none or a net benefit is undefined."""

    decision: Decision | None
    warnings: list[Message]


def decide(analysis: Analysis, free_work: float, curves: bool) -> DecisionResult:
    """With costs and effects it has the incremental table too, and if wanted the `curves` over willingness to pay.

    It may lengthen the fit's chains.
    """
    problem, fit = analysis.problem, analysis.fit
    if not (stated := problem.study.decision):
        return DecisionResult(None, [])
    slots = slots_of(problem.strategies, problem.costs, problem.effects)
    strata = find_strata(fit, slots, len(problem.strategies))
    decision_summary, drawn, warnings = _appraised(problem, fit, strata, stated.multiplier, free_work)
    if not decision_summary:
        return DecisionResult(None, warnings)
    parts = CostEffectiveness()
    if problem.costs:
        # A posterior draw's replicates lie together, so that they count as autocorrelation.
        layered = np.moveaxis(drawn[len(problem.strategies) :], 2, 4).reshape(-1, strata.layers, drawn[0, 0].size)
        (cost, effect), weights = np.split(layered[:-1], 2), layered[-1]
        parts = cost_effectiveness(decision_summary, cost, effect, CHAINS, stated.willingness_to_pay, curves, weights)
    decision = cast(Decision, {**decision_summary, **parts})
    if strata:
        decision["rare_events"] = problem.graph.labels(strata.nodes)
    if unexamined := problem.graph.labels(strata.unexamined):
        decision["unexamined"] = unexamined
        warnings.append(
            warning(
                "rare-values-unweighed",
                f"The net benefits hang on values of {listing(unexamined)} that are too rare to be drawn, and these "
                "could not be weighed.",
                fix="If they bring a large gain or loss, the decision and its errors are wrong: write each "
                "into the net benefits as its probability times its size. If they are the far tail of a vague prior, "
                "as for a log-normal cost's mean, the expected net benefit may not exist: give that prior a "
                "plausible limit.",
            )
        )
        if not (decision_summary["evpi"]["se"] and decision_summary["evpi"]["value"]):
            decision_summary["evpi"]["se"] = decision_summary["expected_loss_mcse"][decision_summary["best"]] = math.nan
    return DecisionResult(decision, warnings)


def plane(problem: Problem, fit: Fit) -> dict[str, Array]:
    """Some draws of each strategy's cost and effect, for the report to plot."""
    both = Draws.of(fit, PLANE_DRAWS).nodes(slots_of(problem.costs, problem.effects))
    return {name: both[number :: len(problem.costs)] for number, name in enumerate(problem.costs)}


def _appraised(
    problem: Problem, fit: Fit, strata: RareStrata, multiplier: float, free_work: float
) -> tuple[DecisionSummary | None, Array, list[Message]]:
    """Nodes with no data below them are cheap, so they are drawn several times for each posterior draw.

    If that is not enough, the chains are made longer.
    """
    chains, strategies, slots = fit.chains, problem.strategies, strata.space.slots
    simulation = Simulation(problem.graph, chains.density.parameters, slots)
    spent, inexact = chains.work, not all(each.proposal.is_exact for each in strata.found)

    def affordable(work: float) -> float:
        return chains.length + (spent + work - chains.work) / chains.draw_cost

    def draw(replicates: range, start: int) -> Array:
        """(slot, layer, replicate, chain, draw), from the posterior draw `start` on. A last row has the weights."""
        given = chains.draws[:, :, start:].reshape(len(chains.draws), CHAINS * (chains.length - start))

        def one(replicate: int) -> Array:
            seeds = fit.seeds / "decision" / start / replicate
            if strata:
                found = strata.draw(Draws(problem.graph, chains.density.parameters, given, seeds))
            else:
                found = StratifiedDraws.plain(simulation.collect(given, at_random(seeds.generator()), slots))
            rows = np.concatenate([found.values, found.weights[None]])
            return rows.reshape(len(rows), strata.layers, CHAINS, -1)

        return np.stack(fit.workers.map(one, replicates), axis=2)

    def room() -> float:
        """The most draws that memory and time allow."""
        rows = simulation.work + 1 + strata.work(chains.total) / (ROW_NS * chains.total)
        return min(MAX_VALUES / (len(strategies) * strata.layers), MAX_FORWARD_ROWS / rows)

    def most_replicates() -> int:
        return int(np.clip(room() / chains.total, 1, MAX_REPLICATES)) if simulation.is_random or inexact else 1

    # The EVPI can be precise while the mean of a rare loss is not.
    drawn = draw(range(min(MAX_REPLICATES if inexact else FIRST_REPLICATES, most_replicates())), 0)
    while True:
        layered = drawn.reshape(len(drawn), -1, *drawn.shape[3:])
        net_benefit = layered[: len(strategies)]
        if not (finite := np.isfinite(net_benefit).all(axis=(1, 2, 3))).all():
            name = list(strategies)[finite.argmin()]
            said = warning(
                "no-decision",
                f"No decision is given: the net benefit of {name} is undefined or infinite in some draws.",
                subject=name,
            )
            return None, drawn, [said]
        decision_summary = summarise_decision(
            list(strategies), net_benefit, multiplier, layered[-1] if strata else None
        )
        value, error = decision_summary["evpi"]["value"], decision_summary["evpi"]["se"]
        lead = net_benefit[list(strategies).index(decision_summary["best"])] - net_benefit
        if value == 0 and not may_switch(lead.reshape(len(lead), -1)):
            return decision_summary, drawn, []
        relative = error / value if value else math.inf
        if relative > (IF_FREE if free_work else AIMED) and (more := range(drawn.shape[2], most_replicates())):
            drawn = np.concatenate([drawn, draw(more, 0)], axis=2)
            continue
        needed, wished = (chains.length * (relative / aim) ** 2 for aim in (AIMED, IF_FREE))
        limit = longest_run(chains, fit.goal) if free_work or chains.draw_cost < SLOW_DRAW else chains.length
        if strata:
            limit = min(limit, max(chains.length, int(2 * room() / CHAINS)))
        if needed > 4 * limit:
            needed = affordable(RARE_WORK)
        length = math.ceil(min(max(needed, min(wished, affordable(free_work))), limit))
        if not fit.converged or length < (1.05 if relative > PROMISED else 2) * chains.length:
            break
        chains.extend(length - chains.length)
        kept = drawn[:, :, : most_replicates()]
        drawn = np.concatenate([kept, draw(range(kept.shape[2]), kept.shape[4])], axis=4)
    switches = int((lead < 0).any(axis=0).any(axis=0).sum())
    if switches < FEW_SWITCHES:
        said = few_switches(switches, f"{CHAINS * chains.length:,} posterior draws")
    else:
        said = warning(
            "imprecise-evpi",
            f"The EVPI has a Monte Carlo error of {relative:.0%}, more than the usual {PROMISED:.0%}: "
            "sampling stopped before enough draws favoured another strategy.",
        )
    return decision_summary, drawn, [said] if relative > PROMISED else []


def may_switch(lead: Array) -> bool:
    """Whether some draw comes near to another choice, from the best strategy's lead over each, (strategy, draw)."""
    return bool((lead.min(axis=1) < NEAR * lead.std(axis=1)).any())


def few_switches(switches: int, among: str) -> Message:
    return warning(
        "few-switches", f"The EVPI and its error are unreliable: only {switches} of {among} favour another strategy."
    )


# It comes after the assessment so that the measures of fit do not depend on whether the chains were lengthened.
APPRAISAL = Part(
    "appraisal",
    partial(decide, free_work=FREE_WORK, curves=True),
    after=(ASSESSMENT,),
    messages=lambda found, _: recorded(found.warnings),
    reads=Reads.NET_BENEFITS,
)
# In its place for a refit.
BRIEF_APPRAISAL = replace(APPRAISAL, run=partial(decide, free_work=0, curves=False), entry=False)
DECISION: Part[Decision | None] = Part("decision", lambda analysis: analysis[APPRAISAL].decision, needs=(APPRAISAL,))
