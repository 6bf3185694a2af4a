"""A new kind of table needs only its own code and a place in the list of designs."""

import subprocess
import sys
import tomllib
from dataclasses import replace

import pytest
from scipy import stats
from tables import HEADER, data_of, posterior_of, refusal_of, saved, statements_of, xlsx

import consilience as cs
from consilience.errors import LocatedText
from consilience.inputs.files import read_data_file
from consilience.inputs.spreadsheets.row_marks import TRUTHS
from consilience.inputs.study.reading import open_study
from consilience.inputs.tables.book import read_book
from consilience.inputs.tables.columns import NOTES, USE
from consilience.inputs.tables.design import Design, Translator
from consilience.inputs.tables.designs import DESIGNS
from consilience.inputs.tables.schema import Column, TableSchema
from consilience.inputs.tables.template import worked_example
from consilience.web.jobs.checking import as_problem
from consilience.web.jobs.guides import hints

PAIRS = TableSchema(
    "Pairs",
    (
        Column("source", "A name for the study.", aliases="cohort"),
        Column("gained", "The pairs that changed from no to yes.", holds="count"),
        Column("lost", "The pairs that changed from yes to no.", holds="count"),
        Column("chance", "The chance that a change is a gain, if it is not gain.", usual=False),
        USE,
        NOTES,
    ),
    signature=({"gained"}, {"lost"}),
    settings=(Column("shape", "Both shapes of the beta prior of gain.", holds="number"),),
    holds_data=True,
)


class PairsTranslator(Translator):
    """McNemar's model: the gains are binomial among the pairs that changed."""

    def __init__(self, context):
        super().__init__(context)
        numerals, self.rows = context.formulas.numerals, []
        for row in context.rows[PAIRS]:
            with context.faults.caught():
                chance = context.estimand(row["chance"]).text if row["chance"] else "gain"
                self.rows.append((row["source"], numerals.count(row["gained"]), numerals.count(row["lost"]), chance))
        in_sheet = [numerals.positive(entry) for entry in context.settings[PAIRS].get("shape", ())]
        self.shape = context.toml.table("pairs").number("shape", in_sheet[0] if in_sheet else 1)

    def define(self):
        for source, *_ in self.rows[:1]:
            self.context.parameters.declare("gain", source)
            self.context.parameters.labels.setdefault(
                "gain", LocatedText("Share of changes that are gains", source.cell)
            )

    def write(self, bugs):
        gains, changes = bugs.names.fresh("events"), bugs.names.fresh("total")
        bugs.data[gains] = [gained for _, gained, _, _ in self.rows]
        bugs.data[changes] = [gained + lost for _, gained, lost, _ in self.rows]
        first = self.rows[0][0]
        bugs.heading("Paired counts.")
        bugs.line(f"gain ~ dbeta({self.shape:g}, {self.shape:g})", first.cell)
        for number, (source, _, _, chance) in enumerate(self.rows, 1):
            node = f"{gains}[{number}]"
            bugs.line(f"{node} ~ dbin({chance}, {changes}[{number}])", source.cell)
            bugs.explain(node, f"the gains in {source.text}")
            bugs.labels[node] = LocatedText(f"Gains in {source.text}", source.cell)
            bugs.sources.setdefault(source.placed, []).append(LocatedText(node, source.cell))
        bugs.add_split("First against the rest", ["gain"], [first.text], first.cell)


@pytest.fixture(autouse=True)
def design():
    DESIGNS.append(Design((PAIRS,), PairsTranslator, sections=("pairs",), key="pairs"))
    yield
    DESIGNS.pop()


COUNTS = "cohort,gained,lost\nNorth,14,6\nSouth,21,11\n"
ROWS = [["cohort", "gained", "lost"], ["North", 14, 6], ["South", 21, 11]]


def assert_beta(summary, a, b):
    assert summary["mean"] == pytest.approx(stats.beta(a, b).mean(), abs=4 * summary["mcse"])
    assert summary["sd"] == pytest.approx(stats.beta(a, b).std(), rel=0.06)


def test_alone(tmp_path):
    path = saved(tmp_path, "Before and after\n" + COUNTS, "counts.csv")
    assert open_study(path).sections == ("pairs",)
    found = posterior_of(path, only=None).to_dict()
    assert_beta(found["summary"]["gain"], 36, 18)
    assert found["study"]["title"] == "Before and after"
    assert found["study"]["labels"]["gain"] == "Share of changes that are gains"
    assert found["study"]["labels"]["events[2]"] == "Gains in South"
    assert found["study"]["sources"] == {"North": ["events[1]"], "South": ["events[2]"]}
    split = found["conflict"]["First against the rest"]
    # The direct side has Jeffreys's prior.
    assert_beta(split["direct"], 14.5, 6.5)
    assert_beta(split["indirect"], 22, 12)


def test_beside_evidence_each_uses_the_names_of_the_other(tmp_path):
    path = xlsx(
        tmp_path,
        Evidence=[HEADER.strip().split(","), ["Survey", "gain", 30, 50], ["Audit", "other", 3, 10]],
        Sheet2=[[*ROWS[0], "chance"], *ROWS[1:], ["East", 2, 7, "other"]],
        Parameters=[["parameter", "prior"], ["other", "dbeta(2, 2)"]],
        Decision=[["strategy", "net benefit"], ["Old", "other"], ["New", "gain"]],
        Scenarios=[["scenario", "leave out"], ["No north", "north"]],
    )
    study = open_study(path)
    assert study.sections == ("translation", "pairs")
    assert list(study.sources) == ["Survey", "Audit", "North", "South", "East"]
    assert [(each.name, each.direct[0].text) for each in study.splits] == [("First against the rest", "North")]
    assert [each.entries[0].text for each in study.scenarios] == ["North"]
    assert not study.cautions
    assert data_of(path)["events"] == [30, 3]
    assert data_of(path)["events.2"] == [14, 21, 2]
    found = posterior_of(path).to_dict()
    assert_beta(found["summary"]["gain"], 66, 38)
    assert_beta(found["summary"]["other"], 7, 16)


def test_settings_come_from_the_sheet_or_the_study(tmp_path):
    assert "gain ~ dbeta(3, 3)" in statements_of(saved(tmp_path, "shape,3\n" + COUNTS, "counts.csv"))
    split = '[[splits]]\nname = "South"\nnode = "gain"\ndirect = ["South"]\n'
    path = saved(tmp_path, f'model = "counts.csv"\n[pairs]\nshape = 5\n{split}', "study.toml")
    assert "gain ~ dbeta(5, 5)" in statements_of(path)
    written = tomllib.loads(open_study(path).translation["study.toml"])
    assert "pairs" not in written
    assert [each["name"] for each in written["splits"]] == ["South", "First against the rest"]
    saved(tmp_path, "model { p ~ dbeta(1, 1) }", "model.bug")
    assert "pairs is not a key" in refusal_of(saved(tmp_path, 'model = "model.bug"\n[pairs]\nshape = 5', "study.toml"))


@pytest.mark.parametrize("name", ["counts.csv", "counts.txt", "evidence.csv"])
def test_it_is_known_by_its_headings(name, tmp_path):
    assert data_of(saved(tmp_path, COUNTS.replace(",", ";"), name))["total"] == [20, 32]


def test_evidence_may_all_be_left_out_if_another_table_has_data(tmp_path):
    text = f"{COUNTS}\nsource,estimates,events,total,use\nA,gain,1,5,no\n"
    assert list(open_study(saved(tmp_path, text)).sources) == ["North", "South"]


@pytest.mark.parametrize(
    ("text", "cell", "said"),
    [
        (COUNTS + "East,2.5,3", "B4", "whole number"),
        (COUNTS + "Total,35,17", "A4", "as a summary of others would be"),
        ("cohort,gained (000s),lost\nNorth,14,6", "B2", "in the units of"),
        ("cohort,gained,lost,notes\nNorth,14,6,\nSouth,11,044,9", "B3", "could be one value"),
        ("cohort,gained,lost,use\nNorth,14,6,yes\nSouth,21,11,", "D3", "not marked for use"),
        ("cohort,gained,lost,use\nNorth,14,6,no", "A2", "every row of evidence is left out"),
        (COUNTS + "\nparameter,prior\ngain,0 to 1", "A2", "gain is already defined"),
        (COUNTS + "\nstrategy,net benefit\nOld,0\nNew,gian", "B7", "Did you mean gain?"),
        (f"cohort,gained,lost,chance\nNorth,14,6,q\n\n{HEADER}A,q,1,5", "D2", "q has no prior"),
    ],
)
def test_it_gets_the_checks_of_every_table(text, cell, said, tmp_path):
    refusal = refusal_of(saved(tmp_path, text, "counts.csv"))
    assert f"cell {cell}:" in refusal
    assert said in refusal


def test_a_row_that_is_called_a_total_counts_if_use_says_so(tmp_path):
    text = "cohort,gained,lost,use\nNorth,14,6,\nOverall,21,11,yes"
    assert data_of(saved(tmp_path, text, "counts.csv"))["total"] == [20, 32]


def test_the_worked_example_leaves_its_settings_empty():
    timed = replace(PAIRS, name="Timed", settings=(Column("horizon", "In years.", holds="number"),))
    DESIGNS[-1] = Design((timed,), PairsTranslator)
    assert worked_example().sheets["Timed"][0] == ["horizon", ""]


def test_the_web_app_explains_its_columns_and_marks_its_cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = xlsx(tmp_path, Sheet1=[*ROWS, ["East", -2, 3]])
    file = {"sheets": [{"name": "Sheet1", "rows": read_book(read_data_file(path)).sheets["Sheet1"]}]}
    (guide,) = hints(file)["sheets"]
    assert (guide["role"], guide["header"], guide["gives_model"]) == ("Pairs", 0, True)
    assert [each["name"] for each in guide["columns"]] == ["source", "gained", "lost"]
    with pytest.raises(cs.InputError) as caught:
        open_study(path.name)
    problem = as_problem(caught.value, {path.name: file})
    assert (problem["file"], problem["sheet"], problem["row"], problem["column"]) == (path.name, "Sheet1", 3, 1)


def test_the_server_knows_the_designs_without_loading_their_translators():
    code = "import sys, consilience.web.server; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "consilience.inputs.tables.designs" in loaded
    assert not [name for name in loaded if name.startswith(("consilience.language", "numpy"))]


@pytest.mark.parametrize("word", TRUTHS)
def test_a_misspelt_optional_column_is_known_by_any_yes_or_no(word, tmp_path):
    text = f"{HEADER.strip()},random efect\nA,p,1,5,{word}"
    assert "could be the random effect" in refusal_of(saved(tmp_path, text))


def test_the_analysis_loads_no_reader_or_writer_of_trials():
    code = "import sys, consilience.analysis.run; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "consilience.analysis.trials.estimates" in loaded
    assert not [name for name in loaded if ".trials.reading" in name or ".trials.models" in name]
