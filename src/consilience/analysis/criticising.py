"""The checks that need refits: planned, so that their cost is known, and then run."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from consilience.analysis.criticism.bias import Target
from consilience.analysis.criticism.conflict.checks import Checks, Conflict
from consilience.analysis.criticism.conflict.multiplicity import holm
from consilience.analysis.criticism.conflict.plans import Question
from consilience.analysis.criticism.sources import source_checks
from consilience.analysis.criticism.synthesis import Synthesis
from consilience.analysis.criticism.validation.cross_validation import (
    Round,
    Validation,
    single_units,
    total_elpd,
    validation,
)
from consilience.analysis.criticism.validation.leave_out import LeaveOut, LeftOut
from consilience.analysis.results.document import Document, Outcome
from consilience.errors import counted, listing
from consilience.messages import Message, note, recorded, warning

REFITTED_PARTS = ("fit", "items", "sources", "conflict", "cross_validation", "influence", "bias")
# In estimated nanoseconds: what all the rounds may spend together, and what single observations get if not dear.
SHARED_WORK, WORK_ON_OUTLIERS, DEAREST_OUTLIER = 600e9, 100e9, 25e9
# Refits that cost this many times their forecast are forecast again, if the wait is worth a mention.
MISJUDGED, LONG_WORK = 2, 120e9


class Criticism:
    """`wants` says if any of some parts is wanted. If they are `insisted` on, the refits have no limit."""

    def __init__(
        self, synthesis: Synthesis, splits: list[Question], wants: Callable[..., bool], insisted: bool
    ) -> None:
        self.synthesis, self._wants, self._insisted = synthesis, wants, insisted
        leave_out, sources = LeaveOut(synthesis), synthesis.sources
        units = single_units(leave_out) if wants("fit", "cross_validation") else {}
        by_members = {members.tobytes(): name for name, members in sources.items()}
        # An observation that is a source by itself is left out once.
        self._same = {name: by_members.get(members.tobytes()) for name, members in units.items()}
        every = wants("items", "sources", "conflict", "influence", "bias")
        names = list(sources) if every else list(filter(None, self._same.values()))
        self.sources = Round.planned(leave_out, sources, names, wants("influence"), insisted)
        within = [name for name, source in self._same.items() if source is None]
        self._singles = Round.planned(leave_out, units, within, False, insisted)
        self._checks = Checks(self.sources, splits, insisted) if wants("sources", "conflict", "bias") else None
        if self._checks:
            self._checks.add_automatic()

    @property
    def refits(self) -> int:
        return (
            len(self.sources.waiting) + len(self._singles.waiting) + len(self._checks.waiting if self._checks else ())
        )

    @property
    def loop_targets(self) -> dict[str, Target]:
        return self._checks.loop_targets if self._checks else {}

    def add_to(self, outcome: Outcome, whole: bool) -> dict[str, Conflict]:
        """A scenario gets only its conflicts and its `elpd_loo`; the main analysis gets the `whole`."""
        goal, document = self.synthesis.goal, cast(Document, outcome)
        self.sources.refit(self.sources.waiting, goal, "Leaving out each source")
        self._plan_again(whole)
        conflict = self._checks.run() if self._checks else {}
        self._singles.refit(self._singles.waiting, goal, "Leaving out each observation")
        for name, left_out in self.sources.found.items():
            self._note_predictions(name, left_out)
        rows = self._validations()
        if "fit" in outcome:
            fit = outcome["fit"]
            fit["elpd_loo"], fit["elpd_loo_mcse"], fit["elpd_loo_se"] = total_elpd(
                list(self._each_observation().values())
            )
        outcome["conflict"] = conflict
        outcome["messages"] += recorded(self._warnings(conflict))
        if whole:
            document["cross_validation"] = rows
            document["influence"] = {name: left_out["influence"] for name, left_out in self.sources.found.items()}
            if self._wants("sources"):
                document["sources"] = source_checks(self.sources, conflict)
        return conflict

    def _plan_again(self, aloud: bool) -> None:
        """Now that some refits have shown what they cost."""
        work, singles = self.sources.usual_work, self._singles
        if self._checks:
            self._checks.refit_work = work
        left = SHARED_WORK - work * (self.refits - len(singles.waiting))
        if not self._insisted and len(singles.waiting) * work > left:
            # There is no elpd_loo without them all, so only the likeliest outliers are worth their cost.
            singles.waiting = singles.waiting[: int(WORK_ON_OUTLIERS / work) * (work < DEAREST_OUTLIER)]
        refits = self.refits - len(self.sources.waiting)
        if aloud and work > MISJUDGED * self.synthesis.refit_work and refits * work > LONG_WORK:
            self.synthesis.workers.forecast("The refits are slower than foreseen. The rest are", refits, work)

    def _note_predictions(self, name: str, left_out: LeftOut) -> None:
        if prediction := left_out["prediction"]:
            labels = self.synthesis.graph.nodes.labels(self.sources.units[name])
            for label, p, from_prior in zip(labels, prediction["each"], prediction["from_prior"], strict=True):
                item = self.synthesis.items[label]
                item["loo_p"], item["loo_p_mcse"], item["loo_p_extrapolated"] = p["value"], p["se"], p["extrapolated"]
                item["loo_reliable"] = left_out["reliable"] and not from_prior

    def _each_observation(self) -> dict[str, LeftOut]:
        return {
            name: self.sources.found[source] if source else self._singles.found[name]
            for name, source in self._same.items()
        }

    def _validations(self) -> dict[str, Validation]:
        each = self._each_observation()
        rows = {name: validation(left_out) for name, left_out in each.items()}
        p = np.array([rows[name]["p"] if left_out["reliable"] else math.nan for name, left_out in each.items()])
        for row, adjusted in zip(rows.values(), holm(p).tolist(), strict=True):
            row["p_adjusted"] = adjusted
        return rows

    def _warnings(self, conflict: dict[str, Conflict]) -> list[Message]:
        both = (*self.sources.found.items(), *self._singles.found.items())
        failed = [name for name, each in both if not each["reliable"] and each["method"] == "refit"]
        broken = [name for name in (self._checks.waiting if self._checks else ()) if not conflict[name]["converged"]]
        undone = {name for name, each in both if not each["reliable"]} - set(failed)
        undone |= {name for name, row in conflict.items() if not row["converged"]} - {*failed, *broken}
        found = []
        if failed:
            found.append(
                warning(
                    "refit-failed",
                    f"The refit failed or did not converge without {listing(failed)}. "
                    "Do not rely on those sources' leave-out p-values or influence.",
                )
            )
        if broken:
            found.append(
                warning(
                    "split-failed",
                    f"The split failed or did not converge for {listing(broken)}, so there is no p-value.",
                )
            )
        if undone:
            grouping_helps = not undone.isdisjoint(self.sources.found)
            minutes = max(round(len(undone) * self.sources.usual_work / 60e9), 1)
            found.append(
                warning(
                    "checks-skipped",
                    f"To save about {counted(minutes, 'minute')} of processor time, {counted(len(undone), 'check')} "
                    "went without a refit and gave no result. The most surprising evidence was refitted first.",
                    fix=f"{'Group the observations under [sources], or insist' if grouping_helps else 'Insist'} with "
                    "--only conflict,influence,fit.",
                )
            )
        if self._wants("influence") and (kept := len(self.sources.leave_out.quantities)) < len(
            self.synthesis.quantities
        ):
            found.append(
                note(
                    "influence-limited",
                    f"with so many sources, influence is given for only the first {kept:,} quantities.",
                )
            )
        return found
