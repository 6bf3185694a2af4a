"""Splits of all the direct evidence on a quantity; what a check could miss; heterogeneity; and who is blamed."""

import math

import numpy as np
import pytest
from helpers import analyse, asking, assert_near, assert_side, splits
from scipy import stats

VAGUE = "d[1] <- 0; d[2] ~ dnorm(0, 1.0E-6); d[3] ~ dnorm(0, 1.0E-6)"
# Three trials of each pair of three treatments. Those of 2 against 3 agree with each other, and not with the loop.
PAIRS = [(1, 2)] * 3 + [(1, 3)] * 3 + [(2, 3), (3, 2), (2, 3)]
GAPS = [0] * 6 + [1, -1, 1]


def vector(values):
    return f"c({', '.join(map(str, values))})"


NETWORK = f"list(a = {vector(a for a, _ in PAIRS)}, b = {vector(b for _, b in PAIRS)}, y = {vector(GAPS)}%s)"
ARMS = "for (i in 1:9) { x[i] ~ dnorm(%s, 20); y[i] ~ dnorm(%s, 20); mu[i] ~ %s }"
CONTROLS = f", x = {vector([0] * 9)}"


def said(results, words):
    return [finding for finding in results.findings if words in finding]


@pytest.mark.parametrize(
    ("model", "more"),
    [
        ("for (i in 1:9) { y[i] ~ dnorm(d[b[i]] - d[a[i]], 10) }", ""),
        (ARMS % ("mu[i]", "mu[i] + d[b[i]] - d[a[i]]", "dnorm(0, 1.0E-6)"), CONTROLS),
        (ARMS % ("mu[i] + d[a[i]]", "mu[i] + d[b[i]]", "dflat()"), CONTROLS),
        (
            "for (i in 1:9) { y[i] ~ dnorm(delta[i], 20); delta[i] ~ dnorm(d[b[i]] - d[a[i]], 20) }",
            "",
        ),
    ],
    ids=["contrasts", "arms", "arms with no reference", "random effects"],
)
def test_a_comparison_is_split_from_its_loop(tmp_path, model, more):
    results = analyse(tmp_path, f"{model}; {VAGUE}", NETWORK % more, only="conflict")
    rows = {name: row for name, row in results.to_dict()["conflict"].items() if row["kind"] == "loop"}
    assert list(rows) == [f"Direct evidence on {name}" for name in ("d[2]", "d[3]", "d[3] - d[2]")]
    row = rows["Direct evidence on d[3] - d[2]"]
    assert_side(row["direct"], 1, (0.1 / 3) ** 0.5)
    assert_side(row["indirect"], 0, (0.2 / 3) ** 0.5)
    assert_near(row["p"], 2 * stats.norm.sf(1 / 0.1**0.5), row["p_mcse"], rounding=0.002)
    # One loop cannot show which of its sides is wrong.
    assert [len(each["conflicts_with"]) for each in rows.values()] == [2, 2, 2]
    assert not said(results, "No conflict")


def test_sources_of_one_proportion_are_split_from_a_product_of_others(tmp_path):
    model = """for (i in 1:3) { r[i] ~ dbin(p[i], 400); p[i] <- a * b }
        x ~ dbin(a, 1000); z ~ dbin(b, 1000); a ~ dunif(0, 1); b ~ dunif(0, 1)"""
    row = splits(tmp_path, model, "list(r = c(112, 112, 112), x = 500, z = 500)")["Direct evidence on a * b"]
    direct = stats.beta(336.5, 864.5)
    indirect = np.prod(stats.beta(501, 501).rvs((2, 200_000), random_state=1), axis=0)
    assert_side(row["direct"], direct.mean(), direct.std())
    assert_near(row["p"], 2 * direct.cdf(indirect).mean(), row["p_mcse"])


@pytest.mark.parametrize("second", ["a * b", "a * b + (1 - a) * b * b"])
def test_a_function_of_several_parameters_is_no_direct_evidence_on_one(tmp_path, second):
    model = f"""r[1] ~ dbin(a, 400); r[2] ~ dbin({second}, 400); r[3] ~ dbin(b * c, 400); r[4] ~ dbin(c, 400)
        r[5] ~ dbin(a * c, 400); a ~ dunif(0, 1); b ~ dunif(0, 1); c ~ dunif(0, 1)"""
    found = splits(tmp_path, model, "list(r = c(200, 150, 100, 200, 100))")
    assert [name for name, row in found.items() if row["kind"] == "loop"] == []


def test_trials_in_no_loop_have_no_such_split(tmp_path):
    model = ARMS % ("mu[i]", "mu[i] + d[b[i]]", "dflat()")
    found = splits(tmp_path, f"{model}; {VAGUE}", f"list(b = {vector([2, 3, 2] * 3)}, y = {vector([0] * 9)}{CONTROLS})")
    assert [name for name, row in found.items() if row["kind"] == "loop"] == []


@pytest.mark.parametrize("node", ["d[3] - d[2]", "d[2] - d[3]", "-d[2] + d[3]"])
def test_a_trial_of_three_arms_is_split_symmetrically(tmp_path, node):
    trial, t, y = np.array([[1, 1, 1, 2, 2, 3, 3, 4, 4], [1, 2, 3, 2, 3, 1, 2, 1, 3], [0, 2, 2, 0, 0, 0, 0, 0, 1]])
    model = "for (i in 1:4) { mu[i] ~ dflat() }; for (k in 1:9) { y[k] ~ dnorm(mu[trial[k]] + d[t[k]], 4) }"
    data = f"list(trial = {vector(trial)}, t = {vector(t)}, y = {vector(y)})"
    found = splits(tmp_path, f"{model}; {VAGUE}", data, asking(node, "y[2:5]"))
    design = np.column_stack(
        [trial[:, None] == [1, 2, 3, 4], t[:, None] == [2, 3], [0, -0.5, 0.5, -0.5, 0.5, 0, 0, 0, 0]]
    )
    covariance = np.linalg.inv(4 * design.T @ design)
    exact = 2 * stats.norm.sf(abs((covariance @ design.T @ (4 * y))[-1]) / covariance[-1, -1] ** 0.5)
    for row in (found["asked"], found["Direct evidence on d[3] - d[2]"]):
        assert_near(row["p"], exact, row["p_mcse"])


def test_a_check_says_how_large_a_bias_it_could_miss(tmp_path):
    results = analyse(tmp_path, "for (i in 1:2) { y[i] ~ dnorm(m, 1) }; m ~ dflat()", "list(y = c(0, 1))")
    least = 2**0.5 * (stats.norm.isf(0.1 / 2 / 2) + stats.norm.isf(0.05))
    assert results.conflict.detectable["y[1]"] == pytest.approx(least, rel=0.06)
    assert said(results, "No conflict was found, but a bias of up to 5.")


def test_checks_that_could_find_nothing_do_not_reassure(tmp_path):
    results = analyse(tmp_path, "for (i in 1:3) { r[i] ~ dbin(p, 2) }; p ~ dunif(0, 1)", "list(r = c(0, 1, 2))")
    assert said(results, "little power") and not said(results, "No conflict")


@pytest.mark.parametrize(
    "effects", ["u[i] ~ dnorm(m, 1 / (sd * sd))", "u[i] <- m + sd * z[i]; z[i] ~ dnorm(0, 1)"], ids=["centred", "not"]
)
def test_heterogeneity_is_measured_and_said(tmp_path, effects):
    y, se = np.array([-1.2, 0.3, 1.5, 0.1, -0.6, 2.0]), np.array([0.2, 0.3, 0.4, 0.2, 0.3, 0.5])
    model = f"for (i in 1:6) {{ y[i] ~ dnorm(u[i], pow(se[i], -2)); {effects} }}; m ~ dflat(); sd ~ dunif(0, 5)"
    results = analyse(tmp_path, model, f"list(y = {vector(y)}, se = {vector(se)})", only="conflict")
    sd = np.linspace(0.001, 5, 5000)[:, None]
    w = 1 / (se**2 + sd**2)
    centred = y - (w * y).sum(axis=1, keepdims=True) / w.sum(axis=1, keepdims=True)
    density = np.sqrt(w.prod(axis=1) / w.sum(axis=1)) * np.exp(-(w * centred**2).sum(axis=1) / 2)
    median = sd[np.searchsorted(density.cumsum(), density.sum() / 2), 0]
    typical = 5 * (se**-2).sum() / ((se**-2).sum() ** 2 - (se**-4).sum())
    (row,) = results.to_dict()["heterogeneity"].values()
    assert_near(row["sd"]["median"], median, row["sd"]["median_mcse"])
    assert_near(row["i2"]["median"], median**2 / (median**2 + typical), row["i2"]["median_mcse"], rounding=0.002)
    assert said(results, "varies more than chance") and not said(results, "No conflict")


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_party_to_a_conflict_of_three_is_singled_out(tmp_path, seed):
    model = "A ~ dnorm(a, 1); B ~ dnorm(b, 1); C ~ dnorm(a + b, 1); a ~ dflat(); b ~ dflat()"
    results = analyse(tmp_path, model, "list(A = 0, B = 0, C = 5)", only="conflict", seed=seed)
    (finding,) = said(results, "A, B and C conflict.")
    p = results.conflict.p
    assert len({f"{each:.3f}" for each in p}) == 1 or all(f"{p[name]:.3f} for {name}" in finding for name in "ABC")


def test_a_source_is_not_blamed_for_being_the_only_one_that_can_be_split(tmp_path):
    model = "y ~ dnorm(m, 1); for (i in 1:9) { t[i] ~ dnorm(m, 1) I(low[i], ) }; m ~ dunif(-9, 9)"
    data = f"list(y = 0, t = {vector(['NA'] * 9)}, low = {vector([6] * 9)})"
    results = analyse(tmp_path, model, data, '[sources]\nSurvey = "y"\nCensored = "t"', only="conflict")
    assert math.isnan(results.conflict.p["Censored"])
    assert said(results, "Survey and Censored conflict.")


@pytest.mark.parametrize("covariate", ["", " + c * x[i]"])
@pytest.mark.parametrize("reference", [1, 4])
def test_every_comparison_of_a_network_of_contrasts_is_split_as_least_squares_has_it(tmp_path, covariate, reference):
    a, b = np.repeat([[1, 1, 1, 2, 2, 3], [2, 3, 4, 3, 4, 4]], 2, axis=1)
    y, x = 0.6 * (b == 2), np.sin(np.arange(12)).round(2)
    priors = "; ".join(f"d[{k}] <- 0" if k == reference else f"d[{k}] ~ dflat()" for k in range(1, 5))
    model = f"for (i in 1:12) {{ y[i] ~ dnorm(d[b[i]] - d[a[i]]{covariate}, 25) }}; {priors}; c ~ dnorm(0, 1.0E-6)"
    found = splits(tmp_path, model, f"list(a = {vector(a)}, b = {vector(b)}, y = {vector(y)}, x = {vector(x)})")
    rows = [row for row in found.values() if row["kind"] == "loop"]
    assert [row["evidence"] for row in rows] == [[f"y[{k}]", f"y[{k + 1}]"] for k in range(1, 12, 2)]
    for number, row in enumerate(rows):
        columns = [1.0 * (b == k) - (a == k) for k in (2, 3, 4)] + ([x] if covariate else [])
        design = np.column_stack([*columns, np.arange(12) // 2 == number])
        covariance = np.linalg.inv(25 * design.T @ design)
        score = (covariance @ design.T @ (25 * y))[-1] / covariance[-1, -1] ** 0.5
        assert_near(row["p"], 2 * stats.norm.sf(abs(score)), row["p_mcse"], rounding=0.002)


def test_two_camps_of_sources_do_not_hide_each_other(tmp_path):
    model = "for (i in 1:4) { r[i] ~ dbin(p, 500); s[i] ~ dbin(0.9 * p, 500) }; p ~ dunif(0, 1)"
    found = splits(tmp_path, model, "list(r = c(135, 135, 135, 135), s = c(150, 150, 150, 150))")
    assert found["Direct evidence on p"]["suspect"]


def test_a_check_of_the_baselines_alone_says_nothing_of_the_effects(tmp_path):
    model = (
        "for (i in 1:4) { mu[i] ~ dnorm(m, 9); d[i] ~ dflat(); x[i] ~ dnorm(mu[i], 9); y[i] ~ dnorm(mu[i] + d[i], 9) }"
    )
    rest = "[sources]\n" + "\n".join(f'T{k} = ["x[{k}]", "y[{k}]"]' for k in range(1, 5))
    results = analyse(
        tmp_path, f"{model}; m ~ dflat()", "list(x = c(0, 0, 0, 0), y = c(0, 0, 0, 9))", rest, only="conflict"
    )
    assert results.conflict.unchecked["T4"] == ["y[4]"]
    assert said(results, "little power") and not said(results, "No conflict")


def test_heterogeneity_that_is_integrated_out_is_the_same(tmp_path):
    data = "list(y = c(-1.2, 0.3, 1.5, 0.1, -0.6, 2.0), se = c(0.2, 0.3, 0.4, 0.2, 0.3, 0.5))"
    forms = "dnorm(u[i], pow(se[i], -2)); u[i] ~ dnorm(m, pow(sd, -2))", "dnorm(m, 1 / (se[i] * se[i] + sd * sd))"
    (one,), (other,) = (
        analyse(tmp_path, f"for (i in 1:6) {{ y[i] ~ {form} }}; m ~ dflat(); sd ~ dunif(0, 5)", data, only="conflict")
        .to_dict()["heterogeneity"]
        .values()
        for form in forms
    )
    assert other["sd"]["median"] == pytest.approx(one["sd"]["median"], rel=0.06)
    assert other["i2"]["median"] == pytest.approx(one["i2"]["median"], abs=0.01)


@pytest.mark.parametrize(
    ("more", "data", "rows", "precision"),
    [
        ("z[1:2] ~ dmnorm(d[2:3], P[, ])", "z = c(0, 0)", np.eye(2), [[8, -4], [-4, 8]]),
        ("z ~ dnorm(2 * d[2], 8)", "z = 0", [[2, 0]], [[8]]),
    ],
    ids=["a trial of three arms", "a double dose"],
)
def test_a_trial_of_another_form_does_not_pool_two_comparisons(tmp_path, more, data, rows, precision):
    model = f"for (i in 1:9) {{ y[i] ~ dnorm(d[b[i]] - d[a[i]], 10) }}; {more}; {VAGUE}"
    matrix = ", P = structure(.Data = c(8, -4, -4, 8), .Dim = c(2, 2))" * ("P" in more)
    found = splits(tmp_path, model, NETWORK % f", {data}{matrix}")
    assert found["Direct evidence on d[3]"]["evidence"] == ["y[4]", "y[5]", "y[6]"]
    row = found["Direct evidence on d[3] - d[2]"]
    covariance = np.linalg.inv(30 * np.eye(2) + np.transpose(rows) @ np.array(precision) @ rows)
    assert_side(row["direct"], 1, (0.1 / 3) ** 0.5)
    assert_side(row["indirect"], 0, ([-1, 1] @ covariance @ [-1, 1]) ** 0.5)


def test_a_coefficient_in_the_array_of_effects_hides_no_loop(tmp_path):
    model = f"for (i in 1:9) {{ y[i] ~ dnorm(d[b[i]] - d[a[i]] + d[4] * x[i], 10) }}; d[4] ~ dflat(); {VAGUE}"
    # The covariate sums to nothing in each comparison, so it leaves their means as they are.
    found = splits(tmp_path, model, NETWORK % ", x = c(-3, 1, 2, -4, 1.5, 2.5, 0, 0, 0)")
    assert found["Direct evidence on d[3]"]["evidence"] == ["y[4]", "y[5]", "y[6]"]
    assert_side(found["Direct evidence on d[3]"]["indirect"], 1, (0.2 / 3) ** 0.5)


def test_empty_cells_can_close_a_loop(tmp_path):
    model = f"for (i in 1:6) {{ r[i] ~ dpois(50 * exp(d[b[i]] - d[a[i]])) }}; {VAGUE}"
    found = splits(
        tmp_path, model, "list(a = c(1, 1, 1, 1, 2, 2), b = c(2, 2, 3, 3, 3, 3), r = c(50, 50, 0, 0, 50, 50))"
    )
    assert all(found[f"Direct evidence on {name}"]["suspect"] for name in ("d[2]", "d[3]", "d[3] - d[2]"))


def test_subgroups_with_their_own_sds_have_their_own_heterogeneity(tmp_path):
    model = """for (i in 1:9) { y[i] ~ dnorm(u[i], 100); u[i] ~ dnorm(0, pow(s[g[i]], -2)) }
        for (k in 1:2) { s[k] ~ dunif(0, 5) }"""
    data = "list(y = c(-2, -1, 1, 2, 0, 0.05, -0.05, 0.1, -0.1), g = c(1, 1, 1, 1, 2, 2, 2, 2, 2))"
    found = analyse(tmp_path, model, data, 'quantities = ["s"]', only="conflict", ess=400).to_dict()
    for name, sd in (("the subgroup of y[1]", "s[1]"), ("the subgroup of y[5]", "s[2]")):
        assert found["heterogeneity"][name]["sd"]["median"] == pytest.approx(found["summary"][sd]["median"], rel=0.15)


PYRAMID = """for (k in 1:2) { s[k] ~ dbin(a[k], 2000); f[k] ~ dbin(a[k] * ill, 2000)
    h[k] ~ dbin(a[k] * ill * severe, 100000) }
    for (k in 1:2) { r[k] ~ dbin(severe, 2000) }
    ill ~ dunif(0, 1); severe ~ dunif(0, 1); """
# The pyramid has 0.6 ill and 0.02 of those severe. The two studies of severity have 0.03.
LAYERS = "list(s = c(600, 200), f = c(360, 120), h = c(360, 120), r = c(60, 60))"


@pytest.mark.parametrize(
    "priors",
    [
        "for (k in 1:2) { a[k] ~ dunif(0, 1) }",
        "a[1] <- young; a[2] <- old; young ~ dunif(0, 1); old ~ dunif(0, 1)",
    ],
    ids=["array", "scalars"],
)
def test_the_ratios_of_a_pyramid_are_split_from_the_studies_that_they_contradict(tmp_path, priors):
    found = analyse(tmp_path, PYRAMID + priors, LAYERS, only="conflict,bias").to_dict()
    # By name: the direct and the indirect estimate, from the counts.
    expected = {
        "severe (r[1] and r[2])": (0.03, 0.02),
        "severe (f[1], f[2] and 2 more)": (0.02, 0.03),
    }
    loops = {name: row for name, row in found["conflict"].items() if row["kind"] == "loop"}
    assert set(loops) == {f"Direct evidence on {name}" for name in expected}
    for name, (direct, indirect) in expected.items():
        row, bias = loops[f"Direct evidence on {name}"], found["bias"][f"Direct evidence on {name}"]["agrees"]
        assert row["suspect"]
        # A posterior median differs from the ratio of the counts by about one part in the least of them.
        assert row["direct"]["median"] == pytest.approx(direct, rel=0.03)
        assert row["indirect"]["median"] == pytest.approx(indirect, rel=0.03)
        assert_near(bias["value"], math.log(direct / indirect), bias["se"], rounding=0.025)


def test_sources_within_a_party_are_not_called_its_bystanders(tmp_path):
    model = """for (i in 1:3) { s[i] ~ dbin(p, 1000); r[i] ~ dbin(p * d, 10000) }; a ~ dbin(d, 1000)
        p ~ dunif(0, 1); d ~ dunif(0, 1)"""
    results = analyse(tmp_path, model, "list(s = c(50, 52, 48), r = c(600, 590, 610), a = 600)", only="conflict")
    assert said(results, "They cannot all be right") and not said(results, "only because")


def test_a_suspect_with_a_p_over_one_in_twenty_is_examined_too(tmp_path):
    model = "for (i in 1:8) { r[i] ~ dbin(p, 1000) }; p ~ dunif(0, 1)"
    found = splits(tmp_path, model, "list(r = c(50, 52, 47, 55, 49, 51, 120, 115))")
    assert found["r[4]"]["suspect"] and found["r[4]"]["p"] > 0.05
    assert found["r[4]"]["conflicts_with"] == ["r[7]", "r[8]"]


@pytest.mark.parametrize("ill", ["ill", "(1 - ill)"])
def test_a_biased_level_of_a_pyramid_does_not_accuse_the_levels_around_it(tmp_path, ill):
    model = f"""for (k in 1:2) {{ s[k] ~ dbin(a[k], 2000); f[k] ~ dbin(a[k] * {ill}, 2000)
        h[k] ~ dbin(a[k] * {ill} * severe, 100000); a[k] ~ dunif(0, 1) }}
        c ~ dbin({ill}, 1000); r ~ dbin(severe, 4000); ill ~ dunif(0, 1); severe ~ dunif(0, 1)"""
    found = splits(tmp_path, model, "list(s = c(600, 200), f = c(510, 170), h = c(360, 120), c = 600, r = 80)")
    (outer,) = (row for row in found.values() if set(row["evidence"]) == {"s[1]", "s[2]", "h[1]", "h[2]"})
    # Both sides have exactly 0.012 in hospital.
    assert outer["p"] > 0.7


def test_ratios_with_a_covariate_keep_their_loops(tmp_path):
    model = """for (i in 1:9) { y[i] ~ dnorm(log(ratio[b[i]] / ratio[a[i]]) + beta * x[i], 10) }
        ratio[1] <- 1; for (k in 2:3) { ratio[k] ~ dlnorm(0, 0.01) }; beta ~ dnorm(0, 1.0E-6)"""
    found = splits(tmp_path, model, NETWORK % f", x = {vector([-1, 2, -1, 3, -4, 1, 5, 0.5, -4.5])}")
    row = found["Direct evidence on ratio[3] / ratio[2]"]
    assert_near(row["p"], 2 * stats.norm.sf(1 / 0.1**0.5), row["p_mcse"], rounding=0.002)


def test_a_trial_and_a_split_of_cases_are_direct_evidence_together(tmp_path):
    model = """for (i in 1:3) { x[i] ~ dpois(base[i]); y[i] ~ dpois(base[i] * ratio[i]); base[i] ~ dgamma(0.5, 0.001)
        r[i] ~ dbin(ratio[i] / (1 + ratio[i]), 400) }
        ratio[1] <- b; ratio[2] <- c; ratio[3] <- c / b; b ~ dlnorm(0, 0.01); c ~ dlnorm(0, 0.01)"""
    found = splits(tmp_path, model, "list(x = c(200, 200, 160), y = c(200, 200, 240), r = c(200, 200, 240))")
    row = found["Direct evidence on c / b"]
    assert (row["suspect"], set(row["evidence"])) == (True, {"x[3]", "y[3]", "r[3]"})


def test_three_arm_trials_keep_their_loops_when_the_effect_multiplies(tmp_path):
    model = """for (s in 1:2) { for (t in 1:3) { y[s, t] ~ dpois(base[s] * ratio[t]) }
        for (t in 2:3) { z[s, t - 1] ~ dpois(base[s + 2] * ratio[t]) } }
        for (s in 1:4) { base[s] ~ dgamma(0.5, 0.0001) }
        ratio[1] <- 1; for (t in 2:3) { ratio[t] ~ dlnorm(0, 0.01) }"""
    table = "structure(.Data = %s, .Dim = c(2, %d))"
    given = f"list(y = {table % (vector([200] * 6), 3)}, z = {table % (vector([200, 260] * 2), 2)})"
    row = splits(tmp_path, model, given)["Direct evidence on ratio[2]"]
    # The two designs' log ratios of the third arm to the second.
    z = np.log(1.3) / (3 / 400 + 1 / 520) ** 0.5
    assert_near(row["p"], 2 * stats.norm.sf(z), row["p_mcse"], rounding=0.002)


def test_a_sound_branch_of_a_pyramid_is_not_accused(tmp_path):
    model = """for (k in 1:2) { s[k] ~ dpois(a[k]); h[k] ~ dpois(a[k] * ward); g[k] ~ dpois(a[k] * clinic)
        a[k] ~ dgamma(0.5, 0.0001) }
        r ~ dbin(ward, 1000); c ~ dbin(clinic, 2000); ward ~ dunif(0, 1); clinic ~ dunif(0, 1)"""
    found = splits(tmp_path, model, "list(s = c(4000, 2000), h = c(1200, 600), g = c(2000, 1000), r = 200, c = 1000)")
    # Both sides have exactly a half at the clinic.
    assert found["Direct evidence on clinic"]["p"] > 0.7
    assert found["Direct evidence on ward"]["suspect"]
