"""The models for NumPyro, each parameterised as its Stan file is."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.nn import softplus
from numpyro import deterministic, factor, sample

Data = dict[str, np.ndarray]

# From random values, a chain can start in a minor mode and stay there.
INITS = {
    "prenatal": {"a": 0.1, "uniform": np.array([0.01, 0.02, 0.02, 0.0005, 0.3, 0.8, 0.4, 0.1])},
    "latent_class": {"se": np.full(4, 0.8), "sp": np.full(4, 0.8)},
}


def _binomial_logit(name: str, r: np.ndarray, n: np.ndarray | int, odds: jnp.ndarray) -> None:
    """Without the binomial coefficients, which Stan drops too."""
    factor(name, jnp.sum(r * odds - n * softplus(odds)))


def prenatal(data: Data) -> None:
    a = sample("a", dist.Beta(1, 2))
    share, *others = sample("uniform", dist.Uniform(0, 1).expand([8]))
    b = deterministic("b", share * (1 - a))
    c, d, e, f, g, h, w = map(deterministic, "cdefghw", others)
    i1, i2, i3 = a * c, b * d, (1 - a - b) * e
    d1, d2, d3 = f * i1, g * i2, h * i3
    infected, diagnosed = i1 + i2 + i3, d1 + d2 + d3
    shares = [d1 / diagnosed, d2 / (d2 + d3), diagnosed / infected, g, w, (i2 + w * i3) / (i2 + i3)]
    p = jnp.stack([a, b, c, d, (i2 + i3) / (1 - a), infected, *shares])
    factor("r", jnp.sum(data["r"] * jnp.log(p) + (data["n"] - data["r"]) * jnp.log1p(-p)))


def network(data: Data) -> None:
    three = data["three"] - 1
    d = deterministic("d", jnp.pad(sample("effect", dist.Normal(0, 100).expand([int(data["nt"]) - 1])), (1, 0)))
    sd = sample("sd", dist.Uniform(0, 5))
    mu = sample("mu", dist.Normal(0, 100).expand([int(data["ns"])]))
    z = sample("z", dist.Normal().expand([int(data["ns"])]))
    z3 = sample("z3", dist.Normal().expand([len(three)]))
    reference = mu - d[data["t1"] - 1]
    third = reference[three] + d[data["t_third"] - 1] + sd * (0.5 * z[three] + 0.75**0.5 * z3)
    r, n = (np.r_[data[f"{name}1"], data[f"{name}2"], data[f"{name}_third"]] for name in "rn")
    _binomial_logit("r", r, n, jnp.concatenate([mu, reference + d[data["t2"] - 1] + sd * z, third]))


def logistic(data: Data) -> None:
    a = sample("a", dist.Normal(0, 10))
    b = sample("b", dist.Normal(0, 10).expand([int(data["K"])]))
    s = sample("s", dist.Uniform(0, 5))
    level = sample("level", dist.Normal(a, s).expand([int(data["G"])]))
    _binomial_logit("y", data["y"], 1, level[data["group"] - 1] + jnp.dot(data["x"], b))


def latent_class(data: Data) -> None:
    positive, negative = data["patterns"], 1 - data["patterns"]
    prevalence = sample("prevalence", dist.Uniform(0, 1))
    se, sp = (sample(name, dist.Beta(4, 1).expand([int(data["J"])])) for name in ("se", "sp"))
    ill = jnp.log(prevalence) + jnp.dot(positive, jnp.log(se)) + jnp.dot(negative, jnp.log1p(-se))
    well = jnp.log1p(-prevalence) + jnp.dot(positive, jnp.log1p(-sp)) + jnp.dot(negative, jnp.log(sp))
    factor("y", jnp.dot(data["counts"], jnp.logaddexp(ill, well)))


def survival(data: Data) -> None:
    a = sample("a", dist.Normal(0, 10))
    b = sample("b", dist.Normal(0, 10).expand([int(data["K"])]))
    v = sample("v", dist.Exponential(0.1))
    hazard = a + jnp.dot(data["x"], b) + v * data["log_time"]
    factor("t", jnp.sum(data["event"] * hazard - jnp.exp(hazard)) + data["event"].sum() * jnp.log(v))
