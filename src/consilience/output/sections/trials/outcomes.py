"""One outcome as the sections on trials see it, and the joining of several outcomes' findings, tables and figures."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

from consilience.analysis.results.document import Document
from consilience.analysis.trials.results import Effect, MetaAnalysis
from consilience.engine.sampling.fit import NodeSummary
from consilience.errors import counted, listing
from consilience.inputs.tables.trials.dataset import BASELINE_RISK
from consilience.output.blocks import Content
from consilience.output.measures import MeasureScale
from consilience.output.names import StudyNames
from consilience.output.plots import trials as figures
from consilience.output.plots.chart import Chart
from consilience.output.rows import FlatRow, FlatTables
from consilience.output.section import Finding, Report
from consilience.output.table import Table
from consilience.output.trial_reading import studies
from consilience.output.wording import factor, signif

Pair = tuple[str, str]
# The names that a sheet's one outcome or test has if it gives none.
UNNAMED = ("outcome", "test")
MAX_DETAILED = 8
# What an arm has on the scale on which effects add to it.
LEVELS = {
    "odds ratio": "log odds",
    "risk ratio": "log risk",
    "rate ratio": "log rate",
    "hazard ratio": "log hazard",
    "risk difference": "risk",
    "mean difference": "mean",
}


@dataclass(frozen=True)
class ReportedOutcome:
    """One outcome's results, under its `name`, in their `document`."""

    name: str
    analysis: MetaAnalysis
    document: Document

    @cached_property
    def scale(self) -> MeasureScale:
        return MeasureScale(self.analysis["measure"])

    @property
    def measure(self) -> str:
        return self.analysis["measure"]

    @property
    def reference(self) -> str:
        return self.analysis["reference"]

    @property
    def is_pooled(self) -> bool:
        return "pooled" in self.analysis

    @property
    def is_network(self) -> bool:
        return not self.is_pooled and len(self.analysis["treatments"]) > 2

    @property
    def null(self) -> str:
        """The value of no effect."""
        return "1" if self.scale.is_ratio else "0"

    @property
    def unit(self) -> str:
        return "study" if self.is_pooled else "trial"

    @property
    def units(self) -> str:
        return "studies" if self.is_pooled else "trials"

    def counted(self, count: int | None = None) -> str:
        """So many trials or studies; by default, all."""
        count = len(self.analysis["studies"]) if count is None else count
        return studies(count) if self.is_pooled else counted(count, "trial")

    def covariate(self, name: str) -> str:
        """A covariate's name. That of the baseline risk says what scale it is on."""
        return f"baseline {LEVELS.get(self.measure, 'value')}" if name == BASELINE_RISK else name

    def called(self, trial: str) -> str:
        """A trial within a sentence, where a bare number would be lost."""
        return f"{opening(self.unit)} {trial}" if trial.isdigit() else trial

    def is_informed(self, *treatments: str) -> bool:
        """Whether the data, and not the prior, estimate a comparison of these; or with none, the pooled value."""
        uninformed = self.analysis["uninformed"]
        return not (uninformed.keys() & treatments if treatments else uninformed)

    @cached_property
    def estimates(self) -> dict[str, Any]:
        """What the data estimate: each treatment against the reference, or the value under "pooled"."""
        if self.is_pooled:
            return {"pooled": self.analysis["pooled"]} if self.is_informed() else {}
        others = (name for name in self.analysis["treatments"] if name != self.reference)
        return {name: self.effect(name, self.reference) for name in others if self.is_informed(name, self.reference)}

    @cached_property
    def notable(self) -> list[str]:
        """The keys of the `estimates`: the most favourable first, or if it is not known what is good, the clearest."""
        rows, better = self.estimates, self.analysis["better"]
        if better:
            return sorted(rows, key=lambda name: rows[name]["median"], reverse=better == "higher")
        return sorted(rows, key=lambda name: -abs(rows[name]["median"]) / (rows[name]["sd"] or math.inf))

    def effect(self, treatment: str, comparator: str) -> Effect:
        return self.analysis["effects"][treatment][comparator]

    def subject(self, key: str, comparator: str = "") -> str:
        """One of the `estimates`, or any comparison, within a sentence."""
        if self.is_pooled:
            return f"the pooled {self.measure}"
        return f"the {self.measure} of {against(key, comparator or self.reference)}"

    def heading(self, key: str) -> str:
        """One of the `estimates`, as a row or a column."""
        return f"Pooled {self.measure}" if self.is_pooled else against(key, self.reference)

    @cached_property
    def pairs(self) -> list[Pair]:
        """Each comparison once, the later of the treatments against the earlier."""
        return [] if self.is_pooled else [(b, a) for a, b in combinations(self.analysis["treatments"], 2)]

    def amount(self, difference: float) -> str:
        """The size of a difference on the additive scale: "a factor of 1.3", or "0.26"."""
        if not self.scale.is_ratio:
            return signif(abs(difference), 2)
        return f"a factor of {factor(abs(difference))}" if abs(difference) < math.log(100) else "a factor of over 100"

    def titled(self, title: str) -> str:
        return titled(title, self.name, self.document["trials"])

    def table(self, title: str, columns: list[str], main: bool = False) -> Table:
        return Table(self.titled(title), columns, self.document, main, wraps_headings=False)

    def charts(self, draw: Callable[[MetaAnalysis], list[Chart]]) -> list[Chart]:
        return figures.of_outcome(draw(self.analysis), self.name, list(self.document["trials"]))


def outcomes_of(document: Document) -> list[ReportedOutcome]:
    return [ReportedOutcome(name, analysis, document) for name, analysis in document.get("trials", {}).items()]


def against(treatment: str, comparator: str) -> str:
    return f"{treatment} against {comparator}"


def titled(title: str, name: str, names: Mapping[str, object]) -> str:
    return title if name in UNNAMED and len(names) == 1 else f"{title}: {name}"


def opening(words: str) -> str:
    """Words of our own with a capital. A user's name must not come first, since its letter case means something."""
    return words[:1].upper() + words[1:]


def sentence(reason: str) -> str:
    """A reason from the results, which is a sentence or a clause, as a sentence."""
    return reason if not reason or reason.endswith(".") else f"{opening(reason)}."


def side_of(row: NodeSummary | Mapping[str, float]) -> int:
    """Where a 95% interval on the additive scale lies: -1 below no effect, 1 above it, and 0 across it."""
    return 1 if row["q2.5"] > 0 else -1 if row["q97.5"] < 0 else 0


class Remark(NamedTuple):
    """A finding on one outcome. Those on several that have the same `gist` become one, with that as its headline.

    A main estimate has none.
    """

    finding: Finding
    gist: str = ""


def joined(remarks: Iterable[tuple[str, Remark]], is_named: bool) -> Iterator[Finding]:
    """The findings of some outcomes or tests. Any but a caution or a main estimate can be left off the first screen."""
    groups: dict[object, list[tuple[str, Finding]]] = {}
    for place, (name, (finding, gist)) in enumerate(remarks):
        groups.setdefault(gist or place, []).append((name, finding))
    for key, group in groups.items():
        name, finding = group[0]
        if len(group) > 1:
            yield _merged(str(key), group)
        else:
            headline = f"{name}: {finding.headline}" if is_named else finding.headline
            yield replace(finding, headline=headline, minor=not (finding.caution or isinstance(key, int)))


def _merged(gist: str, group: list[tuple[str, Finding]]) -> Finding:
    findings = [finding for _, finding in group]
    is_repeated = len({each.headline for each in findings}) == 1
    details = [f"{name}: {each.detail if is_repeated else each}".strip() for name, each in group[:MAX_DETAILED]]
    if len(group) > MAX_DETAILED:
        details.append("The tables have the others.")
    caution = any(each.caution for each in findings)
    return Finding(
        f"For {listing([name for name, _ in group], MAX_DETAILED)}, {gist}.",
        " ".join(details) if len({str(each) for each in findings}) > 1 else findings[0].detail,
        findings[0].section,
        caution,
        reassures=any(each.reassures for each in findings),
        leads=any(each.leads for each in findings),
        brief="",
        minor=not caution,
    )


def is_named(document: Document) -> bool:
    """Whether a finding should say which outcome or test it is about."""
    names = [*document.get("trials", ()), *document.get("accuracy", ())]
    return len(names) > 1 or any(name not in UNNAMED for name in names)


def findings_of(
    remark: Callable[[ReportedOutcome], Iterable[Remark]],
) -> Callable[[Document, StudyNames], Iterable[Finding]]:
    """A source of findings, from one of remarks on an outcome."""

    def find(document: Document, _: StudyNames) -> Iterable[Finding]:
        remarks = ((outcome.name, each) for outcome in outcomes_of(document) for each in remark(outcome))
        return joined(remarks, is_named(document))

    return find


def blocks_of(
    write: Callable[[ReportedOutcome], Iterable[Content]], *introduction: Content
) -> Callable[[Report], list[Content]]:
    """A section's blocks, from those of each outcome. It has its `introduction` only if it has some."""

    def blocks(report: Report) -> list[Content]:
        found = [block for outcome in outcomes_of(report.document) for block in write(outcome)]
        return [*introduction, *found] if found else []

    return blocks


def tables_of(**writers: Callable[[ReportedOutcome], Iterable[FlatRow]]) -> Callable[[Document], FlatTables]:
    """A section's flat tables, by name, from the rows of each outcome."""
    return lambda document: {
        name: [{"outcome": outcome.name, **row} for outcome in outcomes_of(document) for row in write(outcome)]
        for name, write in writers.items()
    }


def some_outcome(holds: Callable[[ReportedOutcome], object]) -> Callable[[Document], bool]:
    """The condition of a section that needs something of at least one outcome."""
    return lambda document: any(map(holds, outcomes_of(document)))
