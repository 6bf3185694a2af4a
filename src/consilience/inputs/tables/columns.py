"""The columns that many tables have, and the tables that any study may have beside those of its designs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from consilience.inputs.spreadsheets.sheet import CellValue
from consilience.inputs.tables.schema import MAX_COLUMNS, Column, TableSchema

# Of the workbooks that this release writes. Their sheet of help states it.
FORMAT, HELP = 1, "Help"
KINDS = BINOMIAL, POISSON, NORMAL, MULTINOMIAL = ("binomial", "Poisson", "normal", "multinomial")
NATURAL = "natural"
SCALES = (NATURAL, "log", "logit")
FAMILIES = ("uniform", "beta", "gamma", "log-normal", "logit-normal", "normal")
YES_OR_NO = ("yes", "no")
# In a row's notes, this keeps the worked example from passing for evidence.
INVENTED = "invented for the example"


_RATIOS = ("or", "rr", "hr", "irr", "odds ratio", "risk ratio", "relative risk", "hazard ratio", "rate ratio")
RATIOS = ", ".join([*_RATIOS, *(f"adjusted {each}" for each in _RATIOS), "aor", "ahr", "incidence rate ratio"])
PRIOR_PATTERN = r"(?:ratio |~ ?)?(?:[-(\[]?\.?\d.*|[a-z]+\(.*\d.*)"


_formula = partial(Column, holds="formula", as_text=True)
_money = partial(Column, holds="number", pattern=r"[£$€]?\d[\d.,]*")
_number = partial(Column, holds="number")
_count, _result = partial(Column, holds="count"), partial(Column, holds="result")

_SD = _result("sd", "With a mean and a total, in place of the se.", aliases="standard deviation", usual=False)
RESULTS = (
    _count(
        "events",
        "How many had the outcome. 12 of 882, or 12 / 882, gives the total too.",
        aliases="event, r, count, counts, cases, numerator, successes, positive, positives, number of events, "
        "events total, r n, n n",
    ),
    _count("total", "How many were observed in all.", aliases="totals, n, denominator, sample size, out of, tested"),
    _result(
        "exposure",
        "In place of a total, for a rate: the person-years, say.",
        aliases="person years, person time, py, pyar, person years at risk, time at risk",
    ),
    _result(
        "estimate",
        "A published value, such as 0.12 or 12%. Give its se, or lower and upper; or type 0.12 (0.08 to 0.17).",
        aliases=f"point estimate, value, mean, proportion, percent, percentage, {RATIOS}",
    ),
    _result(
        "se",
        "The standard error. In evidence on a log or logit scale, that of the logarithm or the logit.",
        aliases="s e, standard error, std error, std err, stderr",
    ),
    _result(
        "lower",
        "The lower end of the estimate's 95% interval.",
        aliases="low, lcl, lci, lower ci, ci lower, ci low, lower cl, lower limit, lower bound",
    ),
    _result(
        "upper",
        "The upper end of that interval.",
        aliases="high, ucl, uci, upper ci, ci upper, ci high, upper cl, upper limit, upper bound",
    ),
    _result(
        "interval",
        "Both ends in one cell, as in 0.08 to 0.17.",
        aliases="ci, cri, confidence interval, credible interval",
        usual=False,
        as_text=True,
    ),
    _number(
        "level",
        "Of the interval, if it is not 95%.",
        aliases="confidence level, ci level",
        usual=False,
        pattern=r"0?[.,][89]\d*|[89]\d(?:[.,]\d+)? ?%?",
    ),
    _SD,
)
# No table of its own, but the vocabulary in which any table reports results.
REPORTED = TableSchema("", RESULTS)
RESULT_NAMES = tuple(each.name for each in RESULTS if each.name != "level")
# A prior is stated by the same numbers. Its SD is its estimate's standard error.
_PRIOR_ALIASES = {"se": ", sd, standard deviation", "lower": ", min, minimum", "upper": ", max, maximum"}
_PRIOR_RESULTS = [
    replace(each, aliases=each.aliases + _PRIOR_ALIASES.get(each.name, ""), usual=False)
    for each in RESULTS
    if each is not _SD
]

NOTES = Column(
    "notes",
    "Anything you like. It is not read.",
    aliases="note, comment, comments, remarks, reference, references, citation, description, year, doi, url, page",
)
USE = Column("use", "no leaves the row out.", YES_OR_NO, "include", usual=False)
ESTIMATES = Column(
    "estimates",
    "What the row measures: a parameter, such as prevalence, or a formula, such as a*c + b*d.",
    aliases="parameter, parameters, formula, expression, function, quantity, what it estimates, measures",
    as_text=True,
)
SCALE = Column(
    "scale",
    "Where an estimate is roughly normal: log for a ratio or a rate, logit for a proportion. Type values as published.",
    SCALES,
    "transform, transformation, link",
    pattern="|".join(SCALES),
)
KIND = Column(
    "kind",
    "Usually empty. Choose multinomial for the rows of a source that count its people in separate categories.",
    KINDS,
    "likelihood, distribution",
    pattern="|".join(KINDS),
)

PARAMETERS = TableSchema(
    "Parameters",
    (
        Column(
            "parameter", "Its name in formulas: one word, such as prevalence or p.low.", (), "parameters, name, symbol"
        ),
        Column("label", "Plain words for it, to show in the report.", aliases="description, meaning, definition"),
        _number(
            "prior",
            "What you believed beforehand: a range, 0 to 1; an estimate, 0.12 (0.08 to 0.17); counts, 12 of 882; BUGS, "
            "dbeta(1, 2); or a number, to fix it.",
            aliases="priors, prior distribution, distribution",
            as_text=True,
            pattern=PRIOR_PATTERN,
        ),
        Column(
            "formula", "In place of a prior: how to work it out from others.", (), "expression, equals", as_text=True
        ),
        Column(
            "family",
            "The shape of the prior. If empty, one is chosen, and you are told which.",
            FAMILIES,
            pattern="|".join(FAMILIES),
        ),
        Column(
            "sums to one",
            "Give the same word to shares of one whole. Their priors may be empty, or earlier counts.",
            aliases="sum to one, sums to 1, sum to 1, share of, shares of",
        ),
        Column("report", "yes for the quantities that matter most. If none has it, all are shown.", YES_OR_NO),
        *_PRIOR_RESULTS,
        USE,
        NOTES,
    ),
    signature=({"parameter"}, {"prior", "formula", "sums to one", "lower"}),
    aliases=("parameter", "priors"),
)
DECISION = TableSchema(
    "Decision",
    (
        Column("strategy", "A name for each option.", aliases="strategies, option, options, policy, intervention"),
        _formula("cost", "A number or a formula.", aliases="costs"),
        _formula("effect", "A number or a formula, such as QALYs. More must be better.", (), "effects, qaly, qalys"),
        _formula(
            "net benefit", "In place of the cost and the effect.", aliases="net benefits, nb, nmb, net monetary benefit"
        ),
        USE,
        NOTES,
    ),
    signature=({"strategy"}, {"cost", "effect", "net benefit"}),
    aliases=("decisions",),
    settings=(
        _number("willingness to pay", "For one unit of effect. Needed with costs and effects.", (), "wtp, threshold"),
        _number("population", "The people that the decision affects each year. It scales the value of information."),
        _number("horizon", "The years for which the decision stands.", aliases="time horizon, years"),
        _number("discount rate", "For each year, such as 3.5%.", aliases="discount"),
        _number("multiplier", "In place of the population, the horizon and the discount rate.", usual=False),
        Column("currency", "A sign to write before money."),
        Column(
            "value together",
            "Parameters to value as a group, with commas between. One group to a cell.",
            aliases="evppi",
            is_list=True,
        ),
    ),
)


class _ProposedSchema(TableSchema):
    """A proposed trial needs no column of what it estimates."""

    def fits(self, row: Sequence[CellValue]) -> bool:
        found = self.columns_in(row)
        has_no_other = all(self.column(cell) for cell in row[:MAX_COLUMNS] if cell != "")
        is_planned = has_no_other and bool(found & {"treatments", "fixed cost", "cost each"})
        return super().fits(row) or (is_planned and {"study", "sizes"} <= found and "estimates" not in found)

    def is_header(self, row: Sequence[CellValue]) -> bool:
        return super().is_header(row) or {"study", "sizes"} <= self.columns_in(row)


PROPOSED = _ProposedSchema(
    "Proposed",
    (
        Column("study", "A study that might be run. Rows with the same name are its arms.", (), "name, proposed study"),
        replace(ESTIMATES, help="What it would measure. Empty for another study like those in a sheet of trials."),
        replace(KIND, help="binomial if empty, or normal if there is an sd.", choices=KINDS[:3]),
        _formula(
            "sizes",
            "The numbers of people, or exposures, to compare: 100; 400; 1600.",
            aliases="size, n, sample size, sample sizes",
        ),
        replace(_SD, help="For a normal study: the SD of one person's value, on the scale.", usual=True),
        SCALE,
        Column("treatments", "For a trial, its arms: Placebo; Drug. Sizes are then for each arm.", (), "arms", False),
        Column("outcome", "For a trial, the outcome or the test, if there are several.", (), "test", usual=False),
        Column(
            "baseline",
            "For a trial, the risk or rate on its first treatment. For a test, the share with the condition.",
            aliases="baseline risk, baseline rate",
            usual=False,
            holds="prior",
            as_text=True,
        ),
        _money("fixed cost", "What it costs whatever its size.", aliases="fixed costs, setup cost, set up cost"),
        _money("cost each", "For each person, or unit of exposure.", (), "unit cost, cost per person, variable cost"),
        USE,
        NOTES,
    ),
    signature=({"estimates"}, {"study"}, {"fixed cost", "cost each"}),
    aliases=("proposed studies",),
)
SCENARIOS = TableSchema(
    "Scenarios",
    (
        Column("scenario", "A name for an analysis of some of the evidence.", aliases="scenarios, name"),
        Column("leave out", "Names of sources, with ; between.", aliases="drop, without, exclude", as_text=True),
        Column("keep only", "Or the sources to keep.", aliases="keep, only", as_text=True),
        USE,
        NOTES,
    ),
    signature=({"scenario"}, {"leave out", "keep only"}),
    aliases=("scenario",),
)
COMMON_TABLES = (PARAMETERS, DECISION, PROPOSED, SCENARIOS)
