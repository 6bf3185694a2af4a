"""Published predictive distributions for the variance between trials, from Cochrane reviews, by name.

The figures of Turner et al. (2012) are as the R package gemtc records them. Those of Turner et al. (2015, table IV)
and Rhodes et al. (2015, table 3) are as the R package bayesmeta does.
"""

import re
from dataclasses import dataclass

from consilience.errors import listing, suggestion
from consilience.inputs.tables.parameters import Definition
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.trials.dataset import Measure
from consilience.inputs.tables.trials.written import WordedPrior

NAMED = re.compile(r"(?i)(turner|rhodes)(?: et al\.?)?[ ,]*(?:\(?(\d{4})\)?)?(?:$|[ :,;]+(.*))")
DRUG_CONTROL, DRUG_DRUG = "pharmacological vs placebo", "pharmacological vs pharmacological"


@dataclass(frozen=True)
class EmpiricalPriors:
    """The log variance's location and scale: for each of the `outcomes`, a pair for each of the `comparisons`.

    It is normal, or else Student's t with so many degrees of `freedom`. The `general` pair is for any setting.
    """

    citation: str
    measure: Measure
    comparisons: tuple[str, ...]
    outcomes: dict[str, tuple[float, ...]]
    general: tuple[float, float] | None = None
    freedom: int = 0


PUBLISHED = {
    "Turner 2012": EmpiricalPriors(
        "Turner et al. (2012)",
        "odds ratio",
        (DRUG_CONTROL, DRUG_DRUG, "non-pharmacological"),
        {
            "all-cause mortality": (-4.06, 1.45, -4.27, 1.48, -3.93, 1.51),
            "semi-objective": (-3.02, 1.85, -3.23, 1.88, -2.89, 1.91),
            "subjective": (-2.13, 1.58, -2.34, 1.62, -2.01, 1.64),
        },
    ),
    "Turner 2015": EmpiricalPriors(
        "Turner et al. (2015)",
        "odds ratio",
        (
            DRUG_CONTROL,
            DRUG_DRUG,
            "non-pharmacological vs placebo",
            "non-pharmacological vs pharmacological",
            "non-pharmacological vs non-pharmacological",
        ),
        {
            "all-cause mortality": (-3.95, 1.34, -4.18, 1.41, -4.17, 1.55, -2.92, 1.02, -3.50, 1.26),
            "obstetric": (-3.52, 1.74, -3.75, 1.79, -3.74, 1.91, -2.49, 1.50, -3.08, 1.68),
            "cause-specific mortality / major morbidity": (
                -3.71,
                1.74,
                -3.95,
                1.79,
                -3.93,
                1.91,
                -2.68,
                1.51,
                -3.27,
                1.68,
            ),
            "resource use": (-2.34, 1.74, -2.58, 1.79, -2.56, 1.91, -1.31, 1.50, -1.90, 1.68),
            "surgical or device success": (-2.14, 1.74, -2.37, 1.79, -2.36, 1.91, -1.11, 1.50, -1.69, 1.68),
            "withdrawals": (-2.99, 1.74, -3.23, 1.79, -3.21, 1.91, -1.96, 1.51, -2.55, 1.68),
            "internal structure": (-2.71, 1.74, -2.94, 1.79, -2.93, 1.92, -1.67, 1.51, -2.26, 1.68),
            "general physical health": (-2.29, 1.53, -2.53, 1.58, -2.51, 1.72, -1.26, 1.25, -1.85, 1.46),
            "adverse events": (-1.87, 1.52, -2.10, 1.58, -2.10, 1.71, -0.84, 1.24, -1.43, 1.45),
            "infection / new disease": (-2.49, 1.52, -2.73, 1.58, -2.71, 1.71, -1.46, 1.24, -2.05, 1.45),
            "signs and symptoms": (-2.06, 1.51, -2.29, 1.58, -2.28, 1.71, -1.03, 1.24, -1.61, 1.45),
            "pain": (-1.83, 1.52, -2.06, 1.58, -2.05, 1.71, -0.80, 1.25, -1.38, 1.45),
            "quality of life": (-2.54, 1.54, -2.78, 1.60, -2.77, 1.73, -1.51, 1.27, -2.10, 1.47),
            "mental health": (-2.12, 1.53, -2.35, 1.60, -2.34, 1.72, -1.09, 1.27, -1.67, 1.47),
            "biological markers": (-1.77, 1.52, -2.00, 1.58, -1.99, 1.71, -0.74, 1.24, -1.33, 1.45),
            "subjective": (-2.70, 1.52, -2.93, 1.58, -2.92, 1.71, -1.67, 1.25, -2.26, 1.45),
        },
        general=(-2.56, 1.74),
    ),
    "Rhodes 2015": EmpiricalPriors(
        "Rhodes et al. (2015)",
        "standardised mean difference",
        (DRUG_CONTROL, DRUG_DRUG, "non-pharmacological"),
        {
            "obstetric": (-4.13, 2.34, -4.40, 2.31, -3.99, 2.11),
            "resource use": (-2.55, 2.73, -2.83, 2.70, -2.41, 2.57),
            "internal or external structure": (-2.43, 2.50, -2.70, 2.46, -2.29, 2.32),
            "general physical health / adverse events / pain / quality of life": (
                -3.16,
                2.50,
                -3.44,
                2.44,
                -3.02,
                2.27,
            ),
            "signs and symptoms / infection / new disease": (-3.00, 2.50, -3.27, 2.47, -2.86, 2.33),
            "mental health": (-2.99, 2.16, -3.27, 2.14, -3.85, 1.93),
            "biological markers": (-3.41, 2.83, -3.68, 2.78, -3.27, 2.66),
            "subjective": (-2.76, 2.58, -3.03, 2.59, -2.62, 2.41),
        },
        general=(-3.44, 2.59),
        freedom=5,
    ),
}


def empirical_prior(entry: Entry, measure: Measure) -> WordedPrior | None:
    """The prior of the SD that is named as in 'Turner 2015: pain, pharmacological vs placebo'. None if none is."""
    if not (named := NAMED.fullmatch(entry.text)):
        return None
    name = f"{named[1].title()} {named[2] or 2015}"
    if not (table := PUBLISHED.get(name)):
        raise entry.error(f"there are no priors of {name}.", f"The choices are {listing(list(PUBLISHED))}.")
    if measure != table.measure:
        cause = f"the priors of {table.citation} are for the {table.measure}, but this is a {measure}."
        raise entry.error(cause, "State a prior for the SD on this scale, or leave it out for the default.")
    parts = [part for part in re.split(r" ?[,;:] ?", named[3] or "") if part]
    if not parts and table.general:
        (location, scale), setting = table.general, "any outcome and comparison"
    elif len(parts) == 2:
        outcome, comparison = (
            _one_of(parts[0], list(table.outcomes), entry),
            _one_of(parts[1], table.comparisons, entry),
        )
        column = 2 * table.comparisons.index(comparison)
        (location, scale), setting = table.outcomes[outcome][column : column + 2], f"{outcome}, {comparison}"
    else:
        fix = f"Write, say, {name}: {next(iter(table.outcomes))}, {DRUG_CONTROL}."
        raise entry.error(f"{table.citation} give a prior for each kind of outcome and of comparison.", fix)
    # The log SD is half the log variance.
    arguments, remark = f"{location / 2:g}, pow({scale / 2:g}, -2)", f"{table.citation}: {setting}"
    if table.freedom:
        text, shape = f"dt({arguments}, {table.freedom})", f"t({location:g}, {scale:g}², {table.freedom} df)"
    else:
        text, shape = f"dlnorm({arguments})", f"Normal({location:g}, {scale:g}²)"
    words = f"{shape} for the logarithm of the variance, from {table.citation} for {setting}"
    return WordedPrior(Definition("~", text, entry.cell, remark), words, is_of_log=bool(table.freedom))


def _one_of(text: str, choices: list[str] | tuple[str, ...], entry: Entry) -> str:
    """The choice that is the text, or else the only one that has it as a word or between its slashes."""
    said = _plain(text)
    exact = [each for each in choices if said in map(_plain, [each, *each.split(" / ")])]
    found = exact or [each for each in choices if " vs " not in each and f" {said} " in f" {_plain(each)} "]
    if len(found) != 1:
        fix = f"{suggestion(text, found or choices)} The choices are: {'; '.join(found or choices)}.".strip()
        raise entry.error(f"{text} is not one of the kinds that these priors are given for.", fix)
    return found[0]


def _plain(text: str) -> str:
    words = " ".join(re.findall(r"[a-z]+", text.lower().replace("non-", "non").replace("non ", "non")))
    words = re.sub(r"\b(?:versus|against|v)\b", "vs", words)
    return re.sub(r" outcomes?$", "", re.sub(r"\b(?:placebo )?control\b", "placebo", words))
