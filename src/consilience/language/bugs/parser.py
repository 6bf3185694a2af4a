"""The grammar of statements, by recursive descent so that each mistake gets its own words."""

import re
from collections.abc import Iterable
from typing import TypeAlias, TypeVar

from consilience.errors import InputError, Source, Span, listing, suggestion
from consilience.language import distributions, functions
from consilience.language.bugs import calculus, pasted, scanner, vocabulary
from consilience.language.bugs.calculus import inlined
from consilience.language.bugs.expressions import MISSING_OPERATOR, ExpressionParser
from consilience.language.bugs.scanner import NAME, Token
from consilience.language.levels import NO_LEVELS, QUOTED, Levels, ModelLevels, quoted
from consilience.language.syntax import (
    Assignment,
    Bounds,
    Call,
    Expression,
    Loop,
    ModelSyntax,
    Number,
    Range,
    Reference,
    Sampling,
    Statement,
)
from consilience.messages import Message, note, warning

# A level in quotation marks may hold what would start a comment, and any brackets.
COMMENT = re.compile(
    rf"#[^\n]*+(?:\s*+#[^\n]*+)*+|/\*.*?(?:(\*/)|\Z)|(?<=[\[,:])[^\S\n]*+(?P<level>{QUOTED})(?=\s*+[],:])", re.DOTALL
)
# Where reading goes on after an error: a brace, or a line that starts like a statement.
BOUNDARY = re.compile(
    rf"(?=[{{}}])|(?:^|;)[^\S\n]*+(?=for\s*+\(|{NAME}[^\S\n]*+(?:[\[(][^\n;{{}}~<=]*+)?(?:<[^\S\n]*+-|[~{pasted.ARROWS}]))",
    re.MULTILINE,
)
# `model`, `model name;`, and the function in which R2WinBUGS and R2jags keep a model.
HEADING = re.compile(
    rf"(?i:model)(?![\w.])(?!\s*+(?:<-|[~\[=]))\s*+(?:\(\s*+\)|{NAME})?|{NAME}\s*+(?:<-|=)\s*+function\s*+\(\s*+\)"
)
# How BUGS 0.6 named its files.
FILE_CLAUSE = re.compile(r"""(?:data|inits)\s[\w.,\s]{0,1000}?\bin\s*+["“][^;{}]{0,1000};""")
BOUNDS = ("I", "C", "T")

Loops: TypeAlias = tuple[Loop, ...]
Parsed = TypeVar("Parsed", bound=Expression | Statement)


def parse_model(source: Source, levels: ModelLevels | None = NO_LEVELS) -> ModelSyntax:
    """The statements of `model { ... }`, in the order written. The wrapper may be left out.

    With None for the `levels`, they are not yet known: the result shows what the model uses, but cannot be bound.
    """
    scanner.refuse_long_text(source)
    parser = _ModelParser(Span(source, 0, len(source.text)), levels)
    with parser.faults.caught():
        model = parser.model()
    parser.faults.raise_any()
    return model


def parse_expression(span: Span, levels: ModelLevels | None = NO_LEVELS) -> Expression:
    parser = ExpressionParser(span, levels)
    expression = parser.expression()
    return _finished(parser, [expression], "the end of the expression", MISSING_OPERATOR)[0]


def parse_expressions(span: Span, levels: ModelLevels | None = NO_LEVELS) -> list[Expression]:
    """Expressions with commas between them, as in `mu,theta[2,3]`."""
    parser = ExpressionParser(span, levels)
    return _finished(parser, parser.expressions(), "a comma", "Separate names with commas.")


def parse_reference(span: Span, levels: ModelLevels) -> Reference:
    """The name and the indices with which a text starts."""
    parser = ExpressionParser(span, levels)
    found = parser.reference(parser.advance())
    parser.faults.raise_any()
    return found


def parse_statements(span: Span, levels: ModelLevels | None = NO_LEVELS, names: Iterable[str] = ()) -> list[Statement]:
    """Statements and loops, as they would stand inside a model. An index may use `names` that the model lacks."""
    parser = _Parser(span, levels)
    if levels:
        parser.local_names = frozenset(names)
    found = _finished(parser, parser.statements(()), "a statement", "Look for a '}' too many.")
    if not found or parser.functionals:
        raise InputError("this needs a statement.", span, 'Write, say, "d ~ dbeta(1, 50)".')
    return found


def parse_definition(span: Span, name: str, levels: ModelLevels | None = NO_LEVELS) -> Statement:
    """What may follow `name ~`, or else `name <-`: a distribution with any bounds, or a formula."""
    parser, target = _Parser(span, levels), Reference(span, name)
    called = parser.token.kind == "name" and parser.following.text == "("
    if called and (parser.token.text in parser.distributions or parser.token.text not in parser.functions):
        found: Statement = Sampling(span, (), target, parser.distribution(), parser.bounds())
    else:
        found = Assignment(span, (), target, parser.expression())
    return _finished(parser, [found], "the end", 'Write only the distribution, such as "dnorm(0, 4)".')[0]


def _finished(parser: ExpressionParser, found: list[Parsed], wanted: str, fix: str) -> list[Parsed]:
    if not parser.faults.found:
        calculus.refuse_loose_derivatives(found, parser.faults, whole=False)
    parser.faults.raise_any()
    if parser.token.kind != "end":
        raise parser.unexpected(wanted, fix)
    if parser.has_functionals:
        raise InputError("F() can only be used in the model.", found[0].span, "Give the result a name there.")
    return found


class _Parser(ExpressionParser):
    def __init__(self, span: Span, levels: ModelLevels | None) -> None:
        super().__init__(span, levels)
        self.distributions = distributions.signatures()
        self.functionals: list[Assignment] = []
        self.notes: list[Message] = []
        self.has_skipped = False

    def model(self) -> ModelSyntax:
        self.text = COMMENT.sub(self.blanked, pasted.without_line_numbers(self.text))
        scanner.refuse_deep_brackets(self.source, self.text)
        self.seek(0)
        declarations, data_block = self.preamble()
        statements = self.braces(()) if self.token.text == "{" else self.statements(())
        while self.accept(";"):
            pass
        self.refuse_data()
        if self.token.kind != "end" and not self.has_skipped:
            fix = "Look for a '}' too many above, or start this line with # if it is a comment."
            if self.token.text in ("var", "data"):
                fix = "Put var and data { ... } before the model."
            fix = pasted.stray_line(self.token.span) or fix
            raise InputError(f"found {self.token} after the end of the model.", self.token.span, fix)
        if not (statements or self.faults.found):
            raise InputError("the model has no statements.", self.last, "Add one, such as p ~ dbeta(1, 1).")
        if self.has_functionals and not self.faults.found:
            statements = inlined(statements, self.functionals, self.faults)
            data_block = inlined(data_block, self.functionals, self.faults)
        if self.has_equations and not self.faults.found:
            for block in (statements, data_block):
                calculus.refuse_loose_derivatives(block, self.faults, whole=True)
        levels = dict(self.levels or {})
        return ModelSyntax(tuple(statements), tuple(declarations), tuple(data_block), tuple(self.notes), levels=levels)

    def blanked(self, comment: re.Match[str]) -> str:
        if level := comment["level"]:
            # It is read from the source itself.
            return (level[0] + "_" * (len(level) - 2) + level[-1]).rjust(len(comment[0]))
        if comment[0].startswith("/") and not comment[1]:
            opening = Span(self.source, comment.start(), comment.start() + 2)
            raise InputError("this comment is never closed.", opening, "End it with */.")
        return " " * len(comment[0])

    def preamble(self) -> tuple[list[Reference], list[Statement]]:
        """All that comes before the model's '{'. The constants of BUGS 0.6 join the data block."""
        declarations: list[Reference] = []
        data_block: list[Statement] = []
        headed = False
        while True:
            word, start = self.token.text, self.token.span.start
            if word == "var" and self.following.kind == "name":
                declarations += self.declarations()
            elif word == "const" and self.following.kind == "name":
                data_block += self.constants()
            elif word == "data" and self.following.text == "{":
                self.advance()
                data_block += self.braces(())
            elif clause := FILE_CLAUSE.match(self.text, start):
                text = f"the {word} file that this line names is not opened."
                self.notes.append(note("file-clause", text, self.token.span))
                self.seek(clause.end())
            elif not headed and (heading := HEADING.match(self.text, start)):
                headed = True
                self.seek(heading.end())
            elif not self.accept(";"):
                break
        if headed and self.token.text != "{":
            raise self.unexpected(
                "'{'", pasted.stray_line(self.token.span) or "Write the statements inside model { ... }."
            )
        return declarations, data_block

    def name(self, wanted: str, fix: str) -> Token:
        if self.token.kind != "name":
            raise self.unexpected(wanted, fix)
        return self.advance()

    def declarations(self) -> list[Reference]:
        fix, found = "Write, for example, var x[N], y;", list[Reference]()
        self.advance()
        while not found or self.accept(","):
            found.append(self.reference(self.name("the name of a variable", fix)))
            if any(isinstance(size, Range) for size in found[-1].indices):
                self.faults.add(InputError("a declaration needs a size for each dimension.", found[-1].span, fix))
        if self.token.text not in (";", "{", "var", "data", "model"):
            raise self.unexpected("',' or ';'", fix)
        return found

    def constants(self) -> list[Statement]:
        fix, found = "Write, for example, const N = 10, K = 2;", list[Statement]()
        self.advance()
        while not found or self.accept(","):
            name = self.name("the name of a constant", fix)
            value = self.assigned(fix)
            found.append(Assignment(name.span.to(self.last), (), Reference(name.span, name.text), value))
        return found

    def refuse_data(self) -> None:
        if self.token.text == "list" and self.following.text == "(":
            fix = "Put data after the model's last '}', or in a file of their own."
            raise InputError("this is data, not part of a model.", self.token.span, fix)

    def braces(self, loops: Loops) -> list[Statement]:
        opening = self.advance().span
        self.descend()
        statements = self.statements(loops)
        self.depth -= 1
        if not (self.accept("}") or self.has_skipped):
            self.has_skipped = True
            fix = "Add a '}' where the model or a loop ends, and check that none is inside a comment."
            self.faults.add(InputError("this '{' is never closed.", opening, fix))
        return statements

    def statements(self, loops: Loops) -> list[Statement]:
        found: list[Statement] = []
        while self.token.kind != "end" and self.token.text != "}":
            start, depth = self.token.span, self.depth
            try:
                found += [] if self.accept(";") else self.statement(loops)
            except scanner.TooDeep:
                raise
            except InputError as error:
                self.faults.add(error)
                self.depth = depth
                self.skip_statement(start)
        return found

    def skip_statement(self, start: Span) -> None:
        boundary = BOUNDARY.search(self.text, max(self.last.end, start.end))
        self.seek(boundary.end() if boundary else self.end)
        # What was skipped may have held a brace in disguise, so their balance proves nothing now.
        self.has_skipped = True

    def statement(self, loops: Loops) -> list[Statement]:
        if self.token.text == "{":
            return self.braces(loops)
        if self.token.kind != "name":
            fix = pasted.stray_line(self.token.span) or f"A statement starts with a name. {MISSING_OPERATOR}"
            raise self.unexpected("a statement", fix)
        self.refuse_data()
        name = self.advance()
        if name.text == "for" and (self.token.text == "(" or not pasted.stray_line(name.span)):
            return self.loop(loops)
        if name.text == "D" and self.token.text == "(":
            self.has_equations = True
            target, value = calculus.derivative(self.call(name))[2], self.assigned(calculus.DERIVATIVE_FORM)
            return [Assignment(name.span.to(self.last), loops, target, value)]
        if self.token.text == "(":
            return self.link_assignment(name, loops)
        target = self.reference(name)
        if self.accept("~"):
            distribution, bounds = self.distribution(), self.bounds()
            return [Sampling(target.span.to(self.last), loops, target, distribution, bounds)]
        if not self.accept_arrow():
            raise self.not_a_statement(target)
        value = self.expression()
        return [Assignment(target.span.to(self.last), loops, target, value)]

    def not_a_statement(self, target: Reference) -> InputError:
        fix = "Write 'x <- formula' or 'x ~ distribution', and start comments with #."
        if target.name in ("data", "var", "model"):
            fix = "A file has var, then data { ... }, then one model { ... }, and none is inside another."
        fix = (
            pasted.likely_cause(target.span)
            or pasted.likely_cause(self.token.span)
            or pasted.stray_line(target.span)
            or fix
        )
        return InputError(f"expected '<-' or '~' after {target.span.text}, but found {self.token}.", target.span, fix)

    def accept_arrow(self) -> bool:
        """Accept '<-', '=', or '< -' as typesetting leaves it, which here can mean nothing else."""
        if self.token.text == "<" and self.following.text == "-":
            self.advance()
            return self.accept("-")
        return self.accept("<-") or self.accept("=")

    def assigned(self, fix: str) -> Expression:
        if not self.accept_arrow():
            raise self.unexpected("'<-'", fix)
        return self.expression()

    def loop(self, loops: Loops) -> list[Statement]:
        fix = "Write a loop as for (i in 1:N) { ... }."
        self.expect("(", fix)
        counter = self.name("the name of a counter", fix)
        if any(loop.counter == counter.text for loop in loops):
            cause = f"{counter.text} is already the counter of an enclosing loop."
            raise InputError(cause, counter.span, "Use another name, or close the earlier loop with '}'.")
        self.expect("in", fix)
        over = self.range_or_value()
        self.expect(")", fix)
        if isinstance(over, Range):
            assert over.ends
            inner = (*loops, Loop(over.span, counter.text, *over.ends, loose=over.loose))
        else:
            inner = (*loops, Loop(over.span, counter.text, over, None))
        outer, self.local_names = self.local_names, self.local_names | {counter.text}
        try:
            if self.token.text == "{":
                return self.braces(inner)
            self.descend()
            body = self.statement(inner)
            self.depth -= 1
            return body
        finally:
            self.local_names = outer

    def link_assignment(self, link: Token, loops: Loops) -> list[Statement]:
        if link.text != "F" and link.text not in functions.INVERSE_LINKS:
            raise vocabulary.extension(link.text, link.span) or _not_a_link(link)
        fix = f"Write {link.text}(x) <- formula; for a distribution, give the formula a name of its own."
        self.advance()
        target = self.reference(self.name("the name of a node", fix))
        self.expect(")", fix)
        value = self.assigned(fix)
        if link.text == "F":
            self.functionals.append(Assignment(link.span.to(self.last), loops, target, value))
            return []
        inverse = Call(value.span, functions.INVERSE_LINKS[link.text], (value,))
        return [Assignment(link.span.to(self.last), loops, target, inverse)]

    def distribution(self) -> Call:
        name = self.name("a distribution", "Write, for example, x ~ dnorm(0, 1).")
        if name.text in BOUNDS and self.token.text == "(":
            fix = f"Put them after it, as in dnorm(mean, precision) {name.text}(lower, upper), not around it."
            raise InputError("these bounds follow no distribution.", name.span, fix)
        if self.token.text != "(" and name.text not in self.distributions:
            raise vocabulary.unknown_distribution(name.text, name.span, called=False)
        call = self.call(name)
        with self.faults.caught():
            vocabulary.check_distribution(call, name.span, self.distributions)
        return call

    def starts_bounds(self) -> bool:
        # R needs one of these between a distribution and its bounds.
        if self.token.text in ("%_%", ";") and self.following.text in BOUNDS:
            self.advance()
        return self.token.text in BOUNDS and self.following.text == "("

    def bounds(self) -> Bounds | None:
        if not self.starts_bounds():
            return None
        letter = self.advance().text
        fix = f"Write {letter}(lower, upper), and leave a side empty if it has no bound."
        self.advance()
        lower = None if self.token.text == "," else self.expression()
        self.expect(",", fix)
        upper = None if self.token.text == ")" else self.expression()
        self.expect(")", fix)
        if self.starts_bounds():
            fix = "Keep one. To censor a truncated node, keep T(,) and use dinterval for the censoring."
            raise InputError("a second pair of bounds on one distribution is not supported.", self.token.span, fix)
        return Bounds("truncated" if letter == "T" else "censored", lower, upper)


class _ModelParser(_Parser):
    """The parser of a whole model. There a number in range is a position, so that levels never change a model."""

    def position(self, variable: str, levels: Levels | None, closing: str) -> Expression:
        # A model that was written from tables has every level in quotation marks.
        is_generated = self.source.cells and self.token.text != '"'
        return super().position(variable, None if is_generated else levels, closing)

    def refuse_position(self, index: Expression | Range, variable: str, levels: Levels) -> None:
        """A whole model has been checked for this already, with its data."""

    def settled(self, level: Number, variable: str, levels: Levels) -> Number | None:
        typed = level.span.text
        if not (typed.isdecimal() and typed in levels.positions and levels.is_also_index(typed, frozenset())):
            return super().settled(level, variable, levels)
        meant = levels.in_quotes(int(typed))
        text = f"{typed} is read as a position of {variable}, which is the level {meant}, and not as {quoted(typed)}."
        fix = f"Write {meant} to confirm that, or {quoted(typed)} for the other."
        self.notes.append(warning("position-not-level", text, level.span, fix, variable))
        return None


def _not_a_link(word: Token) -> InputError:
    links = list(functions.INVERSE_LINKS)
    fix = suggestion(word.text, [*links, "for"], f"Put it on the right of '<-', or index with {word.text}[...].")
    if word.text in ("if", "else", "while"):
        fix = "BUGS has no such statement: use ifelse(condition, a, b) or step() in a formula."
    if word.text.upper() in BOUNDS:
        fix = f"Bounds are written {word.text.upper()}(lower, upper), straight after a distribution."
    cause = f"{word.text}( cannot start a statement; only {listing(links)} can."
    return InputError(cause, word.span, pasted.stray_line(word.span) or fix)
