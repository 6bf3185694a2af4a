"""What each heading of a sheet of trials means: which column it is, and of which arm.

That depends on the whole header. `ci` is a count beside `ai`, and otherwise an interval; `Events aspirin` is an arm's
only beside another arm's. Nothing here is an error, since every row of every sheet is tried as a header.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from consilience.inputs.tables.schema import LEVEL, MAX_HEADING, PERCENTILE, plain
from consilience.inputs.tables.trials.dataset import POOLED_MEASURES, Measure
from consilience.inputs.tables.trials.vocabulary import CONTROL, INACTIVE, MEASURE_NAMED, TREATED, TRIAL_COLUMNS

# The columns that each arm of a trial on one row may have.
ARM_RESULTS = ("events", "non events", "total", "exposure", "follow up", "mean", "sd", "se")
_OF_AN_ARM = (*ARM_RESULTS, "treatment", "class", "time", "e")
MAX_WORDS = 12

# Each heading's column, and its rank among that column's headings.
_KNOWN = {
    plain(alias): (column.name, rank)
    for column in reversed(TRIAL_COLUMNS)
    for rank, alias in enumerate((column.name, *column.aliases.split(",")))
    if alias and column.name != "category"
}
# The rest of the header decides what these are.
_KNOWN |= {word: (word, 99) for word in ("time", "e", "mi", "v", "noevents", "name", "source")}
_KNOWN |= {"noevent": ("noevents", 99)}
_ONLY_OF_AN_ARM = {"d": "events", "years": "exposure", "s": "sd", "pos": "events", "neg": "non events"}
_WEAK_TREATMENTS = ("t", "arm", "group")

_TREATED = re.compile(r"treat(?:ed|ment)?|trt|tx|int(?:ervention|erv|v)?|exp(?:erimental|osed)?|active")
_CONTROL = re.compile(r"con(?:t|trols?)?|ctr?l|comp(?:arator|arison)?|unexposed")
_FILLERS = ("arm", "group", "grp", "in", "the", "of", "on", "for")
_NOTES = re.compile(r"(?i)[\W_]*(?:note|comment|remark)")
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^][]*)\]")
_PLUS_MINUS = re.compile(r"(?i) ?(?:±|\+/?-) ?(s\.?[de]m?\.?)")
# What was measured before treatment is no result.
_BASELINE = re.compile(r"(?i)[(\[](?:at )?(?:baseline|pre|pre-?(?:test|treatment)|age)[)\]]")
_WORD = re.compile(r"\d+|[A-Z]{2,}(?![a-z])|[^\W\d_][^\W\d_A-Z]*")
# As BUGS heads a matrix's column, and as R rewrites that.
_INDEX = re.compile(r"\[ ?, ?(\d+) ?\]|\.\.(\d+)\.$")

# metafor's names, and those such as Ee, Nc, xt and sdti, each of which counts only beside the other arm's.
_PAIRS = {
    ("ai", "ci"): "events",
    ("bi", "di"): "non events",
    ("tpos", "cpos"): "events",
    ("tneg", "cneg"): "non events",
}
_STEMS = {"n": "total", "x": "events", "r": "events", "e": "events", "m": "mean", "s": "sd", "sd": "sd", "se": "se"}
_PAIRS |= {(f"{stem}1i", f"{stem}2i"): column for stem, column in (_STEMS | {"t": "exposure"}).items() if stem != "e"}
_PAIRS |= {(f"{s}{arm}{i}", f"{s}c{i}"): column for s, column in _STEMS.items() for arm in "te" for i in ("", "i")}

_NAMED = "|".join(name for name, measure in MEASURE_NAMED.items() if measure not in POOLED_MEASURES)
_ADDITIVE = "te|yi|diff|difference|givmean|giv"
_EFFECT = (
    rf"(?P<adjusted>adjusted|adj|a)?(?:crude|unadjusted)?(?P<log>log|ln)?(?:(?P<measure>{_NAMED})|(?P<additive>"
    rf"{_ADDITIVE})|estimate|effect(?:size|estimate)?|es)(?P<logged>log|ln|logscale)?"
)
_PARTS = {
    "estimate": "",
    "se": "se|stderr(?:or)?|standarderror",
    "variance": "var(?:iance)?",
    "lower": "(?:lower|low|lo|lb|ll|lcl|lci|start)(?:limit|bound|end)?",
    "upper": "(?:upper|upp|high|hi|ub|ul|ucl|uci|end)(?:limit|bound|end)?",
}
_INTERVAL_WORDS = re.compile(r"(?i)(?<![a-z])(?:c[il]|cri|confidence(?: interval)?|credible interval|95)(?![a-z\d])")
_METHOD = re.compile(r"(?i)\b(?:M-H|IV|Peto),? (?:Fixed|Random)\b|\bPeto\b")
# A count at or above a cut-off, or in a category.
_CUTOFF = re.compile(r"(?i)(?:at least|cut-? ?off)\b.+|(?:≥|>=).+|(?:PASI|ACR|EASI)[ _.-]?\d+(?: .*)?")
_CATEGORY = re.compile(r"(?i)category(?:[ _:.]+\S.*|\d+)")


@dataclass(frozen=True)
class Heading:
    """A `column` of the Trials table. Of several for one column, that of the lowest `rank` is read.

    `arm` is empty, a number, `TREATED`, `CONTROL`, or a treatment's name. One that `is_indexed` is numbered as in BUGS.
    An estimate may name its `measure`, and `is_additive` if it is a logarithm or a difference as it stands.
    """

    column: str
    arm: str = ""
    rank: int = 0
    is_indexed: bool = False
    measure: Measure | None = None
    is_additive: bool = False
    is_adjusted: bool = False
    is_cumulative: bool = False


@dataclass(frozen=True)
class _Reading:
    """What a heading is `alone`, and what it is if the header proves to have such an arm."""

    alone: Heading | None = None
    marked: Heading | None = None


@lru_cache(maxsize=1000)
def read_headings(texts: tuple[str, ...]) -> tuple[Heading | None, ...]:
    """The meaning of each heading, or None for one that is not read."""
    readings = _with_pairs(texts, [_read(text[:MAX_HEADING].strip()) for text in texts])
    readings = _with_short_names(readings)
    arms = _arms(readings)
    found = [
        replace(each.marked, arm=arms[key])
        if each.marked and (key := each.marked.arm.casefold()) in arms
        else each.alone
        for each in readings
    ]
    return tuple(_settled(place, found, texts) for place in range(len(found)))


def has_results(columns: set[str]) -> bool:
    """Whether these columns are all that one arm needs."""
    return ("events" in columns and bool(columns & {"total", "exposure", "non events", "time"})) or (
        "mean" in columns and bool(columns & {"sd", "se", "total"})
    )


def runs_from_control(text: str) -> bool:
    """Whether it names a comparison with the control first, as in 'HR (placebo vs drug)' or 'control - treated'."""
    parts = re.split(r"(?i)\b(vs?|versus|minus)\b\.?|( [-–−/] )|(?<=\w)([-–−/])(?=treat|interv|exp|activ|drug)", text)
    first, last = re.split(r"[(\[:,]", parts[0])[-1].strip(), re.split(r"[)\],]", parts[-1])[0].strip()
    controls = [bool(_arm(each) == CONTROL or INACTIVE.fullmatch(_arm(each))) for each in (first, last)]
    is_named = bool(last) and not _of_a_contrast(last) and not _INTERVAL_WORDS.search(last)
    return len(parts) > 1 and is_named and (controls == [True, False] or (_arm(first), _arm(last)) == ("2", "1"))


def marked_as(text: str) -> Heading | None:
    """What a heading would be if the header had its arm."""
    return _read(text[:MAX_HEADING].strip()).marked


def is_of_another_arm(text: str) -> bool:
    """Whether a heading gives the events or the mean of a second arm, as Events control does, and pandas's Events.1."""
    marked = marked_as(text)
    is_arm = marked and (marked.arm in ("1", "2", TREATED, CONTROL) or INACTIVE.fullmatch(marked.arm))
    return bool(marked and is_arm and marked.column in ("events", "mean"))


def arm_column(text: str) -> str:
    """The column of an arm that this heading is, if it names no arm itself."""
    alone = _read(text[:MAX_HEADING].strip()).alone
    return alone.column if alone and alone.column in (*ARM_RESULTS, "time", "noevents", "treatment") else ""


@lru_cache(maxsize=10_000)
def _read(text: str) -> _Reading:
    if not text or _NOTES.match(text):
        return _Reading(Heading("notes") if text else None)
    if _BASELINE.search(text) and plain(text) in ("mean", "sd", "se"):
        return _Reading()
    if _CUTOFF.fullmatch(text) or _CATEGORY.fullmatch(text):
        return _Reading(Heading("category", is_cumulative=not _CATEGORY.fullmatch(text)))
    is_indexed, text = bool(_INDEX.search(text)), _INDEX.sub(r" \1\2", text)
    text = _PLUS_MINUS.sub(r" (\1)", re.sub(r"(?i)\bn ?/ ?n\b", "events/total", text))
    outside, inside = _BRACKETS.sub(" ", text), [first or second for first, second in _BRACKETS.findall(text)]
    alone = _alone(text, outside)
    marked = [*_marked(outside), *_marked(" ".join([outside, *inside]))]
    # n.i and n.a may be ni and na, or the totals of two arms.
    by_letter = [each for each in marked if len(each.arm) == 1 and not inside]
    if alone and alone.column in _OF_AN_ARM and alone.column != "treatment":
        # The arm is in the last brackets, if anywhere. Those before may hold units.
        marked = [replace(alone, arm=_arm(inside[-1]))] if inside and _arm(inside[-1]) else by_letter
    elif alone and alone.column not in ("treatment", "comparator", "comparator se"):
        marked = by_letter if alone.column == "arms" else []
    best = max(marked, key=lambda each: (_is_plain(each.arm), each.column != "treatment"), default=None)
    return _Reading(alone, best and replace(best, is_indexed=is_indexed))


def _alone(text: str, outside: str) -> Heading | None:
    if end := PERCENTILE.fullmatch(text):
        return Heading(str(end.lastgroup))
    for words in (text, outside):
        if found := _of_a_contrast(words):
            return found
    letters = plain(outside)
    if letters not in _KNOWN:
        letters = "".join(word for word in _words(outside.lower()) if word not in ("arm", "group"))
    if letters in _KNOWN:
        return Heading(_KNOWN[letters][0], rank=_KNOWN[letters][1])
    return Heading("estimate") if _METHOD.search(text) and _INTERVAL_WORDS.search(text) else None


def _of_a_contrast(text: str) -> Heading | None:
    """An estimate, or its se, variance or an end of its interval, with any measure before or after."""
    bare = _INTERVAL_WORDS.sub(" ", _METHOD.sub(" ", LEVEL.sub(" ", text.replace("_", " "))))
    letters = re.sub(r"[\W_]+", "", bare).lower().removesuffix("95")
    for column, part in _PARTS.items():
        if column in ("lower", "upper") and re.fullmatch(rf"(?:ci)?(?:{part})(?:95)?(?:c[il])?", letters):
            # Start, End, Low and High head dates and ratings too.
            return Heading(column) if bare != text or letters not in ("start", "end") else None
        for pattern in (rf"(?:{part})(?:of)?{_EFFECT}", rf"{_EFFECT}(?:{part})"):
            if found := re.fullmatch(pattern, letters):
                return Heading(
                    column,
                    measure=MEASURE_NAMED.get(found["measure"]),
                    is_additive=bool(found["log"] or found["logged"] or found["additive"]),
                    is_adjusted=bool(found["adjusted"]),
                )
    return None


def _marked(text: str) -> Iterator[Heading]:
    """Each way to part a heading into a column and an arm, the longest column first."""
    words = list(_WORD.finditer(text))[: MAX_WORDS + 1]
    for count in range(len(words) - 1, 0, -1) if len(words) <= MAX_WORDS else ():
        splits = (words[:count], text[words[count].start() :]), (words[-count:], text[: words[-count].start()])
        for own, rest in splits:
            letters, arm = "".join(word[0] for word in own).lower(), _arm(rest)
            column, rank = _KNOWN.get(letters) or (_ONLY_OF_AN_ARM.get(letters, ""), 99)
            if arm and column in (*_OF_AN_ARM, "noevents"):
                yield Heading(column, arm, rank)
            elif arm.isdecimal() and (found := _of_a_contrast(letters)) and found.column in ("estimate", "se"):
                yield replace(found, arm=arm)


def _words(text: str) -> list[str]:
    return _WORD.findall(text)


def _arm(text: str) -> str:
    letters = "".join(word for word in map(str.lower, _words(text)) if word not in _FILLERS)
    if found := re.fullmatch(rf"(?:{_TREATED.pattern})?(\d{{1,9}})", letters):
        return str(int(found[1]))
    if _TREATED.fullmatch(letters) or _CONTROL.fullmatch(letters):
        return TREATED if _TREATED.fullmatch(letters) else CONTROL
    name = re.sub(r"(?i)^(?:in|on|for|with) (?:the )?|[ _.](?:arm|group)$", "", text.strip(" _.:,-/"))
    return " ".join(name.split()) if letters else ""


def _is_plain(arm: str) -> bool:
    return arm.isdecimal() or arm in (TREATED, CONTROL)


def _with_pairs(texts: Sequence[str], readings: list[_Reading]) -> list[_Reading]:
    places = {text.casefold().removesuffix("[]"): place for place, text in enumerate(texts)}
    for names, column in _PAIRS.items():
        if all(name in places for name in names):
            for name, arm in zip(names, (TREATED, CONTROL), strict=True):
                readings[places[name]] = _Reading(None, Heading(column, arm))
    return readings


def _with_short_names(readings: list[_Reading]) -> list[_Reading]:
    """Settle E, which is the exposure beside r, and otherwise the events; mi; and 'no events', which may be 'no.'."""

    def settled(heading: Heading | None, others: list[Heading | None]) -> Heading | None:
        if not heading or heading.column not in ("e", "mi", "noevents"):
            return heading
        beside = {each.column for each in others if each and each.arm.casefold() == heading.arm.casefold()}
        if heading.column == "mi":
            column = "mean" if "sd" in beside else "non events" if "events" in beside and "total" not in beside else ""
        else:
            column = "events" if "events" not in beside else "exposure" if heading.column == "e" else "non events"
        return replace(heading, column=column) if column else None

    alone, marked = [each.alone for each in readings], [each.marked for each in readings]
    return [_Reading(settled(each.alone, alone), settled(each.marked, marked)) for each in readings]


def _arms(readings: list[_Reading]) -> dict[str, str]:
    """The arms that stand side by side, by their marks in lower case. Empty if a row is one arm or one contrast."""
    columns, spelt = dict[str, set[str]](), dict[str, str]()
    for marked in (each.marked for each in readings if each.marked):
        columns.setdefault(marked.arm.casefold(), set()).add(marked.column)
        spelt.setdefault(marked.arm.casefold(), marked.arm)
    alone = {each.alone.column for each in readings if each.alone and not each.marked}
    if "treatment" in alone and "comparator" not in alone and (has_results(alone) or "category" in alone):
        return {}
    with_values = {arm for arm, own in columns.items() if own & {"events", "mean", "estimate"}}
    numbered = [arm for arm in columns if arm.isdecimal()]
    if {TREATED, CONTROL} <= with_values:
        return {TREATED: TREATED, CONTROL: CONTROL}
    if len(numbered) > 1 and (
        with_values.intersection(numbered) or sum("treatment" in columns[n] for n in numbered) > 1
    ):
        return {arm: arm for arm in numbered}
    fractions = {each.marked.arm.casefold() for each in readings if each.marked and _is_fraction(each.marked)}
    named = [arm for arm in with_values if has_results(columns[arm]) or arm in fractions]
    if len(named) == 2 and "c" in named and set(named) & set("eti"):
        return {arm: CONTROL if arm == "c" else TREATED for arm in named}
    if len(named) > 1:
        return {arm: spelt[arm] for arm in named}
    # As n and N of each arm, or arms that lack their results, about which the reader has more to say.
    totals = Counter(each.marked.arm.casefold() for each in readings if each.marked and each.marked.column == "total")
    sized = [arm for arm, count in totals.items() if count > 1 or _is_plain(arm) or INACTIVE.fullmatch(arm)]
    is_paired = len(sized) > 1 and all(totals[arm] > 1 for arm in sized)
    return {arm: spelt[arm] for arm in sized} if is_paired or (len(sized) > 1 and "estimate" not in alone) else {}


def _is_fraction(heading: Heading) -> bool:
    return (heading.column, heading.rank) in (_KNOWN["eventstotal"], _KNOWN["rn"])


def _settled(place: int, found: list[Heading | None], texts: Sequence[str]) -> Heading | None:
    """The heading's last meaning, given the arms and the other columns."""
    if not (heading := found[place]):
        return None
    others = [(each, text) for at, (each, text) in enumerate(zip(found, texts, strict=True)) if each and at != place]
    own = {each.column for each, _ in others if each.arm == heading.arm}
    anywhere, is_wide = {each.column for each, _ in others}, any(each.arm for each, _ in others)
    column, letters = heading.column, plain(texts[place])
    if column == "time":
        # meta's time.e is person-time, and the NICE documents' time[] the length of follow-up.
        is_exposure = not heading.is_indexed if heading.arm else "events" in own and "total" not in own
        column = "exposure" if is_exposure else "follow up"
    elif column == "v":
        column = "covariance" if is_wide else "variance" if "se" not in own else ""
    elif column in ("name", "source"):
        is_comparison = is_wide or "treatment" in anywhere
        column = (
            "notes" if "author" in anywhere else "author" if "study" in anywhere else "study" if is_comparison else ""
        )
    elif column == "total" and "n" in _words(texts[place]) and not own & {"events", "mean"}:
        capital = (each.arm == heading.arm and each.column == column and "N" in _words(text) for each, text in others)
        column = "events" if any(capital) else column
    elif column == "treatment" and not heading.arm and letters in _WEAK_TREATMENTS:
        is_by_arm = own & {"events", "mean", "category", "total"} and "estimate" not in own
        has_sides = any(each.arm.isdecimal() or each.arm == CONTROL for each, _ in others)
        is_meant = (letters == "t" or not has_sides) if is_wide else is_by_arm or "comparator" in own
        column = column if is_meant else ""
    elif column == "mean" and heading.arm.isdecimal() and _first_has_no_mean(found):
        return replace(heading, column="estimate", is_additive=True)
    elif is_wide and not heading.arm and column in ("events", "total", "mean", "sd") and column in anywhere:
        # The whole trial's, beside its arms'.
        column = "" if any(each.arm and each.column == column for each, _ in others) else column
    return replace(heading, column=column) if column else None


def _first_has_no_mean(found: list[Heading | None]) -> bool:
    """As where y[,2] and y[,3] are differences from arm 1."""
    first = {each.column for each in found if each and each.arm == "1"}
    return "treatment" in first and "mean" not in first and not any(each and each.column == "sd" for each in found)
