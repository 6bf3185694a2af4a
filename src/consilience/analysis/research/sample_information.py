"""The expected value of sample information, by regression on simulated data (Strong et al. 2015)."""

from collections.abc import Collection

import numpy as np

from consilience.analysis.criticism.draws import Draws
from consilience.analysis.decision.information import Value, is_regressed, remarked
from consilience.analysis.decision.stakes import Stakes
from consilience.analysis.research.experiment import Experiment
from consilience.analysis.research.summaries import summariser
from consilience.engine.diagnostics import thinned
from consilience.engine.sampling.seeds import Seeds
from consilience.language.maths.arrays import Array

# In rows evaluated, and in values held.
MOST_WORK, MOST_VALUES = 300_000_000, 20_000_000
FEWEST_DRAWS, MOST_TARGETS = 2000, 6
# A regression on several statistics takes much longer than one on a single count.
DRAWS_FOR_SEVERAL = 50_000
# The note of a value that is still flagged as lossy after any refits.
LOSSY = "Its data may say more than the regression found, and no refits checked this, so it may be too low."
UNDEFINED = "Its data cannot be simulated in some draws: look for an argument that leaves its range."


class Trials:
    """A simulated data set for each of as many draws as can be afforded, and its `statistics`."""

    def __init__(self, experiment: Experiment, draws: Draws, stakes: Stakes, seeds: Seeds) -> None:
        def measured(most: float) -> Array:
            self.stakes = stakes.thinned(most := max(FEWEST_DRAWS, int(most)))
            kept = Draws(draws.graph, draws.given, thinned(draws.values, stakes.chains, most), draws.seeds)
            return kept.nodes(experiment.measured)

        self.experiment, self._seeds = experiment, seeds
        method = summariser(experiment, measured(FEWEST_DRAWS), seeds)
        most = draws.count if len(experiment.observed) == 1 else DRAWS_FOR_SEVERAL
        self._measured = measured(min(most, MOST_WORK / method.work, MOST_VALUES / (len(experiment.given) + 1)))
        self.statistics, self.sufficient = method.summarise(self._measured, self._targets, seeds)
        self.names = [f"statistic {number}" for number in range(len(self.statistics))]

    @property
    def _targets(self) -> Array:
        """What is measured; or if that is many nodes, what is at stake."""
        if len(self._measured) <= MOST_TARGETS:
            return self._measured
        leads = self.stakes.leads if self.stakes.appraisal else self.stakes.net_benefit
        return np.array([*leads, *self.stakes.quantities.values()][:MOST_TARGETS]).reshape(-1, self._measured.shape[1])

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.statistics).all())

    def values(self, unrelated: Collection[str]) -> dict[str, Value]:
        if not self.is_defined:
            return self.stakes.unknown(UNDEFINED)
        found = self.stakes.of_learning(self.names, self.statistics, unrelated, statistics=True)
        if self.sufficient:
            return found
        return {name: remarked(each, "", "lossy") if is_regressed(each) else each for name, each in found.items()}

    def data_sets(self, chosen: np.ndarray) -> Array:
        """(observation, draw), for the `chosen` draws, in ascending order."""
        parts = self.experiment.data_sets(self._measured, self._seeds)
        return np.hstack(
            [data[:, chosen[(chosen >= part.start) & (chosen < part.stop)] - part.start] for part, data in parts]
        )
