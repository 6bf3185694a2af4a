"""The prior predictive check: what the priors alone imply for the quantities and the observations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from consilience.analysis.posterior.draws import Draws, sampled_priors, stochastic_rows
from consilience.analysis.problem.problem import MAX_MONITORED, Problem, pose
from consilience.analysis.research.experiment import copies_of, matching_slots, places_of_copies
from consilience.analysis.results.document import FORMAT
from consilience.analysis.simulation.rejection import by_draw, satisfied
from consilience.engine.density.density import Program
from consilience.engine.diagnostics import Estimate
from consilience.engine.graph.blocks import Stochastic, Values
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import listing
from consilience.inputs.study.study import Study
from consilience.language.maths.arrays import Array, Index, Mask, joined, slots_of
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import INFINITY, as_term
from consilience.messages import Message, MessageRecord, in_own_words, note, recorded, warning, worded

MIN_DRAWS, MAX_DRAWS = 500, 20_000
MAX_VALUES_HELD, MAX_ROWS_EVALUATED = 20_000_000, 200_000_000
QUANTILES = {"q2.5": 0.025, "median": 0.5, "q97.5": 0.975}
MIN_VALID = 100
# A prediction is vague if it is so many times wider than its variable's largest value, or so often none or all.
FAR_WIDER, AT_THE_ENDS, MIN_TOTAL = 100, 0.5, 10
ORDERS_OF_MAGNITUDE = 6
KEPT_DRAWS = 4000


@dataclass(frozen=True)
class PriorReplicates:
    """Prior draws. `values` has a row for each quantity and then for each observation; some rows are `improper`.

    A draw is `valid` if it meets the constraints and gives every observation a distribution. `flat` names the improper
    priors, and `tricks` the terms that were left out.
    """

    problem: Problem
    observations: Index
    values: Array
    improper: Mask
    valid: Mask
    flat: list[str]
    tricks: list[str]


def _replicates(study: Study, seed: int) -> PriorReplicates:
    problem = pose(study, seed=seed)
    problem.refuse_ambiguous()
    observations, extended = problem.graph.observations[:MAX_MONITORED], _with_copies(problem, seed)
    graph, copies = extended.graph, places_of_copies(problem.graph, extended.graph)
    observations = observations[copies[observations] >= 0]
    stated = _stated_priors(graph, seed)
    sampled = graph.mask(stated.given)
    wanted, flat = joined([slots_of(extended.quantities), copies[observations]]), _flat(graph) & ~sampled
    undrawable = graph.descendants(flat)
    bare = [part for part in graph.evidence if part.kind == "trick" and graph.is_likelihood[part.rows.slots[0]]]
    constraints = [replace(part, rows=part.rows.where(~undrawable)) for part in bare]
    tricks = [part.rows.slots for part in bare if undrawable[part.rows.slots].any()]
    bounded = _bounded_parameters(graph, problem) & ~undrawable & ~sampled
    read = joined([wanted, np.flatnonzero(bounded), *(part.rows.parents for part in constraints)])
    simulation = Simulation(graph, stated.given, read)
    count = min(MAX_VALUES_HELD // (len(wanted) + 1), MAX_ROWS_EVALUATED // (simulation.work + 1))
    count = min(max(count, MIN_DRAWS), stated.count)
    rng, given = (Seeds((seed,)) / "prior predictive").generator(), np.arange(count) * stated.count // count
    values, valid = np.empty((len(wanted), count)), np.ones(count, bool)
    for part, found in simulation.chunks(stated.values[:, given], at_random(rng)):
        values[:, part], size = found(wanted), part.stop - part.start
        for constraint in constraints:
            if (allowed := satisfied(constraint, found, size)) is None:
                tricks.append(constraint.rows.slots)
            else:
                valid[part] &= allowed
        valid[part] &= -rng.exponential(size=size) < _log_chance_within(graph, bounded, found, size)
    improper, first = undrawable[wanted], len(extended.quantities)
    # A comparison with what could not be drawn still gives a number.
    values[improper] = np.nan
    valid &= np.isfinite(values[first:][~improper[first:]]).all(axis=0)
    names = [_variables(graph, slots) for slots in (np.flatnonzero(flat), joined(tricks))]
    return PriorReplicates(problem, observations, values, improper, valid, *names)


def _stated_priors(graph: Graph, seed: int) -> Draws:
    """Prior draws of the nodes that pseudo-observations bear on, if any."""
    if not len(graph.pseudo_observations):
        return Draws.of_priors(graph, MAX_DRAWS, Seeds((seed,)))
    if draws := sampled_priors(Program(graph), graph.full_weights(), MAX_DRAWS, Seeds((seed,)), Workers(1)):
        return draws
    block, row = graph.definition(int(graph.pseudo_observations[0]))
    cause = f"the prior stated by {listing(graph.labels(graph.pseudo_observations))} could not be sampled without data."
    raise block.error(row, cause, "Give each parameter that it reads a proper prior that is less vague.")


def _with_copies(problem: Problem, seed: int) -> Problem:
    study = problem.study
    copies, blanks = copies_of(problem.graph, study.model, problem.graph.observations)
    model = replace(study.model, statements=(*study.model.statements, *copies), data_block=())
    extended = pose(replace(study, model=model, data=problem.data | blanks), seed=seed)
    if study.quantities:
        return extended
    # By default they are the top-level parameters, which some of the copies would be taken for.
    places = matching_slots(problem.graph.nodes, extended.graph.nodes)
    return replace(extended, quantities={name: int(places[slot]) for name, slot in problem.quantities.items()})


def _flat(graph: Graph) -> Mask:
    """The nodes with improper priors. Between two bounds, a flat prior is a uniform one."""
    blocks = [block for block in graph.blocks if isinstance(block, Stochastic) and not block.law.distribution.proper]
    open_ = [block.slots for block in blocks if block.law.lower is -INFINITY or block.law.upper is INFINITY]
    return graph.mask(joined(open_)) & graph.random


def _bounded_parameters(graph: Graph, problem: Problem) -> Mask:
    """The parameters whose I(,) bounds weigh on their parents. Those of censored data are no part of the priors."""
    found = graph.mask(graph.anchored)
    for name in problem.data.keys() & graph.nodes.variables.keys():
        found[graph.nodes.variables[name].slots] = False
    return found


def _log_chance_within(graph: Graph, bounded: Mask, values: Values, draws: int) -> Array:
    total = np.zeros(draws)
    for rows in stochastic_rows(graph, bounded):
        if rows.block.law.distribution.proper:
            total += by_draw(rows.block.law.log_probability(), rows, values, draws).sum(axis=0)
    return total


def _variables(graph: Graph, slots: Index) -> list[str]:
    return list(dict.fromkeys(label.partition("[")[0] for label in graph.labels(np.unique(slots))))


class PriorPredictiveDocument(TypedDict):
    """The check as JSON. Rows have the `QUANTILES` with errors. An observation's `p_below` halves any ties."""

    format: int
    seed: int
    simulated: bool
    title: str
    labels: dict[str, str]
    generated: list[str]
    warnings: list[str]
    messages: list[MessageRecord]
    draws: int
    invalid: Estimate
    quantities: dict[str, dict[str, float]]
    observations: dict[str, dict[str, float]]


@dataclass(frozen=True)
class PriorPrediction:
    """The `document`, with some of the draws of each quantity and each observation, for plots."""

    document: PriorPredictiveDocument
    quantities: dict[str, Array]
    observations: dict[str, Array]


def predict_from_priors(study: Study, seed: int) -> PriorPrediction:
    """The prior predictive distribution of each quantity and observation, and where the data fall in it."""
    prior = _replicates(study, seed)
    graph, names = prior.problem.graph, list(prior.problem.quantities)
    labels, count = graph.nodes.labels(prior.observations), len(prior.valid)
    kept = prior.valid if prior.valid.sum() >= MIN_VALID else np.ones(count, bool)
    draws = [row[kept & np.isfinite(row)] for row in prior.values]
    rows = [
        _quantiles(own) | {"invalid": math.nan if improper else float(1 - np.isfinite(row).mean())}
        for own, row, improper in zip(draws, prior.values, prior.improper, strict=True)
    ]
    first, totals = len(names), _totals(graph)[prior.observations].tolist()
    observed = graph.nodes.values[prior.observations].tolist()
    for row, own, value, total in zip(rows[first:], draws[first:], observed, totals, strict=True):
        row |= {"observed": value, "total": total, **_position(own, value)}
    share = float(1 - prior.valid.mean())
    sources = {labels[k]: name for name in study.sources for k in _sole_observation(prior, name)}
    generated = {label: study.glossary[label] for label in (*names, *labels) if label in study.glossary}
    document: PriorPredictiveDocument = {
        "format": FORMAT,
        "seed": seed,
        "simulated": study.simulated,
        "title": study.title,
        "labels": sources | {name: text for name, (_, text) in study.labels.items()} | generated,
        "generated": list(generated),
        "warnings": [],
        "messages": [],
        "draws": count,
        "invalid": {"value": share, "se": math.sqrt(share * (1 - share) / count)},
        "quantities": dict(zip(names, rows[:first], strict=True)),
        "observations": dict(zip(labels, rows[first:], strict=True)),
    }
    replicated = dict(zip(labels, draws[first:], strict=True))
    caveats = [*_caveats(prior, [*names, *labels]), *_vagueness(document, replicated)]
    messages = [*study.cautions, *graph.warnings, *caveats]
    document["messages"] = in_own_words(recorded(messages), study.glossary)
    document["warnings"] = worded(document["messages"])
    shown = [own[:KEPT_DRAWS].copy() for own in draws]
    return PriorPrediction(
        document, dict(zip(names, shown[:first], strict=True)), dict(zip(labels, shown[first:], strict=True))
    )


def _sole_observation(prior: PriorReplicates, source: str) -> list[int]:
    """The row of a source's observation, if it has only one."""
    slots = prior.problem.sources[source]
    return np.flatnonzero(prior.observations == slots[0]).tolist() if len(slots) == 1 else []


def _quantiles(draws: Array) -> dict[str, float]:
    """The `QUANTILES` of independent draws. An error is half the span of the order statistics within a binomial SD."""
    found: dict[str, float] = {}
    ordered, count = np.sort(draws), len(draws)
    for key, p in QUANTILES.items():
        reach = math.sqrt(count * p * (1 - p))
        places = np.clip(np.ceil(count * p + np.array([-reach, 0, reach])).astype(int) - 1, 0, count - 1)
        low, value, high = ordered[places].tolist() if count >= MIN_VALID else [math.nan] * 3
        found |= {key: value, f"{key}_mcse": high / 2 - low / 2}
    return found


def _position(draws: Array, observed: float) -> dict[str, float]:
    if len(draws) < MIN_VALID or math.isnan(observed):
        return {"p_below": math.nan, "p_below_mcse": math.nan}
    below = (draws < observed) + (draws == observed) / 2
    # If no draw lies beyond the observation, the error is still about one draw's share.
    return {"p_below": float(below.mean()), "p_below_mcse": max(below.std() / math.sqrt(len(draws)), 1 / len(draws))}


def _totals(graph: Graph) -> Array:
    found = np.full(graph.nodes.size, np.nan)
    for part in graph.evidence:
        law, read = part.rows.block.law, part.rows.reader(lambda slots: graph.nodes.values[slots])
        (found[part.rows.slots],) = evaluate([as_term(law.distribution.total(*law.arguments))], read)
    return found


def _caveats(prior: PriorReplicates, names: list[str]) -> Iterator[Message]:
    """What could not be drawn, or was not."""
    if lost := [name for name, improper in zip(names, prior.improper, strict=True) if improper]:
        yield warning(
            "flat-prior",
            f"The prior of {listing(prior.flat)} is flat, so nothing can be drawn from it, and the priors imply "
            f"nothing for {listing(lost)}.",
            fix="To check those, give it a proper prior.",
        )
    if prior.tricks:
        yield warning(
            "trick-left-out",
            f"What {listing(prior.tricks)} adds to the model, as a trick or a constraint, was left out. If that is "
            "part of a prior, these results are not that prior's.",
        )
    if prior.valid.sum() < MIN_VALID:
        yield warning(
            "few-valid-draws",
            f"Only {prior.valid.sum():,} of {len(prior.valid):,} draws were valid throughout. So each row uses the "
            "draws in which it is itself defined, whether or not they meet the model's constraints.",
        )
    elif share := 1 - prior.valid.mean():
        text = (
            f"{100 * share:.3g}% of the draws are invalid, and were left out: they "
            "break a constraint, put an argument out of range, or are too large or small for a computer. A fit rules "
            "them out too, so the priors in effect are narrower than those written."
        )
        yield Message("invalid-draws", "note" if share < 0.05 else "warning", text)
    undefined = ~np.isfinite(prior.values[:, prior.valid]).all(axis=1) & ~prior.improper
    if partly := [name for name, gaps in zip(names, undefined, strict=True) if gaps]:
        text = f"Some valid draws give no finite value for {listing(partly)}, and were left out of those rows."
        yield warning("undefined-draws", text)
    if (left := len(prior.problem.graph.observations) - len(prior.observations)) > 0:
        yield note("observations-not-shown", f"{left:,} of the observations are not shown.")


def _vagueness(document: PriorPredictiveDocument, draws: dict[str, Array]) -> list[Message]:
    largest: dict[str, float] = {}
    for name, row in document["observations"].items():
        variable = name.partition("[")[0]
        largest[variable] = float(np.fmax(largest.get(variable, 0), abs(row["observed"])))
    wide, extreme = [], []
    for name, row in document["observations"].items():
        if row["total"] >= MIN_TOTAL and len(draws[name]):
            ends = (draws[name] == 0).mean(), (draws[name] == row["total"]).mean()
            # A rare event is often none, but is not also often all.
            if sum(ends) > AT_THE_ENDS and min(ends) > AT_THE_ENDS / 5:
                extreme.append(name)
        elif math.isnan(row["total"]) and 0 < FAR_WIDER * largest[name.partition("[")[0]] < row["q97.5"] - row["q2.5"]:
            wide.append(name)
    spanning = [
        name
        for name, row in document["quantities"].items()
        if row["q2.5"] > 0 and row["q97.5"] > 10**ORDERS_OF_MAGNITUDE * row["q2.5"]
    ]
    said = {
        f"they mostly expect {listing(extreme)} to be none or all of the total, and seldom between": extreme,
        f"their 95% intervals for {listing(wide)} are over {FAR_WIDER} times as wide as the largest value seen": wide,
        f"their 95% intervals for {listing(spanning)} span over {ORDERS_OF_MAGNITUDE} orders of magnitude": spanning,
    }
    return [note("vague-priors", f"the priors are vague: {words}.") for words, names in said.items() if names]
