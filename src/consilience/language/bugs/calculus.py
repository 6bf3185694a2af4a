"""OpenBUGS's notation for calculus: `D(C[k], t) <- ...` and `F(x) <- ...`.

A derivative is a variable of its own, whose name holds those of the state and the time. F(x) is written out where
`integral(F(x), ...)` or `solution(F(x), ...)` uses it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from consilience.errors import Faults, InputError
from consilience.language.functions import SOLVERS
from consilience.language.syntax import (
    Assignment,
    Bounds,
    Call,
    Expression,
    Located,
    Node,
    Reference,
    Statement,
    derivative_name,
    is_derivative,
    names_in,
    walk,
)

DERIVATIVE_FORM = (
    "Write D(C[1], t) <- formula, and s[1:T, 1:K] <- ode.solution(init[], grid[], D(C[1:K], t), origin, tol)."
)
FUNCTIONALS = ("integral", "solution")
MAX_INLINED_CHARACTERS = 1_000_000
FUNCTIONAL_FORM = "Define F(x) <- formula, and use it as in integral(F(x), lower, upper, tolerance)."


def derivative(call: Call) -> tuple[Reference, Reference, Reference]:
    """The state, the time, and the derivative."""
    match call.arguments:
        case (Reference() as state, Reference() as time) if state.name != time.name:
            return state, time, Reference(call.span, derivative_name(state.name, time.name), state.indices)
    raise InputError("D() takes the name of a state, and that of the time.", call.span, DERIVATIVE_FORM)


def with_equations(call: Call) -> Call:
    """A call of a solver, with its third argument made into three."""
    inits, grid, equations, *rest = call.arguments
    if not (isinstance(equations, Call) and equations.name == "D"):
        raise InputError(f"the third argument of {call.name} must be D(states, time).", equations.span, DERIVATIVE_FORM)
    return replace(call, arguments=(inits, grid, *derivative(equations), *rest))


def refuse_loose_derivatives(statements: Sequence[Statement | Expression], faults: Faults, whole: bool) -> None:
    """Report each misplaced D(), and in a `whole` model, each derivative that is only defined or only solved for."""
    calls = [node for statement in statements for node in walk(statement) if isinstance(node, Call)]
    for call in (call for call in calls if call.name == "D"):
        faults.add(InputError("D() can only stand left of '<-', or in a call of a solver.", call.span, DERIVATIVE_FORM))
    uses = [each for call in calls if call.name in SOLVERS for each in call.arguments if isinstance(each, Reference)]
    solved = {use.name: use for use in uses if is_derivative(use.name)}
    targets = [each.target for each in statements[::-1] if isinstance(each, Assignment)]
    defined = {target.name: target for target in targets if is_derivative(target.name)}
    for name in (name for name in {**defined, **solved} if whole and not (name in solved and name in defined)):
        fault = f"no statement defines {name}." if name in solved else f"no statement solves for {name}."
        faults.add(
            InputError(fault, (solved | defined)[name].span, f"Use the same names in both places. {DERIVATIVE_FORM}")
        )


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
                cause = "F() can only be the first argument of integral() or solution()."
                raise InputError(cause, call.span, FUNCTIONAL_FORM)
            case Call(arguments=(Call(name="F", arguments=(Reference() as variable,)) as use, *_)):
                found = self.definitions.get(variable)
            case _:
                raise InputError(f"the first argument of {call.name} must be F(x).", call.span, FUNCTIONAL_FORM)
        if not found:
            raise InputError(f"{use.span.text} is not defined.", use.span, FUNCTIONAL_FORM)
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
