"""An axis whose places are on an additive scale, and whose ticks are in natural units."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from consilience.engine.graph.patterns.estimands import Scale
from consilience.language.maths.arrays import Array
from consilience.output.plots.canvas import LINE, text_width

if TYPE_CHECKING:
    from matplotlib.axis import Axis

MAX_TICKS = 9
# An interval this many times wider than the typical one does not stretch the axis.
MAX_WIDTH_RATIO = 30
# Round numbers in each power of ten, from the most to the fewest.
MULTIPLES = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))


@dataclass(frozen=True)
class ValueAxis:
    """From `low` to `high` on the `scale`. `null` is the place of no effect; `sides` say what lies each side of it."""

    low: float
    high: float
    label: str = ""
    scale: Scale = Scale.IDENTITY
    null: float | None = None
    sides: tuple[str, str] | None = None
    percent: bool = False

    def ticks(self, inches: float, upright: bool = False) -> dict[float, str]:
        """The most round numbers whose labels do not touch, by their places."""
        slack, ticks = 1e-9 * (self.high - self.low), {}
        for values in self._round_numbers():
            places = self.scale.unbounded(values)
            inside = (places >= self.low - slack) & (places <= self.high + slack)
            if inside.sum() < 2:
                continue
            ticks = dict(zip(places[inside].tolist(), map(self._written, values[inside].tolist()), strict=True))
            room = {place: 1.4 * LINE if upright else text_width(text) + 0.1 for place, text in ticks.items()}
            per_unit = inches / (self.high - self.low)
            if len(ticks) <= MAX_TICKS and all(
                (b - a) * per_unit >= (room[a] + room[b]) / 2 for a, b in pairwise(room)
            ):
                break
        return ticks

    def apply(self, axis: "Axis", inches: float) -> None:
        upright = axis is axis.axes.yaxis
        ticks = self.ticks(inches, upright)
        axis.set_ticks(list(ticks), list(ticks.values()))
        (axis.axes.set_ylim if upright else axis.axes.set_xlim)(self.low, self.high)

    def _round_numbers(self) -> Iterator[Array]:
        """Sets of natural values, from the finest to the coarsest."""
        low, high = self.scale.bounded(np.array([self.low, self.high])).tolist()
        if self.scale is Scale.IDENTITY or self.high - self.low < math.log(4):
            power = 10.0 ** math.floor(math.log10((high - low) / MAX_TICKS or 1))
            for step in (power * multiple for multiple in (1, 2, 5, 10, 20, 50)):
                values = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
                yield values if self.scale is Scale.IDENTITY else values[values > 0]
            return
        reach = min(math.ceil(max(-self.low, self.high) / math.log(10)) + 1, 300)
        powers = np.arange(-reach, reach + 1)
        sets = [np.outer(10.0**powers, multiples).ravel() for multiples in MULTIPLES]
        for values in sets + [10.0 ** powers[powers % stride == 0] for stride in (2, 3, 5, 10, 30, 100)]:
            if self.scale is Scale.LOGIT:
                values = values[values < 0.5]
                values = np.concatenate([values, [0.5], 1 - values[values > 1e-7][::-1]])
            yield values

    def _written(self, value: float) -> str:
        shown = 100 * value if self.percent else value
        text = f"{shown:z,.10f}".rstrip("0").rstrip(".") if 1e-5 <= abs(shown) < 1e10 else f"{shown:z.10g}"
        return f"{text}%" if self.percent else text


def limits_for(
    intervals: Iterable[tuple[float, float, float]], null: float | None = None, reach: float = math.inf
) -> tuple[float, float]:
    """The ends of an axis for these (centre, lower, upper), which a few huge intervals do not stretch.

    It holds `null`, the centres of all but the huge ones, and the limits near those. None of it is beyond ±`reach`.
    """
    rows = np.array([row for row in intervals if math.isfinite(row[0])]).reshape(-1, 3)
    widths = np.nan_to_num(rows[:, 2] - rows[:, 1], nan=0.0, posinf=1e100)
    sized = widths[widths > 0] if (widths > 0).any() else np.zeros(1)
    widest = MAX_WIDTH_RATIO * float(np.quantile(sized, 0.5, method="lower"))
    typical = float(np.quantile(sized[sized <= widest], 0.5, method="higher"))
    held = [*rows[widths <= widest, 0].tolist(), *([] if null is None else [null])] or [0.0]
    first, last = min(held), max(held)
    near, ends = max(2 * typical, (last - first) / 2), rows[:, 1:].ravel()
    held += ends[(ends >= first - near) & (ends <= last + near)].tolist()
    low, high = np.clip([min(held), max(held)], -reach, reach).tolist()
    margin = 0.04 * (high - low) or 0.1 * abs(low) or 1.0
    if null is not None:
        # No effect must be seen to have two sides.
        low, high = min(low, null - 3 * margin), max(high, null + 3 * margin)
    return low - margin, high + margin
