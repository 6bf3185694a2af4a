"""Settle ranges such as `2:k-1`, which the dialects read differently, by which reading runs."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from consilience.engine.graph.binding.definitions import refuse_double_roles, refuse_missing_inputs
from consilience.engine.graph.binding.expressions import Scope
from consilience.engine.graph.binding.rewrites import without_missing_options
from consilience.engine.graph.binding.statements import ModelBinder
from consilience.errors import Faults, InputError
from consilience.language.bugs.ranges import as_in_jags, bracketed, ends_of, loose_ranges, operands_in_jags, read_as
from consilience.language.data import Data
from consilience.language.syntax import Loop, ModelSyntax, Range, Statement
from consilience.messages import note

# The data with what a model's data block adds to them.
Prepare = Callable[[ModelSyntax, Data], Data]


def with_ranges_settled(model: ModelSyntax, data: Data, prepare: Prepare = lambda _, data: data) -> ModelSyntax:
    """The model as the one dialect that can run it reads it. It is refused if both can, and they differ.

    If neither can, it is returned as it came, for binding to find its faults.
    """
    statements = (*model.data_block, *model.statements)
    if not (loose := [each for statement in statements for each in loose_ranges(statement)]):
        return model
    winbugs, jags = read_as(model, "WinBUGS"), read_as(model, "JAGS")
    binder = _bound(winbugs, data, prepare)
    if not _bound(jags, data, prepare):
        return winbugs if binder else model
    if not binder:
        # A loop that is shifted by one often runs, so running shows little.
        if loop := next((each for each in loose if isinstance(each, Loop)), None):
            cause = f"{loop.span.text} has two readings, and the model runs only with JAGS 4's, which may hide a slip."
            fix = (
                f"Add brackets: {bracketed(loop, 'JAGS')} for JAGS's, or {bracketed(loop, 'WinBUGS')} for WinBUGS's, "
                "whose fault will then be shown."
            )
            raise InputError(cause, loop.span, fix)
        text = f"{loose[0].span.text} is read as {bracketed(loose[0], 'JAGS')}, as in JAGS 4, and so is any like it."
        why = f"With WinBUGS's reading, {bracketed(loose[0], 'WinBUGS')}, the model does not run."
        return replace(jags, warnings=(*jags.warnings, note("range-as-in-jags", f"{text} {why}", loose[0].span)))
    faults = Faults()
    for error in _differences(model.statements, binder):
        faults.add(error)
    if model.data_block and (block := _bound(ModelSyntax(winbugs.data_block, model.declarations), data)):
        for error in _differences(model.data_block, block):
            faults.add(error)
    faults.raise_any()
    return winbugs


def _bound(model: ModelSyntax, data: Data, prepare: Prepare = lambda _, data: data) -> ModelBinder | None:
    """The bound model, or None unless every index is in range and every node that is needed is defined once."""
    count = len(model.statements)
    try:
        overriding = range(count - model.overriding, count)
        binder = ModelBinder(list(model.statements), model.declarations, prepare(model, data), overriding)
        blocks = without_missing_options(binder.bind_all(), binder.nodes)
        refuse_double_roles(blocks, binder.nodes, binder.faults)
        refuse_missing_inputs(blocks, binder.nodes, binder.faults, excused=())
    except InputError:
        return None
    return None if binder.faults.found else binder


def _differences(statements: tuple[Statement, ...], binder: ModelBinder) -> Iterator[InputError]:
    for statement in statements:
        for loose in loose_ranges(statement):
            depth = next((k for k, loop in enumerate(statement.loops) if loose in loose_ranges(loop)), None)
            scope = binder.scopes[statement.loops[:depth]]
            if scope.size and (error := _difference(loose, scope)):
                yield error


def _difference(loose: Range | Loop, scope: Scope) -> InputError | None:
    """The error if the two readings differ in some pass. Each runs in equal steps, so its ends and length decide."""
    first, last = map(scope.whole, ends_of(loose))
    operands = operands_in_jags(loose)
    start, end = (scope.whole(as_in_jags(loose, operand)) for operand in operands)
    counts = np.maximum(last - first + 1, 0), np.maximum(scope.whole(operands[1]) - scope.whole(operands[0]) + 1, 0)
    differs = (counts[0] != counts[1]) | ((counts[0] > 0) & ((first != start) | (last != end)))
    if not differs.any():
        return None
    row = int(differs.argmax())
    winbugs, jags = _in_words(first[row], last[row], counts[0][row]), _in_words(start[row], end[row], counts[1][row])
    cause = f"{loose.span.text} is {winbugs} in WinBUGS and OpenBUGS, but {jags} in JAGS 4, and both run."
    fix = f"Add brackets: {bracketed(loose, 'WinBUGS')} for the first, or {bracketed(loose, 'JAGS')} for the second."
    return scope.error(row, cause, loose.span, fix)


def _in_words(first: int, last: int, count: int) -> str:
    if count < 2:
        return f"only {first}" if count else "empty"
    step = abs(last - first) // (count - 1)
    return f"{first} to {last}" if step == 1 else f"{first} to {last} in steps of {step}"
