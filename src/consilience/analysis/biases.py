"""Tipping points for the sources that the study suspects, and for those that the splits do."""

import math
from typing import cast

import numpy as np

from consilience.analysis.criticism.bias import Target
from consilience.analysis.criticism.conflict.checks import Conflict
from consilience.analysis.criticism.synthesis import Synthesis
from consilience.analysis.problem import Problem
from consilience.analysis.results.document import BiasCheck, Outcome
from consilience.analysis.sensitivity.tipping import tipping_points
from consilience.inputs.study.questions import bias_scenario

# Of conflicts, and of the sources in them.
MOST_CONFLICTS, MOST_SUSPECTS = 3, 6
REFITS_FOR_A_BIAS = 12


def bias_checks(
    problem: Problem,
    synthesis: Synthesis,
    conflict: dict[str, Conflict],
    loops: dict[str, Target],
    scenarios: dict[str, Outcome],
) -> dict[str, BiasCheck]:
    graph, evidence = problem.graph, dict(problem.biases)
    labels = {name: set(graph.nodes.labels(slots)) for name, slots in evidence.items()}
    suspects = [
        name
        for name, row in conflict.items()
        if row["kind"] in ("source", "group", "loop") and row["examined"] and not row["explained_by"]
        if (row["suspect"] or row["conflicts_with"]) and set(row["evidence"]) not in labels.values()
    ]
    # The parties to one conflict have much the same p, so they stay together and in the study's order.
    least = {
        name: np.nanmin([conflict[each]["p"] for each in (name, *conflict[name]["conflicts_with"])])
        for name in suspects
    }
    worst = sorted(set(least.values()))[:MOST_CONFLICTS]
    for name in sorted((name for name in suspects if least[name] in worst), key=least.__getitem__)[:MOST_SUSPECTS]:
        labels[name] = set(conflict[name]["evidence"])
        evidence[name] = graph.observations[np.isin(graph.nodes.labels(graph.observations), conflict[name]["evidence"])]

    def split_of(name: str, rows: dict[str, Conflict]) -> Conflict | None:
        own = [row for row in rows.values() if row["kind"] != "split" and labels[name] <= set(row["evidence"])]
        return min(own, key=lambda row: len(row["evidence"]), default=None)

    splits = {
        name: row
        for name in evidence
        if (row := split_of(name, conflict)) and (math.isnan(row["p"]) or labels[name] == set(row["evidence"]))
    }
    # A loop's bias is its inconsistency. Its observations alone would not say what they estimate together.
    targets = {name: loops[name] for name in evidence if name in loops}
    splits |= {name: conflict[name] for name in targets}
    found: dict[str, BiasCheck] = {
        name: {**tipping, "prior": "", "scenario": "", "posterior": {}, "p": math.nan, "p_mcse": math.nan}
        for name, tipping in tipping_points(synthesis, evidence, splits, targets).items()
    }
    for bias in problem.study.biases:
        check, outcome = found[bias.evidence.text], scenarios[bias_scenario(bias)]
        check["prior"], check["scenario"] = bias.term.span.text, bias_scenario(bias)
        if outcome["converged"]:
            check["posterior"] = cast(dict[str, float], outcome["summary"][bias.term.target.name])
        if row := split_of(bias.evidence.text, outcome.get("conflict", {})):
            check["p"], check["p_mcse"] = row["p"], row["p_mcse"]
    return found
