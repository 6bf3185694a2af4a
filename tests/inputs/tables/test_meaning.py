"""An input is read as it was meant, or the user is asked. Each question can be answered as it says."""

import numpy as np
import pytest
import xlsxwriter
from helpers import assert_moments, moments
from scipy import stats
from tables import HEADER, data_of, posterior_of, refusal_of, saved, statements_of, warnings_of, xlsx

import consilience as cs
from consilience.inputs.tables.evidence.default_priors import is_typo

NAMES = ["source", "estimates", "events", "total"]
ESTIMATES = "source,estimates,estimate,se,lower,upper,scale,prior\n"
GOOD = HEADER + "A,p,1,5\n\n"
PRIORS = GOOD + "parameter,prior,family\np,0 to 1\n"
CHOICE = GOOD + "strategy,net benefit\nOld,0\nNew,p\n"


def extra(column):
    return f"{HEADER[:-1]},{column}\n"


USE = extra("use")


def declared(*names):
    return "\n\nparameter,prior\n" + "".join(f"{name},0 to 1\n" for name in names)


# The table, the cell and the words of its question, and an answer: text to replace, or else to add.
QUESTIONS = [
    (HEADER + "A,ilogit(base),20,200", "B2", "ilogit() is no proportion", "\nparameter,prior\nbase,0 (-5 to 5)"),
    (HEADER + "A,p,1,5\nB,ilogit(logit(p) + d),2,5", "B3", "d needs a prior", "\nparameter,prior\nd,0 (-5 to 5)"),
    (HEADER + "A,q,1,5\n\nparameter,formula\nq,1 - exp(-2 * h)", "B5", "h needs a prior", '\nh,"dunif(0, 9)"'),
    (GOOD + 'parameter,prior\np,"dbeta(a, 2)"', "B5", "dbeta() is no proportion", "\na,1 to 9"),
    (HEADER + "A,p,1,5\nB,p*rr,2,5", "B3", "sounds like a ratio", "\nparameter,prior\nrr,0 to 3"),
    (HEADER + "A,a,1,5\nB,b,1,5\nC,ab,1,5", "B4", "write a*b", declared("ab")),
    (HEADER + "A,prevalance,1,5\nB,prevalence,2,7\nC,prevalence,3,8", "B2", "mean prevalence?", ("lance", "lence")),
    (
        HEADER + "A,prevalance,1,5\nB,prevalence,2,7",
        "B3",
        "whichever is misspelt",
        declared("prevalence", "prevalance"),
    ),
    (HEADER + "A,prevalance,1,5" + declared("prevalence"), "B2", "mean prevalence?", "prevalance,0 to 1"),
    (GOOD + "parameter,prior\nprev,0.1 to 0.3", "A5", "nothing uses the prior of prev", "\np,0 to 1"),
    (GOOD + "parameter,formula,belief\np,,0.1 to 0.2", "C5", "a column that is not read", ("belief", "prior")),
    (USE + "A,p,1,5,\nA,p,1,5,", "A3", "repeats the result of A (row 2)", ("5,\nA,p,1,5,", "5,\nA,p,1,5,yes")),
    (USE + "Lee 2019,p,1,5,\nLee 2019b,p,1,5,", "A3", "repeats the result", "no"),
    (USE + "Lee,p,12,882,\nKim,p,3,77,\nPark,p,12,882,", "A4", "repeats the result of Lee", "yes"),
    (USE + "N,p,10,100,\nS,p,12,100,\nEngland,p,22,200,", "A4", "sum of N (row 2) and S (row 3)", "no"),
    (USE + "UK,q,22,200,\nN,p.n,10,100,\nS,p.s,12,100,", "A2", "sum of N", ("200,", "200,yes")),
    (USE + "N,p,10,113,\nX,p,4,57,\nS,p,12,131,\nUK,p,22,244,", "A5", "sum of N (row 2) and S (row 4)", "no"),
    ("source,estimates,events,py,prior,use\nN,r,3,10.4,0-9\nS,r,4,20.3\nUK,r,7,30.7,,", "A4", "sum of", "no"),
    (USE + "A,p,1,5,\nB,p,2,7,\nPooled,p,4,13,", "A4", "sounds like a summary", "no"),
    ("source,estimates,estimate,se,prior,use\nA,m,1,1,-9 to 9\nB,m,2,1\nMA,m,1.5,0.71,,", "A4", "pooled", "no"),
    (USE + "A,p,1,5,\nExcluded studies\nB,p,2,5,", "A4", "below “Excluded studies”", "no"),
    (extra("notes,use") + "A,p,1,5,,\nB,p,2,5,Exclude: overlaps A,", "E3", "marked", "no"),
    (extra("status,use") + "A,p,1,5,ok,\nB,p,2,5,superseded,", "E3", "marked", "yes"),
    (extra("reason for exclusion,use") + "A,p,1,5,,\nB,p,2,5,too small,", "E3", "too small", "no"),
    (extra("exclude,use") + "A,p,1,5,,\nB,p,2,5,yes,yes", "F3", "Change one", ("yes,yes", "yes,no")),
    (extra("include") + "A,p,1,5,x\nB,p,2,5,\nC,p,1,9,", "E3", "not marked for use", ("2,5,", "2,5,no")),
    (extra("age") + "A,p,1,5,15-24\nB,p,2,5,25-44", "E3", "differ in age", ("age", "notes: age")),
    (
        extra("Sex,random effect") + "A,p,1,5,M,\nA,p,2,5,F,",
        "E3",
        "differ in Sex",
        (",\nA,p,2,5,F,", ",yes\nA,p,2,5,F,yes"),
    ),
    (extra("year") + "A,p,1,5,2019\nA,p,2,5,2020", "E3", "differ in year", ("p,2", "q,2")),
    (extra("kind") + "A,p,1,5,\nA,1 - p,4,5,", "A2", "categories of one sample", ("1,5,", "1,5,binomial")),
    (
        extra("kind") + "A,a,1,,multinomial\nA,b,4,,multinomial" + declared("a", "b"),
        "B2",
        "sums to one",
        ("prior\na,0 to 1\nb,0 to 1", "sums to one\na,w\nb,w"),
    ),
    (extra("weight") + "A,p,10,50,40%\nB,p,5,50,60%\nC,q,1,5", "E2", "forest plot", ("weight", "likelihood weight")),
    (extra("Weight (%)") + "A,p,10,50,31.2\nB,p,5,50,12.9", "E2", "forest plot", ("Weight (%)", "notes")),
    (extra("weigth") + "A,p,1,5,0.5", "E1", "could be the weight", ("weigth", "weight")),
    (extra("quality weight") + "A,p,1,5,0.5", "E1", "could be the weight", ("quality", "notes: quality")),
    (extra("bias") + "A,p,1,5,0.5 to 2", "E2", "an odds ratio, or its logarithm", ("0.5 to", "shift 0.5 to")),
    (extra("bias") + "A,p,1,5,1.2", "E2", "or its logarithm", ("1.2", "ratio 1.2")),
    (extra("notes") + "A,p,41,1850,\nB,p,7,12,500", "D3", '"12,500"', ("12,500", '"12,500"')),
    (extra("notes") + "A,p,1,234,5000", "C2", '"1,234"', ("total,notes\nA,p,1,234,5000", "notes,total\nA,p,1,x,234")),
    (extra("region") + "A,p,41,1850,North\nB,p,7,12,500", "D3", '"12,500"', ("12,500", "12500")),
    (GOOD + "parameter,prior,notes\nc,100 to 12,500", "B5", '"100 to 12,500"', ("12,500", "12500")),
    (CHOICE + "population,50,000", "B7", '"50,000"', ("50,000", "50000")),
    (HEADER + "A,p,1%,100000", "C2", "from 500 to 1,500", ("1%", "1.00%")),
    ("estimates,proportion,n\np,0.01,100000", "B2", "from 500 to 1,500", ("proportion,n\np,0.01", "events,n\np,1000")),
    (HEADER + "A,p,12.3%,50", "C2", "no count gives", ("12.3", "12")),
    (HEADER + "A,p,12 (14%),882", "C2", "12 of 882 is 1.36%, not 14%", (" (14%)", "")),
    (extra("se,kind") + "A,p,3,30,0.2,", "E2", "not that of the counts", "binomial"),
    (extra("estimate,kind") + "A,p,300,3000,10% (7 to 13),", "E2", "not that of the counts", "binomial"),
    ("estimates,estimate (per 1000),se,prior\np,12,2,0-1", "B2", "write 1000 * p", ("\np,", "\n1000 * p,")),
    ("estimates,estimate,se,unit,prior\nr,0.5,0.1,per 100 000,0-1", "B2", "100000 * r", ("per 100 000", "")),
    ("estimates,estimate,se,units,prior\nr,0.5,0.1,%,0-1", "B2", "units of “%”", ("0.5,0.1", "0.5%,0.1%")),
    ("estimates,events,Exposure (1000s),prior\nm,2,3,0-9", "C2", "Exposure (1000s)", (" (1000s)", "")),
    ("estimates,events,Person-years (x1000),prior\nm,2,3,0-9", "C2", "in the units", (" (x1000)", "")),
    (GOOD + "strategy,Net benefit (£m)\nOld,0\nNew,p", "B5", "in the units", (" (£m)", "")),
    (
        GOOD + "strategy,cost,Effect (DALYs)\nOld,0,2\nNew,1,p\nwtp,5",
        "C5",
        "less is better",
        ("DALYs", "DALYs averted"),
    ),
    ("estimates,OR,se,scale,prior\nm,3,0.5,,0-9", "C2", "or of its logarithm", ("0.5,,", "0.5,log,")),
    ("estimates,OR,lower,upper,prior\nm,2,1,4,0 (-5 to 5)", "A2", "write exp(m)", ("\nm,", "\nexp(m),")),
    ("estimates,Estimate (log),se,prior\nm,0.4,0.2,0-9", "B2", "write log(m)", ("\nm,", "\nlog(m),")),
    (ESTIMATES + "A,m,2,,1,4,,0-9", "C2", "The scale log would suit it", ("4,,", "4,log,")),
    (ESTIMATES + "A,m,2,1,1,3,,0-9", "D2", "implies a standard error of 0.51", ("2,1,", "2,,")),
    (ESTIMATES + "A,m,12,,8,16,,0-1", "A2", "lies outside the prior of m", ("12,", "12%,")),
    ("estimates,events,exposure,kind,prior\nm,3,9,,0-9\nm,4,,Poisson", "B3", "no exposure", ("4,,", "4,1,")),
    ("B,p,2 of 5\n" + GOOD, "A1", "above the header", ("B,p,2 of 5", '"B,p,2 of 5"')),
    (HEADER + "A,-LOG(p) / 9,1,5" + declared("p"), "B2", "base 10", ("LOG", "ln")),
    (PRIORS + "x,1/3", "B6", "0.333333", ("1/3", "1 of 3")),
    (PRIORS + "x,100 (se 60)", "B6", "below 0", ",gamma"),
    (PRIORS + "x,0.95 (se 0.03)", "B6", "at most 1", ",beta"),
    (PRIORS + "x,1 (0.9 to 5)", "B6", "fit is poor", ",log-normal"),
    (GOOD + "parameter,Lower 95% CI,Upper 95% CI,family\np,0.1,0.3,", "B5", "sharp ends", "beta"),
    (GOOD + "parameter,mean,min,max,family\np,0.2,0.1,0.3,beta", "C5", "could be limits", ("beta", "uniform")),
    (GOOD + 'parameter,Prior (%)\nx,"uniform(5, 10)"', "B5", "could be percentages", (" (%)", "")),
    (
        "estimates,Crude OR,95% CI,prior\nm,3,1.2 to 7.5,0-9",
        "B2",
        "“estimate (Crude OR)”",
        ("Crude OR", "estimate (Crude OR)"),
    ),
    ("estimates,estimate (per 100k),se,prior\np,12,2,0-99", "B2", "and remove it.", (" (per 100k)", "")),
    ("estimates,estimate,se,scale,prior\nrr,3,0.4,,0-9", "A2", "sounds like a ratio", ("0.4,", "0.4,log")),
    (
        "estimates,OR,95% CI\nb - a,2,1 to 4\n\nparameter,prior\na,-5 to 5\nb,-5 to 5",
        "A2",
        "exp(b - a)",
        ("b - a", "exp(b - a)"),
    ),
    ("estimates,mean,sd,n,prior\nm,10,2,2.5,0-99", "D2", "whole number", ("2.5", "25")),
    (extra("Included in analysis?,use") + "A,p,1,5,yes,\nB,p,2,5,no,", "E3", "“no” under", "no"),
    (extra("notes,use") + "A,p,1,5,,\nB,p,2,5,same cohort as A; exclude,", "E3", "marked", "no"),
    (USE + "A,p,1,5,\nB - EXCLUDED,p,2,5,", "A3", "marked", "no"),
    (USE + "Men,p,10,100,\nTotal,p,25,260,", "A3", "a summary", "no"),
    (USE + "N,p,10,100,\nS,p,12,100,\nEngland,p,22,200,\nWales,p,5,80,", "A4", "the sum of", ("200,", "200,no")),
    (extra("year") + "A,p,41,1850,2019\nB,p,7,12,500", "D3", '"12,500"', ("12,500", "12500")),
    (extra("drug") + "A,p,1,5,a\nA,p,2,5,b", "E3", "differ in drug", ("drug", "notes: drug")),
    (extra("heterogeneity") + "A,p,1,5,low", "E2", "a judgement", ("heterogeneity", "notes")),
    (extra("weight") + "A,p,1,5,20%\nB,p,2,5,50%\nC,p,0,9,", "E2", "forest plot", ("weight", "notes")),
    ("estimates,events,person-years (100k),prior\nm,12,2,0-9", "C2", "in the units", (" (100k)", "")),
    (extra("notes,use") + "A,p,1,5,,\nB,p,2,5,Study excluded,", "E3", "marked", "no"),
    (extra("notes,use") + "A,p,1,5,,\nB,p,2,5,Exclude pending review,", "E3", "marked", "no"),
    (extra("maternal age") + "A,p,1,5,15-24\nB,p,2,5,25-44", "E3", "differ in", ("maternal", "notes: maternal")),
    (USE + "N,p,10,100\nS,p,12,100\nE,p,22,200,\nW,p,15,100\nX,p,8,100", "A4", "the sum of", ("200,", "200,no")),
    (extra("weight") + "A,p,41,1850,\nB,p,7,12,000", "E3", "starts with a zero", ("12,000", "12000")),
    (extra("Age range") + "A,p,1,5,15-24\nB,p,2,5,25-44", "E3", "differ in", ("Age", "notes: Age")),
    (extra("PatientSex") + "A,p,1,5,M\nB,p,2,5,F", "E3", "differ in", ("Patient", "notes: Patient")),
    (CHOICE + "Population size,5000", "A7", "call it population", (" size", "")),
    (GOOD + "study,estimates,sizes,fixed cost\nS,p,9,500\nS,p,9,500", "D6", "each arm", ("500\nS", "\nS")),
]


@pytest.mark.parametrize(("text", "cell", "said", "answer"), QUESTIONS)
def test_a_question_and_its_answer(tmp_path, text, cell, said, answer):
    message = refusal_of(saved(tmp_path, text))
    assert f"cell {cell}:" in message.splitlines()[0]
    assert said in message
    assert data_of(saved(tmp_path, text + answer if isinstance(answer, str) else text.replace(*answer)))


@pytest.mark.parametrize(
    ("text", "events"),
    [
        (extra("exclude") + "A,p,10,100,\nB,p,900,1000,yes", [10]),
        (extra("Omit?") + "A,p,10,100,0\nB,p,900,1000,1", [10]),
        (USE + "A,p,10,100,include\nB,p,900,1000,exclude", [10]),
        (extra("excluded,dropouts,exclusion criteria") + "A,p,10,100,12,3,age\nB,p,9,90,0,1,none", [10, 9]),
        (extra("notes") + "A,p,10,100,Excluded pregnant women\nB,p,9,90,2019", [10, 9]),
        (extra("risk of bias,birth weight,mean age") + "A,p,10,100,low,3.2,41\nB,p,9,90,high,3.4,45", [10, 9]),
        (extra("year,country") + "A,p,1,400,2019,UK\nB,p,2,300,2020,Spain", [1, 2]),
        (extra("population") + "A,p,12,400,50000\nB,p,20,300,90000", [12, 20]),
        (extra("age") + "A,p.young,1,40,15-24\nA,p.old,2,30,25-44", [1, 2]),
        (HEADER + "Trial 1,p,1,20\nTrial 12,p,1,20\nTrial 3,p,4,20", [1, 1, 4]),
        (HEADER + "A,p,12%,500\nB,p,33%,6\nC,p,1.4%,882", [60, 2, 12]),
        (extra("Estimate (per 1000),lower,upper") + "A,p,12,882,13.6,7.0,23.6\nB,p,0,100,0,0,36.2", [12, 0]),
        (extra("percent,95% CI") + "A,p,300,3000,10,8.9 to 11.1", [300]),
        (extra("weight") + "A,p,10,100,0.5\nB,p,9,90,", [5, 9]),
        (extra("Age,Dropped out,Extracted in duplicate") + "A,p,1,50,54.2,5 (4%),yes\nB,p,2,60,61,3,yes", [1, 2]),
        (extra("prior MI (%),Statin use,Power") + "A,p,1,50,12,yes,80%\nB,p,2,60,15,no,90%", [1, 2]),
        (extra("follow-up days") + "A,p,10,103,365\nB,p,14,151,180", [10, 14]),
        ("source,estimates,positive,negative,n\nA,p,50,950,1000", [50]),
        ("source,estimates,n,N\nA,p,3,50", [3]),
        (HEADER + "A,p,0,20\nB,p,0,30\nC,p,0,50\nD,p,1,64", [0, 0, 0, 1]),
        ("Version,2,of,2024\n" + HEADER + "A,p,1,5", [1]),
        (HEADER + "A,p,1,5\nB,ilogit(logit(p) + 1),2,5\nC,1 - exp(-p),3,9", [1, 2, 3]),
        (extra("bias") + 'A,p,1,5,0 to 0.5\nB,p,2,5,0 (-1 to 1)\nC,p,3,5,"dnorm(1, 4)"', [1, 2, 3]),
    ],
)
def test_what_is_plain_is_read(tmp_path, text, events):
    assert data_of(saved(tmp_path, text))["events"] == events


@pytest.mark.parametrize(
    "text",
    [
        "estimates,OR,95% CI,prior\nm,3,1.2 to 7.5,0-99",
        "estimates,Adjusted hazard ratio (95% CI),prior\nm,3 (1.2 to 7.5),0-99",
        "estimates,Estimate (RR),lower,upper,prior\nm,3,1.2,7.5,0-99",
        "estimates,measure,estimate,lower,upper,prior\nm,OR,3,1.2,7.5,0-99",
        "estimates,OR,SE (log),prior\nm,3,0.467504,0-99",
        "estimates,OR,se,lower,upper,prior\nm,3,1.4,1.2,7.5,0-99",
    ],
)
def test_a_ratio_is_on_the_log_scale(tmp_path, text):
    data = data_of(saved(tmp_path, text))
    np.testing.assert_allclose([data["log.estimate"], data["log.se"]], [[np.log(3)], [np.log(2.5) / 1.959964]], 1e-5)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("A,p,20,2000\nB,p*k,60,2000", "cell B3: k needs a prior: the evidence allows it to be above 1"),
        ("A,p,200,2000\nB,p + d,150,2000", "cell B3: d needs a prior: the evidence allows it to be below 0"),
        ("A,p,20,200\nB,p*(1 - ve),30,200", "ve needs a prior: the evidence allows it to be below 0"),
        ("A,p,1,9000,yes\nB,p,4400,9000,yes\nC,p,8999,9000,yes\nD,p,2,9000,yes", "sd.p needs a prior"),
    ],
)
def test_a_default_that_the_posterior_presses_against(tmp_path, rows, said):
    with pytest.raises(cs.InputError, match=said):
        posterior_of(saved(tmp_path, extra("random effect") + rows), ess=400)


def test_a_proportion_may_reach_its_own_ends(tmp_path):
    found = posterior_of(saved(tmp_path, HEADER + "A,p,40,40\nB,p*q,0,50"), ess=2000)
    p, q = np.meshgrid(*[np.linspace(0.0002, 0.9998, 2500)] * 2)
    joint = stats.binom.logpmf(40, 40, p) + stats.binom.logpmf(0, 50, p * q)
    assert_moments(found, "q", *moments(q, joint))


@pytest.mark.parametrize(
    "pair",
    "prevalence prevalance,prevalence prevalenc,prevalence prevelance,prev perv,prev.men prev_men,p P,sensitivity "
    "sensitivty,hiv.diagnosed hiv.diagnsoed".split(","),
)
def test_slips(pair):
    assert is_typo(*pair.split())


@pytest.mark.parametrize(
    "pair", "prev.m prev.f,prevA prevB,male female,p.hbv p.hcv,diagnosed undiagnosed,sens spec,pa pb,ab ba".split(",")
)
def test_families_of_names(pair):
    assert not is_typo(*pair.split())


@pytest.mark.parametrize("prior", ["0 to 1", "0 to 0,5"])
def test_a_percentage_has_no_thousands(tmp_path, prior):
    rows = [["estimates", "estimate", "se", "prior"], ["p", (0.03125, "0.0%"), (0.01125, "0.0%"), prior]]
    assert data_of(xlsx(tmp_path, Evidence=rows)) == {"estimate": [0.03125], "se": [0.01125]}
    assert data_of(saved(tmp_path, "estimates;events;total\np;3,125%;32"))["events"] == [1]
    assert data_of(saved(tmp_path, 'estimates,estimate,se,prior\ng,"1,250%",120.5%,0 to 50'))["estimate"] == [12.5]


def marked_book(path, uses):
    with xlsxwriter.Workbook(path) as book:
        sheet, struck = book.add_worksheet("Evidence"), book.add_format({"font_strikeout": True})
        sheet.write_row(0, 0, [*NAMES, "use", "notes"])
        for number, (name, use) in enumerate(zip("ABCD", uses, strict=True), 1):
            sheet.write_row(number, 0, [name, "p", number, 50, use])
        sheet.write("F2", "an old note", struck)
        sheet.write("C4", 3, struck)
        sheet.set_row(2, options={"hidden": True})
        sheet = book.add_worksheet("Parameters")
        for number, row in enumerate([["parameter", "prior", "use"], ["p", "0 to 0.1", uses[1]], ["p", "0 to 0.5"]]):
            sheet.write_row(number, 0, row)
        sheet.set_row(1, options={"hidden": True})
    return path


def test_use_settles_hidden_and_struck_rows(tmp_path):
    with pytest.raises(cs.InputError) as caught:
        data_of(marked_book(tmp_path / "a.xlsx", ["", "", "", ""]))
    cells = {(each.cell.sheet, each.cell.name) for each in (caught.value, *caught.value.others)}
    assert cells == {("Evidence", "A3"), ("Evidence", "C4"), ("Parameters", "A2")}
    path = marked_book(tmp_path / "b.xlsx", ["", "no", "yes", ""])
    assert data_of(path)["events"] == [1, 3, 4]
    assert "p ~ dunif(0, 0.5)" in statements_of(path)
    assert "struck through, but its row was counted" in warnings_of(path)


def test_a_second_sheet_of_evidence_is_asked_about(tmp_path):
    first, second = [NAMES, ["A", "p", 1, 5]], [NAMES, ["B", "p", 2, 7]]
    assert "add “unused” to its name" in refusal_of(xlsx(tmp_path, Evidence=first, More=second))
    assert data_of(xlsx(tmp_path, **{"Evidence": first, "More unused": second}))["events"] == [1]
    assert data_of(xlsx(tmp_path, **{"Mine": first, "More unused": second}))["events"] == [1]
