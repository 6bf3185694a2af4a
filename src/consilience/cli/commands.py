"""Runs a command, importing only what it needs. The small commands are here."""

import json
import shlex
import sys
from argparse import Namespace
from pathlib import Path

from consilience import examples
from consilience.cli.console import warn
from consilience.errors import InputError, listing, printable
from consilience.messages import as_keys, recorded


def run(arguments: Namespace) -> int:
    """Runs the command that the arguments name, and returns its exit status."""
    command = arguments.command
    if command == "serve":
        from consilience.cli.serving import serve

        return serve(arguments)
    if command in ("simulate", "prior-predictive"):
        from consilience.cli.simulating import check_priors, simulate_data

        return simulate_data(arguments) if command == "simulate" else check_priors(arguments)
    if small := {"examples": _examples, "check": _check, "prior": _prior, "new": _new}.get(command):
        return small(arguments)
    if command in ("analyse", "fit"):
        from consilience.engine.sampling.chains.single import compile_ahead

        # The sampler compiles on another thread while the rest is imported.
        compile_ahead()

    from consilience.cli import results

    return {"voi": results.voi, "show": results.show, "export": results.export}.get(command, results.sample)(arguments)


def _prior(arguments: Namespace) -> int:
    from dataclasses import fields

    from consilience.analysis.results.document import FORMAT, to_json
    from consilience.inputs.elicitation.prior import PriorRequest, as_text, elicit

    asked = {each.name: getattr(arguments, each.name) for each in fields(PriorRequest)}
    asked |= {name: " ".join(map(str.strip, asked[name])) for name in ("estimate", "se") if asked[name]}
    found = elicit(PriorRequest(**asked))
    print(to_json({"format": FORMAT, **found, **as_keys(found["warnings"])}) if arguments.json else as_text(found))
    warn(recorded(found["warnings"]))
    return 0


def _examples(arguments: Namespace) -> int:
    if not arguments.name:
        titles, simulated = examples.titles(), examples.simulated()
        unmarked = [name for name in simulated if "simulated data" not in titles[name].lower()]
        lines = [
            f"{name:<{max(map(len, titles))}}  {title}{' (simulated data)' if name in unmarked else ''}"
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
    from consilience.inputs.tables.template import start_study

    files = start_study(arguments.folder, arguments.blank, arguments.kind)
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
    from consilience.engine.sampling.workers.pool import Workers
    from consilience.inputs.data.simulated import NOTICE
    from consilience.inputs.files import read_data_file
    from consilience.inputs.study.reading import open_study
    from consilience.inputs.tables.trials.written import AccuracyModel, OutcomeModel
    from consilience.output.trial_reading import how_read
    from consilience.writing import write_new_files

    options = Options(arguments.seed, monitor=arguments.monitor, inits=list(map(read_data_file, arguments.inits)))
    study = open_study(arguments.study, arguments.data, arguments=arguments.keys)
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
    outcomes = [each.outcome for each in study.trials if isinstance(each, OutcomeModel)]
    for paragraph in how_read(outcomes, [each.test for each in study.trials if isinstance(each, AccuracyModel)]):
        print(printable(paragraph))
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
