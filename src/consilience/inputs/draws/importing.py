"""Import the draws of a probabilistic sensitivity analysis that was run elsewhere."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from consilience.errors import InputError, Source
from consilience.inputs.draws import coda
from consilience.inputs.draws.alignment import aligned
from consilience.inputs.draws.long_form import widened
from consilience.inputs.draws.request import VoiRequest
from consilience.inputs.draws.roles.assignment import assign_roles
from consilience.inputs.draws.roles.outcomes import ColumnRoles
from consilience.inputs.draws.roles.tables import pooled
from consilience.inputs.draws.sheets import read_tables
from consilience.inputs.draws.table import Columns, DrawTable
from consilience.inputs.files import expanded, read_data_file


@dataclass(frozen=True)
class ImportedDraws:
    """Draws with their `roles`, and `everything` that was read by name. The `chains` lie one after another."""

    request: VoiRequest
    roles: ColumnRoles
    everything: Columns
    chains: int
    origins: list[str]
    files: list[Source]


class DrawFiles:
    """A reader of files of draws, which reads each only once and lists those that it has `read`."""

    def __init__(self) -> None:
        self.read: list[Source] = []
        self._tables: dict[str, list[DrawTable]] = {}

    def tables(self, names: Sequence[str | os.PathLike[str]]) -> list[DrawTable]:
        """The tables in the files. A CODA index takes the chains that follow it, or else those in its folder."""
        sources = [read_data_file(expanded(name)) for name in names]
        indices = [source for source in sources if coda.is_index(source)]
        sources = [each for each in sources if not any(coda.is_auxiliary(own, each.name) for own in indices)]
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
        """The table, if an option's one entry is a file. Otherwise its entries, as names of columns."""
        if len(entries) != 1 or not os.path.isfile(expanded(entries[0])):
            return list(map(str, entries))
        if len(tables := self.tables(entries)) > 1:
            raise InputError(f"{entries[0]}: it has several sheets of draws.", fix="Name it first, with no option.")
        return tables[0]


def import_draws(tables: list[DrawTable], request: VoiRequest, files: list[Source]) -> ImportedDraws:
    """Give each table a row for each draw, match their rows, and find the roles of their columns."""
    if not (given := list(dict.fromkeys([*tables, *request.tables]))):
        raise InputError("there are no draws.", fix="Name a file of outcomes, and one of inputs.")
    tables = aligned(widened(given, request))
    request = request.with_tables(given, tables)
    roles = assign_roles(tables, request)
    roles.cautions[:0] = [caution for table in tables for caution in table.cautions]
    everything = roles.inputs | pooled([table.flattened() for table in tables]) | roles.inputs
    chains, origins = max(table.chains for table in tables), [table.origin for table in tables]
    return ImportedDraws(request, roles, everything, chains, origins, files)
