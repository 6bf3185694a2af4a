"""The sheets of a workbook and their columns: what each is called, and the help that goes with it."""

from dataclasses import dataclass

FORMAT = 1
EVIDENCE, PARAMETERS, DECISION, PROPOSED, SCENARIOS, HELP = (
    *("Evidence", "Parameters", "Decision", "Proposed", "Scenarios", "Help"),
)
KINDS = ("binomial", "Poisson", "normal", "multinomial")
SCALES = ("natural", "log", "logit")
FAMILIES = ("uniform", "beta", "gamma", "log-normal", "logit-normal", "normal")
YES_OR_NO = ("yes", "no")
# In a row's notes, this keeps the worked example from passing for evidence.
INVENTED = "invented for the example"


@dataclass(frozen=True)
class Column:
    """`aliases` are its other headings, with commas between. One that is not `usual` is left out of new sheets."""

    name: str
    help: str
    choices: tuple[str, ...] = ()
    aliases: str = ""
    usual: bool = True


NUMBER_COLUMNS = ("events", "total", "exposure", "estimate", "se", "sd", "lower", "upper", "interval")
AMOUNT_COLUMNS = ("prior", "cost", "effect", "net benefit", "sizes", "fixed cost", "cost each")
_RATIOS = ("or", "rr", "hr", "irr", "odds ratio", "risk ratio", "relative risk", "hazard ratio", "rate ratio")
RATIOS = ", ".join([*_RATIOS, *(f"adjusted {each}" for each in _RATIOS), "aor", "ahr", "incidence rate ratio"])


def _numbers(usual: bool) -> tuple[Column, ...]:
    """Evidence and priors are stated by the same numbers. The SD of a prior is its estimate's standard error."""
    return (
        Column(
            "events",
            "How many had the outcome. 12 of 882, or 12 / 882, gives the total too.",
            aliases="event, r, count, counts, cases, numerator, successes, positive, positives, number of events, "
            "events total, r n, n n",
            usual=usual,
        ),
        Column(
            "total",
            "How many were observed in all.",
            aliases="totals, n, denominator, sample size, out of, tested",
            usual=usual,
        ),
        Column(
            "exposure",
            "In place of a total, for a rate: the person-years, say.",
            aliases="person years, person time, py, pyar, person years at risk, time at risk",
            usual=usual,
        ),
        Column(
            "estimate",
            "A published value, such as 0.12 or 12%. Give its se, or lower and upper; or type 0.12 (0.08 to 0.17).",
            aliases=f"point estimate, value, mean, proportion, percent, percentage, {RATIOS}",
            usual=usual,
        ),
        Column(
            "se",
            "The standard error. In evidence on a log or logit scale, that of the logarithm or the logit.",
            aliases="s e, standard error, std error, std err, stderr" + ", sd, standard deviation" * (not usual),
            usual=usual,
        ),
        Column(
            "lower",
            "The lower end of the estimate's 95% interval.",
            aliases="low, lcl, lci, lower ci, ci lower, ci low, lower cl, lower limit, lower bound"
            + ", min, minimum" * (not usual),
            usual=usual,
        ),
        Column(
            "upper",
            "The upper end of that interval.",
            aliases="high, ucl, uci, upper ci, ci upper, ci high, upper cl, upper limit, upper bound"
            + ", max, maximum" * (not usual),
            usual=usual,
        ),
        Column(
            "interval",
            "Both ends in one cell, as in 0.08 to 0.17.",
            aliases="ci, cri, confidence interval, credible interval",
            usual=False,
        ),
        Column("level", "Of the interval, if it is not 95%.", aliases="confidence level, ci level", usual=False),
    )


_NOTES = Column(
    "notes",
    "Anything you like. It is not read.",
    aliases="note, comment, comments, remarks, reference, references, citation, description, year, doi, url, page",
)
_USE = Column("use", "no leaves the row out.", YES_OR_NO, "include", usual=False)
_ESTIMATES = "parameter, parameters, formula, expression, function, quantity, what it estimates, measures"
_SCALE = Column(
    "scale",
    "Where an estimate is roughly normal: log for a ratio or a rate, logit for a proportion. Type values as published.",
    SCALES,
    "transform, transformation, link",
)
_PRIOR = Column(
    "prior",
    "What you believed beforehand: a range, 0 to 1; an estimate, 0.12 (0.08 to 0.17); counts, 12 of 882; BUGS, "
    "dbeta(1, 2); or a number, to fix it.",
    aliases="priors, prior distribution, distribution",
)

SHEETS: dict[str, tuple[Column, ...]] = {
    EVIDENCE: (
        Column(
            "source",
            "A name for the study or register. Rows with the same name are checked together.",
            aliases="sources, study, item, name, trial, author, data source, source name, study name",
        ),
        Column(
            "estimates",
            "What the row measures: a parameter, such as prevalence, or a formula, such as a*c + b*d.",
            aliases=_ESTIMATES,
        ),
        *_numbers(usual=True),
        Column("sd", "With a mean and a total, in place of the se.", aliases="standard deviation", usual=False),
        _SCALE,
        Column(
            "kind",
            "Usually empty. Choose multinomial for the rows of a source that count its people in separate categories.",
            KINDS,
            "likelihood, distribution",
        ),
        Column(
            "random effect",
            "yes lets rows that estimate the same thing truly differ. Or name the SD between them, to share it.",
            aliases="random effects, random, heterogeneity",
        ),
        Column(
            "bias",
            "A prior for how far off the row is, such as ratio 1 (0.5 to 2). Without the word ratio it is a log odds "
            "ratio, a log ratio or a difference.",
            aliases="bias term, bias prior",
        ),
        Column("weight", "From 0 to 1: 0.5 counts the row as half its size.", aliases="weights, likelihood weight"),
        Column("use", "no leaves the row out.", YES_OR_NO, "include, included, used"),
        Column("prior", "For a lone table: the prior of the one parameter that the row estimates.", usual=False),
        _NOTES,
    ),
    PARAMETERS: (
        Column(
            "parameter", "Its name in formulas: one word, such as prevalence or p.low.", (), "parameters, name, symbol"
        ),
        Column("label", "Plain words for it, to show in the report.", aliases="description, meaning, definition"),
        _PRIOR,
        Column("formula", "In place of a prior: how to work it out from others.", aliases="expression, equals"),
        Column("family", "The shape of the prior. If empty, one is chosen, and you are told which.", FAMILIES),
        Column(
            "sums to one",
            "Give the same word to shares of one whole. Their priors may be empty, or earlier counts.",
            aliases="sum to one, sums to 1, sum to 1, share of, shares of",
        ),
        Column("report", "yes for the quantities that matter most. If none has it, all are shown.", YES_OR_NO),
        *_numbers(usual=False),
        _USE,
        _NOTES,
    ),
    DECISION: (
        Column("strategy", "A name for each option.", aliases="strategies, option, options, policy, intervention"),
        Column("cost", "A number or a formula.", aliases="costs"),
        Column("effect", "A number or a formula, such as QALYs. More must be better.", (), "effects, qaly, qalys"),
        Column(
            "net benefit", "In place of the cost and the effect.", aliases="net benefits, nb, nmb, net monetary benefit"
        ),
        _USE,
        _NOTES,
    ),
    PROPOSED: (
        Column("study", "A study that might be run. Rows with the same name are its arms.", (), "name, proposed study"),
        Column("estimates", "What it would measure.", aliases=_ESTIMATES),
        Column("kind", "binomial if empty, or normal if there is an sd.", KINDS[:3], "likelihood, distribution"),
        Column(
            "sizes",
            "The numbers of people, or exposures, to compare: 100; 400; 1600.",
            aliases="size, n, sample size, sample sizes",
        ),
        Column("sd", "For a normal study: the SD of one person's value, on the scale.", aliases="standard deviation"),
        _SCALE,
        Column("fixed cost", "What it costs whatever its size.", aliases="fixed costs, setup cost, set up cost"),
        Column(
            "cost each", "For each person, or unit of exposure.", aliases="unit cost, cost per person, variable cost"
        ),
        _USE,
        _NOTES,
    ),
    SCENARIOS: (
        Column("scenario", "A name for an analysis of some of the evidence.", aliases="scenarios, name"),
        Column("leave out", "Names of sources, with ; between.", aliases="drop, without, exclude"),
        Column("keep only", "Or the sources to keep.", aliases="keep, only"),
        _USE,
        _NOTES,
    ),
}
# On the Decision sheet, each with its value to the right.
SETTINGS = (
    Column("willingness to pay", "For one unit of effect. Needed with costs and effects.", aliases="wtp, threshold"),
    Column("population", "The people that the decision affects each year. It scales the value of information."),
    Column("horizon", "The years for which the decision stands.", aliases="time horizon, years"),
    Column("discount rate", "For each year, such as 3.5%.", aliases="discount"),
    Column("multiplier", "In place of the population, the horizon and the discount rate.", usual=False),
    Column("currency", "A sign to write before money."),
    Column("value together", "Parameters to value as a group, with commas between. One group to a cell.", (), "evppi"),
)
