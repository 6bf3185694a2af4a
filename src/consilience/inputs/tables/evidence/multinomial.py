"""The rows of a source that count its people in separate categories."""

import math
import operator
import random

from consilience.inputs.tables.columns import MULTINOMIAL
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.evidence.items import EvidenceItem, grouped
from consilience.inputs.tables.formulas import Formulas, name_of
from consilience.inputs.tables.parameters import ParameterTable
from consilience.inputs.tables.rows import Entry
from consilience.language.syntax import Call, Expression, Number, OperatorChain, Reference
from consilience.messages import note

MAX_DEPTH = 100
OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}


def multinomial_samples(items: list[EvidenceItem]) -> list[list[EvidenceItem]]:
    return grouped((item for item in items if item.kind == MULTINOMIAL), lambda item: item.source)


def check_multinomial(items: list[EvidenceItem], context: TranslationContext) -> None:
    first, counted, totalled = items[0], sum(item.value for item in items), [item for item in items if item.size]
    for item in items:
        if item.weight != first.weight:
            raise item.row["weight"].error("the categories of a source need the same weight.", "Give it in every row.")
        if item.size and item.size != totalled[0].size:
            cause = f"the categories of {item.source} have totals of {totalled[0].size:,.0f} and {item.size:,.0f}."
            raise item.row["total"].error(cause, "Give them one total. Two samples need two names under source.")
    total = totalled[0].size if totalled else counted
    whole = _FormulaEvaluator(context.parameters, context.formulas).add_up_to_one(items)
    if total < counted or (total > counted and whole):
        cause = f"the categories of {first.source} add up to {counted:,.0f}, but their total is {total:,.0f}."
        raise totalled[0].row["total"].error(cause, "Check the counts, or leave the total empty.")
    if not total or (len(items) < 2 and total == counted):
        fix = "Give each category a row with the same source, and the kind multinomial."
        raise first.row["kind"].error(f"{first.source} needs two categories or more, and someone in them.", fix)
    if total == counted and not whole:
        cause = f"what the categories of {first.source} estimate does not add up to 1"
        definitions = [context.parameters.definitions.get(item.estimates.text) for item in items]
        if all(each and each.form in ("~", "logit") for each in definitions):
            fix = (
                "For the shares themselves, give them one word under sums to one, and no priors. For shares of their "
                "sum, divide each by it."
            )
            raise first.row["estimates"].error(f"{cause}, so they could be its shares, or only in proportion.", fix)
        fix = "If there is another category, give it a row, even with 0 events."
        said = f"{cause}, so each was taken as a share of their sum."
        context.cautions.append(note("shares-of-sum", said, first.estimates.cell, fix))


class _FormulaEvaluator:
    """Evaluates formulas at arbitrary values of the parameters, to tell whether they always add up to one."""

    def __init__(self, parameters: ParameterTable, formulas: Formulas) -> None:
        self.parameters, self.formulas, self.arbitrary = parameters, formulas, random.Random(0)
        self.values: dict[str | Expression, float] = {}
        for names in parameters.wholes.values():
            sizes = [self.arbitrary.random() for _ in names]
            self.values |= {name: size / sum(sizes) for name, size in zip(names, sizes, strict=True)}

    def add_up_to_one(self, items: list[EvidenceItem]) -> bool:
        try:
            return math.isclose(sum(self._value(item.estimates.tree, 0) for item in items), 1)
        except (ArithmeticError, ValueError):
            return False

    def _value(self, tree: object, depth: int) -> float:
        if depth > MAX_DEPTH:
            raise ValueError
        match tree:
            case Number():
                return tree.value
            case Reference():
                name = name_of(tree)
                if name not in self.values and (own := self.parameters.definitions.get(name)) and own.form == "<-":
                    formula = self.formulas.expression(Entry(own.text, own.cell, "formula"))
                    self.values[name] = self._value(formula.tree, depth + 1)
                return self.values.setdefault(name, self.arbitrary.random())
            case Call(name="-", arguments=(inner,)):
                return -self._value(inner, depth + 1)
            case Call(name="pow"):
                return math.pow(*(self._value(each, depth + 1) for each in tree.arguments))
            case OperatorChain() if set(tree.operators) <= set(OPERATIONS):
                value, *others = (self._value(each, depth + 1) for each in tree.arguments)
                for symbol, other in zip(tree.operators, others, strict=True):
                    value = OPERATIONS[symbol](value, other)
                return value
        assert isinstance(tree, Call | OperatorChain)
        return self.values.setdefault(tree, self.arbitrary.random())
