"""R and LibreOffice open the exports, and find in them the values that the results hold."""

import os
import shutil
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import docx
import numpy as np
import pytest
from helpers import FIXTURES, quietly
from matplotlib.figure import Figure
from python_calamine import CalamineWorkbook

import consilience as cs
from consilience.api.results import Results
from consilience.output.export.tables import exported_tables
from consilience.output.export.word.report import as_docx
from consilience.output.plots.chart import Chart
from consilience.output.section import Report, Section
from consilience.output.table import Table

FIRST_FORMAT = FIXTURES / "format-1"
# Each with the name that it has in CODA.
NAMES = {"theta[2,3]": "theta[2,3]", "=1+1": "x1.1", 'a "b", c': "a.b.c", "NA": "NA.2", "Zürich 北京": "Zurich"}
READ_IN_R = """
chains <- lapply(Sys.glob("coda/*chain*.txt"), coda::read.coda, Sys.glob("coda/*index.txt"), quiet = TRUE)
chains <- coda::mcmc.list(chains)
writeLines(coda::varnames(chains), "names.txt")
writeBin(c(as.array(chains)), "coda.bin")
writeBin(unname(summary(chains)$statistics[, "Mean"]), "means.bin")
draws <- read.csv("draws.csv", fileEncoding = "UTF-8-BOM", check.names = FALSE)
stopifnot(identical(names(draws)[1:2], c(".chain", ".iteration")))
writeBin(as.double(as.matrix(draws)), "draws.bin")
"""


def require(found, program):
    if not found:
        said = f"The exports were not opened in {program}, because it is not installed."
        assert not os.environ.get("CONSILIENCE_REQUIRE_READERS"), said
        # A warning is printed at the end of the run, where the reason for a skip is not.
        warnings.warn(said, stacklevel=1)
        pytest.skip(said)


def call(folder, *command):
    environment = {**os.environ, "LC_ALL": "C.UTF-8"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)


@pytest.fixture(scope="module")
def record():
    """Simulated draws of very different sizes, under awkward names."""
    saved, random = cs.load(FIRST_FORMAT)._record, np.random.default_rng(1)
    shape = next(iter(saved.net_benefit.values())).shape
    draws = {name: random.normal(3, size=shape) * 1e-20 ** (2 - at) for at, name in enumerate(NAMES)}
    summary = saved.document["summary"] | dict.fromkeys(NAMES, next(iter(saved.document["summary"].values())))
    return replace(saved, document=saved.document | {"summary": summary}, draws=saved.draws | draws)


def test_r_reads_the_draws(record, tmp_path):
    require(shutil.which("Rscript") and not call(tmp_path, "Rscript", "-e", "library(coda)").returncode, "R's coda")
    quietly(Results(record).export, tmp_path, "coda,draws-csv")
    (tmp_path / "read.R").write_text(READ_IN_R)
    done = call(tmp_path, "Rscript", "read.R")
    assert (done.returncode, done.stderr) == (0, "")

    names = [*(NAMES.get(name, name) for name in record.draws), *(f"net.benefit.{each}" for each in record.net_benefit)]
    assert (tmp_path / "names.txt").read_text().splitlines() == names
    draws = np.array([*record.draws.values(), *record.net_benefit.values()])
    _, chains, count = draws.shape
    # R's own reading of a decimal can be wrong in the last bit.
    np.testing.assert_allclose(np.fromfile(tmp_path / "coda.bin"), draws.swapaxes(0, 1).ravel(), rtol=1e-15)
    np.testing.assert_allclose(np.fromfile(tmp_path / "means.bin"), draws.mean(axis=(1, 2)), rtol=1e-10)
    counters = 1 + np.indices((chains, count))
    np.testing.assert_allclose(np.fromfile(tmp_path / "draws.bin"), np.vstack([counters, draws]).ravel(), rtol=1e-15)


def sheets_in(path):
    book = CalamineWorkbook.from_path(path)
    return {name.lower().replace(" ", "_"): book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def as_cell(value):
    if isinstance(value, int | float) and not isinstance(value, bool):
        return pytest.approx(value, rel=1e-13, abs=0) if np.isfinite(value) else ""
    return "; ".join(value) if isinstance(value, list) else value


def test_libreoffice_reads_every_cell_of_the_workbook(record, tmp_path):
    """It saves what it has read in its own format, where a cell's type and value can be seen."""
    require(shutil.which("soffice"), "LibreOffice")
    Results(record).export(tmp_path, "xlsx,csv")
    office = ["soffice", f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}", "--headless"]
    # With no dialogue to ask in, a CSV file's commas, double quotes and UTF-8 are given by their codes.
    for file in (["tables.xlsx"], ["--infilter=CSV:44,34,76", "csv/summary.csv"]):
        done = call(tmp_path, *office, "--convert-to", "ods", *file)
        assert done.returncode == 0, done.stderr

    seen, tables = sheets_in(tmp_path / "tables.ods"), exported_tables(record.document)
    assert list(seen) == list(tables)
    for name, rows in tables.items():
        header, *cells = seen[name]
        assert set(header) == set().union(*rows)
        assert cells == [[as_cell(row.get(column, "")) for column in header] for row in rows], name
    for header, *cells in (seen["summary"], sheets_in(tmp_path / "summary.ods")["summary"]):
        means = {row[0].removeprefix("'"): row[header.index("mean")] for row in cells}
        assert means == {node: as_cell(row["mean"]) for node, row in record.document["summary"].items()}


def test_libreoffice_numbers_the_captions_of_the_word_report_as_we_do(record, tmp_path):
    require(program := shutil.which("soffice"), "LibreOffice")
    # Linux has Calc and Writer in packages of their own.
    require(sys.platform != "linux" or Path(program).resolve().with_name("libswlo.so").exists(), "LibreOffice Writer")
    wide = Table("Wide", [f"Treatment {number}" for number in range(30)])
    wide.add(*["0.47 (0.30 to 0.72)"] * 30)
    chart = Chart("dot", "A dot", "Its caption.", lambda: Figure((2, 1)))
    blocks = [wide, chart, replace(chart, supplementary=True), wide, chart]
    (tmp_path / "report.docx").write_bytes(as_docx(Report(record, [Section("all", "All", lambda _: blocks)]))[0])
    office = ["soffice", f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}", "--headless"]
    subprocess.run([*office, "--convert-to", "txt:Text (encoded):UTF8", "report.docx"], cwd=tmp_path, check=True)
    lines = (tmp_path / "report.txt").read_text("utf-8-sig").splitlines()
    captions = [
        each.text for each in docx.Document(tmp_path / "report.docx").paragraphs if each.style.name == "Caption"
    ]
    assert [line for line in lines if line.startswith(("Table ", "Figure "))] == captions
    assert "Figure S1. A dot. Its caption." in captions and any(", part 2 of" in each for each in captions)
