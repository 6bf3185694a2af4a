"""Legal models that are probably wrong draw a warning, and their sound twins draw none."""

import pytest
from helpers import graph_of

from consilience.engine.graph.checks.lint import single_passes
from consilience.errors import InputError, Source
from consilience.language.bugs.parser import parse_model

DATA = {"y": [0.5, 1.5], "se": [0.25, 0.5], "var.y": [0.5, 2], "r": [0, 1], "n": [1, 1], "scale": 3}


def warnings_of(statements, **data):
    found = graph_of(f"for (i in 1:2) {{\n{statements}\n}}\nm ~ dnorm(0, 0.001)", **{**DATA, **data}).warnings
    return [str(each) for each in found if each.severity == "warning"]


def test_an_observed_sum_is_not_said_to_be_unused():
    assert warnings_of("y[i] ~ dsum(a[i], b[i]); a[i] ~ dnorm(m, 1); b[i] ~ dnorm(0, 1)") == []


@pytest.mark.parametrize(
    ("statements", "words"),
    [
        ("y[i] ~ dnorm(m, se[i])", "se[i], which looks like an SD (se[1] is 0.25). If it is one, use pow(se[i], -2)"),
        ("y[i] ~ dnorm(m, var.y[i])", "a variance (var.y[1] is 0.5). If it is one, use 1 / var.y[i]"),
        ("y[i] ~ dt(m, prec[i], 4); prec[i] <- se[i] * se[i]", "prec[i], which looks like a variance"),
        ("y[i] ~ dnorm(m, w[i]); w[i] <- 1 / se[i]", "se[i] is not squared"),
        ("y[i] ~ dnorm(m, pow(var.y[i], -2))", "var.y[i] is squared"),
        ("y[i] ~ dnorm(m, w[i]); w[i] <- 1 / se[i] * se[i]", "write (se[i] * se[i])"),
        ("y[i] ~ dnorm(m, tau[i]); tau[i] ~ dunif(0, 5)", "an SD (tau[i] ~ dunif(0, 5), on line 2)"),
        ("y[i] ~ dnorm(m, s[i]); s[i] ~ dnorm(0, 1) T(0, )", "looks like an SD"),
        ("y[i] ~ dnorm(m, sd[i]); sd[i] <- 1 / sqrt(t[i]); t[i] ~ dgamma(1, 1)", "looks like an SD"),
        ("y[i] ~ dnorm(b[i], 1); b[i] ~ dnorm(0, 1.0E4)", "scale is 0.01. For a variance of 10000, write 0.0001"),
        ("y[i] ~ dnorm(m, t[i]); t[i] ~ dgamma(0.001, 1000)", "has mean 1e-06"),
        ("y[i] ~ dnorm(m, 1 × 10−6)", "write it like 1.0E-6"),
        ("y[i] ~ dgamma(exp(m), scale)", "use 1 / scale"),
        ("y[i] ~ dlogis(m, se[i])", "use 1 / se[i]"),
        ("y[i] ~ dnorm(m, 1); k[i] ~ dbin(n[i], p[i]); p[i] ~ dbeta(1, 1)", "Write dbin(p[i], n[i])"),
        ("y[i] ~ dnorm(m, 1); a[i] <- 0 < m < 1", "write (0 < m) && (m < 1)"),
        ("y[i] ~ dnorm(m, 1); R[i] ~ dbern(ilogit(m))", "R is not in the data, so it is predicted"),
        ("y[i] ~ dnorm(m, 1); vary[i] ~ dlnorm(m, 1)", "gives var.y, which the model does not use. Did you mean vary?"),
    ],
)
def test_doubtful(statements, words):
    (warning,) = warnings_of(statements)
    assert warning.startswith("model.bug:2: ")
    assert words in warning


@pytest.mark.parametrize(
    "statements",
    [
        "y[i] ~ dnorm(m, pow(se[i], -2))",
        "y[i] ~ dnorm(m, 1 / (var.y[i] + s[i]^2)); s[i] ~ dunif(0, 5)",
        "y[i] ~ dnorm(m, sigma[i]); sigma[i] <- 1 / (se[i] * se[i])",
        "y[i] ~ dnorm(m, sigma[i]); sigma[i] ~ dgamma(0.001, 0.001)",
        "y[i] ~ dnorm(m, inv.var[i]); inv.var[i] <- n[i] * 3",
        "y[i] ~ dnorm(m, prec[i]); prec[i] ~ dunif(0, 100)",
        "y[i] ~ dnorm(m, tau[i]); tau[i] ~ dunif(0, 100); sd[i] <- 1 / sqrt(tau[i])",
        "y[i] ~ dnorm(m, w[i] * n[i]); w[i] ~ dunif(0, 1)",
        "y[i] ~ dnorm(m, 1000); b[i] ~ dnorm(0, 384)",
        "y[i] ~ dweib(exp(m), scale)",
        "r[i] ~ dbin(p[i], n[i]); logit(p[i]) <- m; r.new[i] ~ dbin(p[i], n[i])",
    ],
)
def test_sound(statements):
    assert warnings_of(statements) == []


def test_a_code_for_a_missing_value():
    with pytest.raises(InputError, match=r"y\[2\] is -999 in the data.*a number or a code"):
        warnings_of("y[i] ~ dnorm(m, 1)", y=[3, -999])
    with pytest.raises(InputError, match=r"x\[2\] is -99 in the data"):
        warnings_of("y[i] ~ dnorm(m * x[i], 1)", y=[3, 4], x=[1, -99])
    assert warnings_of("y[i] ~ dnorm(m, 1)", y=[3, -999.000001]) == []
    assert "x[2] is -99" in warnings_of("y[i] ~ dnorm(m * x[i] * (x[i] != -99), 1)", y=[3, 4], x=[1, -99])[0]
    assert warnings_of("y[i] ~ dnorm(m, 1)", y=[-80, -99]) == []


def test_unused_data_get_a_note():
    found = graph_of("y ~ dnorm(m, 1); m ~ dflat()", y=1, year=1990).warnings
    assert list(map(str, found)) == ["Note: the data give year, which the model does not use."]


def test_a_loop_over_one_number():
    model = parse_model(Source("model.bug", "for (i in N) { a[i] <- 1 }; for (j in v) { b[j] <- 1 }"))
    (warning,) = single_passes(model, graph_of("c <- N + v[1]", N=3, v=[2, 5]).nodes)
    assert "write for (i in 1:N)" in warning.fix
