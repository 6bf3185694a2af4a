"""The evidence graph: one scene, laid out once and painted as SVG or by Matplotlib."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from consilience.analysis.criticism.conflict.checks import Conflict
from consilience.analysis.results.document import Structure
from consilience.glossary import Glossary
from consilience.output.report.diagram.composition import PAGE, compose
from consilience.output.report.diagram.svg import as_svg

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAPTION = (
    "Read from left to right: an arrow runs from a parameter to what depends on it, and evidence can inform any "
    "parameter from which a path leads to it. Sources that share a parameter can check each other. A frame, or "
    "plate, is repeated once for each value of its index. A warning triangle marks what is at odds with the rest, "
    "and a bracket joins sources that conflict with each other; it does not say which is at fault."
)


def evidence_graph(
    structure: Structure,
    conflict: Mapping[str, Conflict] | None = None,
    off: Collection[str] = (),
    glossary: Glossary | None = None,
    page: int = PAGE,
) -> str:
    """An SVG without scripts or styles. The sources named in `off` are greyed out.

    It is as wide as the `page`, in pixels, or wider if it must be.
    """
    return as_svg(compose(structure, conflict or {}, off, glossary, page))


def graph_figure(
    structure: Structure, conflict: Mapping[str, Conflict] | None = None, glossary: Glossary | None = None
) -> "Figure":
    from consilience.output.report.diagram.figure import as_figure

    return as_figure(compose(structure, conflict or {}, (), glossary))
