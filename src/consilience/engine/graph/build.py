"""From statements and data to a checked graph; and the small graphs that only calculate a data block or a formula."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from consilience.engine.graph.binding.definitions import refuse_double_roles, refuse_missing_inputs
from consilience.engine.graph.binding.ranges import with_ranges_settled
from consilience.engine.graph.binding.rewrites import (
    by_finite_bounds,
    without_missing_options,
    without_mutual_bounds,
    without_zero_terms,
)
from consilience.engine.graph.binding.statements import ModelBinder
from consilience.engine.graph.blocks import Stochastic, in_stages
from consilience.engine.graph.checks import validation
from consilience.engine.graph.checks.lint import lint
from consilience.engine.graph.checks.validation import (
    indices_out_of_range,
    refuse_asymmetric_matrices,
    with_dialect_settled,
)
from consilience.engine.graph.equations.failures import failed_constant
from consilience.engine.graph.graph import Graph, with_evidence
from consilience.engine.graph.patterns.separation import feedback_levels
from consilience.engine.graph.patterns.tricks import find_tricks
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.errors import InputError, listing, suggestion
from consilience.language.data import Data, Datum
from consilience.language.levels import ModelLevels, split_element
from consilience.language.maths.arrays import Array, joined
from consilience.language.syntax import (
    Assignment,
    Call,
    Expression,
    ModelSyntax,
    Number,
    Reference,
    Sampling,
    Statement,
    is_derivative,
    names_in,
    references,
)
from consilience.messages import Message, warning

NODE = re.compile(r"([A-Za-z][\w.]*)(?:\[(\d{1,6}(?:,\d{1,6})*)\])?")


def build_graph(model: ModelSyntax, data: Data, extras: Sequence[Statement] = ()) -> Graph:
    """Bind, order and check a model. `extras` define a study's expressions, as nodes that the user never sees."""
    overriding = range(len(model.statements) - model.overriding, len(model.statements))
    declarations = [*model.declarations, *(extra.target for extra in extras)]
    # The model's own ranges were settled when it was read. These are those of a study's formulas and scenarios.
    whole = ModelSyntax((*extras, *model.statements), tuple(declarations), (), model.warnings, model.overriding)
    whole, count = with_ranges_settled(whole, data), len(extras)
    model = replace(model, statements=whole.statements[count:], warnings=whole.warnings)
    extras = whole.statements[:count]
    binder = ModelBinder([*model.statements, *extras], declarations, data, overriding, model.levels)
    blocks, nodes, faults = binder.bind_all(), binder.nodes, binder.faults
    for error in binder.binding.downward.values():
        faults.add(error)
    failed = {statement.target.name for number, statement in enumerate(binder.statements) if not binder.bound[number]}
    blocks = [part for block in without_missing_options(blocks, nodes) for part in by_finite_bounds(block, nodes)]
    if failure := failed_constant(blocks, nodes):
        raise failure
    refuse_double_roles(blocks, nodes, faults)
    refuse_missing_inputs(blocks, nodes, faults, excused=failed | binder.dummies if faults.found else ())
    for number in (number for number, block in enumerate(blocks) if isinstance(block, Stochastic)):
        with faults.caught():
            block = blocks[number] = with_dialect_settled(blocks[number], nodes)
            assert isinstance(block, Stochastic)
            validation.refuse_impossible_values(block, nodes, nodes.known, nodes.values)
            validation.refuse_impossible_constants(block, nodes)
    if not faults.found:
        blocks = without_zero_terms(blocks, nodes, [block for _, sorting in binder.binding.sorts for block in sorting])
    notes: list[Message] = []
    with faults.caught():
        try:
            stages = in_stages(blocks, nodes)
        except InputError:
            blocks, notes = without_mutual_bounds(blocks, nodes)
            stages = in_stages(blocks, nodes)
    faults.raise_any()
    hidden = frozenset([*(extra.target.name for extra in extras), *filter(is_derivative, nodes.variables)])
    vectors, sorts = binder.binding.vectors, binder.binding.sorts
    roles = find_tricks(model, blocks, vectors, nodes)
    graph = with_evidence(Graph(nodes, blocks, stages, vectors, sorts, [], joined([]), hidden, notes, roles))
    validation.refuse_improper(graph)
    refuse_asymmetric_matrices(graph)
    feedback_levels(graph)  # which refuses a cut that feedback gets round
    noticed = binder.binding.warnings.values()
    warnings = [*model.warnings, *noticed, *lint(model, graph, data), *indices_out_of_range(graph), *graph.warnings]
    return replace(graph, warnings=warnings)


def with_data_block(model: ModelSyntax, data: Data, seed: int) -> Data:
    """The data, with what JAGS's `data { ... }` block defines. A '~' in it is one draw, made with `seed`."""
    if not model.data_block:
        return data
    used = names_in(model.data_block)
    declarations = tuple(declaration for declaration in model.declarations if declaration.name in used)
    graph = build_graph(ModelSyntax(model.data_block, declarations, levels=model.levels), data)
    values, variables, results = _run(graph, seed), graph.nodes.variables, {}
    for statement in reversed(model.data_block):
        name = statement.target.name
        if name in variables and graph.defined[slots := variables[name].slots].any():
            caution = data[name].caution if name in data else None
            results[name] = Datum(values[slots].reshape(variables[name].shape), statement.span, caution)
    if drawn := [name for name in reversed(results) if graph.random[variables[name].slots].any()]:
        span = next(each.span for each in model.data_block if isinstance(each, Sampling) and each.target.name in drawn)
        first = results[drawn[0]]
        text = (
            f"the data block draws {listing(drawn)} at random, with seed {seed}. These are simulated data, "
            f"and another seed gives other results. {first.caution or ''}"
        )
        results[drawn[0]] = replace(first, caution=warning("random-data-block", text.strip(), span, subject=drawn[0]))
    return data | results


def _run(graph: Graph, seed: int) -> Array:
    """The value in every slot, with NaN where nothing gives one."""
    nodes = graph.nodes
    for part in graph.evidence:
        if part.kind == "censored" or not nodes.known[part.rows.parents].all():
            cause = "a data block only simulates forward, but this is evidence about its unknowns."
            fix = "Move the statement into the model. To simulate within bounds, write T(,)."
            raise part.rows.block.error(part.rows.numbers[0], cause, fix)
    wanted = graph.unobserved
    values = np.where(nodes.known, nodes.values, np.nan)
    simulation = Simulation(graph, joined([]), wanted)
    values[wanted] = simulation.collect(np.empty((0, 1)), at_random(np.random.default_rng(seed)), wanted)[:, 0]
    # In the data, NaN would pass for a missing value.
    if (undefined := wanted[np.isnan(values[wanted])]).size:
        raise _not_a_number(graph, int(undefined[0]))
    return values


def _not_a_number(graph: Graph, slot: int) -> InputError:
    block, row = graph.definition(slot)
    fix = "Look for 0 / 0, the logarithm or root of a negative value, or a distribution's argument out of range."
    return block.error(row, f"{graph.nodes.label(slot)} is not a number.", fix)


def _numbered(name: str, levels: ModelLevels) -> str:
    """A node's name with no spaces, and with numbers for its levels."""
    variable, indices = split_element(name)
    if variable not in levels or not indices:
        return name.replace(" ", "")
    positions = (str(own.positions[at]) if own else at for at, own in zip(indices, levels[variable], strict=True))
    return f"{variable}[{','.join(positions)}]"


def formula_values(formula: Expression, draws: dict[str, Array], levels: ModelLevels) -> Array:
    """The value of a BUGS expression in each draw of some named nodes, with no model."""
    span, used = formula.span, {reference.name: reference for reference in references(formula)}
    numbered = {_numbered(name, levels): own for name, own in draws.items()}
    nodes = {name: (found, own) for name, own in numbered.items() if (found := NODE.fullmatch(name))}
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
    model = ModelSyntax(tuple(statements), levels=levels)
    graph = build_graph(model, {}, [Assignment(span, (), Reference(span, "=value"), formula)])
    given = np.array([graph.slots_of(target)[0] for target in targets], np.int64)
    values = np.array([own for _, own in nodes.values()]).reshape(len(given), len(next(iter(draws.values()))))
    wanted = graph.nodes.variables["=value"].slots
    return Simulation(graph, given, wanted).collect(values, at_random(np.random.default_rng(0)), wanted)[0]
