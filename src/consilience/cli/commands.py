"""What each command does."""

import json
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consilience import examples
from consilience.errors import InputError, counted, listing, printable
from consilience.messages import MessageRecord, as_keys, recorded, worded

if TYPE_CHECKING:
    from consilience.analysis.results.document import Record
    from consilience.engine.sampling.workers import Workers

NOT_CONVERGED = 3


def run(arguments: Namespace) -> int:
    commands = {"examples": _examples, "check": _check, "voi": _voi, "prior": _prior}
    commands |= {"new": _new, "serve": _serve, "export": _export}
    commands |= dict.fromkeys(("simulate", "prior-predictive"), _simulate)
    return commands.get(arguments.command, _sample)(arguments)


def _simulate(arguments: Namespace) -> int:
    from consilience.cli.simulating import check_priors, simulate_data

    return simulate_data(arguments) if arguments.command == "simulate" else check_priors(arguments)


def _serve(arguments: Namespace) -> int:
    from consilience.cli.serving import serve

    return serve(arguments)


def _export(arguments: Namespace) -> int:
    from consilience.cli.exporting import export_results

    return export_results(arguments)


def _prior(arguments: Namespace) -> int:
    from dataclasses import fields

    from consilience.analysis.results.document import FORMAT, to_json
    from consilience.inputs.elicitation.prior import Request, elicit
    from consilience.inputs.elicitation.text import as_text

    asked = {each.name: getattr(arguments, each.name) for each in fields(Request)}
    asked |= {name: " ".join(map(str.strip, asked[name])) for name in ("estimate", "se") if asked[name]}
    found = elicit(Request(**asked))
    print(to_json({"format": FORMAT, **found, **as_keys(found["warnings"])}) if arguments.json else as_text(found))
    warn(recorded(found["warnings"]))
    return 0


def _examples(arguments: Namespace) -> int:
    if not arguments.name:
        titles, simulated = examples.titles(), examples.simulated()
        unmarked = [name for name in simulated if "simulated data" not in titles[name].lower()]
        lines = [
            f"{name:<{max(map(len, titles))}}  {title}{' (simulated data)' * (name in unmarked)}"
            for name, title in titles.items()
        ]
        lines.append("\nRun one with: consilience analyse NAME\nCopy one with: consilience examples NAME FOLDER")
        print(json.dumps({"examples": titles, "simulated": simulated}) if arguments.json else "\n".join(lines))
        return 0
    folder = arguments.folder or Path(arguments.name)
    files = examples.copy_example(arguments.name, folder)
    said = f"Copied {listing([file.name for file in files])} to {folder}."
    print(json.dumps({"files": list(map(str, files))}) if arguments.json else said)
    return 0


def _new(arguments: Namespace) -> int:
    from consilience.inputs.tables.starting import start_study

    files = start_study(arguments.folder, arguments.blank)
    said = (
        f"Wrote {listing(list(map(str, files)))}.\n"
        f"{'Fill in the workbook' if arguments.blank else 'Type over the worked example in the workbook'}. "
        f"Its sheet Help says how.\nThen run: consilience analyse {shlex.quote(str(arguments.folder))}"
    )
    print(json.dumps({"files": list(map(str, files))}) if arguments.json else said)
    return 0


def _check(arguments: Namespace) -> int:
    from consilience.analysis.description import describe
    from consilience.analysis.options import Options
    from consilience.engine.sampling.workers import Workers
    from consilience.inputs.data.simulated import NOTICE
    from consilience.inputs.files import read_data_file
    from consilience.inputs.study.reading import open_study
    from consilience.writing import write_new_files

    options = Options(arguments.seed, monitor=arguments.monitor, inits=list(map(read_data_file, arguments.inits)))
    study = open_study(arguments.study, arguments.data)
    if arguments.out and not study.translation:
        raise InputError(
            "check writes only the BUGS of an evidence table, and this is BUGS already.", fix="Remove --out."
        )
    found = describe(study, options, Workers())
    warn(found["messages"])
    if arguments.out:
        files = {name: text.encode(errors="replace") for name, text in study.translation.items()}
        print(printable(f"Wrote {listing(list(map(str, write_new_files(arguments.out, files))))}."), file=sys.stderr)
    if arguments.json:
        print(json.dumps(found, indent=1))
        return 0

    def variables(counts: dict[str, int]) -> list[str]:
        named = ((study.glossary.get(name, name), count) for name, count in counts.items())
        return [name if count == 1 else f"{name} ({count:,})" for name, count in named]

    print(printable(found["title"]))
    if found["simulated"]:
        print(NOTICE)
    for heading, count, names in (
        ("Observations", sum(found["observations"].values()), variables(found["observations"])),
        ("Parameters", sum(found["parameters"].values()), variables(found["parameters"])),
        ("With no data below", sum(found["predictions"].values()), variables(found["predictions"])),
        ("Calculated", sum(found["calculated"].values()), variables(found["calculated"])),
        ("Quantities", len(found["quantities"]), variables(dict.fromkeys(found["quantities"], 1))),
        ("Strategies", len(found["strategies"]), found["strategies"]),
        ("Scenarios", len(found["scenarios"]), [f"“{name}”" for name in found["scenarios"]]),
        ("Splits", len(found["splits"]), [f"“{name}”" for name in found["splits"]]),
        ("Proposed studies", len(found["proposed"]), [f"“{name}”" for name in found["proposed"]]),
    ):
        if count or heading == "Observations":
            print(printable(f"  {heading:<19}{count:>7,}  {listing(names, 12)}".rstrip()))
    print("No errors were found, and the data are possible under the model.")
    return 0


def _sample(arguments: Namespace) -> int:
    from consilience.engine.sampling.chain import compile_ahead

    compile_ahead()

    from consilience.analysis.options import Options
    from consilience.analysis.results import storage
    from consilience.analysis.run import journal_of, run_study
    from consilience.engine.sampling.workers import Workers
    from consilience.inputs.files import read_data_file
    from consilience.inputs.study.reading import open_study

    analysing = arguments.command == "analyse"
    inits, only = list(map(read_data_file, arguments.inits)), arguments.only if analysing else ["summary"]
    options = Options(arguments.seed, arguments.ess, arguments.jobs, arguments.monitor, inits, only, arguments.cluster)
    study = open_study(arguments.study, arguments.data)
    folder = arguments.out or (Path(f"{study.name}-results") if analysing and not arguments.json else None)
    if folder:
        storage.check_destination(folder)
    workers = Workers(options.jobs)
    if folder and analysing:
        workers.journal = journal_of(study, options, folder / storage.UNFINISHED)
        if workers.journal.found:
            print(f"Resuming, with {counted(workers.journal.found, 'part')} from an interrupted run.", file=sys.stderr)
    return _deliver(lambda: run_study(study, options, workers), workers, folder, arguments)


def _voi(arguments: Namespace) -> int:
    from dataclasses import fields

    from consilience.analysis.imported import run_imported
    from consilience.analysis.options import Options
    from consilience.analysis.results import storage
    from consilience.engine.sampling.workers import Workers
    from consilience.inputs.study.voi.imported import Files, simulations
    from consilience.inputs.study.voi.request import Request

    options, files = Options(arguments.seed, jobs=arguments.jobs, cluster=arguments.cluster), Files()
    if arguments.out:
        storage.check_destination(arguments.out)
    tables = files.tables(arguments.data)
    asked: dict[str, Any] = {each.name: getattr(arguments, each.name) for each in fields(Request)}
    asked.update({part: files.table_or_names(asked[part]) for part in ("cost", "effect")})
    request = Request(**asked)
    imported, workers = simulations(tables, request, files.read), Workers(options.jobs)
    return _deliver(lambda: run_imported(imported, options.chosen_seed, workers), workers, arguments.out, arguments)


def _deliver(compute: "Callable[[], Record]", workers: "Workers", folder: Path | None, arguments: Namespace) -> int:
    from rich.console import Console

    from consilience.analysis.results import storage
    from consilience.analysis.results.document import to_json
    from consilience.cli.progress import showing_progress
    from consilience.engine.sampling.cluster import on_cluster
    from consilience.output.report import terminal

    record, kept = None, []
    try:
        with showing_progress(workers):
            with on_cluster(workers, arguments.cluster):
                record = compute()
            if folder:
                from consilience.output.report.page import render

                workers.announce("Writing the report")
                kept = storage.save(record, render(record), folder)
                workers.journal.clear()
    finally:
        # If only the saving failed, the user still sees the numbers.
        if record and not isinstance(sys.exception(), KeyboardInterrupt):
            if arguments.json:
                print(to_json(record.document))
            else:
                terminal.show(record.document, arguments.command != "fit", Console())
            warn([*record.document["messages"], *recorded(kept)])
    if folder:
        print(printable(f"Report: {folder / storage.REPORT}"), file=sys.stderr if arguments.json else sys.stdout)
    return 0 if record.document["converged"] else NOT_CONVERGED


def warn(messages: list[MessageRecord]) -> None:
    sys.stdout.flush()
    for message, words in zip(messages, worded(messages), strict=True):
        print(printable(words if message["severity"] == "note" else f"Warning: {words}"), file=sys.stderr)
