"""The rows of Parameters: every name's prior or formula."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from consilience.errors import Faults, Placed, Span, listing, suggestion
from consilience.inputs.tables.columns import NUMBER_COLUMNS
from consilience.inputs.tables.evidence import Item
from consilience.inputs.tables.formulas import ONE_WORD, PARAMETER, Formula, is_distribution
from consilience.inputs.tables.numerals import written
from consilience.inputs.tables.priors import SINGLE, Definition, Priors
from consilience.inputs.tables.rows import Entry, Row, is_result
from consilience.inputs.tables.statements import matched
from consilience.language import distributions

GIVE_ONE = "Give it one on the Parameters sheet, or under a heading prior: a range such as 0 to 100, say."


@dataclass
class Parameters:
    """`wholes` has the names of the shares that add up to one. What is `listed` has a row, if not a definition.

    Such a row may have a number that is `unread`. `assumed` has the limits that only a default prior sets.
    """

    definitions: dict[str, Definition] = field(default_factory=dict)
    listed: dict[str, Entry] = field(default_factory=dict)
    labels: dict[str, Placed] = field(default_factory=dict)
    wholes: dict[str, list[str]] = field(default_factory=dict)
    reported: dict[str, bool] = field(default_factory=dict)
    unread: dict[str, Entry] = field(default_factory=dict)
    assumed: dict[str, tuple[Span, float, float]] = field(default_factory=dict)

    def define(self, name: str, definition: Definition, entry: Entry) -> None:
        if (first := self.definitions.setdefault(name, definition)).text != definition.text:
            raise entry.error(f"{name} is already defined, at {first.cell}.", "Keep one of them.")

    def above(self, names: Iterable[str]) -> set[str]:
        """These, and all that they depend on."""
        found, waiting = set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += self.definitions[name].uses if name in self.definitions else ()
        return found


def name_in(entry: Entry) -> str | None:
    return entry.text.replace(" ", "") if PARAMETER.fullmatch(entry.text) else None


def read_parameters(rows: list[Row], priors: Priors, faults: Faults) -> Parameters:
    found = Parameters()
    for row in rows:
        with faults.caught():
            _read_row(row, priors, found)
    for whole, names in found.wholes.items():
        if len(names) < 2 and not faults.found:
            fix = "Give the same word to every share of the whole, the remainder too."
            faults.add(found.listed[names[0]].error(f"{names[0]} is the only share of {whole}.", fix))
    return found


def _read_row(row: Row, priors: Priors, found: Parameters) -> None:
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
    if row["formula"] and (whole or row.filled("prior", *(set(NUMBER_COLUMNS) - {"estimate"}))):
        raise row["formula"].error(f"{name} has both a formula and a prior.", "Keep one of them.")
    definition: Definition | None
    if whole:
        found.wholes.setdefault(whole.text.lower(), []).append(name)
        definition = _share(row, priors)
    elif row["formula"]:
        formula = (
            priors.formulas.distribution(row["formula"])
            if _is_drawn(row)
            else priors.formulas.expression(row["formula"])
        )
        definition = Definition(
            "~" if is_distribution(formula) else "<-", formula.text, formula.cell, uses=formula.uses
        )
    else:
        definition = priors.of_row(row, name)
    if definition:
        found.definitions[name] = definition
    elif unread := next(filter(is_result, row.others), None):
        found.unread[name] = unread


def _is_drawn(row: Row) -> bool:
    return row["formula"].text.partition("(")[0].strip() in distributions.signatures()


def _share(row: Row, priors: Priors) -> Definition:
    """Earlier counts are added to a flat Dirichlet."""
    entry = row["prior"] or row["events"]
    if others := row.filled("estimate", "se", "lower", "upper", "interval"):
        raise row[others[0]].error("a share of a whole takes only a count as its prior.", "Put this under Evidence.")
    if entry and not matched(SINGLE, entry):
        raise entry.error("a share of a whole takes only a count as its prior.", "Leave it empty for a flat prior.")
    count = priors.numerals.count(entry) if entry else 0
    return Definition("share", written(count + 1), row["parameter"].cell, f"a count of {written(count)}" * bool(entry))


def add_priors_beside_evidence(
    rows: list[Row], items: list[Item], priors: Priors, found: Parameters, faults: Faults
) -> None:
    """Leaving a row out does not take its prior from the rows that remain."""
    in_use = {item.row.first.cell: item.estimates.uses for item in items}
    needed = {name.lower(): name for name in priors.formulas.used}
    for row in (row for row in rows if row["prior"]):
        with faults.caught():
            entry, uses = row["prior"], in_use.get(row.first.cell)
            if not uses:
                name = needed.get((name_in(row["estimates"]) or "").lower())
                if name and name not in found.definitions and not any(_states(item, name) for item in items):
                    found.define(name, priors.of_cell(entry, name), entry)
                continue
            if len(uses) > 1:
                cause = f"this row has {listing(uses)}, so it is not clear whose prior this is."
                raise entry.error(cause, "Put it in a row that estimates one parameter, or on the Parameters sheet.")
            found.define(uses[0], priors.of_cell(entry, uses[0]), entry)


def _states(item: Item, name: str) -> bool:
    return item.estimates.uses == (name,) and bool(item.row["prior"])


def refuse_unlisted(formula: Formula | Definition, entry: Entry, found: Parameters) -> None:
    """A word such as 'low' under bias is a judgement, and must not become a parameter."""
    for name in (name for name in formula.uses if name not in found.definitions):
        fix = f"{suggestion(name, found.definitions)} {GIVE_ONE} If the column holds remarks, head it notes."
        raise entry.error(f"{name} has no prior.", fix.strip())
