"""The Trials and Accuracy tables: their columns and their settings."""

from dataclasses import replace
from functools import partial

from consilience.inputs.tables.columns import NOTES, USE
from consilience.inputs.tables.schema import Column, TableSchema

# The table of study.toml that holds the settings.
KEY = "trials"
EFFECTS = ("random", "common")
BETTER = ("lower", "higher")
MEASURES = (
    *("odds ratio", "risk ratio", "risk difference", "rate ratio", "hazard ratio"),
    *("mean difference", "standardised mean difference", "proportion", "rate"),
)

_count, _result = partial(Column, holds="count"), partial(Column, holds="result")
# Each keeps every cell to its right, since one label may be repeated for different outcomes.
_setting = partial(Column, is_list=True)

STUDY = Column("study", "The trial's name. Rows with the same name are one trial.", as_text=True)
_USE = replace(USE, aliases="include, included, used", usual=True)
_EFFECTS = _setting("effects", "random lets the true effect differ between studies. It is the default.", EFFECTS)
_HETEROGENEITY = _setting("heterogeneity", "The prior of the SD between studies, such as dunif(0, 5).")

TRIALS = TableSchema(
    "Trials",
    (
        STUDY,
        Column("treatment", "What this arm was given. Spell it the same way in every trial.", as_text=True),
        _count("events", "How many had the outcome."),
        _count("total", "How many were in the arm."),
        _result("exposure", "In place of a total, for a rate: the person-years, say."),
        _result("mean", "For a measured outcome. Give its sd and total, or its se."),
        _result("sd", "The standard deviation between people."),
        _result("se", "The standard error of the mean or of the estimate. For a ratio, that of its logarithm."),
        Column("outcome", "Each outcome is analysed by itself. Leave it empty if there is one.", as_text=True),
        _USE,
        NOTES,
    ),
    signature=({"study"}, {"treatment"}, {"events", "mean"}),
    settings=(
        _setting("reference", "The treatment that the others are compared with."),
        _setting("measure", "How treatments are compared. If empty, the usual one for the data.", MEASURES),
        _setting("better", "Whether lower or higher values of the outcome are good. Ranks need it.", BETTER),
        _EFFECTS,
        _HETEROGENEITY,
        _setting("covariates", "Columns to regress the effects on, or baseline risk. One to a cell."),
    ),
    holds_data=True,
)
ACCURACY = TableSchema(
    "Accuracy",
    (
        replace(STUDY, help="The study's name."),
        _count("TP", "True positives: have the condition, and test positive."),
        _count("FP", "False positives: do not have it, but test positive."),
        _count("FN", "False negatives: have it, but test negative."),
        _count("TN", "True negatives: do not have it, and test negative."),
        Column("test", "Each test is analysed by itself. Leave it empty if there is one.", as_text=True),
        _USE,
        NOTES,
    ),
    signature=({"study"}, {"TP"}, {"TN"}),
    settings=(_EFFECTS, _HETEROGENEITY),
    holds_data=True,
)
