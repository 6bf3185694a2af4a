"""How to run a study, as the command line and Python both say it."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass

from consilience.engine.sampling.chains import CHAINS
from consilience.errors import InputError, Source, Span, listing, suggestion
from consilience.language.bugs.parser import parse_expressions
from consilience.language.syntax import Expression

DEFAULT_SEED = 1
MAX_ESS = 10_000_000
MAX_JOBS = 1024
ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[\w:.%]+\]):(?P<port>\d{1,5})", re.ASCII)
PARTS = (
    *("summary", "fit", "items", "sources", "conflict", "cross_validation", "influence"),
    *("identifiability", "sensitivity", "bias", "correlations", "decision", "precision", "scenarios"),
)


@dataclass(frozen=True)
class Options:
    """`only` is empty for every part. Entries of `only` and `monitor` may hold several, with commas between."""

    seed: int | None = None
    ess: int | None = None
    jobs: int | None = None
    monitor: Sequence[str] = ()
    inits: Sequence[Source] = ()
    only: Sequence[str] = ()
    cluster: str | None = None
    budget: float | None = None

    def __post_init__(self) -> None:
        for name, least, most in (("seed", 0, 2**64), ("ess", 1, MAX_ESS), ("jobs", 1, MAX_JOBS)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Integral) and least <= int(value) <= most):
                raise InputError(f"{name} cannot be {value!r}.", fix=f"Give a whole number from {least} to {most:,}.")
        if self.cluster is not None and not _is_address(self.cluster):
            fix = "Give the address that the Dask scheduler prints, as tcp://HOST:PORT or tls://HOST:PORT."
            raise InputError(f"cluster cannot be {self.cluster!r}.", fix=fix)
        if not all(isinstance(entry, str) for entry in (*self.monitor, *self.only)):
            raise InputError("monitor and only take names.", fix='Give text, such as "mu" or ["mu", "theta[2]"].')
        if len(self.inits) > CHAINS:
            raise InputError(f"there are only {CHAINS} chains.", fix=f"Give at most {CHAINS} files of start values.")
        for part in self.named_parts:
            if part not in PARTS:
                fix = f"{suggestion(part, PARTS)} The parts are {listing(PARTS, 20)}.".strip()
                raise InputError(f"'{part}' is not a part of the analysis.", fix=fix)

    @property
    def chosen_seed(self) -> int:
        return DEFAULT_SEED if self.seed is None else int(self.seed)

    @property
    def named_parts(self) -> list[str]:
        return [part.strip() for entry in self.only for part in entry.split(",")]

    def wants(self, *parts: str) -> bool:
        return not self.only or any(part in self.named_parts for part in parts)

    @property
    def monitored(self) -> list[Expression]:
        spans = [Span(Source("--monitor", text), 0, len(text)) for text in self.monitor]
        return [expression for span in spans for expression in parse_expressions(span)]


def _is_address(value: object) -> bool:
    found = ADDRESS.fullmatch(value) if isinstance(value, str) else None
    return found is not None and 0 < int(found["port"]) < 2**16
