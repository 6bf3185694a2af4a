"""Whether a call names a function or a distribution, with the right number of arguments."""

from collections.abc import Collection

from consilience.errors import InputError, Span, counted, suggestion
from consilience.language import distributions, functions
from consilience.language.bugs.calculus import FUNCTIONALS
from consilience.language.syntax import Call

OTHER_LANGUAGES = {
    "ln": "Use log(), which is the natural logarithm.",
    "log10": "Use log(x) / log(10).",
    "function": "BUGS has no functions of your own: write the formula where it is used.",
    "if": "Use ifelse(condition, a, b).",
    "I": "I(lower, upper) can only follow a distribution. For an indicator, use step() or equals().",
    "var": "Use pow(sd(x[]), 2).",
    "lgamma": "Use loggam().",
    **dict.fromkeys(("expit", "plogis", "invlogit", "inv_logit"), "Use ilogit()."),
}
# NIMBLE's and R's. The name that is spelt most like one of these is another distribution.
OTHER_DISTRIBUTIONS = {
    "dcauchy": "Write dt(location, 1 / pow(scale, 2), 1).",
    "dconstraint": "Write ok ~ dbern(condition), with ok = 1 in the data.",
    "dgeom": "Write dgeom0(p) for the failures before the first success, as in R, or dgeom1(p) for the trials.",
    "dhalfflat": "Write dflat() T(0, ).",
    "dinvgamma": "For x ~ dinvgamma(shape, scale), write x <- 1 / y and y ~ dgamma(shape, scale).",
    "dlaplace": "Write ddexp(location, rate), where the rate is 1 / scale.",
    "dmvt": "Write dmt(locations, precision matrix, degrees of freedom).",
    "dwishart": "Write dwish(R, degrees of freedom), where R is the inverse of the scale matrix.",
    **dict.fromkeys(
        ("dinvwish", "dinvwishart"), "For X ~ dinvwish(S, df), write X <- inverse(Y) and Y ~ dwish(S, df)."
    ),
}
SPATIAL = "GeoBUGS's spatial extension", "Use exchangeable random effects, or run this model in OpenBUGS."
JUMP = "WinBUGS's reversible-jump extension", "Fit each candidate model, or select terms with dbern indicators."
RELIABILITY = (
    "OpenBUGS's reliability extension, ReliaBUGS",
    "Write its log density for dloglik, or with the zeros trick.",
)
RELIABILITY_NAMES = (
    "dbs dburrX dburrXII dexp.power dexp.weib dext.exp dext.weib dflex.weib dgen.exp dgp.weib dgpz dgumbel dinv.gauss "
    "dinv.weib dlin.fr dlogistic.exp dlog.logis dlog.weib dweib.modified"
).split()
# By the part of a name before its first dot, or by the whole name.
EXTENSIONS = {
    **dict.fromkeys(("car", "mv.car", "spatial", "pois.conv", "dpois.conv", "struct"), SPATIAL),
    "jump": JUMP,
    **dict.fromkeys(RELIABILITY_NAMES, RELIABILITY),
}


def extension(name: str, span: Span) -> InputError | None:
    """The error for a name from an unsupported extension of BUGS; None for any other name."""
    if not (found := EXTENSIONS.get(name) or EXTENSIONS.get(name.partition(".")[0])):
        return None
    return InputError(f"{name}() belongs to {found[0]}, which is not supported.", span, found[1])


def check_function(call: Call, at: Span, known: Collection[str]) -> None:
    """Refuse an unknown function or a wrong number of arguments. `at` is the place of its name."""
    name, fix = call.name, "Check the commas and the brackets, and use decimal points."
    if name in FUNCTIONALS:
        _check_arity(call, {4}, f"Write {name}(F(x), lower, upper, tolerance).")
    elif name in functions.SOLVERS:
        _check_arity(call, {5}, f"Write {name}({', '.join(functions.SOLVERS[name].arguments)}).")
    elif name in known:
        if len(call.arguments) in distributions.arities(name):
            fix = f"For a random value use '~' in place of '<-'. For the density at x, write {name}(x, ...)."
        _check_arity(call, functions.arities(name), fix)
    else:
        raise extension(name, at) or unknown_function(name, at, known)


def unknown_function(name: str, at: Span, known: Collection[str]) -> InputError:
    words = sorted(word for word in known if word[0].isalpha())
    if name in functions.UNSUPPORTED:
        return InputError(f"the function {name} is not supported.", at, functions.UNSUPPORTED[name])
    cause = f"{name} is not a function."
    if name in OTHER_LANGUAGES:
        return InputError(cause, at, OTHER_LANGUAGES[name])
    if name in distributions.signatures():
        return InputError(cause, at, f"It is a distribution: write x ~ {name}(...), with '~' in place of '<-'.")
    if fix := suggestion(name, words):
        return InputError(cause, at, fix, code="misspelt-function", subject=name)
    return InputError(cause, at, f"Index with {name}[...], or multiply with {name} * (...).")


def check_distribution(call: Call, at: Span, known: dict[str, tuple[str, ...]]) -> None:
    if call.name not in known:
        raise unknown_distribution(call.name, at, called=True)
    fix = f"Write {call.name}({', '.join(known[call.name])}), with decimal points."
    _check_arity(call, distributions.arities(call.name), fix)


def unknown_distribution(name: str, at: Span, called: bool) -> InputError:
    known = distributions.signatures()
    available = f"The distributions are {', '.join(sorted(known))}."
    if called and (error := extension(name, at)):
        return error
    if name in distributions.UNSUPPORTED:
        return InputError(f"the distribution {name} is not supported.", at, available)
    fix = OTHER_DISTRIBUTIONS.get(name) or suggestion(name, known, available)
    if name in functions.names() or not called:
        fix = "Use '<-' for a formula; '~' needs a distribution, as in x ~ dnorm(0, 1)."
    return InputError(f"{name} is not a distribution.", at, fix)


def _check_arity(call: Call, allowed: Collection[int | None], fix: str) -> None:
    given = len(call.arguments)
    if given in allowed or (given and None in allowed):
        return
    *fewer, most = sorted(count for count in allowed if count is not None) or [1]
    wanted = " or ".join([*map(str, fewer), counted(most, "argument")])
    if None in allowed:
        wanted += " or more"
    raise InputError(f"{call.name} takes {wanted}, but has {given} here.", call.span, fix)
