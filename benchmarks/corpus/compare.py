"""Fit a corpus of BUGS models with consilience, and compare each posterior with JAGS's.

    python benchmarks/corpus/compare.py FOLDER [NAME ...] [--again] [--jobs N] [--timeout SECONDS]

The models are not in this repository; models.csv says where each is. Each has a folder FOLDER/COLLECTION/NAME:

    model.bug, data*.txt, data*.R   the originals, which are all that consilience is given
    inits*.txt, inits*.R            the original start values
    source.json                     the repository, commit and path, and any edits
    jags.bug, jags-data.R,          a translation for JAGS, with the same posterior; where one of these is absent,
    jags-inits*.R                   JAGS reads model.bug, data*.R or inits*.R
    jags.json                       optional: `modules` to load, CPU `seconds` to spend, variables to `ignore`,
                                    or a reason to `skip` JAGS
    published.json                  the reference if JAGS cannot run: as reference.json, with significant `digits`
    reference.json                  JAGS's summary, kept until its inputs change
    fit.json                        our result, kept until --again

Means and SDs are compared within their combined Monte Carlo error. A node with few values is compared by its mean
alone, one with a heavy tail by its median, and one whose reference has not converged is skipped. The verdicts:

    agrees                   no difference is beyond the limit for that many comparisons
    differs with a warning   one is, and a warning casts doubt on the estimates
    WRONG                    one is, in a converged fit with no such warning
    incomplete               none is, but we do not report some of the reference's nodes, or none could be compared
    weak reference           none is, but the reference has not converged for over a tenth of its nodes
    not converged, refused   exit status 3, exit status 2
    timeout, crashed         no result in time; any other failure
    no reference             JAGS failed, and nothing is published

The exit status is 1 if any model is WRONG or crashed.
"""

import argparse
import json
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agreement import Comparison, compare
from reference import reference


@dataclass(frozen=True)
class Outcome:
    name: str
    verdict: str
    seconds: float
    comparison: Comparison
    notes: list[str]


def fit(folder: Path, timeout: float, again: bool, monitor: Sequence[str] = ()) -> dict[str, Any]:
    cache = folder / "fit.json"
    if cache.exists() and not again:
        return json.loads(cache.read_text())
    data = sorted(path.name for pattern in ("data*.txt", "data*.R") for path in folder.glob(pattern))
    files = [str(folder / name) for name in ("model.bug", *data)]
    command = [sys.executable, "-m", "consilience", "fit", *files, "--json", *(f"--monitor={m}" for m in monitor)]
    found: dict[str, Any] = {"status": None, "message": "", "result": None}
    start = time.perf_counter()
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False)
        found |= {"status": done.returncode, "message": done.stderr.replace(f"{folder}/", "").strip()}
        if done.returncode in (0, 3):
            found["result"] = json.loads(done.stdout)
    except (subprocess.TimeoutExpired, json.JSONDecodeError):
        pass  # told apart by the status
    found["seconds"] = time.perf_counter() - start
    cache.write_text(json.dumps(found))
    return found


def judge(folder: Path, timeout: float, again: bool) -> Outcome:
    ours, comparison = fit(folder, timeout, again), Comparison()
    if "Choose with --monitor" in ours["message"]:
        # The model has too many nodes to monitor by default, so ask for those of the reference.
        ours = fit(folder, timeout, True, list(reference(folder).get("summary", ())))
    result, lines = ours["result"], ours["message"].splitlines()
    if ours["status"] is None:
        verdict, notes = "timeout", []
    elif ours["status"] == 2:
        verdict, notes = "refused", lines[:1]
    elif result is None:
        verdict, notes = "crashed", [f"exit status {ours['status']}", *lines[-1:]]
    else:
        theirs, notes = reference(folder), list(result["warnings"])
        if "error" in theirs:
            verdict = "no reference"
            notes.append(f"JAGS: {theirs['error']}")
        else:
            comparison = compare(result["summary"], theirs)
            verdict = comparison.verdict(result["warnings"])
        if theirs["source"] != "JAGS":
            notes.append(f"The reference is {theirs['source']}")
        if ours["status"] == 3 or not result["converged"]:
            verdict = "not converged"
    return Outcome(f"{folder.parent.name}/{folder.name}", verdict, ours["seconds"], comparison, notes)


def row(outcome: Outcome, width: int) -> str:
    found = outcome.comparison
    line = f"{outcome.name:{width}}  {outcome.verdict:22} {outcome.seconds:7.1f}"
    if found.nodes:
        line += "".join(f"{found.nodes[treatment]:8}" for treatment in ("mean", "median", "skipped"))
    if found.differences:
        worst = found.differences[0]
        line += f" {found.limit:6.1f} {worst.z:+8.3g}  {worst.statistic} of {worst.node}"
    return line


def details(outcome: Outcome) -> list[str]:
    found = outcome.comparison
    lines = [
        f"{d.statistic} of {d.node}: {d.ours:.5g} against {d.theirs:.5g}, z = {d.z:+.3g}" for d in found.failures[:5]
    ]
    if lines:
        lines.append(f"{len(found.failures)} of {len(found.differences)} comparisons are beyond {found.limit:.1f}")
    if found.missing:
        lines.append(f"{len(found.missing)} nodes are not reported: {', '.join(found.missing[:5])}")
    return lines + outcome.notes


def tally(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.most_common())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="only the models whose COLLECTION/NAME contains one of these")
    parser.add_argument("--again", action="store_true", help="refit, ignoring our cached results")
    parser.add_argument("--jobs", type=int, default=1, help="models to run at once (default: 1)")
    parser.add_argument("--timeout", type=float, default=120, help="seconds for each of our fits (default: 120)")
    options = parser.parse_intermixed_args()
    everything = {f"{p.parent.parent.name}/{p.parent.name}": p.parent for p in options.folder.glob("*/*/model.bug")}
    names = sorted(name for name in everything if any(part in name for part in options.names or [""]))
    if not names:
        parser.error("no model matches")

    width, start, outcomes = max(map(len, names)), time.perf_counter(), []
    print(f"{'model':{width}}  {'verdict':22} seconds by mean  median skipped  limit  worst z")
    with ThreadPoolExecutor(options.jobs) as pool:
        for outcome in pool.map(lambda name: judge(everything[name], options.timeout, options.again), names):
            print(row(outcome, width), flush=True)
            outcomes.append(outcome)
    for outcome in outcomes:
        if outcome.verdict != "agrees":
            print(f"\n{outcome.name}: {outcome.verdict}", *details(outcome), sep="\n  ")

    print()
    for collection in dict.fromkeys(name.partition("/")[0] for name in names):
        print(f"{collection}: {tally(Counter(o.verdict for o in outcomes if o.name.startswith(f'{collection}/')))}")
    verdicts = Counter(outcome.verdict for outcome in outcomes)
    nodes = sum((outcome.comparison.nodes for outcome in outcomes), Counter())
    print(f"All {len(outcomes)} models: {tally(verdicts)}")
    print(f"Nodes: {nodes['mean']} compared by mean, {nodes['median']} by median, {nodes['skipped']} skipped")
    print(f"Our fits took {sum(o.seconds for o in outcomes):.0f} s; this run took {time.perf_counter() - start:.0f} s")
    return 1 if verdicts["WRONG"] or verdicts["crashed"] else 0


if __name__ == "__main__":
    sys.exit(main())
