"""The options of a run, which the command line and Python share."""

import math
import numbers
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from consilience.analysis.budget import Budget
from consilience.analysis.parts import part_names
from consilience.analysis.problem.problem import DEFAULT_SEED
from consilience.engine.sampling.chains.state import CHAINS
from consilience.errors import InputError, Source, Span, listing, suggestion

MAX_ESS = 10_000_000
MAX_JOBS = 1024
ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[\w:.%]+\]):(?P<port>\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class Options:
    """Validated options. `only` is empty for every part; its entries and `monitor`'s may hold several, with commas.

    `budget` is in estimated seconds of processor time. None is the default, and `math.inf` is no limit.
    """

    seed: int | None = None
    ess: int | None = None
    jobs: int | None = None
    monitor: Sequence[str] = ()
    inits: Sequence[Source] = ()
    only: Sequence[str] = ()
    cluster: str | None = None
    budget: float | Budget | None = None

    def __post_init__(self) -> None:
        for name, least, most in (("seed", 0, 2**64), ("ess", 1, MAX_ESS), ("jobs", 1, MAX_JOBS)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Integral) and least <= int(value) <= most):
                raise InputError(f"{name} cannot be {value!r}.", fix=f"Give a whole number from {least} to {most:,}.")
        if not (self.budget is None or isinstance(self.budget, Budget) or _is_a_duration(self.budget)):
            fix = "Give the seconds of processor time that the refits may take, from 0 up, or unlimited."
            raise InputError(f"budget cannot be {self.budget!r}.", fix=fix)
        if self.cluster is not None and not _is_address(self.cluster):
            fix = "Give the address that the Dask scheduler prints, as tcp://HOST:PORT or tls://HOST:PORT."
            raise InputError(f"cluster cannot be {self.cluster!r}.", fix=fix)
        if not all(isinstance(entry, str) for entry in (*self.monitor, *self.only)):
            raise InputError("monitor and only take names.", fix='Give text, such as "mu" or ["mu", "theta[2]"].')
        if len(self.inits) > CHAINS:
            raise InputError(f"there are only {CHAINS} chains.", fix=f"Give at most {CHAINS} files of start values.")
        names = part_names()
        for part in self.named_parts:
            if part not in names:
                fix = f"{suggestion(part, names)} The parts are {listing(names, len(names))}.".strip()
                raise InputError(f"'{part}' is not a part of the analysis.", fix=fix)

    @property
    def chosen_seed(self) -> int:
        return DEFAULT_SEED if self.seed is None else int(self.seed)

    @property
    def named_parts(self) -> list[str]:
        return [part.strip() for entry in self.only for part in entry.split(",")]

    @property
    def chosen_budget(self) -> Budget:
        if isinstance(self.budget, Budget):
            return self.budget
        return Budget() if self.budget is None else Budget(float(self.budget))

    @property
    def monitored(self) -> list[Span]:
        return [Span(Source("--monitor", text), 0, len(text)) for text in self.monitor]


def _is_a_duration(value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return value == math.inf or (not value < 0 and value <= sys.float_info.max)


def _is_address(value: object) -> bool:
    found = ADDRESS.fullmatch(value) if isinstance(value, str) else None
    return found is not None and 0 < int(found["port"]) < 2**16
