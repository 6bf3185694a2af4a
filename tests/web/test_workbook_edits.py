"""What an edit does to a workbook's formulas and hidden rows, to a CSV file's text, and to the list of data."""

import csv
import io
import json
import os
import subprocess
import sys
import tomllib

import pytest
import xlsxwriter
from tables import data_of
from web.served import Server

from consilience.errors import InputError, Source
from consilience.inputs.tables.book import read_book
from consilience.web.drafts import marked
from consilience.web.files import content_digest, fingerprint, with_data, without_data
from consilience.web.folder import digest
from consilience.web.jobs.opening import _sheets
from consilience.web.jobs.packing import _written
from consilience.web.jobs.staleness import formulas_of, notes_on_formulas, refuse_stale

HEADINGS = ["source", "estimates", "events", "well", "total"]
ROWS = [HEADINGS, ["A", "p", 4.0, 36.0, 40.0], ["B", "p", 5.0, 45.0, 50.0], ["C", "p", 0.0, 60.0, 60.0]]


def workbook(formula, result=40, hidden=None):
    """E2 is the formula. On the sheet My sums, A1 is C3 doubled."""
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        book.calc_on_load = False
        sheet = book.add_worksheet("Evidence")
        for number, row in enumerate(ROWS):
            sheet.write_row(number, 0, row)
        sheet.write_formula("E2", formula, None, result)
        book.add_worksheet("My sums").write_formula("A1", "=2*Evidence!C3", None, 10)
        if hidden:
            sheet.set_row(hidden, options={"hidden": True})
    return content.getvalue()


def book_of(content):
    return read_book(Source("t.xlsx", "", content))


def edited(formula, change, **options):
    file = _sheets(book_of(workbook(formula, **options)))
    rows = [list(row) for row in file["sheets"][0]["rows"]]
    change(rows)
    return {**file, "sheets": [marked({"name": "Evidence", "rows": rows}, file, False), file["sheets"][1]]}


def status(file):
    return next(each for (sheet, *_), each in formulas_of(file).items() if sheet == "Evidence")


def recount(rows):
    rows[2][2] = 7.0


@pytest.mark.parametrize(
    ("formula", "stale"),
    [
        *((each, True) for each in ("=C3+D2", "=$c$3", "=SUM(C2:D4)", "=SUM(C:C)", "=SUM(3:3)", "='My sums'!A1")),
        *((each, True) for each in ("=cases+D2", '=INDIRECT("C2")', "=OFFSET(C2,1,0)", "=SUM(Trials[events])")),
        *((each, False) for each in ("=C2+D2", "=5*8", "=SUM(D:D)", '=IF(A2="C3",1,LOG10(D3))', "='My sums'!C3")),
        ("=Trials[[#This Row],[events]]+Trials[[#This Row],[well]]", False),
    ],
)
def test_a_formula_is_stale_if_it_may_read_the_edited_cell(formula, stale):
    assert status(edited(formula, recount)).stale == stale


@pytest.mark.parametrize(
    ("change", "text", "stale"),
    [
        (lambda rows: rows.insert(1, []), "=SUM(C3:C5)+$D$4", False),
        (lambda rows: rows.insert(2, []), "=SUM(C2:C5)+$D$4", False),
        (lambda rows: rows.insert(2, ["N", "p", 1.0, 9.0, 10.0]), "=SUM(C2:C5)+$D$4", True),
        (lambda rows: rows.append(["N", "p", 1.0, 9.0, 10.0]), "=SUM(C2:C4)+$D$3", False),
        (lambda rows: rows.pop(2), "=SUM(C2:C3)+#REF!", True),
        (lambda rows: [row.insert(1, "") for row in rows], "=SUM(D2:D4)+$E$3", False),
    ],
)
def test_references_follow_their_cells(change, text, stale):
    found = status(edited("=SUM(C2:C4)+$D$3", change))
    assert (found.text, found.stale) == (text, stale)


@pytest.mark.parametrize(
    ("formula", "result", "kept"),
    [("=C4*D4", 0, True), ("=SUM(D2:D3)", 81, True), ("=SUM(D2:D3*2)", 162, False), ("=well", 36, False)],
)
def test_a_saved_workbook_has_the_formulas_that_would_mean_the_same_there(formula, result, kept):
    saved = book_of(_written("t.xlsx", edited(formula, lambda rows: None, result=result), b""))
    assert saved.sheets["Evidence"][1][4] == result
    assert saved.formulas.get(saved.cell("Evidence", 1, 4)) == (formula if kept else None)


def test_an_edited_csv_runs_nothing_in_excel_and_reads_back_the_same():
    texts = ["=1+1", "+A1", "@SUM(A1)", "-a+b", "'=quoted", "'tis", "-0.5", "-1e-3", "-"]
    rows = [["source", "estimates"], *([text, "p"] for text in texts), ["x", -2.5]]
    content = _written("t.csv", {"sheets": [{"name": "Evidence", "rows": rows}], "separator": ","}, b"")
    written = [row[0] for row in csv.reader(io.StringIO(content.decode()))][1:-1]
    assert [text for text in written if text[0] in "=+-@"] == ["-0.5", "-1e-3", "-"]
    read = read_book(Source("t.csv", content.decode().replace("\r\n", "\n"), content)).sheets["Evidence"]
    assert read == [*rows[:-1], ["x", "-2.5"]]


@pytest.mark.parametrize(
    "study",
    [
        'model = "m.bug"',
        "model = 'm.bug' # mine\n\"data\" = 'a.txt' # theirs\n",
        'data = [\n  "a.txt", # first ]\n  "#b.txt",\n]\nmodel = "m.bug"\n',
        'credit = """\ndata = []\n"""\nmodel = "m.bug"\n[[scenarios]]\nname = "s"\ndata = "other.txt"\n',
    ],
)
def test_naming_a_data_file_changes_nothing_else(study):
    before, text = tomllib.loads(study), with_data(study, "new.txt")
    given = before.get("data", [])
    given = [given] if isinstance(given, str) else given
    assert tomllib.loads(text) == before | {"data": [*given, "new.txt"]} and text.count("#") == study.count("#")
    assert tomllib.loads(without_data(text, "new.txt")) == before | {"data": given}


def test_a_draft_of_format_1_learns_what_its_original_hid_and_calculated(tmp_path, request):
    content, folder = workbook("=C2+D2", hidden=3), tmp_path / ".consilience/drafts" / ("a" * 12)
    (folder / "originals").mkdir(parents=True)
    (folder / "originals" / digest(content)).write_bytes(content)
    as_read = content_digest({"sheets": [{"name": "Evidence", "rows": ROWS}]})
    rows = [HEADINGS, ["New", "p", 1.0, 9.0, 10.0], ["A", "p", 5.0, 36.0, 40.0], *ROWS[2:]]
    file = {"sheets": [{"name": "Evidence", "rows": rows}], "as_read": as_read, "original": digest(content)}
    files = {"study.toml": {"text": 'model = "t.xlsx"'}, "t.xlsx": file | {"spare": "t-edited.xlsx", "separator": ""}}
    draft = {"format": 1, "name": "old", "files": files, "revision": 3, "fingerprint": fingerprint(files)}
    (folder / "draft.json").write_text(json.dumps(draft))
    server = Server(tmp_path)
    request.addfinalizer(server.stop)
    study = server.ask("GET", {"id": "a" * 12})
    (sheet,) = study["files"]["t.xlsx"]["sheets"]
    assert (study["revision"], sheet["rows"], {row for row, *_ in sheet["marks"]["looks"]}) == (3, rows, {4})
    assert [error["place"] for error in server.ask("GET", study, "/check")["errors"]] == ["Evidence, cell E3"]


@pytest.mark.skipif(sys.platform != "linux", reason="looks in /proc")
def test_a_child_does_not_read_its_jobs_from_standard_input(tmp_path):
    """On Windows NumPy cannot be imported while a thread does."""
    command = [sys.executable, "-m", "consilience.web.jobs", str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True) as child:
        child.stdin.write(b'{"job": "prepare", "ahead": "pack"}\n')
        child.stdin.flush()
        assert json.loads(child.stdout.readline()) == {"done": None}
        assert os.readlink(f"/proc/{child.pid}/fd/0") == os.devnull


def setting(row, column, value):
    return lambda rows: rows[row].__setitem__(column, value)


@pytest.mark.parametrize("formula", ['=IF(Trials[[#This Row],[source]]="Adams",20,40)', "=SUMIF(A3:A4,A2,D3:D4)"])
def test_new_words_can_make_a_formula_stale(formula):
    assert status(edited(formula, setting(1, 0, "Adams"))).stale


def test_a_formula_pasted_on_another_sheet_is_stale():
    file = _sheets(book_of(workbook("=C2+D2")))
    evidence, sums = file["sheets"]
    sums["marks"]["formulas"] += [[1, 4, evidence["marks"]["formulas"][0][2]]]
    sums["rows"] = [*sums["rows"], ROWS[1]]
    found = formulas_of(file)
    assert found["My sums", 1, 4].stale and not found["Evidence", 1, 4].stale


def test_a_stale_formula_in_a_row_that_is_left_out_is_no_error(tmp_path):
    def draft(use):
        def change(rows):
            rows[0].append("use")
            rows[1][2:] = [7.0, 36.0, 40.0, use]

        return {"study.toml": {"text": 'model = "t.xlsx"'}, "t.xlsx": edited("=C2+D2", change)}

    with pytest.raises(InputError, match="old result"):
        refuse_stale(draft("yes"))
    refuse_stale(files := draft("No"))
    (tmp_path / "t.xlsx").write_bytes(_written("t.xlsx", files["t.xlsx"], b""))
    assert data_of(tmp_path / "t.xlsx")["total"] == [50, 60]


def test_the_note_on_a_formula_saved_as_its_value_gives_its_own_reason():
    file = edited("=C2+D2", lambda rows: None)
    file["calculated"]["formulas"][0][3] = "="
    (said,) = notes_on_formulas({"study.toml": {"text": 'model = "t.xls"'}, "t.xls": file})
    assert "text could not be read" in said.text and "no longer be checked" in said.text


def test_a_stale_covariate_of_trials_is_refused_whatever_the_sheet_is_called():
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        book.calc_on_load = False
        sheet = book.add_worksheet("Evidence")
        sheet.write_row(0, 0, ["study", "treatment", "events", "total", "size"])
        sheet.write_row(1, 0, ["One", "Drug", 3, 20])
        sheet.write_formula("E2", "=2*D2", None, 40)
    file = _sheets(book_of(content.getvalue()))
    rows = [list(row) for row in file["sheets"][0]["rows"]]
    rows[1][3] = 30.0
    file["sheets"] = [marked({"name": "Evidence", "rows": rows}, file, False)]
    with pytest.raises(InputError, match="cell E2: this is the old result"):
        refuse_stale({"study.toml": {"text": 'model = "t.xlsx"'}, "t.xlsx": file})
