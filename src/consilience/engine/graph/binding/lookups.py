"""References with an unknown index, such as `mean[label[i]]`. Each becomes a choice among all that it could mean."""

import math
from typing import TYPE_CHECKING

import numpy as np

from consilience.engine.graph.binding.passes import NotYetKnown
from consilience.engine.graph.nodes import refuse_above_limit
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Index
from consilience.language.maths.terms import ONE, Term, choose
from consilience.language.syntax import Range, Reference

if TYPE_CHECKING:
    from consilience.engine.graph.binding.expressions import Binder


def looked_up(binder: "Binder", reference: Reference) -> Index:
    scope, nodes = binder.scope, binder.scope.nodes
    variable, positions = scope.variable(reference), []
    unknown: dict[int, Index] = {}
    for axis, (index, within) in enumerate(scope.axes(reference, binder.offset)):
        try:
            positions.append(scope.position(index, within))
        except NotYetKnown:
            if isinstance(index, Range):
                raise
            unknown[axis] = binder.within(scope, within).slots(index)
            positions.append(np.ones(scope.size, np.int64))
    binder.fold()
    # Where the data give the index, as in a partly observed vector of labels, there is nothing to choose.
    given = np.all([nodes.known[slots] for slots in unknown.values()], axis=0)
    for axis, slots in unknown.items():
        values = nodes.values[slots]
        given &= (values == np.round(values)) & (np.abs(values) < 1e15)
        positions[axis] = np.where(given, values, 1).astype(np.int64)
    positions = [np.where(given, at, 1) if axis in unknown else at for axis, at in enumerate(positions)]
    found, open_ = scope.slots_at(reference, positions), np.flatnonzero(~given)
    sizes = [variable.shape[axis] for axis in unknown]
    refuse_above_limit(len(open_) * float(math.prod(sizes)), reference.span)
    strides = [math.prod(variable.shape[axis + 1 :]) for axis in unknown]
    options = found[open_, None] + np.dot(strides, np.indices(sizes).reshape(len(sizes), -1))
    if 0 in unknown:
        variable.furthest_read = variable.shape[0]

    def combined(*indices: Term) -> Term:
        valid, number = ONE, ONE - 1
        for index, size in zip(indices, sizes, strict=True):
            valid, number = (
                valid & (index >= 1) & (index <= size) & (m.floor(index) >= index),
                number * size + index - 1,
            )
        return choose(valid, number + 1, 0)

    steps, indices = binder.steps(reference.span).taking(open_), [slots[open_] for slots in unknown.values()]
    found[open_] = steps.pick(indices[0] if len(indices) == 1 else steps.each(combined, *indices), options)
    return found
