"""The values that the user fixes for parameters."""

import math

import numpy as np

from consilience.analysis.simulation.layout import Layout
from consilience.errors import Faults, InputError, listing, suggestion
from consilience.language.data import Data, Datum
from consilience.language.maths.arrays import Array, Mask


def fixed_values(layout: Layout, parameters: Data, observed: Mask) -> Array:
    """By slot of the layout, with NaN for a node that is left to its prior."""
    values, faults, stochastic = np.full(layout.nodes.size, np.nan), Faults(), layout.stochastic()
    for name, datum in parameters.items():
        with faults.caught():
            given = _checked(layout, name, datum, stochastic, observed)
            values[layout.nodes.variables[name].slots] = given
    faults.raise_any()
    return values


def _checked(layout: Layout, name: str, datum: Datum, stochastic: Mask, observed: Mask) -> Array:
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
        cause = f"{name} has {there} element{'s' * bool(wanted)} in the model, but {here} here."
        raise error(cause, "Give every element, with NA for those that are to be drawn.")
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
