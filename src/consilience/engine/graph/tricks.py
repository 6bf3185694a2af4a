"""Which observed nodes are ones or zeros tricks, which are data, and which could be either."""

import re
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from consilience.engine.graph.blocks import Block, Rows, Stochastic, Vectors, all_rows
from consilience.engine.graph.nodes import Nodes, Variable
from consilience.engine.graph.trick_forms import Form, Formulas, form_of_chance, form_of_mean, is_indicator
from consilience.errors import InputError
from consilience.language.distributions.counts import Bernoulli, Binomial, Poisson
from consilience.language.maths.arrays import Index, joined
from consilience.language.maths.calculus import evaluate, inputs_of
from consilience.language.syntax import Assignment, Model, Number

TRICK_NAMES = re.compile(r"(?i)(^|[._])(ones?|zeroe?s?|dummy|constraint)([._\d]|$)")
ROWS_LOOKED_AT = 5
# A trick's habits. Real data are set in the model far more often than they are named like a trick.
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


def _none() -> Index:
    return joined([])


@dataclass(frozen=True, eq=False)
class Roles:
    """The slots of observed nodes that are not data. Each is in one of these at most.

    `tricks` are terms of the likelihood, and `priors` are pseudo-observations that the study says state a prior.
    The `ambiguous` could be data or tricks, so nothing may be said that depends on which.
    """

    tricks: Index = field(default_factory=_none)
    priors: Index = field(default_factory=_none)
    ambiguous: Index = field(default_factory=_none)

    @property
    def slots(self) -> Index:
        return joined([self.tricks, self.priors, self.ambiguous])


def hints(model: Model, name: str) -> int:
    """The sum of the habits of a trick that a variable has: a name such as `zeros`, and a value set in the model."""
    assignments = (each for each in (*model.data_block, *model.statements) if isinstance(each, Assignment))
    is_set = any(each.target.name == name and isinstance(each.value, Number) for each in assignments)
    return (IS_SET if is_set else 0) + (IS_NAMED if TRICK_NAMES.search(name) else 0)


def find_tricks(model: Model, blocks: list[Block], vectors: list[Vectors], nodes: Nodes) -> Roles:
    """By each statement's values and form. Where those leave a doubt, its `hints` may settle it, or may raise one."""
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
    """All zeros under dpois; or all ones, or all zeros, in single trials. So must the rest of the variable be."""
    law, values = rows.block.law, nodes.values[rows.slots]
    kind = type(law.distribution)
    if kind is Binomial:
        (totals,) = evaluate(law.arguments[1:], rows.reader(lambda slots: nodes.values[slots]))
        kind = Bernoulli if (totals == 1).all() else kind
    if not ((kind in (Poisson, Bernoulli) and values[0] == 0) or (kind is Bernoulli and values[0] == 1)):
        return False
    return bool((nodes.values[variable.slots[nodes.known[variable.slots]]] == values[0]).all())


def _form(rows: Rows[Stochastic], nodes: Nodes, formulas: Formulas, hinted: bool) -> Form | None:
    """The most telling of a few rows', since a datum of 0 or 1 can hide part of a formula. None if it cannot be one."""
    block, chosen = rows.block, rows.numbers[:: -(-len(rows) // ROWS_LOOKED_AT)].tolist()
    arguments = [formulas.written_out(block.law.arguments[0], block, row) for row in chosen]
    arguments = [each for each in arguments if inputs_of(each)]
    if not arguments:
        # With its parameters fixed, only hints can tell.
        return Form.SUGGESTIVE if hinted else None
    if isinstance(block.law.distribution, Poisson):
        return max(map(form_of_mean, arguments))
    if nodes.values[rows.slots[0]] == 0 and not all(map(is_indicator, arguments)):
        return None
    return max(form_of_chance(each, formulas) for each in arguments)


def refuse_ambiguous(roles: Roles, blocks: list[Block], nodes: Nodes) -> None:
    for block in blocks if len(roles.ambiguous) else ():
        if isinstance(block, Stochastic) and len(slots := np.intersect1d(block.slots, roles.ambiguous)):
            name, kind = nodes.label(slots[0]).partition("[")[0], "ones" if nodes.values[slots[0]] else "zeros"
            cause = f"{name} is all {kind} here, and could be real data or a {kind} trick. The results depend on which."
            fix = f'Say which in a study.toml, under [roles]: "{name}" = "data", "trick", or "prior" if it states one.'
            raise InputError(cause, block.span, fix)
