"""The planner as a pure function, the ledger that applies it, and whole analyses under a budget."""

import math
import re

import pytest
from helpers import analyse, write_study
from hypothesis import given
from hypothesis import strategies as st

import consilience as cs
from consilience.analysis.budget import Budget, Demand, Ledger, plan_refits
from consilience.analysis.options import Options
from consilience.analysis.run import journal_of, run_study
from consilience.engine.sampling import fit
from consilience.engine.sampling.workers.pool import Workers
from consilience.inputs.study.reading import open_study

POOLED = "for (i in 1:4) { y[i] ~ dnorm(m, 1) }; m ~ dnorm(0, 0.01)"
AGREEING, CONFLICTING = "list(y = c(0, 0.5, 0.2, 0.4))", "list(y = c(0, 0.5, 0.2, 9))"
DECISION = '[decision]\nnet_benefit = { old = "0", new = "m" }\n'
SCENARIOS = """
[sources]
A = "y[1:2]"
[[scenarios]]
name = "less"
drop = "y[3]"
[[scenarios]]
name = "narrow"
replace = ["m ~ dnorm(0, 1)"]
"""


def demand(count, seconds=10, **rest):
    return Demand("checking", count, seconds, **rest)


@pytest.mark.parametrize(
    ("demands", "seconds", "reserve", "granted"),
    [
        ([demand(3), demand(4)], 70, 0, [3, 4]),
        ([demand(3), demand(4)], 59, 0, [3, 2]),
        ([demand(9), demand(4, least=2)], 60, 0, [4, 2]),
        ([demand(9), demand(4, least=2)], 60, 50, [0, 2]),
        ([demand(2), demand(4, required=True)], 10, 0, [0, 4]),
        ([demand(9, most_seconds=25), demand(9)], 60, 0, [2, 4]),
        ([demand(6, partial_seconds=25)], 60, 0, [6]),
        ([demand(7, partial_seconds=25), demand(9)], 60, 0, [2, 4]),
        ([demand(3, least=3, partial_seconds=0), demand(9)], 29, 0, [0, 2]),
        ([demand(1, 100), demand(2)], 60, 0, [0, 2]),
        ([demand(10**9, most_seconds=math.inf)], math.inf, math.inf, [10**9]),
    ],
)
def test_the_plan(demands, seconds, reserve, granted):
    assert plan_refits(demands, seconds, reserve) == granted


CAPS = st.sampled_from([0, 30, math.inf])
DEMANDS = st.builds(
    demand, st.integers(0, 50), st.floats(0.01, 100), least=st.integers(0, 5), most_seconds=CAPS, partial_seconds=CAPS
)


@given(st.lists(DEMANDS, max_size=6), st.floats(0, 2000), st.floats(0, 1))
def test_a_plan_keeps_to_its_seconds_and_only_the_least_touch_the_reserve(demands, seconds, share):
    granted = plan_refits(demands, seconds, share * seconds)
    spent = sum(count * each.seconds for count, each in zip(granted, demands, strict=True))
    assert all(0 <= count <= each.count for count, each in zip(granted, demands, strict=True))
    assert spent <= seconds + 1e-6
    if any(count > each.least for count, each in zip(granted, demands, strict=True)):
        assert spent <= (1 - share) * seconds + 1e-6


def test_slow_refits_are_planned_again_and_follow_ups_get_what_is_left():
    workers = Workers(1)
    ledger = Ledger(Budget(200), workers)
    ledger.plan([Demand("first", 2, 10), Demand("second", 8, 10)])
    assert ledger.take("first") == 2
    ledger.reprice(2)
    assert ledger.take("second") == 3
    assert ledger.follow_up(Demand("third", 9, 20)) == 5
    assert [each.partition(", or about")[0] for each in workers.forecasts] == [
        "The checks need 10 refits",
        "The refits are slower than foreseen. The rest are 3 refits",
        "With third, the checks still need 5 refits",
    ]
    (said,) = ledger.skipped()
    assert "3 minutes of processor time, 9 checks went without a refit: 5 in second and 4 in third." in said.text
    assert said.fix == "Try --budget 800, or --budget unlimited."


def test_a_scenario_shares_the_account_but_has_its_own_warning():
    ledger = Ledger(Budget(60), Workers(1))
    ledger.plan([Demand("checking", 2, 10), Demand("checking", 2, 10, scenario="other")])
    scenario = ledger.of_scenario("other")
    assert (ledger.take("checking"), scenario.take("checking")) == (2, 1)
    assert (len(ledger.skipped()), len(scenario.skipped())) == (0, 1)


def test_the_forecast_counts_every_refit_that_follows_it_with_the_scenarios_own(tmp_path, monkeypatch):
    workers, after, real = Workers(2), [], fit._run_to_goal
    monkeypatch.setattr(fit, "_run_to_goal", lambda *given: (after.append(bool(workers.forecasts)), real(*given))[1])
    rest = DECISION + '[[proposed]]\nname = "trial"\nmodel = "new ~ dnorm(m, 4)"\ncheck = 20\n' + SCENARIOS
    document = run_study(open_study(write_study(tmp_path, POOLED, AGREEING, rest)), Options(), workers).document
    assert document["scenarios"]["narrow"]["conflict"]["A"]["method"] == "refit"
    # Only the main fit and the scenario that is criticised come before the plan.
    assert after.count(False) == 2
    assert workers.forecasts[0].startswith(f"The checks need {sum(after)} refits,")


def test_with_no_budget_only_what_the_study_names_is_refitted_and_the_rest_is_said(tmp_path):
    results = analyse(tmp_path, POOLED, CONFLICTING, DECISION + SCENARIOS, budget=0)
    document = results.to_dict()
    said = {each["code"]: each for each in document["messages"]}
    assert [each["converged"] for each in document["scenarios"].values()] == [True, True]
    assert "other_priors" not in document and "conflict" not in document["scenarios"]["narrow"]
    assert "refit" not in {row["method"] for row in document["conflict"].values()}
    assert "in trying other priors" in said["checks-skipped"]["text"]
    assert "“narrow”" in said["scenario-checks-skipped"]["text"]
    assert all("--budget" in said[code]["fix"] for code in ("checks-skipped", "scenario-checks-skipped"))
    findings = " ".join(results.findings)
    assert "stands when evidence is left out" not in findings and "other priors that were tried" not in findings


def test_a_capped_demand_is_advised_a_budget_that_lifts_its_cap():
    def skipped(budget):
        ledger = Ledger(budget, Workers(1))
        ledger.follow_up(demand(3, most_seconds=budget.for_asides))
        return [each.fix for each in ledger.skipped()]

    assert skipped(Budget(400)) == ["Try --budget 2000, or --budget unlimited."] and not skipped(Budget(2000))


@pytest.mark.parametrize("code", ["checks-skipped", "scenario-checks-skipped"])
def test_the_advised_budget_is_enough(tmp_path, code):
    def fixes(budget):
        results = analyse(tmp_path, POOLED, AGREEING, SCENARIOS, only="conflict,sensitivity,scenarios", budget=budget)
        return [each["fix"] for each in results.to_dict()["messages"] if each["code"] == code]

    assert not fixes(int(re.search(r"Try --budget (\d+),", fixes(0)[0])[1]))


def test_a_skipped_split_is_marked_and_is_not_said_to_fit_well(tmp_path):
    model, rest = POOLED.replace("0.01", "1").replace("1:4", "1:7"), '[sources]\nA = "y[3:4]"\n'
    results = analyse(tmp_path, model, "list(y = c(30, 2, 2, 20, 3, 4, 5))", rest, only="conflict", budget=0)
    rows = results.to_dict()["conflict"]
    untested = [name for name, row in rows.items() if row["p"] is None]
    assert {"y[1]", "A", "Prior of m"} <= set(untested)
    assert [name for name, row in rows.items() if row["skipped"]] == untested
    assert all("budget did not allow" in rows[name]["reason"] for name in untested)
    assert "To save about 1 second" in results.warnings[0] and "refitted first" not in results.warnings[0]


def test_with_a_cut_the_worst_fitting_source_is_still_refitted_first(tmp_path, monkeypatch):
    monkeypatch.setattr(Ledger, "take", lambda _, purpose: 1 if purpose == "leaving out sources" else 0)
    model = POOLED + "; seen <- cut(m); z ~ dnorm(seen + d, 1); d ~ dnorm(0, 1)"
    results = analyse(tmp_path, model, "list(y = c(0, 0.5, 0.2, 4), z = 1)", only="influence", ess=100)
    assert [name for name, rows in results.to_dict()["influence"].items() if rows] == ["y[4]"]


def test_a_conflict_whose_retests_do_not_fit_is_blamed_on_no_one(tmp_path, monkeypatch):
    """Each of the two is unsurprising without the other, which only a retest shows."""
    model, data = POOLED.replace("1:4", "1:2"), "list(y = c(0, 9))"
    assert analyse(tmp_path, model, data, only="conflict").findings[0].startswith("y[1] and y[2] conflict.")
    monkeypatch.setattr(Ledger, "left", 0)
    results = analyse(tmp_path, model, data, only="conflict")
    assert results.conflict.suspect[["y[1]", "y[2]"]].all() and not results.conflict.examined.any()
    assert "it was not settled" in results.findings[0]
    assert "in finding which sources conflict" in results.warnings[0]


def test_tipping_points_that_do_not_fit_are_said_to_be_skipped(tmp_path, monkeypatch):
    assert "y[4]" in analyse(tmp_path, POOLED, CONFLICTING, DECISION, only="conflict,bias").to_dict()["bias"]
    monkeypatch.setattr("consilience.analysis.scenarios.bias.REFITS_FOR_A_SEARCH", 10**6)
    results = analyse(tmp_path, POOLED, CONFLICTING, DECISION, only="conflict,bias")
    assert results.to_dict()["bias"] == {} and "1 in finding tipping points" in results.warnings[0]


@pytest.mark.parametrize("budget", [-1, math.nan, "10", True, [5], 10**400, 1j])
def test_a_budget_that_is_no_number_of_seconds_is_refused(budget):
    with pytest.raises(cs.InputError, match="budget cannot be"):
        Options(budget=budget)


def test_a_journal_serves_only_the_same_budget(tmp_path):
    study, folder = open_study(write_study(tmp_path, POOLED, AGREEING)), tmp_path / "journal"
    journal_of(study, Options(), folder).keep("task", 1)
    assert journal_of(study, Options(budget=Budget().seconds), folder).holds("task")
    assert not journal_of(study, Options(budget=math.inf), folder).holds("task")


def test_a_run_that_stops_within_a_scenarios_checks_goes_on_to_the_same_results(tmp_path, monkeypatch):
    count, real = [], fit._run_to_goal

    def counting(*given):
        count.append(None)
        if len(count) == fatal:
            raise KeyboardInterrupt
        return real(*given)

    monkeypatch.setattr(fit, "_run_to_goal", counting)
    study, fatal = (tmp_path, POOLED, AGREEING, DECISION + SCENARIOS), 0
    whole, total = analyse(*study, ess=200).to_dict(), len(count)
    count.clear()
    fatal = total - 1
    with pytest.raises(KeyboardInterrupt):
        analyse(*study, ess=200, jobs=1, resume=tmp_path / "out")
    count.clear()
    assert analyse(*study, ess=200, resume=tmp_path / "out").to_dict() == whole
    assert len(count) <= 2
