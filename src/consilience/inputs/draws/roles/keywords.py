"""The words by which a heading, a caption or a title says what a column of draws is."""

import re


def _word(words: str) -> re.Pattern[str]:
    """A pattern for any of the words, in any case, that ends at a non-letter or a capital, as in totalCost or CostA."""
    return re.compile(
        rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:(?:total[ ._]?)?(?:{words}))(?:(?![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    )


COST = _word("costs?")
EFFECT = _word(
    "dalys?(?:[ ._]?(?:averted|avoided))?|effectiveness|effects?|effs?|qal[ye]s?|lys?|lyg"
    "|(?:quality[ ._-]?adjusted[ ._]?)?life[ ._-]?years"
)
BENEFIT = _word("benefits?")
# More often an input than an outcome, so it is an effect only where nothing else is.
UTILITY = _word("utility|utilities")
COST_LETTER, EFFECT_LETTER = (
    re.compile(rf"(?i)(?:^[idt]?|(?<=delta[._])|(?<=inc[._])|(?<=mu[._]))[{letters}](?![a-z])")
    for letters in ("c", "eq")
)
NET_BENEFIT = _word("i?n[mh]?b|net[ ._]?(?:monetary[ ._]?|health[ ._]?)?benefits?")
BURDEN = _word(
    "dalys?|yl[ld]s?|deaths?|mortality|cases|infections|events|admissions|hospitali[sz]ations|loss(?:es)?|lost|burden"
    "|disutilit(?:y|ies)|decrements?|harms?"
)
# In a title, what the study is of. It says nothing of which way an effect runs, as QALYs lost does.
CONDITION = re.compile(
    r"(?i)(?:weight[ ._-]?loss|harm[ ._-]?reduction)"
    r"|(?:hearing|sight|vision|hair|bone|blood|memory|pregnancy)[ ._-]?loss(?=.*(?:qal[ye]|psa|model))"
    r"|(?<!adverse.)(?:deaths?|mortality|cases|infections|events|admissions|hospitali[sz]ations)(?=.*qal[ye])"
)
AVERTED = _word("averted|avoided|prevented|saved|gained")
SAVING = _word("savings?|costs?[ ._]?(?:saved|averted|avoided|offsets?)")
IN_HEALTH = _word("i?nhb|health")
UNDISCOUNTED, DISCOUNTED = _word("un[ ._-]?disc(?:ounted)?"), _word("disc(?:ounted)?")
PRICE = re.compile(r"(?i)\d+ ?k(?![a-z])|\d+,?000(?!\d)")
MULTIPLE = re.compile(
    r"(?i)(?<![\d,])(?:(?:[£$€¥]|GBP|USD|EUR) ?|')(?:'?000s?|1,?000s|k|m|bn)(?![^\W_])|\(000s?\)|(?<![a-z])k[£$€]"
    r"|(?<![\d,])(?:1,?)?000s(?![a-z])|(?<![a-z])(?:thousands|[mb]illions?)(?![a-z])"
)
PER_MANY = re.compile(r"(?i)(?<![a-z])per[ ._]?(10[\d,]*)")
PER_EFFECT = re.compile(rf"(?:(?i:per)[ ._]?|/ ?)(?:{EFFECT.pattern}|{BURDEN.pattern})(?:[ ._]?(?:{AVERTED.pattern}))?")
_INCREMENT = "in[mh]?b|inc|incr|incremental|increment"
_DIFFERENCE = "delta|diff|difference"
# The first says that a column is an increment. The second may, or may be part of a strategy's name.
INCREMENT = re.compile(
    rf"{_word(_INCREMENT).pattern}|Δ"
    rf"|(?i:^(?:[id]|(?:{_DIFFERENCE})[ ._]?)(?:[ceq]|costs?|effects?|qalys?|n[mh]?b)(?![a-z]))"
)
DIFFERENCE = re.compile(rf"{_word(f'{_DIFFERENCE}|vs|versus|minus|gain').pattern}| - ")
VERSUS = re.compile(_word("vs|versus|minus|against|relative[ ._]to|compared[ ._](?:with|to)").pattern + r"| v\.? ")
# Any word that measures an outcome from some other strategy's.
CHANGE = re.compile("|".join(word.pattern for word in (INCREMENT, AVERTED, _word(f"{_DIFFERENCE}|gains?"))))
SUMMARY = _word("running|cumulative|cumul|cum|cumsum|moving|rolling|mean|average|avg|median|max|min|sum")
SETTING = _word("seeds?|wtp|lambda|threshold|willingness")
LARGEST = _word("max(?:imum)?|best|largest|highest|optimal|optimum|perfect[ ._]?info(?:rmation)?")
INPUTS, OUTCOMES = _word("inputs?|param(?:eter)?s?|pars"), _word("outcomes?|outputs?|results?")
USUAL_CARE = _word(
    "(?:usual|standard|current)(?:[ ._]?(?:of[ ._]?)?(?:care|practice))?|soc|control|comparator|placebo|none"
    "|do[ ._]?nothing|no[ ._]?(?:treatment|intervention)|status[ ._]?quo"
)
TOTAL = re.compile(r"(?i)^tot(?:al)?[ ._]?(?:cost|qal|eff|ly|life|util)|[ ._(]total\)?$")
UNITS = re.compile(r"\((?:[£$€¥]|GBP|USD|EUR)\)|(?i:(?<![a-z])total(?![a-z]))")
