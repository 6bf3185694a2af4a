"""What a results document says of the study and the software, ahead of any result."""

import platform
from datetime import date
from importlib import metadata
from typing import cast

from consilience.analysis.problem import Problem
from consilience.analysis.results.document import FORMAT, About, Document, Outcome
from consilience.version import __version__


def with_header(outcome: Outcome, problem: Problem, seed: int) -> Document:
    header = {"format": FORMAT, "date": today(), "seed": seed, "versions": versions(), "study": _about(problem)}
    return cast(Document, {**header, "simulated": problem.study.simulated, **outcome})


def _about(problem: Problem) -> About:
    study = problem.study
    return {
        "title": study.title,
        "credit": study.credit,
        "quantities": list(problem.quantities),
        "labels": {name: text for name, (_, text) in study.labels.items()},
        "glossary": dict(study.glossary),
        "currency": study.decision.currency if study.decision else "",
        "sources": {name: problem.graph.nodes.labels(problem.sources[name]) for name in study.sources},
    }


def today() -> str:
    """Without the time, so that two runs of a study on one day give the same files."""
    return date.today().isoformat()


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("llvmlite", "numpy", "scipy")}
    return {"consilience": __version__, "python": platform.python_version(), **libraries}
