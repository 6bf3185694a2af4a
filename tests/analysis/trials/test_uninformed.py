"""Which estimates are said to rest on their priors."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_near
from scipy import stats
from trial_outcomes import CELL, analysed, fitted, outcome, trial, trials

from consilience.analysis.trials.network import linked_treatments, typical_variance
from consilience.analysis.trials.uninformed import TrialBounds
from consilience.inputs.tables.trials.dataset import AccuracyStudy, DiagnosticTest
from consilience.output.sections import report_of

# All invented.
USUAL, NONE_TREATED = {"Placebo": (30, 100), "Drug": (20, 100)}, {"Placebo": (12, 100), "Drug": (0, 100)}


def test_without_modifiers_the_bounds_are_those_of_chains_of_trials():
    random = np.random.default_rng(1)
    for _ in range(60):
        arms = [random.choice(list("ABCDE"), random.integers(2, 4), replace=False).tolist() for _ in range(5)]
        own = outcome(trials([{name: (random.choice([0, 0, 3, 9]), 9) for name in each} for each in arms]))
        together = linked_treatments(own, own.trials)[1]
        unbounded = TrialBounds(own, own.trials).unbounded()
        kept = [name not in unbounded for name in own.treatments]
        assert together[kept.index(True)].tolist() == kept
        assert sum(kept) == together.sum(axis=1).max()


@pytest.mark.parametrize("reference", ["Placebo", "Drug"])
def test_of_two_treatments_the_placebo_is_not_the_one_named(reference):
    own = outcome(trials([NONE_TREATED]), reference=reference)
    assert list(TrialBounds(own, own.trials).unbounded()) == ["Drug"]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_a_regression_needs_two_trials_or_one_at_the_centre(unit):
    rows = [trial(f"At {x}", USUAL, covariates={"dose": unit * (1e6 + x)}) for x in (-1, 0, 1)]
    own = outcome(rows, covariates=("dose",))
    assert typical_variance(own, rows)[1] == 1
    for kept, has_effect, has_slope in ((rows[:2], True, True), (rows[:1], False, False), (rows[1:2], True, False)):
        bounds = TrialBounds(own, kept)
        assert (not bounds.unbounded(), bounds.is_slope_bounded("dose")) == (has_effect, has_slope)


def test_a_subgroup_with_no_events_leaves_no_average_but_the_others_stand():
    counts = {"North": [(10, 100), (12, 90)], "South": [(0, 30), (0, 20)]}
    rows = [trial(f"{g} {n}", {"": (r, n)}, subgroup=g) for g, own in counts.items() for r, n in own]
    posterior = fitted(outcome(rows, "proportion", effects="common", subgroup="region"))
    found = posterior.to_dict()["trials"]["outcome"]
    assert "a subgroup by region" in found["uninformed"]["pooled"]
    north = found["subgroups"]["North"]["pooled"]
    assert_near(north["mean"], stats.beta.mean(22, 168), north["mcse"])
    assert posterior.pooled["estimate"].isna().all()
    assert posterior.table("subgroups")["estimate"].isna().tolist() == [False, True]


def test_a_subgroup_that_a_scenario_empties_leaves_no_average():
    rows = [trial(f"Trial {n}", USUAL, subgroup="Old" if n else "Young") for n in range(9)]
    keys = {"scenarios": [{"name": "cut", "drop": ["Trial 0"]}]}
    found = analysed(outcome(rows, effects="common", subgroup="age"), only="scenarios", keys=keys).to_dict()
    assert not found["trials"]["outcome"]["uninformed"]
    assert list(found["scenarios"]["cut"]["trials"]["outcome"]["uninformed"]) == ["Drug"]


@pytest.mark.parametrize(("precision", "uninformed"), [(0.5, []), (1e-4, ["Drug"])])
def test_an_informative_prior_gives_an_estimate_where_an_arm_has_no_events(precision, uninformed):
    prior = f'parameter,prior\neffect[Drug],"dnorm(0, {precision})"\n'
    found = fitted(outcome(trials([NONE_TREATED]), effects="common"), parameters=prior).to_dict()
    assert list(found["trials"]["outcome"]["uninformed"]) == uninformed


@pytest.mark.parametrize("reference", ["Placebo", "Other"])
def test_a_class_gives_one_whichever_is_the_reference(reference):
    rows = trials([NONE_TREATED, {"Placebo": (30, 100), "Other": (20, 100)}])
    own = outcome(rows, effects="common", reference=reference, classes={"Drug": "Statin", "Other": "Statin"})
    assert not fitted(own).to_dict()["trials"]["outcome"]["uninformed"]


def test_a_scenario_can_leave_a_sensitivity_unbounded():
    studies = AccuracyStudy("One", CELL, 20, 5, 0, 50), AccuracyStudy("Two", CELL, 15, 4, 5, 40)
    keys = {"scenarios": [{"name": "cut", "drop": ["Two"]}]}
    found = analysed(DiagnosticTest("test", CELL, studies, "common"), only="scenarios", keys=keys)._record.document
    assert "uninformed" not in found["accuracy"]["test"]
    assert list(found["scenarios"]["cut"]["accuracy"]["test"]["uninformed"]) == ["sensitivity"]
    (table,) = (table for _, table in report_of(found).tables if table.title == "Estimates by scenario")
    assert [cell.text == "not estimable" for cell in table.rows[1][1:3]] == [True, False]
    report = report_of(found | {"accuracy": found["scenarios"]["cut"]["accuracy"]})
    assert report.findings[0].headline == "The studies cannot estimate the sensitivity."
    assert [row["quantity"] for row in report.flat_tables()["accuracy"]] == ["specificity"]


def test_the_typical_variance_allows_for_weights():
    rows = [replace(each, risk_of_bias="high") for each in trials([USUAL] * 3)]
    variance = 1 / 30 + 1 / 70 + 1 / 20 + 1 / 80
    assert typical_variance(outcome(rows, weights={"high": 0.25}), rows) == pytest.approx((4 * variance, 2))


@pytest.mark.parametrize("reference", ["Placebo", "Other"])
@pytest.mark.parametrize(("chosen", "rests_on_prior"), [("Drug", False), ("Other", True)])
def test_only_a_decision_that_uses_an_unbounded_effect_rests_on_its_prior(reference, chosen, rests_on_prior):
    rows = trials([USUAL, {"Placebo": (30, 100), "Other": (0, 3)}, USUAL])
    keys = {"decision": {"net_benefit": {"Wait": "-risk[Placebo]", "Treat": f"-risk[{chosen}]"}}}
    posterior = fitted(outcome(rows, effects="common", reference=reference), keys=keys)
    assert posterior.to_dict()["trials"]["outcome"]["prior_in_decision"] == rests_on_prior


def test_the_findings_say_that_such_a_decision_rests_on_a_prior():
    keys = {"decision": {"net_benefit": {"Wait": "0", "Treat": "-effect[Drug]"}}}
    results = analysed(outcome(trials([NONE_TREATED]), effects="common"), only="decision", keys=keys)
    assert results.findings[0].startswith("No strategy can be called the best: that rests on a vague prior.")


def test_such_a_decision_has_no_numbers():
    decision = "willingness to pay,20000\n\nstrategy,cost,effect\nWait,0,0\nTreat,3500,0.2 * (1 - exp(effect[Drug]))\n"
    results = analysed(outcome(trials([NONE_TREATED]), effects="common"), only="decision", decision=decision)
    report = report_of(results._record)
    assert {"incremental", "evppi"} <= results.to_dict()["decision"].keys()
    assert not {"costs", "research"} & {each.section for each in report.findings}
    assert not [table for chapter, table in report.tables if chapter.section.name in ("decision", "costs", "research")]
    assert not {"strategies", "decision", "incremental", "evppi"} & report.flat_tables(exported=True).keys()


def test_a_scenario_can_leave_a_pooled_baseline_unbounded():
    rows = [trial("Arms", USUAL), trial("Contrast", {"Placebo": (0, 0), "Drug": (-0.5, 0.2)}, "contrasts")]
    keys = {
        "scenarios": [{"name": "cut", "drop": ["Arms"]}, {"name": "sound", "drop": ["Contrast"]}],
        "decision": {"net_benefit": {"Wait": "-risk[Placebo]", "Treat": "-risk[Drug] - 0.05"}},
    }
    found = analysed(outcome(rows, effects="common"), only="scenarios,decision", keys=keys)._record.document
    cut, sound = (found["scenarios"][name]["trials"]["outcome"] for name in ("cut", "sound"))
    assert cut["prior_in_baseline"] and cut["prior_in_decision"] and not cut["uninformed"]
    assert "prior_in_baseline" not in sound | found["trials"]["outcome"]
    (table,) = (table for _, table in report_of(found).tables if table.title == "The decision by scenario")
    assert [row[0].text for row in table.rows[1:]] == ["sound"]


def test_a_long_tail_is_no_warning_where_only_medians_are_reported():
    rows = trials([{"": (3, 100)}, {"": (40, 100)}], "rate")
    found = fitted(outcome(rows, "rate")).to_dict()
    assert found["summary"]["pooled.new"]["heavy_tail"]
    assert "long-tail" not in [each["code"] for each in found["messages"]]
