"""CmdStan from conda-forge, with a process for each chain and two at a time."""

import os
import re
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from peers.catalogue import COLD_ESS, FILES, Model, write_json
from peers.children.protocol import WARMUP
from peers.processes import CORES, Child, Cost
from peers.runs import CHAINS, FIRST_LENGTH, Run, Settings, run_to_targets

ADVICE = "Add --install, which needs micromamba."
OPTIONS = ["PRECOMPILED_HEADERS=true", "STAN_NO_RANGE_CHECKS=true", "STANCFLAGS=--O1"]
BUILD_SECONDS = 900


def prefix(settings: Settings) -> Path:
    return settings.home / "stan"


def version(settings: Settings) -> str | None:
    makefile = prefix(settings) / "bin/cmdstan/makefile"
    return re.findall(r"CMDSTAN_VERSION := (\S+)", makefile.read_text())[0] if makefile.exists() else None


def _make(target: Path, settings: Settings) -> None:
    tools = prefix(settings) / "bin"
    compiler = next(tools.glob("*-g++"), "g++")
    environment = {"PATH": f"{tools}:{os.environ['PATH']}", "CXX": str(compiler), "CXXFLAGS": "-march=native"}
    with Child([str(tools / "make"), *OPTIONS, str(target)], tools / "cmdstan", BUILD_SECONDS, environment) as make:
        make.finish()


def prepare(folder: Path, settings: Settings) -> None:
    """The first build also makes CmdStan's main program and precompiled header, which every later one uses."""
    if not any((prefix(settings) / "bin/cmdstan/stan/src/stan/model").glob("*.gch/*nochecks*.gch")):
        (folder / "first.stan").write_text("parameters { real x; } model { x ~ std_normal(); }\n")
        _make(folder / "first", settings)


class _Session:
    """A longer run starts again from the same seed, and is charged for itself alone."""

    def __init__(self, model: Model, seed: int, folder: Path, settings: Settings) -> None:
        self._seed, self._folder, self._timeout = seed, folder, settings.timeout
        self._columns = [name.replace("[", ".").removesuffix("]") for name in model.quantities]
        shutil.copy(FILES / f"{model.family}.stan", folder / "model.stan")
        write_json(model.rearrange(model.data), folder / "data.json")
        inits = FILES / f"{model.family}-inits.json"
        self._inits = [f"init={inits}"] if inits.exists() else []
        start = time.monotonic()
        _make(folder / "model", settings)
        self.compile = time.monotonic() - start

    def first_length(self, _: float) -> int:
        return FIRST_LENGTH

    def _chain(self, length: int, chain: int) -> tuple[float, float]:
        words = f"sample num_warmup={WARMUP} num_samples={length} id={chain + 1} random seed={self._seed}"
        words += f" data file=data.json output file={chain}.csv refresh=0"
        with Child(["./model", *words.split(), *self._inits], self._folder, self._timeout) as child:
            return child.finish()[1], child.megabytes

    def _read(self, chain: int) -> np.ndarray:
        with (self._folder / f"{chain}.csv").open() as file:
            header = next(line for line in file if not line.startswith("#")).strip().split(",")
            return np.loadtxt(file, delimiter=",", usecols=[header.index(name) for name in self._columns]).T

    def draw(self, length: int) -> tuple[np.ndarray, Cost]:
        start = time.monotonic()
        with ThreadPoolExecutor(CORES) as pool:
            cpu, megabytes = zip(*pool.map(partial(self._chain, length), range(CHAINS)), strict=True)
        cost = Cost(sum(cpu), time.monotonic() - start, CORES * max(megabytes))
        return np.stack([self._read(chain) for chain in range(CHAINS)], axis=1), cost


def run(model: Model, seed: int, folder: Path, settings: Settings) -> Run:
    return run_to_targets(_Session(model, seed, folder, settings), [COLD_ESS, settings.ess(model.ess)], settings.cap)
