"""OpenBUGS's `integral` and `solution`. F(x) is bound like any formula, over an x that nothing defines."""

from typing import TYPE_CHECKING

import numpy as np

from consilience.engine.graph.binding.passes import bound_name
from consilience.engine.graph.blocks import Block
from consilience.engine.graph.equations.functionals import Functional
from consilience.language.functions import OF_NODES
from consilience.language.functions.algebra import Cells
from consilience.language.maths.calculus import substitute
from consilience.language.maths.terms import input_term
from consilience.language.syntax import Call, Reference, walk

if TYPE_CHECKING:
    from consilience.engine.graph.binding.expressions import Binder


def work_out(binder: "Binder", call: Call) -> Cells:
    formula, variable, *limits = call.arguments
    assert isinstance(variable, Reference)
    scope, binding, nodes = binder.scope, binder.scope.binding, binder.scope.nodes
    if not scope.size:
        return np.empty(0, np.int64)
    outer = type(binder)(scope)
    settings, results = np.array([outer.slots(each) for each in limits]), nodes.allocate(scope.size, call.span)
    x, passes = nodes.allocate(scope.size, call.span), np.arange(scope.size)
    functional = Functional(call.name, call.span, scope.counters, x, settings, results)
    binding.bound_variables.append(x)
    points = scope.taking(passes)
    points.counters[bound_name(variable)] = x
    inner = outer.within(points)
    term = inner.term(formula)
    inner.fold()
    tables = inner.tables()
    if all(((table <= x[-1]) | nodes.known[table]).all() for table in tables):
        # One formula serves every pass, and a result that the data fix can be used as an index.
        places = [0 if np.array_equal(table, x) else 1 + k for k, table in enumerate(tables)]
        (term,) = substitute([term], {input_term(k): input_term(place) for k, place in enumerate(places)})
        jumps = frozenset(places[k] for k in inner.jumps)
        binder.intermediates += [*outer.intermediates, *functional.rows(nodes, passes, term, [x, *tables], jumps)]
        return results
    heights = inner.stored(term, call.span)
    binding.shared += outer.intermediates

    def rewrite(blocks: list[Block]) -> list[Block]:
        return blocks + functional.unfolded(nodes, heights, blocks)

    # Functions of a node's distribution are themselves defined by a rewrite, which must come first.
    waits = any(isinstance(node, Call) and node.name in OF_NODES for node in walk(formula))
    (binding.rewrites if waits else binding.functionals).append(rewrite)
    return results
