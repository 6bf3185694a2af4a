"""One bad source makes good ones look bad. Set the worst aside, and see which of the others are still at odds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias, TypeGuard

import numpy as np

from consilience.language.maths.arrays import Index

CLEARED_ABOVE = 0.05
# Limits on the search: conflicts followed up, and other suspects refitted for each.
MOST_CONFLICTS, MOST_SUSPECTS = 3, 20
# Two p-values tell much the same if one is no more than this many times the other.
MUCH_THE_SAME = 20

# Given those set aside, the worst, and some others: for each other, its p without the worst and the worst's p
# without it. Each is NaN if nothing is left to test it against, and None if the refit failed.
Retest: TypeAlias = Callable[[list[str], str, list[str]], list[tuple[float | None, float | None]]]
# Given those set aside, the worst, and those already placed: the sources that their own checks could not accuse, but
# without which the worst is unsurprising.
Implicated: TypeAlias = Callable[[list[str], str, list[str]], list[str]]
# Given some to test, some to set aside and a level: those of the first whose p is then above it. None is set aside
# for its own test.
Cleared: TypeAlias = Callable[[list[str], list[str], float], list[str]]
# Whether two bear on some parameter in common. Conflicts about different things are not one between larger camps.
Share: TypeAlias = Callable[[str, str], bool]


@dataclass
class Blame:
    """A suspect's part in a conflict. If `examined`, it conflicts with others, is explained by some, or is alone.

    In a conflict between two camps, each conflicts with all of the other camp and none of its own.
    """

    examined: bool = False
    conflicts_with: list[str] = field(default_factory=list)
    explained_by: list[str] = field(default_factory=list)


def apportion(
    p: dict[str, float],
    evidence: dict[str, Index],
    retest: Retest,
    implicated: Implicated,
    cleared: Cleared,
    share: Share,
) -> dict[str, Blame]:
    """The blame of each suspect in `p`, which is worst first.

    If the worst is itself unsurprising once another is gone, the two conflict.
    Those that conflict with the worst are all parties to one conflict: which is the worst is often chance.
    """
    found, p = {name: Blame() for name in p}, dict(p)
    aside: list[str] = []
    dragged: list[str] = []

    def within(name: str, other: str) -> bool:
        return name != other and bool(np.isin(evidence[name], evidence[other]).all())

    def retested(worst: str, names: list[str]) -> dict[str, tuple[float | None, float | None]]:
        others = [name for name in names if not (name == worst or within(name, worst) or within(worst, name))]
        return dict(zip(others, retest(aside, worst, others), strict=True))

    while p and len(aside) < MOST_CONFLICTS:
        ranked = sorted(p, key=p.__getitem__)[: 1 + MOST_SUSPECTS]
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
        parties += implicated(aside, worst, [name for name, each in found.items() if each.conflicts_with])
        for name in parties:
            found[name] = Blame(True, [other for other in parties if other != name])
        aside.append(worst)
    # Some that agree, against others that do: which of them were set aside first says nothing of who is wrong.
    alone = [name for name in aside if not found[name].conflicts_with]
    while alone:
        kin, near, unsettled = ([name for name in names if share(name, alone[0])] for names in (alone, dragged, p))
        camp, rivals = _large_camps(kin, near, unsettled, cleared)
        if not camp and len(near) > 1 and len(kin) > 1:
            camp = cleared(kin, near, CLEARED_ABOVE)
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
    alone: list[str], dragged: list[str], unsettled: list[str], cleared: Cleared
) -> tuple[list[str], list[str]]:
    """The rounds can end before a whole camp is set aside. Those left join it if they agree with it, or else its rival.

    Sources that merely scatter divide in that way too, so each side must then agree within itself.
    """
    if not 0 < len(unsettled) <= MOST_SUSPECTS or len(dragged + unsettled) < 2:
        return [], []
    # Among so many, one would often fail by chance.
    level = CLEARED_ABOVE / len(alone + dragged + unsettled)
    camp = alone + cleared(unsettled, dragged + unsettled, level)
    rivals = [name for name in dragged + unsettled if name not in camp]
    if (
        min(len(camp), len(rivals)) > 1
        and cleared(camp, rivals, level) == camp
        and cleared(rivals, camp, level) == rivals
    ):
        return camp, rivals
    return [], []
