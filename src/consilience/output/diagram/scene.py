"""A picture as outlines and text, in pixels from the top left; the measuring of its text; and its SVG."""

import re
import unicodedata
from dataclasses import dataclass, field
from html import escape
from typing import Literal, TypeAlias

from consilience.errors import printable
from consilience.output.colours import INK

ScenePoint: TypeAlias = tuple[float, float]
# One point is a straight line to it, and three are a cubic Bézier curve.
Segment: TypeAlias = tuple[ScenePoint, ...]
WHITE, MUTED, NONE = "#ffffff", "#56626c", "none"
# How far along its tangents a cubic curve's controls lie for a quarter circle.
QUARTER = 0.5523
FONTS = "Helvetica, Arial, 'Liberation Sans', sans-serif"
# Shares of the font's size, a little generous for Helvetica and Arial.
WIDTHS = {
    **dict.fromkeys("ijl'|", 0.24),
    **dict.fromkeys(" .,:;![]ftI/\\·", 0.29),
    **dict.fromkeys('r()-"', 0.34),
    **dict.fromkeys("cksvxyzJ", 0.51),
    **dict.fromkeys("mM%w", 0.82),
    **dict.fromkeys("W@…—", 1.0),
}
BOLDER = 1.09
BREAKS = re.compile(r"(?<=[^\d=<] )|(?<=\D[._/])|(?=\[)|(?<=\d )(?![a-z])")


@dataclass(frozen=True)
class Pen:
    stroke: str
    fill: str = NONE
    width: float = 1
    dash: tuple[float, ...] = ()


@dataclass(frozen=True)
class Contour:
    """A path from `start` through its segments. It is closed if it is filled."""

    start: ScenePoint
    segments: list[Segment]
    pen: Pen


@dataclass(frozen=True)
class Text:
    """A line of text, with its baseline at `y`."""

    x: float
    y: float
    text: str
    size: float
    colour: str = INK
    bold: bool = False
    anchor: Literal["start", "middle", "end"] = "start"


@dataclass(frozen=True)
class Group:
    """Things that share a tooltip."""

    items: list[Contour | Text]
    tooltip: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Scene:
    width: float
    height: float
    groups: list[Group]
    description: str


@dataclass(frozen=True)
class Box:
    left: float
    top: float
    right: float
    bottom: float

    @property
    def centre(self) -> ScenePoint:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2


def polyline(points: list[ScenePoint], pen: Pen) -> Contour:
    return Contour(points[0], [(point,) for point in points[1:]], pen)


def rounded(box: Box, radius: float, pen: Pen) -> Contour:
    left, top, right, bottom = box.left, box.top, box.right, box.bottom
    r = min(radius, (bottom - top) / 2, (right - left) / 2)
    c = r * (1 - QUARTER)
    segments: list[Segment] = [
        ((right - r, top),),
        ((right - c, top), (right, top + c), (right, top + r)),
        ((right, bottom - r),),
        ((right, bottom - c), (right - c, bottom), (right - r, bottom)),
        ((left + r, bottom),),
        ((left + c, bottom), (left, bottom - c), (left, bottom - r)),
        ((left, top + r),),
        ((left, top + c), (left + c, top), (left + r, top)),
    ]
    return Contour((left + r, top), segments, pen)


def hexagon(box: Box, pen: Pen) -> Contour:
    middle, point = box.centre[1], min(12, (box.bottom - box.top) / 2.5)
    upper = [(box.left, middle), (box.left + point, box.top), (box.right - point, box.top)]
    return polyline([*upper, (box.right, middle), (box.right - point, box.bottom), (box.left + point, box.bottom)], pen)


def width_of(text: str, size: float, bold: bool = False) -> float:
    """The text's width in pixels, estimated with no font at hand."""
    return size * (BOLDER if bold else 1) * sum(WIDTHS.get(character) or _share(character) for character in text)


def _share(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF":
        return 1.0
    return 0.72 if character.isupper() else 0.57


def wrapped(text: str, size: float, room: float, most: int, bold: bool = False) -> list[str]:
    """The text in at most so many lines, broken at spaces, dots and brackets, and without control characters."""
    lines = [""]
    # No character is narrower than a fifth of the size, so the rest of a huge name could not be shown.
    for word in BREAKS.split(" ".join(printable(text[: int(5 * most * room / size) + 1]).split())):
        for part in [word] if width_of(word, size, bold) <= room else word:
            if lines[-1] and width_of((lines[-1] + part).rstrip(), size, bold) > room:
                lines.append("")
            lines[-1] += part
    if len(lines) > most:
        last = "".join(lines[most - 1 : most + 1])
        while last and width_of(f"{last}…", size, bold) > room:
            last = last[:-1]
        lines[most - 1 :] = [f"{last}…"]
    return [line.strip() for line in lines]


def as_svg(scene: Scene) -> str:
    """The scene as SVG. It has presentation attributes only, so that it shows under a strict content policy."""
    width, height = f"{scene.width:.0f}", f"{scene.height:.0f}"
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
        f'role="img" aria-label="{_safe(scene.description)}" font-family="{FONTS}" stroke-linejoin="round">',
        f'<rect width="{width}" height="{height}" fill="{WHITE}"/>',
        *map(_group, scene.groups),
        "</svg>",
    ]
    return "\n".join(lines)


def _safe(text: str) -> str:
    return escape(printable(text))


def _group(group: Group) -> str:
    tooltip = "\n".join(map(_safe, group.tooltip))
    items = "".join(_text(item) if isinstance(item, Text) else _outline(item) for item in group.items)
    return f"<g><title>{tooltip}</title>{items}</g>" if tooltip else items


def _points(*points: ScenePoint) -> str:
    return " ".join(f"{round(value, 1):g}" for point in points for value in point)


def _outline(outline: Contour) -> str:
    pen = outline.pen
    path = "".join(("L" if len(segment) == 1 else "C") + _points(*segment) for segment in outline.segments)
    dash = f' stroke-dasharray="{" ".join(map(str, pen.dash))}"' if pen.dash else ""
    closing = "" if pen.fill == NONE else "Z"
    return (
        f'<path d="M{_points(outline.start)}{path}{closing}" fill="{pen.fill}" '
        f'stroke="{pen.stroke}" stroke-width="{pen.width:g}"{dash}/>'
    )


def _text(text: Text) -> str:
    weight = ' font-weight="bold"' if text.bold else ""
    return (
        f'<text x="{text.x:.1f}" y="{text.y:.1f}" font-size="{text.size:g}" fill="{text.colour}" '
        f'text-anchor="{text.anchor}"{weight}>{_safe(text.text)}</text>'
    )
