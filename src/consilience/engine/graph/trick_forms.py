"""How much the argument of a Poisson zero or a Bernoulli one looks like a likelihood, and not a rate or a chance."""

import math
from collections import Counter
from enum import IntEnum

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, Stochastic, Vectors
from consilience.engine.graph.nodes import Nodes
from consilience.language.maths import special as m
from consilience.language.maths.arrays import joined
from consilience.language.maths.calculus import in_order, inputs_of, substitute
from consilience.language.maths.terms import (
    LITERAL,
    ONE,
    TRUTHS,
    ZERO,
    Operation,
    Term,
    add,
    as_term,
    choose,
    divide,
    input_term,
    multiply,
    negate,
    subtract,
)

# A trick adds a constant to minus its log likelihood. One this large would give real data a probability under 1 in 100.
LARGE_CONSTANT = 4.6
# A formula is written out through so many nodes at most, and a sum through so many of its terms.
MOST_NODES, MOST_ADDENDS = 100, 8
SUMS, PRODUCTS = (add, subtract, negate), (multiply, divide)
LINKS = m.exp, m.expit, m.ndtr, m.one_minus_exp


class Form(IntEnum):
    """How much a Poisson zero's mean, or a Bernoulli one's probability, looks like a likelihood: least first."""

    PLAIN = 0  # a parameter, a product of them, or a link
    COMPOSITE = 1  # a sum, or a probability that is scaled down
    UNUSUAL = 2  # more than the arithmetic and the links that rates and probabilities are made with
    OFFSET = 3  # a large constant with a sum, as a rate with a known background has too
    SUGGESTIVE = 4  # the terms of a log density, a large constant less something, or a probability that is only 0 or 1
    CERTAIN = 5  # a large constant and the terms of a log density, or a constraint among parameters


class Formulas:
    """Expands what a row reads into a formula of stochastic nodes, whose input k is the node at slot k."""

    def __init__(self, blocks: list[Block], vectors: list[Vectors], nodes: Nodes) -> None:
        self._blocks, self._nodes = blocks, nodes
        self._block_at = np.full(nodes.size, -1)
        for number, block in enumerate(blocks):
            self._block_at[block.slots] = number
        # How a joint distribution is calculated says nothing of the user's model.
        self._block_at[joined([each.slots.ravel() for each in vectors])] = -1

    def written_out(self, term: Term, block: Block, row: int) -> Term:
        found: dict[int, Term] = {}

        def of_row(formula: Term, block: Block, row: int) -> Term:
            read = {input_term(k): of_node(int(block.inputs[k][row])) for k in inputs_of(formula)}
            return substitute([formula], read)[0]

        def of_node(slot: int) -> Term:
            if self._nodes.known[slot]:
                return as_term(self._nodes.values[slot])
            if slot not in found:
                found[slot], block = input_term(slot), self._definition(slot)
                if isinstance(block, Logical) and len(found) <= MOST_NODES:
                    rows = np.flatnonzero(block.slots == slot)[:MOST_ADDENDS].tolist()
                    formula = block.formula if block.options is None else input_term(1)
                    found[slot] = sum((of_row(formula, block, row) for row in rows), ZERO)
            return found[slot]

        return of_row(term, block, row)

    def _definition(self, slot: int) -> Block | None:
        return self._blocks[self._block_at[slot]] if self._block_at[slot] >= 0 else None

    def is_parameter(self, slot: int) -> bool:
        """Whether it is continuous, and its prior has no unknowns."""
        block = self._definition(slot)
        if not isinstance(block, Stochastic) or block.law.distribution.discrete:
            return False
        return all(self._nodes.known[table[block.slots == slot]].all() for table in block.inputs)


def form_of_mean(mean: Term) -> Form:
    """The form of a Poisson mean. A zeros trick's is a constant less a log likelihood."""
    mean = _unclamped(mean)
    parts, large = _parts(mean, (*SUMS, *PRODUCTS, choose)), _constant(mean) >= LARGE_CONSTANT
    if large and (any(map(_may_be_of_a_density, parts)) or _share_an_unknown(parts, m.exp)):
        return Form.CERTAIN
    subtracts = any(each.operation in (subtract, negate) for each in _sums_in(mean))
    if (subtracts and (large or _share_an_unknown(parts, m.exp))) or any(map(_is_of_a_density, parts)):
        return Form.SUGGESTIVE
    if large:
        return Form.OFFSET
    if _is_unusual(mean):
        return Form.UNUSUAL
    return Form.COMPOSITE if mean.operation in SUMS else Form.PLAIN


def form_of_probability(probability: Term, formulas: Formulas) -> Form:
    """The form of a Bernoulli probability. A ones trick's is a likelihood over a constant, or a constraint."""
    if is_indicator(probability):
        among_parameters = len(inputs_of(probability)) > 1 and all(map(formulas.is_parameter, inputs_of(probability)))
        return Form.CERTAIN if among_parameters else Form.SUGGESTIVE
    probability = _unclamped(probability)
    factors = _parts(probability, PRODUCTS)
    exponents = [each.arguments[0] for each in factors if each.operation is m.exp]
    inside = [part for exponent in exponents for part in _parts(exponent, (*SUMS, *PRODUCTS, choose))]
    small = _log_divisor(probability) - sum(map(_constant, exponents)) >= LARGE_CONSTANT
    outside = [each for each in factors if each.operation is not m.exp]
    if _share_an_unknown(outside + inside) or any(_is_of_a_density(k) and k.operation is not m.log for k in inside):
        return Form.CERTAIN if small else Form.SUGGESTIVE
    composite = any(each.operation in (*SUMS, m.power, choose) and not _is_complement(each) for each in factors)
    unusual = _is_unusual(probability)
    if small and (composite or unusual):
        return Form.SUGGESTIVE
    return Form.UNUSUAL if unusual else Form.COMPOSITE if small or composite else Form.PLAIN


def is_indicator(term: Term) -> bool:
    """Whether the term is unknown, but can only be 0 or 1."""
    found = {ZERO, ONE}
    for each in in_order(term):
        values = _operands(each)
        keeps = each.operation in (multiply, choose, m.minimum, m.maximum) or _is_complement(each)
        if each.operation in TRUTHS or (keeps and found.issuperset(values)):
            found.add(each)
    return term in found and term.operation is not LITERAL


def _operands(term: Term) -> tuple[Term, ...]:
    """Its arguments, less the condition of a choice."""
    return term.arguments[1:] if term.operation is choose else term.arguments


def _unclamped(term: Term) -> Term:
    """The term without a max or a min that only keeps it within a known limit."""
    while term.operation in (m.maximum, m.minimum) and len(unknown := [k for k in term.arguments if inputs_of(k)]) == 1:
        (term,) = unknown
    return term


def _is_unusual(term: Term) -> bool:
    """Whether it has a difference, a square or a function, other than a link or what is made of a complement."""
    outer = {term}
    for each in reversed(in_order(term)):
        if each not in outer or not each.arguments or each.operation in LINKS:
            continue
        first, base = each.arguments[0], _base_of_square(each)
        if base is not None and not _is_complement(base):
            return True
        joins = each.operation in (add, negate, choose, *PRODUCTS) or _is_complement(each)
        if not (joins or (each.operation in (m.log, m.power) and _is_complement(first))):
            return True
        outer.update(_operands(each))
    return False


def _parts(term: Term, joints: tuple[Operation, ...]) -> list[Term]:
    """The different unknown terms that these operations join, divisors and conditions aside. A square is left whole."""
    found, waiting = dict[Term, bool](), [term]
    while waiting:
        if (each := waiting.pop()) not in found and each.operation is not LITERAL:
            found[each] = each.operation not in joints or _base_of_square(each) is not None
            if not found[each]:
                waiting += each.arguments[:1] if each.operation is divide else _operands(each)
    return [each for each, is_part in found.items() if is_part]


def _base_of_square(term: Term) -> Term | None:
    """The x of x * x, or of c * x * x."""
    if term.operation is not multiply:
        return None
    first, last = term.arguments
    repeated = first is last or (first.operation is multiply and last in first.arguments)
    return last if repeated and last.operation is not LITERAL else None


def _constant(term: Term) -> float:
    """The known part of a sum."""
    found: dict[Term, float] = {}
    for each in in_order(term):
        if each.operation in SUMS:
            found[each] = float(each.operation.compute(*(found[argument] for argument in each.arguments)))
        else:
            found[each] = each.number if each.operation is LITERAL else 0
    return found[term]


def _sums_in(term: Term) -> list[Term]:
    """The sums that lie outside every product and function."""
    outer = {term}
    for each in reversed(in_order(term)):
        if each in outer and each.operation in SUMS:
            outer.update(each.arguments)
    return [each for each in outer if each.operation in SUMS]


def _log_divisor(term: Term) -> float:
    """The logarithm of the known numbers that a product is divided by."""
    found: dict[Term, float] = {}
    for each in in_order(term):
        if each.operation is divide:
            above, below = each.arguments
            is_known = below.operation is LITERAL and below.number > 0
            found[each] = found[above] + (math.log(below.number) if is_known else 0)
        else:
            found[each] = sum(found[factor] for factor in each.arguments) if each.operation in PRODUCTS else 0
    return found[term]


def _is_complement(term: Term) -> bool:
    return term.operation is subtract and term.arguments[0] is ONE


def _may_be_of_a_density(part: Term) -> bool:
    operations = m.log, m.log1p, m.softplus, m.log_ndtr, m.gammaln, m.absolute
    return part.operation in operations or _base_of_square(part) is not None


def _is_of_a_density(part: Term) -> bool:
    """Whether it is a squared or absolute difference, or a logarithm other than that from a risk to a rate."""
    base = part.arguments[0] if part.operation is m.absolute else _base_of_square(part)
    if base is not None:
        return any(each.operation in SUMS and not _is_complement(each) for each in _parts(base, (divide,)))
    if part.operation is m.log:
        return not _is_complement(part.arguments[0])
    return part.operation in (m.gammaln, m.softplus, m.log_ndtr)


def _share_an_unknown(parts: list[Term], operation: Operation | None = None) -> bool:
    """Whether the parts share an unknown, as rate and exp(-rate t) do. With an `operation`, one must be of it."""
    counts = Counter(slot for part in parts for slot in inputs_of(part))
    chosen = [part for part in parts if operation in (None, part.operation)]
    return any(counts[slot] > 1 for slot in inputs_of(*chosen))
