"""The evidence graph."""

from collections.abc import Iterator
from functools import partial

from consilience.output import diagram
from consilience.output.blocks import Content
from consilience.output.plots.chart import Chart
from consilience.output.section import Report, Section

CAPTION = (
    "Read from left to right: an arrow runs from a parameter to what depends on it, and evidence can inform any "
    "parameter from which a path leads to it. Sources that share a parameter can check each other. A frame, or "
    "plate, is repeated once for each value of its index. A warning triangle marks what is at odds with the rest, "
    "and a bracket joins sources that conflict with each other; it does not say which is at fault."
)


def _blocks(report: Report) -> Iterator[Content]:
    # The diagram finds its nodes by their saved names, and words them itself.
    document = report.original
    drawn, glossary = (document["structure"], document.get("conflict")), document["study"]["glossary"]
    draw = partial(diagram.graph_figure, *drawn, glossary=glossary)
    yield Chart(
        "graph", "The evidence graph", CAPTION, draw, vector=partial(diagram.evidence_graph, *drawn, glossary=glossary)
    )


SECTION = Section(
    "graph",
    "How is the evidence connected?",
    _blocks,
    title_beside_trials="The model as a graph",
    results=("structure",),
    condition=lambda document: document["structure"]["nodes"],
)
