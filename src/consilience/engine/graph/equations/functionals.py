"""Rows that compute an `integral` or a `solution`, from its F(x) written out as one formula."""

from dataclasses import dataclass

import numpy as np

from consilience.engine.graph.blocks import Block, Logical
from consilience.engine.graph.equations.flow import Equations, flow_of
from consilience.engine.graph.equations.switches import continuous_in
from consilience.engine.graph.equations.system import STATES
from consilience.engine.graph.equations.unfolding import MOST_TERMS, Unfolded, Unfolder, moving_with
from consilience.engine.graph.nodes import Nodes
from consilience.errors import InputError, Span
from consilience.language.maths.arrays import Index
from consilience.language.maths.calculus import (
    depending_on,
    in_order,
    inputs_of,
    largest_outside,
    renumbered,
    substitute,
)
from consilience.language.maths.enclosures import is_flat
from consilience.language.maths.terms import Term, input_term


@dataclass(frozen=True)
class Functional:
    """One call of `integral` or `solution`, as slots by pass: its x, its limits and tolerance, and its results."""

    method: str
    span: Span
    counters: dict[str, Index]
    variable: Index
    settings: Index
    results: Index

    def rows(
        self, nodes: Nodes, passes: Index, formula: Term, tables: list[Index], jumps: frozenset[int]
    ) -> list[Block]:
        """The blocks for a formula whose input 0 is x. Its largest subterms without x become nodes of their own."""
        counters = {name: at[passes] for name, at in self.counters.items()}
        fixed = [term for term in largest_outside(depending_on({0}, [formula]), [formula]) if inputs_of(term)]
        blocks, parameters = list[Block](), list[Index]()

        def define(slots: Index, term: Term, inputs: list[Index], jumping: frozenset[int]) -> None:
            blocks.append(Logical(self.span, counters, slots, inputs, [self.span] * len(inputs), term, jumps=jumping))

        for term in fixed:
            read = inputs_of(term)
            parameters.append(nodes.allocate(len(passes), self.span) if term.arguments else tables[read[0]])
            if term.arguments:
                (own,) = renumbered([term], read)
                stepped = jumps.intersection(inputs_of(*(each for each in in_order(term) if is_flat(each.operation))))
                define(parameters[-1], own, [tables[k] for k in read], frozenset(map(read.index, stepped)))
        (formula,) = substitute([formula], {term: input_term(2 + k) for k, term in enumerate(fixed)})
        zero = nodes.constants(np.zeros(len(passes)), self.span)
        inputs = [zero, *self.settings[:, passes], zero, zero, *parameters]
        flow = flow_of(Equations((formula,), len(fixed), frozenset(), self.method))
        jumping = frozenset(STATES - 1 + position for position in _stepped_in(formula) if jumps)
        define(self.results[passes], flow(*map(input_term, range(len(inputs)))), inputs, jumping)
        return blocks

    def unfolded(self, nodes: Nodes, values: Index, blocks: list[Block]) -> list[Block]:
        """The blocks for an F(x), at `values`, that is spread over several of the blocks, as a sum or a lookup is."""
        unfolder = Unfolder(blocks, moving_with(self.variable, blocks, nodes.size), nodes.values, ())
        alike: dict[Term, list[tuple[int, Unfolded]]] = {}
        for number, (x, value) in enumerate(zip(self.variable.tolist(), values.tolist(), strict=True)):
            found = unfolder.unfold([value], [x], [], 0)
            alike.setdefault(found.terms[0], []).append((number, found))
        rows: list[Block] = []
        for formula, members in alike.items():
            if len(in_order(formula)) > MOST_TERMS:
                cause = f"F(x) has over {MOST_TERMS:,} terms here."
                raise InputError(cause, self.span, "Add up the integrals over parts of a long table or sum in a loop.")
            passes, jumps = np.array([number for number, _ in members]), members[0][1].switching
            tables = np.array([found.parameters for _, found in members], np.int64).T
            rows += self.rows(nodes, passes, formula, [self.variable[passes], *tables], jumps)
        return rows


def _stepped_in(formula: Term) -> set[int]:
    """The parameters that can make F jump over a whole interval of x, as in step(a - trunc(x))."""
    crossed, found = continuous_in({0}, [formula]), set[int]()
    for term in in_order(formula):
        if is_flat(term.operation) and crossed.isdisjoint(term.arguments):
            for position in set(inputs_of(term)) - found - {0}:
                if not continuous_in({position}, term.arguments).isdisjoint(term.arguments):
                    found.add(position)
    return found
