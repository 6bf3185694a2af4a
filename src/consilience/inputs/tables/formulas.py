"""Formulas in cells, made into BUGS, and the parameters that they name."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from consilience.errors import Cell, InputError, LocatedText, Span, listing
from consilience.inputs.tables.numerals import NUMBER, Numerals, is_percentage, tidy, written
from consilience.inputs.tables.rows import Entry
from consilience.language import functions
from consilience.language.bugs import pasted
from consilience.language.bugs.indices import QUOTATION, unknown_level
from consilience.language.bugs.parser import parse_definition, parse_expression, parse_reference
from consilience.language.bugs.scanner import NAME
from consilience.language.levels import Axes, element_name
from consilience.language.syntax import Call, Expression, Number, Reference, Sampling, Statement, references, walk
from consilience.messages import note

MAX_FORMULA = 10_000
PARAMETER = re.compile(rf"(?!\.\d){NAME}(?:\[\d+(?:, ?\d+)*\])?")
EXCEL_FUNCTIONS = {"ln": "log", "power": "pow"}
PIECE = re.compile(
    rf"(?P<name>(?!\.\d){NAME}) ?(?P<opening>[(\[])?"
    r"|(?P<number>[£$€¥]?[\d.]\d*(?:[.,]\d+)*(?:[eE][-+]?\d+)?(?: ?%(?![%/*]%|%))?)|."
)
INDEXED = re.compile(rf"(?<![\w.])({NAME}) ?\[")
SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
# No entry holds this, since its white space is made into single spaces.
STAND_IN = "\x1f"
ONE_WORD = "A name is one word, such as hiv.prevalence."


@dataclass(frozen=True)
class Formula:
    """BUGS text, with the parameters that it `uses`."""

    text: str
    cell: Cell
    tree: Expression | Statement
    uses: tuple[str, ...]

    @property
    def placed(self) -> LocatedText:
        return LocatedText(self.text, self.cell)

    @property
    def definition_form(self) -> Literal["~", "<-"]:
        return "~" if isinstance(self.tree, Sampling) else "<-"

    @property
    def operand(self) -> str:
        return self.text if isinstance(self.tree, Number | Reference) else f"({self.text})"


def name_of(reference: Reference) -> str:
    """The parameter that a formula's reference names. Tables know a level by its name in quotation marks."""
    indices = [
        index.span.text if index.span.text.startswith('"') else written(index.value)
        for index in reference.indices
        if isinstance(index, Number) and (index.span.text.startswith('"') or (index.value % 1 == 0 and index.value > 0))
    ]
    if len(indices) < len(reference.indices):
        fix = "In a table, an index is a whole number from 1, as in p[2]. To multiply, write * before the bracket."
        raise InputError(f"{reference.span.text} is not a single parameter.", reference.span, fix)
    return f"{reference.name}[{','.join(indices)}]" if indices else reference.name


def name_at(variable: str, positions: Sequence[int], axes: Axes) -> str:
    """The name by which tables know an element of a variable with levels."""
    indices = (levels.in_quotes(at) if levels else str(at) for at, levels in zip(positions, axes, strict=True))
    return f"{variable}[{','.join(indices)}]"


def _not_single(name: str, axes: Axes, span: Span) -> InputError:
    levels = next(filter(None, axes))
    example = element_name(name, [len(own.names) if own else 1 for own in axes], axes)
    cause = f"{span.text} is not a single parameter: {name} has one for each of {listing(levels.names)}."
    return InputError(cause, span, f"Name one of them, as in {example}.", code="not-single")


def _positions(reference: Reference, name: str, axes: Axes) -> list[int]:
    positions = [int(index.value) for index in reference.indices if isinstance(index, Number) and index.value % 1 == 0]
    if not len(positions) == len(reference.indices) == len(axes):
        raise _not_single(name, axes, reference.span)
    for index, position, levels in zip(reference.indices, positions, axes, strict=True):
        if position < 1 or (levels and position > len(levels.names)):
            raise unknown_level(index.span, name, levels) if levels else _not_single(name, axes, reference.span)
    return positions


class Formulas:
    """The reader of a book's formulas. `used` has every name in them, with the cell in which it was first seen.

    `levels` are those of the variables that have been declared so far. Of those, the `logarithms` are of ratios.
    """

    def __init__(self, numerals: Numerals, declared: list[str], levels: dict[str, Axes]) -> None:
        self.numerals, self.used, self.levels = numerals, dict[str, Entry](), levels
        self.declared = {name.partition("[")[0] for name in declared}
        self.logarithms = set[str]()
        self.by_lower: dict[str, list[str]] = {}
        for name in self.declared:
            self.by_lower.setdefault(name.lower(), []).append(name)

    def expression(self, entry: Entry) -> Formula:
        text = self._as_bugs(entry)
        try:
            return self._formula(entry, text, parse_expression(LocatedText(text, entry.cell).span, self.levels))
        except InputError as error:
            name = error.span.text if error.span else ""
            misspelt = error.code == "misspelt-function" and len(name) > 1 and name not in self.declared
            if error.span and text[error.span.end :].startswith("(") and not misspelt:
                error.fix = f"To multiply, write {error.span.text} * (...)."
            elif error.code != "not-single" and re.search(r"[^\W\d] \w|\d[^\W\d]", QUOTATION.sub("", text)):
                error.fix = f"{ONE_WORD} A product needs a *."
            raise

    def distribution(self, entry: Entry) -> Formula:
        text = self._as_bugs(entry)
        return self._formula(entry, text, parse_definition(LocatedText(text, entry.cell).span, "", self.levels))

    def parameter(self, entry: Entry) -> str | None:
        """The name in a cell that holds one parameter and nothing else."""
        for reference, name in self._elements(entry):
            return name if reference.span.text == entry.text else None
        if entry.text in self.levels:
            raise _not_single(entry.text, self.levels[entry.text], entry.placed.span)
        return entry.text.replace(" ", "") if PARAMETER.fullmatch(entry.text) else None

    def _elements(self, entry: Entry) -> Iterator[tuple[Reference, str]]:
        """Each element of a variable with levels as it was typed, and its name."""
        whole, position = entry.placed.span, 0
        while self.levels and (found := INDEXED.search(entry.text, position)):
            position = found.end()
            alike = [name for name in self.levels if name.lower() == found[1].lower()]
            if found[1] not in self.levels and (found[1] in self.declared or len(alike) != 1):
                continue
            name = found[1] if found[1] in self.levels else alike[0]
            axes = self.levels[name]
            reference = parse_reference(Span(whole.source, found.start(), whole.end), {found[1]: axes})
            position = reference.span.end
            yield reference, name_at(name, _positions(reference, name, axes), axes)

    def _formula(self, entry: Entry, text: str, tree: Expression | Statement) -> Formula:
        # BUGS would take c(1 - a) for a vector, and t(1 - a) for a transpose.
        for call in (node for node in walk(tree) if isinstance(node, Call) and len(node.arguments) == 1):
            if call.name in ("c", "t", *self.declared):
                raise InputError(
                    f"{call.span.text} has no operator.", call.span, f"To multiply, write {call.name} * (...)."
                )
        for whole in (each for each in references(tree) if each.name in self.levels and not each.indices):
            raise _not_single(whole.name, self.levels[whole.name], whole.span)
        uses = tuple(dict.fromkeys(name_of(each) for each in references(tree) if each.name))
        for name in uses:
            self.used.setdefault(name, entry)
        return Formula(text, entry.cell, tree, uses)

    def _as_bugs(self, entry: Entry) -> str:
        entry.refuse_accidents()
        if len(entry.text) > MAX_FORMULA:
            cause = f"a formula may have at most {MAX_FORMULA:,} characters."
            raise entry.error(cause, "Name its parts, under Parameters.")
        # A level may hold any sign, so each element is set aside while the rest is read.
        text, elements = entry.text, list(self._elements(entry))
        for reference, _ in reversed(elements):
            text = text[: reference.span.start] + STAND_IN + text[reference.span.end :]
        between = self._plain(entry, text).split(STAND_IN)
        return "".join(piece + name for piece, name in zip(between, [*(name for _, name in elements), ""], strict=True))

    def _plain(self, entry: Entry, text: str) -> str:
        text = pasted.plain(tidy(text)).removeprefix("=").strip(" ")
        if re.fullmatch(NUMBER, text[:100]):
            return written(self.numerals.number(entry, large=True))
        if is_percentage(entry, "") and "%" not in text:
            cause = f"this is headed “{entry.heading}”, so its numbers could be percentages, or meant as they stand."
            raise entry.error(cause, "Remove the % from the heading, and write it after each percentage.")
        if "#" in text:
            raise entry.error("a formula cannot hold a #.", "Put remarks under notes.")
        text = re.sub("⁻?[⁰¹²³⁴-⁹]+", lambda power: f"^({power[0].translate(SUPERSCRIPTS)})", text)
        # To the scanner these are letters, so ½p would be a new parameter.
        for sign in (sign for sign in text if unicodedata.name(sign, "").startswith("VULGAR")):
            raise entry.error(f"a formula cannot hold {sign}.", "Write it with digits, as in 0.5 * p.")
        return self._respelt(entry, text)

    def _respelt(self, entry: Entry, text: str) -> str:
        """The text with the names, numbers, brackets and separators of BUGS."""
        # For each open bracket: its partner, and whether commas inside it part arguments.
        brackets, pieces, semicolons = [("", False)], [], ";" in text
        for piece in PIECE.finditer(text):
            said = piece[0]
            if piece["name"]:
                said = self._name(entry, piece["name"], piece["opening"] == "(") + (
                    piece["opening"] or said[len(piece["name"]) :]
                )
                if piece["opening"]:
                    brackets.append((")" if piece["opening"] == "(" else "]", not semicolons))
            elif piece["number"] and re.search("[,%£$€¥]", said):
                numbers = said.split(",") if brackets[-1][1] else [said]
                if any(re.match(r"0\d\d", each) for each in numbers[1:]):
                    raise entry.error(f"{said} could be one number or several.", "Write thousands with no comma.")
                said = ", ".join(
                    written(self.numerals.number(Entry(each, entry.cell, "a formula"))) for each in numbers
                )
            elif said in "([{":
                said = "("
                brackets.append((")", False))
            elif said in ")]}" and len(brackets) > 1:
                said = brackets.pop()[0]
            pieces.append("," if said == ";" else said)
        return "".join(pieces)

    def _name(self, entry: Entry, name: str, called: bool) -> str:
        if called and len(name) == 1:
            return name
        if called:
            if name == "LOG":
                cause = "LOG has base 10 in Excel, but in BUGS log is the natural logarithm."
                raise entry.error(cause, "Write ln(x) for the natural one, or ln(x) / ln(10).")
            lower = EXCEL_FUNCTIONS.get(name.lower(), name.lower())
            known = lower in functions.names() or (lower.startswith("d") and len(lower) > 3)
            return lower if known and name not in functions.names() else name
        alike = self.by_lower.get(name.lower(), [])
        if name in self.declared or len(alike) != 1:
            return name
        said = f"{name} was read as the parameter {alike[0]}."
        self.numerals.cautions.append(note("letter-case", said, entry.cell, subject=alike[0]))
        return alike[0]
