"""The evidence graph as the results hold it, with the words on each vertex."""

import numpy as np

from consilience.analysis.problem.problem import Problem
from consilience.analysis.results.document import Structure, StructureNode
from consilience.analysis.structure.grouping import vertices_of
from consilience.analysis.structure.simplifying import ENDS, separate_inner_plates, simplified, with_rows_merged
from consilience.analysis.structure.vertex import Plate, Vertex, bypass, distinct
from consilience.engine.graph.graph import Graph
from consilience.errors import counted, listing
from consilience.glossary import Glossary
from consilience.inputs.study.study import Study
from consilience.language.syntax import Assignment, names_in

MAX_STATEMENTS, LONGEST_STATEMENT, MAX_CUTS = 4, 120, 1000
LONGEST_LIST = 28


def structure_of(problem: Problem) -> Structure:
    vertices, notes = simplified(_as_in_the_table(with_rows_merged(vertices_of(problem)), problem.study))
    if cuts := problem.graph.labels(np.flatnonzero(problem.graph.cuts)[:MAX_CUTS]):
        variables = distinct(label.partition("[")[0] for label in cuts if label)
        example = f", as in {listing(variables, 3)}" if variables else ""
        notes.append(f"Evidence does not feed back through cut(){example}.")
    separate_inner_plates(vertices)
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
        for vertex, (label, detail) in ((vertex, _label(vertex, details)) for vertex in vertices)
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
    lines = [" ".join(text.split()) for text in vertex.statements[:MAX_STATEMENTS]]
    lines = [line if len(line) <= LONGEST_STATEMENT else f"{line[:LONGEST_STATEMENT]}…" for line in lines]
    more = len(vertex.statements) - len(lines)
    return [*lines, f"and {more:,} more"] if more else lines


def _label(vertex: Vertex, details: dict[str, str]) -> tuple[str, str]:
    """A label and a line of detail. `details` says, by a statement's text, what it is if neither data nor a trick."""
    if vertex.role == "decision":
        return "Decision", listing(vertex.names, 4)
    if vertex.role == "evidence":
        return _evidence_label(vertex, details)
    if len(vertex.names) == 1 or sum(len(name) + 2 for name in vertex.names) <= LONGEST_LIST:
        return ", ".join(vertex.names), ""
    return vertex.names[0], f"and {len(vertex.names) - 1:,} more"


def _evidence_label(vertex: Vertex, details: dict[str, str]) -> tuple[str, str]:
    written = listing(vertex.names, 2)
    if not vertex.source_count:
        is_stated = any("dloglik" in text for text in vertex.statements)
        usual = "a log likelihood" if is_stated else "a zeros or ones trick"
        return written, next((details[text] for text in vertex.statements if text in details), usual)
    if vertex.estimands is not None:
        rows = [counted(vertex.size, "observation")] if vertex.size > 1 else []
        return listing(vertex.sources, 2) or written, ", ".join(filter(None, [*rows, listing(vertex.estimands, 2)]))
    observations = [counted(vertex.size, "observation")] if vertex.size > vertex.source_count else []
    if vertex.sources and not vertex.unnamed:
        return listing(vertex.sources, 2), ", ".join([written, *observations])
    noun = "source" if observations else "observation"
    sources = [counted(vertex.source_count, noun)] if vertex.source_count > 1 else []
    return written, ", ".join(sources + observations)


def _as_in_the_table(vertices: list[Vertex], study: Study) -> list[Vertex]:
    """An evidence table's graph in its author's names, without the steps that only its translation has.

    A source says what it estimates, and its arrows come straight from the parameters. `members` keep their names.
    """
    if not (glossary := study.glossary):
        return vertices
    generated, statements = {_variable(name) for name in glossary}, study.model.statements
    formulas = {
        each.span.text: each.value.span.text
        for each in statements
        if isinstance(each, Assignment) and generated.isdisjoint(names_in([each.value]))
    }
    own = {each.span.text for each in statements if generated.isdisjoint(names_in([each]))}
    synthetic = {each for each in vertices if each.members and generated.issuperset(map(_variable, each.members))}
    steps = {each for each in synthetic if each.role == "functional"}
    estimands = {each: _estimands(each, steps, formulas) for each in synthetic if each.role == "evidence"}
    # A prior that is stated on another scale, or for several shares at once, is drawn as its parameters' own.
    for prior in [each for each in vertices if each in synthetic and _defines_parameters(each, synthetic)]:
        for parameter in prior.children:
            parameter.role, parameter.members = prior.role, [*parameter.members, *prior.members]
        steps.add(prior)
    for step in steps:
        bypass(step)
    kept = [vertex for vertex in vertices if vertex not in steps]
    plates = {plate: number for number, plate in enumerate(distinct(plate for each in kept for plate in each.plates))}
    for vertex in kept:
        vertex.names = distinct(_words(name, glossary) for name in vertex.names)
        vertex.family = _words(vertex.family, glossary)
        vertex.statements = [text for text in vertex.statements if text in own]
        vertex.plates = tuple(Plate("each row", plates[plate]) for plate in vertex.plates)
        vertex.estimands = estimands.get(vertex)
    return kept


def _defines_parameters(vertex: Vertex, synthetic: set[Vertex]) -> bool:
    children = vertex.children
    is_prior = vertex.role in ("basic", "random") and bool(children)
    return is_prior and all(
        each not in synthetic and each.role == "functional" and each.parents == {vertex} for each in children
    )


def _estimands(evidence: Vertex, steps: set[Vertex], formulas: dict[str, str]) -> list[str]:
    """Empty unless the steps above it are its alone, and each is a formula of the author's names."""
    above = evidence.parents & steps
    found = {
        formulas.get(text, "") if step.children == {evidence} else "" for step in above for text in step.statements
    }
    return sorted(found) if all(found) else []


def _variable(name: str) -> str:
    return name.partition("[")[0]


def _words(name: str, glossary: Glossary) -> str:
    return glossary.get(name) or glossary.get(_variable(name), name)
