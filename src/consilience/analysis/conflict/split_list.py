"""Which splits a synthesis has, and which of them need a refit."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from consilience.analysis.budget import Demand, Ledger
from consilience.analysis.conflict.closed import ClosedForms
from consilience.analysis.conflict.inconsistency import split_loop
from consilience.analysis.conflict.loops import EvidenceLoop, LoopSearch
from consilience.analysis.conflict.priors import informative_priors
from consilience.analysis.conflict.splitting import SplitResult, split
from consilience.analysis.evidence.splits import SplitKind, SplitPlan, SplitRequest, plan, with_spread
from consilience.analysis.goodness_of_fit.assessment import ASSESSMENT, Item
from consilience.analysis.leave_out.prediction import can_be_compared
from consilience.analysis.leave_out.rounds import SCREENED_SOURCES, LeaveOutRound
from consilience.analysis.runner import Analysis, Part
from consilience.engine.graph.estimands import compact_labels
from consilience.engine.graph.separators import groups
from consilience.engine.sampling.fit import Goal
from consilience.errors import listing
from consilience.language.maths.arrays import Index, joined

# So many are split before the other checks get more than their least.
FEWEST_LOOPS, FEWEST_PRIORS = 4, 2
ASKED, LOOPS, SOURCES, PRIORS = (
    "the study's splits",
    "splitting loops",
    "splitting sources and groups",
    "splitting priors",
)


class SplitList:
    """The splits to be made: of the `sources` that are left out, those that the study `asked` for, and any added.

    A source of one observation is split in closed form, from its leave-out fit. Where refits are slow, so is a source
    that needs a refit anyway, if its observations each have a node to split. Any other split is a refit of its own.
    """

    def __init__(self, sources: LeaveOutRound, asked: list[SplitRequest], items: dict[str, Item]) -> None:
        self.leave_out, self.synthesis, self._items = sources.leave_out, sources.leave_out.synthesis, items
        self.requests = {name: SplitRequest(name, "source", sources.units[name]) for name in sources.found}
        self.requests |= {request.name: request for request in asked}
        self.loops: dict[str, EvidenceLoop] = {}
        self.search, self.closed = LoopSearch(self.synthesis), ClosedForms(self.synthesis.graph)
        self._plans: dict[str, SplitPlan] = {}
        self._spared = {
            name
            for name in (sources.waiting if self.leave_out.splits_too else ())
            if can_be_compared(self.synthesis.graph, direct := sources.units[name])
            and len(self.plan(name).copies) == len(direct)
        }

    def add_automatic(self) -> None:
        """The groups, priors and loops; and a row for whatever cannot be split, so that its absence is seen."""
        graph, taken = self.synthesis.graph, {slots.tobytes() for slots in self.synthesis.sources.values()}
        found = [
            SplitRequest(f"Group of {listing(list(nodes), 3)}", "group", observations, nodes)
            for effects, observations in groups(graph, self.synthesis.weights)
            if observations.tobytes() not in taken
            for nodes in [dict(zip(graph.nodes.labels(effects), effects.tolist(), strict=True))]
        ]
        for request in (*found, *informative_priors(self.synthesis)):
            self._add(request)
        taken |= {request.direct.tobytes() for request in found}
        if (loops := self.search.found()) is None:
            self._add(SplitRequest("Direct evidence on each quantity", "loop", joined([])))
        if len(tricks := np.setdiff1d(np.flatnonzero(graph.is_likelihood), graph.observations)):
            self._add(
                SplitRequest(f"Likelihood terms in {listing(compact_labels(graph, tricks), 3)}", "trick", joined([]))
            )
        loops = [loop for loop in loops or () if loop.direct.tobytes() not in taken]
        for name, loop in zip(self.search.titles(loops), loops, strict=True):
            self.loops[self._add(SplitRequest(name, "loop", loop.direct))] = loop

    def _add(self, request: SplitRequest) -> str:
        name = request.name
        while name in self.requests:
            name += " (automatic)"
        self.requests[name] = replace(request, name=name)
        return name

    def is_closed(self, name: str) -> bool:
        return self.requests[name].kind == "source" and (len(self.requests[name].direct) == 1 or name in self._spared)

    def misfit(self, name: str) -> float:
        """Minus the mean deviance of its direct evidence, so that the worst fitting sorts first."""
        labels, items = self.synthesis.graph.nodes.labels(self.requests[name].direct), self._items
        return -float(np.nan_to_num(np.mean([items[label]["deviance"] for label in labels if label in items] or [0])))

    def plan(self, name: str) -> SplitPlan:
        if name not in self._plans:
            slopes, request = self.synthesis.mean_slopes, self.requests[name]
            self._plans[name] = with_spread(slopes, request, plan(slopes, request))
        return self._plans[name]

    def split(self, name: str, aside: Index, goal: Goal) -> SplitResult:
        """By a refit, with some evidence or priors set `aside`."""
        if name in self.loops:
            return split_loop(self.synthesis, self.loops[name], aside, goal)
        return split(self.synthesis, self.requests[name], self.plan(name), aside, goal)

    @cached_property
    def _queues(self) -> dict[str, list[str]]:
        """By purpose, those that need a refit: the worst fitting first, or the priors that the data moved most."""

        def of_kind(*kinds: SplitKind) -> list[str]:
            own = (name for name, each in self.requests.items() if each.kind in kinds and len(each.direct))
            return [name for name in own if not self.is_closed(name)]

        return {
            ASKED: of_kind("split"),
            LOOPS: sorted(of_kind("loop"), key=self.misfit),
            SOURCES: sorted(of_kind("source", "group"), key=self.misfit),
            PRIORS: sorted(of_kind("prior"), key=lambda name: -self.requests[name].moved),
        }

    def demands(self) -> list[Demand]:
        seconds, least = self.synthesis.refit_seconds, {LOOPS: FEWEST_LOOPS, PRIORS: FEWEST_PRIORS}
        return [
            Demand(purpose, len(names), seconds, least.get(purpose, 0), required=purpose == ASKED)
            for purpose, names in self._queues.items()
        ]

    def granted(self, ledger: Ledger) -> list[str]:
        names = {name for purpose, queue in self._queues.items() for name in queue[: ledger.take(purpose)]}
        return [name for name in self.requests if name in names]


def list_splits(analysis: Analysis, automatic: bool = True) -> SplitList | None:
    if not (sources := analysis[SCREENED_SOURCES]):
        return None
    found = SplitList(sources, analysis.problem.splits, analysis[ASSESSMENT].items)
    if automatic:
        found.add_automatic()
    return found


SPLIT_LIST = Part("list of splits", list_splits, needs=(ASSESSMENT, SCREENED_SOURCES), entry=False)
