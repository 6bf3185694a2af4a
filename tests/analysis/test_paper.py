"""The example against Ades and Cliffe (2002), whose own figures come from 100,000 Gibbs draws."""

import pytest
from helpers import assert_near, quietly

import consilience as cs
from consilience.examples import copy_example

# Tables 2 and 5, by item: fitted proportion, deviance, residual, P(extreme), CV alone, CV with all the data.
ALL_ITEMS = [
    (0.106, 1.01, -0.10, 0.47, 0.0090, 0.0090),
    (0.00894, 2.90, 1.77, 0.13, 0.29, 0.29),
    (0.0172, 1.33, -0.98, 0.26, 0.062, 0.050),
    (0.0124, 3.41, 2.26, 0.09, 0.31, 0.31),
    (0.000597, 1.51, -0.85, 0.29, 0.12, 0.11),
    (0.00235, 1.19, 1.36, 0.23, 0.063, 0.041),
    (0.688, 1.02, 0.53, 0.37, 0.080, 0.079),
    (0.304, 0.85, -0.86, 0.32, 0.42, 0.26),
    (0.351, 1.03, -0.30, 0.42, 0.087, 0.083),
    (0.739, 1.11, 0.59, 0.37, 0.13, 0.14),
    (0.113, 0.95, 0.23, 0.41, 0.25, 0.24),
    (0.288, 2.98, -2.58, 0.09, 0.40, 0.17),
]
# Table 4: fitted proportion and deviance without item 4.
WITHOUT_4 = {1: (0.106, 1.00), 2: (0.0136, 1.02), 3: (0.0172, 1.32), 5: (0.000581, 1.21), 6: (0.00234, 1.39)}
WITHOUT_4 |= {
    7: (0.713, 0.91),
    8: (0.214, 0.77),
    9: (0.346, 0.98),
    10: (0.770, 0.88),
    11: (0.117, 0.88),
    12: (0.227, 1.13),
}
# Table 3: mean deviance, DIC, deviance at the maximum likelihood, squared residuals.
OVERALL = {
    None: (19.3, 28.4, 10.37, 20.0),
    "Without item 2": (11.5, 20.1, 2.53, 5.8),
    "Without item 4": (11.5, 20.1, 2.60, 5.8),
    "Without item 12": (16.0, 24.9, 7.39, 10.7),
}
# Table 6: e, h, the incremental net benefit and the EVPI.
DECISIONS = {
    None: (0.000485, 0.427, 1_028_000, 71_240),
    "Without item 4": (0.000517, 0.408, 1_149_000, 73_290),
    "Only 1-5, 8, 10": (0.000381, 0.759, 163_900, 532_400),
    "Only 1-5, 7-9": (0.000298, 0.652, 250_900, 404_800),
    "Only 1-4, 6, 8, 10": (0.000692, 0.713, 687_600, 292_500),
    "Only 1-4, 6-9": (0.000536, 0.464, 1_202_000, 178_800),
}


def outcome(results, scenario):
    return results.scenarios[scenario] if scenario else results.to_dict()


@pytest.mark.parametrize("number", range(1, 13))
def test_tables_2_and_5(prenatal, number):
    item = prenatal.items.loc[f"r[{number}]"]
    fitted, deviance, residual, p_extreme, cv_alone, cv = ALL_ITEMS[number - 1]
    assert_near(item.fitted / item.total, fitted, item.fitted_mcse / item.total, rounding=0.005 * fitted)
    assert_near(item.deviance, deviance, item.deviance_mcse, rounding=0.005)
    assert_near(item.residual, residual, item.residual_mcse, rounding=0.005)
    # The paper's replicates are normal, and ours binomial.
    assert_near(item.p_extreme, p_extreme, item.p_extreme_mcse, rounding=0.012)
    assert item.cv_alone == pytest.approx(cv_alone, rel=0.04)
    assert_near(item.cv, cv, item.cv * item.precision_gain_mcse / item.precision_gain / 2, rounding=0.04 * cv)


def test_table_4(prenatal):
    items = prenatal.scenarios["Without item 4"]["items"]
    assert list(items) == [f"r[{number}]" for number in WITHOUT_4]
    for item, (fitted, deviance) in zip(items.values(), WITHOUT_4.values(), strict=True):
        assert_near(item["fitted"] / item["total"], fitted, item["fitted_mcse"] / item["total"], 0.005 * fitted)
        assert_near(item["deviance"], deviance, item["deviance_mcse"], rounding=0.005)


@pytest.mark.parametrize("scenario", OVERALL)
def test_table_3(prenatal, scenario):
    fit, (deviance, dic, least, squares) = outcome(prenatal, scenario)["fit"], OVERALL[scenario]
    for key, published in (("residual_deviance", deviance), ("residual_DIC", dic), ("squared_residuals", squares)):
        assert_near(fit[key], published, fit[f"{key}_mcse"], rounding=0.05)
    # The paper approximates the minimum by the mean less half the variance; we find it.
    assert fit["min_residual_deviance"] == pytest.approx(least, abs=0.35)


@pytest.mark.parametrize("scenario", DECISIONS)
def test_table_6(prenatal, scenario):
    found, (*means, evpi) = outcome(prenatal, scenario), DECISIONS[scenario]
    for node, mean in zip(("e", "h", "inb"), means, strict=True):
        assert_near(found["summary"][node]["mean"], mean, found["summary"][node]["mcse"], rounding=0.001 * mean)
    assert found["decision"]["best"] == "universal"
    assert found["decision"]["evpi"]["se"] <= 0.03 * found["decision"]["evpi"]["value"]
    assert_near(found["decision"]["evpi"]["value"], evpi, found["decision"]["evpi"]["se"])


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
    # The paper has 0.899 and 0.086. These are JAGS's, from the run that docs/prenatal-hiv.md describes.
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
    assert conflict.startswith("Item 2 (share who inject drugs) and Item 4 (HIV in drug users) conflict.")
    assert prenatal.sources["suspect"].sum() == 2
    assert prenatal.converged
