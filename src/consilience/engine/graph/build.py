"""From statements and data to a validated graph."""

from collections.abc import Sequence
from dataclasses import replace

from consilience.engine.graph import validation
from consilience.engine.graph.blocks import Stochastic
from consilience.engine.graph.cuts import feedback_levels
from consilience.engine.graph.definitions import refuse_double_roles, refuse_missing_inputs
from consilience.engine.graph.doubts import doubts
from consilience.engine.graph.equations.troubles import failed_constant
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.order import in_stages
from consilience.engine.graph.ordering import by_finite_bounds, without_missing_options, without_mutual_bounds
from consilience.engine.graph.prior_checks import doubtful_indices, refuse_lopsided_matrices
from consilience.engine.graph.ranges import with_ranges_settled
from consilience.engine.graph.readings import settled
from consilience.engine.graph.roles import with_evidence
from consilience.engine.graph.rounds import Rounds
from consilience.engine.graph.tricks import find_tricks
from consilience.engine.graph.zeros import without_zero_terms
from consilience.errors import InputError
from consilience.language.data import Data
from consilience.language.maths.arrays import joined
from consilience.language.syntax import Model, Statement, is_derivative
from consilience.messages import Message


def build_graph(model: Model, data: Data, extras: Sequence[Statement] = ()) -> Graph:
    """Bind, order and check a model. `extras` define a study's expressions, as nodes that the user never sees."""
    overriding = range(len(model.statements) - model.overriding, len(model.statements))
    declarations = [*model.declarations, *(extra.target for extra in extras)]
    # The model's own ranges were settled when it was read. These are those of a study's formulas and scenarios.
    whole = Model((*extras, *model.statements), tuple(declarations), (), model.warnings, model.overriding)
    whole, count = with_ranges_settled(whole, data), len(extras)
    model = replace(model, statements=whole.statements[count:], warnings=whole.warnings)
    extras = whole.statements[:count]
    rounds = Rounds([*model.statements, *extras], declarations, data, overriding)
    blocks, nodes, faults = rounds.bind_all(), rounds.nodes, rounds.faults
    for error in rounds.binding.downward.values():
        faults.add(error)
    failed = {statement.target.name for number, statement in enumerate(rounds.statements) if not rounds.bound[number]}
    blocks = [part for block in without_missing_options(blocks, nodes) for part in by_finite_bounds(block, nodes)]
    if failure := failed_constant(blocks, nodes):
        raise failure
    refuse_double_roles(blocks, nodes, faults)
    refuse_missing_inputs(blocks, nodes, faults, excused=failed | rounds.dummies if faults.found else ())
    for number in (number for number, block in enumerate(blocks) if isinstance(block, Stochastic)):
        with faults.caught():
            block = blocks[number] = settled(blocks[number], nodes)
            assert isinstance(block, Stochastic)
            validation.refuse_impossible_values(block, nodes, nodes.known, nodes.values)
            validation.refuse_impossible_constants(block, nodes)
    if not faults.found:
        blocks = without_zero_terms(blocks, nodes, [block for _, sorting in rounds.binding.sorts for block in sorting])
    notes: list[Message] = []
    with faults.caught():
        try:
            stages = in_stages(blocks, nodes)
        except InputError:
            blocks, notes = without_mutual_bounds(blocks, nodes)
            stages = in_stages(blocks, nodes)
    faults.raise_any()
    hidden = frozenset([*(extra.target.name for extra in extras), *filter(is_derivative, nodes.variables)])
    vectors, sorts = rounds.binding.vectors, rounds.binding.sorts
    roles = find_tricks(model, blocks, vectors, nodes)
    graph = with_evidence(Graph(nodes, blocks, stages, vectors, sorts, [], joined([]), hidden, notes, roles))
    validation.refuse_improper(graph)
    refuse_lopsided_matrices(graph)
    feedback_levels(graph)  # which refuses a cut that feedback gets round
    noticed = rounds.binding.warnings.values()
    warnings = [*model.warnings, *noticed, *doubts(model, graph, data), *doubtful_indices(graph), *graph.warnings]
    return replace(graph, warnings=warnings)
