"""The report as one HTML file that needs nothing else, and the saving of results with it."""

import base64
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from consilience.analysis.results import storage
from consilience.analysis.results.document import Record
from consilience.analysis.simulation.prior_predictive import PriorPrediction
from consilience.inputs.data.simulated import NOTICE
from consilience.messages import Message
from consilience.output import prior_predictive
from consilience.output.overview import Overview
from consilience.output.plots.chart import Chart, stamp_for
from consilience.output.rows import as_csv, marked
from consilience.output.section import Finding, KeyQuestion, Report
from consilience.output.sections import computation, report_of
from consilience.output.table import MAX_FOLDED, Table

_templates = Environment(
    loader=PackageLoader("consilience.output"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters["kind"] = lambda block: type(block).__name__


@dataclass(frozen=True)
class Picture:
    anchor: str
    label: str
    title: str
    caption: str
    source: str
    alt: str = ""


class Gallery:
    """Draws a page's figures as they are written, numbers them, and keeps them for the contents.

    Supplementary figures are folded away and not printed, so they have numbers of their own: S1, S2 and so on.
    """

    def __init__(self, stamp: str) -> None:
        self.figures: list[Picture] = []
        self._supplements: list[Picture] = []
        self._stamp = stamp

    def picture(self, chart: Chart) -> Picture | None:
        anchor = f"figure-{chart.name}"
        try:
            content = replace(chart, stamp=self._stamp).svg()
        except Exception as fault:
            # Hours of sampling are not thrown away for one figure.
            caption = f"This figure could not be drawn, through a fault in consilience ({type(fault).__name__})."
            return Picture(anchor, "Missing figure", chart.title, caption, "")
        if not content:
            return None
        series, prefix = (self._supplements, "S") if chart.supplementary else (self.figures, "")
        source = f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"
        label = f"Figure {prefix}{len(series) + 1}"
        series.append(Picture(anchor, label, chart.title, chart.caption, source, chart.alternative_text))
        return series[-1]


def render(report: Report) -> str:
    document = report.document
    return _templates.get_template("report.html").render(
        document=document,
        subtitle=computation.subtitle(document),
        date=date.fromisoformat(document["date"]) if "date" in document else None,
        notice=NOTICE if document.get("simulated") else "",
        findings=report.findings,
        overview=Overview(report),
        TOGETHER=KeyQuestion.TOGETHER,
        chapters={chapter.section.name: chapter for chapter in report.chapters if chapter.number},
        gallery=Gallery(report.stamp),
    )


def save_results(record: Record, folder: Path) -> list[Message]:
    """Saves the record with its page and its flat tables. Returns messages on the files that were in the way."""
    report = report_of(record)
    tables = {name: as_csv(rows) for name, rows in marked(report.flat_tables(), record.document).items()}
    return storage.save(record, render(report), folder, tables)


def render_prediction(found: PriorPrediction) -> str:
    document = found.document
    return _templates.get_template("prior_predictive.html").render(
        document=document,
        notice=NOTICE if document["simulated"] else "",
        sentences=prior_predictive.sentences(document),
        tables=prior_predictive.tables(document, MAX_FOLDED),
        charts=prior_predictive.charts(found),
        gallery=Gallery(stamp_for(document["simulated"], converged=True)),
    )


def fragment(
    warnings: list[str], found: list[Finding], sentences: list[str], shown: list[Table], simulated: bool
) -> str:
    """Findings and tables as HTML for a notebook, which brings its own style."""
    return _templates.get_template("fragment.html").render(
        warnings=warnings, findings=found, sentences=sentences, shown=shown, notice=NOTICE if simulated else ""
    )
