"""Files as the user saved them: text from any editor, and workbooks."""

import codecs
import os
from pathlib import Path

from consilience.errors import InputError, Source, suggestion

MAX_FILE_BYTES = 200_000_000
TABLE_SUFFIXES = (".csv", ".tsv", ".xls", ".xlsx", ".xlsm", ".ods")
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
NOT_TEXT = {
    b"CDOo": "a WinBUGS document (.odc)",
    b"{\\rtf": "a rich text file",
    b"%PDF": "a PDF",
    **dict.fromkeys(WORKBOOKS, "a Word or Excel file"),
}


def expanded(path: str | os.PathLike[str]) -> Path:
    """With ~ for the home folder, as a shell would have it."""
    return Path(os.path.expanduser(path))


def text_source(name: str, text: str, saved: bytes | None = None) -> Source:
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
    text = decoded(content)
    kind = next((kind for magic, kind in NOT_TEXT.items() if content.startswith(magic)), None)
    if kind or "\0" in text:
        raise InputError(f"{path}: this is {kind or 'a binary file'}, not plain text.", fix="Save it as plain text.")
    return text_source(str(path), text, content)


def decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    for encoding, high_bytes in (("utf-16-le", content[1:16:2]), ("utf-16-be", content[:16:2])):
        if high_bytes == bytes(8):
            return content.decode(encoding, errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
