import csv
import json
import os
import signal

import numpy as np
import pytest
from helpers import analyse, fit, quietly

import consilience as cs
from consilience.analysis.results import storage

MODEL, DATA = "for (i in 1:2) { y[i] ~ dnorm(m, 1) }; m ~ dnorm(0, 1)", "list(y = c(1, 2))"


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def posterior():
    return fit(MODEL, DATA, ess=200)


def test_results_come_back_whole(prenatal, tmp_path):
    prenatal.save(tmp_path / "first")
    loaded = cs.load(tmp_path / "first")
    assert loaded.to_dict() == prenatal.to_dict()
    assert loaded.findings == prenatal.findings
    np.testing.assert_array_equal(loaded.draws("p"), prenatal.draws("p"))
    loaded.save(tmp_path / "second")
    first, second = contents(tmp_path / "first"), contents(tmp_path / "second")
    assert first.keys() == second.keys()
    assert first["report.html"] == second["report.html"]
    saved = json.loads(first["results.json"])
    assert (saved["format"], saved["seed"], saved["versions"]["consilience"]) == (2, 1, cs.__version__)


def test_the_copy_of_the_inputs_repeats_the_run(tmp_path):
    results = analyse(tmp_path, MODEL.replace("; ", "\r\n"), DATA, 'title = "T"', only="summary")
    results.save(tmp_path / "out")
    assert (tmp_path / "out/inputs/model.bug").read_bytes() == (tmp_path / "model.bug").read_bytes()
    assert quietly(cs.analyse, tmp_path / "out/inputs", only="summary", seed=1).to_dict() == results.to_dict()


def test_inputs_from_elsewhere_are_copied_inside_the_results(tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "model.bug").write_text(MODEL)
    (tmp_path / "study/model.bug").write_text(DATA)
    (tmp_path / "study/study.toml").write_text('model = "../model.bug"\ndata = "model.bug"')
    cs.analyse(tmp_path / "study", only="summary").save(tmp_path / "out")
    assert sorted(contents(tmp_path / "out/inputs")) == ["model.bug", "other-model.bug", "study.toml"]


def test_a_new_save_replaces_the_old_and_leaves_other_files(prenatal, posterior, tmp_path):
    prenatal.save(tmp_path)
    (tmp_path / "tables/mine.csv").write_text("mine")
    posterior.save(tmp_path)
    assert sorted(path.name for path in (tmp_path / "tables").iterdir()) == ["mine.csv", "summary.csv"]
    assert cs.load(tmp_path).to_dict() == posterior.to_dict()


def test_files_that_the_user_wrote_or_edited_are_kept(posterior, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.warns(UserWarning, match=r"kept as report\.kept-1\.html"):
        posterior.save(tmp_path)
    (tmp_path / "inputs/model.bug").write_text("edited")
    with pytest.warns(UserWarning, match="was edited"):
        posterior.save(tmp_path)
    kept = {name: content for name, content in contents(tmp_path).items() if "kept" in name}
    assert kept == {"report.kept-1.html": b"mine", os.path.join("inputs", "model.kept-1.bug"): b"edited"}
    assert cs.load(tmp_path).to_dict() == posterior.to_dict()


def test_a_report_is_never_written_over_a_model(posterior, tmp_path):
    with pytest.raises(cs.InputError, match="End its name"):
        posterior.report(tmp_path / "model.bug")


@pytest.mark.parametrize("moves", [0, 3, 8])
def test_a_save_that_fails_part_way_leaves_the_earlier_one(posterior, tmp_path, monkeypatch, moves):
    posterior.save(tmp_path)
    before, real, made = contents(tmp_path), os.replace, iter(range(100))

    def failing(origin, destination):
        if next(made) == moves:
            raise PermissionError(13, "Permission denied")
        real(origin, destination)

    monkeypatch.setattr(storage.os, "replace", failing)
    with pytest.raises(cs.InputError, match="unchanged"):
        fit(MODEL, DATA, ess=200, seed=2).save(tmp_path)
    assert contents(tmp_path) == before


def test_ctrl_c_during_the_swap_waits_for_it(posterior, tmp_path, monkeypatch):
    real = os.replace
    monkeypatch.setattr(storage.os, "replace", lambda *paths: (signal.raise_signal(signal.SIGINT), real(*paths)))
    with pytest.raises(KeyboardInterrupt):
        posterior.save(tmp_path)
    assert cs.load(tmp_path).to_dict() == posterior.to_dict()


def test_an_edited_index_cannot_reach_outside_its_folder(posterior, tmp_path):
    posterior.save(tmp_path / "out")
    (tmp_path / "precious").write_text("mine")
    index = json.loads((tmp_path / "out/results.json").read_text())
    index["files"] |= {"inputs/../../precious": "", str(tmp_path / "precious"): ""}
    (tmp_path / "out/results.json").write_text(json.dumps(index))
    posterior.save(tmp_path / "out")
    assert (tmp_path / "precious").read_text() == "mine"


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("draws.npz", "x", "not the one that was saved"),
        ("results.json", "{", "missing or damaged"),
        ("results.json", '{"format": 3, "versions": {}}', "Upgrade"),
    ],
)
def test_damaged_or_newer_results_are_refused(posterior, tmp_path, file, content, message):
    posterior.save(tmp_path)
    (tmp_path / file).write_text(content)
    with pytest.raises(cs.InputError, match=message):
        cs.load(tmp_path)


def test_names_stay_text_in_spreadsheets(tmp_path):
    analyse(tmp_path, MODEL, DATA, '[sources]\n"=1+1" = "y[1]"\n"@é, \\"x\\"" = "y[2]"').save(tmp_path / "out")
    with (tmp_path / "out/tables/influence.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["source"] for row in rows] == ["'=1+1", '\'@é, "x"']
    assert float(rows[1]["shift"]) < 0
