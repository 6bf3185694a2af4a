"""A few statistics of each simulated data set, found with no help from the user, for the regression to work on."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from consilience.maths.arrays import Array, Index, joined
from consilience.research.experiment import Experiment
from consilience.research.likelihood import ANCHORS, ROUNDING, Likelihood, components, contrasts
from consilience.sampling.seeds import Seeds

PILOT_DRAWS = 120
MOST_RAW, MOST_CLASSES, MOST_PAIRS = 8, 12, 10
QUANTILES = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)


@dataclass(frozen=True)
class Summariser:
    """`statistics` takes data sets to (statistic, data set). Unless they are sufficient, a `likelihood` adds more."""

    experiment: Experiment
    statistics: Callable[[Array], list[Array]]
    likelihood: Likelihood | None = None

    @property
    def work(self) -> int:
        """Rows evaluated for each draw."""
        return 4 * self.experiment.simulation.work + (self.likelihood.work if self.likelihood else 0)

    def summarise(self, measured: Array, seeds: Seeds) -> tuple[Array, bool]:
        """The statistics of a data set for each draw of what is `measured`, and whether they lose nothing."""
        parts, likelihoods = [], []
        for _, data in self.experiment.data_sets(measured, seeds):
            with np.errstate(all="ignore"):
                parts.append(np.array(self.statistics(data)))
            likelihoods += [self.likelihood(data)] if self.likelihood else []
        found = np.concatenate(parts, axis=1)
        if not (self.likelihood and np.isfinite(found).all()):
            return found, not self.likelihood
        scores, whole = components(np.concatenate(likelihoods, axis=1))
        whole = whole and self.likelihood.complete and self.likelihood.is_regular
        return scores if whole and len(scores) == 1 else np.concatenate([scores, found]), whole


def summariser(experiment: Experiment, measured: Array, seeds: Seeds) -> Summariser:
    """Tries the simplest statistics first. They are sufficient if the log likelihood is linear in them."""
    if len(experiment.observed) == 1:
        return Summariser(experiment, list)
    some = measured[:, np.linspace(0, measured.shape[1] - 1, PILOT_DRAWS).astype(int)]
    pilot = np.concatenate([data for _, data in experiment.data_sets(some, seeds / "pilot")], axis=1)
    classes, likelihood = _classes(experiment), Likelihood(experiment, measured)

    def means(data: Array) -> list[Array]:
        return [data[rows].mean(axis=0) for rows in classes]

    def moments(data: Array) -> list[Array]:
        return [*means(data), *(data[rows].std(axis=0) for rows in classes if len(rows) > 1)]

    if len(classes) <= MOST_CLASSES and likelihood.complete and likelihood.is_regular and np.isfinite(pilot).all():
        centred = contrasts(likelihood(pilot))
        squares = [((pilot[rows] - pilot[rows].mean()) ** 2).mean(axis=0) for rows in classes]
        for statistics, linear in ((means, means(pilot)), (moments, means(pilot) + squares)):
            if len(centred) == ANCHORS and _is_linear(centred, np.array(linear)) and _varies(pilot, classes):
                return Summariser(experiment, statistics)
    if len(pilot) <= MOST_RAW:
        return Summariser(experiment, list)
    merged = len(classes) > MOST_CLASSES
    classes = _merged(experiment, classes, pilot) if merged else classes
    shapes = not (likelihood.complete and likelihood.is_regular)

    def pooled(data: Array) -> list[Array]:
        if merged and not shapes:
            return [data.mean(axis=0)]
        return [*moments(data), *_covariances(classes, data), *(_shapes(experiment, classes, data) if shapes else ())]

    return Summariser(experiment, pooled, likelihood)


def _merged(experiment: Experiment, classes: list[Index], pilot: Array) -> list[Index]:
    """Fewer classes, each of those that are of one variable and alike in their means, as far as can be."""
    ends = np.cumsum([slots.size for slots in experiment.variables])
    ranked = sorted(classes, key=lambda rows: (np.searchsorted(ends, rows[0], "right"), pilot[rows].mean()))
    return [joined([ranked[k] for k in part]) for part in np.array_split(np.arange(len(ranked)), MOST_CLASSES // 2)]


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
