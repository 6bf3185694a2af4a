"""One run of one program on one model: how far it is taken, and what is kept of it."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from consilience.engine import diagnostics
from peers.catalogue import COLD_ESS
from peers.processes import Cost

CHAINS = 4
# What consilience asks of itself.
GOAL_RHAT = 1.01
# A run that the cap cut short still shows a rate, if it got this far.
USABLE_RHAT, USABLE_ESS = 1.05, 100
FIRST_LENGTH, MOST_GROWTH = 300, 50


@dataclass(frozen=True)
class Settings:
    """The options. `cap` is a peer's CPU seconds for a run; `folder` keeps results and caches, and `home` the peers."""

    folder: Path
    home: Path
    cap: float
    quick: bool

    @property
    def timeout(self) -> float:
        return 45 if self.quick else max(600, 5 * self.cap)

    def ess(self, usual: int) -> int:
        return min(usual, COLD_ESS) if self.quick else usual


@dataclass(frozen=True)
class Run:
    """One run's measurements. `cold` is the wall time to ESS 1,000, or to the end if that was not `reached`."""

    cpu: float
    cold: float
    compile: float
    reached: bool
    converged: bool
    megabytes: float
    ess: float
    rhat: float
    mean: list[float]
    mcse: list[float]

    @property
    def rate(self) -> float:
        return self.ess / self.cpu


class Session(Protocol):
    """A peer with a model that it took `compile` seconds on the clock to start and to compile."""

    compile: float

    def first_length(self, cap: float) -> int: ...

    def draw(self, length: int) -> tuple[np.ndarray, Cost]:
        """(quantity, chain, draw) from so many iterations after warm-up, and their whole cost, warm-up included."""


def _mixing(summary: diagnostics.Summary) -> tuple[float, float]:
    """The least ESS and the greatest R-hat. A quantity that never moved has not mixed."""
    return float(np.nan_to_num(summary.ess, nan=1).min()), float(np.nan_to_num(summary.rhat, nan=math.inf).max())


def _shortfall(draws: np.ndarray, target: int) -> float:
    """How many times longer the chains need to be."""
    ess, rhat = _mixing(diagnostics.summarise(draws))
    return max(target / ess, (rhat - 1) / (GOAL_RHAT - 1))


def summarise_run(draws: np.ndarray, cpu: float, cold: float, compile_: float, reached: bool, megabytes: float) -> Run:
    summary = diagnostics.summarise(draws)
    ess, rhat = _mixing(summary)
    converged = ess >= USABLE_ESS and rhat < USABLE_RHAT
    moments = summary.mean.tolist(), summary.mcse.tolist()
    return Run(cpu, cold, compile_, reached, converged, megabytes, ess, rhat, *moments)


def _first_enough(draws: np.ndarray, start: float, target: int) -> float:
    """The least share of the draws, above `start`, that meets the target: a peer is not charged for overshooting."""
    low, high = start, 1.0
    for _ in range(5):
        middle = (low + high) / 2
        enough = _shortfall(draws[:, :, : int(middle * draws.shape[2])], target) <= 1
        low, high = (low, middle) if enough else (middle, high)
    return high


def run_to_targets(session: Session, targets: list[int], cap: float) -> Run:
    """Lengthen the chains to each target in turn, or until the cap. The first target is that of the cold start."""
    length = session.first_length(cap)
    draws, cost = session.draw(length)
    before, earlier = length, cost
    colds, megabytes = [], []
    for target in targets:
        while (shortfall := _shortfall(draws, target)) > 1:
            each = (cost.cpu - earlier.cpu) / (length - before) if length > 2 * before else cost.cpu / length
            affordable = length + (cap - cost.cpu) / max(each, 1e-9)
            if affordable < 1.1 * length:
                break
            before, earlier = length, cost
            length = int(min(length * np.clip(1.15 * shortfall, 1.25, MOST_GROWTH), affordable))
            draws, cost = session.draw(length)
        enough = _first_enough(draws, before / length, target) if shortfall <= 1 and before < length else 1
        cpu, wall = (
            float(np.interp(enough * length, [before, length], pair))
            for pair in ((earlier.cpu, cost.cpu), (earlier.wall, cost.wall))
        )
        colds.append((session.compile + wall, shortfall <= 1))
        megabytes.append(cost.megabytes)
    cold, reached = colds[0]
    return summarise_run(draws[:, :, : int(enough * draws.shape[2])], cpu, cold, session.compile, reached, megabytes[0])
