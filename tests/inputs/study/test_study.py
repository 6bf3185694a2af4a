import re

import pytest
from helpers import analyse, write_study

import consilience as cs

MODEL = "for (i in 1:3) { r[i] ~ dbin(p[i], 20); p[i] ~ dbeta(2, 2) }\nmu.a <- p[1]"
DATA = "list(r = c(4, 9, 15))"
DECISION = '[decision]\nnet_benefit = { old = "0", new = "p[1]" }\n'


@pytest.mark.parametrize(
    ("rest", "line", "message"),
    [
        ('quantites = ["p"]', 3, r"quantites is not a key.*Did you mean quantities"),
        ('# quantities = ["q"]\nquantities = ["p",\n  "q"]', 5, r"q is not a node of the model"),
        ('quantities = ["p[4]"]', 3, r"p\[4\] is out of range"),
        ('quantities = ["p[1] +"]', 3, r"expected a number"),
        ('quantities = [["p"]]', 3, r"must hold text"),
        ("a." * 20_000 + "a = 1", 3, r"at most 50 parts"),
        (DECISION + "multiplier = 20,000", 5, r"no commas"),
        ("title = Results", 3, r"not valid TOML.*quotation marks"),
        ("title = “Results”", 3, r"curly"),
        ('[sources]\nA = ["r[1]"]\nB = ["r[1:2]"]', 5, r"r\[1\] is in two sources: A and B"),
        ('[sources]\nA = ["p[1]"]', 4, r"p\[1\] is not an observation.*such as r\[1\]"),
        ('[labels]\nmu.b = "x"', 4, r"mu\.b is not a single node.*Did you mean mu\.a"),
        ('[decision]\nnet_benefit = { only = "0" }', 4, r"at least two"),
        ('[decision]\nnet_benefit = { old = "0", new = "pp[1]" }', 4, r"pp is neither.*Did you mean p"),
        ('[decision]\nnet_benefit = { old = "0", new = "p" }', 4, r"p has 3 values"),
        ('[decision]\ncost = { a = "0", b = "1" }', 3, r"lacks effect and willingness_to_pay"),
        (DECISION + 'multiplier = "7,7"', 5, r"multiplier must be a number"),
        (DECISION + "horizon = 10\ndiscount_rate = 3.5", 6, r"For 3\.5%, write 0\.035"),
        (DECISION + 'quantities = ["p"]', 5, r"Move it above"),
        (DECISION + 'evppi = [["p[1]"], ["pp"]]', 5, r"pp is not a node.*Did you mean p"),
        (DECISION + "evppi = [[]]", 5, r"group of inputs is empty"),
        ('[scenarios]\nname = "x"', 3, r"double brackets"),
        ('[[scenarios]]\nname = "x"\ndrop = []\n[[scenarios]]\nname = "x"\ndrop = []', 7, r"already a scenario"),
        ('[[scenarios]]\nname = "x"', 3, r"either drop or keep"),
        ('[sources]\nSurvey = "r[1]"\n[[scenarios]]\nname = "x"\ndrop = ["survey"]', 7, r"Did you mean Survey"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_faults_are_located(tmp_path, rest, line, message):
    with pytest.raises(cs.InputError) as caught:
        cs.analyse(write_study(tmp_path, MODEL, DATA, rest))
    assert re.search(rf"study\.toml:{line}:\d+: .*{message}", str(caught.value), re.DOTALL)


def test_a_missing_file_is_blamed_on_the_line_that_names_it(tmp_path):
    (write_study(tmp_path, MODEL, DATA) / "data.txt").rename(tmp_path / "Data.txt.txt")
    with pytest.raises(cs.InputError, match=r"(?s)study\.toml:2:.*no such file.*Did you mean Data\.txt\.txt"):
        cs.analyse(tmp_path)


def test_quantities_may_be_variables_ranges_and_expressions(tmp_path):
    rest = 'quantities = ["p[2:3]", "p[2] / p[1]"]\n[labels]\nmu.a = "First"\n"p[2] / p[1]" = "Ratio"'
    results = analyse(tmp_path, MODEL, DATA, rest, only="summary", monitor="mu.a")
    assert list(results.summary().index) == ["mu.a", "p[2]", "p[3]", "p[2]/p[1]"]
    assert (results.draws("p[2] / p[1]") == results.draws("p[2]") / results.draws("mu.a")).all()
    assert "Ratio: " in results.findings[0]


def test_keep_and_drop_take_sources_and_observations(tmp_path):
    rest = """[sources]
        "Early surveys" = ["r[1]", "r[2]"]
        [[scenarios]]
        name = "late"
        drop = ["Early surveys"]
        [[scenarios]]
        name = "priors"
        keep = []"""
    late, priors = analyse(tmp_path, MODEL, DATA, rest, only="scenarios").scenarios.values()
    assert (late["dropped"], list(late["items"]), priors["items"]) == (["r[1]", "r[2]"], ["r[3]"], {})
    for row, mean in (
        (late["summary"]["p[1]"], 0.5),
        (late["summary"]["p[3]"], 17 / 24),
        (priors["summary"]["p[3]"], 0.5),
    ):
        assert abs(row["mean"] - mean) < 4.5 * row["mcse"]


def test_a_study_as_windows_and_word_write_it(tmp_path):
    (tmp_path / "in").mkdir()
    write_study(tmp_path / "in", MODEL, DATA)
    text = "model\xa0= 'in\\model.bug'\r\ndata = 'in\\data.txt'\r\nquantities = ['p[1], p[3]']\r\n"
    (tmp_path / "study.toml").write_bytes(text.encode("utf-8-sig"))
    assert cs.analyse(tmp_path, only="summary").to_dict()["study"]["quantities"] == ["p[1]", "p[3]"]
