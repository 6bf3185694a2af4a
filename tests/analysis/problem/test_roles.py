"""Tricks are known by their form, real zeros and ones are not taken for them, and a study can mark its priors."""

import re

import numpy as np
import pytest
from helpers import analyse, assert_near, graph_of, quietly, write_study
from scipy import stats

import consilience as cs
from consilience.analysis.simulation.prior_predictive import predict_from_priors
from consilience.analysis.simulation.simulator import simulate
from consilience.inputs.data.reading import data_from_values
from consilience.inputs.data.usage import Usage
from consilience.inputs.study.reading import open_study

PRIORS = "m ~ dnorm(0, 1); r ~ dgamma(1, 1); p ~ dbeta(1, 1); q ~ dbeta(1, 1); s[1:2] ~ ddirch(c(1, 1))"
# The right-hand side, and how it is read under the names z and `zeros` or `ones`.
FORMS = [
    ("dpois(0.5 * pow(y[i] - m, 2) + 100)", "trick", "trick"),
    ("dpois(1.0E4 - log(r) + r * y[i])", "trick", "trick"),
    ("dpois(-(y[i] * m - exp(m)) + 50)", "trick", "trick"),
    ("dpois(1000 - logdensity.weib(y[i], r, p))", "trick", "trick"),
    ("dpois(20 - log(p * exp(-r * y[i]) + q))", "trick", "trick"),
    ("dpois(10 + r * abs(y[i] - m))", "trick", "trick"),
    ("dpois(0.5 * r * (y[i] - m) * (y[i] - m))", "ambiguous", "trick"),
    ("dpois(-log(p * q + 0.1))", "ambiguous", "trick"),
    ("dpois(max(100 - log(r) + r * y[i], 0.001))", "trick", "trick"),
    ("dpois(-(y[i] * m - exp(m) - logfact(y[i])))", "ambiguous", "trick"),
    ("dpois(-log(ilogit(m + r * y[i])))", "ambiguous", "trick"),
    ("dpois(r * abs(m))", "data", "trick"),
    ("dpois(0.5 * m * m)", "data", "trick"),
    ("dpois(25 + r)", "ambiguous", "ambiguous"),
    ("dpois(6 + p * y[i] + r * y[i] * y[i])", "ambiguous", "ambiguous"),
    ("dpois(1000 - m * y[i])", "ambiguous", "trick"),
    ("dpois(r * y[i])", "data", "data"),
    ("dpois(1.0E5 * r)", "data", "data"),
    ("dpois(exp(log(y[i]) + 9 + m))", "data", "data"),
    ("dpois(500 * (1 - p) * (1 - p))", "data", "data"),
    ("dpois(-log(1 - p) * 100)", "data", "data"),
    ("dpois(0.5 + r)", "data", "ambiguous"),
    ("dbern(r * exp(-r * y[i]) / 1000)", "trick", "trick"),
    ("dbern(exp(-0.5 * pow(y[i] - m, 2)) / 1000)", "trick", "trick"),
    ("dbern(exp(log(r) - r * y[i] - 20))", "trick", "trick"),
    ("dbern(dnorm(y[i], m, r) / 1000)", "trick", "trick"),
    ("dbin(pow(p, y[i]) * pow(1 - p, 9 - y[i]) / 100, 1)", "trick", "trick"),
    ("dbern(step(p - q))", "trick", "trick"),
    ("dbern(step(1 - p - q) * step(m))", "trick", "trick"),
    ("dbern(step(m - 2))", "ambiguous", "trick"),
    ("dbern(exp(-pow(y[i] - m, 2)))", "ambiguous", "trick"),
    ("dbern(max(dnorm(y[i], m, r) / 1000, 1.0E-20))", "trick", "trick"),
    ("dbern(ifelse(m < 5, dnorm(y[i], m, r), 1.0E-300) / 1000)", "ambiguous", "trick"),
    ("dbern((p * dnorm(y[i], m, r) + (1 - p) * dnorm(y[i], q, 1)) / 1000)", "ambiguous", "trick"),
    ("dbern((1 - p * p) / (1 + p * p - 2 * p * cos(y[i] - m)) / 628)", "ambiguous", "trick"),
    ("dbern(pow(pow(p, y[i]) * pow(1 - p, 9 - y[i]), 0.5))", "data", "trick"),
    ("dbern(pnorm(y[i] + 1, m, r) - pnorm(y[i], m, r))", "data", "trick"),
    ("dbern(1 / (1 + pow(y[i] - m, 2)))", "data", "trick"),
    ("dbern(p)", "data", "data"),
    ("dbern(p * (1 - q))", "data", "data"),
    ("dbern(s[1])", "data", "data"),
    ("dbern(ilogit(m - 9 * y[i]))", "data", "data"),
    ("dbern(exp(-r * y[i]))", "data", "data"),
    ("dbern(1 - exp(-r * y[i]))", "data", "data"),
    ("dbern(exp(log(p) - r))", "data", "data"),
    ("dbern(0.001 * exp(m))", "data", "data"),
    ("dbern(exp(m) / (1 + exp(m)))", "data", "data"),
    ("dbern(0.005 * r / (0.995 + 0.005 * r))", "data", "data"),
    ("dbern(p * q / (p * q + (1 - p) * 0.1))", "data", "data"),
    ("dbern(r / 1000)", "data", "ambiguous"),
    ("dbern(p * 0.9 + (1 - p) * (1 - q))", "data", "ambiguous"),
]


def reading(graph):
    return "trick" if len(graph.roles.tricks) else "ambiguous" if len(graph.roles.ambiguous) else "data"


@pytest.mark.parametrize(("law", "plainly", "named"), FORMS)
def test_a_trick_is_known_by_its_form(law, plainly, named):
    value = int(not law.startswith("dpois"))
    function, argument = re.fullmatch(r"(\w+)\((.*?)(?:, 1)?\)" if "dbin" in law else r"(\w+)\((.*)\)", law).groups()
    for name, expected in (("z", plainly), (("zeros", "ones")[value], named)):
        for statements in (
            f"{name}[i] ~ {law}",
            f"{name}[i] ~ {function}(a[i]{', 1' if function == 'dbin' else ''}); a[i] <- {argument}",
        ):
            graph = graph_of(f"for (i in 1:3) {{ {statements} }}; {PRIORS}", y=[1, 2, 3], **{name: [value] * 3})
            assert reading(graph) == expected
            assert len(graph.observations) == (3 if expected == "data" else 0)


def test_zeros_that_are_set_or_calculated_in_the_model_can_be_data():
    assert reading(graph_of("z <- 0; z ~ dpois(30 * r); r ~ dexp(1)")) == "data"
    assert reading(graph_of("zeros <- a + b; zeros ~ dpois(30 * r); r ~ dexp(1)", a=0, b=0)) == "data"
    assert reading(graph_of("zeros <- 0; zeros ~ dpois(30 * r); r ~ dexp(1)")) == "ambiguous"
    assert reading(graph_of("zeros ~ dbern(p * q + 0.1 * p); p ~ dunif(0, 1); q ~ dunif(0, 0.5)", zeros=0)) == "data"
    assert reading(graph_of("z[1] ~ dpois(25 + r); z[2] ~ dpois(r); r ~ dexp(1)", z=[0, 3])) == "data"
    assert reading(graph_of("z ~ dbern(step(a - b)); a ~ dnorm(0, 1); b ~ dnorm(0, 1)", z=0)) == "trick"


@pytest.mark.parametrize(
    "statements",
    [
        "deaths <- 0; deaths ~ dpois(40 * r * pow(5, p))",
        "alive <- 1; alive ~ dbern(1 / (1 + pow(5 / r, p)))",
        "alive <- 1; alive ~ dbern(1 - pgamma(5, r, p))",
    ],
)
def test_survival_data_that_are_set_in_the_model_are_not_taken_for_a_trick(statements):
    assert reading(graph_of(f"{statements}; {PRIORS}")) == "ambiguous"


TRICK = "m ~ dnorm(0, 0.01); for (i in 1:2) { z[i] ~ dpois(0.5 * pow(y[i] - m, 2) + 100) }; w ~ dnorm(m, 1)"
TRICK_DATA = "list(y = c(1, 1.2), z = c(0, 0), w = 1)"


def test_a_trick_under_another_name_is_no_source_in_any_scenario(tmp_path):
    results = analyse(tmp_path, TRICK, TRICK_DATA, '[[scenarios]]\nname = "fixed"\ndata = { m = 1 }', ess=400)
    assert list(results.sources.index) == list(results.scenarios["fixed"]["items"]) == ["w"]
    assert not results.conflict.suspect.any()
    with pytest.raises(cs.InputError, match="zeros or ones trick"):
        cs.Model(TRICK, TRICK_DATA).simulate()


def test_real_zeros_named_zeros_show_their_conflict_and_are_simulated(tmp_path):
    model, data = "zeros ~ dpois(30 * r); y ~ dpois(30 * r); r ~ dexp(1)", "list(zeros = 0, y = 40)"
    source = analyse(tmp_path, model, data, only="sources", ess=400).sources.loc["zeros"]
    assert source.suspect
    assert source.ppp == 0 < source.ppp_mcse
    assert cs.Model(model, data).simulate({"r": 2}).data["zeros"] > 20


def test_what_could_be_either_is_fitted_but_not_judged_until_the_study_says(tmp_path):
    model, data = "r ~ dexp(1)\nz ~ dpois(25 + r)\ny ~ dpois(r)", "list(z = 0, y = 1)"
    for command in (
        lambda: analyse(tmp_path, model, data),
        cs.Model(model, data).simulate,
        cs.Model(model, data).prior_predictive,
    ):
        with pytest.raises(cs.InputError, match=r"(?s)model.bug:2.*real data or a zeros trick.*\[roles\]"):
            command()
    assert cs.Model(model, data).fit(ess=400).converged
    for rest, items in (('[roles]\nz = "data"', "zy"), ('[sources]\nA = "z"', "zy"), ('[roles]\nz = "trick"', "y")):
        assert set(analyse(tmp_path, model, data, rest, only="items", ess=400).items.index) == set(items)


DATA = "for (i in 1:3) { y[i] ~ dnorm(theta, 1) }; "
WRITTEN = DATA + "theta ~ dnorm(2, 4)"
STATED = {
    "observation": DATA + "theta ~ dflat(); m ~ dnorm(theta, 4)",
    "trick": DATA + "theta ~ dunif(-50, 50); z <- 0; z ~ dpois(10 + 2 * pow(theta - m, 2))",
}
VALUES = "list(y = c(-0.5, 0, 0.5), m = 2)"


@pytest.mark.parametrize("name", STATED)
def test_a_marked_pseudo_observation_counts_as_the_prior_that_it_states(tmp_path, name):
    node = "m" if name == "observation" else "z"
    found = analyse(tmp_path, STATED[name], VALUES, f'[roles]\n{node} = "prior"').to_dict()
    written, fit, theta = analyse(tmp_path, WRITTEN, VALUES, only="sensitivity").to_dict(), found["fit"], 8 / 7
    assert_near(found["summary"]["theta"]["mean"], theta, found["summary"]["theta"]["mcse"])
    assert list(found["sources"]) == list(found["items"]) == ["y[1]", "y[2]", "y[3]"]
    assert_near(fit["pD"], 3 / 7, fit["pD_mcse"])
    assert_near(fit["residual_deviance"], 0.5 + 3 * (theta**2 + 1 / 7), fit["residual_deviance_mcse"])
    assert fit["min_residual_deviance"] == pytest.approx(0.5, abs=1e-4)
    assert found["identifiability"]["degrees_of_freedom"] == 2
    learnt = found["identifiability"]["nodes"]["theta"]
    assert_near(learnt["width_ratio"], (4 / 7) ** 0.5, learnt["width_ratio_mcse"], rounding=0.05)
    ours, theirs = found["sensitivity"]["theta"], written["sensitivity"]["theta"]
    assert (ours["diagnosis"], ours["priors"][node]["value"]) == (theirs["diagnosis"], pytest.approx(ours["prior"]))
    for key in ("prior", "likelihood"):
        assert_near(ours[key], theirs[key], np.hypot(ours[f"{key}_mcse"], theirs[f"{key}_mcse"]))
    split = found["conflict"]["Prior of theta"]
    assert_near(split["p"], 2 * stats.norm.sf(2 / (1 / 4 + 1 / 3) ** 0.5), split["p_mcse"])
    assert "a prior" in [each["detail"] for each in found["structure"]["nodes"]]


def test_what_only_a_pseudo_observation_informs_has_no_data(tmp_path):
    model = (
        "a ~ dnorm(0, 0.01); m ~ dnorm(a, 4); b ~ dnorm(0, 0.01); y ~ dnorm(b, 1); c ~ dnorm(0, 1); w ~ dnorm(a + c, 1)"
    )
    rest = '[sources]\nExpert = "m"\n[roles]\nExpert = "prior"\n[[scenarios]]\nname = "less"\ndrop = ["w"]'
    found = analyse(tmp_path, model, "list(m = 2, y = 1)", rest.partition("[[")[0], ess=400).to_dict()
    assert found["identifiability"]["without_data"] == ["a", "c"]
    assert found["sensitivity"]["a"]["diagnosis"] == "depends on a prior that no data inform"
    assert found["sensitivity"]["b"]["diagnosis"] == "little sensitivity to the priors"
    found = analyse(tmp_path, model, "list(m = 2, y = 1, w = 2)", rest, ess=400).to_dict()
    assert found["sources"]["w"]["loo_p"] is None
    assert found["scenarios"]["less"]["fit"]["observations"] == 1


def test_the_prior_predictive_distribution_and_simulation_follow_a_stated_prior(tmp_path):
    study = open_study(write_study(tmp_path, STATED["observation"], VALUES, '[roles]\nm = "prior"'))
    found = predict_from_priors(study, 1).document
    assert (list(found["observations"]), found["warnings"]) == (["y[1]", "y[2]", "y[3]"], [])
    for row, sd in ((found["quantities"]["theta"], 0.5), (found["observations"]["y[1]"], 1.25**0.5)):
        assert_near(row["q97.5"], 2 + 1.96 * sd, row["q97.5_mcse"])
    (made,) = simulate(study, data_from_values([{"theta": 30}], Usage()), 1).sets
    assert (made.data["m"].values, made.data["y"].values.min() > 20) == (2, True)
    study = open_study(write_study(tmp_path, STATED["trick"], VALUES, '[roles]\nz = "prior"'))
    with pytest.raises(cs.InputError, match="z states a prior for theta"):
        simulate(study, {}, 1)


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ('[roles]\nm = "prioir"', r'toml:4.*must be "data", "trick" or "prior".*Did you mean prior'),
        ("[roles]\nm = 3", "toml:4.*must be"),
        ('roles = ["m"]', "toml:3.*must be a table"),
        ('[roles]\nquantities = ["m"]', "toml:4.*does not belong"),
        ('[roles]\nthetta = "prior"', "toml:4.*not a node.*Did you mean theta"),
        ('[roles]\n"An expert" = "prior"', "toml:4.*neither a node nor a source"),
        ('[roles]\ntheta = "prior"', "toml:4.*theta is not observed"),
        ('[roles]\n"y[9]" = "prior"', "toml:4"),
        ('[roles]\n"v[1]" = "prior"', "toml:4.*part of an observed vector"),
        ('[roles]\nterm = "data"', "toml:4.*no distribution"),
        ('[roles]\ny = "data"\n"y[1]" = "prior"', r"toml:5.*y\[1\] has two roles"),
        ('[sources]\nA = "m"\n[roles]\nm = "prior"', "toml:4.*m is a prior"),
    ],
)
def test_bad_roles(tmp_path, rest, words):
    model = STATED["observation"] + "; v[1:2] ~ dmulti(c(1, exp(theta)), 3); term ~ dloglik(-theta * theta)"
    with pytest.raises(cs.InputError, match=re.compile(words, re.S)):
        analyse(tmp_path, model, VALUES.replace("m = 2", "m = 2, v = c(1, 2), term = 0"), rest)


def test_a_row_of_an_evidence_table_can_be_a_prior(tmp_path):
    (tmp_path / "table.csv").write_text("source,estimates,events,total\nExpert,p,2,10\nA,p,30,100\nB,p,25,100\n")
    (tmp_path / "study.toml").write_text('model = "table.csv"\n[roles]\nExpert = "prior"\n')
    results = quietly(cs.analyse, tmp_path, ess=400)
    assert list(results.sources.index) == ["A", "B"]
    row = results.summary().loc["p"]
    assert_near(row["mean"], 58 / 212, row["mcse"], rounding=0.002)
    results.report(tmp_path / "report.html")
