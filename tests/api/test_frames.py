"""Tables as DataFrames, and a study's keys as arguments."""

import io
import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import ERRORS, quietly, run

import consilience as cs
from consilience import examples
from consilience.inputs.study.reading import open_study
from consilience.inputs.tables.frames import frame_source
from consilience.inputs.tables.template import start_study
from consilience.writing import write_new_files

TRIALS = """\
study,treatment,events,total
First,None,300,1000
First,5-FU + LV,200,1000
Second,None,400,1000
Second,NA,250,1000
"""
ARMS = "study,treatment,events,total\nA,Aspirin,1,10\nA,Placebo,5,10\nB,Aspirin,2,20\nB,Placebo,7,20\n"
UNDER_NAMES = ",Aspirin,,Placebo,\nStudy,Events,Total,Events,Total\nA,1,10,5,10\nB,2,20,7,20\n"
SURVEYS = pd.DataFrame({"source": ["North", "South"], "estimates": "p", "events": [3, 9], "total": [20, 20]})


def trials():
    return pd.read_csv(io.StringIO(TRIALS), keep_default_na=False, na_values=[""])


def translation_of(frame):
    return open_study(frame_source(frame, is_alone=True)).translation


def refusal(*given, **keys):
    with pytest.raises(cs.InputError) as caught:
        cs.fit(*given, **keys)
    return str(caught.value)


@pytest.fixture(scope="module")
def posterior():
    return quietly(cs.fit, trials(), trials={"reference": "None", "effects": "common", "better": "lower"})


def test_the_tables_are_in_their_own_measure_and_read_from_row_to_column(posterior):
    effect = posterior.effects.loc["5-FU + LV", "None"]
    odds_ratio = (200 / 800) / (300 / 700)
    assert abs(math.log(effect["estimate"] / odds_ratio)) < ERRORS * 0.005
    assert posterior.league.loc["5-FU + LV", "None"].startswith(f"{effect['estimate']:.2f} (")
    assert posterior.league.loc["None", "5-FU + LV"].startswith(f"{1 / effect['estimate']:.2f} (")
    assert posterior.ranks["sucra"].idxmin() == "None"
    assert set(posterior.table("arms")["treatment"]) == {"None", "NA", "5-FU + LV"}
    assert posterior.accuracy.empty
    assert "5-FU + LV" in posterior._repr_html_()
    with pytest.raises(cs.InputError, match="Did you mean effects"):
        posterior.table("efects")


def test_the_saved_input_runs_again_to_the_same_numbers(posterior, tmp_path):
    quietly(posterior.save, tmp_path)
    assert quietly(cs.fit, tmp_path / "inputs").to_dict()["trials"] == posterior.to_dict()["trials"]
    assert cs.load(tmp_path).effects.equals(posterior.effects)


@pytest.mark.parametrize(
    "changed",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype({"treatment": "category", "events": "float32", "total": "UInt16"}),
        lambda frame: frame.set_index(["study", "treatment"]),
        lambda frame: frame.set_index("study", drop=False),
        lambda frame: frame.set_axis([9, 9, 4, 1]).assign(notes=[pd.NA, None, np.nan, pd.NaT]),
    ],
)
def test_any_dtype_and_index_reads_as_the_file_does(changed, tmp_path):
    (tmp_path / "trials.csv").write_text(TRIALS)
    made, expected = translation_of(changed(trials())), open_study(tmp_path / "trials.csv").translation
    for name in ("model.bug", "data.txt"):
        assert made[name].replace("DataFrame", "trials.csv") == expected[name]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"Simulated data\n{ARMS}", {}),
        (f"Simulated data,,,\nbetter,lower,,\n{ARMS}", {}),
        (ARMS, {"header": None}),
        (UNDER_NAMES, {}),
        (UNDER_NAMES, {"header": [0, 1]}),
    ],
)
def test_headings_that_pandas_made_up_are_not_read(text, options, tmp_path):
    (path := tmp_path / "trials.csv").write_text(text)
    made, expected = open_study(frame_source(pd.read_csv(path, **options), is_alone=True)), open_study(path)
    assert (made.title, made.simulated) == (expected.title, expected.simulated)
    assert made.trials[0].outcome.settings == expected.trials[0].outcome.settings
    assert made.trials[0].outcome.treatments == ("Placebo", "Aspirin")
    assert made.data["events"].values.tolist() == expected.data["events"].values.tolist()


def test_the_sheets_of_a_workbook_read_as_it_does(tmp_path):
    path, _ = start_study(tmp_path, is_blank=False)
    sheets = pd.read_excel(path, sheet_name=None, engine="calamine")
    sheets = {"Sheet1": sheets.pop("Evidence"), **sheets}
    made, expected = open_study(frame_source(sheets, is_alone=True)), open_study(path)
    assert made.title == expected.title and list(made.decision.net_benefit) == list(expected.decision.net_benefit)
    assert {name: each.values.tolist() for name, each in made.data.items()} == {
        name: each.values.tolist() for name, each in expected.data.items()
    }


def test_each_sheet_of_trials_in_a_dict_is_an_outcome():
    first, second = (frame for _, frame in pd.read_csv(io.StringIO(ARMS)).groupby("study"))
    study = open_study(frame_source({"Death": first, "Stroke": second}, is_alone=True))
    assert [(each.outcome.name, len(each.outcome.trials)) for each in study.trials] == [("Death", 1), ("Stroke", 1)]


def test_a_number_is_never_read_as_thousands():
    frame = pd.DataFrame({"source": ["A"], "estimates": "m", "estimate": np.float32(1.234), "se": [2.125]})
    parameters = pd.DataFrame({"parameter": ["m"], "prior": ["dnorm(0, 0.01)"]})
    source = frame_source({"Evidence": frame, "Parameters": parameters}, is_alone=True)
    assert {1.234, 2.125} <= {each.values.item() for each in open_study(source).data.values()}


def test_an_error_names_the_row_and_the_column():
    wrong = trials().set_axis([10, 11, 12, 13]).replace({200: 2000})
    assert refusal(wrong).startswith("DataFrame, row 11, column 'events': ")
    assert refusal(wrong.set_index("study")).startswith("DataFrame, row at position 1, column 'events': ")
    assert refusal([SURVEYS, wrong]).startswith("Trials DataFrame, row 11, column 'events': ")
    assert refusal({"Evidence": SURVEYS, "Trials": wrong}).startswith("Trials DataFrame, row 11, column 'events': ")


def test_a_word_that_pandas_took_for_missing_is_explained():
    said = refusal(pd.read_csv(io.StringIO(TRIALS)))
    assert said.startswith("DataFrame, row 0, column 'treatment': ")
    assert said.count("keep_default_na=False") == 1
    assert "keep_default_na" in refusal(pd.read_csv(io.StringIO(ARMS.replace(",5,", ",NA,"))))
    assert "keep_default_na" not in refusal(trials().replace({200: 2000}))


def test_any_table_and_any_key():
    strategies = pd.DataFrame({"strategy": ["Wait", "Act"], "cost": [0, 50], "effect": [0, "p"]})
    keys = {"title": "Surveys", "decision": {"willingness_to_pay": np.int64(100)}}
    results = quietly(cs.analyse, {"Evidence": SURVEYS, "Decision": strategies}, only="decision", **keys)
    row = results.summary().loc["p"]
    assert abs(row["mean"] - 13 / 42) < ERRORS * row["mcse"]
    advantage = results.decision["advantage"]
    assert abs(advantage["value"] - (50 - 100 * 13 / 42)) < ERRORS * advantage["se"]
    assert (results.decision["best"], results.to_dict()["study"]["title"]) == ("Wait", "Surveys")


def test_a_model_takes_keys_too(tmp_path):
    model = cs.Model("r ~ dbin(p, 20); p ~ dbeta(1, 1)", {"r": 3})
    # bias is also the name of a setting of trials.
    quietly(cs.fit, model, ess=400, quantities=("1 - p",), bias={"r": "dnorm(0, 1)"}).save(tmp_path)
    assert [each.span.text for each in open_study(tmp_path / "inputs").quantities] == ["1 - p"]
    assert tomllib.loads((tmp_path / "inputs/study.toml").read_text())["bias"] == {"r": "dnorm(0, 1)"}


def test_arguments_win_over_the_file_key_by_key_and_are_saved():
    study = open_study("smoking-cessation", arguments={"trials": {"better": "lower", "effects": "common"}})
    settings = study.trials[0].outcome.settings
    assert (settings.reference, settings.better, settings.effects) == ("No contact", "lower", "common")
    saved = tomllib.loads(study.inputs["study.toml"].decode())
    assert saved["trials"] == {"reference": "No contact", "better": "lower", "effects": "common"}


def test_the_saved_study_names_a_file_that_was_given_beside_it(tmp_path):
    (tmp_path / "study.toml").write_text('model = "trials.csv"')
    (tmp_path / "trials.csv").write_text(ARMS)
    (tmp_path / "more.csv").write_text(ARMS.splitlines()[0] + "\nC,Aspirin,3,30\nC,Placebo,9,30\n")
    write_new_files(tmp_path / "inputs", open_study(tmp_path, [tmp_path / "more.csv"]).inputs)
    assert [trial.name for trial in open_study(tmp_path / "inputs").trials[0].outcome.trials] == ["A", "B", "C"]


def test_the_options_of_the_command_are_the_same_keys(tmp_path):
    sheet = examples.HOME / "bcg-vaccine/trials.csv"
    done = run("check", sheet, "--better", "lower", "--measure", "risk ratio", "--covariate", "Latitude")
    assert [words for words in ("risk ratio", "lower", "Latitude") if words not in done.stdout] == []
    done = run("check", sheet, "--better", "less")
    assert done.returncode == 2 and "lower" in done.stderr and "higher" in done.stderr


@pytest.mark.parametrize(
    ("given", "keys", "message"),
    [
        (SURVEYS, {"better": "lower"}, "Write trials={'better': 'lower'}"),
        (SURVEYS, {"quantites": ["p"]}, "Did you mean quantities?"),
        (SURVEYS, {"decision": SURVEYS}, "decision cannot hold a DataFrame"),
        (SURVEYS, {"covariate": "age"}, "Write trials={'covariates': 'age'}"),
        (SURVEYS, {"willingness_to_pay": 5}, "Write decision={'willingness_to_pay': 5}"),
        (SURVEYS, {"seeds": 2}, "Did you mean seed?"),
        (SURVEYS, {"only": "fit"}, "fit() takes no argument called only"),
        ({"Evidence": SURVEYS, "evidence": SURVEYS}, {}, "a sheet cannot be called 'evidence'"),
        ({"a/b": SURVEYS}, {}, "a sheet cannot be called 'a/b'"),
        (SURVEYS["events"], {}, "this Series is neither a study nor a table"),
        (["prenatal-hiv", SURVEYS], {}, "Model.from_file()"),
        ("prenatal-hiv", {"trials": {"better": "lower"}}, "trials is not a key of a study in BUGS"),
        (pd.DataFrame(), {}, "there is no evidence in it"),
    ],
)
def test_mistakes(given, keys, message):
    assert message in refusal(given, **keys)
