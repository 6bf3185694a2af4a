"""Published contrasts: their scale, their direction and their covariances."""

import math
from itertools import combinations, permutations

import numpy as np
import pytest
from scipy import stats
from trial_sheets import codes_of, contrast_of, error_of, outcome_of

PAIRS = "study,treatment,comparator,mean difference,se\n"
LOG, SE = math.log(0.39), math.log(1.26 / 0.12) / (2 * stats.norm.ppf(0.975))
# Guttman's trial, from Franchini et al. (2012), with the standard errors 0.505, 0.510 and 0.478 of its arms.
THREE = ["G,B,A,-2.3,0.718", "G,C,A,-0.9,0.695", "G,C,B,1.4,0.699"]


@pytest.mark.parametrize(
    ("sheet", "settings"),
    [
        ("study,OR,lower,upper\nAsh,0.39,0.12,1.26", ""),
        ("study,Odds ratio (95% CI)\nAsh,0.39 (0.12 to 1.26)", ""),
        ("study,aOR,95% CI\nAsh,0.39,0.12-1.26", ""),
        ('study,OR\nAsh,"0.39 (95% CI 0.12, 1.26)"', ""),
        ("study,or,or.lb,or.ub\nAsh,0.39,0.12,1.26", ""),
        ("study,OR,CI_lower,CI_upper\nAsh,0.39,0.12,1.26", ""),
        ("study,OR,Lower 95% CI,Upper 95% CI\nAsh,0.39,0.12,1.26", ""),
        ("study,OR,LCL,UCL,cases\nAsh,0.39,0.12,1.26,15", ""),
        ("study,OR,2.5%,97.5%\nAsh,0.39,0.12,1.26", ""),
        ("study,measure,estimate,lower,upper\nAsh,OR,0.39,0.12,1.26", ""),
        ("study,estimate,lower,upper\nAsh,0.39,0.12,1.26", 'measure = "odds ratio"'),
        (f"study,estimate,se\nAsh,{LOG},{SE}", 'measure = "odds ratio"'),
        (f"study,logOR,se\nAsh,{LOG},{SE}", ""),
        (f"study,ln(OR),SE(ln(OR))\nAsh,{LOG},{SE}", ""),
        (f"study,log odds ratio,variance\nAsh,{LOG},{SE**2}", ""),
        (f"study,log OR,lower,upper\nAsh,{LOG},{math.log(0.12)},{math.log(1.26)}", ""),
        (f"study,OR,selogOR\nAsh,0.39,{SE}", ""),
        (f"study,yi,vi\nAsh,{LOG},{SE**2}", 'measure = "odds ratio"'),
        (f"study,yi,sei,or,or.lb,or.ub\nAsh,{LOG},{SE},0.39,0.12,1.26", ""),
        (f"TE,seTE,treat1,treat2,studlab\n{LOG},{SE},treated,control,Ash", 'measure = "OR"'),
        (f"TE,seTE,treat1,treat2,studlab\n{-LOG},{SE},control,treated,Ash", 'measure = "OR"'),
        (f"study,treatment,diff,std.err\nAsh,treated,{LOG},{SE}\nAsh,control,NA,NA", 'measure = "OR"'),
        ("study,treatment,OR,lower,upper\nAsh,control,1.00,,\nAsh,treated,0.39,0.12,1.26", ""),
        ("study,treatment,OR\nAsh,treated,0.39 (0.12 to 1.26)\nAsh,control,Ref", ""),
        (f"study,trt,y,se\nAsh,control,,0.4\nAsh,treated,{LOG},{SE}", 'measure = "OR"'),
        (f"t[,1],t[,2],y[,2],se[,2],na[]\ncontrol,treated,{LOG},{SE},2", 'measure = "OR"'),
    ],
)
def test_one_odds_ratio(sheet, settings):
    outcome = outcome_of(sheet, settings)
    assert outcome.settings.measure == "odds ratio"
    assert contrast_of(outcome, "treated", "control") == pytest.approx((LOG, SE))


@pytest.mark.parametrize(
    "sheet",
    [
        "study,MD (90% CI)\nAsh,-1.2 (-2.0 to -0.4)",
        "study,MD,lower,upper,level\nAsh,-1.2,-2,-0.4,90",
        "study,MD (%),lower 90%,upper 90%\nAsh,−1.2%,−2%,−0.4%",
        ",,90% CI,\nstudy,MD,lower,upper\nAsh,-1.2,-2,-0.4",
        "study,MD\nAsh,-1.2 (90% CI -2 to -0.4)",
    ],
)
def test_a_stated_level(sheet):
    assert contrast_of(outcome_of(sheet), "treated", "control") == pytest.approx((-1.2, 0.8 / stats.norm.ppf(0.95)))


def test_a_risk_difference_may_be_in_percent():
    assert contrast_of(outcome_of("study,RD (%),se (%)\nAsh,-4,1.5"), "treated", "control") == pytest.approx(
        (-0.04, 0.015)
    )
    assert "from -1 to 1" in error_of("study,RD,se\nAsh,-4,1.5")


@pytest.mark.parametrize(
    ("sheet", "settings", "said"),
    [
        ("study,OR,se\nAsh,0.39,0.6", "", "could be the odds ratio or its logarithm"),
        ("study,OR,se\nAsh,-0.94,0.6", "", "head the column log odds ratio"),
        ("study,estimate,se\nAsh,0.39,0.6", 'measure = "HR"', "could be hazard ratios, or their logarithms"),
        ("study,estimate,lower,upper\nAsh,0.39,0.12,1.26", "", "could be ratios, or differences"),
        ("study,MD,lower,upper\nAsh,0.39,0.12,1.26", "", "not symmetric about 0.39"),
        ("study,OR,lower,upper\nAsh,0.69,0.12,1.26", "", "not symmetric on the log scale"),
        ("study,OR,lower,upper\nAsh,0.39,1.26,0.12", "", "must rise"),
        ("study,MD,se,lower,upper\nAsh,-1.2,4.1,-2,-0.4", "", "gives a standard error of 0.408"),
        ("study,MD,se\nAsh,-1.2,", "", "has no se or interval"),
        ("study,MD (IQR)\nAsh,-1.2 (-2 to -0.4)", "", "not a confidence interval"),
        ("study,OR,lower,upper\nAsh,0.39,0.12,1.26", 'measure = "risk ratio"', "cannot give a risk ratio"),
        ("study,measure,estimate,ci\nAsh,OR,0.39,0.12-1.26\nElm,RR,0.5,0.25-1", "", "Elm (row 3) gives a risk ratio"),
        ("study,t1,t2,effect,se\nAsh,A,B,-1,0.5", "", "could be t1 against t2, or t2 against t1"),
        ("study,treatment,diff,se\nAsh,A,0.3,0.5\nAsh,B,-1,0.5", "", "nothing says what they are compared with"),
        ("study,treatment,comparater,MD,se\nAsh,A,B,-1,0.5", "", "could be the comparator"),
        ("study,treatment,other,MD,se\nAsh,A,B,-1,0.5\nElm,B,C,1,0.4", "", "could be the comparator"),
        ("study,treatment,reference,MD,se\nAsh,A,B,-1,0.5", "", "could be the comparator"),
        ("study,comparison,MD,se\nAsh,A vs B,-1,0.5\nElm,B vs C,1,0.4", "", "could name different comparisons"),
        ("study,measure,estimate,ci\nAsh,OR,0.39,0.12-1.26\nElm,ORR,0.5,0.25-1", "", "measure cannot be ORR"),
        (PAIRS + "Ash,A,A,-1,0.5", "", "compares A with itself"),
        (PAIRS + "Ash,A,,-1,0.5", "", "has no comparator"),
        (PAIRS + "Ash,A,B,-1,0.5\nAsh,B,A,1,0.5", "", "already compares"),
        (PAIRS + "\n".join(THREE[:2]), "", "cell D3: G has 3 arms, so its contrasts are correlated"),
        (PAIRS + "\n".join(THREE).replace("1.4", "-1.4"), "", "do not add up"),
        (PAIRS + "\n".join(THREE).replace("0.699", "1.5"), "", "cannot be those of the pairs"),
        (PAIRS.replace("se\n", "se,comparator se\n") + "G,B,A,-2.3,0.718,0.7\nG,C,A,-0.9,0.695,", "", "not under"),
        (PAIRS + "A,B,A,-1,0.5\nB,B,A,-2,0.5\nC,B,A,-1.5,0.354", "", "those of the other trials pooled"),
    ],
)
def test_refusals(sheet, settings, said):
    assert said in error_of(sheet, settings)


def test_rounding_is_no_asymmetry():
    generator, rows = np.random.default_rng(1), []
    for number in range(300):
        log, se = generator.normal(0, 1), generator.uniform(0.02, 1)
        ends = np.exp([log, log - 1.96 * se, log + 1.96 * se]).round(2)
        if 0 < ends[1] < ends[0] < ends[2]:
            rows.append(f"Trial {number},{ends[0]:g},{ends[1]:g},{ends[2]:g},yes")
    assert len(outcome_of("study,OR,lower,upper,use\n" + "\n".join(rows)).trials) == len(rows) > 280


@pytest.mark.parametrize(
    "sheet",
    [
        *(PAIRS + "\n".join(rows) for rows in permutations(THREE)),
        PAIRS + "G,A,B,2.3,0.718\nG,C,A,-0.9,0.695\nG,B,C,-1.4,0.699",
        PAIRS.replace("se\n", "se,comparator se\n") + "G,B,A,-2.3,0.718,0.505\nG,C,A,-0.9,0.695,",
        PAIRS + "G,B,A,-2.3,0.718\nG,C,A,-0.9,0.695\nG,A,,,0.505",
        "study,treatment,diff,std.err\nG,B,-2.3,0.718\nG,A,NA,0.505\nG,C,-0.9,0.695",
        "t[,1],t[,2],t[,3],y[,2],y[,3],se[,2],se[,3],na[],V[]\nA,B,C,-2.3,-0.9,0.718,0.695,3,0.255",
    ],
)
def test_three_arms_keep_their_covariance(sheet):
    outcome = outcome_of(sheet)
    assert {arm.treatment: arm.se for arm in outcome.trials[0].arms} == pytest.approx(
        {"A": 0.505, "B": 0.51, "C": 0.478}, abs=0.001
    )
    assert [contrast_of(outcome, name, "A")[0] for name in "BC"] == pytest.approx([-2.3, -0.9])


def test_all_pairs_of_many_arms_give_the_arms_back():
    generator = np.random.default_rng(2)
    means, errors = generator.normal(size=5), generator.uniform(0.2, 0.6, 5)
    rows = [
        f"G,T{one},T{other},{means[one] - means[other]:.2f},{math.hypot(errors[one], errors[other]):.3f}"
        for one, other in (generator.permutation(pair) for pair in combinations(range(5), 2))
    ]
    arms = outcome_of(PAIRS + "\n".join(rows)).trials[0].arms
    assert [arm.mean for arm in arms] == pytest.approx(means - means.mean(), abs=0.005)
    assert [arm.se for arm in arms] == pytest.approx(errors, abs=0.002)
    assert "Add a row for" in error_of(PAIRS + "\n".join(rows[1:]))


@pytest.mark.parametrize(
    "sheet",
    [
        "study,treatment,comparator,events,total,OR\nAsh,A,,4,50,\nAsh,B,,9,51,\nElm,C,B,,,0.39 (0.12 to 1.26)",
        "study,treatment,events,total\nAsh,A,4,50\nAsh,B,9,51\n\n"
        "study,treatment,comparator,OR\nElm,C,B,0.39 (0.12 to 1.26)",
    ],
)
def test_arms_and_contrasts_in_one_network(sheet):
    outcome = outcome_of(sheet)
    assert [trial.reports for trial in outcome.trials] == ["binary", "contrasts"]
    assert contrast_of(outcome, "C", "B", 1) == pytest.approx((LOG, SE))
    assert "Give all of a trial's results in one way" in error_of(sheet.replace("Elm", "Ash"))


def test_arms_outrank_an_estimate_beside_them_unless_it_says_more():
    sheet = "study,ai,n1i,ci,n2i,OR,lower,upper\nAsh,4,123,11,139,0.39,0.12,1.26"
    kinds = [outcome_of(sheet.replace("OR", name)).trials[0].reports for name in ("OR", "adjusted OR", "HR")]
    assert kinds == ["binary", "contrasts", "contrasts"]


def test_an_estimate_of_no_stated_measure_is_said_to_be_a_difference():
    assert outcome_of("study,yi,vi\nAsh,0.3,0.1").settings.measure == "difference"
    assert "what these estimates measure" in error_of("study,yi,vi\nAsh,0.3,0.1", "baseline = 0.2")
    assert "measure-assumed" in codes_of("study,yi,vi\nAsh,0.3,0.1")
    assert "measure-assumed" not in codes_of("study,yi,vi\nAsh,0.3,0.1", 'measure = "SMD"')


@pytest.mark.parametrize("sides", ["control vs treatment", "placebo - drug", "usual care minus CBT", "Control/Treated"])
def test_an_estimate_of_the_control_against_the_treated_is_not_taken_for_the_reverse(sides):
    assert "has the control first" in error_of(f"study,MD ({sides}),se\nAsh,2,1")
    assert "has the control first" in error_of("study,comparison,MD,se\nAsh,Placebo vs Drug,2,1")


@pytest.mark.parametrize("words", ["drug vs placebo", "treated - control", "placebo-adjusted", "vs control"])
def test_an_estimate_may_say_that_it_is_against_the_control(words):
    assert contrast_of(outcome_of(f"study,MD ({words}),se\nAsh,2,1"), "treated", "control") == (2, 1)
