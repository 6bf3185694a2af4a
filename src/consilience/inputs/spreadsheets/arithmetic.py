"""The value of a spreadsheet formula that is plain arithmetic, to check the one that is stored."""

import ast
import math
import operator
import re
from collections.abc import Callable, Sequence

from consilience.errors import column_number

LONGEST = 200
REFERENCE = re.compile(r"([A-Z]{1,3})([1-9][0-9]*)")
OPERATORS: dict[type[ast.operator], Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
Rows = Sequence[Sequence[str | float]]


def calculated(formula: str, rows: Rows) -> float:
    """The value of a formula of numbers, cells of `rows`, + - * / and SUM over one range. Any other gives NaN."""
    if len(formula) > LONGEST or not re.fullmatch(r"=[A-Z0-9.$:()+*/ -]+", formula):
        return math.nan
    text = re.sub(r"SUM\((\w+):(\w+)\)", r"SUM(\1, \2)", formula[1:].replace("$", "")).strip()
    try:
        return _value(ast.parse(text, mode="eval").body, rows)
    except (SyntaxError, ValueError, ArithmeticError):
        return math.nan


def _value(node: ast.expr, rows: Rows) -> float:
    match node:
        case ast.Constant(int(number) | float(number)):
            return float(number)
        case ast.UnaryOp(ast.USub(), operand):
            return -_value(operand, rows)
        case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
            return OPERATORS[type(sign)](_value(left, rows), _value(right, rows))
        case ast.Name(name):
            (cell,) = _cells(name, name, rows)
            return cell if isinstance(cell, float) else math.nan
        case ast.Call(ast.Name("SUM"), [ast.Name(first), ast.Name(last)]):
            cells = filter(None, _cells(first, last, rows))
            return math.fsum(cell if isinstance(cell, float) else math.nan for cell in cells)
    return math.nan


def _cells(first: str, last: str, rows: Rows) -> list[str | float]:
    (top, left), (bottom, right) = _place(first), _place(last)
    return [cell for row in rows[top : bottom + 1] for cell in row[left : right + 1]]


def _place(name: str) -> tuple[int, int]:
    if not (found := REFERENCE.fullmatch(name)):
        raise ValueError(name)
    return int(found[2]) - 1, column_number(found[1]) - 1
