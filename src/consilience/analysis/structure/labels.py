"""The words on a vertex."""

from consilience.analysis.structure.vertex import Vertex
from consilience.errors import counted, listing


def label_of(vertex: Vertex) -> str:
    if vertex.role == "decision":
        return "Decision"
    if vertex.sources and not vertex.unnamed:
        return listing(vertex.sources, 2)
    return listing(vertex.names, 3)


def detail_of(vertex: Vertex) -> str:
    if vertex.role == "decision":
        return listing(vertex.names, 4)
    if vertex.role != "evidence":
        return ""
    if not vertex.source_count:
        return "a zeros or ones trick"
    names = listing(vertex.names, 2)
    parts = [names] * (label_of(vertex) not in (names, listing(vertex.names, 3)))
    parts += [counted(vertex.source_count, "source")] * (
        1 < vertex.source_count < vertex.size or len(vertex.sources) > 1
    )
    parts += [counted(vertex.size, "observation")] * (vertex.size > max(1, len(vertex.sources)))
    return ", ".join(parts)
