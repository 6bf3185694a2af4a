"""The words on a vertex: a label, and a line of detail under it."""

from consilience.analysis.structure.vertex import Vertex
from consilience.errors import counted, listing

LONGEST_LIST = 28


def words_of(vertex: Vertex, details: dict[str, str]) -> tuple[str, str]:
    """`details` says, by the text of a statement, what it is if that is neither data nor a trick."""
    if vertex.role == "decision":
        return "Decision", listing(vertex.names, 4)
    if vertex.role == "evidence":
        return _evidence(vertex, details)
    if len(vertex.names) == 1 or sum(len(name) + 2 for name in vertex.names) <= LONGEST_LIST:
        return ", ".join(vertex.names), ""
    return vertex.names[0], f"and {len(vertex.names) - 1:,} more"


def _evidence(vertex: Vertex, details: dict[str, str]) -> tuple[str, str]:
    written = listing(vertex.names, 2)
    if not vertex.source_count:
        is_stated = any("dloglik" in text for text in vertex.statements)
        usual = "a log likelihood" if is_stated else "a zeros or ones trick"
        return written, next((details[text] for text in vertex.statements if text in details), usual)
    if vertex.estimands is not None:
        rows = [counted(vertex.size, "observation")] if vertex.size > 1 else []
        return listing(vertex.sources, 2) or written, ", ".join(filter(None, [*rows, listing(vertex.estimands, 2)]))
    observations = [counted(vertex.size, "observation")] * (vertex.size > vertex.source_count)
    if vertex.sources and not vertex.unnamed:
        return listing(vertex.sources, 2), ", ".join([written, *observations])
    sources = [counted(vertex.source_count, "source" if observations else "observation")] * (vertex.source_count > 1)
    return written, ", ".join(sources + observations)
