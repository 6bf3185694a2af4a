"""consilience: a fit to ESS 1,000 from a cold start, and then a new fit to the model's target if that is larger."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import consilience
from peers.catalogue import COLD_ESS, PRENATAL, Model, write_json
from peers.programs.hosted import Hosted
from peers.runs import Run, Settings, summarise_run


def version(_: Settings) -> str:
    return consilience.__version__


def prepare(folder: Path, settings: Settings) -> None:
    """Python writes its bytecode on the first run."""
    run(replace(PRENATAL, ess=COLD_ESS), 1, folder, settings)


def run(model: Model, seed: int, folder: Path, settings: Settings) -> Run:
    (folder / "model.bug").write_text(model.text)
    write_json(model.data, folder / "data.json")
    study = f'model = "model.bug"\ndata = "data.json"\nquantities = {json.dumps(model.quantities)}\n'
    (folder / "study.toml").write_text(study)
    with Hosted(sys.executable, "with_consilience", ["", str(seed), *model.quantities], folder, settings) as child:
        child.wait_until_compiled()
        fits = []
        for ess in sorted({COLD_ESS, settings.ess(model.ess)}):
            child.ask(ess)
            fits.append((bool(child.answer()["converged"]), *child.drawn()))
    (reached, _, first), (converged, draws, cost) = fits[0], fits[-1]
    found = summarise_run(draws, cost.cpu, child.compile + first.wall, child.compile, reached, first.megabytes)
    # Its own verdict covers more: divergences, and the parameters that are not monitored.
    return replace(found, converged=found.converged and converged)
