"""Levels in the formulas of tables, with a small design that declares a variable with them."""

import pytest
from scipy import stats
from tables import posterior_of, saved, xlsx

from consilience.analysis.problem.problem import pose
from consilience.errors import InputError, LocatedText
from consilience.inputs.study.reading import open_study
from consilience.inputs.tables.design import Design, Translator
from consilience.inputs.tables.designs import DESIGNS
from consilience.inputs.tables.schema import Column, TableSchema

WARDS = TableSchema(
    "Wards",
    (Column("ward", "Its name."), Column("ill", "Those ill.", holds="count"), Column("beds", "All.", holds="count")),
    signature=({"ward"}, {"ill"}),
    holds_data=True,
)


class WardsTranslator(Translator):
    """A proportion for each ward."""

    def __init__(self, context):
        super().__init__(context)
        self.rows = context.rows[WARDS]
        self.wards = [row["ward"].text for row in self.rows]
        context.parameters.declare("share", self.rows[0]["ward"], self.wards)

    def write(self, bugs):
        cell, i = self.rows[0]["ward"].cell, bugs.counter
        for name in ("ill", "beds"):
            bugs.data[f"{name}.n"] = [self.context.formulas.numerals.count(row[name]) for row in self.rows]
        bugs.levels["ill.n"] = (self.wards,)
        bugs.heading("Wards.")
        bugs.line(f"for ({i} in 2:{len(self.rows)}) {{ share[{i}] ~ dbeta(1, 1) }}", cell)
        bugs.line("share[1] ~ dbeta(1, 1)", cell)
        bugs.line(f"for ({i} in 1:{len(self.rows)}) {{ ill.n[{i}] ~ dbin(share[{i}], beds.n[{i}]) }}", cell)
        for number, row in enumerate(self.rows, 1):
            bugs.explain(f"ill.n[{number}]", f"the ill of ward {row['ward'].text}")
            bugs.sources[f"Ward {row['ward'].text}"] = [LocatedText(f"ill.n[{number}]", row["ward"].cell)]


@pytest.fixture(autouse=True)
def design():
    DESIGNS.append(Design((WARDS,), WardsTranslator))
    yield
    DESIGNS.pop()


NAMES = ["2", "1", "North wing", 'A, "B" [old]; #3 {x}', "5-FU + LV", "15–24", "i", "half"]
ROWS = [["ward", "ill", "beds"], *([name, number, 20] for number, name in enumerate(NAMES, 1))]
ODD = r'share["A, \"B\" [old]; #3 {x}"]'


def book(folder, formula="share[North wing] / 2", estimates="share[5-FU + LV]"):
    return xlsx(
        folder,
        Wards=ROWS,
        Evidence=[["source", "estimates", "events", "total"], ["Audit", estimates, 7, 10]],
        Parameters=[["parameter", "formula", "label"], ["half", formula], ["Share[15-24]", "", "The young"]],
        Decision=[["strategy", "net benefit"], ["Stay", f"50% * {ODD}"], ["Go", 'share["1"] + share[i] * 0']],
        Proposed=[["study", "estimates", "sizes"], ["More", "share[“half”]", 50]],
    )


def assert_beta(summary, a, b):
    assert summary["mean"] == pytest.approx(stats.beta(a, b).mean(), abs=4 * summary["mcse"])


def test_every_sheet_can_name_a_level(tmp_path):
    found = posterior_of(book(tmp_path), only=["summary", "decision"]).to_dict()
    names = ['share["2"]', 'share["1"]', "share[North wing]", ODD, "share[5-FU + LV]", "share[15–24]", "share[i]"]
    for ill, name in enumerate([*names, 'share["half"]'], 1):
        audit = (7, 3) if "FU" in name else (0, 0)
        assert_beta(found["summary"][name], 1 + ill + audit[0], 21 - ill + audit[1])
    assert found["summary"]["half"]["mean"] == pytest.approx(found["summary"]["share[North wing]"]["mean"] / 2)
    assert found["decision"]["expected_net_benefit"] == pytest.approx({"Stay": 2.5 / 22, "Go": 3 / 22}, abs=0.01)
    assert found["study"]["labels"]["share[15–24]"] == "The young"
    assert found["study"]["sources"]["Ward 2"] == ['ill.n["2"]']
    assert found["study"]["glossary"]['ill.n["2"]'] == "the ill of ward 2"


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("share[Nort wing]", "Nort wing is not a level of share.*Did you mean North wing?"),
        ('2 * share["north wing"]', "Did you mean North wing?"),
        ("share[Elsewhere]", "Its levels are"),
        ("share[15-25]", "15-25 is not a level of share"),
        ("share[2]", 'could be the level "2" of share, or its position 2.*"1" for the level at that position'),
        ("share[9]", "9 is not a level of share"),
        ("share * 2", "share is not a single parameter"),
        ("share[3, 1]", "not a single parameter"),
        ("sum(share[])", "not a single parameter"),
        ('other["North wing"]', "this index of other has none"),
    ],
)
def test_a_bad_level_is_refused_at_its_cell(tmp_path, formula, said):
    for sheet, path in (
        ("Parameters", lambda: book(tmp_path, formula)),
        ("Evidence", lambda: book(tmp_path, "1", formula)),
    ):
        with pytest.raises(InputError, match=f"(?s)sheet '{sheet}', cell B2: .*{said}"):
            open_study(path())


def test_a_number_is_a_position(tmp_path):
    assert 'half <- share["North wing"]' in open_study(book(tmp_path, "share[3]")).translation["model.bug"]


def test_a_declared_element_takes_no_second_prior(tmp_path):
    path = xlsx(tmp_path, Wards=ROWS, Parameters=[["parameter", "prior"], ["share[North wing]", "0 to 1"]])
    with pytest.raises(InputError, match=r"share\[North wing\] is already defined, by the table at .*Wards"):
        open_study(path)


def test_the_translation_runs_by_itself_with_the_same_names(tmp_path):
    study = open_study(book(tmp_path))
    for name, text in study.translation.items():
        saved(tmp_path, text, name)
    first, again = pose(study), pose(open_study(tmp_path))
    assert again.monitored == first.monitored
    assert again.quantities == first.quantities
    assert list(again.sources) == list(first.sources)


def test_a_study_can_give_levels_to_the_parameters_of_a_table(tmp_path):
    saved(tmp_path, "source,estimates,events,total\nA,p[North Sea],3,10\nB,p[2],5,10\nC,p[South],1,10\n")
    path = saved(tmp_path, 'model = "evidence.csv"\n[levels]\np = ["North Sea", "South"]', "study.toml")
    found = posterior_of(path).to_dict()["summary"]
    assert_beta(found["p[North Sea]"], 4, 8)
    assert_beta(found["p[South]"], 7, 15)
    saved(tmp_path, 'model = "evidence.csv"\n[levels]\np = ["North Sea", "South", "East"]', "study.toml")
    with pytest.raises(InputError, match=r"study.toml:3:1: the tables have no p\[East\]"):
        open_study(path)


def test_a_bias_and_a_random_effect_may_name_levels(tmp_path):
    rows = [
        "source,estimates,estimate,se,scale,random effect,bias",
        "A,mu,1,1,natural,tau[North Sea],-off[North Sea]",
        "B,mu,4,1,natural,tau[2],off[South]",
    ]
    saved(tmp_path, "\n".join(rows), "evidence.csv")
    priors = 'parameter,prior\nmu,"dnorm(0, 1E-6)"\ntau[1],1\ntau[South],2\noff[1],1\noff[South],3'
    saved(tmp_path, priors, "parameters.csv")
    levels = "\n".join(f'{name} = ["North Sea", "South"]' for name in ("tau", "off"))
    path = saved(tmp_path, f'model = "evidence.csv"\ndata = ["parameters.csv"]\n[levels]\n{levels}', "study.toml")
    # The rows say 2 and 1 once their biases are taken off, with variances 2 and 5.
    found = posterior_of(path).to_dict()["summary"]["mu"]
    assert found["mean"] == pytest.approx((2 / 2 + 1 / 5) / (1 / 2 + 1 / 5), abs=4 * found["mcse"])
