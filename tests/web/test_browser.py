"""The app in a real Chromium, used as an epidemiologist would use it."""

import os
import re
import signal
import sys

import pytest
from playwright.sync_api import expect
from tables import HEADER, xlsx
from web.browsing import cell, paste, press, sees, visit
from web.served import DATA, MODEL, Server, until, write_files

# Table 1 of Ades and Cliffe (2002), as Excel puts it on the clipboard. Item 4 has a slip: 1000 for 10.
EVIDENCE = """\
Source|Estimates|Events|Total
Item 1|a|11,044|104,577
Item 2|b|12|882
Item 3|c|252|15,428
Item 4|d|1000|473
Item 5|(b*d + rest*e) / (1 - a)|74|136,139
Item 6|a*c + b*d + rest*e|254|102,287
Item 7|a*c*f / (a*c*f + b*d*g + rest*e*h)|43|60
Item 8|b*d*g / (b*d*g + rest*e*h)|4|17
Item 9|(a*c*f + b*d*g + rest*e*h) / (a*c + b*d + rest*e)|87|254
Item 10|g|12|15
Item 11|w|14|118
Item 12|(b*d + rest*e*w) / (b*d + rest*e)|5|31
"""
PARAMETERS = """\
parameter|prior|formula|sums to one
a|||women
b|||women
rest|||women
shortfall|dgamma(0.56, 3) T(, 2)||
inb||105000 * rest * ((60012 - 54296*shortfall)*e*(1 - h) - 3*(1 - e*h))|
"""
DECISION = "multiplier|7.7217\ncurrency|£\n|\nstrategy|net benefit\nTargeted|0\nUniversal|inb\n"


def pounds(place, name):
    return int(re.search(r"£([\d,]+)", place.locator("dl > div", has_text=name).inner_text())[1].replace(",", ""))


def test_from_an_empty_page_to_the_prenatal_decision(page, tmp_path, request):
    server = Server(tmp_path)
    request.addfinalizer(lambda: server.stop())
    page.goto(server.address)
    press(page, "New table")
    sees(page, "Start with your evidence")
    assert server.token not in page.url
    paste(page, EVIDENCE)
    for sheet, table in (("Parameters", PARAMETERS), ("Decision", DECISION)):
        page.get_by_role("tab", name=sheet).click()
        paste(page, table)

    # Run leads to the error, in its cell, and typing mends it.
    sees(page, "1 error to mend")
    sees(page, "more than their total of 473")
    press(page, "Run")
    expect(cell(page, "C5")).to_have_attribute("aria-invalid", "true")
    page.keyboard.type("10\n")
    sees(page, "Ready to run")
    expect(page.get_by_role("img", name="The evidence graph")).to_be_visible()

    page.keyboard.press("Control+Enter")
    sees(page, re.compile(r"[\d,]+ draws"))
    press(page, "Cancel")
    sees(page, "The run was cancelled")
    press(page, "Resume")
    sees(page, "Universal is the best strategy")
    sees(page, "The probability that it is the best is 97%")
    sees(page, re.compile("Item 2 and Item 4 (appear to )?conflict"))

    # The paper's Table 6 has a gain of £1,028,000 from all the items, and £1,149,000 without item 4.
    page.get_by_role("link", name="What if").click()
    full, other = page.locator(".side.full"), page.locator(".side.other")
    page.get_by_role("switch", name="Item 5").uncheck()
    page.get_by_role("switch", name="Item 4").uncheck()
    page.get_by_role("switch", name="Item 5").check()
    sees(other, "No conflict was found")
    expect(other.get_by_role("heading", level=2)).to_have_text("Without Item 4")
    assert pounds(full, "Net benefit") == pytest.approx(1_028_000, rel=0.03)
    assert pounds(full, "perfect information") == pytest.approx(71_240, rel=0.07)
    assert pounds(other, "Net benefit") == pytest.approx(1_149_000, rel=0.04)

    page.get_by_role("link", name="Report").click()
    sees(page.frame_locator("iframe[sandbox='']"), "Universal is the best strategy")
    with page.expect_download() as download:
        press(page, "Download the report")
    assert "Universal is the best" in download.value.path().read_text(encoding="utf-8")

    # An edit made while the server is dead reaches the next one, and marks the results as old.
    page.get_by_role("link", name="Evidence").click()
    port = server.port
    server.stop(signal.SIGKILL)
    cell(page, "C3").click()
    page.keyboard.type("13\n")
    sees(page, "The server is not answering")
    page.close()
    server, page = Server(tmp_path, "--port", str(port)), page.context.new_page()
    page.goto(server.address)
    expect(cell(page, "C3")).to_have_text("13")
    page.get_by_role("link", name="Results").click()
    sees(page, "These results are from before your edits")
    page.get_by_role("link", name="What if").click()
    expect(page.get_by_role("switch")).to_have_count(0)

    page.get_by_role("link", name="Evidence").click()
    cell(page, "C3").click()
    page.keyboard.type("12\n")
    page.keyboard.press("Control+s")
    page.keyboard.type("Prenatal\n")
    expect(page.locator(".saved")).to_have_text("Saved")
    assert sorted(path.name for path in (tmp_path / "Prenatal").iterdir()) == ["evidence.xlsx", "study.toml"]
    page.get_by_role("link", name="What if").click()
    page.get_by_role("switch", name="Item 4").uncheck()
    sees(other := page.locator(".side.other"), "Universal is the best strategy")
    assert pounds(other, "Net benefit") == pytest.approx(1_149_000, rel=0.04)


def test_the_grid_by_keyboard_alone(page, server):
    page.goto(server.origin)
    sees(page, "Open the address that was printed")
    page.goto(server.address)
    sees(page, "Start from a table")
    keys = page.keyboard
    for key in ("Tab", "Tab", "Enter"):
        keys.press(key)
    sees(page, "Start with your evidence")
    for row in (["<img src=x>", "p", "4", "40"], ["=1+1", "p", "0.50", "50"]):
        for value in row:
            keys.type(value)
            keys.press("Tab")
        keys.press("Enter")
    sees(page, "1 error to mend")
    expect(cell(page, "A2")).to_have_text("<img src=x>")
    expect(cell(page, "C3")).to_have_attribute("aria-invalid", "true")

    for key in (
        "ArrowUp",
        "ArrowRight",
        "ArrowRight",
        "9",
        "Escape",
        "F2",
        "Home",
        "Delete",
        "Delete",
        "End",
        "Backspace",
        "Enter",
    ):
        keys.press(key)
    expect(cell(page, "C3")).to_have_text("5")
    for key in ("Control+Home", "ArrowDown", "Shift+ArrowDown", *["Shift+ArrowRight"] * 3, "Control+x"):
        keys.press(key)
    expect(cell(page, "D3")).to_have_text("")
    assert page.evaluate("navigator.clipboard.readText()") == "<img src=x>\tp\t4\t40\n=1+1\tp\t5\t50"
    for key, expected in (("Control+z", "50"), ("Control+y", ""), ("Control+v", "50")):
        keys.press(key)
        expect(cell(page, "D3")).to_have_text(expected)

    page.reload()
    expect(cell(page, "A3")).to_have_text("=1+1")
    sees(page, "Ready to run")
    keys.press("Escape")
    keys.press("Tab")
    expect(page.get_by_role("button", name="Enlarge the graph")).to_be_focused()

    page.get_by_role("tab", name="Evidence").press("End")
    press(page, "Take over as BUGS")
    expect(page.get_by_role("textbox", name="model.bug")).to_have_value(re.compile("dbin"))
    sees(page, "Ready to run")


def test_bugs_files_with_an_error_and_its_repair(page, server, tmp_path):
    folder = write_files(tmp_path / "mine", {"model.bug": MODEL.replace("dbeta(1, 1)", "dbeat(1, 1)")})
    page.set_viewport_size({"width": 820, "height": 1180})
    page.goto(server.address)
    with page.expect_file_chooser() as chooser:
        press(page, "Choose files…")
    chooser.value.set_files(list(folder.iterdir()))
    expect(page.locator(".editor mark")).to_have_text("dbeat")
    press(page, "model.bug, line 2")
    page.keyboard.type("dbeta")
    sees(page, "Ready to run")
    expect(page.locator(".editor mark")).to_have_count(0)
    expect(page.get_by_role("textbox", name="model.bug")).to_have_value(MODEL)
    assert page.evaluate("document.documentElement.scrollWidth") == 820


def test_changes_from_another_tab_and_from_disk(page, server):
    folder = write_files(server.folder / "shared")
    page.goto(server.address)
    page.get_by_role("button", name="shared").click()
    page.get_by_role("tab", name="data.txt").click()
    editor, study = page.get_by_role("textbox", name="data.txt"), server.open(path="shared/study.toml")
    study = server.edit(study, {"data.txt": f"# theirs\n{DATA}"})
    expect(editor).to_have_value(re.compile("# theirs"))

    page.context.set_offline(True)
    editor.fill(f"# ours\n{DATA}")
    server.edit(study, {"data.txt": f"# theirs again\n{DATA}"})
    page.context.set_offline(False)
    sees(page, "changed in another tab")
    assert "theirs again" in server.ask("GET", study)["files"]["data.txt"]["text"]
    press(page, "Keep this tab's version")
    press(page, "Save")
    expect(page.locator(".saved")).to_have_text("Saved")
    assert (folder / "data.txt").read_text().startswith("# ours")

    (folder / "data.txt").write_text(f"# on disk\n{DATA}")
    press(page, "Load from disk")
    expect(editor).to_have_value(re.compile("# on disk"))


def test_a_missing_file_is_taken_in_when_it_arrives(page, server):
    (missing := write_files(server.folder / "lacking") / "data.txt").unlink()
    page.goto(server.address)
    page.get_by_role("button", name="lacking").click()
    sees(page, "no such file")
    missing.write_text(DATA)
    sees(page, "3 observations")


def test_a_sheet_added_to_a_csv_file_does_not_change_how_that_is_read(page, server):
    study = visit(page, server, server.upload({"t.csv": "source,estimates,events,total\nA,p,4,40\n# B,p,30,40\n"}))
    for sheet in ("Parameters", "Scenarios"):
        page.locator("summary", has_text="Add").click()
        press(page, f"{sheet} sheet")
        sees(page, "Ready to run")
    check = server.ask("GET", study, "/check")
    assert "1 observation" in check["holds"] and "not used" not in str(check["warnings"])
    assert [sheet["name"] for sheet in check["hints"]["t-sheets.xlsx"]["sheets"]] == ["Parameters", "Scenarios"]


def test_a_sheet_is_added_to_a_study_whose_lists_run_over_lines(page, server):
    study = 'model = "t.csv"\nevppi = [\n  ["p"],\n]\n[labels]\np = "Prevalence"\n'
    opened = visit(page, server, server.upload({"t.csv": HEADER + "A,p,4,40\n", "study.toml": study}))
    page.locator("summary", has_text="Add").click()
    press(page, "Parameters sheet")
    until(lambda: "t-sheets.xlsx" in server.ask("GET", opened)["files"])
    assert server.ask("GET", opened, "/check")["errors"] == []


def test_an_error_leads_to_its_own_sheet_when_another_has_that_name(page, server, tmp_path):
    evidence = xlsx(tmp_path, Sheet1=[HEADER.strip().split(","), ["A", "p", 4, 40]]).read_bytes()
    priors = xlsx(tmp_path, Sheet1=[["parameter", "prior"], ["p", "dbta(1, 1)"]]).read_bytes()
    visit(page, server, server.upload({"evidence.xlsx": evidence, "priors.xlsx": priors}))
    press(page, "priors.xlsx, Sheet1, cell B2")
    expect(cell(page, "B2")).to_have_text("dbta(1, 1)", timeout=5000)


def test_what_is_typed_during_a_save_reaches_the_copy(page, server):
    table = "source,estimates,events,total\nA,p,4,40\nB,p,5,50\nC,p,6,60\n"
    write_files(server.folder / "typed", {"study.toml": 'model = "t.csv"', "t.csv": table})
    study, held = visit(page, server, server.open(path="typed/study.toml")), []
    page.route("**/save", lambda route: held.append(route))
    cell(page, "C2").click()
    page.keyboard.type("7\n")
    page.keyboard.press("Control+s")
    until(lambda: page.wait_for_timeout(10) or held)
    page.keyboard.type("8\n1")
    held[0].continue_()
    sees(page, "The study now uses t-edited.csv")
    page.keyboard.type("9\n")
    sees(page, "Ready to run")
    files = server.ask("GET", study)["files"]
    assert list(files) == ["study.toml", "t-edited.csv"]
    assert [row[2] for row in files["t-edited.csv"]["sheets"][0]["rows"][1:]] == [7, 8, 19]


def test_a_number_that_is_copied_stays_a_number(page, server):
    study = server.open(table="blank")
    name, rows = study["names"][1], [["source", "estimates", "estimate", "se"], ["A", "m", 1.234, "0,5"]]
    visit(page, server, server.edit(study, {name: {"sheets": [{"name": "Evidence", "rows": rows}]}}))
    cell(page, "C2").click()
    for key in ("Control+c", "ArrowDown", "Control+v"):
        page.keyboard.press(key)
    (pasted,) = until(lambda: server.ask("GET", study)["files"][name]["sheets"][0]["rows"][2:])
    assert pasted[2] == 1.234


@pytest.mark.skipif(sys.platform != "linux", reason="finds processes through /proc")
def test_a_crash_is_told_even_after_an_edit(page, server):
    visit(page, server, server.upload({"t.csv": "source,estimates,events,total\nA,p,4,40\n"}))
    before = server.children()
    press(page, "Run")
    (runner,) = until(lambda: page.wait_for_timeout(10) or server.children() - before)
    os.kill(runner, signal.SIGSTOP)
    sees(page, "You can go on editing")
    page.get_by_role("link", name="Evidence").click()
    cell(page, "C2").click()
    page.keyboard.type("5\n")
    sees(page, "This run does not have your latest edits")
    os.kill(runner, signal.SIGKILL)
    sees(page, "The run failed")
