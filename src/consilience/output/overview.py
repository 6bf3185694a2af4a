"""The first page: an answer to each of the five questions, in as many words as one sheet of A4 holds.

Whatever is left off is counted, and every finding and warning appears in full later in the report.
"""

import math
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from consilience.output.section import Finding, KeyQuestion, Report
from consilience.output.sections.appendix import LONGEST_CREDIT, LONGEST_TITLE
from consilience.output.sections.estimates import is_tabulated
from consilience.output.table import Table
from consilience.output.wording import short

# These follow the print rules in report.css. Heights are in lines of text, and widths in average letters.
PAGE_LINES, FIXED_LINES, BANNER_LINES, GAP = 57, 8, 2.6, 0.4
PAGE_WIDTH, ANSWER_WIDTH, TITLE_WIDTH, NAME_WIDTH = 128, 97, 58, 44
TITLE_LINES, ROW_LINES, MIN_ANSWER_LINES = 1.8, 1.2, 3
# A badge and a link take this many letters, and bold type is this much wider.
BADGE, LINK, BOLD = 11, 6, 1.08
LONGEST_HEADLINE, LONGEST_WARNING = 220, 300
MIN_ESTIMATES, MAX_ESTIMATES, MAX_WARNINGS = 3, 6, 3


@dataclass
class OverviewPoint:
    """A finding on the first page, which is `shown` by its headline, and `detailed` if there is room."""

    finding: Finding
    shown: bool = False
    detailed: bool = False

    @property
    def headline(self) -> str:
        return short(self.finding.headline, LONGEST_HEADLINE)

    def height(self) -> float:
        letters = BOLD * _letters(self.headline) + (BADGE if self.finding.caution else 0) + LINK
        if self.detailed:
            letters += _letters(self.finding.detail)
        return math.ceil(letters / ANSWER_WIDTH) + GAP


@dataclass(frozen=True)
class Answer:
    """The findings that answer a question. With none, `otherwise` is said, and points to any `section`."""

    question: KeyQuestion
    points: list[OverviewPoint]
    otherwise: str
    section: str

    @classmethod
    def to(cls, question: KeyQuestion, report: Report) -> "Answer":
        points = [
            OverviewPoint(each) for each in report.findings if each.question is question and not is_tabulated(each)
        ]
        for section in report.sections:
            if text := section.unanswered(report.document).get(question):
                return cls(question, points, text, section.name)
        text = "No decision was analysed." if question is KeyQuestion.DECIDE else "This was not examined."
        return cls(question, points, text, "")

    @property
    def left_off(self) -> list[Finding]:
        return [point.finding for point in self.points if not point.shown]


class Overview:
    """What fits on the first page: findings, the main estimates and warnings."""

    def __init__(self, report: Report) -> None:
        self._report, self._document, about = report, report.document, report.document["study"]
        self.title, self.credit = short(about["title"], LONGEST_TITLE), short(about["credit"], LONGEST_CREDIT)
        self.answers = [Answer.to(question, report) for question in KeyQuestion]
        self.leading = [
            each for question in KeyQuestion for each in report.findings if each.leads and each.question is question
        ]
        self.warnings: list[str] = []
        self._rows = MIN_ESTIMATES
        for answer in self.answers:
            for point in answer.points[:1]:
                point.shown = True
        self._fill()

    @property
    def estimates(self) -> list[Table]:
        return self._report.main_tables(self._rows, 2 * NAME_WIDTH)

    def _fill(self) -> None:
        """Adds what fits: cautions first, minor findings last, headlines before details but each question's first."""
        points = [point for answer in self.answers for point in answer.points]
        cautions = [point for point in points if point.finding.caution]
        leads = [answer.points[0] for answer in self.answers if answer.points]
        warnings = (short(warning, LONGEST_WARNING) for warning in self._document["warnings"][:MAX_WARNINGS])
        self._add_warning(warnings)
        self._show(cautions)
        self._add_warning(warnings)
        self._explain(leads)
        self._show([point for point in points if not point.finding.minor])
        self._show(points)
        self._explain(cautions)
        self._add_warning(warnings)
        self._explain(points)
        while self._rows < MAX_ESTIMATES and self._height() + 2 * ROW_LINES * len(self.estimates) <= PAGE_LINES:
            self._rows += 1

    def _show(self, points: list[OverviewPoint]) -> None:
        for point in (point for point in points if not point.shown):
            point.shown = True
            point.shown = self._height() <= PAGE_LINES

    def _explain(self, points: list[OverviewPoint]) -> None:
        for point in (point for point in points if point.shown and not point.detailed):
            point.detailed = True
            point.detailed = self._height() <= PAGE_LINES

    def _add_warning(self, warnings: Iterator[str]) -> None:
        if warning := next(warnings, ""):
            self.warnings.append(warning)
            if self._height() > PAGE_LINES:
                self.warnings.pop()

    def _height(self) -> float:
        document = self._document
        height = FIXED_LINES + TITLE_LINES * _lines(self.title, TITLE_WIDTH) + _lines(self.credit, PAGE_WIDTH)
        banners = [document.get("simulated"), not document["converged"], document["warnings"]]
        height += sum(BANNER_LINES for banner in banners if banner)
        height += sum(BANNER_LINES - 1 + _lines(each.headline, ANSWER_WIDTH) for each in self.leading)
        height += sum(_lines(each, PAGE_WIDTH - 6) for each in self.warnings)
        for answer in self.answers:
            own = sum(point.height() for point in answer.points if point.shown) + (1 if answer.left_off else 0)
            for table in self.estimates if answer.question is KeyQuestion.TOGETHER else ():
                own += ROW_LINES * (1 + sum(_lines(row[0].text, NAME_WIDTH) for row in table.rows))
                own += _lines(" ".join(table.notes), ANSWER_WIDTH) + GAP
            height += max(own, MIN_ANSWER_LINES)
        return height


def _letters(text: str) -> float:
    """The text's width in average letters. Capitals are wider, and East Asian letters twice as wide."""
    return sum(2.2 if unicodedata.east_asian_width(each) in "WF" else 1.5 if each.isupper() else 1 for each in text)


def _lines(text: str, width: int) -> int:
    return math.ceil(_letters(text) / width)
