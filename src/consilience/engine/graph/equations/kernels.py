"""Run a system's method over rows, for kernels, for NumPy and for other formulas. These functions are translated."""

from math import nan

from consilience.engine.graph.equations.system import (
    COMPONENT,
    OUTCOME,
    REPORT,
    SOLVED,
    START,
    STATES,
    VALUE,
    System,
    allocate,
    release,
)
from consilience.language.maths.arrays import Array, Index
from consilience.language.native.records import indirect


@indirect
def solve_by(method: int, system: System, inputs: Array, work: Array, report: Array) -> None: ...


@indirect
def differentiate_by(
    method: int, system: System, inputs: Array, work: Array, report: Array, adjoints: Array
) -> None: ...


def input_count(system: System) -> int:
    return STATES + system.states + system.parameters


def scratch(system: System) -> Array:
    """Room for a report, the inputs, their adjoints, and the work. All but the work are zero."""
    memory = allocate(system.allocate, 8 * (REPORT + 2 * input_count(system) + system.room))
    memory[: REPORT + 2 * input_count(system)] = 0
    return memory


def solve_row(system: System, row: Array, inputs: Array, work: Array, report: Array, fresh: int) -> None:
    """Solve a row, unless it differs from the `inputs` last solved only in COMPONENT, and is not `fresh`."""
    for k in range(START, input_count(system)):
        if row[k] != inputs[k]:
            fresh, inputs[k] = 1, row[k]
    if fresh:
        solve_by(system.solve, system, inputs, work, report)
    report[VALUE] = work[1 + int(row[COMPONENT])] if report[OUTCOME] == SOLVED else nan


def call_row(row: Array, system: System, position: int) -> float:
    """A row's value, or if `position` is not negative, its derivative in that input; for a formula that reads it."""
    size, report = input_count(system), scratch(system)
    adjoints, work = report[REPORT + size :], report[REPORT + 2 * size :]
    if position < 0:
        solve_row(system, row, report[REPORT:], work, report, 1)
        result = report[VALUE]
    else:
        adjoints[STATES + int(row[COMPONENT])] = 1
        differentiate_by(system.differentiate, system, row, work, report, adjoints)
        result = adjoints[position]
    release(system.release, report)
    return result


def inspect_segments(rows: Array, reports: Array, count: int, system: System) -> int:
    size, report = input_count(system), scratch(system)
    for row in range(count):
        solve_row(system, rows[row * size :], report[REPORT:], report[REPORT + 2 * size :], report, row == 0)
        own = reports[row * REPORT :]
        own[:REPORT] = report
    release(system.release, report)
    return 0


def store_segments(values: Array, table: Index, count: int, system: System) -> None:
    """A forward kernel. A row of the table is the place of its value, and then those of its inputs."""
    size, report = input_count(system), scratch(system)
    gathered = report[REPORT + size :]
    for row in range(count):
        for k in range(size):
            gathered[k] = values[table[1 + k]]
        solve_row(system, gathered, report[REPORT:], report[REPORT + 2 * size :], report, row == 0)
        values[table[0]] = report[VALUE]
        table = table[size + 1 :]
    release(system.release, report)


def pull_segments(values: Array, adjoints: Array, table: Index, count: int, system: System) -> None:
    """A backward kernel. Neighbouring rows that read the same places are differentiated together."""
    size, report = input_count(system), scratch(system)
    inputs, own = report[REPORT:], report[REPORT + size :]
    for back in range(count):
        row = count - 1 - back
        places, before = table[row * (size + 1) + 1 :], table[int(max(row - 1, 0)) * (size + 1) + 1 :]
        own[STATES + int(values[places[COMPONENT]])] += adjoints[table[row * (size + 1)]]
        complete = row == 0
        for k in range(START, size):
            if places[k] != before[k]:
                complete = True
        if complete:
            for k in range(size):
                inputs[k] = values[places[k]]
            differentiate_by(system.differentiate, system, inputs, report[REPORT + 2 * size :], report, own)
            for k in range(size):
                adjoints[places[k]] += own[k]
            own[:size] = 0
    release(system.release, report)
