"""What the user is told of the formulas in an edited workbook."""

from collections.abc import Callable, Iterator

from consilience.errors import Cell, Faults, listing
from consilience.inputs.data.row_marks import USE_WORDS
from consilience.inputs.tables.headings import column_meant, header_of, role_of_sheet
from consilience.inputs.tables.rows import Entry
from consilience.messages import Message, note
from consilience.web.files import File, Files, is_edited
from consilience.web.folder import STUDY
from consilience.web.jobs.formulas import formulas_of
from consilience.web.marks import Sheet, value_at
from consilience.web.naming import named_files


def _edited_workbooks(files: Files) -> dict[str, File]:
    used = named_files(files[STUDY].get("text", ""))
    return {name: file for name, file in files.items() if "calculated" in file and name in used and is_edited(file)}


def refuse_stale(files: Files) -> None:
    """A stale formula that the study does not read, in a column of working or a row left out, is no error itself."""
    faults = Faults()
    for name, file in _edited_workbooks(files).items():
        sheets = {sheet["name"]: (sheet["rows"], _is_read(sheet)) for sheet in file["sheets"]}
        for (sheet, row, column), status in formulas_of(file).items():
            rows, is_read = sheets[sheet]
            if status.stale and is_read(row, column):
                entry = Entry(value_at(rows, row, column), Cell(name, sheet, row, column), "")
                formula = "a formula" if status.text == "=" else f"the formula {status.text}"
                reads = "depends" if status.known else "may depend"
                cause = f"this is the old result of {formula}, which {reads} on a cell that was edited or moved."
                same = f"type {entry.text} again if that still holds" if entry.text else "delete the formula"
                fix = f"Formulas are not recalculated here. Type the new value, or {same}."
                faults.add(entry.error(cause, fix))
    faults.raise_any()


def _is_read(sheet: Sheet) -> Callable[[int, int], bool]:
    rows = sheet["rows"]
    if not (role := role_of_sheet(sheet["name"], rows)):
        return lambda row, column: False
    header = header_of(rows, role)
    meant = {} if header is None else {place: column_meant(each, role) for place, each in enumerate(rows[header])}
    uses = [place for place, name in meant.items() if name == "use"]

    def is_read(row: int, column: int) -> bool:
        if header is None or row <= header or column in uses:
            return True
        answers = (str(value_at(rows, row, place)).strip().lower() for place in uses)
        is_left_out = any(USE_WORDS.get(answer) is False for answer in answers)
        return not is_left_out and meant.get(column) not in (None, "notes")

    return is_read


def notes_on_formulas(files: Files) -> Iterator[Message]:
    for name, file in _edited_workbooks(files).items():
        by_obstacle: dict[str, list[Cell]] = {}
        for place, status in formulas_of(file).items():
            if not (status.portable or status.stale):
                by_obstacle.setdefault(status.obstacle, []).append(Cell(name, *place))
        for obstacle, cells in by_obstacle.items():
            said = (
                f"a saved copy will have values in place of the formulas in {listing([each.name for each in cells])}, "
                f"since {obstacle}. In that copy they will no longer be checked when a cell that they read is edited."
            )
            yield note("formula-saved-as-value", said, cells[0])
