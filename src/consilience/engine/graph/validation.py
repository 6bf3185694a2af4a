"""Faults that the data alone reveal, in the user's own names and values."""

from collections.abc import Container, Sequence

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, Rows, Stochastic, Values, all_rows, first_of_each
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.nodes import Nodes
from consilience.errors import Faults, InputError, listing
from consilience.language.distributions import JOINT
from consilience.language.distributions.law import Condition
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import addends, evaluate, inputs_of
from consilience.language.maths.terms import INFINITY, INPUT, Term, input_term

# The code of the error that a node has a flat prior and no data.
IMPROPER = "improper"


def refuse_redefinition(blocks: Sequence[Block], nodes: Nodes, faults: Faults) -> None:
    """Each node may be defined once among these blocks."""
    owner = np.full(nodes.size, -1)
    for number, block in enumerate(blocks):
        summed = isinstance(block, Logical) and block.summed
        rows = first_of_each(block.slots) if summed else np.arange(len(block.slots))
        slots = block.slots[rows]
        if (again := np.flatnonzero(owner[slots] >= 0)).size:
            slot = slots[again[0]]
            faults.add(_defined_twice(block, rows[again[0]], blocks[owner[slot]], nodes))
        owner[slots] = rows
        if (again := np.flatnonzero(owner[slots] != rows)).size:
            slot = slots[again[0]]
            cause = f"{nodes.label(slot)} is defined more than once: in {(slots == slot).sum():,} passes of the loop."
            fix = f"A node has one definition. Index it by {listing(list(block.counters))}, or move it out of the loop."
            faults.add(block.error(rows[again[0]], cause, fix))
        owner[slots] = number


def refuse_double_roles(blocks: list[Block], nodes: Nodes, faults: Faults) -> None:
    """A node may stand left of both `<-` and `~` only as transformed data."""
    stochastic = [block for block in blocks if isinstance(block, Stochastic)]
    refuse_redefinition(stochastic, nodes, faults)
    unknown = [all_rows(block).where(~nodes.known) for block in blocks if isinstance(block, Logical)]
    calculated = np.zeros(nodes.size, bool)
    calculated[joined([rows.slots for rows in unknown])] = True
    for block in stochastic:
        if (twice := np.flatnonzero(calculated[block.slots])).size:
            other = next(rows.block for rows in unknown if block.slots[twice[0]] in rows.slots)
            faults.add(_defined_twice(block, twice[0], other, nodes))


def _defined_twice(block: Block, row: int, other: Block, nodes: Nodes) -> InputError:
    cause = f"{nodes.label(block.slots[row])} is defined twice: here and at {other.span}."
    return block.error(row, cause, "A node has one definition. Remove one, or rename one of the two.")


def refuse_assigned_data(block: Logical, nodes: Nodes) -> None:
    variable = nodes.variable_at(block.slots[0])
    if not (variable and variable.datum):
        return
    if (given := np.flatnonzero(~np.isnan(variable.datum.values.ravel()[block.slots - variable.first]))).size:
        cause = f"{nodes.label(block.slots[given[0]])} is calculated here, but {variable.datum.origin} gives it too."
        raise block.error(given[0], cause, "Remove it from the data, or use '~' if it is an observation.")


def refuse_missing_inputs(blocks: list[Block], nodes: Nodes, faults: Faults, excused: Container[str]) -> None:
    """A variable is `excused` if a statement that defines it has a fault of its own."""
    missing = ~nodes.known
    missing[joined([block.slots for block in blocks])] = False
    for block in blocks:
        for table, origin in zip(block.inputs, block.origins, strict=True):
            if not (rows := np.flatnonzero(missing[table])).size:
                continue
            label, variable = nodes.label(table[rows[0]]), nodes.variable_at(table[rows[0]])
            if excused and (not variable or variable.name in excused):
                continue
            if variable and variable.datum:
                cause = f"{label} is needed here, but it is missing (NA) in {variable.datum.origin}."
                fix = f"Give it a value, leave its row out, or give it a distribution with {label} ~ ..."
            else:
                cause = f"{label} is needed here, but no statement defines it."
                fix = "Check the bounds of the loop that defines it, or define it by itself."
            faults.add(block.error(rows[0], cause + _also(nodes, table[rows]), fix, origin))
            missing[table[rows]] = False


def _also(nodes: Nodes, slots: Index) -> str:
    """The other nodes that have the fault of the first."""
    others = np.setdiff1d(slots, slots[:1])
    names = nodes.labels(others[:5]) + [""] * (len(others) - 5)
    return f" The same goes for {listing(names, 5)}." if len(others) and all(names[:5]) else ""


def refuse_improper(graph: Graph) -> None:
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
    """Check every condition of the law that the known values decide."""
    tables = [*block.inputs, block.slots]
    for condition in conditions(block):
        decided = np.ones(len(block.slots), bool)
        for position in inputs_of(condition.holds):
            decided &= known[tables[position]]
        if error := breach(Rows(block, np.flatnonzero(decided)), condition, nodes, lambda slots: values[slots, None]):
            raise error


def conditions(block: Stochastic) -> list[Condition]:
    return [*block.law.conditions(), *block.law.conditions_on(input_term(len(block.inputs)))]


def refuse_impossible_constants(block: Stochastic, nodes: Nodes) -> None:
    """Compiled code leaves out the terms of a log density that the data fix, and one may be the log of zero."""
    rows = all_rows(block).where(nodes.known)
    terms = addends(block.law.log_density(input_term(len(block.inputs)))) if len(rows) else []
    for value in evaluate(terms, rows.reader(lambda slots: nodes.values[slots])):
        if (infinite := np.flatnonzero(np.isinf(np.broadcast_to(value, len(rows))))).size:
            raise impossible_observation(block, rows.numbers[infinite[0]], nodes, lambda at: nodes.values[at, None])


def impossible_observation(block: Stochastic, row: int, nodes: Nodes, values: Values) -> InputError:
    slot, law = block.named[row], block.law
    if block.about is not None:
        cause = f"{nodes.label(slot)} cannot agree with the nodes that it depends on."
        return block.error(row, cause, "Check its value or its bounds against their ranges.")
    if nodes.label(slot) in block.span.source.origins:
        return _impossible_row(block, slot, nodes, values, "and then its result is impossible.")
    numbers = [value.item() for value in evaluate(law.arguments[:8], Rows(block, np.array([row])).reader(values))]
    shown = ["..." if np.isnan(number) else f"{number:.6g}" for number in numbers[law.distribution.name == "dcat" :]]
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
    others = _also(nodes, block.named[rows.numbers[failing]])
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
    fault = f"but its {condition.role} must be {condition.requirement}.{_also(nodes, failing)}"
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
