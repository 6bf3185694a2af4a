"""A study's proposed research, bound to the model at each of its sizes."""

import math
from dataclasses import dataclass

import numpy as np

from consilience.analysis.observing import observed_in, refuse_doubtful
from consilience.analysis.research.censoring import Censoring, censorings
from consilience.analysis.research.experiment import Experiment, Extension
from consilience.engine.graph.blocks import Rows, Stochastic
from consilience.engine.graph.build import build_graph
from consilience.engine.graph.doubts.values import fractional_total
from consilience.engine.graph.graph import Graph
from consilience.errors import InputError, listing, suggestion
from consilience.inputs.study.study import Proposed
from consilience.language.data import Data, Datum
from consilience.language.maths.arrays import joined
from consilience.language.syntax import Assignment, Model, Reference, Sampling, names_in, references
from consilience.messages import Message, note, place_record, warning


@dataclass(frozen=True)
class Design:
    """By size; one that could teach nothing has no experiment. Its `unobserved` variables are stochastic."""

    proposed: Proposed
    experiments: dict[str, Experiment]
    costs: dict[str, float]
    observed: list[str]
    unobserved: list[str]
    censorings: list[Censoring]
    warnings: list[Message]


def design(proposed: Proposed, fitted: Graph, model: Model, data: Data) -> Design:
    try:
        return _design(proposed, fitted, model, data)
    except InputError as error:
        raise error.within(f"in the proposed study “{proposed.name}”") from None


def _design(proposed: Proposed, fitted: Graph, model: Model, data: Data) -> Design:
    _refuse_old_names(proposed, model, data)
    data = data | {name: Datum(values, span) for name, (span, values) in proposed.constants.items()}
    listed = [span.text for span in proposed.observe]
    ends = [each for each in censorings(proposed.statements) if not listed or each.time in listed]
    own_file = proposed.span.cell.file if proposed.span.cell else proposed.span.source.name
    experiments, costs, observed, warnings = {}, {}, list[str](), list[Message]()
    for size, values in proposed.sizes.items():
        own = data | {name: Datum(np.array(value), proposed.constants[name][0]) for name, value in values.items()}
        if proposed.cost:
            costs[size] = _cost(proposed, own)
        if set(size.split(",")) == {"0"}:
            continue
        extension = Extension.of(fitted, model, own, [*proposed.statements, *(each.seen for each in ends)])
        _refuse_evidence(proposed, extension)
        _refuse_fractions(proposed, extension.graph, values)
        censored = [name for each in ends for name in (each.time, each.indicator)]
        observed = list(dict.fromkeys([*observed_in(proposed, extension.graph), *censored]))
        recorded = {name: name for name in observed} | {each.time: each.seen.target.name for each in ends}
        if len((experiment := _experiment(extension, list(recorded.values()))).given):
            experiments[size] = experiment
        else:
            warnings.append(
                warning(
                    "worthless-study",
                    f"the data of “{proposed.name}” depend on no unknown, so it is worth nothing.",
                    proposed.span,
                    subject=proposed.name,
                )
            )
        warnings += [
            each
            for each in extension.graph.warnings
            if each not in fitted.warnings and place_record(each.place).get("file") == own_file
        ]
    drawn = dict.fromkeys(each.target.name for each in proposed.statements if isinstance(each, Sampling))
    unobserved = [name for name in drawn if name not in observed]
    if experiments and not listed:
        refuse_doubtful(proposed, list(experiments.values())[-1].graph, fitted, observed, unobserved)
        warnings += _assumptions(proposed, observed, unobserved, ends)
    return Design(proposed, experiments, costs, observed, unobserved, ends, list(dict.fromkeys(warnings)))


def _assumptions(
    proposed: Proposed, observed: list[str], unobserved: list[str], ends: list[Censoring]
) -> list[Message]:
    found, fix = [], "List what it observes under observe, to change or confirm that."
    if unobserved:
        text = (
            f"“{proposed.name}” is taken to observe {listing(observed)}, but not {listing(unobserved)}. "
            "If it records more, it may be worth more."
        )
        found.append(warning("observations-assumed", text, proposed.span, fix, proposed.name))
    if ends:
        seen = listing([f"{each.time} only where {each.indicator} is 0" for each in ends])
        text = f"“{proposed.name}” observes {seen}."
        found.append(note("censored-follow-up", text, proposed.span, subject=proposed.name))
    return found


def _experiment(extension: Extension, recorded: list[str]) -> Experiment:
    graph = extension.graph
    unknown = graph.defined & ~graph.nodes.known
    slots = [each.slots.reshape(each.shape or 1) for name in recorded if (each := graph.nodes.variables.get(name))]
    kept = [each if unknown[each].all() else each[unknown[each]] for each in slots if unknown[each].any()]
    return Experiment(extension, kept)


def _refuse_old_names(proposed: Proposed, model: Model, data: Data) -> None:
    """Either would change the model that was fitted."""
    names, fix = model.names, "Give it a new name, such as {}.new."
    for target in (statement.target for statement in proposed.statements):
        if target.name in names or target.name in data:
            where = "model" if target.name in names else "data"
            raise InputError(f"{target.name} is already in the {where}.", target.span, fix.format(target.name))
    if names_in(proposed.statements).isdisjoint(statement.target.name for statement in model.statements):
        cause = "its data depend on none of the model's nodes, so it could teach nothing."
        raise InputError(cause, proposed.statements[0].span, "Write the data's distribution in the model's nodes.")
    for name, (span, _) in proposed.constants.items():
        if name in names:
            raise InputError(f"{name} is already in the model.", span, fix.format(name))


def _refuse_evidence(proposed: Proposed, extension: Extension) -> None:
    graph, names = extension.graph, {statement.target.name for statement in proposed.statements}
    new = joined([variable.slots for name, variable in graph.nodes.variables.items() if name in names])
    if len(known := new[graph.is_evidence[new]]):
        block, row = graph.definition(int(known[0]))
        fix = "To truncate, write T(,). To censor t at the end of follow-up, add late ~ dinterval(t, 5)."
        raise block.error(
            row, f"this makes {graph.nodes.label(known[0])} evidence, but it has not been collected.", fix
        )


def _refuse_fractions(proposed: Proposed, graph: Graph, size: dict[str, float]) -> None:
    """A total that is not whole would be rounded when data are drawn, but not in the cost or the likelihood."""
    names = {statement.target.name for statement in proposed.statements}
    new = graph.mask(joined([variable.slots for name, variable in graph.nodes.variables.items() if name in names]))
    for block in (block for block in graph.blocks if isinstance(block, Stochastic)):
        if found := fractional_total(Rows(block, np.flatnonzero(new[block.named])), graph.nodes):
            row, total = found
            variable = graph.nodes.variable_at(int(block.named[row]))
            assert variable
            at = listing([f"{name} = {value:.10g}" for name, value in size.items()])
            cause = f"the total of {variable.name} is {total:.10g}{f' with {at}' if at else ''}, but it must be whole."
            fix = "Give sizes that make it a number of people, or put round() around the total."
            place = next((proposed.constants[name][0] for name, value in size.items() if value == total), None)
            raise block.error(row, cause, fix, place)


def _cost(proposed: Proposed, data: Data) -> float:
    assert proposed.cost
    span = proposed.cost.span
    for reference in references(proposed.cost):
        if reference.name not in data:
            fix = suggestion(reference.name, proposed.constants, "Write the cost in numbers, the sizes and the data.")
            raise InputError(f"{reference.name} is not a constant, so the cost cannot use it.", reference.span, fix)
    nodes = build_graph(Model(()), data, [Assignment(span, (), Reference(span, "=cost"), proposed.cost)]).nodes
    if not 0 <= (cost := float(nodes.values[nodes.variables["=cost"].first])) < math.inf:
        raise InputError(f"the cost comes to {cost:g}.", span, "Give a finite cost of 0 or more.")
    return cost
