"""Comparisons within the evidence: observations that share a baseline and differ by an effect, as a trial's arms do.

They are found from the slopes of the estimands, so it does not matter how the model is written or what it calls them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from consilience.engine.graph.patterns.estimands import Estimands, Scale
from consilience.language.maths.arrays import Array, Index, Mask, joined

MAX_SLOPES = 25_000_000
# The relative difference within which two slopes are the same.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class ArmComparison:
    """A trial: observations at `rows` that the `baseline` node moves alike on the `link` scale, in `arms`.

    It is not `sure` if the baseline could as well be a parameter that several sources estimate, such as a prevalence.
    """

    baseline: int
    link: Scale
    rows: Index
    arms: list[Index]
    sure: bool


@dataclass(frozen=True)
class ParameterSum:
    """A sum of parameters on some scale, each with its sign: `d[3] - d[2]`, or on the log scale `a * b / c`."""

    scale: Scale
    slots: Index
    signs: Array
    labels: list[str]

    @property
    def text(self) -> str:
        above, below = (
            [label for label, own in zip(self.labels, self.signs, strict=True) if own == sign] for sign in (1, -1)
        )
        if self.scale is Scale.LOG:
            return " / ".join([" * ".join(above) or "1", *below])
        if not above:
            return ("1 - " if self.scale is Scale.LOGIT else "-") + " - ".join(below)
        return " - ".join([" + ".join(above), *below])


@dataclass(frozen=True, eq=False)
class ArmLayout:
    """The `comparisons` among some observations, and how each observation depends on the parameters.

    `slopes` is (observation, parameter), each row on its `links` scale: its comparison's, or else its own. The
    `parameters` are the nearest stochastic nodes, other than random effects that belong to one arm or comparison.
    """

    estimands: Estimands
    comparisons: list[ArmComparison]
    parameters: Index
    links: list[Scale]
    slopes: Array

    def formula(self, slopes: Array) -> ParameterSum | None:
        """The sum of named parameters that has these slopes, if there is one."""
        used = np.flatnonzero(slopes)
        slots = self.parameters[used]
        labels = self.estimands.graph.nodes.labels(slots)
        scales = (Scale.IDENTITY, Scale.LOG, Scale.LOGIT) if len(used) == 1 else (Scale.IDENTITY, Scale.LOG)
        for scale in scales:
            signs = slopes[used] / scale.slope(self.estimands.point[slots])
            if labels and all(labels) and np.allclose(np.abs(signs), 1, rtol=0, atol=TOLERANCE):
                return ParameterSum(scale, slots, np.sign(signs), labels)
        return None


def layout(estimands: Estimands, kept: Mask | None = None, sources: Sequence[Index] = ()) -> ArmLayout | None:
    """The layout of the observations in trials and arms, or None if there are too many slopes.

    The `kept` nodes stay among the parameters, whatever they belong to. A baseline that lies within one of the
    `sources` is preferred to one that does not.
    """
    graph, observations = estimands.graph, estimands.observations
    candidates = graph.ancestors(graph.parents_of(graph.mask(observations))) & graph.random & ~graph.discrete
    candidates[joined([graph.nodes.variables[name].slots for name in graph.hidden])] = False
    nodes = np.flatnonzero(candidates)
    if len(nodes) * len(observations) > MAX_SLOPES:
        return None
    total = without_rounding(estimands.slopes.of_evidence(observations, nodes))
    moved = [np.flatnonzero(column) for column in total.T]
    counts = np.array([len(rows) for rows in moved], np.int64)
    effects = ~(graph.free if kept is None else graph.free | kept)[nodes]
    local = np.zeros(len(nodes), bool)
    local[effects] = [_within_one_arm(total, moved[column], counts) for column in np.flatnonzero(effects)]
    comparisons = _comparisons(estimands, nodes, total, moved, np.flatnonzero(~local), ~effects, sources)
    member, links = np.arange(len(observations)) + len(comparisons), list(estimands.scales)
    factors = estimands.own_slopes.copy()
    for number, each in enumerate(comparisons):
        member[each.rows], factors[each.rows] = number, each.link.slope(estimands.values[each.rows])
        for row in each.rows.tolist():
            links[row] = each.link
    local |= effects & np.array([len(set(member[rows].tolist())) == 1 for rows in moved], bool)
    parameters = nodes[~local & (counts > 0)]
    slopes = without_rounding(estimands.slopes.of_evidence(observations, parameters, fixing=True))
    slopes = np.nan_to_num(slopes * factors[:, None], posinf=0, neginf=0)
    comparisons = [
        replace(each, arms=arms)
        for each in comparisons
        if len(arms := [each.rows[arm] for arm in equal_rows(slopes[each.rows])]) > 1
    ]
    return ArmLayout(estimands, comparisons, parameters, links, slopes)


def without_rounding(slopes: Array) -> Array:
    """The slopes, with zero for what rounding leaves where `d[k] - d[k]` cancels."""
    sizes = np.abs(slopes)
    least = 1e-12 * np.minimum(sizes.max(axis=0, initial=0), sizes.max(axis=1, initial=0)[:, None])
    return np.where(sizes > least, slopes, 0)


def difference(first: Array, second: Array) -> Array:
    return np.where(np.isclose(first, second, rtol=TOLERANCE, atol=0), 0, first - second)


def signature(slopes: Array) -> bytes:
    """A key that is equal for rows of slopes that are equal but for rounding."""
    used = np.flatnonzero(slopes)
    return used.tobytes() + (slopes[used] > 0).tobytes() + (np.log(np.abs(slopes[used])).round(5) + 0.0).tobytes()


def equal_rows(slopes: Array) -> list[Index]:
    found: dict[bytes, list[int]] = {}
    for number, row in enumerate(slopes):
        found.setdefault(signature(row), []).append(number)
    return [np.array(rows) for rows in found.values()]


def _within_one_arm(total: Array, rows: Index, counts: Index) -> bool:
    """Whether the nodes that also reach beyond these rows move them all in proportion."""
    own = total[rows]
    outer = own[:, np.count_nonzero(own, axis=0) < counts]
    return len(equal_rows(outer / np.abs(outer).max(axis=1, initial=1e-300, keepdims=True))) <= 1 and (
        len(rows) < len(total) or len(rows) == 1
    )


def _comparisons(
    estimands: Estimands,
    nodes: Index,
    total: Array,
    moved: list[Index],
    columns: Index,
    fixed: Mask,
    sources: Sequence[Index],
) -> list[ArmComparison]:
    """The comparisons, without their arms.

    A treatment's effect also moves several observations alike, but those have baselines too, while a control arm has
    nothing else. So the nodes that reach the simplest observations go first.
    """
    graph, owner = estimands.graph, np.full(estimands.graph.nodes.size, -1)
    for number, slots in enumerate(sources):
        owner[slots] = number
    owner, movers = owner[estimands.observations], np.count_nonzero(total[:, fixed], axis=1)

    variables = [graph.nodes.variable_at(slot) for slot in nodes.tolist()]
    lengths = [len(each.slots) if each else 0 for each in variables]
    links = {
        k: link
        for k in columns.tolist()
        if len(moved[k]) > 1 and (link := _link(estimands, moved[k], total[moved[k], k]))
    }

    def is_spread_out(column: int) -> bool:
        return bool(owner[moved[column]].min() != owner[moved[column]].max() or owner[moved[column][0]] < 0)

    def is_an_effect(column: int) -> bool:
        """Whether a wider baseline holds it, or it is set against other elements of its own variable."""
        rows = moved[column]
        others = [k for k in np.flatnonzero(total[rows].any(axis=0)).tolist() if k != column]
        wider = (k for k in others if k in links and fixed[k] and len(moved[k]) > len(rows))
        if fixed[column] and any(total[rows, k].all() for k in wider):
            return True
        return any(
            variables[k] is variables[column] and (total[rows, k] * total[rows, column] < 0).any() for k in others
        )

    found, free = [], estimands.shiftable.copy()
    for column in sorted(links, key=lambda k: (is_spread_out(k), movers[moved[k]].min(), -lengths[k], len(moved[k]))):
        rows = moved[column]
        if (
            free[rows].all()
            and len(equal_rows(total[rows] / total[rows, column, None])) > 1
            and not is_an_effect(column)
        ):
            sure = not is_spread_out(column) or lengths[column] > 1
            found.append(ArmComparison(int(nodes[column]), links[column], rows, [], sure))
            free[rows] = False
    return found


def _link(estimands: Estimands, rows: Index, slopes: Array) -> Scale | None:
    """The scale on which these slopes are all the same: the observations' own, if that will do."""
    for scale in dict.fromkeys((estimands.scales[rows[0]], *Scale)):
        linked = slopes * scale.slope(estimands.values[rows])
        if np.allclose(linked, linked[0], rtol=TOLERANCE, atol=0):
            return scale
    return None
