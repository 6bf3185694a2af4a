"""What users have stored opens in every later release, and what a later release stored is refused."""

import csv
import json
import re
import shutil
import zipfile

import numpy as np
import pytest
from helpers import FIXTURES, assert_near, quietly, run
from tables import data_of
from web.served import Server

import consilience as cs
from consilience.inputs.study.reading import open_study

WHOLE, WORKBOOK = FIXTURES / "format-1-whole", FIXTURES / "format-1.xlsx"
PARTS = [name for name, member in vars(cs.Results).items() if isinstance(member, property)]
FIGURES = """graph observed-fitted leverage direct-indirect conflict tipping influence leave-out strips posterior
learning sensitivity net-benefit plane acceptability expected-loss evppi evsi convergence traces""".split()


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def keys_of(value, path=()):
    """Every path of keys. The entries of a list share theirs."""
    if isinstance(value, list):
        return {key for entry in value for key in keys_of(entry, path)}
    entries = value.items() if isinstance(value, dict) else ()
    return {path} | {key for name, entry in entries for key in keys_of(entry, (*path, name))}


def within(old, new):
    """Whether every value is as it was. Keys may have been added."""
    if not isinstance(old, dict):
        return old == new
    return all(key in new and within(value, new[key]) for key, value in old.items())


@pytest.fixture(scope="module")
def whole():
    return cs.load(WHOLE)


def test_the_earliest_results_open(tmp_path):
    results = cs.load(FIXTURES / "format-1")
    assert results.summary().loc["m", "mean"] == pytest.approx(results.draws("m").mean())
    assert (results.decision["best"], list(results.scenarios), len(results.influence)) == ("new", ["First only"], 2)
    assert all(getattr(results, part) is not None for part in PARTS)
    results.save(tmp_path)
    assert cs.load(tmp_path).findings == results.findings
    assert results.export(tmp_path / "export", "xlsx,csv,svg,coda,draws-csv")


@pytest.mark.parametrize("name", ["format-1", "format-1-whole"])
def test_every_topic_of_stored_results_is_shown_with_its_warning(name):
    for topics in ([], ["all"]):
        done = run("show", FIXTURES / name, *topics)
        assert done.returncode == 0 and "checks could mislead" in done.stdout
        assert not re.search(r"\bnan\b|decision stands|No conflict", done.stdout)


def test_results_keep_their_values(whole):
    saved = json.loads((WHOLE / "results.json").read_text())
    del saved["files"], saved["format"]
    assert within(saved, whole.to_dict())
    # Only a sheet of trials has splits of its comparisons.
    assert [part for part in PARTS if not len(getattr(whole, part))] == ["splits"]
    assert whole.draws("found").shape == (4, 750)
    found = [
        *(whole.draws("found").mean(), whole.summary().loc["found", "mean"], whole.decision["evpi"]["value"]),
        *(whole.conflict.p["Clinic"], whole.evppi.value["gain"], whole.evsi.value["Follow-up", "100"]),
    ]
    np.testing.assert_allclose(found, [0.0122906, 0.0122906, 332186, 9.0621e-5, 315176, 278221], rtol=1e-5)
    assert whole.scenarios["Without the clinic"]["decision"]["best"] == "none"
    assert "Simulated data" in repr(whole) and "Simulated data" in whole._repr_html_()


def test_results_of_format_1_give_no_reassurance_that_they_did_not_earn(whole, tmp_path):
    assert not any(
        words in " ".join(whole.findings) for words in ("decision stands", "No conflict", "priors that were")
    )
    whole.save(tmp_path)
    assert cs.load(tmp_path).findings[0].startswith("These results are from a release whose checks could mislead")


def test_results_are_saved_again_with_every_table_and_figure(whole, tmp_path):
    whole.save(tmp_path)
    for table in (WHOLE / "tables").iterdir():
        rows = zip(rows_of(table), rows_of(tmp_path / "tables" / table.name), strict=True)
        assert all(old.items() <= new.items() for old, new in rows), table.name
    with np.load(WHOLE / "draws.npz") as old, np.load(tmp_path / "draws.npz") as new:
        for name in old:
            np.testing.assert_array_equal(new[name], old[name])
    assert (tmp_path / "inputs/study.toml").read_bytes() == (WHOLE / "inputs/study.toml").read_bytes()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [name for name in FIGURES if f'id="figure-{name}"' not in page] == []
    assert "Missing figure" not in page and "£332,000" in page


def test_results_are_exported(whole, tmp_path):
    files = quietly(whole.export, tmp_path, "xlsx,csv,svg,coda,draws-csv,arviz")
    expected = {"tables.xlsx", "csv/decision.csv", "coda/simulated-CODAindex.txt", "draws.csv", "draws.nc"}
    expected |= {f"csv/{table.name}" for table in (WHOLE / "tables").iterdir()}
    expected |= {f"figures/{name}.svg" for name in FIGURES}
    assert expected - {file.relative_to(tmp_path).as_posix() for file in files} == set()
    assert [float(row["found"]) for row in rows_of(tmp_path / "draws.csv")] == whole.draws("found").ravel().tolist()


def test_the_saved_study_still_gives_every_key_and_the_same_answer(whole):
    old, new = whole.to_dict(), quietly(cs.analyse, WHOLE / "inputs", ess=400).to_dict()
    # Libraries come and go, and whether that prior is split is a close call.
    del old["versions"], old["outdated"], old["conflict"]["Prior of prevalence"]
    assert keys_of(old) - keys_of(new) == set()
    before, now = old["decision"]["evpi"], new["decision"]["evpi"]
    assert_near(now["value"], before["value"], np.hypot(now["se"], before["se"]))


def test_the_workbook_keeps_its_meaning():
    study, data = open_study(WORKBOOK), data_of(WORKBOOK)
    assert (study.title, study.simulated, len(study.sources)) == ("Format 1, with every kind of sheet", True, 9)
    assert (data["events"], data["total"]) == ([41, 351, 33], [1850, 25000, 48])
    assert [(each.name, each.keep, len(each.entries)) for each in study.scenarios] == [
        ("Without the audit", False, 1),
        ("Trials only", True, 3),
    ]
    results = quietly(cs.analyse, WORKBOOK, only="decision")
    # From a run with an ESS of 8,000.
    means = {"prevalence": 0.02194, "diagnosed": 0.6494, "illness": 0.03667, "risk.ratio": 0.6464, "severe": 0.3269}
    means |= {"sd.risk.ratio": 0.1598, "sensitivity": 0.8994, "bias.Audit": 1.149, "found": 0.007054}
    for node, mean in means.items():
        row = results.summary().loc[node]
        assert_near(row["mean"], mean, np.hypot(row["mcse"], row["sd"] / 90))
    decision = results.decision
    error = np.hypot(decision["expected_net_benefit_mcse"]["Screening"], 0.06)
    assert_near(decision["expected_net_benefit"]["Screening"], 11.46, error)
    assert decision["multiplier"] == pytest.approx(225_752.62)
    assert results.evsi.cost.to_dict() == {("New survey", "400"): 14_000, ("New survey", "1600"): 44_000}
    assert "prevalence,diagnosed" in results.evppi.index


def test_a_draft_keeps_its_edit_and_can_be_saved(tmp_path):
    server = Server(shutil.copytree(FIXTURES / "format-1-served", tmp_path / "served"))
    try:
        (study,) = server.ask("GET")["open"]
        study = server.ask("GET", study)
        assert (study["name"], study["saved"], study["changed_on_disk"]) == ("screening", False, [])
        assert server.ask("GET", study, "/check")["errors"] == []
        assert server.save(study)["saved"]
        assert "Upgrade" in server.upload({"later.xlsx": later_workbook(tmp_path).read_bytes()}, 400)["fix"]
    finally:
        server.stop()
    assert data_of(server.folder / "screening")["events"] == [45, 351, 33]
    assert (server.folder / "screening/evidence.xlsx").read_bytes() == WORKBOOK.read_bytes()


def later_workbook(folder):
    """The format is the last cell of Help. A remark beside it must not hide it."""
    with zipfile.ZipFile(WORKBOOK) as old, zipfile.ZipFile(folder / "later.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).decode()
            if name == "xl/worksheets/sheet6.xml":
                before, _, last = content.rpartition('<c r="B')
                row, after = last.partition('"')[0], last.partition("</c>")[2]
                cells = f'<c r="B{row}"><v>2</v></c><c r="C{row}" t="str"><v>a remark</v></c>'
                content = before + cells + after
            new.writestr(name, content)
    return folder / "later.xlsx"


def test_later_formats_are_refused_and_left_alone(whole, tmp_path):
    def made_later(path):
        path.write_text(text := json.dumps(json.loads(path.read_text()) | {"format": 3}))
        return text

    results = shutil.copytree(WHOLE, tmp_path / "results")
    served = shutil.copytree(FIXTURES / "format-1-served", tmp_path / "served")
    later = {path: made_later(path) for path in (results / "results.json", *served.rglob("draft.json"))}
    said = "format [23], and this release knows up to [12].\nUpgrade consilience"
    for call in (lambda: cs.load(results), lambda: whole.save(results), lambda: cs.analyse(later_workbook(tmp_path))):
        with pytest.raises(cs.InputError, match=said):
            call()
    done = run("serve", served, "--no-browser", "--port", 0)
    assert done.returncode == 2 and re.search(said, done.stderr)
    assert {path: path.read_text() for path in later} == later
