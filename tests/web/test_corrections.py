"""Correcting a study in a real Chromium: new versions of its tables, cut and paste, and errors that a run finds."""

import re

import openpyxl
from playwright.sync_api import expect
from tables import HEADER, data_of, xlsx
from web.browsing import cell, choose, enter, press, sees, visit
from web.served import as_bytes

TABLE = HEADER + "A,p,4,40\nB,p,5,50\n"
SUMS = [
    ["source", "estimates", "events", "well", "total"],
    ["A", "p", 4, 60, ("=C2+D2", 64)],
    ["B", "p", 9, 83, ("=C3+D3", 92)],
]


def keys(page, *names):
    for name in names:
        page.keyboard.press(name)


def save(page, name=None):
    expect(page.locator(".saved")).not_to_have_text("Saved")
    press(page, "Save")
    if name:
        page.keyboard.type(f"{name}\n")
    expect(page.locator(".saved")).to_have_text("Saved")


def cut(page, first, last):
    cell(page, first).click()
    cell(page, last).click(modifiers=["Shift"])
    keys(page, "Control+x")


def paste_at(page, name):
    cell(page, name).click()
    keys(page, "Control+v")


def test_a_corrected_table_takes_the_place_of_its_edited_copy_and_spares_the_original(page, server, tmp_path):
    visit(page, server, server.upload({"ev.csv": TABLE}))
    enter(page, "C2", "6")
    save(page, "corrected")
    (tmp_path / "ev.csv").write_text(HEADER + "A,p,7,41\nB,p,8,52\n")
    choose(page, "Add", "Add files…", tmp_path / "ev.csv")
    sees(page, "Replace ev-edited.csv?")
    press(page, "Replace")
    sees(page, "Added as ev-edited-2.csv")
    save(page)
    assert data_of(server.folder / "corrected")["total"] == [41, 52]
    assert (server.folder / "corrected/ev.csv").read_text() == TABLE

    (tmp_path / "ev.csv").write_text(HEADER + "A,p,7,43\n")
    choose(page, "Add", "Replace ev-edited-2.csv…", tmp_path / "ev.csv")
    press(page, "Replace")
    save(page)
    assert data_of(server.folder / "corrected")["total"] == [43]
    assert (server.folder / "corrected/ev.csv").read_text() == TABLE


def test_an_upload_by_the_route_also_replaces_the_edited_copy(server):
    study = server.upload({"t-edited.csv": TABLE})
    assert server.edit(study, {"t.csv": as_bytes(TABLE)})["names"] == ["study.toml", "t.csv"]


def test_a_replacement_cannot_take_the_name_of_another_of_the_study_s_files(server):
    study = server.upload({"a.csv": TABLE, "b.csv": HEADER + "C,p,6,50\n"})
    refused = server.edit(study, {"b.csv": as_bytes(TABLE) | {"replaces": "a.csv"}}, expect=400)
    assert "already has a file of that name" in refused["cause"]
    assert server.ask("GET", study)["files"]["b.csv"] == study["files"]["b.csv"]


def test_a_table_of_another_name_is_asked_about_and_two_are_told_apart(page, server, tmp_path):
    study = visit(page, server, server.upload({"a.csv": TABLE}))
    (tmp_path / "b.csv").write_text(HEADER + "C,p,60,50\n")
    choose(page, "Add", "Add files…", tmp_path / "b.csv")
    press(page, "Add as well")
    press(page, "b.csv, Evidence, cell C2")
    expect(page.get_by_role("tab", selected=True)).to_contain_text("Evidence (b.csv)")

    (tmp_path / "c.csv").write_text(HEADER + "C,p,6,50\n")
    choose(page, "Add", "Add files…", tmp_path / "c.csv")
    press(page, "Replace b.csv")
    sees(page, "3 observations")
    assert server.ask("GET", study)["names"] == ["study.toml", "a.csv", "c.csv"]


def test_no_paste_parts_a_stale_result_from_its_mark(page, server, tmp_path):
    book = xlsx(tmp_path, Evidence=SUMS, Working=[["spare"]]).read_bytes()
    visit(page, server, server.upload({"evidence.xlsx": book, "more.csv": HEADER + "C,p,6,60\n"}))
    enter(page, "C3", "19")
    sees(page, "1 error to mend")
    cut(page, "E3", "E3")
    keys(page, "Control+v", "Control+c")
    assert page.evaluate("navigator.clipboard.readText()") == "#N/A"
    paste_at(page, "E2")
    sees(page, "2 errors to mend")
    expect(page.locator("[role=gridcell].stale")).to_have_text(["92", "92"])
    page.get_by_role("tab", name="Working").click()
    paste_at(page, "A2")
    expect(page.locator("[role=gridcell].stale")).to_have_text("92")
    page.get_by_role("tab", name="more.csv").click()
    paste_at(page, "D2")
    expect(cell(page, "D2")).to_have_text("#N/A")


def test_a_cut_cell_stays_struck_through(page, server, tmp_path):
    book = openpyxl.Workbook()
    for line in TABLE.splitlines():
        book.active.append(line.split(","))
    book.active["A3"].font = openpyxl.styles.Font(strike=True)
    book.save(tmp_path / "t.xlsx")
    visit(page, server, server.upload({"t.xlsx": (tmp_path / "t.xlsx").read_bytes()}))
    cut(page, "A3", "A3")
    keys(page, "Control+v")
    expect(cell(page, "A3")).to_have_class(re.compile("struck"))


def test_a_cut_keeps_references_and_those_to_it_follow(page, server, tmp_path):
    visit(page, server, server.upload({"evidence.xlsx": xlsx(tmp_path, Evidence=SUMS).read_bytes()}))

    def totals(column):
        sheet = openpyxl.load_workbook(server.folder / "cut/evidence-edited.xlsx")["Evidence"]
        assert data_of(server.folder / "cut")["total"] == [64, 92]
        return [sheet[f"{column}{row}"].value for row in (2, 3)]

    cut(page, "E1", "E3")
    paste_at(page, "F1")
    keys(page, "Control+z")
    paste_at(page, "G1")
    save(page, "cut")
    assert totals("G") == ["=C2+D2", "=C3+D3"]
    # The emptied column goes before the paste.
    cut(page, "C1", "C3")
    press(page, "Delete column")
    paste_at(page, "E1")
    save(page)
    assert totals("F") == ["=E2+C2", "=E3+C3"]
    enter(page, "E3", "10")
    expect(page.locator("[role=gridcell][aria-invalid]")).to_have_attribute("data-cell", "F3")


def test_an_error_that_only_a_run_finds_is_marked_until_the_study_changes(page, server):
    visit(page, server, server.upload({"pk.csv": HEADER + "A,p,20,2000\nB,p*k,60,2000\n"}))
    press(page, "Run")
    press(page, "Go to Evidence, cell B3")
    expect(page.locator(".verdict h2")).to_have_text("1 error to mend")
    page.reload()
    expect(cell(page, "B3")).to_have_attribute("aria-invalid", "true")
    enter(page, "C3", "6")
    sees(page, "Ready to run")
