"""The direct and the indirect side of each node split, on an axis for each set of rows that share a scale."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from consilience.analysis.conflict.checks import Conflict
from consilience.engine.graph.patterns.estimands import Scale
from consilience.language.maths.arrays import Array
from consilience.output.plots.drawing import Plot
from consilience.output.plots.intervals import PLOT, Column, Interval, IntervalRow, IntervalTable, Mark, RowGroup
from consilience.output.plots.row_layout import top_ranked
from consilience.output.plots.value_axis import ValueAxis, limits_for
from consilience.output.wording import digits_for, p_value, short, signif

MAX_SPLITS = 16
# A row whose wider interval spans less than this share of an axis is hidden by its markers.
MIN_SPAN = 0.06
# Positive values that range this many times over are not drawn on a linear axis.
MAX_LINEAR_RANGE = 15
# The name of the axis that proportions share. It is no more definite, since a log odds ratio could pass for one.
PROPORTION = "Value"


@dataclass(frozen=True, eq=False)
class _DrawnSplit:
    """`ends` is (side, 3): the median and the 95% limits of the `node`, direct and then indirect."""

    name: str
    row: Conflict
    node: str
    ends: Array

    @property
    def variable(self) -> str:
        return self.node.partition("[")[0]


def plot_sides(conflict: Mapping[str, Conflict]) -> Plot:
    """The comparisons of a network of trials are left to their own figure."""
    tested = {name: row for name, row in conflict.items() if row["p"] >= 0 and "comparison" not in row}
    splits = {name: _drawn(name, row) for name, row in tested.items() if row["nodes"]}
    if not (usable := [name for name, each in splits.items() if np.isfinite(each.ends).all() and np.ptp(each.ends)]):
        return None
    names = top_ranked(usable, MAX_SPLITS, lambda name: (conflict[name]["kind"] == "split") - conflict[name]["p"])
    shown, notes = [splits[name] for name in names], []
    if any(each.row["by_node"] for each in shown):
        notes.append("Where a split has several nodes, the one that differs most is drawn and named; the p is for all.")
    if len(shown) < len(usable):
        notes.append(
            f"Only the {len(shown)} asked for or most surprising, of {len(usable):,}, are drawn. The JSON has them all."
        )
    groups = [group for label, own in _by_quantity(shown).items() for group in _groups(label, own)]
    columns = [Column("Split", "left", 36), PLOT, Column("Median (95% interval)"), Column("Adjusted p")]
    return IntervalTable(columns, groups, notes, {Mark.DIRECT: "Direct", Mark.ESTIMATE: "Indirect"}).draw()


def _drawn(name: str, row: Conflict) -> _DrawnSplit:
    p = {node: each["p"] if each["p"] >= 0 else 2 for node, each in row["by_node"].items()}
    node = min(p, key=p.__getitem__, default=row["nodes"][0])
    part = row["by_node"][node] if p else row
    sides = part["direct"], part["indirect"]
    return _DrawnSplit(name, row, node, np.array([[side["median"], side["q2.5"], side["q97.5"]] for side in sides]))


def _by_quantity(splits: list[_DrawnSplit]) -> dict[str, list[_DrawnSplit]]:
    """Proportions share a scale, and so do the elements of one variable. Nothing else is known to."""
    # A split's scale is that of a bias in its evidence, so a log odds ratio has the log odds too.
    others = {
        each.variable
        for each in splits
        if each.row["scale"] != Scale.LOGIT or not 0 <= each.ends.min() <= each.ends.max() <= 1
    }
    found: dict[str, list[_DrawnSplit]] = {}
    for each in splits:
        found.setdefault(each.variable if each.variable in others else PROPORTION, []).append(each)
    return found


def _groups(label: str, splits: list[_DrawnSplit]) -> Iterator[RowGroup]:
    """The rows on one axis; or, if that would squash some, those on another."""
    values, scale = np.array([each.ends for each in splits]), Scale.IDENTITY
    if values.min() > 0 and values.max() > MAX_LINEAR_RANGE * values.min():
        scale = Scale.LOGIT if label == PROPORTION and 0.5 < values.max() < 1 else Scale.LOG
    places = scale.unbounded(values)
    low, high = limits_for((end, end, end) for end in places.ravel().tolist())
    spans = np.ptp(places, axis=2).max(axis=1)
    if (squashed := spans < MIN_SPAN * (high - low)).any() and len(splits) > 1:
        if squashed.all():
            squashed = np.argsort(np.argsort(places[:, 0, 0])) >= len(splits) / 2
        for wanted in (False, True):
            yield from _groups(label, [each for each, own in zip(splits, squashed, strict=True) if own == wanted])
        return
    words = short(splits[0].node if len(splits) == 1 else _name(label, splits), 28)
    if scale is not Scale.IDENTITY:
        words += f" ({scale.value} scale)"
    yield RowGroup(list(map(_row, splits, places)), [ValueAxis(low, high, words, scale)])


def _name(label: str, splits: list[_DrawnSplit]) -> str:
    return splits[0].variable if len({each.variable for each in splits}) == 1 else label


def _row(split: _DrawnSplit, places: Array) -> IntervalRow:
    texts = []
    for side in split.ends:
        median, lower, upper = (signif(end, digits_for(side[0], np.ptp(split.ends))) for end in side)
        texts.append(f"{median} ({lower} to {upper})")
    several, suspect = split.row["by_node"], split.row["suspect"]
    label = f"{split.name}\n{split.node}" if several else split.name
    cells = [label, "\n".join(texts), ("! " if suspect else "") + p_value(split.row["p_adjusted"])]
    marks = zip(places.tolist(), (Mark.DIRECT, Mark.ESTIMATE), (-0.5, 0.5), strict=True)
    intervals = [Interval(centre, lower, upper, mark, offset=offset) for (centre, lower, upper), mark, offset in marks]
    return IntervalRow(cells, intervals, "flagged" if suspect else "")
