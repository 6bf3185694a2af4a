"""What the scatter plots share: a frame with room for a key, and labels that keep clear of each other."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from consilience.language.maths.arrays import Array
from consilience.output.colours import INK
from consilience.output.plots.canvas import LINE, TYPE_SIZE, Canvas, text_width
from consilience.output.plots.value_axis import ValueAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches: the room for an axis's ticks and label.
LEFT, TOP, BOTTOM = 0.75, 0.16, 0.45


def framed(x: ValueAxis, y: ValueAxis, width: float, height: float, notes: Sequence[str] = ()) -> "tuple[Canvas, Axes]":
    """Axes of this size in inches, at the left of a page's width."""
    canvas = Canvas(TOP + height + BOTTOM, notes)
    axes = canvas.axes(LEFT, TOP, width, height)
    x.apply(axes.xaxis, width)
    y.apply(axes.yaxis, height)
    axes.set_xlabel(x.label, size=TYPE_SIZE)
    axes.set_ylabel(y.label, size=TYPE_SIZE)
    return canvas, axes


def key_beside(axes: "Axes") -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1.04, 1), borderaxespad=0, fontsize=TYPE_SIZE, labelspacing=0.8)


def label_points(axes: "Axes", points: Array, labels: Mapping[int, str], size: tuple[float, float]) -> None:
    """Names some of the (point, 2) `points`, each at the nearest place that covers no point and no other name.

    `size` is that of the axes, in inches. A name for which there is no such place is left out.
    """
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    per_unit = np.array(size) / (limits[:, 1] - limits[:, 0])
    places = (points - limits[:, 0]) * per_unit
    boxes = np.hstack([places - 0.035, places + 0.035])
    offsets = [
        (side * (0.08 + abs(rise) / 2), rise) for rise in LINE * np.array([0, 1, -1, 2, -2, 3, -3]) for side in (1, -1)
    ]
    for number, text in labels.items():
        for across, up in offsets:
            (x, y), width = places[number] + (across, up), text_width(text)
            box = np.array(
                [x - (width if across < 0 else 0), y - LINE / 2, x + (width if across > 0 else 0), y + LINE / 2]
            )
            inside = (box[:2] >= 0).all() and (box[2:] <= size).all()
            if inside and not ((boxes[:, :2] < box[2:]) & (boxes[:, 2:] > box[:2])).all(axis=1).any():
                boxes = np.vstack([boxes, box])
                anchor = limits[:, 0] + np.array([x, y]) / per_unit
                axes.text(anchor[0], anchor[1], text, size=TYPE_SIZE, ha="left" if across > 0 else "right", va="center")
                if up:
                    axes.plot(*np.array([points[number], anchor]).T, color=INK, linewidth=0.4, zorder=1)
                break
