"""What a valuation of further research gives, whether its draws were fitted here or imported."""

from dataclasses import dataclass
from typing import TypedDict

from consilience.analysis.decision.estimates import Decision, Precision
from consilience.messages import Message, MessageRecord, recorded

# The code of the message that only some inputs were ranked.
UNRANKED = "unranked"


class ProposedStudy(TypedDict):
    """Its `sizes` and their `cost`, by the sizes' names."""

    observed: list[str]
    unobserved: list[str]
    measures: list[str]
    sizes: dict[str, dict[str, float]]
    cost: dict[str, float]


class Research(TypedDict):
    """What was valued, on how many `draws`. The `groups` were asked for.

    `messages` say what was left out, and `notes` are their texts.
    """

    draws: int
    notes: list[str]
    messages: list[MessageRecord]
    groups: dict[str, list[str]]
    proposed: dict[str, ProposedStudy]


@dataclass(frozen=True)
class InformationValues:
    """`decision` is a copy with its values of information added, and `precision` has each quantity's."""

    decision: Decision | None
    precision: dict[str, Precision]
    research: Research
    warnings: list[Message]


def research_record(
    draws: int, notes: list[Message], groups: dict[str, list[str]], proposed: dict[str, ProposedStudy]
) -> Research:
    texts = [each.text for each in notes]
    return {"draws": draws, "notes": texts, "messages": recorded(notes), "groups": groups, "proposed": proposed}
