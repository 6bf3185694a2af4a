"""Sheets of trials for the tests, read as a study's are. Unless a test credits them, their numbers are invented."""

import math

import pytest

from consilience.errors import InputError, Source
from consilience.inputs.tables.book import read_book
from consilience.inputs.tables.translation import translate
from consilience.inputs.tables.trials.written import OutcomeModel
from consilience.inputs.toml import TomlTable

LONG = "study,treatment,events,total\n"
TWO_TRIALS = LONG + "Ash,Drug,4,123\nAsh,Placebo,11,139\nBirch,Drug,6,306\nBirch,Placebo,29,303\n"


def translated(sheet, settings="", name="sheet.csv"):
    """`sheet` is a file's text, or a workbook's path. `settings` are the lines under [trials]."""
    source = Source(name, sheet) if isinstance(sheet, str) else Source(sheet.name, "", sheet.read_bytes())
    toml = TomlTable.parse(Source("study.toml", f"[trials]\n{settings}")) if settings else None
    return translate([read_book(source)], toml)


def outcomes_of(sheet, settings="", name="sheet.csv"):
    read = (
        each.outcome if isinstance(each, OutcomeModel) else each.test
        for each in translated(sheet, settings, name).trials
    )
    return {each.name: each for each in read}


def outcome_of(sheet, settings="", name="sheet.csv"):
    (outcome,) = outcomes_of(sheet, settings, name).values()
    return outcome


def arms_of(outcome, *fields):
    """Each trial's arms, by treatment."""
    return {
        trial.name: {arm.treatment: tuple(getattr(arm, field) for field in fields) for arm in trial.arms}
        for trial in outcome.trials
    }


def contrast_of(outcome, treatment, comparator, trial=0):
    """The estimate and its standard error."""
    arms = {arm.treatment: arm for arm in outcome.trials[trial].arms}
    return arms[treatment].mean - arms[comparator].mean, math.hypot(arms[treatment].se, arms[comparator].se)


def error_of(sheet, settings="", name="sheet.csv"):
    with pytest.raises(InputError) as caught:
        translated(sheet, settings, name)
    return str(caught.value)


def codes_of(sheet, settings=""):
    return {each.code for each in translated(sheet, settings).cautions}
