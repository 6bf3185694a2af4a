"""What the priors alone imply, and where the data fall in it. The draws are independent, which gives their errors."""

import math
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from consilience.analysis.results.document import FORMAT
from consilience.analysis.simulation.replicas import Replicas, replicas
from consilience.engine.diagnostics import Estimate
from consilience.engine.graph.graph import Graph
from consilience.errors import listing
from consilience.inputs.study.study import Study
from consilience.language.maths.arrays import Array
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import as_term
from consilience.messages import Message, MessageRecord, in_own_words, note, recorded, warning, worded

QUANTILES = {"q2.5": 0.025, "median": 0.5, "q97.5": 0.975}
FEWEST_VALID = 100
# A prediction is vague if it is so many times wider than its variable's largest value, or so often none or all.
FAR_WIDER, AT_THE_ENDS, LEAST_TOTAL = 100, 0.5, 10
ORDERS_OF_MAGNITUDE = 6
KEPT_DRAWS = 4000


class Prediction(TypedDict):
    """Rows have the `QUANTILES` with their errors. An observation's `p_below` counts half of any ties."""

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
    """With some of the draws of each quantity and each observation, for plots."""

    document: Prediction
    quantities: dict[str, Array]
    observations: dict[str, Array]


def predict_from_priors(study: Study, seed: int) -> PriorPrediction:
    made = replicas(study, seed)
    graph, names = made.problem.graph, list(made.problem.quantities)
    labels, count = graph.nodes.labels(made.observations), len(made.valid)
    kept = made.valid if made.valid.sum() >= FEWEST_VALID else np.ones(count, bool)
    draws = [row[kept & np.isfinite(row)] for row in made.values]
    rows = [
        _quantiles(own) | {"invalid": math.nan if improper else float(1 - np.isfinite(row).mean())}
        for own, row, improper in zip(draws, made.values, made.improper, strict=True)
    ]
    first, totals = len(names), _totals(graph)[made.observations].tolist()
    observed = graph.nodes.values[made.observations].tolist()
    for row, own, value, total in zip(rows[first:], draws[first:], observed, totals, strict=True):
        row |= {"observed": value, "total": total, **_position(own, value)}
    share = float(1 - made.valid.mean())
    sources = {labels[k]: name for name in study.sources for k in _alone(made, name)}
    generated = {label: study.glossary[label] for label in (*names, *labels) if label in study.glossary}
    document: Prediction = {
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
    document["messages"] = recorded(
        [
            *study.cautions,
            *graph.warnings,
            *_limits(made, [*names, *labels]),
            *_vagueness(document, replicated),
        ]
    )
    document["messages"] = in_own_words(document["messages"], study.glossary)
    document["warnings"] = worded(document["messages"])
    shown = [own[:KEPT_DRAWS].copy() for own in draws]
    return PriorPrediction(
        document, dict(zip(names, shown[:first], strict=True)), dict(zip(labels, shown[first:], strict=True))
    )


def _alone(made: Replicas, source: str) -> list[int]:
    """The row of a source's observation, if it has only one."""
    slots = made.problem.sources[source]
    return np.flatnonzero(made.observations == slots[0]).tolist() if len(slots) == 1 else []


def _quantiles(draws: Array) -> dict[str, float]:
    """The error is half the distance between the order statistics one binomial SD to each side."""
    found: dict[str, float] = {}
    ordered, count = np.sort(draws), len(draws)
    for key, p in QUANTILES.items():
        reach = math.sqrt(count * p * (1 - p))
        places = np.clip(np.ceil(count * p + np.array([-reach, 0, reach])).astype(int) - 1, 0, count - 1)
        low, value, high = ordered[places].tolist() if count >= FEWEST_VALID else [math.nan] * 3
        found |= {key: value, f"{key}_mcse": high / 2 - low / 2}
    return found


def _position(draws: Array, observed: float) -> dict[str, float]:
    if len(draws) < FEWEST_VALID or math.isnan(observed):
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


def _limits(made: Replicas, names: list[str]) -> list[Message]:
    """What could not be drawn, or was not."""
    said, share = [], 1 - made.valid.mean()
    if lost := [name for name, improper in zip(names, made.improper, strict=True) if improper]:
        said.append(
            warning(
                "flat-prior",
                f"The prior of {listing(made.flat)} is flat, so nothing can be drawn from it, and the priors imply "
                f"nothing for {listing(lost)}.",
                fix="To check those, give it a proper prior.",
            )
        )
    if made.tricks:
        said.append(
            warning(
                "trick-left-out",
                f"What {listing(made.tricks)} adds to the model, as a trick or a constraint, was left out. If that is "
                "part of a prior, these results are not that prior's.",
            )
        )
    if made.valid.sum() < FEWEST_VALID:
        said.append(
            warning(
                "few-valid-draws",
                f"Only {made.valid.sum():,} of {len(made.valid):,} draws were valid throughout. So each row uses the "
                "draws in which it is itself defined, whether or not they meet the model's constraints.",
            )
        )
    elif share:
        text = (
            f"{100 * share:.3g}% of the draws are invalid, and were left out: they "
            "break a constraint, put an argument out of range, or are too large or small for a computer. A fit rules "
            "them out too, so the priors in effect are narrower than those written."
        )
        said.append(Message("invalid-draws", "note" if share < 0.05 else "warning", text))
    undefined = ~np.isfinite(made.values[:, made.valid]).all(axis=1) & ~made.improper
    if partly := [name for name, gaps in zip(names, undefined, strict=True) if gaps]:
        said.append(
            warning(
                "undefined-draws",
                f"Some valid draws give no finite value for {listing(partly)}, and were left out of those rows.",
            )
        )
    if (left := len(made.problem.graph.observations) - len(made.observations)) > 0:
        said.append(note("observations-not-shown", f"{left:,} of the observations are not shown."))
    return said


def _vagueness(document: Prediction, draws: dict[str, Array]) -> list[Message]:
    largest: dict[str, float] = {}
    for name, row in document["observations"].items():
        variable = name.partition("[")[0]
        largest[variable] = float(np.fmax(largest.get(variable, 0), abs(row["observed"])))
    wide, extreme = [], []
    for name, row in document["observations"].items():
        if row["total"] >= LEAST_TOTAL and len(draws[name]):
            ends = (draws[name] == 0).mean(), (draws[name] == row["total"]).mean()
            # A rare event is often none, but is not also often all.
            extreme += [name] * bool(sum(ends) > AT_THE_ENDS and min(ends) > AT_THE_ENDS / 5)
        elif math.isnan(row["total"]) and (size := largest[name.partition("[")[0]]):
            wide += [name] * (row["q97.5"] - row["q2.5"] > FAR_WIDER * size)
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
