"""Arguments given by name, as in NIMBLE and R. BUGS has none, so the refusal gives the call that means the same.

A name often stands for another parameterisation: `dnorm(0, sd = 10)` is `dnorm(0, 1 / pow(10, 2))`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from consilience.errors import InputError, Span, listing
from consilience.language import distributions, functions
from consilience.language.bugs import vocabulary
from consilience.language.syntax import Call, Expression, Number, Reference

# For one of BUGS's arguments: the names that can give it, each with its formula in the value x that was given.
# In a formula, `first` and `last` are the call's first and last arguments.
Slot: TypeAlias = dict[str, str]


@dataclass(frozen=True)
class Argument:
    """An argument of a call, with its name or "". `span` is the value's, with any brackets around it."""

    name: str
    value: Expression
    span: Span

    @property
    def text(self) -> str:
        return " ".join(" ".join(line.partition("#")[0] for line in self.span.text.splitlines()).split())

    @property
    def operand(self) -> str:
        """Its text, in brackets unless it can stand inside any formula without them."""
        is_function = isinstance(self.value, Call) and self.value.name[0].isalpha()
        is_closed = is_function or isinstance(self.value, Number | Reference) or self.span.end > self.value.span.end
        return self.text if is_closed else f"({self.text})"


def _named(names: str, formula: str = "{x}") -> Slot:
    return dict.fromkeys(names.split(), formula)


RECIPROCAL, INVERSE_SQUARE = "1 / {x}", "1 / pow({x}, 2)"
CENTRE, PRECISION = _named("mean mu location"), _named("tau prec precision")
BY_SCALE = PRECISION | _named("sigma scale", INVERSE_SQUARE) | _named("sigma2", RECIPROCAL)
SD, VARIANCE = "sd", "var variance"
# A logistic distribution's standard deviation, times its rate: pi / sqrt(3).
LOGISTIC_SD = "1.8137993642"
RATE = _named("rate lambda") | _named("scale", RECIPROCAL)
PROBABILITY, WEIGHTS = _named("prob p probability"), _named("prob p weights")
TOTAL, FREEDOM = _named("size n N total"), _named("df nu")
SHAPES = _named("shape1 a alpha"), _named("shape2 b beta")
# By the distribution's first name. One that is not here takes only the names that the reference gives.
SLOTS: dict[str, tuple[Slot, ...]] = {
    "dbern": (PROBABILITY,),
    "dbeta": SHAPES,
    "dbetabin": (*SHAPES, TOTAL),
    "dbin": (PROBABILITY, TOTAL),
    "dcat": (WEIGHTS,),
    "dchisqr": (FREEDOM,),
    "ddexp": (CENTRE, RATE | _named(SD, "sqrt(2) / {x}") | _named(VARIANCE, "sqrt(2 / {x})")),
    "ddirch": (_named("alpha shapes"),),
    "dexp": (RATE | _named("mean", RECIPROCAL),),
    "df": (_named("df1"), _named("df2")),
    "dgamma": (_named("shape alpha"), RATE | _named("mean", "{first} / {x}")),
    "dgeom0": (PROBABILITY,),
    "dgeom1": (PROBABILITY,),
    "dinterval": (_named("t"), _named("c")),
    "dlnorm": (
        _named("meanlog mu"),
        PRECISION | _named("taulog") | _named("sdlog sigma", INVERSE_SQUARE) | _named("varlog sigma2", RECIPROCAL),
    ),
    "dlogis": (CENTRE, RATE | _named(SD, LOGISTIC_SD + " / {x}") | _named(VARIANCE, LOGISTIC_SD + " / sqrt({x})")),
    "dmnorm": (CENTRE, PRECISION | _named("cov sigma Sigma", "inverse({x})")),
    "dmnorm.vcov": (CENTRE, _named("cov sigma Sigma") | _named("tau prec precision", "inverse({x})")),
    "dmt": (CENTRE, PRECISION | _named("scale sigma Sigma", "inverse({x})"), FREEDOM),
    "dmulti": (WEIGHTS, TOTAL),
    "dnchisqr": (FREEDOM, _named("ncp")),
    "dnegbin": (PROBABILITY, _named("size r")),
    "dnorm": (CENTRE, BY_SCALE | _named(SD, INVERSE_SQUARE) | _named(VARIANCE, RECIPROCAL)),
    "dpar": (_named("shape alpha"), _named("minimum min scale c")),
    "dpois": (_named("lambda mean mu rate"),),
    "dt": (CENTRE, BY_SCALE | _named(SD, "{last} / (({last} - 2) * pow({x}, 2))"), FREEDOM),
    "dunif": (_named("min lower a"), _named("max upper b")),
    "dweib": (_named("shape"), _named("lambda") | {"scale": "pow({x}, -{first})", "rate": "pow({x}, {first})"}),
    "dwish": (_named("R") | _named("S", "inverse({x})"), FREEDOM),
}
# Calls in which one name bears on several of BUGS's arguments: the names, and BUGS's call.
WHOLE_CALLS: dict[str, dict[str, str]] = {
    "dbeta": {
        "mean sd": "dbeta({mean} * ({mean} * (1 - {mean}) / pow({sd}, 2) - 1), "
        "(1 - {mean}) * ({mean} * (1 - {mean}) / pow({sd}, 2) - 1))",
    },
    "dchisqr": {"df ncp": "dnchisqr({df}, {ncp})"},
    "dgamma": {
        "mean sd": "dgamma(pow({mean} / {sd}, 2), {mean} / pow({sd}, 2))",
        "mean var": "dgamma(pow({mean}, 2) / {var}, {mean} / {var})",
    },
    "dhyper": {"m n k": "dhyper.jags({m}, {n}, {k}, 1)"},
    "dlnorm": {
        "mean sd": "dlnorm(log({mean}) - log(1 + pow({sd} / {mean}, 2)) / 2, 1 / log(1 + pow({sd} / {mean}, 2)))",
    },
    "dmnorm": {
        "mean cholesky prec_param=0": "dmnorm.vcov({mean}, t({cholesky}) %*% {cholesky})",
        "mean cholesky prec_param=1": "dmnorm({mean}, t({cholesky}) %*% {cholesky})",
    },
    "dnegbin": {f"size {mean}": f"dnegbin({{size}} / ({{size}} + {{{mean}}}), {{size}})" for mean in ("mu", "mean")},
    "dt": {"df": "dt(0, 1, {df})", "df ncp": "dnt({ncp}, 1, {df})"},
    "dunif": {"mean sd": "dunif({mean} - sqrt(3) * {sd}, {mean} + sqrt(3) * {sd})"},
    "dwish": {
        "cholesky df scale_param=0": "dwish(t({cholesky}) %*% {cholesky}, {df})",
        "cholesky df scale_param=1": "dwish(inverse(t({cholesky}) %*% {cholesky}), {df})",
    },
}
# Of their arguments, only these may go without a name. Any other without one would be BUGS's own.
MAY_BE_UNNAMED = {"dchisqr": "df", "dhyper": "m n", "dmnorm": "mean", "dnegbin": "size", "dt": "df"}
# Names that are in use for two things: the words for each meaning, and the names that are certain of it.
TWO_MEANINGS = {
    "dlnorm": {"if they are those of the logarithm": {"mean": "meanlog", "sd": "sdlog"}, "if of the value itself": {}},
    "dt": {"if sd is the scale": {"sd": "sigma"}, "if it is the standard deviation itself": {}},
    "dweib": {"if the rate is 1 / scale, as in NIMBLE": {}, "if it is BUGS's lambda": {"rate": "lambda"}},
}
# Where R's second argument is not BUGS's, so that one with no name could be either.
SECOND_IN_R = {"dnorm": "sd", "dlnorm": "sdlog", "dlogis": "scale", "dweib": "scale"}
PREFIXES = ("logdensity.", "pdf.", "dev.", "cdf.", "d", "p", "q")
R_SWITCHES = {
    "log": "For log = TRUE, take log() of the result.",
    "log.p": "For log.p = TRUE, use log() or exp().",
    "lower.tail": "For lower.tail = FALSE, take the probability from 1.",
}


def refusal(call: Call, arguments: Sequence[Argument], is_function: bool) -> InputError:
    """The error for a call with named arguments. Its fix gives the equivalent BUGS call, where there is one."""
    known = distributions.signatures()
    if not is_function and call.name not in known:
        return vocabulary.unknown_distribution(call.name, call.span, called=True)
    prefix = next((each for each in PREFIXES if call.name.startswith(each)), "")
    name = f"d{call.name.removeprefix(prefix)}" if is_function else call.name
    if is_function and not (prefix and name in known and call.name in functions.names()):
        return _of_function(call)
    entry = distributions.JOINT.get(name) or distributions.FORMS[name][min(distributions.FORMS[name])]
    order, start = list(entry.arguments), f"{call.name}("
    if is_function:
        # The value at which it is taken comes first, under R's name for it or under none.
        names = ("p",) if prefix == "q" else ("x", "q")
        value = next((each for wanted in (names, ("",)) for each in arguments if each.name in wanted), arguments[0])
        arguments, start = [each for each in arguments if each is not value], f"{start}{value.text}, "
        order.insert(0, names[0])
    cause = f"{call.name} takes its arguments in order, without names: {call.name}({', '.join(order)})."
    ways = []
    for condition, renamed in _meanings(entry.name, arguments):
        if whole := _whole_call(entry.name, renamed):
            other, _, rest = whole.partition("(")
            ways.append(
                f"{start.replace(call.name, prefix + other[1:] if is_function else other, 1)}{rest} {condition}"
            )
        elif values := _in_order(SLOTS.get(entry.name) or list(map(_own_slot, entry.arguments)), renamed):
            ways.append(f"{start}{', '.join(values)}) {condition}")
    if ways:
        return InputError(cause, call.span, f"Write {', or '.join(map(str.rstrip, ways))}.")
    given = listing([each.name for each in arguments if each.name and each.name not in R_SWITCHES])
    fix = [f"It is defined by these, which may not be R's: {entry.meaning}."]
    if given:
        fix.append(f"Work each of them out from {given}: to drop the names alone may give another distribution.")
    fix += [R_SWITCHES[each.name] for each in arguments if each.name in R_SWITCHES]
    return InputError(cause, call.span, " ".join(fix))


def _own_slot(name: str) -> Slot:
    usual = {"precision": PRECISION, "degrees of freedom": FREEDOM, "probability": PROBABILITY, "weights": WEIGHTS}
    return usual.get(name, {name: "{x}"})


def _of_function(call: Call) -> InputError:
    entries = [entry for name, entry in functions.ENTRIES if name == call.name]
    if not entries:
        return vocabulary.unknown_function(call.name, call.span, functions.names())
    forms = "; ".join(f"{call.name}({', '.join(entry.arguments)}) gives {entry.meaning}" for entry in entries)
    cause = f"{call.name} takes its arguments in order, without names, and has none of R's options."
    return InputError(cause, call.span, f"{forms}. To compare two values, write ==.")


def _meanings(name: str, arguments: Sequence[Argument]) -> list[tuple[str, Sequence[Argument]]]:
    """The arguments under names that are certain, after the condition on which they are meant so."""
    unnamed = [each for each in arguments if not each.name]
    if name in SECOND_IN_R and unnamed and _matched(SLOTS[name], arguments)[-1:] == unnamed[-1:]:
        last, meaning = unnamed[-1], SECOND_IN_R[name]
        as_in_r = [replace(each, name=meaning) if each is last else each for each in arguments]
        return [(f"if {last.text} is the {meaning}, as in R", as_in_r), ("if it is as in BUGS", arguments)]
    meanings = TWO_MEANINGS.get(name, {})
    if not any(each.name in certain for certain in meanings.values() for each in arguments):
        return [("", arguments)]
    return [
        (condition, [replace(each, name=certain.get(each.name, each.name)) for each in arguments])
        for condition, certain in meanings.items()
    ]


def _matched(slots: Sequence[Slot], arguments: Sequence[Argument]) -> list[Argument]:
    """The argument for each slot, as R matches them: those without a name fill the rest in order. Empty on failure."""
    unnamed = iter([each for each in arguments if not each.name])
    found = [next((each for each in arguments if each.name in slot), None) or next(unnamed, None) for slot in slots]
    matched = [each for each in found if each]
    return matched if len(matched) == len(slots) == len(arguments) else []


def _in_order(slots: Sequence[Slot], arguments: Sequence[Argument]) -> list[str]:
    matched = _matched(slots, arguments)
    formulas = [slot.get(each.name, "{x}") for slot, each in zip(slots, matched, strict=False)]
    return [
        each.text
        if formula == "{x}"
        else formula.format(x=each.operand, first=matched[0].operand, last=matched[-1].operand)
        for formula, each in zip(formulas, matched, strict=True)
    ]


def _whole_call(name: str, arguments: Sequence[Argument]) -> str:
    # A switch, such as prec_param = 1, is matched together with its value.
    switched = [replace(each, name=f"{each.name}={each.text}") if "_param" in each.name else each for each in arguments]
    for names, call in WHOLE_CALLS.get(name, {}).items():
        slots = list(map(_named, names.split()))
        matched = dict(zip(names.split(), _matched(slots, switched), strict=False))
        if matched and all(each.name or key in MAY_BE_UNNAMED.get(name, "").split() for key, each in matched.items()):
            return call.format(**{key: each.operand for key, each in matched.items()})
    return ""
