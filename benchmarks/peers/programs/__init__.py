"""How each program is found, made ready, run and timed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from peers.catalogue import Model
from peers.programs import in_python, jags, ours, stan
from peers.runs import Run, Settings


@dataclass(frozen=True)
class Program:
    """A sampler. Its `version` is None if it is not installed; `prepare` does, untimed, what a user does once."""

    title: str
    version: Callable[[Settings], str | None]
    run: Callable[[Model, int, Path, Settings], Run]
    prepare: Callable[[Path, Settings], None] = lambda *_: None
    advice: str = ""
    reads_bugs: bool = False

    def has(self, model: Model) -> bool:
        return self.reads_bugs or bool(model.family)


US, JAGS = "consilience", "jags"
PROGRAMS = {
    US: Program("consilience", ours.version, ours.run, ours.prepare, reads_bugs=True),
    JAGS: Program("JAGS", jags.version, jags.run, advice=jags.ADVICE, reads_bugs=True),
    "stan": Program("Stan", stan.version, stan.run, stan.prepare, stan.ADVICE),
    "numpyro": Program(
        "NumPyro",
        partial(in_python.version, "numpyro", "jax"),
        in_python.run_numpyro,
        in_python.prepare_numpyro,
        in_python.ADVICE,
    ),
    "pymc": Program(
        "PyMC",
        partial(in_python.version, "pymc", "nutpie"),
        in_python.run_pymc,
        in_python.prepare_pymc,
        in_python.ADVICE,
    ),
}
