"""Bring saved results up to the present format. Nothing that they hold is changed or recomputed."""

import math
from collections.abc import Iterator
from typing import Any

from consilience.analysis.results.document import FORMAT, UNRANKED
from consilience.messages import Message, note, recorded, warning

# Format 1 kept only the words of messages and notes, so what its words meant is looked up here, and nowhere else.
OLD = "format-1"
FLAGGED_BY = {"too-low": "may be too low", "unreliable": "its error are unreliable"}


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    if document["format"] < 2:
        _from_format_1(document)
    document["format"] = FORMAT
    return document


def _from_format_1(document: dict[str, Any]) -> None:
    """What was not measured is missing, so that no finding can reassure from it."""
    document["outdated"] = True
    document["study"]["glossary"] = {}
    for outcome in (document, *document.get("scenarios", {}).values()):
        outcome["messages"] = recorded(map(_message, outcome.get("warnings", [])))
        if research := outcome.get("research"):
            research["messages"] = recorded(
                note(UNRANKED if "ranked" in text else OLD, text) for text in research["notes"]
            )
        for information in (outcome.get("decision", {}), *outcome.get("precision", {}).values()):
            for value in _values(information):
                value["flags"] = [flag for flag, words in FLAGGED_BY.items() if words in value["note"]]
        for row in outcome.get("conflict", {}).values():
            row |= {"scale": "", "resolution": math.nan, "detectable": math.nan, "unchecked": [], "skipped": False}
    for row in document.get("sources", {}).values():
        row["from_priors"] = False
    for source, row in document.get("bias", {}).items():
        row |= {"source": source, "linked": False, "common": False}


def _values(information: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for kind in ("evppi", "evsi_limit", "evsi_nested", "more_of_the_same"):
        yield from information.get(kind, {}).values()
    for sizes in information.get("evsi", {}).values():
        yield from sizes.values()


def _message(words: str) -> Message:
    return note(OLD, words.removeprefix("Note: ")) if words.startswith("Note: ") else warning(OLD, words)
