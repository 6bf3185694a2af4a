"""Write terms as LLVM instructions. No text of the user's enters the code: only operations and numbers."""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

from consilience.language.maths.calculus import depending_on, in_order, substitute
from consilience.language.maths.loops import MAX_PASSES, Loop
from consilience.language.maths.special import floor
from consilience.language.maths.terms import (
    LITERAL,
    TRUTHS,
    ZERO,
    Operation,
    Term,
    add,
    choose,
    input_term,
    multiply,
    negate,
    subtract,
    table_entry,
)
from consilience.language.native import engine
from consilience.language.native.translate import double

ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
COMPARISONS = {"less": "olt", "at_most": "ole", "equal": "oeq"}
CONNECTIVES = {"both": "and", "either": "or"}
# These are taken not to overflow.
POLYNOMIAL = (add, subtract, negate, multiply, choose)

# The functions that some code calls, with their numbers of arguments.
Calls: TypeAlias = dict[Operation, int]


def load_with_callees(functions: list[str], calls: Calls) -> Callable[[str], int]:
    """Compile the functions, and give the address of each. A loop's definition may add to `calls`."""
    callees: list[str] = []
    with engine.compiling:
        while len(callees) < len(calls):
            operation, arity = list(calls.items())[len(callees)]
            callees.append(
                _loop_function(operation, arity, calls)
                if isinstance(operation, Loop)
                else _declaration(operation, arity)
            )
            if operation.library == "scipy":
                engine.link_scipy(_symbol(operation), operation.name, arity)
        return engine.load("\n".join([*functions, *callees]))


def _symbol(operation: Operation) -> str:
    return {"llvm": "llvm.{}.f64", "c": "{}", "scipy": "scipy.{}"}[operation.library or ""].format(operation.name)


def _parameter_list(operation: Operation, operands: Iterable[str]) -> str:
    # SciPy's Cython functions take a last flag, which they ignore.
    parameters = [f"double {operand}" for operand in operands]
    if operation.library == "scipy":
        parameters.append("i32 {flag}")
    return ", ".join(parameters)


def _declaration(operation: Operation, arity: int) -> str:
    parameters = _parameter_list(operation, [""] * arity).format(flag="")
    return f"declare double @{_symbol(operation)}({parameters}) nounwind willreturn memory(none)"


class Code:
    """Straight-line code for terms, each emitted once. Truth values stay one bit until a number is needed.

    Terms that are known to be `finite`, or `nonzero`, spare their products a test for zero.
    """

    def __init__(self, calls: Calls) -> None:
        self.finite, self.nonzero = set[Term](), set[Term]()
        self.calls = calls
        self.real, self.flag = "double", "i1"
        self.lines: list[str] = []
        self._numbers: dict[Term, str] = {}
        self._truths: dict[Term, str] = {}

    def bind(self, names: list[str]) -> None:
        """Take the inputs from these registers."""
        self._numbers.update({input_term(position): name for position, name in enumerate(names)})

    def let(self, instruction: str) -> str:
        name = f"%t{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def emit(self, terms: Iterable[Term]) -> None:
        for term in terms:
            if term not in self._numbers and term not in self._truths:
                (self._truths if term.operation in TRUTHS else self._numbers)[term] = self._instruction(term)
                self._classify(term)

    def _classify(self, term: Term) -> None:
        operation = term.operation
        if operation is LITERAL:
            finite, nonzero = math.isfinite(term.number), term.number != 0
        else:
            operands = term.arguments[1:] if operation is choose else term.arguments
            finite = operation in TRUTHS or (operation in POLYNOMIAL and self.finite.issuperset(operands))
            nonzero = operation in (multiply, negate) and self.nonzero.issuperset(operands)
        if finite:
            self.finite.add(term)
        if nonzero:
            self.nonzero.add(term)

    def number(self, term: Term) -> str:
        return self._numbers.get(term) or self.let(f"uitofp {self.flag} {self._truths[term]} to {self.real}")

    def truth(self, term: Term) -> str:
        return self._truths.get(term) or self.let(f"fcmp une {self.real} {self._numbers[term]}, zeroinitializer")

    def _instruction(self, term: Term) -> str:
        operation, name, real = term.operation, term.operation.name, self.real
        if operation is LITERAL:
            return self._literal(term.number)
        if name in CONNECTIVES:
            return self.let(f"{CONNECTIVES[name]} {self.flag} {', '.join(map(self.truth, term.arguments))}")
        if operation is choose:
            condition, yes, no = term.arguments
            if no is ZERO:
                return self._or_zero(self.truth(condition), self.number(yes))
            options = f"{real} {self.number(yes)}, {real} {self.number(no)}"
            return self.let(f"select {self.flag} {self.truth(condition)}, {options}")
        if operation is table_entry:
            return self._entry(*term.arguments)
        if operation is multiply:
            return self._product(*term.arguments)
        operands = [self.number(argument) for argument in term.arguments]
        if operation.link:
            return self._linked(operands, *operation.link())
        if operation.library:
            return self._call(operation, operands)
        if name in COMPARISONS:
            return self.let(f"fcmp {COMPARISONS[name]} {real} {', '.join(operands)}")
        return self.let(f"{ARITHMETIC.get(name, 'fneg')} {real} {', '.join(operands)}")

    def _product(self, a: Term, b: Term) -> str:
        """A product that is zero if either factor is, even if the other is infinite or undefined."""
        product = self.let(f"fmul {self.real} {self.number(a)}, {self.number(b)}")
        for factor, other in ((a, b), (b, a)):
            if factor is not other and factor not in self.nonzero and other not in self.finite:
                product = self._or_zero(self.truth(factor), product)
        return product

    def _or_zero(self, condition: str, value: str) -> str:
        """The value, or 0 if not `condition`, by a mask. LLVM takes minutes over thousands of selections."""
        whole = self.real.replace("double", "i64")
        bits = self.let(f"bitcast {self.real} {value} to {whole}")
        mask = self.let(f"sext {self.flag} {condition} to {whole}")
        return self.let(f"bitcast {whole} {self.let(f'and {whole} {bits}, {mask}')} to {self.real}")

    def _stored(self, operands: list[str]) -> str:
        """A stack array that holds the operands."""
        array = self.let(f"alloca double, i64 {len(operands)}")
        for offset, operand in enumerate(operands):
            place = self.let(f"getelementptr double, ptr {array}, i64 {offset}")
            self.lines.append(f"store double {operand}, ptr {place}")
        return array

    def _entry(self, index: Term, *options: Term) -> str:
        array = self._stored([double(math.nan), *map(self.number, options)])
        place = choose((index >= 1) & (index <= len(options)) & (floor(index) >= index), index, 0)
        self.emit(in_order(place))
        offset = self.let(f"fptosi double {self.number(place)} to i64")
        return self.let(f"load double, ptr {self.let(f'getelementptr double, ptr {array}, i64 {offset}')}")

    def _literal(self, value: float) -> str:
        return double(value)

    def _call(self, operation: Operation, operands: list[str]) -> str:
        self.calls[operation] = len(operands)
        return self.let(f"call double @{_symbol(operation)}({_parameter_list(operation, operands).format(flag=0)})")

    def _linked(self, operands: list[str], address: int, *rest: int) -> str:
        passed = "".join(f", i64 {number}" for number in rest)
        return self.let(f"call double inttoptr (i64 {address} to ptr)(ptr {self._stored(operands)}{passed})")

    def function(self, header: str) -> str:
        return "\n".join([f"define {header} nounwind {{", "entry:", *self.lines, "}"])


def array_function(name: str, sizes: list[int], results: list[Term], calls: Calls, finite: Iterable[int] = ()) -> str:
    """An LLVM function of arrays of those `sizes`, which hold the inputs in turn, and of one for the results."""
    code = Code(calls)
    code.finite.update(map(input_term, finite))

    def element(array: int, offset: int) -> str:
        return code.let(f"getelementptr double, ptr %array{array}, i64 {offset}")

    code.bind([code.let(f"load double, ptr {element(a, k)}") for a, size in enumerate(sizes) for k in range(size)])
    for offset, result in enumerate(substitute(results, {}, expand=True)):
        code.emit(in_order(result))
        code.lines.append(f"store double {code.number(result)}, ptr {element(len(sizes), offset)}")
    code.lines.append("ret void")
    return code.function(f"void @{name}({', '.join(f'ptr %array{array}' for array in range(len(sizes) + 1))})")


def _loop_function(operation: Loop, arity: int, calls: Calls) -> str:
    """The LLVM function of an iteration: (first state, passes, *rest). Its body reads the state and k."""
    names = ["%state", "%k", *(f"%argument{position}" for position in range(2, arity))]
    body = Code(calls)
    body.bind(names)
    (step,) = substitute([operation.body(arity)], {}, expand=True)
    changing = depending_on({0, 1}, [step])
    body.emit(term for term in in_order(step) if term not in changing)
    body.lines += [
        f"%usable = fcmp ole double %passes, {MAX_PASSES}.0",
        "%fallback = select i1 %usable, double %first, double 0x7ff8000000000000",
        "%some = fcmp oge double %passes, 1.0",
        "%enter = and i1 %usable, %some",
        "%count = fptosi double %passes to i64",
        "br i1 %enter, label %loop, label %done",
        "loop:",
        "%state = phi double [%first, %entry], [%state.next, %loop]",
        "%left = phi i64 [%count, %entry], [%left.next, %loop]",
        "%left.next = sub i64 %left, 1",
        "%k = sitofp i64 %left.next to double",
    ]
    body.emit(in_order(step))
    body.lines += [
        f"%state.next = fadd double {body.number(step)}, 0.0",
        "%again = icmp sgt i64 %left.next, 0",
        "br i1 %again, label %loop, label %done",
        "done:",
        "%result = phi double [%fallback, %entry], [%state.next, %loop]",
        "ret double %result",
    ]
    parameters = _parameter_list(operation, ["%first", "%passes", *names[2:]])
    return body.function(f"internal double @{_symbol(operation)}({parameters})")
