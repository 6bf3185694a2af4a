"""The cells of an xlsx, xlsm, xls or ods workbook, with their values, formulas, formats and visibility."""

import io
import warnings
import zipfile

from consilience.errors import InputError, Source
from consilience.inputs.spreadsheets.sheet import OTHER_KIND, Sheet, Unreadable, Workbook

MAX_UNPACKED = 100_000_000


def read_sheets(source: Source, formula_texts: bool = False) -> list[Sheet]:
    """The worksheets. A formula that was filled down is slow to spell out, so without `formula_texts` it is "="."""
    workbook = Workbook(formula_texts)
    try:
        # The libraries warn of what they could not save again.
        with warnings.catch_warnings(action="ignore"):
            _read(source.saved or b"", workbook)
        return workbook.finished()
    except Unreadable as error:
        reason = str(error)
    except ImportError:
        raise
    except Exception:  # A damaged file can fail anywhere in a library, with any kind of error.
        reason = "it is damaged"
    fix = "Copy just the data to a new .xlsx workbook, or save them as CSV."
    raise InputError(f"{source.name}: this file cannot be read as a workbook: {reason}.", fix=fix)


def _read(content: bytes, workbook: Workbook) -> None:
    """Only the library for the file's format is imported."""
    if not content.startswith(b"PK"):
        from consilience.inputs.spreadsheets.xls import read_xls

        return read_xls(content, workbook)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        markup = sum(size for name, size in sizes.items() if name.lower().endswith((".xml", ".rels")))
        if max(markup, *sizes.values()) > MAX_UNPACKED:
            raise Unreadable(f"it unpacks to more than the limit of {MAX_UNPACKED // 10**6} MB")
        if "META-INF/manifest.xml" in sizes:
            from consilience.inputs.spreadsheets.ods import read_ods

            return read_ods(archive, workbook)
    if "[Content_Types].xml" not in sizes:
        raise Unreadable(OTHER_KIND)
    from consilience.inputs.spreadsheets.xlsx import read_xlsx

    return read_xlsx(content, workbook)
