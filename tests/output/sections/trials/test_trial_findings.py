"""What is said of trials, and above all what is not: each reassurance is tried where it would be false."""

import math
import re

import pytest
from trial_documents import (
    GREAT,
    accuracy,
    between,
    document,
    left_out,
    meta_analysis,
    model_fit,
    network,
    normal,
    pairwise,
    ranks,
    split,
    spread,
    thresholds,
    with_splits,
)

from consilience.output.sections import report_of

VALUE_WORDS = re.compile(r"\b(better|worse|best|worst|effective|harmful|benefit\w*|favou?r\w*)\b")


def findings(analysis, section=None, **more):
    found = report_of(document(analysis, **more)).findings
    return [each for each in found if section in (None, each.section)]


def one(analysis, section):
    (finding,) = findings(analysis, section)
    return finding


def test_the_effect_comes_first_in_its_own_measure_with_the_range_for_a_new_trial():
    first, second, *_ = findings(pairwise(heterogeneity=GREAT))
    # exp(-0.76 -+ 1.96 * 0.2), and the same with the SD of hypot(0.2, 0.65).
    assert first.headline == "For Drug against Placebo, the odds ratio is 0.47 (95% credible interval 0.32 to 0.69)."
    assert "expect 0.12 to 1.77 (95% predictive interval), so it could go either way" in first.essential
    assert "The estimate's Monte Carlo error is 0.002" in first.essential
    assert (
        second.caution and second.headline == "The trials differ greatly." and "I² is 92% (80% to 98%)" in second.brief
    )


def test_a_difference_is_not_raised_to_a_ratio():
    assert "mean difference is -0.76 (95% credible interval -1.15 to -0.37)" in str(
        findings(pairwise(measure="mean difference"))[0]
    )


def test_without_a_direction_nothing_is_called_good_or_bad():
    analysis = with_splits(network(), split(0.5)) | {"thresholds": {"reason": "No treatment is the best."}}
    found = findings(analysis)
    (hint,) = (each for each in found if each.section == "ranks")
    assert '"lower" or "higher"' in hint.detail
    assert [str(each) for each in found if each is not hint and VALUE_WORDS.search(str(each))] == []


@pytest.mark.parametrize(("better", "leader"), [("lower", "B"), ("higher", "A"), ("", "B")])
def test_a_network_leads_with_the_most_favourable_or_else_the_clearest_effect(better, leader):
    assert f"is for {leader}: odds ratio" in findings(network(better=better))[0].headline


def test_an_effect_that_rests_on_the_prior_is_no_estimate_anywhere():
    analysis = meta_analysis({"Placebo": 0, "A": -0.2, "B": -7.77}, uninformed={"B": "it had no events"})
    report = report_of(document(analysis))
    assert "A against Placebo" in report.findings[0].headline
    assert any(each.caution and "cannot estimate the effect of B" in each.headline for each in report.findings)
    cells = {
        (table.title, row[0].text): [cell.text for cell in row[1:]] for _, table in report.tables for row in table.rows
    }
    assert cells["Effects against Placebo", "B"][1].startswith("not estimable")
    assert cells["League table", "B"] == ["not estimable", "not estimable", "–"]
    rows = report.flat_tables()["effects"]
    assert {math.isnan(row["estimate"]) == ("B" in (row["treatment"], row["comparator"])) for row in rows} == {True}


def test_nothing_is_estimated_against_a_reference_that_rests_on_the_prior():
    found = findings(network(uninformed={"Placebo": "it had no events"}), "effects")
    assert [each.caution for each in found] == [True]


@pytest.mark.parametrize(("base", "known"), [("A", ["A", "B"]), ("Placebo", ["Placebo"])])
def test_a_risk_is_known_if_the_data_tie_it_to_the_baseline(base, known):
    risks = dict.fromkeys(("Placebo", "A", "B"), between(0.1, 0.2, 0.3))
    analysis = network(uninformed={"Placebo": "no events"}, risks=risks, absolute="risk", baseline_on=base)
    report = report_of(document(analysis))
    table = next(table for _, table in report.tables if table.title == "Absolute risks")
    assert [row[0].text for row in table.rows if row[1].text != "not estimable"] == known
    assert [row["treatment"] for row in report.flat_tables()["risks"] if not row["rests_on_prior"]] == known


def test_an_unconverged_estimate_says_so_and_nothing_reassures():
    analysis = with_splits(network(), split(0.5))
    analysis["effects"]["B"]["Placebo"]["converged"] = False
    assert any(each.reassures for each in findings(analysis))
    found = findings(analysis, converged=False)
    assert "has not converged" in found[1].essential and not any(each.reassures for each in found)


@pytest.mark.parametrize(
    ("heterogeneity", "words", "caution", "reassures"),
    [
        (spread(), "differ little beyond chance, though an SD of up to 0.30", False, True),
        (spread(i2=(0.0, 0.2, 0.8)), "It is unclear", False, False),
        (spread(i2=(0.2, 0.6, 0.9)), "differ more than chance explains", True, False),
        (spread(freedom=2), "too few trials", True, False),
        (spread(freedom=0), "cannot show how much they differ", True, False),
    ],
)
def test_heterogeneity_is_called_slight_only_if_enough_trials_show_it(heterogeneity, words, caution, reassures):
    found = one(pairwise(heterogeneity=heterogeneity), "agreement")
    assert words in found.headline and (found.caution, found.reassures) == (caution, reassures)
    assert ("Uniform(0, 5)" in found.essential) == (heterogeneity["freedom"] < 4)


def test_a_common_effect_that_the_data_contradict_comes_before_its_estimate():
    random = model_fit(50, effects={"Drug": normal(-0.7, 0.4)}, heterogeneity=between(0.39, 0.65, 1.2))
    first, *_ = findings(pairwise(model="common", models={"common": model_fit(200), "random": random}))
    assert first.leads and first.caution and "contradict a common effect" in first.headline
    assert "DIC 50.0 against 200.0" in first.essential and "0.50 (0.23 to 1.09)" in first.essential
    spared = one(pairwise(model="common", models={"common": model_fit(51), "random": random}), "agreement")
    assert not spared.caution and "an SD of up to 1.2" in spared.headline
    unchecked = one(
        pairwise(model="common", models={"common": model_fit(51), "random": {"reason": "No."}}), "agreement"
    )
    assert unchecked.caution and "not checked" in unchecked.headline


def test_no_inconsistency_says_what_could_have_been_missed_and_what_was_not_checked():
    found = one(with_splits(network(), split(0.5), split(0.7)), "inconsistency")
    assert found.reassures
    assert (
        found.headline
        == "No inconsistency was found, but a difference of up to a factor of 2.0 could have been missed."
    )
    assert "No independent indirect evidence can check B against A" in found.essential


def test_what_could_have_been_missed_is_that_of_the_weakest_split():
    splits = [split(0.5, detectable=math.log(size)) for size in (2, 3, 40)]
    found = one(with_splits(network(), *splits), "inconsistency")
    assert "up to a factor of 40 could" in found.headline and "be a factor of 2.0 to 40." in found.detail
    found = one(with_splits(network(), *splits[:2], split(0.5, detectable=math.nan)), "inconsistency")
    assert "up to a factor of 3.0 could" in found.headline and "power of 1 split is not known" in found.essential


@pytest.mark.parametrize(
    ("analysis", "words"),
    [
        (with_splits(network(designs=[("Placebo", "A"), ("Placebo", "B")] * 5)), "cannot be checked"),
        (with_splits(network(), {"reason": "The budget did not allow it.", "failed": True}), "was not checked"),
        (with_splits(network(), split(0.5), {"reason": "It failed.", "failed": True}), "is incomplete"),
        (with_splits(network(), split(0.5, detectable=math.nan)), "had the power"),
        (with_splits(network(), split(0.002), split(0.5)), "evidence disagree on A against Placebo"),
        (with_splits(network(), split(0.02), split(0.5)), "appear to disagree"),
        (
            with_splits(network(models={"random": model_fit(60), "unrelated": model_fit(50)}), split(0.5)),
            "appears inconsistent",
        ),
        (with_splits(network(between_designs={"Q": 60, "freedom": 2, "p": 0.001}), split(0.5)), "appears inconsistent"),
    ],
)
def test_a_network_is_not_cleared_by_checks_that_failed_or_could_not_have(analysis, words):
    found = one(analysis, "inconsistency")
    assert words in found.headline and found.caution and not found.reassures


def test_trials_that_differ_greatly_are_never_called_consistent():
    found = findings(with_splits(network(heterogeneity=GREAT), split(0.5, detectable=3)))
    assert not re.search(r"\bconsistent|No inconsistency|\bagree", " ".join(map(str, found)))
    assert any("vary so much that a difference of up to a factor of 20" in each.headline for each in found)


def test_the_power_of_a_common_effects_splits_is_not_put_down_to_heterogeneity():
    analysis = network(model="common", models={"common": model_fit(200), "random": model_fit(50)})
    assert one(with_splits(analysis, split(0.5)), "inconsistency").headline.startswith("No clear inconsistency")


def test_a_split_that_only_the_adjustment_excuses_is_still_shown():
    found = one(with_splits(network(), split(0.01, adjusted=0.2), split(0.5)), "inconsistency")
    assert "No clear inconsistency" in found.headline
    assert "4.06 (1.85 to 8.88) directly, from 2 trials" in found.essential


def test_a_fit_alone_says_nothing_of_consistency():
    assert findings(network(), "inconsistency") == []


@pytest.mark.parametrize(
    ("chances", "words"),
    [
        ({"B": (0.98, 0.02, 0), "A": (0.02, 0.9, 0.08), "Placebo": (0, 0.08, 0.92)}, "B is very probably the best"),
        ({"B": (0.7, 0.2, 0.1), "A": (0.3, 0.7, 0), "Placebo": (0, 0.1, 0.9)}, "interval of its rank is 1 to 3"),
        ({"B": (0.5, 0.0, 0.5), "A": (0.4, 0.6, 0), "Placebo": (0.1, 0.4, 0.5)}, "No treatment is clearly the best: A"),
    ],
)
def test_a_rank_says_how_uncertain_it_is(chances, words):
    found = one(network(better="lower", ranks=ranks(**chances)), "ranks")
    assert words in f"{found.headline} {found.essential}" and "Monte Carlo error" in found.essential


@pytest.mark.parametrize(("better", "first", "chance"), [("lower", "Drug", "87%"), ("higher", "Placebo", "87%")])
def test_of_two_treatments_the_chance_in_a_new_trial_follows_the_direction(better, first, chance):
    other = "Placebo" if first == "Drug" else "Drug"
    order = ranks(**{first: (0.998, 0.002), other: (0.002, 0.998)})
    found = one(pairwise(heterogeneity=GREAT, better=better, ranks=order), "ranks")
    assert f"{first} is better than {other} is 99.8%" in found.headline
    assert found.brief == f"Monte Carlo error 0.5 points. In a new trial, the probability is {chance}."


def test_a_threshold_has_its_direction_and_says_if_it_is_approximate():
    near = one(pairwise(model="common", better="lower", thresholds=thresholds(-0.3, verified=False)), "thresholds")
    assert near.caution and "linear approximation" in near.essential
    assert near.headline == (
        "If the odds ratio of Drug against Placebo were truly higher than the evidence shows, by a factor of 1.3, "
        "Placebo would overtake Drug."
    )
    assert "truly lower" in one(pairwise(better="higher", thresholds=thresholds(0.3)), "thresholds").headline
    far = one(pairwise(better="lower", thresholds=thresholds(-0.76)), "thresholds")
    assert not far.caution and "approximation" not in str(far) and "one at a time" in far.detail
    none = one(pairwise(better="lower", thresholds=thresholds(math.nan)), "thresholds")
    assert not none.reassures and "No threshold" in none.headline


@pytest.mark.parametrize(("approximation", "caution"), [(-0.5, False), (-0.3, True)])
def test_with_random_effects_no_finding_quotes_an_unverified_threshold(approximation, caution):
    rough = thresholds(approximation, verified=False)
    assert "No refit confirmed one" in one(pairwise(better="lower", thresholds=rough), "thresholds").detail
    rough["comparisons"] += thresholds(-math.log(2))["comparisons"]
    found = one(pairwise(better="lower", thresholds=rough), "thresholds")
    assert "by a factor of 2.0" in found.headline and found.caution == caution
    assert "No other threshold is smaller" not in found.detail


def test_the_most_influential_trial_is_found_whichever_way_it_pulls():
    without = {"Trial 1": left_out(-0.7, 0.2, 0.3), "Trial 2": left_out(-1.0, 0.2, -1.2)}
    found = one(pairwise(2, without=without), "leave-one-out")
    assert (
        found.caution
        and found.headline == "An estimate depends heavily on Trial 2."
        and "goes from 0.47 (0.32 to 0.69) to 0.37 (0.25 to 0.54)" in found.essential
        and "a shift of 1.2 SDs" in found.detail
    )


def test_every_trial_with_a_large_shift_is_named_and_any_comparison_has_its_two_values():
    shifts = {"Trial 1": 11, "Trial 2": -6, "Trial 3": 0.9}
    without = {name: {"shift": {"value": size, "se": 0.2}, "moved": ["B", "A"]} for name, size in shifts.items()}
    found = one(network(without=without), "leave-one-out")
    assert found.headline == "Some estimates depend heavily on Trial 1 and Trial 2."
    # exp(-0.7), and exp(-0.7 + 11 * 0.2).
    assert found.essential == "Without Trial 1, the odds ratio of B against A goes from 0.50 to about 4.48."


def test_a_conclusion_that_rests_on_one_trial_is_a_caution():
    without = {"Trial 1": left_out(-0.7, 0.5, 0.3), "Trial 2": left_out(-0.75, 0.2, 0.05)}
    found = one(pairwise(2, without=without), "leave-one-out")
    assert found.caution and found.headline == "Without Trial 1, the interval for Drug against Placebo includes 1."
    assert "(0.19 to 1.32)" in found.essential


def test_influence_that_was_not_measured_is_not_passed_over():
    failed = {"reason": "It failed.", "failed": True}
    without = {"Trial 1": left_out(-0.7, 0.2, 0.3), "Trial 2": left_out(-0.75, 0.2, 0.05), "Trial 3": failed}
    found = one(pairwise(3, without=without), "leave-one-out")
    assert "of those measured" in found.headline and "Trial 3 was not measured" in found.detail
    assert "not known" in one(pairwise(3, without=without | {"Trial 2": failed}), "leave-one-out").headline


def refit(sd, **more):
    return {"effects": {"Drug": normal(-0.76, sd)}, "heterogeneity": between(0.1, 0.2, 0.5), "changes": [], **more}


@pytest.mark.parametrize(
    ("other", "words", "reassures"),
    [
        (refit(0.2), "changed the estimates little", True),
        (refit(0.6, changes=["Drug against Placebo"]), "changes the estimates", False),
        (refit(0.2, changes=["Drug against Placebo in a new trial"]), "changes the range to expect", False),
        (refit(0.2, doubtful=["Drug against Placebo"]), "not settled", False),
        ({"reason": "It failed.", "failed": True}, "not settled", False),
    ],
)
def test_the_prior_is_cleared_only_if_every_refit_agrees(other, words, reassures):
    found = one(pairwise(heterogeneity_priors={"narrow": refit(0.2), "wide": other}), "heterogeneity-priors")
    assert words in found.headline and found.reassures == reassures
    assert found.leads == (words == "changes the estimates")


def test_small_study_effects_are_never_ruled_out():
    test = {"method": "Egger's", "trials": 13, "slope": -2.0, "slope_se": 0.6, "p": 0.004, "comparator": "Placebo"}
    found = one(pairwise(small_study_effects=test), "small-studies")
    assert (
        found.caution and found.headline == "Smaller studies show lower odds ratios against Placebo than larger ones."
    )
    assert "does not rule out" in one(pairwise(small_study_effects=test | {"p": 0.5}), "small-studies").headline
    untested = one(pairwise(small_study_effects={"reason": "Too few."}), "small-studies")
    assert "not tested" in untested.headline and not untested.reassures


def test_a_test_of_one_comparison_does_not_clear_the_network():
    test = {"method": "", "trials": 2, "slope": 1.0, "slope_se": 2.0, "p": 0.6, "treatment": "B", "comparator": "A"}
    found = one(network(small_study_effects=test), "small-studies")
    assert "was found for B against A," in found.headline and "from 2 of the 6 studies" in found.essential


def test_a_network_says_how_few_trials_made_its_main_comparison():
    first = findings(network(designs=[("Placebo", "A"), ("A", "B")] * 5))[0]
    assert "a network of 10 trials" in first.detail and "No trial compared the two directly" in first.detail


def test_a_range_that_another_prior_changes_is_shown_both_ways():
    other = refit(0.2, changes=["Drug against Placebo in a new trial"])
    other["effects"]["Drug"]["predictive"] = normal(-0.76, 1)
    found = one(pairwise(heterogeneity_priors={"wide": other}), "heterogeneity-priors")
    assert found.essential.endswith("in a new trial is 0.066 to 3.32, and not 0.30 to 0.72.")


def test_no_finding_has_markup():
    for analysis in (pairwise(heterogeneity=spread(freedom=0)), network()):
        assert "`" not in " ".join(map(str, findings(analysis)))


def test_a_slope_is_a_factor_and_the_effect_says_where_it_holds():
    slope = normal(-0.03, 0.007) | {"centre": 33.46, "lines": {}}
    found = findings(pairwise(covariates={"Latitude": slope}))
    assert "Estimates are at Latitude = 33.5" in found[0].essential
    assert "beyond chance, after allowing for Latitude" in found[1].headline
    assert any(
        "Latitude multiplies the odds ratio against Placebo by 0.970 (95% credible interval 0.957" in str(each)
        for each in found
    )


def test_a_pooled_proportion_is_a_percentage():
    pooled = between(0.09, 0.123, 0.16) | {"predictive": between(0.02, 0.12, 0.45)}
    first, *rest = findings(pairwise(measure="proportion", pooled=pooled) | {"effects": {}})
    assert first.headline == "The pooled proportion is 12.3% (95% credible interval 9.0% to 16.0%)."
    assert "In a new study, expect 2.0% to 45.0%" in first.essential and "ranks" not in [each.section for each in rest]


def test_accuracy_leads_with_both_rates_and_says_how_studies_differ():
    first, second = findings(None, tests={"test": accuracy()})
    assert "sensitivity is 93.0% (95% credible interval 85.0% to 97.0%), and the specificity 78.0%" in first.headline
    assert "a sensitivity of 40.0% to 99.0%" in first.essential and "differ greatly" in second.headline
    _, few = findings(None, tests={"test": accuracy(3, sd=(0.05, 0.5, 3))})
    assert few.caution and "too few studies" in few.headline


def test_outcomes_share_a_finding_only_if_it_is_true_of_each():
    outcomes = {"death": pairwise(heterogeneity=GREAT), "stroke": pairwise(), "pain": pairwise(heterogeneity=GREAT)}
    found = findings(None, "agreement", **outcomes)
    assert [(each.headline.split(" differ")[0], each.caution) for each in found] == [
        ("For death and pain, the trials", True),
        ("stroke: The trials", False),
    ]


def test_a_subgroup_that_shifts_every_effect_alike_is_one_contrast():
    def group(shift):
        effects = {"A": normal(-0.2 + shift, 0.2), "B": normal(-0.9 + shift, 0.2)}
        return {"trials": 3, "effects": effects, "differences": dict.fromkeys("AB", normal(shift, 0.1 * bool(shift)))}

    first, *rest = findings(network(subgroup="Age", subgroups={"Adults": group(0), "Children": group(-0.5)}))
    (found,) = (each for each in rest if each.section == "covariates")
    assert "averaged over the subgroups by Age" in first.essential and found.headline == "The estimates differ by Age."
    assert "B against Placebo is 0.41 (0.27 to 0.60) for Adults and 0.25 (0.17 to 0.36) for Children" in found.essential


def test_a_pooled_value_with_no_events_is_said_to_be_only_a_limit():
    analysis = pairwise(3, measure="proportion", pooled=between(0.00001, 0.002, 0.07)) | {"effects": {}}
    assert not any(each.caution for each in findings(analysis, "effects"))
    for record in analysis["studies"].values():
        record["arms"] = {"": {"events": 0.0, "total": 40.0}}
    assert any(each.caution and "only an upper limit" in each.headline for each in findings(analysis, "effects"))


@pytest.mark.parametrize(("measure", "is_cut"), [("risk difference", True), ("mean difference", False)])
def test_a_risk_difference_is_cut_at_one_and_says_so(measure, is_cut):
    report = report_of(document(pairwise(effect=-0.9, measure=measure)))
    first, table = report.findings[0], next(table for _, table in report.tables if "Effects against" in table.title)
    assert ("-1.00 to" in first.headline) == ("is cut at" in first.essential) == is_cut
    assert any("is cut at" in note for note in table.notes) == is_cut
