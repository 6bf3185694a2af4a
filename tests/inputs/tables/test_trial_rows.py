"""Trials spelt out in an Evidence table are refused, and tables that only resemble them are read. Invented data."""

import random
import re

import pytest
from tables import refusal_of, saved, warnings_of

import consilience as cs
from consilience.inputs.study.reading import open_study
from consilience.inputs.tables.evidence.slopes import FUNCTIONS

COUNTS = ["9,140", "23,143", "11,78", "17,85", "75,731", "161,714", "2,106", "7,205", "31,98"]
# Arms in the ratio 2 to 1; sizes that show no allocation; two infections in nearly the same people.
TWO_TO_ONE = ("events,total", ["9,140", "23,283", "11,78", "17,152"])
UNALLOCATED = ("events,total", ["40,1200", "25,900", "61,1807", "33,1207", "30,1000", "45,1400"])
INFECTIONS = ("events,total", ["12,410", "150,398", "20,655", "260,640", "40,110"])
UNEVEN = ["9,140", "100,1380", "110,780", "12,85"]
ESTIMATES = ["0.31,0.66", "1.72,0.38", "2.35,0.71", "0.93,0.69", "1.41,0.57", "0.55,0.44", "0.83,0.27", "1.13,0.52"]
RATIOS = ["0.5,0.25,1", "0.8,0.4,1.6", "0.6,0.2,1.8", "1.2,0.6,2.4", "0.9,0.6,1.35"]
BINOMIAL, POISSON = ("events,total", COUNTS), ("events,exposure", COUNTS)
NORMAL, MEANS, ODDS = ("estimate,se", ESTIMATES), ("mean,se", ESTIMATES), ("OR,lower,upper", RATIOS)
NAME = re.compile(r"\b[A-Za-z][\w.]*+(?:\[\d\])?(?!\()")
POOLED, CONTRASTS, RANDOM = "breaks randomisation", "two contrasts of one trial", "against the same third arm"


def table(rows, kind=BINOMIAL, more="", defined=""):
    """Rows are "source, formula" or "source, formula, a cell under `more`", with | between them."""
    (headings, numbers), cells = kind, [[*map(str.strip, row.split(", ")), ""] for row in rows.split("|")]
    lines = [f'"{row[0]}","{row[1]}",{own},{row[2]}' for row, own in zip(cells, numbers, strict=False)]
    return [f"source,estimates,{headings},{more or 'notes'}", *lines], defined


def written(folder, lines, defined):
    """With a vague prior for each name that is not `defined`, as "name: formula" with | between."""
    stated = dict(map(str.strip, each.split(":")) for each in defined.split("|") if each)
    formulas = [line.split('"')[3] for line in lines[1:]] + list(stated.values())
    vague = "dunif(0, 1)" if "events,total" in lines[0] else "dunif(0, 9)"
    stated = {name: vague for text in formulas for name in NAME.findall(text)} | stated
    parameters = "".join(f'{name},"{text}"\n' for name, text in stated.items())
    return saved(folder, "\n".join(lines) + f"\n\nparameter,formula\n{parameters}")


def arms(first, second, sources=("Lee", "Lee", "Kim", "Kim"), **options):
    return table("|".join(f"{s}, {f}" for s, f in zip(sources, [first, second] * 2, strict=True)), **options)


def three_arms(arm, sources=("T1", "T1", "T1", "T2", "T2"), effects=("", "tau", "tau", "", "tau"), **options):
    formulas = [arm.format(*each) for each in (("m1", 0), ("m1", "b"), ("m1", "c"), ("m2", 0), ("m2", "b"))]
    rows = "|".join(", ".join(each) for each in zip(sources, formulas, effects, strict=True))
    options["defined"] = "tau: dunif(0, 5)|" + options.get("defined", "")
    return table(rows, more="random effect", **options)


DRAWN = "x1: dnorm(b, prec)|x3: dnorm(b, prec)|"
BY_HAND = "T1, ilogit(m1)|T1, ilogit(m1 + x1)|T1, ilogit(m1 + x2)|T2, ilogit(m2)|T2, ilogit(m2 + x3)"
REFUSED = [
    (POOLED, "Lee", arms("Placebo", "Aspirin")),
    (POOLED, "Lee", arms("SK", "tPA", defined="gain: logit(tPA) - logit(SK)")),
    (POOLED, "Lee", table("Lee, placebo|Lee, A|Kim, placebo|Kim, B|Register, placebo * known")),
    (CONTRASTS, "Lee", table("Lee, d2|Lee, d3|Kim, d3 - d2|Register, base", NORMAL)),
    (POOLED, "Lee", table("Lee, SK|Lee, tPA|Kim, SK|Kim, tPA|Park, SK")),
    (CONTRASTS, "Lee", table("Register, base|Kim, lor.sk|Lee, lor.sk|Lee, lor.tpa", NORMAL)),
    (POOLED, "Lee", arms("placebo", "pain.clinic")),
    (POOLED, "RCT 1", arms("A", "B", ("RCT 1", "RCT 1", "RCT 2", "RCT 2"), kind=("events,total", UNEVEN))),
    (POOLED, "Lee", arms("death.control", "death.treated")),
    (POOLED, "Lee", arms("p", "p * rr")),
    (POOLED, "Lee", arms("p0", "p1", defined="p1: ilogit(logit(p0) + lor)")),
    (POOLED, "Trial 1", arms("x", "y", ("Trial 1 arm A", "Trial 1 arm B", "Trial 2 arm A", "Trial 2 arm B"))),
    (POOLED, "Lee", arms("x", "y", ("Lee arm 1", "Lee arm 2", "Kim arm 1", "Kim arm 2"))),
    (POOLED, "N1", table("w, A, N1|x, B, N1|y, A, N2|z, B, N2", more="trial id")),
    (CONTRASTS, "Lee", table("Lee, d2|Lee, d4|Lee, d4 - d2", NORMAL)),
    (CONTRASTS, "Lee", table("Lee, B|Lee, C|Lee, C - B", NORMAL)),
    (CONTRASTS, "Lee", table("Kim, B|Lee, C - B|Lee, E - B", NORMAL)),
    (CONTRASTS, "Lee", table("Kim, C - B|Lee, B|Lee, C", NORMAL)),
    (CONTRASTS, "Lee", table("Kim, C - B|Park, E - C|Lee, B|Lee, E", NORMAL)),
    (CONTRASTS, "Lee", table("Lee, d[2]|Lee, d[3]", NORMAL)),
    (CONTRASTS, "Lee", table("Lee, lor.aspirin|Lee, lor.heparin|Kim, lor.aspirin", NORMAL)),
    (CONTRASTS, "Lee", table("Lee, dAB|Lee, dAB + dBC", NORMAL)),
    (CONTRASTS, "Lee", table("Lee, aspirin|Lee, heparin", ODDS)),
    (CONTRASTS, "Lee", table("Lee, exp(b)|Lee, exp(c - b)", ODDS)),
    (CONTRASTS, "Lee", table("Lee, log(b)|Lee, log(c / b)", NORMAL)),
    (CONTRASTS, "Lee", table("Lee, x|Lee, y", NORMAL, defined="x: b - a|y: c - a")),
    (CONTRASTS, "Lee", table("Lee, x|Lee, y", NORMAL, defined="x: dnorm(d2, prec)|y: dnorm(d3, prec)")),
    (CONTRASTS, "Lee", table("Lee, rr|Lee, rr|Kim, rr", ODDS)),
    (CONTRASTS, "Lee 2019", table("Lee 2019 B v A, d2|Lee 2019 C v A, d3", NORMAL)),
    (CONTRASTS, "Lee", table("Lee B vs A, d2|Lee C vs A, d3", NORMAL)),
    (CONTRASTS, "Lee", table("Lee (low dose), rr|Lee (10 mg), rr", ODDS)),
    (RANDOM, "T1", three_arms("ilogit({} + {})")),
    (RANDOM, "T1", three_arms("1 / (1 + exp(-{} - {}))")),
    (RANDOM, "T1", table("T1, m|T1, m + b - a, s|T1, m + c - a, s", MEANS, "random effect", "s: dunif(0, 5)")),
    (RANDOM, "T1", three_arms("icloglog({} + {})")),
    (RANDOM, "T1", three_arms("{} * exp({})", kind=POISSON)),
    (RANDOM, "T1", three_arms("{} + {}", kind=MEANS)),
    (RANDOM, "T1", three_arms("{} - {}", kind=MEANS)),
    (RANDOM, "T1", three_arms("ilogit({} + {})", ("T1 arm A", "T1 arm B", "T1 arm C", "T2 arm A", "T2 arm B"))),
    (RANDOM, "Kim", three_arms("ilogit({} + {})", ("Lee", "Kim", "Park", "Choi", "Han"))),
    (RANDOM, "T1", table(BY_HAND, defined=DRAWN + "x2: dnorm(c, prec)")),
    (
        RANDOM,
        "T1",
        table(BY_HAND, defined="x1: b+s*z1|x2: c+s*z2|x3: b+s*z3" + "".join(f"|z{k}: dnorm(0, 1)" for k in "123")),
    ),
    ("twice the variance", "T1", three_arms("ilogit({} + {})", effects=("tau", "tau", "tau", "", "tau"))),
]
# Nothing but their shape says that these are trials, and not surveys.
NEUTRAL = [
    ("Lee", arms("Heparin", "Aspirin")),
    ("Lee", arms("SK", "t-PA")),
    ("Lee 2019", arms("x", "y", ("SK (Lee 2019)", "tPA (Lee 2019)", "SK (Kim 2020)", "tPA (Kim 2020)"))),
    ("Lee", arms("A", "B", kind=POISSON)),
    ("Lee", arms("p[1]", "p[2]", kind=("mean,se", ["0.3,0.66", "1.7,0.62", "2.3,0.71", "0.9,0.69"]))),
    ("Lee", arms("SK", "tPA", kind=TWO_TO_ONE)),
    ("Lee", table("Lee, A|Lee, B|Kim, A|Kim, C|Park, B|Park, C", UNALLOCATED)),
    ("Lee", arms("ilogit(mu)", "ilogit(mu + beta)")),
    ("ISIS", arms("x", "y", ("ISIS (SK)", "ISIS (tPA)", "GISSI (SK)", "GISSI (tPA)"))),
    ("Lee", arms("p.sk", "p.tpa", ("Lee SK", "Lee tPA", "Kim SK", "Kim tPA"))),
    ("Lee", table("Lee, A|Lee, B|Kim, A|Kim, C")),
    ("Lee", table("Lee, A, yes|Lee, B, yes|Kim, A, yes|Kim, B, yes", more="random effect")),
]
READ = [
    table("Lee, Placebo|Lee, Aspirin"),
    table("Lee, hiv|Lee, hcv|Lee, hbv|Kim, hiv"),
    table("Trial, p|Trial, p * rr|Registry, p"),
    table("Lee, x|Lee, y|Lee, z", NORMAL),
    arms("hiv", "hcv", kind=("events,total", ["12,412", "150,412", "20,250", "90,250"])),
    arms("aware", "treated", kind=("events,total", ["80,100", "60,80", "70,95", "50,70"])),
    arms("tb", "drug.resistant", kind=("events,total", ["80,3000", "6,70", "70,2950", "5,60"])),
    arms("sensitivity", "specificity"),
    arms("sens", "1 - spec"),
    arms("p.men", "p.women"),
    arms("p.m", "p.f"),
    arms("sens.pcr", "sens.lft"),
    arms("A", "B", kind=("events,total", UNEVEN)),
    arms("hiv", "hcv", kind=("events,total", ["60,4873", "23,4873", "31,2781", "17,2781"])),
    arms("p.death", "p.stroke", ("Trial 1", "Trial 1", "Trial 2", "Trial 2")),
    arms("prev[1]", "prev[2]"),
    arms("prevalence", "prevalence * aware"),
    arms("hiv", "hcv", ("Survey 1", "Survey 1", "Survey 2", "Survey 2")),
    arms("tested", "positive", kind=("events,total", ["60,140", "23,60", "31,78", "17,31"])),
    table("Lee, p1, 15-24|Lee, p2, 25-44|Kim, p1, 15-24|Kim, p2, 25-44", more="age"),
    table("Lee, p1|Lee, p1 * rr|Kim, p2|Kim, p2 * rr"),
    table("Lee, m1|Lee, m1 - gain|Kim, m2|Kim, m2 - gain", NORMAL),
    table("Lee, m1|Lee, m1 + d2|Lee, m1 + d3|Kim, m2|Kim, m2 + d3 - d2", NORMAL),
    table(BY_HAND.replace("x1", "b").replace("x2", "c").replace("x3", "b"), defined="m1: dnorm(m, 1)|m2: dnorm(m, 1)"),
    table("Study 1, d2|Study 2, d3|Study 3, d3 - d2|Study 11, d2", NORMAL),
    table("Lee 2019a, rr|Lee 2019b, rr|Lee (2020), rr.b|Lee (2021), rr", ODDS),
    table("Lee, hr.os|Lee, hr.pfs|Kim, hr.os|Kim, hr.pfs", ODDS),
    table("Lee, rr.men|Lee, rr.women", ODDS),
    table("Lee, rr1, itch|Lee, rr2, rash", ODDS, more="outcome"),
    table("Lee, base|Lee, d2", NORMAL),
    table("Lee, a|Lee, b|Kim, b - a", MEANS),
    table("Lee, a + b|Lee, a + 2 * b|Lee, a + 3 * b", NORMAL),
    table("North, p, yes|South, p, yes|East, p, yes|Register, p * known", more="random effect"),
    three_arms("ilogit({} + {})", effects=("", "", "", "", "")),
    three_arms("ilogit({} + {})", effects=("tau",) * 5),
    table("T1, ilogit(m1)|T1, ilogit(m1 + b), s|T2, ilogit(m2)|T2, ilogit(m2 + b), s", more="random effect"),
    table(BY_HAND, defined=DRAWN + "x2: dnorm(c + (x1 - b) / 2, prec * 4 / 3)"),
]


@pytest.mark.parametrize(("kind", "trial", "given"), REFUSED)
def test_a_trial_is_refused_in_any_order_until_its_rows_are_called_independent(tmp_path, kind, trial, given):
    (header, *lines), defined = given
    said = refusal_of(written(tmp_path, [header, *lines], defined))
    assert said.count("Trials sheet") == 1
    assert kind in said and f"“{trial}”" in said and ", cell B" in said
    assert "Trials sheet" in said and "study, treatment, " in said
    random.Random(1).shuffle(lines)
    assert kind in refusal_of(written(tmp_path, [header, *lines], defined))
    marked = [f"{header},independent", *(f"{line},yes" for line in lines)]
    assert "taken as independent" in warnings_of(written(tmp_path, marked, defined))


@pytest.mark.parametrize("given", READ)
def test_what_only_resembles_a_trial_is_read(tmp_path, given):
    assert "look like" not in warnings_of(written(tmp_path, *given))


@pytest.mark.parametrize(("trial", "given"), NEUTRAL)
def test_arms_with_neutral_names_are_refused_whatever_their_priors(tmp_path, trial, given):
    (header, *lines), _ = given
    said = refusal_of(saved(tmp_path, "\n".join([header, *lines])))
    assert POOLED in said and f"“{trial}”" in said
    assert POOLED in refusal_of(written(tmp_path, *given))
    assert POOLED in refusal_of(written(tmp_path, [header.replace("source", "trial"), *lines], ""))


@pytest.mark.parametrize(
    "given",
    [
        table("Lee, hiv|Lee, hcv|Kim, hiv|Kim, hcv|Park, hcv", INFECTIONS),
        table("Leeds, idu|Leeds, msm|York, idu|York, msm|Clinic, idu * a + msm * (1 - a)", UNALLOCATED),
        arms("hiv", "hcv", kind=INFECTIONS, defined="both: hiv * hcv"),
        arms("hiv", "hcv", kind=INFECTIONS),
        arms("incubation", "serial", kind=MEANS),
        table("Jones, md.smoking|Jones, md.alcohol|Kim, smokers", NORMAL),
    ],
)
def test_a_wider_synthesis_with_no_sign_of_treatments_is_fitted_with_a_warning(tmp_path, given):
    assert "may-be-trial" in {each.code for each in open_study(written(tmp_path, *given)).cautions}


def test_a_sheet_of_trials_with_its_treatments_under_estimates_gets_one_error(tmp_path):
    rows = [f"Study {k},{name},{k + len(name)},{100 + 7 * k + len(name)}" for k in range(40) for name in ("SK", "tPA")]
    with pytest.raises(cs.InputError) as caught:
        open_study(saved(tmp_path, "\n".join(["study,estimates,events,total", *rows])))
    assert caught.value.code == "trial-in-evidence" and "and 36 more" in caught.value.cause
    assert not any(each.code == "trial-in-evidence" for each in caught.value.others)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_derivative_is_that_of_its_function(name):
    function, derivative = FUNCTIONS[name]
    assert derivative(0.3, function(0.3)) == pytest.approx((function(0.30001) - function(0.29999)) / 0.00002)
