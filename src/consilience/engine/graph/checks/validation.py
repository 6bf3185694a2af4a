"""Errors that the data, or draws from the priors, reveal before a fit; in the user's own names and values."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from consilience.engine.graph.binding.rewrites import is_lookup
from consilience.engine.graph.blocks import Block, Logical, Rows, Stochastic, Values, all_rows
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.nodes import Nodes
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.errors import Faults, InputError
from consilience.language.distributions import JOINT
from consilience.language.distributions.law import Condition
from consilience.language.functions.matrices import if_symmetric
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import addends, evaluate, inputs_of
from consilience.language.maths.terms import INFINITY, INPUT, Term, input_term
from consilience.messages import Message, warning

# The code of the error that a node has a flat prior and no data.
IMPROPER = "improper"
PRIOR_DRAWS = 400
MAX_VALUES = 20_000_000


def refuse_improper(graph: Graph) -> None:
    """Refuse a flat prior with no data below it, and an unobserved dloglik."""
    informed, faults = graph.informed(graph.full_weights()), Faults()
    for block in (block for block in graph.blocks if isinstance(block, Stochastic)):
        law, unknown = block.law, all_rows(block).where(graph.random)
        if block.device and len(unknown):
            label = graph.nodes.label(unknown.slots[0])
            fix = f"Add {label} <- 0. For a prior, give the parameter dflat() and put dloglik on another node."
            faults.add(block.error(unknown.numbers[0], f"{label} has dloglik, so it must be observed.", fix))
        elif not (law.distribution.proper or (law.lower is not -INFINITY and law.upper is not INFINITY)) and len(
            free := unknown.where(~informed)
        ):
            label = graph.nodes.label(free.slots[0])
            cause = f"{label} has a flat prior and no data, so it has no posterior."
            fix = "Give it a proper prior, such as dnorm(0, 0.0001)."
            faults.add(block.error(free.numbers[0], cause, fix, code=IMPROPER, subject=label))
    faults.raise_any()


def refuse_impossible_values(block: Stochastic, nodes: Nodes, known: Mask, values: Array) -> None:
    """Refuse the first breach of the law's conditions, among those that the `known` values decide."""
    tables = [*block.inputs, block.slots]
    for condition in conditions(block):
        decided = np.ones(len(block.slots), bool)
        for position in inputs_of(condition.holds):
            decided &= known[tables[position]]
        if error := breach(Rows(block, np.flatnonzero(decided)), condition, nodes, lambda slots: values[slots, None]):
            raise error


def conditions(block: Stochastic) -> list[Condition]:
    """The conditions that the block's law sets on its arguments and on its value."""
    return [*block.law.conditions(), *block.law.conditions_on(input_term(len(block.inputs)))]


def refuse_impossible_constants(block: Stochastic, nodes: Nodes) -> None:
    """Refuse an infinite term of a log density that the data fix. Compiled code would drop it as a constant."""
    rows = all_rows(block).where(nodes.known)
    terms = addends(block.law.log_density(input_term(len(block.inputs)))) if len(rows) else []
    for value in rows.evaluate(terms, nodes.values):
        if (infinite := np.flatnonzero(np.isinf(np.broadcast_to(value, len(rows))))).size:
            raise impossible_observation(block, rows.numbers[infinite[0]], nodes, lambda at: nodes.values[at, None])


def impossible_observation(block: Stochastic, row: int, nodes: Nodes, values: Values) -> InputError:
    """The error for a row whose density is zero at these values."""
    slot, law = block.named[row], block.law
    if block.about is not None:
        cause = f"{nodes.label(slot)} cannot agree with the nodes that it depends on."
        return block.error(row, cause, "Check its value or its bounds against their ranges.")
    if nodes.label(slot) in block.span.source.origins:
        return _impossible_row(block, slot, nodes, values, "and then its result is impossible.")
    numbers = [value.item() for value in evaluate(law.arguments[:8], Rows(block, np.array([row])).reader(values))]
    if law.distribution.name == "dcat":
        del numbers[0]  # the sum of the weights, which the user did not write
    shown = ["..." if np.isnan(number) else f"{number:.6g}" for number in numbers]
    value = f"= {nodes.values[slot]:.10g}" if nodes.known[slot] else "within its bounds"
    cause = f"{nodes.label(slot)} {value} is impossible under {law.distribution.name}({', '.join(shown)})."
    return block.error(row, cause, "Check the value, and the formulas for the arguments.")


def breach(rows: Rows[Stochastic], condition: Condition, nodes: Nodes, values: Values) -> InputError | None:
    """An error for the first of the rows, if any, in which the condition fails at a single set of values."""
    holds = np.broadcast_to(evaluate([condition.holds], rows.reader(values))[0], (len(rows), 1))
    if not (failing := np.flatnonzero(holds != 1)).size:
        return None
    block, row = rows.block, int(rows.numbers[failing[0]])
    tables, origins = [*block.inputs, block.slots], []

    def described(term: Term) -> str:
        number = evaluate([term], Rows(block, np.array([row])).reader(values))[0].item()
        shown = "undefined" if np.isnan(number) else f"{number:.10g}"
        slot = tables[int(term.number)][row] if term.operation is INPUT else -1
        if not (variable := nodes.variable_at(slot)):
            return shown
        if variable.datum:
            origins.append(f"{variable.name} comes from {variable.datum.origin}.")
        return shown if slot == block.slots[row] else f"{variable.label(slot)} = {shown}"

    node, distribution = nodes.label(block.named[row]), block.law.distribution
    if block.about is not None and block.device:
        return impossible_observation(block, row, nodes, values)
    if node in block.span.source.origins:
        return _breach_in_table(block, block.named[rows.numbers[failing]], condition, nodes, values)
    subject = node if condition.role == "value" else f"the {condition.role} of {node}"
    cause = f"{subject} is {described(condition.subject)}, but it must be {condition.requirement}"
    if condition.limit:
        cause += f"{'' if condition.requirement.endswith(('least', 'most')) else ','} {described(condition.limit)}"
    arguments = JOINT.get(distribution.name, distribution).arguments
    order = f"Check the values and their order: it is {distribution.name}({', '.join(arguments)})."
    others = nodes.others_in_words(block.named[rows.numbers[failing]])
    return block.error(row, f"{cause}.{others}", " ".join([*dict.fromkeys(origins), order]))


def _breach_in_table(
    block: Stochastic, failing: Index, condition: Condition, nodes: Nodes, values: Values
) -> InputError:
    if condition.role == "value":
        return _impossible_row(block, failing[0], nodes, values, "and then its result is impossible.")
    if block.law.distribution.name in JOINT:
        # One bad category leaves the shares of them all undefined.
        sound = np.array([_estimand(block, slot, nodes, values) >= 0 for slot in failing.tolist()])
        failing = failing if sound.all() else failing[~sound]
    fault = f"but its {condition.role} must be {condition.requirement}.{nodes.others_in_words(failing)}"
    return _impossible_row(block, failing[0], nodes, values, fault)


def _estimand(block: Block, slot: int, nodes: Nodes, values: Values) -> float:
    """The value of what the table's row with this node estimates."""
    estimand = block.span.source.origins[nodes.label(slot)].estimand
    return float(values(np.array([nodes.labelled(estimand)])).item())


def _impossible_row(block: Block, slot: int, nodes: Nodes, values: Values, fault: str) -> InputError:
    label, value = nodes.label(slot), _estimand(block, slot, nodes, values)
    shown = "undefined" if np.isnan(value) else f"{value:.6g}"
    cause = f"{block.span.source.origins[label].estimand} is {shown}, {fault}"
    return InputError(cause, block.span.of_node(label), "Check what the row estimates, and the priors behind it.")


def with_dialect_settled(block: Block, nodes: Nodes) -> Block:
    """The block under the one dialect's reading of its distribution that the data allow. Refused if both fit."""
    if not (isinstance(block, Stochastic) and (readings := block.law.distribution.readings)):
        return block
    possible, faults = [], []
    for reading in readings:
        candidate = replace(block, law=replace(block.law, distribution=reading))
        try:
            refuse_impossible_values(candidate, nodes, nodes.known, nodes.values)
            possible.append(candidate)
        except InputError as fault:
            faults.append(fault)
    if not possible:
        raise faults[0]
    if len(possible) > 1:
        name = block.law.distribution.name
        cause = f"JAGS and OpenBUGS read the arguments of {name} differently, and the data do not show which is meant."
        forms = " or ".join(f"{reading.name}({', '.join(reading.arguments)})" for reading in readings)
        raise block.error(0, cause, f"Write {forms}.")
    return possible[0]


def _from_priors(graph: Graph, slots: Index) -> Array:
    simulation = Simulation(graph, joined([]), slots)
    draws = int(np.clip(MAX_VALUES // (simulation.work + 1), 2, PRIOR_DRAWS))
    return simulation.collect(np.empty((0, draws)), at_random(np.random.default_rng(0)), slots)


def refuse_asymmetric_matrices(graph: Graph) -> None:
    """Refuse a matrix that must be symmetric, if its halves differ in nearly all draws from the priors."""
    check = if_symmetric(*map(input_term, range(4)))
    for block in (block for block in graph.blocks if isinstance(block, Logical) and block.formula is check):
        lower, upper = _from_priors(graph, joined(block.inputs[:2])).reshape(2, len(block.slots), -1)
        with np.errstate(all="ignore"):
            gaps = np.abs(lower - upper) / (np.abs(lower) + np.abs(upper))
        if (rows := np.flatnonzero((gaps > 1e-3).mean(axis=1) > 0.9)).size:
            first, second = (graph.nodes.label(table[rows[0]]) for table in block.inputs[:2])
            halves = f"{first} and {second}" if first else "its halves"
            cause = f"the matrix here must be symmetric, but {halves} differ."
            raise block.error(rows[0], cause, "Define one half as the other, as in T[2, 1] <- T[1, 2].")


def indices_out_of_range(graph: Graph) -> Iterator[Message]:
    """Warn of each unknown index that the priors can put out of range, since such values are ruled out."""
    nodes, said = graph.nodes, set()
    for block in filter(is_lookup, graph.blocks):
        index, options = _from_priors(graph, block.inputs[0]), block.options
        assert options is not None
        gaps = nodes.known[options] & np.isnan(nodes.values[options])
        inside = np.isin(index, np.arange(1, options.shape[1] + 1))
        lost = ~inside | np.take_along_axis(gaps, np.where(inside, index, 1).astype(int) - 1, axis=1)
        if not (lost := lost & ~np.isnan(index)).any():
            continue
        row, draw = np.argwhere(lost)[0]
        name, value = nodes.label(block.inputs[0][row]), index[row, draw]
        if (np.isfinite(index) & (index != np.round(index))).mean() > 0.5:
            cause = f"{name or 'the index'} is not a whole number, so it cannot be an index in {block.span.text}."
            raise block.error(row, cause, "Give it a discrete distribution, or use round() or trunc().")
        if (place := str(block.span)) not in said:
            said.add(place)
            reason = f"{name} can be {value:g}, so " if name else ""
            yield warning(
                "index-out-of-range",
                f"under the priors, {reason}{block.span.text} can be out of range or missing. "
                "Where data depend on it, those values are ruled out, which trims the priors.",
                block.span,
                subject=name,
            )
