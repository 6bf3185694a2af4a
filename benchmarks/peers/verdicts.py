"""Which runs count, and each program's figures for a model."""

import math
import statistics
from dataclasses import dataclass

import numpy as np
from scipy import stats

from peers.catalogue import COLD_ESS, Model
from peers.criticism import Criticism
from peers.programs import PROGRAMS
from peers.results import Results
from peers.runs import Run

# The chance that two right samplers are said to disagree. It is small because standard errors are themselves estimates.
FALSE_ALARM = 1e-4


def agree(one: Run | Criticism, other: Run | Criticism) -> bool:
    distances = np.abs(np.subtract(one.mean, other.mean)) / np.hypot(one.mcse, other.mcse)
    return bool(distances.max() < stats.norm.isf(FALSE_ALARM / 2 / len(distances)))


@dataclass(frozen=True)
class Figures:
    """Medians over seeds. `cold` is extrapolated unless it was `reached`, or else a lower limit if not `converged`."""

    rate: float
    cold: float
    compile: float
    megabytes: float
    rhat: float
    reached: bool
    converged: bool
    agrees: bool
    checked: bool

    @property
    def counts(self) -> bool:
        return self.converged and self.agrees


def _cold(run: Run) -> float:
    if run.reached or not run.converged:
        return run.cold
    return run.compile + (run.cold - run.compile) * max(COLD_ESS / run.ess, 1)


def figures(model: Model, results: Results) -> dict[str, Figures]:
    """A run agrees if it does so with at least half of the other programs' converged runs. Every seed must."""
    runs = {name: found for name in PROGRAMS if (found := results.runs(model.name, name))}
    each = {}
    for name, own in runs.items():
        others = [run for other, theirs in runs.items() if other != name for run in theirs if run.converged]
        each[name] = Figures(
            rate=statistics.median(run.rate for run in own),
            cold=statistics.median(map(_cold, own)),
            compile=statistics.median(run.compile for run in own),
            megabytes=statistics.median(run.megabytes for run in own),
            rhat=max(run.rhat for run in own),
            reached=all(run.reached for run in own),
            converged=all(run.converged for run in own),
            agrees=all(sum(agree(run, other) for other in others) >= math.ceil(len(others) / 2) for run in own),
            checked=bool(others),
        )
    return each
