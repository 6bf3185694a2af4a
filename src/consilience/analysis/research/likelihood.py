"""The likelihood of simulated data at a few values of the parameters: all that the data say, whatever their law."""

from functools import cached_property

import numpy as np

from consilience.analysis.research.experiment import Experiment
from consilience.engine.graph.blocks import Block, Rows, Stochastic, Values
from consilience.engine.graph.simulation import Simulation
from consilience.language.maths.arrays import Array, joined
from consilience.language.maths.calculus import Reader, evaluate, inputs_of, without_constants
from consilience.language.maths.terms import as_term, input_term

ANCHORS = 14
# A direction in which the log likelihood varies by less than this says next to nothing.
SLIGHT = 0.02
ROUNDING = 1e-8
# The work of a row that may be censored, beside one that cannot be.
CENSORED_WORK = 5


def _at_mean(rows: Rows[Stochastic], read: Reader, draws: int) -> Array:
    law = rows.block.law
    return np.broadcast_to(evaluate([as_term(law.distribution.mean(*law.arguments))], read)[0], (len(rows), draws))


class Likelihood:
    """Unobserved nodes of the study are put at their means, and it is then not `complete`."""

    def __init__(self, experiment: Experiment, measured: Array) -> None:
        graph, self._experiment = experiment.graph, experiment
        self._anchors = measured[:, np.linspace(0, measured.shape[1] - 1, ANCHORS).astype(int)]
        self._drawn = graph.mask(experiment.observed) & graph.random
        self._rows = [rows for step in graph.steps if len(rows := step.where(self._drawn))]
        given = joined([experiment.given, experiment.observed])
        self._simulation = Simulation(graph, given, joined([rows.parents for rows in self._rows]))

    @property
    def work(self) -> int:
        """Rows evaluated for each data set."""
        each = CENSORED_WORK if self._experiment.follow_ups else 1
        return ANCHORS * (self._simulation.work + each * int(self._drawn.sum()))

    @cached_property
    def complete(self) -> bool:
        experiment, graph = self._experiment, self._experiment.graph
        calculated = experiment.observed[~self._drawn[experiment.observed]]
        hidden = (experiment.own & graph.random & ~self._drawn).any()
        return not (hidden or graph.ancestors(calculated, self._drawn)[experiment.given].any())

    def __call__(self, data: Array) -> Array:
        """(anchor, data set), up to a constant for each data set."""
        found, known = np.zeros((ANCHORS, data.shape[1])), self._experiment.graph.nodes.known
        given = np.concatenate([np.empty((len(self._anchors), data.shape[1])), data])
        bounds = self._experiment.bounds(data) if self._experiment.follow_ups else None
        for anchor, total in zip(self._anchors.T, found, strict=True):
            given[: len(anchor)] = anchor[:, None]
            values = self._simulation.run(given, _at_mean)
            for rows in self._rows:
                block = rows.block
                assert isinstance(block, Stochastic)
                varying = [k for k, table in enumerate(block.inputs) if not known[table].all()]
                density = without_constants(block.law.log_density(input_term(len(block.inputs))), varying)
                (terms,) = evaluate([density], rows.reader(values))
                if bounds is not None:
                    terms = self._censored(rows, values, terms, bounds)
                with np.errstate(all="ignore"):
                    total += np.broadcast_to(terms, (len(rows), len(total))).sum(axis=0)
        return found

    def _censored(self, rows: Rows[Block], values: Values, densities: Array, bounds: Array) -> Array:
        """The densities of the exact values, and the probabilities of the others' intervals."""
        assert isinstance(rows.block, Stochastic)
        observed, count = self._experiment.observed, len(rows.block.inputs)
        order = np.argsort(observed)
        low, high = bounds[:, order[np.searchsorted(observed, rows.slots, sorter=order)]]
        law = rows.block.law.censored(input_term(count), input_term(count + 1))
        inputs = [*(values(table[rows.numbers]) for table in rows.block.inputs), low, high]
        return np.where(low == high, densities, evaluate([law.log_probability()], inputs.__getitem__)[0])

    @cached_property
    def is_regular(self) -> bool:
        """Whether the data's range is the same whatever the parameters. If not, the density says too little."""
        own = self._experiment.graph.descendants(self._experiment.graph.mask(self._experiment.given)) & ~self._drawn
        return not any(
            own[rows.block.inputs[position][rows.numbers]].any()
            for rows in self._rows
            if isinstance(rows.block, Stochastic)
            for position in inputs_of(*rows.block.law.limits)
        )


def contrasts(log_likelihoods: Array) -> Array:
    """Centred both ways, and without the anchors at which some data set is impossible."""
    kept = log_likelihoods[np.isfinite(log_likelihoods).all(axis=1)]
    if len(kept) < 2:
        return kept[:0]
    kept = kept - kept.mean(axis=0)
    return kept - kept.mean(axis=1, keepdims=True)


def components(log_likelihoods: Array) -> tuple[Array, bool]:
    """The principal components that say something, and whether there is nothing else.

    In an exponential family they are linear in the sufficient statistics, and as many.
    """
    centred = contrasts(log_likelihoods)
    if not (len(centred) and centred.any()):
        return centred[:0], len(centred) == ANCHORS
    _, sizes, scores = np.linalg.svd(centred, full_matrices=False)
    sizes /= np.sqrt(centred.shape[1])
    telling = sizes > max(ROUNDING * sizes[0], SLIGHT * min(sizes[0], 1))
    return scores[telling], len(centred) == ANCHORS and telling.sum() < ANCHORS - 2
