"""Every split of a synthesis: run, adjusted for their number, and traced to the sources that are at odds."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from consilience.criticism.conflict import blame, multiplicity
from consilience.criticism.conflict.closed import ClosedForms, by_prediction
from consilience.criticism.conflict.plans import Kind, Plan, Question, plan, with_spread
from consilience.criticism.conflict.priors import informative_priors
from consilience.criticism.conflict.splitting import Test, no_test, split
from consilience.criticism.validation.cross_validation import Round
from consilience.criticism.validation.together import can_be_compared
from consilience.errors import listing
from consilience.graph.separators import groups
from consilience.maths.arrays import Index, joined, slots_of
from consilience.sampling.fit import Goal

# Adjusted p-values: below the first there is a conflict, and below the second there may be.
CONFLICT_BELOW, SUSPECT_BELOW = 0.05, 0.1
MOST_WORK, MOST_WORK_ON_PRIORS, FEWEST_PRIORS = 300e9, 100e9, 2
# With the sources that were left out, whose predictions stand in for any split that this does not allow.
MOST_WORK_IN_ALL = 450e9
MOST_LOOKED_AT = 12
UNSPLIT_PRIOR = "There were too many priors to split them all, and the data moved this one less than most."


class Conflict(Test):
    """`evidence` is the direct side's. The last four say who is to blame, as `blame.Blame` does."""

    kind: Kind
    evidence: list[str]
    p_adjusted: float
    suspect: bool
    examined: bool
    conflicts_with: list[str]
    explained_by: list[str]


class Checks:
    """A source of one observation is split in closed form, from its leave-out fit. Any other split is a refit.

    Where refits are dear, so is a source that is refitted anyway, and whose observations each have a node to split.
    """

    def __init__(self, sources: Round, asked: list[Question], insisted: bool) -> None:
        self.sources, self.synthesis = sources, sources.leave_out.synthesis
        self.questions = {name: Question(name, "source", sources.units[name]) for name in sources.found}
        self.questions |= {question.name: question for question in asked}
        self._plans: dict[str, Plan] = {}
        self._closed, self._insisted = ClosedForms(self.synthesis.graph), insisted
        self.refit_work = self.synthesis.refit_work

    def add_groups_and_priors(self) -> None:
        graph, taken = self.synthesis.graph, {slots.tobytes() for slots in self.sources.units.values()}
        found = [
            Question(f"Group of {listing(list(nodes), 3)}", "group", observations, nodes)
            for effects, observations in groups(graph, self.synthesis.weights)
            if observations.tobytes() not in taken
            for nodes in [dict(zip(graph.nodes.labels(effects), effects.tolist(), strict=True))]
        ]
        for question in (*found, *informative_priors(self.synthesis)):
            name = question.name
            while name in self.questions:
                name += " (automatic)"
            self.questions[name] = replace(question, name=name)

    def _is_closed(self, name: str) -> bool:
        return self.questions[name].kind == "source" and (len(self.questions[name].direct) == 1 or name in self._spared)

    @cached_property
    def _spared(self) -> set[str]:
        return {
            name
            for name in (self.sources.waiting if self.synthesis.is_dear else ())
            if self.questions[name].kind == "source"
            and can_be_compared(self.synthesis.graph, direct := self.questions[name].direct)
            and len(self.plan(name).copies) == len(direct)
        }

    @property
    def waiting(self) -> list[str]:
        """Those that will be refitted. If there are too many, the worst fitting, and the priors that moved most."""
        joint = [name for name in self.questions if not self._is_closed(name)]
        optional = sorted(
            (name for name in joint if self.questions[name].kind in ("source", "group")), key=self._misfit
        )
        priors = sorted(
            (name for name in joint if self.questions[name].kind == "prior"), key=lambda n: -self.questions[n].moved
        )
        most_priors = max(FEWEST_PRIORS, int(MOST_WORK_ON_PRIORS / self.refit_work))
        spent = (len(self.sources.waiting) + len(priors[:most_priors])) * self.refit_work
        affordable = min(MOST_WORK, max(MOST_WORK_IN_ALL - spent, 0)) / self.refit_work
        left = {*optional[int(affordable) :], *priors[most_priors:]}
        return [name for name in joint if self._insisted or name not in left]

    def _misfit(self, name: str) -> float:
        """Negative, so that the worst sorts first."""
        labels, items = self.synthesis.graph.nodes.labels(self.questions[name].direct), self.synthesis.items
        return -float(np.nan_to_num(np.mean([items[label]["deviance"] for label in labels if label in items] or [0])))

    def plan(self, name: str) -> Plan:
        if name not in self._plans:
            slopes, question = self.synthesis.mean_slopes, self.questions[name]
            self._plans[name] = with_spread(slopes, question, plan(slopes, question))
        return self._plans[name]

    def run(self) -> dict[str, Conflict]:
        synthesis = self.synthesis
        joint = self.split_each(self.waiting, synthesis.goal, "Splitting nodes")
        tests = self.tests(joint)
        adjusted = self._adjusted(tests)
        # A verdict should not hang on Monte Carlo error, or on reweighting.
        close = sorted(
            (name for name in tests if _is_doubtful(tests[name], adjusted[name])), key=lambda n: tests[n]["p"]
        )
        if close := close[:MOST_LOOKED_AT]:
            activity = "Looking closer at doubtful splits"
            self.sources.refit([name for name in close if self._is_closed(name)], synthesis.closer_goal, activity)
            again = self.split_each([name for name in close if name in joint], synthesis.closer_goal, activity)
            tests = self.tests(joint | {name: test for name, test in again.items() if test["converged"]})
            adjusted = self._adjusted(tests)
        blamed, labels = self._blamed(tests, adjusted), synthesis.graph.nodes.labels
        return {
            name: cast(
                Conflict,
                {
                    "kind": question.kind,
                    "evidence": [] if question.kind == "prior" else labels(question.direct),
                    **tests[name],
                    "p_adjusted": adjusted[name],
                    "suspect": adjusted[name] < SUSPECT_BELOW,
                    **asdict(blamed.get(name) or blame.Blame()),
                },
            )
            for name, question in self.questions.items()
        }

    def split_each(self, names: list[str], goal: Goal, activity: str) -> dict[str, Test]:
        tasks = {
            (self.synthesis.seeds.path, "split", name, goal): partial(self._split, name, joined([]), goal)
            for name in names
        }
        return dict(zip(names, self.synthesis.workers.complete(activity, tasks), strict=True))

    def _split(self, name: str, aside: Index, goal: Goal) -> Test:
        return split(self.synthesis, self.questions[name], self.plan(name), aside, goal)

    def tests(self, joint: dict[str, Test]) -> dict[str, Test]:
        """With those in closed form, and those that were not run."""
        found = {}
        for name, question in self.questions.items():
            if self._is_closed(name):
                found[name] = self._closed.test(question.direct, self.sources.found[name])
            elif question.kind == "prior":
                found[name] = joint.get(name) or no_test(UNSPLIT_PRIOR, converged=False)
            else:
                found[name] = joint.get(name) or by_prediction(self.sources.found.get(name))
        return found

    @cached_property
    def _residuals(self) -> multiplicity.Residuals | None:
        return multiplicity.Residuals.of(self.synthesis)

    def _adjusted(self, tests: dict[str, Test]) -> dict[str, float]:
        """The splits that the study asks for were chosen beforehand, and are a family of their own."""
        found: dict[str, float] = {}
        for asked in (False, True):
            names = [name for name in tests if (self.questions[name].kind == "split") == asked]
            p = np.array([tests[name]["p"] for name in names])
            untested = sum(not tests[name]["converged"] for name in names)
            if untested or not (p < 1).any() or not (residuals := self._residuals):
                adjusted = multiplicity.holm(p, untested)
            else:
                directions = [self._directions(residuals, name, tests[name]) for name in names]
                adjusted = multiplicity.step_down(p, directions, (self.synthesis.seeds / "adjustment").generator())
            found |= zip(names, adjusted.tolist(), strict=True)
        return found

    def _directions(self, residuals: multiplicity.Residuals, name: str, test: Test) -> np.ndarray:
        if math.isnan(test["p"]) or test["method"] == "prediction":
            return np.zeros((0, 1))
        nodes = None if self._is_closed(name) else np.array(list(self.plan(name).copies))
        return residuals.directions(self.questions[name].direct, nodes)

    def _blamed(self, tests: dict[str, Test], adjusted: dict[str, float]) -> dict[str, blame.Blame]:
        """A suspect's partner, or its group, may have just missed being a suspect itself."""
        names = [name for name in tests if self.questions[name].kind != "split" and tests[name]["p"] < 0.05]
        suspects = [name for name in names if adjusted[name] < SUSPECT_BELOW]
        if not suspects:
            return {}
        limit = 2 * max(tests[name]["p"] for name in suspects)
        marked = self.synthesis.graph.mask(joined([self._owned(name) for name in suspects]))
        names = [name for name in names if tests[name]["p"] <= limit or marked[self._owned(name)].any()]
        p = {name: tests[name]["p"] for name in sorted(names, key=self._misfit)}
        return blame.apportion(p, {name: self._owned(name) for name in names}, self._retest)

    def _owned(self, name: str) -> Index:
        """What is set aside with it. A parameter of no weight has a flat prior."""
        question = self.questions[name]
        return slots_of(question.nodes) if question.kind == "prior" else question.direct

    def _retest(self, aside: list[str], worst: str, others: list[str]) -> list[tuple[float | None, float | None]]:
        if any(self.questions[name].wall for name in aside):
            return [(None, None)] * len(others)
        synthesis, gone = self.synthesis, joined([self._owned(name) for name in aside])
        goal, refit = synthesis.rough_goal, self.sources.leave_out.refit

        def without(name: str, other: str) -> Test:
            both, direct = np.union1d(gone, self._owned(other)), self.questions[name].direct
            if not len(left := np.setdiff1d(direct, both)):
                return no_test("Nothing of it is left.")
            if self.questions[other].wall:
                return no_test("A prior's limits cannot be set aside.", converged=False)
            if self._is_closed(name):
                return self._closed.test(left, refit([left], both, goal)[0])
            return self._split(name, both, goal)

        def pair(other: str) -> list[float | None]:
            units = [self.questions[name].direct for name in (other, worst)]
            if self._is_closed(other) and self._is_closed(worst) and not np.isin(joined(units), gone).any():
                found = [
                    self._closed.test(unit, each) for unit, each in zip(units, refit(units, gone, goal), strict=True)
                ]
            else:
                found = [without(other, worst), without(worst, other)]
            return [test["p"] if test["converged"] else None for test in found]

        tasks: dict[object, Callable[[], list[float | None]]] = {
            (synthesis.seeds.path, "blame", *aside, worst, other): partial(pair, other) for other in others
        }
        return [(own, worsts) for own, worsts in synthesis.workers.complete("Finding which sources conflict", tasks)]


def _is_doubtful(test: Test, adjusted: float) -> bool:
    if test["method"] == "PSIS" and adjusted < SUSPECT_BELOW:
        return True
    margin = 2 * test["p_mcse"] * adjusted
    return (
        any(abs(adjusted - limit) * test["p"] < margin for limit in (CONFLICT_BELOW, SUSPECT_BELOW)) and adjusted < 0.5
    )
