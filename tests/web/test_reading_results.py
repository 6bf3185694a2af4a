"""Running and reading results in a real Chromium. One run of a table serves them all."""

import json
import re
from datetime import date
from urllib.parse import unquote

import pytest
from playwright.sync_api import expect
from tables import HEADER
from web.browsing import cell, press, sees, visit

LONG = "https://registry.example/" + "_".join(["Surveillance_of_infections_in_pregnancy"] * 6)
WORDY = " ".join(["National audit of antenatal screening, in England and Wales, with an appendix"] * 4)
TABLE = f'{HEADER}{LONG},p,90,200\n"{WORDY}",p,10,200\nThird,p,12,200\nFourth,q,20,50\nFifth,p * q,9,400\n'


@pytest.fixture(scope="module")
def finished(server):
    study = server.upload({"t.csv": TABLE})
    server.run(study)
    return study


def show(page, server, study, view):
    visit(page, server, study)
    page.get_by_role("link", name=view, exact=True).click()


def pages_in(page):
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4")))


def scale_of(image):
    return image.evaluate("image => image.decode().then(() => image.width / image.naturalWidth)")


def test_a_double_click_on_run_starts_one_run_and_cancels_none(page, server):
    study, asked = visit(page, server, server.open(example="prenatal-hiv")), []
    page.on("request", lambda request: request.url.endswith("/run") and asked.append(request.method))
    page.get_by_role("button", name="Run", exact=True).hover()
    for count in (1, 2):
        page.mouse.down(click_count=count)
        page.mouse.up(click_count=count)
        sees(page, "You can go on editing")
    assert server.ask("GET", study)["run"]["state"] == "running"
    page.get_by_role("button", name="Cancel").dblclick(delay=200)
    sees(page, "The run was cancelled")
    assert asked == ["POST", "DELETE"]


def test_the_graph_is_legible_and_has_only_the_tables_own_names(page, server, finished):
    visit(page, server, finished)
    for view in ("Evidence", "Results"):
        page.get_by_role("link", name=view, exact=True).click()
        image = page.get_by_role("img", name="The evidence graph")
        assert (fitted := scale_of(image)) >= 0.84
        press(page, "Zoom in")
        assert scale_of(image) == pytest.approx(1.25 * fitted, rel=0.01)
        words = " ".join(re.findall(r">([^<]+)<", unquote(image.get_attribute("src"))))
        assert "p * q" in words and not re.search(r"prob|events|\[\w+\]", words)
    assert not re.search(r"\w\[\d", page.locator(".results").inner_text())
    press(page, "Enlarge the graph")
    assert scale_of(page.get_by_role("dialog").get_by_role("img")) > 1.2


def test_the_main_tables_are_shown_and_the_others_open_by_topic(page, server, finished):
    show(page, server, finished, "Results")
    sees(page, "Posterior estimates")
    expect(page.get_by_role("region", name="Overall fit")).to_be_hidden()
    page.locator("summary", has_text="How well does the model fit?").click()
    expect(page.get_by_role("region", name="Overall fit")).to_be_visible()


def test_long_names_leave_the_findings_in_sight(page, server, finished):
    show(page, server, finished, "Results")
    spills = "each => each.scrollWidth > each.clientWidth + 1"
    sees(page, re.compile("conflicts with"))
    assert not any(page.locator(each).evaluate(spills) for each in (".results", ".results .findings"))
    assert not any(table.evaluate(spills) for table in page.locator(".results .scrolling").all())
    assert max(each.bounding_box()["height"] for each in page.locator(".results .finding h3").all()) < 130
    page.get_by_role("link", name="What if").click()
    page.get_by_role("switch", name=LONG).uncheck()
    sees(page.locator(".side.other"), "No conflict was found")
    assert not any(page.locator(each).evaluate(spills) for each in (".comparison", ".side.full", ".side.other"))


def test_every_page_is_printed_and_the_report_is_dated(page, server, finished):
    with page.expect_response(re.compile("part=body")) as copy:
        show(page, server, finished, "Report")
    copy.value.body()
    dated = page.frame_locator("iframe").locator("header time")
    assert (date.today() - date.fromisoformat(dated.get_attribute("datetime"))).days in (0, 1)
    alone = page.context.new_page()
    alone.goto(server.origin + server.ask("GET", finished, "/results")["report"])
    whole = pages_in(alone)
    assert pages_in(page) == pytest.approx(whole, abs=1) and whole > 4
    page.get_by_role("link", name="Results").click()
    sees(page, "Run on")
    assert pages_in(page) > 1

    rows = "".join(f"S{k},p,{k},500\n" for k in range(1, 150))
    visit(page, server, server.upload({"t.csv": HEADER + rows}))
    expect(cell(page, "A150")).to_have_count(0)
    assert pages_in(page) >= 4


def test_a_failed_refit_is_told_from_a_source_that_cannot_be_checked(page, server, finished):
    """No small study fails to order, so the server's answers are altered on their way."""
    estimates, checked = server.without(finished, "Third")
    rows = {row["source"]: row for row in checked["checks"]}
    rows["Fourth"] |= {"p": None, "suspect": False, "failed": False, "reason": "Nothing else informs it."}
    rows["Fifth"] |= {"p": None, "suspect": False, "failed": True, "reason": "The refit did not converge."}
    answers = {"Third": [checked], "Fourth": [estimates, {"cause": "There is not enough memory.", "fix": ""}]}

    def answer(route):
        lines = answers.get("".join(route.request.post_data_json["sources"]), [checked])
        route.fulfill(body="".join(json.dumps(line) + "\n" for line in lines))

    def now(source):
        return page.locator(".sources li", has_text=source).locator(".now")

    page.route("**/without", answer)
    show(page, server, finished, "What if")
    page.get_by_role("switch", name="Third").uncheck()
    expect(now("Fifth")).to_have_text("failed")
    expect(now("Fourth")).to_have_text("–")
    sees(page, "The refit failed for Fifth")
    press(page, "Switch all on")
    page.get_by_role("switch", name="Fourth").uncheck()
    sees(page, "The checks did not finish")
    expect(now("Third")).to_have_text("failed")
