"""The settings of trials, from study.toml and from a sheet."""

from itertools import permutations

import pytest
from trial_sheets import LONG, TWO_TRIALS, codes_of, error_of, outcome_of, outcomes_of

from consilience.errors import Cell
from consilience.messages import place_record

NETWORK = """\
study,treatment,class,events,total,Age (years),region,RoB
Ash,Placebo,,11,139,61,North,Low
Ash,A,Statin,4,123,,,
Birch,Placebo,,29,303,55.5,South,High risk
Birch,A,Statin,6,306,55.5,South,high
Cedar,Placebo,,9,90,70,North,low
Cedar,B,Statin,3,91,70,North,low
Elm,Placebo,,19,190,48,South,Unclear
Elm,A,,13,191,48,South,Unclear
"""
TWO_OUTCOMES = "study,outcome,treatment,events,total,mean,sd\nAsh,death,A,4,50,,\nAsh,death,B,9,51,,\n"
TWO_OUTCOMES += "Ash,Pain score,A,,50,3,2\nAsh,Pain score,C,,51,4,2\n"
IN_TOML = """\
reference = "a"
measure = "risk ratio"
effects = "fixed"
better = "lower"
heterogeneity = "dunif(0, 5)"
covariates = ["age"]
classes = "class"
bias = { high = "dnorm(0, 4)" }
weights = { unclear = 0.5, High = 0.25 }
baseline = 0.2
"""
IN_SHEET = """\
Statins
Reference,a,the usual one
measure,RR
effects,Common effect
better,Lower
heterogeneity,dunif(0, 5)
covariates,Age
classes,yes
bias,"high = dnorm(0, 4)"
weights,unclear = 0.5,High = 0.25
baseline,0.2
subgroup,
"""


@pytest.mark.parametrize(("above", "settings"), [("", IN_TOML), (IN_SHEET, ""), ("better,higher\n", IN_TOML)])
def test_every_setting(above, settings):
    outcome = outcome_of(above + NETWORK, settings)
    found = outcome.settings
    assert (found.reference, found.measure, found.effects, found.better) == ("A", "risk ratio", "common", "lower")
    assert (found.heterogeneity.text, found.baseline.text, found.bias["high"].text) == (
        "dunif(0, 5)",
        "0.2",
        "dnorm(0, 4)",
    )
    assert found.weights == {"unclear": 0.5, "high": 0.25}
    assert found.classes == {"A": "Statin", "B": "Statin", "Placebo": "Placebo"}
    assert [trial.covariates for trial in outcome.trials] == [{"Age (years)": age} for age in (61, 55.5, 70, 48)]
    assert [trial.risk_of_bias for trial in outcome.trials] == ["low", "high", "low", "unclear"]


def test_nothing_is_used_or_guessed_unless_it_is_stated():
    outcome = outcome_of(NETWORK)
    found = outcome.settings
    assert (found.better, found.covariates, found.classes, found.subgroup, found.effects) == ("", (), {}, "", "random")
    assert all(not trial.covariates and not trial.subgroup for trial in outcome.trials)
    assert "column-not-read" in codes_of(NETWORK)
    assert "column-not-read" not in codes_of(NETWORK, 'covariates = "age"\nsubgroup = "region"')


def test_subgroups_and_classes_by_name():
    outcome = outcome_of(NETWORK, 'subgroup = "Region"\nclasses = { Lipid = ["A", "B"] }')
    assert [trial.subgroup for trial in outcome.trials] == ["North", "South", "North", "South"]
    assert outcome.settings.classes == {"A": "Lipid", "B": "Lipid", "Placebo": "Placebo"}


@pytest.mark.parametrize(
    ("above", "settings"),
    [
        ("", 'better = "lower"\nreference = "B"\nmeasure = "RD"\n[trials."pain score"]\nbetter = "higher"'),
        ("better,lower\nbetter (Pain score),higher\nreference (death),B\nmeasure,RD\n", ""),
    ],
)
def test_settings_for_one_outcome(above, settings):
    death, pain = (each.settings for each in outcomes_of(above + TWO_OUTCOMES, settings).values())
    assert (death.better, death.reference, death.measure) == ("lower", "B", "risk difference")
    assert (pain.better, pain.reference, pain.measure) == ("higher", "A", "mean difference")
    assert "setting-not-used" in codes_of(above + TWO_OUTCOMES, settings)


def test_some_outcomes_may_be_chosen():
    assert list(outcomes_of(TWO_OUTCOMES + "Elm,broken,A,1,2,,", 'outcomes = ["Death"]')) == ["death"]


@pytest.mark.parametrize(
    ("sheet", "settings", "place", "said"),
    [
        (NETWORK, 'refrence = "A"', "study.toml:2:1", "Did you mean reference?"),
        (NETWORK, '\nreference = "Plecebo"', "study.toml:3:14", "Did you mean Placebo?"),
        (NETWORK, 'better = "less"', "study.toml:2:11", "The choices are lower and higher"),
        (NETWORK, "better = true", "study.toml:2:1", "must hold text"),
        (NETWORK, 'measure = "mean difference"', "study.toml:2:12", "gives events of a total"),
        (NETWORK, 'measure = "proportion"', "study.toml:2:12", "compare treatments"),
        (NETWORK, 'effects = "common"\nheterogeneity = "dunif(0"', "study.toml:3:18", ""),
        (NETWORK, 'covariates = ["age", "weight"]', "study.toml:2:23", "no column is headed weight"),
        (NETWORK, 'covariates = ["age", "Age"]', "study.toml:2:16", "a covariate twice"),
        (NETWORK, 'covariates = ["region"]', "cell G2", 'set subgroup = "region"'),
        (NETWORK.replace("139,61", "139,NA"), 'covariates = ["age"]', "cell F2", "Ash has no Age (years)"),
        (NETWORK.replace("306,55.5", "306,56"), 'covariates = ["age"]', "cell F5", "one value for the whole trial"),
        (NETWORK.replace("55.5", "61").replace(",48,", ",61,"), 'covariates = ["age"]', "cell A2", "cannot tell"),
        (NETWORK.replace("48,South", "48,south"), 'subgroup = "region"', "cell G8", "spelt another way"),
        (NETWORK.replace("South", "North"), 'subgroup = "region"', "study.toml:2:13", "the same region"),
        (NETWORK, "weights = { hihg = 0.5 }", "study.toml:2:", "Did you mean high?"),
        (NETWORK, "weights = { high = 2 }", "study.toml:2:", "at most 1"),
        (NETWORK, "weights = 0.5", "study.toml:2:1", "Write weights = { high = 0.5 }"),
        (NETWORK.replace("North,Low", "North,"), "weights = { high = 0.5 }", "cell H2", "Ash has no risk of bias"),
        (TWO_TRIALS, 'bias = { high = "dnorm(0, 4)" }', "study.toml:2:", "Add a column headed risk of bias"),
        (NETWORK.replace("Birch,A,Statin", "Birch,A,Other"), "classes = true", "cell C5", "one class"),
        (NETWORK, '[trials.death]\nbetter = "lower"', "study.toml:2:9", "neither an outcome nor a setting"),
        (TWO_OUTCOMES, '[trials.death]\nreference = "C"', "study.toml:3:14", "not one of the treatments"),
        (TWO_OUTCOMES, "baseline = 0.1", "study.toml:2:", "belongs to one outcome"),
        ("study,events,total\nAsh,1,9", 'better = "lower"', "study.toml:2:11", "does not apply to studies of one arm"),
        ("study,TP,FP,FN,TN\nAsh,1,2,3,4", 'measure = "OR"', "study.toml:2:12", "does not apply to the accuracy"),
        ("source,estimates,events,total\nA,p,1,9", 'better = "lower"', "study.toml:1:2", "no sheet of trials"),
        ("refrence,A\n" + NETWORK, "", "cell A1", "could be the setting reference"),
        ("better,lower\nbetter,higher\n" + NETWORK, "", "cell B2", "already given, in cell B1"),
        ("weights,high,0.5\n" + NETWORK, "", "cell B1", "Write, say, high = 0.5"),
        (NETWORK + "better,worse", "", "cell B10", "better cannot be worse"),
    ],
)
def test_refusals(sheet, settings, place, said):
    error = error_of(sheet, settings)
    assert place in error.split("\n")[0] and said in error, error


def test_a_setting_in_a_text_has_a_line_and_no_sheet():
    record = place_record(Cell("study.toml", "", 2, 13, 3))
    assert record == {"label": "study.toml:3:14", "file": "study.toml", "line": 3, "column": 14, "length": 0}


@pytest.mark.parametrize(
    ("designs", "reference"),
    [
        (["B C", "B D", "D Usual_care"], "Usual_care"),
        (["Placebo B", "None B", "None C"], "None"),
        (["B C", "C D", "A C"], "C"),
        (["b c", "c A", "A b"], "A"),
        (["10 3", "3 2", "3 4"], "2"),
    ],
)
def test_the_default_reference_does_not_depend_on_order(designs, reference):
    for order in permutations(designs):
        rows = [
            f"S{at},{name},{at + 1},{at + 20}" for at, each in enumerate(order) for name in each.split()[:: (-1) ** at]
        ]
        assert outcome_of(LONG + "\n".join(rows)).treatments[0] == reference


@pytest.mark.parametrize(
    "sheet",
    [
        "better (death),higher\nstudy,outcome,treatment,events,total\nAsh,death,A,4,90\nAsh,death,B,9,80",
        "study,better,treatment,events,total\nAsh,higher,A,4,90\nAsh,higher,B,9,80",
    ],
)
def test_a_general_setting_that_every_outcome_outranks_is_refused(sheet):
    assert "has its own better, higher" in error_of(sheet, 'better = "lower"')
    assert outcome_of(sheet, 'better = "higher"').settings.better == "higher"


def test_an_empty_list_outranks_the_sheet():
    sheet = "covariates,baseline risk\n" + TWO_TRIALS
    assert outcome_of(sheet, "covariates = []").settings.covariates == ()
