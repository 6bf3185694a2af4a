"""Judgements that several sections rely on: what is in conflict, what could be missed, and what rests on the priors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from consilience.analysis.conflict.checks import Conflict
from consilience.analysis.decision.net_benefit import too_close_to_call
from consilience.analysis.results.document import Document, Outcome
from consilience.analysis.sensitivity.change import is_material
from consilience.analysis.sensitivity.power_scaling import CONFLICT, PRIOR
from consilience.analysis.sources import SourceCheck
from consilience.analysis.synthesis.priors import PriorToPosterior
from consilience.analysis.tipping import LARGEST_RATIO
from consilience.engine.graph.patterns.estimands import Scale
from consilience.output.beside_trials import is_spread, uninformed_in_decision
from consilience.output.wording import factor, signif

# A posterior that keeps this share of its prior's width has learnt next to nothing.
LITTLE_LEARNT = 0.8


@dataclass(frozen=True)
class Verdict:
    """The outcome of one check for conflict: its p-value, that `adjusted` for multiplicity, and who is to blame."""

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
    """Every check for conflict. If only the sources were asked for, their rows repeat what their splits found."""
    if "conflict" in document:
        return split_verdicts(document["conflict"])
    return {
        name: _verdict(row, "source", row["observations"], row["conflict_p"], row["conflict_p_adjusted"])
        for name, row in document.get("sources", {}).items()
    }


def split_verdicts(conflict: Mapping[str, Conflict]) -> dict[str, Verdict]:
    return {
        name: _verdict(row, row["kind"], row["evidence"], row["p"], row["p_adjusted"]) for name, row in conflict.items()
    }


def _verdict(row: Conflict | SourceCheck, kind: str, evidence: list[str], p: float, adjusted: float) -> Verdict:
    return Verdict(
        kind, evidence, p, adjusted, row["suspect"], row["examined"], row["conflicts_with"], row["explained_by"]
    )


def automatic_checks(document: Document) -> dict[str, Verdict]:
    """The checks for conflict other than the splits that the study asked for."""
    return {name: check for name, check in verdicts(document).items() if check.kind != "split"}


def skipped_sources(document: Document) -> list[str]:
    """Those that only a refit could leave out, and that the budget gave none."""
    rows = document.get("sources", {})
    return [name for name, row in rows.items() if not row["converged"] and row["method"] != "refit"]


def in_prose(name: str, kind: str) -> str:
    """A check's name within a sentence. A source keeps its own; ours, such as "Prior of a", take an article."""
    return name if kind in ("source", "split") else f"the {name[0].lower()}{name[1:]}"


def implicated(checks: Mapping[str, Verdict]) -> list[str]:
    """The suspects, their partners and the checks that explain them, the most surprising first."""
    suspects = [name for name, check in checks.items() if check.suspect]
    partners = [other for name in suspects for other in checks[name].conflicts_with + checks[name].explained_by]
    return sorted({*suspects, *partners}, key=lambda name: (checks[name].p if checks[name].tested else 2, name))


@dataclass(frozen=True)
class Dispute:
    """One conflict: a check and its partners. Leaving those `parties` out also clears the `secondary` suspects.

    The parties may form two `sides`, and it then takes the loss of a whole side to end the conflict.
    """

    parties: list[str]
    secondary: list[str]
    adjusted: float
    sides: list[list[str]]

    @classmethod
    def around(cls, name: str, checks: Mapping[str, Verdict]) -> "Dispute":
        """The conflict that a check is party to. Suspects within a party's own evidence count against it."""
        rivals = [other for other in checks if other in checks[name].conflicts_with]
        own = [other for other in checks if len(rivals) > 1 and checks[other].conflicts_with == rivals] or [name]
        parties = [other for other in checks if other in own or other in rivals]
        cleared = [
            other
            for other in implicated(checks)
            if checks[other].suspect and {*checks[other].explained_by[-1:]} & {*parties}
        ]
        within = [
            other
            for other in cleared
            if any(set() < set(checks[other].evidence) <= set(checks[party].evidence) for party in parties)
        ]
        secondary = [other for other in cleared if other not in within]
        return cls(
            parties,
            secondary,
            min((checks[other].adjusted for other in (*parties, *within) if checks[other].tested), default=1),
            sorted((own, rivals), key=lambda side: side[0] != parties[0]) if len(own) > 1 else [],
        )


def disputes(checks: Mapping[str, Verdict]) -> dict[str, Dispute]:
    """Each conflict once, by its most surprising party."""
    found: dict[str, Dispute] = {}
    for name in implicated(checks):
        told = any(name in each.parties for each in found.values())
        if checks[name].examined and not checks[name].explained_by and not told:
            found[name] = Dispute.around(name, checks)
    return found


@dataclass(frozen=True)
class DetectionLimits:
    """How large a bias some checks for conflict could have missed.

    `ratios` and `differences` name the checks that have a limit on each kind of scale, the most powerful first.
    """

    rows: dict[str, Conflict]
    ratios: list[str]
    differences: list[str]

    @classmethod
    def of(cls, rows: dict[str, Conflict]) -> "DetectionLimits":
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
        """The middle check's limit in words. A difference names its source, whose units it is in."""
        if not (name := self.middle):
            return ""
        if name in self.ratios:
            return f"{self.size(name)} in a typical check"
        return f"{self.size(name)} in {in_prose(name, self.rows[name]['kind'])}"

    def size(self, name: str) -> str:
        row = self.rows[name]
        if not Scale(row["scale"]).is_ratio:
            return signif(row["detectable"], 2)
        if self._is_boundless(name):
            return f"a factor of over {LARGEST_RATIO}"
        return f"a factor of {factor(row['detectable'])}"

    def _is_boundless(self, name: str) -> bool:
        return Scale(self.rows[name]["scale"]).is_ratio and self.rows[name]["detectable"] > math.log(LARGEST_RATIO)


def clear_choice(outcome: Outcome) -> str:
    """The best strategy; empty if there is no decision, the draws cannot settle it, or it rests on a vague prior."""
    decision = outcome.get("decision")
    if uninformed_in_decision(outcome):
        return ""
    return decision["best"] if decision and not too_close_to_call(decision) and "unexamined" not in decision else ""


def undetermined_quantities(document: Document) -> list[str]:
    """The quantities that have data and yet rest on the priors. Not those with none by design, such as a cost."""
    nodes = document["identifiability"]["nodes"] if "identifiability" in document else {}
    return [
        name
        for name in document["study"]["quantities"]
        if (row := nodes.get(name)) and row["has_data"]
        if row["identified"] is False or (row["identified"] is not True and width_left(row) > LITTLE_LEARNT)
    ]


def width_left(row: PriorToPosterior) -> float:
    """The share of its prior's width that a posterior keeps.

    One against a limit of its prior is wide in normal scores but covers little of the prior, so the lesser counts.
    """
    return min(row["width_ratio"], (row["in_prior"]["q97.5"] - row["in_prior"]["q2.5"]) / 0.95)


def moved_by_other_priors(document: Document) -> list[str]:
    """The quantities that change materially in some refit under other priors."""
    refits = document["other_priors"]["refits"].values() if "other_priors" in document else []
    return [
        name
        for name in document["study"]["quantities"]
        if any(name in refit["change"] and is_material(refit["change"][name]) for refit in refits)
    ]


def sensitive_quantities(document: Document) -> list[str]:
    """The quantities that only power-scaling shows to depend on the priors."""
    known = {*undetermined_quantities(document), *moved_by_other_priors(document)}
    rows = document.get("sensitivity", {})
    found = [name for name, row in rows.items() if row["diagnosis"] in (PRIOR, CONFLICT) and name not in known]
    return [name for name in found if not is_spread(document, name)]
