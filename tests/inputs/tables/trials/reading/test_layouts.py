"""Every layout of the same trials gives the same arms."""

import math

import pytest
from tables import xlsx
from trial_sheets import LONG, TWO_TRIALS, arms_of, codes_of, contrast_of, error_of, outcome_of, outcomes_of, translated

BINARY = {"Ash": {"treated": (4, 123), "control": (11, 139)}, "Birch": {"treated": (6, 306), "control": (29, 303)}}
NAMED = {"Ash": {"Drug": (4, 123), "Placebo": (11, 139)}, "Birch": {"Drug": (6, 306), "Placebo": (29, 303)}}
ROWS = "Ash,4,123,11,139\nBirch,6,306,29,303\n"


@pytest.mark.parametrize(
    "header",
    [
        "Study,Events treated,Total treated,Events control,Total control",
        "study,treatment events,treatment total,control events,control total",
        "Trial,Events (intervention),N (intervention),Events (comparator),N (comparator)",
        "study,Events in treatment group,Total in treatment group,Events in control group,Total in control group",
        "study,ExperimentalEvents,ExperimentalTotal,ControlEvents,ControlTotal",
        "study,Treatment n,Treatment N,Control n,Control N",
        "study,events_exp,n_exp,events_ctrl,n_ctrl",
        "study,deaths_t,n_t,deaths_c,n_c",
        "study,x.i,n.i,x.c,n.c",
        "studlab,event.e,n.e,event.c,n.c",
        "study,Ee,Ne,Ec,Nc",
        "study,ai,n1i,ci,n2i",
        "study,xt,nt,xc,nc",
        "study,rt,nt,rc,nc",
        "Name,Events 1,Total 1,Events 2,Total 2",
        "study,e1,n1,e2,n2",
        "study,events1,n1,events0,n0",
        "study,r[,2],n[,2],r[,1],n[,1]",
        "study,r..2.,n..2.,r..1.,n..1.",
        ",Experimental,,Control,\nStudy or Subgroup,Events,Total,Events,Total",
        "Study,Experimental,,Control,\n,Events,Total,Events,Total",
        "A title\nStudy,,Treatment,,Control\nStudy,n,N,n,N",
    ],
)
def test_a_row_for_each_trial(header):
    outcome = outcome_of(f"{header}\n{ROWS}")
    assert arms_of(outcome, "events", "total") == BINARY
    assert (outcome.name, outcome.treatments, outcome.settings.measure) == (
        "outcome",
        ("control", "treated"),
        "odds ratio",
    )


@pytest.mark.parametrize(
    "sheet",
    [
        "study,ai,bi,ci,di\nAsh,4,119,11,128\nBirch,6,300,29,274",
        "study,tpos,tneg,cpos,cneg\nAsh,4,119,11,128\nBirch,6,300,29,274",
        "study,Control total,Control events,Treated total,Treated events\nAsh,139,11,123,4\nBirch,303,29,306,6",
        "Study,Treatment n/N,Control n/N\nAsh,4/123,11/139\nBirch,6 / 306,29 of 303",
        "study,N,events treated,n treated,events control,n control\n"
        "Ash,262,4 (3.3%),123,11,139\nBirch,609,6,306,29,303",
        "study,events treated,no events treated,events control,no events control\nAsh,4,119,11,128\nBirch,6,300,29,274",
    ],
)
def test_other_ways_to_give_two_arms(sheet):
    assert arms_of(outcome_of(sheet), "events", "total") == BINARY


@pytest.mark.parametrize(
    "sheet",
    [
        TWO_TRIALS,
        TWO_TRIALS + "* from the authors, 2001\nAbbreviations: MI, myocardial infarction",
        "study,treatment,events\nAsh,Drug,4/123\nAsh,Placebo,11/139\nBirch,Drug,6/306\nBirch,Placebo,29/303",
        TWO_TRIALS.replace(LONG, "study,treatment,responders,sampleSize\n"),
        TWO_TRIALS.replace(LONG, "Study,T,R,N\n"),
        TWO_TRIALS.replace(LONG, "source,Intervention,n,N\n"),
        TWO_TRIALS.replace(LONG, "Trial,Arm,No. of events,No. of patients\n"),
        TWO_TRIALS.replace("Ash,P", ",P").replace("Birch,P", ",P"),
        LONG + "Ash,,,\n,Drug,4,123\n,Placebo,11,139\nBirch,,,\n,Drug,6,306\n,Placebo,29,303",
        LONG + "Ash,Drug,4,123\nBirch,Drug,6,306\nAsh,Placebo,11,139\nBirch,Placebo,29,303\nTotal,,50,871",
        "studyn,studyc,trtn,trtc,r,n\n1,Ash,2,Drug,4,123\n1,Ash,1,Placebo,11,139\n2,Birch,2,Drug,6,306\n2,Birch,1,Placebo,29,303",
        "Study,T.1,R.1,N.1,T.2,R.2,N.2,T.3,R.3,N.3\nAsh,Drug,4,123,Placebo,11,139,NA,NA,NA\nBirch,Placebo,29,303,,,,Drug,6,306",
        "study,Treatment 1,Treatment 1 events,Treatment 1 n,Arm 2,Arm 2 events,Arm 2 n\nAsh,Drug,4,123,Placebo,11,139\n"
        "Birch,Drug,6,306,Placebo,29,303",
        "study,Events Drug,Total Drug,Events Placebo,Total Placebo\n" + ROWS,
        ",Drug,,Placebo,\nStudy,Events,Total,Events,Total\n" + ROWS,
        "study,intervention,control,ai,n1i,ci,n2i\nAsh,Drug,Placebo,4,123,11,139\nBirch,Drug,Placebo,6,306,29,303",
    ],
)
def test_named_arms(sheet):
    outcome = outcome_of(sheet)
    assert arms_of(outcome, "events", "total") == NAMED
    assert outcome.treatments == ("Placebo", "Drug")


def test_the_nice_layout_has_numbered_treatments_and_may_have_no_names():
    sheet = "t[,1],r[,1],n[,1],t[,2],r[,2],n[,2],t[,3],r[,3],n[,3],na[]\n"
    sheet += "1,9,140,3,23,140,10,10,138,3\n3,11,78,2,12,85,NA,NA,1,2\nEND"
    outcome = outcome_of(sheet.replace("NA,1,2", "NA,NA,2"), 'names = { 1 = "None" }')
    assert arms_of(outcome, "events") == {
        "Study 1": {"None": (9,), "3": (23,), "10": (10,)},
        "Study 2": {"3": (11,), "2": (12,)},
    }
    assert outcome_of(sheet.replace("NA,1,2", "NA,NA,2")).treatments == ("1", "2", "3", "10")
    # BUGS needs a total even for an arm that is not there.
    assert arms_of(outcome_of(sheet), "events")["Study 2"] == {"3": (11,), "2": (12,)}
    assert "says that Study 1 has 2 arms, but 3" in error_of(sheet.replace("138,3", "138,2"))


def test_rows_of_pairs_share_an_arm_once():
    sheet = "studlab,treat1,treat2,event1,n1,event2,n2\nAsh,A,B,4,50,9,51\nAsh,A,C,4,50,12,52\nAsh,B,C,9,51,12,52\n"
    assert arms_of(outcome_of(sheet), "events", "total") == {"Ash": {"A": (4, 50), "B": (9, 51), "C": (12, 52)}}
    assert "A is listed twice in Ash" in error_of(sheet.replace("C,4,50", "C,5,50"))


@pytest.mark.parametrize(
    "sheet",
    [
        "study,m1i,sd1i,n1i,m2i,sd2i,n2i\nAsh,5,4,16,6.5,3,36",
        "study,Me,Se,Ne,Mc,Sc,Nc\nAsh,5,4,16,6.5,3,36",
        "study,mean.e,sd.e,n.e,mean.c,sd.c,n.c\nAsh,5,4,16,6.5,3,36",
        "study,Treated mean (SD),Treated n,Control mean (SD),Control n\nAsh,5 (4),16,6.5 ± 3,36",
        ",Experimental,,,Control,,\nStudy,Mean [%],SD [%],Total,Mean [%],SD [%],Total\nAsh,5,4,16,6.5,3,36",
        "study,treatment,mean,std.dev,sampleSize\nAsh,treated,5,4,16\nAsh,control,6.5,3,36",
        "study,treatment,mean (SE)\nAsh,treated,5 (1)\nAsh,control,6.5 (0.5)",
        "study,treatment,y,se\nAsh,treated,5,1\nAsh,control,6.5,0.5",
        "study,treatment,mean change,sd change,mean age,sd age,n\n"
        "Ash,treated,5%,4%,60,9,16\nAsh,control,6.5%,3%,61,8,36",
        "study,t[,1],y[,1],se[,1],t[,2],y[,2],se[,2]\nAsh,control,6.5,0.5,treated,5,1",
    ],
)
def test_means(sheet):
    outcome = outcome_of(sheet)
    assert arms_of(outcome, "mean", "se") == {"Ash": {"treated": (5, 1), "control": (6.5, 0.5)}}
    assert outcome.settings.measure == "mean difference"


@pytest.mark.parametrize(
    "sheet",
    [
        "study,x1i,n1i,t1i,x2i,n2i,t2i\nAsh,9,335,413.5,19,336,398",
        "study,event.e,time.e,event.c,time.c\nAsh,9,413.5,19,398",
        "study,treatment,events,person-years\nAsh,treated,9,413.5\nAsh,control,19,398",
        "study,trt,r,n,E\nAsh,treated,9,335,413.5\nAsh,control,19,336,398",
        "study,t1,t2,E1,E2,r1,r2\nAsh,treated,control,413.5,398,9,19",
    ],
)
def test_rates(sheet):
    outcome = outcome_of(sheet)
    assert arms_of(outcome, "events", "exposure") == {"Ash": {"treated": (9, 413.5), "control": (19, 398)}}
    assert outcome.settings.measure == "rate ratio"


def test_the_interval_of_a_mean_is_from_the_t_distribution():
    sheet = "study,treatment,mean,lower,upper,n\nAsh,A,12,10,14,10\nAsh,B,20 (17 to 23),,,"
    found = arms_of(outcome_of(sheet), "mean", "se")["Ash"]
    assert (*found["A"], *found["B"]) == pytest.approx((12, 2 / 2.262157, 20, 3 / 1.959964))
    assert "not symmetric" in error_of(sheet.replace("10,14", "11,19"))


def test_a_column_for_each_treatment():
    sheet = "study,events A,n A,events B,n B,events C,n C\nAsh,4,90,10,100,,\nElm,,,5,91,11,101"
    assert arms_of(outcome_of(sheet), "events") == {"Ash": {"A": (4,), "B": (10,)}, "Elm": {"B": (5,), "C": (11,)}}
    assert not codes_of(sheet)


def test_follow_up_is_used_only_for_a_hazard_ratio():
    sheet = "study,treatment,events,total,follow-up\nAsh,A,4,50,2.5\nAsh,B,9,51,\nBirch,A,5,60,1\nBirch,B,7,61,1"
    assert math.isnan(outcome_of(sheet).trials[0].arms[0].follow_up)
    assert "follow-up-not-used" in codes_of(sheet)
    found = arms_of(outcome_of(sheet, 'measure = "hazard ratio"'), "follow_up")
    assert found == {"Ash": {"A": (2.5,), "B": (2.5,)}, "Birch": {"A": (1,), "B": (1,)}}
    assert "Ash has no length of follow-up" in error_of(sheet.replace("2.5", ""), 'measure = "HR"')


@pytest.mark.parametrize(
    ("sheet", "measure"),
    [
        ("study,events,total\nAsh,16,17\nBirch,10,12", "proportion"),
        ("study,xi,mi\nAsh,16,1\nBirch,10,2", "proportion"),
        ("study,treatment,cases,n,estimate\nAsh,Drug,16,17,0.94\nBirch,Drug,10,12,0.83", "proportion"),
        ("study,xi,ti\nAsh,16,17\nBirch,10,12", "rate"),
        ("study,event,time\nAsh,16,17\nBirch,10,12", "rate"),
    ],
)
def test_one_arm(sheet, measure):
    outcome = outcome_of(sheet)
    assert (outcome.settings.measure, outcome.treatments) == (measure, ())
    size = "total" if measure == "proportion" else "exposure"
    assert arms_of(outcome, "events", size) == {"Ash": {"": (16, 17)}, "Birch": {"": (10, 12)}}


def test_accuracy():
    sheet = "Author,Year,Index test,TN,False negatives,TP,FP\nAsh,2001,CT,738,9,47,101\nAsh,2001,MRI,700,5,51,139\n"
    tests = outcomes_of(sheet + "Birch,2004,CT,192,10,19,12")
    assert [(each.name, each.tp, each.fp, each.fn, each.tn) for each in tests["CT"].studies] == [
        ("Ash 2001", 47, 101, 9, 738),
        ("Birch 2004", 19, 12, 10, 192),
    ]
    assert len(tests["MRI"].studies) == 1
    (study,) = outcome_of("study,tp,diseased,tn,non-diseased\nAsh,47,56,738,839").studies
    assert (study.fn, study.fp) == (9, 101)


def counts_of(outcome, trial):
    return [(each.first, each.last, each.count) for each in outcome.trials[trial].arms[0].categories]


def test_cutoffs_may_differ_between_trials():
    sheet = "study,treatment,n,PASI 90,PASI50,PASI 75\n"
    sheet += "Ash,A,100,10,60,35\nAsh,B,90,1,9,4\nBirch,A,50,NA,NA,20\nBirch,B,51,,,3"
    outcome = outcome_of(sheet)
    assert outcome.categories == ("Below PASI50", "PASI50 to PASI 75", "PASI 75 to PASI 90", "PASI 90 or more")
    assert counts_of(outcome, 0) == [(0, 0, 40), (1, 1, 25), (2, 2, 25), (3, 3, 10)]
    assert counts_of(outcome, 1) == [(0, 1, 30), (2, 3, 20)]
    assert "70 reached PASI 75, more than the 60" in error_of(sheet.replace(",35", ",70"))
    assert "different sets of cut-offs" in error_of(sheet.replace("51,,", "51,1,"))


@pytest.mark.parametrize(
    ("headings", "settings"),
    [
        ("category: mild,category: moderate,category: severe", ""),
        ("mild,moderate,severe", 'categories = ["mild", "moderate", "severe"]'),
        ("r1,r2,r3", 'categories = ["r1", "r2", "r3"]'),
    ],
)
def test_separate_categories(headings, settings):
    sheet = f"study,treatment,total,{headings}\nAsh,A,30,5,15,10\nAsh,B,31,11,20,0"
    assert counts_of(outcome_of(sheet, settings), 0) == [(0, 0, 5), (1, 1, 15), (2, 2, 10)]
    assert "add up to 30, which is not its total" in error_of(sheet.replace("A,30", "A,33"), settings)
    assert "no count in this category" in error_of(sheet.removesuffix("0"), settings)


def test_outcomes_of_different_kinds():
    sheet = (
        "outcome,study,treatment,events,total,mean,sd\nDeath,Ash,A,4,50,,\n,,B,9,51,,\n,Birch,A,3,40,,\n,,C,2,41,,\n"
        "Pain,Ash,A,,50,3.5,2\n,,B,,51,4.5,2.1"
    )
    death, pain = outcomes_of(sheet).values()
    assert (death.name, death.settings.measure, len(death.trials)) == ("Death", "odds ratio", 2)
    assert (pain.name, pain.settings.measure, pain.treatments) == ("Pain", "mean difference", ("A", "B"))


def test_an_outcome_may_be_named_like_a_summary():
    assert outcome_of("outcome,study,ai,n1i,ci,n2i\nTotal events,Ash,4,23,11,39").name == "Total events"


def test_studies_are_named_by_author_and_year():
    sheet = "trial,author,year,ai,n1i,ci,n2i\n1,Ash,1948,4,123,11,139\n2,Ash,1960,6,306,29,303\n3,Ash,1960,3,231,11,220"
    assert list(arms_of(outcome_of(sheet))) == ["Ash 1948", "Ash 1960 (2)", "Ash 1960 (3)"]
    sheet = "study,year,treatment,r,n\nAsh,1948,A,4,50\nAsh,,B,9,51\nAsh,1960,A,3,40\nAsh,1960,B,2,41\n"
    sheet += "Elm,1970,A,5,9\nElm,1970,B,1,8"
    assert list(arms_of(outcome_of(sheet))) == ["Ash 1948", "Ash 1960", "Elm"]


@pytest.mark.parametrize("name", ["None", "NA", "No treatment", "Reference", "Baseline", "1", "5-FU + LV", "<b>"])
def test_any_text_is_a_treatment(name):
    long = f"{LONG}Ash,Drug,4,123\n,{name},11,139\n"
    wide = f"study,t1,r1,n1,t2,r2,n2,t3,r3,n3\nAsh,Drug,4,123,{name},11,139,NA,NA,NA"
    pairs = f"study,treatment,comparator,MD,se\nAsh,Drug,{name},1.5,0.5"
    for sheet in (long, wide, pairs):
        assert outcome_of(f"reference,{name}\n{sheet}").treatments == (name, "Drug")


FOREST = """\
,Aspirin,,Control,,,Risk Ratio
Study or Subgroup,Events,Total,Events,Total,Weight,"M-H, Fixed, 95% CI"
1.1.1 Adults,,,,,,
Ash 1990,4,123,11,139,20.1%,"0.41 [0.13, 1.26]"
Birch 1991,0,20,0,21,,Not estimable
Subtotal (95% CI),,143,,160,20.1%,"0.41 [0.13, 1.26]"
Total events,4,,11,,,
Heterogeneity: Not applicable,,,,,,
Test for overall effect: Z = 1.56 (P = 0.12),,,,,,
1.1.2 Children,,,,,,
Cedar 1992,6,306,29,303,79.9%,"0.20 [0.09, 0.49]"
Subtotal (95% CI),,306,,303,79.9%,"0.20 [0.09, 0.49]"
Total (95% CI),,449,,463,100.0%,"0.26 [0.13, 0.51]"
Total events,10,,40,,,
Heterogeneity: Chi² = 0.93, df = 1 (P = 0.33); I² = 0%,,,,,
"""


def test_a_revman_table():
    outcome = outcome_of(FOREST, 'subgroup = "subgroup"')
    assert arms_of(outcome, "events", "total") == {
        "Ash 1990": {"Aspirin": (4, 123), "control": (11, 139)},
        "Birch 1991": {"Aspirin": (0, 20), "control": (0, 21)},
        "Cedar 1992": {"Aspirin": (6, 306), "control": (29, 303)},
    }
    assert outcome.settings.measure == "risk ratio"
    assert [trial.subgroup for trial in outcome.trials] == ["Adults", "Adults", "Children"]
    assert outcome_of(FOREST, 'measure = "odds ratio"').settings.measure == "odds ratio"


def test_a_revman_table_of_inverse_variances():
    sheet = ',,,,Hazard Ratio\nStudy or Subgroup,log[Hazard Ratio],SE,Weight,"IV, Fixed, 95% CI"\n'
    outcome = outcome_of(sheet + 'Ash,-0.592,0.345,100%,"0.55 [0.28, 1.09]"\nTotal (95% CI),,,100%,"0.55 [0.28, 1.09]"')
    assert outcome.settings.measure == "hazard ratio"
    assert contrast_of(outcome, "treated", "control") == pytest.approx((-0.592, 0.345))


def test_an_export_of_revman_5():
    sheet = """\
Comparison Number,Outcome Number,Subgroup Number,Name,Data Type,Effect Measure,Events 1,Mean 1,SD 1,Total 1,Events 2,\
Mean 2,SD 2,Total 2,O-E,Var,Effect Estimate,SE,CI Start,CI End,Weight,Group Label 1,Group Label 2,Year of study
1,0,0,Drug versus placebo,,,,,,,,,,,,,,,,,,,,
1,1,0,Death,DIC,RR,10,,,429,40,,,442,,,0.26,,0.13,0.51,100,Drug,Placebo,
1,1,1,Adults,DIC,RR,4,,,123,11,,,139,,,0.41,,0.13,1.26,20,,,
1,1,1,Ash,,,4,0,0,123,11,0,0,139,0,0,0.41,0.57,0.13,1.26,20,,,1990
1,1,2,Children,DIC,RR,6,,,306,29,,,303,,,0.2,,0.09,0.49,80,,,
1,1,2,Birch,,,6,0,0,306,29,0,0,303,0,0,0.2,0.44,0.09,0.49,80,,,1991
1,2,0,Pain,CON,SMD,0,,,16,0,,,36,,,-0.4,,-1,0.2,100,Drug,Placebo,
1,2,0,Ash,,,0,0,4,16,0,6.5,3,36,0,0,-0.4,0.3,-1,0.2,100,,,1990
1,3,0,Survival,IV,Hazard Ratio,0,,,0,0,,,0,,,0.5532,,0.2813,1.0878,100,Drug,Placebo,
1,3,0,Ash,,,0,0,0,0,0,0,0,0,0,0,0.5532,0.345,0.2813,1.0878,100,,,1990
1,4,0,Relapse,IPD,Hazard Ratio,20,,,50,30,,,50,,,0.6,,0.34,1.05,100,Drug,Placebo,
1,4,0,Ash,,,20,0,0,50,30,0,0,50,-6,12,0.61,0.29,0.34,1.07,100,,,1990
"""
    death, pain, survival, relapse = outcomes_of(sheet, '[trials.Death]\nsubgroup = "subgroup"').values()
    assert arms_of(death, "events", "total") == NAMED
    assert (death.settings.measure, [trial.subgroup for trial in death.trials]) == (
        "risk ratio",
        ["Adults", "Children"],
    )
    assert arms_of(pain, "mean", "sd") == {"Ash": {"Drug": (0, 4), "Placebo": (6.5, 3)}}
    assert pain.settings.measure == "standardised mean difference"
    assert contrast_of(survival, "Drug", "Placebo") == pytest.approx((-0.592, 0.345), abs=0.001)
    assert contrast_of(relapse, "Drug", "Placebo") == pytest.approx((-6 / 12, 12**-0.5))


def test_an_export_of_revman_web():
    sheet = """\
Analysis group,Analysis number,Analysis name,Subgroup,Applicability,Study,Study year,GIV Mean,GIV SE,Experimental mean,\
Experimental SD,Experimental cases,Experimental N,Control mean,Control SD,Control cases,Control N,O-E,Variance,Weight,\
Mean,CI start,CI end,Footnotes
1,1,Death,,OVERALL_ONLY,Ash,1990,0.0,0.0,0.0,0.0,4,123,0.0,0.0,11,139,0.0,0.0,20,0.39,0.12,1.26,
1,1,Death,Men,SUBGROUP_ONLY,Ash,1990,0.0,0.0,0.0,0.0,1,60,0.0,0.0,5,70,0.0,0.0,20,0.2,0.02,1.9,
1,1,Death,,SUBGROUP_AND_OVERALL,Birch,1991,0.0,0.0,0.0,0.0,6,306,0.0,0.0,29,303,0.0,0.0,80,0.19,0.08,0.46,
2,1,Death,,SUBGROUP_AND_OVERALL,Ash,1990,-0.592,0.345,0.0,0.0,0,53,0.0,0.0,0,52,0.0,0.0,100,0.55,0.28,1.09,
"""
    found = outcomes_of(sheet, '[trials."Death 2.1"]\nmeasure = "hazard ratio"')
    assert arms_of(found["Death 1.1"], "events", "total") == BINARY
    assert contrast_of(found["Death 2.1"], "treated", "control") == pytest.approx((-0.592, 0.345))


def test_an_arm_that_is_not_reported_is_left_out_with_a_warning():
    sheet = TWO_TRIALS + "Birch,Other,NR,300\nCedar,Drug,NA,20\nCedar,Placebo,NA,21"
    assert arms_of(outcome_of(sheet), "events", "total") == NAMED
    assert "arm-not-reported" in codes_of(sheet)
    assert "Write 0 if it is 0" in error_of(sheet.replace("NR", ""))


def test_merged_cells_in_a_workbook(tmp_path):
    import xlsxwriter

    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet("Extraction")
        sheet.write_row(0, 0, ["study", "treatment", "events", "total", "age"])
        for row, (study, age) in ((1, ("Ash", 61)), (3, (2, 55))):
            for column, value in ((0, study), (4, age)):
                sheet.merge_range(row, column, row + 1, column, value, book.add_format())
        for row, cells in enumerate([("A", 4, 123), ("B", 11, 139), ("A", 6, 306), ("B", 29, 303)], 1):
            sheet.write_row(row, 1, cells)
    outcome = outcome_of(path, 'covariates = ["age"]')
    assert [(trial.name, trial.treatments, trial.covariates) for trial in outcome.trials] == [
        ("Ash", ("A", "B"), {"age": 61}),
        ("2", ("A", "B"), {"age": 55}),
    ]


EVIDENCE = [["study", "treatment", "estimates", "events", "total"], ["Ash", "Drug", "p", 4, 123]]


@pytest.mark.parametrize("name", ["trials.csv", "accuracy.csv", "data.csv"])
def test_evidence_stays_evidence_whatever_its_file_is_called(name):
    made = translated("\n".join(",".join(map(str, row)) for row in EVIDENCE), name=name)
    assert (made.trials, list(made.keys["sources"])) == ([], ["Ash"])


def test_trials_stay_trials_in_a_file_called_evidence():
    assert outcome_of("better,lower\n" + TWO_TRIALS, name="evidence.csv").settings.better == "lower"


def test_other_tables_keep_their_sheets(tmp_path):
    path = xlsx(
        tmp_path,
        Data=EVIDENCE,
        Trials=[["study", "intervention", "n", "country"], ["Ash", "Drug", 123, "Peru"]],
        Options=[["intervention", "cost", "effect", "study", "se"], ["Old", 0, 0], ["New", 1, "p"], ["wtp", 9]],
        Next=[["study", "treatment", "estimates", "n", "fixed cost"], ["Elm", "Drug", "p", 100, 5]],
        Beliefs=[["name", "mean", "se", "prior", "study"], ["p", "", "", "0 to 1", "Oak"]],
    )
    made = translated(path)
    assert made.trials == []
    assert (list(made.keys["decision"]["cost"]), made.keys["proposed"][0]["name"]) == (["Old", "New"], "Elm")
    assert next(each.text for each in made.cautions if each.code == "sheet-not-read").startswith(
        "nothing was read from 'Trials'"
    )


@pytest.mark.parametrize(
    "sheet",
    [
        ",Drug,,Placebo,\nStudy,n,N,n,N\n" + ROWS,
        ",Drug,,,Placebo,,\nStudy,n,N,%,n,N,%\nAsh,4,123,3.3,11,139,7.9\nBirch,6,306,2.0,29,303,9.6",
        ",Arm 1,,,Arm 2,,\nStudy,Drug,Events,Total,Drug,Events,Total\nAsh,Drug,4,123,Placebo,11,139\n"
        "Birch,Placebo,29,303,Drug,6,306",
    ],
)
def test_named_arms_in_a_header_of_two_rows(sheet):
    assert arms_of(outcome_of(sheet), "events", "total") == NAMED


def test_an_estimate_beside_named_arms_sets_the_measure():
    sheet = ',Drug,,Placebo,,Risk Ratio\nStudy,Events,Total,Events,Total,"M-H, Random, 95% CI"\n'
    sheet += 'Ash,4,123,11,139,"0.41 [0.13, 1.26]"'
    assert outcome_of(sheet).settings.measure == "risk ratio"
    assert "Drug against Placebo, or the reverse" in error_of(sheet.replace("Risk", "Hazard"))


def test_a_mean_at_baseline_is_no_result():
    header = "Study;Arm;N;Mean (baseline);SD (baseline);Mean ± SD\n"
    outcome = outcome_of(header + "Ash;A;50;9;2;5.2 ± 1.4\nAsh;B;52;9.1;2.1;6.1 ± 1.5")
    assert arms_of(outcome, "mean", "sd") == {"Ash": {"A": (5.2, 1.4), "B": (6.1, 1.5)}}
    assert "both seem to head the mean" in error_of("Study,Arm,N,Mean,Mean change,SD change\nAsh,A,50,9,-5,1.4")


def test_a_third_arm_beside_treated_and_control_is_not_dropped():
    sheet = "Study;Events control;Total control;Events treated;Total treated;Events {0};Total {0}\nAsh;4;90;9;80;13;170"
    for arm in ("treatment 2", "high dose"):
        assert "further arm" in error_of(sheet.format(arm))
    assert outcome_of(sheet.format("overall")).treatments == ("control", "treated")
