"""A few statistics of each simulated data set, found with no help from the user, for the regression to work on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from consilience.analysis.decision.regression.inputs import standardised
from consilience.analysis.research.experiment import Experiment
from consilience.analysis.research.likelihood import ANCHORS, ROUNDING, Likelihood, components, contrasts
from consilience.engine.sampling.seeds import Seeds
from consilience.language.maths.arrays import Array, Index, joined

PILOT_DRAWS = 120
MOST_RAW, MOST_CLASSES, MOST_PAIRS = 8, 12, 10
SAFELY_RAW, MOST_PREDICTORS, FOLDS = 3, 200, 10
QUANTILES = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)


@dataclass(frozen=True)
class Summariser:
    """`statistics` takes data sets to (statistic, data set). Unless they are sufficient, a `likelihood` adds more.

    Where that may still lose something, so do linear predictions from the means of some `classes` of observations.
    """

    experiment: Experiment
    statistics: Callable[[Array], list[Array]]
    likelihood: Likelihood | None = None
    classes: list[Index] = field(default_factory=list)

    @property
    def work(self) -> int:
        """Rows evaluated for each draw."""
        return 4 * self.experiment.simulation.work + (self.likelihood.work if self.likelihood else 0)

    def summarise(self, measured: Array, targets: Array, seeds: Seeds) -> tuple[Array, bool]:
        """The statistics of a data set for each draw of what is `measured`, and whether they lose nothing.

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
        whole = len(self.classes) == 0 or len(found) <= SAFELY_RAW
        if self.likelihood:
            scores, whole = components(np.concatenate(likelihoods, axis=1))
            whole = whole and self.likelihood.complete and self.likelihood.is_regular
            found = scores if whole and len(scores) == 1 else np.concatenate([scores, found])
        if self.classes and not (self.likelihood and whole):
            found = np.concatenate([_predictions(np.concatenate(means, axis=1), targets), found])
        return found, whole


def _predictions(means: Array, targets: Array) -> Array:
    """Of each target, by least squares on the other draws (Fearnhead and Prangle 2012).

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


def summariser(experiment: Experiment, measured: Array, seeds: Seeds) -> Summariser:
    """Tries the simplest statistics first. They are sufficient if the log likelihood is linear in them."""
    if len(experiment.observed) == 1:
        return Summariser(experiment, list)
    some = measured[:, np.linspace(0, measured.shape[1] - 1, PILOT_DRAWS).astype(int)]
    values = np.concatenate([data for _, data in experiment.data_sets(some, seeds / "pilot")], axis=1)
    pilot = experiment.seen(values)
    classes, likelihood = _classes(experiment), Likelihood(experiment, measured)

    def means(data: Array) -> list[Array]:
        return [data[rows].mean(axis=0) for rows in classes]

    def moments(data: Array) -> list[Array]:
        return [*means(data), *(data[rows].std(axis=0) for rows in classes if len(rows) > 1)]

    if len(classes) <= MOST_CLASSES and likelihood.complete and likelihood.is_regular and np.isfinite(pilot).all():
        centred = contrasts(likelihood(values))
        squares = [((pilot[rows] - pilot[rows].mean()) ** 2).mean(axis=0) for rows in classes]
        for statistics, linear in ((means, means(pilot)), (moments, means(pilot) + squares)):
            if len(centred) == ANCHORS and _is_linear(centred, np.array(linear)) and _varies(pilot, classes):
                return Summariser(experiment, statistics)
    if len(pilot) <= MOST_RAW:
        return Summariser(experiment, list, None, [] if likelihood.complete else classes)
    predictors = _merged(experiment, classes, pilot, MOST_PREDICTORS) if len(classes) > MOST_PREDICTORS else classes
    merged = len(classes) > MOST_CLASSES
    classes = _merged(experiment, classes, pilot, MOST_CLASSES // 2) if merged else classes
    shapes = not (likelihood.complete and likelihood.is_regular)

    def pooled(data: Array) -> list[Array]:
        if merged and not shapes:
            return [data.mean(axis=0)]
        return [*moments(data), *_covariances(classes, data), *(_shapes(experiment, classes, data) if shapes else ())]

    return Summariser(experiment, pooled, likelihood, predictors)


def _merged(experiment: Experiment, classes: list[Index], pilot: Array, count: int) -> list[Index]:
    """Fewer classes, each of those that are of one variable and alike in their means, as far as can be."""
    ends = np.cumsum([slots.size for slots in experiment.variables])
    ranked = sorted(classes, key=lambda rows: (np.searchsorted(ends, rows[0], "right"), pilot[rows].mean()))
    return [joined([ranked[k] for k in part]) for part in np.array_split(np.arange(len(ranked)), count)]


def _varies(pilot: Array, classes: list[Index]) -> bool:
    """A pilot with hardly any events would make any statistic seem sufficient."""
    return all(len(rows) == 1 or (np.ptp(pilot[rows], axis=0) > 0).mean() > 0.25 for rows in classes)


def _is_linear(targets: Array, statistics: Array) -> bool:
    centred = statistics - statistics.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300
    left = targets.T - centred.T @ np.linalg.lstsq(centred.T, targets.T)[0]
    return bool(np.linalg.norm(left) <= ROUNDING * np.linalg.norm(targets))


def _classes(experiment: Experiment) -> list[Index]:
    """The positions of observations that have the same distribution: the same statements, on the same inputs."""
    graph, rng = experiment.graph, np.random.default_rng(0)
    # Each node gets a mark that is a scrambled function of its statement and of its inputs' marks.
    marks = np.where(
        graph.nodes.known,
        graph.nodes.values.view(np.uint64),
        rng.integers(2**63, size=graph.nodes.size, dtype=np.uint64),
    )
    marks[experiment.own] = 0
    salts = {block: rng.integers(2**63, dtype=np.uint64) for block in graph.blocks}
    for rows in (step.where(experiment.own) for step in graph.steps):
        mixed = np.full(len(rows), salts[rows.block])
        for table in rows.block.inputs if len(rows) else ():
            mixed = (mixed ^ marks[table[rows.numbers]]) * np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(29)
        np.add.at(marks, rows.slots, mixed)
    _, firsts, which = np.unique(marks[experiment.observed], return_index=True, return_inverse=True)
    members = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return [members[k] for k in np.argsort(firsts)]


def _covariances(classes: list[Index], data: Array) -> list[Array]:
    """Classes of one size may be measurements on the same people."""
    paired = [(first, second) for first, second in combinations(classes, 2) if len(first) == len(second) > 2]
    return [((data[one] - data[one].mean(axis=0)) * data[other]).mean(axis=0) for one, other in paired[:MOST_PAIRS]]


def _shapes(experiment: Experiment, classes: list[Index], data: Array) -> list[Array]:
    """What a likelihood with unobserved nodes may miss: quantiles, and the spread of clusters."""
    found: list[Array] = []
    large = [rows for rows in classes if len(rows) >= len(QUANTILES)]
    for rows in large if len(large) <= 4 else ():
        found += list(np.sort(data[rows], axis=0)[np.round(np.multiply(QUANTILES, len(rows) - 1)).astype(int)])
    start = 0
    for slots in experiment.variables:
        if slots.ndim > 1:
            table = data[start : start + slots.size].reshape(len(slots), -1, data.shape[1])
            found += [table.mean(axis=axis).std(axis=0) for axis in (0, 1)]
        start += slots.size
    return found
