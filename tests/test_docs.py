"""The manual is true: its commands run and say what it shows, and its lists are whole."""

import re
import runpy
import shlex

import pytest
from helpers import ROOT, run

from consilience.analysis.options import PARTS
from consilience.cli.main import build_parser
from consilience.inputs.study.decision import DECISION_KEYS
from consilience.inputs.study.keys import STUDY_KEYS
from consilience.inputs.study.proposed import PROPOSED_KEYS
from consilience.inputs.study.questions import SCENARIO_KEYS, SPLIT_KEYS
from consilience.inputs.tables.columns import SETTINGS, SHEETS
from consilience.language import distributions, functions

PAGES = [ROOT / "README.md", ROOT / "ARCHITECTURE.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:(Save this as|Add this to) `([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(console|python)", p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_commands_and_code(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for action, file, language, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            with open(file, "w" if action.startswith("Save") else "a", encoding="utf-8") as saved:
                saved.write(body)
        elif language == "python":
            exec(body, {})
        elif language == "console":
            for session in body.split("$ consilience ")[1:]:
                command, *shown = session.splitlines()
                done = run(*shlex.split(command))
                assert (done.returncode, done.stderr) == (0, "")
                assert [line for line in shown if line not in done.stdout] == []


def test_the_readme_runs_the_main_job(tmp_path):
    """Its setting up needs a package index, so .ci/run does that part."""
    first = BLOCK.findall((ROOT / "README.md").read_text(encoding="utf-8"))[0][3]
    done = run(*shlex.split(first.rpartition(".venv/bin/consilience")[2]), cwd=tmp_path)
    assert done.returncode == 0
    assert re.search(
        r"Universal testing is the best.*about £7[0-4],000.*Item 2 .* and Item 4 .* conflict", done.stdout, re.S
    )
    assert (tmp_path / "prenatal-hiv-results/report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8"))
    for name, _, anchor in (target.partition("#") for target in targets):
        linked = page.parent / name if name else page
        assert linked.exists(), name
        headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8")) if anchor else [""]
        assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor


def test_the_language_reference_is_that_of_the_registries():
    written = runpy.run_path(str(ROOT / "docs/make_reference.py"))["text"]()
    assert written == text_of("reference.md"), "run docs/make_reference.py"
    families = re.compile(r"^(logdensity\.|pdf\.|dev\.|cdf\.|[dpq])")
    names = [*distributions.signatures(), *functions.names()]
    assert [name for name in names if f"`{name}`" not in written and f"`{families.sub('', name)}`" not in written] == []


def test_every_option_and_study_key_is_documented():
    options = [f"--{name}" for name in vars(build_parser().parse_args(["analyse", "x"]))]
    words = set(re.findall(r"[-\w]+", text_of("studies.md"))) | {"--command", "--study", "--data"}
    assert {
        *options,
        *PARTS[1:],
        *STUDY_KEYS,
        *DECISION_KEYS,
        *SCENARIO_KEYS,
        *SPLIT_KEYS,
        *PROPOSED_KEYS,
    } - words == set()
    options = [f"--{name.replace('_', '-')}" for name in vars(build_parser().parse_args(["voi"]))]
    assert {*options} - set(re.findall(r"[-\w]+", text_of("voi.md"))) == {"--command", "--data"}
    asked = [vars(build_parser().parse_args([name, "x"])) for name in ("prior", "prior-predictive", "simulate")]
    options = {f"--{name.replace('_', '-')}" for each in asked for name in each}
    assert options - set(re.findall(r"[-\w]+", text_of("priors.md"))) == {"--command", "--study", "--data", "--family"}


def test_every_column_of_a_table_is_documented():
    columns = {column.name for columns in (*SHEETS.values(), SETTINGS) for column in columns}
    assert columns - set(re.findall(r"`([\w ]+)`", text_of("tables.md"))) == set()


def test_every_json_key_is_documented(prenatal):
    document = prenatal.to_dict()
    by_name = ("summary", "items", "sources", "scenarios", "influence", "conflict", "cross_validation", "sensitivity")
    first = {part: next(iter(document[part].values())) for part in (*by_name, "bias")}
    tables = [
        document,
        *(document[part] for part in ("study", "sampling", "fit", "decision", "identifiability", "research")),
        document["precision"]["e"],
        document["decision"]["evppi"]["e"],
        document["research"]["proposed"]["Costing study"],
        document["identifiability"]["nodes"]["e"],
        document["identifiability"]["minimal_subsets"],
        first["bias"]["switches"]["above"],
        first["bias"]["curve"][0],
        first.pop("influence")["e"],
    ]
    keys = {key.removesuffix("_mcse") for table in (*tables, *first.values()) for key in table}
    assert keys - set(re.findall(r"`([\w.]+)", text_of("results.md"))) == set()
