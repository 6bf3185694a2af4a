"""Trace a conflict to its sources. One bad source makes good ones look bad, so the worst is set aside in turn."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import TypeGuard

import numpy as np

from consilience.analysis.budget import Demand, Ledger
from consilience.analysis.conflict.split_list import SplitList
from consilience.analysis.conflict.splitting import SplitResult, no_test
from consilience.analysis.evidence.rank import row_basis
from consilience.analysis.posterior.significance import SUSPECT_BELOW
from consilience.language.maths.arrays import Index, Mask, joined, slots_of

CLEARED_ABOVE = 0.05
# Limits on the search: conflicts followed up, and other suspects refitted for each.
MAX_CONFLICTS, MAX_SUSPECTS = 3, 20
# Two p-values tell much the same if one is no more than this many times the other.
MUCH_THE_SAME = 20

MIN_BYSTANDERS = 2
ACTIVITY = "Finding which sources conflict"


@dataclass
class Blame:
    """A suspect's part in a conflict. If `examined`, it conflicts with others, is explained by some, or is alone.

    In a conflict between two camps, each conflicts with all of the other camp and none of its own.
    """

    examined: bool = False
    conflicts_with: list[str] = field(default_factory=list)
    explained_by: list[str] = field(default_factory=list)


def apportion(p: dict[str, float], retests: "Retests") -> dict[str, Blame]:
    """The blame of each suspect in `p`, which is worst first.

    If the worst is itself unsurprising once another is gone, the two conflict.
    Those that conflict with the worst are all parties to one conflict: which is the worst is often chance.
    """
    found, p = {name: Blame() for name in p}, dict(p)
    aside: list[str] = []
    dragged: list[str] = []

    def within(name: str, other: str) -> bool:
        return name != other and bool(np.isin(retests.owned(name), retests.owned(other)).all())

    def retested(worst: str, names: list[str]) -> dict[str, tuple[float | None, float | None]]:
        others = [name for name in names if not (name == worst or within(name, worst) or within(worst, name))]
        return dict(zip(others, retests.retest(aside, worst, others), strict=True))

    while p and len(aside) < MAX_CONFLICTS:
        ranked = sorted(p, key=p.__getitem__)[: 1 + MAX_SUSPECTS]
        worst = next(
            (name for name in ranked if within(ranked[0], name) and p[name] <= max(MUCH_THE_SAME * p[ranked[0]], 1e-3)),
            ranked[0],
        )
        tests = retested(worst, ranked)
        # One that clears the worst, and others that the worst does not clear, is what they have in common.
        left = [name for name, (own, _) in tests.items() if _is_surprising(own)]
        for name in (name for name in left if is_clear(tests[name][1])):
            first = retested(name, left)
            if any(is_clear(own) for own, _ in first.values()):
                every = first | retested(name, [other for other in ranked if other not in left])
                worst, tests = name, {other: every[other] for other in ranked if other in every}
                break
        found[worst].examined, parties = True, [worst]
        for other in (name for name in ranked if name != worst and name not in tests):
            found[other].examined, found[other].explained_by = True, [*aside, worst]
            del p[other]
        del p[worst]
        for other, (own, worsts) in tests.items():
            is_party = is_clear(worsts)
            # A party that the worst has left with little but priors to meet may still be at odds with those.
            if _is_surprising(own) and not (is_party and own > MUCH_THE_SAME * p[other]):
                p[other] = own
                continue
            del p[other]
            found[other].examined = own is not None
            if own is not None and not is_party:
                found[other].explained_by = [*aside, worst]
                dragged.append(other)
            elif own is not None:
                parties.append(other)
        parties += retests.implicated(aside, worst, [name for name, each in found.items() if each.conflicts_with])
        for name in parties:
            found[name] = Blame(True, [other for other in parties if other != name])
        aside.append(worst)
    # Some that agree, against others that do: which of them were set aside first says nothing of who is wrong.
    alone, share = [name for name in aside if not found[name].conflicts_with], retests.share
    while alone:
        kin, near, unsettled = ([name for name in names if share(name, alone[0])] for names in (alone, dragged, p))
        camp, rivals = _large_camps(kin, near, unsettled, retests)
        if not camp and len(near) > 1 and len(kin) > 1:
            camp = retests.cleared(kin, near, CLEARED_ABOVE)
            rivals = [name for name in near if found[name].explained_by[-1] in camp]
        if len(camp) > 1 and len(rivals) > 1 and all(share(one, other) for one in camp for other in rivals):
            found |= {name: Blame(True, list(rivals)) for name in camp}
            found |= {name: Blame(True, list(camp)) for name in rivals}
            dragged = [name for name in dragged if name not in rivals]
            p = {name: p[name] for name in p if name not in camp + rivals}
        alone = [name for name in alone[1:] if name not in kin]
    return found


def _is_surprising(p: float | None) -> TypeGuard[float]:
    return p is not None and p <= CLEARED_ABOVE


def is_clear(p: float | None) -> bool:
    """Whether a retest left no surprise, or nothing to test."""
    return p is not None and not p <= CLEARED_ABOVE


def _large_camps(
    alone: list[str], dragged: list[str], unsettled: list[str], retests: "Retests"
) -> tuple[list[str], list[str]]:
    """The rounds can end before a whole camp is set aside. Those left join it if they agree with it, or else its rival.

    Sources that merely scatter divide in that way too, so each side must then agree within itself.
    """
    if not 0 < len(unsettled) <= MAX_SUSPECTS or len(dragged + unsettled) < 2:
        return [], []
    # Among so many, one would often fail by chance.
    level, cleared = CLEARED_ABOVE / len(alone + dragged + unsettled), retests.cleared
    camp = alone + cleared(unsettled, dragged + unsettled, level)
    rivals = [name for name in dragged + unsettled if name not in camp]
    if (
        min(len(camp), len(rivals)) > 1
        and cleared(camp, rivals, level) == camp
        and cleared(rivals, camp, level) == rivals
    ):
        return camp, rivals
    return [], []


class _OverBudget(Exception):
    """A round of retests did not fit in what is left of the budget."""


class Retests:
    """The `tests` made again with other suspects set aside, as `apportion` asks. Each takes so many `seconds`."""

    def __init__(self, splits: SplitList, tests: dict[str, SplitResult], ledger: Ledger, seconds: float) -> None:
        self.splits, self.synthesis, self.requests = splits, splits.synthesis, splits.requests
        self._tests, self._ledger, self._seconds = tests, ledger, seconds
        self._above, self._bystanders = dict[str, Mask](), list[str]()

    def _claim(self, refits: int) -> None:
        """All or none, since part of the retests could put the blame in the wrong place."""
        if self._ledger.follow_up(Demand(ACTIVITY.lower(), refits, self._seconds, partial_seconds=0)) < refits:
            raise _OverBudget

    def blame(self, suspects: list[str]) -> dict[str, Blame]:
        """Among the `suspects`, and any partner or group of theirs that may have just missed being one.

        Nothing is blamed if the budget runs out.
        """
        tests = self._tests
        automatic = [name for name in tests if self.requests[name].kind != "split"]
        names = [name for name in automatic if tests[name]["p"] < 0.05 or name in suspects]
        if not (suspects := [name for name in names if name in suspects]):
            return {}
        limit = 2 * max(tests[name]["p"] for name in suspects)
        marked = self.synthesis.graph.mask(joined([self.owned(name) for name in suspects]))
        names = [name for name in names if tests[name]["p"] <= limit or marked[self.owned(name)].any()]
        p = {name: tests[name]["p"] for name in sorted(names, key=self.splits.misfit)}
        bystanders = [
            name
            for name, test in tests.items()
            if self.requests[name].kind == "source" and name not in p
            # A conflict at one of several nodes is diluted by the others.
            if math.isnan(test["p"]) or (test["by_node"] and test["p"] < SUSPECT_BELOW)
        ]
        self._bystanders = sorted(bystanders, key=self.splits.misfit)
        try:
            found = apportion(p, self)
        except _OverBudget:
            return {}
        for name, each in found.items():
            each.conflicts_with = [other for other in self.requests if other in each.conflicts_with]
            # What was set aside earlier, in a part of the model that no evidence joins to its own, explains nothing.
            if earlier := each.explained_by[:-1]:
                part = self._joined_to(self._parameters(name))
                each.explained_by[:-1] = [other for other in earlier if (self._parameters(other) & part).any()]
        return found

    def share(self, one: str, other: str) -> bool:
        """Whether two bear on some parameter in common. Conflicts about different things are not one between camps."""
        return bool((self._parameters(one) & self._parameters(other)).any())

    def _parameters(self, name: str) -> Mask:
        if name not in self._above:
            graph, own = self.synthesis.graph, self.owned(name)
            self._above[name] = graph.ancestors(joined([own, graph.parents_of(graph.mask(own))])) & graph.random
        return self._above[name]

    def _joined_to(self, nodes: Mask) -> Mask:
        """These, and all that some chain of evidence links with them."""
        graph = self.synthesis.graph
        while ((wider := nodes | graph.ancestors(graph.parents_of(graph.descendants(nodes)))) != nodes).any():
            nodes = wider
        return nodes

    def cleared(self, names: list[str], aside: list[str], level: float) -> list[str]:
        """Those whose p is above the `level` once the others are set `aside`. None is set aside for its own test."""
        if any(self.requests[name].bound for name in aside):
            return []
        self._claim(len(names))
        path, others = self.synthesis.seeds.path, {name: [each for each in aside if each != name] for name in names}
        tasks = {(path, "cleared", *others[name], name): partial(self._without, name, others[name]) for name in names}
        tests = self.synthesis.workers.complete(ACTIVITY, tasks)
        # One with nothing left to test it against has no camp.
        return [name for name, test in zip(names, tests, strict=True) if test["p"] > level]

    def implicated(self, aside: list[str], worst: str, placed: list[str]) -> list[str]:
        """The bystanders, not yet `placed`, without which the worst is unsurprising. The nearest are tried first."""
        synthesis, graph, own = self.synthesis, self.synthesis.graph, self.owned(worst)
        # A prior's split has all the data below it on its other side already.
        if self.requests[worst].kind == "prior" or any(self.requests[name].bound for name in aside):
            return []
        above = graph.ancestors(graph.parents_of(graph.mask(self.requests[worst].direct))) & graph.random
        shared = {
            name: int((graph.ancestors(graph.parents_of(graph.mask(self.owned(name)))) & above).sum())
            for name in self._bystanders[: 10 * MAX_SUSPECTS]
            if name not in placed and not np.isin(self.owned(name), own).any() and not self._stands_alone(name, aside)
        }
        count, most_seconds = min(len(shared), MAX_SUSPECTS), self._ledger.budget.for_asides
        demand = Demand(
            "seeking other parties to a conflict", count, self._seconds, MIN_BYSTANDERS, most_seconds=most_seconds
        )
        tried = sorted(shared, key=lambda name: -shared[name])[: self._ledger.follow_up(demand)]
        tasks = {
            (synthesis.seeds.path, "implicated", *aside, worst, name): partial(self._without, worst, [*aside, name])
            for name in tried
        }
        tests = synthesis.workers.complete(ACTIVITY, tasks)
        left = {name: self._p_without(worst, [*aside, name], test) for name, test in zip(tried, tests, strict=True)}
        return [name for name, p in left.items() if is_clear(p)]

    def _without(self, name: str, aside: list[str]) -> SplitResult:
        """Its split, to a rough precision, with some others set aside."""
        gone, goal = np.unique(joined([self.owned(other) for other in aside])), self.synthesis.rough_goal
        if not len(left := np.setdiff1d(self.requests[name].direct, gone)):
            return no_test("Nothing of it is left.")
        if self.requests[aside[-1]].bound:
            return no_test("A prior's limits cannot be set aside.", converged=False)
        if self.splits.is_closed(name):
            return self.splits.closed.test(left, self.splits.leave_out.refit([left], gone, goal)[0])
        return self.splits.split(name, gone, goal)

    def owned(self, name: str) -> Index:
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
        gone = joined([self.owned(other) for other in aside])
        own = np.setdiff1d(self.requests[name].direct, gone)
        apart = len(rank.basis_without(joined([gone, own]))) + len(row_basis(rank.rows_of(own)))
        return apart == len(rank.basis_without(gone))

    def retest(self, aside: list[str], worst: str, others: list[str]) -> list[tuple[float | None, float | None]]:
        """For each other, its `_p_without` the worst, and the worst's without it."""
        synthesis, splits, gone = self.synthesis, self.splits, joined([self.owned(name) for name in aside])

        def shares_a_refit(other: str) -> bool:
            names = other, worst
            return all(splits.is_closed(name) and not np.isin(self.requests[name].direct, gone).any() for name in names)

        if any(self.requests[name].bound for name in aside):
            return [(None, None)] * len(others)
        self._claim(sum(1 if shares_a_refit(other) else 2 for other in others))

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

        tasks = {(synthesis.seeds.path, "blame", *aside, worst, other): partial(pair, other) for other in others}
        return [(own, worsts) for own, worsts in synthesis.workers.complete(ACTIVITY, tasks)]
