"""What the user is told about an input or a run, as a value that is worded only where it is shown."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypedDict

from consilience.errors import Cell, Span
from consilience.glossary import Glossary, renamed

Severity: TypeAlias = Literal["note", "warning"]
# A file's name stands for the whole file.
Place: TypeAlias = Cell | Span | str | None


@dataclass(frozen=True)
class Message:
    """A note or a warning. `code` names its kind, such as "row-left-out", and `subject` the node or source concerned.

    Code that must tell messages apart reads those, and never the `text`.
    """

    code: str
    severity: Severity
    text: str
    place: Place = None
    fix: str = ""
    subject: str = ""

    def __str__(self) -> str:
        return _in_words(self.severity, str(self.place or ""), self.text, self.fix)


def note(code: str, text: str, place: Place = None, fix: str = "", subject: str = "") -> Message:
    """A message about a reading or a default that is safe."""
    return Message(code, "note", text, place, fix, subject)


def warning(code: str, text: str, place: Place = None, fix: str = "", subject: str = "") -> Message:
    return Message(code, "warning", text, place, fix, subject)


class PlaceRecord(TypedDict, total=False):
    """A place as JSON, empty if there is none. `label` is the place in words.

    In a text, `line` and `column` count from 1, and `length` is in characters. In a `sheet`, `row` and `column` count
    from 0.
    """

    label: str
    file: str
    line: int
    column: int
    length: int
    sheet: str
    row: int


class MessageRecord(TypedDict):
    """A message as JSON. Among the main analysis's messages, one that arose in a `scenario` names it."""

    code: str
    severity: Severity
    text: str
    fix: str
    subject: str
    place: PlaceRecord
    scenario: str


def place_record(place: Place) -> PlaceRecord:
    if isinstance(place, Span) and place.cell:
        place = place.cell
    if isinstance(place, Cell) and not place.sheet:
        return {"label": str(place), "file": place.file, "line": place.line, "column": place.column + 1, "length": 0}
    if isinstance(place, Cell):
        return {"label": str(place), "file": place.file, "sheet": place.sheet, "row": place.row, "column": place.column}
    if isinstance(place, Span):
        file, length = place.source.name, len(place.text.partition("\n")[0])
        return {"label": str(place), "file": file, "line": place.line, "column": place.column, "length": length}
    return {"label": place, "file": place} if place else {}


def recorded(messages: Iterable[Message]) -> list[MessageRecord]:
    return [
        {
            "code": each.code,
            "severity": each.severity,
            "text": each.text,
            "fix": each.fix,
            "subject": each.subject,
            "place": place_record(each.place),
            "scenario": "",
        }
        for each in messages
    ]


def in_own_words(records: Iterable[MessageRecord], glossary: Glossary) -> list[MessageRecord]:
    return [
        {**each, "text": renamed(each["text"], glossary), "fix": renamed(each["fix"], glossary)} for each in records
    ]


def worded(records: Iterable[MessageRecord]) -> list[str]:
    """Each message as one string, as under the JSON key `warnings`."""
    return [
        (f"Scenario “{each['scenario']}”: " if each["scenario"] else "")
        + _in_words(each["severity"], each["place"].get("label", ""), each["text"], each["fix"])
        for each in records
    ]


def as_keys(messages: Iterable[Message]) -> dict[str, list[str] | list[MessageRecord]]:
    """The messages as JSON: in words under `warnings`, and as records under `messages`."""
    records = recorded(messages)
    return {"warnings": worded(records), "messages": records}


def _in_words(severity: Severity, place: str, text: str, fix: str) -> str:
    label = "Note: " if severity == "note" else ""
    where = f"{place}: " if place else ""
    return f"{label}{where}{text} {fix}".rstrip()
