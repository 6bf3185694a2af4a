"""The report's findings, chapters and blocks, in the order in which the Word document has them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime

from docx.text.paragraph import Paragraph as WordParagraph

from consilience.errors import counted
from consilience.inputs.data.simulated import NOTICE
from consilience.messages import Message, warning
from consilience.output.blocks import Content, ItemList, Listing, Paragraph, Strong, unfolded
from consilience.output.export.word.manuscript import PART, Manuscript, add_link, add_text, is_later_part
from consilience.output.export.word.supplement import main_and_supplement
from consilience.output.overview import Overview
from consilience.output.plots.chart import Chart
from consilience.output.plots.fonts import missing_glyphs
from consilience.output.section import FAILURE, Chapter, Finding, KeyQuestion, Report
from consilience.output.sections import computation
from consilience.output.table import Table

PRINT_DPI = 300
ON_SUPPLEMENT = "The detail behind the report: further tables, figures and checks, and what is needed to repeat it."
ON_ERRORS = (
    "Each finding is given in full in the section marked §. The numbers come from simulation: the Monte Carlo error "
    "(MCSE) says how much one would change in another run. It is not the uncertainty in the evidence, which the "
    "intervals and probabilities show."
)


def as_docx(report: Report) -> tuple[bytes, list[Message]]:
    """The file, and messages on any figure that is not as it should be."""
    writer = _ReportWriter(report)
    writer.add_opening()
    writer.add_chapters()
    if missing := writer.missing_glyphs:
        writer.messages.append(missing_glyphs(set().union(*missing.values()), list(missing)))
    return writer.manuscript.content(), writer.messages


class _ReportWriter:
    def __init__(self, report: Report) -> None:
        self.report, self.document = report, report.document
        self.main, self.supplement = main_and_supplement(report.chapters)
        self.chapters = {chapter.section.name: chapter for chapter in (*self.supplement, *self.main)}
        self.date = datetime.fromisoformat(self.document["date"]) if "date" in self.document else None
        self.manuscript = Manuscript(self.document["study"]["title"], report.stamp, self.date)
        self.messages: list[Message] = []
        self.missing_glyphs: dict[str, set[str]] = {}

    def add_opening(self) -> None:
        """The title, whatever undermines the results, the answer to each question, and the contents."""
        document, manuscript, overview = self.document, self.manuscript, Overview(self.report)
        run_on = f", run on {self.date.day} {self.date:%B %Y}" if self.date else ""
        manuscript.paragraph(overview.title, "Title")
        manuscript.paragraph(f"{computation.subtitle(document)}{run_on}. {overview.credit}".strip(), "Subtitle")
        for finding in [*([] if document["converged"] else [FAILURE]), *overview.leading]:
            self._refer(manuscript.paragraph(finding.headline, "Notice"), finding.section)
        if document.get("simulated"):
            manuscript.paragraph(NOTICE, "Notice")
        manuscript.heading("", "Findings", 1)
        for answer in overview.answers:
            manuscript.heading("", answer.question.value, 2)
            tables = overview.estimates if answer.question is KeyQuestion.TOGETHER else []
            for finding in (point.finding for point in answer.points):
                # The main part says no more of a finding whose section is in the supplement.
                is_told_later = any(each.section.name == finding.section for each in self.main)
                detail = finding.essential if is_told_later else finding.detail
                self._refer(self._add_finding(finding, detail), finding.section)
            for table in tables:
                manuscript.table(table)
            if not (answer.points or tables):
                self._refer(manuscript.paragraph(answer.otherwise), answer.section)
        if warnings := document["warnings"]:
            manuscript.heading("", counted(len(warnings), "warning"), 2)
            self._add(ItemList(overview.warnings, "warnings"))
            if overview.warnings != warnings:
                self._refer(manuscript.paragraph("Each is given in full in"), "warnings")
        manuscript.paragraph(ON_ERRORS, "Note")
        listed = (*self.main, *self.supplement)
        manuscript.contents([(each.number, each.title, _anchor(each.number)) for each in listed])

    def add_chapters(self) -> None:
        details = {chapter.section.name: chapter for chapter in self.supplement}
        for chapter in self.main:
            self._add_chapter(chapter)
            if detail := details.get(chapter.section.name):
                self._link(self.manuscript.paragraph("The supplement has more, in", "Note"), detail)
        if self.supplement:
            self.manuscript.start_supplement("Supplement", ON_SUPPLEMENT)
        for chapter in self.supplement:
            self._add_chapter(chapter)

    def _add_chapter(self, chapter: Chapter) -> None:
        self.manuscript.heading(chapter.number, chapter.title, 1 + chapter.number.count("."), _anchor(chapter.number))
        for finding in chapter.findings:
            self._add_finding(finding, finding.detail)
        for block in _with_tables_whole(unfolded(chapter.blocks)):
            self._add(block)

    def _add_finding(self, finding: Finding, detail: str) -> WordParagraph:
        paragraph = self.manuscript.paragraph()
        if finding.caution:
            add_text(paragraph, "Caution: ", "Caution")
        add_text(paragraph, finding.headline, "Strong")
        add_text(paragraph, f" {detail}".rstrip())
        return paragraph

    def _refer(self, paragraph: WordParagraph, section: str) -> None:
        if chapter := self.chapters.get(section):
            self._link(paragraph, chapter)

    def _link(self, paragraph: WordParagraph, chapter: Chapter) -> None:
        add_text(paragraph, "\N{NO-BREAK SPACE}")
        add_link(paragraph, f"§{chapter.number}", _anchor(chapter.number))

    def _add(self, block: Content) -> None:
        manuscript = self.manuscript
        match block:
            case Paragraph():
                paragraph = manuscript.paragraph(style="Note" if block.style == "note" else None)
                for run in block.runs:
                    add_text(paragraph, run, "Strong" if isinstance(run, Strong) else None)
            case Table():
                manuscript.table(block)
            case Chart():
                self._add_figure(block)
            case ItemList():
                for item in block.items:
                    manuscript.paragraph(item, "List Number" if block.style == "references" else "List Bullet")
            case Listing():
                manuscript.listing(block.title, block.text)
            case _:
                raise TypeError(f"{type(block).__name__} has no form in Word.")

    def _add_figure(self, chart: Chart) -> None:
        try:
            png, missing = replace(chart, stamp=self.report.stamp).png(PRINT_DPI)
        except Exception as fault:
            # The rest of the report is still wanted.
            said = f"“{chart.title}” could not be drawn, through a fault in consilience ({type(fault).__name__})."
            self.manuscript.paragraph(f"The figure {said}", "Notice")
            self.messages.append(warning("figure-failed", f"The figure {said}"))
            return
        if missing:
            self.missing_glyphs[f"“{chart.title}”"] = missing
        if png:
            self.manuscript.picture(png, chart.title, chart.caption, chart.alternative_text)


def _with_tables_whole(blocks: Iterable[Content]) -> Iterator[Content]:
    """A table that the page cuts into parts by its columns is one again, since here a page can be turned."""
    runs: list[list[Content]] = []
    for block in blocks:
        if runs and isinstance(block, Table) and is_later_part(block.title):
            runs[-1].append(block)
        else:
            runs.append([block])
    for run in runs:
        parts = [each for each in run if isinstance(each, Table)]
        shared = {tuple(row[0] for row in part.rows) for part in parts}
        if len(parts) == len(run) > 1 and len(shared) == 1:
            yield _joined(parts)
        else:
            yield from run


def _joined(parts: list[Table]) -> Table:
    """Side by side. A note that is not that of every part names its columns."""
    first = parts[0]
    whole = Table(PART.sub("", first.title), [first.columns[0], *(each for part in parts for each in part.columns[1:])])
    for rows in zip(*(part.rows for part in parts), strict=True):
        whole.add(rows[0][0], *(cell for row in rows for cell in row[1:]))
    common = [note for note in first.notes if all(note in part.notes for part in parts)]
    whole.note(*common)
    for part in parts:
        if own := [note for note in part.notes if note not in common]:
            whole.note(f"Columns {part.columns[1]} to {part.columns[-1]}:", *own)
    return whole


def _anchor(number: str) -> str:
    return f"section_{number.replace('.', '_')}"
