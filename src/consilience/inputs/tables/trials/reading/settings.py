"""The settings of trials as they were stated: in study.toml or on a sheet, for every outcome or for one."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import TypeAlias, TypeVar

from consilience.errors import Cell, InputError, LocatedText, Span, listing, suggestion
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.schema import TableSchema
from consilience.inputs.tables.trials.columns import ACCURACY, KEY, TRIALS
from consilience.inputs.tables.trials.reading.records import separate_sheets
from consilience.inputs.toml import TomlTable
from consilience.messages import note

NAMES = tuple(each.name for each in TRIALS.settings)
LISTS = ("covariates", "categories", "cutoffs", "outcomes", "distinct")
# Those that give a value for each of some keys, with an example.
PAIRS = {
    "bias": ("high", '"dnorm(0, 4)"'),
    "weights": ("high", "0.5"),
    "names": ("1", '"Placebo"'),
    "classes": ("SSRI", '["Fluoxetine", "Sertraline"]'),
}
# These are needed before the rows are divided into outcomes.
OF_THE_SHEET = ("names", "outcomes", "distinct")
FOR_ONE = re.compile(r"[(\[](.*)[)\]]")

# A setting's values. That of a pair has its key as its heading.
Stated: TypeAlias = dict[str, list[Entry]]
Value = TypeVar("Value")


class Inapplicable(InputError):
    """A setting that does not suit an outcome. If it is for every outcome, it need only suit one."""


def inapplicable(entry: Entry, cause: str, fix: str) -> Inapplicable:
    return Inapplicable(cause, entry.error(cause, fix).span, fix)


def outcome_key(name: str) -> str:
    return " ".join(name.casefold().split())


@dataclass
class _Scopes:
    """What one place states in `general`, and for each outcome, with the entry that names it."""

    general: Stated = field(default_factory=dict)
    own: dict[str, tuple[Entry, Stated]] = field(default_factory=dict)

    def of(self, outcome: Entry) -> Stated:
        return self.own.setdefault(outcome_key(outcome.text), (outcome, {}))[1]


class StatedSettings:
    """Every setting of a study. Those for one outcome outrank the general ones, and study.toml outranks a sheet."""

    def __init__(self, context: TranslationContext) -> None:
        self.context = context
        self.toml = _from_toml(context.toml.table(KEY))
        self.sheets = {table: _from_sheet(table, context) for table in (TRIALS, ACCURACY)}
        # By the cell of each general setting: whether it suited an outcome, and why it did not suit others.
        self.applied: set[Cell] = set()
        self.passed_over: dict[Cell, list[tuple[str, Inapplicable]]] = {}

    def general(self, table: TableSchema, name: str) -> list[Entry]:
        return self.toml.general.get(name, self.sheets[table].general.get(name, []))

    def everywhere(self, table: TableSchema, name: str) -> list[Entry]:
        """A setting's values for every outcome, and for each."""
        places = (self.toml, self.sheets[table])
        scopes = [each.general for each in places] + [own for each in places for _, own in each.own.values()]
        return [entry for stated in scopes for entry in stated.get(name, ())]

    def of(self, table: TableSchema, outcome: str) -> "OutcomeSettings":
        scopes, key = (self.sheets[table], self.toml), outcome_key(outcome)
        own = {name: given for each in scopes if key in each.own for name, given in each.own[key][1].items()}
        return OutcomeSettings(self, table, outcome, own)

    def refuse_unknown_outcomes(self, names: Collection[str]) -> None:
        known = set(map(outcome_key, names))
        for scopes in (self.toml, *self.sheets.values()):
            for entry, _ in (own for key, own in scopes.own.items() if key not in known):
                fix = suggestion(entry.text, [*names, *NAMES], f"The outcomes are {listing(list(names))}.")
                self.context.faults.add(entry.error(f"{entry.text} is neither an outcome nor a setting.", fix))

    def refuse_unapplied(self) -> None:
        """Refuse each general setting that suited no outcome, and say which outcomes the others did not suit."""
        for cell, passed in self.passed_over.items():
            if cell not in self.applied:
                self.context.faults.add(passed[0][1])
            for outcome, error in passed if cell in self.applied else ():
                said = f"this setting was not used for {outcome}: {error.cause}"
                self.context.cautions.append(note("setting-not-used", said, cell))


@dataclass(frozen=True)
class OutcomeSettings:
    """The settings that are stated for one `outcome` or test: its `own`, and the general ones."""

    stated: StatedSettings
    table: TableSchema
    outcome: str
    own: Stated

    def entries(self, name: str) -> list[Entry]:
        return self.own[name] if name in self.own else self.stated.general(self.table, name)

    def take(self, name: str, read: Callable[[list[Entry]], Value]) -> Value | None:
        """What `read` makes of a setting. None if it is not stated, or is general and does not suit this outcome."""
        if not (entries := self.entries(name)):
            return None
        try:
            value = read(entries)
        except Inapplicable as error:
            if name in self.own:
                raise
            self.stated.passed_over.setdefault(entries[0].cell, []).append((self.outcome, error))
            return None
        self.stated.applied.add(entries[0].cell)
        if name in self.own:
            self.outrank(name, entries)
        return value

    def outrank(self, name: str, own: list[Entry]) -> None:
        """Pass over the general setting, unless it agrees with this outcome's `own` values."""
        general = self.stated.general(self.table, name)
        if general and [each.text.casefold() for each in general] == [each.text.casefold() for each in own]:
            self.stated.applied.add(general[0].cell)
        elif general:
            cause = f"{self.outcome} has its own {name}, {own[0].text}, at {own[0].cell}."
            error = inapplicable(general[0], cause, "Change that one, or remove this.")
            self.stated.passed_over.setdefault(general[0].cell, []).append((self.outcome, error))

    def one(self, name: str, read: Callable[[Entry], Value]) -> Value | None:
        return self.take(name, lambda entries: read(entries[0]))

    def refuse(self, names: Collection[str], what: str) -> None:
        """Refuse settings that mean nothing for `what` this outcome is."""
        for name in names:

            def refuse(entry: Entry, name: str = name) -> None:
                raise inapplicable(entry, f"{name} does not apply to {what}.", "Remove the setting.")

            self.one(name, refuse)


def _from_toml(table: TomlTable) -> _Scopes:
    scopes = _Scopes()
    for key, value in table.values.items():
        is_pairs = key in PAIRS and not (isinstance(value, dict) and value.keys() & set(NAMES))
        if isinstance(value, dict) and not is_pairs:
            own = table.table(key)
            stated = {name: _toml_values(own, name, is_general=False) for name in own.values}
            scopes.own[outcome_key(key)] = Entry(str(key), _cell(table.place(key)), ""), stated
        else:
            scopes.general[key] = _toml_values(table, key, is_general=True)
    return scopes


def _toml_values(table: TomlTable, key: str, is_general: bool) -> list[Entry]:
    if key not in NAMES:
        if key in ("model", "data", "title", "quantities", "simulated", "evppi"):
            raise table.error(key, f"{key} does not belong in this table.", "Move it above the first [table].")
        fix = suggestion(key, NAMES, f"The settings are {listing(NAMES, len(NAMES))}.")
        raise table.error(key, f"{key} is not a setting of trials.", fix)
    if key in OF_THE_SHEET and not is_general:
        raise table.error(key, f"{key} holds for every outcome.", f"Move it to [{KEY}].")
    value = table.values[key]
    if key == "classes" and not isinstance(value, dict):
        if isinstance(value, bool):
            return [Entry("class", _cell(table.place(key)), "")] if value else []
        return list(_toml_entries(table, key, "", is_list=False))
    if key not in PAIRS:
        return list(_toml_entries(table, key, key, key in LISTS))
    if not isinstance(value, dict):
        fix = "Write {} = {{ {} = {} }}.".format(key, *PAIRS[key])
        raise table.error(key, f"{key} needs names and their values.", fix)
    pairs = TomlTable({str(name): each for name, each in value.items()}, table.place(key))
    return [entry for name in pairs.values for entry in _toml_entries(pairs, name, name, key == "classes")]


def _toml_entries(table: TomlTable, key: str, heading: str, is_list: bool) -> Iterator[Entry]:
    given = table.values[key]
    spans = table.strings(key) if is_list else [table.string(key)]
    for value, span in zip(given if isinstance(given, list) else [given], spans, strict=True):
        if str(value).strip():
            cell = value.span.cell if isinstance(value, LocatedText) else None
            yield Entry(str(value) if isinstance(value, str) else float(value), cell or _cell(span), heading)


def _cell(span: Span) -> Cell:
    return span.cell or Cell(span.source.name, "", span.line - 1, span.column - 1, span.line)


def _from_sheet(table: TableSchema, context: TranslationContext) -> _Scopes:
    """Where each of several sheets is an outcome, its settings are that outcome's."""
    scopes, rows = _Scopes(), context.rows[table]
    separate = separate_sheets(rows)
    divided = {(row.first.cell.file, row.first.cell.sheet) for row in rows if row["outcome"] or row["test"]}
    for name, entries in context.settings[table].items():
        for (sheet, _), cells in groupby(entries, key=lambda e: ((e.cell.file, e.cell.sheet), e.cell.row)):
            row = _with_brackets_closed(list(cells))
            first, stated = row[0], scopes.general
            if found := FOR_ONE.search(first.heading):
                if name in OF_THE_SHEET:
                    raise first.error(f"{name} holds for every outcome.", "Remove the outcome from its label.")
                stated = scopes.of(replace(first, value=found[1]))
            elif sheet in separate and name not in OF_THE_SHEET:
                if sheet in divided:
                    cause = f"{name} could be for this sheet's outcomes, or for those of every sheet."
                    raise first.error(cause, f"Give it for each outcome, as in {name} (death), or in study.toml.")
                stated = scopes.of(replace(first, value=first.cell.sheet))
            values, known = list(_sheet_values(name, row)), stated.setdefault(name, [])
            if known and name not in (*LISTS, *PAIRS) and known[0].text != first.text:
                raise first.error(f"{name} is already given, in cell {known[0].cell.name}.", "Keep one of them.")
            known += values
    return scopes


def _with_brackets_closed(row: list[Entry]) -> list[Entry]:
    """Unquoted in a file of commas, dunif(0, 5) is two cells."""
    joined = row[:1]
    for entry in row[1:]:
        if (last := joined[-1]).text.count("(") > last.text.count(")") and entry.cell.line:
            joined[-1] = replace(last, value=f"{last.text}, {entry.text}")
        else:
            joined.append(entry)
    return joined


def _sheet_values(name: str, row: list[Entry]) -> Iterator[Entry]:
    """What follows a single value is a remark."""
    if name not in (*LISTS, *PAIRS):
        yield replace(row[0], heading=name)
    elif name == "classes" and "=" not in row[0].text:
        if row[0].affirms:
            yield replace(row[0], value="class" if row[0].text.lower() in ("yes", "true") else row[0].value, heading="")
    else:
        for entry in row:
            for part in filter(None, map(str.strip, entry.text.split(";"))):
                key, sign, value = map(str.strip, part.partition("="))
                if name in PAIRS and not (key and sign and value):
                    example = " = ".join(PAIRS[name]).replace('"', "").replace("[", "").partition(", S")[0]
                    raise entry.error(f"{name} needs a name and its value in each cell.", f"Write, say, {example}.")
                yield Entry(value, entry.cell, key) if name in PAIRS else Entry(part, entry.cell, name)
