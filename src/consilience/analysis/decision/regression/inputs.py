"""Inputs made ready for regression: in a fixed order, on common scales, and without those that add nothing."""

import hashlib
from dataclasses import dataclass

import numpy as np

from consilience.engine.diagnostics import normal_scores
from consilience.errors import listing
from consilience.language.maths.arrays import Array, Index

MOST_LEVELS = 32
JUDGED_DRAWS = 4000
# An input is tame if it follows its own normal scores this closely, and stays within so many SDs.
TAME_CORRELATION, TAME_REACH = 0.97, 6.5
ROUNDING = 1e-10


@dataclass(frozen=True)
class Inputs:
    """Both are (input, draw), with mean 0 and SD 1. `even` has normal scores for a skewed or lumpy input."""

    linear: Array
    even: Array

    @property
    def count(self) -> int:
        return self.linear.shape[1]

    def __len__(self) -> int:
        return len(self.linear)

    def at(self, draws: slice | Index) -> "Inputs":
        return Inputs(self.linear[:, draws], self.even[:, draws])


def prepared(names: list[str], values: Array) -> tuple[Inputs, list[str]]:
    """From finite values, (input, draw), with remarks on any that are unusual."""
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
    even = np.array([z if _is_tame(z) else _scores(values[k]) for z, k in zip(linear, own, strict=True)])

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
    return Inputs(linear, even.reshape(linear.shape)), remarks


def standardised(values: Array) -> Array:
    # Scaled first, or the squares could overflow.
    centred = values / np.abs(values).max(axis=-1, keepdims=True)
    centred -= centred.mean(axis=-1, keepdims=True)
    return centred / np.sqrt((centred**2).mean(axis=-1, keepdims=True))


def levels(values: Array) -> Array:
    """The distinct values, if they are few. Otherwise empty."""
    for part in (values[:: max(1, len(values) // JUDGED_DRAWS)], values):
        if len(found := np.unique(part)) > min(MOST_LEVELS, len(values) / 4):
            return np.empty(0)
    return found


def _scores(values: Array) -> Array:
    return standardised(normal_scores(values[None])[0][0])


def _is_tame(linear: Array) -> bool:
    some = linear[:: max(1, len(linear) // JUDGED_DRAWS)]
    if np.abs(linear).max() > TAME_REACH or np.ptp(some) == 0:
        return False
    return bool(standardised(some) @ _scores(some) > TAME_CORRELATION * len(some))
