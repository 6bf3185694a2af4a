"""The estimates of a meta-analysis, against closed forms for normal data."""

import math

import numpy as np
import pytest
from helpers import assert_near, quietly
from scipy import integrate, stats

import consilience as cs
from consilience.analysis.trials.accuracy import region
from consilience.analysis.trials.ranks import ranks_of
from consilience.analysis.trials.records import exact_proportion

# Invented.
ESTIMATES, ERRORS = np.array([-0.9, -0.1, -0.55, 0.3, -1.2]), np.array([0.3, 0.2, 0.45, 0.35, 0.5])
PAIRWISE = "study,treatment,comparator,mean difference,se\n" + "".join(
    f"Trial {k},New,Placebo,{y},{se}\n" for k, (y, se) in enumerate(zip(ESTIMATES, ERRORS, strict=True))
)


def fitted(folder, sheet, settings="", rest="", only=("summary",)):
    (folder / "trials.csv").write_text(sheet)
    (folder / "study.toml").write_text(f'model = "trials.csv"\n[trials]\n{settings}\n{rest}')
    return quietly(cs.analyse, folder, only=list(only), seed=1).to_dict()


@pytest.fixture(scope="module")
def pairwise(tmp_path_factory):
    settings = 'heterogeneity = "dunif(0, 2)"\nbetter = "lower"'
    return fitted(tmp_path_factory.mktemp("pairwise"), PAIRWISE, settings)["trials"]["outcome"]


def averaged(function):
    """The posterior mean of a function of the SD between trials, and of the effect's mean and variance given it."""

    def weighted(sd, function):
        weights = 1 / (ERRORS**2 + sd**2)
        mean = weights @ ESTIMATES / weights.sum()
        density = math.sqrt(weights.prod() / weights.sum()) * math.exp(-weights @ (ESTIMATES - mean) ** 2 / 2)
        return density * function(sd, mean, 1 / weights.sum())

    return integrate.quad(weighted, 0, 2, (function,))[0] / integrate.quad(weighted, 0, 2, (lambda *_: 1,))[0]


def test_the_effect_and_its_predictive_form_match_quadrature(pairwise):
    effect = pairwise["effects"]["New"]["Placebo"]
    mean = averaged(lambda sd, mean, variance: mean)
    assert_near(effect["mean"], mean, effect["mcse"])
    new = math.sqrt(averaged(lambda sd, own, variance: own**2 + variance + sd**2) - mean**2)
    assert_near(effect["predictive"]["sd"], new, effect["predictive"]["sd_mcse"])
    below = averaged(lambda sd, mean, variance: stats.norm.cdf(0, mean, math.sqrt(variance)))
    assert_near(effect["p_below"]["value"], below, effect["p_below"]["se"])
    assert_near(pairwise["ranks"]["New"]["best"], below, pairwise["ranks"]["New"]["best_mcse"])
    assert effect["trials"] == 5


def test_the_other_order_is_the_mirror_image(pairwise):
    forward, backward = pairwise["effects"]["New"]["Placebo"], pairwise["effects"]["Placebo"]["New"]
    assert (backward["mean"], backward["q2.5"], backward["sd"]) == (-forward["mean"], -forward["q97.5"], forward["sd"])
    assert backward["p_below"]["value"] == pytest.approx(1 - forward["p_below"]["value"])


def test_i2_uses_the_typical_variance_of_higgins_and_thompson(pairwise):
    weights, between = ERRORS**-2.0, pairwise["heterogeneity"]
    typical = 4 * weights.sum() / (weights.sum() ** 2 - (weights**2).sum())
    assert between["freedom"] == 4
    assert between["i2"]["median"] == pytest.approx(1 / (1 + typical / between["median"] ** 2), rel=1e-4)


def test_each_trial_has_its_own_interval_and_weight(pairwise):
    weights = 1 / (ERRORS**2 + pairwise["heterogeneity"]["median"] ** 2)
    assert [each["weight"] for each in pairwise["studies"].values()] == pytest.approx(weights / weights.sum())
    (own,) = pairwise["studies"]["Trial 0"]["estimates"]
    assert (own["treatment"], own["comparator"]) == ("New", "Placebo")
    assert (own["lower"], own["upper"]) == pytest.approx(stats.norm.interval(0.95, -0.9, 0.3))


def test_a_treatment_with_no_events_or_no_trial_left_is_not_ranked(tmp_path):
    sheet = (
        "study,treatment,events,total\nOne,Placebo,20,100\nOne,Aspirin,12,100\nTwo,Placebo,1,10\nTwo,Statin,0,10\n"
        "Three,Aspirin,15,90\nThree,Warfarin,9,95\nFour,Placebo,0,30\nFour,Aspirin,0,30\n"
    )
    scenario = '[[scenarios]]\nname = "Cut"\ndrop = ["Three"]'
    document = fitted(tmp_path, sheet, 'effects = "common"\nbetter = "lower"', scenario, ["scenarios"])
    whole, cut = (each["trials"]["outcome"] for each in (document, document["scenarios"]["Cut"]))
    assert list(whole["uninformed"]) == ["Statin"]
    assert set(whole["ranks"]) == {"Placebo", "Aspirin", "Warfarin"}
    assert set(cut["uninformed"]) == {"Statin", "Warfarin"}
    assert "Three" not in cut["studies"]
    assert whole["studies"]["Two"]["estimates"][0]["corrected"]
    assert whole["studies"]["Four"]["estimates"][0]["estimate"] is None


def test_ranks_of_independent_normals_and_of_ties():
    draws = np.random.default_rng(1).normal([[[1.0]], [[0.0]], [[0.0]]], 1, (3, 4, 2000))
    ranks = ranks_of(["A", "B", "C"], draws)
    best = integrate.quad(lambda x: stats.norm.pdf(x, 1) * stats.norm.cdf(x) ** 2, -9, 9)[0]
    assert_near(ranks["A"]["best"], best, ranks["A"]["best_mcse"])
    assert_near(ranks["A"]["sucra"], stats.norm.cdf(1 / math.sqrt(2)), ranks["A"]["sucra_mcse"])
    assert ranks_of(["A", "B"], np.zeros((2, 4, 50)))["A"]["probabilities"] == [0.5, 0.5]


def test_a_region_is_the_normal_ellipse_of_the_logits():
    covariance = np.array([[0.3, -0.2], [-0.2, 0.5]])
    draws = np.random.default_rng(1).multivariate_normal([2, 1], covariance, 100_000).T
    found = region(draws.reshape(2, 4, -1))
    points = stats.logistic.ppf([found["sensitivity"], found["specificity"]]).T - [2, 1]
    distances = np.einsum("pi,ij,pj->p", points, np.linalg.inv(covariance), points)
    assert distances == pytest.approx(stats.chi2.ppf(0.95, 2), rel=0.04)


@pytest.mark.parametrize("events", [0, 3, 20])
def test_a_study_of_one_arm_has_an_exact_interval(events):
    assert exact_proportion(events, 20)[1:] == pytest.approx(stats.binomtest(events, 20).proportion_ci())


def test_no_trial_is_valued_as_a_repeat_without_a_decision(tmp_path):
    precision = fitted(tmp_path, PAIRWISE, only=["precision"])["precision"]["effect[New]"]
    assert precision["evppi"]
    assert not precision.get("more_of_the_same")
