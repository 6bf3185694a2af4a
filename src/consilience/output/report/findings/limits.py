"""How large a bias some checks for conflict could have missed, in words."""

import math
from dataclasses import dataclass

from consilience.analysis.criticism.conflict.checks import Conflict
from consilience.analysis.sensitivity.tipping import LARGEST_RATIO
from consilience.engine.graph.scales import Scale
from consilience.output.report.verdicts import spoken
from consilience.output.report.wording import figure


@dataclass(frozen=True)
class Limits:
    """The names of the checks that have a limit, from the most powerful: `ratios` and `differences` apart."""

    rows: dict[str, Conflict]
    ratios: list[str]
    differences: list[str]

    @classmethod
    def of(cls, rows: dict[str, Conflict]) -> "Limits":
        known = [name for name, row in rows.items() if math.isfinite(row["detectable"]) and not row["unchecked"]]
        ratios = sorted(
            (name for name in known if Scale(rows[name]["scale"]).is_ratio), key=lambda name: rows[name]["detectable"]
        )
        # Differences may be in unlike units, so they go by how many of their own evidence's standard errors they are.
        differences = sorted(
            (name for name in known if name not in ratios),
            key=lambda name: rows[name]["detectable"] / (rows[name]["direct"]["sd"] or rows[name]["resolution"] or 1),
        )
        return cls(rows, ratios, differences)

    @property
    def middle(self) -> str:
        """The middle check of the commoner kind; empty if most have no limit, or none that a bias could reach."""
        names = max(self.ratios, self.differences, key=len)
        if 2 * (len(self.ratios) + len(self.differences)) <= len(self.rows):
            return ""
        return "" if self._is_boundless(name := names[len(names) // 2]) else name

    @property
    def typical(self) -> str:
        """With its place: a difference means nothing apart from its source's units."""
        if not (name := self.middle):
            return ""
        if name in self.ratios:
            return f"{self.size(name)} in a typical check"
        return f"{self.size(name)} in {spoken(name, self.rows[name]['kind'])}"

    def size(self, name: str) -> str:
        row = self.rows[name]
        if not Scale(row["scale"]).is_ratio:
            return figure(row["detectable"], 2)
        if self._is_boundless(name):
            return f"a factor of over {LARGEST_RATIO}"
        return f"a factor of {figure(math.exp(row['detectable']), 3 if row['detectable'] < 0.25 else 2)}"

    def _is_boundless(self, name: str) -> bool:
        return Scale(self.rows[name]["scale"]).is_ratio and self.rows[name]["detectable"] > math.log(LARGEST_RATIO)
