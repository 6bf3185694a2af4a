"""Decision analysis of draws made elsewhere: files, DataFrames, dicts or arrays."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from consilience.analysis.imported import run_imported
from consilience.analysis.options import Options
from consilience.api.model import NameList, listed, warned
from consilience.api.results import Results
from consilience.engine.sampling.workers.cluster import on_cluster
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import InputError
from consilience.inputs.draws.importing import DrawFiles, import_draws
from consilience.inputs.draws.request import VoiRequest
from consilience.inputs.draws.table import DrawTable
from consilience.inputs.draws.values import table_of


def voi(
    outcomes: Any = None,
    inputs: Any = None,
    *,
    evppi: str | Sequence[str | Sequence[str]] = (),
    net_benefit: NameList = (),
    cost: Any = None,
    effect: Any = None,
    wtp: float | None = None,
    quantities: NameList = (),
    multiplier: float | None = None,
    population: float | None = None,
    horizon: float | None = None,
    discount_rate: float | str | None = None,
    currency: str = "",
    effect_is: str = "",
    outcomes_are: str = "",
    strategy: str = "",
    where: NameList = (),
    sum: NameList = (),
    jobs: int | None = None,
    cluster: str | None = None,
) -> Results:
    """The decision, and the value of learning each input and each group in `evppi`.

    `outcomes` and `inputs` are files, DataFrames, dicts of columns, or arrays of (draw, column) or (chain, draw,
    column). So are `cost` and `effect`, unless they name columns. The rest are the command's options.
    """
    files, options = DrawFiles(), Options(jobs=jobs, cluster=cluster)

    def tables(given: Any, what: str) -> list[DrawTable]:
        """The tables, titled by the keyword that gave them, which says more of their role than their names do."""
        found = [] if given is None else files.tables(listed(given)) if _is_text(given) else [table_of(given, what)]
        if what == "inputs":
            return [replace(each, title=what) for each in found]
        if len(found) == 1 and inputs is not None and found[0].title != what:
            return [replace(found[0], title=f"{found[0].title} {what}")]
        return found

    def part(given: Any, what: str) -> DrawTable | list[str]:
        return files.table_or_names(listed(given)) if given is None or _is_text(given) else table_of(given, what)

    found = [*tables(outcomes, "outcomes"), *tables(inputs, "inputs")]
    asked = (listed(net_benefit), part(cost, "cost"), part(effect, "effect"), wtp, listed(evppi), listed(quantities))
    if outcomes is None and not any(asked[:3]) and not quantities:
        raise InputError("there are no outcomes.", fix="Give the net benefits, or cost, effect and wtp.")
    reading = (effect_is, outcomes_are, str(strategy), list(map(str, listed(where))), list(map(str, listed(sum))))
    request = VoiRequest(*asked, multiplier, population, horizon, discount_rate, str(currency), *reading)
    imported, workers = import_draws(found, request, files.read), Workers(options.jobs)
    with on_cluster(workers, options.cluster):
        record = run_imported(imported, options.chosen_seed, workers)
    return Results(warned(record, depth=3))


def _is_text(given: Any) -> bool:
    entries = given if isinstance(given, list | tuple) else [given]
    return bool(entries) and all(isinstance(entry, str | os.PathLike) for entry in entries)
