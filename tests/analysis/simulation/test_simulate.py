"""Simulated data follow their model, fit it, and are labelled wherever their results show."""

import base64
import json
import re

import numpy as np
import pytest
from helpers import assert_near, quietly, run, write_study
from scipy import special, stats

import consilience as cs
from consilience.analysis.simulation.simulator import simulate
from consilience.errors import Source
from consilience.inputs.data.reading import read_data
from consilience.inputs.study.reading import open_study

NA = np.nan
BINOMIAL = "for (i in 1:3) { r[i] ~ dbin(p, n[i]) }; p ~ dbeta(2, 6); odds <- p / (1 - p)"
COUNTS = "list(r = c(0, NA, 0), n = c(10, 20, 4000))"
SURVIVAL = "for (i in 1:N) { t[i] ~ dexp(rate); late[i] ~ dinterval(t[i], end) }; rate ~ dgamma(2, 2)"


def simulated(text, data, parameters=None, **options):
    """One set, which the same model must accept."""
    made = quietly(cs.Model(text, data).simulate, parameters, **options)
    cs.Model(text, made.data)
    return made


def sets_of(folder, text, data, parameters="", count=400, rest="", scenario=""):
    given = read_data([Source("truth.txt", parameters)]) if parameters else {}
    return simulate(open_study(write_study(folder, text, data, rest)), given, 1, count, scenario)


def column(made, name):
    return np.array([each.data[name].values if name in each.data else each.truth[name] for each in made.sets])


def assert_follows(values, law):
    assert_near(np.mean(values), law.mean(), law.std() / np.sqrt(len(values)))
    assert np.std(values) == pytest.approx(law.std(), rel=0.2)


def test_fixed_and_drawn_parameters(tmp_path):
    made = sets_of(tmp_path, BINOMIAL, COUNTS, "list(p = 0.3)")
    assert (made.fixed, made.drawn, made.warnings) == (["p"], [], [])
    assert_follows(column(made, "r")[:, 2], stats.binom(4000, 0.3))
    assert np.isnan(column(made, "r")[:, 1]).all()
    assert made.sets[0].truth.keys() == {"r[2]", "p", "odds"}
    assert made.sets[0].truth["odds"] == pytest.approx(3 / 7)
    made = sets_of(tmp_path, BINOMIAL, COUNTS)
    assert made.drawn == ["p"]
    assert_follows(column(made, "r")[:, 0], stats.betabinom(10, 2, 6))
    assert np.abs(column(made, "r")[:, 2] / 4000 - column(made, "p")).max() < 0.04


@pytest.mark.parametrize("prior", ["dnorm(0, 1.0E-4)", "dflat()"])
def test_random_effects_are_fixed_without_their_parents(tmp_path, prior):
    text = f"""for (i in 1:2) {{ y[i] ~ dnorm(t[i] + b, 1); t[i] ~ dnorm(m, 1 / s^2) }}; m ~ {prior}; s ~ dunif(0, 5)
        b ~ dnorm(0, 1); new ~ dnorm(m, 1); gap <- t[2] - t[1]; off <- t[1] - m"""
    made = sets_of(tmp_path, text, "list(y = c(0, 0))", "list(t = c(1, 4))")
    assert_follows(column(made, "y")[:, 1], stats.norm(4, 2**0.5))
    assert (made.drawn, made.sets[0].parameters.keys()) == (["b"], {"t", "b"})
    assert made.sets[0].truth.keys() == {"t[1]", "t[2]", "b", "gap"}
    assert "the truth has no value for" in made.warnings[-1].text


def test_the_truth_keeps_to_what_is_monitored(tmp_path):
    text = "y ~ dnorm(m, 1); m ~ dnorm(0, 1); for (i in 1:9) { x[i] <- m + i }; a <- 2 * m; b <- 3 * m"
    made = sets_of(tmp_path, text, "list(y = 0)", "list(m = 1)", 1, 'monitor = ["x[2:3]"]\nquantities = ["exp(a)"]')
    assert made.sets[0].truth == {"m": 1, "x[2]": 3, "x[3]": 4, "a": 2}


def test_a_series_starts_where_the_data_do(tmp_path):
    text = "x[1] ~ dnorm(0, 1.0E-6); for (i in 2:3) { x[i] ~ dnorm(r * x[i - 1], 1) }; r ~ dunif(0, 1)"
    made = sets_of(tmp_path, text, "list(x = c(40, 0, 0))", "list(r = 0.5)")
    assert_follows(column(made, "x")[:, 2], stats.norm(10, 1.25**0.5))
    assert "x[1] keeps its value" in made.warnings[0].text


def test_cascades_and_totals_follow_the_new_values(tmp_path):
    text = """total ~ dpois(rate); y[1:3] ~ dmulti(p[], total); left <- total - y[1]; z ~ dbin(0.5, left)
        rate ~ dflat(); p[1:3] ~ ddirch(a[])"""
    impossible = "list(total = 1, y = c(5, 5, 5), z = 99, a = c(1, 1, 1))"
    made = sets_of(tmp_path, text, impossible, "list(rate = 200, p = c(0.5, 0.3, 0.2))")
    assert (column(made, "y").sum(axis=1) == column(made, "total")).all()
    assert_follows(column(made, "y")[:, 2], stats.poisson(40))
    assert_follows(column(made, "z"), stats.poisson(50))


@pytest.mark.parametrize(
    "text",
    [
        "for (i in 1:2) { y[i, 1:2] ~ dmulti(p[], n[i]); n[i] <- sum(y[i, ]) }; p[1:2] ~ ddirch(a[])",
        "for (i in 1:2) { y[i, 1:2] ~ dmulti(p[], sum(y[i, ])) }; p[1:2] ~ ddirch(a[])",
        "data { for (i in 1:2) { n[i] <- y[i, 1] + y[i, 2] } }\n"
        "model { for (i in 1:2) { y[i, 1:2] ~ dmulti(p[], n[i]) }; p[1:2] ~ ddirch(a[]) }",
    ],
)
def test_a_total_of_the_counts_is_kept(text):
    y = simulated(text, {"y": [[1000, 0], [0, 70]], "a": [1, 1]}, {"p": [0.2, 0.8]}).data["y"]
    assert y.sum(axis=1).tolist() == [1000, 70]
    assert 150 < y[0, 0] < 250


def test_a_total_with_a_distribution_is_drawn():
    text = "n <- sum(y[]); n ~ dpois(rate); y[1:2] ~ dmulti(p[], n); rate ~ dexp(1)"
    made = simulated(text, {"y": [1, 1], "p": [0.5, 0.5]}, {"rate": 10_000})
    assert "n" not in made.data
    assert 9500 < made.data["y"].sum() < 10_500


@pytest.mark.parametrize("form", ["model {{ {}; {} }}", "data {{ {} }} model {{ {} }}"])
def test_transformed_data(form):
    text = form.format("for (i in 1:N) { y[i] <- log(x[i]) }", "for (i in 1:N) { y[i] ~ dnorm(m, 4) }; m ~ dflat()")
    made = simulated(text, {"N": 500, "x": np.ones(500)}, {"m": 3})
    assert stats.kstest(made.data["x"], stats.lognorm(0.5, scale=np.exp(3)).cdf).pvalue > 0.001


def test_censoring_hides_the_new_late_times():
    data = {"N": 2000, "end": 1, "t": [0.5, NA] * 1000, "late": [0, 1] * 1000}
    made = simulated(SURVIVAL, data, {"rate": 2})
    late, times = made.data["late"], made.data["t"]
    assert (np.isnan(times) == late).all()
    assert_near(late.mean(), np.exp(-2), 0.008)
    assert made.truth[f"t[{late.argmax() + 1}]"] > 1


def test_parts_of_vectors_are_conditioned_on(tmp_path):
    text = "p[1:3] ~ ddirch(a[]); m[1:2] ~ dmnorm.vcov(z[], V[, ]); y ~ dnorm(p[1] + m[1], 1)"
    data = "list(y = 0, a = c(2, 5, 3), z = c(0, 0), V = structure(.Data = c(1, 0.8, 0.8, 1), .Dim = c(2, 2)))"
    made = sets_of(tmp_path, text, data, "list(p = c(NA, 0.5, NA), m = c(NA, 2))")
    assert_follows(column(made, "p[1]"), stats.beta(2, 3, scale=0.5))
    assert_follows(column(made, "m[1]"), stats.norm(1.6, 0.6))


@pytest.mark.parametrize(
    "order",
    [
        "b ~ dunif(0, 1); one <- 1; one ~ dbern(step(b - a))",
        "b ~ dunif(0, 1) I(a, )",
        "b ~ dunif(0, 1); k <- 1; k ~ dinterval(b, a)",
        "b ~ dunif(0, 1); z ~ dbern(b - a)",
    ],
)
def test_constraints_trim_the_priors_as_in_a_fit(tmp_path, order):
    data = "list(y = 0, z = 0)" if "z" in order else "list(y = 0)"
    made = sets_of(tmp_path, f"a ~ dunif(0, 1); y ~ dnorm(a + b, 1); {order}", data, count=150)
    assert_follows(column(made, "a"), stats.beta(1, 2))
    assert "were made again" in made.warnings[-1].text


def test_with_no_observations_yet():
    text = "m ~ dbin(q, 50); y ~ dbin(p, m); p ~ dbeta(1, 1); q ~ dbeta(1, 1); cost ~ dnorm(0, 1)"
    with pytest.warns(UserWarning, match="m and y became the data"):
        assert cs.Model(text).simulate().data.keys() == {"m", "y"}
    assert cs.Model(text).simulate(observe="y").data.keys() == {"y"}


@pytest.mark.parametrize(
    ("text", "data", "parameters", "words"),
    [
        (BINOMIAL, COUNTS, "list(p = 1.5)", r"model.bug:1.*p is 1.5.*parameters:1"),
        (BINOMIAL, COUNTS, "list(P = 0.5)", r"parameters:1.*not a node.*Did you mean p\?"),
        (BINOMIAL, COUNTS, "list(odds = 2)", "odds is calculated.*from: p"),
        (BINOMIAL, COUNTS, "list(p = c(0.1, 0.2))", "1 element in the model, but 2"),
        (BINOMIAL, COUNTS, "list(r = c(1, 1, 1))", r"r\[1\] is an observation"),
        (BINOMIAL, COUNTS, "list(n = c(1, 1, 1))", r"already gives n\[1\]"),
        ("y ~ dnorm(p[1], 1); p[1:2] ~ ddirch(a[])", {"y": 0, "a": [1, 1]}, {"p": [0.5, 0.6]}, "add up to 1"),
        ("y ~ dnorm(k, 1); k ~ dpois(3)", {"y": 0}, {"k": 1.5}, "whole number"),
        ("y ~ dpois(m); m ~ dnorm(0, 1)", {"y": 0}, {"m": -1}, "must be 0 or more"),
        ("y ~ dpois(m - 9); m ~ dunif(0, 1)", {"y": 0}, None, "none gave possible data"),
        ("y ~ dnorm(m, 1); m ~ dflat()", {"y": 0}, None, "m has a flat prior, from which"),
        ("y ~ dnorm(t + m, 1); t ~ dnorm(m, 1); m ~ dnorm(0, 1)", {"y": 0}, {"t": 1}, "depends on m, which is not"),
        ("y ~ dnorm(m, 1); t ~ dnorm(u, 1); u ~ dnorm(m, 1); m ~ dnorm(0, 1)", {"y": 0}, {"t": 1}, "m, which is not"),
        ("y ~ dnorm(t, 1); z ~ dnorm(t, 1); t ~ dnorm(m, 1); m ~ dflat()", {"y": 0}, {"z": 1}, "which is not"),
        ("zero <- 0; zero ~ dpois(9 + (y - m)^2); m ~ dnorm(0, 1)", {"y": 1}, None, "zeros or ones trick"),
        ("zero <- 0; zero ~ dpois(9 + (y - m)^2); m ~ dnorm(0, 1)", {"y": 1}, {"m": 0}, "zeros or ones trick"),
        ("y <- log(a / b); y ~ dnorm(m, 1); m ~ dnorm(0, 1)", {"a": 1, "b": 2}, None, "cannot be turned round"),
        ("y ~ dnorm(m, 1); m ~ dnorm(y, 1)", {"y": 1}, None, "calculated from them"),
        ("n ~ dpois(m); m ~ dexp(1); for (i in 1:n) { y[i] ~ dexp(m) }", {"n": 1, "y": [1]}, None, "no size or loop"),
        ("for (i in 1:2) { t[i] ~ dexp(m) I(c[i], ) }; m ~ dexp(1)", {"t": [1, NA], "c": [0, 2]}, None, "censored by"),
        ("t ~ dnorm(m, 1) I(0, ); m ~ dnorm(0, 1)", {"t": 1}, None, "censored by"),
        ("data { y ~ dnorm(0, 1) } model { y ~ dnorm(m, 1); m ~ dnorm(0, 1) }", None, None, "data block draws y"),
        ("x <- 1", None, None, "no observations"),
    ],
)
def test_refusals(text, data, parameters, words):
    with pytest.raises(cs.InputError, match=re.compile(words, re.S)):
        quietly(cs.Model(text, data).simulate, parameters)


def test_a_scenario_plants_a_bias_and_changes_a_size(tmp_path):
    rest = '[sources]\nBig = ["r[3]"]\n[[scenarios]]\nname = "s"\nbias = { Big = "1" }\n'
    rest += 'data = { "n[1]" = 500, p = 0.2 }'
    for data in (COUNTS, "list(n = c(10, 20, 4000))"):
        made = sets_of(tmp_path, BINOMIAL, data, "list(p = 0.3)", 200, rest, "s")
        assert_follows(column(made, "r")[:, 0], stats.binom(500, 0.2))
        assert_follows(column(made, "r")[:, 2], stats.binom(4000, special.expit(special.logit(0.2) + 1)))
        assert made.sets[0].data.keys() == {"r", "n"}
        assert made.sets[0].truth["bias in Big"] == 1


def test_a_bias_in_a_trial_shifts_its_effect(tmp_path):
    text = """for (i in 1:2) { y[i, 1] ~ dnorm(m[i], 100); y[i, 2] ~ dnorm(m[i] + d, 100); m[i] ~ dnorm(0, 0.01) }
        d ~ dflat()"""
    data = "list(y = structure(.Data = c(0, 1, 0, 1), .Dim = c(2, 2)))"
    rest = '[sources]\nFirst = ["y[1, ]"]\n[[scenarios]]\nname = "s"\nbias = { First = "2" }'
    made = sets_of(tmp_path, text, data, "list(d = 1)", 200, rest, "s")
    effects = np.diff(column(made, "y"))[:, :, 0]
    assert_follows(effects[:, 0], stats.norm(3, 0.02**0.5))
    assert_follows(effects[:, 1], stats.norm(1, 0.02**0.5))
    assert made.sets[0].truth["d"] == 1


def test_the_command_writes_what_reads_back(tmp_path):
    text = "for (i in 1:2) { for (j in 1:30) { y[i, j] ~ dnorm(init[i] + x[i, j], 1) }; init[i] ~ dnorm(0, 1) }"
    x = np.arange(60.0).reshape(2, 30) / 7
    write_study(tmp_path, text, json.dumps({"x": x.tolist(), "y": (0 * x).tolist()}))
    printed = run("simulate", "study.toml", "--seed", 5, cwd=tmp_path).stdout
    assert re.match("# Simulated data: .*seed 5", printed)
    assert max(map(len, printed.splitlines())) <= 100
    refused = run("simulate", "study.toml", "--out", ".", cwd=tmp_path)
    assert (refused.returncode, "nothing was written" in refused.stderr) == (2, True)
    done = run("simulate", "study.toml", "--seed", 5, "--sets", 2, "--out", "sets", "--json", cwd=tmp_path)
    first, second = json.loads(done.stdout)["sets"]
    assert (tmp_path / "sets/data-1.txt").read_text() == printed
    study = open_study(tmp_path / "model.bug", [tmp_path / "sets/data-2.txt"])
    assert (study.simulated, study.cautions) == (True, [])
    assert {name: datum.values.tolist() for name, datum in study.data.items()} == second["data"] != first["data"]
    again = cs.Model(text, second["data"]).simulate(tmp_path / "sets/truth-2.txt")
    assert (again.truth, again.drawn) == (second["truth"], [])


def test_results_are_labelled_everywhere(tmp_path):
    write_study(tmp_path, BINOMIAL, "list(r = c(3, 5, 900), n = c(10, 20, 4000))", "simulated = true")
    assert "Simulated data" in run("check", tmp_path).stdout
    model = cs.Model(BINOMIAL, {"n": 0} | simulated(BINOMIAL, COUNTS).data.copy() | {"n": [10, 20, 4000]})
    posterior = quietly(model.fit)
    draws = posterior.to_arviz()
    for each in (posterior.summary(), draws, draws.posterior, quietly(model.prior_predictive).observations):
        assert "Simulated data" in each.attrs["simulated"]
    assert "Simulated data" in repr(posterior)
    assert "Simulated data" in posterior._repr_html_()
    posterior.save(folder := tmp_path / "saved")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Simulated data" in page.partition("<header>")[2].partition("</header>")[0]
    figures = re.findall(r"svg\+xml;base64,([^\"]+)", page)
    assert figures
    assert all(b"Simulated data" in base64.b64decode(each) for each in figures)
    assert all(row.endswith("simulated") for row in (folder / "tables/summary.csv").read_text().splitlines()[1:])
    assert cs.load(folder).to_dict()["simulated"] is True
    document = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    del document["simulated"]
    (folder / "results.json").write_text(json.dumps(document))
    assert "imulated data" not in repr(cs.load(folder)) + cs.load(folder)._repr_html_()
    assert not cs.load(folder).summary().attrs


def test_simulated_is_true_or_false(tmp_path):
    with pytest.raises(cs.InputError, match="true or false"):
        open_study(write_study(tmp_path, BINOMIAL, COUNTS, 'simulated = "yes"'))
