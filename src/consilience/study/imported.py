"""A probabilistic sensitivity analysis that was run elsewhere, and what is asked of it."""

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from consilience.data.draws import coda
from consilience.data.draws.alignment import check_alignment
from consilience.data.draws.sheets import read_tables
from consilience.data.draws.table import DrawTable
from consilience.errors import InputError, Source
from consilience.source import expanded, read_data_file
from consilience.study.column_names import columns_named
from consilience.study.column_roles import Roles, assign_roles, pooled
from consilience.study.decision import SCALING, multiplier_of
from consilience.study.strategies import settle_strategies
from consilience.syntax import split_names


@dataclass(frozen=True)
class Request:
    """The options of `voi`. `cost` and `effect` are a table, or the names of columns."""

    net_benefit: Sequence[str] = ()
    cost: DrawTable | Sequence[str] = ()
    effect: DrawTable | Sequence[str] = ()
    wtp: float | None = None
    evppi: Sequence[str | Sequence[str]] = ()
    quantities: Sequence[str] = ()
    multiplier: float | None = None
    population: float | None = None
    horizon: float | None = None
    discount_rate: float | None = None
    currency: str = ""

    def __post_init__(self) -> None:
        for name in ("wtp", *SCALING):
            value, zero = getattr(self, name), name in ("wtp", "discount_rate")
            if value is not None and not (
                isinstance(value, numbers.Real) and 0 <= float(value) < 1e30 and (value or zero)
            ):
                raise InputError(
                    f"{name} cannot be {value!r}.", fix=f"Give a number {'of 0 or more' if zero else 'above 0'}."
                )
        self.scale()

    def scale(self) -> float:
        """What every value of information is multiplied by. Options that contradict each other are refused."""
        given = {key: float(value) for key in SCALING if (value := getattr(self, key)) is not None}
        return multiplier_of(given, lambda _, cause, fix: InputError(cause, fix=fix))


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
    own = [each for each in (request.cost, request.effect) if isinstance(each, DrawTable)]
    if not (tables := list({id(table): table for table in (*tables, *own)}.values())):
        raise InputError("there are no draws.", fix="Name a file of outcomes, and one of inputs.")
    doubts = check_alignment(tables)
    named = request.net_benefit or request.cost or request.effect or request.wtp is not None
    quantities = [name for entry in request.quantities for name in split_names(entry)]
    if not named and any(columns_named(name, tables[0].columns) for name in quantities):
        roles = Roles(pooled(tables))
    else:
        roles = assign_roles(tables, request.net_benefit, request.cost, request.effect, request.wtp is not None)
        settle_strategies(roles, request.wtp, guessed=not (request.net_benefit or request.cost))
    roles.cautions[:0] = [caution for table in tables for caution in table.cautions] + doubts
    chains, origins = max(table.chains for table in tables), [table.origin for table in tables]
    return Simulations(request, roles, roles.inputs | pooled(tables) | roles.inputs, chains, origins, files)
