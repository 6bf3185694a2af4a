"""A scene as SVG. It has presentation attributes only, so that it can be shown under a strict content policy."""

from html import escape

from consilience.errors import printable
from consilience.output.report.diagram.scene import NONE, WHITE, Group, Outline, Point, Scene, Text

FONTS = "Helvetica, Arial, 'Liberation Sans', sans-serif"


def as_svg(scene: Scene) -> str:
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


def _points(*points: Point) -> str:
    return " ".join(f"{round(value, 1):g}" for point in points for value in point)


def _outline(outline: Outline) -> str:
    pen = outline.pen
    path = "".join(("L" if len(segment) == 1 else "C") + _points(*segment) for segment in outline.segments)
    dash = f' stroke-dasharray="{" ".join(map(str, pen.dash))}"' if pen.dash else ""
    return (
        f'<path d="M{_points(outline.start)}{path}{"Z" * (pen.fill != NONE)}" fill="{pen.fill}" '
        f'stroke="{pen.stroke}" stroke-width="{pen.width:g}"{dash}/>'
    )


def _text(text: Text) -> str:
    weight = ' font-weight="bold"' * text.bold
    return (
        f'<text x="{text.x:.1f}" y="{text.y:.1f}" font-size="{text.size:g}" fill="{text.colour}" '
        f'text-anchor="{text.anchor}"{weight}>{_safe(text.text)}</text>'
    )
