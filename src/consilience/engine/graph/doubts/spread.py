"""What power of a standard deviation a formula is, going by names and priors: 2 for a variance, -2 for a precision."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from consilience.language.syntax import (
    Assignment,
    Call,
    Chain,
    Expression,
    Reference,
    Sampling,
    Statement,
    literal,
    walk,
)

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
        (isinstance(node, Chain) and "/" in node.operators)
        or (isinstance(node, Call) and node.name in ("-", "inverse", "exp"))
        for node in walk(expression)
    )


@dataclass(frozen=True)
class Spread:
    """The power of an SD that a formula is: 2 for a variance, -2 for a precision.

    `root` is the node on which the judgement rests. `prior` is its statement, if that and not its name decided.
    """

    power: float
    root: Reference
    prior: Sampling | None = None

    def to(self, exponent: float) -> "Spread":
        return Spread(self.power * exponent, self.root, self.prior)


class Spreads:
    """Infers each formula's power of an SD from names and priors. It gives None whenever it is unsure."""

    def __init__(self, statements: Iterable[Statement]) -> None:
        self.definitions: dict[str, list[Statement]] = {}
        for statement in statements:
            self.definitions.setdefault(statement.target.name, []).append(statement)
        self._by_name: dict[str, Spread | None] = {}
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

    def of(self, expression: Expression, depth: int = 0) -> Spread | None:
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
            case Call(name="pow", arguments=(base, power)) | Chain(operators=("^",), arguments=(base, power)):
                return self._raised(base, literal(power), depth)
            case Chain(operators=operators) if set(operators) <= {"*", "/"}:
                return self._product(expression, depth)
            case Chain(operators=operators) if set(operators) == {"+"}:
                return _agreed([self.of(term, depth + 1) for term in expression.arguments])
        return None

    def _raised(self, base: Expression, exponent: float | None, depth: int) -> Spread | None:
        spread = self.of(base, depth + 1)
        return spread.to(exponent) if spread and exponent else None

    def _product(self, chain: Chain, depth: int) -> Spread | None:
        factors = [
            self._raised(factor, 1 if symbol == "*" else -1, depth)
            for symbol, factor in zip(("*", *chain.operators), chain.arguments, strict=True)
            if literal(factor) is None
        ]
        known = [factor for factor in factors if factor]
        if not known or len(known) < len(factors):
            return None
        return Spread(sum(factor.power for factor in known), known[0].root, known[0].prior)

    def _of_variable(self, reference: Reference, depth: int) -> Spread | None:
        power = named_power(reference.name)
        by_name = Spread(power, reference) if power else None
        found: list[Spread | None] = []
        for statement in self.definitions.get(reference.name, ()):
            if isinstance(statement, Sampling):
                found.append(self._of_prior(statement, by_name))
            elif spread := self.of(statement.value, depth):
                found.append(spread)
            else:
                rooted = any(isinstance(node, Call) and node.name == "sqrt" for node in walk(statement.value))
                found.append(by_name if rooted or not inverts(statement.value) else None)
        return _agreed(found) if found else by_name

    def _of_prior(self, prior: Sampling, by_name: Spread | None) -> Spread | None:
        call = prior.distribution
        if call.name in ("dgamma", "dwish"):
            # The usual priors of precisions, whatever the node is called.
            return None
        if by_name or prior.target.name in self._precisions:
            return by_name
        lower = prior.bounds.lower if prior.bounds else None
        half = call.name in ("dnorm", "dt") and lower is not None and literal(lower) == literal(call.arguments[0]) == 0
        uniform = call.name == "dunif" and literal(call.arguments[0]) == 0
        return Spread(1, prior.target, prior) if half or uniform else None


def _agreed(found: list[Spread | None]) -> Spread | None:
    return found[0] if len({spread and spread.power for spread in found}) == 1 else None
