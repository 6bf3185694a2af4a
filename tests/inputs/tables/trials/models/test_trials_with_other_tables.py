"""Absolute risks, decisions and proposed trials."""

import math

import numpy as np
import pytest
from helpers import assert_near
from scipy import special, stats
from trial_outcomes import CELL, analysed, fitted, outcome, refusal, study_of, trials

from consilience.inputs.tables.trials.dataset import AccuracyStudy, DiagnosticTest

# Invented.
COUNTS = trials(
    [
        {"Placebo": (30, 100), "A": (25, 100)},
        {"Placebo": (45, 200), "B": (40, 200)},
        {"Placebo": (60, 150), "A": (50, 150), "B": (55, 150)},
    ]
)


@pytest.mark.parametrize(
    ("measure", "risk"),
    [
        ("odds ratio", lambda effect: special.expit(special.logit(0.9) + effect)),
        ("risk ratio", lambda effect: np.minimum(0.9 * np.exp(effect), 1)),
        ("risk difference", lambda effect: np.clip(0.9 + effect, 0, 1)),
        ("hazard ratio", lambda effect: 1 - 0.1 ** np.exp(effect)),
    ],
)
def test_a_stated_baseline_gives_risks_on_the_measures_scale(measure, risk):
    posterior = fitted(outcome(COUNTS, measure, baseline="usual"), parameters="parameter,prior\nusual,0.9\n")
    for new in ("", ".new"):
        assert posterior.draws(f"risk{new}") == pytest.approx(risk(posterior.draws(f"effect{new}")))


def test_a_pooled_baseline_is_the_controls_and_counts_no_arm_twice():
    asked = {"quantities": ["risk[A]"]}
    with_risks = analysed(outcome(COUNTS, effects="common", reference="B"), only=["items", "fit"], keys=asked).to_dict()
    without = analysed(outcome(COUNTS, effects="common"), only=["items", "fit"]).to_dict()
    assert "risks" not in without["trials"]["outcome"]
    assert len(with_risks["items"]) == len(without["items"]) == 7
    assert with_risks["fit"]["residual_deviance"] == pytest.approx(without["fit"]["residual_deviance"], abs=0.4)
    arms = trials([{"": (each.arms[0].events, each.arms[0].total)} for each in COUNTS])
    alone = fitted(outcome(arms, "proportion")).to_dict()["trials"]["outcome"]["pooled"]
    found = with_risks["trials"]["outcome"]["risks"]["Placebo"]
    for first, second in ((found, alone), (found["predictive"], alone["predictive"])):
        assert_near(first["mean"], second["mean"], math.hypot(first["mcse"], second["mcse"]))


def test_a_trial_that_a_scenario_drops_leaves_the_pooled_baseline():
    keys = {"scenarios": [{"name": "one", "keep": ["Trial 3"]}], "quantities": ["risk[Placebo]"]}
    equal = trials([{"Placebo": (events, 1000), "A": (100, 1000)} for events in (100, 100, 400)])
    found = analysed(outcome(equal, effects="common"), only="scenarios", keys=keys).to_dict()
    assert found["summary"]["risk[Placebo]"]["median"] < 0.22
    assert found["scenarios"]["one"]["summary"]["risk[Placebo]"]["median"] == pytest.approx(0.4, abs=0.03)


def test_risks_follow_the_slope_on_baseline_risk():
    posterior = fitted(outcome(COUNTS, effects="common", covariates=("baseline risk",), baseline="0.1"))
    centre = np.mean(special.logit([0.3, 0.225, 0.4]))
    shift = posterior.draws("slope") * (special.logit(0.1) - centre) * [0, 1, 1]
    assert posterior.draws("risk") == pytest.approx(
        special.expit(special.logit(0.1) + posterior.draws("effect") + shift)
    )


def test_a_risk_needs_a_baseline_that_contrasts_do_not_give():
    own = outcome(trials([{"C": (0, 0), "T": (0.3, 0.2)}], "contrasts"))
    assert "no trial gives a risk on C" in refusal(own, decision="strategy,net benefit\nC,risk[C]\nT,risk[T]\n")


def test_a_decision_on_two_outcomes_of_the_same_trials_is_warned_of():
    parts = outcome(COUNTS, name="death"), outcome(COUNTS, name="stroke")
    sheets = {"parameters": "parameter,formula\nharm,stroke.effect[A]\n"}
    for formula, is_warned in (("death.effect[A] + harm", True), ("death.effect[A] + death.effect[B]", False)):
        study = study_of(*parts, decision=f"strategy,net benefit\nold,0\nnew,{formula}\n", **sheets)
        assert ("outcomes-independent" in [each.code for each in study.cautions]) == is_warned


def evsi_of(mean, variance, error):
    """For a normal advantage, which a study would measure with this variance."""
    spread = variance / math.sqrt(variance + error)
    return spread * stats.norm.pdf(mean / spread) - abs(mean) * stats.norm.sf(abs(mean) / spread)


@pytest.mark.parametrize(
    ("measure", "columns", "person"),
    [
        ("mean difference", "sd\n{},2", 4),
        ("odds ratio", "baseline\n{},0.2", 1 / 0.16),
        ("rate ratio", "baseline\n{},0.5", 2),
    ],
)
def test_a_proposed_trial_has_two_arms_and_a_random_effect_of_its_own(measure, columns, person):
    """`person` is the variance of one person's value on the additive scale."""
    own = outcome(trials([{"C": (0, 0), "T": (0.02, 0.1)}], "contrasts"), measure, heterogeneity="0.15")
    proposed = "study,treatments,sizes,cost each," + columns.format("Another,C; T,300; 30000,0.00001")
    found = analysed(
        own, only="decision", decision="strategy,net benefit\nC,0\nT,effect[T]\n", proposed=proposed
    ).to_dict()
    for size in (300, 30000):
        value = found["decision"]["evsi"]["Another"][str(size)]
        assert_near(value["value"], evsi_of(0.02, 0.0325, 0.0225 + 2 * person / size), value["se"], 0.001)
        assert value["value"] - found["decision"]["enbs"]["Another"][str(size)]["value"] == pytest.approx(2e-5 * size)


def test_a_proposed_trial_of_ordered_categories_has_whiteheads_information():
    cells = [(0, 0, 19.5), (1, 1, 29.5), (2, 2, 49.5)]
    own = outcome(trials([{"C": cells, "T": cells}], "ordered"), categories=("low", "middle", "high"))
    (study,) = study_of(own, proposed="study,sizes,fixed cost\nAnother,100,0\n").proposed
    sd = math.sqrt(3 / (1 - 0.2**3 - 0.3**3 - 0.5**3))
    assert f"size / pow({sd:.10g}, 2)" in study.statements[1].span.text


def test_a_proposed_study_of_a_test_or_of_one_arm():
    test = DiagnosticTest("scan", CELL, (AccuracyStudy("S", CELL, 16, 10, 4, 70),), "common")
    pooled = outcome(trials([{"": (10, 40)}]), "proportion", "carriage", effects="common")
    proposed = "study,outcome,sizes,fixed cost\nScans,scan,200,0\nSurvey,carriage,40,0\n"
    keys = {"quantities": ["pooled", "sensitivity"]}
    found = analysed(pooled, test, only="precision", keys=keys, proposed=proposed).to_dict()["precision"]
    # A beta's variance falls by the share n / (a + b + n). A fifth of the 200 would have the condition.
    for name, study, size, share in (("pooled", "Survey", "40", 0.5), ("sensitivity", "Scans", "200", 40 / 60)):
        assert found[name]["evsi"][study][size]["value"] / found[name]["variance"]["value"] == pytest.approx(
            share, abs=0.06
        )


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("New,Placebo; Z,100,", "Z is not a treatment"),
        ("New,A,100,", "two or more different treatments"),
        ("New,A; B,100,2", "sd is not used here"),
        ("New,A; B,100,\nNew,A; Placebo,100,", "a proposed trial is one row"),
    ],
)
def test_a_proposed_trial_that_cannot_be_meant_is_refused(rows, said):
    assert said in refusal(outcome(COUNTS), proposed=f"study,treatments,sizes,sd\n{rows}\n")


@pytest.mark.parametrize(
    "rows",
    [
        "estimates,estimate,lower,upper\neffect[A],0.6,0.45,0.8",
        "estimates,estimate,se\neffect[B] - effect[A],0.6,0.1",
        "estimates,odds ratio,lower,upper\neffect[A],0.6,0.45,0.8",
        "estimates,estimate,lower,upper,scale\neffect[A],0.6,0.45,0.8,log",
        "estimates,events,total\neffect[A],6,10",
    ],
)
def test_evidence_that_could_be_a_ratio_is_not_taken_for_its_logarithm(rows):
    assert "is the logarithm of a ratio" in refusal(outcome(COUNTS), evidence=rows)


def test_evidence_on_an_effect_adds_its_precision_in_each_spelling():
    rows = (
        "source,estimates,estimate,se,scale\nOne,effect[T],-0.2,0.2,\nTwo,effect[T],0.4,0.2,natural\n"
        "Three,exp(effect[T]),2,0.2,log\n"
    )
    own = outcome(trials([{"C": (0, 0), "T": (0.3, 0.2)}], "contrasts"), effects="common")
    found = fitted(own, evidence=rows).to_dict()["trials"]["outcome"]["effects"]["T"]["C"]
    assert_near(found["mean"], (0.3 - 0.2 + 0.4 + math.log(2)) / 4, found["mcse"])
    assert_near(found["sd"], 0.1, found["sd_mcse"])


NAMED = "parameter,formula\nlor,effect[A]\nagain,-lor\n"


@pytest.mark.parametrize("name", ["lor", "again"])
def test_nor_is_a_ratio_taken_for_a_name_of_its_logarithm(name):
    evidence = f"estimates,estimate,lower,upper\n{name},0.6,0.45,0.8"
    assert f"{name} is the logarithm of a ratio" in refusal(outcome(COUNTS), parameters=NAMED, evidence=evidence)


@pytest.mark.parametrize("formula", ["100 * (1 - effect[A])", "log(lor)"])
def test_a_formula_that_only_a_ratio_could_mean_is_refused(formula):
    decision = f"strategy,net benefit\nWait,0\nTreat,{formula}\n"
    for sheets in ({"parameters": f"{NAMED}x,{formula}\n"}, {"parameters": NAMED, "decision": decision}):
        assert "takes it for the ratio" in refusal(outcome(COUNTS), **sheets)
    study_of(outcome(COUNTS, "risk difference"), parameters=f"{NAMED}x,{formula}\n")


@pytest.mark.parametrize(("formula", "warnings"), [("0.2 * lor", 1), ("waned", 1), ("0.2 * exp(waned)", 0)])
def test_a_net_benefit_that_never_raises_a_log_ratio_has_a_warning(formula, warnings):
    parameters = f"{NAMED}waned,0.5 * lor\nratio,exp(waned)\n"
    study = study_of(
        outcome(COUNTS), parameters=parameters, decision=f"strategy,net benefit\nWait,0\nTreat,{formula}\n"
    )
    assert sum(each.code == "log-ratio-unraised" for each in study.cautions) == warnings
