"""Terms as LLVM instructions, on one row or on four at once.

No text of the user's enters the code: only operations and numbers. The width is the same on every processor, so that
sums are added in one order.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from consilience.language.maths.calculus import depending_on, substitute, subterms
from consilience.language.maths.special import MAX_PASSES, Iteration, exp, floor, log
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
LANES = 4
REALS, WHOLES, FLAGS = (f"<{LANES} x {kind}>" for kind in ("double", "i64", "i1"))
VECTOR_INTRINSICS = {"sqrt": 1, "fabs": 1, "floor": 1, "trunc": 1, "maximum": 2, "minimum": 2, "fmuladd": 3}
VECTOR_DECLARATIONS = [
    f"declare {REALS} @llvm.{name}.v{LANES}f64({', '.join([REALS] * arity)})"
    for name, arity in VECTOR_INTRINSICS.items()
]
# The logarithm of 2 in two parts, the first so short that its whole multiples are exact.
LOG_TWO, LOG_TWO_REST = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds a number to a whole one, which is then the sum's low bits.
ROUNDER = 1.5 * 2.0**52
MANTISSA, BIAS, ROOT_HALF_BITS = 52, 1023, 0x3FE6A09E667F3BCD


def load_with_callees(functions: list[str], calls: Calls) -> Callable[[str], int]:
    """Compile the functions, and give the address of each. A loop's definition may add to `calls`."""
    callees: list[str] = []
    with engine.compiling:
        while len(callees) < len(calls):
            operation, arity = list(calls.items())[len(callees)]
            callees.append(
                _loop_function(operation, arity, calls)
                if isinstance(operation, Iteration)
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


class ScalarCode:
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
        self.emit(subterms(place))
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
    code = ScalarCode(calls)
    code.finite.update(map(input_term, finite))

    def element(array: int, offset: int) -> str:
        return code.let(f"getelementptr double, ptr %array{array}, i64 {offset}")

    code.bind([code.let(f"load double, ptr {element(a, k)}") for a, size in enumerate(sizes) for k in range(size)])
    for offset, result in enumerate(substitute(results, {}, expand=True)):
        code.emit(subterms(result))
        code.lines.append(f"store double {code.number(result)}, ptr {element(len(sizes), offset)}")
    code.lines.append("ret void")
    return code.function(f"void @{name}({', '.join(f'ptr %array{array}' for array in range(len(sizes) + 1))})")


def _loop_function(operation: Iteration, arity: int, calls: Calls) -> str:
    """The LLVM function of an iteration: (first state, passes, *rest). Its body reads the state and k."""
    names = ["%state", "%k", *(f"%argument{position}" for position in range(2, arity))]
    body = ScalarCode(calls)
    body.bind(names)
    (step,) = substitute([operation.body(arity)], {}, expand=True)
    changing = depending_on({0, 1}, [step])
    body.emit(term for term in subterms(step) if term not in changing)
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
    body.emit(subterms(step))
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


def _all(value: float) -> str:
    return f"splat (double {double(value)})"


class VectorCode(ScalarCode):
    """ScalarCode for one row until it is `widen`ed, and then for four rows at once.

    With `fast_math` it has an `exp` and a `log` of its own, since the C library has no portable ones for vectors. One
    row then takes the same as four, or F(t[i]) / F(last) could exceed 1.
    """

    def __init__(self, calls: Calls, fast_math: bool) -> None:
        super().__init__(calls)
        self._fast_math = fast_math

    def widen(self) -> None:
        """Go on in four lanes. What has been emitted so far is the same in each."""
        for term, name in self._numbers.items():
            self._numbers[term] = _all(term.number) if term.operation is LITERAL else self.spread(name, "double")
        self._truths = {term: self.spread(name, "i1") for term, name in self._truths.items()}
        self.real, self.flag = REALS, FLAGS

    def spread(self, value: str, kind: str) -> str:
        vector = f"<{LANES} x {kind}>"
        first = self.let(f"insertelement {vector} poison, {kind} {value}, i32 0")
        return self.let(f"shufflevector {vector} {first}, {vector} poison, <{LANES} x i32> zeroinitializer")

    def gathered(self, values: Sequence[str]) -> str:
        vector = "poison"
        for lane, value in enumerate(values):
            vector = self.let(f"insertelement {REALS} {vector}, double {value}, i32 {lane}")
        return vector

    def lanes(self, vector: str, kind: str = "double") -> list[str]:
        return [self.let(f"extractelement <{LANES} x {kind}> {vector}, i32 {lane}") for lane in range(LANES)]

    def _literal(self, value: float) -> str:
        return _all(value) if self.real == REALS else double(value)

    def _call(self, operation: Operation, operands: list[str]) -> str:
        call = super()._call
        own = {exp: self._exp, log: self._log}.get(operation) if self._fast_math else None
        if self.real != REALS:
            return self.lanes(own(self.spread(operands[0], "double")))[0] if own else call(operation, operands)
        if own:
            return own(*operands)
        if operation.library == "llvm" and operation.name in VECTOR_INTRINSICS:
            return self._intrinsic(operation.name, *operands)
        return self.gathered([call(operation, list(row)) for row in zip(*map(self.lanes, operands), strict=True)])

    def _intrinsic(self, name: str, *operands: str) -> str:
        return self.let(f"call {REALS} @llvm.{name}.v{LANES}f64({', '.join(f'{REALS} {x}' for x in operands)})")

    def _real(self, instruction: str, a: str, b: str) -> str:
        return self.let(f"{instruction} {REALS} {a}, {b}")

    def _bits(self, instruction: str, a: str, b: str | int) -> str:
        return self.let(f"{instruction} {WHOLES} {a}, {b if isinstance(b, str) else f'splat (i64 {b})'}")

    def _where(self, condition: str, yes: str, no: str) -> str:
        return self.let(f"select {FLAGS} {condition}, {REALS} {yes}, {REALS} {no}")

    def _polynomial(self, x: str, coefficients: Sequence[float]) -> str:
        """A polynomial by Estrin's scheme, whose steps need not wait for each other."""
        terms = list(map(_all, coefficients))
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            terms = [self._intrinsic("fmuladd", b, x, a) for a, b in pairs] + terms[len(terms) // 2 * 2 :]
            x = self._real("fmul", x, x)
        return terms[0]

    def _exp(self, x: str) -> str:
        """2^n exp(r), with |r| under 0.35, where Taylor's series needs 14 terms."""
        for test, limit in (("fcmp olt", -750.0), ("fcmp ogt", 750.0)):
            x = self._where(self._real(test, x, _all(limit)), _all(limit), x)
        rounded = self._intrinsic("fmuladd", x, _all(1 / math.log(2)), _all(ROUNDER))
        n = self._real("fsub", rounded, _all(ROUNDER))
        for part in (LOG_TWO, LOG_TWO_REST):
            x = self._intrinsic("fmuladd", n, _all(-part), x)
        series = self._polynomial(x, [1 / math.factorial(k) for k in range(1, 14)])
        result = self._intrinsic("fmuladd", series, x, _all(1.0))
        # In two factors, since 2^n may itself be out of range.
        twice_biased = self._bits("add", self.let(f"bitcast {REALS} {rounded} to {WHOLES}"), 2 * BIAS)
        half = self._bits("lshr", twice_biased, 1)
        for exponent in (half, self._bits("sub", twice_biased, half)):
            power = self.let(f"bitcast {WHOLES} {self._bits('shl', exponent, MANTISSA)} to {REALS}")
            result = self._real("fmul", result, power)
        return result

    def _log(self, x: str) -> str:
        """n log 2 + 2 atanh(s), where x = 2^n (1 + s) / (1 - s) and |s| is under 0.18."""
        tiny = self._real("fcmp olt", x, _all(2.0**-1022))
        scaled = self._where(tiny, self._real("fmul", x, _all(2.0**MANTISSA)), x)
        bits = self._bits("add", self.let(f"bitcast {REALS} {scaled} to {WHOLES}"), (BIAS << MANTISSA) - ROOT_HALF_BITS)
        fraction = self._bits("add", self._bits("and", bits, 2**MANTISSA - 1), ROOT_HALF_BITS)
        exponent = self._bits("or", self._bits("lshr", bits, MANTISSA), (BIAS + MANTISSA) << MANTISSA)
        offset = self._where(tiny, _all(2.0**MANTISSA + BIAS + MANTISSA), _all(2.0**MANTISSA + BIAS))
        n = self._real("fsub", self.let(f"bitcast {WHOLES} {exponent} to {REALS}"), offset)
        m = self.let(f"bitcast {WHOLES} {fraction} to {REALS}")
        s = self._real("fdiv", self._real("fsub", m, _all(1.0)), self._real("fadd", m, _all(1.0)))
        series = self._polynomial(self._real("fmul", s, s), [2 / (2 * k + 1) for k in range(10)])
        result = self._intrinsic("fmuladd", n, _all(math.log(2)), self._real("fmul", s, series))
        result = self._where(self._real("fcmp olt", x, _all(math.inf)), result, x)
        undefined = self._where(self._real("fcmp oeq", x, _all(0.0)), _all(-math.inf), _all(math.nan))
        return self._where(self._real("fcmp ogt", x, _all(0.0)), result, undefined)
