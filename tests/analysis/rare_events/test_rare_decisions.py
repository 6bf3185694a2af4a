"""Everything that is said of a decision agrees with a loss that no ordinary draw meets."""

import numpy as np
import pytest
from helpers import analyse, assert_near
from scipy import stats
from voi_problems import normal_loss

import consilience as cs
from consilience.analysis.rare_events.proposal import ImportanceProposal

MODEL = "y ~ dnorm(g, 1.0E-4); g ~ dflat(); q ~ dgamma(4, 4.0E7); d ~ dbern(q); C <- 50 + d * 5.0E9"
STUDY = """quantities = ["C", "d", "g"]
    [decision]
    cost = { wait = "0", act = "C" }
    effect = { wait = "0", act = "g / 1000" }
    willingness_to_pay = 1000
    [[proposed]]
    name = "alarm"
    model = "z ~ dbern(0.5 * d + 0.001)"
    [[scenarios]]
    name = "Riskier"
    replace = ["q ~ dgamma(4, 2.0E7)"]"""
NET_BENEFIT = '[decision]\nnet_benefit = { wait = "0", act = "nb" }'


def assert_value(estimate, truth):
    assert_near(estimate["value"], truth, estimate["se"])
    assert 0 < estimate["se"] < 0.15 * truth


@pytest.fixture(scope="module")
def risky(tmp_path_factory):
    """Acting gains N(550, 100²), and loses 5e9 with a probability whose mean is 1e-7."""
    return analyse(tmp_path_factory.mktemp("risky"), MODEL, "list(y = 600)", STUDY, only="decision,precision,scenarios")


def test_costs_the_icer_and_the_curves(risky):
    decision, row = risky.decision, risky.decision["incremental"]["act"]
    assert_near(row["cost"], 550, row["cost_mcse"])
    assert_near(decision["icer"]["act"], 550 / 0.6, row["icer_mcse"])
    assert_value(decision["evpi"], 500)
    for point in decision["curves"]:
        assert point["best"] == ("act" if point["willingness_to_pay"] > decision["icer"]["act"] else "wait")
    assert_value(decision["curves"][-1]["evpi"], 500)
    assert "include rare values of d" in risky.findings[0]


def test_the_value_of_information(risky):
    decision = risky.decision
    assert_value(decision["evppi"]["d"], 500)
    assert_value(decision["evppi"]["g"], normal_loss(50, 100))
    assert_value(decision["evppi"]["q"], stats.gamma(4, scale=125).expect(lambda loss: loss - 550, lb=550))
    assert_value(decision["evsi"]["alarm"]["1"], 0.501 * 500 - 0.001 * 550)
    assert_value(decision["more_of_the_same"]["y"], normal_loss(50, 100 / 2**0.5))


def test_a_scenario(risky):
    decision = risky.scenarios["Riskier"]["decision"]
    assert (risky.decision["best"], decision["best"]) == ("act", "wait")
    assert_value(decision["advantage"], 450)
    assert_value(decision["evpi"], 550)


def test_the_posterior_table_has_the_decision_s_cost(risky, tmp_path):
    summary = risky.summary()
    assert summary.loc["C", "mean"] == risky.decision["incremental"]["act"]["cost"]
    assert_value({"value": summary.loc["d", "mean"], "se": summary.loc["d", "mcse"]}, 1e-7)
    assert summary.loc["C", "sd"] == pytest.approx(5e9 * 1e-7**0.5, rel=0.02)
    assert list(risky.precision) == ["g"]
    risky.report(tmp_path / "report.html")


def test_a_tail_is_estimated_with_no_decision(tmp_path):
    model = "y ~ dnorm(m, 1); m ~ dflat(); beyond <- step(m - 5)"
    row = analyse(tmp_path, model, "list(y = 0)", only="decision").summary().loc["beyond"]
    assert_value({"value": row["mean"], "se": row["mcse"]}, stats.norm.sf(5))


def test_a_tail_that_cannot_be_weighed_is_not_taken_for_nothing(tmp_path):
    model = "y ~ dnorm(m, 1); m ~ dflat(); w ~ dnorm(g + cut(m), 1); g ~ dflat(); nb <- 99 + g - 5.0E9 * step(m - 5.2)"
    results = analyse(tmp_path, model, "list(y = 0, w = 0)", NET_BENEFIT, only="decision", ess=100)
    assert results.findings[0].startswith("act is ahead in the draws, but may not be the best.")
    assert np.isnan(results.decision["evpi"]["se"])


def test_a_switch_that_was_not_drawn_has_an_error(tmp_path):
    decision = analyse(
        tmp_path, "y ~ dnorm(nb, 1); nb ~ dflat()", "list(y = 6.5)", NET_BENEFIT, only="decision"
    ).decision
    assert decision["evpi"]["value"] == 0
    assert normal_loss(6.5, 1) < decision["evpi"]["se"] < 1e-4
    assert 0 < decision["probability_best_mcse"]["wait"] < 1e-4


@pytest.mark.parametrize("mean", ["mu[z[i]]", "own[i]"])
def test_a_mixture_s_labels_are_not_weighed_at_length(tmp_path, monkeypatch, mean):
    calls, sample = [], ImportanceProposal.sample
    monkeypatch.setattr(
        ImportanceProposal, "sample", lambda *given, **named: calls.append(1) or sample(*given, **named)
    )
    own = "own[i] <- mu[z[i]];" if mean == "own[i]" else ""
    model = f"""for (i in 1:60) {{ z[i] ~ dcat(w[]); {own} y[i] ~ dnorm({mean}, t) }}
        for (k in 1:2) {{ mu[k] ~ dnorm(7 * k, 1) }}; t ~ dgamma(1, 1)"""
    y = np.random.default_rng(1).normal(np.tile([7, 14], 30))
    summary = cs.Model(model, {"y": y, "w": [1, 1]}).fit(jobs=1).summary()
    assert len(calls) <= (25 if own else 0)
    assert (summary["sd"] == 0).any()
    assert (summary["mcse"] > 0).all()


def test_no_research_is_advised_beside_a_loss_that_could_not_be_weighed(tmp_path):
    model = """for (i in 1:12) { d[i] ~ dbern(0.25); e[i] ~ dbern(0.25) }; g ~ dnorm(100, 1.0E-4)
        nb <- g - 1.0E10 * (prod(d[]) + prod(e[]))"""
    proposed = '\n[[proposed]]\nname = "{}"\nmodel = "z ~ dnorm(g, 1)"\n'
    study = NET_BENEFIT + proposed.format("free") + proposed.format("cheap") + 'cost = "1"'
    results = analyse(tmp_path, model, "list()", study, only="decision,precision")
    said = " ".join(results.findings)
    assert "not clear which doubt" in said and "not clear what “free”" in said and "not clear whether “cheap”" in said
    assert all("unreliable" in value["note"] for value in results.decision["evppi"].values())
