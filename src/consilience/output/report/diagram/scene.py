"""A picture as outlines and text, in pixels from the top left."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from consilience.output.report.colours import INK

Point: TypeAlias = tuple[float, float]
# One point is a straight line to it, and three are a cubic Bézier curve.
Segment: TypeAlias = tuple[Point, ...]

WHITE, MUTED, NONE = "#ffffff", "#56626c", "none"
# How far along its tangents a cubic curve's controls lie for a quarter circle.
QUARTER = 0.5523


@dataclass(frozen=True)
class Pen:
    stroke: str
    fill: str = NONE
    width: float = 1
    dash: tuple[float, ...] = ()


@dataclass(frozen=True)
class Outline:
    """It is closed if it is filled."""

    start: Point
    segments: list[Segment]
    pen: Pen


@dataclass(frozen=True)
class Text:
    """`y` is the baseline."""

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

    items: list[Outline | Text]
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
    def centre(self) -> Point:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2


def polyline(points: list[Point], pen: Pen) -> Outline:
    return Outline(points[0], [(point,) for point in points[1:]], pen)


def rounded(box: Box, radius: float, pen: Pen) -> Outline:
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
    return Outline((left + r, top), segments, pen)


def hexagon(box: Box, pen: Pen) -> Outline:
    middle, point = box.centre[1], min(12, (box.bottom - box.top) / 2.5)
    upper = [(box.left, middle), (box.left + point, box.top), (box.right - point, box.top)]
    return polyline([*upper, (box.right, middle), (box.right - point, box.bottom), (box.left + point, box.bottom)], pen)
