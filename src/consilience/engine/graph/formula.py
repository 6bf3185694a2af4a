"""The value of a BUGS expression in each draw of some named nodes, with no model."""

import re

import numpy as np

from consilience.engine.graph.build import build_graph
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.errors import InputError, suggestion
from consilience.language.maths.arrays import Array
from consilience.language.syntax import (
    Assignment,
    Call,
    Expression,
    Model,
    Number,
    Reference,
    Sampling,
    Statement,
    references,
)

NODE = re.compile(r"([A-Za-z][\w.]*)(?:\[(\d{1,6}(?:,\d{1,6})*)\])?")


def formula_values(formula: Expression, draws: dict[str, Array]) -> Array:
    """The value of a BUGS expression in each draw of some named nodes, with no model."""
    span, used = formula.span, {reference.name: reference for reference in references(formula)}
    nodes = {found[0]: (found, own) for name, own in draws.items() if (found := NODE.fullmatch(name.replace(" ", "")))}
    nodes = {name: pair for name, pair in nodes.items() if pair[0][1] in used}
    for name in used.keys() - {found[1] for found, _ in nodes.values()}:
        fix = suggestion(name, draws, "A formula can use only columns whose names have no spaces or signs.")
        raise InputError(f"there is no column called {name}.", used[name].span, fix)
    law = Call(span, "dnorm", (Number(span, 0), Number(span, 1)))
    targets = [
        Reference(span, found[1], tuple(Number(span, int(index)) for index in re.findall(r"\d+", found[2] or "")))
        for found, _ in nodes.values()
    ]
    # Each node is declared stochastic, so that its draws can be given.
    statements: list[Statement] = [Sampling(span, (), target, law, None) for target in targets]
    graph = build_graph(Model(tuple(statements)), {}, [Assignment(span, (), Reference(span, "=value"), formula)])
    given = np.array([graph.slots_of(target)[0] for target in targets], np.int64)
    values = np.array([own for _, own in nodes.values()]).reshape(len(given), len(next(iter(draws.values()))))
    wanted = graph.nodes.variables["=value"].slots
    return Simulation(graph, given, wanted).collect(values, at_random(np.random.default_rng(0)), wanted)[0]
