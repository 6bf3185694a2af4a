"""A mistake is refused at its cell, and a safe reading is announced."""

import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tables import HEADER, refusal_of, saved, warnings_of, xlsx

import consilience as cs
from consilience.errors import Cell
from consilience.inputs.study.reading import open_study
from consilience.inputs.tables.book import Book
from consilience.inputs.tables.template import worked_example
from consilience.inputs.tables.translation import translate

NAMES = ["source", "estimates", "events", "total"]
ESTIMATES = "source,estimates,estimate,se,lower,upper,scale,prior\n"
GOOD = HEADER + "A,p,1,5\n\n"
CHOICE = GOOD + "strategy,net benefit\nOld,0\nNew,p\n"


def extra(column):
    return f"{HEADER[:-1]},{column}\n"


@pytest.mark.parametrize(
    ("text", "cell", "said"),
    [
        (HEADER + "A,p,61,16", "C2", "61 events, more than their total of 16"),
        (HEADER + "A,p,2.5,16", "C2", "whole number"),
        (HEADER + "A,p,-2,16", "C2", "whole number"),
        (HEADER + "A,p,12*,16", "C2", "footnote"),
        (HEADER + "A,p,12,", "C2", "no total"),
        (HEADER + "A,p,12/15,16", "C2", "the total beside it is 16"),
        (HEADER + "A,p,15-Dec,", "C2", "a date"),
        (HEADER + "A,p,12/15/2025,", "C2", "a date"),
        (HEADER + "A,p,46006,", "C2", "turned into a date"),
        (HEADER + "A,p,#DIV/0!,5", "C2", "the error #DIV/0!"),
        (HEADER + "A,p,11,044,104577", "E2", "more cells than the header"),
        (extra("notes") + "A,p,11,044,104577", "C2", "could be one value"),
        (HEADER + "A,,1,5", "B2", "what it estimates"),
        (HEADER + "A,p,,", "C2", "no result"),
        (HEADER + "A,0.3,1,5", "B2", "names no parameter"),
        (HEADER + '"two\nlines",p,1,5\nB,p +,1,5', "B3", "evidence.csv:4"),
        (HEADER + "A,e(1 - a),1,5", "B2", "e * (...)"),
        (HEADER + "A,c(1 - a),1,5", "B2", "c * (...)"),
        (HEADER + "A,HIV prevalence,1,5", "B2", "one word"),
        (HEADER + "A,p[i],1,5", "B2", "not a single parameter"),
        (HEADER + "A,p # best,1,5", "B2", "under notes"),
        (HEADER + "A,p,1,5\nB,P,1,5", "B3", "letter case"),
        ("source,events,total\nA,1,5", "A1", "no column is headed estimates"),
        ("estimates,ill,asked\np,1,5", "A1", "no heading is known but"),
        ("source,estimates,n,tested\nA,p,1,5", "D1", "both seem to head the total"),
        ("source,estimates,events,exposure\nA,rate,1,5", "B2", "rate needs a prior"),
        (extra("exposure") + "A,p,1,5,7", "E2", "both a total and an exposure"),
        (extra("estimate") + "A,p,1,5,0.7", "E2", "not their ratio"),
        (extra("weight") + "A,p,1,5,12.5", "E2", "from 0 to 1"),
        (extra("bias") + "A,p,1,5,low", "E2", "low has no prior"),
        (extra("bias") + "A,p,1,5,ratio -1 to 1", "E2", "above 0"),
        (extra("scale") + "A,p,1,5,log", "E2", "no log scale"),
        (extra("kind") + "A,p,1,5,binomal", "E2", "Did you mean binomial?"),
        (extra("kind") + "A,p,1,5,multinomial\nA,1 - p,2,5,multinomial\nparameter,prior\np,0-1", "D2", "add up to 3"),
        (extra("random effect") + "A,p,1,5,p", "E2", "cannot also be the SD"),
        (ESTIMATES + "A,m,1,,,,,0-9", "C2", "no uncertainty"),
        (ESTIMATES + "A,m,1,0,,,,0-9", "D2", "above 0"),
        (ESTIMATES + "A,m,1,,2,3,,0-9", "E2", "with the estimate between"),
        (ESTIMATES + "A,m,1,,0.5,,,0-9", "E2", "no upper end"),
        (ESTIMATES + "A,m,-0.4,,-0.9,0.1,log,0-9", "C2", "as published"),
        (ESTIMATES + "A,m,12,,8,17,logit,0-1", "C2", "write 12%"),
        (ESTIMATES + "A,m,12%,1.5,,,,0-1", "D2", "units are not clear"),
        (ESTIMATES + "A,m,1 ± 0.2,,,,,0-9", "C2", "not clear"),
        (ESTIMATES + 'A,m,"1,234",5,,,,0-9', "C2", "1.234 or 1234"),
        ("estimates;estimate;se;prior\nm;1.234;5;0 to 9", "B2", "1.234 or 1234"),
        ("estimates,estimate,sd,prior\nm,1,2,0-9", "C2", "spread between people"),
        ("estimates,estimate,se,random effect,prior\nm,1,2,yes,0-9", "D2", "sd.m, the SD between these rows, needs"),
        (GOOD + "parameter,prior\np,vague", "B5", "not a prior"),
        (GOOD + 'parameter,prior\np,"normal(0, 10)"', "B5", "precision"),
        (GOOD + 'parameter,prior\np,"dbeta(-1, 1)"', "B5", "-1"),
        (GOOD + "parameter,prior\np,1 to 0", "B5", "must rise"),
        (GOOD + "parameter,prior,family\np,2 (1 to 3),beta", "B5", "between 0 and 1"),
        (GOOD + "parameter,prior\np,0-1\np,0-2", "A6", "already has a row"),
        (GOOD + "parameter,prior,formula\np,0-1,q", "C5", "both a formula and a prior"),
        (GOOD + "parameter,formula\np,p / 2", "B5", "itself"),
        (GOOD + "parameter,sums to one\np,all", "A5", "only share"),
        (GOOD + "strategy,net benefit\nOld,0\nNew,gain", "B6", "gain has no prior, and no evidence"),
        (GOOD + "strategy,net benefit\nOld,0", "A5", "two strategies"),
        (GOOD + "strategy,cost,effect\nOld,0,0\nNew,1,p", "C5", "willingness to pay"),
        (GOOD + "strategy,net benefit\nOld,0\nNew,p\nhorizon,5\ndiscount rate,3.5", "B8", "For 3.5%, write 0.035"),
        (CHOICE + "horizon,5\ndiscount rate (%),350", "B8", "cannot be 350% a year.\nGive one from 0"),
        (CHOICE + "horizon,5\ndiscount rate,-3%", "B8", "cannot be -3% a year.\nGive one from 0"),
        (CHOICE + "population,100\nhorizon,2030", "B8", "could be a date or a number of years"),
        (CHOICE + "discount rate,3%", "B7", "needs a horizon"),
        (CHOICE + "horizon,5\nmultiplier,9", "B8", "the multiplier and the horizon both scale"),
        (GOOD + 'study,estimates,sizes,cost each\nS,p,"100,200",1', "C5", "one size or several"),
        (GOOD + "scenario,leave out\nS,B", "B5", "not a source"),
        (HEADER + "A,p(1-p),1,5", "B2", "p * (...)"),
        (HEADER + "A,½p,1,5", "B2", "0.5 * p"),
        (HEADER + 'A,"min(p*1,000,1)",1,5', "B2", "one number or several"),
        (ESTIMATES + "A,m,12%,1.5%,,,logit,0-1", "D2", "not that of a logarithm"),
        (ESTIMATES + "A,log(m),0.6,,0.4,0.9,log,0-9", "G2", "which is one already"),
        ("estimates,Estimate (log),se,scale,prior\nm,0.4,0.2,log,0-9", "D2", "take the log of what is headed"),
        ("estimates,OR,se,prior\nlog(m),1.4,0.2,0-9", "B2", "estimates a logarithm"),
        ("estimates,Mean (%),sd,n,prior\nm,12,5,100,0-1", "C2", "units are not clear"),
        ("estimates,Estimate (IQR),prior\nm,5 (2-8),0-9", "B2", "not a confidence interval"),
        ("estimates,Mean (range),prior\nm,5 (2-8),0-9", "B2", "not a confidence interval"),
        ("estimates,estimate,Lower 90%,Upper 95%,prior\nm,5,2,8,0-9", "C2", "one level"),
        (GOOD + "parameter,prior\n,0.1 to 0.2", "A5", "no name"),
        (GOOD + 'parameter,prior\np,"0,1"', "B5", "a range or a fixed value"),
        (GOOD + "parameter,prior,mean,sd,n\np,,0.3,0.1,50", "D5", "what this is the SD of"),
        (CHOICE + "population (thousands),50", "B7", "in the units of"),
        (CHOICE + "horizon,18,months", "C7", "in the units of"),
        (CHOICE + "WTP (£000),20", "B7", "in the units of"),
        (CHOICE + "Other,100-200", "B7", "looks like a range"),
        (CHOICE + "Other,(100)", "B7", "negative or positive"),
        (GOOD + "study,estimates,sizes\nS,p,1 500", "C5", "in a size or between two"),
    ],
)
def test_refusals(tmp_path, text, cell, said):
    message = refusal_of(saved(tmp_path, text))
    assert f"cell {cell}:" in message.splitlines()[0]
    assert said in message


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (HEADER + "A,a*b,1,5", "a and b have no stated prior and only binomial evidence"),
        (extra("random effect") + "A,p,1,5,yes\nB,p,2,5,yes", "half-normal"),
        (extra("bias") + "A,p,1,5,-0.5 to 2", "read as a log odds ratio"),
        (ESTIMATES + "A,m,2,,1,4,natural,0-9", "The scale log would suit it"),
        (ESTIMATES + "A,m,2,0.3,,,log,0-9", "its se as that of its log"),
        (GOOD + "parameter,prior\np,0.7 (0.5 to 0.9)", "beta prior, so it lies between 0 and 1"),
        (GOOD + "parameter,prior\nrr,0.7 (0.5 to 0.98)", "log-normal prior, so it is positive"),
        (HEADER + "A,p,1,5\n#B,p,2,5", "starts with #"),
        (extra("prior") + "A,p,1,500,0.5 to 0.9", "lies outside the prior of p"),
        (ESTIMATES + "A,m,,,1,4,,0-9", "the middle of the interval"),
        ("estimates,events,kind,prior\nm,3,Poisson,0-9", "m is the expected number"),
        (CHOICE + "Screen all women at booking,", "not a strategy"),
    ],
)
def test_warnings(tmp_path, text, said):
    assert said in warnings_of(saved(tmp_path, text))


def test_a_clean_table_draws_no_warning_and_a_long_one_few(tmp_path):
    text = HEADER + "A,prev.men,1,5\nB,prev.women,2,5\n\nparameter,prior\nprev.men,0 to 1\nprev.women,0 to 1"
    assert warnings_of(saved(tmp_path, text)) == ""
    said = warnings_of(saved(tmp_path, HEADER + "".join(f"S{k},p{k},10%,{100 + k}\n" for k in range(50))))
    assert len(said.splitlines()) == 4
    assert "47 more" in said


def test_shares_that_agree_draw_no_warning(tmp_path):
    rows = "A,p,12 (1.4%),882,\nB,p,12/880 (1),\nC,p,12 (0.014),881\nparameter,prior\np,0-1"
    assert warnings_of(saved(tmp_path, extra("use") + rows)) == ""


def test_numbers_that_are_not_read_are_named(tmp_path):
    parameters = [["parameter", "prior"], ["p", "0 to 1", "0.1 to 0.2"]]
    said = warnings_of(xlsx(tmp_path, Evidence=[NAMES, ["A", "p", 1, 5]], Parameters=parameters, Beliefs=[["p", 0.2]]))
    assert "sheet 'Parameters', cell C2: 0.1 to 0.2 is under no heading" in said
    assert "nothing was read from 'Beliefs'" in said


def test_workbook_errors_name_the_sheet_and_every_cell(tmp_path):
    date = (datetime.date(2025, 12, 15), "d-mmm")
    path = xlsx(tmp_path, Evidence=[["Title"], NAMES, ["A", "p", date], ["B", "p", ("=1/0", "#DIV/0!"), 5]])
    with pytest.raises(cs.InputError) as caught:
        open_study(path)
    assert [each.cell for each in (caught.value, *caught.value.others)] == [
        Cell(str(path), "Evidence", row, 2) for row in (2, 3)
    ]
    assert "sheet 'Evidence', cell C3: 2025-12-15 is a date" in str(caught.value)


def test_two_sheets_of_evidence_are_never_both_counted(tmp_path):
    rows = [NAMES, ["A", "p", 1, 5]]
    assert "both look like evidence" in refusal_of(xlsx(tmp_path, One=rows, Two=rows))
    assert "'Evidence (2)' was not used" in warnings_of(xlsx(tmp_path, **{"Evidence": rows, "Evidence (2)": rows}))


def test_limits_and_later_formats(tmp_path):
    assert "at most 20,000 rows" in refusal_of(saved(tmp_path, HEADER + "A,p,1,5\n" * 20_000))
    assert "nested more than" in refusal_of(saved(tmp_path, f"{HEADER}A,{'(' * 999}p{')' * 999},1,5"))
    assert "Upgrade" in refusal_of(xlsx(tmp_path, Evidence=[NAMES, ["A", "p", 1, 5]], Help=[["format", "2"]]))
    assert "no evidence" in refusal_of(saved(tmp_path, ""))


def test_a_served_study_cannot_name_files_elsewhere(tmp_path):
    (inside := tmp_path / "served").mkdir()
    (inside / "link.csv").symlink_to(saved(tmp_path, GOOD))
    for model in ("../evidence.csv", "link.csv", (tmp_path / "evidence.csv").as_posix()):
        saved(inside, f'model = "{model}"', "study.toml")
        assert open_study(inside).sources
        with pytest.raises(cs.InputError, match="outside the folder"):
            open_study(inside, within=inside)


WORDS = (
    "yes no 0 1 -1 1e400 0.5 12% 3/4 p tau log multinomial normal ratio to ( ) [ ] , ; * - se dnorm(0,1) total".split()
)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.data())
def test_any_change_to_a_workbook_is_read_or_refused(data):
    sheets = worked_example().sheets
    for _ in range(data.draw(st.integers(1, 3))):
        row = data.draw(st.sampled_from([row for rows in sheets.values() for row in rows if row]))
        words = st.lists(st.sampled_from(WORDS), max_size=4).map(" ".join)
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(
            words | st.floats(allow_nan=False, allow_infinity=False)
        )
    try:
        assert "model {" in translate([Book("x.xlsx", sheets)]).model.text
    except cs.InputError as error:
        assert error.cell and error.fix
