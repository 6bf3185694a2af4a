"""The example against the figures in the manuscript of Jackson, Presanis, Conti and De Angelis (2019)."""

import math

import pytest
from helpers import assert_near, quietly

import consilience as cs

A, B = "(a) Undiagnosed from GUM Anon alone", "(b) Diagnosed from GUMCAD"
TOTAL = "all.undiagnosed"


@pytest.fixture(scope="module")
def found():
    """Shortened: no scenario is criticised, only the total is valued, and the smallest steps are not tried."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("consilience.analysis.information.valuation.MAX_QUANTITIES", 1)
        patch.setattr("consilience.engine.sampling.warmup.steps.ACCEPTANCES", (0.97,))
        document = quietly(
            cs.analyse, "london-msm", only="scenarios,precision", ess=200, monitor=f"{TOTAL},d[1]", budget=0
        ).to_dict()
    return {"base": document, **document["scenarios"]}


@pytest.mark.parametrize(
    ("variant", "node", "statistic", "published", "rounding"),
    [
        ("base", TOTAL, "median", 804, 0.5),
        ("base", TOTAL, "sd", 320, 0.5),
        ("base", "undiagnosed[2]", "q2.5", 279, 0.5),
        ("base", "undiagnosed[2]", "q97.5", 1442, 0.5),
        ("base", "d[1]", "median", 0.06, 0.005),
        ("base", "d[1]", "sd", 0.13, 0.005),
        (A, TOTAL, "median", 5149, 0.5),
        (A, TOTAL, "sd", 3280, 0.5),
        (B, "d[1]", "median", 0.051, 0.0005),
        (B, "d[1]", "sd", 0.001, 0.0005),
    ],
)
def test_the_published_estimates(found, variant, node, statistic, published, rounding):
    row = found[variant]["summary"][node]
    assert row["converged"]
    assert_near(row[statistic], published, row[f"{statistic}_mcse"], rounding)


@pytest.mark.parametrize(
    ("variant", "study", "size", "before", "after"),
    [("base", "More GMSHS", "1000", 320, 279), (A, "More GUM Anon", "500", 3280, 2184)],
)
def test_the_published_values_of_more_data(found, variant, study, size, before, after):
    precision = found[variant]["precision"][TOTAL]
    variance, fall = precision["variance"]["value"], precision["evsi"][study][size]
    # The published values have errors of up to 1%.
    share = 1 - (after / before) ** 2
    assert_near(fall["value"] / variance, share, math.hypot(fall["se"] / variance, 0.01 * share))
    assert fall["se"] < 0.15 * fall["value"]
