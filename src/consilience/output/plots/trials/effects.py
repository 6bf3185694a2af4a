"""Every treatment of a network against the reference, on one axis."""

import math
from collections.abc import Mapping
from typing import Any

from consilience.analysis.trials.results import MetaAnalysis
from consilience.errors import counted
from consilience.output.measures import MeasureScale
from consilience.output.plots.chart import Chart
from consilience.output.plots.intervals import PLOT, Column, IntervalRow, IntervalTable, Mark, RowGroup
from consilience.output.plots.trials import shared
from consilience.output.plots.trials.naming import paged


def effects_charts(analysis: MetaAnalysis) -> list[Chart]:
    return [*_overall(analysis), *_by_subgroup(analysis)] if shared.is_network(analysis) else []


def _overall(analysis: MetaAnalysis) -> list[Chart]:
    reference, scale = analysis["reference"], MeasureScale(analysis["measure"])
    effects = {name: analysis["effects"][name][reference] for name in analysis["treatments"] if name != reference}
    sign = -1 if analysis["better"] == "higher" else 1
    known = [name for name in effects if shared.is_informed(analysis, name, reference)]
    known.sort(key=lambda name: math.inf if math.isnan(median := effects[name]["median"]) else sign * median)
    if not known:
        return []
    names = [*known, *(name for name in effects if name not in known)]
    classes = shared.classes_of(analysis)

    def row(name: str, indented: bool) -> IntervalRow:
        trials = str(effects[name]["trials"])
        if name not in known:
            return IntervalRow([f"{name} ‡", trials, shared.NOT_ESTIMABLE], indented=indented)
        return _row(scale, [name, trials], effects[name], Mark.ESTIMATE, indented)

    rows = [row(name, False) for name in names if not any(name in each["treatments"] for each in classes.values())]
    for title, each in classes.items():
        if members := [name for name in names if name in each["treatments"]]:
            rows += [IntervalRow([title], style="heading"), *(row(name, True) for name in members)]
            if not set(members).isdisjoint(known):
                rows.append(_row(scale, ["Mean of the class", ""], each, Mark.POOLED, True))
    columns = [shared.names_column("Treatment", 32), Column("Direct\ntrials"), PLOT]
    columns.append(shared.estimates_column(analysis, "95% credible interval"))
    caption = f"Each point is the median {scale.measure} from the whole network, with its 95% credible interval."
    if any("predictive" in effect for effect in effects.values()):
        columns.append(Column("Predicted in\na new trial"))
        caption += " The open bar holds 95% of the true effects to expect in a new trial."
    caption += f" Direct trials are those that have both the treatment and {reference}."
    caption += shared.simulation_error(scale, (effects[name] for name in known))
    first, last = (f"{scale.summary(effects[name])} for {name}" for name in (known[0], known[-1]))
    alt = f"The {scale.measure} of {counted(len(names), 'treatment')} against {reference}, from {first} to {last}."
    return paged("effects", f"Each treatment against {reference}", caption, alt, _table(analysis, columns, rows))


def _by_subgroup(analysis: MetaAnalysis) -> list[Chart]:
    reference, scale, rows = analysis["reference"], MeasureScale(analysis["measure"]), []
    subgroups, shown = analysis.get("subgroups", {}), []
    for name in analysis["treatments"]:
        own = {level: each for level, each in subgroups.items() if name in each["effects"]}
        if not any(shared.is_informed(each, name, reference) for each in own.values()):
            continue
        rows.append(IntervalRow([name], style="heading"))
        for level, each in own.items():
            if shared.is_informed(each, name, reference):
                shown.append(each["effects"][name])
                rows.append(_row(scale, [level], shown[-1], Mark.ESTIMATE, True))
            else:
                rows.append(IntervalRow([f"{level} ‡", shared.NOT_ESTIMABLE], indented=True))
    if not rows:
        return []
    variable = analysis.get("subgroup", "subgroup")
    columns = [shared.names_column(variable, 32), PLOT, shared.estimates_column(analysis, "95% credible interval")]
    caption = (
        f"Each point is the median {scale.measure} in a subgroup of the trials, with its 95% credible interval. "
        "Trials were not randomised to their subgroups, so a difference may have another cause."
    )
    caption += shared.simulation_error(scale, shown)
    title = f"Each treatment against {reference}, by {variable}"
    alt = f"The {scale.measure} of each treatment against {reference} in {counted(len(subgroups), 'subgroup')}."
    return paged("subgroups", title, caption, alt, _table(analysis, columns, rows))


def _row(scale: MeasureScale, cells: list[str], effect: Mapping[str, Any], mark: Mark, indented: bool) -> IntervalRow:
    cells, intervals = [*cells, scale.summary(effect)], [shared.interval_of(effect, mark)]
    if new := effect.get("predictive"):
        cells.append(scale.limits(new["q2.5"], new["q97.5"]))
        intervals.append(shared.interval_of(new, Mark.PREDICTIVE))
    return IntervalRow(cells, intervals, "summary" if mark is Mark.POOLED else "", indented)


def _table(analysis: MetaAnalysis, columns: list[Column], rows: list[IntervalRow]) -> IntervalTable:
    axis = shared.measure_axis(analysis, shared.intervals_in(rows), ("the treatment", analysis["reference"]))
    notes = [*shared.adjustments(analysis), shared.UNINFORMED]
    return IntervalTable(columns, [RowGroup(rows, [axis])], notes)
