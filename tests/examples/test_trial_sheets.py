"""The sheets of trials that ship, and those that `new` writes. The reference figures are from JAGS 4.3.1."""

import json

import pytest
from helpers import assert_near, quietly, run

import consilience as cs
from consilience import examples
from consilience.inputs.files import read_data_file
from consilience.inputs.study.reading import open_study
from consilience.inputs.tables.book import read_book
from consilience.inputs.tables.template import worked_trials
from consilience.inputs.tables.xlsx import as_xlsx

# As in the runs of JAGS, which had 60,000 draws.
UNIFORM = {"heterogeneity": "dunif(0, 5)"}


def fitted(name):
    document = quietly(cs.fit, name, trials=UNIFORM).to_dict()
    assert document["converged"]
    return document


def test_the_smoking_network():
    found = fitted("smoking-cessation")["trials"]["outcome"]
    for treatment, mean in {"Self-help": 0.490, "Individual counselling": 0.842, "Group counselling": 1.102}.items():
        effect = found["effects"][treatment]["No contact"]
        assert_near(effect["mean"], mean, effect["mcse"], rounding=0.006)
    assert max(found["ranks"], key=lambda name: found["ranks"][name]["sucra"]) == "Group counselling"


def test_the_vaccine_works_better_far_from_the_equator():
    found = fitted("bcg-vaccine")["trials"]["outcome"]
    effect, slope = found["effects"]["treated"]["control"], found["covariates"]["Latitude"]
    assert_near(effect["mean"], -0.7635, effect["mcse"], rounding=0.003)
    assert_near(slope["mean"], -0.03166, slope["mcse"], rounding=0.0002)


def test_the_questionnaire():
    found = fitted("audit-c")["accuracy"]["test"]
    for name, median in {"sensitivity": 0.9284, "specificity": 0.7824}.items():
        assert_near(found[name]["median"], median, found[name]["median_mcse"], rounding=0.002)


def test_the_decision_rests_on_the_same_sheet_and_labels_what_is_invented():
    plain, deciding = (examples.HOME / name for name in ("smoking-cessation", "smoking-decision"))
    assert (plain / "trials.csv").read_bytes() == (deciding / "trials.csv").read_bytes()
    for file in (file for file in deciding.iterdir() if file.name != "trials.csv"):
        assert "illustrative" in file.read_text("utf-8").lower()
    study = open_study("smoking-decision")
    assert (len(study.decision.net_benefit), len(study.proposed)) == (4, 1)


@pytest.mark.parametrize("kind", ["trials", "accuracy"])
def test_a_new_workbook_runs_at_once_and_says_that_it_is_invented(kind, tmp_path):
    files = json.loads(run("new", tmp_path, "--for", kind, "--json").stdout)["files"]
    assert files[0].endswith(f"{kind}.xlsx")
    document = quietly(cs.fit, tmp_path, ess=400).to_dict()
    assert document[kind] and document["converged"] and document["simulated"]
    assert [each["code"] for each in document["messages"] if each["severity"] == "warning"] == ["invented-rows"]


def test_the_workbook_of_trials_has_a_place_for_the_baseline_and_for_a_proposed_trial(tmp_path):
    book = worked_trials()
    typed = {
        "Decision": [{"strategy": name, "net benefit": f"-risk[{name}]"} for name in ("Drug A", "Drug B")],
        "Proposed": [{"study": "Next", "treatments": "Drug A; Drug B", "sizes": 100.0}],
    }
    for sheet, rows in typed.items():
        book.sheets[sheet] += [[row.get(heading, "") for heading in book.sheets[sheet][-1]] for row in rows]
    next(row for row in book.sheets["Trials"] if row[:1] == ["baseline"])[1] = 0.2
    (tmp_path / book.name).write_bytes(as_xlsx(book))
    study = open_study(tmp_path / book.name)
    assert (study.trials[0].outcome.settings.baseline.text, len(study.proposed)) == ("0.2", 1)
    helped = read_book(read_data_file(tmp_path / book.name)).sheets["Help"]
    assert {"baseline", "treatments"} <= {row[0] for row in helped if row}
