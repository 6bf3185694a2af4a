"""Give NUTS back the parameters whose density could jump, but does not. `step()` often only joins pieces or clips."""

from dataclasses import replace

import numpy as np

from consilience.engine.density.density import Density, Form
from consilience.engine.density.workspace import Workspace
from consilience.engine.sampling.starts import free_at
from consilience.language.maths.arrays import Array, Index

PATHS, SEGMENTS, ZOOMS = 24, 16, 3
# In the log density. NUTS hardly notices less.
SMALL_JUMP = 0.05


def without_idle_slices(density: Density, draws: Array) -> Form:
    """Tried a variable at a time, on paths between some of the `draws`, (parameter, draw)."""
    free = free_at(density, draws[:, :: max(1, draws.shape[1] // (2 * PATHS))]).T
    sliced, workspace = density.form.sliced.copy(), Workspace(density)
    for block in density.graph.blocks:
        moved = np.flatnonzero(np.isin(density.parameters, block.slots[sliced[block.slots]]))
        if len(moved) and not any(_jumps(workspace, *ends, moved) for ends in zip(free[::2], free[1::2], strict=False)):
            sliced[density.parameters[moved]] = False
    return replace(density.form, sliced=sliced)


def _jumps(workspace: Workspace, start: Array, end: Array, moved: Index, zooms: int = ZOOMS) -> bool:
    """Whether the density changes by more than its gradient accounts for, on a segment however short."""
    step = np.zeros_like(start)
    step[moved] = (end - start)[moved] / SEGMENTS
    points = [workspace.log_density(start + k * step) for k in range(SEGMENTS + 1)]
    heights, slopes = np.array([(height, gradient[moved] @ step[moved]) for height, gradient in points]).T
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(np.abs(np.diff(heights) - (slopes[1:] + slopes[:-1]) / 2), nan=np.inf)
    worst = start + excess.argmax() * step
    return excess.max() > SMALL_JUMP and (not zooms or _jumps(workspace, worst, worst + step, moved, zooms - 1))
