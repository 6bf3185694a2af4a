"""Simulated decision problems whose value of information is known, from a closed form or from nested integration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import signal, special, stats

SCORES = 10


@dataclass
class Problem:
    """`draw` turns standard normal scores, (score, draw), into inputs, and into noise with a mean of 0 given them.

    `means` gives each strategy's mean net benefit given the inputs. So the inner integral of the nested estimate is
    exact, and the outer one is taken over two million quasi-random points, unless there is a `closed` form.
    """

    draw: Callable
    means: Callable
    closed: float | None = None

    def sample(self, rng, count, autocorrelation=0.0):
        """The inputs and the net benefits, from a Markov chain if there is any autocorrelation."""
        steps = rng.normal(size=(SCORES, count))
        steps[:, 1:] *= np.sqrt(1 - autocorrelation**2)
        inputs, noise = self.draw(signal.lfilter([1], [1, -autocorrelation], steps))
        inputs = np.array(inputs)
        return inputs, np.array([0 * inputs[0], *(np.array(self.means(*inputs)) + noise)])

    @cached_property
    def _reference(self):
        points = special.ndtri(stats.qmc.Sobol(SCORES, seed=1).random_base2(21).clip(1e-12).T)
        means = np.array(self.means(*self.draw(points)[0]))
        return np.maximum(means.max(axis=0), 0).mean() - max(means.mean(axis=1).max(), 0), means[0].var()

    @property
    def evppi(self):
        return self._reference[0] if self.closed is None else self.closed

    @property
    def fall_in_variance(self):
        """Of the first strategy's net benefit."""
        return self._reference[1]


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.sf(abs(mean) / sd)


def _correlated(z, rho):
    return [np.sqrt(rho) * z[8] + np.sqrt(1 - rho) * each for each in z[:8]]


def _gamma(z, shape):
    grid = np.linspace(-7.5, 7.5, 3001)
    return np.exp(np.interp(z, grid, np.log(special.gammainccinv(shape, special.ndtr(-grid))))) / shape


PROBLEMS = {
    "linear": Problem(lambda z: (z[:1], z[9]), lambda a: [0.2 + a], normal_loss(0.2, 1)),
    "weak input": Problem(lambda z: (z[:1], z[9]), lambda a: [0.05 + 0.08 * a], normal_loss(0.05, 0.08)),
    "irrelevant input": Problem(lambda z: (z[:1], z[9]), lambda a: [0 * a], 0.0),
    "eight irrelevant inputs": Problem(lambda z: (z[:8], z[9] ** 3), lambda *x: [0 * x[0]], 0.0),
    "non-linear": Problem(lambda z: (z[:1], z[9]), lambda a: [np.sin(2 * a) + 0.3 * a**2 - 0.1]),
    "a jump": Problem(lambda z: (z[:1], z[9]), lambda a: [np.where(a > 0.8, -1, 0.7)], stats.norm.sf(0.8)),
    "log-normal, noise in proportion": Problem(
        lambda z: ([a := np.exp(1.5 * z[0])], a**1.5 * (np.exp(z[9] - 0.5) - 1)), lambda a: [a**1.5 - 0.5]
    ),
    "log-normal, switch in the tail": Problem(
        lambda z: (z[:1], np.exp(z[0]) * (np.exp(z[9]) - np.exp(0.5))), lambda a: [np.exp(a + 0.5) - 4]
    ),
    "discrete": Problem(
        lambda z: ([np.floor(5 * special.ndtr(z[0]))], z[9]),
        lambda k: [np.array([1, -0.5, 0.8, -0.2, 0.3])[k.astype(int)]],
        0.14,
    ),
    "correlated": Problem(
        lambda z: (_correlated(z, 0.95)[:2], z[9]), lambda a, b: [0.3 + 3 * (a - b)], normal_loss(0.3, 0.9**0.5)
    ),
    "three strategies": Problem(lambda z: (z[:2], z[8:]), lambda a, b: [0.2 + a, a * b + 0.5 * b]),
    "rare switch": Problem(lambda z: (z[:1], z[9]), lambda a: [2.5 + a], normal_loss(2.5, 1)),
    "rare switch, non-linear": Problem(
        lambda z: ([a := _gamma(z[0], 3), 1 - 0.2 * _gamma(z[1], 4)], 0.2 * a * z[9]), lambda a, b: [a * b - 0.12]
    ),
    "four inputs, linear": Problem(
        lambda z: (z[:4], 2 * z[9]), lambda a, b, c, d: [0.5 + a + b - c + 0.5 * d], normal_loss(0.5, 3.25**0.5)
    ),
    "four inputs, products": Problem(
        lambda z: ([*special.ndtr(z[:2]), *_gamma(z[2:4], 5)], 0.5 * z[9]), lambda p, q, c, d: [3 * p * q * c - 0.6 * d]
    ),
    "four inputs, non-linear": Problem(
        lambda z: (_correlated(z, 0.3)[:4], z[9]), lambda a, b, c, d: [np.sin(a + b) + np.maximum(c, d) - 0.2 * a * c]
    ),
    "four inputs, rare switch": Problem(
        lambda z: (z[:4], z[9]), lambda a, b, c, d: [4.5 + a + b + c + d], normal_loss(4.5, 2)
    ),
    "eight inputs, linear": Problem(
        lambda z: (_correlated(z, 0.25), 3 * z[9]), lambda *x: [1 + sum(x)], normal_loss(1, 22**0.5)
    ),
    "eight inputs, non-linear": Problem(
        lambda z: (z[:8], z[9]),
        lambda a, b, c, d, e, f, g, h: [
            a * b + np.abs(c) + np.exp(0.4 * (d + e + f)) - 2 * special.expit(2 * g + h) - 0.7
        ],
    ),
}


@dataclass
class Trial:
    """A study with a known value, to the variance of `a` and to deciding if that is above the `threshold`."""

    model: str
    data: str
    threshold: float
    proposed: str
    evsi: float
    fall_in_variance: float

    def toml(self, check=False):
        return (
            f'quantities = ["a"]\n[decision]\nnet_benefit = {{ old = "0", new = "a - {self.threshold}" }}\n'
            f'[[proposed]]\nname = "trial"\ncheck = {str(check).lower()}\n{self.proposed}\n'
        )


def _normal_trial(proposed, precision, mean=0.5):
    """The posterior is N(mean, 1), and the study measures it with this precision."""
    fall = precision / (1 + precision)
    return Trial(
        "y ~ dnorm(a, 1); a ~ dflat()", f"list(y = {mean})", 0.3, proposed, normal_loss(mean - 0.3, fall**0.5), fall
    )


def _summed_trial(model, data, threshold, proposed, chances, means):
    """From the chance of each result, and the posterior mean after it."""
    now = chances @ means
    evsi = chances @ np.maximum(means - threshold, 0) - max(now - threshold, 0)
    return Trial(model, data, threshold, proposed, evsi, chances @ (means - now) ** 2)


def _cauchy_trial(count):
    """Nested: quadrature for the posterior of each of 260,000 quasi-random data sets."""
    points = stats.qmc.Sobol(count + 1, seed=1).random_base2(18).clip(1e-12).T
    data, grid = 0.5 + special.ndtri(points[0]) + 2 * np.tan(np.pi * (points[1:] - 0.5)), np.linspace(-5, 6, 45)
    total, moment = 0, 0
    for a in grid:
        weight = stats.norm.pdf(a, 0.5) / (4 + (data - a) ** 2).prod(axis=0)
        total, moment = total + weight, moment + a * weight
    proposed = f'model = "for (i in 1:{count}) {{ z[i] ~ dt(a, 0.25, 1) }}"'
    chances = np.full(len(total), 1 / len(total))
    return _summed_trial("y ~ dnorm(a, 1); a ~ dflat()", "list(y = 0.5)", 0.3, proposed, chances, moment / total)


def _censored_trial(count=15, end=0.4):
    """The rate's posterior is Gamma(4, 2), and conjugate; the outer integral is quasi-random."""
    points = stats.qmc.Sobol(count + 1, seed=1).random_base2(18).clip(1e-12).T
    times = -np.log(points[1:]) / (special.gammaincinv(4, points[0]) / 2)
    means = (4 + (times < end).sum(axis=0)) / (2 + np.minimum(times, end).sum(axis=0))
    proposed = f'model = "for (i in 1:{count}) {{ t[i] ~ dexp(a); late[i] ~ dinterval(t[i], {end}) }}"\nobserve = ["t"]'
    return _summed_trial(
        "y ~ dpois(a); a ~ dgamma(1, 1)", "list(y = 3)", 1.8, proposed, np.full(len(means), 1 / len(means)), means
    )


def _residual_trial(count=50):
    """A line through the origin, with a flat enough slope that only the residual sum of squares tells of the SD."""
    grid, squares = np.linspace(0.5, 1.5, 1001)[:, None], np.linspace(1, 300, 3000)
    joint = stats.chi2.pdf(squares / grid**2, count - 1) / grid**2
    proposed = f'model = "for (i in 1:{count}) {{ z[i] ~ dnorm(b * i, 1 / a^2) }}"'
    chances, means = joint.sum(axis=0) / joint.sum(), (grid * joint).sum(axis=0) / joint.sum(axis=0)
    return _summed_trial(
        "a ~ dunif(0.5, 1.5); y ~ dnorm(b, 1); b ~ dflat()", "list(y = 0)", 0.9, proposed, chances, means
    )


_COUNTS = np.arange(400)
TRIALS = {
    "a normal mean": lambda: _normal_trial('model = "z ~ dnorm(a, 0.5)"', 0.5),
    "rare switch": lambda: _normal_trial('model = "z ~ dnorm(a, 4)"', 4, mean=2.3),
    "binomial": lambda: _summed_trial(
        *("r ~ dbin(a, 10); a ~ dbeta(1, 1)", "list(r = 3)", 0.3, 'model = "k ~ dbin(a, 20)"'),
        *(stats.betabinom.pmf(_COUNTS, 20, 4, 8), (4 + _COUNTS) / 32),
    ),
    "30 Poisson counts": lambda: _summed_trial(
        *("y ~ dpois(a); a ~ dgamma(1, 1)", "list(y = 3)", 1.8, 'model = "for (i in 1:30) { k[i] ~ dpois(a / 10) }"'),
        *(stats.nbinom.pmf(_COUNTS, 4, 2 / 5), (4 + _COUNTS) / 5),
    ),
    "a covariate": lambda: _normal_trial(
        'model = "for (i in 1:20) { z[i] ~ dnorm(a * (i - 10) / 10, 0.25) }"',
        sum((i - 10) ** 2 for i in range(1, 21)) / 400,
    ),
    "random effects": lambda: _normal_trial(
        'model = "for (i in 1:20) { u[i] ~ dnorm(a, 0.2); z[i] ~ dnorm(u[i], 0.2) }"\nobserve = ["z"]', 2
    ),
    "a residual SD": _residual_trial,
    "Cauchy errors": lambda: _cauchy_trial(10),
    "censored times": _censored_trial,
}
