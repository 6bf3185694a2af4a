"""Workbooks with several sheets of trials, or with one beside Evidence."""

from tables import xlsx
from trial_sheets import arms_of, error_of, outcomes_of, translated

HEADER = ["study", "treatment", "events", "total"]
DEATHS = [HEADER, ["Ash", "Drug", 4, 123], ["Ash", "Placebo", 11, 139]]
CURES = [HEADER, ["Ash", "Drug", 70, 120], ["Ash", "Placebo", 50, 135]]
EVIDENCE = [["source", "estimates", "events", "total"], ["Survey", "p", 12, 200]]


def test_each_sheet_is_an_outcome_with_its_own_settings(tmp_path):
    book = xlsx(tmp_path, Death=[["better", "lower"], *DEATHS], Cure=[["measure", "RR"], *CURES], Old=DEATHS)
    found = outcomes_of(book)
    assert {name: (each.settings.better, each.settings.measure) for name, each in found.items()} == {
        "Death": ("lower", "odds ratio"),
        "Cure": ("", "risk ratio"),
    }
    assert arms_of(found["Cure"], "events", "total") == {"Ash": {"Drug": (70, 120), "Placebo": (50, 135)}}


def test_a_setting_on_one_of_several_sheets_must_name_an_outcome_of_its_column(tmp_path):
    named = [[*row, "outcome" if row is HEADER else "death"] for row in DEATHS]
    assert list(outcomes_of(xlsx(tmp_path, Binary=named, Cure=CURES))) == ["death", "Cure"]
    assert "for each outcome" in error_of(xlsx(tmp_path, Binary=[["better", "lower"], *named], Cure=CURES))


def test_a_record_of_studies_beside_evidence_is_analysed_only_if_it_is_meant_to_be(tmp_path):
    read = translated(xlsx(tmp_path, Evidence=EVIDENCE, Raw=[["study", "cases", "n"], ["Ash", "about 4", 123]]))
    assert not read.trials and any("'Raw' was not used" in each.text for each in read.cautions)
    uses = [["parameter", "formula"], ["q", "p * exp(effect[Drug])"]]
    for sheets in ({"Trials": DEATHS}, {"Raw": DEATHS, "Parameters": uses}, {"Raw": [["better", "lower"], *DEATHS]}):
        assert list(outcomes_of(xlsx(tmp_path, Evidence=EVIDENCE, **sheets))) == ["outcome"]
