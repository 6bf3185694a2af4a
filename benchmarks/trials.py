"""Time and memory for sheets of trials. Run it alone: python benchmarks/trials.py [THROMBOLYTICS.csv]

The sheets are simulated. Give the real sheet of thrombolytics to time that in the place of its simulated like.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import COMMAND, measure, row

REPEATS = 3


def simulated_sheet(rng: np.random.Generator, trials: int, treatments: int, between: float) -> str:
    """Binary outcomes in a joined network. One trial in ten has three arms, and early treatments are commoner."""
    effects, shares = rng.normal(0, 0.4, treatments), 1 / np.arange(1, treatments + 1)
    lines = ["study,treatment,events,total"]
    for number in range(trials):
        arms = rng.choice(treatments, 3 if number % 10 == 9 else 2, replace=False, p=shares / shares.sum())
        if number < treatments - 1:
            arms = np.array([rng.integers(number + 1), number + 1])
        size = int(np.exp(rng.uniform(np.log(50), np.log(2000))))
        logits = rng.normal(-2, 0.5) + effects[arms] + rng.normal(0, between / np.sqrt(2), len(arms))
        events = rng.binomial(size, 1 / (1 + np.exp(-logits)))
        lines += [f"Simulated {number + 1},Drug {arm + 1},{own},{size}" for arm, own in zip(arms, events, strict=True)]
    return "\n".join(lines) + "\n"


def main() -> None:
    print("| Measure | Median | Range |\n|---|---|---|")
    real = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    network = "the thrombolytics" if real else "50 simulated trials of 9 treatments"
    for name, command, trials, treatments, effects in (
        ("`fit` of 50 simulated trials of 9 treatments", "fit", 50, 9, "random"),
        ("`fit` of 500 simulated trials of 30 treatments", "fit", 500, 30, "random"),
        (f"`analyse` of {network}, with common effects", "analyse", 50, 9, "common"),
    ):
        runs = []
        for seed in range(REPEATS):
            with tempfile.TemporaryDirectory() as scratch:
                folder, rng = Path(scratch), np.random.default_rng(seed)
                sheet = simulated_sheet(rng, trials, treatments, 0.3 if effects == "random" else 0)
                (folder / "trials.csv").write_text(sheet)
                if real and command == "analyse":
                    shutil.copy(real, folder / "trials.csv")
                settings = f'[trials]\neffects = "{effects}"\nbetter = "lower"\n'
                (folder / "study.toml").write_text(f'model = "trials.csv"\n{settings}')
                runs.append(measure([*COMMAND, command, "study.toml", "--seed", str(seed + 1)], folder))
        row(name, [run[0] for run in runs], "{:.1f} s")
        row("The same, peak memory", [run[2] for run in runs], "{:.0f} MB")


if __name__ == "__main__":
    main()
