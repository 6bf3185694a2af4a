"""The grammar of formulas and indices, with R's precedence."""

from consilience.errors import Faults, InputError, Span
from consilience.language import functions
from consilience.language.bugs import named_arguments, vocabulary
from consilience.language.bugs.calculus import FUNCTIONALS, with_equations
from consilience.language.bugs.ranges import LEVELS, is_bare
from consilience.language.bugs.scanner import MAX_NESTING, Scanner, Token, too_deep
from consilience.language.syntax import Call, Expression, Number, OperatorChain, Range, Reference

MISSING_OPERATOR = "Look for a missing comma, operator or bracket; multiplication needs a *."
FOREIGN_OPERATORS = {
    "&": "Write && for 'and'.",
    "|": "Write || for 'or'.",
    "%": "Write %% for a remainder, and start comments with #.",
    "=": "Write == to compare.",
    "<-": "Look for an unfinished formula before this. To compare with a negative number, write '< -' with a space.",
}


class ExpressionParser(Scanner):
    """A precedence-climbing parser. Syntax errors are raised; unknown names go to `faults`, and reading goes on."""

    def __init__(self, span: Span) -> None:
        super().__init__(span)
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
        opening, indices = self.last, [self.index()]
        while self.accept(","):
            indices.append(self.index())
        self.close(opening, "]", MISSING_OPERATOR)
        return Reference(name.span.to(self.last), name.text, tuple(indices))

    def index(self) -> Expression | Range:
        return Range(self.token.span, None) if self.token.text in (",", "]") else self.range_or_value()

    def range_or_value(self) -> Expression | Range:
        """An index or a loop's range. There ':' binds loosest, as in WinBUGS."""
        start = self.token.span
        first = self.expression(colon=False)
        if not self.accept(":"):
            if isinstance(first, Call) and first.name == ":":
                return Range(first.span, (first.arguments[0], first.arguments[1]))
            return first
        last = self.expression(colon=False)
        span = start.to(self.last)
        return Range(span, (first, last), loose=is_bare(first, span) or is_bare(last, span))
