"""The time and the states, which are named in the equations and take their values from the solver."""

from consilience.errors import InputError
from consilience.language.data import Data
from consilience.language.functions import SOLVERS
from consilience.language.functions.equations import SLOPES, STATES, TIME
from consilience.language.syntax import Assignment, Call, Number, Reference, Statement, walk


def dummies(statements: list[Statement], data: Data) -> list[Statement]:
    """Stand-in statements that give the time, the states and the derivatives their sizes. They are never bound."""
    found: list[Statement] = []
    defined = {statement.target.name: statement.span for statement in statements}
    for statement in statements:
        for call in (node for node in walk(statement) if isinstance(node, Call) and node.name in SOLVERS):
            states, time, slopes = (call.arguments[position] for position in (STATES, TIME, SLOPES))
            assert isinstance(states, Reference) and isinstance(time, Reference) and isinstance(slopes, Reference)
            counters = {loop.counter for loop in statement.loops}
            for name, role in ((states, "states"), (time, "time")):
                if name.name in data or name.name in defined or name.name in counters:
                    other = f"{data[name.name].origin} gives it" if name.name in data else "the model defines it"
                    cause = f"{name.name} stands for the {role} of the equations, but {other} too."
                    raise InputError(cause, name.span, "Rename one of the two.")
            found.append(Assignment(call.span, statement.loops, states, slopes))
            found.append(Assignment(call.span, statement.loops, time, Number(time.span, 0)))
            if slopes.indices:
                found.append(Assignment(call.span, statement.loops, slopes, Number(time.span, 0)))
    return found
