"""Files as the user saved them: text from any editor, and workbooks."""

import codecs
import math
import os
import re
from pathlib import Path

from consilience.errors import InputError, Source, suggestion

MAX_FILE_BYTES = 200_000_000
TABLE_SUFFIXES = (".csv", ".tsv", ".xls", ".xlsx", ".xlsm", ".ods")
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# By preference. Latin-1 has a letter for every byte, so there is always a reading.
ENCODINGS = {"utf_8": 0, "utf_16": 0, "cp1252": 1, "latin_1": 2, "utf_16_le": 3, "utf_16_be": 3}
# UTF-16 has a zero byte for each digit, separator and Latin letter. Without two such in a row, zeros are strays.
UTF16_PAIR = re.compile(rb"(?:[\t\n\r -~]\x00){2}")
NOT_TEXT = {
    b"CDOo": "a WinBUGS document (.odc)",
    b"{\\rtf": "a rich text file",
    b"%PDF": "a PDF",
    **dict.fromkeys(WORKBOOKS, "a Word or Excel file"),
}


def expanded(path: str | os.PathLike[str]) -> Path:
    """The path with a leading ~ as the home folder."""
    return Path(os.path.expanduser(path))


def text_source(name: str, text: str, saved: bytes | None = None) -> Source:
    """A source with no byte order mark, and with newlines for every kind of line ending."""
    return Source(name, text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), saved)


def is_workbook(source: Source) -> bool:
    return bool(source.saved and source.saved.startswith(WORKBOOKS))


def read_data_file(path: Path) -> Source:
    """Text, or a workbook, which has only its `saved` bytes."""
    content = _content(path)
    return Source(str(path), "", content) if content.startswith(WORKBOOKS) else _as_text(path, content)


def read_source(path: Path) -> Source:
    """Read UTF-8, UTF-16 or Windows-1252 text with any line ending."""
    return _as_text(path, _content(path))


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_FILE_BYTES
            content = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*")]
        fix = suggestion(path.name, beside, "Check the name and the folder.")
        raise InputError(f"{path}: there is no such file.", fix=fix) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(f"{path}: cannot be read: {reason}.", fix="Name a text file that you can open.") from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: the file is larger than the limit of {MAX_FILE_BYTES // 10**6} MB.",
            fix="Keep only the variables that the model uses, or split the data between files.",
        )
    return content


def _as_text(path: Path, content: bytes) -> Source:
    if kind := next((kind for magic, kind in NOT_TEXT.items() if content.startswith(magic)), None):
        raise InputError(f"{path}: this is {kind}, not plain text.", fix="Save it as plain text.")
    is_marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    has_strays = not is_marked and 0 in content and not UTF16_PAIR.search(content)
    source = text_source(str(path), content.decode("latin_1") if has_strays else decoded(content), content)
    if (nul := source.text.find("\0")) >= 0:
        cause = f"{path}:{source.line_at(nul)}: this line has a NUL character, so the file is binary or damaged."
        raise InputError(cause, fix="Delete that character, or save the file again as plain text.")
    return source


def decoded(content: bytes) -> str:
    """The text in the first of ENCODINGS that fits. The library's own ranking takes a UTF-8 minus for 3 letters."""
    from charset_normalizer import from_bytes

    # Left in, the mark would join the first name of a file that is not all UTF-8.
    content = content.removeprefix(codecs.BOM_UTF8)
    readings = from_bytes(content, cp_isolation=list(ENCODINGS), threshold=math.inf, preemptive_behaviour=False)
    return str(min(readings, key=lambda each: ("\0" in str(each), ENCODINGS[each.encoding])))
