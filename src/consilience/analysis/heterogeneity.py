"""How far random effects differ, beside the sampling error of the evidence on each. They absorb conflict."""

from dataclasses import replace
from typing import NotRequired, TypedDict

import numpy as np

from consilience.analysis.evidence.sides import ENDS
from consilience.analysis.leave_out.rounds import LEAVE_OUT
from consilience.analysis.posterior import weighted
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.synthesis.dispersion import effect_on_dispersion, link_precisions
from consilience.analysis.synthesis.priors import Interval
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.analysis.trials.checks.evidence import OUTCOMES, OutcomeEvidence
from consilience.engine.graph.blocks import Rows, Stochastic, Values
from consilience.engine.graph.jacobian import at_centre
from consilience.engine.graph.patterns.estimands import Estimands
from consilience.engine.graph.patterns.separation import groups
from consilience.engine.graph.simulation import Simulation
from consilience.engine.sampling.fit import NodeSummary
from consilience.language.levels import written_indices
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import Reader, evaluate
from consilience.language.maths.terms import as_term

MAX_DRAWS, MAX_VALUES = 2000, 4_000_000
MAX_SUBGROUPS = 20
# The probability below one SD above the mean, for a normal distribution.
ONE_SD = 0.8413447


class PosteriorInterval(Interval):
    median_mcse: float


class Heterogeneity(TypedDict):
    """`sd` is between the groups' effects. `i2` is Higgins and Thompson's (2002) I², from 0 to 1.

    A row for an `outcome` of trials repeats that outcome's own results.
    """

    groups: int
    sd: PosteriorInterval
    i2: PosteriorInterval
    outcome: NotRequired[str]


def _heterogeneity(analysis: Analysis) -> dict[str, Heterogeneity]:
    """By the variable that holds the effects. Of a trial's several effects, the first."""
    synthesis = analysis.synthesis
    graph, by_variable = synthesis.graph, dict[str, list[tuple[int, Index]]]()
    outcomes = analysis[OUTCOMES]
    of_trials = graph.mask(joined([outcome.observations(outcome.trials) for outcome in outcomes]))
    every = list(groups(graph, synthesis.weights))
    each = [(effects, observations) for effects, observations in every if not of_trials[observations].all()]
    # The groups of a multivariate effect all have as many elements, and each has a spread of its own.
    apart = len({len(effects) for effects, _ in each}) == 1
    for effects, observations in each:
        for name, slot in {_name(graph.nodes.label(slot), apart): slot for slot in effects[::-1].tolist()}.items():
            by_variable.setdefault(name, []).append((slot, observations))
    found = _of_outcomes(outcomes)
    for name in sorted(name for name in by_variable if len(by_variable[name]) > 1):
        found |= _of_groups(synthesis, name, by_variable[name])
    grouped = graph.mask(joined([observations for _, observations in every])) | of_trials
    found |= _of_overdispersion(synthesis, graph.ancestors(graph.parents_of(grouped)))
    return {name: row for name, row in found.items() if np.isfinite(row["i2"]["median"])}


def _of_outcomes(outcomes: list[OutcomeEvidence]) -> dict[str, Heterogeneity]:
    def ends(row: NodeSummary) -> PosteriorInterval:
        return {"q2.5": row["q2.5"], "median": row["median"], "q97.5": row["q97.5"], "median_mcse": row["median_mcse"]}

    return {
        each.model.nodes["heterogeneity"]: Heterogeneity(
            groups=len(each.trials), sd=ends(between), i2=ends(between["i2"]), outcome=each.name
        )
        for each in outcomes
        if (between := each.estimates.get("heterogeneity")) and "i2" in between
    }


def _name(label: str, apart: bool) -> str:
    variable, later = label.partition("[")[0], written_indices(label)[1:]
    return f"{variable}[,{','.join(later)}]" if apart and later else variable


def _of_overdispersion(synthesis: Synthesis, explained: Mask) -> dict[str, Heterogeneity]:
    """By its parameter, the heterogeneity of effects that are integrated out, as a negative binomial's are.

    Each observation is a group. A residual SD has none, since the data would have no error without it.
    """
    graph, found = synthesis.graph, {}
    single = [each.first for each in graph.nodes.variables.values() if len(each.slots) == 1]
    for slot in (k for k in single if graph.free[k] and synthesis.fit.chains.density.informed[k] and not explained[k]):
        (values,) = synthesis.draws.nodes(np.array([slot]))
        spread = _posterior(values)
        ends = spread["q2.5"], spread["q97.5"]
        if values.min() <= 0 or graph.discrete[slot] or not (sign := effect_on_dispersion(synthesis, slot, ends)):
            continue
        below = synthesis.observations[graph.descendants(graph.mask(np.array([slot])))[synthesis.observations]]
        few = Draws.of(synthesis.fit, int(np.clip(MAX_VALUES // len(below), 100, MAX_DRAWS)))
        middle = spread["median"]
        least_spread, most_spread = ends if sign > 0 else reversed(ends)
        levels = middle * 1e-6**sign, least_spread, middle, most_spread, middle + spread["median_mcse"]
        held = (replace(few, values=np.where(few.given[:, None] == slot, level, few.values)) for level in levels)
        with np.errstate(all="ignore"):
            least, *variances = np.array([link_precisions(each, below) for each in held]) ** -2.0
            between = np.maximum(np.median(variances - least, axis=1), 0)
            i2 = between / (between + _typical(1 / least))
        if len(below) > 1 and i2[1] < 1 - 1e-4:
            found[graph.nodes.label(slot)] = Heterogeneity(
                groups=len(below), sd=_from_levels(np.sqrt(between)), i2=_from_levels(i2)
            )
    return found


def _from_levels(values: Array) -> PosteriorInterval:
    """At the ends and the median, and then at one Monte Carlo error from that."""
    lower, median, upper, beside = values.tolist()
    return {"q2.5": lower, "median": median, "q97.5": upper, "median_mcse": abs(beside - median)}


def _typical(weights: Array) -> Array:
    """Higgins and Thompson's typical sampling variance, from the groups' precisions along the first axis."""
    total = weights.sum(axis=0)
    return (len(weights) - 1) * total / (total**2 - (weights**2).sum(axis=0))


def _of_groups(synthesis: Synthesis, name: str, each: list[tuple[int, Index]]) -> dict[str, Heterogeneity]:
    """Each effect is put one SD above its centre and one below, to see how far its observations move."""
    graph = synthesis.graph
    observations = np.unique(joined([own for _, own in each]))
    draws = Draws.of(synthesis.fit, int(np.clip(MAX_VALUES // len(observations), 100, MAX_DRAWS)))
    effects = np.array([slot for slot, _ in each])
    estimands = Estimands(graph, observations, synthesis.mean_slopes.point)
    lower, upper = (_placed(draws, graph.mask(effects), observations, level) for level in (1 - ONE_SD, ONE_SD))
    with np.errstate(all="ignore"):
        moves = (estimands.linked(upper, draws.count) - estimands.linked(lower, draws.count)) / 2
        information = link_precisions(draws, observations)[:, None] ** 2
        places = [np.searchsorted(observations, own) for _, own in each]
        signals = np.array([_signal(moves[rows], information[rows]) for rows in places])
        # A standard normal node has the SD that multiplies it.
        standardised = graph.top_level[effects].all()
        spreads = (
            np.array([np.abs(moves[rows]).max(axis=0) for rows in places])
            if standardised
            else (upper(effects) - lower(effects)) / 2
        )
        firsts = np.array([own.min() for _, own in each])
        return {
            name if own.all() else f"the subgroup of {_source_of(synthesis, int(firsts[own].min()))}": {
                "groups": int(own.sum()),
                "sd": _posterior(np.median(spreads[own], axis=0)),
                "i2": _posterior(1 / (1 + _typical(signals[own]))),
            }
            for own in _by_spread(spreads)
        }


def _source_of(synthesis: Synthesis, observation: int) -> str:
    """Its source's name if that has no other observation, since a source can span subgroups; or else its own."""
    names = (name for name, slots in synthesis.sources.items() if slots.tolist() == [observation])
    return next(names, synthesis.graph.nodes.label(observation))


def _by_spread(spreads: Array) -> list[Mask]:
    """One array may hold the effects of subgroups that each have an SD. Those that share one keep in step in the draws.

    If most groups have a spread of their own, they stay together.
    """
    shapes, left, found = spreads / spreads.mean(axis=1, keepdims=True), np.ones(len(spreads), bool), list[Mask]()
    while left.any() and len(found) < min(MAX_SUBGROUPS, len(spreads) // 2):
        found.append(left & np.isclose(shapes, shapes[left.argmax()], rtol=1e-4).all(axis=1))
        left &= ~found[-1]
    return [np.ones(len(spreads), bool)] if left.any() else [own for own in found if own.sum() > 1]


def _placed(draws: Draws, effects: Mask, observations: Index, level: float) -> Values:
    """The draws with these effects at one quantile of their distribution, and any below them at their centres."""
    graph = draws.graph

    def choose(rows: Rows[Stochastic], read: Reader, count: int) -> Array:
        law, centres = rows.block.law, at_centre(rows, read, count)
        if not (chosen := effects[rows.slots]).any():
            return centres
        quantile = getattr(law.distribution, "quantile", None)
        placed = evaluate([quantile(as_term(level), *law.arguments)], read)[0] if quantile else np.nan
        return np.where(chosen[:, None], placed, centres)

    kept = ~graph.descendants(effects)[draws.given]
    wanted = joined([np.flatnonzero(effects), graph.parents_of(graph.mask(observations))])
    return Simulation(graph, draws.given[kept], wanted).run(draws.values[kept], choose)


def _signal(moves: Array, information: Array) -> Array:
    """By draw, the effects' variance over that of this group's estimate. A control arm measures the baseline."""
    if not moves.any(axis=1).all():
        moves = moves - (information * moves).sum(axis=0) / information.sum()
    return np.nan_to_num((information * moves**2).sum(axis=0))


def _posterior(values: Array) -> PosteriorInterval:
    lower, median, upper = np.quantile(values, ENDS).tolist()
    error = weighted.jackknife_error(lambda kept: float(np.median(values[kept])), len(values))
    return {"q2.5": lower, "median": median, "q97.5": upper, "median_mcse": float(error)}


# It qualifies the conflict checks, and is given only with them.
HETEROGENEITY = Part("heterogeneity", _heterogeneity, needs=(LEAVE_OUT, OUTCOMES), chosen_by=("conflict", "sources"))
