"""The report as one HTML file that needs nothing else."""

from datetime import date

from jinja2 import Environment, PackageLoader, StrictUndefined

from consilience.analysis.results.document import Record
from consilience.analysis.simulation.prior_predictive import PriorPrediction
from consilience.inputs.data.simulated import NOTICE
from consilience.inputs.files import WORKBOOKS, decoded
from consilience.output.report import prior_predictive
from consilience.output.report.findings.finding import Finding, Question
from consilience.output.report.findings.ranking import findings
from consilience.output.report.methods import methods
from consilience.output.report.outline import Outline
from consilience.output.report.overview import Overview
from consilience.output.report.own_words import shown_record
from consilience.output.report.tables import conflict, decision, fit, influence, posterior, priors, research, scenarios
from consilience.output.report.tables.table import MOST_COLUMNS, Table
from consilience.output.report.wording import Names

MOST_ROWS = 40
# A table longer than this shows its few most notable rows, and folds the rest away.
MOST_OPEN, FEW_ROWS, MOST_FOLDED = 20, 10, 300
MOST_SCENARIOS = 20
LONGEST_LISTING, MOST_LISTINGS = 30_000, 12

_templates = Environment(
    loader=PackageLoader("consilience.output.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(record: Record) -> str:
    # Matplotlib is slow to load, and a notebook's tables do not need it.
    from consilience.output.report.figures import figures

    charts, record = figures(record), shown_record(record)
    document, listings = record.document, _listings(record)
    return _templates.get_template("report.html").render(
        document=document,
        about=document["study"],
        date=date.fromisoformat(document["date"]) if "date" in document else None,
        notice=NOTICE * document.get("simulated", False),
        names=Names(document),
        findings=findings(document),
        overview=Overview(document),
        Question=Question,
        outline=Outline(charts),
        methods=methods(record),
        tables={
            module.__name__.rpartition(".")[2]: module
            for module in (conflict, decision, fit, influence, posterior, priors, research, scenarios)
        },
        most={
            "rows": MOST_ROWS,
            "open": MOST_OPEN,
            "few": FEW_ROWS,
            "folded": MOST_FOLDED,
            "columns": MOST_COLUMNS,
            "scenarios": MOST_SCENARIOS,
        },
        listings=listings,
        unlisted=[name for name in record.inputs if name not in listings and "imported" not in document],
    )


def _listings(record: Record) -> dict[str, str]:
    texts = [
        name
        for name, content in record.inputs.items()
        if len(content) <= LONGEST_LISTING and not content.startswith(WORKBOOKS) and "imported" not in record.document
    ]
    return {name: decoded(record.inputs[name]) for name in texts[:MOST_LISTINGS]}


def render_prediction(found: PriorPrediction) -> str:
    from consilience.output.report.figures import prediction_figures

    document = found.document
    return _templates.get_template("prior_predictive.html").render(
        document=document,
        notice=NOTICE * document["simulated"],
        sentences=prior_predictive.sentences(document),
        tables=prior_predictive.tables(document, MOST_FOLDED),
        outline=Outline(prediction_figures(found)),
    )


def fragment(
    warnings: list[str], found: list[Finding], sentences: list[str], shown: list[Table], simulated: bool
) -> str:
    """For a notebook, which brings its own style."""
    return _templates.get_template("fragment.html").render(
        warnings=warnings, findings=found, sentences=sentences, shown=shown, notice=NOTICE * simulated
    )
