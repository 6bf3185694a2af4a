"""Bring saved results up to the present format. Nothing that they hold is changed or recomputed."""

import math
from collections.abc import Collection, Iterator
from typing import Any

from consilience.analysis.information.valuation import UNRANKED
from consilience.analysis.results.document import FORMAT
from consilience.errors import listing
from consilience.messages import Message, note, recorded, warning

# Format 1 kept only the words of messages and notes, so what its words meant is looked up here, and nowhere else.
OLD = "format-1"
FLAGGED_BY = {"too-low": "may be too low", "unreliable": "its error are unreliable"}
# What format 1 may lack, with the values that stand for it.
SAMPLING = {"summed": 0, "stepped": 0, "thinning": 1, "stages": 1, "inner_iterations": 0}
FIT = dict.fromkeys(("ppp", "ppp_mcse", "elpd_loo", "elpd_loo_mcse", "elpd_loo_se"), math.nan)
ITEM = dict.fromkeys(("leverage", "leverage_mcse", "replicate_lower", "replicate_upper"), math.nan)
SOURCE = {"method": "refit", "loo_p_extrapolated": False, "from_priors": False} | dict.fromkeys(
    ("ppp", "ppp_mcse", "pareto_k", "advantage", "advantage_mcse", "evpi", "evpi_mcse"), math.nan
)
SPLIT = {"note": "", "scale": "", "resolution": math.nan, "detectable": math.nan, "skipped": False}


def migrated(document: dict[str, Any], inputs: Collection[str] = ()) -> dict[str, Any]:
    """The document in the present format, changed in place. `inputs` names the files that were saved with it."""
    if document["format"] < 2:
        _from_format_1(document)
        # Evidence tables were its only kind of table, and only they left a translation.
        if "bugs/study.toml" in inputs:
            document["study"]["sections"] = ["translation"]
    document["format"] = FORMAT
    return document


def _from_format_1(document: dict[str, Any]) -> None:
    """Adds the keys that format 1 lacks. What was not measured is NaN, so that no finding can reassure from it."""
    document["outdated"] = True
    document["study"]["glossary"] = {}
    for outcome in (document, *document.get("scenarios", {}).values()):
        _add_messages(outcome)
        for key, defaults in (("sampling", SAMPLING), ("fit", FIT)):
            if key in outcome:
                _fill(outcome[key], defaults)
        if decision := outcome.get("decision"):
            for key in ("expected_loss", "expected_loss_mcse"):
                decision.setdefault(key, dict.fromkeys(decision["expected_net_benefit"], math.nan))
        for row in outcome.get("items", {}).values():
            _fill(row, ITEM)
        for row in outcome.get("conflict", {}).values():
            _fill(row, {**SPLIT, "unchecked": []})
    for scenario in document.get("scenarios", {}).values():
        _fill(scenario, {"from_priors": False, "changes": [f"without {listing(scenario['dropped']) or 'nothing'}"]})
    for row in document.get("sources", {}).values():
        # Before there were splits, a source's leave-out p-value was its test for conflict.
        _fill(row, {**SOURCE, "conflict_p": row["loo_p"], "conflict_p_adjusted": row["loo_p_adjusted"]})
    for row in document.get("cross_validation", {}).values():
        _fill(row, {"extrapolated": False})
    for source, row in document.get("bias", {}).items():
        _fill(row, {"source": source, "linked": False, "common": False})


def _fill(row: dict[str, Any], defaults: dict[str, Any]) -> None:
    row |= {key: value for key, value in defaults.items() if key not in row}


def _add_messages(outcome: dict[str, Any]) -> None:
    outcome["messages"] = recorded(map(_message, outcome.get("warnings", [])))
    if research := outcome.get("research"):
        research["messages"] = recorded(note(UNRANKED if "ranked" in text else OLD, text) for text in research["notes"])
    for information in (outcome.get("decision", {}), *outcome.get("precision", {}).values()):
        for value in _values(information):
            value["flags"] = [flag for flag, words in FLAGGED_BY.items() if words in value["note"]]


def _values(information: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for kind in ("evppi", "evsi_limit", "evsi_nested", "more_of_the_same"):
        yield from information.get(kind, {}).values()
    for sizes in information.get("evsi", {}).values():
        yield from sizes.values()


def _message(words: str) -> Message:
    return note(OLD, words.removeprefix("Note: ")) if words.startswith("Note: ") else warning(OLD, words)
