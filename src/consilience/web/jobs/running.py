"""Run a draft as `consilience analyse` does, and afterwards switch its sources off."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from consilience.analysis.options import Options
from consilience.analysis.problem.problem import pose
from consilience.analysis.results import storage
from consilience.analysis.results.document import Document, from_json
from consilience.analysis.run import journal_of, run_study
from consilience.analysis.switching import Switchboard
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import InputError
from consilience.output.page import save_results
from consilience.web.files import cautions
from consilience.web.jobs import views
from consilience.web.jobs.checking import as_problem, study_of
from consilience.web.jobs.context import JobContext
from consilience.web.jobs.packing import Parcel

RESULTS, JOURNAL = "results", "journal"
PROGRESS_SECONDS = 0.2
# The last run that was switched, by its folder.
_kept: dict[str, tuple[Switchboard, Document]] = {}


def run(context: JobContext, parcel: Parcel, folder: str) -> dict[str, Any]:
    """Analyses the draft and saves its results. The journal resumes a run, and gives the switches their main fit."""
    options, workers, started = Options(), Workers(), time.monotonic()
    _kept.clear()
    with _reporting(context, workers), _placing_errors(context, parcel):
        study = study_of(context, parcel)
        # As the study's own, these reach the report and the exports too.
        study = replace(study, cautions=[*cautions(parcel["files"]), *study.cautions])
        workers.journal = journal_of(study, options, Path(folder, JOURNAL))
        record = run_study(study, options, workers)
        workers.announce("Writing the report")
        save_results(record, Path(folder, RESULTS))
        sources = list(record.document.get("sources") or pose(study).sources)
        view = views.of_results(record, parcel["files"])
        return {**view, "sources": sources, "seconds": time.monotonic() - started}


def without(context: JobContext, parcel: Parcel, folder: str, sources: list[str]) -> None:
    """Sends the results without those sources, as they come. With none, it only restores the main fit."""
    if folder not in _kept:
        _kept.clear()
        study, options, restoring = study_of(context, parcel), Options(), Workers()
        restoring.journal = journal_of(study, options, Path(folder, JOURNAL))
        full = from_json(Path(folder, RESULTS, storage.INDEX).read_bytes())
        _kept[folder] = Switchboard.of(study, options, restoring), full
    (switchboard, full), workers = _kept[folder], Workers()
    context.on_stop(workers.stop)
    for document in switchboard.without(sources, workers) if sources else ():
        complete = "identifiability" in document or not document["converged"]
        context.say({"part": {**views.of_switch(document, full, sources, parcel["files"]), "complete": complete}})


@contextmanager
def _placing_errors(context: JobContext, parcel: Parcel) -> Iterator[None]:
    """Sends the page any error of the input that showed only in fitting, to mark as it does those of a check."""
    try:
        yield
    except InputError as error:
        context.say({"part": {"errors": [as_problem(each, parcel["files"]) for each in (error, *error.others)]}})
        raise


@contextmanager
def _reporting(context: JobContext, workers: Workers) -> Iterator[None]:
    done = threading.Event()

    def report() -> None:
        while not done.wait(PROGRESS_SECONDS):
            counts = {"finished": workers.finished, "tasks": workers.tasks, "draws": workers.draws}
            forecast = "".join(workers.forecasts[-1:])
            context.say({"progress": {"activity": workers.activity, "forecast": forecast, **counts}})

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        done.set()
        reporter.join()


JOBS = {"run": run, "without": without}
