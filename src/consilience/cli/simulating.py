"""The commands that run a model forward."""

import sys
from argparse import Namespace
from typing import Any

from consilience.analysis.options import Options
from consilience.analysis.results import storage
from consilience.analysis.results.document import FORMAT, to_json
from consilience.analysis.simulation import files
from consilience.analysis.simulation.observations import expressions_of
from consilience.analysis.simulation.prior_predictive import predict_from_priors
from consilience.analysis.simulation.simulator import simulate
from consilience.cli.console import warn
from consilience.errors import InputError, counted, listing, printable
from consilience.inputs.data.reading import read_data
from consilience.inputs.files import read_data_file
from consilience.inputs.study.reading import open_study
from consilience.language.data import Data
from consilience.messages import as_keys, recorded
from consilience.writing import save_file

MAX_SETS = 100_000
PAGE, PAGE_MARK = "prior-predictive.html", b'<body class="prior-predictive">'


def simulate_data(arguments: Namespace) -> int:
    seed, sets, folder = Options(arguments.seed).chosen_seed, arguments.sets, arguments.out
    if not 1 <= sets <= MAX_SETS:
        raise InputError(f"sets cannot be {sets}.", fix=f"Give a whole number from 1 to {MAX_SETS:,}.")
    if sets > 1 and not (folder or arguments.json):
        raise InputError("several sets cannot be printed as one data file.", fix="Add --out FOLDER, or --json.")
    study = open_study(arguments.study, arguments.data)
    given = list(map(read_data_file, arguments.parameters))
    if folder:
        storage.check_destination(folder)
        files.refuse_taken(folder, sets, [*study.inputs.values(), *(each.saved or b"" for each in given)])
    observe = expressions_of("--observe", arguments.observe, study)
    made = simulate(study, read_data(given), seed, sets, arguments.scenario, observe)
    sources = [files.origin(study.name, arguments.scenario, seed, number + 1) for number in range(sets)]
    paths = files.save(made, sources, folder) if folder else []
    messages = [*made.warnings, *(files.left_over(folder, paths) if folder else [])]
    if arguments.json:
        about = {"format": FORMAT, "simulated": True, "seed": seed, "scenario": arguments.scenario or None}
        roles = {"observed": made.observed, "fixed": made.fixed, "drawn": made.drawn}
        each = [{"data": _plain(s.data), "parameters": _plain(s.parameters), "truth": s.truth} for s in made.sets]
        print(to_json({**about, **as_keys(messages), **roles, "files": list(map(str, paths)), "sets": each}))
    elif folder:
        print(printable(f"Simulated {counted(sets, 'set')} of {listing(made.observed, 12)}, with seed {seed}."))
        for role, names in {"Fixed": made.fixed, "Drawn from their priors": made.drawn}.items():
            print(printable(f"{role}: {listing(names, 12) or 'none'}."))
        print(printable(f"In {folder}: {listing([path.name for path in paths], 5)}."))
    else:
        sys.stdout.write(files.data_text(made, made.sets[0], sources[0]))
    warn(recorded(messages))
    return 0


def check_priors(arguments: Namespace) -> int:
    from rich.console import Console

    from consilience.output import page, terminal

    seed, study = Options(arguments.seed).chosen_seed, open_study(arguments.study, arguments.data)
    if path := arguments.out and arguments.out / PAGE:
        storage.check_destination(arguments.out)
        if path.exists() and not (path.is_file() and PAGE_MARK in path.read_bytes()):
            cause = f"{path} is not from an earlier check, so nothing was written."
            raise InputError(cause, fix="Choose another folder with --out.")
    found = predict_from_priors(study, seed)
    if arguments.json:
        print(to_json(found.document))
    else:
        terminal.show_prediction(found.document, Console())
    warn(found.document["messages"])
    if path:
        save_file(path, page.render_prediction(found).encode(errors="replace"))
        print(printable(f"Page: {path}"), file=sys.stderr if arguments.json else sys.stdout)
    return 0


def _plain(data: Data) -> dict[str, Any]:
    return {name: datum.values.tolist() for name, datum in data.items()}
