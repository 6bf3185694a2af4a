"""The scale of a measure of effect, and its estimates as text: "0.47 (0.30 to 0.72)"."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from consilience.inputs.tables.trials.dataset import RATIO_MEASURES, Measure
from consilience.output.wording import NO_VALUE, decimals, signif

# A ratio beyond this, or under its reciprocal, is written only as being so.
MAX_RATIO = 10_000
MAX_PLACES = 8


@dataclass(frozen=True)
class MeasureScale:
    """Turns values as the results hold them into those that a reader expects.

    Effects are held on the additive scale, so a ratio is raised from its logarithm. A proportion or a rate is held as
    it is; the first is written as a percentage. A risk difference is cut at -1 and 1, which its model can pass.
    """

    measure: Measure

    @property
    def is_ratio(self) -> bool:
        return self.measure in RATIO_MEASURES

    @property
    def title(self) -> str:
        return self.measure.capitalize()

    @property
    def additive(self) -> str:
        """The name of the scale on which effects add up: "log odds ratio", or "mean difference"."""
        links = {"proportion": "log odds", "rate": "log rate"}
        return f"log {self.measure}" if self.is_ratio else links.get(self.measure, self.measure)

    @property
    def uncut(self) -> "MeasureScale":
        """The scale of a slope, a bias or a threshold, which may have any size."""
        return MeasureScale("difference") if self.measure == "risk difference" else self

    def natural(self, value: float) -> float:
        if self.measure == "risk difference" and abs(value) > 1:
            return math.copysign(1, value)
        return math.exp(min(value, 700)) if self.is_ratio else value

    def is_cut(self, row: Mapping[str, Any]) -> bool:
        return self.measure == "risk difference" and (row["q2.5"] < -1 or row["q97.5"] > 1)

    def number(self, value: float, width: float = math.nan) -> str:
        """One value, to the precision that suits an interval of this `width` on the scale of the results."""
        if math.isnan(value):
            return NO_VALUE
        if self.is_ratio:
            return _ratio(self.natural(value), width)
        if self.measure == "proportion":
            return _percentage(100 * value, 100 * width)
        if self.measure == "rate":
            return signif(value, 2 if value < 10 and width > value / 2 else 3)
        value = self.natural(value)
        if not 0 < width < math.inf or abs(value) >= 1e9:
            return signif(value, 3)
        return decimals(value, min(max(_places(width), 2 if width < 10 else 1 if width < 100 else 0), MAX_PLACES))

    def limits(self, lower: float, upper: float) -> str:
        return f"{self._limit(lower, upper - lower)} to {self._limit(upper, upper - lower)}"

    def _limit(self, value: float, width: float) -> str:
        """An interval's end. One that would round to no effect has up to two more places, to show its side."""
        text, null = self.number(value, width), self.natural(0)
        places = len(text.partition(".")[2])
        for finer in (places + 1, places + 2) if value and self.measure not in ("proportion", "rate") else ():
            if text == decimals(null, finer - 1):
                text = decimals(self.natural(value), finer)
        return text

    def interval(self, centre: float, lower: float, upper: float) -> str:
        if math.isnan(centre):
            return NO_VALUE
        return f"{self.number(centre, upper - lower)} ({self.limits(lower, upper)})"

    def summary(self, row: Mapping[str, Any]) -> str:
        """A summary's median and 95% interval."""
        return self.interval(row["median"], row["q2.5"], row["q97.5"])


def _places(width: float) -> int:
    """The decimal places that give an interval's width two significant digits."""
    return 1 - math.floor(math.log10(width)) if 0 < width < math.inf else 0


def _ratio(ratio: float, log_width: float) -> str:
    if ratio > MAX_RATIO:
        return f">{MAX_RATIO:,}"
    if ratio < 1 / MAX_RATIO:
        return f"<{1 / MAX_RATIO:g}"
    usual = 0 if ratio >= 99.95 else 1 if ratio >= 9.995 else max(2, _places(float(f"{ratio:.1e}")))
    # A narrow interval needs more places, and its three numbers should agree in them.
    size = 10.0 ** round(math.log10(ratio))
    return decimals(ratio, min(max(usual, _places(3 * size * log_width)), MAX_PLACES))


def _percentage(percent: float, width: float) -> str:
    if percent in (0, 100):
        return f"{percent:.0f}%"
    # Only none or all may be written as 0% or 100%.
    nearest_end = min(abs(percent), 10 * abs(100 - percent))
    return f"{decimals(percent, min(max(1, _places(nearest_end), _places(3 * width)), MAX_PLACES))}%"
