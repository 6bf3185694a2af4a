"""Every split of a synthesis: run, adjusted for their number, and traced to the sources that are at odds."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import NotRequired, cast

import numpy as np

from consilience.analysis.budget import Demand
from consilience.analysis.conflict import multiplicity
from consilience.analysis.conflict.blame import Blame, Retests
from consilience.analysis.conflict.comparisons import as_test
from consilience.analysis.conflict.split_list import SPLIT_LIST
from consilience.analysis.conflict.splitting import SplitResult, no_test, skipped_test
from consilience.analysis.evidence.bias import BiasTarget
from consilience.analysis.evidence.splits import SplitKind
from consilience.analysis.leave_out.rounds import WITHOUT_SOURCES, LeaveOutRound
from consilience.analysis.posterior.significance import SUSPECT_BELOW, detectable_shift, holm, is_doubtful
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.synthesis.dispersion import link_precisions
from consilience.analysis.trials.checks.evidence import OUTCOMES, OutcomeEvidence
from consilience.analysis.trials.checks.residuals import likeliest_bias
from consilience.analysis.trials.checks.splits import COMPARISON_SPLITS
from consilience.engine.graph.patterns.estimands import Scale
from consilience.engine.sampling.fit import Goal
from consilience.language.maths.arrays import joined

MAX_LOOKED_AT = 12
# By its kind, why there is no test of what has no observations to split.
UNSPLIT = {
    "loop": "The model is too large to search for loops of evidence.",
    "trick": "A term of the likelihood with no observation of its own cannot be predicted.",
}
UNSPLIT_PRIOR = "The budget did not allow its split. Any prior that the data moved further went first."


class Conflict(SplitResult):
    """A split's row in the results. `evidence` is the direct side's, and the last three are its `Blame`.

    A smaller bias than is `detectable`, on the `scale`, could have been missed, and so could a bias of any size in
    the observations that are `unchecked`. The split of a `comparison` of trials has its outcome and two treatments.
    """

    kind: SplitKind
    evidence: list[str]
    p_adjusted: float
    detectable: float
    unchecked: list[str]
    suspect: bool
    examined: bool
    conflicts_with: list[str]
    explained_by: list[str]
    comparison: NotRequired[list[str]]


@dataclass(frozen=True)
class ConflictResults:
    """A row for each split, and the splits whose refits `failed`.

    `sources` are the leave-out results, with any that were refitted for a closer look. `loops` has each loop's
    inconsistency, as a bias in its direct evidence, and the likeliest bias of any suspect trial.
    """

    rows: dict[str, Conflict]
    failed: list[str]
    sources: LeaveOutRound
    loops: dict[str, BiasTarget]

    @property
    def reaches_beyond_sources(self) -> bool:
        """Whether a prior, a group or a loop is in a conflict, which the sources' rows alone would then misreport."""
        others = (row for row in self.rows.values() if row["kind"] not in ("source", "split"))
        return any(row["suspect"] or row["examined"] for row in others)


class _Checks:
    """Makes the splits that the ledger grants, and adjusts their p-values for their number."""

    def __init__(self, analysis: Analysis) -> None:
        self.splits, self.sources, self.ledger = analysis[SPLIT_LIST], analysis[WITHOUT_SOURCES], analysis.ledger
        self.synthesis, self.requests = analysis.synthesis, self.splits.requests
        self.outcomes = analysis[OUTCOMES]
        self.compared = {name: analysis[COMPARISON_SPLITS][each] for name, each in self.splits.comparisons.items()}
        self.refit_seconds = self.sources.slowdown * self.synthesis.refit_seconds

    def run(self) -> ConflictResults:
        synthesis, splits = self.synthesis, self.splits
        joint = self._split_each(splits.granted(self.ledger), synthesis.goal, "Splitting nodes")
        tests = self._tests(joint)
        adjusted = self._adjusted(tests)
        # A verdict should not hang on Monte Carlo error, or on reweighting.
        if doubtful := [
            name for name in tests if name not in self.compared and _is_doubtful(tests[name], adjusted[name])
        ]:
            doubtful = sorted(doubtful, key=lambda name: tests[name]["p"])[:MAX_LOOKED_AT]
            again = self._look_closer([name for name in doubtful if splits.is_closed(name) or name in joint])
            tests = self._tests(joint | again)
            adjusted = self._adjusted(tests)
        suspects = [name for name in tests if adjusted[name] < SUSPECT_BELOW]
        rows = self._rows(tests, adjusted, Retests(splits, tests, self.ledger, self.refit_seconds).blame(suspects))
        failed = [name for name in joint if not tests[name]["converged"]]
        failed += [name for name in self.compared if not (tests[name]["converged"] or tests[name]["skipped"])]
        targets = {name: loop.target for name, loop in splits.loops.items()}
        self._set_scales_of_trials(rows)
        for name, (evidence, trial) in splits.trials.items():
            if rows[name]["examined"]:
                targets[name] = likeliest_bias(evidence, trial)
        for name, each in splits.comparisons.items():
            targets[name], rows[name]["comparison"] = each.inconsistency, [each.evidence.name, *each.pair]
            rows[name]["detectable"] = self.compared[name].get("detectable", math.nan)
        return ConflictResults(rows, failed, self.sources, targets)

    def _set_scales_of_trials(self, rows: dict[str, Conflict]) -> None:
        """A trial's effects are on its outcome's additive scale. Outcomes in unlike units have no one size of bias."""
        by_trial: dict[str, list[OutcomeEvidence]] = {}
        for evidence in (each for each in self.outcomes if not each.outcome.is_pooled):
            for trial in evidence.trials:
                by_trial.setdefault(trial.name, []).append(evidence)
        for name, (first, *others) in by_trial.items():
            if name in rows and rows[name]["scale"] == Scale.IDENTITY:
                rows[name]["scale"] = str(first.scale)
            if name in rows and others and not all(each.scale.is_ratio for each in (first, *others)):
                rows[name]["detectable"] = math.nan

    def _look_closer(self, names: list[str]) -> dict[str, SplitResult]:
        """Refit the first of them more precisely. Returns the joint splits; the others go into the `sources`."""
        goal, activity = self.synthesis.closer_goal, "Looking closer at doubtful splits"
        seconds = max(self.synthesis.seconds_to(goal), self.refit_seconds)
        names = names[: self.ledger.follow_up(Demand(activity.lower(), len(names), seconds))]
        self.sources = self.sources.refitted([name for name in names if self.splits.is_closed(name)], goal, activity)
        again = self._split_each([name for name in names if not self.splits.is_closed(name)], goal, activity)
        return {name: test for name, test in again.items() if test["converged"]}

    def _rows(
        self, tests: dict[str, SplitResult], adjusted: dict[str, float], blamed: dict[str, Blame]
    ) -> dict[str, Conflict]:
        labels = self.synthesis.graph.nodes.labels
        levels = {name: SUSPECT_BELOW / times / len(names) for names, times in self._families(tests) for name in names}
        tested = {
            name: request.direct
            for name, request in self.requests.items()
            if tests[name]["p"] >= 0 and request.kind in ("source", "group")
        }
        unchecked = self.splits.search.unchecked({name: direct for name, direct in tested.items() if len(direct) > 1})
        for name, direct in tested.items():
            # A normal observation of a logarithm, or of log odds, is biased by a ratio.
            if (
                tests[name]["scale"] == Scale.IDENTITY
                and self.splits.is_closed(name)
                and (scale := self.splits.search.scale_of(direct))
            ):
                tests[name]["scale"] = str(scale)
        return {
            name: cast(
                Conflict,
                {
                    "kind": request.kind,
                    "evidence": [] if request.kind == "prior" else labels(request.direct),
                    **tests[name],
                    "p_adjusted": adjusted[name],
                    "detectable": _detectable(tests[name], levels.get(name, math.nan)),
                    "unchecked": labels(unchecked.get(name, joined([]))),
                    "suspect": adjusted[name] < SUSPECT_BELOW,
                    **asdict(blamed.get(name) or Blame()),
                },
            )
            for name, request in self.requests.items()
        }

    def _split_each(self, names: list[str], goal: Goal, activity: str) -> dict[str, SplitResult]:
        path, split = self.synthesis.seeds.path, self.splits.split
        tasks = {(path, "split", name, goal): partial(split, name, joined([]), goal) for name in names}
        return dict(zip(names, self.synthesis.workers.complete(activity, tasks), strict=True))

    def _tests(self, joint: dict[str, SplitResult]) -> dict[str, SplitResult]:
        """The `joint` splits, with those in closed form and those that were not run."""
        found, skipped = {}, self.sources.skipped
        for name, request in self.requests.items():
            if self.splits.is_closed(name):
                found[name] = self.splits.closed.test(request.direct, self.sources.found[name])
                found[name]["skipped"] = name in skipped
            elif name in self.compared:
                found[name] = as_test(self.splits.comparisons[name], self.compared[name])
            elif request.kind == "prior":
                found[name] = joint.get(name) or skipped_test(UNSPLIT_PRIOR)
            elif not len(request.direct):
                found[name] = no_test(UNSPLIT[request.kind])
            else:
                found[name] = joint.get(name) or self.splits.unrefitted(name, self.sources.found.get(name))
        return found

    @cached_property
    def _residuals(self) -> multiplicity.Residuals | None:
        return multiplicity.Residuals.of(self.synthesis)

    def _families(self, tests: dict[str, SplitResult]) -> list[tuple[list[str], int]]:
        """The tests that were made or might have been, in families, each with a factor for its adjusted p-values.

        The study's own splits were chosen beforehand. The loops get half of what the rest may spend on false alarms,
        since a large network has many observations and few loops. The comparisons of trials come already adjusted.
        """
        counted = [name for name, test in tests.items() if not (test["converged"] and math.isnan(test["p"]))]
        counted = [name for name in counted if name not in self.compared]
        asked, loops = ([name for name in counted if self.requests[name].kind == kind] for kind in ("split", "loop"))
        rest = [name for name in counted if self.requests[name].kind not in ("split", "loop")]
        shared = 2 if loops and rest else 1
        return [(names, times) for names, times in ((asked, 1), (loops, shared), (rest, shared)) if names]

    def _adjusted(self, tests: dict[str, SplitResult]) -> dict[str, float]:
        found = dict.fromkeys(tests, math.nan)
        found |= {name: split.get("p_adjusted", math.nan) for name, split in self.compared.items()}
        for names, times in self._families(tests):
            p = np.array([tests[name]["p"] for name in names])
            untested = sum(not tests[name]["converged"] for name in names)
            if untested or not (p < 1).any() or not (residuals := self._residuals):
                adjusted = holm(p, untested)
            else:
                directions = [self._directions(residuals, name, tests[name]) for name in names]
                adjusted = multiplicity.step_down(p, directions, (self.synthesis.seeds / "adjustment").generator())
            found |= zip(names, np.minimum(times * adjusted, 1).tolist(), strict=True)
        return found

    def _directions(self, residuals: multiplicity.Residuals, name: str, test: SplitResult) -> np.ndarray:
        if math.isnan(test["p"]) or test["method"] == "prediction":
            return np.zeros((0, 1))
        direct = self.requests[name].direct
        if loop := self.splits.loops.get(name):
            sizes = link_precisions(self.synthesis.draws, direct, loop.link) / self.synthesis.precisions[direct]
            return (loop.multiples * sizes)[None] @ residuals.directions(direct, None)
        if self.splits.is_closed(name):
            return residuals.directions(direct, None)
        planned = self.splits.plan(name)
        each = residuals.directions(direct, np.array(list(planned.copies)))
        return each if planned.directions is None else planned.directions @ each


def _detectable(test: SplitResult, level: float) -> float:
    freedom = max(sum(not math.isnan(each["p"]) for each in test["by_node"].values()), 1)
    if math.isnan(test["p"] + level):
        return math.nan
    return detectable_shift(test["resolution"], level, freedom)


def _is_doubtful(test: SplitResult, adjusted: float) -> bool:
    if test["method"] == "PSIS" and adjusted < SUSPECT_BELOW:
        return True
    return is_doubtful(test["p"], test["p_mcse"], adjusted, test["extrapolated"])


def left_out_sources(analysis: Analysis) -> LeaveOutRound:
    """The most precise results of leaving out each source: those after the conflict checks, if they were made."""
    checks = analysis.get(CONFLICT_CHECKS)
    return checks.sources if checks else analysis[WITHOUT_SOURCES]


CONFLICT_CHECKS = Part(
    "conflict checks",
    lambda analysis: _Checks(analysis).run(),
    needs=(OUTCOMES, COMPARISON_SPLITS, WITHOUT_SOURCES, SPLIT_LIST),
    demands=lambda analysis: analysis[SPLIT_LIST].demands(),
)
CONFLICT = Part("conflict", lambda analysis: analysis[CONFLICT_CHECKS].rows, needs=(CONFLICT_CHECKS,))
