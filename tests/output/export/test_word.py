"""The Word report, read back as XML."""

import io
import re
import time
import zipfile
from collections import Counter
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import FIXTURES, quietly
from PIL import Image

import consilience as cs
from consilience.output.blocks import Abridged, ItemList, Listing, Paragraph, folded, unfolded
from consilience.output.export.word.report import as_docx
from consilience.output.export.word.table_layout import fitted
from consilience.output.export.word.text import width_of, with_minus_signs
from consilience.output.plots.chart import Chart
from consilience.output.section import Report, Section
from consilience.output.sections import report_of
from consilience.output.table import Table, TableCell

W = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"
AWKWARD = [
    "<b>&amp;</w:t>",
    '{ INCLUDETEXT "x" }',
    "\x13DDE x\x14y\x15",
    "a\x00b\tc\nd\ufffe",
    "\ud800",
    "=1+1",
    "治疗 $x$",
]


class Opened:
    def __init__(self, content):
        self.content, self.archive = content, zipfile.ZipFile(io.BytesIO(content))
        names = [name for name in self.archive.namelist() if name.endswith((".xml", ".rels"))]
        self.parts = {name: ElementTree.fromstring(self.archive.read(name)) for name in names}
        self.body = self.parts["word/document.xml"][0]
        self.text = "\n".join(map(text_of, self.body.iter(f"{W}p")))
        self.tables = [
            [[text_of(cell) for cell in row.iter(f"{W}tc")] for row in table.iter(f"{W}tr")]
            for table in self.body.iter(f"{W}tbl")
        ]

    def styled(self, style):
        return [
            text_of(p) for p in self.body.iter(f"{W}p") if p.find(f"{W}pPr/{W}pStyle[@{W}val='{style}']") is not None
        ]

    def fields(self):
        return [each.text for part in self.parts.values() for each in part.iter(f"{W}instrText")]

    def orientations(self):
        return [size.get(f"{W}orient", "portrait") for size in self.body.iter(f"{W}pgSz")]


def text_of(element):
    return "".join(each.text or "" for each in element.iter(f"{W}t"))


def table_of(columns, *rows, title="A table"):
    table = Table(title, list(columns))
    for row in rows:
        table.add(*row)
    return table


def league(count):
    names = [f"Treatment {number}" for number in range(count)]
    rows = [[name, *(f"-{i}.{j:02} (-{i + 1}.50 to 0.25)" for j in range(count))] for i, name in enumerate(names)]
    return table_of(["", *names], *rows, title="League")


def small_chart(name="dot", size=(2, 1), **options):
    from matplotlib.figure import Figure

    return Chart(name, "A dot", "Its caption.", lambda: Figure(size), **options)


@pytest.fixture(scope="module")
def record():
    return cs.load(FIXTURES / "format-1")._record


def report_with(record, *chapters, **parts):
    sections = [Section(f"s{k}", f"Part {k}", lambda _, own=own: own) for k, own in enumerate(chapters)]
    return Report(replace(record, document=record.document | parts), sections)


def written(record, *chapters, **parts):
    return Opened(as_docx(report_with(record, *chapters, **parts))[0])


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    (path,) = quietly(cs.load(FIXTURES / "format-1").export, tmp_path_factory.mktemp("word"), "docx")
    assert path.name == "report.docx"
    return Opened(path.read_bytes())


def test_it_has_all_that_the_report_says(record, whole):
    report = report_of(record)
    chapters = [chapter for chapter in report.chapters if chapter.number]
    *sections, _ = (each.number + each.title for each in chapters if "." not in each.number)
    headings = whole.styled("Heading1")[1:]
    assert headings[: len(sections)] == sections and re.fullmatch(r"S\d+Appendix", headings[-1])
    said = whole.text.replace("−", "-")
    for text in (*report.findings, *report.methods[0].values(), *record.document["warnings"]):
        assert str(text).strip().replace("−", "-") in said
    assert len(whole.styled("ListNumber")) == len(report.methods[1]) > 0
    tables = [block for chapter in chapters for block in unfolded(chapter.blocks) if isinstance(block, Table)]
    assert Counter(len(each.rows) for each in tables) <= Counter(len(each) - 1 for each in whole.tables)
    assert all(f". {each.title}".replace("−", "-") in said for each in tables)


def test_an_estimate_and_its_interval_are_one_cell(record, whole):
    header, *rows = next(table for table in reversed(whole.tables) if "Median (95% interval)" in table[0])
    assert len(rows) == len(record.document["summary"])
    for row in rows:
        cell = row[header.index("Median (95% interval)")].replace("−", "-").replace(",", "")
        shown, summary = re.fullmatch(r"(\S+) \((\S+) to (\S+)\)", cell).groups(), record.document["summary"][row[0]]
        assert list(map(float, shown)) == pytest.approx(
            [summary[end] for end in ("median", "q2.5", "q97.5")], rel=0.006
        )
    assert not {"2.5%", "97.5%", "95% interval"} & {heading for table in whole.tables for heading in table[0]}


def test_tables_and_figures_are_words_own(whole):
    for table in whole.body.iter(f"{W}tbl"):
        rows = table.findall(f"{W}tr")
        assert [row.find(f"{W}trPr/{W}tblHeader") is not None for row in rows] == [True] + [False] * (len(rows) - 1)
        assert all(row.find(f"{W}trPr/{W}cantSplit") is not None for row in rows)
    pictures = whole.body.findall(".//{*}docPr")
    assert pictures and all(each.get("descr") for each in pictures)
    assert len({each.get("id") for each in pictures}) == len(pictures)
    numbers = [each.split()[1][:-1] for each in whole.styled("Caption") if each.startswith("Table")]
    main = numbers.index("S1")
    assert numbers == [f"{k + 1}" if k < main else f"S{k + 1 - main}" for k in range(len(whole.tables))]
    assert sum(each.startswith("SEQ ") for each in whole.fields()) == len(whole.tables) + len(pictures)
    assert "PAGE" in whole.fields()
    for name in (name for name in whole.archive.namelist() if name.endswith(".png")):
        assert Image.open(whole.archive.open(name)).info["dpi"] == pytest.approx((300, 300), abs=0.1)


def test_every_style_and_link_that_is_used_exists(whole):
    styles = {each.get(f"{W}styleId") for each in whole.parts["word/styles.xml"]}
    assert {each.get(f"{W}val") for each in whole.body.iter() if each.tag.endswith("Style")} <= styles
    anchors = {each.get(f"{W}anchor") for each in whole.body.iter(f"{W}hyperlink")}
    assert anchors == {each.get(f"{W}name") for each in whole.body.iter(f"{W}bookmarkStart")}


def test_the_same_results_give_the_same_bytes_and_name_nobody(record, monkeypatch):
    first = written(record, [league(3), small_chart()], date="2020-02-03")
    monkeypatch.setattr(time, "time", lambda: 1e9)
    assert written(record, [league(3), small_chart()], date="2020-02-03").content == first.content
    properties = {each.tag.partition("}")[2]: each.text for each in first.parts["docProps/core.xml"]}
    dates = dict.fromkeys(("created", "modified"), "2020-02-03T00:00:00Z")
    assert properties == {"title": record.document["study"]["title"], "language": "en-GB", **dates}
    assert [name for name in first.archive.namelist() if name.startswith("docProps")] == ["docProps/core.xml"]


def test_users_text_stays_text(record):
    text = " ".join(AWKWARD)
    table = table_of(AWKWARD[:2], *([name, TableCell(name, flagged=True)] for name in AWKWARD), title=text)
    chart = replace(small_chart(), title=text, caption=text)
    blocks = [Paragraph(text), table, chart, ItemList(AWKWARD, "warnings"), Listing(text, text)]
    opened = written(record, blocks, study=record.document["study"] | {"title": text * 9}, warnings=AWKWARD)
    shown = [AWKWARD[0], AWKWARD[1], " DDE x y ", "a b c d ", " ", *AWKWARD[-2:]]
    assert opened.tables[-1][1:] == [[name, name] for name in shown]
    assert " ".join(shown) in opened.text
    assert {each.split()[0] for each in opened.fields()} == {"PAGE", "SEQ", "TOC"}
    assert not any(each.get("TargetMode") for part in opened.parts.values() for each in part.iter())


@pytest.mark.parametrize(("converged", "simulated"), [(True, False), (False, False), (True, True)])
def test_doubtful_results_are_stamped_on_every_page(record, converged, simulated):
    opened = written(record, [league(12), Paragraph("More.")], converged=converged, simulated=simulated)
    header = "".join(text_of(part) for name, part in opened.parts.items() if "header" in name)
    notices = " ".join(opened.styled("Notice")).lower()
    assert ("Not converged" not in header) == converged == ("did not converge" not in notices)
    assert ("Simulated data" in header) == simulated == ("simulated" in notices)
    # A section with no header of its own has that of the one before.
    first, *others = opened.body.iter(f"{W}sectPr")
    assert (first.find(f"{W}headerReference") is None) == (not header)
    assert others and all(each.find(f"{W}headerReference") is None for each in others)


@pytest.mark.parametrize(("count", "parts", "landscape"), [(4, 1, False), (6, 1, False), (9, 1, True), (30, 3, True)])
def test_a_league_table_is_turned_and_split_only_as_it_must_be(count, parts, landscape):
    table = league(count)
    found = fitted(table, 480, 720)
    assert (len(found), {part.landscape for part in found}) == (parts, {landscape})
    assert [column.heading for part in found for column in part.columns[1:]] == table.columns[1:]
    for part in found:
        assert part.columns[0].cells[0].text == "Treatment 0" and sum(part.widths) < (721 if landscape else 481)
        assert all(width >= each.least_width for each, width in zip(part.columns, part.widths, strict=True))


def test_a_heading_turns_with_its_table_and_parts_keep_one_number(record):
    opened = written(record, [league(30)], [league(9)], [small_chart()])
    assert opened.orientations() == ["portrait", "landscape", "portrait"]
    closing = [at for at, each in enumerate(opened.body) if each.find(f"{W}pPr/{W}sectPr") is not None]
    assert [text_of(opened.body[at + 1]) for at in closing] == ["1Part 0", "3Part 2"]
    assert len({each.partition(".")[0] for each in opened.styled("Caption") if ", part " in each}) == 1


def test_numbers_line_up_on_their_decimal_points():
    texts = ["1,234.5", "-0.25 !", "<0.001", "12", "£3.50"]
    column = fitted(table_of(["Node", "Value"], *(["a", text] for text in texts)), 480, 720)[0].columns[1]
    tails = [width_of(tail, 8) for tail in (".5", ".25 !", ".001", "", ".50")]
    assert np.ptp(np.add(tails, column.indents)) < 1e-9


def test_only_the_sign_of_a_number_becomes_a_minus():
    assert with_minus_signs("-1.5 (-£2 to -3e-7), 5-FU, 15-24, a -b") == "−1.5 (−£2 to −3e-7), 5-FU, 15-24, a -b"


def test_a_figure_that_fails_is_said_to_be_missing(record):
    content, messages = as_docx(report_with(record, [replace(small_chart(), draw=lambda: 1 / 0), small_chart()]))
    assert [each.code for each in messages] == ["figure-failed"]
    assert "could not be drawn" in Opened(content).text and "Figure 1. A dot." in Opened(content).text


def test_secondary_sections_become_a_supplement(record):
    report = report_with(record, *([league(2)] for _ in range(5)))
    places = [("1", False), ("2", True), ("2.1", True), ("3", True), ("3.1", False)]
    report.chapters[:] = [
        chapter._replace(number=number, is_secondary=is_secondary)
        for chapter, (number, is_secondary) in zip(report.chapters, places, strict=True)
    ]
    opened = Opened(as_docx(report)[0])
    contents = [text_of(link) for link in opened.body.iter(f"{W}hyperlink")]
    assert contents == ["1Part 0", "2Part 3", "2.1Part 4", "S1Part 1", "S1.1Part 2"]
    assert [each.split()[1] for each in opened.styled("Caption")] == ["1.", "2.", "3.", "S1.", "S2."]


def test_what_the_page_folds_away_follows_the_whole_of_the_main_part(record):
    brief, long, detail = (table_of("ab", "xy", title=title) for title in "BLD")
    first = [Abridged(brief, long), folded(detail), small_chart(supplementary=True), Listing("model.bug", "model {}")]
    opened = written(record, first, [small_chart()])
    main, supplement = (part.splitlines() for part in opened.text.split("\nSupplement\n"))
    assert [each for each in main if each.startswith(("Table", "Figure", "The supp"))] == [
        "Table 1. B.",
        "The supplement has more, in\xa0§S1",
        "Figure 1. A dot. Its caption.",
    ]
    assert [each.split()[1] for each in supplement if each.startswith(("Table", "Figure"))] == ["S1.", "S2.", "S1."]
    assert "model {}" in supplement and "model {}" not in main


@pytest.mark.parametrize(("is_long", "numbers"), [(False, "1. 1. 2. S1."), (True, "1. S1. S1. S2.")])
def test_the_parts_of_a_long_figure_stay_together_and_share_its_number(record, is_long, numbers):
    parts = [replace(small_chart(supplementary=is_long and k > 1), title=f"Forest, part {k} of 2") for k in (1, 2)]
    others = [replace(small_chart(supplementary=True), title="Detail"), small_chart()]
    assert [each.split()[1] for each in written(record, [*parts, *others]).styled("Caption")] == numbers.split()


def test_a_table_that_the_page_cuts_up_is_whole_again(record):
    parts = [table_of(["", *names], f"x{names}", title=f"League, part {k} of 2") for k, names in ((1, "ab"), (2, "cd"))]
    parts[0].note("Everywhere.")
    parts[1].note("Everywhere.", "Only here.")
    opened = written(record, parts)
    assert opened.tables == [[["", *"abcd"], [*"xabcd"]]] and opened.styled("Caption") == ["Table 1. League."]
    assert opened.styled("Note")[-1] == "Everywhere. Columns c to d: Only here."
    parts[1].add(*"ycd")
    assert written(record, parts).styled("Caption") == [f"Table 1. League, part {k} of 2." for k in (1, 2)]


def test_a_meta_analysis_gives_its_odds_ratio_as_one_cell(tmp_path):
    rows = "A,Placebo,20,100\nA,Drug,11,101\nB,Placebo,31,150\nB,Drug,16,149\nC,Placebo,14,80\nC,Drug,7,82\n"
    (tmp_path / "trials.csv").write_text(f"study,treatment,events,total\n{rows}")
    results = quietly(cs.analyse, tmp_path / "trials.csv", only="summary", ess=400)
    (path,) = quietly(results.export, tmp_path, "docx")
    effect = results._record.document["trials"]["outcome"]["effects"]["Drug"]["Placebo"]
    expected = pytest.approx(np.exp([effect[end] for end in ("median", "q2.5", "q97.5")]), abs=0.0051)
    opened = Opened(path.read_bytes())
    cells = (cell for table in opened.tables for row in table for cell in row)
    intervals = filter(None, (re.fullmatch(r"([\d.]+) \(([\d.]+) to ([\d.]+)\)", cell) for cell in cells))
    assert any(list(map(float, each.groups())) == expected for each in intervals)
    assert any("Forest plot" in each for each in opened.styled("Caption"))
