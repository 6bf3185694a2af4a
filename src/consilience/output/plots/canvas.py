"""A figure that is laid out in inches from its top left corner, at a size that suits a printed page."""

import unicodedata
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from consilience.output.colours import INK, QUIET
from consilience.output.plots.drawing import wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches. Across the text of an A4 page, the type is still 7 points.
PAGE_WIDTH, PAGE_HEIGHT, MARGIN, LINE = 7.2, 9.7, 0.06, 0.135
TYPE_SIZE = 8
NOTE_LETTERS = 118


class Canvas:
    """The `ground` covers the figure and holds its text. `notes` are added under the given height."""

    def __init__(self, height: float, notes: Sequence[str] = (), width: float = PAGE_WIDTH) -> None:
        from matplotlib.figure import Figure

        lines = note_lines(notes)
        self.width, self.height = width, height + LINE * len(lines) + MARGIN
        self.figure = Figure((self.width, self.height))
        self.ground = self.figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(self.height, 0), label="ground")
        self.ground.set_axis_off()
        self.write(MARGIN, height + LINE * len(lines) / 2, lines, color=QUIET)

    def axes(self, left: float, top: float, width: float, height: float) -> "Axes":
        box = left / self.width, 1 - (top + height) / self.height, width / self.width, height / self.height
        axes = self.figure.add_axes(box, facecolor="none")
        axes.tick_params(labelsize=TYPE_SIZE, length=3, pad=2, color=QUIET, labelcolor=INK, left=True)
        axes.spines[:].set_color(QUIET)
        return axes

    def write(self, x: float, middle: float, lines: Sequence[str], align: str = "left", **style: Any) -> None:
        """Lines of text, centred on the height `middle`."""
        for number, line in enumerate(lines):
            if line:
                baseline = middle + LINE * (number - (len(lines) - 1) / 2) + 0.36 * TYPE_SIZE / 72
                self.ground.text(x, baseline, line, size=TYPE_SIZE, ha=align, va="baseline", **style)


def note_lines(notes: Sequence[str]) -> list[str]:
    return [line for note in notes if note for line in wrapped(note, NOTE_LETTERS, 4)]


def text_width(text: str, bold: bool = False) -> float:
    """In inches, in Matplotlib's own font, which is wider than any that a viewer of the SVG puts in its place."""
    return sum(_advance(character, bold) for character in text) * TYPE_SIZE / 72


@cache
def _advance(character: str, bold: bool) -> float:
    """A character's width in ems. One that another font must supply is given room for a box."""
    from matplotlib import font_manager

    wanted = font_manager.FontProperties(family=["DejaVu Sans"], weight="bold" if bold else "normal")
    font = font_manager.get_font(font_manager.findfont(wanted))
    if unicodedata.east_asian_width(character) in "WF" or not font.get_char_index(ord(character)):
        return 1.15
    font.set_size(100, 72)
    return font.load_char(ord(character)).linearHoriAdvance / 65536 / 100
