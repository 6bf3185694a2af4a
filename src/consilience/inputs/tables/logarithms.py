"""Formulas that use the logarithm of a ratio, such as a trial's effect, where the ratio itself may be meant."""

from collections.abc import Callable, Iterator

from consilience.errors import InputError
from consilience.inputs.tables.columns import DECISION
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.formulas import name_of
from consilience.language.syntax import Assignment, Call, Expression, OperatorChain, Reference, Statement, literal, walk
from consilience.messages import warning

Tree = Expression | Statement


def is_log_ratio(tree: Tree, context: TranslationContext) -> bool:
    """Whether it is one, or a sum that has one, directly or through the formulas of Parameters."""
    return any(_reached(tree, context, lambda chain: set(chain.operators) <= {"+", "-"}))


def check_log_ratios(context: TranslationContext) -> None:
    """Refuse what only a ratio could mean, and warn of a result that is worked from one that is never raised."""
    if not context.formulas.logarithms:
        return
    cells = (row[column] for row in context.rows[DECISION] for column in row.filled("cost", "effect", "net benefit"))
    ends, formulas = [context.formulas.expression(cell).tree for cell in cells], {}
    for name in context.parameters.listed:
        if formula := _formula_of(name, context):
            formulas[name] = formula
    for node in (node for tree in (*ends, *formulas.values()) for node in walk(tree)):
        if (taken := _taken_as_ratio(node)) and is_log_ratio(taken, context):
            cause = f"{taken.span.text} is the logarithm of a ratio, but {node.span.text} takes it for the ratio."
            context.faults.add(InputError(cause, node.span, f"Write exp({taken.span.text}) for the ratio."))
    unused = (tree for name, tree in formulas.items() if name not in context.formulas.used)
    for tree in [*ends, *(tree for tree in unused if not is_log_ratio(tree, context))]:
        if found := next(_reached(tree, context, lambda chain: set(chain.operators) <= set("+-*/")), None):
            said = f"this formula uses {found.span.text}, which is the logarithm of a ratio, and never raises it."
            fix = f"For the ratio, write exp({found.span.text})."
            context.cautions.append(warning("log-ratio-unraised", said, tree.span, fix))


def _taken_as_ratio(node: object) -> Reference | None:
    """The x of log(x) or of 1 - x."""
    match node:
        case Call(name="log", arguments=(Reference() as found,)):
            return found
        case OperatorChain(operators=("-",), arguments=(first, Reference() as found)) if literal(first) == 1:
            return found
    return None


def _formula_of(name: str, context: TranslationContext) -> Expression | None:
    definition = context.parameters.definitions.get(name)
    if definition and definition.form == "<-" and isinstance(definition.statement, Assignment):
        return definition.statement.value
    return None


def _reached(tree: Tree, context: TranslationContext, passes: Callable[[OperatorChain], bool]) -> Iterator[Reference]:
    """The logarithms of ratios in it that are behind only names, minus signs and the chains that it `passes`."""
    waiting, seen = [tree] if context.formulas.logarithms else [], set[str]()
    while waiting:
        match node := waiting.pop():
            case OperatorChain() if passes(node):
                waiting += node.arguments
            case Call(name="-"):
                waiting += node.arguments
            case Reference() if node.name in context.formulas.logarithms:
                yield node
            case Reference() if (name := name_of(node)) not in seen:
                seen.add(name)
                waiting += filter(None, [_formula_of(name, context)])
