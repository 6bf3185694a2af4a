"""The kinds of content that a section is made of. Each form of output knows how to show them all."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from consilience.output.plots.chart import Chart
from consilience.output.table import FEW_ROWS, MAX_FOLDED, Table

# A table with more rows than this shows its few most notable, and folds the rest away.
MAX_OPEN = 20


class Strong(str):
    """A run of a paragraph that is set in bold."""


@dataclass(frozen=True)
class Paragraph:
    """Plain text, whole or in runs. A "note" is set small, and "prose" is for copying into a paper."""

    text: str | list[str]
    style: Literal["", "note", "prose"] = ""

    @property
    def runs(self) -> list[str]:
        return [self.text] if isinstance(self.text, str) else self.text


@dataclass(frozen=True)
class ItemList:
    """Bulleted warnings, or numbered references."""

    items: list[str]
    style: Literal["warnings", "references"]


@dataclass(frozen=True)
class Listing:
    """Code or data, shown as written."""

    title: str
    text: str


@dataclass(frozen=True)
class Abridged:
    """A long table: its most notable rows, and the whole of it."""

    brief: Table
    whole: Table


@dataclass(frozen=True)
class Folded:
    """Detail that the page hides until it is opened. What is `page_only` is too bulky for other forms of output."""

    title: str
    blocks: "list[Content]"
    page_only: bool = False


Content: TypeAlias = Paragraph | Table | Chart | ItemList | Listing | Abridged | Folded


def abridged(make: Callable[[int], Table]) -> Table | Abridged:
    """A table that is cut short if it is long. `make` takes the most rows that it may have."""
    whole = make(MAX_FOLDED)
    brief = make(FEW_ROWS) if len(whole.rows) > MAX_OPEN else whole
    return Abridged(brief, whole) if len(brief.rows) < len(whole.rows) else whole


def folded(table: Table, before: str = "", after: str | list[str] = "") -> Folded:
    """A table under its own title, between an explanation and a note. With no rows, it is not shown."""
    blocks: list[Content] = [Paragraph(before), table, Paragraph(after, "note")]
    return Folded(table.title, blocks if table.rows else [])


def folded_away(block: Content) -> Content:
    """The block as detail, if it is a table or a figure."""
    match block:
        case Chart():
            return replace(block, supplementary=True)
        case Table():
            return folded(block)
        case Abridged():
            return folded(block.whole)
    return block


def unfolded(blocks: Iterable[Content], most_rows: int | None = None) -> Iterator[Content]:
    """The blocks for output that cannot fold, without those that are empty or `page_only`.

    An abridged table is given whole, unless that has over `most_rows`.
    """
    for block in blocks:
        match block:
            case Folded(page_only=False):
                yield from unfolded(block.blocks, most_rows)
            case Abridged():
                yield block.whole if most_rows is None or len(block.whole.rows) <= most_rows else block.brief
            case Folded() | Table(rows=[]) | Paragraph(text="" | []):
                pass
            case _:
                yield block
