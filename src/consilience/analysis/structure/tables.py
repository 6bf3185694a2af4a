"""The graph of an evidence table in its author's own words, without the steps that only its translation has."""

from consilience.analysis.structure.vertex import Plate, Vertex, bypass, distinct
from consilience.glossary import Glossary
from consilience.inputs.study.study import Study
from consilience.language.syntax import Assignment, names_in


def in_own_words(vertices: list[Vertex], study: Study) -> list[Vertex]:
    """A source says what it estimates, and its arrows come straight from the parameters. `members` keep their names."""
    if not (glossary := study.glossary):
        return vertices
    generated, statements = {_variable(name) for name in glossary}, study.model.statements
    formulas = {
        each.span.text: each.value.span.text
        for each in statements
        if isinstance(each, Assignment) and generated.isdisjoint(names_in([each.value]))
    }
    own = {each.span.text for each in statements if generated.isdisjoint(names_in([each]))}
    made_up = {each for each in vertices if each.members and generated.issuperset(map(_variable, each.members))}
    steps = {each for each in made_up if each.role == "functional"}
    estimands = {each: _estimands(each, steps, formulas) for each in made_up if each.role == "evidence"}
    # A prior that is stated on another scale, or for several shares at once, is drawn as its parameters' own.
    for prior in [each for each in vertices if each in made_up and _defines_parameters(each, made_up)]:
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


def _defines_parameters(vertex: Vertex, made_up: set[Vertex]) -> bool:
    children = vertex.children
    is_prior = vertex.role in ("basic", "random") and bool(children)
    return is_prior and all(
        each not in made_up and each.role == "functional" and each.parents == {vertex} for each in children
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
