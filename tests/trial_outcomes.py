"""Trials as plain data, for tests of their models that do not depend on how a sheet is read."""

import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest
import tomli_w
from helpers import quietly

import consilience as cs
from consilience.errors import Cell
from consilience.inputs.study.reading import open_study
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.trials.dataset import Arm, CategoryCount, Trial, TrialOutcome, TrialSettings

CELL = Cell("trials.csv", "", 1, 0, 2)
FIELDS = {"binary": ("events", "total", "follow_up"), "rate": ("events", "exposure")}


def entry(text):
    return Entry(text, CELL, "setting")


def trial(name, arms, reports="binary", **more):
    """`arms` has each treatment's numbers. Those of a mean or a contrast are (mean, se), and perhaps sd and total."""
    if reports == "ordered":
        own = [Arm(t, CELL, categories=tuple(CategoryCount(*each) for each in cells)) for t, cells in arms.items()]
    else:
        fields = FIELDS.get(reports, ("mean", "se", "sd", "total"))
        own = [Arm(t, CELL, **dict(zip(fields, map(float, values), strict=False))) for t, values in arms.items()]
    return Trial(name, CELL, reports, tuple(own), **more)


def trials(rows, reports="binary"):
    return [trial(f"Trial {number}", arms, reports) for number, arms in enumerate(rows, 1)]


def outcome(own, measure="odds ratio", name="outcome", categories=(), **settings):
    """The reference is the first treatment, unless one is given."""
    for key in settings.keys() & {"heterogeneity", "baseline"}:
        settings[key] = entry(settings[key])
    settings["bias"] = {rating: entry(text) for rating, text in settings.get("bias", {}).items()}
    named = [settings.pop("reference", ""), *(treatment for each in own for treatment in each.treatments)]
    treatments = tuple(filter(None, dict.fromkeys(named)))
    settings = TrialSettings(measure, reference=treatments[0] if treatments else "", **settings)
    return TrialOutcome(name, CELL, treatments, tuple(own), settings, categories)


@contextmanager
def study_file(parts, sheets, keys):
    """A study.toml whose sheet of trials is read as these outcomes and tests. `sheets` are other tables, as CSV."""
    outcomes = [each for each in parts if isinstance(each, TrialOutcome)]
    read = outcomes, [each for each in parts if not isinstance(each, TrialOutcome)]
    with (
        tempfile.TemporaryDirectory() as name,
        mock.patch("consilience.inputs.tables.trials.translator.read_trials", return_value=read),
    ):
        folder = Path(name)
        (folder / "trials.csv").write_text("study,treatment,events,total\nS,A,1,2\nS,B,1,2\n")
        for sheet, text in sheets.items():
            (folder / f"{sheet}.csv").write_text(text)
        files = {"model": "trials.csv", "data": [f"{sheet}.csv" for sheet in sheets]}
        (folder / "study.toml").write_text(tomli_w.dumps(files | (keys or {})))
        yield folder / "study.toml"


def study_of(*parts, keys=None, **sheets):
    with study_file(parts, sheets, keys) as path:
        return open_study(path)


def refusal(*parts, keys=None, **sheets):
    with pytest.raises(cs.InputError) as caught:
        study_of(*parts, keys=keys, **sheets)
    return str(caught.value)


def fitted(*parts, keys=None, **sheets):
    with study_file(parts, sheets, keys) as path:
        return quietly(cs.fit, path, jobs=1)


def analysed(*parts, only, keys=None, **sheets):
    with study_file(parts, sheets, keys) as path:
        return quietly(cs.analyse, path, only=only, jobs=1)
