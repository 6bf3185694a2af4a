"""The files that RevMan exports, rewritten under the usual headings.

Both have every kind of column, with zeros in those that do not apply. RevMan 5's also has a row for each comparison,
outcome and subgroup, with pooled results, in the same columns as its studies.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from consilience.inputs.tables.numerals import Numerals
from consilience.inputs.tables.rows import Entry, Row
from consilience.inputs.tables.schema import plain
from consilience.inputs.tables.trials.vocabulary import CONTROL, MEASURE_NAMED, TREATED
from consilience.messages import note

_RESULTS = ("events", "mean", "sd", "total")
# Each usual heading, and RevMan's own for it without spaces.
REVMAN_5 = {
    **{f"{column} {arm}": f"{column}{number}" for column in _RESULTS for number, arm in ((1, TREATED), (2, CONTROL))},
    "study": "name",
    "year": "yearofstudy",
    "estimate": "effectestimate",
    "lower": "cistart",
    "upper": "ciend",
    "se": "se",
    "observed": "oe",
    "information": "var",
}
REVMAN_WEB = {
    **{
        f"{column} {arm}": f"{own_arm}{own}"
        for column, own in zip(_RESULTS, ("cases", "mean", "sd", "n"), strict=True)
        for own_arm, arm in (("experimental", TREATED), ("control", CONTROL))
    },
    "study": "study",
    "year": "studyyear",
    "subgroup": "subgroup",
    "TE": "givmean",
    "se": "givse",
    "observed": "oe",
    "information": "variance",
}
# The rest of what they export, none of it data.
_DERIVED = (
    "comparisonnumber outcomenumber subgroupnumber datatype statisticalmethod effectmeasure analysismodel weight q p "
    "i² tau² z qint df grouplabel1 grouplabel2 leftgraphlabel rightgraphlabel userdefinedorder analysisgroup "
    "analysisnumber analysisname applicability mean cistart ciend"
).split()
_ARMS = tuple(heading for heading in REVMAN_5 if " " in heading)
_HEADINGS = ("study", "year", "outcome", "subgroup", "measure", "treatment", "comparator", *_ARMS)
_HEADINGS += ("estimate", "lower", "upper", "TE", "se")
_Cells = dict[str, Entry]


def without_revman_layout(rows: list[Row], numerals: Numerals) -> list[Row]:
    """The rows under one header, as they are unless RevMan exported them."""
    letters = [plain(entry.text) for entry in rows[0].header]
    if {"comparisonnumber", "outcomenumber", "subgroupnumber", "name"} <= set(letters):
        names, read = REVMAN_5, _studies_of_revman_5
    elif {"analysisnumber", "analysisname", "study"} <= set(letters):
        names, read = REVMAN_WEB, _studies_of_revman_web
    else:
        return rows
    header = rows[0].header
    added = [place for place, each in enumerate(letters) if each not in (*names.values(), *_DERIVED)]
    tops = {heading: header[letters.index(own)] for heading, own in names.items() if own in letters}
    cells = (
        *(Entry(heading, tops.get(heading, header[0]).cell, "") for heading in _HEADINGS),
        *(header[at] for at in added),
    )
    found = []
    for row, own, more in read([(row, dict(zip(letters, row.line, strict=True))) for row in rows], numerals):
        given = _applicable({heading: own[name] for heading, name in names.items() if name in own} | more, numerals)
        unnamed = {"treatment": TREATED, "comparator": CONTROL}
        usual = (given.get(each, Entry(unnamed.get(each, ""), row.first.cell, each)) for each in _HEADINGS)
        line = (*usual, *(row.line[place] for place in added))
        found.append(replace(row, first=given["study"], line=line, header=cells))
    return found


def _studies_of_revman_5(rows: list[tuple[Row, _Cells]], numerals: Numerals) -> Iterator[tuple[Row, _Cells, _Cells]]:
    """The first row of each outcome and of each subgroup is its summary."""
    firsts: dict[tuple[str, ...], _Cells] = {}
    for _, own in rows:
        firsts.setdefault(_numbers(own), own)
    names = _outcome_names({key[:2]: own["name"] for key, own in firsts.items() if key[1] != "0" == key[2]})
    for row, own in rows:
        key = _numbers(own)
        if (
            key[1] == "0"
            or (firsts[key] is own and (key[2] == "0" or own.get("datatype", True)))
            or own.get("datatype")
        ):
            continue
        if not (summary := firsts.get((*key[:2], "0"))):
            cause = "the row that names this study's outcome is missing."
            raise row.first.error(cause, "Export the analyses again, or give the sheet the usual headings.")
        more = {"outcome": names[key[:2]]} | ({"subgroup": firsts[key]["name"]} if key[2] != "0" else {})
        labels = {"treatment": summary.get("grouplabel1"), "comparator": summary.get("grouplabel2")}
        if (measure := summary.get("effectmeasure")) and plain(measure.text) in MEASURE_NAMED:
            more["measure"] = measure
        yield row, own, more | {heading: label for heading, label in labels.items() if label}


def _numbers(own: _Cells) -> tuple[str, ...]:
    return tuple(own[f"{name}number"].text for name in ("comparison", "outcome", "subgroup"))


def _studies_of_revman_web(rows: list[tuple[Row, _Cells]], numerals: Numerals) -> Iterator[tuple[Row, _Cells, _Cells]]:
    """A row that is only for a subgroup repeats people who are in a row for the whole analysis, if there is one."""

    def key(own: _Cells) -> tuple[str, ...]:
        return tuple(own[name].text for name in ("analysisgroup", "analysisnumber") if name in own)

    def is_partial(own: _Cells) -> bool:
        return "applicability" in own and plain(own["applicability"].text) == "subgrouponly"

    names = _outcome_names({key(own): own["analysisname"] for _, own in rows})
    with_overall = {key(own) for _, own in rows if not is_partial(own)}
    for row, own in rows:
        if is_partial(own) and key(own) in with_overall:
            said = "this row is only for a subgroup, so it was left out."
            numerals.cautions.append(note("row-left-out", said, own["applicability"].cell))
        else:
            yield row, own, {"outcome": names[key(own)]}


def _outcome_names(names: dict[tuple[str, ...], Entry]) -> dict[tuple[str, ...], Entry]:
    """Analyses of one name, as in two comparisons, are told apart by their numbers."""
    texts = [plain(entry.text) for entry in names.values()]
    return {
        key: replace(entry, value=f"{entry.text} {'.'.join(key)}") if texts.count(plain(entry.text)) > 1 else entry
        for key, entry in names.items()
    }


def _applicable(given: _Cells, numerals: Numerals) -> _Cells:
    """The cells less the zeros that stand for nothing, and less the estimate that RevMan worked out from the arms."""

    def is_given(*headings: str) -> bool:
        return any(heading in given and given[heading].text.strip("0.,") and given[heading] for heading in headings)

    if is_given("information") and not is_given(f"sd {TREATED}"):
        # Peto's estimate, from the observed less the expected events and their variance.
        observed, variance = numerals.number(given["observed"]), numerals.positive(given["information"])
        given = given | {"TE": replace(given["observed"], value=observed / variance)}
        given["se"] = replace(given["information"], value=1 / math.sqrt(variance))
        kept = ["TE", "se"]
    elif is_given(f"sd {TREATED}", f"sd {CONTROL}"):
        kept = [heading for heading in _ARMS if not heading.startswith("events")]
    elif is_given(f"events {TREATED}", f"events {CONTROL}") or not is_given("se") or _has_no_events(given):
        kept = [heading for heading in _ARMS if heading.startswith(("events", "total"))]
    else:
        kept = ["estimate", "lower", "upper", "TE", "se"]
    names = ("study", "year", "outcome", "subgroup", "measure", "treatment", "comparator")
    return {heading: entry for heading, entry in given.items() if heading in (*names, *kept)}


def _has_no_events(given: _Cells) -> bool:
    """RevMan 5 gives a risk difference of 0, with an se, for a trial with no events."""
    is_zero = "estimate" in given and not given["estimate"].text.strip("0.,")
    return is_zero and "measure" in given and MEASURE_NAMED[plain(given["measure"].text)] == "risk difference"
