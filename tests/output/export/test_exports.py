"""Exports, read back by other programs' readers."""

import csv
import json
import os
import re
import shutil
import subprocess
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, fit, quietly, run
from python_calamine import CalamineWorkbook

import consilience as cs
from consilience.analysis.results import replacing
from consilience.api.results import Results
from consilience.output.export import tables
from consilience.output.export.folder import FORMATS

FIRST_FORMAT = FIXTURES / "format-1"
AWKWARD = ["<script>", "=1+1", "+x", "@a", "../x", 'a "b" c', "a\tb", "two\nlines", "<r><t>x</t></r>", "chain", "NA"]
TEXT = ("xlsx", "csv", "coda", "draws-csv")


def changed(results, **parts):
    return Results(replace(results._record, document={**results._record.document, **parts}))


@pytest.fixture(scope="module")
def small():
    return cs.load(FIRST_FORMAT)


@pytest.fixture(scope="module")
def awkward(small):
    """Each awkward name is a node's, a source's and a strategy's."""
    record, random = small._record, np.random.default_rng(1)
    document = record.document

    def spread(rows):
        return dict.fromkeys(AWKWARD, next(iter(rows.values())))

    def draws():
        return {name: random.normal(size=(4, 500)) * 10.0 ** random.integers(-20, 20) for name in AWKWARD}

    decision = {
        key: spread(value) if isinstance(value, dict) and "new" in value else value
        for key, value in document["decision"].items()
    }
    parts = {"summary": spread(document["summary"]), "sources": spread(document["sources"]), "influence": {}}
    parts |= {"decision": decision | {"best": "=1+1", "runner_up": "@a"}, "scenarios": {}, "warnings": ["=2+2"]}
    parts["study"] = document["study"] | {"title": "=3+3", "quantities": AWKWARD[:2]}
    return Results(replace(record, document=document | parts, draws=draws(), net_benefit=draws()))


def sheets_in(folder):
    book = CalamineWorkbook.from_path(folder / "tables.xlsx")
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def rows_in(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def opened(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz.from_netcdf(str(path))


def coda_in(folder):
    (index,) = (folder / "coda").glob("*index.txt")
    chains = np.array([np.loadtxt(path)[:, 1] for path in sorted(index.parent.glob("*chain*.txt"))])
    entries = [line.split() for line in index.read_text().splitlines()]
    return {name: chains[:, int(first) - 1 : int(last)] for name, first, last in entries}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_workbook_opens_on_the_findings_and_holds_real_numbers(small, tmp_path):
    results = changed(small, warnings=["A warning."])
    assert results.export(tmp_path, "xlsx") == [tmp_path / "tables.xlsx"]
    sheets = sheets_in(tmp_path)
    assert next(iter(sheets)) == "Findings"
    assert [text for _, text in sheets["Findings"][1:]] == [*results.warnings, *map(str.strip, results.findings)]
    summary = pd.DataFrame(sheets["Summary"][1:], columns=sheets["Summary"][0]).set_index("node")
    np.testing.assert_allclose(summary["mean"], results.summary()["mean"], rtol=1e-15)
    assert summary["converged"].dtype == bool
    main = dict(zip(*sheets["Decision"][:2], strict=True))
    assert (main["best"], main["evpi"]) == ("new", pytest.approx(results.decision["evpi"]["value"], rel=1e-15))
    assert [row[0] for row in sheets["Fit"][2:]] == list(results.scenarios)
    with zipfile.ZipFile(tmp_path / "tables.xlsx") as book:
        pages = [book.read(name) for name in book.namelist() if name.startswith("xl/worksheets/sheet")]
    assert len(pages) == len(sheets) and all(b'state="frozen"' in page for page in pages)


def test_the_command_writes_every_format_from_the_first_release(tmp_path):
    shutil.copytree(FIRST_FORMAT, tmp_path / "results")
    done = run("export", tmp_path / "results", "--json")
    assert done.returncode == 0, done.stderr
    files = list(map(Path, json.loads(done.stdout)["files"]))
    assert set(files) == set(contents(tmp_path / "results/export")) - {tmp_path / "results/export/.exported.json"}
    assert {path.suffix for path in files} == {".docx", ".xlsx", ".csv", ".svg", ".png", ".txt", ".nc"}
    for path in (path for path in files if path.suffix == ".svg"):
        assert ElementTree.parse(path).getroot().tag.endswith("svg")
        assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_the_command_refuses_an_unknown_format_before_it_writes(tmp_path):
    done = run("export", FIRST_FORMAT, "--to", "csv,xslx", "--out", tmp_path / "out")
    assert done.returncode == 2 and "Did you mean xlsx?" in done.stderr and all(map(done.stderr.count, FORMATS))
    assert not (tmp_path / "out").exists()


def test_awkward_names_stay_text_in_tables(awkward, tmp_path):
    awkward.export(tmp_path, "xlsx,csv")
    sheets = sheets_in(tmp_path)
    for name in ("Summary", "Sources", "Strategies"):
        assert [row[0] for row in sheets[name][1:]] == AWKWARD
    with zipfile.ZipFile(tmp_path / "tables.xlsx") as book:
        tags = {node.tag for name in book.namelist() for node in ElementTree.fromstring(book.read(name)).iter()}
    assert not [tag for tag in tags if tag.endswith(("}f", "}hyperlink", "script"))]
    assert [row[0].removeprefix("'") for row in rows_in(tmp_path / "csv/sources.csv")[1:]] == AWKWARD
    cells = [cell for path in (tmp_path / "csv").iterdir() for row in rows_in(path) for cell in row]
    assert "'=2+2" in cells and not [cell for cell in cells if re.match(r"\s*([=+@]|-\D)", cell)]


def test_draws_come_back_exactly_under_awkward_names(awkward, tmp_path):
    with pytest.warns(UserWarning, match="CODA cannot spell"):
        paths = awkward.export(tmp_path / "out", ["coda", "draws-csv", "arviz"])
    assert all(re.fullmatch(r"(coda/)?\w+\.\w+", path.relative_to(tmp_path / "out").as_posix()) for path in paths)
    record, out = awkward._record, tmp_path / "out"
    expected = np.array([*record.draws.values(), *record.net_benefit.values()])
    names = [*AWKWARD, *(f"net.benefit.{name}" for name in AWKWARD)]

    header, *rows = rows_in(out / "draws.csv")
    assert [name.removeprefix("'") for name in header[2:]] == names and "'=1+1" in header
    np.testing.assert_array_equal(np.array(rows, float).T[2:].reshape(expected.shape), expected)
    assert [row[:2] for row in rows[499:501]] == [["1", "500"], ["2", "1"]]

    coda, meant = coda_in(out), dict(rows_in(out / "coda/names.csv")[1:])
    assert [meant.get(name, name).removeprefix("'") for name in coda] == names
    np.testing.assert_array_equal(list(coda.values()), expected)

    data = opened(out / "draws.nc")
    stored = ["<script>", "=1+1", "+x", "@a", "..÷x", 'a "b" c', "a b", "two lines", "<r><t>x<÷t><÷r>", "chain_", "NA"]
    np.testing.assert_array_equal([data.posterior[name] for name in stored], expected[: len(AWKWARD)])
    for name in AWKWARD:
        np.testing.assert_array_equal(data.predictions["net_benefit"].sel(strategy=name), record.net_benefit[name])


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_reads_the_coda(awkward, tmp_path):
    quietly(awkward.export, tmp_path, "coda")
    script = """
        if (!requireNamespace("coda", quietly = TRUE)) quit(status = 9)
        cat(sprintf("%.17g", coda::read.coda("CODAchain2.txt", "CODAindex.txt", quiet = TRUE)))"""
    done = subprocess.run(["Rscript", "-e", script], cwd=tmp_path / "coda", capture_output=True, text=True)
    if done.returncode == 9:
        pytest.skip("R's coda is not installed")
    expected = np.array([*awkward._record.draws.values(), *awkward._record.net_benefit.values()])[:, 1]
    np.testing.assert_allclose(np.array(done.stdout.split(), float), expected.ravel(), rtol=1e-15)


@pytest.mark.parametrize("file", ["coda/CODAindex.txt", "draws.csv"])
def test_voi_finds_the_same_decision_in_exported_draws_and_can_be_exported_itself(small, tmp_path, file):
    small.export(tmp_path, "coda,draws-csv")
    again = quietly(cs.voi, tmp_path / file, net_benefit=["net.benefit.old", "net.benefit.new"])
    worth = np.array(list(small._record.net_benefit.values())).reshape(2, -1)
    assert again.decision["evpi"]["value"] == pytest.approx(worth.max(axis=0).mean() - worth.mean(axis=1).max())
    (node,) = small.summary().index
    np.testing.assert_array_equal(again.draws(node), small.draws(node))
    again.export(tmp_path / "again", TEXT)
    np.testing.assert_array_equal(coda_in(tmp_path / "again")[node], small.draws(node))
    assert sheets_in(tmp_path / "again")["EVPPI"][1][0] == node


def test_names_that_form_no_array_keep_their_own_draws(tmp_path):
    random = np.random.default_rng(2)
    inputs = pd.DataFrame(random.normal(size=(200, 5)), columns=["x[0]", "x[1]", "y", "y[1]", "z[999999999]"])
    results = quietly(cs.voi, pd.DataFrame({"old": inputs["y"], "new": inputs["x[0]"]}), inputs)
    results.export(tmp_path, "arviz")
    posterior = opened(tmp_path / "draws.nc").posterior
    for name, stored in zip(inputs, ["x[0]", "x", "y", "y[1]", "z[999999999]"], strict=True):
        np.testing.assert_array_equal(posterior[stored].values.ravel(), inputs[name])


def test_a_fit_keeps_its_arrays_and_its_undefined_draws(tmp_path):
    posterior = fit("for (i in 1:2) { for (j in 1:3) { x[i, j] ~ dnorm(10 * i + j, 1) } }", ess=200)
    draws = {**posterior._record.draws, "x[1,2]": posterior.draws("x[1,2]")}
    draws["x[1,2]"][0, :2] = np.nan, -np.inf
    with pytest.warns(UserWarning, match=r"CODA leaves out x\[1,2\], as some draws are undefined"):
        Results(replace(posterior._record, draws=draws)).export(tmp_path, [*TEXT, "arviz"])
    assert list(coda_in(tmp_path)) == ["x[1,1]", "x[1,3]", "x[2,1]", "x[2,2]", "x[2,3]"]
    header, *rows = rows_in(tmp_path / "draws.csv")
    np.testing.assert_array_equal(np.array(rows, float)[:, header.index("x[1,2]")], draws["x[1,2]"].ravel())
    stored = opened(tmp_path / "draws.nc").posterior["x"]
    np.testing.assert_array_equal(stored.sel(x_dim_0=2, x_dim_1=3), draws["x[2,3]"])


def test_simulated_data_and_a_failure_to_converge_are_labelled_in_every_file(small, tmp_path):
    paths = changed(small, simulated=True, converged=False).export(tmp_path, [*TEXT, "svg", "arviz"])
    data = opened(tmp_path / "draws.nc")
    texts = [str(data.posterior.attrs), str(data.predictions.attrs), *map(str, sheets_in(tmp_path).values())]
    texts += [path.read_text("utf-8") for path in paths if path.suffix in (".csv", ".svg")]
    texts += [path.name for path in paths if path.suffix == ".txt"]
    for text in texts:
        assert re.search("(?i)simulated", text) and re.search("(?i)not.converge", text), text[:200]
    quietly(small.export, tmp_path, "coda")
    assert all(path.name.startswith("CODA") for path in (tmp_path / "coda").iterdir())


def test_what_excel_cannot_hold_is_continued_or_marked_as_cut(awkward, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MAX_ROWS", 8)
    with pytest.warns(UserWarning, match="more rows than a sheet can hold"):
        changed(awkward, warnings=["😀" * 20_000]).export(tmp_path, "xlsx")
    sheets = sheets_in(tmp_path)
    assert [row[0] for name in ("Summary", "Summary (2)") for row in sheets[name][1:]] == AWKWARD
    text = sheets["Findings"][1][1]
    assert "cut short" in text and 32_700 < len(text.encode("utf-16-le")) / 2 <= 32_767


def test_an_earlier_export_is_replaced_and_the_users_files_are_kept(small, tmp_path):
    (tmp_path / "draws.csv").write_text("mine")
    with pytest.warns(UserWarning, match="kept as draws.kept-1.csv"):
        small.export(tmp_path, TEXT)
    (tmp_path / "csv/summary.csv").write_text("edited")
    with pytest.warns(UserWarning) as caught:
        changed(small, correlations={}).export(tmp_path, "csv,xlsx")
    assert [path.read_text() for path in sorted(tmp_path.rglob("*.kept-*"))] == ["edited", "mine"]
    assert not (tmp_path / "csv/correlations.csv").exists()
    assert "still has exports of other results, as coda and draws-csv" in str(caught[-1].message)


def test_an_index_cannot_reach_outside_its_folder(small, tmp_path):
    (tmp_path / "out").mkdir()
    (precious := tmp_path / "precious.csv").write_text("mine")
    entry = {"format": "csv", "digest": replacing.digest_of(precious), "results": ""}
    names = ["../precious.csv", "csv/../../precious.csv", str(precious)]
    (tmp_path / "out/.exported.json").write_text(json.dumps(dict.fromkeys(names, entry)))
    small.export(tmp_path / "out", "csv")
    assert precious.read_text() == "mine"


def test_a_failure_midway_leaves_the_earlier_export_as_it_was(small, tmp_path, monkeypatch):
    small.export(tmp_path, TEXT)
    before, move = contents(tmp_path), os.replace

    def failing(origin, destination):
        if destination == tmp_path / "draws.csv":
            raise PermissionError(13, "Permission denied")
        move(origin, destination)

    monkeypatch.setattr(replacing.os, "replace", failing)
    with pytest.raises(cs.InputError, match="the export failed: Permission denied"):
        changed(small, simulated=True).export(tmp_path, TEXT)
    assert contents(tmp_path) == before
