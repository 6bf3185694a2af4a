"""Our figures beside the published ones, as the manual's table. Run: python benchmarks/published/run.py [NAME ...]

With --shuffle, each sheet's rows are shuffled and another reference is taken, and the largest change is given instead.
"""

import argparse
import json
import math
import random
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import Any

import tomli_w

HOME = Path(__file__).parent
# The documents' prior for the SD between trials.
HETEROGENEITY = "dunif(0, 5)"


def analysed(lines: list[str], settings: dict[str, Any], seed: int = 1) -> dict[str, Any]:
    prior = {} if settings.get("effects") == "common" else {"heterogeneity": HETEROGENEITY}
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "trials.csv").write_text("\n".join(lines) + "\n")
        Path(scratch, "study.toml").write_text(tomli_w.dumps({"model": "trials.csv", "trials": prior | settings}))
        command = [sys.executable, "-m", "consilience", "analyse", "study.toml", "--only", "trials", "--json"]
        run = subprocess.run([*command, "--seed", str(seed)], cwd=scratch, capture_output=True, text=True, check=False)
    if run.returncode:
        sys.exit(run.stderr)
    (outcome,) = json.loads(run.stdout)["trials"].values()
    return outcome


def cell(centre: float, sd: float = math.nan, *interval: float, places: int) -> str:
    spread = [] if math.isnan(sd) else [f"SD {sd:.{places}f}"]
    ends = [" to ".join(f"{end:.{places}f}" for end in interval)] if interval else []
    return f"{centre:.{places}f}" + (f" ({'; '.join(spread + ends)})" if spread + ends else "")


def compared(analysis: dict[str, Any], outcome: dict[str, Any]) -> Iterator[str]:
    yield f"| **{analysis['name']}** ({analysis['data']}) | {analysis['source']} | | |"
    for label, path, *published in analysis["figures"]:
        *parents, key = path.split("/")
        holder = reduce(dict.__getitem__, parents, outcome)
        if isinstance(found := holder[key], dict):
            centre, error = ("median", "median_mcse") if key == "heterogeneity" else ("mean", "mcse")
            keys = (centre, "sd", "q2.5", "q97.5")
            ours = [math.nan if math.isnan(theirs) else found[k] for k, theirs in zip(keys, published, strict=False)]
            mcse = found[error]
        else:
            ours, mcse = [found], holder[f"{key}_mcse"]
        places = 1 if key == "DIC" else 3 if abs(published[0]) < 0.05 else 2
        yield f"| {label} | {cell(*published, places=places)} | {cell(*ours, places=places)} | {mcse:.1g} |"


def changes(first: Any, second: Any, path: str = "") -> Iterator[tuple[float, str]]:
    """Each figure's change, in the Monte Carlo errors of the two runs."""
    if isinstance(first, dict) and isinstance(second, dict):
        for key in first.keys() & second.keys():
            error = "mcse" if key == "mean" and "mcse" in first else f"{key}_mcse"
            if isinstance(first[key], float) and first.get(error) and second.get(error):
                yield abs(first[key] - second[key]) / math.hypot(first[error], second[error]), f"{path}/{key}"
            yield from changes(first[key], second[key], f"{path}/{key}")


def reordered(analysis: dict[str, Any], lines: list[str]) -> str:
    settings = analysis.get("settings", {}) | {"better": "lower"}
    first, (header, *rows) = analysed(lines, settings), lines
    random.Random(1).shuffle(rows)
    # A covariate or a subgroup is defined to act against the reference.
    if not {"covariates", "subgroup"} & settings.keys():
        settings["reference"] = first["treatments"][-1]
    second = analysed([header, *rows], settings, seed=2)
    if first["reference"] != second["reference"]:
        # These are given against the reference, or on it.
        for each in (*first["models"].values(), *first.get("heterogeneity_priors", {}).values()):
            each.pop("effects", None)
        first.pop("without", None)
    found = list(changes(first, second))
    size, path = max(found)
    typical = math.sqrt(sum(each**2 for each, _ in found) / len(found))
    return f"| {analysis['name']} | {len(found):,} | {typical:.2f} | {size:.1f} | {path} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the first words of some analyses' names")
    parser.add_argument("--shuffle", action="store_true")
    options = parser.parse_args()
    if options.shuffle:
        print("| Analysis | Figures | Root mean square change | Largest | Of |\n|---|---|---|---|---|")
    else:
        print("| Figure | Published | Ours | Monte Carlo error |\n|---|---|---|---|")
    for analysis in tomllib.loads((HOME / "figures.toml").read_text())["analyses"]:
        if analysis["name"].startswith(tuple(options.names) or ""):
            lines = [line for line in (HOME / analysis["sheet"]).read_text().splitlines() if not line.startswith("#")]
            if options.shuffle:
                print(reordered(analysis, lines), flush=True)
            else:
                print(*compared(analysis, analysed(lines, analysis.get("settings", {}))), sep="\n", flush=True)


if __name__ == "__main__":
    main()
