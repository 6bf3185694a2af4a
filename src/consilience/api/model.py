"""Fit a model, or analyse a study."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from consilience.analysis.options import Options
from consilience.analysis.problem.problem import pose
from consilience.analysis.results.document import Record
from consilience.analysis.results.storage import UNFINISHED
from consilience.analysis.run import journal_of, run_study
from consilience.analysis.simulation.observations import expressions_of
from consilience.analysis.simulation.prior_predictive import predict_from_priors
from consilience.analysis.simulation.simulator import simulate
from consilience.api.results import Posterior, PriorPredictive, Results
from consilience.engine.sampling.workers.cluster import on_cluster
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import InputError, Source, listing
from consilience.inputs.data.lists import as_list
from consilience.inputs.data.reading import data_from_values, read_data
from consilience.inputs.data.simulated import SimulatedValues
from consilience.inputs.data.usage import Usage
from consilience.inputs.files import expanded, read_data_file, read_source, text_source
from consilience.inputs.study.arguments import refuse_unknown
from consilience.inputs.study.reading import asking, levels_among, open_study, study_of
from consilience.inputs.study.study import Study
from consilience.language.data import Data, Datum

FileName: TypeAlias = str | os.PathLike[str]
NameList: TypeAlias = str | Sequence[str]
DATA_TEXT = re.compile(r"list *\(|<-|^\s*(?:\{|\[\s*\{)|\n")


@dataclass(frozen=True)
class SimulatedData:
    """One simulated data set. `data` is ready for `Model`, and `parameters` for `simulate`.

    `drawn` names the parameters that came from their priors. `truth` has every named node that the data do not show,
    spelled as in a summary.
    """

    data: dict[str, Any]
    parameters: dict[str, Any]
    truth: dict[str, float] = field(repr=False)
    drawn: list[str]


class Model:
    """A BUGS model with its data, checked as it is made.

    `data` is a file's name, the text of a file, a dict, a DataFrame, or a list of these. `levels` names the positions
    of variables, as the table [levels] of a study.toml does.
    """

    def __init__(self, text: str, data: Any = None, levels: Mapping[str, Any] | None = None) -> None:
        if not isinstance(text, str) or not any(mark in text for mark in "~<={←∼"):
            raise InputError("Model() takes the text of a BUGS model.", fix="For a file, use Model.from_file().")
        self._keys = {"levels": levels} if levels else {}
        self._study = _checked(text_source("model.bug", text), data, self._keys)

    @classmethod
    def from_file(cls, path: FileName, data: Any = None, levels: Mapping[str, Any] | None = None) -> "Model":
        model = cls.__new__(cls)
        model._keys = {"levels": levels} if levels else {}
        model._study = _checked(read_source(expanded(path)), data, model._keys)
        return model

    def fit(
        self,
        *,
        seed: int | None = None,
        ess: int | None = None,
        monitor: NameList = (),
        inits: Any = None,
        jobs: int | None = None,
        cluster: str | None = None,
    ) -> Posterior:
        """Sample the posterior. The arguments are the command line's options; `inits` has an entry per chain."""
        options = Options(seed, ess, jobs, listed(monitor), _start_values(inits), ["summary"], cluster)
        return Posterior(_run(asking(self._study, self._keys), options))

    def simulate(self, parameters: Any = None, *, seed: int | None = None, observe: NameList = ()) -> SimulatedData:
        """New values for the observations. `parameters`, in any form of data, are fixed; the rest are drawn."""
        entries = listed(parameters)
        given = read_data(_source(entry, "parameters") for entry in entries if not hasattr(entry, "items"))
        values = data_from_values([entry for entry in entries if hasattr(entry, "items")], Usage())
        if twice := sorted(given.keys() & values.keys()):
            raise InputError(f"the parameters give {listing(twice)} twice.", fix="Give each variable once.")
        asked = expressions_of("observe", listed(observe), self._study)
        made = simulate(self._study, given | values, Options(seed).chosen_seed, observe=asked)
        for warning in made.warnings:
            warnings.warn(str(warning), stacklevel=2)
        (only,) = made.sets
        return SimulatedData(SimulatedValues(_values(only.data)), _values(only.parameters), only.truth, made.drawn)

    def prior_predictive(self, quantities: NameList = (), *, seed: int | None = None) -> PriorPredictive:
        """What the priors alone imply for each observation, and for these nodes or expressions."""
        study = replace(self._study, quantities=expressions_of("quantities", listed(quantities), self._study))
        found = predict_from_priors(study, Options(seed).chosen_seed)
        for warning in found.document["warnings"]:
            warnings.warn(warning, stacklevel=2)
        return PriorPredictive(found)


def analyse(
    study: Any,
    data: Any = (),
    *,
    seed: int | None = None,
    ess: int | None = None,
    monitor: NameList = (),
    only: NameList = (),
    inits: Any = None,
    jobs: int | None = None,
    cluster: str | None = None,
    resume: FileName | None = None,
    budget: float | None = None,
    **keys: Any,
) -> Results:
    """The whole analysis of a study.toml, its folder, an example, a model file with `data` files, or a `Model`.

    A table may be a file or a DataFrame, and `data` then has any others. A dict gives DataFrames by the names of their
    sheets. `keys` are those of a study.toml, such as `trials={"better": "lower"}`, and win over any in a file.

    Nothing is written until the results are saved, unless `resume` names a folder. Finished parts are then kept
    there until the end, and the same call goes on from them after an interruption.

    `budget` is the estimated processor time that all the refits may take, in seconds, or `math.inf` for no limit.
    """
    refuse_unknown(keys, analyse)
    options = Options(seed, ess, jobs, listed(monitor), _start_values(inits), listed(only), cluster, budget=budget)
    return Results(_run(_opened(study, data, keys), options, resume))


def fit(
    study: Any,
    data: Any = (),
    *,
    seed: int | None = None,
    ess: int | None = None,
    monitor: NameList = (),
    inits: Any = None,
    jobs: int | None = None,
    cluster: str | None = None,
    **keys: Any,
) -> Posterior:
    """The posterior alone, of anything that `analyse` takes."""
    refuse_unknown(keys, fit)
    options = Options(seed, ess, jobs, listed(monitor), _start_values(inits), ["summary"], cluster)
    return Posterior(_run(_opened(study, data, keys), options))


def _opened(study: Any, data: Any, keys: Mapping[str, Any]) -> Study:
    given, keys = [*listed(study), *listed(data)], {key: value for key, value in keys.items() if value is not None}
    if not given:
        raise InputError("there is nothing to analyse.", fix="Give a study, a model or a table.")
    first, *others = given
    if isinstance(first, Model) and not others:
        if "levels" in keys:
            raise InputError("a Model has been read already, without these levels.", fix="Give them to Model().")
        return asking(first._study, first._keys | keys)
    if all(map(_is_file, given)):
        return open_study(first, others, arguments=keys)
    if isinstance(first, Model):
        raise InputError("a Model has its data already.", fix="Give all the data to Model(), and analyse that.")
    from consilience.inputs.tables.frames import explaining_missing_text, frame_source

    tables = [each if _is_file(each) else frame_source(each, is_alone=not others) for each in given]
    with explaining_missing_text():
        return open_study(tables[0], tables[1:], arguments=keys)


def _is_file(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _run(study: Study, options: Options, resume: FileName | None = None) -> Record:
    workers = Workers(options.jobs)
    if resume is not None:
        workers.journal = journal_of(study, options, expanded(resume) / UNFINISHED)
    with on_cluster(workers, options.cluster):
        record = run_study(study, options, workers)
    workers.journal.clear()
    return warned(record, depth=4)


def warned(record: Record, depth: int) -> Record:
    """The record, after issuing its warnings as from the user's own call, which is `depth` frames up."""
    for warning in record.document["warnings"]:
        warnings.warn(warning, stacklevel=depth)
    return record


def listed(value: Any) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str) and not hasattr(value, "items")
    return [] if value is None else list(value) if several else [value]


def _values(data: Data) -> dict[str, Any]:
    return {name: _value(datum) for name, datum in data.items()}


def _value(datum: Datum) -> Any:
    """A column of text stays text, with its order, so that a model of these data has the same names."""
    if datum.levels and datum.values.ndim == 1:
        import pandas as pd

        return pd.Categorical.from_codes(np.nan_to_num(datum.values).astype(int) - 1, pd.Index(datum.levels))
    return datum.values.copy() if datum.values.ndim else float(datum.values)


def _source(entry: Any, name: str) -> Source:
    if isinstance(entry, str) and DATA_TEXT.search(entry) and not os.path.isfile(entry):
        return text_source(name, entry)
    if isinstance(entry, str | os.PathLike):
        return read_data_file(expanded(entry))
    raise InputError(f"{type(entry).__name__} is not a form of data.", fix="Give a file, a dict or a DataFrame.")


def _checked(model: Source, data: Any, keys: Mapping[str, Any]) -> Study:
    files = [_source(entry, "data.txt") for entry in listed(data) if not hasattr(entry, "items")]
    values: list[Mapping[Any, Any]] = [entry for entry in listed(data) if hasattr(entry, "items")]
    study = study_of(model, files, values, stated=levels_among(keys))
    pose(study)
    return study


def _start_values(inits: Any) -> list[Source]:
    return [
        Source("inits", as_list(data_from_values([entry], Usage())))
        if hasattr(entry, "items")
        else _source(entry, "inits")
        for entry in listed(inits)
    ]
