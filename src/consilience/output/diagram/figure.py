"""A scene as a Matplotlib figure."""

import warnings

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from consilience.output.diagram.scene import NONE, WHITE, Contour, Scene, Text, width_of

PIXELS_PER_INCH = 100
POINTS_PER_PIXEL = 72 / PIXELS_PER_INCH
# The one font that Matplotlib always has is wider than those that the scene was measured for.
FONT, SMALLER = "DejaVu Sans", 0.89
ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}


def as_figure(scene: Scene) -> "Figure":
    figure = Figure((scene.width / PIXELS_PER_INCH, scene.height / PIXELS_PER_INCH), facecolor=WHITE)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, scene.width), ylim=(scene.height, 0))
    axes.set_axis_off()
    for order, item in enumerate(item for group in scene.groups for item in group.items):
        if isinstance(item, Text):
            _write(axes, item, order)
        else:
            _draw(axes, item, order)
    return figure


def _draw(axes: "Axes", outline: Contour, order: int) -> None:
    pen, points, codes = outline.pen, [outline.start], [Path.MOVETO]
    for segment in outline.segments:
        points += segment
        codes += [Path.LINETO] if len(segment) == 1 else [Path.CURVE4] * 3
    if pen.fill != NONE:
        points, codes = [*points, outline.start], [*codes, Path.CLOSEPOLY]
    axes.add_artist(
        PathPatch(
            Path(points, codes),
            facecolor=pen.fill,
            edgecolor=pen.stroke,
            linewidth=pen.width * POINTS_PER_PIXEL,
            linestyle=(0, [length / pen.width for length in pen.dash]) if pen.dash else "-",
            joinstyle="round",
            zorder=order,
        )
    )


def _write(axes: "Axes", text: Text, order: int) -> None:
    font = FontProperties(family=FONT, weight="bold" if text.bold else "normal", size=text.size)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        width = text_to_path.get_text_width_height_descent(text.text, font, ismath=False)[0]
    scale = min(SMALLER, (width_of(text.text, text.size, text.bold) + 4) / max(width, 1))
    font.set_size(text.size * scale * POINTS_PER_PIXEL)
    axes.text(
        text.x,
        text.y,
        text.text,
        fontproperties=font,
        color=text.colour,
        ha=ALIGNMENTS[text.anchor],
        parse_math=False,
        usetex=False,
        zorder=order,
    )
