"""The columns and settings of the Trials and Accuracy tables, and the words for measures and controls."""

import re
from dataclasses import replace
from functools import partial

from consilience.inputs.tables.columns import NOTES, USE
from consilience.inputs.tables.schema import Column, plain
from consilience.inputs.tables.trials.dataset import Measure

EFFECTS = ("random", "common")
BETTER = ("lower", "higher")
# The names of arms that have none.
TREATED, CONTROL = "treated", "control"
_MEASURE_ALIASES: dict[Measure, str] = {
    "odds ratio": "or, peto or",
    "risk ratio": "rr, relative risk",
    "risk difference": "rd, absolute risk difference",
    "rate ratio": "irr, incidence rate ratio",
    "hazard ratio": "hr",
    "mean difference": "md, wmd, mean diff, difference in means, weighted mean difference",
    "standardised mean difference": "smd, standardized mean difference, std mean difference, hedges g, cohens d",
    "proportion": "",
    "rate": "",
}
MEASURES = tuple(_MEASURE_ALIASES)
MEASURE_NAMED = {
    plain(name): measure
    for measure, others in _MEASURE_ALIASES.items()
    for name in (measure, *others.split(","))
    if name
}
# A treatment that is plainly a control.
INACTIVE = re.compile(
    r"(?i)placebo|pbo|plac|sham|controls?|ctrl|none|no ?(?:treatment|intervention|contact)|no[ _-]\w+|untreated"
    r"|wait(?:ing)?[ _-]?list|(?:usual|standard(?:[ _-]of)?)[ _-]?care|treatment[ _-]as[ _-]usual|tau|soc|vehicle"
    r"|(?:best[ _-])?supportive[ _-]care|(?:placebo|control) ?/ ?(?:placebo|control|standard care|no treatment)"
)

_count, _result = partial(Column, holds="count"), partial(Column, holds="result")
_rare = partial(Column, usual=False)
# A setting keeps every cell to its right, since its label may stand again for another outcome.
_setting = partial(Column, is_list=True)

# Of several headings for a name, the earliest here is read.
_STUDY = Column(
    "study",
    "The trial's name. Rows with the same name are one trial.",
    aliases="study name, studyc, studlab, study or subgroup, study label, trial name, trial, author year, "
    "author and year, study id, trial id, studyn, study number",
    as_text=True,
)
_IDENTITY = (
    _rare("author", "With the year, in place of the study.", aliases="authors, first author, author name"),
    _rare(
        "year", "It tells apart studies of one name.", aliases="study year, year of study, publication year, pubyear"
    ),
    _rare("id", "A number for the study, if it has no name."),
)
_USE = replace(USE, aliases="include, included, used", usual=True)
_NOTES = replace(NOTES, aliases=NOTES.aliases.replace("year", "footnotes"))

TRIAL_COLUMNS = (
    _STUDY,
    Column(
        "treatment",
        "What this arm was given. Spell it the same way in every trial.",
        aliases="treatment name, trtc, treatments, intervention, trt, treat, int, experimental, treated, tx, drug, "
        "therapy, regimen, trtn, t, arm, group",
        as_text=True,
    ),
    _count(
        "events",
        "How many had the outcome. 12 of 100 gives the total too.",
        aliases="event, r, x, xi, responders, resp, response, responses, cases, deaths, death, count, numerator, "
        "successes, number of events, no of events, n events, events n, event count, events total, r n",
    ),
    _count(
        "total",
        "How many were in the arm.",
        aliases="totals, n, ni, sample size, denominator, participants, patients, number of participants, "
        "number of patients, no of patients, no of participants, total n, n total, analysed, analyzed, n analysed, "
        "randomised, randomized, n randomised, n randomized",
    ),
    _result(
        "exposure",
        "In place of a total, for a rate: the person-years, say.",
        aliases="person years, patient years, person time, person months, person days, py, pyrs, pyears, pyar, "
        "person years at risk, time at risk, ti",
    ),
    _result("mean", "For a measured outcome. Give its sd and total, or its se.", aliases="means, y, m, mean change"),
    _result(
        "sd",
        "The standard deviation between people.",
        aliases="standard deviation, std dev, st dev, sdi, s d, sd change",
    ),
    _result(
        "se",
        "The standard error of the mean or of the estimate. For a ratio, that of its logarithm.",
        aliases="standard error, std error, std err, sem, sei, s e, se change",
    ),
    Column(
        "outcome",
        "Each outcome is analysed by itself. Leave it empty if there is one.",
        aliases="outcome name, endpoint, outcome measure, analysis name",
        as_text=True,
    ),
    _USE,
    _NOTES,
    *_IDENTITY,
    _rare(
        "comparator",
        "What the estimate compares the treatment with.",
        aliases="comparator name, control, control name, ctrl, versus, vs, comparison group, control group, "
        "baseline treatment, reference treatment, control treatment",
        as_text=True,
    ),
    _result(
        "estimate",
        "The treatment against the comparator. Head it with its measure, such as odds ratio or mean difference.",
        aliases="effect, effect size, effect estimate, point estimate, es",
        usual=False,
    ),
    _result("variance", "The square of the se.", aliases="var, vi", usual=False),
    _result("lower", "The lower end of the estimate's 95% interval.", usual=False),
    _result("upper", "The upper end of that interval.", usual=False),
    _result(
        "interval",
        "Both ends in one cell, as in 0.12 to 1.26.",
        aliases="ci, cri, confidence interval, credible interval",
        usual=False,
        as_text=True,
    ),
    _rare("level", "Of the interval, if it is not 95%.", aliases="confidence level, ci level", holds="number"),
    _result(
        "comparator se",
        "For contrasts that share a comparator: the standard error of that arm alone.",
        aliases="se comparator, control se, se control, se base, base se, se shared arm, shared arm se, shared se",
        usual=False,
    ),
    _result("covariance", "The square of the comparator se.", aliases="cov", usual=False),
    _count("non events", "How many did not have the outcome.", aliases="non event, non responders, fail", usual=False),
    _result("follow up", "How long people were followed, for a hazard ratio.", aliases="follow up time", usual=False),
    _count("category", "A count in an ordered category, as in category: mild, or at least: 50.", usual=False),
    _count("arms", "How many arms a trial on one row has.", aliases="na, narms, number of arms", usual=False),
    _rare("subgroup", "For the setting subgroup."),
    _rare("class", "The treatment's class, for the setting classes.", (), "treatment class, drug class, classc"),
    _rare("risk of bias", "A rating, for the settings bias and weights.", aliases="rob, overall risk of bias"),
    _rare("measure", "The setting, for this row's outcome.", MEASURES, "effect measure, sm"),
    _rare("better", "The setting, for this row's outcome.", BETTER),
)
ACCURACY_COLUMNS = (
    replace(_STUDY, help="The study's name."),
    _count("TP", "True positives: have the condition, and test positive.", aliases="true positives, true positive"),
    _count("FP", "False positives: do not have it, but test positive.", aliases="false positives, false positive"),
    _count("FN", "False negatives: have it, but test negative.", aliases="false negatives, false negative"),
    _count("TN", "True negatives: do not have it, and test negative.", aliases="true negatives, true negative"),
    Column(
        "test",
        "Each test is analysed by itself. Leave it empty if there is one.",
        aliases="index test, test name, tests, outcome",
        as_text=True,
    ),
    _USE,
    _NOTES,
    *_IDENTITY,
    _count("with condition", "TP and FN together, in place of FN.", aliases="diseased, np", usual=False),
    _count("without condition", "TN and FP together, in place of FP.", aliases="non diseased, nn", usual=False),
)

_EFFECTS = _setting("effects", "random lets the true effect differ between studies. It is the default.", EFFECTS)
_HETEROGENEITY = _setting("heterogeneity", "The prior of the SD between studies, such as dunif(0, 5).")
_DISTINCT = _setting("distinct", "Names that look like slips for others, but are not. One to a cell.", usual=False)
TRIAL_SETTINGS = (
    _setting("reference", "The treatment that the others are compared with."),
    _setting("measure", "How treatments are compared. If empty, the usual one for the data.", MEASURES),
    _setting("better", "Whether lower or higher values of the outcome are good. Ranks need it.", BETTER),
    _EFFECTS,
    _HETEROGENEITY,
    _setting("covariates", "Columns to regress the effects on, or baseline risk. One to a cell.", (), "covariate"),
    _setting("subgroup", "A column that divides the trials into subgroups.", aliases="subgroups", usual=False),
    _setting("classes", "The column of the treatments' classes, for class effects.", usual=False),
    _setting("bias", "A prior for the bias at each rating, as in high = dnorm(0, 4). One to a cell.", usual=False),
    _setting("weights", "A weight for each rating of risk of bias, as in high = 0.5. One to a cell.", usual=False),
    _setting("baseline", "The risk, rate or mean on the reference: a number, a prior or a formula.", usual=False),
    _setting("categories", "Columns of counts in ordered categories, lowest first. One to a cell.", usual=False),
    _setting("cutoffs", "Columns of counts that reached each cut-off, lowest first. One to a cell.", usual=False),
    _setting("names", "Names for numbered treatments, as in 1 = Placebo. One to a cell.", usual=False),
    _setting("outcomes", "The outcomes to analyse, if not all. One to a cell.", usual=False),
    _DISTINCT,
)
ACCURACY_SETTINGS = (_EFFECTS, _HETEROGENEITY, _DISTINCT)
