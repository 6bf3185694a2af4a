"""Split a text into its model, its lists, tables and dumps, and the prose between them."""

import re
from dataclasses import replace

from consilience.errors import Faults, InputError, Source, Span
from consilience.inputs.data.datasets import NAME, Dataset, DatasetRole, UnnamedNumbers, VariablePiece
from consilience.inputs.data.lists import read_assignment, read_list
from consilience.inputs.data.r_values import CALLS, FORM, ValueReader
from consilience.inputs.data.rectangular import BLANK, HEADER_LINE, read_table
from consilience.inputs.data.start_values import role_named
from consilience.inputs.data.usage import Usage
from consilience.inputs.spreadsheets.numerals import NUMERAL
from consilience.language.bugs.pasted import without_line_numbers

MAX_PROSE_LINES = 100_000
COMMENT = r"#[^\n]*+|/\*(?s:.*?)(?:\*/|\Z)"
ANY_NAME = rf"[\"'`“‘]?{NAME}[\"'`”’]?"
# With what dput() writes for a table, which has no name, but may have a list among its attributes.
LIST = (
    r"(?:(?<![^\n])structure\(|"
    rf"(?<![\w.])(?:structure\(\s*+)?(?i:list)(?:\(|\s++\((?=\s*+(?:[#)]|{ANY_NAME}\s*+=))))"
)
CALL = rf"(?:{'|'.join(map(re.escape, CALLS))})\s*+\("
PLAIN_VALUE = rf"(?:{CALL}|[\"']|(?:[-+0-9.:eEL]++|NA\w*+|TRUE|FALSE|-?Inf|NULL){BLANK}(?:[#;\n]|\Z))"
ASSIGNMENT = re.compile(rf"{BLANK}{ANY_NAME}{BLANK}(?:<-|=)\s*+{PLAIN_VALUE}")
LIST_IN_LINE = re.compile(LIST)
BLOCK = re.compile(
    rf"^(?:{BLANK}{ANY_NAME}{BLANK}<-|{ASSIGNMENT.pattern}|{HEADER_LINE.pattern}|[^#\n]*?{LIST})", re.MULTILINE
)
# In a model with no closing brace to go by, only these are surely data.
SURE_BLOCK = re.compile(rf"^(?:{BLANK}{LIST}|{HEADER_LINE.pattern}[^\n]*+\s*+(?:[-0-9.]|NA\s))", re.MULTILINE)
MODEL = re.compile(
    rf"{COMMENT}|(?P<model>(?<![\w.])(?:(?i:model)(?![\w.]){BLANK}(?:{NAME}|\(\))?|{NAME}\s*+(?:<-|=)\s*+function\s*+\(\s*+\))"
    r"(?:[\s;]++|#[^\n]*+)*+\{)"
    rf"|(?P<other>^{BLANK}(?:(?:var|const)\s++{NAME}\s*+[\[,;=]|data\s*+\{{|model\s++{NAME}\s*+;))",
    re.MULTILINE,
)
BLANK_LINES = re.compile(r"\s*\n")
DATA_BLOCK = re.compile(r"(?:[\s;]++|#[^\n]*+)*+data\s*+\{")
BRACES = re.compile(rf"{COMMENT}|[{{}}]")
STATEMENT = re.compile(
    rf"\s*+(?:[{{}}~←]|<-|for\s*+\(|(?:model|data)\s*+\{{|(?:{NAME}\s*+\(\s*+)?{ANY_NAME}\s*+(?:\[[^#]{{0,200}}?\])?[\s)]*+"
    r"(?:<-|←|~|=(?!.{0,200}?[^\W\d_]\s+[^\W\d_])))"
)
# What is left of a list whose bracket closed early, or whose `list` is misspelt.
REMNANT = re.compile(r"^\s*+[,)]|=\s*+(?:c|structure)\s*+\(|=\s*+[-0-9.]++\s*+[,)]")


def holds_blocks(text: str) -> bool:
    """Whether the text is for `TextReader`, and not CSV. One with only comments is."""
    return bool(BLOCK.search(text)) or not re.sub(COMMENT, "", text).strip()


def _words(line: str) -> list[str]:
    return re.split(r"[\s,;]+", line.strip())


class TextReader:
    """A reader of one text's datasets. If it holds a model, `model` must be called before `datasets`."""

    def __init__(self, source: Source) -> None:
        if (text := without_line_numbers(source.text)) is not source.text:
            source = replace(source, text=text)
        self.source, self.faults = source, Faults()
        self.reader = ValueReader(Span(source, 0, len(source.text)), self.faults)
        self.text = self.reader.text
        self.start = self.end = 0
        self.found: list[Dataset] = []
        self.dump: Dataset | None = None
        self.heading: DatasetRole | None = None
        self.unread: list[UnnamedNumbers] = []
        self.usage = Usage()

    def model(self) -> Source:
        """The source with all else blanked, so that its lines keep their numbers."""
        text, first = self.text, None
        for found in MODEL.finditer(text):
            first = found.start() if first is None and found.lastgroup else first
            if found.lastgroup == "model":
                self.start, self.end = first or 0, self._closing(found.end() - 1)
                break
        if self.end and (after := DATA_BLOCK.match(text, self.end)):
            self.end = self._closing(after.end() - 1)
        if not self.end:
            block = SURE_BLOCK.search(text, self.start)
            self.end = self._above_headings(block.start()) if block else len(text)
            if block and not re.sub(COMMENT, "", text[: self.end]).strip():
                fix = "Name the model's file first, and the data after it."
                raise InputError("this is data, and the file holds no model { ... }.", self._line(block.start()), fix)
        if (self.start, self.end) == (0, len(text)):
            return self.source
        margin = "\n" * text.count("\n", 0, self.start) + " " * (Span(self.source, self.start, self.start).column - 1)
        return replace(self.source, text=margin + self.source.text[self.start : self.end])

    def _closing(self, opening: int) -> int:
        depth = 0
        for found in BRACES.finditer(self.text, opening):
            depth += {"{": 1, "}": -1}.get(found[0], 0)
            if not depth:
                return found.end()
        return 0

    def _above_headings(self, position: int) -> int:
        while position > self.start:
            above = self.text.rfind("\n", 0, position - 1) + 1
            line = self.text[above:position].partition("#")[0]
            if line.strip() and (re.search(r"[{}~=\[(←]|<-", line) or not role_named(line)):
                break
            position = above
        return position

    def datasets(self, usage: Usage) -> list[Dataset]:
        self.usage = usage
        with self.faults.caught():
            self._read(0, self.start)
            self.heading = self.dump = None
            self._read(self.end, len(self.text))
        self.faults.raise_any()
        return self.found

    def _read(self, position: int, end: int) -> None:
        text, prose = self.text, 0
        while position < end:
            # A look this far is enough to tell what a line is, however long it runs.
            line = text[position : min(position + 2000, end)].partition("\n")[0]
            code = line.partition("#")[0]
            listed = LIST_IN_LINE.search(text, position, position + len(code) + 100)
            if code.lstrip().startswith("/*"):
                position = closing + 2 if (closing := text.find("*/", position)) >= 0 else end
            elif ASSIGNMENT.match(text, position, end):
                if self.end and re.search(r"\n[^\S\n]*\n\s*\Z", text[max(position - 200, 0) : position]):
                    # Beside a model, an empty line may be all that parts a dump of data from one of start values.
                    self.dump = None
                self.reader.seek(position)
                self._add(read_assignment(self.reader, self.usage))
                position = self._after_value()
            elif listed and listed.start() < position + len(code):
                self._prose(position, code[: listed.start() - position].strip(" \t,"))
                self.reader.seek(listed.start())
                self._add(read_list(self.reader, self.usage))
                position = self._after_value()
            elif HEADER_LINE.match(text, position, end):
                table, after = read_table(self.source, text, position, self.faults)
                self._add([table])
                position = max(after, position + len(code))
            else:
                self._prose(position, line)
                position = text.find("\n", position) % (len(text) + 1)
                if (prose := prose + 1) > MAX_PROSE_LINES:
                    cause = f"there are more than {MAX_PROSE_LINES:,} lines here that are neither model nor data."
                    raise InputError(cause, self._line(position), "Remove them.")
            position = blank.end() if (blank := BLANK_LINES.match(text, position)) else position

    def _after_value(self) -> int:
        reader = self.reader
        if not reader.accept(";") and reader.token.text == "," and reader.following.text in ("list", ""):
            reader.advance()
        if reader.token.kind == "number" and "\n" not in self.text[reader.last.end : reader.token.span.start]:
            raise reader.unexpected("the end of the line", "Put several values inside c(...).")
        position = reader.last.end
        # What follows on the same line is about this dataset, and no heading for the next.
        rest = re.compile(rf"{BLANK}#[^\n]*+").match(self.text, position)
        if rest and self.found and not self.dump and len(rest[0]) < 40:
            self.found[-1].heading = self.found[-1].heading or role_named(rest[0])
        return rest.end() if rest else position

    def _add(self, found: list[Dataset] | list[VariablePiece]) -> None:
        for each in found:
            if isinstance(each, VariablePiece) and self.dump and not self.heading:
                self.dump.pieces.append(each)
                continue
            dataset = Dataset([each]) if isinstance(each, VariablePiece) else each
            dataset.heading, dataset.later = self.heading, bool(self.found or self.end)
            self.found.append(dataset)
            self.dump = dataset if isinstance(each, VariablePiece) else None
        self.heading = None

    def _prose(self, position: int, line: str) -> None:
        """Pass over words, but never anything that could be a lost piece of the model or the data."""
        code, role = line.partition("#")[0], role_named(line)
        words = _words(code)
        where = Span(self.source, position + len(code) - len(code.lstrip()), position + len(code.rstrip()))
        if re.match(r"\s*model\s*\{", code) and self.end:
            raise InputError("this is a second model.", where, "Keep one model in a file.")
        if STATEMENT.match(code) and self.end and not self.found:
            side = "after the end" if position >= self.end else "before the start"
            fix = "Look for a '}' too many above, or start this line with # if it is a comment."
            raise InputError(f"found '{words[0][:40]}' {side} of the model.", where, fix)
        if STATEMENT.match(code) or (REMNANT.search(code) and (self.found or not self.end) and not role):
            fix = f"{FORM} Look for a bracket too many above, or start this line with # if it is a comment."
            raise InputError(f"found '{code.strip()[:40]}', which is not a list, a table or a dump.", where, fix)
        numbers = [bool(NUMERAL.fullmatch(word)) for word in words]
        headed = self._names_above_numbers(position, code)
        if (2 * sum(numbers) > len(words) and (numbers[0] or not role)) or headed:
            cause = "these numbers are in no list or table"
            fix = "Put them below headers such as y[], or in a CSV file of their own, or start the line with #."
            if not self.end:
                self.faults.add(InputError(f"{cause}.", where, fix))
            elif headed or not self.unread:
                self.unread.append(UnnamedNumbers(where, cause, fix, headed & self.usage.responses))
        self.heading = role or self.heading

    def _names_above_numbers(self, position: int, code: str) -> set[str]:
        """The variables that a line names above a number, as in a table that is not WinBUGS's."""
        below = self.text[position : position + 4000].partition("\n")[2].partition("\n")[0].partition("#")[0]
        names, cells = (_words(re.sub(r'\[[^\[\]]*\]|"', "", line)) for line in (code, below))
        used = self.usage.names or ()
        pairs = zip(names, cells, strict=True) if len(names) == len(cells) else ()
        return {name for name, cell in pairs if name in used and NUMERAL.fullmatch(cell)}

    def _line(self, position: int) -> Span:
        return Span(self.source, position, position + 1)
