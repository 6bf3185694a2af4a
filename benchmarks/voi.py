"""Time and error of the EVPPI, beside R's mgcv (Debian's r-cran-mgcv). Run it alone: python benchmarks/voi.py"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from timing import row
from voi_problems import PROBLEMS

from consilience.analysis.decision.evppi import EvppiRegression, incremental_net_benefit

REPEATS = 20
# The tensor product that R's voi package fits to four inputs. Only the fit is timed.
MGCV = """
for (file in commandArgs(TRUE)) {
  d <- read.csv(file, header = FALSE)
  seconds <- system.time(g <- mgcv::gam(V5 ~ te(V1, V2, V3, V4, bs = "cr", k = 4), data = d)$fitted)[["elapsed"]]
  cat(mean(pmax(g, 0)) - max(mean(g), 0), seconds, "\\n")
}
"""


def ours(inputs: np.ndarray, net_benefit: np.ndarray) -> tuple[float, float]:
    """The value and the seconds that it took, with its standard error."""
    start = time.perf_counter()
    leads = incremental_net_benefit(net_benefit, int(net_benefit.mean(axis=1).argmax()))
    value = EvppiRegression(list(map(str, range(len(inputs)))), inputs, 1).evppi(leads)
    return value["value"], time.perf_counter() - start


def theirs(samples: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, f"{number}.csv") for number in range(len(samples))]
        for file, (inputs, net_benefit) in zip(files, samples, strict=True):
            np.savetxt(file, np.vstack([inputs, net_benefit[1]]).T, delimiter=",")
        Path(scratch, "fit.R").write_text("library(mgcv)" + MGCV)
        done = subprocess.run(["Rscript", Path(scratch, "fit.R"), *files], capture_output=True, text=True, check=True)
    return np.array(done.stdout.split(), float).reshape(-1, 2)


def samples(name: str, draws: int) -> list[tuple[np.ndarray, np.ndarray]]:
    return [PROBLEMS[name].sample(np.random.default_rng(seed), draws) for seed in range(REPEATS)]


def main() -> None:
    print("| One input, 100,000 draws | Median | Range |\n|---|---|---|")
    for name in ("linear", "non-linear", "a jump", "log-normal, noise in proportion"):
        row(name, [ours(*sample)[1] for sample in samples(name, 100_000)], "{:.3f} s")
    print("\n| Four inputs, draws | Peak memory |\n|---|---|")
    for draws in (10_000, 100_000, 1_000_000):
        sample = PROBLEMS["four inputs, non-linear"].sample(np.random.default_rng(0), draws)
        tracemalloc.start()
        ours(*sample)
        print(f"| {draws:,} | {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB |")
        tracemalloc.stop()
    print("\n| 10,000 draws | EVPPI | Our time | mgcv's | Ratio | Our RMSE | mgcv's |\n" + "|---" * 7 + "|")
    for name in (name for name in PROBLEMS if name.startswith("four inputs")):
        drawn, truth = samples(name, 10_000), PROBLEMS[name].evppi
        both = np.array([[ours(*sample) for sample in drawn], theirs(drawn)])
        (fast, slow), errors = np.median(both[:, :, 1], axis=1), np.sqrt(((both[:, :, 0] - truth) ** 2).mean(axis=1))
        times = f"{fast:.2f} s | {slow:.1f} s | {slow / fast:.0f}"
        print(f"| {name} | {truth:.4f} | {times} | {errors[0]:.4f} | {errors[1]:.4f} |", flush=True)


if __name__ == "__main__":
    main()
