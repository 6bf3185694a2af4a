"""Warnings of formulas and data that are legal, but probably not what was meant."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from consilience.engine.graph.binding.joint import OBSERVABLE_FUNCTIONS
from consilience.engine.graph.blocks import Rows, Stochastic, all_rows
from consilience.engine.graph.checks.arguments import ArgumentLint
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.nodes import Nodes, Variable
from consilience.errors import InputError, listing, nearest
from consilience.language.data import Data
from consilience.language.maths.arrays import joined
from consilience.language.maths.terms import as_term
from consilience.language.syntax import (
    Expression,
    ModelSyntax,
    Number,
    OperatorChain,
    Reference,
    Sampling,
    names_in,
    walk,
)
from consilience.messages import Message, note, warning

MAX_WARNINGS_OF_A_KIND = 10
ORDERINGS = {"<", "<=", ">", ">="}
MISSING_VALUE_CODES = (-99, -999, -9999)
MAX_COMPARED = 20


def lint(model: ModelSyntax, graph: Graph, data: Data) -> list[Message]:
    """The data's cautions, and the first few warnings of each kind."""
    kinds = (
        ArgumentLint(model, graph.nodes).warnings(),
        misgrouped(model),
        single_passes(model, graph.nodes),
        surplus_values(model, graph),
        unread_observations(model, graph),
        missing_value_codes(model, graph),
        fixed_parameters(graph),
        fractional_counts(graph),
        fractional_totals(graph),
        unmatched_names(model, graph, data),
    )
    cautions = [datum.caution for datum in data.values() if datum.caution]
    return cautions + [each for kind in kinds for each in islice(kind, MAX_WARNINGS_OF_A_KIND)]


def misgrouped(model: ModelSyntax) -> Iterator[Message]:
    """Warn of formulas whose operators do not group as they seem to."""
    for statement in (*model.data_block, *model.statements):
        for chain in (node for node in walk(statement) if isinstance(node, OperatorChain)):
            first, second, *_ = chain.arguments
            if len(chain.operators) == 2 and set(chain.operators) <= ORDERINGS:
                left, right = chain.operators
                low, middle, high = (argument.span.text for argument in chain.arguments)
                yield warning(
                    "chained-comparison",
                    f"{chain.span.text} compares the 0 or 1 of its first half with {high}.",
                    chain.span,
                    f"For a range, write ({low} {left} {middle}) && ({middle} {right} {high}).",
                )
            elif chain.operators == ("/", "*") and isinstance(second, Reference) and second == chain.arguments[2]:
                divisor = second.span.text
                yield warning(
                    "divided-and-multiplied",
                    f"{chain.span.text} divides by {divisor} and then multiplies by it, which leaves "
                    f"{first.span.text}.",
                    chain.span,
                    f"To divide by its square, write ({divisor} * {divisor}) with the brackets.",
                )
            elif chain.operators == ("-",) and isinstance(second, Number) and _ends_in_ten(first):
                yield warning(
                    "pasted-exponent",
                    f"{chain.span.text} is a subtraction.",
                    chain.span,
                    f"If it was a power of ten before it was pasted, write it like 1.0E-{second.value:g}.",
                )


def _ends_in_ten(expression: Expression) -> bool:
    if isinstance(expression, OperatorChain) and expression.operators == ("*",):
        expression = expression.arguments[1]
    return expression.span.text == "10"


def single_passes(model: ModelSyntax, nodes: Nodes) -> Iterator[Message]:
    """Warn of `for (i in N)`, which is a loop over a vector of one."""
    statements = (*model.data_block, *model.statements)
    for loop in {loop.span: loop for each in statements for loop in each.loops if loop.last is None}.values():
        over = loop.first
        variable = nodes.variables.get(over.name) if isinstance(over, Reference) and not over.indices else None
        if isinstance(over, Number) or (variable and len(variable.slots) == 1 and nodes.values[variable.first] > 1):
            yield warning(
                "single-pass",
                f"this loop runs once, with {loop.counter} = {over.span.text}.",
                loop.span,
                f"To count up to it, write for ({loop.counter} in 1:{over.span.text}).",
                subject=loop.counter,
            )


def unmatched_names(model: ModelSyntax, graph: Graph, data: Data) -> Iterator[Message]:
    """Warn of unused data, and of a misspelt response, which the model would predict without a word."""
    used = model.names | graph.nodes.variables.keys()
    unused = [name for name in data if name not in used]
    predicted = _predicted(model, graph) if unused else {}
    for name in unused[:MAX_COMPARED]:
        size = data[name].values.size
        fitting = [other for other, (variable, _) in predicted.items() if len(variable.slots) == size]
        alike = [other for other in predicted if other.lower() == name.lower().strip()]
        if meant := alike[0] if alike else nearest(name.strip(), fitting):
            unused.remove(name)
            yield warning(
                "misspelt-response",
                f"{meant} is not in the data, so it is predicted and tells the model "
                f"nothing. Yet {data[name].origin} gives {name}, which the model does not use.",
                predicted[meant][1].span,
                f"Did you mean {meant}?",
                subject=meant,
            )
    if not (graph.evidence or _restricted(graph)) and graph.random.any():
        yield warning("nothing-observed", "Nothing in the model is observed, so these results are the priors alone.")
    if unused:
        yield note("unused-data", f"the data give {listing(unused)}, which the model does not use.")


def _restricted(graph: Graph) -> bool:
    """Whether an observed `dinterval` or an order constraint has become some node's bounds."""
    return any(isinstance(block, Stochastic) and block.implied for block in graph.blocks)


def _predicted(model: ModelSyntax, graph: Graph) -> dict[str, tuple[Variable, Sampling]]:
    """The stochastic variables with no data at or below them."""
    informed, found = graph.informed(graph.full_weights()), {}
    for statement in model.statements:
        variable = graph.nodes.variables.get(statement.target.name)
        if isinstance(statement, Sampling) and variable and not variable.datum and variable.name not in found:
            found[variable.name] = variable, statement
    idle = ~(informed | graph.nodes.known)
    return {name: pair for name, pair in found.items() if idle[pair[0].slots].all()}


def missing_value_codes(model: ModelSyntax, graph: Graph) -> Iterator[Message]:
    """Refuse a code such as -999 that is read, unless the model names that number. Warn of one that is not read."""
    for variable in graph.nodes.variables.values():
        if not variable.datum:
            continue
        values = variable.datum.values.ravel()
        coded = np.isin(values, MISSING_VALUE_CODES)
        others = values[~coded & ~np.isnan(values)]
        if not (coded.any() and others.size and others.min() > values[coded].max() / 4):
            continue
        named = [node.value for each in model.statements for node in walk(each) if isinstance(node, Number)]
        read = graph.defined | graph.mask(joined([all_rows(block).parents.ravel() for block in graph.blocks]))
        suspect = coded & ~np.isin(-values, named) & read[variable.first : variable.first + len(values)]
        first = int((suspect if suspect.any() else coded).argmax())
        label, slot, value = variable.label(variable.first + first), variable.first + first, values[first]
        text, place, missing = f"{label} is {value:g} in {variable.datum.origin}", None, "write NA"
        if graph.defined[slot] and (span := graph.definition(slot)[0].span).is_generated:
            text, place, missing = f"the estimate of {label} is {value:g}", span.of_node(label), "put no under use"
        fix = f"If it is a code for a missing value, {missing}."
        if suspect.any():
            cause = f"{text}, far below the other values, so it could be a number or a code."
            raise InputError(cause, place, f"{fix} If it is a number, write {value:g}.000001.")
        yield warning("missing-value-code", f"{text}, far below the other values.", place, fix, variable.name)


def surplus_values(model: ModelSyntax, graph: Graph) -> Iterator[Message]:
    """Warn of values beyond the last one read, which betray a stale N or a comma inside a number."""
    read_elsewhere = names_in(model.data_block)
    for name, variable in graph.nodes.variables.items():
        if name in read_elsewhere or not (variable.datum and variable.datum.values.size > 1 and variable.furthest_read):
            continue
        rows = variable.datum.values.reshape(variable.shape[0], -1)
        if not np.isnan(rows[variable.furthest_read :]).all():
            yield warning(
                "surplus-values",
                f"{name} has {len(rows):,} {'rows' if len(variable.shape) > 1 else 'values'} in "
                f"{variable.datum.origin}, but the model reads none beyond number {variable.furthest_read:,}.",
                fix="Check the loop's bounds, and that no number has a comma inside it.",
                subject=name,
            )


def unread_observations(model: ModelSyntax, graph: Graph) -> Iterator[Message]:
    """Warn of observations whose statement has an empty loop or range."""
    read = graph.defined | graph.mask(joined([block.named for block in graph.blocks]))
    for name, statement in {each.target.name: each for each in model.statements if isinstance(each, Sampling)}.items():
        variable = graph.nodes.variables.get(name)
        if (
            variable
            and variable.datum
            and statement.distribution.name not in OBSERVABLE_FUNCTIONS
            and graph.nodes.known[variable.slots].any()
            and not read[variable.slots].any()
        ):
            yield warning(
                "unread-observations",
                f"{variable.datum.origin} gives {name}, but none of it is used as evidence, since "
                "this statement's loop or range is empty.",
                statement.span,
                "Check its ends.",
                subject=name,
            )


def _covariates(graph: Graph) -> set[str]:
    """The names of partly missing covariates and of the columns beside them, whose distributions only impute."""
    given = [variable for variable in graph.nodes.variables.values() if variable.datum]
    if not (with_gaps := [variable for variable in given if graph.random[variable.slots].any()]):
        return set()
    informed, values = graph.informed(graph.full_weights()), graph.nodes.values
    lengths = {variable.shape[:1] for variable in with_gaps if informed[variable.slots].any()}
    beside = [each for each in given if each.shape[:1] in lengths and np.ptp(values[each.slots]) != 0]
    return {variable.name for variable in (*with_gaps, *beside)}


def fixed_parameters(graph: Graph) -> Iterator[Message]:
    """Warn of an observed node whose distribution has no unknowns, as when a start value is among the data."""
    covariates = _covariates(graph)
    depends = graph.mask(
        joined([each.slots[~graph.nodes.known[each.parents].all(axis=1)].ravel() for each in graph.vectors])
    )
    for part in (part for part in graph.evidence if not depends[part.rows.slots].any()):
        rows, variable = part.rows, graph.nodes.variable_at(part.rows.slots[0])
        if variable and variable.datum and variable.name not in covariates and graph.nodes.known[rows.parents].all():
            if rows.block.span.is_generated:
                label = graph.nodes.label(rows.slots[0])
                text = f"what {label} estimates is fixed, so its data cannot change any result."
                fix = "To learn from them, give a prior in place of a fixed value."
                yield warning("fixed-parameter", text, rows.block.span.of_node(label), fix, variable.name)
                continue
            yield warning(
                "fixed-parameter",
                f"{graph.nodes.label(rows.slots[0])} is fixed by {variable.datum.origin}, and its "
                "distribution has no unknowns.",
                rows.block.span,
                "If that is a start value, remove it, or move it to a file for --inits.",
                subject=variable.name,
            )


def fractional_counts(graph: Graph) -> Iterator[Message]:
    for part in graph.evidence:
        block, values = part.rows.block, graph.nodes.values[part.rows.slots]
        fractional = np.flatnonzero(np.abs(values - np.round(values)) > 1e-8)
        # An evidence table has none but those that its weights made, and says so itself.
        if block.law.distribution.discrete and fractional.size and not block.span.is_generated:
            yield warning(
                "fractional-count",
                f"{block.law.distribution.name} is for whole numbers, but "
                f"{graph.nodes.label(part.rows.slots[fractional[0]])} is {values[fractional[0]]:g}. Such counts "
                "are used as they are, without rounding, and their p-values are approximate.",
                block.span,
                "A zero count needs no continuity correction.",
            )


def fractional_totals(graph: Graph) -> Iterator[Message]:
    """Warn of totals that are not whole, which are legal as effective sample sizes. A table's come from weights."""
    for block in (block for block in graph.blocks if isinstance(block, Stochastic) and not block.span.cell):
        values = graph.nodes.values[block.slots]
        # `fractional_counts` speaks for these.
        if (np.abs(values - np.round(values)) > 1e-8).any():
            continue
        if found := fractional_total(all_rows(block), graph.nodes):
            yield warning(
                "fractional-total",
                f"the total of {graph.nodes.label(block.named[found[0]])} is {found[1]:.10g}, which is not whole. "
                "The likelihood takes it as an effective sample size, and predictions round it.",
                block.span,
                "If it is time at risk, use dpois. Write thousands without a separator.",
            )


def fractional_total(rows: Rows[Stochastic], nodes: Nodes) -> tuple[int, float] | None:
    """The first of the rows whose number of trials is fixed by the data and is not whole, with that number."""
    law = rows.block.law
    formula = as_term(law.distribution.total(*law.arguments))
    totals = np.broadcast_to(rows.evaluate([formula], nodes.values)[0], len(rows))
    fractional = np.flatnonzero(np.isfinite(totals) & ~np.isclose(totals, np.round(totals), rtol=1e-13))
    return (int(rows.numbers[fractional[0]]), float(totals[fractional[0]])) if fractional.size else None
