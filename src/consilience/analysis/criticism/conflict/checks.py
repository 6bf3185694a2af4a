"""Every split of a synthesis: run, adjusted for their number, and traced to the sources that are at odds."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache, cached_property, partial
from typing import cast

import numpy as np
from scipy import special

from consilience.analysis.criticism.bias import Target
from consilience.analysis.criticism.conflict import blame, multiplicity
from consilience.analysis.criticism.conflict.closed import ClosedForms, by_prediction
from consilience.analysis.criticism.conflict.inconsistency import split_loop
from consilience.analysis.criticism.conflict.loops import Loop, Loops
from consilience.analysis.criticism.conflict.plans import Kind, Plan, Question, plan, with_spread
from consilience.analysis.criticism.conflict.priors import informative_priors
from consilience.analysis.criticism.conflict.splitting import Test, no_test, split
from consilience.analysis.criticism.identifiability.rank import row_basis
from consilience.analysis.criticism.information import link_precisions
from consilience.analysis.criticism.validation.cross_validation import Round
from consilience.analysis.criticism.validation.together import can_be_compared
from consilience.engine.graph.estimands import compact_labels
from consilience.engine.graph.scales import Scale
from consilience.engine.graph.separators import groups
from consilience.engine.sampling.fit import Goal
from consilience.errors import listing
from consilience.language.maths.arrays import Index, Mask, joined, slots_of

# Adjusted p-values: below the first there is a conflict, and below the second there may be.
CONFLICT_BELOW, SUSPECT_BELOW = 0.05, 0.1
MOST_WORK, MOST_WORK_ON_PRIORS, FEWEST_PRIORS = 300e9, 100e9, 2
# With the sources that were left out, whose predictions stand in for any split that this does not allow.
MOST_WORK_IN_ALL = 450e9
MOST_WORK_ON_LOOPS, FEWEST_LOOPS = 60e9, 4
MOST_WORK_ON_BYSTANDERS, FEWEST_BYSTANDERS = 30e9, 2
MOST_LOOKED_AT = 12
# How often a check must find a bias, for it to count as `detectable`.
POWER = 0.95
# By its kind, why there is no test of what has no observations to split.
UNSPLIT = {
    "loop": "The model is too large to search for loops of evidence.",
    "trick": "A term of the likelihood with no observation of its own cannot be predicted.",
}
UNSPLIT_PRIOR = "There were too many priors to split them all, and the data moved this one less than most."


class Conflict(Test):
    """`evidence` is the direct side's. A smaller bias than is `detectable`, on the `scale`, could have been missed,
    and so could a bias of any size in the observations that are `unchecked`.

    The last four say who is to blame, as `blame.Blame` does.
    """

    kind: Kind
    evidence: list[str]
    p_adjusted: float
    detectable: float
    unchecked: list[str]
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
        self._loops: dict[str, Loop] = {}
        self._search = Loops(self.synthesis)
        self._closed, self._insisted = ClosedForms(self.synthesis.graph), insisted
        self.refit_work = self.synthesis.refit_work

    def add_automatic(self) -> None:
        """The groups, priors and loops; and a row for whatever cannot be split, so that its absence is seen."""
        graph, taken = self.synthesis.graph, {slots.tobytes() for slots in self.sources.units.values()}
        found = [
            Question(f"Group of {listing(list(nodes), 3)}", "group", observations, nodes)
            for effects, observations in groups(graph, self.synthesis.weights)
            if observations.tobytes() not in taken
            for nodes in [dict(zip(graph.nodes.labels(effects), effects.tolist(), strict=True))]
        ]
        for question in (*found, *informative_priors(self.synthesis)):
            self._add(question)
        taken |= {question.direct.tobytes() for question in found}
        if (loops := self._search.found()) is None:
            self._add(Question("Direct evidence on each quantity", "loop", joined([])))
        if len(tricks := np.setdiff1d(np.flatnonzero(graph.is_likelihood), graph.observations)):
            self._add(Question(f"Likelihood terms in {listing(compact_labels(graph, tricks), 3)}", "trick", joined([])))
        loops = [loop for loop in loops or () if loop.direct.tobytes() not in taken]
        for name, loop in zip(self._search.titles(loops), loops, strict=True):
            self._loops[self._add(Question(name, "loop", loop.direct))] = loop

    @property
    def loop_targets(self) -> dict[str, Target]:
        return {name: loop.target for name, loop in self._loops.items()}

    def _add(self, question: Question) -> str:
        name = question.name
        while name in self.questions:
            name += " (automatic)"
        self.questions[name] = replace(question, name=name)
        return name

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
        joint = [name for name, each in self.questions.items() if len(each.direct) and not self._is_closed(name)]
        optional = sorted(
            (name for name in joint if self.questions[name].kind in ("source", "group")), key=self._misfit
        )
        priors = sorted(
            (name for name in joint if self.questions[name].kind == "prior"), key=lambda n: -self.questions[n].moved
        )
        most_priors = max(FEWEST_PRIORS, int(MOST_WORK_ON_PRIORS / self.refit_work))
        spent = (len(self.sources.waiting) + len(priors[:most_priors])) * self.refit_work
        affordable = min(MOST_WORK, max(MOST_WORK_IN_ALL - spent, 0)) / self.refit_work
        loops = sorted(self._loops, key=self._misfit)[max(FEWEST_LOOPS, int(MOST_WORK_ON_LOOPS / self.refit_work)) :]
        left = {*optional[int(affordable) :], *priors[most_priors:], *loops}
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
        levels = {name: SUSPECT_BELOW / times / len(names) for names, times in self._families(tests) for name in names}
        tested = {
            name: question.direct
            for name, question in self.questions.items()
            if tests[name]["p"] >= 0 and question.kind in ("source", "group")
        }
        unchecked = self._search.unchecked({name: direct for name, direct in tested.items() if len(direct) > 1})
        for name, direct in tested.items():
            # A normal observation of a logarithm, or of log odds, is biased by a ratio.
            if (
                tests[name]["scale"] == Scale.IDENTITY
                and self._is_closed(name)
                and (scale := self._search.scale_of(direct))
            ):
                tests[name]["scale"] = str(scale)
        for each in blamed.values():
            each.conflicts_with = [name for name in self.questions if name in each.conflicts_with]
        return {
            name: cast(
                Conflict,
                {
                    "kind": question.kind,
                    "evidence": [] if question.kind == "prior" else labels(question.direct),
                    **tests[name],
                    "p_adjusted": adjusted[name],
                    "detectable": _detectable(tests[name], levels.get(name, math.nan)),
                    "unchecked": labels(unchecked.get(name, joined([]))),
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
        if name in self._loops:
            return split_loop(self.synthesis, self._loops[name], aside, goal)
        return split(self.synthesis, self.questions[name], self.plan(name), aside, goal)

    def tests(self, joint: dict[str, Test]) -> dict[str, Test]:
        """With those in closed form, and those that were not run."""
        found = {}
        for name, question in self.questions.items():
            if self._is_closed(name):
                found[name] = self._closed.test(question.direct, self.sources.found[name])
            elif question.kind == "prior":
                found[name] = joint.get(name) or no_test(UNSPLIT_PRIOR, converged=False) | {"skipped": True}
            elif not len(question.direct):
                found[name] = no_test(UNSPLIT[question.kind])
            else:
                found[name] = joint.get(name) or by_prediction(self.sources.found.get(name))
        return found

    @cached_property
    def _residuals(self) -> multiplicity.Residuals | None:
        return multiplicity.Residuals.of(self.synthesis)

    def _families(self, tests: dict[str, Test]) -> list[tuple[list[str], int]]:
        """The tests that were made or might have been, in families, each with a factor for its adjusted p-values.

        The study's own splits were chosen beforehand. The loops get half of what the rest may spend on false alarms,
        since a large network has many observations and few loops.
        """
        counted = [name for name, test in tests.items() if not (test["converged"] and math.isnan(test["p"]))]
        asked, loops = ([name for name in counted if self.questions[name].kind == kind] for kind in ("split", "loop"))
        rest = [name for name in counted if self.questions[name].kind not in ("split", "loop")]
        shared = 2 if loops and rest else 1
        return [(names, times) for names, times in ((asked, 1), (loops, shared), (rest, shared)) if names]

    def _adjusted(self, tests: dict[str, Test]) -> dict[str, float]:
        found = dict.fromkeys(tests, math.nan)
        for names, times in self._families(tests):
            p = np.array([tests[name]["p"] for name in names])
            untested = sum(not tests[name]["converged"] for name in names)
            if untested or not (p < 1).any() or not (residuals := self._residuals):
                adjusted = multiplicity.holm(p, untested)
            else:
                directions = [self._directions(residuals, name, tests[name]) for name in names]
                adjusted = multiplicity.step_down(p, directions, (self.synthesis.seeds / "adjustment").generator())
            found |= zip(names, np.minimum(times * adjusted, 1).tolist(), strict=True)
        return found

    def _directions(self, residuals: multiplicity.Residuals, name: str, test: Test) -> np.ndarray:
        if math.isnan(test["p"]) or test["method"] == "prediction":
            return np.zeros((0, 1))
        direct = self.questions[name].direct
        if loop := self._loops.get(name):
            sizes = link_precisions(self.synthesis.draws, direct, loop.link) / self.synthesis.precisions[direct]
            return (loop.multiples * sizes)[None] @ residuals.directions(direct, None)
        if self._is_closed(name):
            return residuals.directions(direct, None)
        planned = self.plan(name)
        each = residuals.directions(direct, np.array(list(planned.copies)))
        return each if planned.directions is None else planned.directions @ each

    def _blamed(self, tests: dict[str, Test], adjusted: dict[str, float]) -> dict[str, blame.Blame]:
        """A suspect's partner, or its group, may have just missed being a suspect itself."""
        names = [
            name
            for name, test in tests.items()
            if self.questions[name].kind != "split" and (test["p"] < 0.05 or adjusted[name] < SUSPECT_BELOW)
        ]
        suspects = [name for name in names if adjusted[name] < SUSPECT_BELOW]
        if not suspects:
            return {}
        limit = 2 * max(tests[name]["p"] for name in suspects)
        marked = self.synthesis.graph.mask(joined([self._owned(name) for name in suspects]))
        names = [name for name in names if tests[name]["p"] <= limit or marked[self._owned(name)].any()]
        p = {name: tests[name]["p"] for name in sorted(names, key=self._misfit)}
        bystanders = [
            name
            for name, test in tests.items()
            if self.questions[name].kind == "source" and name not in p
            # A conflict at one of several nodes is diluted by the others.
            if math.isnan(test["p"]) or (test["by_node"] and test["p"] < SUSPECT_BELOW)
        ]
        implicated = partial(self._implicated, sorted(bystanders, key=self._misfit))
        evidence = {name: self._owned(name) for name in names}
        above = cache(self._parameters)

        def share(one: str, other: str) -> bool:
            return bool((above(one) & above(other)).any())

        found = blame.apportion(p, evidence, self._retest, implicated, self._cleared, share)
        # What was set aside earlier, in a part of the model that no evidence joins to its own, explains nothing.
        for name, each in found.items():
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
        if any(self.questions[name].wall for name in aside):
            return []
        path, others = self.synthesis.seeds.path, {name: [each for each in aside if each != name] for name in names}
        tasks = {(path, "cleared", *others[name], name): partial(self._without, name, others[name]) for name in names}
        tests = self.synthesis.workers.complete("Finding which sources conflict", tasks)
        # One with nothing left to test it against has no camp.
        return [name for name, test in zip(names, tests, strict=True) if test["p"] > level]

    def _implicated(self, bystanders: list[str], aside: list[str], worst: str, placed: list[str]) -> list[str]:
        """Of those that the other evidence bears on at all, the nearest to the worst are tried first."""
        synthesis, graph, own = self.synthesis, self.synthesis.graph, self._owned(worst)
        # A prior's split has all the data below it on its other side already.
        if self.questions[worst].kind == "prior" or any(self.questions[name].wall for name in aside):
            return []
        above = graph.ancestors(graph.parents_of(graph.mask(self.questions[worst].direct))) & graph.random
        shared = {
            name: int((graph.ancestors(graph.parents_of(graph.mask(self._owned(name)))) & above).sum())
            for name in bystanders[: 10 * blame.MOST_SUSPECTS]
            if name not in placed and not np.isin(self._owned(name), own).any() and not self._stands_alone(name, aside)
        }
        most = int(np.clip(MOST_WORK_ON_BYSTANDERS / self.refit_work, FEWEST_BYSTANDERS, blame.MOST_SUSPECTS))
        tried = sorted(shared, key=lambda name: -shared[name])[:most]
        tasks = {
            (synthesis.seeds.path, "implicated", *aside, worst, name): partial(self._without, worst, [*aside, name])
            for name in tried
        }
        tests = synthesis.workers.complete("Finding which sources conflict", tasks)
        left = {name: self._p_without(worst, [*aside, name], test) for name, test in zip(tried, tests, strict=True)}
        return [name for name, p in left.items() if blame.is_clear(p)]

    def _without(self, name: str, aside: list[str]) -> Test:
        """Roughly, with some others set aside."""
        gone, goal = np.unique(joined([self._owned(other) for other in aside])), self.synthesis.rough_goal
        if not len(left := np.setdiff1d(self.questions[name].direct, gone)):
            return no_test("Nothing of it is left.")
        if self.questions[aside[-1]].wall:
            return no_test("A prior's limits cannot be set aside.", converged=False)
        if self._is_closed(name):
            return self._closed.test(left, self.sources.leave_out.refit([left], gone, goal)[0])
        return self._split(name, gone, goal)

    def _owned(self, name: str) -> Index:
        """What is set aside with it. A parameter of no weight has a flat prior."""
        question = self.questions[name]
        return slots_of(question.nodes) if question.kind == "prior" else question.direct

    def _p_without(self, name: str, aside: list[str], test: Test) -> float | None:
        """NaN if nothing is left to test it against, which under flat priors makes a refit fail. None if unknown."""
        if test["converged"]:
            return test["p"]
        priors = any(self.questions[each].kind == "prior" for each in (name, aside[-1]))
        return math.nan if not priors and self._stands_alone(name, aside) else None

    def _stands_alone(self, name: str, aside: list[str]) -> bool:
        """Whether the rank shows that no other evidence estimates anything that it does."""
        if not (rank := self.synthesis.rank):
            return False
        gone = joined([self._owned(other) for other in aside])
        own = np.setdiff1d(self.questions[name].direct, gone)
        apart = len(rank.basis_without(joined([gone, own]))) + len(row_basis(rank.rows_of(own)))
        return apart == len(rank.basis_without(gone))

    def _retest(self, aside: list[str], worst: str, others: list[str]) -> list[tuple[float | None, float | None]]:
        if any(self.questions[name].wall for name in aside):
            return [(None, None)] * len(others)
        synthesis, gone = self.synthesis, joined([self._owned(name) for name in aside])
        goal, refit = synthesis.rough_goal, self.sources.leave_out.refit

        def pair(other: str) -> list[float | None]:
            units = [self.questions[name].direct for name in (other, worst)]
            if self._is_closed(other) and self._is_closed(worst) and not np.isin(joined(units), gone).any():
                found = [
                    self._closed.test(unit, each) for unit, each in zip(units, refit(units, gone, goal), strict=True)
                ]
            else:
                found = [self._without(other, [*aside, worst]), self._without(worst, [*aside, other])]
            return [
                self._p_without(name, [*aside, gone], test)
                for name, gone, test in zip((other, worst), (worst, other), found, strict=True)
            ]

        tasks: dict[object, Callable[[], list[float | None]]] = {
            (synthesis.seeds.path, "blame", *aside, worst, other): partial(pair, other) for other in others
        }
        return [(own, worsts) for own, worsts in synthesis.workers.complete("Finding which sources conflict", tasks)]


def _detectable(test: Test, level: float) -> float:
    """The shift in one node that a test of this size has the `POWER` to find, by a normal approximation."""
    freedom = max(sum(not math.isnan(each["p"]) for each in test["by_node"].values()), 1)
    if math.isnan(test["p"] + level):
        return math.nan
    return test["resolution"] * math.sqrt(special.chndtrinc(special.chdtri(freedom, level), freedom, 1 - POWER))


def _is_doubtful(test: Test, adjusted: float) -> bool:
    if test["method"] == "PSIS" and adjusted < SUSPECT_BELOW:
        return True
    # An extrapolated p is too large, by more than its error shows.
    if test["extrapolated"] and CONFLICT_BELOW <= adjusted < 0.5:
        return True
    margin = 2 * test["p_mcse"] * adjusted
    return (
        any(abs(adjusted - limit) * test["p"] < margin for limit in (CONFLICT_BELOW, SUSPECT_BELOW)) and adjusted < 0.5
    )
