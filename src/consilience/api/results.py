"""A posterior, and the results of a whole analysis."""

import copy
import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consilience.analysis.results import storage
from consilience.analysis.results.document import Record, plain
from consilience.analysis.results.variables import gathered, variables_of
from consilience.errors import InputError, suggestion
from consilience.inputs.data.simulated import attributes
from consilience.inputs.files import expanded
from consilience.language.maths.arrays import Array
from consilience.output.names import renamed_document
from consilience.output.plots.chart import plotted
from consilience.output.section import Finding
from consilience.output.sections import computation, estimates, report_of
from consilience.output.table import MOST_ROWS, Table
from consilience.writing import save_file

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# What `plot()` tries first when it is given no name.
MOST_USEFUL = ("strips", "posterior", "evppi", "acceptability")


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

    def draws(self, name: str) -> Array:
        """A node's draws as (chain, draw), or a whole variable's as (chain, draw, ...) with NaN in any gaps."""
        summary = self._record.document["summary"]
        name = name if name in summary else name.replace(" ", "")
        if name in summary:
            return gathered(self._record, {(): name})
        variables = variables_of(self._record)
        if name not in variables:
            raise KeyError(f"{name} was not monitored. {suggestion(name, variables)}".strip())
        return gathered(self._record, variables[name])

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them, with indices counted from 1 as in the model."""
        from consilience.output.export.inference_data import to_arviz

        return to_arviz(self._record)

    def export(self, folder: str | os.PathLike[str], formats: str | Iterable[str] = ()) -> list[Path]:
        """Write any of xlsx, csv, svg, png, coda, draws-csv and arviz, or by default all. Returns the files."""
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

        write_page(path, lambda: render(report_of(self._record)))

    def plot(self, name: str | None = None) -> "Figure":
        """One of the report's figures, such as "influence", or by default the most useful."""
        return plotted(report_of(self._record).charts, name, MOST_USEFUL)

    def _frame(self, table: str, *index: str) -> "pd.DataFrame":
        import pandas as pd

        rows = report_of(self._record).flat_tables().get(table)
        frame = pd.DataFrame(rows, columns=None if rows else index).set_index(list(index))
        frame.attrs.update(attributes(self._record.document.get("simulated", False)))
        return frame

    def __repr__(self) -> str:
        from consilience.output.terminal import captured, show_summary

        return "\n".join([captured(lambda console: show_summary(self._record.document, console)), *self.warnings])

    def _repr_html_(self) -> str:
        return self._fragment([], [self._summary_table()])

    def _summary_table(self) -> Table:
        document = renamed_document(self._record.document)
        return estimates.summary_table(document, document["summary"], MOST_ROWS)

    def _fragment(self, findings: list[Finding], tables: list[Table]) -> str:
        from consilience.output.page import fragment

        document = self._record.document
        origin = computation.origin_line(document)
        return fragment(self.warnings, findings, [origin], tables, document.get("simulated", False))


class Results(Posterior):
    """A whole analysis. A part that was not asked for is empty."""

    @property
    def findings(self) -> list[str]:
        """The report's opening sentences."""
        return list(map(str, report_of(self._record).findings))

    @property
    def items(self) -> "pd.DataFrame":
        """The fit of each observation."""
        return self._frame("items", "node")

    @property
    def sources(self) -> "pd.DataFrame":
        """Whether the rest of the evidence predicts each source."""
        return self._frame("sources", "source")

    @property
    def conflict(self) -> "pd.DataFrame":
        """Direct against indirect evidence, for each source, group, prior and split."""
        return self._frame("conflict", "split")

    @property
    def cross_validation(self) -> "pd.DataFrame":
        """Each observation, predicted from all the others."""
        return self._frame("cross_validation", "observation")

    @property
    def sensitivity(self) -> "pd.DataFrame":
        """Each quantity's sensitivity to power-scaling of the priors and of the likelihood."""
        return self._frame("sensitivity", "quantity")

    @property
    def identifiability(self) -> dict[str, Any]:
        return self._part("identifiability")

    @property
    def bias(self) -> dict[str, Any]:
        """The tipping points of each suspect source."""
        return self._part("bias")

    @property
    def influence(self) -> "pd.DataFrame":
        """Each quantity without each source."""
        return self._frame("influence", "source", "quantity")

    @property
    def correlations(self) -> "pd.DataFrame":
        """By pair; `.value.unstack()` gives the matrix."""
        return self._frame("correlations", "first", "second")

    @property
    def fit(self) -> dict[str, Any]:
        return self._part("fit")

    @property
    def decision(self) -> dict[str, Any]:
        return self._part("decision")

    @property
    def evppi(self) -> "pd.DataFrame":
        """What it is worth to the decision to learn each input or group, the largest first."""
        return self._frame("evppi", "input")

    @property
    def evsi(self) -> "pd.DataFrame":
        """What each proposed study is worth to the decision at each size, with its cost and net gain."""
        return self._frame("evsi", "study", "size")

    @property
    def precision(self) -> dict[str, Any]:
        """For each quantity, the expected falls in its variance."""
        return self._part("precision")

    @property
    def scenarios(self) -> dict[str, Any]:
        """For each scenario, the JSON's keys again."""
        return self._part("scenarios")

    def _part(self, key: str) -> Any:
        return copy.deepcopy(self._record.document.get(key, {}))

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


def write_page(path: str | os.PathLike[str], page: Callable[[], str]) -> None:
    if expanded(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is an HTML file.", fix="End its name with .html.")
    save_file(expanded(path), page().encode(errors="replace"))


def load(folder: str | os.PathLike[str]) -> Results:
    """Read results that `save`, `analyse` or `--out` wrote."""
    return Results(storage.load(expanded(folder)))
