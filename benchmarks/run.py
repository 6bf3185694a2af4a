"""Run consilience beside JAGS, Stan, NumPyro and PyMC, and rewrite the tables in docs/methods/performance.md.

Run it alone on the machine. benchmarks/README.md gives the method.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from peers import criticism
from peers.catalogue import MODELS, Model
from peers.install import install
from peers.processes import Child, Failed, keep_to_two_cores
from peers.programs import JAGS, PROGRAMS, US, Program
from peers.results import Results
from peers.runs import Run, Settings
from peers.tables import Tables, rewrite
from timing import COMMAND

PAGE = Path(__file__).resolve().parents[1] / "docs/methods/performance.md"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "consilience-benchmark"
PARTS = [*MODELS, "criticism", "commands"]
CAP, QUICK_CAP = 80, 3
# A run is repeated with other seeds only if it takes no more seconds than this.
SEEDS, CHEAP = 3, 8
COMMANDS, COMMAND_REPEATS = ["--help", "check prenatal-hiv", "fit prenatal-hiv"], 5

Measurement = Callable[[Path, Settings], list[Any]]


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="*", choices=PARTS, default=PARTS, metavar="PART", help=f"of {', '.join(PARTS)}; or none")
    add("--programs", nargs="+", choices=list(PROGRAMS), default=list(PROGRAMS))
    add("--folder", type=Path, default=CACHE, help="for results and caches (default: %(default)s)")
    add("--peers", type=Path, help="holds stan/, a conda prefix, and py/, a virtual environment (default: the folder)")
    add("--install", action="store_true", help="first install Stan, NumPyro and PyMC there, if they are missing")
    add("--page", type=Path, help="the page to rewrite (default: the manual's, or none with --quick)")
    add("--cap", type=float, help=f"a peer's CPU seconds for one run (default: {CAP})")
    add("--quick", action="store_true", help="only try the harness, with short runs whose results are kept apart")
    return parser.parse_args()


def _seeded(program: Program, model: Model, scratch: Path, settings: Settings) -> list[Run]:
    runs = []
    for seed in range(1, SEEDS + 1):
        start = time.monotonic()
        (folder := scratch / str(seed)).mkdir()
        runs.append(run := program.run(model, seed, folder, settings))
        figures = f"ESS {run.ess:,.0f} in {run.cpu:.2f} CPU s, R-hat {run.rhat:.3f}"
        _log(f"  {figures}; cold start {run.cold:.1f} s, of which {run.compile:.1f} s to start and compile")
        if settings.quick or (seed == 1 and time.monotonic() - start > CHEAP):
            break
    return runs


def _commands(folder: Path, settings: Settings) -> list[dict[str, float]]:
    """In turns, so that a slow spell of the machine does not fall on one command alone."""

    def seconds(words: str) -> float:
        start = time.monotonic()
        with Child([*COMMAND, *words.split()], folder, settings.timeout) as child:
            child.finish()
        return time.monotonic() - start

    return [{words: seconds(words) for words in COMMANDS} for _ in range(1 if settings.quick else COMMAND_REPEATS)]


def _measurement(part: str, name: str) -> Measurement | None:
    if part == "commands":
        return _commands if name == US else None
    if part == "criticism":
        whole = {US: criticism.ours, JAGS: criticism.by_jags}.get(name)
        return whole and (lambda folder, settings: [whole(folder, settings)])
    return partial(_seeded, PROGRAMS[name], MODELS[part]) if PROGRAMS[name].has(MODELS[part]) else None


def _measure(parts: list[str], names: list[str], settings: Settings, results: Results) -> None:
    versions = {name: PROGRAMS[name].version(settings) for name in names}
    for name in (name for name in names if not versions[name]):
        _log(f"{PROGRAMS[name].title} is not installed, and is skipped. {PROGRAMS[name].advice}")
    prepared, start = set(), time.monotonic()
    for part, name in ((part, name) for part in parts for name in names):
        if not (measurement := _measurement(part, name)):
            continue
        if not (version := versions[name]):
            if isinstance(results.found(part, name), str):
                results.keep(part, name, "", "not installed")
            continue
        _log(f"{(time.monotonic() - start) / 60:4.1f} min: {part}, {PROGRAMS[name].title}")
        with tempfile.TemporaryDirectory() as scratch:
            try:
                if name not in prepared:
                    PROGRAMS[name].prepare(Path(scratch), settings)
                    prepared.add(name)
                results.keep(part, name, version, measurement(Path(scratch), settings))
            except Failed as failure:
                _log(f"  Failed: {failure}")
                results.keep(part, name, version, "failed")


def _log(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def main() -> None:
    options = _options()
    if sys.platform != "linux":
        sys.exit("The benchmark reads each process's time and memory as only Linux gives them.")
    page = options.page or (None if options.quick else PAGE)
    if page and not page.is_file():
        sys.exit(f"There is no page at {page}.")
    folder, cap = options.folder.resolve(), options.cap or (QUICK_CAP if options.quick else CAP)
    settings = Settings(folder, (options.peers or folder).resolve(), cap, options.quick)
    folder.mkdir(parents=True, exist_ok=True)
    if options.install:
        install(settings)
    keep_to_two_cores()
    results = Results(folder / ("quick.json" if options.quick else "results.json"))
    _measure(options.only, options.programs, settings, results)
    blocks = Tables(results).blocks()
    print("\n\n".join(f"## {name}\n\n{block}" for name, block in blocks.items()))
    if page and (lost := rewrite(page, blocks)):
        _log(f"{page} has no markers for {', '.join(lost)}.")


if __name__ == "__main__":
    main()
