"""The words on a vertex: a label, and a line of detail under it."""

from consilience.analysis.structure.vertex import Vertex
from consilience.errors import counted, listing

LONGEST_LIST = 28


def words_of(vertex: Vertex) -> tuple[str, str]:
    if vertex.role == "decision":
        return "Decision", listing(vertex.names, 4)
    if vertex.role == "evidence":
        return _evidence(vertex)
    if len(vertex.names) == 1 or sum(len(name) + 2 for name in vertex.names) <= LONGEST_LIST:
        return ", ".join(vertex.names), ""
    return vertex.names[0], f"and {len(vertex.names) - 1:,} more"


def _evidence(vertex: Vertex) -> tuple[str, str]:
    written = listing(vertex.names, 2)
    if not vertex.source_count:
        is_stated = any("dloglik" in text for text in vertex.statements)
        return written, "a log likelihood" if is_stated else "a zeros or ones trick"
    observations = [counted(vertex.size, "observation")] * (vertex.size > vertex.source_count)
    if vertex.sources and not vertex.unnamed:
        return listing(vertex.sources, 2), ", ".join([written, *observations])
    sources = [counted(vertex.source_count, "source" if observations else "observation")] * (vertex.source_count > 1)
    return written, ", ".join(sources + observations)
