"""Take out each step of warm-up in turn, to see which models need it.

    python benchmarks/warmup.py FOLDER [NAME ...] [--step STEP] [--models N] [--seeds N] [--seconds SECONDS]

FOLDER is laid out as for corpus/compare.py. Each model is fitted once, to see which steps change its chains. Each step
is then tried on the cheapest models that it changes: they are fitted with it and without it, from the same seeds.

A row gives the fits that converged, the median estimated seconds of work, and the largest difference between the means
of two converged fits, in standard errors. A step is needed if, without it, a fit fails, differs or costs much more.
"""

import argparse
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import consilience as cs
from consilience.engine.sampling.warmup import first_draws, steps
from consilience.engine.sampling.workers.pool import Stopped

# The steps that others call, by the module in which they do.
INNER_STEPS = {
    first_draws: (
        "slice_flat_tails_at",
        "unslice_continuous",
        "recentre",
        "whiten",
        "shorten_warmup",
        "return_to_pilot",
    ),
    steps: ("move_trapped_chains", "explore_by_slices"),
}


@dataclass
class Outcome:
    """Of one fit. `summary` is None if it was refused or ran out of time."""

    converged: bool = False
    work: float = 0.0
    summary: Any = None
    fired: set[str] = field(default_factory=set)


@contextmanager
def instrumented(without: str | None, fired: set[str]) -> Iterator[None]:
    """With one step left out, and a note of each of the others that changes the chains."""

    def wrapped(step: Any) -> Any:
        def run(state: Any, *arguments: Any) -> Any:
            after = state if step.__name__ == without else step(state, *arguments)
            if any(value is not getattr(state, name) for name, value in vars(after).items()):
                fired.add(step.__name__)
            return after

        return run

    with ExitStack() as stack:
        stack.enter_context(patch.object(steps, "STEPS", tuple(map(wrapped, steps.STEPS))))
        smaller_steps = wrapped(steps.take_smaller_steps)
        stack.enter_context(patch("consilience.engine.sampling.fit.take_smaller_steps", smaller_steps))
        for module, names in INNER_STEPS.items():
            for name in names:
                stack.enter_context(patch.object(module, name, wrapped(getattr(module, name))))
        yield


def fit(folder: Path, seed: int, seconds: float, without: str | None = None) -> Outcome:
    outcome, runners, done, deadline = Outcome(), [], threading.Event(), time.process_time() + seconds

    def noting_the_runner(state: Any, warmup: Any) -> Any:
        runners.append(warmup.runner)
        return first_draws.first_draws(state, warmup)

    def stop_when_late() -> None:
        while not done.wait(0.1):
            if runners and time.process_time() > deadline:
                runners[0].workers.stop()

    threading.Thread(target=stop_when_late, daemon=True).start()
    try:
        with instrumented(without, outcome.fired), patch.object(steps, "first_draws", noting_the_runner):
            model = cs.Model.from_file(folder / "model.bug", sorted(folder.glob("data*")))
            posterior = model.fit(seed=seed, ess=1000, jobs=1, inits=sorted(folder.glob("inits*")))
        outcome.converged, outcome.summary = posterior.converged, posterior.summary()
    except (cs.InputError, Stopped):
        pass  # told by the missing summary
    finally:
        done.set()
    outcome.work = sum(runner.work for runner in runners) / 1e9
    return outcome


def difference(first: Outcome, second: Outcome) -> float:
    """Infinite if only the second fit converged, which may be a false reassurance."""
    if first.summary is None or not second.converged:
        return 0.0
    if not first.converged:
        return np.inf
    a, b = first.summary, second.summary
    z = (a["mean"] - b["mean"]).abs() / np.hypot(a["mcse"], b["mcse"])
    return float(np.nan_to_num(z[~(a["heavy_tail"] | b["heavy_tail"])].max()))


def row(step: str, name: str, kept: list[Outcome], left_out: list[Outcome]) -> str:
    cells = [
        f"{sum(each.converged for each in fits)}/{len(fits)} {np.median([each.work for each in fits]):7.2f}"
        + ("+" if any(each.summary is None for each in fits) else " ")
        for fits in (kept, left_out)
    ]
    return f"{step:29}{name:36}{'  '.join(cells)} {max(map(difference, kept, left_out)):7.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="only the models whose COLLECTION/NAME contains one of these")
    parser.add_argument("--step", action="append", help="only this step; may be repeated")
    parser.add_argument("--models", type=int, default=3, help="models for each step (default: 3)")
    parser.add_argument("--seeds", type=int, default=3, help="fits of each model, with and without (default: 3)")
    parser.add_argument("--seconds", type=float, default=10, help="CPU seconds for a fit, or + is shown (default: 10)")
    options = parser.parse_intermixed_args()
    warnings.simplefilter("ignore", UserWarning)
    everything = {f"{p.parent.parent.name}/{p.parent.name}": p.parent for p in options.folder.glob("*/*/model.bug")}
    folders = {name: path for name, path in everything.items() if any(part in name for part in options.names or [""])}
    kept = {name: [fit(path, 1, options.seconds)] for name, path in sorted(folders.items())}
    print(f"{'step':29}{'model':36}{'with':14}{'without':14}worst z")
    every_step = [*(name for names in INNER_STEPS.values() for name in names), *(step.__name__ for step in steps.STEPS)]
    for step in options.step or every_step:
        changed = sorted((name for name in kept if step in kept[name][0].fired), key=lambda name: kept[name][0].work)
        if not changed:
            print(f"{step:29}changes no model")
        for name in changed[: options.models]:
            seeds = range(1, options.seeds + 1)
            kept[name] += [fit(folders[name], seed, options.seconds) for seed in seeds[len(kept[name]) :]]
            left_out = [fit(folders[name], seed, options.seconds, step) for seed in seeds]
            print(row(step, name, kept[name], left_out), flush=True)


if __name__ == "__main__":
    main()
