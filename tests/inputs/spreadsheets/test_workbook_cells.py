"""Values, formulas, formats and visibility, alike in every format of workbook."""

import io
import time
import zipfile

import openpyxl
import pytest
import xlsxwriter
from openpyxl.styles import Font
from python_calamine import CalamineWorkbook
from workbook_samples import SAVED, write_features, write_uncalculated

from consilience.errors import InputError, Source
from consilience.inputs.data.reading import read_inputs
from consilience.inputs.draws.sheets import read_tables
from consilience.inputs.files import read_data_file
from consilience.inputs.spreadsheets.sheet import calculated
from consilience.inputs.spreadsheets.workbook import read_sheets
from consilience.inputs.tables.book import read_book

KINDS = ["xlsx", "xls", "ods", "xlsxwriter"]
MODEL = Source("m", "for (i in 1:2) { r[i] ~ dbin(p, n[i]) }\np ~ dbeta(1, 1)")


def sample(name, kind, folder):
    if kind != "xlsxwriter":
        return read_data_file(SAVED / f"{name}.{kind}")
    {"features": write_features, "uncalculated": write_uncalculated}[name](folder / "made.xlsx")
    return read_data_file(folder / "made.xlsx")


def made(rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(content := io.BytesIO())
    return Source("d.xlsx", "", content.getvalue())


def ods(body, styles="", manifest=""):
    names = ("office", "table", "text", "style", "manifest")
    spaces = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in names)
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", f"<manifest:manifest {spaces}>{manifest}</manifest:manifest>")
        table = f'<table:table table:name="S">{body}</table:table>'
        archive.writestr("content.xml", f"<office:document-content {spaces}>{styles}{table}</office:document-content>")
    return Source("d.ods", "", content.getvalue())


def ods_row(row="", cell=""):
    one = f'<table:table-cell office:value-type="float" office:value="1" {cell}/>'
    return f"<table:table-row {row}>{one}</table:table-row>"


@pytest.mark.parametrize("kind", KINDS)
def test_looks(kind, tmp_path):
    book = read_book(sample("features", kind, tmp_path))
    expected = {
        **dict.fromkeys(("A2", "B2", "A3", "B3", "A4", "B4", "A10", "B10"), "hidden"),
        **dict.fromkeys(("B6", "A7", "B7", "A8"), "struck through"),
        # LibreOffice gave the column of no width a width.
        **dict.fromkeys(("C1", "D1") if kind == "xlsxwriter" else ("C1",), "in a hidden column"),
    }
    assert {cell.name: look for cell, look in book.looks.items()} == expected
    assert book.hidden_sheets == {"Old"}


@pytest.mark.parametrize("kind", KINDS)
def test_formats(kind, tmp_path):
    rows = read_book(sample("features", kind, tmp_path)).sheets["Formats"]
    assert rows[:4] == [
        ["12.5%"] * 5,
        ["12.5%"] * 3 + [""] * 2,
        [12.5] * 3 + [""] * 2,
        ["2024-03-01", "12:15:00", 1.0, "two  words", "a\nb"],
    ]


@pytest.mark.parametrize("kind", KINDS[:3])
def test_formulas_that_were_calculated(kind, tmp_path):
    book = read_book(sample("features", kind, tmp_path))
    formulas = {cell.name: text for cell, text in book.formulas.items() if cell.sheet == "Sums"}
    assert book.sheets["Sums"][1][:4] == [50, 0, 3, "#DIV/0!"]
    assert list(formulas) == ["A2", "B2", "C2", "D2", "E2"]
    assert formulas["A2"] == "=A1+B1"
    if kind != "xls":
        assert (formulas["C2"], formulas["E2"]) == ("=SUM(Looks!B1:B2)", '=IF(A1>0,"x","y")')


@pytest.mark.parametrize("kind", KINDS[:3])
def test_values_agree_with_another_reader(kind):
    other = CalamineWorkbook.from_path(SAVED / f"features.{kind}").get_sheet_by_name("Looks").to_python()
    assert read_sheets(read_data_file(SAVED / f"features.{kind}"))[0].rows == other


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_zero_that_is_no_result_is_refused_only_where_it_is_read(kind, tmp_path):
    file = sample("uncalculated", kind, tmp_path)
    with pytest.raises(InputError, match=r"cell B2: n has a formula whose result was never stored(?s:.*)Recalculate"):
        read_inputs(MODEL, [file])
    assert read_inputs(Source("m", "r[1] ~ dpois(3)"), [file]).data["r"].values.tolist() == [4]


def test_a_formula_with_no_result():
    with pytest.raises(InputError, match="cell A3: r has a formula"):
        read_inputs(MODEL, [made([["r"], [1], ["=A2"]])])
    bare = '<table:table-row><table:table-cell table:formula="of:=[.B1]"/></table:table-row>'
    assert read_sheets(ods(bare))[0].rows == [["= a formula with no stored result"]]


def test_every_cell_of_an_uncalculated_array_formula_is_marked():
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        book.add_worksheet().write_array_formula("A1:A2", "{=TRANSPOSE(B1:C1)}")
    assert read_sheets(Source("d", "", content.getvalue()))[0].rows == [["= a formula with no stored result"]] * 2


def test_a_true_zero_is_read_and_a_filled_down_formula_spelt_out():
    cells = '<c r="A1"><v>5</v></c><c r="B1"><f t="shared" si="0" ref="B1:C1">MIN(A1,0)</f><v>0</v></c>'
    cells += '<c r="C1"><f t="shared" si="0"/><v>0</v></c><c r="D1" t="str"><f>""</f><v></v></c>'
    with zipfile.ZipFile(io.BytesIO(made([]).saved)) as old, zipfile.ZipFile(content := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace('fullCalcOnLoad="1"', "")
            row = f'<sheetData><row r="1">{cells}</row></sheetData>'
            new.writestr(name, text.replace("<sheetData />", row).replace("<sheetData></sheetData>", row))
    book = read_book(Source("d", "", content.getvalue()))
    assert book.sheets["Sheet"] == [[5, 0, 0]]
    assert list(book.formulas.values()) == ["=MIN(A1,0)", "=MIN(B1,0)", '=""']


@pytest.mark.parametrize(
    ("formula", "value"),
    [("=20+30", 50), ("=-$A$1*(B1-1)/2", -2), ("=SUM(A1:B2)", 9), ("=A1-2", 0), ("=1/0", None), ("=LN(2)", None)],
)
def test_plain_arithmetic(formula, value):
    found = calculated(formula, [[2.0, 3.0], [4.0, ""]])
    assert found == value if value is not None else found != found


def test_merged_cells():
    def merge(sheet):
        sheet.merge_cells("A1:A2")
        sheet.merge_cells("B1:B2")

    rows = read_book(made([["North", 7, 1], [None, None, 2]], merge)).sheets["Sheet"]
    assert rows == [["North", 7, 1], ["North", "part of a merged cell", 2]]


def test_rows_of_an_open_document_that_are_filtered_collapsed_or_struck_by_default():
    styles = (
        '<style:style style:name="out"><style:text-properties style:text-line-through-style="solid"/></style:style>'
        '<style:style style:name="heir" style:parent-style-name="out"/>'
    )
    group = f'<table:table-row-group table:display="false">{ods_row()}</table:table-row-group>'
    body = ods_row('table:visibility="filter"') + group + ods_row('table:default-cell-style-name="heir"') + ods_row()
    assert read_sheets(ods(body, styles))[0].looks == {(0, 0): "hidden", (1, 0): "hidden", (2, 0): "struck through"}


def test_huge_ranges_cost_nothing():
    start, many = time.process_time(), 'table:number-rows-repeated="999999999999"'
    empty = f'<table:table-row {many} table:visibility="collapse"><table:table-cell/></table:table-row>'
    assert read_sheets(ods(ods_row(cell='table:number-rows-spanned="999999999"') + empty))[0].rows == [[1]]
    for body in (ods_row(many), ods_row(cell='table:number-columns-repeated="999999999"'), empty + ods_row()):
        with pytest.raises(InputError, match="limit of 2,000,000 cells"):
            read_sheets(ods(body))
    assert time.process_time() - start < 1


def test_a_password_is_named():
    with pytest.raises(InputError, match="it has a password"):
        read_sheets(ods("", manifest="<manifest:encryption-data/>"))
    # An encrypted xlsx file is an xls container whose stream has another name.
    content, name = (SAVED / "features.xls").read_bytes(), "EncryptedPackage\0".encode("utf-16-le")
    at = content.index("Workbook\0".encode("utf-16-le"))
    entry = name.ljust(64, b"\0") + len(name).to_bytes(2, "little")
    with pytest.raises(InputError, match="it has a password"):
        read_sheets(Source("d", "", content[:at] + entry + content[at + len(entry) :]))


def hide_row(sheet):
    sheet.row_dimensions[3].hidden = True


def strike_value(sheet):
    sheet["B3"].font = Font(strike=True)


def strike_row(sheet):
    sheet.row_dimensions[3].font = Font(strike=True)


@pytest.mark.parametrize("change", [hide_row, strike_value, strike_row])
def test_use_settles_a_hidden_or_struck_row_of_data(change):
    def table(use):
        return made([["study", "r", "n", "use"], ["a", 1, 10], ["b", 90, 100, use], ["c", 2, 20]], change)

    with pytest.raises(InputError, match=r"cell [AB]3: this is (hidden|struck through)") as caught:
        read_inputs(MODEL, [table(None)])
    assert caught.value.cell.row == 2
    assert read_inputs(MODEL, [table("yes")]).data["r"].values.tolist() == [1, 90, 2]
    assert read_inputs(MODEL, [table("no")]).data["r"].values.tolist() == [1, 2]


def test_looks_that_say_nothing_of_the_data():
    def tidy(sheet):
        sheet.column_dimensions["B"].hidden = True
        sheet["C2"].font = Font(strike=True)
        constants = sheet.parent.create_sheet("Sizes")
        constants.sheet_state = "hidden"
        for row in (["n"], [10], [20]):
            constants.append(row)

    found = read_inputs(MODEL, [made([["study", "r", "notes"], ["a", 1, "to check"], ["b", 2]], tidy)])
    assert [found.data[name].values.tolist() for name in "rn"] == [[1, 2], [10, 20]]
    assert found.cautions == []


def test_observations_on_a_hidden_sheet():
    def hide(sheet):
        sheet.parent.create_sheet("Cover")
        sheet.parent.active, sheet.sheet_state = 1, "hidden"

    with pytest.raises(InputError, match="cell A1: this sheet is hidden"):
        read_inputs(MODEL, [made([["r", "n"], [1, 10], [2, 20]], hide)])


@pytest.mark.parametrize("change", [hide_row, strike_value])
def test_draws_that_are_hidden_or_struck(change):
    with pytest.raises(InputError, match=r"cell [AB]3: this is (hidden|struck through)"):
        read_tables(made([["Old", "New"], *([k + 0.5, k * k + 0.5] for k in range(9))], change))
