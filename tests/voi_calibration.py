"""The error of each estimator of the value of information on simulated problems, and whether its intervals cover.

Run it alone: python tests/voi_calibration.py [REPEATS]. With the usual 200 it takes about 20 minutes on two cores.
"""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from helpers import analyse
from voi_problems import PROBLEMS, TRIALS

from consilience.analysis.decision.evppi import EvppiRegression, incremental_net_benefit

DRAWS, AUTOCORRELATION = 10_000, 0.8
NESTED_REFITS = 30


def verdict(estimates, truth):
    """Bias, root mean square error, mean stated error, and the share of 95% intervals that hold the truth."""
    values, errors = np.array([(each["value"], each["se"]) for each in estimates]).T
    gaps = values - truth
    return gaps.mean(), np.sqrt((gaps**2).mean()), errors.mean(), (np.abs(gaps) <= 1.96 * errors).mean()


def learn(name, autocorrelation, seed, draws=DRAWS):
    inputs, net_benefit = PROBLEMS[name].sample(np.random.default_rng([seed, len(name)]), draws, autocorrelation)
    learning = EvppiRegression(list(map(str, range(len(inputs)))), inputs, 1)
    return learning.evppi(
        incremental_net_benefit(net_benefit, net_benefit.mean(axis=1).argmax())
    ), learning.fall_in_variance(net_benefit[1])


def run_trial(trial, check, seed):
    with tempfile.TemporaryDirectory() as folder:
        results = analyse(
            Path(folder), trial.model, trial.data, trial.toml(check), only="decision,precision", seed=seed, jobs=1
        )
    both = results.decision, results.precision["a"]
    return [each["evsi_nested"]["trial"] if check else each["evsi"]["trial"]["1"] for each in both]


def cells(estimates, truth):
    bias, error, stated, covered = verdict(estimates, truth)
    return f"{bias:+z.4f} | {error:.4f} | {stated:.4f} | {covered:.0%}"


def main(repeats):
    columns = "Bias | RMSE | Stated | Covered"
    with ProcessPoolExecutor() as pool:
        print(
            f"| Problem | EVPPI | {columns} | Covered, autocorrelated | Variance: covered | The same, autocorrelated |"
        )
        print("|---" * 9 + "|")
        for name, problem in PROBLEMS.items():
            (plain, falls), (chained, chained_falls) = (
                zip(*pool.map(partial(learn, name, each), range(repeats)), strict=True) for each in (0, AUTOCORRELATION)
            )
            shares = [
                verdict(chained, problem.evppi),
                *(verdict(each, problem.fall_in_variance) for each in (falls, chained_falls)),
            ]
            covered = " | ".join(f"{each[3]:.0%}" for each in shares)
            print(f"| {name} | {problem.evppi:.4f} | {cells(plain, problem.evppi)} | {covered} |", flush=True)
        print(f"\n| Study | EVSI | {columns} | Variance: covered |\n" + "|---" * 7 + "|")
        for check, count, names in (
            (False, repeats // 4, TRIALS),
            (NESTED_REFITS, repeats // 8, ("rare switch", "censored times")),
        ):
            for name in names:
                trial = TRIALS[name]()
                values, falls = zip(*pool.map(partial(run_trial, trial, check), range(count)), strict=True)
                label, covered = name + ", by refits" * bool(check), verdict(falls, trial.fall_in_variance)[3]
                print(f"| {label} | {trial.evsi:.4f} | {cells(values, trial.evsi)} | {covered:.0%} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
