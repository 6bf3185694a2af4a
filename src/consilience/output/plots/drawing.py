"""The plots' style and common parts."""

import math
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from consilience.errors import printable
from consilience.output.colours import BLUE, GREY, INK, ORANGE, QUIET, TINT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure


# A figure, or None if there turned out to be nothing to draw.
Plot: TypeAlias = "Figure | None"
# Left, top and bottom, in inches.
Margins: TypeAlias = tuple[float, float, float]

# A colour, a marker and a dash each, so that colour is never the only difference.
SERIES = tuple(
    zip(
        (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", INK),
        "os^DvPX",
        ("-", "--", "-.", ":", (0, (6, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3))),
        strict=True,
    )
)
WIDTH = 8.4
SMALL = 8.5
# More points than this are drawn as one image, so that the size of a file has a limit.
MAX_MARKERS = 2500
# Follows each wide character while a text is wrapped. No printable text has it.
PADDING = "\0"
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    # With a fixed place for the titles, Matplotlib does not measure every tick to find one.
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "text.color": INK,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.left": False,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "consilience",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica", "Liberation Sans"],
    # A name with dollar signs in it is not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
}


def panels(
    rows: int, columns: int, height: float, margins: Margins = (0.3, 0.5, 0.5), widths: Sequence[float] | None = None
) -> "tuple[Figure, list[Axes]]":
    """A figure with a grid of axes. Its margins are fixed, since automatic layout is twice as slow."""
    from matplotlib.figure import Figure

    left, top, bottom = margins
    figure = Figure((WIDTH, height))
    grid = figure.subplots(rows, columns, squeeze=False, width_ratios=widths)
    figure.subplots_adjust(left / WIDTH, bottom / height, 0.96, 1 - top / height, wspace=0.22, hspace=1.0)
    return figure, list(grid.flat)


def panel_grid(
    count: int, columns: int, row_height: float, spare: float, margins: Margins
) -> "tuple[Figure, list[Axes]]":
    """So many panels, in as many rows as they need. The figure is `spare` inches taller than its rows."""
    rows = math.ceil(count / columns)
    figure, frames = panels(rows, columns, row_height * rows + spare, margins)
    for axes in frames[count:]:
        axes.remove()
    return figure, frames[:count]


def letters(text: str) -> int:
    """The text's width in Latin letters, of which a Chinese, Japanese or Korean character takes two."""
    return len(_padded(text))


def _padded(text: str) -> str:
    return "".join(each + PADDING if unicodedata.east_asian_width(each) in "WF" else each for each in text)


def wrapped(text: str, width: int, most: int) -> list[str]:
    """The text in up to `most` lines of `width` letters. A longer name keeps its end, where names often differ."""
    lines, rest = list[str](), _padded(printable(text).strip())
    while len(rest) > width and len(lines) < most - 1:
        lines.append(textwrap.wrap(rest, width)[0])
        rest = rest[len(lines[-1]) :].removeprefix(PADDING).strip()
    if rest or not lines:
        lines.append(rest if len(rest) <= width else f"…{rest[1 - width :]}")
    return [line.replace(PADDING, "") for line in lines]


def two_lines(text: str, width: int) -> list[str]:
    return wrapped(text, width, 2)


def set_title(axes: "Axes", text: str, width: int) -> None:
    axes.set_title("\n".join(two_lines(text, width)), loc="left")


def format_axis(axis: "Axis", ticks: int) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    def written(value: float, _: object) -> str:
        reach = np.abs(axis.get_view_interval()).max()
        for size, suffix in ((1e9, "bn"), (1e6, "m")):
            if value and size <= reach < 1e3 * size:
                return f"{value / size:.7g}{suffix}"
        return f"{value:z,.7g}"

    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(written))


def extend(figure: "Figure", above: float = 0, below: float = 0) -> None:
    """Adds so many inches of margin, and leaves what is drawn at its size."""
    width, height = figure.get_size_inches()
    whole = height + above + below
    figure.set_size_inches(width, whole)
    for axes in figure.axes:
        left, bottom, across, up = axes.get_position(original=True).bounds
        axes.set_position((left, (bottom * height + below) / whole, across, up * height / whole))
    for text in figure.texts:
        text.set_y((text.get_position()[1] * height + below) / whole)


def footnote(figure: "Figure", words: str) -> None:
    extend(figure, below=0.18)
    figure.text(0.005, 0.05 / figure.get_figheight(), words, size=SMALL, color=QUIET)


def note_truncation(figure: "Figure", shown: int, count: int, which: str) -> None:
    if shown < count:
        chosen = which.replace("first", f"first {shown:,}") if which.startswith("first") else f"{shown:,} {which}"
        footnote(figure, f"Only the {chosen}, of {count:,}, are drawn. The JSON has them all.")


def legend_above(axes: "Axes", columns: int) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.1)


def legend_beside(figure: "Figure", axes: "Axes") -> None:
    figure.subplots_adjust(right=0.73)
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0)


def in_money(label: str, currency: str) -> str:
    return f"{label} ({printable(currency)})" if currency else label


def histogram(axes: "Axes", draws: np.ndarray, bins: int, through_zero: bool = False) -> None:
    """Draws the central 99.6% of the draws, or 95% if a tail would squash the rest."""
    far, low, high, further = np.quantile(draws, [0.002, 0.025, 0.975, 0.998])
    if further - far < 4 * (high - low) or low == high:
        low, high = far, further
    step = max((high - low) / bins, 1e-12 * abs(high)) or 1
    if whole := bool((draws == np.round(draws)).all() and max(abs(low), abs(high)) < 1e12):
        step = math.ceil(step)
    first = step * math.floor(low / step) if through_zero else low - (0.5 if whole else 0)
    # Rounding must not add a last bin that lies almost wholly beyond the draws.
    edges = first + step * np.arange(math.floor(max((high - first) / step - 1e-9, 0)) + 2)
    heights = np.histogram(draws, edges)[0]
    gains = np.where(edges[:-1] < 0, 0, heights) if through_zero else heights
    axes.stairs(gains, edges, fill=True, color=BLUE, alpha=0.85)
    if through_zero:
        losses = np.where(edges[:-1] < 0, heights, 0)
        axes.stairs(losses, edges, fill=True, facecolor=TINT, edgecolor=ORANGE, hatch="/////", linewidth=0.8)
    axes.yaxis.set_visible(False)
    axes.spines["left"].set_visible(False)
