"""Tipping points for the sources that the study suspects, and for those that the splits do."""

import math
from typing import cast

import numpy as np

from consilience.analysis.budget import Demand
from consilience.analysis.conflict.checks import CONFLICT_CHECKS, Conflict
from consilience.analysis.results.document import BiasCheck
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.scenarios.fitting import SCENARIO_FITS
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.analysis.tipping import tipping_points
from consilience.inputs.study.keys import bias_scenario

# Of conflicts, and of the sources in them.
MAX_CONFLICTS, MAX_SUSPECTS = 3, 6
# A search of both sides takes about so many refits. With no decision there is none, but only the bias's own refit.
REFITS_FOR_A_SEARCH = 12
DECLARED = "the study's bias terms"


def _demand(purpose: str, sources: int, synthesis: Synthesis, required: bool) -> Demand:
    refits = REFITS_FOR_A_SEARCH if len(synthesis.strategies) > 1 else 1
    return Demand(purpose, sources, refits * synthesis.refit_seconds, required=required, refits=refits)


def _demands(analysis: Analysis) -> list[Demand]:
    return [_demand(DECLARED, len(analysis.problem.biases), analysis.synthesis, True)]


def _bias_checks(analysis: Analysis) -> dict[str, BiasCheck]:
    checks = analysis[CONFLICT_CHECKS]
    problem, synthesis, conflict, loops = analysis.problem, analysis.synthesis, checks.rows, checks.loops
    analysis.ledger.take(DECLARED)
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
    worst = sorted(set(least.values()))[:MAX_CONFLICTS]
    suspects = sorted((name for name in suspects if least[name] in worst), key=least.__getitem__)[:MAX_SUSPECTS]
    granted = analysis.ledger.follow_up(_demand("finding tipping points", len(suspects), synthesis, False))
    for name in suspects[:granted]:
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
    targets = {name: loops[name] for name in evidence if name in loops and name not in problem.biases}
    splits |= {name: conflict[name] for name in targets}
    found: dict[str, BiasCheck] = {
        name: {**tipping, "prior": "", "scenario": "", "posterior": {}, "p": math.nan, "p_mcse": math.nan}
        for name, tipping in tipping_points(synthesis, evidence, splits, targets).items()
    }
    for bias in problem.study.biases:
        check, outcome = found[bias.evidence.text], analysis[SCENARIO_FITS][bias_scenario(bias)]["outcome"]
        check["prior"], check["scenario"] = bias.term.span.text, bias_scenario(bias)
        if outcome["converged"]:
            check["posterior"] = cast(dict[str, float], outcome["summary"][bias.term.target.name])
        if row := split_of(bias.evidence.text, outcome.get("conflict", {})):
            check["p"], check["p_mcse"] = row["p"], row["p_mcse"]
    return found


BIAS = Part("bias", _bias_checks, needs=(CONFLICT_CHECKS, SCENARIO_FITS), demands=_demands)
