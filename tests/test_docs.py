"""The manual is true: its commands run and say what it shows, and its lists are whole."""

import argparse
import re
import runpy
import shlex

import pytest
from helpers import ROOT, run

import consilience as cs
from consilience.analysis.parts import part_names
from consilience.cli.main import build_parser
from consilience.inputs.study.keys import DECISION_KEYS, PROPOSED_KEYS, SCENARIO_KEYS, SPLIT_KEYS, STUDY_KEYS
from consilience.inputs.tables.designs import all_tables
from consilience.language import distributions, functions
from consilience.output.sections import SECTIONS

DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "benchmarks/README.md", *MANUAL]
BLOCK = re.compile(r"(?:(Save this as|Add this to) `([\w./]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def text_of(name):
    return (DOCS / name).read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def prose_of(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def links_of(page):
    """The file and the anchor of each link."""
    targets = [target.partition("#") for target in re.findall(r"\]\(([^)]+)\)", prose_of(page))]
    return [((page.parent / name).resolve() if name else page, anchor) for name, _, anchor in targets]


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def words_of(text):
    return set(re.findall(r"[-\w]+", text))


def commands():
    (action,) = (each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    return action.choices


@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(console|python)", p.read_text("utf-8"))], ids=name_of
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
                assert done.returncode == 0, done.stderr
                assert [line for line in shown if line not in done.stdout + done.stderr] == []
                # A page hides no note or warning.
                assert [line for line in done.stderr.splitlines() if not line.startswith(tuple(shown))] == []


def test_the_readme_runs_the_main_job(tmp_path):
    """Its setting up needs a package index, so .ci/run does that part."""
    first = BLOCK.findall((ROOT / "README.md").read_text(encoding="utf-8"))[0][3]
    done = run(*shlex.split(first.rpartition(".venv/bin/consilience")[2]), cwd=tmp_path)
    assert done.returncode == 0
    assert re.search(
        r"Universal testing is the best.*about £7[0-4],000.*Item 2 .* and Item 4 .* conflict", done.stdout, re.S
    )
    assert (tmp_path / "prenatal-hiv-results/report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for linked, anchor in links_of(page):
        assert linked.exists(), linked
        if anchor:
            assert anchor in anchors_of(linked), f"{linked}#{anchor}"


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    assert {page.resolve() for page in MANUAL if page != index} - {linked for linked, _ in links_of(index)} == set()


def test_the_language_reference_is_that_of_the_registries():
    written = runpy.run_path(str(ROOT / "docs/make_reference.py"))["text"]()
    assert written == text_of("reference/functions.md"), "run docs/make_reference.py"
    families = re.compile(r"^(logdensity\.|pdf\.|dev\.|cdf\.|[dpq])")
    names = [*distributions.signatures(), *functions.names()]
    assert [name for name in names if f"`{name}`" not in written and f"`{families.sub('', name)}`" not in written] == []


@pytest.mark.parametrize("command", commands())
def test_every_option_is_documented(command):
    page = text_of("reference/commands.md")
    assert f"consilience {command} " in page
    sections = {tuple(re.findall(r"[-\w]+", part.partition("\n")[0])): part for part in page.split("\n## ")[1:]}
    elsewhere = {"export": "reference/exports.md", "serve": "start/web-app.md"}
    if command in elsewhere:
        text = text_of(elsewhere[command])
    else:
        text = next((part for heading, part in sections.items() if command in heading), page)
    options = {name for action in commands()[command]._actions for name in action.option_strings}
    assert options - {"-h", "--help"} - words_of(text) == set()


def test_every_part_and_study_key_is_documented():
    (row,) = (line for line in text_of("reference/commands.md").splitlines() if line.startswith("| `--only"))
    for listed in (row, commands()["analyse"]._option_string_actions["--only"].help):
        assert set(part_names()[1:]) - words_of(listed) == set()
    keys = {*STUDY_KEYS, *DECISION_KEYS, *SCENARIO_KEYS, *SPLIT_KEYS, *PROPOSED_KEYS}
    assert keys - words_of(text_of("reference/study.md")) == set()


def test_every_topic_is_documented():
    documented = set(re.findall(r"`([\w-]+)`", text_of("reference/commands.md").partition("## show")[2]))
    assert {section.name for section in SECTIONS} - documented == set()


def test_every_column_of_a_table_is_documented():
    for table in all_tables():
        is_of_trials = table.name in ("Trials", "Accuracy")
        page = prose_of(DOCS / "reference/trials.md") if is_of_trials else text_of("reference/tables.md")
        columns = {column.name for column in (*table.columns, *table.settings)}
        assert columns - set(re.findall(r"`([\w ]+)`", page)) == set(), table.name


def test_every_python_name_exists():
    page = text_of("reference/python.md")
    methods = re.findall(r"`Model\.(\w+)", page)
    members = re.findall(r"`(\w+)[`(]", page.partition("| Of a `Posterior` |")[2].partition("\n## ")[0])
    others = {"Posterior", "Results", "KeyError", "voi", "print"}
    assert methods
    assert [name for name in methods if not hasattr(cs.Model, name)] == []
    assert {name for name in members if not hasattr(cs.Results, name)} == others
    assert set(cs.__all__) - words_of(page) == set()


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
    assert keys - set(re.findall(r"`([\w.]+)", text_of("reference/results.md"))) == set()
