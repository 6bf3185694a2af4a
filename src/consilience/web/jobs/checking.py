"""Read a draft, and say what is wrong with it and where, or else what it holds; with hints for its grids."""

import os
import tempfile
from collections.abc import Iterable
from contextlib import chdir
from pathlib import Path, PurePosixPath
from typing import Any

from consilience.analysis.description import Description, describe
from consilience.analysis.options import Options
from consilience.analysis.problem.problem import pose
from consilience.analysis.structure.evidence_graph import structure_of
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import Cell, InputError, counted
from consilience.inputs.study.reading import open_study
from consilience.inputs.study.study import Study
from consilience.inputs.tables.trials.written import AccuracyModel, OutcomeModel
from consilience.messages import MessageRecord, PlaceRecord, place_record, recorded, worded
from consilience.output.diagram import evidence_graph
from consilience.output.trial_reading import how_read
from consilience.web.files import DraftFiles, cautions, saved_name
from consilience.web.folder import STUDY, ServedFolder
from consilience.web.jobs.context import JobContext
from consilience.web.jobs.guides import hints, outcomes_of, stated_settings
from consilience.web.jobs.packing import Parcel, contents_of
from consilience.web.jobs.staleness import notes_on_formulas, refuse_stale

# Of the panel beside the grid, in pixels. A graph is wider only if it must be.
GRAPH_WIDTH = 440


def study_of(context: JobContext, parcel: Parcel) -> Study:
    """The draft as `consilience analyse` would read it once saved, from a copy that has nothing else in reach."""
    refuse_stale(parcel["files"])
    with tempfile.TemporaryDirectory(dir=context.scratch) as scratch:
        # A study with no title takes that of its folder, which may be the served one.
        copy = ServedFolder(ServedFolder(Path(os.path.realpath(scratch))).inside(parcel["name"]))
        for name, content in contents_of(parcel).items():
            path = copy.inside(f"{parcel['home']}/{name}")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        # From there, errors name the files as the study does.
        with chdir(copy.inside(parcel["home"])):
            return open_study(STUDY, within=copy.root)


def check(context: JobContext, parcel: Parcel) -> dict[str, Any]:
    """The answer to a check. `remarks` are the `messages` in the form of the `errors`, so that the page marks them."""
    files: DraftFiles = parcel["files"]
    found: dict[str, Any] = {"errors": [], "warnings": [], "messages": [], "remarks": [], "translation": {}}
    found["hints"] = {name: hints(file) for name, file in files.items() if "sheets" in file}
    found["stated"] = stated_settings(files)
    try:
        study = study_of(context, parcel)
        found |= {"translation": study.translation, "outcomes": outcomes_of(study)}
        described = describe(study, Options(), Workers())
        found["graph"] = evidence_graph(structure_of(pose(study)), page=GRAPH_WIDTH)
    except InputError as error:
        return {**found, "errors": [as_problem(each, files) for each in (error, *error.others)]}
    outcomes = [each.outcome for each in study.trials if isinstance(each, OutcomeModel)]
    reading = how_read(outcomes, [each.test for each in study.trials if isinstance(each, AccuracyModel)])
    messages = [*recorded([*cautions(files), *notes_on_formulas(files)]), *described["messages"]]
    found |= {"warnings": worded(messages), "messages": messages, "remarks": remarks(messages, files)}
    return {**found, "simulated": described["simulated"], "holds": _holds(described), "reading": reading}


def _holds(described: Description) -> list[str]:
    counts = {
        "source": described["sources"],
        "observation": sum(described["observations"].values()),
        "parameter": sum(described["parameters"].values()),
        "scenario": len(described["scenarios"]),
    }
    strategies = len(described["strategies"])
    said = [counted(count, noun) for noun, count in counts.items() if count or noun == "observation"]
    return [*said, f"{strategies} strategies" if strategies else "no decision"]


def as_problem(error: InputError, files: DraftFiles) -> dict[str, Any]:
    """An error in the one form in which the page lists errors, warnings and notes, and marks their places."""
    said = {"severity": "error", "cause": error.cause, "fix": error.fix, "aside": error.aside}
    return said | _located(place_record(error.span), files, _names(files))


def remarks(messages: Iterable[MessageRecord], files: DraftFiles) -> list[dict[str, Any]]:
    names = _names(files)
    return [
        {"severity": each["severity"], "cause": each["text"], "fix": each["fix"], "scenario": each["scenario"]}
        | _located(each["place"], files, names)
        for each in messages
    ]


def _names(files: DraftFiles) -> dict[str, str]:
    """The draft's name for each file, by any name under which it may have been read."""
    return {name: name for name in files} | {saved_name(name, file): name for name, file in files.items()}


def _located(place: PlaceRecord, files: DraftFiles, names: dict[str, str]) -> dict[str, Any]:
    """The place as in a `PlaceRecord`, and in words. It has a `file` only if that is one of the draft's."""
    if not (file := names.get(PurePosixPath(place.get("file", "")).as_posix())):
        return {"place": place.get("label", "")}
    words = f"{file}, line {place['line']}" if "line" in place else file
    if "sheet" in place:
        words = f"{place['sheet']}, cell {Cell(file, place['sheet'], place['row'], place['column']).name}"
        if sum(sheet["name"] == place["sheet"] for each in files.values() for sheet in each.get("sheets", ())) > 1:
            words = f"{file}, {words}"
    return {key: value for key, value in place.items() if key != "label"} | {"file": file, "place": words}


JOBS = {"check": check}
