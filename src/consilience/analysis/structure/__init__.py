"""The model as a graph that is small enough to draw: node by node if it is small, and otherwise in plates."""

import numpy as np

from consilience.analysis.problem import Problem
from consilience.analysis.results.document import Structure, StructureNode
from consilience.analysis.structure.folding import ENDS, folded
from consilience.analysis.structure.grouping import vertices_of
from consilience.analysis.structure.labels import words_of
from consilience.analysis.structure.plates import part_inner_plates, with_rows_merged
from consilience.analysis.structure.tables import in_own_words
from consilience.analysis.structure.vertex import Vertex, distinct
from consilience.engine.graph.graph import Graph
from consilience.errors import listing

MOST_STATEMENTS, LONGEST_STATEMENT, MOST_CUTS = 4, 120, 1000


def structure_of(problem: Problem) -> Structure:
    vertices, notes = folded(in_own_words(with_rows_merged(vertices_of(problem)), problem.study))
    if cuts := problem.graph.labels(np.flatnonzero(problem.graph.cuts)[:MOST_CUTS]):
        variables = distinct(label.partition("[")[0] for label in cuts if label)
        notes.append(
            f"Evidence does not feed back through cut(){f', as in {listing(variables, 3)}' * bool(variables)}."
        )
    part_inner_plates(vertices)
    meanings = {name: text for name, (_, text) in problem.study.labels.items()}
    positions = {vertex: position for position, vertex in enumerate(vertices)}
    paths = dict.fromkeys(vertex.plates[: depth + 1] for vertex in vertices for depth in range(len(vertex.plates)))
    plates = {path: position for position, path in enumerate(paths)}
    details = _details(problem.graph)
    nodes: list[StructureNode] = [
        {
            "role": vertex.role,
            "label": label,
            "detail": detail,
            "meaning": meanings.get(vertex.names[0], "") if len(vertex.names) == 1 and vertex.role not in ENDS else "",
            "definition": _definition(vertex),
            "quantity": vertex.quantity,
            "members": vertex.members,
            "sources": vertex.sources,
            "source_count": vertex.source_count,
            "parents": sorted(positions[parent] for parent in vertex.parents),
            "plates": [plates[vertex.plates[: depth + 1]] for depth in range(len(vertex.plates))],
        }
        for vertex, (label, detail) in ((vertex, words_of(vertex, details)) for vertex in vertices)
    ]
    return {"nodes": nodes, "plates": [path[-1].label for path in plates], "notes": notes}


def _details(graph: Graph) -> dict[str, str]:
    return {
        part.rows.block.span.text: detail
        for detail, slots in (("a prior", graph.roles.priors), ("data or a trick", graph.roles.ambiguous))
        for part in graph.evidence
        if len(slots) and part.rows.slots[0] in slots
    }


def _definition(vertex: Vertex) -> list[str]:
    lines = [" ".join(text.split()) for text in vertex.statements[:MOST_STATEMENTS]]
    lines = [line if len(line) <= LONGEST_STATEMENT else f"{line[:LONGEST_STATEMENT]}…" for line in lines]
    more = len(vertex.statements) - len(lines)
    return lines + [f"and {more:,} more"] * bool(more)
