"""The words, formulas and sums that mark a row as excluded, or as a summary of others, in any kind of table."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from consilience.errors import column_number
from consilience.language.maths.arrays import Array

MAX_TEXT = 200
NOTHING = {"", "-", "–", "—", ".", "na", "n/a", "n.a.", "nr"}
TRUTHS = {
    **dict.fromkeys(("yes", "y", "true", "1", "1.0", "x", "✓"), True),
    **dict.fromkeys(("no", "n", "false", "0", "0.0", "none"), False),
}
USE_WORDS = TRUTHS | {
    **dict.fromkeys(("include", "included", "use"), True),
    **dict.fromkeys(("exclude", "excluded", "omit"), False),
}
AMOUNT = re.compile(r"[-+(\[]?[.,]?\d(?:[-–\d.,;%/()\[\] ]|to|of|se|e)*")

_OUT = (
    r"excl(?:\.|uded?)?|omit(?:ted)?|drop(?:ped)?(?![- ]?outs?)|ignored?|skip(?:ped)?|removed?|le(?:ave|ft)[- ]out"
    r"|not (?:used|included|eligible)|ineligible|do(?: not|n['’]t) (?:use|include)|superseded|withdrawn|retracted"
    r"|deleted?|discard(?:ed)?|reject(?:ed)?|(?<!in )duplicated?"
)
EXCLUDING_COLUMN = re.compile(rf"(?i)(?:{_OUT}|exclusion)\??")
INCLUDING_COLUMN = re.compile(r"(?i)(?:incl|include|keep|use)\??")
ABOUT_EXCLUSION = re.compile(rf"(?i)(?<![a-z])(?:{_OUT}|exclusion)(?![a-z])")
ABOUT_INCLUSION = re.compile(
    r"(?i)(?<![a-z])(?:^use(?!r)|incl(?!in)|keep|kept|eligib|active\??$|valid$|selected|retain|analy[sz]"
    r"|^in (?:the )?model)"
)
# A clause about the row itself, and not about whom its study left out.
EXCLUDING_REMARK = re.compile(
    rf"(?i)(?:^|[;:,.(\[] ?| [-–—] )(?:(?:to|should|please|study|trial|row) (?:be )?)?(?:{_OUT})"
    r"(?: (?:this|it|rows?|study|trial|source)\b.*| (?:from|because|as|due|by|of|for|in|on|after|here)\b.*"
    r"| ?(?:[-–—:;,.!?()\]].*)?)$|^(?:exclude|omit) "
)

_END = r"(?: ?\(.*\))?:?$"
TOTAL = re.compile(rf"(?i)(?:(?:grand |sub-? ?)?totals?|sum|mean|average|overall){_END}")
# A name of several rows is a category, such as All or Mean, unless it is one of these.
SUBTOTAL = re.compile(rf"(?i)(?:(?:.*\b|sub)totals?|sum|overall|pooled){_END}")
SUMMARY = re.compile(
    r"(?i)\b(?:overall|pooled|combined|summary|meta-?analysis|[RF]E model|(?:fixed|random|common)[- ]effects?)\b"
    rf"|^(?:(?:grand |sub-? ?)?totals?|sum|all|both)(?: \w+| (?:of|for) .*|,.*| .* combined)?{_END}"
    rf"|^(?:mean|average|.*\b(?:(?:sub)?totals?|overall|pooled)){_END}"
)
CATEGORIES = re.compile(r"(?i)\b(?:treat|trt|arm|drug|interv|therap|regimen|compar|pop|outcome|endpoint|cause|design)")
AGGREGATE = re.compile(
    r"=\+?(?:ROUND\()?(?:SUM|AVERAGE|MEDIAN|SUBTOTAL|AGGREGATE)[^!]*|=\+?\(?\w+(?:\+\w+)+(?:\)/\d+)?"
)
# Equal results are asked about if chance would give them less often than this.
COINCIDENCE = 0.05
# A subtotal stands next to its parts, so there less is needed.
ADJACENT_COINCIDENCE = 0.2
# Three small round numbers, such as 10, 20 and 30, add up by chance.
MIN_TERMS, LARGE_SUM = 3, 40
MAX_COMPARED = 20


class RowMark(NamedTuple):
    """A reason why a row may not count, in `words`. One that `is_plain` has no other meaning."""

    words: str
    is_plain: bool = False


def is_notes(heading: str) -> bool:
    """Whether a heading marks its column as not to be read, as 'notes: age' does."""
    return bool(re.match(r"(?i)[\W_]*(?:note|comment|remark)", heading[:MAX_TEXT]))


def _spaced(heading: str) -> str:
    return re.sub(r"[_.]|(?<=[a-z])(?=[A-Z])", " ", heading[:MAX_TEXT]).strip()


def is_about_use(heading: str) -> bool:
    words = _spaced(heading)
    return not is_notes(heading) and bool(ABOUT_EXCLUSION.search(words) or ABOUT_INCLUSION.search(words))


def is_about_categories(heading: str) -> bool:
    return bool(CATEGORIES.search(_spaced(heading)))


def exclusions(heading: str, texts: Collection[str]) -> dict[str, RowMark]:
    """Those of a column's different `texts`, the empty one among them, that may take their rows out."""
    marks = {
        text: RowMark(f"this row is marked “{text[:MAX_TEXT]}”")
        for text in texts
        if not AMOUNT.fullmatch(text[:MAX_TEXT]) and EXCLUDING_REMARK.search(text[:MAX_TEXT])
    }
    if not is_about_use(heading):
        return marks
    words = _spaced(heading)
    answers = {text: TRUTHS.get(text.lower()) for text in texts}
    amounts = {text for text in texts if AMOUNT.fullmatch(text[:MAX_TEXT])}
    # Beside 3 and 5, a 1 or a 0 is a number of people. An order such as 'exclude' heads no count.
    if any(answers[text] is None for text in amounts) and not re.fullmatch(r"(?i)(?:exclude|omit|ignore)\??", words):
        answers = {text: answer for text, answer in answers.items() if text not in amounts}
    is_excluding, is_whole = ABOUT_EXCLUSION.search(words), EXCLUDING_COLUMN.fullmatch(words)
    has_reasons, has_ticks = is_whole or re.search(r"(?i)reason|why", words), True in answers.values()
    for text, answer in answers.items():
        is_empty = text.lower() in NOTHING
        if is_excluding:
            is_out = answer or (has_reasons and answer is None and not is_empty)
        elif has_ticks or (INCLUDING_COLUMN.fullmatch(words) and not is_empty):
            is_out = not USE_WORDS.get(text.lower())
        else:
            is_out = answer is False and text.lower() != "none"
        if is_out:
            may_be_count = text in amounts and words.lower().rstrip("?").endswith(("ed", "n"))
            said = f"“{text[:MAX_TEXT]}”" if text else "nothing"
            is_plain = bool(is_whole and answer and not may_be_count)
            marks[text] = RowMark(f"this row has {said} under “{heading[:MAX_TEXT]}”", is_plain)
    return marks


def summaries(heading: str, texts: Sequence[str]) -> dict[str, RowMark]:
    """Those of a column's `texts`, one for each row, that name a summary of other rows."""
    counts, has_labels = Counter(texts), not (is_notes(heading) or is_about_categories(heading))
    named = [text for text in counts if SUMMARY.match(text[:MAX_TEXT])]
    return {
        text: RowMark(f"this row is called “{text[:MAX_TEXT]}”, as a summary of others would be")
        for text in named
        if len(named) < len(counts) and (SUBTOTAL.match(text[:MAX_TEXT]) or (has_labels and counts[text] == 1))
    }


def summary_formula(formula: str, column: int) -> RowMark | None:
    """A mark, if a cell's formula adds up or averages other cells of its own `column`, which is counted from 0."""
    text = re.sub(r"[$ ]", "", formula[: 5 * MAX_TEXT])
    if not AGGREGATE.fullmatch(text):
        return None
    letters = re.findall(r"\b([A-Z]{1,3})\d+\b", text)
    own = [each for each in letters if column_number(each) == column + 1]
    # The total row of an Excel table names its column in brackets.
    if len(own) > 1 or re.fullmatch(r"=SUBTOTAL\(\d+,\w*\[[^][@]+\]\)", text):
        return RowMark(f"this is {formula[:MAX_TEXT]}, a summary of other rows")
    return None


def is_ticked(answers: Collection[bool | None], unasked: Collection[bool | None]) -> bool:
    """Whether empty cells under use may leave rows out: some say yes `unasked`, and none says no."""
    return True in unasked and False not in answers


def chance_of_events(events: float) -> float:
    """The rough probability that a Poisson count is exactly its expected value, `events`."""
    return 1 / (1 + 2 * math.sqrt(math.pi * events))


def runs_of_its_size(sizes: Array, slack: float = 0) -> Iterator[tuple[int, int]]:
    """(first, row) for each row whose size is the sum of several just before it, within a share of `slack`."""
    before = np.concatenate([[0], np.cumsum(sizes)])[:-1]
    firsts = np.searchsorted(before, before - sizes * (1 + slack)).clip(max=len(sizes) - 1)
    fits = (np.arange(len(sizes)) - firsts > 1) & (np.abs(before - before[firsts] - sizes) <= slack * sizes)
    return zip(firsts[fits].tolist(), np.flatnonzero(fits).tolist(), strict=True)


def grand_totals(columns: Array, observed: list[bool]) -> Iterator[tuple[int, list[int]]]:
    """Each row that is the sum of all the others, and in which `columns`. A covariate need not add up."""
    with np.errstate(all="ignore"):
        equal = np.isclose(2 * columns, np.nansum(columns, axis=1, keepdims=True), rtol=1e-9, atol=0)
    equal &= (columns > 0).sum(axis=1, keepdims=True) > 2
    for row in np.flatnonzero(equal.any(axis=0)).tolist():
        own = np.flatnonzero(equal[:, row]).tolist()
        signs = [len(own) > 1, columns.shape[1] > MIN_TERMS, bool(columns[own, row].max() >= LARGE_SUM)]
        if signs.count(True) > 1 and (equal[observed, row].any() if any(observed) else len(own) > 1):
            yield row, own


def subtotals(columns: Array, observed: list[bool]) -> Iterator[tuple[int, list[int]]]:
    """Each row that is the sum of its neighbours in the `observed` columns and in another, such as their total."""
    if not (responses := np.flatnonzero(observed).tolist()):
        return
    for column in np.flatnonzero(np.logical_not(observed))[:MAX_COMPARED].tolist():
        if not ((columns[column] > 0) & np.isfinite(columns[column])).all():
            continue
        found, misses = [], 0
        for step in (1, -1):
            sizes, events = columns[column, ::step], np.nan_to_num(columns[responses, ::step])
            firsts, rows = np.array(list(runs_of_its_size(sizes, 1e-9)), int).reshape(-1, 2).T
            before = np.cumsum(events, axis=1) - events
            is_sum = np.isclose(before[:, rows] - before[:, firsts], events[:, rows], rtol=1e-9).all(axis=0)
            misses += int((~is_sum).sum())
            large = rows[is_sum & (sizes[rows] >= LARGE_SUM)].tolist()
            found += [(range(len(sizes))[::step][row], events[:, row].max()) for row in large]
        for row, most in found:
            if most > 1 and misses * chance_of_events(most) < ADJACENT_COINCIDENCE:
                yield row, sorted([*responses, column])
