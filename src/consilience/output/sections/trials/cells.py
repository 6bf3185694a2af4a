"""Estimates in tables and sentences, with their Monte Carlo errors and any failure to converge."""

import math
from collections.abc import Mapping
from typing import Any

from consilience.engine.sampling.fit import NodeSummary
from consilience.output.measures import MeasureScale
from consilience.output.rows import FlatRow
from consilience.output.table import Table, TableCell, flagged_if, largest
from consilience.output.wording import NO_VALUE, digits_for, signif

PROPORTION, RATIO, DIFFERENCE = MeasureScale("proportion"), MeasureScale("odds ratio"), MeasureScale("mean difference")
NOT_ESTIMABLE = "not estimable"
CREDIBLE = "Median (95% credible interval)."
CUT = "An interval is cut at -1 or 1, which the model passes: a risk difference suits these trials poorly."
NEW_TRIAL = "The range for a new {} is the 95% predictive interval of its true value, before sampling error."


class EstimateCells:
    """Writes the estimates of one table on one scale, and remembers them for its note."""

    def __init__(self, scale: MeasureScale) -> None:
        self.scale, self._rows = scale, list[NodeSummary]()

    def __call__(self, row: NodeSummary | None) -> TableCell:
        """The median and the 95% interval."""
        return self._cell(row, self.scale.summary(row)) if row else TableCell(NO_VALUE)

    def limits(self, row: NodeSummary | None) -> TableCell:
        return self._cell(row, limits(self.scale, row)) if row else TableCell(NO_VALUE)

    def _cell(self, row: NodeSummary, text: str) -> TableCell:
        self._rows.append(row)
        return flagged_if(not row["converged"], text)

    def note(self, table: Table) -> None:
        """Notes the largest Monte Carlo errors, and explains any mark."""
        if not self._rows:
            return
        centres = self._error([row["median_mcse"] for row in self._rows])
        ends = self._error([error for row in self._rows for error in (row["q2.5_mcse"], row["q97.5_mcse"])])
        table.note(f"Monte Carlo error is at most {centres} in a median, and {ends} in an interval's end.")
        if any(map(self.scale.is_cut, self._rows)):
            table.note(CUT)
        if not all(row["converged"] for row in self._rows):
            table.note("! Not converged.")

    def _error(self, errors: list[float]) -> str:
        if self.scale.is_ratio:
            return f"{largest(100 * error for error in errors)}%"
        if self.scale.measure == "proportion":
            return f"{largest(100 * error for error in errors)} points"
        return largest(errors)


def limits(scale: MeasureScale, row: Mapping[str, Any]) -> str:
    return scale.limits(row["q2.5"], row["q97.5"])


def stated(scale: MeasureScale, row: NodeSummary) -> str:
    """As "0.47 (95% credible interval 0.30 to 0.72)"."""
    return f"{scale.number(row['median'], row['q97.5'] - row['q2.5'])} (95% credible interval {limits(scale, row)})"


def error_of(scale: MeasureScale, row: NodeSummary) -> str:
    """The Monte Carlo error of the median, on the scale on which that is shown."""
    if scale.measure == "proportion":
        return f"{signif(100 * row['median_mcse'], 1)} points"
    return signif(row["median_mcse"] * (scale.natural(row["median"]) if scale.is_ratio else 1), 1)


def precision_of(scale: MeasureScale, row: NodeSummary) -> str:
    """A sentence with an estimate's Monte Carlo error, or with its failure to converge."""
    if not row["converged"]:
        return "The estimate has not converged."
    return f"The estimate's Monte Carlo error is {error_of(scale, row)}."


def positive(row: NodeSummary | None) -> str:
    """The median and the 95% interval of an SD or a likelihood ratio."""
    if not row or math.isnan(row["median"]):
        return NO_VALUE
    digits = digits_for(row["median"], row["q97.5"] - row["q2.5"]) - 1
    digits += 1 if row["q97.5"] - row["q2.5"] < 0.5 * row["median"] else 0
    return "{} ({} to {})".format(*(signif(end, digits) for end in (row["median"], row["q2.5"], row["q97.5"])))


def natural_columns(scale: MeasureScale, row: Mapping[str, Any] | None, prefix: str = "") -> FlatRow:
    """A summary's median and interval in the measure's own terms, for a flat table. They are blank with no `row`."""
    columns = {"estimate": "median", "lower": "q2.5", "upper": "q97.5"}
    return {prefix + column: scale.natural(row[key]) if row else math.nan for column, key in columns.items()}
