"""Every form of output is written from the one list of sections."""

import subprocess
import sys
from dataclasses import replace
from functools import partial

import pytest
from helpers import FIXTURES, quietly
from tables import saved

import consilience as cs
from consilience.analysis.results.document import from_json
from consilience.analysis.results.migration import migrated
from consilience.cli.main import main
from consilience.output.blocks import Paragraph
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import panels
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Section, named_by_study
from consilience.output.sections import SECTIONS, fit, report_of
from consilience.output.table import Table
from consilience.web.jobs import views


def count(document):
    return len(document["summary"])


def bar(document):
    figure, (axes,) = panels(1, 1, 2)
    axes.barh(["Nodes"], [count(document)])
    return figure


def blocks(report):
    yield Paragraph("A census counts the nodes.")
    table = Table("The census", ["What", "How many"])
    table.add("Nodes", str(count(report.document)))
    yield table
    yield Chart("census-bar", "The count as a bar", "Longer is more.", partial(bar, report.document))


CENSUS = Section(
    "census",
    "How many nodes are there?",
    blocks,
    results=("summary",),
    condition=named_by_study("census"),
    question=KeyQuestion.TOGETHER,
    findings=[FindingRule(lambda document, _: [Finding(f"There are {count(document)} nodes.", "All told.", "census")])],
    methods=[MethodsText("Census", lambda record, cite: [f"We counted the nodes {cite('holm')}."])],
    data=lambda document: {"census": [{"nodes": count(document)}]},
)


@pytest.fixture
def with_census():
    SECTIONS.insert(SECTIONS.index(fit.SECTION) + 1, CENSUS)
    yield
    SECTIONS.remove(CENSUS)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    rows = "source,estimates,events,total\nSurvey,p,40,400\nRegister,p,55,500\n"
    return quietly(cs.analyse, saved(tmp_path_factory.mktemp("table"), rows), only="fit", ess=200)


def naming(results, *sections):
    document = results._record.document
    return cs.Results(
        replace(results._record, document=document | {"study": document["study"] | {"sections": sections}})
    )


def test_a_new_section_is_in_the_terminal_the_page_the_exports_and_the_web_app(table, with_census, tmp_path, capsys):
    results = naming(table, "census")
    results.save(tmp_path)
    finding = f"There are {len(results.summary())} nodes."

    assert main(["show", str(tmp_path)]) == 0
    screen = capsys.readouterr().out
    assert f"{finding} All told." in screen and "fit, census, estimates" in screen and "The census" not in screen
    main(["show", str(tmp_path), "census"])
    assert "The census" in capsys.readouterr().out

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count(finding) == 2 and '<span class="number">3</span> How many nodes are there?</a>' in page
    for words in (
        "A census counts",
        "<caption>The census<",
        'id="figure-census-bar"',
        "We counted the nodes [",
        "Holm S",
    ):
        assert words in page

    assert (tmp_path / "tables/census.csv").exists()
    assert {"census.csv", "census-bar.svg"} <= {path.name for path in results.export(tmp_path / "export", "csv,svg")}
    assert finding in (tmp_path / "export/csv/findings.csv").read_text(encoding="utf-8-sig")

    view = views.of_results(results._record, {})
    assert finding in [each["headline"] for each in view["findings"]]
    assert ("The census", CENSUS.title) in [(each["title"], each["under"]) for each in view["tables"]]


def test_a_section_that_the_study_does_not_name_is_nowhere(table, with_census):
    report = report_of(table._record)
    assert "census" not in [*report.flat_tables(), *(chapter.section.name for chapter in report.chapters)]
    assert "Census" not in report.methods[0] and "nodes." not in " ".join(table.findings)


def test_the_bugs_of_a_table_has_its_own_section(table):
    chapters = {chapter.section.name: chapter for chapter in report_of(table._record).chapters}
    listed = {name: [getattr(block, "title", "") for block in chapters[name].blocks] for name in chapters}
    assert "bugs/model.bug" in listed["translation"] and "bugs/model.bug" not in listed["appendix"]


def test_results_of_format_1_gain_that_section_only_if_they_came_from_a_table():
    assert "sections" not in cs.load(FIXTURES / "format-1-whole").to_dict()["study"]
    old = from_json((FIXTURES / "format-1-whole" / "results.json").read_bytes())
    assert migrated(old, ["evidence.csv", "bugs/study.toml"])["study"]["sections"] == ["translation"]


def test_names_are_distinct_and_a_subsection_follows_its_section():
    assert len({section.name for section in SECTIONS}) == len(SECTIONS)
    parent = ""
    for section in SECTIONS:
        assert section.within in ("", parent)
        parent = section.within or section.name


def test_the_terminal_does_not_load_matplotlib():
    call = f"main(['show', {str(FIXTURES / 'format-1-whole')!r}, 'all'])"
    script = f"import sys; from consilience.cli.main import main; sys.exit({call} or 'matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
