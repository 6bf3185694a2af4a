"""The refits that trace a conflict to the sources that are at odds."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from consilience.analysis.budget import Demand, Ledger
from consilience.analysis.conflict import blame
from consilience.analysis.conflict.multiplicity import SUSPECT_BELOW
from consilience.analysis.conflict.split_list import SplitList
from consilience.analysis.conflict.splitting import SplitResult, no_test
from consilience.analysis.evidence.rank import row_basis
from consilience.language.maths.arrays import Index, Mask, joined, slots_of

FEWEST_BYSTANDERS = 2
ACTIVITY = "Finding which sources conflict"


class Retests:
    """Splits made again with other suspects set aside, as `blame.apportion` asks. Each takes `refit_seconds`."""

    def __init__(self, splits: SplitList, ledger: Ledger, refit_seconds: float) -> None:
        self.splits, self.synthesis, self.requests = splits, splits.synthesis, splits.requests
        self._ledger, self._seconds = ledger, refit_seconds

    def _affords(self, refits: int) -> bool:
        """All or none, since part of a round of retests could put the blame in the wrong place."""
        return self._ledger.follow_up(Demand(ACTIVITY.lower(), refits, self._seconds, partial_seconds=0)) == refits

    def apportion(self, tests: dict[str, SplitResult], suspects: list[str]) -> dict[str, blame.Blame]:
        """Among the `suspects`, and any partner or group of theirs that may have just missed being one."""
        automatic = [name for name in tests if self.requests[name].kind != "split"]
        names = [name for name in automatic if tests[name]["p"] < 0.05 or name in suspects]
        if not (suspects := [name for name in names if name in suspects]):
            return {}
        limit = 2 * max(tests[name]["p"] for name in suspects)
        marked = self.synthesis.graph.mask(joined([self._owned(name) for name in suspects]))
        names = [name for name in names if tests[name]["p"] <= limit or marked[self._owned(name)].any()]
        p = {name: tests[name]["p"] for name in sorted(names, key=self.splits.misfit)}
        bystanders = [
            name
            for name, test in tests.items()
            if self.requests[name].kind == "source" and name not in p
            # A conflict at one of several nodes is diluted by the others.
            if math.isnan(test["p"]) or (test["by_node"] and test["p"] < SUSPECT_BELOW)
        ]
        implicated = partial(self._implicated, sorted(bystanders, key=self.splits.misfit))
        evidence = {name: self._owned(name) for name in names}
        above = cache(self._parameters)

        def share(one: str, other: str) -> bool:
            return bool((above(one) & above(other)).any())

        found = blame.apportion(p, evidence, self._retest, implicated, self._cleared, share)
        for name, each in found.items():
            each.conflicts_with = [other for other in self.requests if other in each.conflicts_with]
            # What was set aside earlier, in a part of the model that no evidence joins to its own, explains nothing.
            if earlier := each.explained_by[:-1]:
                part = self._joined_to(above(name))
                each.explained_by[:-1] = [other for other in earlier if (above(other) & part).any()]
        return found

    def _parameters(self, name: str) -> Mask:
        graph, own = self.synthesis.graph, self._owned(name)
        return graph.ancestors(joined([own, graph.parents_of(graph.mask(own))])) & graph.random

    def _joined_to(self, nodes: Mask) -> Mask:
        """These, and all that some chain of evidence links with them."""
        graph = self.synthesis.graph
        while ((wider := nodes | graph.ancestors(graph.parents_of(graph.descendants(nodes)))) != nodes).any():
            nodes = wider
        return nodes

    def _cleared(self, names: list[str], aside: list[str], level: float) -> list[str]:
        if any(self.requests[name].bound for name in aside) or not self._affords(len(names)):
            return []
        path, others = self.synthesis.seeds.path, {name: [each for each in aside if each != name] for name in names}
        tasks = {(path, "cleared", *others[name], name): partial(self._without, name, others[name]) for name in names}
        tests = self.synthesis.workers.complete(ACTIVITY, tasks)
        # One with nothing left to test it against has no camp.
        return [name for name, test in zip(names, tests, strict=True) if test["p"] > level]

    def _implicated(self, bystanders: list[str], aside: list[str], worst: str, placed: list[str]) -> list[str]:
        """Of those that the other evidence bears on at all, the nearest to the worst are tried first."""
        synthesis, graph, own = self.synthesis, self.synthesis.graph, self._owned(worst)
        # A prior's split has all the data below it on its other side already.
        if self.requests[worst].kind == "prior" or any(self.requests[name].bound for name in aside):
            return []
        above = graph.ancestors(graph.parents_of(graph.mask(self.requests[worst].direct))) & graph.random
        shared = {
            name: int((graph.ancestors(graph.parents_of(graph.mask(self._owned(name)))) & above).sum())
            for name in bystanders[: 10 * blame.MOST_SUSPECTS]
            if name not in placed and not np.isin(self._owned(name), own).any() and not self._stands_alone(name, aside)
        }
        count, most_seconds = min(len(shared), blame.MOST_SUSPECTS), self._ledger.budget.for_asides
        demand = Demand(
            "seeking other parties to a conflict", count, self._seconds, FEWEST_BYSTANDERS, most_seconds=most_seconds
        )
        tried = sorted(shared, key=lambda name: -shared[name])[: self._ledger.follow_up(demand)]
        tasks = {
            (synthesis.seeds.path, "implicated", *aside, worst, name): partial(self._without, worst, [*aside, name])
            for name in tried
        }
        tests = synthesis.workers.complete(ACTIVITY, tasks)
        left = {name: self._p_without(worst, [*aside, name], test) for name, test in zip(tried, tests, strict=True)}
        return [name for name, p in left.items() if blame.is_clear(p)]

    def _without(self, name: str, aside: list[str]) -> SplitResult:
        """Roughly, with some others set aside."""
        gone, goal = np.unique(joined([self._owned(other) for other in aside])), self.synthesis.rough_goal
        if not len(left := np.setdiff1d(self.requests[name].direct, gone)):
            return no_test("Nothing of it is left.")
        if self.requests[aside[-1]].bound:
            return no_test("A prior's limits cannot be set aside.", converged=False)
        if self.splits.is_closed(name):
            return self.splits.closed.test(left, self.splits.leave_out.refit([left], gone, goal)[0])
        return self.splits.split(name, gone, goal)

    def _owned(self, name: str) -> Index:
        """What is set aside with it. A parameter of no weight has a flat prior."""
        request = self.requests[name]
        return slots_of(request.nodes) if request.kind == "prior" else request.direct

    def _p_without(self, name: str, aside: list[str], test: SplitResult) -> float | None:
        """NaN if nothing is left to test it against, which under flat priors makes a refit fail. None if unknown."""
        if test["converged"]:
            return test["p"]
        priors = any(self.requests[each].kind == "prior" for each in (name, aside[-1]))
        return math.nan if not priors and self._stands_alone(name, aside) else None

    def _stands_alone(self, name: str, aside: list[str]) -> bool:
        """Whether the rank shows that no other evidence estimates anything that it does."""
        if not (rank := self.synthesis.rank):
            return False
        gone = joined([self._owned(other) for other in aside])
        own = np.setdiff1d(self.requests[name].direct, gone)
        apart = len(rank.basis_without(joined([gone, own]))) + len(row_basis(rank.rows_of(own)))
        return apart == len(rank.basis_without(gone))

    def _retest(self, aside: list[str], worst: str, others: list[str]) -> list[tuple[float | None, float | None]]:
        synthesis, splits, gone = self.synthesis, self.splits, joined([self._owned(name) for name in aside])

        def shares_a_refit(other: str) -> bool:
            names = other, worst
            return all(splits.is_closed(name) and not np.isin(self.requests[name].direct, gone).any() for name in names)

        refits = sum(1 if shares_a_refit(other) else 2 for other in others)
        if any(self.requests[name].bound for name in aside) or not self._affords(refits):
            return [(None, None)] * len(others)

        def pair(other: str) -> list[float | None]:
            if shares_a_refit(other):
                units = [self.requests[name].direct for name in (other, worst)]
                found = list(map(splits.closed.test, units, splits.leave_out.refit(units, gone, synthesis.rough_goal)))
            else:
                found = [self._without(other, [*aside, worst]), self._without(worst, [*aside, other])]
            return [
                self._p_without(name, [*aside, gone], test)
                for name, gone, test in zip((other, worst), (worst, other), found, strict=True)
            ]

        tasks: dict[object, Callable[[], list[float | None]]] = {
            (synthesis.seeds.path, "blame", *aside, worst, other): partial(pair, other) for other in others
        }
        return [(own, worsts) for own, worsts in synthesis.workers.complete(ACTIVITY, tasks)]
