"""Sums, products, maxima and minima of vectors whose length may differ from pass to pass."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from consilience.engine.graph.blocks import spread
from consilience.errors import Span
from consilience.language import functions
from consilience.language.maths.terms import Operation, Term, add
from consilience.language.syntax import Expression

if TYPE_CHECKING:
    from consilience.engine.graph.binding.expressions import Binder


class Folds:
    """The vector arguments of a reduction, in the passes of `binder`."""

    def __init__(self, binder: "Binder", vectors: tuple[Expression, ...], span: Span) -> None:
        self.binder, self.vectors, self.span = binder, vectors, span
        lengths = binder.scope.common_length(vectors, recycled=False)
        self.lengths = np.ones(binder.scope.size, np.int64) if lengths is None else lengths

    @property
    def count(self) -> Term:
        return self.binder.column(self.lengths.astype(float), self.span)

    def fold(self, operation: Operation, each: Callable[..., Term], *scalars: Term) -> Term:
        outer, span, nodes = self.binder, self.span, self.binder.scope.nodes
        scope, offset = outer.scope.elementwise(self.lengths, span)
        segment = np.repeat(np.arange(outer.scope.size), self.lengths)
        inner = outer.within(scope, offset)
        repeated = [inner.column(outer.stored(scalar, span)[segment], span) for scalar in scalars]
        element = each(*map(inner.term, self.vectors), *repeated)
        identity = nodes.constants(np.array([functions.IDENTITIES[operation]]), span)[0]
        if operation is add:
            totals = nodes.allocate(outer.scope.size, span)
            outer.intermediates.append(inner.logical(totals[segment], element, span, summed=True))
            return outer.column(np.where(self.lengths > 0, totals, identity), span)
        # Combine neighbours until one is left: the derivative then needs no division by an element.
        slots, lengths = inner.stored(element, span), self.lengths
        while lengths.max(initial=0) > 1:
            halves = (lengths + 1) // 2
            rows, pair = spread(halves)
            left = (np.cumsum(lengths) - lengths)[rows] + 2 * pair
            right = np.where(2 * pair + 1 < lengths[rows], np.append(slots, identity)[left + 1], identity)
            pairs = outer.within(outer.scope.taking(rows))
            slots = pairs.stored(operation(pairs.column(slots[left], span), pairs.column(right, span)), span)
            lengths = halves
        results = np.full(len(lengths), identity)
        results[lengths > 0] = slots
        return outer.column(results, span)
