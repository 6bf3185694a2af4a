"""Editing in a real Chromium: files, undo, columns, two tabs, messages in their cells, and what a workbook hides."""

import re

import openpyxl
import pytest
import xlsxwriter
from playwright.sync_api import expect
from tables import HEADER, data_of, refusal_of
from web.browsing import cell, choose, enter, paste, press, sees, visit
from web.served import DATA, MODEL, until

TABLE = HEADER + "A,p,4,40\nB,p,5,50\nC,p,6,60\n"


def rows_of(server, study, name="t.csv"):
    return server.ask("GET", study)["files"][name]["sheets"][0]["rows"]


def heading(page):
    return page.locator(".verdict h2")


def test_data_are_added_after_their_model_and_then_corrected(page, server, tmp_path):
    study = visit(page, server, server.upload({"model.bug": MODEL}))
    (tmp_path / "data.txt").write_text(DATA.replace("12", "120"))
    choose(page, "Files", "Add files…", tmp_path / "data.txt")
    sees(page, "r[3] is 120")

    (tmp_path / "data.txt").write_text(DATA)
    choose(page, "Files", "Add files…", tmp_path / "data.txt")
    press(page, "Replace")
    sees(page, "3 observations")

    (tmp_path / "data (1).txt").write_text(DATA.replace("12", "NA"))
    page.get_by_role("tab", name="data.txt").click()
    choose(page, "Files", "Replace data.txt…", tmp_path / "data (1).txt")
    press(page, "Replace")
    sees(page, "2 observations")
    assert server.ask("GET", study)["names"] == ["study.toml", "model.bug", "data (1).txt"]

    page.get_by_role("tab", name="data (1).txt").click()
    page.locator("summary", has_text="Files").click()
    press(page, "Remove data (1).txt…")
    press(page, "Remove")
    page.get_by_role("tab", name="study.toml").click()
    expect(page.get_by_role("textbox", name="study.toml")).to_have_value('model = "model.bug"\ndata = []\n')


def test_each_text_keeps_its_own_undo_and_its_warnings(page, server):
    visit(page, server, server.upload({"model.bug": MODEL, "data.txt": DATA}))
    for name in ("model.bug", "data.txt"):
        page.get_by_role("tab", name=name).click()
        page.get_by_role("textbox", name=name).press("Control+End")
        page.keyboard.insert_text(f"# in {name}")
    page.get_by_role("link", name="Results").click()
    page.get_by_role("link", name="Evidence").click()
    page.get_by_role("tab", name="model.bug").click()
    model = page.get_by_role("textbox", name="model.bug")
    for key, expected in (("Control+z", MODEL), ("Control+z", MODEL), ("Control+y", f"{MODEL}# in model.bug")):
        model.press(key)
        expect(model).to_have_value(expected)

    model.fill(MODEL.replace("}\n}", "}\n  m ~ dnorm(0, 10000)\n}"))
    page.get_by_role("tab", name="data.txt").click()
    expect(page.get_by_role("textbox", name="data.txt")).to_have_value(f"{DATA}# in data.txt")
    press(page, "model.bug, line 6")
    expect(model).to_be_focused()
    expect(page.locator(".editor .gutter [data-severity=warning]")).to_have_text("6")


def test_an_open_cell_does_not_write_over_another_tab(page, server):
    study = visit(page, server, server.upload({"t.csv": TABLE}))
    other = page.context.new_page()
    other.goto(page.url)
    cell(page, "C2").click()
    page.keyboard.type("1")
    enter(other, "C4", "9")
    expect(cell(page, "C4")).to_have_text("9")
    page.keyboard.type("7\n")
    expect(cell(other, "C2")).to_have_text("17")
    assert [float(row[2]) for row in rows_of(server, study)[1:]] == [17, 5, 9]

    # Once the rows have moved, the open cell is another source's.
    page.keyboard.type("33")
    cell(other, "A2").click()
    press(other, "Delete row")
    sees(page, "What you were typing in C3, “33”, was not entered")
    assert [float(row[2]) for row in rows_of(server, study)[1:]] == [5, 9]


def test_the_templates_columns_outlast_a_paste_and_others_can_be_inserted(page, server):
    study = visit(page, server, server.open(table="blank"))
    paste(page, "Study|Estimates|Cases (n)|N\nA|p|4|40\nB|p|5|50\n")
    sees(page, "2 observations")
    headings = page.locator(".grid .header [role=gridcell]").all_inner_texts()
    assert {"se", "bias", "use", "notes"} <= set(headings) and not {"source", "events", "total"} & set(headings)
    enter(page, f"{chr(ord('A') + headings.index('use'))}3", "no")
    sees(page, "1 observation")

    cell(page, "B2").click()
    press(page, "Insert column")
    enter(page, "B1", "year")
    expect(cell(page, "C2")).to_have_text("p")
    until(lambda: rows_of(server, study, "evidence.xlsx")[0][:3] == ["Study", "year", "Estimates"])
    press(page, "Delete column")
    expect(cell(page, "B1")).to_have_text("Estimates")


def test_a_warning_leads_to_its_cell_and_a_misspelt_name_is_not_ready(page, server):
    rows = "".join(f"S{k},prevalence,{k},50\n" for k in (4, 5, 6))
    table = f"{HEADER[:-1]},notes\n{rows}".replace("5,50", "5,50,invented for the example")
    visit(page, server, server.upload({"t.csv": table}))
    expect(heading(page)).to_have_text("Ready to run, with 1 warning")
    expect(page.get_by_role("tab", name="Evidence").locator(".badge")).to_have_text("1")
    page.get_by_role("tab", name="study.toml").click()
    press(page, "Evidence, cell E3")
    expect(cell(page, "E3")).to_have_attribute("data-severity", "warning")
    expect(cell(page, "E3")).to_have_attribute("aria-selected", "true")
    sees(page.locator(".hint"), "nothing real")

    enter(page, "B2", "prevalance")
    expect(heading(page)).to_have_text("1 error to mend")
    expect(page.locator("[role=gridcell][aria-invalid]")).to_have_text("prevalance")


def test_an_impossible_probability_is_blamed_on_its_own_row(page, server):
    table = TABLE + "D,q,3,30\nOdd one,p + q + 1,17,75\nF,q,2,30\n"
    visit(page, server, server.upload({"t.csv": table}))
    expect(cell(page, "B6")).to_have_attribute("aria-invalid", "true")
    assert not re.search(r"\w\[\d", page.locator(".verdict").inner_text())


@pytest.fixture
def workbook(tmp_path):
    """B is hidden and C struck through. A total is ill plus well, and well comes from another sheet."""
    with xlsxwriter.Workbook(tmp_path / "mine.xlsx") as book:
        sheet, working = book.add_worksheet("Evidence"), book.add_worksheet("Working")
        sheet.write_row(0, 0, ["source", "estimates", "events", "well", "total", "use"])
        for row, (source, ill, use) in enumerate((("A", 4, ""), ("B", 30, "no"), ("C", 6, "yes")), 1):
            style = book.add_format({"font_strikeout": source == "C"})
            sheet.write_row(row, 0, [source, "p", ill, 50], style)
            sheet.write_formula(row, 4, f"=C{row + 1}+D{row + 1}", style, ill + 50)
            sheet.write(row, 5, use)
        sheet.write_formula("D2", "=SUM(Working!A1:A2)", None, 50)
        working.write_column("A1", [20, 30])
        working.hide()
        sheet.set_row(2, options={"hidden": True})
    return tmp_path / "mine.xlsx"


def test_a_stale_formula_stops_the_study_until_it_is_retyped(page, server, workbook):
    study = visit(page, server, server.upload({"mine.xlsx": workbook.read_bytes()}))
    stale = page.locator("[role=gridcell][aria-invalid]")
    cell(page, "A2").click()
    press(page, "Insert row")
    press(page, "Insert column")
    sees(page, "2 observations")
    enter(page, "D3", "5")
    sees(page, "old result of the formula =D3+E3")
    expect(stale).to_have_attribute("data-cell", "F3")
    press(page, "Undo")
    sees(page, "Ready to run")

    page.get_by_role("tab", name="Working (hidden)").click()
    enter(page, "A2", "31")
    sees(page, "1 error to mend")
    page.keyboard.press("Control+s")
    page.keyboard.type("stale\n")
    expect(page.locator(".saved")).to_have_text("Saved")
    assert "F3" in refusal_of(server.folder / "stale")
    page.reload()
    page.get_by_role("tab", name="Evidence").click()
    enter(page, "E3", "50")
    sees(page, "Ready to run")
    enter(page, "E3", "51")
    press(page, "Evidence, cell F3")
    page.keyboard.type("55\n")
    sees(page, "Ready to run")
    until(lambda: rows_of(server, study, "mine-edited.xlsx")[2][5] == 55)
    press(page, "Save")
    expect(page.locator(".saved")).to_have_text("Saved")
    assert data_of(server.folder / "stale")["total"] == [55, 56]


def test_hidden_and_struck_rows_follow_edits_and_are_saved(page, server, workbook):
    visit(page, server, server.upload({"mine.xlsx": workbook.read_bytes()}))
    expect(cell(page, "A3")).to_have_class(re.compile("concealed"))
    expect(cell(page, "A4")).to_have_css("text-decoration-line", "line-through")
    # Row 2 goes, and the other two are cut and pasted further down.
    cell(page, "A2").click()
    press(page, "Delete row")
    cell(page, "F3").click(modifiers=["Shift"])
    for key in ("Control+x", *["ArrowDown"] * 3, "Control+v"):
        page.keyboard.press(key)
    expect(cell(page, "A5")).to_have_class(re.compile("concealed"))
    sees(page, "1 observation")
    page.keyboard.press("Control+s")
    page.keyboard.type("hidden\n")
    expect(page.locator(".saved")).to_have_text("Saved")
    saved = openpyxl.load_workbook(server.folder / "hidden/mine-edited.xlsx")
    sheet = saved["Evidence"]
    assert [row for row in range(1, 8) if sheet.row_dimensions[row].hidden] == [5]
    assert (sheet["A6"].font.strike, sheet["E6"].value, saved["Working"].sheet_state) == (True, "=C6+D6", "hidden")

    cell(page, "F5").click()
    page.keyboard.press("Delete")
    sees(page, "1 error to mend")
    press(page, "Unhide")
    sees(page, "2 observations")
    cell(page, "A6").click()
    press(page, "Unstrike")
    expect(cell(page, "C6")).to_have_css("text-decoration-line", "none")
