"""The whole criticism of the prenatal example: a fit, and a refit without each item and a split at each."""

import json
import statistics
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from timing import COMMAND

from peers.catalogue import PRENATAL
from peers.processes import Child
from peers.programs import jags
from peers.programs.hosted import Hosted
from peers.runs import Run, Settings

# What `analyse` aims for in a cheap refit.
ESS = 4000
PARTS = "conflict,cross_validation"
REPEATS = 3
DIRECT_SIDE = """
  direct ~ dbeta(0.5, 0.5)
  r.direct ~ dbin(direct, n[{item}])
  difference <- direct - p[{item}]
}}
"""


@dataclass(frozen=True)
class Criticism:
    """One program's times, with each item's indirect `mean`. The `shared` times leave out the runs for the splits."""

    wall: float
    cpu: float
    shared_wall: float
    shared_cpu: float
    converged: bool
    mean: list[float]
    mcse: list[float]


def ours(folder: Path, settings: Settings) -> Criticism:
    ess, walls = str(settings.ess(ESS)), []
    for seed in range(1, 2 if settings.quick else REPEATS + 1):
        start = time.monotonic()
        words = ["analyse", PRENATAL.name, "--only", PARTS, "--ess", ess, "--seed", str(seed), "--json"]
        with Child([*COMMAND, *words], folder, settings.timeout) as child:
            output = child.finish()[0]
        walls.append(time.monotonic() - start)
    document = json.JSONDecoder().raw_decode(output, output.index("{"))[0]
    splits = [split for split in document["conflict"].values() if split["kind"] == "source"]
    with Hosted(sys.executable, "criticism", [ess, PARTS], folder, settings) as host:
        wall, cpu = statistics.median(walls), host.answer()["cpu"]
    converged = document["converged"] and all(split["converged"] for split in splits)
    mean, mcse = ([split["indirect"][key] for split in splits] for key in ("mean", "mcse"))
    return Criticism(wall, cpu, wall, cpu, converged, mean, mcse)


def by_jags(folder: Path, settings: Settings) -> Criticism:
    targets, counts = [settings.ess(ESS)], PRENATAL.data["r"]

    def without(item: int, split: bool) -> Run:
        data = PRENATAL.data | {"r": np.where(np.arange(1, len(counts) + 1) == item, np.nan, counts)}
        model = replace(PRENATAL, quantities=[f"p[{item}]", *PRENATAL.quantities])
        if split:
            data["r.direct"], edit = counts[item - 1], (r"\}\s*$", DIRECT_SIDE.format(item=item))
            model = replace(
                model, quantities=[*model.quantities, "difference"], jags=replace(model.jags, edits=(edit,))
            )
        seed = 2 * item + 1 if split else 2 * item
        return jags.run_to(targets, model, data, seed, folder, settings)

    fit = jags.run_to(targets, PRENATAL, PRENATAL.data, 1, folder, settings)
    refits, splits = ([without(item, split) for item in range(1, len(counts) + 1)] for split in (False, True))
    shared, every = [fit, *refits], [fit, *refits, *splits]
    return Criticism(
        wall=sum(run.cold for run in every),
        cpu=sum(run.cpu for run in every),
        shared_wall=sum(run.cold for run in shared),
        shared_cpu=sum(run.cpu for run in shared),
        converged=all(run.reached for run in every),
        mean=[run.mean[0] for run in splits],
        mcse=[run.mcse[0] for run in splits],
    )
