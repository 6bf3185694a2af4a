"""Forest plots: each trial's data and own interval, above the model's estimate."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from consilience.analysis.trials.results import MetaAnalysis, OwnEstimate
from consilience.errors import counted
from consilience.output.measures import MeasureScale
from consilience.output.plots.chart import Chart
from consilience.output.plots.intervals import PLOT, Column, Interval, IntervalRow, IntervalTable, Mark, RowGroup
from consilience.output.plots.trials import shared
from consilience.output.plots.trials.naming import paged
from consilience.output.wording import NO_VALUE, as_share, datum, signif

ARM_LETTERS = 16
CORRECTED = (
    "* A half was added to the counts, for this interval only, because of a zero. The model needs no such change."
)
NO_EVENTS = "† No one had the event, or everyone did, so the trial has no ratio of its own. The model includes it."
# What an arm may report, with the heading of a column of such arms and the form of a cell.
ARM_FORMS = (
    (("events", "total"), "events/total", "{}/{}"),
    (("events", "exposure"), "events/exposure", "{}/{}"),
    (("mean", "sd", "total"), "mean (SD), n", "{} ({}), {}"),
    (("mean", "se"), "mean [SE]", "{} [{}]"),
    (("total",), "size", "n = {}"),
)


def forest_charts(analysis: MetaAnalysis) -> list[Chart]:
    if not analysis["studies"]:
        return []
    forest = _Forest(analysis)
    return forest.by_comparison() if shared.is_network(analysis) else forest.of_one_estimate()


class _Forest:
    """Makes the rows of one outcome, and keeps the summaries that they show."""

    def __init__(self, analysis: MetaAnalysis) -> None:
        self.analysis, self.scale, self.trials = analysis, MeasureScale(analysis["measure"]), analysis["studies"]
        self.is_pooled, self.summaries = "pooled" in analysis, list[Mapping[str, Any]]()
        forms = Counter(_arm(arm)[0] for trial in self.trials.values() for arm in trial["arms"].values())
        self.forms = [form for form, _ in forms.most_common() if form]
        self.data_columns = 0 if not self.forms else 1 if self.is_pooled else 2
        self.has_weights = any(math.isfinite(trial["weight"]) for trial in self.trials.values())
        between = analysis.get("heterogeneity")
        self.variance = between["median"] ** 2 if between and math.isfinite(between["median"]) else 0.0
        weights = (self._weight(name, each) for name, trial in self.trials.items() for each in trial["estimates"])
        self.heaviest = max(weights, default=0) or 1

    def of_one_estimate(self) -> list[Chart]:
        """Two treatments or one arm, in any subgroups."""
        analysis, pair = self.analysis, () if self.is_pooled else tuple(self.analysis["treatments"][::-1])
        whole = analysis["pooled"] if self.is_pooled else analysis["effects"][pair[0]][pair[1]]
        rows: list[IntervalRow] = []
        for level, subgroup in analysis.get("subgroups", {}).items():
            rows.append(IntervalRow([f"{analysis.get('subgroup', 'Subgroup')}: {level}"], style="heading"))
            rows += [self._trial(name, pair, True) for name, own in self.trials.items() if own["subgroup"] == level]
            if found := subgroup.get("pooled") if self.is_pooled else subgroup["effects"].get(pair[0]):
                is_known = shared.is_informed(subgroup, *pair)
                rows.append(self._summary("Subgroup", found, Mark.POOLED, is_known, indented=True))
        rows = rows or [self._trial(name, pair) for name in self.trials]
        noun = "study" if self.is_pooled else "trial"
        count = counted(len(self.trials), noun).replace("studys", "studies")
        model = "Random effects" if analysis["model"] == "random" else "Common effect"
        informed = shared.is_informed(analysis, *pair)
        foot = [self._summary(f"{model}, {count}", whole, Mark.POOLED, informed)]
        if predicted := informed and "predictive" in whole:
            foot.append(self._summary(f"Predicted in a new {noun}", whole["predictive"], Mark.PREDICTIVE))
        subject = f"the {self.scale.measure}" if self.is_pooled else f"{pair[0]} against {pair[1]}"
        caption = (
            f"Each square is a {noun}'s own {self.scale.measure}, with its {'exact ' if self.is_pooled else ''}95% "
            "confidence interval; its area shows the weight, which is approximate. A diamond spans the model's 95% "
            "credible interval, and is widest at the median."
        )
        if predicted:
            caption += f" The open bar holds 95% of the true values to expect in a new {noun}."
        alt = f"Forest plot of {count} of {subject}. The pooled {self.scale.measure} is {foot[0].cells[-1].lower()}."
        table = self._table([*rows, *foot], noun.capitalize(), pair, whole["median"] if informed else math.nan)
        return paged("forest", f"Forest plot of {subject}", caption + self._closing(table), alt, table, len(foot))

    def by_comparison(self) -> list[Chart]:
        rows, compared = [], shared.comparisons(self.analysis)
        for pair, names in compared.items():
            effect = self.analysis["effects"][pair[0]][pair[1]]
            rows.append(IntervalRow([" against ".join(pair)], style="heading"))
            rows += [self._trial(name, pair, True) for name in names]
            if direct := effect.get("split", {}).get("direct"):
                rows.append(self._summary("Direct evidence", direct, Mark.DIRECT, indented=True))
            is_known = shared.is_informed(self.analysis, *pair)
            rows.append(self._summary("Network", effect, Mark.POOLED, is_known, indented=True))
        caption = (
            f"Each square is a trial's own {self.scale.measure}, with its 95% confidence interval; a larger square is "
            "a more precise trial. A trial of several arms is under each of its comparisons. A filled diamond spans "
            "the 95% credible interval from the whole network, and is widest at the median."
        )
        if any(each.mark is Mark.DIRECT for each in shared.intervals_in(rows)):
            caption += " An open diamond is the direct evidence alone, where the comparison was split."
        alt = f"Forest plot of {counted(len(self.trials), 'trial')}, under {counted(len(compared), 'comparison')}."
        table = self._table(rows, "Trial", shared.FIRST_OR_SECOND)
        return paged("forest", "Forest plot of the trials, by comparison", caption + self._closing(table), alt, table)

    def _closing(self, table: IntervalTable) -> str:
        (group,) = table.groups
        cut = any(a.lower < group.axes[0].low or a.upper > group.axes[0].high for a in shared.intervals_in(group.rows))
        arrows = " An arrow ends an interval that runs off the axis." if cut else ""
        return arrows + shared.simulation_error(self.scale, self.summaries)

    def _table(self, rows: list[IntervalRow], noun: str, pair: Sequence[str], guide: float = math.nan) -> IntervalTable:
        arms = ("First named", "Second named") if shared.is_network(self.analysis) else pair or ("",)
        # A cell of only a size explains itself.
        forms = [form for form in self.forms if form != "size"] or self.forms
        data = [Column("\n".join([arm, *forms]).strip(), letters=ARM_LETTERS) for arm in arms[: self.data_columns]]
        columns = [shared.names_column(noun), *data, PLOT, shared.estimates_column(self.analysis)]
        if self.has_weights:
            columns.append(Column("Weight"))
        axis = shared.measure_axis(self.analysis, shared.intervals_in(rows), pair)
        notes = self._heterogeneity() + shared.adjustments(self.analysis)
        notes += [CORRECTED, NO_EVENTS, shared.UNINFORMED]
        return IntervalTable(columns, [RowGroup(rows, [axis], guide)], notes)

    def _heterogeneity(self) -> list[str]:
        if not (between := self.analysis.get("heterogeneity")) or math.isnan(between["median"]):
            return []
        lower, median, upper = (signif(between[key], 2) for key in ("q2.5", "median", "q97.5"))
        explained = self.analysis.get("covariates") or self.analysis.get("subgroups")
        name = "Remaining heterogeneity" if explained else "Heterogeneity"
        words = f"{name}: SD {median} ({lower} to {upper}) in the {self.scale.additive}"
        if share := between.get("i2"):
            words += f"; I² {as_share(share)}"
        return [f"{words}."]

    def _weight(self, name: str, own: OwnEstimate) -> float:
        variance = own["se"] ** 2 + self.variance
        weight = self.trials[name]["weight"] if self.has_weights else 1 / variance if variance else 0
        return weight if math.isfinite(weight) else 0

    def _trial(self, name: str, pair: Sequence[str], indented: bool = False) -> IntervalRow:
        trial = self.trials[name]
        own = shared.own_estimate(trial, *pair) if pair else trial["estimates"][0]
        assert own
        arms = [trial["arms"].get(each, {}) for each in pair or trial["arms"]]
        data = [_arm(arm)[1] for arm in arms[: self.data_columns]]
        if math.isnan(own["estimate"]):
            return IntervalRow([f"{name} †", *data, shared.NOT_ESTIMABLE], indented=indented)
        ends = own["estimate"], own["lower"], own["upper"]
        label = f"{name} *" if own["corrected"] else name
        cells = [label, *data, self.scale.interval(*ends)]
        if self.has_weights:
            weight = trial["weight"]
            cells.append(NO_VALUE if math.isnan(weight) else "<0.1%" if 0 < weight < 0.0005 else f"{weight:.1%}")
        area = self._weight(name, own) / self.heaviest
        return IntervalRow(cells, [Interval(*ends, Mark.TRIAL, area)], indented=indented)

    def _summary(
        self, label: str, row: Mapping[str, Any], mark: Mark, is_known: bool = True, indented: bool = False
    ) -> IntervalRow:
        if not is_known:
            return IntervalRow([f"{label} ‡", *[""] * self.data_columns, shared.NOT_ESTIMABLE], (), "summary", indented)
        if mark is Mark.PREDICTIVE:
            text = f"({self.scale.limits(row['q2.5'], row['q97.5'])})"
        else:
            text = self.scale.summary(row)
            self.summaries.append(row)
        cells = [label, *[""] * self.data_columns, text]
        return IntervalRow(cells, [shared.interval_of(row, mark)], "summary" if mark is Mark.POOLED else "", indented)


def _arm(arm: Mapping[str, float]) -> tuple[str, str]:
    """The heading for what the arm reports, and its cell."""
    for keys, heading, form in ARM_FORMS:
        if all(math.isfinite(arm.get(key, math.nan)) for key in keys):
            return heading, form.format(*(_reported(arm[key]) for key in keys))
    return "", NO_VALUE


def _reported(value: float) -> str:
    """A datum in full, unless it was worked out to many digits."""
    return datum(round(value) if abs(value) >= 1000 else float(f"{value:.4g}"))
