"""OpenBUGS's `F(x) <- formula`, put in place in `integral(F(x), ...)` and `solution(F(x), ...)`."""

from dataclasses import dataclass, fields, replace
from typing import Any

from consilience.errors import Faults, InputError
from consilience.language.syntax import Assignment, Bounds, Call, Located, Node, Reference, Statement, names_in, walk

FUNCTIONALS = ("integral", "solution")
MAX_INLINED_CHARACTERS = 1_000_000
FORM = "Define F(x) <- formula, and use it as in integral(F(x), lower, upper, tolerance)."


def inlined(statements: list[Statement], definitions: list[Assignment], faults: Faults) -> list[Statement]:
    """The statements, with F(x) written out: `integral(formula, x, lower, upper, tolerance)`."""
    inliner, done = _Inliner({}), []
    for definition in definitions:
        with faults.caught():
            inliner.define(definition)
    for statement in statements:
        with faults.caught():
            done.append(inliner.rewritten(statement, statement) if any(map(_is_use, walk(statement))) else statement)
    return done


def _is_use(node: Node) -> bool:
    return isinstance(node, Call) and node.name in ("F", *FUNCTIONALS)


@dataclass
class _Inliner:
    definitions: dict[Reference, Assignment]
    characters: int = 0

    def define(self, definition: Assignment) -> None:
        earlier = self.definitions.setdefault(definition.target, definition)
        if earlier is not definition:
            cause = f"F({definition.target.span.text}) is defined twice: here and at {earlier.span}."
            raise InputError(cause, definition.span, "Give each function a variable of its own: F(x), F(y).")
        if nested := next(filter(_is_use, walk(definition.value)), None):
            cause = "an integral or a solution inside F() is not supported."
            raise InputError(cause, nested.span, "Work out the inner one by algebra.")

    def rewritten(self, part: Any, statement: Statement) -> Any:
        """Any part of a statement, rebuilt field by field."""
        if isinstance(part, tuple):
            return tuple(self.rewritten(each, statement) for each in part)
        if isinstance(part, Call) and _is_use(part):
            definition = self.definition(part, statement)
            limits = self.rewritten(part.arguments[1:], statement)
            return replace(part, arguments=(definition.value, definition.target, *limits))
        if not isinstance(part, Located | Bounds):
            return part
        return type(part)(*(self.rewritten(getattr(part, field.name), statement) for field in fields(part)))

    def definition(self, call: Call, statement: Statement) -> Assignment:
        match call:
            case Call(name="F"):
                raise InputError("F() can only be the first argument of integral() or solution().", call.span, FORM)
            case Call(arguments=(Call(name="F", arguments=(Reference() as variable,)) as use, *_)):
                found = self.definitions.get(variable)
            case _:
                raise InputError(f"the first argument of {call.name} must be F(x).", call.span, FORM)
        if not found:
            raise InputError(f"{use.span.text} is not defined.", use.span, FORM)
        self.characters += found.span.end - found.span.start
        if self.characters > MAX_INLINED_CHARACTERS:
            cause = f"the uses of F() come to more than {MAX_INLINED_CHARACTERS:,} characters."
            raise InputError(cause, use.span, "Write repeated statements as a loop.")
        # A counter must mean the same in the formula as where it is used.
        differing = {loop.counter for loop in {*found.loops} ^ {*statement.loops}}
        if differing & names_in([found.value]):
            cause = f"{use.span.text} is used in other loops than those that define it, at {found.span}."
            raise InputError(cause, use.span, "Put both statements in the same loop.")
        return found
