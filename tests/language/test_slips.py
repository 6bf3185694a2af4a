"""Slips with vectors and start values, each of which could otherwise pass for a model."""

import re

import pytest
from helpers import fit, graph_of, refusal

import consilience as cs

DATA = {"x": [1, 2, 3], "y": [1, 1, 1], "w": [1, 2], "N": 3, "zero": 0}


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ("a <- sum(x %*% w)", "w is of length 2, which cannot be multiplied"),
        ("for (i in 1:3) { y[i] ~ dcat(p[i]); p[i] ~ dbeta(1, 1) }", r"p\[i\] is a single value, but dcat needs"),
        ("for (i in 1:3) { y[i] ~ dmulti(x[i], y[i]) }", "dmulti needs a whole vector"),
        ("for (i in 1:3) { p[i] ~ ddirch(x[i]) }", "ddirch needs a whole vector"),
        ("z[1:2] ~ dsample(w[], N)", "N is 3, but there are 2 units"),
        ("z ~ dmt(w, w %*% t(w) + c(1, 0) %*% t(c(1, 0)), zero)", "degrees of freedom must be above 0"),
        ("z[1:100000] ~ dnorm(0, 1); s <- sort(z)", "more than the limit of 2,000"),
        ("for (i in 1:10000) { p[i] <- 1; k[i] ~ dcat(p[]) }", "more than the limit"),
        ("mu <- 2 * absent; for (i in 1:3) { y[i] ~ dnorm(mu[i], absent) }", "absent is neither"),
        ("S <- inverse(w); z <- S[1, 2]", "where a square matrix is needed"),
    ],
)
def test_one_fault_gives_one_error(model, said):
    message = refusal(model, **DATA)
    assert re.search(said, message)
    assert message.count("model.bug:") == 1


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ("for (i in 1:zero) { y[i] ~ dnorm(m, 1) }", "gives y, but none of it is used as evidence"),
        ("a <- sum(max(x[] * m, 0))", r"is one value.*use pmax\(\)"),
    ],
)
def test_warnings(model, said):
    assert re.search(
        said, " ".join(map(str, graph_of(f"{model}; m ~ dnorm(0, 1); w[1] ~ dnorm(m, 1)", **DATA).warnings))
    )


def test_censoring_that_is_integrated_out_is_no_slip():
    model = "for (i in 1:2) { late[i] ~ dinterval(t[i], 4); t[i] ~ dexp(rate) }; rate ~ dgamma(1, 1)"
    assert graph_of(model, t=[1, float("nan")], late=[0, 1]).warnings == []


def test_an_unknown_total_of_fixed_proportions_is_no_slip():
    assert graph_of("y[1:3] ~ dmulti(x[], n); n ~ dpois(5)", y=[1, 0, 2], x=[1, 2, 3]).warnings == []


@pytest.mark.parametrize("corners", ["T[1, 2] <- r; T[2, 1] <- 0", "T[1, 2] <- r; T[2, 1] ~ dunif(-1, 1)"])
def test_a_matrix_that_is_symmetric_only_at_its_start_values(corners):
    with pytest.raises(cs.InputError, match=r"must be symmetric, but T\[2,1\] and T\[1,2\] differ"):
        fit(f"w ~ dmnorm(x[1:2], T); T[1, 1] <- 1; T[2, 2] <- 1; r ~ dunif(-1, 1); {corners}", DATA)


JOINT = "p ~ ddirch(x); y ~ dmulti(p, 3); m[1:2, 1:3] ~ dnorm(0, 1); w[1] ~ dnorm(m[1, 1], 1)"


def test_start_values_may_name_a_dirichlet_node():
    assert fit(JOINT, DATA, inits={"p": [0.2, 0.3, 0.5]}, ess=200).converged


def test_all_faults_in_start_values_are_reported():
    with pytest.raises(cs.InputError, match=r"(?s)m has 2 × 3 elements in the model, but 3 × 2.*q is not an unknown"):
        fit(JOINT, DATA, inits={"m": [[1, 2]] * 3, "q": 1})


def test_an_empty_line_parts_dumps_of_data_and_of_start_values():
    text = 'model { for (i in 1:N) { r[i] ~ dbin(p, 9) }; p ~ dbeta(1, 1) }\n"N" <- 2\n"r" <- c(1, 2)\n\n"p" <- 0.9\n'
    posterior = fit(text, ess=200)
    assert posterior.summary().loc["p", "mean"] == pytest.approx(0.2, abs=0.03)
    assert any("start values" in warning for warning in posterior.warnings)
