"""The header of a table of trials: where each arm's columns are, and what a header that will not do lacks."""

import difflib
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from consilience.errors import InputError, listing
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.schema import MAX_HEADING, TableSchema, plain
from consilience.inputs.tables.trials.columns import NAMING, TRIALS, TWO_BY_TWO, headings_of
from consilience.inputs.tables.trials.headings import ARM_RESULTS, Heading, has_results
from consilience.inputs.tables.trials.vocabulary import CONTROL, TREATED

# Where several headings name one of these, the plainest is read. Any other column may be filled in only once in a row.
RANKED = ("study", "author", "year", "id", "treatment", "comparator", "outcome", "test", "class", "total")
# An estimate that is a logarithm or a difference as it stands is kept apart from one as published.
ADDITIVE = "additive estimate"
VALUES = ("events", "mean", "estimate", ADDITIVE, "category")
MARK_THE_ARMS = "Head them Events treated, Total treated, Events control and Total control, or the like."
# The letters of the NICE documents, whose first arm is the control, where RevMan's and metafor's is the treated one.
BUGS_LETTERS = re.compile(r"(?i)[ry][ ._]?\d+")
WANTED = {
    "events": "no column of events",
    "total": "no total or exposure to go with its events",
    "sd": "no sd and total, and no se, to go with its means",
    "results": "no column of results",
}


@dataclass(frozen=True, eq=False)
class Header:
    """The `cells` of a header, with their `headings`."""

    cells: tuple[Entry, ...]
    headings: tuple[Heading | None, ...]

    @classmethod
    def of(cls, table: TableSchema, cells: tuple[Entry, ...]) -> "Header":
        if table is TRIALS:
            return cls(cells, headings_of([each.value for each in cells]))
        headings = []
        for cell in cells:
            name = table.column_name(cell.text)
            headings.append(Heading(name, rank=int(plain(cell.text) != plain(name))) if name else None)
        return cls(cells, tuple(headings))

    @cached_property
    def places(self) -> dict[tuple[str, str], list[int]]:
        """By column and arm."""
        found: dict[tuple[str, str], list[tuple[int, int]]] = {}
        for place, heading in enumerate(self.headings):
            if heading and heading.column != "notes":
                column = ADDITIVE if heading.column == "estimate" and heading.is_additive else heading.column
                found.setdefault((column, heading.arm), []).append((heading.rank, place))
        for (column, _), own in found.items():
            best = min(own)[0]
            # A column's own name outranks its other spellings.
            if column in RANKED or (best == 0 and column != "category"):
                own[:] = [each for each in own if each[0] == best]
        return {key: [place for _, place in own] for key, own in found.items()}

    @cached_property
    def arms(self) -> tuple[str, ...]:
        """The marks of the arms that stand side by side: numbers in order, or with any control last."""
        arms = dict.fromkeys(arm for _, arm in self.places if arm)
        return tuple(sorted(arms, key=lambda arm: (arm == CONTROL, int(arm) if arm.isdecimal() else 0)))

    @cached_property
    def is_numbered(self) -> bool:
        return bool(self.arms) and self.arms[0].isdecimal()

    @cached_property
    def is_indexed(self) -> bool:
        return any(each and each.is_indexed and each.arm for each in self.headings)

    @cached_property
    def names_each_arm(self) -> bool:
        return any(self.has("treatment", arm) for arm in self.arms if arm.isdecimal())

    @cached_property
    def sides(self) -> dict[str, str]:
        """Which of two arms that have no treatment columns of their own is `TREATED`, and which the `CONTROL`."""
        if not self.is_numbered:
            return {arm: arm for arm in self.arms if arm in (TREATED, CONTROL)}
        first_is_control = self.is_indexed or self.arms[0] == "0"
        sides = (CONTROL, TREATED) if first_is_control else (TREATED, CONTROL)
        return {} if self.names_each_arm else dict(zip(self.arms, sides, strict=False))

    def has(self, column: str, arm: str = "") -> bool:
        return (column, arm) in self.places

    def columns(self, arm: str = "") -> set[str]:
        return {column for column, own in self.places if own == arm}

    def cell(self, column: str, arm: str = "") -> Entry:
        return self.cells[self.places[column, arm][0]]

    def place_named(self, name: str) -> int | None:
        """The column that a setting names: as it is typed, or else whatever its case, units and punctuation."""
        texts = [each.text for each in self.cells]
        for same in (str, str.casefold, _letters, plain, lambda text: plain(text).removeprefix("notes")):
            if len(found := [place for place, text in enumerate(texts) if same(text) == same(name) != ""]) > 1:
                cause = f"two columns could be {name}: this one, and the one in cell {self.cells[found[0]].cell.name}."
                raise self.cells[found[1]].error(cause, "Give each a heading of its own.")
            if found:
                return found[0]
        return None

    def with_headings(self, changed: dict[int, Heading | None]) -> "Header":
        return replace(self, headings=tuple(changed.get(place, each) for place, each in enumerate(self.headings)))

    def unread(self) -> Iterator[int]:
        read = {place for own in self.places.values() for place in own}
        for place, (cell, heading) in enumerate(zip(self.cells, self.headings, strict=True)):
            if cell.text and place not in read and not (heading and heading.column == "notes"):
                yield place


def _letters(text: str) -> str:
    return re.sub(r"[\W_]+", "", text).casefold()


def check_accuracy_header(header: Header) -> None:
    columns, first = header.columns(), next(each for each in header.cells if each.text)
    _refuse_repeats(header)
    columns |= {cell for total, cell in (("with condition", "FN"), ("without condition", "FP")) if total in columns}
    lacking = [name for name in TWO_BY_TWO if name not in columns] + ([] if columns & NAMING else ["study"])
    if lacking:
        cause = f"this looks like a table of test accuracy, but it has no column for {listing(lacking)}."
        raise first.error(cause, "Head the columns study, TP, FP, FN and TN.")


def check_trials_header(header: Header, used: Collection[int]) -> None:
    """Refuse a header that lacks a column or has two readings. `used` are the columns that settings name."""
    _refuse_repeats(header)
    unread = [header.cells[place] for place in header.unread() if place not in used]
    wanted = ("outcome",) if header.names_each_arm else ("treatment", "comparator", "outcome")
    missing = [name for name in wanted if not header.has(name)]
    for entry in unread:
        text = entry.text[:MAX_HEADING]
        for meant in difflib.get_close_matches(plain(text), missing, 1, 0.85) if not re.search(r"\d", text) else ():
            cause = f"the column “{text}” could be the {meant}, or only notes."
            raise entry.error(cause, f"If it is the {meant}, head it {meant}. If not, head it “notes: {text}”.")
    if header.arms:
        _check_arms(header, unread)
    elif lack := _lack(header.columns(), header.has("treatment")):
        raise _lacking(next(each for each in header.cells if each.text), "this sheet of trials", lack, unread)
    elif not header.columns() & NAMING:
        first = next(each for each in header.cells if each.text)
        raise first.error("this sheet of trials has no column for the study.", "Add one, and head it study.")


def _refuse_repeats(header: Header) -> None:
    seen: dict[tuple[str, str, str], Entry] = {}
    for cell, heading in zip(header.cells, header.headings, strict=True):
        if not heading or heading.column == "notes":
            continue
        first = seen.setdefault((heading.column, heading.arm, cell.text.casefold() + str(heading.rank)), cell)
        if first is cell:
            continue
        cause = f"{cell.text} heads two columns, this one and the one in cell {first.cell.name}"
        if heading.column in ARM_RESULTS and not heading.arm:
            raise cell.error(f"{cause}, and nothing says which arm is treated and which is the control.", MARK_THE_ARMS)
        if heading.column in (*RANKED, *ARM_RESULTS, *TWO_BY_TWO, "category", "use"):
            raise cell.error(f"{cause}.", "Give each a heading of its own. Number them if they are of different arms.")


def _lack(columns: set[str], has_treatments: bool = True) -> str:
    """Which of `WANTED` these columns are without. Events may hold their totals, and an estimate its interval."""
    if has_results(columns) or columns & {"estimate", ADDITIVE, "category"} or ("events" in columns and has_treatments):
        return ""
    if columns & {"events", "mean"}:
        # Mean (SD) holds both.
        return "total" if "events" in columns else "sd"
    return "events" if columns & {"total", "exposure"} and not columns & {"sd", "se"} else "results"


def _lacking(place: Entry, subject: str, lack: str, unread: list[Entry]) -> InputError:
    fix = "Give events and total; events and exposure; mean, sd and total; or an estimate and its se."
    if lack in ("events", "results") and unread:
        names = listing([f"“{each.text[:40]}”" for each in unread]).replace("” and “", "” or “")
        fix = f"If {names} holds them, head it so. {fix} Name ordered categories in the setting categories or cutoffs."
    return place.error(f"{subject} has {WANTED[lack]}.", fix)


def _check_arms(header: Header, unread: list[Entry]) -> None:
    arms = header.arms
    first = {arm: header.cells[min(own[0] for (_, at), own in header.places.items() if at == arm)] for arm in arms}
    is_pair = header.names_each_arm and not any(header.columns(arm).intersection(VALUES) for arm in arms)
    if is_pair and header.columns() & {"estimate", ADDITIVE}:
        return _check_pair(header)
    for arm in arms:
        is_base = arm == arms[0] and header.has(ADDITIVE, arms[1])
        if header.names_each_arm and not header.has("treatment", arm):
            raise first[arm].error(f"arm {arm} has no column for its treatment.", f"Add one, headed treatment {arm}.")
        if not is_base and (lack := _lack(header.columns(arm))):
            raise _lacking(first[arm], f"arm {arm}" if arm.isdecimal() else f"the {arm} arm", lack, unread)
    if header.names_each_arm:
        return None
    if not header.sides and header.has("treatment") and CONTROL not in arms:
        cause = f"beside a column of treatments, {listing(arms)} could be arms, or different outcomes."
        fix = "For several outcomes, give each its own rows, and name it in a column headed outcome."
        raise first[arms[1]].error(cause, f"{fix} For arms, head the column of treatments notes.")
    if header.is_numbered:
        _check_unnamed(header, first)
    return None


def _check_pair(header: Header) -> None:
    """netmeta's TE is treat1 against treat2, and the NICE documents' y is t2 against t1."""
    estimate = header.cell(ADDITIVE if header.has(ADDITIVE) else "estimate")
    if len(header.arms) > 2:
        cause = "a row has one estimate, but more than two treatments."
        raise estimate.error(cause, "Give each pair a row, under treatment and comparator.")
    one, other = (header.cell("treatment", arm).text for arm in header.arms)
    is_bugs = plain(estimate.text).startswith("diff") or re.fullmatch(r"(?i)t\W*\d\W*", one)
    if is_bugs and plain(estimate.text) != "te":
        cause = f"{estimate.text} could be {one} against {other}, or {other} against {one}."
        raise estimate.error(cause, "Head the two columns treatment and comparator.")


def _check_unnamed(header: Header, first: dict[str, Entry]) -> None:
    """Numbered arms with no treatment columns of their own."""
    arms = header.arms
    if len(arms) > 2 or (header.has("treatment") and not header.has("comparator")):
        cause = f"{listing([first[arm].text for arm in arms])} are numbered, but nothing says what each arm was given."
        fix = f"Add the columns treatment {arms[0]}, treatment {arms[1]} and so on."
        raise first[arms[-1]].error(
            cause, f"{fix} If they are ordered categories, name them in the setting categories."
        )
    values = [header.cell(column, arms[0]) for column in ("events", "mean") if header.has(column, arms[0])]
    if arms[0] == "1" and not header.is_indexed and any(BUGS_LETTERS.fullmatch(each.text) for each in values):
        cause = "arm 1 could be the control, as in the NICE documents, or the treated arm, as in RevMan."
        raise values[0].error(cause, f"{MARK_THE_ARMS} Or add the columns treatment 1 and treatment 2.")
