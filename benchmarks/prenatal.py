"""Speed on the prenatal HIV example, beside JAGS. Run it alone on the machine: python benchmarks/prenatal.py

It needs `jags` on the PATH, and a Unix. docs/performance.md gives the method and the current figures.
"""

import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from consilience import diagnostics, examples
from consilience.analysis.problem import pose
from consilience.density.density import Program
from consilience.maths.arrays import Array
from consilience.sampling.fit import Goal, sample
from consilience.sampling.seeds import Seeds
from consilience.sampling.workers import Workers
from consilience.study.reading import open_study

COMMAND = [sys.executable, "-m", "consilience"]
EXAMPLE = "prenatal-hiv"
PARAMETERS = list("abcdefghw")
REPEATS = 5
TARGET_ESS = 50_000
JAGS_CHAINS, JAGS_WARMUP, JAGS_DRAWS = 4, 1000, 50_000
COMPILE = f"""
import time
from consilience.analysis.problem import pose
from consilience.density.density import Program
from consilience.study.reading import open_study
start = time.perf_counter()
Program(pose(open_study({EXAMPLE!r})).graph)
print(time.perf_counter() - start)
"""


def measure(command: list[str], folder: Path) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak megabytes of a new process."""
    start = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def ours(program: Program, seed: int) -> tuple[Array, float]:
    """Draws, and the CPU seconds for start values, scouts, warm-up, sampling and every convergence check."""
    graph = program.graph
    slots = np.array([graph.nodes.variables[name].first for name in PARAMETERS])
    start = time.process_time()
    fit = sample(program, graph.full_weights(), slots, Goal(TARGET_ESS), Seeds((seed,)), Workers(1))
    return fit.draws_of(slots), time.process_time() - start


def jags(folder: Path, seed: int) -> tuple[Array, float]:
    """Draws, and the CPU seconds of the same run without writing them out."""
    data = open_study(EXAMPLE).data
    lines = [f"{name} <- c({', '.join(map(str, datum.values.tolist()))})" for name, datum in data.items()]
    (folder / "data.R").write_text("\n".join(lines))
    shutil.copy(examples.HOME / EXAMPLE / "model.bug", folder)
    script = ["load glm", "model in model.bug", "data in data.R", f"compile, nchains({JAGS_CHAINS})"]
    for chain in range(1, JAGS_CHAINS + 1):
        (folder / f"{chain}.R").write_text(f'.RNG.name <- "base::Mersenne-Twister"\n.RNG.seed <- {10 * seed + chain}')
        script.append(f"parameters in {chain}.R, chain({chain})")
    script += ["initialize", f"update {JAGS_WARMUP}", *(f"monitor {name}" for name in PARAMETERS)]
    script.append(f"update {JAGS_DRAWS}")
    (folder / "timed").write_text("\n".join([*script, "exit\n"]))
    (folder / "saved").write_text("\n".join([*script, "coda *", "exit\n"]))
    seconds = measure(["jags", "timed"], folder)[1]
    measure(["jags", "saved"], folder)
    chains = [np.loadtxt(folder / f"CODAchain{chain}.txt", usecols=1) for chain in range(1, JAGS_CHAINS + 1)]
    return np.stack([chain.reshape(len(PARAMETERS), JAGS_DRAWS) for chain in chains], axis=1), seconds


def row(name: str, values: list[float], form: str) -> None:
    low, middle, high = (form.format(value) for value in (min(values), statistics.median(values), max(values)))
    print(f"| {name} | {middle} | {low} to {high} |", flush=True)


def main() -> None:
    if not shutil.which("jags"):
        sys.exit("JAGS is not on the PATH. On Debian: apt-get install jags")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}; {REPEATS} runs each\n")
    print("| Measure | Median | Range |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        compiles = [float(subprocess.check_output([sys.executable, "-c", COMPILE])) for _ in range(REPEATS)]
        row("Read, bind and compile", compiles, "{:.2f} s")
        # In turns, so that a slow spell of the machine does not fall on one command alone.
        commands = [["--help"], ["check", EXAMPLE], ["fit", EXAMPLE], ["analyse", EXAMPLE]]
        turns = [[measure([*COMMAND, *words], folder) for words in commands] for _ in range(REPEATS)]
        for position, words in enumerate(commands):
            row(f"`{words[0]}`", [turn[position][0] for turn in turns], "{:.2f} s")
        row("`analyse`, peak memory", [turn[-1][2] for turn in turns], "{:.0f} MB")

        program, rates = Program(pose(open_study(EXAMPLE)).graph), []
        for seed in range(REPEATS):
            (mine, my_seconds), (theirs, their_seconds) = ours(program, seed), jags(folder, seed)
            a, b = diagnostics.summarise(mine), diagnostics.summarise(theirs)
            if (np.abs(a.mean - b.mean) > 4.5 * np.hypot(a.mcse, b.mcse)).any():
                sys.exit(f"The posteriors differ: {a.mean} and {b.mean}")
            rates.append((a.ess.min() / my_seconds, b.ess.min() / their_seconds))
        row("Least ESS per CPU second", [mine for mine, _ in rates], "{:,.0f}")
        row("The same, JAGS", [theirs for _, theirs in rates], "{:,.0f}")
        row("Ratio", [mine / theirs for mine, theirs in rates], "{:.1f}")


if __name__ == "__main__":
    main()
