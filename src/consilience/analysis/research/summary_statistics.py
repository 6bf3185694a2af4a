"""Summary statistics of simulated data sets, chosen automatically, for the EVSI's regression."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from consilience.analysis.decision.regression.terms import standardised
from consilience.analysis.research.experiment import Experiment
from consilience.engine.graph.blocks import Block, Rows, Stochastic, Values
from consilience.engine.graph.simulation import Simulation
from consilience.engine.sampling.seeds import Seeds
from consilience.language.maths.arrays import Array, Index, joined
from consilience.language.maths.calculus import Reader, evaluate, inputs_of, without_constants
from consilience.language.maths.terms import as_term, input_term

REFERENCE_POINTS = 14
# A direction in which the log likelihood varies by less than this says next to nothing.
NEGLIGIBLE_SD = 0.02
ROUNDING = 1e-8
# A row that may be censored costs as much as so many that cannot be.
CENSORED_ROW_COST = 5
PILOT_DRAWS = 120
MAX_RAW, MAX_CLASSES, MAX_PAIRS = 8, 12, 10
SAFELY_RAW, MAX_PREDICTORS, FOLDS = 3, 200, 10
QUANTILES = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)


def _at_mean(rows: Rows[Stochastic], read: Reader, draws: int) -> Array:
    law = rows.block.law
    return np.broadcast_to(evaluate([as_term(law.distribution.mean(*law.arguments))], read)[0], (len(rows), draws))


class ReferenceLikelihood:
    """The log likelihood of data sets at a few draws of the parameters: nearly sufficient, whatever their law.

    Latent nodes of the study are put at their means, and it is then not `complete`.
    """

    def __init__(self, experiment: Experiment, measured: Array) -> None:
        graph, self._experiment = experiment.graph, experiment
        self._points = measured[:, np.linspace(0, measured.shape[1] - 1, REFERENCE_POINTS).astype(int)]
        self._drawn = graph.mask(experiment.observed) & graph.random
        self._rows = [rows for step in graph.steps if len(rows := step.where(self._drawn))]
        given = joined([experiment.given, experiment.observed])
        self._simulation = Simulation(graph, given, joined([rows.parents for rows in self._rows]))

    @property
    def work(self) -> int:
        """Rows evaluated for each data set."""
        each = CENSORED_ROW_COST if self._experiment.follow_ups else 1
        return REFERENCE_POINTS * (self._simulation.work + each * int(self._drawn.sum()))

    @cached_property
    def complete(self) -> bool:
        experiment, graph = self._experiment, self._experiment.graph
        calculated = experiment.observed[~self._drawn[experiment.observed]]
        hidden = (experiment.own & graph.random & ~self._drawn).any()
        return not (hidden or graph.ancestors(calculated, self._drawn)[experiment.given].any())

    def __call__(self, data: Array) -> Array:
        """(reference point, data set), up to a constant for each data set."""
        found, known = np.zeros((REFERENCE_POINTS, data.shape[1])), self._experiment.graph.nodes.known
        given = np.concatenate([np.empty((len(self._points), data.shape[1])), data])
        bounds = self._experiment.bounds(data) if self._experiment.follow_ups else None
        for point, total in zip(self._points.T, found, strict=True):
            given[: len(point)] = point[:, None]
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


def _double_centred(log_likelihoods: Array) -> Array:
    """Centred both ways, and without the reference points at which some data set is impossible."""
    kept = log_likelihoods[np.isfinite(log_likelihoods).all(axis=1)]
    if len(kept) < 2:
        return kept[:0]
    kept = kept - kept.mean(axis=0)
    return kept - kept.mean(axis=1, keepdims=True)


def _principal_components(log_likelihoods: Array) -> tuple[Array, bool]:
    """The informative principal components, (component, data set), and whether they are exhaustive.

    In an exponential family they are linear in the sufficient statistics, and as many.
    """
    centred = _double_centred(log_likelihoods)
    if not (len(centred) and centred.any()):
        return centred[:0], len(centred) == REFERENCE_POINTS
    _, sizes, scores = np.linalg.svd(centred, full_matrices=False)
    sizes /= np.sqrt(centred.shape[1])
    informative = sizes > max(ROUNDING * sizes[0], NEGLIGIBLE_SD * min(sizes[0], 1))
    return scores[informative], len(centred) == REFERENCE_POINTS and informative.sum() < REFERENCE_POINTS - 2


@dataclass(frozen=True)
class SummaryStatistics:
    """A way to summarise data sets. `statistics` takes (observation, data set) to (statistic, data set).

    Unless those are sufficient, the principal components of a `likelihood` are added. Where that may still lose
    something, so are linear predictions from the means of some `classes` of observations.
    """

    experiment: Experiment
    statistics: Callable[[Array], list[Array]]
    likelihood: ReferenceLikelihood | None = None
    classes: list[Index] = field(default_factory=list)

    @property
    def work(self) -> int:
        """Rows evaluated for each draw."""
        return 4 * self.experiment.simulation.work + (self.likelihood.work if self.likelihood else 0)

    def summarise(self, measured: Array, targets: Array, seeds: Seeds) -> tuple[Array, bool]:
        """The statistics of a data set for each draw of what is `measured`, and whether they are sufficient.

        The `targets`, (row, draw), are what the statistics should say most about.
        """
        parts, likelihoods, means = [], [], []
        for _, values in self.experiment.data_sets(measured, seeds):
            with np.errstate(all="ignore"):
                data = self.experiment.seen(values)
                parts.append(np.array(self.statistics(data)))
                means.append([data[rows].mean(axis=0) for rows in self.classes])
            if self.likelihood:
                likelihoods.append(self.likelihood(values))
        found = np.concatenate(parts, axis=1)
        if not np.isfinite(found).all():
            return found, not self.likelihood
        # With unknowns of the study's own, a regression on more than a few raw values can miss what they say.
        sufficient = len(self.classes) == 0 or len(found) <= SAFELY_RAW
        if self.likelihood:
            scores, sufficient = _principal_components(np.concatenate(likelihoods, axis=1))
            sufficient = sufficient and self.likelihood.complete and self.likelihood.is_regular
            found = scores if sufficient and len(scores) == 1 else np.concatenate([scores, found])
        if self.classes and not (self.likelihood and sufficient):
            found = np.concatenate([_linear_predictions(np.concatenate(means, axis=1), targets), found])
        return found, sufficient


def _linear_predictions(means: Array, targets: Array) -> Array:
    """Each target's least-squares prediction from the other folds, as a statistic (Fearnhead and Prangle 2012).

    They find the contrasts that cancel a study's own unknowns, such as each centre's baseline.
    """
    positive = means[(means >= 0).all(axis=1) & (means > 1).any(axis=1)]
    features = np.concatenate([means, np.log(positive + 0.5)])
    if not len(features := features[np.ptp(features, axis=1) > 0]):
        return features
    features, targets = standardised(features), targets - targets.mean(axis=1, keepdims=True)
    folds = list(zip(*(np.array_split(each, FOLDS, axis=1) for each in (features, targets)), strict=True))
    grams, moments = np.array([x @ x.T for x, _ in folds]), np.array([x @ y.T for x, y in folds])
    ridge = 1e-12 * features.shape[1] * np.eye(len(features))
    slopes = np.linalg.solve(grams.sum(axis=0) - grams + ridge, moments.sum(axis=0) - moments)
    return np.concatenate([own.T @ x for own, (x, _) in zip(slopes, folds, strict=True)], axis=1)


def choose_statistics(experiment: Experiment, measured: Array, seeds: Seeds) -> SummaryStatistics:
    """The simplest statistics in which a pilot's log likelihood is linear, and so sufficient; else a general set."""
    if len(experiment.observed) == 1:
        return SummaryStatistics(experiment, list)
    some = measured[:, np.linspace(0, measured.shape[1] - 1, PILOT_DRAWS).astype(int)]
    values = np.concatenate([data for _, data in experiment.data_sets(some, seeds / "pilot")], axis=1)
    pilot = experiment.seen(values)
    classes, likelihood = _exchangeable_classes(experiment), ReferenceLikelihood(experiment, measured)

    def means(data: Array) -> list[Array]:
        return [data[rows].mean(axis=0) for rows in classes]

    def moments(data: Array) -> list[Array]:
        return [*means(data), *(data[rows].std(axis=0) for rows in classes if len(rows) > 1)]

    if len(classes) <= MAX_CLASSES and likelihood.complete and likelihood.is_regular and np.isfinite(pilot).all():
        centred = _double_centred(likelihood(values))
        squares = [((pilot[rows] - pilot[rows].mean()) ** 2).mean(axis=0) for rows in classes]
        for statistics, linear in ((means, means(pilot)), (moments, means(pilot) + squares)):
            if len(centred) == REFERENCE_POINTS and _is_linear(centred, np.array(linear)) and _varies(pilot, classes):
                return SummaryStatistics(experiment, statistics)
    if len(pilot) <= MAX_RAW:
        return SummaryStatistics(experiment, list, None, [] if likelihood.complete else classes)
    predictors = _merged(experiment, classes, pilot, MAX_PREDICTORS) if len(classes) > MAX_PREDICTORS else classes
    merged = len(classes) > MAX_CLASSES
    classes = _merged(experiment, classes, pilot, MAX_CLASSES // 2) if merged else classes
    shapes = not (likelihood.complete and likelihood.is_regular)

    def pooled(data: Array) -> list[Array]:
        if merged and not shapes:
            return [data.mean(axis=0)]
        return [*moments(data), *_covariances(classes, data), *(_shapes(experiment, classes, data) if shapes else ())]

    return SummaryStatistics(experiment, pooled, likelihood, predictors)


def _merged(experiment: Experiment, classes: list[Index], pilot: Array, count: int) -> list[Index]:
    """Fewer classes, each of those that are of one variable and alike in their means, as far as can be."""
    ends = np.cumsum([slots.size for slots in experiment.variables])
    ranked = sorted(classes, key=lambda rows: (np.searchsorted(ends, rows[0], "right"), pilot[rows].mean()))
    return [joined([ranked[k] for k in part]) for part in np.array_split(np.arange(len(ranked)), count)]


def _varies(pilot: Array, classes: list[Index]) -> bool:
    """Whether each class has some spread. With hardly any events, any statistic would seem sufficient."""
    return all(len(rows) == 1 or (np.ptp(pilot[rows], axis=0) > 0).mean() > 0.25 for rows in classes)


def _is_linear(targets: Array, statistics: Array) -> bool:
    centred = statistics - statistics.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300
    left = targets.T - centred.T @ np.linalg.lstsq(centred.T, targets.T)[0]
    return bool(np.linalg.norm(left) <= ROUNDING * np.linalg.norm(targets))


def _exchangeable_classes(experiment: Experiment) -> list[Index]:
    """The positions of observations that have the same distribution: the same statements, on the same inputs."""
    graph, rng = experiment.graph, np.random.default_rng(0)
    # Each node gets a hash of its statement and of its inputs' hashes.
    hashes = np.where(
        graph.nodes.known,
        graph.nodes.values.view(np.uint64),
        rng.integers(2**63, size=graph.nodes.size, dtype=np.uint64),
    )
    hashes[experiment.own] = 0
    salts = {block: rng.integers(2**63, dtype=np.uint64) for block in graph.blocks}
    for rows in filter(len, (step.where(experiment.own) for step in graph.steps)):
        mixed = np.full(len(rows), salts[rows.block])
        for table in rows.block.inputs:
            mixed = (mixed ^ hashes[table[rows.numbers]]) * np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(29)
        np.add.at(hashes, rows.slots, mixed)
    _, firsts, which = np.unique(hashes[experiment.observed], return_index=True, return_inverse=True)
    members = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return [members[k] for k in np.argsort(firsts)]


def _covariances(classes: list[Index], data: Array) -> list[Array]:
    """Of classes of one size, which may be measurements on the same people."""
    paired = [(first, second) for first, second in combinations(classes, 2) if len(first) == len(second) > 2]
    return [((data[one] - data[one].mean(axis=0)) * data[other]).mean(axis=0) for one, other in paired[:MAX_PAIRS]]


def _shapes(experiment: Experiment, classes: list[Index], data: Array) -> list[Array]:
    """What a likelihood with unobserved nodes may miss: quantiles, and the spread of clusters."""
    found: list[Array] = []
    large = [rows for rows in classes if len(rows) >= len(QUANTILES)]
    if len(large) <= 4:
        for rows in large:
            found += list(np.sort(data[rows], axis=0)[np.round(np.multiply(QUANTILES, len(rows) - 1)).astype(int)])
    start = 0
    for slots in experiment.variables:
        if slots.ndim > 1:
            table = data[start : start + slots.size].reshape(len(slots), -1, data.shape[1])
            found += [table.mean(axis=axis).std(axis=0) for axis in (0, 1)]
        start += slots.size
    return found
