"""How time and memory grow with the data: python benchmarks/scale.py [--fit]

The model is a logistic regression with three covariates and 50 random intercepts, on simulated rows in a CSV file.
With --fit, `consilience fit` is run on each size too, which takes about ten minutes of processor time.
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import COMMAND, measure

SIZES, GROUPS, REPEATS = (10_000, 100_000, 1_000_000), 50, 3
MODEL = """model {
  for (i in 1:length(y)) {
    y[i] ~ dbern(p[i])
    logit(p[i]) <- a + b[1] * x1[i] + b[2] * x2[i] + b[3] * x3[i] + u[g[i]]
  }
  for (j in 1:max(g)) { u[j] ~ dnorm(0, pow(s, -2)) }
  for (k in 1:3) { b[k] ~ dnorm(0, 0.01) }
  a ~ dnorm(0, 0.01)
  s ~ dunif(0, 5)
}"""


def write_study(folder: Path, rows: int) -> None:
    rng = np.random.default_rng(1)
    x, group, effects = rng.normal(size=(rows, 3)), rng.integers(GROUPS, size=rows), rng.normal(0, 0.6, GROUPS)
    y = rng.logistic(size=rows) < x @ [0.5, -0.3, 0.2] + effects[group] - 1
    table, forms = np.column_stack([y, group + 1, x]), "%d,%d,%.3f,%.3f,%.3f"
    np.savetxt(folder / "simulated.csv", table, forms, header="y,g,x1,x2,x3", comments="")
    (folder / "model.bug").write_text(MODEL)
    (folder / "study.toml").write_text('model = "model.bug"\ndata = "simulated.csv"\nmonitor = ["a", "b", "s"]\n')


def stages(folder: str) -> list[float]:
    """Seconds to read and to compile, milliseconds for a gradient, and peak megabytes. Needs a new process."""
    from consilience.analysis.problem.problem import pose
    from consilience.engine.density.density import Density, Program, Workspace
    from consilience.inputs.study.reading import open_study

    start = time.perf_counter()
    study = open_study(folder)
    read = time.perf_counter()
    graph = pose(study).graph
    workspace = Workspace(Density(Program(graph), graph.full_weights()))
    compiled, point = time.perf_counter(), np.full(workspace.density.dimension, 0.1)
    for _ in range(100):
        workspace.log_density(point)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return [read - start, compiled - read, (time.perf_counter() - compiled) * 10, peak]


def main() -> None:
    fitting = "--fit" in sys.argv
    header = ["Rows", "Reading", "Compiling", "A gradient", "Peak memory"]
    if fitting:
        header += ["`fit`", "Its peak memory"]
    print(f"| {' | '.join(header)} |\n" + "|---" * len(header) + "|")
    for rows in SIZES:
        with tempfile.TemporaryDirectory() as scratch:
            write_study(Path(scratch), rows)
            runs = [subprocess.check_output([sys.executable, __file__, "--stages", scratch]) for _ in range(REPEATS)]
            middle = map(statistics.median, zip(*map(json.loads, runs), strict=True))
            line = "| {:,} | {:.2f} s | {:.2f} s | {:.3g} ms | {:,.0f} MB |".format(rows, *middle)
            if fitting:
                seconds, _, megabytes = measure([*COMMAND, "fit", "."], Path(scratch))
                line += f" {seconds:.0f} s | {megabytes:,.0f} MB |"
        print(line, flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--stages"]:
        print(json.dumps(stages(sys.argv[2])))
    else:
        main()
