"""The example against Ades and Cliffe (2002). Their figures and ours are read from the manual's tables."""

import re

import pytest
from helpers import ROOT, assert_near, quietly

import consilience as cs
from consilience.examples import copy_example

PAGE = (ROOT / "docs/examples/prenatal-hiv.md").read_text(encoding="utf-8")
KEYS = {
    "Deviance": "deviance",
    "Residual": "residual",
    "P(extreme)": "p_extreme",
    "Residual deviance": "residual_deviance",
    "Residual DIC": "residual_DIC",
    "Squared residuals": "squared_residuals",
}
# Where the page says that the paper's method differs from ours.
OTHER_METHOD = {"P(extreme)": 0.01, "Least deviance": 0.35}


def figures():
    for section in PAGE.split("\n## Table")[1:]:
        header, _, *rows = (line.strip("| ").split(" | ") for line in section.split("\n\n")[1].splitlines())
        for name, *cells in rows:
            scenario = name if header[0] == "Evidence" else "Without item 4" * ("without item 4" in section[:40])
            for column, cell in zip(header[1:], cells, strict=True):
                yield scenario, name, column, *re.fullmatch(r"(\S+) \((\S+)\)", cell.replace(",", "")).groups()


def estimate(outcome, row, column):
    """Our value and its standard error."""
    item = outcome["items"].get(f"r[{row}]", outcome["fit"])
    match column:
        case "Fitted":
            return item["fitted"] / item["total"], item["fitted_mcse"] / item["total"]
        case "CV":
            return item["cv"], item["cv"] * item["precision_gain_mcse"] / item["precision_gain"] / 2
        case "CV alone":
            return item["cv_alone"], 0.003 * item["cv_alone"]  # the paper simulated it
        case "Least deviance":
            return item["min_residual_deviance"], 0
        case "EVPI":
            return outcome["decision"]["evpi"]["value"], outcome["decision"]["evpi"]["se"]
        case "e" | "h" | "inb":
            return outcome["summary"][column]["mean"], outcome["summary"][column]["mcse"]
    return item[KEYS[column]], item[f"{KEYS[column]}_mcse"]


def test_every_table_is_read():
    assert len(list(figures())) == 12 * 6 + 4 * 4 + 11 * 4 + 6 * 4


@pytest.mark.parametrize(("scenario", "row", "column", "ours", "published"), list(figures()))
def test_figure(prenatal, scenario, row, column, ours, published):
    value, error = estimate(prenatal.scenarios.get(scenario) or prenatal.to_dict(), row, column)
    for printed, allowance in ((ours, 0), (published, OTHER_METHOD.get(column, 0))):
        rounding = 0.5 * 10 ** -len(printed.partition(".")[2])
        # The printed figure has Monte Carlo error too, of about the same size.
        assert_near(value, float(printed), 2**0.5 * error, rounding + allowance)


def test_every_evpi_is_within_three_per_cent(prenatal):
    for decision in (prenatal.decision, *(scenario["decision"] for scenario in prenatal.scenarios.values())):
        assert decision["best"] == "universal"
        assert decision["evpi"]["se"] <= 0.03 * decision["evpi"]["value"]


def test_the_weakest_subsets_of_table_6(tmp_path):
    copy_example("prenatal-hiv", tmp_path)
    (tmp_path / "study.toml").write_text("""
        model = "model.bug"
        data = "data.txt"
        scenarios = [
          { name = "fifth", keep = ["r[2:4]", "r[7:9]", "r[11:12]"] },
          { name = "sixth", keep = ["r[1:4]", "r[8]", "r[10:12]"] },
        ]""")
    fifth, sixth = (s["summary"] for s in quietly(cs.analyse, tmp_path, only="scenarios").scenarios.values())
    assert_near(sixth["e"]["mean"], 0.158, sixth["e"]["mcse"])
    assert_near(sixth["h"]["mean"], 0.129, sixth["h"]["mcse"])
    # The paper has 0.899 and 0.086. These are JAGS's, from the run that docs/examples/prenatal-hiv.md describes.
    assert_near(fifth["e"]["mean"], 0.205, fifth["e"]["mcse"], rounding=0.003)
    assert_near(fifth["h"]["mean"], 0.267, fifth["h"]["mcse"], rounding=0.003)


def test_figure_2(prenatal):
    correlations = prenatal.correlations["value"].unstack().drop(index="inb", columns="inb")
    assert correlations.loc["b", "d"] == correlations.min().min() < -0.5


def test_leave_out_against_importance_sampling(prenatal):
    """The references have an effective size above 100,000."""
    influence, items = prenatal.influence, prenatal.items
    references = {2: (0.01026, 1_148_200), 4: (0.00956, 1_150_500), 5: (0.038, 2_526_700), 12: (0.0436, 691_660)}
    for number, (p, mean) in references.items():
        row = influence.loc[(prenatal.sources.index[number - 1], "inb")]
        assert_near(items.loo_p[f"r[{number}]"], p, items.loo_p_mcse[f"r[{number}]"])
        assert_near(row["mean"], mean, row["mcse"])


def test_the_findings(prenatal):
    best, worth, conflict, *_ = prenatal.findings
    assert best.startswith("Universal testing is the best strategy.")
    assert worth.startswith("Removing all uncertainty would be worth about £7")
    assert conflict.startswith("Item 2 (share who inject drugs) and Item 4 (HIV in drug users) appear to conflict.")
    assert prenatal.sources["suspect"].sum() == 2
    assert prenatal.items["loo_reliable"].all()
    assert prenatal.converged
