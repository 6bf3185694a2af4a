"""What the user is told of the formulas in an edited workbook."""

from collections.abc import Callable, Iterator

from consilience.errors import Cell, Faults, listing
from consilience.messages import Message, note
from consilience.sheets.headings import column_meant, header_of, role_of_sheet
from consilience.sheets.rows import Entry
from consilience.web.files import File, Files, is_edited
from consilience.web.folder import STUDY
from consilience.web.jobs.formulas import formulas_of
from consilience.web.marks import Sheet, value_at
from consilience.web.naming import named_files


def _edited_workbooks(files: Files) -> dict[str, File]:
    used = named_files(files[STUDY].get("text", ""))
    return {name: file for name, file in files.items() if "calculated" in file and name in used and is_edited(file)}


def refuse_stale(files: Files) -> None:
    """A stale formula that only other formulas read, such as one in a column of working, is no error itself."""
    faults = Faults()
    for name, file in _edited_workbooks(files).items():
        sheets = {sheet["name"]: (sheet["rows"], _is_read(sheet)) for sheet in file["sheets"]}
        for (sheet, row, column), status in formulas_of(file).items():
            rows, is_read = sheets[sheet]
            if status.stale and is_read(row, column):
                entry = Entry(value_at(rows, row, column), Cell(name, sheet, row, column), "")
                formula = "a formula" if status.text == "=" else f"the formula {status.text}"
                reads = "depends" if status.known else "may depend"
                cause = f"this is the old result of {formula}, which {reads} on a cell that was edited."
                same = f"type {entry.text} again if that still holds" if entry.text else "delete the formula"
                fix = f"Formulas are not recalculated here. Type the new value, or {same}."
                faults.add(entry.error(cause, fix))
    faults.raise_any()


def _is_read(sheet: Sheet) -> Callable[[int, int], bool]:
    rows = sheet["rows"]
    if not (role := role_of_sheet(sheet["name"], rows)):
        return lambda row, column: False
    header = header_of(rows, role)
    return lambda row, column: (
        header is None or row <= header or column_meant(value_at(rows, header, column), role) not in (None, "notes")
    )


def notes_on_formulas(files: Files) -> Iterator[Message]:
    for name, file in _edited_workbooks(files).items():
        found = formulas_of(file).items()
        if cells := [Cell(name, *place) for place, status in found if not (status.portable or status.stale)]:
            said = (
                f"a saved copy will have values in place of the formulas in {listing([each.name for each in cells])}, "
                "since they use what it does not keep, such as names, tables, arrays, dates or percentages."
            )
            yield note("formula-saved-as-value", said, cells[0])
