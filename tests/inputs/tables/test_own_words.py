"""A table's author is shown their own cells and words, and never the names of its translation. Data are simulated."""

import base64
import re

import pytest
from helpers import quietly
from tables import saved

import consilience as cs
from consilience.analysis.description import describe
from consilience.analysis.options import Options
from consilience.engine.sampling.workers.pool import Workers
from consilience.glossary import renamed
from consilience.inputs.study.reading import open_study

GENERATED = re.compile(
    r"\b(prob|events|total|rate|count|estimate|expected)\[|\.effect|logit\.q|shares\.|counts\.H|probs\.H"
)
HEADER = "source,estimates,events,total,exposure,estimate,se,kind,random effect\n"
PARAMETERS = "\nparameter,prior,formula,family,share of\np,0 to 1\n"
SOUND = "A,p,3,40\nB,p,4,41\nC,p,5,42\n"


def checked(folder, rows, parameters=""):
    study = open_study(str(saved(folder, HEADER + rows + PARAMETERS + parameters)), [])
    return describe(study, Options(), Workers())


@pytest.mark.parametrize(
    ("rows", "parameters", "cell", "said"),
    [
        (SOUND + "D,1.2 + p,5,43", "", "B5", r"1.2 \+ p in D is 1\.\d+, but its probability must be between 0 and 1"),
        (SOUND + "D,k,5,43\nE,k,6,44\nF,k,7,45", "k,,1.5", "B5", "k in D is 1.5, .* The same goes for E and F"),
        (SOUND + "D,k,5,43", "k,,0", "B5", "k in D is 0, and then its result is impossible"),
        ("A,p,3,,40\nB,p - 2,4,,50", "", "B3", r"p - 2 in B is -1\.\d+, but its mean must be 0 or more"),
        ("A,p,,,,0.5,0.1\nB,log(p - 2),,,,0.4,0.1", "", "B3", r"log\(p - 2\) in B is undefined"),
        ("H,p,3,,,,,multinomial\nH,p - 2,4,,,,,multinomial\nH,3 - 2 * p,5,,,,,multinomial", "", "B3", "in H: row 3"),
    ],
)
def test_an_impossible_row_is_blamed_at_its_own_cell(tmp_path, rows, parameters, cell, said):
    with pytest.raises(cs.InputError, match=said) as caught:
        checked(tmp_path, f"{rows}\n", parameters)
    assert (caught.value.cell.name, caught.value.aside) == (cell, "")
    assert not re.search(rf"{GENERATED.pattern}|dbin|--inits|data\.txt", str(caught.value))


def test_a_warning_about_a_row_marks_its_cell(tmp_path):
    found = checked(tmp_path, SOUND + "D,k,,,,0.5,0.1\n", "k,,1\n")
    (message,) = (each for each in found["messages"] if each["code"] == "fixed-parameter")
    assert (message["place"]["row"], message["place"]["column"]) == (4, 1)
    assert message["text"].startswith("what D estimates is fixed")


@pytest.mark.parametrize(("prior", "doubted"), [("0 (se 0.1),,normal", False), ('"dnorm(0, 100)"', True)])
def test_only_a_typed_precision_is_doubted(tmp_path, prior, doubted):
    found = checked(tmp_path, SOUND + "D,m,,,,0.05,0.1\n", f"m,{prior}\n")
    assert any(each["code"] == "narrow-prior" for each in found["messages"]) == doubted


def test_results_are_shown_in_the_tables_words_and_keep_their_keys(tmp_path):
    rows = (
        "A,p,3,40\nA,p * q,11,610\nB,q,20,100\nC,q,60,100\nD,r,12,100,,,,,yes\nE,r,32,101,,,,,yes\nF,r,5,90,,,,,yes\n"
        "H,s,30,,,,,multinomial\nH,t,50,,,,,multinomial\nK,s,10,50\n"
    )
    parameters = "q,0.5 (0.12 to 0.88),,logit-normal\nr,0 to 1\ns,,,,stage\nt,,,,stage\n"
    table = saved(tmp_path, HEADER + rows + PARAMETERS + parameters)
    results = quietly(cs.analyse, table, only="fit,items,conflict,identifiability", ess=400)
    results.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    # The first image is the evidence graph, and the listings are the translation itself.
    _, *figures = (base64.b64decode(each).decode() for each in re.findall(r'svg\+xml;base64,([^"]+)', page))
    prose = re.sub(r'<pre.*?</pre>|base64,[^"]+', "", page, flags=re.DOTALL)
    assert figures and "Missing figure" not in prose
    for text in (repr(results), results._repr_html_(), *results.findings, prose, *figures):
        assert not GENERATED.search(text)
    assert "q in B" in repr(results) and "the random effect on r" in prose
    document = results.to_dict()
    assert document["conflict"]["B"]["nodes"] == ["prob[3]"] and document["study"]["glossary"]["prob[3]"] == "q in B"


def test_only_whole_generated_names_are_replaced():
    glossary = {"rate": "the rates", "rate[1]": "h in A", "logit.q": "logit(q)"}
    said = renamed("At this rate, rate[1], rate[12] and my.rate[1] move with logit.q2 and logit.q.", glossary)
    assert said == "At this rate, h in A, rate[12] and my.rate[1] move with logit.q2 and logit(q)."
