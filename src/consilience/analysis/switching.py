"""Switch sources off and refit, with the problem, its native code and the main fit's tuning kept between questions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from consilience.analysis.criticising import Criticism
from consilience.analysis.criticism.conflict.plans import Question
from consilience.analysis.criticism.heterogeneity import heterogeneity
from consilience.analysis.criticism.identifiability.summary import identifiability
from consilience.analysis.goals import refit_goal
from consilience.analysis.header import with_header
from consilience.analysis.main_fit import main_fit
from consilience.analysis.options import Options
from consilience.analysis.outcome import outcome_of, synthesis_of
from consilience.analysis.problem import Problem, pose
from consilience.analysis.results.document import Document, with_warnings
from consilience.engine.sampling.fit import Fit
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers import Workers
from consilience.errors import InputError, suggestion
from consilience.inputs.study.study import Study
from consilience.language.maths.arrays import Index, joined, one_thread, slots_of


@dataclass(frozen=True)
class Switchboard:
    """It answers one question at a time."""

    problem: Problem
    main: Fit
    options: Options

    @classmethod
    def of(cls, study: Study, options: Options, workers: Workers) -> "Switchboard":
        """If the workers have the journal of the study's analysis, its main fit is restored and not sampled again."""
        problem = pose(study, options.monitored, options.chosen_seed)
        return cls(problem, main_fit(problem, options, workers, [], deciding=True), options)

    def without(self, sources: Sequence[str], workers: Workers) -> Iterator[Document]:
        """The analysis without these sources: first its estimates and decision, and then with its checks too.

        The checks cost a refit for each source that is left. A fit that did not converge has none.
        """
        problem, seed, gone = self.problem, self.options.chosen_seed, self._observations(sources)
        goal, watched = refit_goal(self.main, self.options), slots_of(problem.monitored, problem.strategies)
        # Workers that were stopped stay so, and each question therefore brings its own.
        self.main.chains.workers = workers
        workers.announce("Refitting")
        fit = self.main.without(gone, watched, goal, Seeds((seed,)) / "switched off" / ascii(gone.tolist()))
        outcome = outcome_of(problem, fit, criticise=True, deciding=True, main=False)
        outcome["dropped"] = problem.graph.nodes.labels(gone)
        document = with_header(outcome, problem, seed)
        # What a stop cut short must not pass for an answer.
        workers.check()
        yield with_warnings(document)
        if not fit.converged:
            return
        checked = cast(Document, {**document, "messages": list(document["messages"])})
        synthesis = synthesis_of(problem, fit, checked, goal, deciding=False).hurried()
        with one_thread():
            if synthesis.sources:
                criticism = Criticism(synthesis, self._splits(gone), lambda *parts: "conflict" in parts, False)
                criticism.add_to(checked, whole=False)
                checked["heterogeneity"] = heterogeneity(synthesis)
            checked["identifiability"] = identifiability(synthesis)
        workers.check()
        yield with_warnings(checked)

    def _observations(self, sources: Sequence[str]) -> Index:
        known = self.problem.sources
        if unknown := [name for name in sources if name not in known]:
            raise InputError(f"{unknown[0]} is not a source.", fix=suggestion(unknown[0], known, "Name a source."))
        return np.unique(joined([known[name] for name in sources]))

    def _splits(self, gone: Index) -> list[Question]:
        """The study's own, with what is left of their direct evidence."""
        left = (replace(split, direct=np.setdiff1d(split.direct, gone)) for split in self.problem.splits)
        return [split for split in left if len(split.direct)]
