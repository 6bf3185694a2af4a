"""The example against NICE's Technical Support Document 4, as the R package multinma records it, and against JAGS."""

import math

import pytest
from helpers import assert_near, quietly

import consilience as cs

# Mean, SD and 95% interval.
PUBLISHED = {"d[2]": (0.49, 0.40, -0.29, 1.31), "d[3]": (0.84, 0.24, 0.39, 1.34), "d[4]": (1.10, 0.44, 0.26, 2.00)}
# Mean and its Monte Carlo error, from four chains of 60,000 iterations.
JAGS = {"best[4]": (0.707, 0.0024), "place[3]": (1.926, 0.0033), "qalys[4]": (0.0616, 0.00025)}


@pytest.fixture(scope="module")
def found():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("consilience.analysis.information.valuation.MAX_RANKED", 3)
        patch.setattr("consilience.analysis.information.valuation.MAX_SOURCES", 0)
        return quietly(cs.analyse, "network-meta-analysis", only="decision").to_dict()


def test_the_published_effects(found):
    assert found["converged"]
    for node, figures in PUBLISHED.items():
        row = found["summary"][node]
        errors = row["mcse"], row["sd_mcse"], row["q2.5_mcse"], row["q97.5_mcse"]
        for statistic, published, error in zip(("mean", "sd", "q2.5", "q97.5"), figures, errors, strict=True):
            assert_near(row[statistic], published, error, rounding=0.005)
    assert_near(found["summary"]["sd"]["median"], 0.82, found["summary"]["sd"]["median_mcse"], rounding=0.005)


def test_the_ranks_and_the_predictions_agree_with_jags(found):
    for node, (mean, error) in JAGS.items():
        assert_near(found["summary"][node]["mean"], mean, math.hypot(found["summary"][node]["mcse"], error))
    row = found["summary"]["d.new[4]"]
    assert_near(row["sd"], 0.969, math.hypot(row["sd_mcse"], 0.004))


def test_the_decision_and_a_trial_whose_value_heterogeneity_limits(found):
    decision = found["decision"]
    assert (decision["best"], decision["incremental"]["individual"]["status"]) == ("group", "extendedly dominated")
    ((trial, sizes),) = decision["evsi"].items()
    assert decision["enbs"][trial]["300"]["value"] > 0 > decision["enbs"][trial]["3000"]["value"]
    assert sizes["3000"]["value"] < decision["evsi_limit"][trial]["value"] / 3
