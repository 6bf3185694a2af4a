"""Terms as instructions on four rows at once, with an `exp` and a `log` of their own.

The C library has no portable versions of those for vectors. The width is the same on every processor, so that sums
are added in one order.
"""

import math
from collections.abc import Sequence

from consilience.language.maths.special import exp, log
from consilience.language.maths.terms import LITERAL, Operation
from consilience.language.native.formulas import Calls, Code
from consilience.language.native.translate import double

LANES = 4
REALS, WHOLES, FLAGS = (f"<{LANES} x {kind}>" for kind in ("double", "i64", "i1"))
INTRINSICS = {"sqrt": 1, "fabs": 1, "floor": 1, "trunc": 1, "maximum": 2, "minimum": 2, "fmuladd": 3}
DECLARATIONS = [
    f"declare {REALS} @llvm.{name}.v{LANES}f64({', '.join([REALS] * arity)})" for name, arity in INTRINSICS.items()
]
# The logarithm of 2 in two parts, the first so short that its whole multiples are exact.
LOG_TWO, LOG_TWO_REST = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds a number to a whole one, which is then the sum's low bits.
ROUNDER = 1.5 * 2.0**52
MANTISSA, BIAS, ROOT_HALF_BITS = 52, 1023, 0x3FE6A09E667F3BCD


def _all(value: float) -> str:
    return f"splat (double {double(value)})"


class Wide(Code):
    """Code for one row until it is `widen`ed, and then for four rows at once.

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
        if operation.library == "llvm" and operation.name in INTRINSICS:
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
