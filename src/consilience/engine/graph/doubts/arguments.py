"""Arguments of distributions written as R or a textbook would have them, and not as BUGS does."""

import math
from collections.abc import Iterator
from dataclasses import replace

from consilience.engine.graph.doubts.spread import Spread, Spreads, inverts, words
from consilience.engine.graph.nodes import Nodes
from consilience.language import distributions
from consilience.language.syntax import Assignment, Call, Expression, Model, Reference, Sampling, literal
from consilience.messages import Message, warning

# dweib is not among these: its rate is often, and rightly, called the scale.
RATE_FOR_SCALE = ("dgamma", "dexp", "dlogis", "ddexp")
INVERSE_LINKS = ("ilogit", "phi", "icloglog")
LEAST_SUSPECT_PRECISION = 100


class Arguments:
    """Finds an SD given for a precision, a scale for a rate, and a total swapped with its probability."""

    def __init__(self, model: Model, nodes: Nodes) -> None:
        statements = (*model.data_block, *model.statements)
        self.nodes, self.spreads = nodes, Spreads(statements)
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

    def grounds(self, spread: Spread) -> str:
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
        if not (LEAST_SUSPECT_PRECISION <= precision < math.inf and math.log10(precision).is_integer()):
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
