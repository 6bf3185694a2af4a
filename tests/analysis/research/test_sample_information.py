"""Studies whose value is easy to get wrong: centres with baselines of their own, censoring, and cuts."""

import numpy as np
import pytest
from helpers import analyse, assert_near
from scipy import stats
from voi_problems import normal_loss

from consilience.analysis.information import valuation
from consilience.analysis.research.censoring import infer_follow_up

GAIN = '[decision]\nnet_benefit = { a = "0", b = "1000 * d" }\n[[proposed]]\nname = "trial"\n'
COHORT = '[sources]\nCohort = ["t"]\n[decision]\nnet_benefit = { a = "0", b = "10000 * (rate - 0.1)" }'
CENTRES = "for (j in 1:10) { b[j] ~ dnorm(0, 0.01); c[j] ~ dnorm(b[j], j); e[j] ~ dnorm(b[j] + d, j) }"
CUT = "phi ~ dnorm(0, 1); z ~ dnorm(phi, 1); above <- cut(phi); d ~ dnorm(0, 1); y ~ dnorm(d + above, 1)"


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(valuation, "MAX_DRAWS", 20_000)


def assert_value(estimate, truth):
    assert_near(estimate["value"], truth, estimate["se"])
    assert estimate["se"] < 0.1 * truth


def test_centres_of_unequal_size_with_their_own_baselines(tmp_path):
    results = analyse(
        tmp_path, "y ~ dnorm(d, 25); d ~ dflat()", "list(y = 0.1)", f'{GAIN}model = "{CENTRES}"', only="decision"
    )
    assert_value(value := results.decision["evsi"]["trial"]["1"], 1000 * normal_loss(0.1, 0.2 * (27.5 / 52.5) ** 0.5))
    assert (value["method"], value["note"]) == ("nested refits", "")


def test_a_value_whose_refits_do_not_fit_names_the_budget(tmp_path):
    rest = f'{GAIN}model = "{CENTRES}"'
    results = analyse(tmp_path, "y ~ dnorm(d, 25); d ~ dflat()", "list(y = 0.1)", rest, only="decision", budget=0)
    value = results.decision["evsi"]["trial"]["1"]
    assert "too-low" in value["flags"] and "no refits checked this" in value["note"] and "--budget" in value["note"]


def conjugate_value(ends):
    """Of following a cohort to these ends, from a rate's Gamma(3, 29.3) posterior. Quasi-random."""
    points = stats.qmc.Sobol(len(ends) + 1, seed=1).random_base2(16).clip(1e-12).T
    times, ends = -np.log(points[1:]) / stats.gamma.ppf(points[0], 3, scale=1 / 29.3), np.array(ends)[:, None]
    means = (3 + (times < ends).sum(axis=0)) / (29.3 + np.minimum(times, ends).sum(axis=0))
    return 10_000 * np.maximum(0.1 - means, 0).mean()


LATE, ONES = ", NA" * 18, ", 1" * 18


@pytest.mark.parametrize(
    ("statements", "data"),
    [
        ("t[i] ~ dexp(rate) I(c[i], )", f"t = c(0.5, 0.8{LATE}), c = c(0, 0{ONES})"),
        ("t[i] ~ dexp(rate); late[i] ~ dinterval(t[i], 1)", f"t = c(0.5, 0.8{LATE}), late = c(0, 0{ONES})"),
        ("t[i] ~ dexp(rate) T(5, ); late[i] ~ dinterval(t[i], 6)", f"t = c(5.5, 5.8{LATE}), late = c(0, 0{ONES})"),
    ],
    ids=["I(,)", "dinterval", "T(,) and dinterval"],
)
def test_more_of_the_same_is_censored_again(tmp_path, statements, data):
    model = f"rate ~ dgamma(1, 10); for (i in 1:20) {{ {statements} }}"
    results = analyse(tmp_path, model, f"list({data})", COHORT, only="decision")
    assert_value(results.decision["more_of_the_same"]["Cohort"], conjugate_value([1] * 20))


@pytest.mark.parametrize(
    ("recorded", "values", "again"),
    [
        ([(0.5, 0.5), (1, np.inf), (2, np.inf)], [0.2, 1.5, 1.5], [(0.2, 0.2), (1, np.inf), (1.5, 1.5)]),
        ([(1.5, 1.5), (1, np.inf), (2, np.inf)], [3, 3, 3], [(2, np.inf), (1, np.inf), (2, np.inf)]),
        ([(2, 2), (-np.inf, 1), (-np.inf, 1)], [0.5, 0.5, 3], [(-np.inf, 1), (-np.inf, 1), (3, 3)]),
        ([(-np.inf, 1), (2, np.inf)], [1.5, 1.5], [(1, np.inf), (-np.inf, 2)]),
        ([(1, 2), (2, 4), (4, np.inf)], [3, 5, 1.5], [(2, 4), (4, np.inf), (1, 2)]),
        ([(0, 1), (3, 4)], [2.5, 7.5], [(2, 3), (7, 8)]),
    ],
    ids=["right", "an event's follow-up", "left", "current status", "uneven visits", "regular visits"],
)
def test_each_kind_of_censoring_is_repeated(recorded, values, again):
    low, high = infer_follow_up(*np.array(recorded, float).T).bounds(np.array(values, float)[:, None])
    assert list(zip(low[:, 0], high[:, 0], strict=True)) == again


def test_data_below_a_cut_are_worth_what_the_cut_lets_them_teach(tmp_path):
    """The new datum measures d + phi, and all of it is put down to d. So b is chosen when it is positive."""
    rest = f'quantities = ["phi"]\n{GAIN}model = "new ~ dnorm(d + above, 4)"\ncheck = 20\n'
    rest += '[[proposed]]\nname = "upstream"\nmodel = "more ~ dnorm(phi, 4)"'
    results = analyse(tmp_path, CUT, "list(z = 0, y = 0)", rest, only="decision,precision", budget=0)
    evsi = results.decision["evsi"]
    assert_value(evsi["trial"]["1"], 1000 * normal_loss(0, 0.375 / 0.875**0.5))
    assert_value(evsi["upstream"]["1"], 1000 * normal_loss(0, 0.25 / 0.75**0.5))
    assert results.precision["phi"]["evsi"]["trial"]["1"]["value"] == 0
    assert np.isnan(results.decision["more_of_the_same"]["y"]["value"])
    assert "--budget" in results.decision["more_of_the_same"]["y"]["note"]
