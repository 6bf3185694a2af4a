"""What the names in an Evidence table say of its rows, where their formulas could be a trial's or a survey's alike."""

import re
from collections.abc import Iterable

from consilience.inputs.tables.evidence.items import EvidenceItem
from consilience.inputs.tables.parameters import RATIO_NAMES
from consilience.inputs.tables.schema import MAX_HEADING, plain

CONTROLS = frozenset("placebo pbo control ctrl ctl comparator sham usual waitlist".split())
ARMS = CONTROLS | frozenset(
    "controls standard soc untreated unvaccinated treated treatment trt treat intervention active "
    "experimental drug vaccine vaccinated dose mg arm".split()
)
# Rows that differ by one of these are different outcomes, or different groups of people.
PARTS = frozenset(
    "sensitivity sens se sn specificity spec sp tpr fpr tnr fnr ppv npv prevalence prev incidence diagnosed "
    "uptake tested coverage death deaths mortality fatality survival os pfs progression relapse recurrence "
    "remission response stroke mi bleed bleeding fracture infection infected illness disease symptoms hospital "
    "admission adverse ae harm dropout withdrawal discontinuation pain cost costs utility qol qaly men women male "
    "female males females boys girls age aged young younger old older child children adult adults urban rural "
    "north south east west".split()
)
OBSERVATIONAL = frozenset(
    "survey surveys serosurvey register registry census audit surveillance cohort records clinic prevalence prev "
    "sensitivity sens specificity spec".split()
)
RANDOMISED = frozenset(("trial", "rct", "randomised", "randomized", "arm"))
SEXES = frozenset("mf")
# The names that effects usually have: d2, lor.B, rr.
EFFECTS = frozenset(
    {*RATIO_NAMES, *(f"{log}{ratio}" for log in ("l", "ln", "log") for ratio in ("or", "rr", "hr"))}
    | set("d delta md smd wmd rd effect eff diff difference ratio contrast efficacy ve vs versus".split())
)
EFFECT_HEADING = re.compile(r"\b(?:(?i:log|ln)? ?a?[ORH]R|IRR|[SW]?MD|RD|TE)\b|(?i:ratio\b|relative risk|diff|effect)")
# Headings as `plain` gives them, perhaps after "notes:".
TRIAL_COLUMN = re.compile(r"(?:notes?)?(?:(?:study|trial|rct)(?:id|no|n|number|name|label|code)?|studlab|nct.*)")
ARM_COLUMN = re.compile(
    r"(?:notes?)?(?:(?:study|trial)?arm|treat(?:ment)?|trt|intervention|drug|regimen|dose|compar(?:ator|ison))"
    r"(?:s|name|\d)?"
)
PART_COLUMN = re.compile(
    r"(?:notes?)?(?:outcome|endpoint|subgroup|stratum|age|agegroup|sex|gender|site|centre|center|region|country)"
)
ARM_PHRASE = re.compile(r"(?i)\b(?:arm|group) \w+$|\b\w+ (?:arm|group)$|^arm \w+|\S+ (?:vs?\.?|versus) .*")
DOSE = re.compile(r"(?i)\b\d[\d.]* ?(?:[mµ]?g|mcg|ml|iu)\b")
CITATION = re.compile(r"\(([^\W\d][^()]* (?:19|20)\d\d)\)")
# A trial's name ends with its number or year, or else before a remark.
STEM = re.compile(r"(?i).*?\d(?=[a-z]?(?:\b|_))(?!.*(?:\d{4}|trial|study))|[^(\[:;,/–—]+?(?= ?[(\[:;,/–—]| - )(?!.*\d)")


def words_in(texts: Iterable[str]) -> frozenset[str]:
    """The words of names such as p.placebo, logOR_B or pTreated, in lower case and without their numbers."""
    text = " ".join(each[:MAX_HEADING] for each in texts)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text)
    return frozenset(re.findall(r"[^\W\d_]+", spaced.casefold()))


def is_named_as_effect(name: str) -> bool:
    """A lone d is a parameter like any other, and D may be a treatment."""
    return name not in ("d", "D") and not EFFECTS.isdisjoint(words_in([name]))


def is_headed_as_effect(item: EvidenceItem) -> bool:
    measures = [each.text for each in item.row.others if plain(each.heading) in ("measure", "effectmeasure", "metric")]
    return any(EFFECT_HEADING.search(text[:MAX_HEADING]) for text in (item.row["estimate"].heading, *measures))


def cells_under(item: EvidenceItem, heading: re.Pattern[str]) -> tuple[str, ...]:
    """The row's texts in the columns that are not read, and have such a heading."""
    return tuple(each.text.casefold() for each in item.row.others if heading.fullmatch(plain(each.heading)))


def trial_of(item: EvidenceItem) -> str:
    """The source without what names an arm or a comparison: "Trial 1" for "Trial 1 arm A" or "Trial 1 (placebo)"."""
    for entry in item.row.others:
        if TRIAL_COLUMN.fullmatch(plain(entry.heading)):
            return entry.text
    source = DOSE.sub("dose", item.source[:MAX_HEADING])
    if cited := CITATION.search(source):
        return cited[1]
    if (stem := STEM.match(source)) and not ARM_PHRASE.search(stem[0]):
        return stem[0] + ")" * (stem[0].count("(") - stem[0].count(")"))
    own = ARMS | (words_in(item.estimates.uses) - PARTS)
    words = re.split(r"[\s_]+", ARM_PHRASE.sub("", source))
    kept = " ".join(word for word in words if word.strip("()[]:;,-").casefold() not in own).strip(" ([:;,-–—")
    # Nothing tells which trial a source belongs to if it is called only "Control" or "Trial B".
    return source if not kept or kept.casefold() in ("trial", "study") else kept
