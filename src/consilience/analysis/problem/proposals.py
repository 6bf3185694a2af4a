"""A study's proposed research, bound to the model at each of its sizes, and which variables it would record."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from consilience.analysis.research.censoring import EndOfFollowUp, censorings
from consilience.analysis.research.experiment import Experiment, ExtendedModel
from consilience.engine.graph.blocks import Rows, Stochastic
from consilience.engine.graph.build import build_graph
from consilience.engine.graph.checks.lint import fractional_total
from consilience.engine.graph.graph import Graph
from consilience.errors import InputError, listing, suggestion
from consilience.inputs.data.usage import usage_of
from consilience.inputs.study.study import Proposed
from consilience.language.data import Data, Datum
from consilience.language.maths.arrays import joined
from consilience.language.maths.calculus import inputs_of
from consilience.language.maths.terms import as_term
from consilience.language.syntax import (
    Assignment,
    ModelSyntax,
    OperatorChain,
    Reference,
    Sampling,
    Statement,
    names_in,
    references,
    walk,
)
from consilience.messages import Message, note, place_record, warning


@dataclass(frozen=True)
class BoundProposal:
    """A proposed study at each size. One that can teach nothing has no experiment. The `unobserved` are stochastic."""

    proposed: Proposed
    experiments: dict[str, Experiment]
    costs: dict[str, float]
    observed: list[str]
    unobserved: list[str]
    censorings: list[EndOfFollowUp]
    warnings: list[Message]


def bind_proposal(proposed: Proposed, fitted: Graph, model: ModelSyntax, data: Data) -> BoundProposal:
    try:
        return _bound(proposed, fitted, model, data)
    except InputError as error:
        raise error.within(f"in the proposed study “{proposed.name}”") from None


def _bound(proposed: Proposed, fitted: Graph, model: ModelSyntax, data: Data) -> BoundProposal:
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
        extension = ExtendedModel.of(fitted, model, own, [*proposed.statements, *(each.seen for each in ends)])
        _refuse_evidence(proposed, extension)
        _refuse_fractions(proposed, extension.graph, values)
        censored = [name for each in ends for name in (each.time, each.indicator)]
        observed = list(dict.fromkeys([*_observed_in(proposed, extension.graph), *censored]))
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
        _refuse_ambiguous(proposed, list(experiments.values())[-1].graph, fitted, observed, unobserved)
        warnings += _assumptions(proposed, observed, unobserved, ends)
    return BoundProposal(proposed, experiments, costs, observed, unobserved, ends, list(dict.fromkeys(warnings)))


def _assumptions(
    proposed: Proposed, observed: list[str], unobserved: list[str], ends: list[EndOfFollowUp]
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


def _experiment(extension: ExtendedModel, recorded: list[str]) -> Experiment:
    graph = extension.graph
    unknown = graph.defined & ~graph.nodes.known
    slots = [each.slots.reshape(each.shape or 1) for name in recorded if (each := graph.nodes.variables.get(name))]
    kept = [each if unknown[each].all() else each[unknown[each]] for each in slots if unknown[each].any()]
    return Experiment(extension, kept)


def _refuse_old_names(proposed: Proposed, model: ModelSyntax, data: Data) -> None:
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


def _refuse_evidence(proposed: Proposed, extension: ExtendedModel) -> None:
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
    nodes = build_graph(ModelSyntax(()), data, [Assignment(span, (), Reference(span, "=cost"), proposed.cost)]).nodes
    if not 0 <= (cost := float(nodes.values[nodes.variables["=cost"].first])) < math.inf:
        raise InputError(f"the cost comes to {cost:g}.", span, "Give a finite cost of 0 or more.")
    return cost


def _observed_in(proposed: Proposed, graph: Graph) -> list[str]:
    """By default, the stochastic variables with none below them, and any that is the total of another's count."""
    own = list(dict.fromkeys(statement.target.name for statement in proposed.statements))
    for span in proposed.observe:
        if span.text not in own:
            fix = suggestion(span.text, own, f"Name whole variables: it has {listing(own)}.")
            raise InputError(f"{span.text} is not a variable of this study's model.", span, fix)
    if proposed.observe:
        return list(dict.fromkeys(span.text for span in proposed.observe))
    totals = graph.mask(
        joined(
            [
                block.inputs[position]
                for block in graph.blocks
                if isinstance(block, Stochastic)
                for position in inputs_of(as_term(block.law.distribution.total(*block.law.arguments)))
            ]
        )
    )
    usage, variables = usage_of(ModelSyntax(tuple(proposed.statements))), graph.nodes.variables
    return [
        name
        for name in own
        if name in usage.responses
        or (name in usage.stochastic & variables.keys() and totals[variables[name].slots].any())
    ]


def _refuse_ambiguous(proposed: Proposed, graph: Graph, fitted: Graph, observed: list[str], hidden: list[str]) -> None:
    """Ask about a `hidden` variable that a study might well record, as that changes what the study is worth.

    Such a one is a count or a category, like an arm or a true status, or it multiplies one of the model's unknowns,
    like a covariate or a follow-up time. What is left are baselines, random effects and spreads.
    """
    statements = proposed.statements
    counts = graph.mask(
        joined([each.named for each in graph.blocks if isinstance(each, Stochastic) and each.law.distribution.discrete])
    )
    unknowns = [name for name, each in fitted.nodes.variables.items() if not fitted.nodes.known[each.slots].all()]
    for name in hidden:
        if not (variable := graph.nodes.variables.get(name)):
            continue
        if counts[variable.slots].any() or _multiplied(statements, [name], unknowns):
            first = next(each for each in statements if isinstance(each, Sampling) and each.target.name == name)
            cause = f"{name} could be recorded or stay unknown, and the study is worth more if it is recorded."
            fix = (
                f"If it is recorded, add observe = {_as_list([name, *observed])}. "
                f"If not, add observe = {_as_list(observed)}."
            )
            raise InputError(cause, first.target.span, fix)


def _multiplied(statements: list[Statement], some: Collection[str], others: Collection[str]) -> bool:
    """Whether a product or a ratio has a function of `some` in one factor, and of `others` in another."""
    some, others = _with_functions(statements, some), _with_functions(statements, others)
    for node in (node for statement in statements for node in walk(statement)):
        if isinstance(node, OperatorChain) and {"*", "/", "%*%"} & set(node.operators):
            factors = [names_in([each]) for each in node.arguments]
            first, second = ({at for at, names in enumerate(factors) if names & group} for group in (some, others))
            if first and second and len(first | second) > 1:
                return True
    return False


def _with_functions(statements: list[Statement], names: Collection[str]) -> set[str]:
    """The names, and those that the statements calculate from them."""
    found = set(names)
    formulas = [(each.target.name, names_in([each.value])) for each in statements if isinstance(each, Assignment)]
    while more := {name for name, inputs in formulas if inputs & found} - found:
        found |= more
    return found


def _as_list(names: list[str]) -> str:
    return "[" + ", ".join(f'"{name}"' for name in names) + "]"
