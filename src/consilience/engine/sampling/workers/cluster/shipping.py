"""Tasks as bytes. Whatever holds native addresses, or is compared by identity, is made again on arrival.

Kernels are cached by their terms, so a worker compiles each once however many batches bring it.
"""

import io
import pickle
import pkgutil
import sys
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np

from consilience.engine.density.density import Density, Parameterisation, Program
from consilience.engine.density.schedule import Schedule
from consilience.engine.graph.equations.operation import Equations, SolverOperation, solver_operation
from consilience.engine.graph.simulation import NativeSteps
from consilience.engine.sampling.workers.pool import Workers
from consilience.language.maths.arrays import Array, Mask
from consilience.language.maths.calculus import subterms
from consilience.language.maths.special import Iteration, loop
from consilience.language.maths.terms import Operation, Term, _intern
from consilience.language.native.records import NativeRecord


def packed(value: object) -> bytes:
    content = io.BytesIO()
    _Packer(content, protocol=5).dump(value)
    return content.getvalue()


def unpacked(content: bytes, workers: Workers | None) -> Any:
    """With these workers in place of the sender's."""

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, _: object) -> Workers | None:
            return workers

    return Unpacker(io.BytesIO(content)).load()


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def persistent_id(self, value: object) -> str | None:
        return "workers" if isinstance(value, Workers) else None

    def reducer_override(self, value: object) -> Any:
        match value:
            case np.ndarray() if not (value.flags.forc or value.dtype.hasobject):
                return _strided, (np.ascontiguousarray(value), value.strides)
            case Term():
                return _term, (_flattened(value),)
            case SolverOperation():
                return solver_operation, (value.equations,)
            case Equations():
                return Equations, (value.slopes, value.parameters, value.switching, value.method)
            case Iteration():
                return loop, value.recipe
            case Operation() if value in self._operations:
                return pkgutil.resolve_name, (self._operations[value],)
            case Program():
                return Program, (value.graph,)
            case Density():
                return _density, (value.program, value.weights, value.form, value._within, value.held_values)
            case NativeRecord() | Schedule() | NativeSteps():
                raise pickle.PicklingError(f"A {type(value).__name__} holds addresses in this process.")
        return super().reducer_override(value)

    @cached_property
    def _operations(self) -> dict[Operation, str]:
        """Where each can be imported from."""
        return {
            value: f"{module}:{name}"
            for module in sorted(sys.modules, key=lambda module: module.startswith("consilience.language.maths"))
            if module.startswith("consilience.")
            for name, value in vars(sys.modules[module]).items()
            if isinstance(value, Operation)
        }


def _flattened(root: Term) -> list[tuple[Operation, list[int], float]]:
    """A long formula is deeper than pickle can recurse."""
    place = {term: number for number, term in enumerate(subterms(root))}
    return [(term.operation, [place[each] for each in term.arguments], term.number) for term in place]


def _term(steps: list[tuple[Operation, list[int], float]]) -> Term:
    terms: list[Term] = []
    for operation, arguments, number in steps:
        terms.append(_intern(operation, tuple(terms[each] for each in arguments), number))
    return terms[-1]


def _density(program: Program, weights: Array, form: Parameterisation, within: Mask | None, held: Array) -> Density:
    return Density(program, weights, form, within).holding(held)


def _strided(values: np.ndarray, strides: tuple[int, ...]) -> np.ndarray:
    """A view laid out as the sender's was. NumPy's order of summing, and so its last digits, follow the layout."""
    reaches = [(size - 1) * stride for size, stride in zip(values.shape, strides, strict=True)]
    memory = np.empty(sum(map(abs, reaches)) + values.itemsize, np.uint8)
    view: np.ndarray = np.ndarray(values.shape, values.dtype, memory, -sum(min(each, 0) for each in reaches), strides)
    view[...] = values
    return view
