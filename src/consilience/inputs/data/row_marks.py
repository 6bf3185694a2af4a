"""The words and formulas that mark a row as taken out, or as a summary of others, in any kind of table."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from consilience.errors import column_number

LONGEST = 200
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


class Sign(NamedTuple):
    """`words` on why a row may not count. One that `is_plain` has no other meaning."""

    words: str
    is_plain: bool = False


def is_notes(heading: str) -> bool:
    """As 'notes: age' is, which is how a user says that a column is not to be read."""
    return bool(re.match(r"(?i)[\W_]*(?:note|comment|remark)", heading[:LONGEST]))


def _spaced(heading: str) -> str:
    return re.sub(r"[_.]|(?<=[a-z])(?=[A-Z])", " ", heading[:LONGEST]).strip()


def is_about_use(heading: str) -> bool:
    words = _spaced(heading)
    return not is_notes(heading) and bool(ABOUT_EXCLUSION.search(words) or ABOUT_INCLUSION.search(words))


def is_about_categories(heading: str) -> bool:
    return bool(CATEGORIES.search(_spaced(heading)))


def exclusions(heading: str, texts: Collection[str]) -> dict[str, Sign]:
    """Those of a column's different `texts`, the empty one among them, that may take their rows out."""
    signs = {
        text: Sign(f"this row is marked “{text[:LONGEST]}”")
        for text in texts
        if not AMOUNT.fullmatch(text[:LONGEST]) and EXCLUDING_REMARK.search(text[:LONGEST])
    }
    if not is_about_use(heading):
        return signs
    words = _spaced(heading)
    answers = {text: TRUTHS.get(text.lower()) for text in texts}
    amounts = {text for text in texts if AMOUNT.fullmatch(text[:LONGEST])}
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
            said = f"“{text[:LONGEST]}”" if text else "nothing"
            is_plain = bool(is_whole and answer and not may_be_count)
            signs[text] = Sign(f"this row has {said} under “{heading[:LONGEST]}”", is_plain)
    return signs


def summaries(heading: str, texts: Sequence[str]) -> dict[str, Sign]:
    """Those of a column's `texts`, one for each row, that name a summary of other rows."""
    counts, has_labels = Counter(texts), not (is_notes(heading) or is_about_categories(heading))
    named = [text for text in counts if SUMMARY.match(text[:LONGEST])]
    return {
        text: Sign(f"this row is called “{text[:LONGEST]}”, as a summary of others would be")
        for text in named
        if len(named) < len(counts) and (SUBTOTAL.match(text[:LONGEST]) or (has_labels and counts[text] == 1))
    }


def summary_formula(formula: str, column: int) -> Sign | None:
    """Whether a cell's formula adds up or averages other cells of its own `column`, which is counted from 0."""
    text = re.sub(r"[$ ]", "", formula[: 5 * LONGEST])
    if not AGGREGATE.fullmatch(text):
        return None
    letters = re.findall(r"\b([A-Z]{1,3})\d+\b", text)
    own = [each for each in letters if column_number(each) == column + 1]
    # The total row of an Excel table names its column in brackets.
    if len(own) > 1 or re.fullmatch(r"=SUBTOTAL\(\d+,\w*\[[^][@]+\]\)", text):
        return Sign(f"this is {formula[:LONGEST]}, a summary of other rows")
    return None


def is_ticked(answers: Collection[bool | None], unasked: Collection[bool | None]) -> bool:
    """Where some rows say yes under use `unasked`, and none says no, an empty cell may be how others are left out."""
    return True in unasked and False not in answers
