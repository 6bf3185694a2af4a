"""What the Python interface returns: a posterior, a whole analysis, and a prior predictive check."""

import copy
import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consilience.analysis.results import storage
from consilience.analysis.results.document import Record, plain
from consilience.analysis.results.variables import gathered, node_named, variables_of
from consilience.analysis.simulation.prior_predictive import PriorPrediction
from consilience.analysis.trials.results import MetaAnalysis
from consilience.errors import InputError, listing, suggestion
from consilience.inputs.data.simulated import attributes
from consilience.inputs.files import expanded
from consilience.language.maths.arrays import Array
from consilience.output import prior_predictive
from consilience.output.measures import MeasureScale
from consilience.output.names import renamed_document
from consilience.output.plots.chart import plotted
from consilience.output.section import Finding
from consilience.output.sections import computation, estimates, report_of
from consilience.output.table import MAX_ROWS, Table
from consilience.writing import save_file

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# What `plot()` tries first when it is given no name.
PREFERRED_FIGURES = ("strips", "posterior", "evppi", "acceptability")
TRIAL_FIGURES = ("effects", "roc", "forest")


def _table(name: str, index: list[str], doc: str) -> Any:
    """A property that is one of the flat tables, as a DataFrame."""
    return property(lambda results: results._frame(name, *index), doc=doc)


def _league_cell(found: MetaAnalysis, treatment: str, comparator: str) -> str:
    if treatment == comparator:
        return ""
    if found["uninformed"].keys() & {treatment, comparator}:
        return "no estimate"
    return MeasureScale(found["measure"]).summary(found["effects"][treatment][comparator])


class Posterior:
    """The draws of a fitted model, and their summary."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def converged(self) -> bool:
        return self._record.document["converged"]

    @property
    def warnings(self) -> list[str]:
        return list(self._record.document["warnings"])

    def summary(self) -> "pd.DataFrame":
        """A row for each monitored node."""
        return self._frame("summary", "node")

    @property
    def league(self) -> "pd.DataFrame":
        """Each row's treatment against each column's, as text in the outcome's own measure."""
        import pandas as pd

        rows = {
            (name, treatment): {other: _league_cell(found, treatment, other) for other in found["treatments"]}
            for name, found in self._record.document.get("trials", {}).items()
            for treatment in (found["treatments"] if found["effects"] else ())
        }
        index = pd.MultiIndex.from_tuples(list(rows), names=["outcome", "treatment"])
        frame = pd.DataFrame(list(rows.values()), index).fillna("").rename_axis(columns="comparator")
        return self._finished(frame)

    effects = _table("effects", ["outcome", "treatment", "comparator"], "Each treatment against each other.")
    ranks = _table("ranks", ["outcome", "treatment"], "Each treatment's ranks and SUCRA. They need `better`.")
    risks = _table("risks", ["outcome", "treatment"], "The absolute risk, rate or mean on each treatment.")
    pooled = _table("pooled", ["outcome"], "The proportion or rate over studies of one arm.")
    heterogeneity = _table("between_trials", ["outcome"], "The SD between trials.")
    accuracy = _table("accuracy", ["test", "quantity"], "Sensitivity, specificity and the ratios of each test.")

    def table(self, name: str) -> "pd.DataFrame":
        """Any of the tables that `export` writes as CSV, such as "slopes" or "thresholds", with the same columns."""
        import pandas as pd

        tables = report_of(self._record).flat_tables(exported=True)
        if name not in tables:
            fix = f"{suggestion(str(name), tables)} Choose from {listing(list(tables), len(tables))}."
            raise InputError(f"these results have no table called {name}.", fix=fix.strip())
        return self._finished(pd.DataFrame(tables[name]))

    def draws(self, name: str) -> Array:
        """A node's draws as (chain, draw), or a whole variable's as (chain, draw, ...) with NaN in any gaps."""
        summary = self._record.document["summary"]
        try:
            name = node_named(self._record.document, name)
        except InputError as error:
            raise KeyError(f"{error.cause} {error.fix}") from None
        if name in summary:
            return gathered(self._record, {(): name})
        variables = variables_of(self._record)
        if name not in variables:
            raise KeyError(f"{name} was not monitored. {suggestion(name, variables)}".strip())
        return gathered(self._record, variables[name])

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them, with levels for coordinates, or else indices counted from 1."""
        from consilience.output.export.draws import to_arviz

        return to_arviz(self._record)

    def export(self, folder: str | os.PathLike[str], formats: str | Iterable[str] = ()) -> list[Path]:
        """Write any of docx, xlsx, csv, svg, png, coda, draws-csv and arviz, or by default all. Returns the files."""
        from consilience.output.export.folder import write_exports

        paths, notes = write_exports(self._record, expanded(folder), formats)
        for note in notes:
            warnings.warn(str(note), stacklevel=2)
        return paths

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return plain(self._record.document)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the results, draws, tables, inputs and report, replacing an earlier save whole."""
        from consilience.output.page import save_results

        for note in save_results(self._record, expanded(folder)):
            warnings.warn(str(note), stacklevel=2)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the report as one HTML file."""
        from consilience.output.page import render

        _write_page(path, lambda: render(report_of(self._record)))

    def plot(self, name: str | None = None) -> "Figure":
        """One of the report's figures, such as "influence", or by default the most useful."""
        return plotted(report_of(self._record).charts, name, TRIAL_FIGURES if self._has_trials else PREFERRED_FIGURES)

    @property
    def _has_trials(self) -> bool:
        return bool(self._record.document.get("trials") or self._record.document.get("accuracy"))

    def _frame(self, table: str, *index: str) -> "pd.DataFrame":
        import pandas as pd

        rows = report_of(self._record).flat_tables().get(table)
        return self._finished(pd.DataFrame(rows, columns=None if rows else index).set_index(list(index)))

    def _finished(self, frame: "pd.DataFrame") -> "pd.DataFrame":
        """The frame, labelled if it is simulated. It has no level for an outcome or a test that has no name."""
        first = frame.index.names[0]
        if first in ("outcome", "test") and frame.index.nlevels > 1 and set(frame.index.unique(0)) <= {first}:
            frame = frame.droplevel(0)
        frame.attrs.update(attributes(self._record.document.get("simulated", False)))
        return frame

    def __repr__(self) -> str:
        from consilience.output.terminal import captured, show_summary

        return "\n".join([captured(lambda console: show_summary(self._record.document, console)), *self.warnings])

    def _repr_html_(self) -> str:
        tables = [table for _, table in report_of(self._record).tables if table.main] if self._has_trials else []
        return self._fragment([], tables or [self._summary_table()])

    def _summary_table(self) -> Table:
        document = renamed_document(self._record.document)
        return estimates.summary_table(document, document["summary"], MAX_ROWS)

    def _fragment(self, findings: list[Finding], tables: list[Table]) -> str:
        from consilience.output.page import fragment

        document = self._record.document
        origin = computation.origin_line(document)
        return fragment(self.warnings, findings, [origin], tables, document.get("simulated", False))


def _part(key: str, doc: str) -> Any:
    """A property that is a copy of one entry of the document."""
    return property(lambda results: copy.deepcopy(results._record.document.get(key, {})), doc=doc)


class Results(Posterior):
    """A whole analysis. A part that was not asked for is empty."""

    @property
    def findings(self) -> list[str]:
        """The report's opening sentences."""
        return list(map(str, report_of(self._record).findings))

    fit = _part("fit", "The overall fit: deviance, pD and DIC.")
    items = _table("items", ["node"], "The fit of each observation.")
    cross_validation = _table("cross_validation", ["observation"], "Each observation, predicted from all the others.")
    sources = _table("sources", ["source"], "Whether the rest of the evidence predicts each source.")
    conflict = _table("conflict", ["split"], "Direct against indirect evidence, by source, group, prior and split.")
    splits = _table(
        "comparison_splits", ["outcome", "treatment", "comparator"], "Direct against indirect, for each comparison."
    )
    bias = _part("bias", "The tipping points of each suspect source.")
    influence = _table("influence", ["source", "quantity"], "Each quantity without each source.")
    identifiability = _part("identifiability", "What the data can determine, and how much they narrow each prior.")
    sensitivity = _table("sensitivity", ["quantity"], "Sensitivity to power-scaling of the priors and the likelihood.")
    correlations = _table("correlations", ["first", "second"], "By pair; `.value.unstack()` gives the matrix.")
    scenarios = _part("scenarios", "For each scenario, the JSON's keys again.")
    decision = _part("decision", "The strategies' net benefits, the best of them, and the EVPI.")
    evppi = _table("evppi", ["input"], "What learning each input or group is worth to the decision, the largest first.")
    evsi = _table("evsi", ["study", "size"], "Each proposed study's worth at each size, with its cost and net gain.")
    precision = _part("precision", "For each quantity, the expected falls in its variance.")

    def __repr__(self) -> str:
        from consilience.output.terminal import captured, show_topics

        report = report_of(self._record)
        return "\n".join(
            [captured(lambda console: show_topics(report, console, (), with_results=True)), *self.warnings]
        )

    def _repr_html_(self) -> str:
        report = report_of(self._record)
        tables = [table for _, table in report.tables if table.main]
        if "sampling" not in report.document:
            tables.append(self._summary_table())
        return self._fragment(report.findings, tables)


def _write_page(path: str | os.PathLike[str], page: Callable[[], str]) -> None:
    if expanded(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is an HTML file.", fix="End its name with .html.")
    save_file(expanded(path), page().encode(errors="replace"))


def load(folder: str | os.PathLike[str]) -> Results:
    """Read results that `save`, `analyse` or `--out` wrote."""
    return Results(storage.load(expanded(folder)))


class PriorPredictive:
    """The quantities and the observations, as the priors predict them."""

    def __init__(self, found: PriorPrediction) -> None:
        self._found = found

    @property
    def quantities(self) -> "pd.DataFrame":
        return self._frame(self._found.document["quantities"])

    @property
    def observations(self) -> "pd.DataFrame":
        return self._frame(self._found.document["observations"])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return plain(self._found.document)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one HTML file."""
        from consilience.output.page import render_prediction

        _write_page(path, lambda: render_prediction(self._found))

    def plot(self, name: str | None = None) -> "Figure":
        """The figure "observations", which is the default, or "quantities"."""
        return plotted(prior_predictive.charts(self._found), name, ("observations",))

    def __repr__(self) -> str:
        from consilience.output.terminal import captured, show_prediction

        document = self._found.document
        return "\n".join([captured(lambda console: show_prediction(document, console)), *document["warnings"]])

    def _repr_html_(self) -> str:
        from consilience.output.page import fragment

        document = self._found.document
        shown = prior_predictive.tables(document, MAX_ROWS)
        return fragment(document["warnings"], [], prior_predictive.sentences(document), shown, document["simulated"])

    def _frame(self, rows: dict[str, dict[str, float]]) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("node")
        frame.attrs.update(attributes(self._found.document["simulated"]))
        return frame
