"""The rows that a density computes, in dependency order, and the runs of kernels that compute some of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal

import numpy as np

from consilience.engine.density import emit
from consilience.engine.density.lowering import Kernel, Routine
from consilience.engine.graph.equations.operation import SolverOperation
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.maths.calculus import depending_on, substitute
from consilience.language.maths.special import Iteration, exp, log, sqrt
from consilience.language.maths.terms import ZERO, divide
from consilience.language.native.formulas import LANES

# Estimated nanoseconds for a row's value and gradient, and for starting a run.
LOGICAL_COST, DENSITY_COST, RUN_COST = 4, 16, 5
# And more for a special function with its slopes: the closed forms, the incomplete integrals, and the series.
SPECIAL_COSTS, INTEGRAL_COST, LOOP_COST = {"gammaln": 30, "psi": 20, "ndtr": 30, "log_ndtr": 30, "ndtri": 40}, 600, 3000
# What is worth doing for several rows at once, and in a run of how many.
SLOW, SHORTEST_WIDE = (exp, log, sqrt, divide), 3


@cache
def _surcharge(kernel: Kernel) -> int:
    if kernel.value and isinstance(kernel.value.operation, SolverOperation):
        return kernel.value.operation.cost
    terms = kernel.value or ZERO, kernel.log_density
    varying = depending_on({position for position, kind in enumerate(kernel.inputs) if kind != "shared"}, terms)
    return sum(
        LOOP_COST if isinstance(term.operation, Iteration) else SPECIAL_COSTS.get(term.operation.name, INTEGRAL_COST)
        for term in varying
        if isinstance(term.operation, Iteration) or term.operation.library == "scipy"
    )


@cache
def _gains_by_width(kernel: Kernel, kind: str) -> bool:
    """Whether it is faster in lanes. Sums and products alone wait on memory, and are not."""
    value = kernel.value or ZERO
    terms = {"forward": [value], "score": [kernel.log_density], "backward": [value, kernel.log_density]}[kind]
    if not kernel.fast_math or kernel.summed or kernel.options or isinstance(value.operation, SolverOperation):
        return False
    rowwise = {position for position, each in enumerate(kernel.inputs) if each != "shared"}
    return any(term.operation in SLOW for term in depending_on(rowwise, substitute(terms, {}, expand=True)))


@dataclass(frozen=True, eq=False)
class RoutineRows:
    """Some rows of a routine, in the order of its table."""

    routine: Routine
    numbers: Index
    table: Index

    @property
    def slots(self) -> Index:
        return self.routine.rows.slots[self.numbers]

    @cached_property
    def independent(self) -> bool:
        """Whether no row reads the value of one of the last few."""
        kernel, table = self.routine.kernel, self.table
        loads = [kernel.first_input + k for k, kind in enumerate(kernel.inputs) if kind != "number" and kernel.value]
        return not any((table[lag:, k] == table[:-lag, 0]).any() for k in loads for lag in range(1, LANES))


class Schedule:
    """The rows of all the parts: values first, each after those that it needs, and then the evidence."""

    def __init__(self, parts: list[RoutineRows], stages: list[Index]) -> None:
        self.parts = parts
        self._order = np.argsort(joined(stages), kind="stable")
        self._part = self.by_row(lambda part: parts.index(part))
        self._address = self.by_row(
            lambda part: part.table.ctypes.data + part.table.strides[0] * np.arange(len(part.table))
        )
        self.stores = self.by_row(lambda part: part.routine.kernel.value is not None) > 0
        self.scores = (
            self.by_row(lambda part: part.routine.kernel.log_density is not ZERO or part.routine.role != "logical") > 0
        )
        self.size = len(self._order)

    def by_row(self, values: Callable[[RoutineRows], Index | int]) -> Index:
        return joined([np.broadcast_to(values(part), len(part.table)) for part in self.parts])[self._order]

    @cached_property
    def row_numbers(self) -> list[Index]:
        """Each part's rows' places in the order."""
        place = np.empty(self.size, np.int64)
        place[self._order] = np.arange(self.size)
        return np.split(place, np.cumsum([len(part.table) for part in self.parts])[:-1])

    @cached_property
    def costs(self) -> Array:
        surcharges = self.by_row(lambda part: _surcharge(part.routine.kernel))
        return np.where(self.scores, DENSITY_COST, LOGICAL_COST) + surcharges.astype(float)

    def runs(
        self,
        kind: Literal["forward", "backward", "score"],
        rows: Index,
        owners: Index | int = 0,
        values: Mask | bool = True,
        densities: Mask | bool = True,
    ) -> tuple[Index, Index]:
        """(run, 3) for the rows, which ascend within each owner; and each run's owner.

        A row that both stores a value and has a density may be wanted for only one of the two.
        """
        owners = np.broadcast_to(owners, len(rows))
        # The part's number, then a bit for whether the value is wanted, and one for the density.
        variant = 4 * self._part[rows] + 2 * (values | ~self.stores[rows]) + (densities | ~self.scores[rows])
        starts = np.flatnonzero(
            (np.diff(rows, prepend=-2) != 1) | (np.diff(variant, prepend=-1) != 0) | (np.diff(owners, prepend=-1) != 0)
        )
        lengths = np.diff(starts, append=len(rows))
        variants, which = np.unique(2 * variant[starts] + (lengths >= SHORTEST_WIDE), return_inverse=True)
        jobs: list[emit.KernelJob] = [(self._kernel(each // 2, each % 2, kind), kind) for each in variants.tolist()]
        code = emit.compile_kernels(jobs)
        kernels = np.array([code[job] for job in jobs], np.int64)[which]
        found = np.stack([kernels, self._address[rows[starts]], lengths], axis=1)
        order = np.lexsort((-starts if kind == "backward" else starts, owners[starts]))
        return np.ascontiguousarray(found[order]), owners[starts][order]

    def _kernel(self, variant: int, long: int, kind: str) -> Kernel:
        part = self.parts[variant // 4]
        kernel = part.routine.kernel
        if not variant & 2:
            kernel = kernel.without_value()
        elif not variant & 1:
            kernel = kernel.without_density()
        return replace(kernel, wide=bool(long and _gains_by_width(kernel, kind) and part.independent))
