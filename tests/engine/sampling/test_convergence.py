"""What is said when chains do not converge."""

import math
import re

import pytest
from helpers import assert_moments, assert_near, fit

import consilience as cs

MIRRORED = "y ~ dnorm(a * a, 100); a ~ dnorm(0, 0.1)"


def not_converged(posterior):
    assert not posterior.converged
    return " ".join(warning for warning in posterior.warnings if warning.startswith("Not converged"))


def test_modes_are_reported_apart():
    posterior = fit(MIRRORED, {"y": 9})
    assert re.search(
        r"2 different modes of a: \d chains? at a ≈ -?3; \d chains? at a ≈ -?3\.", not_converged(posterior)
    )
    assert re.search(r"within each mode.*\na +-?(3\.0|2\.99)\d* \(0\.01\d*\) +-?(3\.0|2\.99)", repr(posterior), re.S)
    modes = posterior.to_dict()["modes"]
    assert sorted(chain for mode in modes for chain in mode["chains"]) == [1, 2, 3, 4]
    rows = sorted((mode["summary"]["a"] for mode in modes), key=lambda row: row["mean"])
    for row, centre in zip(rows, (-3, 3), strict=True):
        assert_near(row["mean"], centre, row["mcse"], rounding=0.001)
        assert row["sd"] == pytest.approx(1 / 60, rel=0.1)


def test_a_chain_in_a_negligible_mode_is_moved_and_that_is_said():
    posterior = fit(f"{MIRRORED}; z ~ dnorm(a, 2)", {"y": 9, "z": 3}, inits=[{"a": -3}])
    assert any("first settled in a local mode" in warning for warning in posterior.warnings)
    assert_moments(posterior, "a", 2.99978, 1 / 60.02)


def test_chains_that_all_start_in_a_false_mode_find_the_true_one():
    model = "y ~ dnorm(interp.lin(t, c(0, 1, 2, 10, 100), c(0, 5, 0, 0, 90)), 1); t ~ dunif(0, 100)"
    assert_moments(fit(model, {"y": 50}, inits=[{"t": 1}] * 4), "t", 60, 1)


def test_a_support_in_pieces_is_crossed_by_slice_steps_and_its_gap_is_said():
    posterior = fit("x ~ dunif(-1, 1); y ~ dunif(-1, 1); one ~ dbern(step(x * x + y * y - 1))", {"one": 1})
    assert_moments(posterior, "x", 0, ((4 / 3 - math.pi / 4) / (4 - math.pi)) ** 0.5)
    assert any("x and y has separate modes" in warning for warning in posterior.warnings)
    assert any("trims the priors" in warning for warning in posterior.warnings)


def test_parameters_that_the_data_cannot_separate_are_named():
    said = not_converged(fit("y ~ dnorm(a * b, 1.0E10); a ~ dunif(1, 100); b ~ dunif(1, 1.0E4)", {"y": 300}, ess=1000))
    assert re.search(r"(a moves with b|b moves with a) \(correlation -(1.000|0.99)", said)


def test_an_improper_posterior_is_traced_to_its_prior():
    with pytest.raises(
        cs.InputError, match=r"(?s)model.bug:1:33: the posterior is improper: .* a goes to minus.*proper prior"
    ):
        fit("r ~ dbin(p, 10); logit(p) <- a; a ~ dflat()", {"r": 0}, ess=1000)


def test_censored_evidence_on_a_sorted_parameter_breaks_the_symmetry():
    model = "raw[1:2] ~ dnorm(0, 1); s <- sort(raw); y ~ dnorm(s[1], 1); t ~ dnorm(raw[1], 4); one ~ dinterval(t, 2)"
    means = fit(model, {"y": 0, "one": 1}).summary()["mean"]
    assert means["raw[1]"] - means["raw[2]"] > 1.5


def test_parameters_that_are_only_used_sorted_take_every_order():
    model = "for (k in 1:3) { raw[k] ~ dnorm(0, 1.0E-6); y[k] ~ dnorm(cut[k], 100) }; cut <- sort(raw)"
    posterior = fit(model, {"y": [-3, 0, 3]})
    assert_moments(posterior, "cut[3]", 3, 0.1)
    assert_moments(posterior, "raw[1]", 0, 6.01**0.5)
    assert not fit(f"{model}; z ~ dnorm(raw[1], 0.1)", {"y": [-3, 0, 3], "z": 0}, inits=[{"raw": [3, 0, -3]}]).converged
