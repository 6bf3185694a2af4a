"""Elementary and special functions of terms, each with its derivatives; and iterations, for series and searches."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy import special

from consilience.language.maths.arrays import Array
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import (
    COMPLEMENTS,
    INFINITY,
    LITERAL,
    ONE,
    Operation,
    Term,
    Value,
    as_term,
    choose,
    equal,
    input_term,
    negate,
)

LOG_SQRT_TWO_PI = 0.5 * math.log(2 * math.pi)
# A longer loop is undefined, so that a wild argument cannot stall a chain.
MAX_PASSES = 10_000_000
# Compiled code tells loops apart by name.
_by_name: dict[str, "Iteration"] = {}


def _simplify_log(x: Term) -> Term | None:
    """Keep computations on the link scale, where tails do not underflow."""
    if x.operation is exp:
        return x.arguments[0]
    if x.operation is expit:
        return -softplus(-x.arguments[0])
    if x.operation is ndtr:
        return log_ndtr(x.arguments[0])
    return None


def _simplify_power(base: Term, exponent: Term) -> Term | None:
    if exponent.operation is not LITERAL:
        return None
    square, root = base * base, sqrt(base)
    cheap = {0: ONE, 1: base, 2: square, 3: square * base, -1: 1 / base, -2: 1 / square, 0.5: root, -0.5: 1 / root}
    return cheap.get(exponent.number)


def _power_partials(result: Term, base: Term, exponent: Term) -> tuple[Term, Term]:
    """The derivatives of a power, by a division, which is far cheaper than a second power.

    A base that is exactly zero, such as a placebo's dose, stays so. An infinite slope there would only make others NaN.
    """
    return choose(equal(base, 0), equal(exponent, 1), exponent * result / base), result * log(base)


# The step to take from a value for a central difference.
Stride: TypeAlias = Callable[[Term], Value]


def shape_stride(at: Term) -> Term:
    return 1e-5 * choose(at < 1, at, sqrt(at))


def real_stride(at: Term) -> Term:
    return 1e-5 * sqrt(1 + absolute(at))


def _slope(function: Callable[[Term], Term], at: Term, stride: Stride = shape_stride) -> Term:
    """A central difference, for parameters whose derivative has no closed form.

    Its small error costs a little efficiency and no accuracy: NUTS weighs points by the exact density.
    """
    step = stride(at)
    return (function(at + step) - function(at - step)) / (2 * step)


def differences(function: Callable[..., Term], at: Sequence[Term], strides: Sequence[Stride | None]) -> list[Value]:
    """Partial derivatives by central differences, and 0 for an argument with no stride."""

    def along(k: int) -> Callable[[Term], Term]:
        return lambda moved: function(*at[:k], moved, *at[k + 1 :])

    return [_slope(along(k), at[k], stride) if stride else 0 for k, stride in enumerate(strides)]


def _inverse(name: str, cdf: Operation, place: int = -1) -> Operation:
    """SciPy's inverse of `cdf` in the argument at `place`, differentiated implicitly."""

    def partials(x: Term, *arguments: Term) -> list[Value]:
        assert cdf.partials
        at = list(arguments)
        p, at[place] = at[place], x
        slopes = list(map(as_term, cdf.partials(p, *at)))
        result: list[Value] = [-slope / slopes[place] for slope in slopes]
        result[place] = 1 / slopes[place]
        return result

    return Operation(name, getattr(special, name), partials, library="scipy")


def _gamma_density(shape: Term, x: Term) -> Term:
    return exp(xlogy(shape - 1, x) - x - gammaln(shape))


def _beta_partials(_: Term, a: Term, b: Term, x: Term) -> tuple[Term, ...]:
    density = exp(xlogy(a - 1, x) + xlogy(b - 1, 1 - x) - log_beta(a, b))
    return _slope(lambda s: betainc(s, b, x), a), _slope(lambda s: betainc(a, s, x), b), density


def _student_partials(_: Term, freedom: Term, t: Term) -> tuple[Term, ...]:
    return _slope(lambda k: stdtr(k, t), freedom), exp(log_student_density(freedom, t * t))


exp = Operation("exp", np.exp, lambda r, x: (r,), library="llvm")
log = Operation("log", np.log, lambda _, x: (1 / x,), _simplify_log, library="llvm")
sqrt = Operation("sqrt", np.sqrt, lambda r, x: (choose(equal(r, 0), 0, 0.5 / r),), library="llvm")
power = Operation("pow", np.power, _power_partials, _simplify_power, library="llvm")
absolute: Operation = Operation(
    "fabs",
    np.abs,
    lambda _, x: (choose(x < 0, -1, 1),),
    lambda x: absolute(x.arguments[0]) if x.operation is negate else None,
    library="llvm",
)
maximum = Operation(
    "maximum",
    np.maximum,
    lambda _, a, b: (a >= b, a < b),
    lambda a, b: b if a is -INFINITY else a if b is -INFINITY else None,
    library="llvm",
)
minimum = Operation(
    "minimum",
    np.minimum,
    lambda _, a, b: (a <= b, a > b),
    lambda a, b: b if a is INFINITY else a if b is INFINITY else None,
    library="llvm",
)
floor = Operation("floor", np.floor, library="llvm")
trunc = Operation("trunc", np.trunc, library="llvm")

sin: Operation = Operation("sin", np.sin, lambda _, x: (cos(x),), library="llvm")
cos: Operation = Operation("cos", np.cos, lambda _, x: (-sin(x),), library="llvm")
tan = Operation("tan", np.tan, lambda r, x: (1 + r * r,), library="c")
arcsin = Operation("asin", np.arcsin, lambda _, x: (1 / sqrt(1 - x * x),), library="c")
arccos = Operation("acos", np.arccos, lambda _, x: (-1 / sqrt(1 - x * x),), library="c")
arctan = Operation("atan", np.arctan, lambda _, x: (1 / (1 + x * x),), library="c")
sinh: Operation = Operation("sinh", np.sinh, lambda _, x: (cosh(x),), library="c")
cosh: Operation = Operation("cosh", np.cosh, lambda _, x: (sinh(x),), library="c")
tanh = Operation("tanh", np.tanh, lambda r, x: (1 - r * r,), library="c")
arcsinh = Operation("asinh", np.arcsinh, lambda _, x: (1 / sqrt(x * x + 1),), library="c")
arccosh = Operation("acosh", np.arccosh, lambda _, x: (1 / sqrt(x * x - 1),), library="c")
arctanh = Operation("atanh", np.arctanh, lambda _, x: (1 / (1 - x * x),), library="c")
expm1 = Operation("expm1", np.expm1, lambda _, x: (exp(x),), library="c")
log1p = Operation("log1p", np.log1p, lambda _, x: (1 / (1 + x),), library="c")

# These two expand over the same exp(-|x|), so a logistic likelihood costs one exp and one log.
expit: Operation = Operation(
    "expit",
    special.expit,
    lambda r, x: (r * (1 - r),),
    expansion=lambda x: choose(x < 0, exp(-absolute(x)), 1) * (1 / (1 + exp(-absolute(x)))),
)
softplus = Operation(
    "softplus",
    lambda x: np.logaddexp(0, x),
    lambda _, x: (expit(x),),
    expansion=lambda x: choose(x < 0, 0, x) + log(1 + exp(-absolute(x))),
)
one_minus_exp = Operation(
    "one_minus_exp", lambda x: -np.expm1(x), lambda _, x: (-exp(x),), expansion=lambda x: -expm1(x)
)

ndtr = Operation("ndtr", special.ndtr, lambda _, x: (exp(-0.5 * x * x - LOG_SQRT_TWO_PI),), library="scipy")
log_ndtr = Operation(
    "log_ndtr", special.log_ndtr, lambda r, x: (exp(-0.5 * x * x - LOG_SQRT_TWO_PI - r),), library="scipy"
)
ndtri = Operation("ndtri", special.ndtri, lambda r, p: (exp(0.5 * r * r + LOG_SQRT_TWO_PI),), library="scipy")
# Digamma arises only as a derivative, so it needs none of its own.
digamma = Operation("psi", special.psi, library="scipy")
gammaln = Operation("gammaln", special.gammaln, lambda _, x: (digamma(x),), library="scipy")
gammainc: Operation = Operation(
    "gammainc",
    special.gammainc,
    lambda _, a, x: (_slope(lambda s: gammainc(s, x), a), _gamma_density(a, x)),
    library="scipy",
)
gammaincc: Operation = Operation(
    "gammaincc",
    special.gammaincc,
    lambda _, a, x: (_slope(lambda s: gammaincc(s, x), a), -_gamma_density(a, x)),
    library="scipy",
)
betainc: Operation = Operation("betainc", special.betainc, _beta_partials, library="scipy")
stdtr: Operation = Operation("stdtr", special.stdtr, _student_partials, library="scipy")
chndtr: Operation = Operation(
    "chndtr", special.chndtr, lambda _, *at: differences(chndtr, at, [shape_stride] * 3), library="scipy"
)
nctdtr: Operation = Operation(
    "nctdtr",
    special.nctdtr,
    lambda _, *at: differences(nctdtr, at, [shape_stride, real_stride, real_stride]),
    library="scipy",
)
gammaincinv = _inverse("gammaincinv", gammainc)
betaincinv = _inverse("betaincinv", betainc)
stdtrit = _inverse("stdtrit", stdtr)
chndtrix = _inverse("chndtrix", chndtr, 0)
nctdtrit = _inverse("nctdtrit", nctdtr)

COMPLEMENTS.update({expit: lambda x: expit(-x), ndtr: lambda x: ndtr(-x), one_minus_exp: exp})


def xlogy(x: Value, y: Value) -> Term:
    """x log y, with 0 log 0 = 0."""
    return x * log(y)


def logit(p: Term) -> Term:
    return log(p) - log(1 - p)


def log_beta(a: Term, b: Term) -> Term:
    return gammaln(a) + gammaln(b) - gammaln(a + b)


def log_choose(n: Term, k: Term) -> Term:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def log_student_density(freedom: Term, t_squared: Term) -> Term:
    half = (freedom + 1) / 2
    scale = gammaln(half) - gammaln(freedom / 2) - 0.5 * log(math.pi * freedom)
    # With very many degrees of freedom that difference has lost its digits, and its series is exact.
    scale = choose(freedom > 1e5, -LOG_SQRT_TWO_PI - 0.25 / freedom, scale)
    return scale - half * log1p(t_squared / freedom)


@dataclass(frozen=True, eq=False, kw_only=True)
class Iteration(Operation):
    """An iteration on (state, passes, *rest): sets state to `body(state, k, *rest)`, for k from passes - 1 to 0."""

    body: Callable[[int], Term]
    # The arguments of `loop` that give it in another process.
    recipe: tuple[object, ...]


def loop(name: str, step: Callable[..., Term], slopes: Sequence[Stride | None] = ()) -> Iteration:
    """The one iteration of this name. `slopes` has a stride for each further argument in which it is smooth."""

    @cache
    def body(arity: int) -> Term:
        return step(*map(input_term, range(arity)))

    def compute(state: Array, passes: Array, *rest: Array) -> Array:
        usable = passes <= MAX_PASSES
        for k in reversed(range(int(np.where(usable, passes, 0).max(initial=0)))):
            (new,) = evaluate([body(2 + len(rest))], (state, np.array(float(k)), *rest).__getitem__)
            state = np.where(k + 1 <= passes, new, state)
        return np.where(usable, state, np.nan) + np.zeros(np.broadcast_shapes(*map(np.shape, rest)))

    def partials(_: Term, *arguments: Term) -> Sequence[Value]:
        return differences(operation, arguments, (None, None, *slopes))

    recipe = name, step, slopes
    operation = Iteration(f"loop.{name}", compute, partials if slopes else None, library="c", body=body, recipe=recipe)
    return _by_name.setdefault(name, operation)


def series(name: str, log_ratio: Callable[..., Term], slopes: Sequence[Stride | None]) -> Callable[..., Term]:
    """A series on (first, last, *rest): log(Σ t[k] / t[first]), where `log_ratio(k, *rest)` is log(t[k + 1] / t[k]).

    This is Horner's rule on the log scale, where no term overflows.
    """
    horner = loop(name, lambda total, k, first, *rest: softplus(total + log_ratio(first + k, *rest)), (None, *slopes))
    return lambda first, last, *rest: horner(0, last - first, first, *rest)
