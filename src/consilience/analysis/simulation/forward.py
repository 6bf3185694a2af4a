"""Bind a model with some parameters fixed and its observations unknown, so that what they determine follows them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from consilience.analysis.simulation.layout import StatementLayout
from consilience.engine.graph.binding.passes import NotYetKnown
from consilience.engine.graph.blocks import CYCLE
from consilience.engine.graph.build import build_graph
from consilience.engine.graph.checks.validation import IMPROPER
from consilience.engine.graph.graph import Graph
from consilience.errors import Faults, InputError, listing, suggestion
from consilience.language.bugs.indices import refuse_by_position
from consilience.language.data import Data, Datum
from consilience.language.maths.arrays import Array, Mask
from consilience.language.syntax import Assignment, Call, ModelSyntax, Reference, Sampling, Statement, names_in
from consilience.messages import Message, note

INVERSES = {"log": "exp", "exp": "log", "logit": "ilogit", "probit": "phi", "cloglog": "icloglog"}
MULTINOMIAL = ("dmulti", "dmultinom")


def fixed_values(layout: StatementLayout, parameters: Data, observed: Mask) -> Array:
    """The values that the user fixes, by slot of the layout, with NaN for a node that is left to its prior."""
    values, faults, stochastic = np.full(layout.nodes.size, np.nan), Faults(), layout.stochastic()
    for name, datum in parameters.items():
        with faults.caught():
            given = _checked_values(layout, name, datum, stochastic, observed)
            values[layout.nodes.variables[name].slots] = given
    faults.raise_any()
    return values


def _checked_values(layout: StatementLayout, name: str, datum: Datum, stochastic: Mask, observed: Mask) -> Array:
    nodes, free = layout.nodes, stochastic & ~observed & ~layout.nodes.known

    def error(cause: str, fix: str) -> InputError:
        return InputError(cause, datum.span, fix)

    if not (variable := nodes.variables.get(name)):
        known = layout.names(free)
        fix = suggestion(name, known, f"Its parameters are {listing(known, 12)}." if known else "Remove it.")
        raise error(f"{name} is not a node of the model.", fix)
    wanted, shape = ([size for size in sizes if size != 1] for sizes in (variable.shape, datum.values.shape))
    slots, values = variable.slots, datum.values.ravel().copy()
    if values.size != math.prod(wanted) or (len(shape) > 1 and shape != wanted):
        here, there = (" × ".join(f"{size:,}" for size in sizes or [1]) for sizes in (shape, wanted))
        cause = f"{name} has {there} {'elements' if wanted else 'element'} in the model, but {here} here."
        raise error(cause, "Give every element, with NA for those that are to be drawn.")
    refuse_by_position(name, variable.levels, datum)
    if np.isinf(values).any():
        raise error(f"{name} has an infinite value.", "Give a finite one, or NA.")
    # It is harmless to repeat a constant, such as the 0 of a reference treatment.
    values[(values == nodes.values[slots]) & ~observed[slots]] = np.nan
    if not (wrong := slots[~np.isnan(values) & ~free[slots]]).size:
        return values
    label = nodes.label(slot := int(wrong[0]))
    if observed[slot]:
        raise error(f"{label} is an observation, so it is drawn.", "Give only parameters here.")
    if layout.mask(formulas := layout.assignments(name))[slot]:
        inputs = sorted(layout.reads({name}) & set(layout.names(free)) - {name})
        fix = f"Fix what it is calculated from: {listing(inputs)}." if inputs else "Write NA for it, or remove it."
        raise error(f"{label} is calculated, at {formulas[0].span}, so it cannot be fixed.", fix)
    if variable.datum and nodes.known[slot]:
        raise error(f"{variable.datum.origin} already gives {label}.", "Change it there, or in a scenario's data.")
    raise error(f"no statement defines {label}.", "Write NA for it.")


@dataclass(frozen=True)
class ForwardModel:
    """A model bound for simulation. `written` marks the layout's slots whose new values go in the data.

    If the model was `rewritten`, each data set has to be checked against the model as the user wrote it.
    """

    model: ModelSyntax
    data: Data
    graph: Graph
    written: Mask
    rewritten: bool
    warnings: list[Message]


def bind_forward(
    layout: StatementLayout, observed: Mask, fixed: Array, parameters: Data, extras: Sequence[Statement]
) -> ForwardModel:
    """Binds the model with the `observed` slots unknown, and those with `fixed` values given as data."""
    changes, written = _untransformed(layout, observed)
    known = np.where(observed | written, np.nan, layout.nodes.values)
    data = dict(layout.data)
    for name in layout.names(observed | written | ~np.isnan(fixed)):
        values = np.fmax(known, fixed)
        # What a formula still defines must not be given as well.
        values[layout.mask([each for each in layout.assignments(name) if id(each) not in changes])] = np.nan
        datum = layout.datum(name, values)
        data[name] = replace(parameters[name], values=datum.values) if name in parameters else datum
    try:
        model = _changed(layout.model, changes)
        return ForwardModel(model, data, build_graph(model, data, extras), written, bool(changes), [])
    except InputError as error:
        totals = [each for each in layout.samplings if _is_its_own_total(layout, each, observed, changes)]
        # A fault that is not a cycle through these totals will come up again below.
        if not totals:
            raise _explained(error) from None
    warnings = []
    for each in totals:
        # No name in a model has a space.
        counts = replace(each.target, name=f"{each.target.name} as given")
        data[counts.name] = Datum(layout.data[each.target.name].values)
        size = Call(each.distribution.arguments[1].span, "sum", (counts,))
        changes[id(each)] = replace(
            each, distribution=replace(each.distribution, arguments=(each.distribution.arguments[0], size))
        )
        text = f"the new {each.target.name} has the same total as the given one."
        warnings.append(note("total-kept", text, each.span, subject=each.target.name))
    try:
        model = _changed(layout.model, changes)
        return ForwardModel(model, data, build_graph(model, data, extras), written, True, warnings)
    except InputError as error:
        raise _explained(error) from None


def _changed(model: ModelSyntax, changes: dict[int, Statement | None]) -> ModelSyntax:
    """The model with statements replaced or removed. They go by identity, since a scenario's may equal another."""
    statements = [changes.get(id(each), each) for each in model.statements]
    overriding = sum(each is not None for each in statements[len(statements) - model.overriding :])
    return replace(model, statements=tuple(filter(None, statements)), overriding=overriding)


def _untransformed(layout: StatementLayout, observed: Mask) -> tuple[dict[int, Statement | None], Mask]:
    """An observation that a formula makes is drawn first, and the formula is turned round or left to be checked."""
    changes: dict[int, Statement | None] = {}
    written = observed.copy()
    for each in layout.model.statements:
        if not (isinstance(each, Assignment) and observed[slots := layout.slots(each)].any()):
            continue
        written[slots] = False
        if (inverse := _inverse(layout, each)) and layout.nodes.known[slots].all():
            changes[id(each)] = inverse
            written[layout.elements(each, inverse.target)[1]] = True
        elif any(_splits(layout, other, each) for other in layout.samplings):
            changes[id(each)] = None
        else:
            name = each.target.name
            cause = f"{name} is observed, but is made by a formula that cannot be turned round to give new data."
            raise InputError(cause, each.span, f"Remove this statement, and give {name} itself in the data.")
    return changes, written


def _inverse(layout: StatementLayout, statement: Assignment) -> Assignment | None:
    given = statement.value
    value: Reference | Call = statement.target
    if isinstance(given, Call) and given.name in INVERSES:
        value = Call(statement.span, INVERSES[given.name], (value,))
        given = given.arguments[0]
    if not (isinstance(given, Reference) and given.name in layout.data):
        return None
    slots = layout.elements(statement, given)[1]
    if layout.stochastic()[slots].any() or len(np.unique(slots)) != len(layout.slots(statement)):
        return None
    return replace(statement, target=given, value=value)


def _splits(layout: StatementLayout, statement: Sampling, total: Assignment) -> bool:
    """Whether it is a multinomial that shares out the total, which is in turn calculated from its counts."""
    return (
        statement.distribution.name in MULTINOMIAL
        and total.target.name in names_in(statement.distribution.arguments[1:])
        and statement.target.name in layout.reads({total.target.name})
    )


def _is_its_own_total(
    layout: StatementLayout, statement: Sampling, observed: Mask, changes: dict[int, Statement | None]
) -> bool:
    if statement.distribution.name not in MULTINOMIAL or statement.target.name not in layout.data:
        return False
    size, slots = names_in(statement.distribution.arguments[1:]), layout.slots(statement)
    is_drawn = any(id(each) in changes for name in size for each in layout.assignments(name))
    is_given = bool((observed & layout.nodes.known)[slots].all())
    return is_given and not is_drawn and statement.target.name in layout.reads(size)


def _explained(error: InputError) -> InputError:
    """The error reworded for simulation, where the words of a fit would mislead."""
    for each in (error, *error.others):
        if each.code == IMPROPER:
            each.cause = f"{each.subject} has a flat prior, from which nothing can be drawn."
            each.fix = "Give it a value with --parameters, or a proper prior."
    if error.code == CYCLE:
        error.fix = "Observations cannot be drawn if their distribution is calculated from them. Give that as data."
    elif isinstance(error, NotYetKnown):
        error.fix += " When data are simulated, no size or loop can depend on an observation."
    return error
