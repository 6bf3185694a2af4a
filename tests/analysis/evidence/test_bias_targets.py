"""Where a bias acts, however the model is written; and tipping points against quadrature."""

import numpy as np
import pytest
from helpers import analyse, assert_near, write_study
from scipy import optimize, special, stats

from consilience.analysis.problem.problem import pose
from consilience.analysis.problem.variants import bias_target
from consilience.inputs.study.reading import open_study

ARMS = "rc ~ dbin(pc, 200); rt ~ dbin(pt, 200)"
LOGIT = "logit(pc) <- b; logit(pt) <- b + d; d ~ dnorm(0, 0.01)"
COUNTS, TRIAL = "list(rc = 100, rt = 85)", '["rc", "rt"]'
NETWORK = """
d[1] <- 0; for (k in 2:4) { d[k] ~ dnorm(0, 1.0E-4) }
for (i in 1:3) { mu[i] ~ dnorm(0, 1.0E-4); for (k in 1:na[i]) { r[i, k] ~ dbin(p[i, k], 100); logit(p[i, k]) <- %s } }
"""
RANDOM = (
    NETWORK % "mu[i] + delta[i, k]"
    + """sd ~ dunif(0, 2)
for (i in 1:3) { delta[i, 1] <- 0; w[i, 1] <- 0
  for (k in 2:na[i]) {
    delta[i, k] ~ dnorm(d[t[i, k]] - d[t[i, 1]] + mean(w[i, 1:(k - 1)]), 2 * (k - 1) / k / sd / sd)
    w[i, k] <- delta[i, k] - d[t[i, k]] + d[t[i, 1]] } }"""
)


def target_of(folder, model, data, source, gain):
    rest = f'[sources]\nS = {source}\n[bias]\nS = 0.5\n[decision]\nnet_benefit = {{ old = "0", new = "{gain}" }}'
    problem = pose(open_study(write_study(folder, model, data, rest)))
    return bias_target(problem, problem.study.biases[0])


@pytest.mark.parametrize(
    ("model", "gain", "scale", "name"),
    [
        (f"{LOGIT}; b ~ dnorm(0, 0.01)", "-d", "log odds", "d"),
        (f"{LOGIT}; b ~ dnorm(0, 0.01)", "pc - pt", "log odds", "d"),
        (f"{LOGIT}; b ~ dnorm(0, 0.01)", "step(-d)", "log odds", "d"),
        (f"{LOGIT}; b ~ dnorm(0, 0.01); k <- 40; k ~ dbin(pc, 90)", "pc - pt", "log odds", "d"),
        (f"{LOGIT}; b ~ dnorm(m, 4); m ~ dnorm(0, 0.01); k <- 0; k ~ dnorm(m, 9)", "-d", "log odds", "d"),
        ("pt <- pc * rr; pc ~ dunif(0, 1); rr ~ dunif(0, 1.5)", "pc - pt", "log", "rr"),
        ("pt <- pc + rd; pc ~ dunif(0.3, 0.7); rd ~ dunif(-0.3, 0.3)", "-rd", "additive", "rd"),
        ("cloglog(pc) <- b; cloglog(pt) <- b + d; b ~ dnorm(0, 1); d ~ dnorm(0, 1)", "-d", "log hazard", "d"),
        ("probit(pc) <- b; probit(pt) <- b + d; b ~ dnorm(0, 1); d ~ dnorm(0, 1)", "-d", "probit", "d"),
        ("pt <- pc * (1 - ve); pc ~ dunif(0, 1); ve ~ dunif(-0.5, 0.5)", "ve", "log", "pt against pc"),
        ("pc ~ dunif(0, 1); pt ~ dunif(0, 1)", "pc - 1.1 * pt", "log odds", "pt against pc"),
        (
            "logit(pc) <- b; logit(pt) <- b + d + 0.001 * c * 2020; b ~ dnorm(0, 1); d ~ dnorm(0, 1); c <- 0",
            "-d",
            "log odds",
            "d",
        ),
    ],
)
def test_a_trials_bias_moves_its_treated_arm(tmp_path, model, gain, scale, name):
    where = target_of(tmp_path, f"{ARMS}; {model}", COUNTS, TRIAL, gain)
    assert (where.scale, where.acts_on, where.multiples.tolist()) == (scale, [name], [0, 1])


def test_a_survey_of_the_same_form_as_a_trial_is_shifted_whole(tmp_path):
    where = target_of(tmp_path, f"{ARMS}; {LOGIT}; b ~ dnorm(0, 0.01)", COUNTS, TRIAL, "pc + pt - 1")
    assert (where.multiples.tolist(), where.is_common) == ([1, 1], True)


@pytest.mark.parametrize(
    "model", [NETWORK % "mu[i] + d[t[i, k]] - d[t[i, 1]]", NETWORK % "mu[i] + d[t[i, k]]", RANDOM], ids=range(3)
)
@pytest.mark.parametrize("order", [(2, 3, 4), (4, 2, 3), (3, 4, 2), (4, 3, 2)])
def test_the_earliest_treatment_is_the_reference_whatever_the_order_of_the_arms(tmp_path, model, order):
    data = (
        "list(na = c(3, 2, 2), r = structure(.Data = c(20, 30, 40, 20, 30, NA, 20, 30, NA), .Dim = c(3, 3)), "
        f"t = structure(.Data = c({', '.join(map(str, order))}, 1, 2, NA, 1, 3, NA), .Dim = c(3, 3)))"
    )
    where = target_of(tmp_path, model, data, '["r[1, ]"]', "d[4] - d[3]")
    assert where.acts_on == ["d[3] - d[2]", "d[4] - d[2]"]
    for part, treated in ((where, (3, 4)), *zip(where.parts, [(3,), (4,)], strict=True)):
        shifts = part.multiples - part.multiples[order.index(2)]
        assert shifts == pytest.approx([float(treatment in treated) for treatment in order])


def test_an_effect_that_data_multiply_takes_the_bias_in_its_own_units(tmp_path):
    model = "for (i in 1:3) { y[i] ~ dnorm(a + b * dose[i], 1) }; a ~ dflat(); b ~ dflat()"
    where = target_of(tmp_path, model, "list(y = c(1, 2, 3), dose = c(0, 10, 40))", '["y"]', "b")
    assert (where.acts_on, where.multiples.tolist()) == (["b"], [0, 10, 40])


@pytest.mark.parametrize(
    ("model", "data"),
    [
        ("t ~ dpois(100 * rate)", "t = 10"),
        ("for (i in 1:10) { t[i] ~ dexp(rate) }", "t = c(2, 4, 6, 8, 10, 10, 12, 14, 16, 18)"),
        ("for (i in 1:10) { t[i] ~ dweib(1, rate) }", "t = c(2, 4, 6, 8, 10, 10, 12, 14, 16, 18)"),
        ("t ~ dgamma(10, rate)", "t = 100"),
    ],
)
def test_one_likelihood_has_one_bias(tmp_path, model, data):
    rest = 'quantities = ["rate"]\n[sources]\nS = "t"\n[bias]\nS = 0.5'
    results = analyse(tmp_path, f"{model}; rate ~ dgamma(0.001, 0.001)", f"list({data})", rest, only="scenarios")
    scenario = results.scenarios["With a bias in S"]
    assert_near(scenario["summary"]["rate"]["mean"], 0.1 * np.exp(-0.5), scenario["summary"]["rate"]["mcse"])
    assert "on rate, on the log scale" in scenario["changes"][0]


def test_the_only_trial_tips_a_decision_that_reads_its_arms(tmp_path):
    b, d = np.meshgrid(np.linspace(-1, 1, 201), np.linspace(-2, 2, 301))

    def gain(bias):
        heights = stats.binom.pmf(100, 200, special.expit(b)) * stats.binom.pmf(85, 200, special.expit(b + d + bias))
        return np.average(special.expit(b) - special.expit(b + d), weights=heights * np.exp(-(b**2 + d**2) / 200))

    rest = f'[sources]\nS = {TRIAL}\n[bias]\nS = 0.1\n[decision]\nnet_benefit = {{ old = "0", new = "pc - pt" }}'
    results = analyse(tmp_path, f"{ARMS}; {LOGIT}; b ~ dnorm(0, 0.01)", COUNTS, rest, only="bias,decision")
    switch = results.bias["S"]["switches"]["below"]
    assert_near(switch["value"], optimize.brentq(gain, -1, 0), switch["se"])
    assert any("old would be best if S understates d by 0.3" in finding for finding in results.findings)


def test_a_bias_in_one_arm_of_three_is_tried_by_itself(tmp_path):
    model = "for (k in 1:3) { y[k] ~ dnorm(mu + d[k], 100) }; mu ~ dflat(); d[1] <- 0; d[2] ~ dflat(); d[3] ~ dflat()"
    rest = '[sources]\nS = "y"\n[bias]\nS = 0.1\n[decision]\nnet_benefit = { B = "d[2]", C = "d[3]" }'
    results = analyse(tmp_path, model, "list(y = c(0, 1, 1.5))", rest, only="bias,decision")
    assert [each["to"] for each in results.bias["S"]["switches"].values()] == ["", ""]
    switch = results.bias["S, in d[3] alone"]["switches"]["above"]
    assert_near(switch["value"], 0.5, switch["se"])
    assert not any("No bias" in finding for finding in results.findings)


def test_a_bias_that_cannot_move_the_decision_is_no_reassurance(tmp_path):
    model = "y ~ dnorm(a, 1); z ~ dnorm(b, 100); a ~ dflat(); b ~ dflat()"
    rest = '[bias]\ny = 0.1\n[decision]\nnet_benefit = { old = "0", new = "b" }'
    said = " ".join(analyse(tmp_path, model, "list(y = 0, z = 1)", rest, only="bias,decision").findings)
    assert "hardly responds" in said and "No bias" not in said


@pytest.mark.parametrize("gain", ["-d", "exp(-a - d) - exp(-a)"])
def test_a_trial_with_covariates_takes_the_bias_in_its_treatments_effect(tmp_path, gain):
    model = """for (i in 1:6) { y[i] ~ dnorm(a + b * age[i] + c * sex[i] + d * treated[i], 1) }
        a ~ dflat(); b ~ dflat(); c ~ dflat(); d ~ dflat()"""
    data = "list(y = c(1, 2, 3, 1, 2, 3), age = c(2, 0, -1, 3, 1, -4), sex = c(1, 0, 0, 1, 1, 0), "
    data += "treated = c(0, 1, 0, 1, 0, 1))"
    where = target_of(tmp_path, model, data, '["y"]', gain)
    assert (where.acts_on, where.multiples.tolist()) == (["d"], [0, 1] * 3)


def test_a_trial_of_two_outcomes_with_a_parameter_for_each_arm(tmp_path):
    model = "for (k in 1:4) { r[k] ~ dbin(p[k], 800); p[k] ~ dunif(0, 1) }"
    where = target_of(tmp_path, model, "list(r = c(200, 160, 20, 19))", '["r"]', "2 * (p[1] - p[2]) + p[3] - p[4]")
    assert (where.acts_on, where.multiples.tolist()) == (["p[2] and p[4] against p[1] and p[3]"], [0, 1, 0, 1])


def test_several_trials_of_two_active_treatments_are_biased_in_their_contrast(tmp_path):
    model = "for (i in 1:3) { for (k in 1:2) { y[i, k] ~ dnorm(mu[i] + d[k], 1) }; mu[i] ~ dflat() }"
    model += "; for (k in 1:2) { d[k] ~ dflat(); z[k] ~ dnorm(d[k], 1) }"
    data = "list(z = c(0, 0), y = structure(.Data = c(0, 1, 0, 1, 0, 1), .Dim = c(3, 2)))"
    assert target_of(tmp_path, model, data, '["y"]', "d[2]").acts_on == ["d[2] - d[1]"]


def test_an_estimate_of_a_logarithm_is_biased_by_a_ratio(tmp_path):
    where = target_of(tmp_path, "y ~ dnorm(log(hr), 9); hr ~ dunif(0, 9)", "list(y = 0)", '["y"]', "hr")
    assert (where.acts_on, where.measure, where.linked) == (["hr"], "log", False)


def tipping_points(folder, model, data, decision):
    rest = f'[sources]\nS = "y"\n[bias]\nS = 0.1\n[decision]\nnet_benefit = {decision}'
    rows = analyse(folder, model, data, rest, only="bias,decision").bias.values()
    return min((each for row in rows for each in row["switches"].values() if each["to"]), key=lambda e: abs(e["value"]))


def test_each_mean_of_a_vector_of_contrasts_is_tried(tmp_path):
    model = "y[1:2] ~ dmnorm(d[], P[, ]); z ~ dnorm(d[1], 10); for (k in 1:2) { d[k] ~ dflat() }"
    data = "list(y = c(0.3, 0.5), z = 0.3, P = structure(.Data = c(40, -20, -20, 40), .Dim = c(2, 2)))"
    switch = tipping_points(tmp_path, model, data, '{ old = "0.3", new = "d[2]" }')
    assert_near(switch["value"], 0.2, switch["se"])


def test_the_pattern_of_bias_that_the_decision_is_most_exposed_to_is_tried(tmp_path):
    model = "for (k in 1:3) { y[k] ~ dnorm(a[k], 100); a[k] ~ dflat() }"
    switch = tipping_points(tmp_path, model, "list(y = c(1, 1, 0.5))", '{ old = "2 * a[3]", new = "a[1] + a[2]" }')
    assert_near(abs(switch["value"]), 0.5, switch["se"])
