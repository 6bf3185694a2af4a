"""What a study.toml could mean in two ways is asked about, and what is plain is read."""

import pytest
from helpers import graph_of, write_study

import consilience as cs
from consilience.analysis.description import describe
from consilience.analysis.options import Options
from consilience.engine.sampling.workers.pool import Workers
from consilience.inputs.study.reading import open_study

MODEL = "p ~ dbeta(1, 1); d ~ dnorm(0, 1); w[1:3] ~ ddirch(a[]); for (i in 1:3) { r[i] ~ dbin(p, 10) }"
DATA = "list(r = c(5, 3, 4), a = c(1, 1, 1))"
DECISION = '[decision]\nnet_benefit = { old = "0", new = "p - 0.5" }\n'
COSTS = '[decision]\ncost = { old = "0", new = "900" }\neffect = { old = "0", new = "p" }\nwillingness_to_pay = '
SCENARIO = '[[scenarios]]\nname = "s"\n'


def proposed(model, rest=""):
    return f'[[proposed]]\nname = "next"\nmodel = "{model}"\n{rest}'


def codes(folder, rest):
    study = open_study(write_study(folder, MODEL, DATA, rest))
    return [each["code"] for each in describe(study, Options(1), Workers())["messages"]]


@pytest.mark.parametrize(
    ("rest", "said"),
    [
        (proposed("y ~ dbin(p, n)", "sizes = { n = [1, 2.5] }"), r"toml:6:.*total of y is 2\.5 with n = 2\.5"),
        (proposed("y ~ dbin(p, n / 3)", "sizes = { n = [3, 100] }"), r"toml:5:.* 33\.3+ with n = 100"),
        (proposed("m <- 0.9 * n; y ~ dbin(p, m) T(1,)", "sizes = { n = 25 }"), r"total of y is 22\.5"),
        (proposed("y[1:3] ~ dmulti(w[], n)", "sizes = { n = 7.5 }"), r"total of y is 7\.5"),
        (proposed("for (j in 1:2) { y[j] ~ dbin(p, n[j]) }", "data = { n = [4, 4.5] }"), r"total of y is 4\.5, "),
        (proposed("y ~ dbin(p, 2.5)"), r"total of y is 2\.5, "),
        (proposed("y ~ dbin(p, n)", "sizes = { n = [500, 1,500] }"), "Write 1500 for one, or 1, 500 for two"),
        (proposed("y ~ dbin(p, n)", "sizes = { n = [500, 1.000] }"), r"Write 1000 or 1\."),
        (proposed("y ~ dbin(p, 9)", 'cost = "100.000 + 5"'), "could be 100000 or 100"),
        (proposed("x ~ dnorm(0, 1); y ~ dnorm(d * x, 1)"), r'observe = \["x", "y"\]\. If not, add observe = \["y"\]'),
        (proposed("t ~ dunif(1, 3); rate <- exp(d); y ~ dpois(rate * t)"), "t could be recorded or stay unknown"),
        (proposed("ill ~ dbern(p); y ~ dbern(0.1 + 0.8 * ill)"), "ill could be recorded or stay unknown"),
        (DECISION + "population = 12.345", r"Write 12345 or 12\.3450\."),
        (DECISION + "multiplier = 100.000", "could be 100000 or 100"),
        (DECISION + "horizon = 2035", "a date or a number of years"),
        (DECISION + "horizon = 1\ndiscount_rate = 0.25", 'Write "0.25%" or "25%"'),
        (COSTS + "20.000", r"Write 20000 or 20\."),
        ('[decision]\nnet_benefit = { "a.b" = "0", a.b = "p", c = "d" }', r"a\.b is given twice"),
        (SCENARIO + 'weights = { r = 0.5, "r[2]" = 0.2 }', r"r\[2\] has two weights"),
        (SCENARIO + 'keep = ["r[1]"]\nweights = { "r[2]" = 0.2 }', "add it to keep"),
    ],
)
def test_two_readings_are_an_error(tmp_path, rest, said):
    with pytest.raises(cs.InputError, match=said):
        codes(tmp_path, rest)


@pytest.mark.parametrize(
    ("rest", "expected"),
    [
        (proposed("y ~ dbin(p, 9)", 'cost = "100 * 9 / 1.050"'), []),
        (proposed("y ~ dbin(p, round(n / 3))", "sizes = { n = [100,200,400], k = 2 }\ncost = 'k * 1.125'"), []),
        (proposed("y ~ dbin(p, 0.29 * n)", "sizes = { n = [0, 100.0, 1e3] }"), []),
        (proposed("y ~ dpois(p * years)", "sizes = { years = [0.5, 1.125] }"), []),
        (proposed("n ~ dpois(40); y ~ dbin(p, n)"), []),
        (proposed("x ~ dnorm(0, 1); y ~ dnorm(d * x, 1)", 'observe = ["y"]'), []),
        (proposed("base ~ dnorm(0, 1); y ~ dpois(100 * exp(base + d))"), ["observations-assumed"]),
        (proposed("t ~ dexp(p); late ~ dinterval(t, 5)"), ["censored-follow-up"]),
        (SCENARIO + 'drop = ["r[1]"]\nweights = { r = 0.5 }', []),
    ],
)
def test_plain_studies_are_read(tmp_path, rest, expected):
    assert codes(tmp_path, rest) == expected


@pytest.mark.parametrize(
    ("keys", "multiplier"),
    [
        ("multiplier = 7.722", 7.722),
        ("population = 12.3450", 12.345),
        ('horizon = 2\ndiscount_rate = "3.5%"', 1 / 1.035 + 1 / 1.035**2),
        ('horizon = 1\ndiscount_rate = "25%"', 0.8),
        ('horizon = 1\ndiscount_rate = "3,5%"', 1 / 1.035),
        ("multiplier = 7.720", 7.72),
    ],
)
def test_the_multiplier_is_as_meant(tmp_path, keys, multiplier):
    study = open_study(write_study(tmp_path, MODEL, DATA, DECISION + keys))
    assert study.decision.multiplier == pytest.approx(multiplier)


@pytest.mark.parametrize(
    ("r", "n", "expected"), [(5, 10, []), (5, 10.5, ["fractional-total"]), (2.5, 10.5, ["fractional-count"])]
)
def test_a_total_of_the_data_that_is_not_whole_is_pointed_out_once(r, n, expected):
    assert [each.code for each in graph_of("p ~ dbeta(1, 1); r ~ dbin(p, n)", r=r, n=n).warnings] == expected


def test_a_sheets_high_discount_rate_needs_its_sign(tmp_path):
    (evidence := tmp_path / "evidence.csv").write_text("source,estimates,events,total\nA,p,5,10\n")
    rows = "strategy,net benefit\nOld,0\nNew,p - 0.5\nhorizon,1\ndiscount rate,"
    (decision := tmp_path / "decision.csv").write_text(rows + "25%")
    assert open_study(evidence, [decision]).decision.multiplier == pytest.approx(0.8)
    decision.write_text(rows + "0.25")
    with pytest.raises(cs.InputError, match=r'(?s)cell B5.*Write "0\.25%" or "25%"'):
        open_study(evidence, [decision])
