"""The names by which other tables know the results of trials."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from consilience.errors import Cell
from consilience.inputs.tables.columns import PARAMETERS
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.parameters import Definition, ParameterTable, read_parameters
from consilience.inputs.tables.rows import Entry, Row
from consilience.inputs.tables.trials.written import NodeRole

MAX_PREFIX = 40
# These are not reported unless the Parameters sheet asks.
UNREPORTED = (".new", ".sd", "subgroup", "class", "bias", "correlation")


def prefixes(names: Sequence[str]) -> list[str]:
    """What the nodes of each outcome start with: its words, joined by dots. One outcome by itself needs none."""
    if len(names) == 1:
        return [""]
    stems: dict[str, str] = {}
    for name in sorted(names):
        words = re.findall(r"\w+", unicodedata.normalize("NFKC", name))
        stem = unique = ".".join(words if words and words[0][0].isalpha() else ["outcome", *words])[:MAX_PREFIX].rstrip(
            "."
        )
        number = 1
        while unique in stems.values():
            unique, number = f"{stem}.{number + 1}", number + 1
        stems[name] = unique
    return [f"{stems[name]}." for name in names]


@dataclass
class Namespace:
    """The declared nodes of one outcome or test, and the priors that the Parameters sheet has `stated` for them."""

    context: TranslationContext
    prefix: str
    cell: Cell
    roles: list[NodeRole] = field(default_factory=list)
    stated: dict[str, tuple[Definition, Entry]] = field(default_factory=dict)

    def declare(self, role: NodeRole, *levels: Sequence[str]) -> None:
        parameters, name = self.context.parameters, self.prefix + role
        parameters.declare(name, Entry("", self.cell, ""), *levels)
        self.roles.append(role)
        if role.endswith(UNREPORTED):
            parameters.reported |= dict.fromkeys(parameters.elements(name), False)

    def mention(self, role: NodeRole, is_vector: bool) -> Entry | None:
        """A place where another table or the study's file uses this node. Some are written only if one does."""
        end = r" ?\[" if is_vector else r"(?![\w.])"
        pattern = re.compile(rf"(?i)(?<![\w.]){re.escape(self.prefix + role)}{end}")
        for entry in self._formulas():
            if pattern.search(entry.text):
                return entry
        texts = texts_in({key: own for key, own in self.context.toml.values.items() if key not in ("title", "credit")})
        return Entry(role, self.cell, "") if any(map(pattern.search, texts)) else None

    def _formulas(self) -> Iterator[Entry]:
        for table, rows in self.context.rows.items():
            for row in rows:
                columns = (
                    name
                    for name in row.filled()
                    if name in ("parameter", "estimates") or table.holds(name, "formula", "prior")
                )
                yield from (row[name] for name in columns)
        for settings in self.context.settings.values():
            for entries in settings.values():
                yield from entries

    def take_priors(self, names: Sequence[str]) -> None:
        """Read the priors that rows of Parameters give these nodes, and leave only their labels for that sheet."""
        context, rows = self.context, self.context.rows[PARAMETERS]
        stems = tuple(name.partition("[")[0].lower() for name in names)
        for number, row in enumerate(rows):
            with context.faults.caught():
                entry = row["parameter"]
                if entry.text.lower().startswith(stems) and (name := context.formulas.parameter(entry)) in names:
                    found = ParameterTable()
                    read_parameters([row], context.priors, found, context.faults)
                    if name in found.definitions:
                        self.stated[name] = found.definitions[name], entry
                    kept = {column: row[column] for column in row.filled("parameter", "label", "report")}
                    rows[number] = Row(kept, row.first)


def texts_in(value: object) -> Iterator[str]:
    """Every key and text in a part of study.toml."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from texts_in(each)
