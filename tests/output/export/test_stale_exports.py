"""What becomes of exports when new results are saved over those that they were made from."""

import os
import warnings
from dataclasses import replace

import pytest
from helpers import FIXTURES, run, write_study

import consilience as cs
from consilience.analysis.results import storage

FIRST_FORMAT = FIXTURES / "format-1"


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def earlier(tmp_path):
    results = cs.load(FIRST_FORMAT)
    storage.save(results._record, "report", tmp_path)
    results.export(tmp_path / "export", "xlsx,csv,coda")
    return results


def rerun(folder, seed=99):
    record = cs.load(folder)._record
    return storage.save(replace(record, document=record.document | {"seed": seed}), "new report", folder)


def test_a_second_run_removes_the_exports_of_the_first(tmp_path):
    study, out = write_study(tmp_path, "p ~ dbeta(1, 1); r ~ dbin(p, 10)", "list(r = 2)"), tmp_path / "out"
    cs.analyse(study, only="summary").save(out)
    cs.load(out).export(out / "export", "xlsx,coda")
    (tmp_path / "data.txt").write_text("list(r = 9)")
    done = run("fit", study, "--out", out)
    assert "were of the earlier results, so they were removed" in done.stderr
    assert not (out / "export").exists()


def test_edited_exports_and_the_users_own_files_are_kept(earlier, tmp_path):
    (tmp_path / "export/tables.xlsx").write_text("edited")
    (tmp_path / "export/csv/mine.csv").write_text("mine")
    (tmp_path / "export/coda/CODAchain1.txt").unlink()
    assert [each.code for each in rerun(tmp_path)] == ["exports-removed", "file-kept"]
    assert contents(tmp_path / "export") == {"tables.kept-1.xlsx": b"edited", "csv/mine.csv": b"mine"}


def test_exports_of_the_same_results_stay(earlier, tmp_path):
    before = contents(tmp_path / "export")
    assert not storage.save(cs.load(tmp_path)._record, "report", tmp_path)
    assert contents(tmp_path / "export") == before


def test_exports_in_the_folder_itself_go_and_those_in_a_named_one_are_pointed_out(earlier, tmp_path):
    with warnings.catch_warnings(action="error"):
        earlier.export(tmp_path, "xlsx")
        earlier.export(tmp_path / "submitted", "xlsx")
    (stale,) = [each for each in rerun(tmp_path) if each.code == "exports-stale"]
    assert "submitted" in stale.text
    assert list(tmp_path.rglob("*.xlsx")) == [tmp_path / "submitted/tables.xlsx"]


def test_exports_without_their_index_are_pointed_out(earlier, tmp_path):
    (tmp_path / "export/.exported.json").unlink()
    before = contents(tmp_path / "export")
    assert [each.code for each in rerun(tmp_path)] == ["exports-stale"]
    assert contents(tmp_path / "export") == before


def test_exports_that_a_later_index_leaves_out_are_pointed_out(earlier, tmp_path):
    (tmp_path / "export/.exported.json").unlink()
    earlier.export(tmp_path / "export", "draws-csv")
    removed, stale = rerun(tmp_path)
    assert removed.text.startswith("some exports") and "CODAchain1.txt" in stale.text
    assert not (tmp_path / "export/draws.csv").exists() and (tmp_path / "export/tables.xlsx").exists()


def test_exports_in_a_linked_subfolder_are_only_pointed_out(earlier, tmp_path, tmp_path_factory):
    elsewhere = (tmp_path / "export/coda").rename(tmp_path_factory.mktemp("elsewhere") / "coda")
    (tmp_path / "export/coda").symlink_to(elsewhere)
    before = contents(elsewhere)
    assert [each.code for each in rerun(tmp_path)] == ["exports-removed", "exports-stale"]
    assert contents(elsewhere) == before and not (tmp_path / "export/tables.xlsx").exists()


def test_the_users_own_files_are_not_called_stale(earlier, tmp_path):
    for name in ("coda/mine.txt", "csv/mine.csv"):
        (tmp_path / "export" / name).write_text("mine")
    rerun(tmp_path)
    assert not rerun(tmp_path, seed=100)


def test_an_export_that_cannot_be_removed_leaves_the_earlier_results_whole(earlier, tmp_path, monkeypatch):
    before, move = contents(tmp_path), os.replace

    def failing(origin, destination):
        if origin == tmp_path / "export/tables.xlsx":
            raise PermissionError(13, "Permission denied")
        move(origin, destination)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(cs.InputError, match="Close any of its files"):
        rerun(tmp_path)
    assert contents(tmp_path) == before
