"""Priors from the literature against SciPy, and prior predictions against closed forms."""

import json
import re

import numpy as np
import pytest
from helpers import assert_near, quietly, run, write_study
from scipy import special, stats

import consilience as cs

LEVELS = {"q2.5": 0.025, "median": 0.5, "q97.5": 0.975}
QUANTILES = {
    "beta": stats.beta(3, 40).ppf,
    "gamma": stats.gamma(2.5, scale=1 / 300).ppf,
    "log-normal": stats.lognorm(0.3, scale=2000).ppf,
    "logit-normal": lambda p: special.expit(stats.norm(-1, 0.4).ppf(p)),
    "normal": stats.norm(-1e6, 0.02).ppf,
}


def prior(family, **options):
    return quietly(cs.prior, family, **options).to_dict()


def arguments(family, **options):
    return list(prior(family, **options)["parameters"].values())


def predicted(text, data=None, quantities=()):
    return quietly(cs.Model(text, data).prior_predictive, quantities).to_dict()


def assert_quantiles(row, quantile):
    for key, p in LEVELS.items():
        assert_near(row[key], quantile(p), row[f"{key}_mcse"], rounding=1e-9)


@pytest.mark.parametrize("family", QUANTILES)
def test_the_line_gives_that_distribution_in_bugs(family):
    quantile = QUANTILES[family]
    made = cs.prior(family, estimate=quantile(0.5), interval=quantile([0.05, 0.95]), level=90, name="p[1]")
    assert_quantiles(predicted(made.bugs, quantities="p[1]")["quantities"]["p[1]"], quantile)
    width, summary = quantile(0.975) - quantile(0.025), made.to_dict()["summary"]["p[1]"]
    assert [summary[key] for key in LEVELS] == pytest.approx(quantile(list(LEVELS.values())), abs=1e-4 * width, rel=0)
    elicited = arguments(family, quantiles={0.1: quantile(0.1), "75%": quantile(0.75)})
    assert elicited == pytest.approx(list(made.to_dict()["parameters"].values()), rel=1e-4)


@pytest.mark.parametrize("family", QUANTILES)
def test_an_estimate_with_its_se(family):
    assert prior(family, estimate=0.2, se=0.08)["summary"]["x"]["mean"] == pytest.approx(0.2, rel=1e-4)
    row = prior(family, estimate="20%", se="8 %", centre="median")["summary"]["x"]
    assert (row["median"], row["sd"]) == pytest.approx((0.2, 0.08), rel=1e-4)


def test_moments_against_scipy():
    law = stats.beta(*arguments("beta", estimate=0.2, se=0.08))
    assert (law.mean(), law.std()) == pytest.approx((0.2, 0.08), rel=1e-5)
    mean, precision = arguments("logit-normal", estimate=0.2, se=0.08)
    moment = stats.norm(mean, precision**-0.5).expect
    assert (moment(special.expit), moment(lambda z: special.expit(z) ** 2)) == pytest.approx((0.2, 0.0464), rel=1e-5)
    law = stats.gamma(3, scale=2)
    assert arguments("gamma", estimate=6, interval=law.interval(0.95), centre="mean") == pytest.approx([3, 0.5])


def test_counts():
    assert cs.prior("beta", counts="12/882", name="p").bugs == "p ~ dbeta(13, 871)"
    assert arguments("beta", counts="11,044 of 104,577") == [11045, 93534]
    assert arguments("gamma", counts=(7, 1250.5), cycles=12) == [8, 15006]
    law = stats.loggamma(8)
    assert arguments("lognormal", counts="7/100") == pytest.approx([law.mean() - np.log(100), 1 / law.var()], rel=1e-5)
    shares = predicted(cs.prior("dirichlet", counts="10, 0, 25", name="p").bugs)["quantities"]
    assert_quantiles(shares["p[2]"], stats.beta(1, 37).ppf)


def test_a_dirichlet_from_its_shares():
    shares, second = [0.1, 0.25, 0.65], stats.beta(20, 60)
    for spread in (
        {"se": second.std(), "category": 2},
        {"interval": second.interval(0.9), "level": 90},
        {"quantiles": {p: second.ppf(p) for p in (0.25, 0.5, 0.9)}},
    ):
        assert cs.prior("dirichlet", estimate=shares, **spread).bugs == "x[1:3] ~ ddirch(c(8, 20, 52))"
    (shapes,) = arguments("dirichlet", estimate="33% 33% 33%", se="5%", category=1, variance_factor=4)
    assert stats.dirichlet(shapes).var() == pytest.approx([0.01] * 3, rel=1e-5)
    with pytest.warns(UserWarning, match="The fit is poor"):
        cs.prior("dirichlet", estimate=shares, interval=(0.24, 0.5))


@pytest.mark.parametrize(
    ("name", "node"), [("p[]", "p[1:2]"), ("p[2:3]", "p[2:3]"), ("P[4, ]", "P[4,1:2]"), ("P[4, 1:2]", "P[4,1:2]")]
)
def test_a_dirichlet_is_named_as_in_a_model(name, node):
    assert cs.prior("dirichlet", counts="1 2", name=name).bugs == f"{node} ~ ddirch(c(2, 3))"


@pytest.mark.parametrize("family", ["beta", "logit-normal"])
def test_counts_for_a_longer_cycle_claim_no_more_than_they_know(family):
    with pytest.warns(UserWarning, match="5 times as long"):
        found = cs.prior(family, counts="120/400", cycles="1/5").to_dict()
    row, yearly = found["summary"]["x"], stats.beta(121, 281)
    assert [row[key] for key in LEVELS] == pytest.approx(1 - (1 - yearly.ppf(list(LEVELS.values()))) ** 5, abs=0.002)


def test_a_proportion_in_place_of_a_count_is_warned_of():
    with pytest.warns(UserWarning, match="not a whole number"):
        cs.prior("beta", counts="0.12/882")


def test_a_monthly_cycle():
    events = 200 * (1 - 0.7 ** (1 / 12))
    assert arguments("beta", counts="60/200", cycles=12) == pytest.approx([events + 1, 201 - events], rel=1e-5)
    # If a year's survival is beta(b, 1), a month's is beta(12 b, 1).
    yearly = stats.beta(1, 4)
    for source in ({"interval": yearly.interval(0.95)}, {"estimate": yearly.mean(), "se": yearly.std()}):
        assert arguments("beta", cycles=12, **source) == pytest.approx([1, 48], rel=1e-4)
    assert arguments("gamma", estimate=6, se=3, cycles=12) == pytest.approx([4, 8])


def test_a_factor_on_the_variance():
    old, new = stats.beta(61, 141), stats.beta(*arguments("beta", counts="60/200", variance_factor=10))
    assert (new.mean(), new.var()) == pytest.approx((old.mean(), 10 * old.var()), rel=1e-5)
    (shapes,) = arguments("dirichlet", counts=[10, 20, 70], variance_factor=4)
    assert stats.dirichlet(shapes).var() == pytest.approx(4 * stats.dirichlet([11, 21, 71]).var(), rel=1e-5)
    assert arguments("normal", estimate=-3, se=0.5, variance_factor=4) == [-3, 1]


@pytest.mark.parametrize("interval", ["8% 17%", "(8%-17%)", "8 % to 17 %", "8%,17%", ["8%", "–", "17%"], "8,0%; 17%"])
def test_intervals_as_people_type_them(interval):
    assert arguments("beta", interval=interval) == arguments("beta", interval=(0.08, 0.17))


def test_a_poor_fit_is_warned_of():
    with pytest.warns(UserWarning, match="The fit is poor: the median should be 2"):
        cs.prior("normal", estimate=2, interval=(1, 8))


@pytest.mark.parametrize(
    ("family", "options", "words"),
    [
        ("betta", {"counts": "1/2"}, "Did you mean beta"),
        ("beta", {}, "one kind of source"),
        ("beta", {"counts": "1/2", "se": 1}, "one kind of source"),
        ("beta", {"estimate": 0.2}, "interval or an SE"),
        ("beta", {"estimate": 12, "interval": (8, 17)}, "write 12%"),
        ("beta", {"estimate": "1.2%", "se": 0.1}, "some are not"),
        ("beta", {"estimate": "12/882", "se": 0.1}, "use counts"),
        ("beta", {"estimate": 0.5, "interval": (0.1, 0.3)}, "between them"),
        ("beta", {"interval": (0, 0.3)}, "give more digits"),
        ("beta", {"estimate": 0.1, "se": 0.4}, "must be under 0.3"),
        ("beta", {"interval": (0.1, 0.3), "level": 0.05}, "from 50%"),
        ("beta", {"counts": "882/12"}, "events first"),
        ("beta", {"counts": "5/400", "cycles": 12}, "far too high"),
        ("beta", {"counts": "5/5", "cycles": 12}, "no constant rate"),
        ("beta", {"counts": "1/5", "variance_factor": 10}, "multiply the variance by less"),
        ("beta", {"counts": "1/5", "name": "a b"}, "not a node's name"),
        ("gamma", {"estimate": "1,250", "se": 100}, "thousands or decimals"),
        ("gamma", {"estimate": np.nan, "se": 1}, "cannot be nan"),
        ("gamma", {"quantiles": "5%=3 95%=1"}, "must rise"),
        ("gamma", {"quantiles": "5=1 95=3"}, "between 0 and 1"),
        ("gamma", {"quantiles": [1, 2, 3]}, "probability=value"),
        ("normal", {"estimate": 1, "se": 1, "cycles": 12}, "probability or a rate"),
        ("dirichlet", {"counts": "100,200,300"}, "with spaces"),
        ("dirichlet", {"counts": "0.2 0.3 0.5"}, "shares and not counts"),
        ("dirichlet", {"counts": "2 3 5", "name": "p[1:2]"}, "each of the 3"),
        ("dirichlet", {"estimate": "20% 30% 50%"}, "how well one"),
        ("dirichlet", {"estimate": "20% 30% 50%", "se": "2%"}, "which share"),
        ("dirichlet", {"estimate": "20% 30% 50%", "se": "2%", "category": 0}, "no category 0"),
        ("dirichlet", {"estimate": "20% 30% 50%", "se": "2% 2% 3%"}, "one SE"),
        ("dirichlet", {"estimate": "20% 30% 50%", "interval": "15% 35%"}, "which share"),
        ("dirichlet", {"estimate": "20% 30% 50%", "interval": "15% 25%", "category": 2}, "not within"),
        ("dirichlet", {"estimate": "20% 30% 40%", "interval": "15% 25%"}, "add up to 90%"),
        ("beta", {"interval": (0.5, 0.9), "cycles": 0.01}, "all but certain"),
    ],
)
def test_refusals(family, options, words):
    with pytest.raises(cs.InputError, match=words):
        cs.prior(family, **options)


def test_all_that_the_command_prints_is_bugs():
    words = ["prior", "normal", "--estimate", "-3e-1", "--interval", "-5e-1", "-0.1"]
    done = run(*words)
    assert (done.returncode, done.stderr) == (0, "")
    cs.Model(done.stdout)
    assert json.loads(run(*words, "--json").stdout) == prior("normal", estimate=-0.3, interval=(-0.5, -0.1))


def test_predictions_of_counts_and_vectors():
    text = """r ~ dbin(p, 40); p ~ dbeta(2, 5); y[1:2] ~ dmnorm.vcov(m[], V[, ]); k[1:2] ~ dmulti(q[], sum(k[]))
        for (i in 1:2) { m[i] ~ dnorm(0, 1) }; q[1:2] ~ ddirch(c(1, 3))"""
    found = predicted(text, {"r": 20, "y": [9, 1], "V": [[1, 0.9], [0.9, 1]], "k": [2, 8]}, "p / (1 - p)")
    assert_quantiles(found["quantities"]["p/(1-p)"], stats.betaprime(2, 5).ppf)
    rows = found["observations"]
    assert_quantiles(rows["y[2]"], stats.norm(0, 2**0.5).ppf)
    for name, law in {"r": stats.betabinom(40, 2, 5), "k[2]": stats.betabinom(10, 3, 1)}.items():
        y = rows[name]["observed"]
        assert_near(rows[name]["p_below"], law.cdf(y) - law.pmf(y) / 2, rows[name]["p_below_mcse"])
    assert (found["invalid"]["value"], found["warnings"]) == (0, [])


@pytest.mark.parametrize("rest", ["r ~ dbin(a + b, 9)", "r ~ dbin(a, 9); one <- 1; one ~ dbern(step(1 - a - b))"])
def test_invalid_draws_are_counted_and_left_out(rest):
    found = predicted(f"a ~ dunif(0, 1); b ~ dunif(0, 1); {rest}", {"r": 3})
    assert_near(found["invalid"]["value"], 0.5, found["invalid"]["se"])
    assert_quantiles(found["quantities"]["a"], stats.beta(1, 2).ppf)
    assert "draws are invalid" in found["warnings"][-1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("y ~ dpois(exp(m)); m ~ dflat()", "prior of m is flat"),
        ("y ~ dbin(ilogit(m), 50); m ~ dnorm(0, 1.0E-4)", "none or all"),
        ("y ~ dnorm(0, t); t ~ dgamma(0.001, 0.001)", "vague"),
        ("y ~ dpois(exp(m)); m ~ dnorm(0, 1.0E-6)", "vague"),
        ("y ~ dpois(m - 5); m ~ dunif(0, 1)", "Only 0 of"),
        ("zero <- 0; zero ~ dpois(9 + (y - m)^2); m ~ dnorm(0, 1)", "left out"),
    ],
)
def test_awkward_priors_get_plain_words(text, words, tmp_path):
    with pytest.warns(UserWarning) as caught:
        found = cs.Model(text, {"y": 3}).prior_predictive()
    assert words in " ".join(str(each.message) for each in caught)
    found.report(tmp_path / "page.html")
    assert not re.search(r"\bnan\b", repr(found) + found._repr_html_())


def test_a_large_model_gets_no_advice_on_monitoring():
    text = "y ~ dnorm(m, 1); m ~ dnorm(0, 1); for (i in 1:30001) { x[i] <- m + i }"
    assert predicted(text, {"y": 0})["warnings"] == []


def test_the_prior_predictive_command(tmp_path):
    rest = 'quantities = ["2 * p"]\nsimulated = true\n[sources]\n"<b>Survey" = ["r"]'
    write_study(tmp_path, "r ~ dbin(p, 400); p ~ dbeta(1, 30)", "list(r = 300)", rest)
    done = run("prior-predictive", ".", "--out", "out", cwd=tmp_path)
    assert re.search(r"Simulated data.*1 lies outside.*<b>Survey.*2\*p.*over 99.9%", done.stdout, re.S)
    page = (path := tmp_path / "out/prior-predictive.html").read_text(encoding="utf-8")
    assert (page.count("<img"), "<b>Survey" in page) == (2, False)
    path.write_text("mine")
    assert run("prior-predictive", ".", "--out", "out", cwd=tmp_path).returncode == 2
