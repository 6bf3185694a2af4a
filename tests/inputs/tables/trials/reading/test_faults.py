"""Bad sheets of trials, each refused at its cell, and sheets that only look bad."""

import pytest
import xlsxwriter
from trial_sheets import LONG, TWO_TRIALS, codes_of, error_of, outcome_of

WIDE = "study,events treated,total treated,events control,total control\n"
MEANS = "study,treatment,mean,sd,total\n"


def with_use(sheet, *answers):
    lines = sheet.strip().split("\n")
    return "\n".join(f"{line},{answer}" for line, answer in zip(lines, ("use", *answers), strict=True))


@pytest.mark.parametrize(
    ("sheet", "cell", "said"),
    [
        (TWO_TRIALS + "Elm,C,1,9\nElm,D,2,9", "A6", "2 groups that no trial joins: (1) Drug and Placebo; (2) C and D"),
        (TWO_TRIALS + "Birch,Drug,7,300", "A6", "Drug is listed twice in Birch, here and in row 4"),
        (TWO_TRIALS + "Elm,Drug,7,300", "A6", "Elm has only one arm"),
        (LONG + "Ash,A,1,9\nElm,B,2,9", "A2", "To pool single arms"),
        (TWO_TRIALS.replace("Birch,P", "birch,P"), "A5", "could be the study “Birch” of cell A4"),
        (TWO_TRIALS.replace("Birch,P", "Brich,P"), "A5", "could be the study “Birch”"),
        (TWO_TRIALS.replace("Birch,P", ",P"), "A5", "this row has no study"),
        (TWO_TRIALS.replace("Birch,Placebo", "Birch,"), "B5", "has no treatment"),
        (TWO_TRIALS.replace("4,123", "124,123"), "C2", "124 events, more than its total of 123"),
        (TWO_TRIALS.replace("4,123", "3.3,123"), "C2", "must be a whole number"),
        (TWO_TRIALS.replace("4,123", "-4,123"), "C2", "must be a whole number"),
        (TWO_TRIALS.replace("4,123", "3%,123"), "C2", "is a percentage"),
        (TWO_TRIALS.replace("events", "events (%)"), "C2", "is a percentage"),
        (TWO_TRIALS.replace("4,123", "4 (13%),123"), "C2", "not 13%"),
        (TWO_TRIALS.replace("4,123", "0,0"), "D2", "a total of 0"),
        (TWO_TRIALS.replace("4,123", "4,"), "D2", "Drug in Ash has no total"),
        (TWO_TRIALS.replace("4,123", "#REF!,123"), "C2", "shows the error"),
        (TWO_TRIALS.replace("total", "person-years (1000s)"), "D2", "in the units of"),
        (TWO_TRIALS.replace("events", "strokes"), "A1", "If “strokes” counts the events"),
        (TWO_TRIALS.replace("treatment", "given"), "A3", "If the column “given” is the treatment"),
        (TWO_TRIALS.replace("treatment", "treatmnet"), "B1", "could be the treatment"),
        (TWO_TRIALS.replace("study", "paper"), "A1", "no column for the study"),
        ("study,treatment,mean,total\nAsh,A,1,9\nAsh,B,2,9", "A2", "has no sd or se"),
        ("study,Events,Total,Events,Total\nAsh,4,123,11,139", "D1", "nothing says which arm is treated"),
        ("study,Events,Total,Events.1,Total.1\nAsh,4,23,11,39", "D1", "nothing says which arm"),
        ("Aspirin trials,,,,\nstudy,Events,Total,Events,Total\nAsh,4,123,11,139", "D2", "nothing says which arm"),
        ("study,events,total,control events,control total\nAsh,4,23,11,39", "D1", "of a second arm"),
        ("study,r1,n1,r2,n2\nAsh,4,123,11,139", "B1", "arm 1 could be the control"),
        ("study,e1,n1,e2,n2,e3,n3\nAsh,4,123,11,139,3,120", "F1", "nothing says what each arm was given"),
        ("study,t1,r1,n1,t2,r2,n2\nAsh,A,4,123,,11,139", "E2", "has no treatment"),
        ("study,t1,r1,n1,t2,r2,n2\nAsh,A,4,123,A,11,139", "E2", "A is listed twice in Ash, in this row"),
        ("study,arm,events MI,n MI,events stroke,n stroke\nAsh,A,4,123,11,123", "E1", "could be arms, or different"),
        ("study,events treated,total treated,events control\nAsh,4,23,11", "D1", "the control arm has no total"),
        (WIDE + "Ash,4,123,11,139\nAsh,6,306,29,303", "B3", "Ash is listed twice"),
        (WIDE + "Ash,4,123,11,139\n,6,306,29,303", "B3", "this row has no study"),
        (WIDE + "Ash,4,123,11,139\nElm,4,123,11,139", "A3", "Elm has the same results as Ash (row 2)"),
        (WIDE + "Ash 2001a,4,123,11,139\nAsh 2001b,9,120,11,139", "A3", "the same control arm as Ash 2001a"),
        (WIDE + "Ash,4,123,11,139\nElm,6,306,29,303\nAdults,10,429,40,442", "A4", "the sums of other rows"),
        (WIDE + "Ash,4,123,11,139\nElm,6,306,29,303\nPooled,9,400,41,440", "A4", "sounds like a summary"),
        (WIDE + "Ash,4,123,11,139\nElm (excluded),6,306,29,303", "A3", "could be meant to count, or not"),
        (WIDE + "Ash,4,123,11,139\nExcluded studies\nElm,6,306,29,303", "A4", "below “Excluded studies”"),
        (MEANS + "Ash,A,1,0,9\nAsh,B,2,1,9", "D2", "must be above 0"),
        ("study,treatment,mean,sd,se,n\nAsh,A,1,0.5,4,64\nAsh,B,2,4,0.5,64", "E2", "not swapped"),
        ("study,mean,sd,n\nAsh,1,4,64\nElm,2,4,64", "A2", "only proportions and rates of one arm"),
        (
            "study,treatment,r,n,mean,sd\nAsh,A,1,9,,\nAsh,B,2,9,,\nElm,A,,9,1,2\nElm,B,,9,2,2",
            "A4",
            "different outcomes",
        ),
        ("study,OR,lower,upper\nAsh,,0.12,1.26\nElm,0.5,0.25,1", "B2", "Ash has nothing under OR"),
        ("treatment,comparator,MD,se\nA,B,1,0.5", "A1", "no column for the study"),
        (TWO_TRIALS + "population,5000\nstrategy,net benefit\nOld,0\nNew,1", "A6", "a setting of Decision"),
        (TWO_TRIALS + "study,sizes\nNew,100; 200", "A6", "looks like a header"),
        ("study,TP,FP,FN\nAsh,1,2,3", "A1", "no column for TN"),
        ("study,TP,FP,FN,TN\nAsh,0,2,0,9", "B2", "nobody with the condition"),
        ("study,TP,FP,FN,TN\nAsh,1,2,3,9\nAsh,2,4,2,7", "A3", "Keep one threshold"),
        ("study,parametre,events,total\nAsh,p,1,9", "A1", "no column is headed estimates"),
        ("study,estimate,events,total\nAsh,p,1,9\nElm,q,2,9", "B1", "estimates"),
    ],
)
def test_refusals(sheet, cell, said):
    error = error_of(sheet)
    assert f"cell {cell}:" in error.split("\n")[0] and said in error, error


def pair(one, other):
    return f"{LONG}Ash,{one},4,123\nAsh,Placebo,11,139\nElm,{other},6,306\nElm,Placebo,29,303"


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Aspirin", "aspirin"),
        ("Self help", "Self-help"),
        ("Self help", "selfhelp"),
        ("Drug 10 mg", "Drug 10mg"),
        ("Drug 10 mg", "Drug 10.0 MG"),
        ("Aspirin", "Asprin"),
        ("Aspirin", "Aspirni"),
        ("Low-dose warfarin", "Low dose warfarim"),
        ("Aspirin + heparin", "Heparin and aspirin"),
        ("Café", "Cafe"),
    ],
)
def test_a_treatment_spelt_two_ways(one, other):
    assert f"cell B4: “{other}” could be the treatment “{one}” of cell B2" in error_of(pair(one, other))
    assert len(outcome_of(pair(one, other), f'distinct = ["{other}"]').treatments) == 3


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Drug 10 mg", "Drug 20 mg"),
        ("Drug 2.5 mg", "Drug 25 mg"),
        ("PCI", "PTCA"),
        ("tPA", "rPA"),
        ("LABA", "LAMA"),
        ("Drug A", "Drug B"),
        ("DrugA", "DrugB"),
        ("citalopram", "escitalopram"),
        ("fluoxetine", "duloxetine"),
        ("prednisone", "prednisolone"),
        ("ER+", "ER-"),
        ("A + B", "A"),
        ("CBT", "CBT+"),
        ("针灸", "中药"),
        ("+", "*"),
    ],
)
def test_names_that_differ(one, other):
    assert set(outcome_of(pair(one, other)).treatments) == {one, other, "Placebo"}


def test_an_accent_is_the_same_however_it_is_encoded():
    assert outcome_of(pair("Caf\u00e9", "Cafe\u0301")).treatments == ("Placebo", "Café")


def test_two_arms_of_one_trial_differ_though_a_letter_apart():
    assert len(outcome_of(LONG + "Ash,Typical,4,123\nAsh,Atypical,11,139").treatments) == 2


def test_trials_of_one_comparison_differ_though_a_letter_apart():
    assert len(outcome_of(WIDE + "Chang 2010,4,123,11,139\nZhang 2010,6,306,29,303").trials) == 2


def test_leaving_out_a_trial_may_part_the_network():
    sheet = TWO_TRIALS.replace("Birch,Drug", "Birch,C") + "Elm,C,1,9\nElm,D,2,9"
    assert len(outcome_of(sheet).treatments) == 4
    assert "with the rows that are left out, the treatments form 2" in error_of(
        with_use(sheet, "", "", "no", "no", "", "")
    )


def test_use_in_a_trial_of_three_arms():
    sheet = TWO_TRIALS + "Birch,Other,9,300"
    assert outcome_of(with_use(sheet, "", "", "", "", "no")).trials[1].treatments == ("Drug", "Placebo")
    assert "left out in its first row only" in error_of(with_use(sheet, "", "", "no", "", ""))
    assert outcome_of(with_use(sheet, "", "", "no", "yes", "yes")).trials[1].treatments == ("Placebo", "Other")
    assert "every row of evidence is left out" in error_of(with_use(sheet, *["no"] * 5))
    assert "not marked for use" in error_of(with_use(sheet, "yes", "yes", "", "", ""))


def test_use_settles_a_repeat():
    sheet = WIDE + "Ash,4,123,11,139\nElm,4,123,11,139\nOak,6,306,29,303"
    assert [len(outcome_of(with_use(sheet, "", answer, "")).trials) for answer in ("yes", "no")] == [3, 2]


def test_small_round_trials_may_agree_by_chance():
    assert len(outcome_of(WIDE + "Ash,0,20,1,20\nElm,0,20,1,20\nOak,6,306,29,303").trials) == 3


def test_a_row_called_total_is_a_trial_only_if_it_is_said_to_be():
    sheet = WIDE + "Ash,4,123,11,139\nElm,6,306,29,303\n"
    assert len(outcome_of(sheet + "Total,10,429,40,442").trials) == 2
    assert "sounds like a summary" in error_of(sheet + "TOTAL,347,5033,351,5030")
    assert len(outcome_of(with_use(sheet + "TOTAL,347,5033,351,5030", "", "", "yes")).trials) == 3


def test_an_se_among_sds():
    sheet = MEANS + "".join(
        f"{name},A,{sd},{sd},64\n{name},B,2,{sd},64\n" for name, sd in zip("PQRS", (4, 5, 0.6, 4.5), strict=True)
    )
    assert "cell D6: the SD in R comes to 0.6" in error_of(sheet) and "could be an se and not an sd" in error_of(sheet)
    assert len(outcome_of(with_use(sheet, "", "", "", "", "yes", "", "", "")).trials) == 4
    assert len(outcome_of(sheet, 'measure = "SMD"').trials) == 4
    assert "unlike-spread" in codes_of(sheet.replace("0.6", "60"))


def test_a_hidden_row_is_asked_about(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet("Trials")
        for row, line in enumerate([WIDE.strip().split(","), ["Ash", 4, 123, 11, 139], ["Elm", 6, 306, 29, 303]]):
            sheet.write_row(row, 0, line)
        sheet.set_row(2, options={"hidden": True})
    assert "cell A3: this is hidden" in error_of(path)


def test_limits():
    sheet = LONG + "".join(f"S{number},Placebo,1,9\nS{number},T{number},2,9\n" for number in range(201))
    assert "at most 200 treatments" in error_of(sheet)
    assert "at most 50 arms" in error_of(LONG + "".join(f"Ash,T{number},2,9\n" for number in range(51)))


def test_unknown_headings_of_several_words_are_not_parted_at_their_spaces():
    sheet = "Study,Death events treated,Death total treated,Death events control,Death total control\nAsh,4,90,9,80"
    assert "For trials, head them" in error_of(sheet)


def test_a_study_under_two_subheadings_may_have_two_outcomes():
    sheet = (
        "Study,Events treated,Total treated,Events control,Total control\nDeath\nAsh,4,90,9,80\nStroke\nAsh,2,90,7,80"
    )
    assert "If “Stroke” is an outcome" in error_of(sheet)


@pytest.mark.parametrize(
    "sheet",
    [
        "Study,Treatment,Deaths,Strokes,N\nAsh,Drug,4,2,90\nAsh,Placebo,9,7,80",
        "Study,Treatment,Strokes (n),Deaths\nAsh,Drug,2/90,4/90\nAsh,Placebo,7/80,9/80",
        "Study,Deaths,Strokes at 30 days,Person-years\nAsh,4,2,90.5\nBirch,9,NR,80",
        "Study,Deaths treated,Strokes treated,N treated,Deaths control,Strokes control,N control\nAsh,4,2,90,9,7,80",
    ],
)
def test_one_of_two_outcomes_side_by_side_is_read_only_if_it_is_chosen(sheet):
    assert "could be another outcome beside “Deaths" in error_of(sheet)
    assert outcome_of(sheet.replace("Deaths", "Events")).trials[0].arms[0].events in (4, 9)
    assert outcome_of(sheet.replace("Strokes", "notes: Strokes")).trials[0].arms[0].events in (4, 9)


def test_what_describes_an_arm_or_a_trial_is_no_further_outcome():
    header = "Study,Treatment,Deaths,N,Mean age (years),Centres,Cost,BMI\n"
    assert outcome_of(header + "Ash,Drug,4,90,61,3,500,27.5\nAsh,Placebo,9,80,62,3,20,28").trials


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("{header}Death\n", "Stroke\n"),
        ("Death\n{header}", "\nStroke\n{header}"),
        ("{header}Death\n", "Stroke\n{header}"),
    ],
)
def test_trials_under_two_subheadings_are_not_pooled_unasked(first, second):
    sheet = f"{first}Ash,Drug,4,90\nAsh,Placebo,9,80\n{second}Birch,Drug,2,60\nBirch,Placebo,7,70".format(header=LONG)
    assert "If “Stroke” is an outcome" in error_of(sheet)


def test_subheadings_that_are_explained_are_no_outcomes():
    sheet = LONG + "{}\nAsh,A,4,90\nAsh,B,9,80\n{}\nBirch,A,2,60\nBirch,C,7,70"
    assert len(outcome_of(sheet.format("A vs B", "A vs C")).trials) == 2
    assert len(outcome_of(sheet.format("Ash", "Birch")).trials) == 2
    assert len(outcome_of(sheet.format("Ash", "Birch").replace("Ash,", ",").replace("Birch,", ",")).trials) == 2
    grouped = outcome_of(sheet.format("Adults", "Children").replace(",C,", ",B,"), 'subgroup = "subgroup"')
    assert [trial.subgroup for trial in grouped.trials] == ["Adults", "Children"]


def test_studies_of_accuracy_under_two_subheadings_may_be_of_two_tests():
    assert "If “LFT” is a test" in error_of("study,TP,FP,FN,TN\nPCR\nAsh,40,3,5,90\nLFT\nBirch,30,2,9,70")
