"""The plots' style and common parts. Colours are from Okabe and Ito's set, which suits colour-blind readers."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox

from consilience.errors import printable

BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#9aa5ae", "#1f2a33"
# The orange, dark enough for text.
CAUTION = "#a84300"
CHAIN_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7")
# A colour, a marker and a dash each, so that colour is never the only difference.
SERIES = tuple(
    zip(
        (*CHAIN_COLOURS, "#e69f00", "#56b4e9", INK),
        "os^DvPX",
        ("-", "--", "-.", ":", (0, (6, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3))),
        strict=True,
    )
)
WIDTH = 8.4
LABEL_HEIGHT = 0.2
MOST_BARS = 25
STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 9.5,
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
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    # A name with dollar signs in it is not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
}


def svg(plot: Callable[[], Figure | None], simulated: bool) -> bytes | None:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # The reader's browser draws the text, so a glyph that Matplotlib lacks does not matter.
        warnings.filterwarnings("ignore", "Glyph")
        if not (figure := plot()):
            return None
        # A strip is added above the figure, so that the label covers nothing and goes wherever the image does.
        width, height = figure.get_size_inches()
        frame = Bbox.from_bounds(0, 0, width, height + LABEL_HEIGHT) if simulated else None
        if simulated:
            figure.text(0.995, 1, "Simulated data", ha="right", va="bottom", color=ORANGE, weight="bold")
        content = io.BytesIO()
        figure.savefig(content, format="svg", bbox_inches=frame, metadata={"Date": None, "Creator": None})
        return content.getvalue()


def panels(
    rows: int, columns: int, height: float, margins: tuple[float, float, float] = (0.3, 0.5, 0.5)
) -> tuple[Figure, list[Axes]]:
    """`margins` are left, top and bottom, in inches. They are fixed because automatic layout doubles the time."""
    left, top, bottom = margins
    figure = Figure((WIDTH, height))
    grid = figure.subplots(rows, columns, squeeze=False)
    figure.subplots_adjust(left / WIDTH, bottom / height, 0.96, 1 - top / height, wspace=0.22, hspace=1.0)
    return figure, list(grid.flat)


def short(text: str, width: int) -> str:
    text = printable(text)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[width // 2 + 1 - width :]}"


def entitle(axes: Axes, text: str, width: int) -> None:
    axes.set_title(textwrap.fill(printable(text), width, max_lines=2, placeholder="…"), loc="left")


def number_line(axis: Axis, ticks: int) -> None:
    def written(value: float, _: object) -> str:
        reach = np.abs(axis.get_view_interval()).max()
        for size, suffix in ((1e9, "bn"), (1e6, "m")):
            if value and size <= reach < 1e3 * size:
                return f"{value / size:.7g}{suffix}"
        return f"{value:z,.7g}"

    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(written))


def name_rows(frames: list[Axes], names: list[str]) -> None:
    for axes in frames:
        axes.set_ylim(len(names) - 0.4, -0.6)
        axes.set_yticks([])
    # Plain text is drawn several times faster than tick labels.
    place = frames[0].get_yaxis_transform()
    for row, name in enumerate(names):
        is_long = len(name) > 36
        frames[0].text(
            -0.09 / (WIDTH * frames[0].get_position().width),
            row,
            textwrap.fill(short(name, 88), 48, max_lines=2, placeholder="…") if is_long else printable(name),
            fontsize=7 if is_long else None,
            linespacing=0.95,
            ha="right",
            va="center",
            transform=place,
        )


def say_if_cut(figure: Figure, shown: int, count: int, which: str) -> None:
    if shown < count:
        figure.text(0.005, 0.005, f"Only the {shown} {which} of {count:,} are drawn.", style="italic", fontsize=8)


def room_for(names: list[str]) -> float:
    return 0.3 + 0.075 * min(36, max(map(len, names)))


def legend_above(axes: Axes, columns: int) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.1)


def legend_beside(figure: Figure, axes: Axes) -> None:
    figure.subplots_adjust(right=0.73)
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0)


def in_money(label: str, currency: str) -> str:
    return label + f" ({printable(currency)})" * bool(currency)


def histogram(axes: Axes, draws: np.ndarray, bins: int, through_zero: bool = False) -> None:
    """Of the central 99.6% of the draws, or 95% if a tail would squash the rest."""
    far, low, high, further = np.quantile(draws, [0.002, 0.025, 0.975, 0.998])
    if further - far < 4 * (high - low) or low == high:
        low, high = far, further
    step = max((high - low) / bins, 1e-12 * abs(high)) or 1
    if whole := bool((draws == np.round(draws)).all() and max(abs(low), abs(high)) < 1e12):
        step = math.ceil(step)
    first = step * math.floor(low / step) if through_zero else low - whole / 2
    # Rounding must not add a last bin that lies almost wholly beyond the draws.
    edges = first + step * np.arange(math.floor(max((high - first) / step - 1e-9, 0)) + 2)
    heights = np.histogram(draws, edges)[0]
    axes.stairs(heights, edges, fill=True, color=BLUE, alpha=0.85)
    if through_zero:
        axes.stairs(np.where(edges[:-1] < 0, heights, 0), edges, fill=True, color=ORANGE)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
