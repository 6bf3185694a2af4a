"""The blocks of one statement."""

from dataclasses import replace

import numpy as np

from consilience.engine.graph.binding.expressions import Binder, Scope
from consilience.engine.graph.blocks import Block, Stochastic
from consilience.errors import counted
from consilience.language import distributions, functions
from consilience.language.distributions.law import Law
from consilience.language.maths.arrays import Index
from consilience.language.maths.terms import INFINITY, INPUT
from consilience.language.syntax import Assignment, Call, Chain, Expression, Sampling, Statement


def _elements(statement: Statement, values: list[Expression], scope: Scope) -> tuple[Index, Binder]:
    """The slots of the target, and a binder with a pass for each of them."""
    target, offset = statement.target, None
    if (length := scope.length(target)) is not None:
        wanted = scope.common_length([target, *values])
        if wanted is not None and (short := np.flatnonzero(wanted != length)).size:
            cause = f"{target.span.text} has 1 value, but is given {counted(wanted[short[0]], 'value')}."
            raise scope.error(short[0], cause, target.span, "Give both the same range.")
        scope, offset = scope.elementwise(length, statement.span)
    return scope.slots(target, offset), Binder(scope, offset)


def _by_element(value: Expression) -> Expression:
    """The value with `max(x[], 0)` taken element by element. In JAGS it is one value, and cannot fill a vector."""
    if isinstance(value, Call) and value.name in ("max", "min") and len(value.arguments) > 1:
        value = replace(value, name=f"p{value.name}")
    if isinstance(value, Chain) or (isinstance(value, Call) and value.name in functions.FUNCTIONS):
        return replace(value, arguments=tuple(map(_by_element, value.arguments)))
    return value


def bind_assignment(statement: Assignment, scope: Scope) -> list[Block]:
    value, span = statement.value, statement.span
    if (length := scope.length(statement.target)) is not None and (length > 1).any() and not scope.shape(value):
        value = _by_element(value)
    slots, binder = _elements(statement, [value], scope)
    if isinstance(value, Call) and value.name in functions.INVERSE_LINKS.values():
        # The linear predictor gets a node of its own, so that a likelihood can stay on the link scale.
        predictor = binder.column(binder.slots(value.arguments[0]), value.span)
        return [*binder.intermediates, binder.logical(slots, functions.FUNCTIONS[value.name].formula(predictor), span)]
    block = binder.logical(slots, binder.term(value), span)
    if block.formula.operation is INPUT and binder.intermediates and len(np.unique(slots)) == len(slots):
        # The whole formula is a reduction: let it write to the target, and save a copy.
        *earlier, last = binder.intermediates
        results = block.inputs[int(block.formula.number)]
        if np.array_equal(results, np.unique(last.slots)):
            return [*earlier, replace(last, slots=slots[np.searchsorted(results, last.slots)], span=span)]
    return [*binder.intermediates, block]


def bind_sampling(statement: Sampling, scope: Scope) -> list[Block]:
    call, bounds = statement.distribution, statement.bounds
    limits = [limit for limit in (bounds.lower, bounds.upper) if limit] if bounds else []
    slots, binder = _elements(statement, [*call.arguments, *limits], scope)
    law = Law(
        distributions.scalar_distribution(call.name, len(call.arguments)), tuple(map(binder.term, call.arguments))
    )
    if bounds:
        law = replace(
            law,
            lower=binder.term(bounds.lower) if bounds.lower else -INFINITY,
            upper=binder.term(bounds.upper) if bounds.upper else INFINITY,
            truncated=bounds.kind == "truncated",
        )
    counters, tables = binder.scope.counters, binder.tables()
    device = call.name == "dloglik"
    block = Stochastic(statement.span, counters, slots, tables, binder.origins, law, device, jumps=binder.jumps)
    return [*binder.intermediates, block]
