"""The checks for conflict that a document holds, whichever parts it has."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from consilience.analysis.criticism.conflict.checks import Conflict
from consilience.analysis.results.document import Document


@dataclass(frozen=True)
class Verdict:
    kind: str
    evidence: list[str]
    p: float
    adjusted: float
    suspect: bool
    examined: bool
    conflicts_with: list[str]
    explained_by: list[str]

    @property
    def tested(self) -> bool:
        return not math.isnan(self.adjusted)


def verdicts(document: Document) -> dict[str, Verdict]:
    """Results that were saved with no splits have each source's leave-out p-value in their place."""
    if "conflict" in document:
        return of_splits(document["conflict"])
    return {
        name: Verdict(
            *("source", row["observations"], row.get("conflict_p", row["loo_p"])),
            *(row.get("conflict_p_adjusted", row["loo_p_adjusted"]), row["suspect"], row["examined"]),
            *(row["conflicts_with"], row["explained_by"]),
        )
        for name, row in document.get("sources", {}).items()
    }


def of_splits(conflict: Mapping[str, Conflict]) -> dict[str, Verdict]:
    return {
        name: Verdict(
            *(row["kind"], row["evidence"], row["p"], row["p_adjusted"]),
            *(row["suspect"], row["examined"], row["conflicts_with"], row["explained_by"]),
        )
        for name, row in conflict.items()
    }


def spoken(name: str, kind: str) -> str:
    """A source keeps the name that the study gave it. "Prior of a" and "Group of b" are ours, and need an article."""
    return name if kind in ("source", "split") else f"the {name[0].lower()}{name[1:]}"


def blamed(checks: Mapping[str, Verdict]) -> list[str]:
    """The most surprising first. One that just missed being a suspect may be the partner of one, or hold one."""
    suspects = [name for name, check in checks.items() if check.suspect]
    partners = [other for name in suspects for other in checks[name].conflicts_with + checks[name].explained_by]
    return sorted({*suspects, *partners}, key=lambda name: (checks[name].p if checks[name].tested else 2, name))


@dataclass(frozen=True)
class Dispute:
    """One check and its partners. Leaving them out also clears the suspects that are `dragged` along.

    The parties may form two `camps`, and it then takes the loss of a whole camp to end the conflict.
    """

    parties: list[str]
    dragged: list[str]
    adjusted: float
    camps: list[list[str]]

    @classmethod
    def around(cls, name: str, checks: Mapping[str, Verdict]) -> "Dispute":
        """Suspects that lie within a party's own evidence are part of the case against it."""
        rivals = [other for other in checks if other in checks[name].conflicts_with]
        own = [other for other in checks if len(rivals) > 1 and checks[other].conflicts_with == rivals] or [name]
        parties = [other for other in checks if other in own or other in rivals]
        cleared = [
            other
            for other in blamed(checks)
            if checks[other].suspect and {*checks[other].explained_by[-1:]} & {*parties}
        ]
        within = [
            other
            for other in cleared
            if any(set() < set(checks[other].evidence) <= set(checks[party].evidence) for party in parties)
        ]
        dragged = [other for other in cleared if other not in within]
        return cls(
            parties,
            dragged,
            min((checks[other].adjusted for other in (*parties, *within) if checks[other].tested), default=1),
            sorted((own, rivals), key=lambda camp: camp[0] != parties[0]) if len(own) > 1 else [],
        )


def disputes(checks: Mapping[str, Verdict]) -> dict[str, Dispute]:
    """Each once, by its most surprising party."""
    found: dict[str, Dispute] = {}
    for name in blamed(checks):
        told = any(name in each.parties for each in found.values())
        if checks[name].examined and not checks[name].explained_by and not told:
            found[name] = Dispute.around(name, checks)
    return found
