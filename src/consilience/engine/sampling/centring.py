"""Choose, from a pilot run, how far to non-centre each random effect."""

import numpy as np

from consilience.engine.density.density import Density, Form
from consilience.engine.density.transforms import Extras, free_moments, to_support
from consilience.engine.graph.blocks import Rows, Stochastic, all_rows
from consilience.engine.sampling.starts import priors_at
from consilience.language.maths.arrays import Array
from consilience.language.maths.calculus import evaluate

# Data precisions to try, relative to the effect's own spread.
GRID = 10 ** np.arange(-3, 6.1, 1 / 3)
# Where the data outweigh the prior by this much, the form as written is as good, and cheaper.
DATA_DOMINATE = 30
PILOT_VALUES = 1_000_000


def random_effects(density: Density) -> list[Rows[Stochastic]]:
    candidates = density.informed & ~density.graph.top_level & ~density.form.sliced
    blocks = [routine.rows.block for routine in density.program.routines if routine.role == "recentred"]
    return [
        rows for block in blocks if isinstance(block, Stochastic) and len(rows := all_rows(block).where(candidates))
    ]


def estimate_centring(density: Density, draws: Array) -> Form:
    """Fit each effect, given its prior's mean and precision, as if its data were one normal observation.

    `draws` is (parameter, draw). The fit is conditional, so it holds even if the pilot missed part of the funnel.
    """
    kept = int(np.clip(PILOT_VALUES // density.dimension, 60, 600))
    values = priors_at(density, draws[:, :: max(1, draws.shape[1] // kept)])
    centring = Form.as_written(density.form.sliced)
    for rows in random_effects(density):
        slots = rows.slots
        law = rows.block.law
        terms = [to_support(law, Extras.after(len(rows.block.inputs))).inverse, *(free_moments(law) or ())]
        effect, mean, precision = np.broadcast_arrays(*evaluate(terms, rows.reader(values)))
        # A value that was rounded onto its limit has no free coordinate.
        effect = np.where(np.isfinite(effect), effect, mean)
        best = np.full(len(rows), -np.inf)
        with np.errstate(all="ignore"):
            unit = 1 / ((effect - mean) ** 2).mean(axis=1, keepdims=True)
            for data_precision in (unit * step for step in GRID):
                total = precision + data_precision
                share = data_precision / total
                excess = effect - (1 - share) * mean
                data_mean = excess.sum(axis=1, keepdims=True) / share.sum(axis=1, keepdims=True)
                fit = (np.log(total) - total * (excess - share * data_mean) ** 2).sum(axis=1)
                better = fit > best
                best[better] = fit[better]
                centring.data_precision[slots[better]] = data_precision[better, 0]
                centring.data_mean[slots[better]] = data_mean[better, 0]
            matters = centring.data_precision[slots] < DATA_DOMINATE * precision.max(axis=1)
        centring.recentred[slots] = np.isfinite(best) & matters
    return centring
