"""The names of a model, each with its prior or formula, and the Parameters sheet that gives most of them.

A prior is stated in a plain way: as a range, an estimate with its uncertainty, counts, a number, or BUGS.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal

from consilience.errors import Cell, Faults, InputError, LocatedText, Span, suggestion
from consilience.inputs.tables.columns import FAMILIES, RATIOS, RESULT_NAMES
from consilience.inputs.tables.formulas import ONE_WORD, PARAMETER, Formulas, name_at
from consilience.inputs.tables.numerals import NUMBER, written
from consilience.inputs.tables.reported import (
    FRACTION,
    RANGE,
    UNCERTAINTY,
    ReportedEstimate,
    estimate_of,
    matched,
    parts_in,
    read_counts,
    read_estimate,
)
from consilience.inputs.tables.rows import Entry, Row, is_result
from consilience.inputs.tables.schema import LEVEL, plain
from consilience.language import distributions
from consilience.language.bugs.parser import parse_definition
from consilience.language.levels import Axes, Levels, quoted
from consilience.language.syntax import Assignment, Expression, Statement, literal
from consilience.messages import note

SINGLE, STARTS_WITH_NUMBER = re.compile(NUMBER), re.compile(rf"(?i){NUMBER}(?: ?[(\[±]|[,;]? (?:s\.?e|\d|CI)).*")
PAIR = re.compile(r"[(\[] ?(-?[\d.]+),(-?[\d.]+) ?[)\]]")
CALLED = re.compile(r"~? ?([^\W\d][\w -]*?) ?(\(.*)")
# Only these have one usual way of giving their parameters.
PLAIN_NAMES = {"uniform": "dunif", "unif": "dunif", "u": "dunif", "beta": "dbeta"}
AMBIGUOUS_NAMES = {
    **dict.fromkeys(("normal", "n", "norm"), "dnorm(mean, precision), where the precision is 1 / SD^2"),
    "lognormal": "dlnorm(mean, precision), both of the logarithm",
    "gamma": "dgamma(shape, rate)",
}
RATIO_NAMES = set(map(plain, RATIOS.split(",")))
FORMS = "Write a range, 0 to 1; an estimate, 0.12 (0.08 to 0.17); counts, 12 of 882; or BUGS, dbeta(1, 2)."
POSITIVE = ("dgamma", "dlnorm", "dexp", "dweib", "dchisqr", "dpar")
INTERVAL_HEADING = re.compile(rf"(?i){LEVEL.pattern}|\b(?:[lu]?c[il]|cri|confidence|credible)\b")
GIVE_ONE = "Give it one on the Parameters sheet, or under a heading prior: a range such as 0 to 100, say."


@dataclass(frozen=True)
class Definition:
    """The `text` to the right of `~` or `<-` for one name. The `remark` says how it was stated.

    A `logit` one is the distribution of the logit, and a `share` has its Dirichlet shape. A `declared` one has no text
    and `uses` nothing, since its design writes the statement.
    """

    form: Literal["~", "<-", "logit", "share", "declared"]
    text: str
    cell: Cell
    remark: str = ""
    uses: tuple[str, ...] = ()

    @cached_property
    def statement(self) -> Statement:
        return parse_definition(LocatedText(self.text, self.cell).span, "", None)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The least and the most that it allows, so far as its own numbers show."""
        if self.form in ("logit", "share"):
            return 0, 1
        if self.form == "declared":
            return -math.inf, math.inf
        if isinstance(own := self.statement, Assignment):
            return _constant(own.value, -math.inf), _constant(own.value, math.inf)
        name, arguments = own.distribution.name, own.distribution.arguments
        low, high = (0.0, 1.0) if name == "dbeta" else (0 if name in POSITIVE else -math.inf, math.inf)
        if name == "dunif" and len(arguments) == 2:
            low, high = _constant(arguments[0], low), _constant(arguments[1], high)
        if own.bounds:
            low, high = max(low, _constant(own.bounds.lower, low)), min(high, _constant(own.bounds.upper, high))
        return low, high

    @property
    def lower_end(self) -> float:
        """The least value that is at all likely; NaN if other parameters decide that."""
        if (least := self.limits[0]) > -math.inf:
            return least
        if self.uses or self.form == "declared" or isinstance(own := self.statement, Assignment):
            return math.nan
        if own.distribution.name == "dnorm" and len(arguments := own.distribution.arguments) == 2:
            mean, precision = (_constant(each, math.nan) for each in arguments)
            return mean - 2 / math.sqrt(precision) if precision > 0 else least
        return least


def _constant(expression: Expression | None, otherwise: float) -> float:
    return otherwise if (value := literal(expression)) is None else value


class PriorReader:
    """Reads priors from cells, fitting a distribution where they give figures."""

    def __init__(self, formulas: Formulas) -> None:
        self.formulas, self.numerals, self.cautions = formulas, formulas.numerals, formulas.numerals.cautions

    def of_row(self, row: Row, name: str) -> Definition | None:
        """The prior in a row of Parameters, which may spread its numbers over columns as evidence does."""
        entry, spread = row["prior"], row.filled(*RESULT_NAMES)
        if plain(entry.text) in map(plain, FAMILIES) and "(" not in entry.text and spread:
            family, entry = entry.choice(FAMILIES), Entry("", entry.cell, entry.heading)
        else:
            family = row["family"].choice(FAMILIES)
        if entry and set(spread) - {"estimate"}:
            raise entry.error(f"{name} has a prior here, and numbers for another beside it.", "Keep one of them.")
        if entry:
            return self.of_cell(entry, name, family, level=row["level"])
        if row["events"]:
            return self._from_counts(row, name, family)
        if not set(spread) - {"total", "exposure"}:
            return None
        if row["total"] and row["se"] and plain(row["se"].heading) in ("sd", "standarddeviation"):
            fix = (
                "If it is the prior's own, remove the total. If it is between people, give the mean's se in its place."
            )
            raise row["se"].error("beside a total, it is not clear what this is the SD of.", fix)
        end, is_range = row["lower"] or row["interval"], not (family or row["estimate"])
        if end and plain(end.heading).startswith("min") and not (is_range or family == "uniform"):
            cause = "the minimum and the maximum could be limits, or the ends of a 95% interval."
            raise end.error(cause, "For limits, choose the family uniform. Or head them lower and upper.")
        if end and is_range and (row["level"] or INTERVAL_HEADING.search(end.heading)):
            cause = "with no estimate, this could be a range with sharp ends, or an interval with tails beyond it."
            raise end.error(cause, "Write uniform under family for a range, or another family for an interval.")
        if row["total"] and not row.filled(*UNCERTAINTY):
            raise row["total"].error("a total goes with events.", "Give the events, or the estimate's interval.")
        return self._from_estimate(read_estimate(row, self.numerals), name, family)

    def of_cell(
        self, entry: Entry, name: str, family: str = "", usual: str = "", level: Entry | None = None
    ) -> Definition:
        """The prior in one cell. With no `family`, an estimate gets the `usual` one, or one that its values suggest."""
        stated = {"level": (level, level.text)} if level else {}
        if matched(SINGLE, entry):
            if entry.text == "0,1" and self.numerals.separator != ";":
                raise entry.error("0,1 could be a range or a fixed value.", "Write 0 to 1, or 0,10.")
            return self._from_estimate(ReportedEstimate(entry, self.numerals.number(entry)), name, family)
        if matched(FRACTION, entry):
            return self._from_counts(Row({"events": entry}, entry), name, family)
        if found := matched(RANGE, entry) or matched(PAIR, entry):
            ends = {"lower": (entry, found[1]), "upper": (entry, found[2])}
            return self._from_estimate(estimate_of(ends | stated, self.numerals), name, family)
        if matched(STARTS_WITH_NUMBER, entry):
            parts = parts_in(entry)
            return self._from_estimate(estimate_of(parts | stated | parts, self.numerals), name, family or usual)
        if family:
            said = "this prior was used as it is written, whatever its family."
            self.cautions.append(note("family-not-used", said, entry.cell, subject=name))
        return self._from_bugs(entry)

    def _from_bugs(self, entry: Entry) -> Definition:
        if not re.search(r"[-+*/^(]", entry.text) or re.fullmatch(r"[^\W\d][^\W\d]+-[^\W\d]+", entry.text):
            raise entry.error(f"{entry.text[:100]} is not a prior.", FORMS)
        text = entry.text
        if called := CALLED.fullmatch(text):
            if meant := AMBIGUOUS_NAMES.get(plain(called[1])):
                cause = f"the numbers in {called[1]}(...) mean different things in different books."
                raise entry.error(cause, f"Write an estimate with its interval, 0 (-2 to 2); or {meant}.")
            text = PLAIN_NAMES.get(plain(called[1]), called[1]) + called[2]
        formula = self.formulas.distribution(Entry(text, entry.cell, entry.heading))
        return Definition(formula.definition_form, formula.text, entry.cell, uses=formula.uses)

    def _from_counts(self, row: Row, name: str, family: str) -> Definition:
        is_rate = bool(row["exposure"]) or family in ("gamma", "log-normal")
        if row["exposure"] and family in ("beta", "logit-normal"):
            raise row["exposure"].error(f"a rate cannot have a {family} prior.", "Choose gamma, or give a total.")
        events, size = read_counts(row, self.numerals, "exposure" if is_rate and not row["total"] else "total")
        if size is None:
            raise row["events"].error("these events have no total or exposure.", "Give one of them.")
        remark = f"{written(events)} {'over' if is_rate else 'of'} {written(size)}"
        if "/" in row["events"].text and not family and (size <= 10 or events == 1):
            cause = f"{row['events'].text} could be a fixed value, or counts."
            fix = f"Write {events / size:.6g} for the value, or {written(events)} of {written(size)} for the counts."
            raise row["events"].error(cause, fix)
        chosen = family or ("gamma" if is_rate else "beta")
        return self._fitted(row["events"], chosen, True, remark, counts=[events, size])

    def _from_estimate(self, given: ReportedEstimate, name: str, family: str) -> Definition:
        entry = given.entry
        if given.interval and (family == "uniform" or (given.value is None and not family)):
            return Definition("~", f"dunif({', '.join(map(written, given.interval))})", entry.cell)
        if given.value is not None and not (given.se or given.interval or family):
            return Definition("<-", written(given.value), entry.cell, "fixed")
        if family == "uniform" or not (given.se or given.interval):
            raise entry.error(f"a {family} prior needs a range or an interval.", FORMS)
        asked: dict[str, Any] = (
            {"interval": list(given.interval), "level": given.level} if given.interval else {"se": given.se}
        )
        chosen = family or _likely_family(given, name)
        stated = entry.text if matched(STARTS_WITH_NUMBER, entry) else _described(given)
        found = self._fitted(entry, chosen, bool(family), f"{chosen}, from {stated}", estimate=given.value, **asked)
        if not family:
            within = {"beta": "lies between 0 and 1", "normal": "may be negative"}.get(chosen, "is positive")
            said, fix = (
                f"{name} was given a {chosen} prior, so it {within}.",
                "Choose a family to change or confirm that.",
            )
            self.cautions.append(note("family-chosen", said, entry.cell, fix, name))
        return found

    def _fitted(self, entry: Entry, family: str, is_stated: bool, remark: str, **asked: Any) -> Definition:
        # Only these priors need SciPy's optimisers.
        from consilience.inputs.elicitation.prior import PriorRequest, elicit

        try:
            found = elicit(PriorRequest(family, name="it", **asked))
        except InputError as error:
            raise entry.error(error.cause, error.fix) from None
        for message in found["warnings"]:
            said = message.text[0].lower() + message.text[1:]
            if message.code == "poor-fit" and not is_stated:
                raise entry.error(said, f"Check the values, or choose a family: {family} accepts this fit.")
            self.cautions.append(replace(message, text=said, place=entry.cell))
        form: Literal["logit", "~"] = "logit" if family == "logit-normal" else "~"
        return Definition(form, found["bugs"].rpartition("~ ")[2], entry.cell, remark)


def is_named_as_ratio(name: str) -> bool:
    words = set(re.split(r"[._\d]", name.partition("[")[0].lower()))
    return bool(words & {*RATIO_NAMES, "ratio"}) and not words & {"log", "ln"}


def _likely_family(given: ReportedEstimate, name: str) -> str:
    """Every family has the stated centre and spread. They differ much only where that comes near 0 or 1."""
    value, se = given.value or 0, given.se or 0
    low, high = given.interval or (value - 2 * se, value + 2 * se)
    is_ratio = is_named_as_ratio(name)
    if value > 0 and (low == 0 if given.interval else low <= 0):
        cause = f"{name} could be positive, or able to go below 0."
        fix = "Write normal under family if it can be negative, beta for a proportion, or gamma for a cost or a rate."
        raise given.entry.error(cause, fix)
    if low <= 0:
        return "normal"
    if value < 1 <= high and not (is_ratio or (given.interval and high > 1)):
        cause = f"{name} could be at most 1, or able to go above it."
        raise given.entry.error(cause, "Write beta under family for a proportion, or log-normal for a ratio or a rate.")
    if high < 1 and not is_ratio:
        return "beta"
    return "log-normal" if given.interval else "gamma"


def _described(given: ReportedEstimate) -> str:
    value = "" if given.value is None else f"{written(given.value)} "
    spread = " to ".join(map(written, given.interval)) if given.interval else f"se {written(given.se or 0)}"
    return f"{value}({spread})"


@dataclass
class ParameterTable:
    """The `definitions` of the names that any table may use, and what else is known of them.

    What is `listed` has a row of Parameters, perhaps with no definition and a number that is `unread`. `wholes` has the
    names of the shares that add up to one, and `assumed` the limits that only a default prior sets. A `nuisance`
    parameter is reported after the others. An element of a variable with `levels` is named as in `effect["Placebo"]`.
    """

    definitions: dict[str, Definition] = field(default_factory=dict)
    listed: dict[str, Entry] = field(default_factory=dict)
    labels: dict[str, LocatedText] = field(default_factory=dict)
    wholes: dict[str, list[str]] = field(default_factory=dict)
    reported: dict[str, bool] = field(default_factory=dict)
    unread: dict[str, Entry] = field(default_factory=dict)
    assumed: dict[str, tuple[Span, float, float]] = field(default_factory=dict)
    nuisance: set[str] = field(default_factory=set)
    levels: dict[str, Axes] = field(default_factory=dict)

    def define(self, name: str, definition: Definition, entry: Entry) -> None:
        if (first := self.definitions.setdefault(name, definition)).text != definition.text:
            raise entry.error(f"{name} is already defined, at {first.cell}.", "Keep one of them.")

    def declare(self, name: str, entry: Entry, *levels: Sequence[str]) -> None:
        """Let other tables use a node that a design writes itself, or a variable with `levels` for each index."""
        if stated := next((own.span for own in self.levels.get(name, ()) if own and own.span), None):
            raise InputError(f"the table at {entry.cell} gives {name} its levels.", stated, "Remove this line.")
        if levels:
            self.levels[name] = tuple(Levels(tuple(map(str, own))) for own in levels)
            for other in (other for other in self.definitions if other.partition("[")[0] == name):
                raise entry.error(f"{name} is already defined, at {self.definitions[other].cell}.", "Rename that one.")
        for element in self.elements(name):
            self.define(element, Definition("declared", "", entry.cell), entry)

    def elements(self, name: str) -> list[str]:
        """The names of a declared variable's elements, last index fastest."""
        if not (axes := self.levels.get(name)):
            return [name]
        return [name_at(name, at, axes) for at in product(*(own.positions.values() if own else () for own in axes))]

    def element(self, name: str, *levels: str) -> str:
        return f"{name}[{','.join(map(quoted, levels))}]"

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
    if not (name := priors.formulas.parameter(entry)):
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
    if definition and name in found.definitions:
        fix = "Rename this parameter. To give the other a label, leave this row's prior and formula empty."
        raise entry.error(f"{entry.text} is already defined, by the table at {found.definitions[name].cell}.", fix)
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
