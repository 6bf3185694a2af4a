"""What expressions, indices and loops mean, read off nodes that the data fix."""

import math

import numpy as np
import pytest
from helpers import constant, graph_of
from scipy import special, stats

X = np.array([3.0, -1.0, 4.0, 1.5, 0.0])
M = np.arange(1.0, 7).reshape(2, 3)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1 - 2 - 3", -4),
        ("12 / 3 / 2", 2),
        ("2 + 3 * 4", 14),
        ("-2 ^ 2", -4),
        ("2 ^ 3 ^ 2", 512),
        ("2 ** -1", 0.5),
        ("1.0E-2 + .5 + 2.", 2.51),
        ("(1 < 2) + (2 <= 2) + (1 > 2) + (1 != 2) + (3 == 3)", 4),
        ("!0 && 1 < 2 || 0", 1),
        ("step(0) + step(-1.0E-9)", 1),
        ("0 * log(0)", 0),
        ("x[5] * (log(x[5]) - log(2))", 0),
        ("round(2.5) + 10 * round(-2.5)", -17),
        ("trunc(-2.7)", -2),
        ("ifelse(x[2] > 0, 7, 8)", 8),
        ("max(1, x[1], 2) + min(x[2], 0)", 2),
        ("logit(0.2)", math.log(0.25)),
        ("ilogit(x[4])", special.expit(1.5)),
        ("cloglog(0.3)", math.log(-math.log(0.7))),
        ("icloglog(x[2])", 1 - math.exp(-math.exp(-1))),
        ("phi(x[2])", stats.norm.cdf(-1)),
        ("probit(0.975)", stats.norm.ppf(0.975)),
        ("logfact(5) + loggam(4)", math.log(720)),
        ("sum(x[])", X.sum()),
        ("sum(x)", X.sum()),
        ("sum(x[2:(k - 1)])", 3),
        ("sum(x[3:2])", 0),
        ("prod(x[1:4])", -18),
        ("mean(x[2:4])", 1.5),
        ("sd(x[])", X.std(ddof=1)),
        ("max(x[]) - min(x[])", 5),
        ("inprod(x[1:3], m[2, ])", X[:3] @ M[1]),
        ("sum(m[, 2:3])", M[:, 1:].sum()),
        ("sum(pow(x[] - mean(x[]), 2))", 5 * X.var()),
        ("rank(x[], 4)", 3),
        ("x[m[1, pick[2]]]", 4),
        ("sum(x[pick[]])", 7),
        (" + ".join(["x[1]"] * 2000), 6000),
    ],
    ids=lambda value: str(value)[:40],
)
def test_value(expression, value):
    graph = graph_of(f"model {{ a <- {expression} }}", x=X, m=M, k=4, pick=[1, 3])
    assert constant(graph, "a") == pytest.approx(value)


@pytest.mark.parametrize(
    ("link", "inverse"),
    [
        ("log", np.exp),
        ("logit", special.expit),
        ("probit", special.ndtr),
        ("cloglog", lambda x: 1 - np.exp(-np.exp(x))),
    ],
)
def test_a_link_on_the_left_is_inverted(link, inverse):
    graph = graph_of(f"for (i in 1:5) {{ {link}(p[i]) <- x[i] / 2 }}", x=X)
    np.testing.assert_allclose(constant(graph, "p"), inverse(X / 2))


def test_ragged_loops_and_ranges():
    model = """model {
      for (i in 1:3) {
        for (j in 1:size[i]) { cell[i, j] <- 10 * i + j }
        total[i] <- sum(cell[i, 1:size[i]])
        most[i] <- max(x[1:(size[i] + 1)])
        product[i] <- prod(x[1:size[i]])
      }
    }"""
    graph = graph_of(model, size=[3, 0, 2], x=X)
    assert constant(graph, "total").tolist() == [36, 0, 63]
    assert constant(graph, "most").tolist() == [4, 3, 4]
    assert constant(graph, "product").tolist() == [-12, 1, -3]


def test_bounds_and_indices_may_be_calculated_later_in_the_model():
    model = """model {
      for (i in 1:last) { y[place[i]] <- i }
      for (i in 1:last) { place[i] <- last + 1 - i }
      last <- sum(counts[])
    }"""
    assert constant(graph_of(model, counts=[1, 2]), "y").tolist() == [3, 2, 1]


def test_a_recurrence_may_run_backwards_and_across_statements():
    model = "for (t in 1:9) { a[t] <- b[t + 1] + 1; b[t] <- 2 * a[t] }; b[10] <- 0"
    assert constant(graph_of(model), "b")[0] == 2**10 - 2


def test_a_range_on_the_left_takes_a_vector():
    graph = graph_of("y[1, 1:3] <- 2 * m[2, ] + 1; y[2, 1:3] <- 7", m=M)
    assert constant(graph, "y").tolist() == [[9, 11, 13], [7, 7, 7]]


def test_a_mean_inside_a_loop_is_taken_once():
    graph = graph_of("for (i in 1:5000) { z[i] <- x[i] - mean(x[]) }", x=np.arange(5000))
    assert constant(graph, "z")[0] == -2499.5
    assert sum(len(block.slots) for block in graph.blocks) < 3 * 5000


def test_ligatures_are_letters():
    assert constant(graph_of("a <- 2 * efﬁcacy", efficacy=3), "a") == 6


def test_text_pasted_from_a_pdf_reads_as_plain_text():
    graph = graph_of("# “naïve” τ²\nmodel {\u00a0a ← −2 × 3.0E–1\n b ∼ dnorm(a, 1) }")
    assert constant(graph, "a") == pytest.approx(-0.6)
    assert graph.random.sum() == 1
