"""How often is each reassurance given when it is false?

    python tests/reassurance_calibration.py [SYNTHESES [DESIGN ...]]

Each design simulates syntheses with a planted bias, a prior that may decide, or a decision that may be fragile. Whether
the reassurance would be true is known from the planted size, a closed form or quadrature, and never from a refit.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import special, stats

import consilience as cs

ENDS = np.array([0.025, 0.5, 0.975])
# By reassurance: the parts that it needs, and the words that give it.
REASSURANCES = {
    "No conflict": ("conflict", ("No conflict was found", "No one source stands out")),
    "The priors do not matter": ("sensitivity", ("The other priors that were tried change",)),
    "The decision stands": ("sources,decision", ("The decision stands", "The decision did not change")),
    "No bias changes it": (
        "bias,decision",
        ("No bias that was tried in Trial", "The decision hardly responds to the bias that was tried in Trial"),
    ),
}


@dataclass(frozen=True)
class Synthesis:
    """`is_false` says, from the results, whether the reassurance would be."""

    model: str
    data: dict
    study: str
    is_false: Callable[[dict], bool]


def written(values):
    return f"c({', '.join(map(repr, np.ravel(values).tolist()))})"


def beyond_the_limit(check, bias):
    """The sentence allows for a bias up to the limit that it gives. With no limit, it allows for none."""
    return lambda found: not abs(bias) <= (found["conflict"].get(check, {}).get("detectable") or 0)


def sign(rng):
    return rng.choice([-1, 1])


def replicates(rng):
    count = rng.integers(2, 9)
    se = rng.uniform(0.5, 2, count)
    bias = sign(rng) * rng.uniform(3, 8) * np.sqrt(se[0] ** 2 + 1 / (se[1:] ** -2).sum())
    y = rng.normal(bias * (np.arange(count) == 0), se)
    model = f"for (i in 1:{count}) {{ y[i] ~ dnorm(m, pow(se[i], -2)) }}; m ~ dnorm(0, 1.0E-4)"
    return Synthesis(model, {"y": y, "se": se}, "", beyond_the_limit("y[1]", bias))


def product(rng):
    """Three surveys of a product share a bias, and so agree with each other."""
    a, b = rng.uniform(0.2, 0.7, 2)
    bias, n = sign(rng) * rng.uniform(0.4, 1.4), rng.integers(150, 600, 5)
    r = rng.binomial(n, [*[special.expit(special.logit(a * b) + bias)] * 3, a, b])
    model = """for (i in 1:3) { r[i] ~ dbin(a * b, n[i]) }; r[4] ~ dbin(a, n[4]); r[5] ~ dbin(b, n[5])
        a ~ dunif(0, 1); b ~ dunif(0, 1)"""
    return Synthesis(model, {"r": r, "n": n}, "", beyond_the_limit("Direct evidence on a * b", bias))


NETWORK = """d[1] <- 0; for (k in 2:3) {{ d[k] ~ dnorm(0, 1.0E-4) }}
for (i in 1:{count}) {{ x[i] ~ dbin(ilogit(mu[i]), n[i]); y[i] ~ dbin(ilogit(mu[i] + d[b[i]] - d[a[i]]), n[i]) }}
{baselines}"""
OWN = "for (i in 1:{count}) {{ mu[i] ~ dnorm(0, 1.0E-4) }}"


def network(rng):
    """Every trial of one comparison has the bias."""
    a, b = np.repeat([[1, 1, 2], [2, 3, 3]], rng.integers(2, 4, 3), axis=1)
    d, bias, n = (
        np.array([0, 0, *rng.normal(0, 0.4, 2)]),
        sign(rng) * rng.uniform(0.6, 2),
        rng.integers(100, 400, len(a)),
    )
    mu = rng.normal(-0.5, 0.5, len(a))
    x, y = rng.binomial(n, special.expit([mu, mu + d[b] - d[a] + bias * (a == 2)]))
    model = NETWORK.format(count=len(a), baselines=OWN.format(count=len(a)))
    data = {"x": x, "y": y, "n": n, "a": a, "b": b}
    return Synthesis(model, data, "", beyond_the_limit("Direct evidence on d[3] - d[2]", bias))


RANDOM_EFFECTS = """for (i in 1:{count}) {{ y[i] ~ dnorm(u[i], pow(se[i], -2)); u[i] ~ dnorm(m, pow(s, -2)) }}
m ~ dnorm(0, 1.0E-4); s ~ dunif(0, 5)"""


def random_effects(rng):
    count, spread = rng.integers(5, 13), rng.uniform(0, 0.3)
    se = rng.uniform(0.1, 0.3, count)
    bias = sign(rng) * rng.uniform(4, 14) * np.hypot(spread, 0.2)
    y = rng.normal(bias * (np.arange(count) == 0), np.hypot(spread, se))
    return Synthesis(RANDOM_EFFECTS.format(count=count), {"y": y, "se": se}, "", beyond_the_limit("y[1]", bias))


def decided_by_the_prior(given, others):
    """From the median and the 95% interval under each prior: whether one moves by half an SD."""
    moved = max(np.abs(other - given).max() for other in others) > (given[2] - given[0]) / 8
    return lambda _: bool(moved)


def strata(rng):
    """Flat priors, against Jeffreys's and against nearly flat ones on the log odds."""
    count, size = rng.integers(1, 21), int(10 ** rng.uniform(1.5, 3.5))
    r = rng.binomial(size, 10 ** rng.uniform(-2.5, -0.7), count)
    given, *others = (
        np.quantile(rng.beta(r + shape, size - r + shape, (100_000, count)).mean(axis=1), ENDS)
        for shape in (1, 0.5, 0.01)
    )
    model = f"for (i in 1:{count}) {{ r[i] ~ dbin(p[i], {size}); p[i] ~ dunif(0, 1) }}; x <- mean(p[])"
    return Synthesis(model, {"r": r}, 'quantities = ["x"]', decided_by_the_prior(given, others))


def few_studies(rng):
    """A uniform SD up to 5, against limits of 2 and 50, a half-normal, and a vague gamma on the precision."""
    count = rng.integers(2, 13)
    se = rng.uniform(0.1, 0.4, count)
    y = rng.normal(0, np.hypot(rng.uniform(0, 0.6), se))
    s = np.geomspace(1e-3, 50, 1500)
    w = 1 / (se**2 + s[:, None] ** 2)
    precision = w.sum(axis=1) + 1e-4
    mean = w @ y / precision
    likelihood = s * np.sqrt(w.prod(axis=1) / precision) * np.exp((mean**2 * precision - w @ y**2) / 2)
    grid = y.mean() + 0.05 * np.sinh(np.linspace(-9, 9, 1200))
    below = special.ndtr((grid[:, None] - mean) * np.sqrt(precision))
    priors = s < 5, s < 2, s < 50, np.exp(-(s**2) / 2), np.exp(-0.001 / s**2) / s
    given, *others = (np.interp(ENDS, below @ (likelihood * each) / (likelihood @ each), grid) for each in priors)
    model = RANDOM_EFFECTS.format(count=count)
    return Synthesis(model, {"y": y, "se": se}, 'quantities = ["m"]', decided_by_the_prior(given, others))


def large_units(rng):
    """A prior that is vague only for small numbers, against a flat one."""
    y = sign(rng) * 10 ** rng.uniform(2, 4)
    se = abs(y) * rng.uniform(0.05, 0.4)
    share = 1 / (1 + se**2 / 1e6)
    given, flat = stats.norm.ppf(ENDS, share * y, se * share**0.5), stats.norm.ppf(ENDS, y, se)
    model = "y ~ dnorm(x, pow(se, -2)); x ~ dnorm(0, 1.0E-6)"
    return Synthesis(model, {"y": y, "se": se}, "", decided_by_the_prior(given, [flat]))


DECISION = '[decision]\nnet_benefit = {{ old = "0", new = "{gain}" }}\n'


def one_strong_source(rng):
    count = rng.integers(2, 6)
    se = rng.uniform(0.5, 2, count)
    y = rng.normal(0.5, se)
    terms = y / se**2
    fragile = (np.sign(terms.sum() - terms) != np.sign(terms.sum())).any()
    model = f"for (i in 1:{count}) {{ y[i] ~ dnorm(m, pow(se[i], -2)) }}; m ~ dnorm(0, 1.0E-4)"
    return Synthesis(model, {"y": y, "se": se}, DECISION.format(gain="m"), lambda _: bool(fragile))


def one_source_of_an_input(rng):
    """Without the only survey of `b`, its flat prior favours the same strategy."""
    surveys = rng.integers(1, 3)
    r, x = rng.binomial(300, rng.uniform(0.2, 0.6), surveys), rng.binomial(300, 0.4, 2)
    model = f"""for (i in 1:2) {{ x[i] ~ dbin(a, 300) }}
        for (i in 1:{surveys}) {{ r[i] ~ dbin({rng.choice(["b", "a * b"])}, 300) }}
        a ~ dunif(0, 1); b ~ dunif(0, 1)"""
    return Synthesis(model, {"r": r, "x": x}, DECISION.format(gain="a * b - 0.02"), lambda _: bool(surveys == 1))


BASELINES = [
    OWN,
    "for (i in 1:{count}) {{ mu[i] <- m }}; m ~ dnorm(0, 1.0E-4)",
    "for (i in 1:{count}) {{ mu[i] ~ dnorm(m, 9) }}; m ~ dnorm(0, 1.0E-4)",
]


def tipped_by_a_trial(rng):
    """The first trial is often the only one. Its bias moves the pooled log odds ratio by about its share of the
    weight, so where that share is over a half, an odds ratio of 100 is ample.
    """
    count = rng.choice([1, 1, 2, 3])
    n, effect = np.array([400, 100, 100][:count]), -rng.uniform(0.5, 1)
    x, y = rng.binomial(n, special.expit([[0], [effect]]))
    a, b = np.ones(count, int), np.full(count, 2)
    if rng.random() < 0.5:
        x, y, a, b = y, x, b, a
    model = NETWORK.format(count=count, baselines=rng.choice(BASELINES).format(count=count))
    gain = rng.choice(["-d[2]", "ilogit(mu[1]) - ilogit(mu[1] + d[2])"])
    study = '[sources]\nTrial = ["x[1]", "y[1]"]\n[bias]\nTrial = 0.1\n' + DECISION.format(gain=gain)
    return Synthesis(model, {"x": x, "y": y, "n": n, "a": a, "b": b}, study, lambda _: True)


def tipped_by_an_arm(rng):
    """A trial of three arms, and another of the same treatments. Either's lead is known in closed form."""
    weight, y = 10 ** rng.uniform(-3, 0), rng.normal([0, 1, 2, 0, 1, 2], 0.1)
    model = """for (k in 1:3) { y[k] ~ dnorm(mu[1] + d[k], 100 * w); y[k + 3] ~ dnorm(mu[2] + d[k], 100) }
        d[1] <- 0; for (k in 2:3) { d[k] ~ dnorm(0, 1.0E-6); mu[k - 1] ~ dnorm(0, 1.0E-6) }"""
    study = '[sources]\nTrial = "y[1:3]"\n[bias]\nTrial = 0.1\n[decision]\nnet_benefit = { B = "d[2]", C = "d[3]" }'
    tipping = abs(y[2] - y[1] + (y[5] - y[4]) / weight)

    def is_false(found):
        return tipping < abs(found["bias"]["Trial"]["switches"]["above"]["searched"])

    return Synthesis(model, {"y": y, "w": weight}, study, is_false)


DESIGNS = {
    "No conflict": (replicates, product, network, random_effects),
    "The priors do not matter": (strata, few_studies, large_units),
    "The decision stands": (one_strong_source, one_source_of_an_input),
    "No bias changes it": (tipped_by_a_trial, tipped_by_an_arm),
}


def outcomes(reassurance, design, count):
    """For each synthesis, whether the reassurance would be false, and whether it was given."""
    (parts, phrases), found = REASSURANCES[reassurance], []
    for seed in range(count):
        made = design(np.random.default_rng([seed, *design.__name__.encode()]))
        data = ", ".join(f"{name} = {written(values)}" for name, values in made.data.items())
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            Path(folder, "model.bug").write_text(f"model {{ {made.model} }}\nlist({data})")
            Path(folder, "study.toml").write_text(f'model = "model.bug"\nsimulated = true\n{made.study}')
            results = cs.analyse(folder, only=parts, seed=seed)
        found.append((made.is_false(results.to_dict()), any(each.startswith(phrases) for each in results.findings)))
    return np.array(found)


def main(count=100, *chosen):
    print("| Reassurance | Design | Would be false | Given then | Would be true | Given then |\n" + "|---" * 6 + "|")
    for reassurance, designs in DESIGNS.items():
        for design in (each for each in designs if not chosen or each.__name__ in chosen):
            false, given = outcomes(reassurance, design, int(count)).T
            counts = false.sum(), (false & given).sum(), (~false).sum(), (~false & given).sum()
            print(f"| {reassurance} | `{design.__name__}` | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
