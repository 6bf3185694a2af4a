"""Functions of vectors and matrices, against NumPy and SciPy: on data, on unknowns, and in compiled code."""

import numpy as np
import pytest
from helpers import assert_gradient, constant, graph_of, refusal, workspace_of
from scipy import integrate, linalg, optimize, stats

from consilience.engine.graph.simulation import Simulation, at_random

X = np.array([0.7, -1.2, 0.1, 2.0])
B = np.array([[1.0, 0.3, -0.2, 0.5], [0.1, 1.4, 0.6, 0.0], [-0.4, 0.2, 0.9, 0.3], [0.2, 0.1, -0.5, 1.1]])
# S is positive definite, and P is a vector of proportions, whatever x is.
SETUP = "S <- B %*% t(B) + x %*% t(x); e <- exp(x); P <- e / sum(e)\n"
S, P = B @ B.T + np.outer(X, X), np.exp(X) / np.exp(X).sum()
DATA = {
    "B": B,
    "v": [0.5, 0.1, -0.3, 1.0],
    "counts": [3, 0, 2, 5],
    "knots": [-2, 0, 1, 4],
    "share": [0.1, 0.2, 0.3, 0.4],
}
V, LONG = np.array(DATA["v"]), np.arange(1, 41)

SMOOTH = {
    "S %*% v": S @ V,
    "v %*% S": V @ S,
    "x %*% v": X @ V,
    "t(B[1:2, ]) %*% S[1:2, 2:4]": B[:2].T @ S[:2, 1:],
    "inverse(S)": np.linalg.inv(S),
    "inverse(S + B)": np.linalg.inv(S + B),
    "inverse(S[, ], 2, 3)": np.linalg.inv(S)[1, 2],
    "inverse(S[2:2, 2:2])": 1 / S[1, 1],
    "logdet(S)": np.linalg.slogdet(S)[1],
    "mexp(B * x[1] - 3 * S)": linalg.expm(B * X[0] - 3 * S),
    "eigen.vals(S)": np.linalg.eigvalsh(S),
    "eigen.vals(S[1:3, 1:3])": np.linalg.eigvalsh(S[:3, :3]),
    "eigen.vals(S[1:2, 1:2])": np.linalg.eigvalsh(S[:2, :2]),
    "sort(x)": np.sort(X),
    "ranked(x[], 3)": np.sort(X)[2],
    "c(x[4], 1, S[1:2, 3:4])": [X[3], 1, *S[:2, 2:].ravel("F")],
    "rep(x[1:2], 2)": np.tile(X[:2], 2),
    "rep(x[1:2], c(1, 3))": np.repeat(X[:2], [1, 3]),
    "x * (2:5)": X * np.arange(2, 6),
    "x + x[1:1]": X + X[0],
    "max(x[1:3], v, -1)": 1.0,
    "sum(x, v, 2) + prod(x[1:2], 3)": X.sum() + V.sum() + 2 + 3 * X[0] * X[1],
    "dsum(x, v)": X + V,
    "interp.lin(x[1], knots[], e[])": np.interp(X[0], DATA["knots"], np.exp(X)),
    "interp.lin(x[2] - 5, knots, e) + interp.lin(9, knots, e)": np.exp(X[0]) + np.exp(X[3]),
    "interp.lin(x[1] * 9, (1:40) / 2, sin((1:40) * x[4]))": np.interp(9 * X[0], LONG / 2, np.sin(LONG * X[3])),
    "interp.lin(x[2], 1:40, (1:40) * x[4]) + interp.lin(50 + x[1], 1:40, sqrt(1:40))": X[3] + 40**0.5,
    "logdensity.mnorm(v, x, S)": stats.multivariate_normal(X, np.linalg.inv(S)).logpdf(V),
    "pdf.mt(v, x, S, 3)": stats.multivariate_t(X, np.linalg.inv(S), 3).pdf(V),
    "dev.multi(counts, e, 10)": -2 * stats.multinomial(10, P).logpmf(DATA["counts"]),
    "logdensity.dirch(share, e)": stats.dirichlet(np.exp(X)).logpdf(DATA["share"]),
    "logdensity.cat(3, e) + cdf.cat(2, e)": np.log(P[2]) + P[:2].sum(),
    "logdensity.wish(B %*% t(B), S, 6)": stats.wishart(6, np.linalg.inv(S)).logpdf(B @ B.T),
}
STEPWISE = {
    "rank(c(x, x[1]))": [3, 1, 2, 5, 4],
    "rank(x[], 1)": 3,
    "order(x)": [2, 3, 1, 4],
    "dim(S[, 1:3])": [4, 3],
    "length(S)": 16,
    "dinterval(x[1], knots)": 2,
    "c(dround(e[1], 2), dround(x[4] + 0.25, 1), dround(x[4] + 1.5, 0))": [2.01, 2.2, 4],
}


def from_unknowns(model, name="y", **data):
    """The value at x = X, when x is not known as the model is bound."""
    graph = graph_of(f"for (i in 1:4) {{ x[i] ~ dnorm(0, 1) }}\n{model}", **data)
    given, wanted = graph.nodes.variables["x"].slots, graph.nodes.variables[name]
    values = Simulation(graph, given, wanted.slots).collect(X[:, None], at_random(None), wanted.slots)
    return values.reshape(wanted.shape)


@pytest.mark.parametrize(("formula", "expected"), (SMOOTH | STEPWISE).items(), ids=list(SMOOTH | STEPWISE))
def test_values(formula, expected):
    model = f"{SETUP}y <- {formula}"
    for found in (constant(graph_of(model, x=X, **DATA), "y"), from_unknowns(model, **DATA)):
        assert found.shape == np.shape(expected)
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("formula", SMOOTH)
def test_compiled_values_and_gradients(formula):
    model = f"for (i in 1:4) {{ x[i] ~ dflat() }}\n{SETUP}y <- {formula}; zero ~ dloglik(sum(sin(y)) + sum(x))"
    workspace = workspace_of(model, zero=0, **DATA)
    assert workspace.log_density(X)[0] == pytest.approx(np.sin(SMOOTH[formula]).sum() + X.sum(), rel=1e-8)
    assert_gradient(workspace, X)


def test_each_pass_may_have_its_own_size():
    model = SETUP + "for (k in 1:4) { y[k, 1:k, 1:k] <- inverse(S[1:k, 1:k]); d[k] <- logdet(y[k, 1:k, 1:k]) }"
    expected = [-np.linalg.slogdet(S[:k, :k])[1] for k in range(1, 5)]
    np.testing.assert_allclose(from_unknowns(model, "d", B=B), expected)


def test_loops_and_indices_may_be_vectors():
    graph = graph_of("for (i in at) { y[i] <- 10 * i }; y[c(2, 4)] <- v[at[1:2]]", at=[3, 1, 5], v=[7, 8, 9])
    assert constant(graph, "y").tolist() == [10, 9, 30, 7, 50]


def test_max_takes_each_element_only_where_one_value_cannot_be_meant():
    graph = graph_of("a[1:3] <- 2 * max(v[], 0); b[1:3] <- v[] / max(v[], 0); d <- pmin(v, 1)", v=[-1, 2, 4])
    assert [constant(graph, name).tolist() for name in "abd"] == [[0, 4, 8], [-0.25, 0.5, 1], [-1, 1, 1]]


def test_sizes_come_from_var_or_from_the_right_side():
    model = "var a[N], b[2, N]; model { a[] <- 2; for (i in 1:2) { b[i, ] <- i; c[i, ] <- v * i }; d <- c }"
    graph = graph_of(model, N=3, v=[1, 2])
    assert constant(graph, "a").tolist() == [2, 2, 2]
    assert constant(graph, "b").tolist() == [[1, 1, 1], [2, 2, 2]]
    assert constant(graph, "d").tolist() == [[1, 2], [2, 4]]


FUNCTIONALS = {
    "F(s) <- exp(x[1] * s) / sqrt(s); y <- integral(F(s), 0, x[4], 1.0E-6)": integrate.quad(
        lambda s: np.exp(X[0] * s) / np.sqrt(s), 0, X[3]
    )[0],
    "F(s[1]) <- sum(pow(s[1], 1:3) * x[1]) - x[4]; y <- solution(F(s[1]), 0, 5, 1.0E-6)": optimize.brentq(
        lambda s: X[0] * (s + s**2 + s**3) - X[3], 0, 5
    ),
}


@pytest.mark.parametrize(("model", "expected"), FUNCTIONALS.items(), ids=["integral", "solution"])
def test_functions_of_formulas(model, expected):
    assert from_unknowns(model) == pytest.approx(expected, rel=1e-6)
    workspace = workspace_of(f"for (i in 1:4) {{ x[i] ~ dflat() T(-9, 9) }}; {model}; z ~ dnorm(y + sum(x), 1)", z=0)
    assert_gradient(workspace, np.log((9 + X) / (9 - X)))


@pytest.mark.parametrize(
    "model",
    [
        "F(s) <- s * s + x[1]; y <- solution(F(s), 0, 5, 1.0E-6)",
        "F(s) <- sin(1.0E9 * s * x[1]); y <- integral(F(s), 0, 10, 1.0E-6)",
        "y <- sum(mexp(B * x[1] * 1.0E6))",
        "y <- sum(inverse(x %*% t(x) - B %*% t(B)))",
    ],
)
def test_what_cannot_be_computed_is_undefined_and_never_a_wrong_number(model):
    assert np.isnan(from_unknowns(model, B=B))


def test_the_small_eigenvalues_of_a_large_matrix_keep_their_digits():
    values, turn = np.geomspace(1e-8, 1, 24), stats.ortho_group.rvs(24, random_state=0)
    matrix = turn * values @ turn.T
    found = from_unknowns("y <- eigen.vals(A * x[4])", A=(matrix + matrix.T) / 2)
    np.testing.assert_allclose(found, X[3] * values, rtol=1e-6)


def test_functions_of_a_nodes_own_distribution():
    model = "w ~ dgamma(3, exp(x[1])); y <- c(cumulative(w, 1), density(w, 1), deviance(w, w), density(w, -1))"
    law = stats.gamma(3, scale=np.exp(-X[0]))
    np.testing.assert_allclose(from_unknowns(model, w=2), [law.cdf(1), law.pdf(1), -2 * law.logpdf(2), 0])


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("y <- inverse(M)", r"M is not positive definite: its element \[1,2\], 3, implies a correlation of size 1.5"),
        ("y <- logdet(B[, ])", r"B\[, \] is not symmetric: its element \[1,2\] is 0.3, but \[2,1\] is 0.1"),
        ("y <- inverse(B[1:2, ])", "is 2 × 4, where a square matrix is needed"),
        ("y <- B %*% M", "M is 2 × 2, which cannot be multiplied into one that is 4 × 4"),
        ("y[1:2, 1:4] <- B[, 1:2]", r"has 4 × 2 values, but y\[1:2, 1:4\] has 2 × 4"),
        ("y <- ranked(v[], 5)", "this is 5, but the vector has elements 1 to 4"),
        ("y <- interp.lin(0, v[], v[])", r"v\[\] is not in ascending order"),
        ("y <- rep(0, 1.0E9)", "no more than 10,000,000"),
        ("y <- density(v[1], 0)", r"v\[1\] has no distribution of its own"),
    ],
)
def test_faults(line, said):
    assert refusal(line, M=[[1, 3], [3, 4]], **DATA).startswith("model.bug:1:")
    with pytest.raises(ValueError, match=said):
        graph_of(line, M=[[1, 3], [3, 4]], **DATA)
