"""The results without each trial, and how far the evidence must move to change the best treatment."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from consilience.analysis.trials.check_results import BestTreatmentThreshold, BiasThresholds, WithoutTrial
from consilience.analysis.trials.results import MetaAnalysis
from consilience.errors import listing
from consilience.output.measures import MeasureScale
from consilience.output.plots.chart import Chart
from consilience.output.plots.intervals import PLOT, Column, Interval, IntervalRow, IntervalTable, Mark, RowGroup
from consilience.output.plots.trials import shared
from consilience.output.plots.value_axis import ValueAxis
from consilience.output.wording import decimals, mc_error

# A threshold so many standard errors from its estimate does not stretch the axis.
MAX_ERRORS_DRAWN = 6


def leave_one_out_charts(analysis: MetaAnalysis) -> list[Chart]:
    without = analysis.get("without", {})
    if not (found := {name: each for name, each in without.items() if _is_drawn(analysis, each)}):
        return []
    ranked = dict(sorted(found.items(), key=lambda item: (not item[1].get("lost"), -_shift(item[1]))))
    table, caption = (_shifts if shared.is_network(analysis) else _estimates)(analysis, ranked)
    if missing := len(analysis["studies"]) - len(found):
        caption += f" Not drawn: {missing:,} that could not be left out, or were not."
    alt = f"The results without each of {len(found):,} in turn. {next(iter(ranked))} changes them most."
    page, cut = _first_page(table, 0 if shared.is_network(analysis) else 1, "that move the results most")
    return [Chart("leave-one-out", "Leaving out one study at a time", caption + cut, page.draw, alt=alt)]


def _is_drawn(analysis: MetaAnalysis, left_out: WithoutTrial) -> bool:
    if shared.is_network(analysis):
        return "shift" in left_out or bool(left_out.get("lost"))
    return bool(left_out.get("effects")) and not left_out.get("lost") and not analysis["uninformed"]


def _shift(left_out: WithoutTrial) -> float:
    shift = abs(left_out["shift"]["value"]) if "shift" in left_out else math.nan
    return 0 if math.isnan(shift) else shift


def _first_page(table: IntervalTable, repeated: int, which: str) -> tuple[IntervalTable, str]:
    """The first page of rows that are in order of importance, and a sentence if there are more."""
    page = table.first_page(repeated)
    shown, count = (len(each.groups[0].rows) - repeated for each in (page, table))
    return page, f" Only the {shown} {which}, of {count:,}, are drawn; the JSON has them all." if shown < count else ""


def _estimates(analysis: MetaAnalysis, found: dict[str, WithoutTrial]) -> tuple[IntervalTable, str]:
    scale, pair = MeasureScale(analysis["measure"]), () if "pooled" in analysis else analysis["treatments"][::-1]
    whole = analysis["effects"][pair[0]][pair[1]] if pair else analysis["pooled"]

    def row(label: str, summary: Mapping[str, Any], mark: Mark) -> IntervalRow:
        ends = summary["median"], summary["q2.5"], summary["q97.5"]
        style = "summary" if mark is Mark.POOLED else ""
        return IntervalRow([label, scale.interval(*ends)], [Interval(*ends, mark)], style)  # type: ignore[arg-type]

    summaries = {name: each["effects"][pair[0] if pair else "pooled"] for name, each in found.items()}
    rows = [row(name, summary, Mark.ESTIMATE) for name, summary in summaries.items()]
    rows.append(row("With them all", whole, Mark.POOLED))
    columns = [shared.names_column("Left out", 36), PLOT, shared.estimates_column(analysis, "95% credible interval")]
    axis = shared.measure_axis(analysis, shared.intervals_in(rows), pair)
    caption = (
        f"Each row is the pooled {scale.measure} without one study, with its 95% credible interval; those that move it "
        "most come first. The diamond and the dotted line have every study."
    )
    caption += shared.simulation_error(scale, summaries.values(), "mcse")
    return IntervalTable(columns, [RowGroup(rows, [axis], whole["median"])]), caption


def _shifts(analysis: MetaAnalysis, found: dict[str, WithoutTrial]) -> tuple[IntervalTable, str]:
    rows = []
    for name, each in found.items():
        moved = [" against ".join(each["moved"])] if each.get("moved") else []
        if lost := each.get("lost"):
            moved.append(f"No estimate of {listing(lost, 3)}")
        shift = _shift(each) if "shift" in each else math.nan
        cells = [name, "\n".join(moved), decimals(shift, 2), each.get("best") or "Unclear"]
        rows.append(IntervalRow(cells, [Interval(shift, 0, shift)]))
    columns = [shared.names_column("Left out"), shared.names_column("Comparison that moves most", 32), PLOT]
    columns.append(Column("Move"))
    if any(each.get("best") for each in found.values()):
        columns.append(shared.names_column("Best without it", 20))
    largest = max((shift for each in found.values() if math.isfinite(shift := _shift(each))), default=0)
    axis = ValueAxis(0, 1.05 * max(largest, 1), "Move, in posterior SDs")
    caption = (
        "Each row is the largest move of any comparison when one trial is left out, in that comparison's posterior SDs "
        "with every trial. A move of 2 would take the estimate to the end of its 95% interval."
    )
    if any(each.get("best") for each in found.values()) and not all(each.get("best") for each in found.values()):
        caption += " The best is unclear where the first two are within Monte Carlo error, or cannot be compared."
    if errors := [each["shift"]["se"] for each in found.values() if "shift" in each and each["shift"]["se"] >= 0]:
        caption += f" The Monte Carlo error of each move is at most {mc_error(max(errors))}."
    return IntervalTable(columns, [RowGroup(rows, [axis])]), caption


def threshold_charts(analysis: MetaAnalysis) -> list[Chart]:
    found, charts = analysis.get("thresholds", {}), list[Chart]()
    for name, noun, entries in (
        # With two treatments, the one comparison's threshold is no effect itself, which the forest plot shows.
        ("thresholds", "comparison", found.get("comparisons", []) if shared.is_network(analysis) else []),
        ("trial-thresholds", "trial", found.get("trials", [])),
    ):
        if usable := [each for each in entries if math.isfinite(each["estimate"]) and each["se"] > 0]:
            chart = _threshold_chart(analysis, name, noun, sorted(usable, key=_nearest))
            if len(usable) < len(entries):
                words = f" Not drawn: {len(entries) - len(usable):,} with no estimate of their own."
                chart = replace(chart, caption=chart.caption + words)
            charts.append(replace(chart, supplementary=noun == "trial"))
    return charts


def _nearest(entry: BiasThresholds) -> float:
    """The smaller threshold, in standard errors of the evidence."""
    sizes = [abs(side["value"]) for side in (entry["lower"], entry["upper"]) if not math.isnan(side["value"])]
    return min(sizes, default=math.inf) / entry["se"]


def _threshold_chart(analysis: MetaAnalysis, name: str, noun: str, entries: list[BiasThresholds]) -> Chart:
    best, scale = analysis["thresholds"]["best"], MeasureScale(analysis["measure"])
    rows = [_threshold_row(scale, each, shared.is_network(analysis)) for each in entries]
    columns = [shared.names_column(noun.capitalize(), 32), shared.estimates_column(analysis), PLOT]
    columns.append(shared.names_column("The best becomes", 30))
    page, cut = _first_page(IntervalTable(columns, [RowGroup(rows, [ValueAxis(0, 1)])]), 0, "nearest to a threshold")
    shown = page.groups[0].rows
    held = [row.intervals[0][:3] for row in shown]
    # The axis has room for the thresholds that are near their intervals.
    for entry in entries[: len(shown)]:
        ends = [end for end, side in _ends(entry) if abs(side["value"]) < MAX_ERRORS_DRAWN * entry["se"]]
        held += [(end, end, end) for end in ends]
    axis = shared.measure_axis(analysis, held)
    caption = (
        f"Each point is the {noun}'s own evidence, with its 95% confidence interval. While its true value lies in the "
        f"shaded range, {best} keeps the best mean effect. At the right are the treatments that take over beyond it; "
        "on a side with none, the range ends where the search did. ! marks a threshold within the interval, so that "
        f"chance alone could change the choice. “About” marks one that no refit confirmed. Each {noun} is moved alone."
    )
    caption += " A range that reaches the edge of the plot goes on beyond it."
    if noun == "comparison":
        caption += " A comparison's evidence is the mean of its trials' own estimates, by inverse variances."
    errors = [side for each in entries[: len(shown)] for side in (each["lower"], each["upper"])]
    caption += shared.simulation_error(scale, errors, "se").replace("each estimate", "each end")
    count = sum(each["sensitive"] for each in entries)
    alt = f"The ranges in which {best} stays best. Of {len(entries):,}, {count:,} end within their 95% interval."
    draw = replace(page, groups=[RowGroup(shown, [axis])]).draw
    return Chart(name, f"How far each {noun} must move to change the best treatment", caption + cut, draw, alt=alt)


def _ends(entry: BiasThresholds) -> list[tuple[float, BestTreatmentThreshold]]:
    """The lower and upper ends of the range in which the best stays so, each with its threshold.

    Evidence that overstates the effect has a true value below it, so the upper bias gives the lower end.
    """
    return [
        (entry["estimate"] - (sign * entry["reach"] if math.isnan(side["value"]) else side["value"]), side)
        for side, sign in ((entry["upper"], 1), (entry["lower"], -1))
    ]


def _threshold_row(scale: MeasureScale, entry: BiasThresholds, in_network: bool) -> IntervalRow:
    estimate, half = entry["estimate"], shared.Z * entry["se"]
    own, ends = Interval(estimate, estimate - half, estimate + half), _ends(entry)
    changes = [
        f"{word} {'' if side['verified'] else 'about '}{scale.uncut.number(end, 2 * half)}: {side['to']}"
        for word, (end, side) in zip(("Under", "Over"), ends, strict=True)
        if not math.isnan(side["value"])
    ]
    pair = f"{entry['treatment']} against {entry['comparator']}"
    label = "\n".join(filter(None, [entry["trial"], pair if in_network or not entry["trial"] else ""]))
    text = ("! " if entry["sensitive"] else "") + scale.interval(*own[:3])
    intervals = [own, Interval(estimate, ends[0][0], ends[1][0], Mark.RANGE)]
    return IntervalRow(
        [label, text, "\n".join(changes) or "None found"], intervals, "flagged" if entry["sensitive"] else ""
    )
