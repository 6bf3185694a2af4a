"""Levels through a whole analysis of a BUGS model: in the study's keys, the results and what is saved."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near, quietly, write_study
from scipy import stats

import consilience as cs
from consilience.analysis.problem.problem import pose
from consilience.cli.main import main
from consilience.inputs.study.reading import open_study

MODEL = """model {
  for (i in 1:6) { r[i] ~ dbin(p[region[i], age[i]], n[i]) }
  for (g in 1:2) { for (a in 1:2) { p[g, a] ~ dbeta(1, 1) } }
  for (g in 1:2) { gap[g] <- p[g, 65+] - p[g, 15-24] }
}"""
DATA = """region,age,r,n
North Sea,15-24,3,30
North Sea,65+,9,30
"South, ""old""\",15-24,12,30
"South, ""old""\",65+,20,30
North Sea,15-24,5,40
"South, ""old""\",65+,2,40
"""
SOUTH = r'"South, \"old\""'
KEYS = rf"""
quantities = ["gap", "p[North Sea, 65+] / p[1, 1]"]
evppi = [["p[North Sea,15-24]", 'p[{SOUTH}, 15-24]']]
[levels]
r = ["Ash 2001", "Birch", "Cedar", "Elm", "Fir", "Oak, B"]
p = [["North Sea", 'South, "old"'], ["15-24", "65+"]]
[labels]
"gap[ North Sea ]" = "The gap in the north"
"p[1,2]" = "The old in the north"
[sources]
"First survey" = ["r[Ash 2001]", "r[2]"]
[decision]
net_benefit = {{ north = "3 * p[North Sea, 15-24]", south = 'p[{SOUTH}, "15-24"]' }}
[[splits]]
name = "The young"
node = "p[North Sea, 15-24]"
direct = ["r[Fir]"]
[[scenarios]]
name = "Changed"
data = {{ "r[Birch]" = 19, "age[5]" = "65+" }}
replace = 'p[{SOUTH}, 15-24] ~ dbeta(5, 5)'
drop = ["r[Oak, B]"]
[[proposed]]
name = "More"
model = "y.new ~ dbin(p[North Sea, 15-24], n.new)"
sizes = {{ "n.new" = [50] }}
"""
POSTERIORS = {
    "p[North Sea,15-24]": (9, 63),
    "p[North Sea,65+]": (10, 22),
    f"p[{SOUTH},15-24]": (13, 19),
    f"p[{SOUTH},65+]": (23, 49),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"), MODEL, DATA, KEYS)


@pytest.fixture(scope="module")
def results(folder):
    return quietly(cs.analyse, folder, seed=1)


def assert_beta(summary, a, b):
    assert_near(summary["mean"], stats.beta(a, b).mean(), summary["mcse"])


def test_the_results_name_each_node_by_its_levels(results):
    found = results.to_dict()
    for name, shapes in POSTERIORS.items():
        assert_beta(found["summary"][name], *shapes)
    about = found["study"]
    assert about["quantities"] == ["gap[North Sea]", f"gap[{SOUTH}]", "p[North Sea,65+]/p[North Sea,15-24]"]
    assert about["labels"] == {"gap[North Sea]": "The gap in the north", "p[North Sea,65+]": "The old in the north"}
    assert about["sources"] == {"First survey": ["r[Ash 2001]", "r[Birch]"]}
    assert f"p[North Sea,15-24],p[{SOUTH},15-24]" in found["decision"]["evppi"]
    assert_beta(found["conflict"]["The young"]["indirect"], 4, 28)
    assert found["decision"]["evsi"]["More"]["50"]["value"] > 0
    changed = found["scenarios"]["Changed"]["summary"]
    for name, shapes in zip(POSTERIORS, [(4, 28), (25, 47), (17, 23), (21, 11)], strict=True):
        assert_beta(changed[name], *shapes)


def test_no_numbered_name_is_shown(results, tmp_path):
    results.report(tmp_path / "report.html")
    findings = "\n".join(results.findings)
    assert 'r["Oak, B"]' in findings
    assert not re.search(r"\b(?:p|r|gap)\[\d", f"{findings}\n{results!r}")
    assert "The gap in the north" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_saved_draws_keep_their_names_and_coordinates(results, tmp_path):
    results.save(tmp_path / "saved")
    loaded = cs.load(tmp_path / "saved")
    whole = loaded.draws("p")
    for name in (f"p[{SOUTH},15-24]", "p[2, 1]", """p['South, "old"', "15-24"]"""):
        assert np.array_equal(loaded.draws(name), whole[:, :, 1, 0])
    with pytest.raises(KeyError, match="Did you mean North Sea"):
        loaded.draws("p[North See, 1]")
    posterior = loaded.to_arviz().posterior
    assert np.array_equal(posterior["p"].sel(p_dim_0='South, "old"', p_dim_1="15-24"), whole[:, :, 1, 0])
    quietly(loaded.export, tmp_path / "exported", ["draws-csv", "coda", "arviz"])
    columns = pd.read_csv(tmp_path / "exported" / "draws.csv", float_precision="round_trip")
    assert np.array_equal(columns[f"p[{SOUTH},15-24]"], whole[:, :, 1, 0].ravel())


def test_formulas_of_exported_draws_can_use_levels(results):
    columns = {name: results.draws(name).ravel() for name in POSTERIORS}
    outcomes = pd.DataFrame({"north": 3 * columns["p[North Sea,15-24]"], "south": columns[f"p[{SOUTH},15-24]"]})
    formula = f"3 * p[North Sea, 15-24] - p[{SOUTH}, 15-24]"
    found = quietly(cs.voi, outcomes, pd.DataFrame(columns), evppi=[formula]).decision
    learnt = found["evppi"][f"3*p[North Sea,15-24]-p[{SOUTH},15-24]"]
    assert learnt["value"] == pytest.approx(found["evpi"]["value"], rel=0.02)


def test_text_that_a_scenario_changes_is_simulated_as_text(folder, tmp_path):
    assert main(["simulate", str(folder), "--scenario", "Changed", "--out", str(tmp_path)]) == 0
    age = open_study(folder / "model.bug", [tmp_path / "data.txt"]).data["age"]
    assert (age.levels, age.values.tolist()) == (("15-24", "65+"), [1, 2, 1, 2, 2, 2])


def test_every_printed_name_can_be_monitored(folder, results):
    names = list(results.summary().index)
    found = quietly(cs.fit, folder, monitor=[",".join(names)], seed=1, ess=100)
    assert list(found.summary().index) == names


def test_levels_change_no_number(tmp_path):
    text, data = "for (k in 1:2) { r[k] ~ dbin(p[k], 10); p[k] ~ dbeta(1, 1) }", {"r": [2, 7]}
    plain, named = (cs.Model(text, data, levels) for levels in (None, {"p": ["2", "1"]}))
    fits = [quietly(model.fit, seed=1, ess=100) for model in (plain, named)]
    assert list(fits[1].summary().index) == ['p["2"]', 'p["1"]']
    assert np.array_equal(fits[0].draws("p"), fits[1].draws("p"))
    with pytest.raises(cs.InputError, match='could be the level "1" of p, or its position 1'):
        named.fit(monitor="p[1]")
    fits[1].save(tmp_path / "saved")
    assert list(pose(open_study(tmp_path / "saved" / "inputs")).monitored) == ['p["2"]', 'p["1"]']


def test_simulated_data_keep_their_levels():
    made = quietly(cs.Model(MODEL, DATA).simulate, seed=1)
    assert set(POSTERIORS) < made.truth.keys()
    predicted = quietly(cs.Model(MODEL, made.data).prior_predictive, "p", seed=1)
    assert set(POSTERIORS) <= set(predicted.quantities.index)


def test_an_observed_vector_is_named_so_that_it_reads_back(tmp_path):
    model = "for (i in 1:2) { y[i, 1:3] ~ dmulti(p[], 9) }; p[1:3] ~ ddirch(a[])"
    data = "list(a = c(1, 1, 1), y = structure(.Data = c(1, 3, 5, 2, 3, 4), .Dim = c(2, 3)))"
    levels = '[levels]\ny = [["Old, A", "New"], ["mild", "bad", "worst"]]\n'
    problem = pose(open_study(write_study(tmp_path, model, data, levels)))
    assert list(problem.sources) == ['y["Old, A","mild":"worst"]', 'y[New,"mild":"worst"]']
    assert list(problem.quantities) == ["p[mild]", "p[bad]", "p[worst]"]
    named = pose(
        open_study(write_study(tmp_path, model, data, f"{levels}[sources]\nA = '{next(iter(problem.sources))}'"))
    )
    assert named.sources["A"].tolist() == named.graph.nodes.numbered("y[1,1:3]").tolist()
