"""The kinds of term that a regression can have. Each is a few columns, whose coefficients share one prior variance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from consilience.analysis.decision.regression.inputs import JUDGED_DRAWS, Inputs
from consilience.language.maths.arrays import Array

LINEAR, CURVE, LEVELS, STEP = "linear", "splines", "levels", "steps"
PRODUCT, PROCESS, LOGISTIC = "interactions", "Gaussian process", "logistic"
# The share of a curve's range that is added at each end, where every cosine is flat.
MARGIN = 0.15
# A sum of quadratics nearly cancels if its SD is under this share of theirs.
CANCELLING = 0.15


@dataclass(frozen=True, eq=False)
class Term:
    """`columns` gives (column, draw)."""

    kind: str
    columns: Callable[[Inputs], Array]


def linear() -> Term:
    return Term(LINEAR, lambda inputs: inputs.linear)


def curve(coordinate: Callable[[Inputs], Array], everywhere: Inputs, size: int) -> Term:
    """A cubic smoothing spline in its spectral form: cosines, each shrunk by the square of its frequency."""
    least, most = (end(coordinate(everywhere)) for end in (np.min, np.max))
    start, width = least - MARGIN * (most - least), (1 + 2 * MARGIN) * (most - least)
    shrinkage = np.arange(1, size + 1)[:, None] ** -2.0

    def columns(inputs: Inputs) -> Array:
        found = np.empty((size + 1, inputs.count))
        found[0], found[1] = 1, np.cos(np.pi / width * (coordinate(inputs) - start))
        twice = 2 * found[1]
        for k in range(2, size + 1):
            np.multiply(twice, found[k - 1], out=found[k])
            found[k] -= found[k - 2]
        found[1:] *= shrinkage
        return found[1:]

    return Term(CURVE, columns)


def indicators(row: int, levels: Array) -> Term:
    return Term(LEVELS, lambda inputs: (inputs.even[row] == levels[:, None]).astype(float))


def step(row: int, place: float) -> Term:
    return Term(STEP, lambda inputs: (inputs.even[row, None] > place).astype(float))


def factor(inputs: Inputs, number: int) -> Array:
    """The inputs are numbered from 0, and then again in their even form."""
    return inputs.linear[number] if number < len(inputs) else inputs.even[number - len(inputs)]


def product(factors: tuple[int, ...]) -> Term:
    def columns(inputs: Inputs) -> Array:
        return np.prod([factor(inputs, number) for number in factors], axis=0, keepdims=True)

    return Term(PRODUCT if len(set(factors)) > 1 else CURVE if len(factors) > 1 else LINEAR, columns)


def remainders(sample: Inputs) -> Term | None:
    """The quadratics in the inputs that nearly cancel, magnified; as a variance does between two raw moments.

    No single product shows anything of them, so they would never be found one at a time.
    """
    first, second = np.triu_indices(len(sample))

    def quadratics(inputs: Inputs) -> Array:
        return np.concatenate([inputs.linear, inputs.linear[first] * inputs.linear[second]])

    some = quadratics(sample.at(slice(None, None, -(-sample.count // JUDGED_DRAWS))))
    if some.shape[1] < 3 * len(some):
        return None
    centres, scales = some.mean(axis=1, keepdims=True), some.std(axis=1, keepdims=True) + 1e-12
    _, sizes, axes = np.linalg.svd(np.linalg.qr(((some - centres) / scales).T, mode="r") / some.shape[1] ** 0.5)
    small = (sizes > 1e-10) & (sizes < CANCELLING)
    magnifier = axes[small] / sizes[small, None] / scales.T
    return Term(PRODUCT, lambda inputs: magnifier @ (quadratics(inputs) - centres)) if small.any() else None


def similarity(centres: Array, points: Array) -> Array:
    """The Gaussian kernel, (centre, point). Both are (coordinate, point)."""
    found = centres.T @ points
    found -= (centres**2).sum(axis=0)[:, None] / 2
    found -= (points**2).sum(axis=0) / 2
    return np.exp(np.maximum(found, -40, out=found), out=found)


def kernel_root(centres: Array) -> Array:
    """Turns similarities to the centres into columns whose coefficients are independent under the process."""
    sizes, directions = np.linalg.eigh(similarity(centres, centres))
    kept = sizes > 1e-8 * sizes[-1]
    return (directions[:, kept] / np.sqrt(sizes[kept])).T


def process(projection: Array, centres: Array) -> Term:
    """A Gaussian process of low rank, on a projection of the inputs."""
    root = kernel_root(centres)
    return Term(PROCESS, lambda inputs: root @ similarity(centres, projection @ inputs.even))
