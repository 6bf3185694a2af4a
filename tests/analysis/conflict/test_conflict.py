"""Node splits against closed forms, quadrature and published results."""

import math

import numpy as np
import pytest
from helpers import FIXTURES, analyse, asking, assert_near, assert_side, quietly, splits
from scipy import integrate, special, stats

import consilience as cs
from consilience.analysis.conflict import multiplicity
from consilience.analysis.posterior import tails
from consilience.engine.sampling.fit import Fit

POOLED = "for (i in 1:N) { y[i] ~ dnorm(theta, 1) }; theta ~ dflat()"


def assert_normal_split(row, direct, indirect):
    """Each side is a mean and an SD, and the two are independent."""
    assert_side(row["direct"], *direct)
    assert_side(row["indirect"], *indirect)
    assert_near(
        row["p"], 2 * stats.norm.sf(abs(direct[0] - indirect[0]) / math.hypot(direct[1], indirect[1])), row["p_mcse"]
    )


def overlap(direct, indirect):
    below = integrate.quad(lambda u: direct.cdf(indirect.ppf(u)), 0, 1)[0]
    return 2 * min(below, 1 - below)


def test_a_skewed_proportion_and_a_rate_have_jeffreys_priors(tmp_path):
    model = (
        "for (i in 1:2) { r[i] ~ dbin(p, n[i]); y[i] ~ dpois(rate * t[i]) }; p ~ dbeta(1, 1); rate ~ dgamma(1, 0.01)"
    )
    found = splits(tmp_path, model, "list(r = c(1, 14), n = c(40, 100), y = c(3, 20), t = c(2, 5))")
    for name, direct, indirect in (
        ("r[1]", stats.beta(1.5, 39.5), stats.beta(15, 87)),
        ("y[1]", stats.gamma(3.5), stats.gamma(21, scale=2 / 5.01)),
    ):
        assert_near(found[name]["p"], overlap(direct, indirect), found[name]["p_mcse"])
        assert_side(found[name]["direct"], direct.mean(), direct.std())
        assert_side(found[name]["indirect"], indirect.mean(), indirect.std())
    assert (found["r[1]"]["nodes"], found["y[1]"]["nodes"]) == (["p"], ["mean of y[1]"])


def test_a_source_of_several_observations_is_split_at_the_node_that_they_share(tmp_path):
    row = splits(tmp_path, POOLED, "list(N = 5, y = c(1, 2, 3, 0.2, 0.4))", '[sources]\nA = "y[1:3]"')["A"]
    assert (row["nodes"], row["shared"]) == (["theta"], [])
    assert_normal_split(row, (2, 3**-0.5), (0.3, 2**-0.5))


def test_the_models_prior_is_counted_on_one_side_only(tmp_path):
    model = "for (i in 1:3) { r[i] ~ dbin(p, 30) }; p ~ dbeta(10, 20)"
    row = splits(tmp_path, model, "list(r = c(3, 5, 9))", asking("p", "r[1:2]"))["asked"]
    direct, indirect = stats.beta(8.5, 52.5), stats.beta(19, 41)
    assert_side(row["direct"], direct.mean(), direct.std())
    assert_side(row["indirect"], indirect.mean(), indirect.std())
    assert_near(row["p"], overlap(direct, indirect), row["p_mcse"])


TRIANGLE = """y[1] ~ dnorm(a, 1); y[2] ~ dnorm(b, 1); y[3] ~ dnorm(gap, 4); y[4] ~ dnorm(b - a, 4)
    gap <- b - a; ratio <- exp(b - a); a ~ dflat(); b ~ dflat()"""


@pytest.mark.parametrize(
    ("node", "direct", "sides"),
    [
        ("gap", ["y[3]"], [(3, 0.5), (2.3 / 1.125 + 1 / 9, 4.5**-0.5)]),
        ("b - a", ["y[3:4]"], [(2.65, 8**-0.5), (1, 2**0.5)]),
        ("b - a", ["y[1:2]"], [(1, 2**0.5), (2.65, 8**-0.5)]),
    ],
    ids=["a deterministic node", "a contrast that is no node", "a contrast of two sources"],
)
def test_a_split_of_a_function_of_parameters(tmp_path, node, direct, sides):
    model = TRIANGLE.replace("dflat()", "dnorm(0, 0.0004)")
    assert_normal_split(splits(tmp_path, model, "list(y = c(0, 1, 3, 2.3))", asking(node, *direct))["asked"], *sides)


def test_a_node_with_nothing_below_it_has_the_p_of_the_contrast_that_it_transforms(tmp_path):
    row = splits(tmp_path, TRIANGLE, "list(y = c(0, 1, 3, 2.3))", asking("ratio", "y[3:4]"))["asked"]
    assert_near(row["p"], 2 * stats.norm.sf(1.65 / 2.125**0.5), row["p_mcse"])
    assert row["direct"]["median"] == pytest.approx(math.exp(2.65), rel=0.05)


def test_several_nodes_at_once_give_the_chi_squared_p(tmp_path):
    model = "for (k in 1:2) { x[k] ~ dnorm(m[k], 1); y[k] ~ dnorm(m[k], 1); m[k] ~ dflat() }"
    found = splits(
        tmp_path, model, "list(x = c(2, -3), y = c(0, 0))", '[sources]\nX = "x"\n' + asking(["m[1]", "m[2]"], "x")
    )
    for row in (found["asked"], found["X"]):
        assert_near(row["p"], stats.chi2.sf(13 / 2, 2), row["p_mcse"])
        assert_side(row["by_node"]["m[2]"]["direct"], -3, 1)


def test_a_dirichlet_vector_is_split_in_one_dimension_fewer(tmp_path):
    model = "x[1:3] ~ dmulti(p[], 300); y[1:3] ~ dmulti(p[], 300); p[1:3] ~ ddirch(ones[])"
    table = [[100, 120, 80], [125, 95, 80]]
    found = splits(
        tmp_path, model, "list(x = c(100, 120, 80), y = c(125, 95, 80), ones = c(1, 1, 1))", asking("p", "x")
    )
    for row in (found["asked"], found["x[1:3]"]):
        assert len(row["nodes"]) == 2
        assert_near(row["p"], stats.chi2_contingency(table).pvalue, row["p_mcse"], rounding=0.005)


def test_each_group_is_split_from_the_rest(tmp_path):
    model = "for (g in 1:4) { for (j in 1:2) { y[g, j] ~ dnorm(t[g], 1) }; t[g] ~ dnorm(mu, 1) }; mu ~ dflat()"
    row = splits(tmp_path, model, "list(y = structure(.Data = c(3, 4, 0, 1, -1, 0, 0, 0), .Dim = c(4, 2)))")[
        "Group of t[1]"
    ]
    assert (row["kind"], row["evidence"]) == ("group", ["y[1,1]", "y[1,2]"])
    assert_normal_split(row, (3.5, 0.5**0.5), (0, 1.5**0.5))


def test_groups_are_found_however_the_effects_are_written(tmp_path):
    model = """for (g in 1:4) { for (j in 1:2) { y[g, j] ~ dnorm(t[g], 1) }; t[g] <- mu + s * z[g]; z[g] ~ dnorm(0, 1) }
        mu ~ dflat(); s ~ dunif(0.999, 1.001)"""
    row = splits(tmp_path, model, "list(y = structure(.Data = c(3, 4, 0, 1, -1, 0, 0, 0), .Dim = c(4, 2)))")[
        "Group of z[1]"
    ]
    assert_normal_split(row, (3.5, 0.5**0.5), (0, 1.5**0.5))


def test_a_trial_is_split_at_its_effect_and_keeps_its_own_baseline(tmp_path):
    model = "for (i in 1:3) { c[i] ~ dnorm(mu[i], 2); t[i] ~ dnorm(mu[i] + d, 2); mu[i] ~ dflat() }; d ~ dflat()"
    rest = '[sources]\nFirst = ["c[1]", "t[1]"]'
    row = splits(tmp_path, model, "list(c = c(10, 20, 30), t = c(13, 20, 31))", rest)["First"]
    assert row["nodes"] == ["d"]
    assert_normal_split(row, (3, 1), (0.5, 0.5**0.5))


def test_nuisance_parameters_are_named_as_shared_or_cut(tmp_path):
    model = "for (i in 1:6) { y[i] ~ dnorm(m, tau) }; m ~ dflat(); tau ~ dgamma(1.0E-9, 1.0E-9)"
    y = np.array([2.5, 1.5, 0.3, -0.8, 0.9, -0.4])
    found = splits(tmp_path, model, f"list(y = c{tuple(y.tolist())})", '[sources]\nA = "y[1:2]"')
    assert (found["A"]["shared"], found["y[3]"]["cut"]) == (["tau"], ["tau"])
    assert_near(found["A"]["p"], stats.ttest_ind(y[:2], y[2:]).pvalue, found["A"]["p_mcse"])
    assert_near(found["y[4]"]["p"], stats.ttest_ind(y[3:4], np.delete(y, 3)).pvalue, found["y[4]"]["p_mcse"])


def test_a_prior_is_split_against_the_data(tmp_path):
    results = analyse(tmp_path, "r ~ dbin(p, 100); p ~ dbeta(20, 80)", "list(r = 36)")
    found = results.to_dict()["conflict"]
    assert (found["r"]["p"], bool(found["r"]["reason"])) == (None, True)
    assert_near(
        found["Prior of p"]["p"], overlap(stats.beta(36.5, 64.5), stats.beta(20, 80)), found["Prior of p"]["p_mcse"]
    )
    assert results.findings[1].startswith("The prior of p conflicts with the data.")


def test_a_prior_is_blamed_for_the_sources_that_it_drags(tmp_path):
    results = analyse(tmp_path, POOLED.replace("dflat()", "dnorm(0, 1)"), "list(N = 3, y = c(9, 9.2, 8.8))")
    assert results.conflict.explained_by["y[1]"] == ["Prior of theta"]


@pytest.mark.parametrize("prior", ["dunif(0, 1)", "dbeta(0.5, 0.5)", "dbeta(1, 2)", "dgamma(0.001, 0.001) T(, 1)"])
def test_a_vague_prior_is_not_contradicted_by_a_rare_event(tmp_path, prior):
    assert list(splits(tmp_path, f"r ~ dbin(p, 100000); p ~ {prior}", "list(r = 30)", ess=300)) == ["r"]


@pytest.mark.parametrize(
    ("model", "data", "name"),
    [
        ("r[1] ~ dbin(a, 200); r[2] ~ dbin(a * b, 200); a ~ dunif(0, 1); b ~ dunif(0, 1)", "r = c(30, 9)", "r[2]"),
        ("y[1] ~ dnorm(a + b, 1); y[2] ~ dnorm(a, 1); a ~ dnorm(0, 0.1); b ~ dnorm(0, 0.1)", "y = c(1, 0)", "y[2]"),
        ("r[1] ~ dbin(p, 10); r[2] ~ dbin(p, 10000); p ~ dunif(0, 1)", "r = c(0, 3)", "r[2]"),
        (
            "r[1] ~ dbin(ilogit(m), 30); r[2] ~ dbin(ilogit(m + d), 40); e ~ dnorm(d, 4)"
            "; m ~ dnorm(0, 1.0E-4); d ~ dflat()",
            "r = c(0, 9), e = 2",
            "r[2]",
        ),
    ],
    ids=["a factor", "a term", "a rare event", "an empty control arm"],
)
def test_a_side_that_is_only_the_priors_gives_a_reason_and_no_p(tmp_path, model, data, name):
    row = splits(tmp_path, model, f"list({data})", ess=400)[name]
    assert (row["p"], row["p_adjusted"], row["suspect"]) == (None, None, False)
    assert "priors" in row["reason"]


def test_asked_splits_that_one_side_cannot_inform(tmp_path):
    model = "for (i in 1:2) { y[i] ~ dnorm(a, 1) }; x ~ dnorm(a + b, 1); a ~ dnorm(0, 0.01); b ~ dnorm(0, 1.0E-4)"
    for node, direct, reason in (
        ("b", "x", "other evidence says little"),
        ("a + b", "y[1]", "does not determine"),
        ("a", "x", "direct evidence says little"),
    ):
        row = splits(tmp_path, model, "list(y = c(0, 1), x = 2)", asking(node, direct), ess=300)["asked"]
        assert row["p"] is None
        assert reason in row["reason"]


def test_an_expected_zero_is_no_conflict(tmp_path):
    model = "for (i in 1:3) { y[i] ~ dpois(rate * t[i]) }; rate ~ dgamma(1, 0.001)"
    assert splits(tmp_path, model, "list(y = c(0, 50, 55), t = c(1.0E-6, 1, 1))")["y[1]"]["p"] > 0.99


def test_a_p_beyond_the_draws_is_neither_zero_nor_anticonservative(tmp_path):
    model = "y ~ dnorm(m, 10000); x ~ dnorm(m, 1); m ~ dflat()"
    row = splits(tmp_path, model, "list(y = 4.5, x = 0)")["y"]
    assert row["extrapolated"]
    assert 1 < row["p"] / (2 * stats.norm.sf(4.5)) < 30
    draws = np.random.default_rng(1).standard_exponential(100_000)
    assert tails.upper_tail(draws - 14, len(draws)) == (pytest.approx(math.exp(-14), rel=0.6), True)


def test_the_adjustments():
    p = np.array([np.nan, 0.01, 0.5, 0.011, 0.04])
    np.testing.assert_allclose(multiplicity.benjamini_hochberg(p), [np.nan, *stats.false_discovery_control(p[1:])])
    np.testing.assert_allclose(multiplicity.holm(p), [np.nan, 0.04, 0.5, 0.04, 0.08])
    independent = multiplicity.step_down(p, list(np.eye(5)[:, None]), np.random.default_rng(1))
    np.testing.assert_allclose(independent[[1, 4]], [1 - 0.99**4, 1 - 0.96**2], atol=0.005)


def test_two_splits_that_are_the_same_test_count_once(tmp_path):
    found = splits(tmp_path, POOLED, "list(N = 2, y = c(0, 3))")
    assert found["y[1]"]["p_adjusted"] == pytest.approx(2 * stats.norm.sf(3 / 2**0.5), abs=0.006)
    assert (found["y[1]"]["conflicts_with"], found["y[2]"]["conflicts_with"]) == (["y[2]"], ["y[1]"])


def test_the_adjustment_of_three_estimates_is_that_of_their_largest_residual(tmp_path):
    row = splits(tmp_path, POOLED, "list(N = 3, y = c(0, 0, 2.8))")["y[3]"]
    draws = np.random.default_rng(2).normal(size=(400_000, 3))
    largest = np.abs(draws - draws.mean(axis=1, keepdims=True)).max(axis=1) * 1.5**0.5
    assert row["p_adjusted"] == pytest.approx((largest > -special.ndtri(row["p"] / 2)).mean(), abs=0.005)


def test_a_wild_group_speaks_for_its_arms(tmp_path):
    model = """for (i in 1:9) { c[i] ~ dnorm(mu[i], 50); t[i] ~ dnorm(mu[i] + e[i], 50)
        mu[i] ~ dflat(); e[i] ~ dnorm(d, 25) }; d ~ dflat()"""
    results = analyse(
        tmp_path, model, "list(c = c(1, 2, 3, 4, 5, 6, 7, 8, 9), t = c(3, 2, 3.2, 4, 4.8, 6, 7.1, 8, 9))", ess=400
    )
    assert results.findings[0].startswith("The group of e[1] conflicts with the other groups.")
    assert not any("conflict" in finding for finding in results.findings[1:] if "bias" not in finding)


def test_one_wild_value_in_a_source_that_agrees_as_a_whole(tmp_path):
    results = analyse(tmp_path, POOLED, "list(N = 8, y = c(6, -2, -2, -2, 0, 0, 0, 0))", '[sources]\nA = "y[1:4]"')
    assert results.conflict.p["A"] > 0.5
    assert any(finding.startswith("A: y[1] is an outlier.") for finding in results.findings)


def test_a_split_that_fails_marks_only_its_own_row(tmp_path, monkeypatch):
    def failing(self, graph, aside, monitored, goal, seeds, *rest):
        if "A" in seeds.path:
            raise cs.InputError("no start")
        return real(self, graph, aside, monitored, goal, seeds, *rest)

    real = Fit.of_graph
    monkeypatch.setattr(Fit, "of_graph", failing)
    results = analyse(tmp_path, POOLED, "list(N = 4, y = c(0, 1, 0, 1))", '[sources]\nA = "y[1:2]"\nB = "y[3:4]"')
    assert (results.conflict.converged.tolist(), results.conflict.p.isna().tolist()) == ([False, True], [True, False])
    assert "The split failed or did not converge for A" in results.warnings[0]


def test_splits_beyond_the_budget_are_said_to_be_undone(tmp_path):
    model = "for (g in 1:3) { for (j in 1:2) { y[g, j] ~ dnorm(t[g], 1) }; t[g] ~ dnorm(mu, 1) }; mu ~ dflat()"
    data = "list(y = structure(.Data = c(1, 0, 0, 1, -1, 0), .Dim = c(3, 2)))"
    results = analyse(tmp_path, model, data, '[sources]\nA = "y[1, ]"', ess=300, only="conflict", budget=0)
    assert (results.conflict.method["A"], math.isnan(results.conflict.p["Group of t[2]"])) == ("prediction", True)
    assert "3 in splitting sources and groups" in results.warnings[0]


# Direct mean and SD, indirect mean and SD, and p: from the smoking cessation example of the R package multinma.
PUBLISHED = {
    "D against A": (1.06, 0.74, 1.12, 0.55, 0.92),
    "C against A": (0.88, 0.26, 0.58, 0.67, 0.64),
    "B against A": (0.33, 0.56, 0.72, 0.65, 0.64),
    # For these multinma copies one of the two effects, so the study splits that effect, and only the p is the same.
    "C against D": (0.52,),
    "B against D": (0.98,),
    "B against C": (0.38,),
}


def test_the_published_splits_of_the_smoking_cessation_network():
    """The published run had an ESS of about 2,000, so it has Monte Carlo error too."""
    results = quietly(cs.analyse, FIXTURES / "smoking", only="conflict")
    found = results.to_dict()["conflict"]
    for name, (*sides, p) in PUBLISHED.items():
        for side, mean, sd in zip(("direct", "indirect"), sides[::2], sides[1::2], strict=False):
            assert_near(found[name][side]["mean"], mean, math.hypot(found[name][side]["mcse"], sd / 2000**0.5))
            assert found[name][side]["sd"] == pytest.approx(sd, rel=0.1)
        assert_near(found[name]["p"], p, math.hypot(found[name]["p_mcse"], 0.02))
    assert results.findings[0].startswith("The evidence varies more than chance explains, which delta")
    assert not any(row["suspect"] for row in found.values())
    assert [sum(row["kind"] == kind for row in found.values()) for kind in ("group", "loop")] == [24, 6]


def test_a_flat_dirichlet_prior_is_not_split_and_a_firm_one_is(tmp_path):
    model = "p[1:5] ~ ddirch(a[]); y[1:5] ~ dmulti(p[], 1000)"
    for shape, is_split in ((1, False), (4, True)):
        found = splits(tmp_path, model, f"list(y = c(960, 10, 10, 10, 10), a = c{(shape,) * 5})")
        assert any(row["kind"] == "prior" for row in found.values()) == is_split
