"""Models of normal data, against generalised least squares."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_near
from scipy import linalg, special, stats
from trial_outcomes import fitted, outcome, refusal, study_of, trial

from consilience.inputs.study.reading import study_of as study_of_bugs
from consilience.inputs.tables.trials.models.standalone import standalone
from consilience.inputs.tables.trials.written import ModelVariation

TREATMENTS = ("Placebo", "A", "B", "C")
# Invented: each arm's mean and standard error, a dose, a setting and a rating.
ROWS = [
    ({"Placebo": (10.0, 0.3), "A": (9.1, 0.3)}, 1, "home", "low"),
    ({"A": (7.0, 0.4), "Placebo": (8.9, 0.2)}, 5, "ward", "high"),
    ({"Placebo": (11.0, 0.2), "B": (10.7, 0.3), "C": (9.0, 0.2)}, 2, "home", "low"),
    ({"C": (5.0, 0.3), "A": (6.1, 0.2), "B": (6.6, 0.4), "Placebo": (7.9, 0.3)}, 4, "ward", "high"),
    ({"B": (4.0, 0.3), "C": (3.1, 0.3)}, 3, "ward", "high"),
    ({"Placebo": (0.0, 0.0), "B": (-0.8, 0.35)}, 6, "ward", "low"),
    ({"C": (0.0, 0.0), "A": (0.4, 0.5)}, 2, "home", "low"),
    ({"A": (0.0, 0.2), "B": (0.9, 0.3), "C": (-0.7, 0.25)}, 1, "home", "high"),
]
TRIALS = [
    trial(f"T{n}", arms, "continuous" if n < 5 else "contrasts", covariates={"dose": x}, subgroup=s, risk_of_bias=r)
    for n, (arms, x, s, r) in enumerate(ROWS)
]


def network(trials=TRIALS, **settings):
    return outcome(trials, "mean difference", **{"reference": "Placebo", **settings})


def least_squares(sd=0.0, modifiers=lambda each: [], weights=None, prior=None):
    """The mean and covariance of A, B and C against Placebo, then of the modifiers. `prior` is their precision."""
    design, values, blocks = [], [], []
    for each in TRIALS:
        first, *others = each.arms
        for arm in others:
            sign = (first.treatment == "Placebo") - (arm.treatment == "Placebo")
            row = [(arm.treatment == name) - (first.treatment == name) for name in TREATMENTS[1:]]
            design.append(row + [sign * value for value in modifiers(each)])
            values.append(arm.mean - first.mean)
        errors = (np.diag([arm.se**2 for arm in others]) + first.se**2) / (weights or {}).get(each.risk_of_bias, 1)
        blocks.append(errors + sd**2 * (np.eye(len(others)) + 1) / 2)
    design, inverse = np.array(design, float), np.linalg.inv(linalg.block_diag(*blocks))
    covariance = np.linalg.inv(design.T @ inverse @ design + (0 if prior is None else prior))
    return covariance @ design.T @ inverse @ values, covariance


def assert_normal(summary, mean, variance):
    assert_near(summary["mean"], mean, summary["mcse"])
    assert summary["sd"] == pytest.approx(math.sqrt(variance), rel=0.08)


def assert_effects(result, mean, covariance):
    """Every pair, so the covariances too."""
    unit = dict(zip(TREATMENTS, np.eye(4, len(mean), k=-1), strict=True))
    for first, second in ((a, b) for a in TREATMENTS for b in TREATMENTS if a < b):
        contrast = np.subtract(unit[first], unit[second])
        assert_normal(result["effects"][first][second], contrast @ mean, contrast @ covariance @ contrast)


def result_of(*parts, **more):
    return fitted(*parts, **more).to_dict()["trials"]["outcome"]


@pytest.mark.parametrize("reference", ["Placebo", "C"])
def test_arms_and_contrasts_of_many_arms_in_one_network(reference):
    assert_effects(result_of(network(effects="common", reference=reference)), *least_squares())
    posterior = fitted(network(heterogeneity="0.6", reference=reference))
    assert_effects(posterior.to_dict()["trials"]["outcome"], *least_squares(0.6))
    departures = (posterior.draws("effect.new") - posterior.draws("effect")).reshape(-1, 4)[:, 1:]
    assert np.cov(departures.T) == pytest.approx(0.36 * (np.eye(3) + 1) / 2, abs=0.035)


def test_the_order_of_trials_and_arms_does_not_change_the_model():
    shuffle = random.Random(1).sample
    mixed = [replace(each, arms=tuple(shuffle(each.arms, len(each.arms)))) for each in shuffle(TRIALS, len(TRIALS))]
    usual = network(covariates=("dose",), subgroup="setting", weights={"high": 0.5})
    first, second = (study_of(each).translation for each in (usual, replace(usual, trials=tuple(mixed))))
    assert (first["model.bug"], first["data.txt"]) == (second["model.bug"], second["data.txt"])


@pytest.mark.parametrize("reference", ["Placebo", "B"])
def test_covariates_and_subgroups_act_against_the_control_whatever_the_reference(reference):
    mean, covariance = least_squares(0.3, lambda each: [each.covariates["dose"] - 3, (each.subgroup == "ward") - 0.5])
    result = result_of(network(heterogeneity="0.3", covariates=("dose",), subgroup="setting", reference=reference))
    assert_effects(result, mean, covariance)
    assert_normal(result["covariates"]["dose"], mean[3], covariance[3, 3])
    treatment, contrast = (
        ("B", np.array([0, 1, 0, 0, 0.5])) if reference == "Placebo" else ("Placebo", [0, -1, 0, 0, -0.5])
    )
    assert_normal(result["subgroups"]["ward"]["effects"][treatment], contrast @ mean, contrast @ covariance @ contrast)


def test_a_bias_acts_on_contrasts_with_the_control_and_a_weight_on_the_errors():
    prior, weights = np.diag([0, 0, 0, 4.0]), {"high": 0.4}
    mean, covariance = least_squares(0, lambda each: [each.risk_of_bias == "high"], weights, prior)
    # The prior's mean of -0.5 enters as one more observation.
    mean = mean + covariance @ prior @ [0, 0, 0, -0.5]
    result = result_of(network(effects="common", bias={"high": "dnorm(-0.5, 4)"}, weights=weights))
    assert_effects(result, mean, covariance)
    assert_normal(result["biases"]["high"], mean[3], covariance[3, 3])


@pytest.mark.parametrize("reference", ["Placebo", "A"])
def test_class_effects_whether_or_not_the_reference_is_in_the_class(reference):
    own = network(effects="common", reference=reference, classes={"Placebo": "none", **dict.fromkeys("ABC", "drugs")})
    estimate, errors = least_squares()
    scale, sds = study_of(own).trials[0].specification.unit, np.linspace(0.002, 15, 3000)
    logs, means = [], []
    for sd in sds:
        spread = sd**2 * np.eye(3) + 300**2
        logs.append(stats.multivariate_normal.logpdf(estimate, cov=spread + errors) - (sd / scale) ** 2 / 2)
        means.append(spread @ np.linalg.solve(spread + errors, estimate))
    shares, result = special.softmax(logs), result_of(own)
    assert_near(result["within_classes"]["mean"], shares @ sds, result["within_classes"]["mcse"])
    for name, mean in zip("ABC", shares @ means, strict=True):
        assert_near(result["effects"][name]["Placebo"]["mean"], mean, result["effects"][name]["Placebo"]["mcse"])


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_default_priors_follow_the_units(unit):
    def scaled(each, factor):
        arms = tuple(replace(arm, mean=(arm.mean + 500) * factor, se=arm.se * factor) for arm in each.arms)
        return replace(each, arms=arms)

    usual, other = (fitted(network([scaled(each, factor) for each in TRIALS[:5]])) for factor in (1, unit))
    assert other.converged
    for node in ("effect[C]", "heterogeneity"):
        first, second = usual.to_dict()["summary"][node], other.to_dict()["summary"][node]
        assert_near(second["mean"] / unit, first["mean"], math.hypot(first["mcse"], second["mcse"] / unit))


def test_a_standardised_difference_is_hedges_g():
    one = trial("T", {"Control": (20, 1, 4, 16), "Drug": (15, 1.5, 6, 16)}, "continuous")
    g = -5 / math.sqrt(26) * (1 - 3 / (4 * 30 - 1))
    result = result_of(outcome([one], "standardised mean difference", effects="common"))
    assert_normal(result["effects"]["Drug"]["Control"], g, 2 / 16 + g**2 / 64)


def test_a_row_of_parameters_gives_an_effect_its_prior():
    prior = np.diag([0, 25.0, 0])
    mean, covariance = least_squares(0.2, prior=prior)
    sheet = 'parameter,prior\neffect[B],"dnorm(1, 25)"\nheterogeneity,0.2\n'
    assert_effects(result_of(network(), parameters=sheet), mean + covariance @ prior @ [0, 1, 0], covariance)
    assert "is the reference" in refusal(network(), parameters="parameter,prior\neffect[Placebo],-1 to 1\n")
    assert "Keep one" in refusal(network(heterogeneity="0 to 2"), parameters="parameter,prior\nheterogeneity,0 to 1\n")


def test_evidence_on_an_effect_joins_the_trials():
    prior = np.diag([0, 25.0, 0])
    mean, covariance = least_squares(prior=prior)
    result = result_of(network(effects="common"), evidence="source,estimates,estimate,se\nCohort,effect.new[B],1,0.2\n")
    assert_effects(result, mean + covariance @ prior @ [0, 1, 0], covariance)


def test_a_covariate_that_the_treatments_explain_is_refused():
    same = [replace(each, covariates={"dose": 1 + ("Placebo" not in each.treatments)}) for each in TRIALS]
    assert "cannot tell the covariate dose from" in refusal(network(same, covariates=("dose",)))


def test_a_standalone_model_keeps_the_priors_and_centres_of_the_whole():
    whole = network(covariates=("dose",), heterogeneity="dunif(0, top)")
    (model,) = study_of(whole, parameters="parameter,prior\ntop,3\n").trials
    alone = standalone(model, ModelVariation(unrelated=True), {"T0", "T3", "T5"})
    assert "top <- 3" in alone.model.text and "[i] - 3)" in alone.model.text
    assert set(alone.account.observations) == {"T0", "T3", "T5"} and "effect" not in alone.account.nodes
    # Placebo comes first, so T0 and T5 repeat two of the three comparisons of T3.
    assert study_of_bugs(alone.model, [alone.data]).data["arm.comparison"].values.max() == 3
