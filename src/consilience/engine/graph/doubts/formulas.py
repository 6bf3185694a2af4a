"""Formulas and loops that do not mean what they seem to."""

from collections.abc import Iterator

from consilience.engine.graph.nodes import Nodes
from consilience.language.syntax import Chain, Expression, Model, Number, Reference, walk
from consilience.messages import Message, warning

ORDERINGS = {"<", "<=", ">", ">="}


def misgrouped(model: Model) -> Iterator[Message]:
    """Warn of formulas whose operators do not group as they seem to."""
    for statement in (*model.data_block, *model.statements):
        for chain in (node for node in walk(statement) if isinstance(node, Chain)):
            first, second, *_ = chain.arguments
            if len(chain.operators) == 2 and set(chain.operators) <= ORDERINGS:
                left, right = chain.operators
                low, middle, high = (argument.span.text for argument in chain.arguments)
                yield warning(
                    "chained-comparison",
                    f"{chain.span.text} compares the 0 or 1 of its first half with {high}.",
                    chain.span,
                    f"For a range, write ({low} {left} {middle}) && ({middle} {right} {high}).",
                )
            elif chain.operators == ("/", "*") and isinstance(second, Reference) and second == chain.arguments[2]:
                divisor = second.span.text
                yield warning(
                    "divided-and-multiplied",
                    f"{chain.span.text} divides by {divisor} and then multiplies by it, which leaves "
                    f"{first.span.text}.",
                    chain.span,
                    f"To divide by its square, write ({divisor} * {divisor}) with the brackets.",
                )
            elif chain.operators == ("-",) and isinstance(second, Number) and _ends_in_ten(first):
                yield warning(
                    "pasted-exponent",
                    f"{chain.span.text} is a subtraction.",
                    chain.span,
                    f"If it was a power of ten before it was pasted, write it like 1.0E-{second.value:g}.",
                )


def _ends_in_ten(expression: Expression) -> bool:
    if isinstance(expression, Chain) and expression.operators == ("*",):
        expression = expression.arguments[1]
    return expression.span.text == "10"


def single_passes(model: Model, nodes: Nodes) -> Iterator[Message]:
    """Warn of `for (i in N)`, which is a loop over a vector of one."""
    statements = (*model.data_block, *model.statements)
    for loop in {loop.span: loop for each in statements for loop in each.loops if loop.last is None}.values():
        over = loop.first
        variable = nodes.variables.get(over.name) if isinstance(over, Reference) and not over.indices else None
        if isinstance(over, Number) or (variable and len(variable.slots) == 1 and nodes.values[variable.first] > 1):
            yield warning(
                "single-pass",
                f"this loop runs once, with {loop.counter} = {over.span.text}.",
                loop.span,
                f"To count up to it, write for ({loop.counter} in 1:{over.span.text}).",
                subject=loop.counter,
            )
