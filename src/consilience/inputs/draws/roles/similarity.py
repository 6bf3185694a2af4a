"""Numerical tests of whether two columns of draws are of one kind, or one is worked out from others."""

import numpy as np

from consilience.inputs.draws.table import Columns
from consilience.language.maths.arrays import Array

# As a share of a column's SD, what rounding may leave between it and the formula that it came from.
ROUNDING = 0.02
# Candidates are sifted on so many rows before they are checked on all.
FIRST_ROWS = 8


def is_close(values: Array, other: Array, share: float = 1 / 2) -> bool:
    """Whether, draw by draw, the values are far closer to the other's than to zero, as two strategies' totals are."""
    return bool(np.abs(values - other).mean() < share * np.abs(values).mean())


def is_correlated(values: Array, other: Array, correlation: float = 1 / 2) -> bool:
    return bool(np.mean((values - values.mean()) * (other - other.mean())) > correlation * values.std() * other.std())


def has_both_signs(values: Array) -> bool:
    return bool(values.min() < 0 < values.max())


def is_dwarfed(values: Array, other: Array, times: float) -> bool:
    """Whether even the largest of the values is so many times smaller than the other's usually are. Zeros are not."""
    return bool(0 < times * np.abs(values).max() < np.median(np.abs(other)))


def agrees(values: Array, formula: Array) -> bool:
    """Whether the values differ from the formula's by no more than rounding."""
    return bool(np.sqrt(np.mean((values - formula) ** 2)) <= ROUNDING * values.std() + 1e-9 * np.abs(values).max())


def is_linear_in(values: Array, others: list[Array]) -> bool:
    """Whether a regression on the others leaves under a tenth of the variance."""
    centred, design = values - values.mean(), np.column_stack([own - own.mean() for own in others])
    return bool((centred - design @ np.linalg.lstsq(design, centred)[0]).var() <= centred.var() / 10 + 1e-12)


def difference_of(values: Array, columns: Columns) -> tuple[str, ...]:
    """The names of two columns whose difference the values are, or none."""
    if len(columns) < 2 or not values.any():
        return ()
    names, heads = list(columns), np.array([own[:FIRST_ROWS] for own in columns.values()])
    allowed = 5 * ROUNDING * values.std() + 1e-9 * np.abs(values).max()
    for first, head in zip(names, heads, strict=True):
        for second in np.flatnonzero(np.abs(head - heads - values[:FIRST_ROWS]).max(axis=1) <= allowed):
            if agrees(values, columns[first] - columns[names[second]]):
                return first, names[second]
    return ()
