"""Why a numerical method failed, or nearly did, in words."""

from collections.abc import Iterator

import numpy as np

from consilience.engine.graph.blocks import Block, Logical, Rows, Stochastic, Values, all_rows, ancestors_among
from consilience.engine.graph.equations import system
from consilience.engine.graph.equations.operation import ODE, SolverOperation
from consilience.engine.graph.nodes import Nodes
from consilience.errors import InputError, listing
from consilience.language.maths.arrays import Array, Mask, joined

# Draws that need this share of the allowed steps have neighbours that need more than all.
NEAR_LIMIT = 0.7
STIFFNESS_FIX = (
    "Some change is thousands of times faster than the span of time, or a switch flips without end. Narrow the priors "
    "on the fastest rates, or put a fast state at its equilibrium. If the span is just long, add times to the grid."
)
ROUGHNESS_FIX = (
    "F may have no finite integral there, swing thousands of times, or have a peak too narrow for 16 digits. Split the "
    "range, measure x from the difficult point, or allow a tolerance of 1.0E-6."
)
INVALID = "Look for 0 / 0, an overflow, the logarithm or root of a negative number, or an index out of range."
INFINITE_LIMIT = "has a limit that is infinite or undefined", "Use a finite limit. A very wide range does no harm."
INACCURATE = "cannot be found to its tolerance, because of F near {time:.6g}", ROUGHNESS_FIX
# By method: what fails, and for each outcome, how it does and the fix.
FAILURES = {
    ODE: (
        "the differential equations",
        {
            system.EXHAUSTED: (
                "are stiff: the solver used up its {steps:,.0f} steps by time {time:.6g}",
                STIFFNESS_FIX,
            ),
            system.IMPRECISE: (
                "have a pulse near time {time:.6g} that is too brief to be timed with 16 digits",
                "Give a dose at an instant as a row of the start values of ode.block().",
            ),
            system.BLOWN_UP: (
                "blow up: their solution grows without bound near time {time:.6g}",
                "Check the signs, and narrow the priors on the rates of growth. A state that fell below 1e-300 in a "
                "trough may have changed sign by rounding: then solve for its logarithm, or give it a small inflow.",
            ),
            system.UNDEFINED: (
                "are undefined at time {time:.6g}",
                "Look for 0 / 0, the logarithm or root of a negative state, or an index that time takes out of range.",
            ),
            system.BACKWARDS: ("would run backwards from time {time:.6g}", "Keep the origins and the times in order."),
        },
    ),
    "integral": (
        "the integral",
        {
            system.EXHAUSTED: INACCURATE,
            system.IMPRECISE: INACCURATE,
            system.UNDEFINED: ("is undefined, since F is not a finite number at {time:.6g}", INVALID),
            system.UNSTARTED: INFINITE_LIMIT,
        },
    ),
    "solution": (
        "the solution",
        {
            system.NO_ROOT: (
                "is undefined, since F has the same sign at both limits",
                "Put the limits around one root.",
            ),
            system.MANY_ROOTS: ("is undefined, since F is 0 both at a limit and at {time:.6g}", "Narrow the limits."),
            system.BLOWN_UP: (
                "is undefined, since F changes sign by a pole at {time:.6g}",
                "Keep the limits to one side.",
            ),
            system.UNDEFINED: ("is undefined, since F is not a number at {time:.6g}", INVALID),
            system.UNSTARTED: INFINITE_LIMIT,
        },
    ),
}


def method_of(block: Block) -> str | None:
    """The numerical method that computes a block, if any."""
    solver = block.formula.operation if isinstance(block, Logical) else None
    return solver.equations.method if isinstance(solver, SolverOperation) else None


def solved_rows(blocks: list[Block], among: Mask) -> list[Rows[Logical]]:
    """The rows of the marked nodes that a numerical method computes."""
    solvers = [block for block in blocks if isinstance(block, Logical) and method_of(block)]
    return [rows for block in solvers if len(rows := all_rows(block).where(among))]


def _reports(blocks: list[Block], among: Mask, values: Values) -> Iterator[tuple[Rows[Logical], Array]]:
    for rows in solved_rows(blocks, among):
        solver = rows.block.formula.operation
        assert isinstance(solver, SolverOperation)
        yield rows, solver.equations.inspect(*map(rows.reader(values), range(len(rows.block.inputs))))


def effort(blocks: list[Block], among: Mask, values: Values) -> float:
    """The shares of their allowed steps or pieces that the marked nodes use, added up."""
    return sum(float(report[system.EFFORT].sum()) for _, report in _reports(blocks, among, values))


def first_failure(blocks: list[Block], nodes: Nodes, among: Mask, values: Values) -> InputError | None:
    """The error for the first method that fails among the marked nodes, or the constants that they read."""
    for rows, report in _reports(blocks, _with_undefined_inputs(blocks, nodes, among), values):
        subject, failures = FAILURES[method_of(rows.block) or ODE]
        for row, draw in np.argwhere(np.isin(report[system.OUTCOME], list(failures)))[:1].tolist():
            block, number = rows.block, int(rows.numbers[row])
            slots = np.array([table[number] for table in block.inputs])
            inputs = values(slots)
            inputs = inputs[:, draw % inputs.shape[1]]
            fault, fix = failures[int(report[system.OUTCOME, row, draw])]
            fault = fault.format(steps=inputs[system.STEP_LIMIT], time=report[system.REACHED, row, draw])
            named = zip(nodes.labels(slots[system.STATES :]), inputs[system.STATES :], strict=True)
            if shown := listing([f"{name} = {value:.4g}" for name, value in named if name], 6):
                fault += f", with {shown}"
            return block.error(number, f"{subject} {fault}.", fix)
    return None


def failed_constant(blocks: list[Block], nodes: Nodes) -> InputError | None:
    """The first failure that the data alone decide. An integral or a root counts only if a law is left undefined."""
    if not any(map(method_of, blocks)):
        return None
    needed, values = np.zeros(nodes.size, bool), np.where(nodes.known, nodes.values, 1)
    for block in blocks:
        needed[block.slots] |= method_of(block) == ODE
        if isinstance(block, Stochastic):
            for argument in all_rows(block).evaluate(block.law.arguments, values):
                needed[block.slots] |= np.isnan(argument)
    among = _with_undefined_inputs(blocks, nodes, needed) & nodes.known
    return first_failure(blocks, nodes, among, lambda slots: nodes.values[slots, None])


def _with_undefined_inputs(blocks: list[Block], nodes: Nodes, among: Mask) -> Mask:
    """The marked nodes, and the undefined constants that they read."""
    if not (undefined := nodes.known & np.isnan(nodes.values)).any():
        return among
    parents = joined([all_rows(block).where(among).parents for block in blocks])
    return among | ancestors_among(blocks, parents, undefined)


def near_limit(blocks: list[Block], among: Mask, values: Values) -> Logical | None:
    """The first block for which some of the draws reach or come near the limit on steps or on accuracy."""
    limited = system.SOLVED, system.EXHAUSTED, system.IMPRECISE
    for rows, report in _reports(blocks, among, values):
        if (np.isin(report[system.OUTCOME], limited) & (report[system.EFFORT] > NEAR_LIMIT)).any():
            return rows.block
    return None
