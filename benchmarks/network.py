"""Time for the whole analysis of a simulated network of 50 trials. Run it alone: python benchmarks/network.py"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
from peers import simulated
from peers.catalogue import FILES
from timing import COMMAND, measure, row

TRIALS, REPEATS = 50, 3


def main() -> None:
    trials = "".join(f'"Trial {trial}" = "r[{trial}, ]"\n' for trial in range(1, TRIALS + 1))
    print("| Measure | Median | Range |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copy(FILES / "network.bug", folder / "model.bug")
        for name, sources in (("Each arm a source", ""), ("Each trial a source", f"[sources]\n{trials}")):
            (folder / "study.toml").write_text(f'model = "model.bug"\ndata = "data.json"\n{sources}')
            runs = []
            for seed in range(REPEATS):
                (folder / "data.json").write_text(json.dumps(simulated.network(np.random.default_rng(seed), TRIALS)))
                runs.append(measure([*COMMAND, "analyse", "study.toml"], folder))
            row(name, [run[0] for run in runs], "{:.0f} s")
            row("The same, peak memory", [run[2] for run in runs], "{:.0f} MB")


if __name__ == "__main__":
    main()
