"""A script: a workbook on standard input, and its cells by sheet, or the reason for a refusal, as JSON on output.

calamine gives an error such as #DIV/0! as an empty cell, which would pass for a missing value. So errors are made
visible first. Nor does it give number formats, so percentages are found by making a copy in which they are not numbers.
Hidden and struck-through cells are found from a marked copy too.
"""

import contextlib
import io
import json
import math
import re
import sys
import zipfile
from collections.abc import Callable
from decimal import Decimal
from typing import Any

MAX_MEMORY = 450_000_000
MAX_UNPACKED = 100_000_000
MAX_CELLS = 2_000_000
XML_REPAIRS = (
    # xlsx: an error, and a formula whose result was never stored.
    (rb"""\st=["']e["']""", rb' t="str"'),
    (
        rb'<c (r="\w++")(?: s="\d++")?(?: t="n")?(?: s="\d++")?>'
        rb"<f\b[^<>]*+(?:(?<=/)>|>[^<]*+</f>)(?:<v ?/>|<v></v>)?</c>",
        rb'<c \1 t="str"><v>= a formula with no stored result</v></c>',
    ),
    # ods: an error has its text beside an empty string or a zero.
    (
        rb'office:value-type="\w++"(?: office:(?:string-)?value="0?")?(?=[^<>]*+>\s*+<text:p>(?:#[A-Z]|Err:))',
        rb'office:value-type="string"',
    ),
)
# xls: the records of an error, and of a formula that gave one, rewritten to hold TRUE.
RECORD_REPAIRS = (
    (rb"(?s)(\x05\x02\x08\x00.{6}).\x01", b"\\1\x01\x00"),
    (rb"(?s)(\x06\x00.{8})\x02\x00.\x00\x00\x00\xff\xff", b"\\1\x01\x00\x01\x00\x00\x00\xff\xff"),
)
PERCENT_MARKS = (
    # xlsx: the two built-in formats, and custom ones, as dates.
    (rb'(<(?:\w++:)?xf\b[^<>]*?\snumFmtId=)"(?:9|10)"', rb'\1"14"'),
    (rb'(\sformatCode=)"(?:[^"%&\\]|\\.|&quot;[^"&]*+&quot;)*+%[^"]*+"', rb'\1"yyyy"'),
    (rb'office:value-type="percentage" office:value="[^"]*+"', rb'office:value-type="string"'),
)
PERCENT_RECORD_MARKS = (
    (rb"(?s)(\xe0\x00\x14\x00..)[\x09\x0a]\x00", b"\\1\x0e\x00"),
    (rb"(?s)(\x1e\x04.\x00...\x00[\x00\x01][0#.,\x00\\ ]{1,40})%", b"\\1y"),
)
# xlsx: a format such as 0"%" shows the sign without scaling the number.
SIGN_MARKS = ((rb'(\sformatCode=)"[^"%]*?(?:&quot; ?%&quot;|\\%)[^"]*+"', rb'\1"yyyy"'),)
HIDDEN, STRUCK, UNTYPED = "hidden", "struck through", "\ue000"
HIDDEN_ROW = re.compile(rb'(?s)<row\b[^<>]*?\shidden="(?:1|true)"[^<>]*+(?<!/)>.*?</row>')
FILLED_CELL = re.compile(rb'(?s)<c (r="\w++")([^<>]*+)(?<!/)>.*?</c>')
STRIKE = re.compile(rb'<strike(?: val="(?:1|true)")? ?/>')

LONGEST_DATUM, LONGEST_TEXT = 200, 32_767
Repairs = tuple[tuple[bytes | re.Pattern[bytes], bytes | Callable[[re.Match[bytes]], bytes]], ...]
Sheets = dict[str, list[list[Any]]]


class Refusal(Exception):
    pass


def repaired(content: bytes, repairs: Repairs) -> bytes:
    for pattern, replacement in repairs:
        content = re.sub(pattern, replacement, content)
    return content


def repacked(content: bytes, repairs: Repairs) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(packed, "w") as new:
        if not {"xl/workbook.xml", "content.xml"} & {name.replace("\\", "/").lower() for name in old.namelist()}:
            raise Refusal("it is another kind of file, such as .docx, .xlsb or .zip")
        members = [each for each in old.infolist() if each.filename.lower().endswith((".xml", ".rels", "mimetype"))]
        if sum(member.file_size for member in members) > MAX_UNPACKED:
            raise Refusal(f"it unpacks to more than the limit of {MAX_UNPACKED // 10**6} MB")
        for member in members:
            new.writestr(member.filename, repaired(old.read(member), repairs))
    return packed.getvalue()


def cell(value: Any, longest: int) -> str | float:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else str(value).strip()[:longest]


def cells(content: bytes, as_shown: bool = False) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book, sheets, spare = CalamineWorkbook.from_filelike(io.BytesIO(content)), {}, MAX_CELLS
    for name in (each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet):
        sheet = book.get_sheet_by_name(name)
        height, width = (index + 1 for index in sheet.end or (-1, -1))
        if (spare := spare - height * width) < 0:
            raise Refusal(f"its sheets span more than the limit of {MAX_CELLS:,} cells")
        longest = LONGEST_TEXT if as_shown else LONGEST_DATUM
        rows = sheets[name] = [[cell(each, longest) for each in row] for row in sheet.to_python(skip_empty_area=False)]
        # A number merged across cells is stored only in the first.
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
            if top >= height or left >= width:
                continue
            if isinstance(first := rows[top][left], float):
                for row in rows[top : bottom + 1]:
                    row[left : right + 1] = ["part of a merged cell"] * len(row[left : right + 1])
                rows[top][left] = first
            elif as_shown:
                for row in rows[top : bottom + 1]:
                    row[left] = first
    return sheets


def with_percent_sign(own: str | float, marked: str | float, power: int) -> str | float:
    if isinstance(own, float) and isinstance(marked, str):
        return f"{Decimal(f'{own:.15g}').scaleb(power):f}%"
    return own


def add_percent_signs(sheets: Sheets, marked: bytes, power: int) -> None:
    for name, rows in cells(marked).items():
        for row, other in zip(sheets[name], rows, strict=True):
            row[:] = (with_percent_sign(own, mark, power) for own, mark in zip(row, other, strict=True))


def struck_styles(content: bytes) -> set[bytes]:
    def listed(group: bytes, member: bytes) -> list[bytes]:
        found = re.search(rb"(?s)<%b\b[^<>]*+>(.*?)</%b>" % (group, group), content)
        return re.split(rb"<%b\b" % member, found[1])[1:] if found else []

    fonts = {b'fontId="%d"' % k for k, font in enumerate(listed(b"fonts", b"font")) if STRIKE.search(font)}
    return {b's="%d"' % k for k, style in enumerate(listed(b"cellXfs", b"xf")) if fonts.intersection(style.split())}


def looks(content: bytes) -> list[tuple[str, tuple[str, int, int]]]:
    """Of a repacked xlsx file: each cell that is hidden or struck through, by its sheet, row and column."""
    styles = struck_styles(content)
    if not (styles or HIDDEN_ROW.search(content)):
        return []
    marks = {UNTYPED + look: look for look in (HIDDEN, STRUCK)}

    def mark(found: re.Match[bytes], look: str) -> bytes:
        return b'<c %b t="str"><v>%b</v></c>' % (found[1], (UNTYPED + look).encode())

    repairs: Repairs = (
        (FILLED_CELL, lambda found: mark(found, STRUCK) if styles.intersection(found[2].split()) else found[0]),
        (HIDDEN_ROW, lambda row: FILLED_CELL.sub(lambda found: mark(found, HIDDEN), row[0])),
    )
    return [
        (marks[value], (name, number, place))
        for name, rows in cells(repacked(content, repairs)).items()
        for number, row in enumerate(rows)
        for place, value in enumerate(row)
        if value in marks
    ]


def read(content: bytes, as_shown: bool) -> dict[str, Any]:
    zipped = content.startswith(b"PK")
    if zipped:
        content = repacked(content, XML_REPAIRS)
    sheets = cells(content, as_shown)
    if as_shown:
        marked = repacked(content, PERCENT_MARKS) if zipped else repaired(content, PERCENT_RECORD_MARKS)
        add_percent_signs(sheets, marked, 2)
        # Repacking leaves the XML uncompressed, so it can be searched.
        if zipped and re.search(SIGN_MARKS[0][0], content):
            add_percent_signs(sheets, repacked(content, SIGN_MARKS), 0)
    if not zipped and (marked := repaired(content, RECORD_REPAIRS)) != content:
        # The patterns could match elsewhere, so the marked copy is only asked where the errors are.
        for name, rows in cells(marked).items():
            for row, other in zip(sheets[name], rows, strict=True):
                row[:] = ["#ERROR" if (own, mark) == ("", 1.0) else own for own, mark in zip(row, other, strict=True)]
    return {"sheets": sheets, "looks": looks(content) if zipped and as_shown else []}


def main() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system has the limit.
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    answer: dict[str, Any] | str
    try:
        answer = read(sys.stdin.buffer.read(), "shown" in sys.argv)
    except Refusal as refusal:
        answer = str(refusal)
    except ImportError:
        answer = "python-calamine is not installed"
    except Exception as error:
        if "password" not in str(error).lower():
            raise
        answer = "it has a password"
    sys.stdout.write(json.dumps(answer))


if __name__ == "__main__":
    main()
