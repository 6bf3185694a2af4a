"""TOML tables whose values are checked as they are taken, and whose faults have a place in the file."""

import math
import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from consilience.errors import InputError, LocatedText, Source, Span, listing, suggestion

MAX_CHARACTERS = 2_000_000
MAX_KEY_PARTS = 50
NUMERALS = re.compile(r"""["']?[ \t]*=[ \t]*(\[[-+\d\s.,_eE\[\]]*|[-+\d][-+\d._eE]*)""")
# Numbers that are legal, but may have been typed with a mark between the thousands.
# For people and money, which do not come in thousandths.
THREE_DECIMALS = re.compile(r"(?<![\w.])[1-9]\d{0,2}\.\d{3}(?![\w.])")
# For sizes, whose decimals would not be padded with a zero.
PADDED_DECIMALS = re.compile(r"(?<![\w.])[1-9]\d{0,2}\.\d\d0(?![\w.])")
# In a formula for a cost, a divisor or a factor such as 1.050 is an ordinary number.
PADDED_COST = re.compile(rf"(?<!/)(?<!/ )(?!1\.0[1-9]0){PADDED_DECIMALS.pattern}")
# An annuity factor such as 7.720 is one too.
PADDED_MULTIPLIER = re.compile(rf"(?!\d\d?\.\d[1-9]0){PADDED_DECIMALS.pattern}")
COMMA = re.compile(r"(?<![\w.])[1-9]\d{0,2},\d{3}(?![\w.])")


@dataclass(frozen=True)
class TomlTable:
    """A table of a study.toml, or keys made from a spreadsheet, whose texts are `LocatedText`.

    tomllib keeps no positions, so keys and strings are found again by searching on from `span`.
    """

    values: dict[str, Any]
    span: Span

    @classmethod
    def empty(cls, file: str) -> "TomlTable":
        return cls({}, Span(Source(file, ""), 0, 0))

    @classmethod
    def parse(cls, source: Source) -> "TomlTable":
        if len(source.text) > MAX_CHARACTERS:
            cause = f"{source.name}: a study may have at most {MAX_CHARACTERS:,} characters."
            raise InputError(cause, fix="Use ranges, such as r[1:500], and keep data in files of their own.")
        # Word processors leave no-break spaces, which look like spaces and which TOML refuses.
        source = Source(source.name, source.text.replace("\xa0", " "), source.saved)
        if deep := re.search(rf"(?:\.[ \t]*+[^\s.,=]++[ \t]*+){{{MAX_KEY_PARTS}}}", source.text):
            cause = f"a key may have at most {MAX_KEY_PARTS} parts."
            raise InputError(cause, Span(source, *deep.span()), "Use a shorter name.")
        try:
            return cls(tomllib.loads(source.text), Span(source, 0, 0))
        except RecursionError:
            raise InputError(f"{source.name}: lists are nested too deeply.", fix="Use plain lists.") from None
        except ValueError as error:
            raise _syntax_error(source, str(error)) from None

    def _search(self, pattern: str, start: int) -> Span | None:
        """The first match of group 1 outside a comment."""
        source = self.span.source
        for found in re.compile(pattern, re.MULTILINE).finditer(source.text, start):
            before = source.text[source.text.rfind("\n", 0, found.start(1)) + 1 : found.start(1)]
            if "#" not in re.sub(r"\"[^\"]*(\"|$)|'[^']*('|$)", "", before):
                return Span(source, *found.span(1))
        return None

    def place(self, key: str) -> Span:
        for text in (key, self.values.get(key)):
            if isinstance(text, LocatedText):
                return text.span
        pattern = rf"""(?:^|[{{,.\[])[ \t]*["']?({re.escape(key)})["']?[ \t]*[=\].]"""
        return self._search(pattern, self.span.start) or self.span

    def key(self, key: str) -> Span:
        """The key's own text, even if the file spells it otherwise."""
        place = self.place(key)
        return place if place.text == key else self._stand_in(key, key)

    def _stand_in(self, key: str, text: str) -> Span:
        """Escapes make a text differ from the file's. This keeps at least the number of the key's line."""
        padding = "\n" * (self.place(key).line - 1)
        return Span(Source(self.span.source.name, padding + text), len(padding), len(padding + text))

    def error(self, key: str, cause: str, fix: str) -> InputError:
        return InputError(cause, self.place(key), fix)

    def allow(self, keys: Collection[str], outer: Collection[str] = ()) -> None:
        """Refuse every other key. `outer` are the keys of the top of the file."""
        for key in self.values:
            if key in outer and key not in keys:
                raise self.error(key, f"{key} does not belong in this table.", "Move it above the first [table].")
            if key not in keys:
                fix = suggestion(key, keys, f"The keys here are {listing(list(keys), 20)}.")
                raise self.error(key, f"{key} is not a key of a study.", fix)

    def text(self, key: str, default: str = "") -> str:
        value = self.values.get(key, default)
        if not isinstance(value, str):
            raise self.error(key, f"{key} must be text.", f'Write {key} = "...", with the quotation marks.')
        return value

    def flag(self, key: str) -> bool:
        if not isinstance(value := self.values.get(key, False), bool):
            raise self.error(key, f"{key} must be true or false.", f"Write {key} = true, with no quotation marks.")
        return value

    def number(self, key: str, default: float, allow_zero: bool = False) -> float:
        value = self.values.get(key, default)
        if not _is_number(value) or value < 0 or (value == 0 and not allow_zero):
            cause = f"{key} must be a number {'of 0 or more' if allow_zero else 'above 0'}."
            raise self.error(key, cause, "Write it with a decimal point, and with no quotation marks or units.")
        return float(value)

    def numerals(self, key: str) -> Span | None:
        """The key's number or list of numbers as it was typed, if it was typed in this file."""
        place = self.place(key)
        found = NUMERALS.match(place.source.text, place.end) if place.text == key else None
        return Span(place.source, *found.span(1)) if found else None

    def strings(self, key: str) -> list[Span]:
        """The strings of a list, or a single one. A number stands for its own text."""
        value, start, found = self.values.get(key, []), self.place(key).end, []
        for entry in value if isinstance(value, list) else [value]:
            if not (isinstance(entry, str) or _is_number(entry)):
                raise self.error(key, f"{key} must hold text.", 'Write "a", or a list such as ["a", "b"].')
            if isinstance(entry, LocatedText):
                found.append(entry.span)
                continue
            text = str(entry)
            span = self._search(rf"""["']({re.escape(text)})["']""", start) if isinstance(entry, str) else None
            if span:
                start = span.end
            found.append(span or self._stand_in(key, text))
        return found

    def string(self, key: str) -> Span:
        if isinstance(self.values[key], list):
            raise self.error(key, f"{key} must be one piece of text, not a list.", f'Write {key} = "...".')
        return self.strings(key)[0]

    def table(self, key: str) -> "TomlTable":
        value = self.values.get(key, {})
        if not isinstance(value, dict):
            raise self.error(key, f"{key} must be a table.", f'Write {key} = {{ name = "...", other = "..." }}.')
        return TomlTable(value, self.place(key))

    def by_name(self, key: str) -> "TomlTable":
        """A table whose keys are the user's names. TOML reads `mu.a = 1` as a table in a table; BUGS does not."""
        table, flat = self.table(key), {}
        waiting = list(table.values.items())[::-1]
        while waiting:
            name, value = waiting.pop()
            if isinstance(value, dict):
                waiting += [(f"{name}.{inner}", entry) for inner, entry in value.items()][::-1]
            else:
                if name in flat:
                    raise table.error(name, f"{name} is given twice.", "Keep one of them.")
                flat[name] = value
        return TomlTable(flat, table.span)

    def tables(self, key: str) -> list["TomlTable"]:
        value, found = self.values.get(key, []), []
        if not (isinstance(value, list) and all(isinstance(entry, dict) for entry in value)):
            raise self.error(key, f"{key} must be a list of tables.", f"Start each with [[{key}]], in double brackets.")
        start = 0
        for entry in value:
            place = self._search(rf"\[\[[ \t]*({re.escape(key)})[ \t]*\]\]", start) or self.place(key)
            found.append(TomlTable(entry, place))
            start = place.end
        return found


def _is_number(value: object) -> bool:
    return (
        isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300 and not math.isnan(value)
    )


def _syntax_error(source: Source, message: str) -> InputError:
    lines = source.text.split("\n")
    found = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)", message)
    line, column = (int(found[1]), int(found[2])) if found and found[1] else (len(lines), len(lines[-1]) + 1)
    start = sum(len(text) + 1 for text in lines[: line - 1]) + column - 1
    fix = 'Text goes in quotation marks, as do names with spaces or brackets: "r[1]". Decimals take a point.'
    if lines[line - 1].rstrip().endswith(("{", ",")) and "{" in lines[line - 1]:
        fix = "Keep { ... } on one line, or give it a table of its own, such as [decision.net_benefit]."
    elif re.search(r"=\s*[-\d,. ]+%?\s*(#|$)", lines[line - 1]):
        fix = "Write numbers as 20000 or 0.5: no commas, spaces or %, and a digit on each side of the point."
    elif "\\" in lines[line - 1]:
        fix = "Write paths with / in place of \\."
    elif re.search("[“”‘’]", lines[line - 1]):
        fix = 'Replace the curly quotation marks with plain ones (").'
    elif re.search("overwrite|twice|Duplicate", message):
        fix = "Give each key and each table only once."
    cause = f"this is not valid TOML: {message[: found.start()] if found else message}."
    return InputError(cause, Span(source, min(start, len(source.text)), start + 1), fix)


def refuse_point(typed: Span | None, ambiguous: re.Pattern[str]) -> None:
    """Refuse a number such as 20.000."""
    if typed and (found := ambiguous.search(typed.text)):
        cause, fix = point_readings(found[0])
        raise InputError(cause, _place(typed, found), fix)


def point_readings(number: str) -> tuple[str, str]:
    """The cause of refusing a number such as 20.000, and the fix."""
    whole, decimal = number.replace(".", ""), f"{float(number):g}"
    spelt = f"{decimal}0" if decimal == number else decimal
    return f"{number} could be {whole} or {decimal}.", f"Write {whole} or {spelt}."


def refuse_comma(typed: Span | None) -> None:
    """Refuse a list such as [500, 1,500], where one comma has no space after it and the others have."""
    if typed and re.search(r"\d,\s+\d", typed.text) and (found := COMMA.search(typed.text)):
        fix = f"Write {found[0].replace(',', '')} for one, or {found[0].replace(',', ', ')} for two."
        raise InputError(f"{found[0]} could be one number or two.", _place(typed, found), fix)


def _place(typed: Span, found: re.Match[str]) -> Span:
    return Span(typed.source, typed.start + found.start(), typed.start + found.end())
