"""The ranks of treatments, with the surface under each one's cumulative ranking curve (Salanti and others 2011)."""

from collections.abc import Sequence

import numpy as np

from consilience.analysis.trials.posterior import probabilities
from consilience.analysis.trials.results import TreatmentRank
from consilience.engine import diagnostics
from consilience.language.maths.arrays import Array


def ranks_of(treatments: Sequence[str], goodness: Array) -> dict[str, TreatmentRank]:
    """From draws of how good each treatment is, as (treatment, chain, draw). Ties share their ranks equally."""
    count, found = len(treatments), {}
    places = np.arange(1, count + 1)[:, None, None]
    for name, own in zip(treatments, goodness, strict=True):
        above, level = (goodness > own).sum(axis=0), (goodness == own).sum(axis=0)
        by_rank = probabilities(((places > above) & (places <= above + level)) / level)
        shares, rank = [each["value"] for each in by_rank], above + (level + 1) / 2
        mean, error = float(rank.mean()), float(diagnostics.mcse(rank[None])[0])
        lower, median, upper = (np.searchsorted(np.cumsum(shares), [0.025, 0.5, 0.975]) + 1).tolist()
        found[name] = TreatmentRank(
            mean=mean,
            mean_mcse=error,
            median=median,
            lower=lower,
            upper=upper,
            sucra=(count - mean) / (count - 1),
            sucra_mcse=error / (count - 1),
            best=shares[0],
            best_mcse=by_rank[0]["se"],
            probabilities=shares,
            probabilities_mcse=[each["se"] for each in by_rank],
        )
    return found
