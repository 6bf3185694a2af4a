"""Time and memory for sheets of trials. Run it alone: python benchmarks/trials.py"""

import tempfile
from pathlib import Path

import numpy as np
from timing import COMMAND, measure, row

REPEATS = 3
THROMBOLYTICS = Path(__file__).parent / "published" / "thrombolytics.csv"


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
    small, large = (
        [simulated_sheet(np.random.default_rng(seed), *size, 0.3) for seed in range(REPEATS)]
        for size in ((50, 9), (500, 30))
    )
    for name, command, sheets, effects in (
        ("`fit` of 50 simulated trials of 9 treatments", "fit", small, "random"),
        ("`fit` of 500 simulated trials of 30 treatments", "fit", large, "random"),
        (
            "`analyse` of the thrombolytics, with common effects",
            "analyse",
            [THROMBOLYTICS.read_text()] * REPEATS,
            "common",
        ),
        ("The same, with random effects", "analyse", [THROMBOLYTICS.read_text()] * REPEATS, "random"),
    ):
        runs = []
        for seed, sheet in enumerate(sheets):
            with tempfile.TemporaryDirectory() as scratch:
                folder = Path(scratch)
                (folder / "trials.csv").write_text(sheet)
                settings = f'[trials]\neffects = "{effects}"\nbetter = "lower"\n'
                (folder / "study.toml").write_text(f'model = "trials.csv"\n{settings}')
                runs.append(measure([*COMMAND, command, "study.toml", "--seed", str(seed + 1)], folder))
        row(name, [run[0] for run in runs], "{:.1f} s")
        row("The same, peak memory", [run[2] for run in runs], "{:.0f} MB")


if __name__ == "__main__":
    main()
