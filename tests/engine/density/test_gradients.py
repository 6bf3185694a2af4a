"""The compiled gradient against finite differences, and the compiled density against NumPy's."""

import numpy as np
import pytest
from helpers import assert_gradient, graph_of, workspace_of
from scipy import special

from consilience.engine.density.density import Density, Parameterisation, Program, Workspace
from consilience.engine.sampling.chains.starts import values_at
from consilience.language.functions import FUNCTIONS, REDUCTIONS
from consilience.language.functions.probability import PROBABILITY_FUNCTIONS
from consilience.language.maths.calculus import evaluate
from consilience.language.native import engine

# Each keeps any real arguments within its function's domain, and its result moderate.
UNARY = [
    *(f"{name}(tanh({{}}))" for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "phi", "icloglog")),
    *(f"{name}(0.1 + 0.8 * ilogit({{}}))" for name in ("log", "logit", "probit", "cloglog", "sqrt", "loggam")),
    *(f"{name}(0.1 + 0.8 * ilogit({{}}))" for name in ("logfact", "arcsin", "arccos", "arctanh")),
    *("arcsinh({})", "arccosh(3 + sin({}))", "softplus({})"),
    *("arctan({})", "-({})", "abs(2 + sin({}))", "pow(tanh({}), 3)", "pow(2 + sin({}), -2)"),
]
BINARY = [
    *("({} + {})", "({} - {})", "(tanh({}) * {})", "({} / (2 + sin({})))", "pow(2 + sin({}), tanh({}))"),
    "gammap(2 + sin({}), 2 + sin({}))",
    *("max({}, 0.37 - {})", "min({}, {} + 0.41)", "ifelse(x[i] > 0, {}, {})", "(step(x[i]) * {} + {})"),
]
LEAVES = [
    *("a", "b", "s", "x[i]", "i / 3", "0.7", "u[g[i]]", "u[1]", "sum(u[1:g[i]])", "inprod(u[], x[1:3])"),
    *("mean(u[])", "sd(u[])", "prod(u[1:g[i]])", "max(u[])", "min(u[2:3])", "state[i]"),
]
LIKELIHOODS = [
    "y[i] ~ dnorm(m[i], s)",
    "y[i] ~ dt(m[i], 2, 2 + s) T(-1, )",
    "y[i] ~ dbin(p[i], 9); logit(p[i]) <- m[i]",
    "y[i] ~ dbin(p[i], 9); probit(p[i]) <- m[i]",
    "y[i] ~ dbin(p[i], 9); cloglog(p[i]) <- tanh(m[i])",
    "y[i] ~ dpois(p[i]); log(p[i]) <- tanh(m[i])",
    "y[i] ~ dnegbin(ilogit(m[i]), s)",
    "y[i] ~ dnorm(a, 1); z[i] ~ dweib(s, exp(tanh(m[i]))) I(y[i] + 0.5, )",
]
PRIORS = ["dnorm(a, s)", "dnorm(0, 2)", "dunif(a - s, a + 1)", "dgamma(1 + s, 2)", "dlogis(b, s) T(a, )"]


def generated(rng, rows):
    def expression(depth):
        if depth == 0:
            return rng.choice(LEAVES)
        form = rng.choice(UNARY if rng.random() < 0.45 else BINARY)
        return form.format(*(expression(depth - 1) for _ in range(form.count("{}"))))

    statements = [
        "a ~ dnorm(0, 1); b ~ dbeta(2, 3); s ~ dgamma(2, 1); state[1] <- b",
        f"for (j in 1:3) {{ u[j] ~ {rng.choice(PRIORS)} }}",
        f"for (i in 1:{rows}) {{ state[i + 1] <- tanh({expression(2)}) + 0.5 * state[i] }}",
        f"for (i in 1:{rows}) {{ m[i] <- {expression(3)} + 0.1 * state[i + 1] }}",
        f"for (i in 1:{rows}) {{ {rng.choice(LIKELIHOODS)} }}",
    ]
    data = {"x": rng.normal(size=rows), "g": rng.integers(1, 4, rows), "y": rng.integers(0, 10, rows)}
    return "\n".join(rng.permutation(statements)), data


def test_the_generator_uses_every_smooth_function():
    text = " ".join(UNARY + BINARY + LEAVES)
    flat_or_aliases = {
        "!",
        "equals",
        "round",
        "trunc",
        "inprod2",
        "pmax",
        "pmin",
        "acos",
        "asin",
        "atan",
        "acosh",
        "asinh",
        "atanh",
    }
    tested_apart = {"cut", *PROBABILITY_FUNCTIONS}
    assert {name for name in {*FUNCTIONS, *REDUCTIONS} - tested_apart if f"{name}(" not in text} == flat_or_aliases


@pytest.mark.parametrize("seed", range(60))
def test_generated_model(seed):
    rng = np.random.default_rng(seed)
    # From 16 rows, formulas are moved into the likelihood. Each remainder leaves other lanes of a kernel spare.
    model, data = generated(rng, rows=6 if seed % 3 else 16 + seed % 4)
    graph = graph_of(model, **data)
    program, weights = Program(graph), rng.uniform(0.5, 2, graph.nodes.size)
    centring = Parameterisation.as_written(program.jumps)
    for routine in program.routines:
        if routine.role == "recentred":
            centring.recentred[routine.rows.slots[::2]] = True
    centring.data_precision[:], centring.data_mean[:] = rng.exponential(size=(2, graph.nodes.size))
    density = Density(program, weights, centring)
    workspace, point = Workspace(density), rng.normal(0, 0.5, density.dimension)
    assert_gradient(workspace, point)

    # Doubling the evidence's weight adds one more likelihood, which NumPy can compute on its own.
    doubled = weights.copy()
    doubled[graph.observations] *= 2
    other, gaps = Workspace(Density(program, doubled, centring)), []
    for free in (point, -point):
        added = other.log_density(free)[0] - workspace.log_density(free)[0]
        values = values_at(density, workspace.parameter_values[:, None])
        np.testing.assert_allclose(density.free_coordinates(values, 1)[0][:, 0], free, atol=1e-9)
        each = [(part.rows, *evaluate([part.log_likelihood], part.rows.reader(values))) for part in graph.evidence]
        gaps.append(added - sum(weights[rows.slots] @ terms[:, 0] for rows, terms in each))
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-8)


def test_markov_recurrence_and_random_walk():
    model = """model {
      P[1, 1] <- 1 - a; P[1, 2] <- a; P[2, 1] <- b; P[2, 2] <- 1 - b
      s[1, 1] <- 1; s[1, 2] <- 0
      for (t in 1:40) { for (j in 1:2) { s[t + 1, j] <- inprod(s[t, ], P[, j]) } }
      w[1] ~ dnorm(0, 1)
      for (t in 2:4) { w[t] ~ dunif(w[t - 1], 5) }
      y ~ dpois(100 * s[41, 2] + exp(w[4]))
      a ~ dunif(0, 0.2); b ~ dunif(0, 0.3)
    }"""
    assert_gradient(workspace_of(model, y=30), np.linspace(-1, 0.5, 6))


@pytest.mark.parametrize(
    ("link", "x", "log_likelihood"),
    [("logit", 800, -800), ("probit", 60, special.log_ndtr(-60)), ("cloglog", 6, -np.exp(6))],
)
def test_a_linked_probability_does_not_round_to_one(link, x, log_likelihood):
    workspace = workspace_of(f"y ~ dbern(p); {link}(p) <- x; x ~ dflat()", y=0)
    assert workspace.log_density(np.array([x]))[0] == pytest.approx(log_likelihood)


def test_an_empty_cell_at_a_probability_of_zero_has_a_finite_gradient():
    model = "for (i in 1:2) { y[i] ~ dbin(p * exposed[i], 5) }; p ~ dbeta(1, 1)"
    assert_gradient(workspace_of(model, y=[0, 2], exposed=[0, 1]), np.array([0.3]))


@pytest.mark.parametrize("mean", ["ifelse(x > 0, sqrt(x), x)", "sqrt(max(x, 0))", "pow(x * step(x), 0.7)"])
def test_a_branch_that_is_not_taken_cannot_spoil_the_gradient(mean):
    assert_gradient(workspace_of(f"y ~ dnorm({mean}, 1); x ~ dnorm(0, 1)", y=1), np.array([-1.0]))


@pytest.mark.parametrize("effect", ["pow(dose[i] / a, b)", "sqrt(a * dose[i]) * b", "pow(a * dose[i], -b + 1)"])
def test_a_dose_of_zero_has_a_finite_gradient(effect):
    model = f"for (i in 1:3) {{ y[i] ~ dnorm({effect}, 1) }}; a ~ dflat(); b ~ dflat()"
    assert_gradient(workspace_of(model, y=[0.1, 1, 2], dose=[0, 1, 2]), np.array([0.7, 0.6]))


def test_an_argument_out_of_range_rejects_the_point():
    workspace = workspace_of("y ~ dbin(p, 5); p ~ dnorm(0, 1)", y=5)
    assert workspace.log_density(np.array([1.0]))[0] == -0.5
    assert workspace.log_density(np.array([1.01]))[0] == -np.inf


def test_other_data_and_other_weights_need_no_new_code(monkeypatch):
    model = "for (i in 1:N) { y[i] ~ dnorm(t[i], 4); t[i] ~ dnorm(mu, 2) }; mu ~ dnorm(0, 1)"
    workspace_of(model, N=3, y=[1, 2, 3])
    monkeypatch.setattr(engine, "load", lambda text: pytest.fail("compiled again"))
    graph = graph_of(model, N=500, y=np.arange(500))
    weights = graph.full_weights()
    weights[graph.observations[2:]] = 0
    density = Density(Program(graph), weights)
    assert graph.nodes.labels(density.parameters) == ["t[1]", "t[2]", "mu"]
    assert_gradient(Workspace(density), np.array([0.1, 0.2, 0.3]))
