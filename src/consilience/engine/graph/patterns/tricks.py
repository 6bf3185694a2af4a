"""Which observed nodes are ones or zeros tricks, which are data, and which could be either."""

import math
import re
from collections import Counter
from enum import IntEnum
from functools import cache

import numpy as np

from consilience.engine.graph.blocks import Block, JointVectors, Logical, Rows, Stochastic, all_rows
from consilience.engine.graph.graph import Roles
from consilience.engine.graph.nodes import Nodes, Variable
from consilience.errors import InputError
from consilience.language.distributions.counts import Bernoulli, Binomial, Poisson
from consilience.language.maths import special as m
from consilience.language.maths.arrays import joined
from consilience.language.maths.calculus import inputs_of, substitute, subterms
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
from consilience.language.syntax import Assignment, ModelSyntax, Number

# A trick adds a constant to minus its log likelihood. One this large alone gives real data a probability of 1 in 100.
LARGE_CONSTANT = 4.6
# A formula is written out through so many nodes at most, and a sum through so many of its terms.
MAX_EXPANDED_NODES, MAX_ADDENDS = 100, 8
SUMS, PRODUCTS = (add, subtract, negate), (multiply, divide)
LINKS = m.exp, m.expit, m.ndtr, m.one_minus_exp
TRICK_NAMES = re.compile(r"(?i)(^|[._])(ones?|zeroe?s?|dummy|constraint)([._\d]|$)")
ROWS_LOOKED_AT = 5
# The hints of a trick, with their weights. Real data are set in the model far more often than named like a trick.
IS_SET, IS_NAMED = 1, 2
BOTH = IS_SET + IS_NAMED


class TrickForm(IntEnum):
    """How much a Poisson zero's mean, or a Bernoulli one's probability, looks like a likelihood: least first."""

    PLAIN = 0  # a parameter, a product of them, or a link
    COMPOSITE = 1  # a sum, or a probability that is scaled down
    UNUSUAL = 2  # more than the arithmetic and the links that rates and probabilities are made with
    OFFSET = 3  # a large constant with a sum, as a rate with a known background has too
    SUGGESTIVE = 4  # the terms of a log density, a large constant less something, or a probability that is only 0 or 1
    CERTAIN = 5  # a large constant and the terms of a log density, or a constraint among parameters


# By form, the least `hints` with which a statement could be a trick, and with which it is one.
HINTS_NEEDED = {
    TrickForm.PLAIN: (BOTH, BOTH + 1),
    TrickForm.COMPOSITE: (IS_SET, BOTH),
    TrickForm.UNUSUAL: (IS_SET, IS_NAMED),
    TrickForm.OFFSET: (0, BOTH),
    TrickForm.SUGGESTIVE: (0, IS_SET),
    TrickForm.CERTAIN: (0, 0),
}


class FormulaExpander:
    """Expands what a row reads into a formula of stochastic nodes, whose input k is the node at slot k."""

    def __init__(self, blocks: list[Block], vectors: list[JointVectors], nodes: Nodes) -> None:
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
                if isinstance(block, Logical) and len(found) <= MAX_EXPANDED_NODES:
                    rows = np.flatnonzero(block.slots == slot)[:MAX_ADDENDS].tolist()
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


def form_of_mean(mean: Term) -> TrickForm:
    """The form of a Poisson mean. A zeros trick's is a constant less a log likelihood."""
    mean = _unclamped(mean)
    parts, large = _parts(mean, (*SUMS, *PRODUCTS, choose)), _constant(mean) >= LARGE_CONSTANT
    if large and (any(map(_may_be_of_a_density, parts)) or _share_an_unknown(parts, m.exp)):
        return TrickForm.CERTAIN
    subtracts = any(each.operation in (subtract, negate) for each in _sums_in(mean))
    if (subtracts and (large or _share_an_unknown(parts, m.exp))) or any(map(_is_of_a_density, parts)):
        return TrickForm.SUGGESTIVE
    if large:
        return TrickForm.OFFSET
    if _is_unusual(mean):
        return TrickForm.UNUSUAL
    return TrickForm.COMPOSITE if mean.operation in SUMS else TrickForm.PLAIN


def form_of_probability(probability: Term, formulas: FormulaExpander) -> TrickForm:
    """The form of a Bernoulli probability. A ones trick's is a likelihood over a constant, or a constraint."""
    if is_indicator(probability):
        among_parameters = len(inputs_of(probability)) > 1 and all(map(formulas.is_parameter, inputs_of(probability)))
        return TrickForm.CERTAIN if among_parameters else TrickForm.SUGGESTIVE
    probability = _unclamped(probability)
    factors = _parts(probability, PRODUCTS)
    exponents = [each.arguments[0] for each in factors if each.operation is m.exp]
    inside = [part for exponent in exponents for part in _parts(exponent, (*SUMS, *PRODUCTS, choose))]
    small = _log_divisor(probability) - sum(map(_constant, exponents)) >= LARGE_CONSTANT
    outside = [each for each in factors if each.operation is not m.exp]
    if _share_an_unknown(outside + inside) or any(_is_of_a_density(k) and k.operation is not m.log for k in inside):
        return TrickForm.CERTAIN if small else TrickForm.SUGGESTIVE
    composite = any(each.operation in (*SUMS, m.power, choose) and not _is_complement(each) for each in factors)
    unusual = _is_unusual(probability)
    if small and (composite or unusual):
        return TrickForm.SUGGESTIVE
    return TrickForm.UNUSUAL if unusual else TrickForm.COMPOSITE if small or composite else TrickForm.PLAIN


def is_indicator(term: Term) -> bool:
    """Whether the term is unknown, but can only be 0 or 1."""
    found = {ZERO, ONE}
    for each in subterms(term):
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
    for each in reversed(subterms(term)):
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
    for each in subterms(term):
        if each.operation in SUMS:
            found[each] = float(each.operation.compute(*(found[argument] for argument in each.arguments)))
        else:
            found[each] = each.number if each.operation is LITERAL else 0
    return found[term]


def _sums_in(term: Term) -> list[Term]:
    """The sums that lie outside every product and function."""
    outer = {term}
    for each in reversed(subterms(term)):
        if each in outer and each.operation in SUMS:
            outer.update(each.arguments)
    return [each for each in outer if each.operation in SUMS]


def _log_divisor(term: Term) -> float:
    """The logarithm of the known numbers that a product is divided by."""
    found: dict[Term, float] = {}
    for each in subterms(term):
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


def hints(model: ModelSyntax, name: str) -> int:
    """The total weight of the signs that a variable is a trick: a name such as `zeros`, a value set in the model."""
    assignments = (each for each in (*model.data_block, *model.statements) if isinstance(each, Assignment))
    is_set = any(each.target.name == name and isinstance(each.value, Number) for each in assignments)
    return (IS_SET if is_set else 0) + (IS_NAMED if TRICK_NAMES.search(name) else 0)


def find_tricks(model: ModelSyntax, blocks: list[Block], vectors: list[JointVectors], nodes: Nodes) -> Roles:
    """The tricks and the ambiguous nodes, by each statement's values and form. Its `hints` weigh in doubtful cases."""
    formulas = cache(lambda: FormulaExpander(blocks, vectors, nodes))
    tricks, ambiguous = [], []
    for block in blocks:
        # An evidence table has only data.
        if not isinstance(block, Stochastic) or block.span.cell or not len(rows := all_rows(block).where(nodes.known)):
            continue
        if (variable := nodes.variable_at(rows.slots[0])) and _has_trick_values(rows, variable, nodes):
            count = hints(model, variable.name)
            if (form := _form(rows, nodes, formulas(), count > 0)) is None:
                continue
            possible, sure = HINTS_NEEDED[form]
            if count >= sure:
                tricks.append(rows.slots)
            elif count >= possible:
                ambiguous.append(rows.slots)
    return Roles(tricks=joined(tricks), ambiguous=joined(ambiguous))


def _has_trick_values(rows: Rows[Stochastic], variable: Variable, nodes: Nodes) -> bool:
    """Whether the whole variable is zeros under dpois, or all ones or all zeros in single trials."""
    law, values = rows.block.law, nodes.values[rows.slots]
    kind = type(law.distribution)
    if kind is Binomial:
        (totals,) = rows.evaluate(law.arguments[1:], nodes.values)
        kind = Bernoulli if (totals == 1).all() else kind
    if not ((kind in (Poisson, Bernoulli) and values[0] == 0) or (kind is Bernoulli and values[0] == 1)):
        return False
    return bool((nodes.values[variable.slots[nodes.known[variable.slots]]] == values[0]).all())


def _form(rows: Rows[Stochastic], nodes: Nodes, formulas: FormulaExpander, hinted: bool) -> TrickForm | None:
    """The most trick-like form of a few rows, since a datum can hide part of a formula. None if it is no trick."""
    block, chosen = rows.block, rows.numbers[:: math.ceil(len(rows) / ROWS_LOOKED_AT)].tolist()
    arguments = [formulas.written_out(block.law.arguments[0], block, row) for row in chosen]
    arguments = [each for each in arguments if inputs_of(each)]
    if not arguments:
        # With its parameters fixed, only hints can tell.
        return TrickForm.SUGGESTIVE if hinted else None
    if isinstance(block.law.distribution, Poisson):
        return max(map(form_of_mean, arguments))
    if nodes.values[rows.slots[0]] == 0 and not all(map(is_indicator, arguments)):
        return None
    return max(form_of_probability(each, formulas) for each in arguments)


def refuse_ambiguous(roles: Roles, blocks: list[Block], nodes: Nodes) -> None:
    """Refuse a node that could be data or a trick, and ask the study to say which."""
    if not len(roles.ambiguous):
        return
    for block in blocks:
        if isinstance(block, Stochastic) and len(slots := np.intersect1d(block.slots, roles.ambiguous)):
            name, kind = nodes.label(slots[0]).partition("[")[0], "ones" if nodes.values[slots[0]] else "zeros"
            cause = f"{name} is all {kind} here, and could be real data or a {kind} trick. The results depend on which."
            fix = f'Say which in a study.toml, under [roles]: "{name}" = "data", "trick", or "prior" if it states one.'
            raise InputError(cause, block.span, fix)
