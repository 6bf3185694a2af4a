"""What is wrong with a draft and where, or else what it holds and its graph."""

from typing import Any

from consilience.analysis.description import Description, describe
from consilience.analysis.options import Options
from consilience.analysis.problem import pose
from consilience.analysis.structure import structure_of
from consilience.engine.sampling.workers import Workers
from consilience.errors import InputError, counted
from consilience.messages import recorded, worded
from consilience.output.report.diagram import evidence_graph
from consilience.web.files import Files, cautions
from consilience.web.jobs.context import Context
from consilience.web.jobs.hints import hints
from consilience.web.jobs.packing import Parcel
from consilience.web.jobs.problems import as_problem, remarks
from consilience.web.jobs.reading import study_of
from consilience.web.jobs.staleness import notes_on_formulas

# Of the panel beside the grid, in pixels. A graph is wider only if it must be.
GRAPH_WIDTH = 440


def check(context: Context, parcel: Parcel) -> dict[str, Any]:
    """`remarks` are the `messages` in the form of the `errors`, by which the page marks their places."""
    files: Files = parcel["files"]
    found: dict[str, Any] = {"errors": [], "warnings": [], "messages": [], "remarks": [], "translation": {}}
    found["hints"] = {name: hints(file) for name, file in files.items() if "sheets" in file}
    try:
        study = study_of(context, parcel)
        found["translation"] = study.translation
        described = describe(study, Options(), Workers())
        found["graph"] = evidence_graph(structure_of(pose(study)), page=GRAPH_WIDTH)
    except InputError as error:
        return {**found, "errors": [as_problem(each, files) for each in (error, *error.others)]}
    messages = [*recorded([*cautions(files), *notes_on_formulas(files)]), *described["messages"]]
    found |= {"warnings": worded(messages), "messages": messages, "remarks": remarks(messages, files)}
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


JOBS = {"check": check}
