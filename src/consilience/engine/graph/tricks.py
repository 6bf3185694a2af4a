"""Which observed nodes are ones or zeros tricks, which are data, and which could be either."""

import math
import re
from functools import cache

import numpy as np

from consilience.engine.graph.blocks import Block, Rows, Stochastic, Vectors, all_rows
from consilience.engine.graph.graph import Roles
from consilience.engine.graph.nodes import Nodes, Variable
from consilience.engine.graph.trick_forms import Form, Formulas, form_of_mean, form_of_probability, is_indicator
from consilience.errors import InputError
from consilience.language.distributions.counts import Bernoulli, Binomial, Poisson
from consilience.language.maths.arrays import joined
from consilience.language.maths.calculus import inputs_of
from consilience.language.syntax import Assignment, Model, Number

TRICK_NAMES = re.compile(r"(?i)(^|[._])(ones?|zeroe?s?|dummy|constraint)([._\d]|$)")
ROWS_LOOKED_AT = 5
# The hints of a trick, with their weights. Real data are set in the model far more often than named like a trick.
IS_SET, IS_NAMED = 1, 2
BOTH = IS_SET + IS_NAMED
# By form, the least `hints` with which a statement could be a trick, and with which it is one.
HINTS_NEEDED = {
    Form.PLAIN: (BOTH, BOTH + 1),
    Form.COMPOSITE: (IS_SET, BOTH),
    Form.UNUSUAL: (IS_SET, IS_NAMED),
    Form.OFFSET: (0, BOTH),
    Form.SUGGESTIVE: (0, IS_SET),
    Form.CERTAIN: (0, 0),
}


def hints(model: Model, name: str) -> int:
    """The total weight of the signs that a variable is a trick: a name such as `zeros`, a value set in the model."""
    assignments = (each for each in (*model.data_block, *model.statements) if isinstance(each, Assignment))
    is_set = any(each.target.name == name and isinstance(each.value, Number) for each in assignments)
    return (IS_SET if is_set else 0) + (IS_NAMED if TRICK_NAMES.search(name) else 0)


def find_tricks(model: Model, blocks: list[Block], vectors: list[Vectors], nodes: Nodes) -> Roles:
    """The tricks and the ambiguous nodes, by each statement's values and form. Its `hints` weigh in doubtful cases."""
    formulas = cache(lambda: Formulas(blocks, vectors, nodes))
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


def _form(rows: Rows[Stochastic], nodes: Nodes, formulas: Formulas, hinted: bool) -> Form | None:
    """The most trick-like form of a few rows, since a datum can hide part of a formula. None if it is no trick."""
    block, chosen = rows.block, rows.numbers[:: math.ceil(len(rows) / ROWS_LOOKED_AT)].tolist()
    arguments = [formulas.written_out(block.law.arguments[0], block, row) for row in chosen]
    arguments = [each for each in arguments if inputs_of(each)]
    if not arguments:
        # With its parameters fixed, only hints can tell.
        return Form.SUGGESTIVE if hinted else None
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
