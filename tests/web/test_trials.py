"""Trials in a real Chromium: from a pasted sheet to the Word file."""

import re
import zipfile

import pytest
from playwright.sync_api import expect
from web.browsing import cell, paste, press, sees, visit

from consilience.inputs.tables.book import Book
from consilience.inputs.tables.xlsx import as_xlsx

# Simulated. Only Third joins <b>B to the rest, and it has a slip: 1500 for 150.
ARMS = """\
Trial|Intervention|r|n|Age
First|Placebo|300|1000|50
First|5-FU + LV|200|1000|50
Second|Placebo|300|1000|60
Second|5-FU + LV|300|1000|60
Third|Placebo|300|1000|65
Third|<b>B|1500|1000|65
"""
WIDE = """\
A title above the headings
"Study","Events treated","Total treated","Events control","Total control"
"Ng, 1990",4,123,11,139
Li,6,306,29,303
"""
OUTCOMES = """\
better,
study,treatment,outcome,events,total
One,A,death,3,50
One,B,death,5,50
One,A,cure,30,50
One,C,cure,25,50
"""
GROUPED = """\
study,treatment,events,total,Region,Class
One,A,3,50,North,x
One,B,5,50,North,y
Two,A,7,60,South,x
Two,B,9,60,South,y
"""


def start(page, server):
    page.goto(server.address)
    press(page, "New sheet of trials")
    sees(page, "Start with your evidence")


def median_in(row, side):
    return float(row.locator(f"td.{side} b").inner_text())


def test_from_a_pasted_sheet_to_the_word_file(page, server):
    start(page, server)
    paste(page, ARMS)
    sees(page, "1 error to mend")
    expect(cell(page, "C7")).to_have_attribute("aria-invalid", "true")
    cell(page, "C7").click()
    page.keyboard.type("150\n")
    sees(page, "nothing is ranked")
    expect(page.get_by_role("checkbox", name="Age")).to_be_visible()
    for control, choice in {"Better is": "lower", "Measure": "risk ratio", "Effects": "common"}.items():
        page.get_by_label(control).select_option(choice)
    sees(page, "risk ratio against Placebo, with a common effect. A lower outcome is good")
    assert page.get_by_label("Reference").locator("option").all_inner_texts()[1:] == ["5-FU + LV", "<b>B", "Placebo"]

    press(page, "Run")
    sees(page.locator(".findings"), "<b>B")
    assert page.locator(".chart img").first.evaluate("image => image.decode().then(() => image.naturalWidth)") > 0
    page.locator("summary", has_text="Export").click()
    with page.expect_download() as download:
        press(page, "Report, for Word")
    assert "5-FU + LV" in zipfile.ZipFile(download.value.path()).read("word/document.xml").decode()

    page.get_by_role("link", name="What if").click()
    kept, lost = (page.get_by_role("row", name=f"{name} against Placebo") for name in ("5-FU + LV", "<b>B"))
    page.get_by_role("switch", name="Second").uncheck()
    expect(kept.locator("td.other b")).to_be_visible()
    assert median_in(kept, "full") > 0.8
    assert median_in(kept, "other") == pytest.approx(200 / 300, abs=0.015)
    assert median_in(lost, "other") == pytest.approx(150 / 300, abs=0.015)

    page.get_by_role("switch", name="Third").uncheck()
    sees(page.locator(".side.other"), "The trials that are left give no estimate for <b>B")
    assert median_in(kept, "other") == pytest.approx(200 / 300, abs=0.015)
    assert not re.search(r"\d", lost.locator("td.other").inner_text())
    expect(lost.locator(".interval.other")).to_have_count(0)


@pytest.mark.parametrize(
    ("text", "said"),
    [(WIDE, "The 2 treatments are control and treated"), ("ID|TP|FN|FP|TN\nA|9|1|5|50\nB|8|3|4|40\n", "test accuracy")],
)
def test_other_layouts_bring_their_own_headings(page, server, text, said):
    start(page, server)
    paste(page, text)
    sees(page, said)
    expect(page.get_by_label("Effects")).to_be_visible()
    expect(page.get_by_label("Reference")).to_have_count(int(text is WIDE))


def test_a_control_changes_the_sheets_own_row_or_one_outcomes_key(page, server):
    study = visit(page, server, server.upload({"trials.csv": OUTCOMES}))
    page.get_by_label("Better is").select_option("lower")
    expect(cell(page, "B1")).to_have_text("lower")
    page.get_by_label("Settings for").select_option("cure")
    expect(page.get_by_label("Reference").locator("option")).to_have_text([re.compile("default"), "A", "C"])
    page.get_by_label("Better is").select_option("higher")
    sees(page, re.compile("cure: .* A higher outcome is good"))
    sees(page, re.compile("death: .* A lower outcome is good"))
    assert server.ask("GET", study)["files"]["study.toml"]["text"].endswith('[trials.cure]\nbetter = "higher"\n')


def test_a_field_keeps_what_is_typed_while_a_check_answers_and_columns_are_offered(page, server):
    study = visit(page, server, server.upload({"trials.csv": GROUPED}))
    expect(page.get_by_label("Subgroups by").locator("option")).to_have_text(["none", "Region"])
    expect(page.get_by_label("Classes").locator("option")).to_have_text(["none", "Region", "Class"])
    page.get_by_label("Subgroups by").select_option("Region")
    page.get_by_label("Baseline", exact=True).press_sequentially("0.1")
    sees(page, "subgroups by Region")
    # It is sent with no Enter, and before the focus leaves.
    with page.expect_response(lambda response: "0.125" in (response.request.post_data or "")):
        page.keyboard.type("25")
    expect(page.get_by_label("Baseline", exact=True)).to_have_value("0.125")
    assert server.ask("GET", study)["files"]["study.toml"]["text"].endswith('subgroup = "Region"\nbaseline = "0.125"\n')


def test_with_a_sheet_for_each_outcome_the_controls_are_that_outcomes(page, server):
    rows = [["better", ""], *(line.split(",")[:4] for line in GROUPED.splitlines())]
    visit(page, server, server.upload({"trials.xlsx": as_xlsx(Book("trials.xlsx", {"Death": rows, "Cure": rows}))}))
    expect(page.get_by_label("Settings for")).to_have_value("Death")
    page.get_by_label("Better is").select_option("lower")
    expect(cell(page, "B1")).to_have_text("lower")
    sees(page, re.compile("Death: .* A lower outcome is good"))
    page.get_by_role("tab", name="Cure").click()
    expect(page.get_by_label("Settings for")).to_have_value("Cure")
    expect(page.get_by_label("Better is")).to_have_value("")
