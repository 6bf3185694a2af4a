"""What the user is told about an input or a run, as a value that is worded only where it is shown."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from consilience.errors import Cell, Span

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

    @property
    def cell(self) -> Cell | None:
        if isinstance(self.place, Span):
            return self.place.cell
        return self.place if isinstance(self.place, Cell) else None

    def __str__(self) -> str:
        label = "Note: " if self.severity == "note" else ""
        where = f"{self.place}: " if self.place else ""
        return f"{label}{where}{self.text} {self.fix}".rstrip()


def note(code: str, text: str, place: Place = None, fix: str = "", subject: str = "") -> Message:
    """For a reading or a default that is safe."""
    return Message(code, "note", text, place, fix, subject)


def warning(code: str, text: str, place: Place = None, fix: str = "", subject: str = "") -> Message:
    return Message(code, "warning", text, place, fix, subject)
