"""Who is named in a conflict, and what may still be said of the decision and of a bias."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import analyse
from scipy import stats

from consilience.analysis.conflict import blame

POOLED = "for (i in 1:N) { y[i] ~ dnorm(m, 1) }; m ~ dflat()"
DECIDING = '[decision]\nnet_benefit = { old = "0", new = "%s" }\n'
TRIALS = """for (i in 1:N) { mu[i] ~ dnorm(0, 0.01)
    c[i] ~ dbin(ilogit(mu[i]), 100); r[i] ~ dbin(ilogit(mu[i] + d), 100) }
    d ~ dnorm(0, 1.0E-4)"""
SOURCES = "[sources]\n" + "".join(f'T{k} = ["c[{k}]", "r[{k}]"]\n' for k in (1, 2, 3))


def pooled(folder, y, rest="", only="conflict"):
    return analyse(folder, POOLED, f"list(N = {len(y)}, y = c{tuple(y)})", rest, only=only)


@pytest.mark.parametrize("y", [(0, 0.2, 6, 6.1), (0, 0.1, 6, 6.2)])
def test_neither_of_two_camps_is_blamed(tmp_path, y):
    # The mean is over 1 without any one of them, and under 1 without the last two.
    results = pooled(tmp_path, y, DECIDING % "m - 1", "conflict,sources,decision")
    said = " ".join(results.findings)
    assert "y[1] and y[2] conflict with y[3] and y[4]." in said and "only because" not in said
    assert results.conflict.conflicts_with["y[4]"] == ["y[1]", "y[2]"]
    assert "those in conflict might" in said and "decision stands" not in said


def test_a_camp_holds_those_that_were_cleared_in_any_round(tmp_path):
    model = "for (i in 1:6) { r[i] ~ dbin(p, 1000) }; p ~ dunif(0, 1)"
    results = analyse(tmp_path, model, "list(r = c(100, 104, 98, 170, 175, 168))", only="conflict")
    assert results.findings[0].startswith("r[1], r[2] and r[3] conflict with r[4], r[5] and r[6].")


@pytest.mark.parametrize("size", [4, 6])
def test_a_camp_may_be_larger_than_the_rounds_of_blame(tmp_path, size):
    y = np.tile(np.linspace(-0.5, 0.5, size), 2) + np.repeat([0, 8], size)
    low, high = ([f"y[{start + k}]" for k in range(size)] for start in (1, size + 1))
    assert pooled(tmp_path, y.round(2).tolist()).conflict.conflicts_with.tolist() == [high] * size + [low] * size


def test_sources_that_only_scatter_form_no_camps(tmp_path):
    assert not any(pooled(tmp_path, list(range(0, 40, 4))).conflict.conflicts_with)


def test_outliers_on_unrelated_quantities_form_no_camp(tmp_path):
    model = "for (k in 1:2) { for (i in 1:3) { y[3 * k - 3 + i] ~ dnorm(m[k], 1) }; m[k] ~ dflat() }"
    results = analyse(tmp_path, model, "list(y = c(0, 0, 12, 0, 0, 14))", only="conflict")
    assert not any(results.conflict.conflicts_with)
    assert results.conflict.explained_by["y[1]"] == ["y[3]"]


def test_conflicts_about_unrelated_quantities_are_kept_apart(tmp_path):
    model = "for (k in 1:2) { for (i in 1:4) { y[4 * k - 4 + i] ~ dnorm(m[k], 1) }; m[k] ~ dflat() }"
    found = analyse(tmp_path, model, "list(y = c(0, 0.1, 7, 7.2, 0, 0.2, 6.6, 6.7))", only="conflict").conflict
    rivals = [[f"y[{k}]", f"y[{k + 1}]"] for k in (3, 3, 1, 1, 7, 7, 5, 5)]
    assert found.conflicts_with.tolist() == rivals


@pytest.mark.parametrize(("r", "beyond"), [((3, 4), True), ((15, 14), False)])
def test_the_sources_alone_bring_the_splits_if_a_prior_is_in_the_conflict(tmp_path, r, beyond):
    model = "for (j in 1:2) { r[j] ~ dbin(p, 20) }; p ~ dbeta(30, 10)"
    results = analyse(tmp_path, model, f"list(r = c{r})", only="sources", ess=300)
    assert ("conflict" in results.to_dict()) == beyond
    assert ("The prior of p conflicts with the data." in " ".join(results.findings)) == beyond


def test_a_decision_stands_despite_one_outlier(tmp_path):
    results = pooled(tmp_path, (3, 3.1, 2.9, 3, 3, 9), DECIDING % "m", "conflict,sources,decision")
    assert "decision stands" in " ".join(results.findings)


def test_one_conflict_is_not_given_as_the_cause_of_what_two_explain(tmp_path):
    said = " ".join(pooled(tmp_path, (0, 0, 20, 40)).findings)
    assert "y[1] and y[2] are surprising too, but not without y[3] and y[4]." in said


def test_many_small_departures_are_not_called_consistent(tmp_path):
    y = np.linspace(-2.1, 2.1, 15).round(2)
    assert stats.chi2.sf((y**2).sum(), 14) < 0.05
    said = " ".join(pooled(tmp_path, y.tolist(), only="conflict,fit").findings)
    assert "scatter more than the model expects" in said and "No conflict" not in said


@pytest.mark.parametrize(
    ("c", "r", "at_odds"), [((2, 1, 1), (0, 0, 0), False), ((20, 20, 0), (20, 20, 20), True)], ids=["alike", "unlike"]
)
def test_an_empty_arm_conflicts_only_if_the_counts_do(tmp_path, c, r, at_odds):
    results = analyse(tmp_path, TRIALS, f"list(N = 3, c = c{c}, r = c{r})", SOURCES, only="conflict", ess=400)
    assert results.conflict.suspect.any() == at_odds


@pytest.mark.parametrize(("events", "open_"), [(1, True), (200, False)])
def test_no_events_settle_a_decision_only_if_they_rule_out_the_other_choice(tmp_path, events, open_):
    model = "r ~ dpois(expected * exp(d)); d ~ dnorm(0, 1.0E-4)"
    rest = DECIDING % "0.2 - exp(d)"
    results = analyse(tmp_path, model, f"list(r = 0, expected = {events})", rest, only="sources,decision")
    assert results.to_dict()["decision_support"]["unidentified"] == ["d"] * open_


def test_a_bias_term_does_not_make_a_source_irreplaceable_or_hide_its_scale(tmp_path):
    model = "for (i in 1:3) { y[i] ~ dnorm(log(ratio) + b[i], 100); b[i] ~ dnorm(0, 25) }; ratio ~ dlnorm(0, 0.25)"
    rest = DECIDING % "1 - ratio"
    results = analyse(tmp_path, model, "list(y = c(-1, -1, -1))", rest, only="conflict,sources,decision")
    assert results.sources.best.tolist() == ["new"] * 3
    least = math.sqrt(0.05 * 1.5) * (stats.norm.isf(0.1 / 3 / 2) + stats.norm.isf(0.05))
    assert results.conflict.detectable["y[1]"] == pytest.approx(least, rel=0.1)
    assert "a bias of up to a factor of" in " ".join(results.findings)


def test_a_source_is_not_called_compatible_where_nothing_checks_its_effect(tmp_path):
    model = "x ~ dnorm(a, 9); y ~ dnorm(a + d, 9); z ~ dnorm(a, 9); a ~ dflat(); d ~ dflat()"
    rest = '[sources]\nTrial = ["x", "y"]\n[bias]\nTrial = "dnorm(0, 25)"\n' + DECIDING % "d"
    said = " ".join(analyse(tmp_path, model, "list(x = 0, y = 1, z = 0)", rest, only="conflict,bias,decision").findings)
    assert "cannot check all of it" in said and "needs no bias" not in said


@pytest.mark.parametrize(("left", "parties"), [(1e-3, ["worst", "other", "third"]), (2e-6, ["worst", "third"])])
def test_a_party_that_is_left_to_meet_the_priors_starts_no_conflict_of_its_own(left, parties):
    """Three factors of a product. If the other's p hardly rises without the worst, it has another conflict too."""
    p, tried = {"worst": 1e-10, "other": 1e-6, "third": 4e-6}, []

    def retest(aside, worst, others):
        return [(left if name == "other" else math.nan, math.nan) for name in others]

    def implicated(aside, worst, placed):
        tried.append(worst)
        return []

    evidence = {name: np.array([number]) for number, name in enumerate(p)}
    retests = SimpleNamespace(
        owned=evidence.get, retest=retest, implicated=implicated, cleared=lambda *_: [], share=lambda *_: True
    )
    found = blame.apportion(p, retests)
    assert ["worst", *found["worst"].conflicts_with] == parties
    assert ("other" in tried) == ("other" not in parties)


def test_the_source_that_three_conflicts_share_is_named_though_another_ranks_worst(tmp_path):
    model = "for (i in 1:3) { y[i] ~ dbin(p[i], 1000); z[i] ~ dbin(p[i], 1000); p[i] ~ dunif(0, 1) }"
    given = "list(y = c(100, 200, 300), z = c(250, 260, 365))"
    found = analyse(tmp_path, model, given, '[sources]\nRegister = "z"\n', only="conflict").conflict
    assert found.p.idxmin() == "y[1]"
    assert dict(found.explained_by) == {"Register": [], **{f"y[{i}]": ["Register"] for i in (1, 2, 3)}}
