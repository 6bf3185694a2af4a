"""A probabilistic sensitivity analysis that was run elsewhere, and what is asked of it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from consilience.errors import InputError, Source
from consilience.inputs.data.draws import coda
from consilience.inputs.data.draws.alignment import aligned
from consilience.inputs.data.draws.long_form import Selection, widened
from consilience.inputs.data.draws.sheets import read_tables
from consilience.inputs.data.draws.table import DrawTable
from consilience.inputs.files import expanded, read_data_file
from consilience.inputs.study.voi.column_names import columns_named
from consilience.inputs.study.voi.column_roles import assign_roles
from consilience.inputs.study.voi.leftovers import refuse_leftovers
from consilience.inputs.study.voi.request import Request
from consilience.inputs.study.voi.roles import Roles
from consilience.inputs.study.voi.strategies import settle_strategies
from consilience.inputs.study.voi.table_roles import are_outcomes_long, pooled
from consilience.language.syntax import split_names


@dataclass(frozen=True)
class Simulations:
    """Every column of the `roles` has the same draws, one of the `chains` after another."""

    request: Request
    roles: Roles
    everything: dict[str, np.ndarray]
    chains: int
    origins: list[str]
    files: list[Source]


class Files:
    """Reads each file once, and remembers it."""

    def __init__(self) -> None:
        self.read: list[Source] = []
        self._tables: dict[str, list[DrawTable]] = {}

    def tables(self, names: Sequence[str | os.PathLike[str]]) -> list[DrawTable]:
        """A CODA index takes the chains that are named after it, or else those beside it."""
        sources = [read_data_file(expanded(name)) for name in names]
        indices = [source for source in sources if coda.is_index(source)]
        sources = [each for each in sources if not any(coda.is_beside_the_chains(own, each.name) for own in indices)]
        indices = [source for source in indices if source in sources]
        chains: dict[Source, list[Source]] = {index: [] for index in indices}
        found, index = [], next(iter(indices), None)
        for source in sources:
            index = source if source in chains else index
            if source not in chains and coda.is_chain(source):
                if not index:
                    fix = "Name its index file too. If it is a table, give it a header."
                    raise InputError(f"{source.name}: this looks like a CODA chain.", fix=fix)
                chains[index].append(source)
        for source in (each for each in sources if not any(each in own for own in chains.values())):
            if (key := os.path.realpath(source.name)) not in self._tables:
                own = (chains[source] or coda.chains_beside(source)) if source in chains else []
                self._tables[key] = [coda.read_coda(source, own)] if own else read_tables(source)
                self.read += [source, *own]
            found += self._tables[key]
        return found

    def table_or_names(self, entries: Sequence[str | os.PathLike[str]]) -> DrawTable | list[str]:
        if len(entries) != 1 or not os.path.isfile(expanded(entries[0])):
            return list(map(str, entries))
        if len(tables := self.tables(entries)) > 1:
            raise InputError(f"{entries[0]}: it has several sheets of draws.", fix="Name it first, with no option.")
        return tables[0]


def simulations(tables: list[DrawTable], request: Request, files: list[Source]) -> Simulations:
    parts = [own for own in (request.cost, request.effect) if isinstance(own, DrawTable)]
    if not (given := {id(table): table for table in (*tables, *parts)}):
        raise InputError("there are no draws.", fix="Name a file of outcomes, and one of inputs.")
    selection = Selection(request.strategy, request.where, [name for own in request.sum for name in split_names(own)])
    tables = aligned(widened(list(given.values()), selection))
    request = _with_tables(request, dict(zip(given, tables, strict=True)))
    flat = [table.flattened() for table in tables]
    if not (long := are_outcomes_long(tables, request)):
        tables, request = flat, _with_tables(request, dict(zip(map(id, tables), flat, strict=True)))
    named = request.net_benefit or request.cost or request.wtp is not None
    quantities = [name for entry in request.quantities for name in split_names(entry)]
    if not (named or long) and any(columns_named(name, tables[0].columns) for name in quantities):
        roles = Roles(pooled(tables))
    else:
        roles = assign_roles(tables, request)
        roles.find_captions(flat)
        if not (request.net_benefit or request.cost):
            refuse_leftovers(roles, flat)
        settle_strategies(roles, request)
    roles.cautions[:0] = [caution for table in tables for caution in table.cautions]
    chains, origins = max(table.chains for table in tables), [table.origin for table in tables]
    return Simulations(request, roles, roles.inputs | pooled(flat) | roles.inputs, chains, origins, files)


def _with_tables(request: Request, made: dict[int, DrawTable]) -> Request:
    """With what has been `made` of its tables, by their ids."""
    cost, effect = (made.get(id(own), own) for own in (request.cost, request.effect))
    return replace(request, cost=cost, effect=effect)
