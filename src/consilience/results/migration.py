"""Bring saved results up to the present format. Nothing that they hold is changed or recomputed."""

import math
from typing import Any

from consilience.messages import Message, note, recorded, warning
from consilience.results.document import FORMAT


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    if document["format"] < 2:
        _from_format_1(document)
    document["format"] = FORMAT
    return document


def _from_format_1(document: dict[str, Any]) -> None:
    """What was not measured is missing, so that no finding can reassure from it."""
    document["outdated"] = True
    for outcome in (document, *document.get("scenarios", {}).values()):
        outcome["messages"] = recorded(map(_message, outcome.get("warnings", [])))
        for row in outcome.get("conflict", {}).values():
            row |= {"scale": "", "resolution": math.nan, "detectable": math.nan, "unchecked": []}
    for row in document.get("sources", {}).values():
        row["from_priors"] = False
    for source, row in document.get("bias", {}).items():
        row |= {"source": source, "linked": False, "common": False}


def _message(words: str) -> Message:
    """Format 1 kept only the words, and marked a note by how they begin."""
    return note("format-1", words.removeprefix("Note: ")) if words.startswith("Note: ") else warning("format-1", words)
