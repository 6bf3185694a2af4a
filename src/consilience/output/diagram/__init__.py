"""The evidence graph: one scene, laid out once and painted as SVG or by Matplotlib."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from consilience.analysis.conflict.checks import Conflict
from consilience.analysis.results.document import Structure
from consilience.glossary import Glossary
from consilience.output.diagram.composition import PAGE, compose
from consilience.output.diagram.scene import as_svg

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def evidence_graph(
    structure: Structure,
    conflict: Mapping[str, Conflict] | None = None,
    off: Collection[str] = (),
    glossary: Glossary | None = None,
    page: int = PAGE,
) -> str:
    """The graph as an SVG without scripts or styles. The sources named in `off` are greyed out.

    It is as wide as the `page`, in pixels, or wider if it must be.
    """
    return as_svg(compose(structure, conflict or {}, off, glossary, page))


def graph_figure(
    structure: Structure, conflict: Mapping[str, Conflict] | None = None, glossary: Glossary | None = None
) -> "Figure":
    from consilience.output.diagram.figure import as_figure

    return as_figure(compose(structure, conflict or {}, (), glossary))
