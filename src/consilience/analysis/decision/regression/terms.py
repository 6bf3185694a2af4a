"""A regression's standardised inputs, and the basis functions of them that it can use."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from consilience.engine.diagnostics import normal_scores
from consilience.errors import listing
from consilience.language.maths.arrays import Array, Index

MAX_LEVELS = 32
JUDGED_DRAWS = 4000
# An input is near normal if it follows its own normal scores this closely, and stays within so many SDs.
NORMAL_CORRELATION, NORMAL_REACH = 0.97, 6.5
ROUNDING = 1e-10
LINEAR, SPLINE, LEVELS, STEP = "linear", "splines", "levels", "steps"
PRODUCT, PROCESS, LOGISTIC = "interactions", "Gaussian process", "logistic"
# The share of a spline's range that is added at each end, where every cosine is flat.
MARGIN = 0.15
# A sum of quadratics nearly cancels if its SD is under this share of theirs.
CANCELLING = 0.15


@dataclass(frozen=True)
class RegressionInputs:
    """Two forms, each (input, draw) with mean 0 and SD 1. `normalised` has normal scores for any far from normal."""

    linear: Array
    normalised: Array

    @property
    def count(self) -> int:
        return self.linear.shape[1]

    def __len__(self) -> int:
        return len(self.linear)

    def at(self, draws: slice | Index) -> "RegressionInputs":
        return RegressionInputs(self.linear[:, draws], self.normalised[:, draws])


def prepare_inputs(names: list[str], values: Array) -> tuple[RegressionInputs, list[str]]:
    """Standardises finite values, (input, draw), and drops constants and duplicates. Also returns remarks on them."""
    constant = np.ptp(values, axis=1) <= 1e-14 * np.abs(values).max(axis=1)
    # Sorted by content, so that neither the order nor the names of the inputs can change a result.
    order = sorted(
        np.flatnonzero(~constant).tolist(), key=lambda k: hashlib.sha256(values[k, :JUDGED_DRAWS].tobytes()).digest()
    )
    linear = standardised(values[order])
    correlations = linear @ linear.T / values.shape[1]
    copies = np.triu(np.abs(correlations) > 1 - ROUNDING, 1)
    kept = np.flatnonzero(~copies.any(axis=0))
    linear, own = linear[kept], [order[k] for k in kept]
    normalised = np.array([z if _is_near_normal(z) else _scores(values[k]) for z, k in zip(linear, own, strict=True)])

    def named(rows: Index | list[int], verb: str, verbs: str) -> list[str]:
        return [f"{listing([names[k] for k in sorted(rows)])} {verbs if len(rows) > 1 else verb}."] if len(rows) else []

    sizes, directions = np.linalg.eigh(correlations[np.ix_(kept, kept)])
    tied = np.flatnonzero((np.abs(directions[:, sizes < 1e-8]) > 1e-3).any(axis=1))
    doubled = [order[k] for k in np.flatnonzero(copies.any(axis=0) | copies.any(axis=1))]
    remarks = [
        *named(np.flatnonzero(constant), "is constant, so there is nothing to learn of it", "are constant"),
        *named(doubled, "", "include duplicates, up to scale, which count once"),
        *named([own[k] for k in tied], "", "are collinear: some follow from the others"),
    ]
    return RegressionInputs(linear, normalised.reshape(linear.shape)), remarks


def standardised(values: Array) -> Array:
    # Scaled first, or the squares could overflow.
    centred = values / np.abs(values).max(axis=-1, keepdims=True)
    centred -= centred.mean(axis=-1, keepdims=True)
    return centred / np.sqrt((centred**2).mean(axis=-1, keepdims=True))


def distinct_levels(values: Array) -> Array:
    """The distinct values, if they are few. Otherwise empty."""
    for part in (values[:: max(1, len(values) // JUDGED_DRAWS)], values):
        if len(found := np.unique(part)) > min(MAX_LEVELS, len(values) / 4):
            return np.empty(0)
    return found


def _scores(values: Array) -> Array:
    return standardised(normal_scores(values[None])[0][0])


def _is_near_normal(linear: Array) -> bool:
    some = linear[:: max(1, len(linear) // JUDGED_DRAWS)]
    if np.abs(linear).max() > NORMAL_REACH or np.ptp(some) == 0:
        return False
    return bool(standardised(some) @ _scores(some) > NORMAL_CORRELATION * len(some))


@dataclass(frozen=True, eq=False)
class BasisTerm:
    """Basis functions whose coefficients share one prior variance. `columns` evaluates them, as (column, draw)."""

    kind: str
    columns: Callable[[RegressionInputs], Array]


def linear() -> BasisTerm:
    return BasisTerm(LINEAR, lambda inputs: inputs.linear)


def spline(coordinate: Callable[[RegressionInputs], Array], everywhere: RegressionInputs, size: int) -> BasisTerm:
    """A cubic smoothing spline in its spectral form: cosines, each shrunk by the square of its frequency."""
    least, most = (end(coordinate(everywhere)) for end in (np.min, np.max))
    start, width = least - MARGIN * (most - least), (1 + 2 * MARGIN) * (most - least)
    shrinkage = np.arange(1, size + 1)[:, None] ** -2.0

    def columns(inputs: RegressionInputs) -> Array:
        found = np.empty((size + 1, inputs.count))
        found[0], found[1] = 1, np.cos(np.pi / width * (coordinate(inputs) - start))
        twice = 2 * found[1]
        for k in range(2, size + 1):
            np.multiply(twice, found[k - 1], out=found[k])
            found[k] -= found[k - 2]
        found[1:] *= shrinkage
        return found[1:]

    return BasisTerm(SPLINE, columns)


def indicators(row: int, levels: Array) -> BasisTerm:
    return BasisTerm(LEVELS, lambda inputs: (inputs.normalised[row] == levels[:, None]).astype(float))


def step(row: int, place: float) -> BasisTerm:
    return BasisTerm(STEP, lambda inputs: (inputs.normalised[row, None] > place).astype(float))


def factor(inputs: RegressionInputs, number: int) -> Array:
    """The inputs are numbered from 0, and then again in their normalised form."""
    return inputs.linear[number] if number < len(inputs) else inputs.normalised[number - len(inputs)]


def product(factors: tuple[int, ...]) -> BasisTerm:
    def columns(inputs: RegressionInputs) -> Array:
        return np.prod([factor(inputs, number) for number in factors], axis=0, keepdims=True)

    return BasisTerm(PRODUCT if len(set(factors)) > 1 else SPLINE if len(factors) > 1 else LINEAR, columns)


def cancelling_quadratics(sample: RegressionInputs) -> BasisTerm | None:
    """The quadratics in the inputs that nearly cancel, magnified; as a variance does between two raw moments.

    No single product shows anything of them, so they would never be found one at a time.
    """
    first, second = np.triu_indices(len(sample))

    def quadratics(inputs: RegressionInputs) -> Array:
        return np.concatenate([inputs.linear, inputs.linear[first] * inputs.linear[second]])

    some = quadratics(sample.at(slice(None, None, -(-sample.count // JUDGED_DRAWS))))
    if some.shape[1] < 3 * len(some):
        return None
    centres, scales = some.mean(axis=1, keepdims=True), some.std(axis=1, keepdims=True) + 1e-12
    _, sizes, axes = np.linalg.svd(np.linalg.qr(((some - centres) / scales).T, mode="r") / some.shape[1] ** 0.5)
    small = (sizes > 1e-10) & (sizes < CANCELLING)
    magnifier = axes[small] / sizes[small, None] / scales.T
    return BasisTerm(PRODUCT, lambda inputs: magnifier @ (quadratics(inputs) - centres)) if small.any() else None


def gaussian_kernel(centres: Array, points: Array) -> Array:
    """(centre, point), with unit length scale. Both arguments are (coordinate, point)."""
    found = centres.T @ points
    found -= (centres**2).sum(axis=0)[:, None] / 2
    found -= (points**2).sum(axis=0) / 2
    return np.exp(np.maximum(found, -40, out=found), out=found)


def kernel_root(centres: Array) -> Array:
    """The inverse root of the centres' kernel matrix, which gives columns with independent coefficients."""
    sizes, directions = np.linalg.eigh(gaussian_kernel(centres, centres))
    kept = sizes > 1e-8 * sizes[-1]
    return (directions[:, kept] / np.sqrt(sizes[kept])).T


def gaussian_process(projection: Array, centres: Array) -> BasisTerm:
    """A Gaussian process of low rank, on a projection of the inputs."""
    root = kernel_root(centres)
    return BasisTerm(PROCESS, lambda inputs: root @ gaussian_kernel(centres, projection @ inputs.normalised))
