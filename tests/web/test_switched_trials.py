"""What the page is sent when a switch leaves an estimate of trials to its prior."""

import pytest

from consilience.analysis.options import Options
from consilience.analysis.run import run_study
from consilience.analysis.switching import Switchboard
from consilience.engine.sampling.workers.pool import Workers
from consilience.inputs.study.reading import open_study
from consilience.web.jobs.views import of_switch

TRIALS = """\
study,treatment,events,total,age
One,Placebo,30,100,50
One,A,20,100,50
Two,Placebo,30,100,60
Two,A,25,100,60
Three,Placebo,30,100,70
Three,B,15,100,70
"""
KEYS = {
    "trials": {"effects": "common", "covariates": ["age"]},
    "quantities": ["exp(effect[B])"],
    "decision": {"net_benefit": {"A": "-effect[A]", "B": "-effect[B]"}},
}


@pytest.fixture(scope="module")
def without(tmp_path_factory):
    (path := tmp_path_factory.mktemp("switched") / "trials.csv").write_text(TRIALS)
    study, options = open_study(path, arguments=KEYS), Options(only=["decision"])
    full, switchboard = run_study(study, options, Workers()).document, Switchboard.of(study, options, Workers())
    return lambda *off: of_switch(next(switchboard.without(off, Workers())), full, list(off), {})


@pytest.mark.parametrize(
    ("off", "said", "numbers"),
    [
        (["Three"], "give no estimate for B", [True, False, False]),
        (["Two"], "Too few trials differ in age", [False, False, False]),
        (["One", "Two", "Three"], "No trial is left", [False, False, False]),
    ],
)
def test_no_number_comes_from_the_prior(without, off, said, numbers):
    view = without(*off)
    assert said in " ".join(view["gaps"][0][part] for part in ("headline", "detail"))
    assert ["median" in row for row in view["estimates"]] == numbers
    assert view["decision"] is None
