"""The models for PyMC, each parameterised as its Stan file is."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

Data = dict[str, np.ndarray]


def _binomial_logit(name: str, r: np.ndarray, n: np.ndarray | int, odds: pt.TensorVariable) -> None:
    """Without the binomial coefficients, which Stan drops too."""
    pm.Potential(name, pt.sum(r * odds - n * pt.softplus(odds)))


def primer(_: Data) -> None:
    """An unrelated model, to fill the compiler's cache as earlier work would have."""
    level = pm.Normal("level", pm.Normal("centre"), pm.HalfNormal("spread"), shape=3)
    pm.Poisson("y", pt.exp(level[[0, 1, 2, 2]] + np.eye(4, 2) @ pm.Normal("slope", shape=2)), observed=[1, 4, 2, 3])


def prenatal(data: Data) -> None:
    a = pm.Beta("a", 1, 2)
    share, c, d, e, f, g, h, w = (pm.Uniform(name) for name in ("share", *"cdefghw"))
    b = pm.Deterministic("b", share * (1 - a))
    i1, i2, i3 = a * c, b * d, (1 - a - b) * e
    d1, d2, d3 = f * i1, g * i2, h * i3
    infected, diagnosed = i1 + i2 + i3, d1 + d2 + d3
    shares = [d1 / diagnosed, d2 / (d2 + d3), diagnosed / infected, g, w, (i2 + w * i3) / (i2 + i3)]
    pm.Binomial("r", data["n"], pt.stack([a, b, c, d, (i2 + i3) / (1 - a), infected, *shares]), observed=data["r"])


def network(data: Data) -> None:
    three = data["three"] - 1
    d = pm.Deterministic("d", pt.concatenate([[0.0], pm.Normal("effect", 0, 100, shape=int(data["nt"]) - 1)]))
    sd = pm.Uniform("sd", 0, 5)
    mu = pm.Normal("mu", 0, 100, shape=int(data["ns"]))
    z = pm.Normal("z", shape=int(data["ns"]))
    z3 = pm.Normal("z3", shape=len(three))
    reference = mu - d[data["t1"] - 1]
    third = reference[three] + d[data["t_third"] - 1] + sd * (0.5 * z[three] + 0.75**0.5 * z3)
    r, n = (np.r_[data[f"{name}1"], data[f"{name}2"], data[f"{name}_third"]] for name in "rn")
    _binomial_logit("r", r, n, pt.concatenate([mu, reference + d[data["t2"] - 1] + sd * z, third]))


def logistic(data: Data) -> None:
    a = pm.Normal("a", 0, 10)
    b = pm.Normal("b", 0, 10, shape=int(data["K"]))
    level = pm.Normal("level", a, pm.Uniform("s", 0, 5), shape=int(data["G"]))
    _binomial_logit("y", data["y"], 1, level[data["group"] - 1] + pt.dot(data["x"], b))


def latent_class(data: Data) -> None:
    positive, negative = data["patterns"], 1 - data["patterns"]
    prevalence = pm.Uniform("prevalence")
    se, sp = (pm.Beta(name, 4, 1, shape=int(data["J"])) for name in ("se", "sp"))
    ill = pt.log(prevalence) + pt.dot(positive, pt.log(se)) + pt.dot(negative, pt.log1p(-se))
    well = pt.log1p(-prevalence) + pt.dot(positive, pt.log1p(-sp)) + pt.dot(negative, pt.log(sp))
    pm.Potential("y", pt.sum(data["counts"] * pt.logaddexp(ill, well)))


def survival(data: Data) -> None:
    a = pm.Normal("a", 0, 10)
    b = pm.Normal("b", 0, 10, shape=int(data["K"]))
    v = pm.Exponential("v", 0.1, initval=1)
    hazard = a + pt.dot(data["x"], b) + v * data["log_time"]
    pm.Potential("t", pt.sum(data["event"] * hazard - pt.exp(hazard)) + data["event"].sum() * pt.log(v))
