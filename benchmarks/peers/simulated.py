"""SIMULATED data, as the BUGS files take them, and rearranged for the vectorised models of the other programs."""

from typing import Any

import numpy as np
from scipy import special

Data = dict[str, Any]

TREATMENTS, HETEROGENEITY = 8, 0.3


def network(rng: np.random.Generator, trials: int) -> Data:
    """Every sixth trial has three arms."""
    effects = np.r_[0, rng.normal(0, 0.5, TREATMENTS - 1)]
    arms = [3 if trial % 6 == 0 else 2 for trial in range(trials)]
    columns: dict[str, list[list[int | None]]] = {"r": [], "n": [], "t": []}
    for count in arms:
        given, n = np.sort(rng.choice(TREATMENTS, count, replace=False)), rng.integers(40, 400, count)
        odds = rng.normal(-1, 0.6) + effects[given] + rng.normal(0, HETEROGENEITY / np.sqrt(2), count)
        for name, values in (("r", rng.binomial(n, special.expit(odds))), ("n", n), ("t", given + 1)):
            columns[name].append(values.tolist() + [None] * (3 - count))
    return {"ns": trials, "nt": TREATMENTS, "na": arms, **columns}


def by_arm(data: Data) -> Data:
    three = np.flatnonzero(data["na"] == 3)
    found = {"ns": data["ns"], "nt": data["nt"], "n3": len(three), "three": three + 1}
    for name in "rnt":
        found |= {f"{name}1": data[name][:, 0], f"{name}2": data[name][:, 1], f"{name}_third": data[name][three, 2]}
    return found


def logistic(rng: np.random.Generator, rows: int = 20_000, groups: int = 200) -> Data:
    x, group, effects = rng.normal(size=(rows, 3)).round(4), rng.integers(0, groups, rows), rng.normal(0, 0.6, groups)
    y = rng.binomial(1, special.expit(-1 + x @ [0.5, -0.3, 0.2] + effects[group]))
    return {"N": rows, "G": groups, "K": 3, "x": x, "group": group + 1, "y": y}


def latent_class(rng: np.random.Generator, people: int = 1000) -> Data:
    ill = rng.random((people, 1)) < 0.3
    return {"N": people, "J": 4, "y": rng.binomial(1, np.where(ill, [0.9, 0.8, 0.7, 0.85], [0.05, 0.1, 0.02, 0.15]))}


def by_pattern(data: Data) -> Data:
    patterns, counts = np.unique(data["y"], axis=0, return_counts=True)
    return {"P": len(counts), "J": data["J"], "patterns": patterns, "counts": counts}


def survival(rng: np.random.Generator, people: int = 1000) -> Data:
    x = np.column_stack([rng.normal(size=people), rng.integers(0, 2, people)])
    t, limit = (rng.exponential(size=people) / np.exp(-2 + x @ [0.4, -0.5])) ** (1 / 1.3), rng.uniform(1, 10, people)
    return {"N": people, "K": 2, "x": x, "limit": limit, "censored": t > limit, "t": np.where(t > limit, np.nan, t)}


def by_exposure(data: Data) -> Data:
    times = {"log_time": np.log(np.fmin(data["t"], data["limit"])), "event": 1 - data["censored"]}
    return {name: data[name] for name in ("N", "K", "x")} | times
