"""OpenBUGS's `D(C[k], t)`. A derivative is a variable of its own, whose name holds those of the state and the time."""

from collections.abc import Sequence
from dataclasses import replace

from consilience.errors import Faults, InputError
from consilience.language.functions import SOLVERS
from consilience.language.syntax import (
    Assignment,
    Call,
    Expression,
    Reference,
    Statement,
    derivative_name,
    is_derivative,
    walk,
)

FORM = "Write D(C[1], t) <- formula, and s[1:T, 1:K] <- ode.solution(init[], grid[], D(C[1:K], t), origin, tol)."


def derivative(call: Call) -> tuple[Reference, Reference, Reference]:
    """The state, the time, and the derivative."""
    match call.arguments:
        case (Reference() as state, Reference() as time) if state.name != time.name:
            return state, time, Reference(call.span, derivative_name(state.name, time.name), state.indices)
    raise InputError("D() takes the name of a state, and that of the time.", call.span, FORM)


def with_equations(call: Call) -> Call:
    """A call of a solver, with its third argument made into three."""
    inits, grid, equations, *rest = call.arguments
    if not (isinstance(equations, Call) and equations.name == "D"):
        raise InputError(f"the third argument of {call.name} must be D(states, time).", equations.span, FORM)
    return replace(call, arguments=(inits, grid, *derivative(equations), *rest))


def refuse_loose_derivatives(statements: Sequence[Statement | Expression], faults: Faults, whole: bool) -> None:
    """Report each misplaced D(), and in a `whole` model, each derivative that is only defined or only solved for."""
    calls = [node for statement in statements for node in walk(statement) if isinstance(node, Call)]
    for call in (call for call in calls if call.name == "D"):
        faults.add(InputError("D() can only stand left of '<-', or in a call of a solver.", call.span, FORM))
    uses = [each for call in calls if call.name in SOLVERS for each in call.arguments if isinstance(each, Reference)]
    solved = {use.name: use for use in uses if is_derivative(use.name)}
    targets = [each.target for each in statements[::-1] if isinstance(each, Assignment)]
    defined = {target.name: target for target in targets if is_derivative(target.name)}
    for name in (name for name in {**defined, **solved} if whole and not (name in solved and name in defined)):
        fault = f"no statement defines {name}." if name in solved else f"no statement solves for {name}."
        faults.add(InputError(fault, (solved | defined)[name].span, f"Use the same names in both places. {FORM}"))
