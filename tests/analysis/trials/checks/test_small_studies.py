"""The test for small-study effects: its size and power on simulated trials, its direction, and its arithmetic."""

import math
from collections import defaultdict

import numpy as np
import pytest
from scipy import special, stats

from consilience.analysis.trials.checks.small_studies import deeks_test, small_study_effects
from consilience.inputs.tables.trials.dataset import Arm, Trial, TrialOutcome, TrialSettings

TRIALS, REPEATS = 25, 200


def checked(measure, trials, treatments=("Placebo", "New")):
    outcome = TrialOutcome("outcome", None, treatments, tuple(trials), TrialSettings(measure, treatments[0]))
    effects = defaultdict(lambda: defaultdict(lambda: {"median": 0.0}))
    return small_study_effects(outcome, trials, {"effects": effects, "uninformed": {}, "pooled": {"median": 0.1}})


def binary(rng, size, effect, treatments=("Placebo", "New")):
    risks = special.expit(rng.normal(-1, 0.5) + rng.normal(effect, 0.4) * np.array([0, 1]))
    arms = (Arm(name, None, rng.binomial(size, risk), size) for name, risk in zip(treatments, risks, strict=True))
    return Trial("", None, "binary", tuple(arms))


def standardised(rng, size, effect):
    samples = rng.normal(size=(2, size)) + np.array([[0], [rng.normal(effect, 0.2)]])
    arms = [
        Arm(name, None, total=size, mean=own.mean(), sd=own.std(ddof=1), se=own.std(ddof=1) / math.sqrt(size))
        for name, own in zip(("Placebo", "New"), samples, strict=True)
    ]
    return Trial("", None, "continuous", tuple(arms))


def single(rng, size, effect):
    return Trial("", None, "binary", (Arm("", None, rng.binomial(size, special.expit(rng.normal(effect, 0.4))), size),))


def sizes(rng, count=TRIALS):
    return np.exp(rng.uniform(math.log(12), math.log(400), count)).astype(int).tolist()


@pytest.mark.parametrize(
    ("measure", "simulate", "effect"),
    [("odds ratio", binary, -1.3), ("standardised mean difference", standardised, 1), ("proportion", single, -3)],
)
def test_it_keeps_its_size_with_large_effects_and_heterogeneity(measure, simulate, effect):
    """Egger's test is at its worst there."""
    rng = np.random.default_rng(1)
    p = [checked(measure, [simulate(rng, size, effect) for size in sizes(rng)])["p"] for _ in range(REPEATS)]
    assert 0.03 < np.mean(np.array(p) < 0.1) < 0.1 + 2.5 * math.sqrt(0.09 / REPEATS)


def test_it_finds_small_trials_that_exaggerate_and_the_reference_only_turns_its_sign():
    rng = np.random.default_rng(2)
    trials = [binary(rng, size, -9 / math.sqrt(size)) for size in sizes(rng, 60)]
    found, turned = checked("odds ratio", trials), checked("odds ratio", trials[::-1], ("New", "Placebo"))
    assert found["slope"] < 0 and found["p"] < 0.01 and found["comparator"] == "Placebo"
    assert (turned["slope"], turned["p"]) == pytest.approx((-found["slope"], found["p"]), rel=1e-2)


def contrast(treatment, comparator, value, se):
    return Trial(
        "", None, "contrasts", (Arm(comparator, None, mean=0.0, se=0.0), Arm(treatment, None, mean=value, se=se))
    )


def test_with_only_standard_errors_and_no_heterogeneity_it_is_weighted_least_squares():
    errors = np.linspace(0.1, 1, 12)
    values = 0.2 + 1.5 * errors + 0.1 * errors * (-1) ** np.arange(12)
    found = checked("mean difference", [contrast("New", "Placebo", *pair) for pair in zip(values, errors, strict=True)])
    (slope, _), covariance = np.polyfit(errors, values, 1, w=1 / errors, cov="unscaled")
    assert (found["slope"], found["slope_se"]) == pytest.approx((slope, math.sqrt(covariance[0, 0])))
    assert found["p"] == pytest.approx(2 * stats.t.sf(slope / found["slope_se"], 10)) and "Egger" in found["method"]


def test_a_network_is_tested_only_in_a_direction_that_does_not_depend_on_its_reference():
    rng = np.random.default_rng(3)
    pairs = [("A", "B"), ("A", "C"), ("B", "C")] * 8
    trials = [binary(rng, size, 0, pair) for size, pair in zip(sizes(rng, 24), pairs, strict=True)]
    found = checked("odds ratio", trials, ("A", "B", "C"))
    assert "common control" in found["reason"] and len(found["points"]) == 24
    found = checked("odds ratio", trials + trials[2::3], ("A", "B", "C"))
    assert (found["treatment"], found["comparator"], found["trials"]) == ("C", "B", 16)
    pairs = [tuple(name.replace("A", "Placebo") for name in pair) for pair in pairs]
    trials = [binary(rng, size, 0, pair) for size, pair in zip(sizes(rng, 24), pairs, strict=True)]
    one, other = (checked("odds ratio", trials, order) for order in (("Placebo", "B", "C"), ("C", "B", "Placebo")))
    assert one["trials"] == 16 and one["slope"] == pytest.approx(other["slope"])


def test_few_trials_or_trials_of_one_size_are_not_tested():
    rng = np.random.default_rng(4)
    assert "at least 10" in checked("odds ratio", [binary(rng, size, 0) for size in sizes(rng, 9)])["reason"]
    assert "same size" in checked("odds ratio", [binary(rng, 100, 0) for _ in range(20)])["reason"]


def test_deeks_s_test_is_a_regression_weighted_by_the_effective_sample_size():
    cells = np.random.default_rng(5).integers(1, 200, (14, 4)).astype(float)
    found = deeks_test({str(k): dict(zip(("tp", "fn", "tn", "fp"), row, strict=True)) for k, row in enumerate(cells)})
    ill, well = cells[:, :2].sum(axis=1), cells[:, 2:].sum(axis=1)
    size, odds_ratio = 4 * ill * well / (ill + well), cells[:, 0] * cells[:, 2] / cells[:, 1] / cells[:, 3]
    (slope, _), covariance = np.polyfit(size**-0.5, np.log(odds_ratio), 1, w=np.sqrt(size), cov=True)
    assert (found["slope"], found["slope_se"]) == pytest.approx((slope, math.sqrt(covariance[0, 0])))
