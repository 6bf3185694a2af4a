"""New graphs from old: nodes split in two, bias terms and other priors. Every old node keeps its slot."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from consilience.engine.graph.blocks import Logical, Stochastic, in_stages
from consilience.engine.graph.graph import Graph, with_evidence
from consilience.engine.graph.patterns.estimands import Scale, shifted_law
from consilience.errors import Span
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.distributions.counts import Bernoulli, Binomial, Poisson
from consilience.language.distributions.internal import MultinomialCell
from consilience.language.distributions.law import Law
from consilience.language.maths.arrays import Array, Index, joined
from consilience.language.maths.special import log
from consilience.language.maths.terms import ZERO, Term, as_term, input_term

# Small enough to leave x^-1/2, which is Jeffreys's prior for a rate.
NO_RATE = 1e-20
REFERENCE_PRIORS = {
    Scale.LOGIT: Law(DISTRIBUTIONS["dbeta"], (as_term(0.5), as_term(0.5))),
    Scale.LOG: Law(DISTRIBUTIONS["dgamma"], (as_term(0.5), as_term(NO_RATE))),
    Scale.IDENTITY: Law(DISTRIBUTIONS["dflat"], ()),
}


class Surgery:
    """Operations on a copy of a graph, each planned on the graph as it was. `finish` gives the result."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.nodes, self.blocks = graph, graph.nodes.copy(), list(graph.blocks)

    def finish(self) -> Graph:
        stages = in_stages(self.blocks, self.nodes)
        return with_evidence(replace(self.graph, nodes=self.nodes, blocks=self.blocks, stages=stages, warnings=[]))

    def parameter(self, scale: Scale, about: int) -> int:
        """A new node with the reference prior of its scale."""
        slots, span = self.nodes.allocate(1, self._span(about)), self._span(about)
        named = self.graph.named(np.array([about]))
        self.blocks.append(Stochastic(span, {}, slots, [], [], REFERENCE_PRIORS[scale], about=named))
        return int(slots[0])

    def function_of(self, node: int, formula: Term, about: int) -> int:
        return self.formula(formula, [node], about)

    def constant(self, value: float, about: int) -> int:
        return int(self.nodes.constants(np.array([value]), self._span(about))[0])

    def shifted(self, node: int, scale: Scale, bias: int) -> int:
        """A new node that is this one moved by the `bias` node."""
        return self.formula(scale.shifted(input_term(0), input_term(1)), [node, bias], node)

    def formula(self, formula: Term, nodes: list[int], about: int) -> int:
        span = self._span(about)
        slots, inputs = self.nodes.allocate(1, span), [np.array([node]) for node in nodes]
        self.blocks.append(Logical(span, {}, slots, inputs, [span] * len(nodes), formula))
        return int(slots[0])

    def redirect(self, evidence: Index, stand_ins: dict[int, int], compared: Index) -> Index:
        """Let the `evidence`, and nothing else, see other nodes in the place of some.

        Whatever lies between, and is needed on both sides, is made twice; so are the `compared` nodes. Returns
        each old slot's counterpart on the evidence's side.
        """
        graph = self.graph
        own, replaced = graph.mask(evidence), graph.mask(np.array(list(stand_ins), np.int64))
        between = graph.ancestors(joined([compared, graph.parents_of(own)]), replaced) & graph.descendants(replaced)
        twice = between & graph.ancestors(joined([compared, graph.parents_of(~own)]))
        counterpart = np.arange(self.nodes.size)
        counterpart[list(stand_ins)] = list(stand_ins.values())
        counterpart[np.flatnonzero(twice)] = self.nodes.allocate(int(twice.sum()), self._span(next(iter(stand_ins))))
        moved, twice = (np.pad(mask, (0, self.nodes.size - len(mask))) for mask in (own | (between & ~twice), twice))
        for number, block in enumerate(list(self.blocks)):
            if (rows := moved[block.slots]).any():
                inputs = [np.where(rows, counterpart[table], table) for table in block.inputs]
                self.blocks[number] = replace(block, inputs=inputs)
            if (rows := twice[block.slots]).any():
                part = block.taking(rows)
                inputs = [counterpart[table] for table in part.inputs]
                self.blocks.append(replace(part, slots=counterpart[part.slots], inputs=inputs, about=part.named))
        return counterpart

    def add_bias(self, observations: Index, bias: int, scale: Scale, multiples: Array) -> None:
        """Move what each observation estimates by its multiple of the `bias` node. All must be shiftable."""
        by_slot = np.zeros(self.nodes.size)
        by_slot[observations] = multiples
        for number, block, rows in self._rows_of(observations[multiples != 0]):
            part, first = block.taking(rows), len(block.inputs)
            added = [np.full(len(part.slots), bias), self.nodes.constants(by_slot[part.slots], part.span)]
            law = shifted_law(block.law, scale, input_term(first) * input_term(first + 1))
            assert law
            inputs, origins = [*part.inputs, *added], [*part.origins, part.span, part.span]
            self.blocks[number] = block.taking(~rows)
            self.blocks.append(replace(part, inputs=inputs, origins=origins, law=law))
        self.blocks = [block for block in self.blocks if len(block.slots)]

    def add_to_formulas(self, multiples: Mapping[int, float], bias: int) -> None:
        """Add to some logical nodes, by slot, their multiples of the `bias` node. A statement's rows stay together."""
        by_slot = np.zeros(self.nodes.size)
        by_slot[list(multiples)] = list(multiples.values())
        for number, block in enumerate(self.blocks):
            if (own := by_slot[block.slots]).any():
                assert isinstance(block, Logical) and not block.summed and block.options is None
                first, added = len(block.inputs), [np.full(len(own), bias), self.nodes.constants(own, block.span)]
                formula = block.formula + input_term(first) * input_term(first + 1)
                inputs, origins = [*block.inputs, *added], [*block.origins, block.span, block.span]
                self.blocks[number] = replace(block, inputs=inputs, origins=origins, formula=formula)

    def redefine(self, slot: int, law: Law) -> None:
        """Give one unknown node a prior with constant arguments, in the place of its own prior or formula."""
        span = self._span(slot)
        self.blocks = [block.taking(block.slots != slot) if slot in block.slots else block for block in self.blocks]
        self.blocks = [block for block in self.blocks if len(block.slots)]
        self.blocks.append(Stochastic(span, {}, np.array([slot]), [], [], law))

    def replace_priors(self, slots: Index, law_of: Callable[[Law], Law]) -> None:
        """Give these stochastic nodes other laws, each made from the one that it had."""
        for number, block, rows in self._rows_of(slots):
            self.blocks[number] = block.taking(~rows)
            self.blocks.append(replace(block.taking(rows), law=law_of(block.law)))
        self.blocks = [block for block in self.blocks if len(block.slots)]

    def add_pseudo_counts(self, observations: Index, amount: float) -> None:
        """Add `amount` to each cell of the counts. A half turns a flat prior on the link scale into Jeffreys's."""
        for _, block, rows in self._rows_of(observations):
            distribution, part = block.law.distribution, block.taking(rows)
            if isinstance(distribution, Binomial | Bernoulli | Poisson):
                rate = block.law.arguments[0]
                rest = ZERO if isinstance(distribution, Poisson | MultinomialCell) else log(1 - rate)
                law, slots = Law(DISTRIBUTIONS["dloglik"], (amount * (log(rate) + rest),)), part.slots
                factors = self.nodes.allocate(len(slots), part.span)
                self.nodes.fix(factors, np.zeros(len(slots)))
                self.blocks.append(replace(part, slots=factors, law=law, device=True, about=slots))

    def _rows_of(self, observations: Index) -> list[tuple[int, Stochastic, np.ndarray]]:
        marked = np.zeros(self.nodes.size, bool)
        marked[observations] = True
        return [
            (number, block, rows)
            for number, block in enumerate(self.blocks)
            if isinstance(block, Stochastic) and (rows := marked[block.slots]).any()
        ]

    def _span(self, slot: int) -> Span:
        return self.graph.definition(slot)[0].span
