"""The network of treatments: a node for each, and a line for each comparison that trials make."""

import math
from collections import Counter
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from consilience.analysis.trials.results import MetaAnalysis
from consilience.errors import counted
from consilience.language.maths.arrays import Array, Mask
from consilience.output.colours import BLUE, GREY, INK, QUIET
from consilience.output.plots.canvas import LINE, MARGIN, PAGE_WIDTH, TYPE_SIZE, Canvas, text_width
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import SERIES, wrapped
from consilience.output.plots.trials import shared

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In inches: the radii of the ring and of a node, and the room for the count on a line.
MAX_RING, MIN_RING, MAX_NODE, MIN_NODE, COUNT_ROOM = 2.0, 1.3, 0.2, 0.03, 0.19
# The widths of a line, in points.
MAX_LINE, MIN_LINE = 7.0, 0.6
# With more comparisons than the first, a lone trial goes uncounted; with more than the second, all do.
MAX_ALL_COUNTED, MAX_COUNTED = 20, 60


def network_charts(analysis: MetaAnalysis) -> list[Chart]:
    if not shared.is_network(analysis):
        return []
    counts = {pair: len(names) for pair, names in shared.comparisons(analysis).items()}
    sizes, unit = _sizes(analysis)
    caption = (
        f"A circle's area shows the number of {unit} with that treatment. A line joins treatments that trials compare "
        "directly, and is thicker the more trials do. A trial of several arms counts on each of its lines. Places and "
        "distances mean nothing."
    )
    if shared.classes_of(analysis):
        caption += " Treatments of one class share a colour, and have its name under their own."
    (treatment, comparator), most = max(counts.items(), key=lambda item: item[1])
    alt = (
        f"Network of {counted(len(sizes), 'treatment')}, with {counted(len(counts), 'direct comparison')} from "
        f"{counted(len(analysis['studies']), 'trial')}. No comparison has more than {treatment} against {comparator}, "
        f"with {most}."
    )
    return [Chart("network", "The network of trials", caption, partial(_plot, analysis, counts), alt=alt)]


def _sizes(analysis: MetaAnalysis) -> tuple[dict[str, float], str]:
    """Each treatment's people, if every arm gives its size, or else its trials."""
    arms = [each for trial in analysis["studies"].values() for each in trial["arms"].items()]
    known = all(arm.get("total", math.nan) > 0 for _, arm in arms)
    sizes = dict.fromkeys(analysis["treatments"], 0.0)
    for name, arm in arms:
        sizes[name] += arm["total"] if known else 1
    return sizes, "people" if known else "trials"


def _plot(analysis: MetaAnalysis, counts: dict[tuple[str, str], int]) -> "Figure":
    from matplotlib.collections import LineCollection

    (sizes, unit), classes = _sizes(analysis), shared.classes_of(analysis)
    class_of = {name: title for title, each in classes.items() for name in each["treatments"]}
    order = {title: place for place, title in enumerate(classes)}
    names = sorted(sizes, key=lambda name: order.get(class_of.get(name, ""), -1))
    trials = Counter(name for trial in analysis["studies"].values() for name in trial["arms"])
    titles, details = [wrapped(name, 30 if len(names) > 12 else 24, 3) for name in names], []
    for name in names:
        size = counted(trials[name], "trial") + (f", n = {sizes[name]:,.0f}" if unit == "people" else "")
        details.append([*(wrapped(class_of[name], 26, 1) if name in class_of else []), size])
    heights = LINE * np.array([len(title) + len(detail) for title, detail in zip(titles, details, strict=True)])
    largest = MAX_NODE if len(names) <= 12 else 0.7 * MAX_NODE
    radii = np.maximum(largest * np.sqrt(np.array([sizes[name] for name in names]) / max(sizes.values())), MIN_NODE)

    beside = max(text_width(line) for lines in titles + details for line in lines) + largest + 0.1 + MARGIN
    ring = min(max(PAGE_WIDTH / 2 - beside, MIN_RING), MAX_RING if len(names) > 5 else 1.5)
    slot = max(float(heights.max()), 2 * largest) + 0.04
    places = _ring(len(names), ring, slot)
    width, top = max(PAGE_WIDTH, 2 * (ring + beside)), slot / 2 + MARGIN
    origin = np.array([width / 2, top - places[:, 1].min()])
    index = {name: number for number, name in enumerate(names)}
    lines = np.array([[places[index[name]] for name in pair] for pair in counts]) + origin
    numbered = np.array(list(counts.values())) > (1 if len(counts) > MAX_ALL_COUNTED else 0)
    spots = _count_places(lines, numbered, places + origin, radii) if len(counts) <= MAX_COUNTED else None
    lone = "" if numbered.all() else " A line with no number has one."
    notes = [f"The number on a line counts its trials.{lone}"] if spots is not None else []
    bottom = float(np.ptp(places[:, 1])) + 2 * top
    canvas = Canvas(bottom + (0 if notes else 0.2), notes, width)

    ground, most = canvas.ground, max(counts.values())
    widths = [_line_width(count, most, len(counts)) for count in counts.values()]
    ground.add_collection(LineCollection(list(lines), linewidths=widths, colors=GREY, label="lines"), autolim=False)
    colours = [
        SERIES[order[class_of[name]] % len(SERIES)][0] if name in class_of else GREY if classes else BLUE
        for name in names
    ]
    x, y = (places + origin).T
    ground.scatter(x, y, (144 * radii) ** 2, colours, edgecolors=INK, linewidths=0.6, zorder=3, label="nodes")
    for number, (title, detail) in enumerate(zip(titles, details, strict=True)):
        side = 1 if places[number, 0] > 0 else -1
        start = origin[0] + side * (_clearance(places, radii, number, heights[number]) + 0.07)
        align = "left" if side > 0 else "right"
        canvas.write(start, y[number], title + [""] * len(detail), align)
        canvas.write(start, y[number], [""] * len(title) + detail, align, color=QUIET)
    if spots is None:
        for number, count in enumerate(sorted({1, (most + 1) // 2, most})):
            left, thickness = MARGIN + 1.2 * number, _line_width(count, most, len(counts))
            ground.hlines(bottom + 0.1, left, left + 0.35, color=GREY, linewidth=thickness)
            canvas.write(left + 0.42, bottom + 0.1, [counted(count, "trial")], color=QUIET)
    else:
        box = {
            "boxstyle": "round,pad=0.15,rounding_size=0.4",
            "facecolor": "white",
            "edgecolor": GREY,
            "linewidth": 0.4,
        }
        for spot, count in zip(spots[numbered], np.array(list(counts.values()))[numbered], strict=True):
            ground.text(
                spot[0], spot[1], str(count), size=TYPE_SIZE, ha="center", va="center_baseline", bbox=box, zorder=4
            )
    return canvas.figure


def _line_width(count: int, most: int, lines: int) -> float:
    """In proportion to the trials, but never too thin to print. A crowded network has thinner lines."""
    thickest = MAX_LINE if lines <= MAX_COUNTED else MAX_LINE / 2
    return max(count * min(1.2 if lines <= MAX_COUNTED else MIN_LINE, thickest / most), MIN_LINE)


def _ring(count: int, radius: float, slot: float) -> Array:
    """(node, 2): places about the origin, down the left and up the right, with `slot` between heights on a side.

    They are at equal angles on a circle if that leaves the room, and otherwise at equal heights on an ellipse.
    """
    sides = [(np.arange(each) + 0.5) / each for each in (count // 2, count - count // 2)]
    heights, tall = [-np.cos(np.pi * shares) for shares in sides], radius
    if radius * np.diff(heights[1]).min() < slot:
        heights, tall = [2 * shares - 1 for shares in sides], max(radius, slot * len(sides[1]) / 2)
    halves = (
        sign * np.column_stack([-radius * np.sqrt(1 - y**2), tall * y])
        for sign, y in zip((1, -1), heights, strict=True)
    )
    return np.vstack(list(halves))


def _clearance(places: Array, radii: Array, node: int, height: float) -> float:
    """How far from the middle a label of this height must start, to clear its node and every line."""
    side = places[np.sign(places[:, 0]) == np.sign(places[node, 0])]
    side = side[np.argsort(side[:, 1])]
    outline = np.interp(places[node, 1] + np.array([-height, height]) / 2, side[:, 1], np.abs(side[:, 0]))
    return max(abs(places[node, 0]) + radii[node], *outline.tolist())


def _count_places(lines: Array, numbered: Mask, nodes: Array, radii: Array) -> Array | None:
    """A place on each `numbered` line, clear of the nodes and the other counts and far from other lines; or None."""
    shares = np.linspace(0.15, 0.85, 29)
    starts, steps = lines[:, 0], lines[:, 1] - lines[:, 0]
    spots = np.full((len(lines), 2), np.inf)
    # Short lines have the least choice.
    for number in np.argsort(np.hypot(*steps.T), kind="stable").tolist():
        if not numbered[number]:
            continue
        tried = (starts[number] + shares[:, None] * steps[number])[:, None]
        along = np.clip(((tried - starts) * steps).sum(axis=-1) / (steps**2).sum(axis=-1), 0, 1)
        apart = np.linalg.norm(tried - starts - along[..., None] * steps, axis=-1)
        apart[:, number] = np.inf
        free = (np.abs(tried - spots).max(axis=-1).min(axis=1) > COUNT_ROOM) & (
            (np.linalg.norm(tried - nodes, axis=-1) - radii).min(axis=1) > COUNT_ROOM / 2
        )
        if not free.any():
            return None
        merit = np.minimum(apart.min(axis=1), COUNT_ROOM) - 0.05 * np.abs(shares - 0.5)
        spots[number] = tried[np.where(free, merit, -np.inf).argmax(), 0]
    return spots
