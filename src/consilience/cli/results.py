"""The commands that make, show and export results."""

import json
import shlex
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from rich.console import Console

from consilience.analysis.options import Options
from consilience.analysis.results import storage
from consilience.analysis.results.document import FORMAT, Record, to_json
from consilience.analysis.results.exported import USUAL_FOLDER
from consilience.cli.console import showing_progress, warn, warning_lines
from consilience.engine.sampling.workers.cluster import on_cluster
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import counted, printable
from consilience.messages import MessageRecord, as_keys, recorded
from consilience.output import terminal
from consilience.output.sections import report_of

NOT_CONVERGED = 3


def sample(arguments: Namespace) -> int:
    """The commands `analyse` and `fit`."""
    from consilience.analysis.run import journal_of, run_study
    from consilience.inputs.files import read_data_file
    from consilience.inputs.study.reading import open_study

    analysing = arguments.command == "analyse"
    inits, only = list(map(read_data_file, arguments.inits)), arguments.only if analysing else ["summary"]
    options = Options(
        arguments.seed,
        arguments.ess,
        arguments.jobs,
        arguments.monitor,
        inits,
        only,
        arguments.cluster,
        budget=arguments.budget,
    )
    study = open_study(arguments.study, arguments.data, arguments=arguments.keys)
    folder = arguments.out or (Path(f"{study.name}-results") if analysing and not arguments.json else None)
    if folder:
        storage.check_destination(folder)
    workers = Workers(options.jobs)
    if folder and analysing:
        workers.journal = journal_of(study, options, folder / storage.UNFINISHED)
        if workers.journal.found:
            print(f"Resuming, with {counted(workers.journal.found, 'part')} from an interrupted run.", file=sys.stderr)
    return _deliver(lambda: run_study(study, options, workers), workers, folder, arguments)


def voi(arguments: Namespace) -> int:
    from consilience.analysis.imported import run_imported
    from consilience.inputs.draws.importing import DrawFiles, import_draws
    from consilience.inputs.draws.request import VoiRequest

    options, files = Options(arguments.seed, jobs=arguments.jobs, cluster=arguments.cluster), DrawFiles()
    if arguments.out:
        storage.check_destination(arguments.out)
    tables = files.tables(arguments.data)
    asked: dict[str, Any] = {each.name: getattr(arguments, each.name) for each in fields(VoiRequest)}
    asked.update({part: files.table_or_names(asked[part]) for part in ("cost", "effect")})
    request = VoiRequest(**asked)
    imported, workers = import_draws(tables, request, files.read), Workers(options.jobs)
    return _deliver(lambda: run_imported(imported, options.chosen_seed, workers), workers, arguments.out, arguments)


def _deliver(compute: Callable[[], Record], workers: Workers, folder: Path | None, arguments: Namespace) -> int:
    topics = terminal.named_topics(arguments.show)
    record, kept, saved_in = None, [], None
    try:
        with showing_progress(workers):
            with on_cluster(workers, arguments.cluster):
                record = compute()
            if folder:
                from consilience.output.page import save_results

                workers.announce("Writing the report")
                kept, saved_in = save_results(record, folder), folder
                workers.journal.clear()
    finally:
        # If only the saving failed, the user still sees the numbers.
        if record and not isinstance(sys.exception(), KeyboardInterrupt):
            _print(record, recorded(kept), saved_in, topics, arguments)
    return _status(record)


def show(arguments: Namespace) -> int:
    topics, record = terminal.named_topics(arguments.topics), storage.load(arguments.results)
    _print(record, [], storage.folder_of(arguments.results), topics, arguments)
    return _status(record)


def _print(
    record: Record, of_saving: list[MessageRecord], folder: Path | None, topics: Sequence[str], arguments: Namespace
) -> None:
    """Prints the results as the arguments ask, the messages, and where the report is if they are in a `folder`."""
    ending = [printable(f"Report: {folder / storage.REPORT}")] if folder and (folder / storage.REPORT).exists() else []
    messages = [*record.document["messages"], *of_saving]
    if arguments.json:
        print(to_json(record.document))
    elif arguments.command == "fit":
        terminal.show_summary(record.document, Console())
    elif (with_results := bool(getattr(arguments, "only", None))) or topics:
        terminal.show_topics(report_of(record), Console(), topics, with_results)
    else:
        command = f"run `consilience show {shlex.quote(str(folder))} TOPIC`" if folder else "add `--show TOPIC`"
        messages = [*terminal.first_screen_messages(record.document), *of_saving]
        terminal.show_first_screen(report_of(record), Console(), command, [*warning_lines(messages), *ending])
    warn(messages)
    for line in ending:
        print(line, file=sys.stderr if arguments.json else sys.stdout)


def _status(record: Record) -> int:
    return 0 if record.document["converged"] else NOT_CONVERGED


def export(arguments: Namespace) -> int:
    from consilience.output.export.folder import named_formats, write_exports
    from consilience.output.export.tables import notices

    formats, record = named_formats(arguments.to), storage.load(arguments.results)
    folder = arguments.out or storage.folder_of(arguments.results) / USUAL_FOLDER
    paths, notes = write_exports(record, folder, formats)
    document = record.document
    messages = [*notices(document), *notes]
    if arguments.json:
        status = {"converged": document["converged"], "simulated": document.get("simulated", False)}
        print(json.dumps({"format": FORMAT, **status, "files": list(map(str, paths)), **as_keys(messages)}, indent=1))
    else:
        for place, count in Counter(path if path.parent == folder else path.parent for path in paths).items():
            print(printable(f"Wrote {place}" if place in paths else f"Wrote {counted(count, 'file')} in {place}"))
    warn(recorded(messages))
    return _status(record)
