"""Figures with a named row for each source, observation or quantity."""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING

from consilience.errors import printable
from consilience.output.colours import CAUTION, INK, TINT
from consilience.output.plots.drawing import SMALL, WIDTH, letters, panels, two_lines
from consilience.output.table import most_notable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MAX_BARS = 25
# The letters in a line of a row's name.
LINE = 42
# In inches.
LETTER, LINE_HEIGHT = 0.068, 0.135


def top_ranked(names: Collection[str], most: int, importance: Callable[[str], float]) -> list[str]:
    """All the names in their own order, or else the most important, in order of that."""
    shown = most_notable(names, most, importance)
    return sorted(shown, key=importance, reverse=True) if len(shown) < len(names) else shown


class RowLayout:
    """The layout of a figure with a named row for each source, observation or quantity.

    Names all have one size of type. If any needs two lines, every row has the room for them.
    """

    def __init__(self, names: Sequence[str], pitch: float = 0.23, flagged: Collection[int] = ()) -> None:
        self._lines, self._flagged = _wrapped(names), flagged
        self.pitch = max(pitch, 0.05 + LINE_HEIGHT * max(map(len, self._lines)))
        self.height = self.pitch * len(names)
        self.room = 0.3 + LETTER * max(letters(line) for lines in self._lines for line in lines)

    def figure(self, top: float, bottom: float, widths: Sequence[float] = (1,)) -> "tuple[Figure, list[Axes]]":
        """Panels side by side, with margins in inches."""
        figure, frames = panels(1, len(widths), self.height + top + bottom, (self.room, top, bottom), widths)
        figure.subplots_adjust(wspace=0.12)
        self.name(frames)
        return figure, frames

    def name(self, frames: "list[Axes]") -> None:
        for axes in frames:
            axes.set_ylim(len(self._lines) - 0.5, -0.5)
            axes.yaxis.set_visible(False)
            for row in self._flagged:
                axes.axhspan(row - 0.47, row + 0.47, color=TINT, linewidth=0, zorder=0)
        # Plain text is drawn several times faster than tick labels.
        first = frames[0]
        left, place = -0.09 / (WIDTH * first.get_position().width), first.get_yaxis_transform()
        for row, lines in enumerate(self._lines):
            colour, weight = (CAUTION, "bold") if row in self._flagged else (INK, "normal")
            for number, line in enumerate(lines):
                height = row + (number - (len(lines) - 1) / 2) * LINE_HEIGHT / self.pitch
                first.text(
                    left,
                    height,
                    line,
                    size=SMALL,
                    color=colour,
                    weight=weight,
                    ha="right",
                    va="center",
                    transform=place,
                )


def _wrapped(names: Sequence[str]) -> list[list[str]]:
    """Each name's lines. Names that would be cut to the same words are shown from where they begin to differ."""
    wrapped, alike = [two_lines(name, LINE) for name in names], defaultdict(list)
    for row, lines in enumerate(wrapped):
        alike[tuple(lines)].append(row)
    for cut, rows in alike.items():
        if len({names[row] for row in rows}) > 1:
            shared = os.path.commonprefix([names[row] for row in rows])  # noqa: RUF071 (names, not paths)
            start = shared.rfind(" ", 0, len(shared) - 1) + 1 or len(shared)
            for row in rows:
                wrapped[row] = [cut[0], f"…{printable(names[row][start:][: LINE - 2])}…"]
    return wrapped
