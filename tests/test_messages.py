"""Notes and warnings reach the JSON as objects, and `warnings` is the same list in words."""

import json
import pickle
from pathlib import Path

from helpers import FIXTURES, analyse, graph_of, run, write_study

import consilience as cs
from consilience.analysis.results.document import from_json
from consilience.analysis.results.migration import migrated
from consilience.messages import recorded, worded

MODEL = "for (i in 1:2) {\n  y[i] ~ dnorm(m, sd)\n}\nm ~ dnorm(0, 0.01)"
DATA = "list(y = c(1, 2), sd = 2, year = 1990)"
FORMAT_1 = FIXTURES / "format-1-whole"


def test_check_gives_codes_and_places(tmp_path):
    done = run("check", write_study(tmp_path, MODEL, DATA), "--json")
    found = json.loads(done.stdout)
    precision, unused = found["messages"]
    assert (precision["code"], precision["severity"], precision["subject"]) == ("not-a-precision", "warning", "y")
    place = precision["place"]
    line = Path(place["file"]).read_text().splitlines()[place["line"] - 1]
    assert line[place["column"] - 1 :][: place["length"]] == "y[i] ~ dnorm(m, sd)"
    assert (unused["code"], unused["severity"], unused["place"]) == ("unused-data", "note", {})
    assert found["warnings"] == [
        f"{place['label']}: {precision['text']} {precision['fix']}",
        "Note: the data give year, which the model does not use.",
    ]
    assert done.stderr.splitlines() == [f"Warning: {found['warnings'][0]}", found["warnings"][1]]


def test_a_scenarios_own_messages_name_it_and_are_saved(tmp_path):
    scenario = '[[scenarios]]\nname = "narrow"\nreplace = ["m ~ dnorm(0, 1000)"]'
    results = analyse(tmp_path, MODEL, DATA, scenario, only="scenarios", ess=200)
    document = results.to_dict()
    assert [(each["code"], each["scenario"]) for each in document["messages"]] == [
        ("not-a-precision", ""),
        ("unused-data", ""),
        ("narrow-prior", "narrow"),
    ]
    (own,) = document["scenarios"]["narrow"]["warnings"]
    assert results.warnings[-1] == f"Scenario “narrow”: {own}"
    results.save(tmp_path / "results")
    assert cs.load(tmp_path / "results").to_dict()["messages"] == document["messages"]


def test_a_message_survives_pickling():
    messages = graph_of(MODEL, y=[1, 2], sd=2).warnings
    assert messages and recorded(pickle.loads(pickle.dumps(messages))) == recorded(messages)


def test_format_1_gets_messages_and_flags_from_its_words():
    old = from_json((FORMAT_1 / "results.json").read_bytes())
    old["warnings"] = ["Note: the data give year, which the model does not use.", "model.bug:3: a doubt."]
    value = next(iter(old["decision"]["evppi"].values()))
    value["note"] = "The draws are few for so many inputs, so this may be too low."
    new = migrated(old)
    assert [each["severity"] for each in new["messages"]] == ["note", "warning"]
    assert worded(new["messages"]) == new["warnings"]
    assert value["flags"] == ["too-low"]
