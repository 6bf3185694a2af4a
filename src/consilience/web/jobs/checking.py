"""What is wrong with a draft and where, or else what it holds and its graph."""

from pathlib import PurePosixPath
from typing import Any

from consilience.analysis.description import Description, describe
from consilience.analysis.options import Options
from consilience.analysis.problem import pose
from consilience.analysis.structure import structure_of
from consilience.errors import InputError, counted
from consilience.messages import recorded, worded
from consilience.report.diagram import evidence_graph
from consilience.sampling.workers import Workers
from consilience.web.files import Files, cautions, saved_name
from consilience.web.jobs.context import Context
from consilience.web.jobs.hints import hints
from consilience.web.jobs.packing import Parcel
from consilience.web.jobs.reading import study_of


def check(context: Context, parcel: Parcel) -> dict[str, Any]:
    files: Files = parcel["files"]
    found: dict[str, Any] = {"errors": [], "warnings": [], "messages": [], "translation": {}}
    found["hints"] = {name: hints(file["sheets"]) for name, file in files.items() if "sheets" in file}
    try:
        study = study_of(context, parcel)
        found["translation"] = study.translation
        described = describe(study, Options(), Workers())
        found["graph"] = evidence_graph(structure_of(pose(study)))
    except InputError as error:
        return {**found, "errors": [_located(each, files) for each in (error, *error.others)]}
    messages = [*recorded(cautions(files)), *described["messages"]]
    found |= {"warnings": worded(messages), "messages": messages}
    return {**found, "simulated": described["simulated"], "holds": _holds(described)}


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


def _located(error: InputError, files: Files) -> dict[str, Any]:
    """In a text, lines and columns count from 1, in characters. In a sheet, rows and columns count from 0."""
    said: dict[str, Any] = {"cause": error.cause, "fix": error.fix, "aside": error.aside, "place": ""}
    names = {saved_name(name, file): name for name, file in files.items()}
    span, cell = error.span, error.cell
    if not span or not (file := names.get(PurePosixPath(cell.file if cell else span.source.name).as_posix())):
        return {**said, "place": str(span or "")}
    if cell:
        place = f"{cell.sheet}, cell {cell.name}"
        return {**said, "place": place, "file": file, "sheet": cell.sheet, "row": cell.row, "column": cell.column}
    where = {"line": span.line, "column": span.column, "length": len(span.text.partition("\n")[0])}
    return {**said, "place": f"{file}, line {span.line}", "file": file, **where}


JOBS = {"check": check}
