"""The grammar of formulas and indices, with R's precedence."""

import math
from collections.abc import Callable
from typing import TypeVar

from consilience.errors import Faults, InputError, Span
from consilience.language import functions
from consilience.language.bugs import indices, named_arguments, vocabulary
from consilience.language.bugs.calculus import FUNCTIONALS, with_equations
from consilience.language.bugs.ranges import LEVELS, is_bare
from consilience.language.bugs.scanner import MAX_NESTING, Scanner, Token, TooDeep, too_deep
from consilience.language.levels import Levels, ModelLevels, arithmetic, unquoted
from consilience.language.syntax import (
    Call,
    Expression,
    Number,
    OperatorChain,
    Range,
    Reference,
    literal,
    names_in,
    references,
)

MISSING_OPERATOR = "Look for a missing comma, operator or bracket; multiplication needs a *."
FOREIGN_OPERATORS = {
    "&": "Write && for 'and'.",
    "|": "Write || for 'or'.",
    "%": "Write %% for a remainder, and start comments with #.",
    "=": "Write == to compare.",
    "<-": "Look for an unfinished formula before this. To compare with a negative number, write '< -' with a space.",
}
Parsed = TypeVar("Parsed")


class ExpressionParser(Scanner):
    """A precedence-climbing parser. Syntax errors are raised; unknown names go to `faults`, and reading goes on.

    A level becomes the number of its position. While the `levels` are not yet known they are None, and an index that
    could be one is passed over. Besides the model's variables, an index may use the `local_names`.
    """

    def __init__(self, span: Span, levels: ModelLevels | None) -> None:
        super().__init__(span)
        self.levels, self.local_names = levels, frozenset[str]()
        self.faults, self.depth = Faults(), 0
        self.functions = functions.names()
        self.has_functionals = self.has_equations = False

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise too_deep(self.token.span)

    def unexpected(self, wanted: str, fix: str) -> InputError:
        return super().unexpected(
            wanted, FOREIGN_OPERATORS.get(self.token.text, fix) if MISSING_OPERATOR in fix else fix
        )

    def expression(self, loosest: int = 0, colon: bool = True) -> Expression:
        """An expression of the operators from level `loosest` up. Without `colon`, a ':' ends it."""
        start, depth = self.token.span, self.depth
        left = self.operand(colon)
        while (level := LEVELS.get(self.token.text, -1)) >= loosest and (colon or self.token.text != ":"):
            if self.token.text in (":", "%*%"):
                # These are not elementwise, so they make a tree and not a chain.
                self.descend()
                symbol, right = self.advance().text, self.expression(level + 1, colon)
                left = Call(start.to(self.last), symbol, (left, right))
                continue
            operators, operands = [], [left]
            while LEVELS.get(self.token.text) == level and self.token.text != "%*%":
                operators.append(self.advance().text)
                operands.append(self.expression(level + 1, colon))
            left = OperatorChain(start.to(self.last), tuple(operators), tuple(operands))
        self.depth = depth
        return left

    def operand(self, colon: bool) -> Expression:
        start, symbol = self.token.span, self.token.text
        self.descend()
        if symbol in ("+", "-", "!"):
            self.advance()
            inner = self.expression(LEVELS["<"], colon) if symbol == "!" else self.operand(colon)
            found = inner if symbol == "+" else Call(start.to(self.last), symbol, (inner,))
        else:
            found = self.primary()
            if self.accept("^"):
                exponent = self.operand(colon)
                found = OperatorChain(start.to(self.last), ("^",), (found, exponent))
        self.depth -= 1
        return found

    def primary(self) -> Expression:
        if self.token.kind == "number":
            number = self.advance()
            if number.span.text.endswith("L") and number.span.cell:
                # A spreadsheet is not R code.
                cause = f"{number.span.text} could be the number {number.text}, or that times L."
                raise InputError(cause, number.span, f"Write {number.text} or {number.text} * L.")
            return Number(number.span, float(number.text))
        if self.token.kind == "name":
            name = self.advance()
            return self.function(name) if self.token.text == "(" else self.reference(name)
        if self.token.text != "(":
            raise self.unexpected("a number, a name or '('", "Complete the formula, or remove the stray character.")
        opening = self.advance().span
        inner = self.expression()
        self.close(opening, ")", MISSING_OPERATOR)
        return inner

    def function(self, name: Token) -> Call:
        call = self.call(name, is_function=True)
        self.has_functionals |= name.text in ("F", *FUNCTIONALS)
        self.has_equations |= name.text in ("D", *functions.SOLVERS)
        if name.text not in ("F", "D"):
            with self.faults.caught():
                vocabulary.check_function(call, name.span, self.functions)
                return with_equations(call) if name.text in functions.SOLVERS else call
        return call

    def call(self, name: Token, is_function: bool = False) -> Call:
        opening = self.token.span
        self.expect("(", f"Write {name.text}(...) with its arguments.")
        if error := vocabulary.extension(name.text, name.span):
            # Its arguments have a grammar of their own.
            raise error
        arguments = [] if self.token.text == ")" else [self.argument()]
        while arguments and self.accept(","):
            arguments.append(self.argument())
        self.close(opening, ")", MISSING_OPERATOR)
        call = Call(name.span.to(self.last), name.text, tuple(argument.value for argument in arguments))
        if any(argument.name for argument in arguments):
            raise named_arguments.refusal(call, arguments, is_function)
        return call

    def argument(self) -> named_arguments.Argument:
        name = self.advance().text if self.token.kind == "name" and self.following.text == "=" else ""
        if name:
            self.advance()
        start, value = self.token.span.start, self.expression()
        return named_arguments.Argument(name, value, Span(self.source, start, self.last.end))

    def expressions(self) -> list[Expression]:
        found = [self.expression()]
        while self.accept(","):
            found.append(self.expression())
        return found

    def reference(self, name: Token) -> Reference:
        if not self.accept("["):
            return Reference(name.span, name.text)
        opening, found = self.last, [self.index(name.text, 0)]
        while self.accept(","):
            found.append(self.index(name.text, len(found)))
        self.close(opening, "]", MISSING_OPERATOR)
        return Reference(name.span.to(self.last), name.text, tuple(found))

    @property
    def rest(self) -> Span:
        return Span(self.source, self.token.span.start, self.end)

    def index(self, variable: str, axis: int) -> Expression | Range:
        if self.token.text in (",", "]"):
            return Range(self.token.span, None)
        if self.levels is None:
            return self.index_or_placeholder()
        if not self.levels and self.token.kind != "symbol":
            return self.range_or_value()
        axes = self.levels.get(variable, ())
        levels, closing = axes[axis] if axis < len(axes) else None, "]" if axis + 1 == len(axes) else ","
        found = self.range_or_value(lambda: self.position(variable, levels, closing))
        if levels and not levels.is_ordered:
            self.refuse_position(found, variable, levels)
        return found

    def refuse_position(self, index: Expression | Range, variable: str, levels: Levels) -> None:
        """Among levels with no order, a number or a part of the range would pick by accident."""
        if isinstance(index, Range):
            first, last = map(literal, index.ends or ())
            is_accident = first != 1 or (last is not None and last < len(levels.names))
        else:
            is_number = isinstance(index, Number) and not levels.position(unquoted(index.span.text))
            is_accident = isinstance(index, OperatorChain) or (is_number and (literal(index) or 0) <= len(levels.names))
        if is_accident:
            raise indices.no_order(index.span, variable)

    def index_or_placeholder(self) -> Expression | Range:
        rest = self.rest
        if found := self.attempted(self.range_or_value):
            return found
        self.seek((skipped := indices.index_text(rest)).end)
        return Number(skipped, math.nan)

    def attempted(self, read: Callable[[], Parsed]) -> Parsed | None:
        """What `read` gives, if that has no fault and reaches the end of an index or of a range's start."""
        faults, depth, self.faults = self.faults, self.depth, Faults()
        try:
            found = read()
            return found if not self.faults.found and self.token.text in (",", "]", ":") else None
        except InputError as error:
            if isinstance(error, TooDeep) or error.code in indices.LEVEL_FAULTS:
                raise
            return None
        finally:
            self.faults, self.depth = faults, depth

    def position(self, variable: str, levels: Levels | None, closing: str) -> Expression:
        """A single index, or one end of a range."""
        rest = self.rest
        level = indices.quoted_level(rest, variable, levels)
        if not level and levels and (level := indices.bare_level(rest, levels, closing)):
            level = self.settled(level, variable, levels)
        if level:
            self.seek(level.span.end)
            return level
        if not levels:
            return self.expression(colon=False)
        found = self.attempted(lambda: self.expression(colon=False))
        # An unknown name with an index of its own is a variable that is missing, which binding will report.
        words = {each.name for each in references(found) if not each.indices}
        if not found or words - levels.variables - self.local_names:
            raise indices.unknown_level(found.span if found else indices.index_text(rest), variable, levels)
        if isinstance(found, OperatorChain) and not names_in([found]) and not self.is_position(found, levels):
            raise indices.unknown_level(found.span, variable, levels)
        return found

    def is_position(self, formula: OperatorChain, levels: Levels) -> bool:
        """Whether a formula of numbers could be meant as one. 15-25 is a slip for a level."""
        value = arithmetic(formula.span.text)
        return value is None or 1 <= value <= len(levels.names)

    def settled(self, level: Number, variable: str, levels: Levels) -> Number | None:
        """A bare level, unless the text is to be read as a formula. One that could be either is refused."""
        if levels.is_also_index(levels.names[int(level.value) - 1], levels.variables | self.local_names):
            raise indices.two_readings(level, variable, levels)
        return level

    def range_or_value(self, read: Callable[[], Expression] | None = None) -> Expression | Range:
        """An index or a loop's range, whose ends are `read`. There ':' binds loosest, as in WinBUGS."""
        start, read = self.token.span, read or (lambda: self.expression(colon=False))
        first = read()
        if not self.accept(":"):
            if isinstance(first, Call) and first.name == ":":
                return Range(first.span, (first.arguments[0], first.arguments[1]))
            return first
        last = read()
        span = start.to(self.last)
        return Range(span, (first, last), loose=is_bare(first, span) or is_bare(last, span))
