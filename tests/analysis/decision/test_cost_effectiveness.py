import numpy as np
import pytest
from helpers import analyse, assert_near, quietly
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from voi_problems import normal_loss

import consilience as cs
from consilience.analysis.decision.cost_effectiveness import incremental_table

STUDY = """[decision]
cost = { A = "0", B = "9000", C = "12000", D = "15000", E = "30000" }
effect = { E = "1.5 * q", A = "0", B = "0.5 * q", C = "q", D = "0.8 * q" }
willingness_to_pay = 20000
population = 100
"""


@pytest.fixture(scope="module")
def five(tmp_path_factory):
    return analyse(
        tmp_path_factory.mktemp("five"), "y ~ dnorm(q, 16); q ~ dflat()", "list(y = 1)", STUDY, only="decision"
    )


def test_the_incremental_table(five):
    rows, icers = five.decision["incremental"], five.decision["icer"]
    assert {name: (row["status"], row["against"]) for name, row in rows.items()} == {
        "A": ("frontier", []),
        "B": ("extendedly dominated", ["A", "C"]),
        "C": ("frontier", ["A"]),
        "D": ("dominated", ["C"]),
        "E": ("frontier", ["C"]),
    }
    assert_near(icers["C"], 12000, rows["C"]["icer_mcse"])
    assert_near(icers["E"], 36000, rows["E"]["icer_mcse"])
    assert rows["C"]["icer_mcse"] == pytest.approx(12000 * rows["C"]["effect_mcse"], rel=0.05)
    assert np.isnan([icers[name] for name in "ABD"]).all()
    assert not any(row["close"] for row in rows.values())
    assert "C is best at any willingness to pay above 12,000 and below 3" in five.findings[1]


def test_the_curves_are_those_of_the_normal_distribution(five):
    curves = {point["willingness_to_pay"]: point for point in five.decision["curves"]}
    assert curves[20000]["evpi"] == five.decision["evpi"]
    for price in (10000, 15000, 30000, 50000):
        point, ends = curves[price], stats.norm(1, 0.25).cdf([12000 / price, 36000 / price])
        assert point["best"] == ("A" if price < 12000 else "C" if price < 36000 else "E")
        assert_near(point["probability_best"]["C"], ends[1] - ends[0], point["probability_best_mcse"]["C"])
        evpi = normal_loss(price - 12000, price / 4) + normal_loss(price / 2 - 18000, price / 8)
        assert_near(point["evpi"]["value"], 100 * evpi, point["evpi"]["se"])
        assert point["evpi"]["value"] == min(point["expected_loss"].values())


def test_the_plane_is_saved_and_drawn(five, tmp_path):
    five.save(tmp_path / "first")
    cs.load(tmp_path / "first").save(tmp_path / "second")
    first, second = ((tmp_path / name / "report.html").read_text("utf-8") for name in ("first", "second"))
    assert first == second
    assert all(f'alt="{title}' in first for title in ("The cost-effectiveness plane", "Acceptability", "Expected loss"))
    assert (tmp_path / "first/tables/incremental.csv").read_text("utf-8-sig").startswith("strategy,icer,cost")


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=2, max_size=7), st.randoms())
def test_the_frontier_is_what_is_best_at_some_price_in_any_order(points, random):
    def table(order):
        cost, effect = np.array([points[k] for k in order], float).T[:, :, None].repeat(4, axis=2)
        return incremental_table(list(map(str, order)), cost, effect, 1)

    order = list(range(len(points)))
    rows = table(order)
    random.shuffle(order)
    assert repr(table(order)) == repr(rows)
    # Every slope between whole numbers up to 6 is a multiple of 1/60.
    cost, effect = np.array(points).T
    gains = np.arange(1, 400)[:, None] * effect - 60 * cost
    ever_best = (gains == gains.max(axis=1, keepdims=True)).any(axis=0)
    assert [rows[str(k)]["status"] == "frontier" for k in range(len(points))] == ever_best.tolist()


def test_a_status_that_chance_could_change_is_marked():
    noise = np.random.default_rng(1).normal(size=1000)
    effect = {"a": 0 * noise, "b": 0.5 + noise - noise.mean(), "c": 1 + 0 * noise}
    cost = {"a": 0 * noise, "b": 51 + 0 * noise, "c": 100 + 0 * noise}
    rows = quietly(cs.voi, cost=cost, effect=effect, wtp=200).decision["incremental"]
    assert [row["close"] for row in rows.values()] == [False, True, False]
