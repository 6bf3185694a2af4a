"""A numerical method as an operation: one state at the end of a segment of time, an integral, or a root."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np

from consilience.engine.graph.equations import integrals_and_roots, runge_kutta, smoothness
from consilience.engine.graph.equations.smoothness import regrowing
from consilience.engine.graph.equations.system import (
    REPORT,
    STATES,
    VALUE,
    System,
    call_row,
    inspect_segments,
    pull_segments,
    store_segments,
)
from consilience.language.maths.arrays import Array
from consilience.language.maths.calculus import adjoints, depending_on, inputs_of, subterms
from consilience.language.maths.terms import ONE, ZERO, Operation, Term, input_term
from consilience.language.native import engine
from consilience.language.native.formulas import Calls, array_function, load_with_callees
from consilience.language.native.records import address_of

# Estimated nanoseconds to solve a segment and differentiate it: for each term of the equations, and each state.
TERM_COST, STATE_COST = 60, 1000
# How many times more for equations that read the time, and for an integral.
FORCED_COST, INTEGRAL_COST = 4, 12
ODE = "ode"
METHODS: dict[str, tuple[Callable[..., None], Callable[..., None]]] = {
    ODE: (runge_kutta.solve_segment, runge_kutta.differentiate_segment),
    "integral": (integrals_and_roots.integrate, integrals_and_roots.differentiate_integral),
    "solution": (integrals_and_roots.find_root, integrals_and_roots.differentiate_root),
}


@dataclass(frozen=True)
class Equations:
    """A problem for a numerical `method`: the right-hand sides of an ODE, or the one F(x) of an integral or root.

    The inputs of the `slopes` are the time, the states, and so many `parameters`. They jump as the inputs listed in
    `switching` change.
    """

    slopes: tuple[Term, ...]
    parameters: int
    switching: frozenset[int]
    method: str = ODE

    @property
    def states(self) -> int:
        return len(self.slopes)

    @cached_property
    def reads_time(self) -> bool:
        return 0 in inputs_of(*self.slopes)

    @cached_property
    def system(self) -> System:
        width, calls, formulas = 1 + self.states, Calls(), self._formulas()
        more = {"pull": [self.states], "trigger": [width], "bounds": [2 * width]}
        # A state that is not finite fails its step in any case.
        functions = [
            array_function(name, [width, self.parameters, *more.get(name, [])], terms, calls, finite=range(width))
            for name, terms in formulas.items()
        ]
        address, (solve, differentiate) = load_with_callees(functions, calls), engine.compiled(*METHODS[self.method])
        rule = self._runge_kutta() if self.method == ODE else self._gauss_legendre()
        fields: dict[str, Any] = {name: address(name) for name in formulas} | rule
        return System(
            states=self.states,
            parameters=self.parameters,
            solve=solve,
            differentiate=differentiate,
            allocate=_address(ctypes.pythonapi.PyMem_RawMalloc),
            release=_address(ctypes.pythonapi.PyMem_RawFree),
            **fields,
        )

    def _formulas(self) -> dict[str, list[Term]]:
        """The formulas that a `System` holds the addresses of, by field."""
        width, size, slopes = 1 + self.states, 1 + self.states + self.parameters, self.slopes
        is_ode, candidates = self.method == ODE, smoothness.switches(slopes, range(width))
        breaks = smoothness.breaks_in_time(slopes, width) if is_ode else [each.side for each in candidates]
        outer = set(smoothness.outer_terms(slopes))
        jumps = [term for term in self._steps[0] if term in outer]
        if is_ode:
            candidates = [each for each in candidates if each.side in self._steps[0]]
        trigger = adjoints([(smoothness.trigger(candidates, width, size), ONE)], range(size))
        by = [*range(1, size)] if is_ode else [*range(1, size), 0]
        pulled = adjoints([(slope, input_term(size + k)) for k, slope in enumerate(slopes)], set(by))
        bounds = (
            smoothness.unresolved_parts(slopes, width, size) if is_ode else smoothness.enclosure(slopes[0], width, size)
        )
        formulas = {
            "slopes": [*slopes, smoothness.regime(jumps)],
            "pull": [pulled.get(k, ZERO) for k in by],
            "trigger": [trigger.get(k, ZERO) for k in range(size)],
            "breaks": [smoothness.regime(breaks)],
            "bounds": bounds,
        }
        idle = [name for name in ("breaks", "bounds") if is_ode and set(formulas[name]) == {ZERO}]
        return {name: terms for name, terms in formulas.items() if name not in idle}

    def _runge_kutta(self) -> dict[str, Any]:
        from scipy.integrate import RK45

        stages = runge_kutta.STAGES
        weights, room = np.zeros((stages, stages)), (3 * stages + 2) * (1 + self.states)
        weights[:6, :5], weights[6, :6] = RK45.A, RK45.B
        rule = {"weights": weights, "times": np.append(RK45.C, 1), "errors": RK45.E}
        return rule | {"room": room + self.parameters, "regrowing": regrowing(self.slopes)}

    def _gauss_legendre(self) -> dict[str, Any]:
        """The quadrature's tables: row n has the rule of n points on the range from 0 to 1. A root needs no rule."""
        most, room = integrals_and_roots.MAX_POINTS, integrals_and_roots.GRADIENT + 2 + self.parameters
        if self.method != "integral":
            return {"room": room}
        points, weights = np.zeros((2, most + 1, most))
        for count in range(1, most + 1):
            points[count, :count], weights[count, :count] = np.polynomial.legendre.leggauss(count)
        room += 2 * most + integrals_and_roots.MAX_PIECES * integrals_and_roots.PIECE
        return {"weights": weights / 2, "times": (points + 1) / 2, "room": room}

    @cached_property
    def _steps(self) -> tuple[list[Term], list[Term]]:
        """The subterms that jump: those that do so as the solver runs, and those that the parameters alone decide."""
        jumping = depending_on(self.switching, self.slopes)
        moving = depending_on(range(1 + self.states), self.slopes)
        flat = [term for term in subterms(*self.slopes) if term in jumping and term.arguments]
        flat = [term for term in flat if term.operation.partials is None]
        return [term for term in flat if term in moving], [term for term in flat if term not in moving]

    @property
    def jumps(self) -> frozenset[int]:
        """The inputs of a segment in which the solution is not continuous."""
        return frozenset(STATES - 1 + position for position in inputs_of(*self._steps[1]))

    def inspect(self, *inputs: Array) -> Array:
        """The solver's report, by its entries and then as the inputs broadcast."""
        rows = _stacked(inputs)
        reports = np.empty((*rows.shape[:-1], REPORT))
        count = reports.size // REPORT
        engine.call(_kernels()["inspect"], rows.ctypes.data, reports.ctypes.data, count, address_of(self.system))
        return reports.T

    def slope(self, position: int, *inputs: Array) -> Array:
        rows = _stacked(inputs)
        return _gradients(self, rows.tobytes()).reshape(rows.shape)[..., position].T


def _address(function: object) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0  # type: ignore[arg-type]


def _stacked(inputs: Sequence[Array]) -> Array:
    """The inputs as rows, transposed so that the rows of one draw are neighbours and share a solution."""
    rows = np.empty((*np.broadcast_shapes(*{each.shape for each in inputs})[::-1], len(inputs)))
    for position, values in enumerate(inputs):
        rows.T[position] = values
    return rows


@cache
def _kernels() -> dict[str, int]:
    addresses = engine.compiled(inspect_segments, store_segments, pull_segments)
    return dict(zip(("inspect", "forward", "backward"), addresses, strict=True))


@lru_cache(maxsize=2)
def _gradients(equations: Equations, rows: bytes) -> Array:
    """The gradient of each row. It is cached, since callers ask for one input's derivative at a time."""
    inputs = np.frombuffer(rows).reshape(-1, STATES + equations.states + equations.parameters)
    values = np.column_stack([np.zeros(len(inputs)), inputs])
    found, table = np.zeros_like(values), np.arange(values.size)
    found[:, 0] = 1
    arrays = (values.ctypes.data, found.ctypes.data, table.ctypes.data)
    engine.call(_kernels()["backward"], *arrays, len(inputs), address_of(equations.system))
    return found[:, 1:]


@dataclass(frozen=True, eq=False, kw_only=True)
class SolverOperation(Operation):
    """The operation that solves `equations`. Its arguments are the inputs of a row, as `system` lays them out."""

    equations: Equations = field(repr=False)

    def kernel(self, kind: str) -> tuple[int, int]:
        """The addresses of the forward or backward kernel, and of its last argument."""
        return _kernels()[kind], address_of(self.equations.system)

    @property
    def cost(self) -> int:
        """Estimated nanoseconds for one row."""
        usual = STATE_COST + TERM_COST * len(subterms(*self.equations.slopes)) // self.equations.states
        if self.equations.method == "integral":
            return usual * INTEGRAL_COST
        return usual * (FORCED_COST if self.equations.reads_time else 1)


@cache
def solver_operation(equations: Equations) -> SolverOperation:
    def link(position: int) -> tuple[int, int, int]:
        return engine.compiled(call_row)[0], address_of(equations.system), position

    @cache
    def slope(position: int) -> Operation:
        return Operation("solver.slope", partial(equations.slope, position), link=partial(link, position))

    def value(*inputs: Array) -> Array:
        return equations.inspect(*inputs)[VALUE]

    def partials(_: Term, *arguments: Term) -> list[Term]:
        return [slope(position)(*arguments) for position in range(len(arguments))]

    return SolverOperation("solver", value, partials, link=partial(link, -1), equations=equations)
