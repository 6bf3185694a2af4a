"""Find the member of a family that is nearest to some stated quantiles, mean and SD."""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special

from consilience.inputs.elicitation.families import Family, Normal, Pair
from consilience.language.maths.arrays import Array


@dataclass(frozen=True)
class Targets:
    """`quantiles` go by their probabilities, in order. An `sd` comes with a `mean` or a median, and nothing else."""

    quantiles: dict[float, float] = field(default_factory=dict)
    mean: float | None = None
    sd: float | None = None


def _line(family: Family, targets: Targets) -> Pair:
    """The centre and the spread of a normal distribution through the quantiles, on the link scale."""
    values, scores = family.link(list(targets.quantiles.values())), special.ndtri(list(targets.quantiles))
    spread = np.mean((values - values.mean()) * (scores - scores.mean())) / scores.var()
    return float(values.mean() - spread * scores.mean()), float(spread)


def gaps(family: Family, own: Pair, targets: Targets) -> Array:
    """Fitted less asked, in SDs on the link scale, where a miss near a boundary counts as much as any other."""
    fitted, asked = family.quantile(own, list(targets.quantiles)).tolist(), list(targets.quantiles.values())
    mean, sd = family.moments(own) if targets.mean is not None or targets.sd else (0, 0)
    if targets.mean is not None:
        fitted, asked = [*fitted, mean], [*asked, targets.mean]
    if targets.sd:
        return np.array([(fitted[0] - asked[0]) / targets.sd, np.log(sd / targets.sd)])
    return (family.link(fitted) - family.link(asked)) / _line(family, targets)[1]


def nearest_member(family: Family, targets: Targets) -> Pair:
    """By least squares, unless a mean and an SD settle it."""
    if targets.sd and targets.mean is not None:
        return family.with_moments(targets.mean, targets.sd)
    if targets.sd:
        median = targets.quantiles[0.5]
        slope = min(median - family.support[0], family.support[1] - median)
        centre = float(family.link(median))
        spread = min(targets.sd / slope, 1) if np.isfinite(slope) else targets.sd
    else:
        centre, spread = _line(family, targets)

    def member(x: Array) -> Pair:
        return family.near(centre + spread * x[0], spread * np.exp(x[1]))

    def misfit(x: Array) -> Array:
        return np.nan_to_num(gaps(family, member(x), targets), nan=1e3, posinf=1e3, neginf=-1e3)

    if isinstance(family, Normal) and targets.mean is None and not targets.sd:
        return family.near(centre, spread)
    first, second = member(optimize.least_squares(misfit, [0, 0], jac="3-point", xtol=1e-12, ftol=1e-12).x)
    return float(first), float(second)
