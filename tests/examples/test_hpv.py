"""The example's cohort against one written in NumPy, and a short fit against the truth behind its simulated data."""

import numpy as np
import pytest
from helpers import truth_of

from consilience.analysis.problem.problem import pose
from consilience.engine.density.density import Program
from consilience.engine.sampling.fit import Goal, sample
from consilience.engine.sampling.seeds import Seeds
from consilience.engine.sampling.workers.pool import Workers
from consilience.inputs.study.reading import open_study
from consilience.language.maths.arrays import slots_of

NAME = "hpv-natural-history"


@pytest.fixture(scope="module")
def truth():
    return truth_of(NAME)


def test_the_cohort_follows_the_curve_and_gives_the_cancers(truth):
    data = {name: datum.values for name, datum in open_study(NAME).data.items()}
    up, down, found = (
        np.array([truth[f"{name}[{i}]"] for i in range(1, 6)]) for name in ("progress", "regress", "found")
    )
    natural = (
        np.diag(up, 1)[:5] + np.pad(np.diag((1 - up) * (1 - down)) + np.diag(((1 - up) * down)[1:], -1), (0, 1))[:5]
    )
    infected, alive, cancers = np.zeros(5), 1.0, np.zeros(80)
    for month in range(960):
        year, band = month // 12, int(data["band"][month // 12]) - 1
        staying = (1 - data["death"][year]) * (1 - data["hysterectomy"][band])
        *infected, diagnosed = infected * staying * (1 - data["screens"][0, band] / 12 * found) @ natural
        infected, alive = np.array(infected), alive * staying
        cancers[year] += diagnosed
        along = max(10 + (month + 1) / 12 - truth["t0"], 0) / (truth["tmax"] - truth["t0"])
        curve = truth["B"] * -np.expm1(-truth["n"] * along) + truth["pmax"] * (along * np.exp(1 - along)) ** truth["n"]
        if (gap := curve * alive - infected[:4].sum()) >= 0:
            infected[0] += gap
        else:
            infected[:4] *= curve * alive / infected[:4].sum()
    shares = np.array([truth[f"p16[{group:.0f}]"] for group in data["typing.group"]])
    assert [truth[f"new.cancers[1,{year}]"] for year in range(1, 81)] == pytest.approx(cancers / shares, rel=1e-7)
    assert truth["lifetime.risk[2]"] > truth["lifetime.risk[3]"] > truth["lifetime.risk[4]"]


def test_a_short_fit_recovers_the_truth(truth, monkeypatch):
    monkeypatch.setattr("consilience.engine.sampling.fit.FIRST_DRAWS", 150)
    problem = pose(open_study(NAME))
    graph, goal = problem.graph, Goal(ess=20, rhat=1.2)
    fit = sample(Program(graph), graph.full_weights(), slots_of(problem.quantities), goal, Seeds((1,)), Workers(2))
    found = fit.node_summaries(problem.quantities)
    assert all(abs(row["mean"] - truth[node]) < 4 * row["sd"] for node, row in found.items())
    assert found["multiplier"]["q2.5"] > 1.2
    assert fit.chains.state.steps < 100 * fit.chains.total
