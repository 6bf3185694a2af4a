"""Models in which observations have effects of their own, or share them with a few others; and their exact answers.

Each has two shared parameters, `m` and `s`, with uniform priors. The answers are by quadrature on a grid of those.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

M, S = (
    axis.ravel()[:, None] for axis in np.meshgrid(-1 + (np.arange(40) + 0.5) / 20, 0.2 + (np.arange(36) + 0.5) / 20)
)
PRIORS = "m ~ dunif(-1, 1); s ~ dunif(0.2, 2)"
Z = np.linspace(-6, 6, 161)
NORMAL = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()


@dataclass(frozen=True)
class Hierarchy:
    """`law(k)` is that of a group's k-th observation, (grid, point), where the points have these `weights`."""

    statements: str
    law: Callable
    weights: np.ndarray
    size: int = 1

    def model(self):
        return f"for (i in 1:N) {{ {self.statements} }}; {PRIORS}"

    def data(self, groups, seed):
        rng, truth = np.random.default_rng(seed), np.argmin(np.hypot(M - 0.2, S - 1))
        laws = [self.law(k) for k in range(self.size)]
        shape = np.broadcast_shapes(self.weights.shape, M.shape)
        points = rng.choice(shape[1], groups, p=np.broadcast_to(self.weights, shape)[truth])
        return np.array(
            [
                law.dist.rvs(*(np.broadcast_to(a, shape)[truth, points] for a in law.args), random_state=rng)
                for law in laws
            ],
            float,
        ).T

    def exact(self, y):
        """For each observation left out: its elpd, its two-sided mid-p, and the mean of m."""
        laws = [self.law(k) for k in range(self.size)]
        discrete = hasattr(laws[0].dist, "pmf")
        groups, which, counts = np.unique(y, axis=0, return_inverse=True, return_counts=True)
        whole, rest, below = [], [], []
        for group in groups:
            each = [(law.pmf if discrete else law.pdf)(value) for law, value in zip(laws, group, strict=True)]
            whole.append((self.weights * np.prod(each, axis=0)).sum(axis=1))
            for k, law in enumerate(laws):
                others = self.weights * np.prod([np.ones(each[k].shape), *each[:k], *each[k + 1 :]], axis=0)
                rest.append(others.sum(axis=1))
                below.append((others * (law.cdf(group[k]) - discrete * each[k] / 2)).sum(axis=1))
        whole = np.array(whole)
        posterior = special.softmax(counts @ np.log(whole))
        rest, below = (np.reshape(each, (*groups.shape, -1)) * posterior / whole[:, None] for each in (rest, below))
        tail = below.sum(axis=-1) / rest.sum(axis=-1)
        found = -np.log(rest.sum(axis=-1)), 2 * np.minimum(tail, 1 - tail), rest @ M[:, 0] / rest.sum(axis=-1)
        return [each[which].ravel() for each in found]


ONE = np.ones(1)
SHARE, COUNTS = special.expit(M), np.arange(45)
BASE, EFFECT = (axis.ravel() for axis in np.meshgrid(Z[16:-16:8], Z[16:-16:8]))
TWO_NORMALS = np.outer(NORMAL[16:-16:8], NORMAL[16:-16:8]).ravel() / NORMAL[16:-16:8].sum() ** 2
CENTRED = "b[i] ~ dnorm(m, pow(s, -2))"

HIERARCHIES = {
    "normal": Hierarchy(f"y[i, 1] ~ dnorm(b[i], 1); {CENTRED}", lambda _: stats.norm(M, np.hypot(1, S)), ONE),
    "normal, not centred": Hierarchy(
        "y[i, 1] ~ dnorm(m + s * z[i], 1); z[i] ~ dnorm(0, 1)", lambda _: stats.norm(M, np.hypot(1, S)), ONE
    ),
    "Poisson-lognormal": Hierarchy(
        f"y[i, 1] ~ dpois(3 * exp(b[i])); {CENTRED}", lambda _: stats.poisson(3 * np.exp(M + S * Z)), NORMAL
    ),
    "logit-normal": Hierarchy(
        "y[i, 1] ~ dbin(p[i], 15); logit(p[i]) <- m + b[i]; b[i] ~ dnorm(0, pow(s, -2))",
        lambda _: stats.binom(15, special.expit(M + S * Z)),
        NORMAL,
    ),
    "gamma": Hierarchy(
        "y[i, 1] ~ dpois(4 * exp(m) * b[i]); b[i] ~ dgamma(1 / s, 1 / s)",
        lambda _: stats.nbinom(1 / S, 1 / (1 + 4 * np.exp(M) * S)),
        ONE,
    ),
    "beta": Hierarchy(
        "y[i, 1] ~ dbin(b[i], 20); b[i] ~ dbeta(4 * ilogit(m) / s, 4 * ilogit(-m) / s)",
        lambda _: stats.betabinom(20, 4 * SHARE / S, 4 * (1 - SHARE) / S),
        ONE,
    ),
    "labels": Hierarchy(
        "y[i, 1] ~ dnorm((4 + s) * z[i], 1); z[i] ~ dbern(ilogit(m))",
        lambda _: stats.norm((4 + S) * [0, 1], 1),
        np.hstack([1 - SHARE, SHARE]),
    ),
    "a label and an effect": Hierarchy(
        f"y[i, 1] ~ dpois(3 * z[i] * exp(b[i])); z[i] ~ dbern(ilogit(m)); {CENTRED}",
        lambda _: stats.poisson(3 * np.exp(M + S * np.append(Z, -np.inf))),
        np.hstack([SHARE * NORMAL, 1 - SHARE]),
    ),
    "pairs": Hierarchy(
        f"for (k in 1:2) {{ y[i, k] ~ dbin(ilogit(b[i]), 15) }}; {CENTRED}",
        lambda _: stats.binom(15, special.expit(M + S * Z)),
        NORMAL,
        size=2,
    ),
    "trials": Hierarchy(
        f"y[i, 1] ~ dbin(ilogit(a[i]), 8); y[i, 2] ~ dbin(ilogit(a[i] + b[i]), 8); a[i] ~ dnorm(0, 0.5); {CENTRED}",
        lambda k: stats.binom(8, special.expit(BASE * 2**0.5 + k * (M + S * EFFECT))),
        TWO_NORMALS,
        size=2,
    ),
    "occupancy": Hierarchy(
        "for (k in 1:3) { y[i, k] ~ dbern(z[i] * s / 2.5) }; z[i] ~ dbern(ilogit(m))",
        lambda _: stats.bernoulli(S / 2.5 * [0, 1]),
        np.hstack([1 - SHARE, SHARE]),
        size=3,
    ),
    "counts": Hierarchy(
        "for (k in 1:2) { y[i, k] ~ dbin(s / 2.5, n[i]) }; n[i] ~ dpois(4 * exp(m))",
        lambda _: stats.binom(COUNTS, S / 2.5),
        stats.poisson.pmf(COUNTS, 4 * np.exp(M)),
        size=2,
    ),
}


def as_list(y):
    values = ", ".join(f"{value:.10g}" for value in y.ravel())
    return f"list(N = {len(y)}, y = structure(.Data = c({values}), .Dim = c({len(y)}, {y.shape[1]})))"
