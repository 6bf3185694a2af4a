"""Kernels as LLVM functions, each compiled once in the life of the process.

A row of a kernel's table is 8-byte entries: the row's own slot, then, for a sum, the slot to add to, then one entry for
each input, or for each option of an input that is picked.
"""

import math
from collections.abc import Iterable
from functools import reduce
from typing import Literal, TypeAlias

from consilience.engine.density.lowering import Kernel
from consilience.engine.graph.equations.operation import SolverOperation
from consilience.language.maths.calculus import adjoints, depending_on, substitute, subterms
from consilience.language.maths.special import absolute, floor
from consilience.language.maths.terms import INFINITY, INPUT, ONE, ZERO, Term, as_term, choose, input_term
from consilience.language.native import engine, formulas
from consilience.language.native.formulas import FLAGS, LANES, REALS, WHOLES, Calls, VectorCode, load_with_callees

KernelJob: TypeAlias = tuple[Kernel, Literal["forward", "backward", "score"]]

_compiled: dict[KernelJob, int] = {}


class _Body(VectorCode):
    """Code whose inputs come from the rows of a kernel's table.

    A wide kernel's last turn may have too few rows. Its spare lanes then repeat the last row, and add nothing.
    """

    def __init__(self, kernel: Kernel, calls: Calls) -> None:
        super().__init__(calls, kernel.fast_math)
        self.kernel = kernel
        self.rows = ["%table"]
        self.first_input = kernel.first_input
        self.width = self.first_input + len(kernel.inputs) + max(kernel.options - 1, 0)
        # Three more inputs, after the kernel's own: the value stored in the row's slot, its adjoint, and the density's.
        self.stored, self.seed, self.scale = (input_term(len(kernel.inputs) + k) for k in range(3))
        self._columns: dict[int, str] = {}
        self.finite.update([*map(input_term, kernel.finite), self.scale])
        self.nonzero.update([*map(input_term, kernel.weights), self.scale])

    def _entries(self, column: int, kind: str) -> list[str]:
        places = [
            self.let(f"getelementptr i64, ptr {row}, i64 {self._columns.get(column, column)}") for row in self.rows
        ]
        return [self.let(f"load {kind}, ptr {at}") for at in places]

    def _addresses(self, array: str, column: int) -> list[str]:
        return [self.let(f"getelementptr double, ptr {array}, i64 {slot}") for slot in self._entries(column, "i64")]

    def _joined(self, values: list[str]) -> str:
        return self.gathered(values) if len(self.rows) > 1 else values[0]

    def by_row(self, value: str) -> list[str]:
        return self.lanes(value) if len(self.rows) > 1 else [value]

    def load(self, array: str, column: int) -> str:
        return self._joined([self.let(f"load double, ptr {at}") for at in self._addresses(array, column)])

    def store(self, value: str) -> None:
        for at, own in zip(self._addresses("%values", 0), self.by_row(value), strict=True):
            self.lines.append(f"store double {own}, ptr {at}")

    def increment(self, column: int, amounts: list[str]) -> None:
        for at, amount in zip(self._addresses("%adjoints", column), amounts, strict=True):
            total = self.let(f"fadd double {self.let(f'load double, ptr {at}')}, {amount}")
            self.lines.append(f"store double {total}, ptr {at}")

    def addend(self, term: Term) -> str:
        value = self.number(term)
        if not self.kernel.wide:
            return value
        return self.let(f"select {FLAGS} %present, {REALS} {value}, {REALS} zeroinitializer")

    def total(self, value: str) -> str:
        lanes = self.lanes(value) if self.kernel.wide else [value]
        return reduce(lambda a, b: self.let(f"fadd double {a}, {b}"), lanes)

    def _instruction(self, term: Term) -> str:
        if term in (self.stored, self.seed):
            return self.load("%values" if term is self.stored else "%adjoints", 0)
        if term is self.scale:
            return "%scale"
        if term.operation is INPUT:
            column = self.first_input + int(term.number)
            if self.kernel.inputs[int(term.number)] == "picked":
                return self._picked(column)
            held = self.kernel.inputs[int(term.number)] == "number"
            return self._joined(self._entries(column, "double")) if held else self.load("%values", column)
        return super()._instruction(term)

    def _picked(self, column: int) -> str:
        """Load the option that the index picks. An index that numbers none reads the first, and gives NaN."""
        (index,) = substitute([self.kernel.index], {}, expand=True)
        fits = (index >= 1) & (index <= self.kernel.options) & (floor(index) >= index)
        offset, undefined = choose(fits, index - 1, 0), as_term(math.nan)
        self.emit(subterms(offset, fits, undefined))
        whole = self.let(f"fptosi double {self.number(offset)} to i64")
        self._columns[column] = self.let(f"add i64 {whole}, {column}")
        value = self.load("%values", column)
        return self.let(f"select i1 {self.truth(fits)}, double {value}, double {self.number(undefined)}")

    def open_loop(self, terms: list[Term], backwards: bool, sums: Iterable[str] = ()) -> None:
        """Emit what is the same in every row, then enter the loop and emit the rest."""
        per_row = {position for position, kind in enumerate(self.kernel.inputs) if kind != "shared"}
        changing = depending_on(per_row | {int(self.stored.number), int(self.seed.number)}, terms)
        self.emit(term for term in subterms(*terms) if term not in changing)
        lanes, stride = LANES if self.kernel.wide else 1, -self.width if backwards else self.width
        if self.kernel.wide:
            self.widen()
        self.lines.append("%others = sub i64 %count, 1")
        offset = self.let(f"mul i64 %others, {self.width if backwards else 0}")
        first = self.let(f"getelementptr i64, ptr %table, i64 {offset}")
        self.lines += [
            "br label %loop",
            "loop:",
            f"%row = phi ptr [{first}, %entry], [%next, %loop]",
            "%left = phi i64 [%others, %entry], [%left.next, %loop]",
            *(f"%{name} = phi {self.real} [zeroinitializer, %entry], [%{name}.next, %loop]" for name in sums),
            f"%next = getelementptr i64, ptr %row, i64 {lanes * stride}",
            f"%left.next = sub i64 %left, {lanes}",
        ]
        self.rows = ["%row"]
        for lane in range(1, lanes):
            exists, before = self.let(f"icmp sge i64 %left, {lane}"), self.rows[-1]
            own = self.let(f"getelementptr i64, ptr %row, i64 {lane * stride}")
            self.rows.append(self.let(f"select i1 {exists}, ptr {own}, ptr {before}"))
        if self.kernel.wide:
            numbers = ", ".join(f"i64 {lane}" for lane in range(LANES))
            self.lines.append(f"%present = icmp sge {WHOLES} {self.spread('%left', 'i64')}, <{numbers}>")
        self.emit(subterms(*terms))

    def close_loop(self) -> None:
        self.lines += [f"br i1 {self.let('icmp slt i64 %left.next, 0')}, label %done, label %loop", "done:"]
        self.rows = self.rows[:1]


def _forward(name: str, kernel: Kernel, calls: Calls) -> str:
    """The forward function, which stores each row's value, first row first."""
    body = _Body(kernel, calls)
    (value,) = substitute([kernel.value or ZERO], {}, expand=True)
    body.open_loop([value], backwards=False)
    result = body.number(value)
    body.store(body.let(f"fadd double {body.load('%values', 1)}, {result}") if kernel.summed else result)
    body.close_loop()
    body.lines.append("ret void")
    return body.function(f"void @{name}(ptr noalias %values, ptr noalias %table, i64 %count)")


def _backward(name: str, kernel: Kernel, calls: Calls) -> str:
    """The backward function: adds to the inputs' adjoints, last row first, counts failures, returns the density."""
    body = _Body(kernel, calls)
    seeds = [(kernel.log_density, body.scale), *([(kernel.value, body.seed)] if kernel.value else [])]
    _density(body, adjoints(seeds, {position for position, kind in enumerate(kernel.inputs) if kind != "number"}))
    parameters = "ptr noalias %values, ptr noalias %adjoints, ptr noalias %table, i64 %count, ptr %failures"
    return body.function(f"double @{name}({parameters}, double %scale)")


def _score(name: str, kernel: Kernel, calls: Calls) -> str:
    """The backward function without the adjoints."""
    body = _Body(kernel, calls)
    _density(body, {})
    return body.function(f"double @{name}(ptr noalias %values, ptr noalias %table, i64 %count, ptr %failures)")


def _density(body: _Body, slopes: dict[int, Term]) -> None:
    kernel, value = body.kernel, body.kernel.value
    finite = ONE if kernel.log_density is ZERO else absolute(kernel.log_density) < INFINITY
    reused = {value: body.stored} if value and value.arguments and not kernel.summed else {}
    terms = [kernel.log_density, choose(kernel.valid & finite, 0, 1), *slopes.values()]
    terms = log_density, fails, *rest = substitute(terms, reused, expand=True)
    slopes = dict(zip(slopes, rest, strict=True))
    # A shared input's adjoint is summed in a register and stored once.
    shared = {position: f"in{position}" for position in slopes if kernel.inputs[position] == "shared"}
    sums = {"density": log_density, "failed": fails} | {name: slopes[position] for position, name in shared.items()}
    sums = {name: term for name, term in sums.items() if term is not ZERO}
    if kernel.options:
        # Its adjoint needs its address, even where nothing needs its value.
        terms.append(input_term(len(kernel.inputs) - 1))
    body.open_loop(terms, backwards=True, sums=sums)
    for name, term in sums.items():
        amount = body.addend(term)
        body.lines.append(f"%{name}.next = fadd {body.real} %{name}, {amount}")
    for position, slope in slopes.items():
        if position not in shared:
            body.increment(body.first_input + position, body.by_row(body.addend(slope)))
    body.close_loop()
    totals = {name: body.total(f"%{name}.next") for name in sums}
    for position, name in shared.items():
        body.increment(body.first_input + position, [totals.get(name, "0.0")])
    if "failed" in totals:
        more = body.let(f"fptosi double {totals['failed']} to i64")
        failures = body.let(f"add i64 {body.let('load i64, ptr %failures')}, {more}")
        body.lines.append(f"store i64 {failures}, ptr %failures")
    body.lines.append(f"ret double {totals.get('density', '0.0')}")


def _solver_function(name: str, kind: str, operation: SolverOperation) -> str:
    """A kernel that hands its table to the solver. Its rows add nothing to the density."""
    if kind == "forward":
        result, passed, rest, ending = "void", "ptr %values, ptr %table, i64 %count", "", "void"
    else:
        result, passed = "double", "ptr %values, ptr %adjoints, ptr %table, i64 %count"
        rest, ending = ", ptr %failures, double %scale", "double 0.0"
    solver, system = (f"inttoptr (i64 {address} to ptr)" for address in operation.kernel(kind))
    call = f"call void {solver}({passed}, ptr {system})"
    return f"define {result} @{name}({passed}{rest}) nounwind {{\n{call}\nret {ending}\n}}"


def _kernel_function(name: str, kernel: Kernel, kind: str, calls: Calls) -> str:
    if kernel.value and isinstance(kernel.value.operation, SolverOperation):
        return _solver_function(name, kind, kernel.value.operation)
    return {"forward": _forward, "backward": _backward, "score": _score}[kind](name, kernel, calls)


def compile_kernels(jobs: Iterable[KernelJob]) -> dict[KernelJob, int]:
    """The address of each kernel's function."""
    wanted = list(dict.fromkeys(jobs))
    with engine.compiling:
        if new := [job for job in wanted if job not in _compiled]:
            calls: Calls = {}
            functions = [_kernel_function(f"{kind}{k}", kernel, kind, calls) for k, (kernel, kind) in enumerate(new)]
            address = load_with_callees([*functions, *formulas.VECTOR_DECLARATIONS], calls)
            _compiled.update({job: address(f"{job[1]}{k}") for k, job in enumerate(new)})
        return {job: _compiled[job] for job in wanted}
