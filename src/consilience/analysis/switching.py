"""The web app's switches: quick refits without some sources, which reuse the main fit's native code and tuning."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from consilience.analysis.assembly import about_study, assemble, document_of
from consilience.analysis.budget import Ledger
from consilience.analysis.conflict.checks import CONFLICT
from consilience.analysis.cross_validation import LOO_P
from consilience.analysis.heterogeneity import HETEROGENEITY
from consilience.analysis.identifiability import IDENTIFIABILITY
from consilience.analysis.options import Options
from consilience.analysis.problem.problem import Problem, pose
from consilience.analysis.results.document import Document
from consilience.analysis.runner import Analysis, Part
from consilience.analysis.scenarios.fitting import REFIT_PARTS
from consilience.analysis.sources import FAILED_REFITS
from consilience.analysis.synthesis.fitting import main_fit, quick_synthesis, refit_goal
from consilience.analysis.trials.checks.outcome import CHECKS_OF_TRIALS
from consilience.engine.sampling.fit import Fit
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import InputError, suggestion
from consilience.inputs.study.study import Study
from consilience.language.maths.arrays import Index, joined, one_thread, slots_of

CHECKS = (CONFLICT, LOO_P, FAILED_REFITS, HETEROGENEITY, IDENTIFIABILITY)


@dataclass(frozen=True)
class Switchboard:
    """A study's main fit, kept for refits without some of its sources. Only one refit may run at a time."""

    problem: Problem
    main: Fit
    options: Options

    @classmethod
    def of(cls, study: Study, options: Options, workers: Workers) -> "Switchboard":
        """If the workers have the journal of the study's analysis, its main fit is restored and not sampled again."""
        problem = pose(study, options.monitored, options.chosen_seed)
        return cls(problem, main_fit(problem, problem.strategies, options.ess, options.chosen_seed, workers), options)

    def without(self, sources: Sequence[str], workers: Workers) -> Iterator[Document]:
        """The analysis without these sources: first its estimates and decision, and then with its checks too.

        The checks cost a refit for each source that is left. A fit that did not converge has none.
        """
        seed, gone = self.options.chosen_seed, self._observations(sources)
        splits = (replace(split, direct=np.setdiff1d(split.direct, gone)) for split in self.problem.splits)
        problem = replace(self.problem, splits=[split for split in splits if len(split.direct)])
        goal, watched = refit_goal(self.main, self.options.ess), slots_of(problem.monitored, problem.strategies)
        # Workers that were stopped stay so, and each refit therefore brings its own.
        main = replace(self.main, workers=workers)
        workers.announce("Refitting")
        fit = main.without(gone, watched, goal, Seeds((seed,)) / "switched off" / ascii(gone.tolist()))
        parts = [*REFIT_PARTS, Part("dropped", lambda _: problem.graph.nodes.labels(gone))]
        ledger = Ledger(self.options.chosen_budget, workers)
        analysis = Analysis(parts, ledger, problem, fit, partial(quick_synthesis, problem, fit, goal))

        def document() -> Document:
            with one_thread():
                outcome = assemble(analysis)
            # What a stop cut short must not pass for an answer.
            workers.check()
            return document_of(outcome, about_study(problem), seed, problem.study.simulated)

        yield document()
        if fit.converged:
            analysis.extend([*(CHECKS_OF_TRIALS if problem.study.trials else ()), *CHECKS])
            yield document()

    def _observations(self, sources: Sequence[str]) -> Index:
        known = self.problem.sources
        if unknown := [name for name in sources if name not in known]:
            raise InputError(f"{unknown[0]} is not a source.", fix=suggestion(unknown[0], known, "Name a source."))
        return np.unique(joined([known[name] for name in sources]))
