"""Refuse a header that lacks a column, or that has two readings."""

import difflib
import re
from collections.abc import Collection, Sequence

from consilience.errors import InputError, listing
from consilience.inputs.tables.rows import Entry, Row, is_result
from consilience.inputs.tables.schema import MAX_HEADING, plain
from consilience.inputs.tables.trials.columns import NAMING, TWO_BY_TWO
from consilience.inputs.tables.trials.headings import (
    ARM_RESULTS,
    has_results,
    is_of_another_arm,
    marked_as,
    runs_from_control,
)
from consilience.inputs.tables.trials.reading.header import ADDITIVE, RANKED, Header
from consilience.inputs.tables.trials.vocabulary import INACTIVE

ESTIMATES = {"estimate", ADDITIVE}
MARK_THE_ARMS = "Head them Events treated, Total treated, Events control and Total control, or the like."
LAYOUTS = "Give events and total; events and exposure; mean, sd and total; or an estimate and its se."
# The letters of the NICE documents, whose first arm is the control, where RevMan's and metafor's is the treated one.
BUGS_LETTERS = re.compile(r"(?i)[ry][ ._]?\d+")
# Two numbers in one cell, as in 12 of 100 or 5.2 (1.4).
COMPOUND = re.compile(r"\d ?(?:[(\[/±]|of|\+/)")
WHOLE_TRIAL = re.compile(r"\b(?:overall|all|both|combined|totals?|pooled|baseline|pre|age)\b")
# Of the headings of events, those that say what happened. Other outcomes may stand beside them.
NAMED_EVENTS = re.compile(r"(?i)deaths?|cases|resp(?:onders|onses?)?|successes")
# A heading of only these words describes an arm, and counts no outcome.
DESCRIPTIONS = frozenset(
    "age year years months weeks days duration dose mg mean median percent score code id arm row baseline men women "
    "male males female females n no non number total size randomised randomized enrolled treatment of at in".split()
)
COUNT = re.compile(r"(\d{1,15})(?:\.0)?(?: ?(?:[(/]|of).*)?")
VERSUS = re.compile(r"(?i)\S (?:vs?\.?|versus) \S")


def check_accuracy_header(header: Header) -> None:
    _refuse_repeats(header)
    columns = header.columns()
    columns |= {cell for total, cell in (("with condition", "FN"), ("without condition", "FP")) if total in columns}
    if lacking := [name for name in TWO_BY_TWO if name not in columns] + ([] if columns & NAMING else ["the study"]):
        cause = f"this looks like a table of test accuracy, but it has no column for {listing(lacking)}."
        raise _first(header).error(cause, "Head the columns study, TP, FP, FN and TN.")


def check_trials_header(header: Header, rows: Sequence[Row], named: Collection[int]) -> None:
    """`named` are the columns that settings name."""
    _refuse_repeats(header)
    checks = _Checks(header, rows, [place for place in header.unread() if place not in named])
    checks.refuse_near_headings()
    if header.arms:
        checks.check_arms()
    else:
        checks.refuse_lack("", _first(header), "this sheet of trials")
        if not header.columns() & NAMING:
            raise _first(header).error("this sheet of trials has no column for the study.", "Head one study.")
    checks.refuse_reversed()
    checks.refuse_telling_words()
    checks.refuse_further_outcome()


def _first(header: Header) -> Entry:
    return next(each for each in header.cells if each.text)


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", text.casefold()))


def _refuse_repeats(header: Header) -> None:
    seen: dict[tuple[str, str, str], Entry] = {}
    for cell, heading in zip(header.cells, header.headings, strict=True):
        if not heading:
            continue
        if (first := seen.setdefault((heading.column, heading.arm, cell.text.casefold()), cell)) is cell:
            continue
        cause = f"{cell.text} heads two columns, this one and the one in cell {first.cell.name}"
        if heading.column in ARM_RESULTS and not heading.arm:
            raise cell.error(f"{cause}, and nothing says which arm is treated and which is the control.", MARK_THE_ARMS)
        if heading.column in (*RANKED, *ARM_RESULTS, *TWO_BY_TWO, "category", "use"):
            raise cell.error(f"{cause}.", "Give each a heading of its own. Number them if they are of different arms.")


class _Checks:
    def __init__(self, header: Header, rows: Sequence[Row], unread: list[int]) -> None:
        self.header, self.rows, self.unread = header, rows, unread

    def _texts(self, place: int) -> list[str]:
        return [row.line[place].text[:MAX_HEADING] for row in self.rows if row.line[place]]

    def _doubt(self, place: int, why: str, meant: str) -> InputError:
        entry = self.header.cells[place]
        text = entry.text[:MAX_HEADING]
        return entry.error(f"the column “{text}” {why}, or only notes.", f"{meant} If not, head it “notes: {text}”.")

    def refuse_near_headings(self) -> None:
        header = self.header
        wanted = ("outcome",) if header.names_each_arm else ("treatment", "comparator", "outcome")
        missing = [name for name in wanted if not header.has(name)]
        for place in self.unread:
            text = header.cells[place].text[:MAX_HEADING]
            for meant in () if re.search(r"\d", text) else difflib.get_close_matches(plain(text), missing, 1, 0.85):
                raise self._doubt(place, f"could be the {meant}", f"If it is, head it {meant}.")
            if not header.arms and header.columns() & {"events", "mean"} and is_of_another_arm(text):
                why = "could be of a second arm, though nothing says which arm is treated"
                raise self._doubt(place, why, f"If it is, mark both arms. {MARK_THE_ARMS}")

    def refuse_reversed(self) -> None:
        """Refuse estimates whose heading, or column of comparisons, puts the control first."""
        header = self.header
        places = [at for (column, _), own in header.places.items() if column in ESTIMATES for at in own]
        entries = [header.cells[at] for at in places]
        if places and not header.has("comparator") and not header.names_each_arm:
            entries += [row.line[at] for at in self.unread for row in self.rows if VERSUS.search(row.line[at].text)]
        for entry in (each for each in entries if runs_from_control(each.text[:MAX_HEADING])):
            cause = (
                f"“{entry.text[:MAX_HEADING]}” has the control first, but an estimate is of treatment against control."
            )
            fix = (
                "Put its first side under treatment and its second under comparator, and head it by its measure alone."
            )
            raise entry.error(cause, fix)

    def refuse_telling_words(self) -> None:
        """Refuse a column whose cells show that it may name the arms, or what rows of Evidence estimate."""
        header = self.header
        is_comparison = bool(header.columns() & ESTIMATES or header.sides) and not header.names_each_arm
        if is_comparison and header.has("treatment") and not header.has("comparator"):
            treatments = {row["treatment"].text for row in self.rows if not is_result(row["treatment"])}
            for place, cell in enumerate(header.cells):
                others = (row.line[place].text for row in self.rows if row.line[place].text != row["treatment"].text)
                is_named = plain(cell.text) in ("reference", "ref") and not cell.text.lower().startswith("note")
                if is_named or (place in self.unread and treatments.intersection(others) - {""}):
                    raise self._doubt(place, "could be the comparator", "If it is, head it comparator.")
        if is_comparison and not header.has("comparator"):
            for place in (*self.unread, *header.places.get(("treatment", ""), ())):
                if len(texts := set(self._texts(place))) > 1 and all(map(VERSUS.search, texts)):
                    fix = "To keep them apart, put their two sides under treatment and comparator."
                    raise self._doubt(place, "could name different comparisons", fix)
        if header.has("estimate") and header.has("events") and not header.has("treatment") and not header.arms:
            place = header.places["estimate", ""][0]
            if any(text[0].isalpha() for text in self._texts(place)):
                raise self._doubt(place, "could say what each row estimates", "If it does, head it estimates.")

    def refuse_further_outcome(self) -> None:
        """Beside Deaths, a column of Strokes has as good a claim to be the events."""
        header, arm = self.header, next(iter(self.header.arms), "")
        if not header.has("events", arm) or not NAMED_EVENTS.search(read := header.cell("events", arm).text):
            return
        mark = plain(NAMED_EVENTS.sub("", read)) if arm else ""
        for place in self.unread:
            text = header.cells[place].text[:MAX_HEADING]
            if mark in plain(text) and _words(text) - _words(read) - DESCRIPTIONS and self._has_counts(place, arm):
                fix = (
                    "If it is, give each outcome a sheet, or rows of its own under a column headed outcome. To read "
                    "only one, head it events."
                )
                raise self._doubt(place, f"could be another outcome beside “{read[:MAX_HEADING]}”", fix)

    def _has_counts(self, place: int, arm: str) -> bool:
        """Whether it holds whole numbers within the totals, which are not the same for all the arms of each trial."""
        header, study = self.header, ""
        by_study: dict[str, list[int]] = {}
        for row in self.rows:
            study = row["study"].text or row["author"].text or row["id"].text or study
            if not is_result(cell := row.line[place]):
                continue
            total = row.line[header.places["total", arm][0]].text if header.has("total", arm) else ""
            count, most = COUNT.fullmatch(cell.text), COUNT.fullmatch(total)
            if not count or (most and int(count[1]) > int(most[1])):
                return False
            by_study.setdefault(study, []).append(int(count[1]))
        is_by_arm = header.has("treatment") and not arm
        return any(len(set(own)) > 1 or not is_by_arm for own in by_study.values())

    def refuse_lack(self, arm: str, place: Entry, subject: str) -> None:
        columns = self.header.columns(arm)
        values = [self.header.places[column, arm][0] for column in ("events", "mean") if column in columns]
        if has_results(columns) or columns & {*ESTIMATES, "category"}:
            return
        if "mean" in columns and columns & {"lower", "interval"}:
            return
        if any(COMPOUND.search(text) for at in values for text in self._texts(at)):
            return
        if values:
            lack = "total or exposure to go with its events" if "events" in columns else "sd or se to go with its means"
            raise place.error(f"{subject} has no {lack}.", LAYOUTS)
        fix = LAYOUTS
        whole = [at for at in self.unread if (texts := self._texts(at)) and all(map(str.isdecimal, texts))]
        names = [
            f"“{text[:40]}”" for at in whole if not re.search(r"(?i)median|iqr|%", text := self.header.cells[at].text)
        ]
        if names and not columns & {"sd", "se"}:
            fix = f"If {listing(names).replace('” and ', '” or ')} counts the events, head it events. {fix}"
            fix += " Name ordered categories in the setting categories or cutoffs." if len(names) > 1 else ""
        raise place.error(f"{subject} has no column of events, means or estimates.", fix)

    def check_arms(self) -> None:
        header, arms = self.header, self.header.arms
        first = {arm: header.cells[min(own[0] for (_, at), own in header.places.items() if at == arm)] for arm in arms}
        has_values = any(header.columns(arm) & {"events", "mean", *ESTIMATES} for arm in arms)
        if header.names_each_arm and not has_values and header.columns() & ESTIMATES:
            self._check_pair()
            return
        for arm in arms:
            if header.names_each_arm and not header.has("treatment", arm):
                cause = f"arm {arm} has no column for its treatment."
                raise first[arm].error(cause, f"Add one, headed treatment {arm}.")
            # The arm that differences are from has none of its own.
            if arm != arms[0] or not header.columns(arms[1]) & ESTIMATES:
                self.refuse_lack(arm, first[arm], f"arm {arm}" if arm.isdecimal() else f"the {arm} arm")
        self._refuse_further_arm()
        if header.is_numbered and not header.names_each_arm:
            self._check_unnamed(first)
        elif not header.is_numbered and header.has("treatment") and not any(map(INACTIVE.fullmatch, arms)):
            cause = f"beside a column of treatments, {listing(arms)} could be arms, or different outcomes."
            fix = "For one outcome, head its columns events and total, or mean and sd. For several, give each its own "
            fix += "rows, and add a column headed outcome. For arms, head the column of treatments notes."
            raise first[arms[1]].error(cause, fix)

    def _refuse_further_arm(self) -> None:
        """Beside treated and control, other columns may hold all of a third arm's results."""
        others: dict[str, dict[str, int]] = {}
        for place in self.unread:
            if (heading := marked_as(self.header.cells[place].text)) and self._texts(place):
                others.setdefault(heading.arm.casefold(), {})[heading.column] = place
        for arm, own in others.items():
            if has_results(set(own)) and not WHOLE_TRIAL.search(arm):
                fix = "If it is, number all the arms, and add the columns treatment 1, treatment 2 and so on."
                raise self._doubt(min(own.values()), "could be of a further arm", fix)

    def _check_pair(self) -> None:
        """netmeta's TE is treat1 against treat2, and the NICE documents' differences are t2 against t1."""
        header = self.header
        estimate = header.cell(ADDITIVE if header.has(ADDITIVE) else "estimate")
        if len(header.arms) > 2:
            cause = "a row has one estimate, but more than two treatments."
            raise estimate.error(cause, "Give each pair a row, under treatment and comparator.")
        one, other = (header.cell("treatment", arm).text for arm in header.arms)
        is_bugs = plain(estimate.text).startswith("diff") or re.fullmatch(r"(?i)t\W*\d\W*", one)
        if (is_bugs and plain(estimate.text) != "te") or header.arms[0] != "1":
            cause = f"{estimate.text} could be {one} against {other}, or {other} against {one}."
            raise estimate.error(cause, "Head the two columns treatment and comparator.")

    def _check_unnamed(self, first: dict[str, Entry]) -> None:
        """Numbered arms with no treatment columns of their own."""
        header, arms = self.header, self.header.arms
        if len(arms) > 2 or int(arms[0]) > 1 or (header.has("treatment") and not header.has("comparator")):
            cause = (
                f"{listing([first[arm].text for arm in arms])} are numbered, but nothing says what each arm was given."
            )
            fix = (
                f"Add the columns treatment {arms[0]}, treatment {arms[1]} and so on. If they are ordered categories, "
            )
            raise first[arms[-1]].error(cause, f"{fix}name them in the setting categories.")
        values = [header.cell(column, arms[0]) for column in ("events", "mean") if header.has(column, arms[0])]
        if arms[0] == "1" and not header.is_indexed and any(BUGS_LETTERS.fullmatch(each.text) for each in values):
            cause = "arm 1 could be the control, as in the NICE documents, or the treated arm, as in RevMan."
            raise values[0].error(cause, f"{MARK_THE_ARMS} Or add the columns treatment 1 and treatment 2.")
