"""Warnings of arguments that are written as R or a textbook would have them, and not as BUGS does."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from consilience.engine.graph.nodes import Nodes
from consilience.language import distributions
from consilience.language.syntax import (
    Assignment,
    Call,
    Expression,
    ModelSyntax,
    OperatorChain,
    Reference,
    Sampling,
    Statement,
    literal,
    walk,
)
from consilience.messages import Message, warning

POWERS = {
    **dict.fromkeys(("sd", "se", "sem", "sigma", "stdev", "stddev", "stderr"), 1),
    **dict.fromkeys(("var", "variance", "cov", "vcov", "covariance"), 2),
    **dict.fromkeys(("prec", "precision"), -2),
}
SQUARES = {"2", "sq", "sqr", "squared"}
# Words that make a name something else: inv.var, log.sd, tau.se.
MODIFIERS = {"inv", "inverse", "i", "log", "ln", "tau", "rate", "w", "weight"}
WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+")
MAX_DEPTH = 30
# dweib is not among these: its rate is often, and rightly, called the scale.
RATE_FOR_SCALE = ("dgamma", "dexp", "dlogis", "ddexp")
INVERSE_LINKS = ("ilogit", "phi", "icloglog")
MIN_SUSPECT_PRECISION = 100


def words(name: str) -> list[str]:
    return [word.lower() for word in WORD.findall(name)]


def named_power(name: str) -> int | None:
    parts = words(name)
    found = {POWERS[word] for word in parts if word in POWERS}
    if len(found) != 1 or MODIFIERS.intersection(parts):
        return None
    power = found.pop()
    return 2 if power == 1 and SQUARES.intersection(parts) else power


def inverts(expression: Expression) -> bool:
    """Whether anything in it could turn a scale into a rate."""
    return any(
        (isinstance(node, OperatorChain) and "/" in node.operators)
        or (isinstance(node, Call) and node.name in ("-", "inverse", "exp"))
        for node in walk(expression)
    )


@dataclass(frozen=True)
class SdPower:
    """The power of an SD that a formula is: 2 for a variance, -2 for a precision.

    `root` is the node on which the judgement rests. `prior` is its statement, if that and not its name decided.
    """

    power: float
    root: Reference
    prior: Sampling | None = None

    def to(self, exponent: float) -> "SdPower":
        return SdPower(self.power * exponent, self.root, self.prior)


class SdPowers:
    """Infers each formula's power of an SD from names and priors. It gives None whenever it is unsure."""

    def __init__(self, statements: Iterable[Statement]) -> None:
        self.definitions: dict[str, list[Statement]] = {}
        for statement in statements:
            self.definitions.setdefault(statement.target.name, []).append(statement)
        self._by_name: dict[str, SdPower | None] = {}
        # In sd <- 1 / sqrt(tau), the author shows that tau is meant as a precision.
        self._precisions = {
            node.name
            for name, defining in self.definitions.items()
            if (named_power(name) or 0) > 0
            for statement in defining
            if isinstance(statement, Assignment) and inverts(statement.value)
            for node in walk(statement.value)
            if isinstance(node, Reference)
        }

    def of(self, expression: Expression, depth: int = 0) -> SdPower | None:
        if depth > MAX_DEPTH:
            return None
        match expression:
            case Reference(name=name):
                if name not in self._by_name:
                    self._by_name[name] = None  # which ends a recurrence
                    self._by_name[name] = self._of_variable(expression, depth + 1)
                return self._by_name[name]
            case Call(name="sqrt", arguments=(base,)):
                return self._raised(base, 0.5, depth)
            case Call(name="inverse", arguments=(base,)):
                return self._raised(base, -1, depth)
            case Call(name="pow", arguments=(base, power)) | OperatorChain(operators=("^",), arguments=(base, power)):
                return self._raised(base, literal(power), depth)
            case OperatorChain(operators=operators) if set(operators) <= {"*", "/"}:
                return self._product(expression, depth)
            case OperatorChain(operators=operators) if set(operators) == {"+"}:
                return _agreed([self.of(term, depth + 1) for term in expression.arguments])
        return None

    def _raised(self, base: Expression, exponent: float | None, depth: int) -> SdPower | None:
        spread = self.of(base, depth + 1)
        return spread.to(exponent) if spread and exponent else None

    def _product(self, chain: OperatorChain, depth: int) -> SdPower | None:
        factors = [
            self._raised(factor, 1 if symbol == "*" else -1, depth)
            for symbol, factor in zip(("*", *chain.operators), chain.arguments, strict=True)
            if literal(factor) is None
        ]
        known = [factor for factor in factors if factor]
        if not known or len(known) < len(factors):
            return None
        return SdPower(sum(factor.power for factor in known), known[0].root, known[0].prior)

    def _of_variable(self, reference: Reference, depth: int) -> SdPower | None:
        power = named_power(reference.name)
        by_name = SdPower(power, reference) if power else None
        found: list[SdPower | None] = []
        for statement in self.definitions.get(reference.name, ()):
            if isinstance(statement, Sampling):
                found.append(self._of_prior(statement, by_name))
            elif spread := self.of(statement.value, depth):
                found.append(spread)
            else:
                rooted = any(isinstance(node, Call) and node.name == "sqrt" for node in walk(statement.value))
                found.append(by_name if rooted or not inverts(statement.value) else None)
        return _agreed(found) if found else by_name

    def _of_prior(self, prior: Sampling, by_name: SdPower | None) -> SdPower | None:
        call = prior.distribution
        if call.name in ("dgamma", "dwish"):
            # The usual priors of precisions, whatever the node is called.
            return None
        if by_name or prior.target.name in self._precisions:
            return by_name
        lower = prior.bounds.lower if prior.bounds else None
        half = call.name in ("dnorm", "dt") and lower is not None and literal(lower) == literal(call.arguments[0]) == 0
        uniform = call.name == "dunif" and literal(call.arguments[0]) == 0
        return SdPower(1, prior.target, prior) if half or uniform else None


def _agreed(found: list[SdPower | None]) -> SdPower | None:
    return found[0] if len({spread and spread.power for spread in found}) == 1 else None


class ArgumentLint:
    """Finds an SD given for a precision, a scale for a rate, and a total swapped with its probability."""

    def __init__(self, model: ModelSyntax, nodes: Nodes) -> None:
        statements = (*model.data_block, *model.statements)
        self.nodes, self.spreads = nodes, SdPowers(statements)
        self.samplings = [statement for statement in statements if isinstance(statement, Sampling)]

    def warnings(self) -> Iterator[Message]:
        signatures = distributions.signatures()
        for statement in self.samplings:
            call = statement.distribution
            for role, argument in zip(signatures[call.name], call.arguments, strict=False):
                found = None
                if role.startswith("precision"):
                    found = self.not_a_precision(statement, role, argument) or self.narrow_prior(statement, argument)
                elif role == "rate" and call.name in RATE_FOR_SCALE:
                    found = self.not_a_rate(statement, argument)
                elif role in ("total", "size") and call.arguments[0] is not argument:
                    found = self.swapped(statement, argument)
                if found:
                    yield replace(found, subject=statement.target.name)

    def not_a_precision(self, statement: Sampling, role: str, argument: Expression) -> Message | None:
        if not (spread := self.spreads.of(argument)):
            return None
        text, root = argument.span.text, spread.root.span.text
        start = f"{statement.distribution.name} takes a {role} (1 / variance), but {statement.target.span.text} has"
        if spread.power in (1, 2):
            kind, fix = ("an SD", f"pow({text}, -2)") if spread.power == 1 else ("a variance", f"1 / ({text})")
            if "matrix" in role:
                kind, fix = "a covariance matrix", f"inverse({text})"
            elif spread.power == 2 and isinstance(argument, Reference):
                fix = f"1 / {text}"
            return warning(
                "not-a-precision",
                f"{start} {text}, which looks like {kind}{self.grounds(spread)}.",
                statement.span,
                f"If it is one, use {fix}.",
            )
        # Only data are named reliably enough for this, and 'sigma' is often a variance.
        own = self.spreads.of(spread.root)
        given = spread.root.name not in self.spreads.definitions and "sigma" not in words(spread.root.name)
        if own and given and (own.power, spread.power) in ((1, -1), (2, -4)):
            fault, fix = ("not squared", f"pow({root}, -2)") if own.power == 1 else ("squared", f"1 / {root}")
            return warning(
                "not-a-precision",
                f"{start} {text}, in which {root} is {fault}{self.grounds(spread)}.",
                statement.span,
                f"Its precision is {fix}.",
            )
        return None

    def grounds(self, spread: SdPower) -> str:
        if spread.prior:
            span = spread.prior.span
            return f" ({span.text}, {f'in cell {span.cell.name}' if span.cell else f'on line {span.line}'})"
        variable = self.nodes.variables.get(spread.root.name)
        if variable and variable.slots.size and self.nodes.known[variable.first]:
            return f" ({variable.label(variable.first)} is {self.nodes.values[variable.first]:g})"
        return f" (by the name {spread.root.name})"

    def narrow_prior(self, statement: Sampling, argument: Expression) -> Message | None:
        """Warn of a round, large precision about 0, which is how a vague prior's variance would be written."""
        call, precision = statement.distribution, literal(argument)
        variable = self.nodes.variables.get(statement.target.name)
        if not (precision and variable) or variable.datum or literal(call.arguments[0]) != 0:
            return None
        if variable.name in statement.span.source.fitted:
            return None
        if not (MIN_SUSPECT_PRECISION <= precision < math.inf and math.log10(precision).is_integer()):
            return None
        return warning(
            "narrow-prior",
            f"{statement.span.text} is a very narrow prior: {call.name} takes a precision, so its scale is "
            f"{precision**-0.5:.2g}.",
            statement.span,
            f"For a variance of {precision:g}, write {1 / precision:g}.",
        )

    def not_a_rate(self, statement: Sampling, argument: Expression) -> Message | None:
        call = statement.distribution
        shape, rate, text = literal(call.arguments[0]), literal(argument), argument.span.text
        if call.name == "dgamma" and shape and rate and 0 < shape <= 0.1 and math.isclose(shape * rate, 1):
            return warning(
                "not-a-rate",
                f"dgamma takes a rate, not a scale, so {call.span.text} has mean {shape / rate:g}.",
                statement.span,
                f"The usual vague prior, with mean 1, is dgamma({shape:g}, {shape:g}).",
            )
        if not isinstance(argument, Reference):
            return None
        defining = self.spreads.definitions.get(argument.name, ())
        parts = words(argument.name)
        named = parts == ["scale"] or (call.name == "dexp" and "mean" in parts and "rate" not in parts)
        named = named and not any(isinstance(each, Assignment) and inverts(each.value) for each in defining)
        spread = self.spreads.of(argument) if call.name in ("dlogis", "ddexp") else None
        if named or (spread and spread.power > 0 and not spread.prior):
            return warning(
                "not-a-rate",
                f"{call.name} takes a rate (1 / scale), but {text} is named like a scale.",
                statement.span,
                f"If it is one, use 1 / {text}.",
            )
        return None

    def swapped(self, statement: Sampling, count: Expression) -> Message | None:
        """Warn of a probability in the place of the total, which stays legal where the total is 1."""
        call = statement.distribution
        probability = call.arguments[0]
        if not self.is_probability(count) or self.is_probability(probability):
            return None
        return warning(
            "swapped-arguments",
            f"{call.name} takes the probability first, but in {call.span.text} it seems to be second.",
            statement.span,
            f"Write {call.name}({count.span.text}, {probability.span.text}).",
        )

    def is_probability(self, expression: Expression) -> bool:
        if not isinstance(expression, Reference):
            return 0 < (literal(expression) or 0) < 1
        match self.spreads.definitions.get(expression.name):
            case [Assignment(value=Call(name=name)), *_]:
                return name in INVERSE_LINKS
            case [Sampling(distribution=Call(name=name, arguments=limits)), *_]:
                return name == "dbeta" or (name == "dunif" and [*map(literal, limits)] == [0, 1])
        return False
