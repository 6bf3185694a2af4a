"""Models of counts, against quadrature and closed forms."""

import math

import numpy as np
import pytest
from helpers import assert_near
from scipy import special, stats
from trial_outcomes import CELL, entry, fitted, outcome, trial, trials

from consilience.inputs.tables.trials.dataset import AccuracyStudy, DiagnosticTest

# Invented, with a zero cell, and an arm in which everybody had the event.
COUNTS = [{"C": (12, 40, 2), "T": (5, 38, 1)}, {"C": (4, 25, 1), "T": (0, 25, 1)}, {"C": (15, 15, 3), "T": (11, 16, 3)}]


def assert_grid(summary, grid, log_density):
    shares = special.softmax(log_density)
    mean = shares @ grid
    assert_near(summary["mean"], mean, summary["mcse"])
    assert summary["sd"] == pytest.approx(math.sqrt(shares @ (grid - mean) ** 2), rel=0.08)


def effect_of(own):
    posterior = fitted(own)
    assert posterior.converged and not posterior.to_dict()["sampling"]["divergences"]
    return posterior.to_dict()["trials"]["outcome"]["effects"]["T"]["C"]


@pytest.mark.parametrize(
    ("measure", "risk", "baselines", "effects"),
    [
        ("odds ratio", lambda x, time: special.expit(x), (-9, 9), (-6, 2)),
        ("hazard ratio", lambda x, time: -np.expm1(-np.exp(x) * time), (-9, 4), (-5, 2)),
        ("risk ratio", lambda x, time: np.exp(x), (-8, 0), (-3, 1)),
        ("risk difference", lambda x, time: x, (0, 1), (-0.7, 0.3)),
    ],
)
def test_each_binary_measure_against_quadrature(measure, risk, baselines, effects):
    edges, effect = np.linspace(*baselines, 2001), np.linspace(*effects, 201)
    baseline, log_density = (edges[1:] + edges[:-1])[:, None] / 2, 0
    for row in COUNTS:
        likelihood = 1
        for (events, total, time), value in zip(row.values(), (baseline, baseline + effect), strict=True):
            likelihood = likelihood * np.nan_to_num(stats.binom.pmf(events, total, risk(value, time)))
        # A difference's baseline is uniform over the room that the effect leaves it.
        log_density += np.log(likelihood.sum(axis=0) / (1 - abs(effect) if measure == "risk difference" else 1))
    rows = COUNTS if measure == "hazard ratio" else [{name: own[:2] for name, own in row.items()} for row in COUNTS]
    assert_grid(effect_of(outcome(trials(rows), measure, effects="common")), effect, log_density)


def test_a_rate_ratio_is_conditionally_binomial_and_trials_without_events_say_nothing():
    rows = [{"C": (9, 100), "T": (4, 200)}, {"C": (3, 50), "T": (0, 100)}, *[{"C": (0, 30), "T": (0, 30)}] * 60]
    effect = np.linspace(-6, 2, 801)
    log_density = stats.binom.logpmf(4, 16, special.expit(effect + math.log(2)))
    assert_grid(effect_of(outcome(trials(rows, "rate"), "rate ratio", effects="common")), effect, log_density)


def test_trials_with_events_in_nobody_or_everybody_change_no_odds_ratio():
    rows = [{name: own[:2] for name, own in row.items()} for row in COUNTS]
    more = [{"C": (0, 200), "T": (0, 200)}] * 10 + [{"C": (30, 30), "T": (30, 30)}] * 4
    first, second = (effect_of(outcome(trials(own), effects="common")) for own in (rows, rows + more))
    assert_near(second["mean"], first["mean"], math.hypot(first["mcse"], second["mcse"]))


@pytest.mark.parametrize(
    ("measure", "law"), [("odds ratio", stats.logistic), ("standardised mean difference", stats.norm)]
)
def test_ordered_categories_with_different_cut_offs_recover_the_shift(measure, law):
    cuts = np.array([-np.inf, 0, 0.7, 1.6, np.inf])

    def arm(level, spans):
        return [(a, b, round(2e4 * (law.cdf(cuts[b + 1] - level) - law.cdf(cuts[a] - level)))) for a, b in spans]

    designs = [[(0, 0), (1, 1), (2, 2), (3, 3)], [(0, 1), (2, 3)], [(0, 0), (1, 2), (3, 3)]]
    rows = [
        {"C": arm(level, own), "T": arm(level + 0.8, own)} for level, own in zip((-0.5, 0.2, 0), designs, strict=True)
    ]
    found = effect_of(outcome(trials(rows, "ordered"), measure, categories=tuple("wxyz"), effects="common"))
    assert found["mean"] == pytest.approx(0.8, abs=0.002) and found["sd"] < 0.015


def test_regression_on_baseline_risk_finds_no_slope_where_there_is_none():
    """Simulated. Regression on the observed risks, or on unrelated baselines, gives about -0.5 here."""
    rng = np.random.default_rng(2)
    levels = stats.norm.ppf((np.arange(150) + 0.5) / 150, -1, 0.4)
    events = rng.binomial(50, special.expit([levels, levels - 0.5]))
    rows = [{"C": (control, 50), "T": (treated, 50)} for control, treated in events.T]
    rows.append({"T": (10, 50), "U": (12, 50)})
    own = outcome(trials(rows), effects="common", covariates=("baseline risk",))
    slope = fitted(own).to_dict()["trials"]["outcome"]["covariates"]["baseline risk"]
    observed = special.logit((events + 0.5) / 51)
    assert np.polyfit(observed[0], observed[1] - observed[0], 1)[0] < slope["q2.5"] < 0 < slope["q97.5"]


def test_a_pooled_proportion_with_random_effects_against_quadrature():
    counts, mean, sd = [(3, 20), (10, 25), (0, 12), (14, 30)], np.linspace(-9, 5, 141), np.linspace(0.025, 7.975, 160)
    points = stats.norm.ppf((np.arange(300) + 0.5) / 300)
    risks = special.expit(mean[:, None, None] + sd[:, None] * points)
    joint = sum(np.log((risks**r * (1 - risks) ** (n - r)).mean(axis=2) + 1e-300) for r, n in counts) - sd**2 / 8
    result = fitted(outcome(trials([{"": each} for each in counts]), "proportion")).to_dict()["trials"]["outcome"]
    assert_grid(result["pooled"], special.expit(mean), special.logsumexp(joint, axis=1))
    assert_grid(result["heterogeneity"], sd, special.logsumexp(joint, axis=0))


@pytest.mark.parametrize(("events", "shape"), [((4, 7), 4 + 7 / 2), ((0, 0), 0.5)])
def test_a_pooled_rate_is_gamma_and_no_events_do_not_make_it_zero(events, shape):
    own = [
        trial("S1", {"": (events[0], 100)}, "rate"),
        trial("S2", {"": (events[1], 200)}, "rate", risk_of_bias="high"),
    ]
    found = fitted(outcome(own, "rate", effects="common", weights={"high": 0.5})).to_dict()["trials"]["outcome"][
        "pooled"
    ]
    assert_near(found["mean"], shape / 200, found["mcse"])


def test_common_accuracy_is_beta_and_a_perfect_sensitivity_keeps_its_doubt():
    studies = (AccuracyStudy("S1", CELL, 12, 5, 0, 40), AccuracyStudy("S2", CELL, 8, 10, 0, 45))
    found = fitted(DiagnosticTest("test", CELL, studies, "common")).to_dict()["accuracy"]["test"]
    assert_near(found["sensitivity"]["mean"], 20.5 / 21, found["sensitivity"]["mcse"])
    assert_near(found["specificity"]["mean"], 0.85, found["specificity"]["mcse"])


def test_the_bivariate_model_against_quadrature_for_studies_so_large_that_their_logits_are_known():
    logits = np.random.default_rng(1).multivariate_normal([1.5, 1], [[0.64, -0.24], [-0.24, 0.25]], 10)
    right = (1e6 * special.expit(logits)).round()
    studies = tuple(AccuracyStudy(f"S{n}", CELL, tp, 1e6 - tn, 1e6 - tp, tn) for n, (tp, tn) in enumerate(right))
    posterior = fitted(DiagnosticTest("test", CELL, studies, heterogeneity=entry("0 to 3")))
    sds, correlations = np.linspace(0.025, 2.975, 60), np.linspace(-0.99, 0.99, 100)
    (a, b, r), squares = np.meshgrid(sds, sds, correlations, indexing="ij"), 9 * np.cov(logits.T)
    distance = (squares[0, 0] / a**2 - 2 * r * squares[0, 1] / (a * b) + squares[1, 1] / b**2) / (1 - r**2)
    joint, summary = -9 * np.log(a * b * np.sqrt(1 - r**2)) - distance / 2, posterior.to_dict()["summary"]
    assert_grid(summary["correlation"], correlations, special.logsumexp(joint, axis=(0, 1)))
    assert_grid(summary["specificity.sd"], sds, special.logsumexp(joint, axis=(0, 2)))
    scores = [
        (special.logit(posterior.draws(f"{side}.new")) - special.logit(posterior.draws(side)))
        / posterior.draws(f"{side}.sd")
        for side in ("sensitivity", "specificity")
    ]
    assert np.mean(scores[0] * scores[1]) == pytest.approx(summary["correlation"]["mean"], abs=0.08)
    assert np.std(scores, axis=(1, 2)) == pytest.approx(1, abs=0.05)
