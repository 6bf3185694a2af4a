"""The names of a model, each with its prior or formula, and the Parameters sheet that gives most of them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from consilience.errors import Faults, LocatedText, Span, suggestion
from consilience.inputs.tables.columns import RESULT_NAMES
from consilience.inputs.tables.formulas import ONE_WORD, PARAMETER
from consilience.inputs.tables.numerals import written
from consilience.inputs.tables.priors import SINGLE, Definition, PriorReader
from consilience.inputs.tables.reported import matched
from consilience.inputs.tables.rows import Entry, Row, is_result
from consilience.language import distributions

GIVE_ONE = "Give it one on the Parameters sheet, or under a heading prior: a range such as 0 to 100, say."


@dataclass
class ParameterTable:
    """The `definitions` of the names that any table may use, and what else is known of them.

    What is `listed` has a row of Parameters, perhaps with no definition and a number that is `unread`. `wholes` has the
    names of the shares that add up to one, and `assumed` the limits that only a default prior sets. A `nuisance`
    parameter is reported after the others.
    """

    definitions: dict[str, Definition] = field(default_factory=dict)
    listed: dict[str, Entry] = field(default_factory=dict)
    labels: dict[str, LocatedText] = field(default_factory=dict)
    wholes: dict[str, list[str]] = field(default_factory=dict)
    reported: dict[str, bool] = field(default_factory=dict)
    unread: dict[str, Entry] = field(default_factory=dict)
    assumed: dict[str, tuple[Span, float, float]] = field(default_factory=dict)
    nuisance: set[str] = field(default_factory=set)

    def define(self, name: str, definition: Definition, entry: Entry) -> None:
        if (first := self.definitions.setdefault(name, definition)).text != definition.text:
            raise entry.error(f"{name} is already defined, at {first.cell}.", "Keep one of them.")

    def declare(self, name: str, entry: Entry) -> None:
        """Let other tables use a node that a design writes itself."""
        self.define(name, Definition("declared", "", entry.cell), entry)

    def require(self, names: Iterable[str], entry: Entry, advice: str = "") -> None:
        """Refuse the entry unless each of these names is defined."""
        for name in names:
            if name not in self.definitions:
                fix = f"{suggestion(name, self.definitions)} {GIVE_ONE} {advice}"
                raise entry.error(f"{name} has no prior.", fix.strip())

    def ancestors(self, names: Iterable[str]) -> set[str]:
        """These names, and all that they depend on."""
        found, waiting = set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += self.definitions[name].uses if name in self.definitions else ()
        return found


def name_in(entry: Entry) -> str | None:
    return entry.text.replace(" ", "") if PARAMETER.fullmatch(entry.text) else None


def read_parameters(rows: list[Row], priors: PriorReader, found: ParameterTable, faults: Faults) -> None:
    for row in rows:
        with faults.caught():
            _read_row(row, priors, found)
    for whole, names in found.wholes.items():
        if len(names) < 2 and not faults.found:
            fix = "Give the same word to every share of the whole, the remainder too."
            faults.add(found.listed[names[0]].error(f"{names[0]} is the only share of {whole}.", fix))


def _read_row(row: Row, priors: PriorReader, found: ParameterTable) -> None:
    entry = row["parameter"]
    if not (name := name_in(entry)):
        if row.filled() == ["parameter"]:
            return
        cause = f"{entry.text[:100]} cannot be a parameter's name." if entry else "this parameter has no name."
        raise entry.error(cause, f"{ONE_WORD} Longer words go under label.")
    if found.listed.setdefault(name, entry) is not entry:
        raise entry.error(f"{name} already has a row, at cell {found.listed[name].cell.name}.", "Keep one of them.")
    if row["label"]:
        found.labels[name] = row["label"].placed
    if row["report"]:
        found.reported[name] = row["report"].truth(False)
    whole = row["sums to one"] if row["sums to one"].affirms else None
    if row["formula"] and (whole or row.filled("prior", *(set(RESULT_NAMES) - {"estimate"}))):
        raise row["formula"].error(f"{name} has both a formula and a prior.", "Keep one of them.")
    definition: Definition | None
    if whole:
        found.wholes.setdefault(whole.text.lower(), []).append(name)
        definition = _share(row, priors)
    elif row["formula"]:
        is_drawn = row["formula"].text.partition("(")[0].strip() in distributions.signatures()
        formula = (priors.formulas.distribution if is_drawn else priors.formulas.expression)(row["formula"])
        definition = Definition(formula.definition_form, formula.text, formula.cell, uses=formula.uses)
    else:
        definition = priors.of_row(row, name)
    if definition:
        found.definitions[name] = definition
    elif unread := next(filter(is_result, row.others), None):
        found.unread[name] = unread


def _share(row: Row, priors: PriorReader) -> Definition:
    """Earlier counts are added to a flat Dirichlet."""
    entry = row["prior"] or row["events"]
    if others := row.filled("estimate", "se", "lower", "upper", "interval"):
        raise row[others[0]].error("a share of a whole takes only a count as its prior.", "Put this under Evidence.")
    if entry and not matched(SINGLE, entry):
        raise entry.error("a share of a whole takes only a count as its prior.", "Leave it empty for a flat prior.")
    count = priors.numerals.count(entry) if entry else 0
    return Definition(
        "share", written(count + 1), row["parameter"].cell, f"a count of {written(count)}" if entry else ""
    )
