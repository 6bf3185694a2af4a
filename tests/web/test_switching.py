"""A switched-off source against closed forms."""

import math

import pytest
from helpers import ERRORS, write_study
from scipy import stats

from consilience.analysis.options import Options
from consilience.analysis.switching import Switchboard
from consilience.engine.sampling.workers.pool import Stopped, Workers
from consilience.errors import InputError
from consilience.inputs.study.reading import open_study

MODEL = """model {
  mu ~ dnorm(0, 0.01)
  shift ~ dnorm(0, 0.01)
  for (i in 1:4) { y[i] ~ dnorm(mu, 1) }
  t ~ dnorm(mu + shift, 1)
}"""
Y = [-0.9, 0.3, -0.6, 6.0]
REST = """quantities = ["mu", "shift"]
[sources]
wild = ["y[4]"]
[decision]
net_benefit = { stay = "0", go = "mu" }
[[splits]]
name = "pair"
node = "mu"
direct = ["y[1]", "y[4]"]
"""


@pytest.fixture(scope="module")
def switchboard(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("normal"), MODEL, f"list(y = c({str(Y)[1:-1]}), t = 0)", REST)
    return Switchboard.of(open_study(folder), Options(), Workers())


def posterior(values):
    precision = 0.01 + len(values)
    return stats.norm(sum(values) / precision, precision**-0.5)


def test_the_estimates_the_decision_and_the_conflict_are_those_of_the_rest(switchboard):
    first, checked = switchboard.without(["wild", "t"], Workers())
    exact, mu = posterior(Y[:3]), first["summary"]["mu"]
    assert abs(mu["mean"] - exact.mean()) < ERRORS * mu["mcse"]
    assert abs(mu["sd"] - exact.std()) < ERRORS * mu["sd_mcse"]
    assert first["summary"]["shift"]["sd"] == pytest.approx(10, rel=0.1)

    decision, z = first["decision"], exact.mean() / exact.std()
    evpi = exact.std() * (stats.norm.pdf(z) + z * stats.norm.cdf(z))
    assert decision["best"] == "stay" and posterior(Y).mean() > 0
    assert abs(decision["evpi"]["value"] - evpi) < ERRORS * decision["evpi"]["se"]

    assert "conflict" not in first
    assert set(checked["conflict"]) >= {"y[1]", "y[2]", "y[3]", "pair"} and "wild" not in checked["conflict"]
    others, found = posterior([Y[0], Y[2]]), checked["conflict"]["y[2]"]
    p = 2 * stats.norm.sf(abs(Y[1] - others.mean()) / math.sqrt(1 + others.var()))
    assert abs(found["p"] - p) < ERRORS * found["p_mcse"]
    assert checked["conflict"]["pair"]["evidence"] == ["y[1]"]


def test_a_stopped_question_gives_no_answer_and_spoils_no_other(switchboard):
    before, stopped = next(switchboard.without(["wild"], Workers())), Workers()
    stopped.stop()
    with pytest.raises(Stopped):
        next(switchboard.without(["y[1]"], stopped))
    assert next(switchboard.without(["wild"], Workers()))["summary"] == before["summary"]


def test_a_source_that_is_not_there(switchboard):
    with pytest.raises(InputError, match=r"wold is not a source.\nDid you mean wild"):
        next(switchboard.without(["wold"], Workers()))
