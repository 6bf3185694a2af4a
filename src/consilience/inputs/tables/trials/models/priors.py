"""The default priors of the models of trials, and those that the settings state."""

import math

from consilience.errors import Cell
from consilience.inputs.tables.parameters import STARTS_WITH_NUMBER, Definition, PriorReader
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.trials.dataset import RATIO_MEASURES, Measure
from consilience.inputs.tables.trials.models.empirical import empirical_prior
from consilience.inputs.tables.trials.written import VAGUE, WordedPrior
from consilience.language.syntax import Sampling, literal

# The half-normal's scale for the SD of risks or rates between studies. They vary more than relative effects do.
LEVEL_SPREAD = 2.0


def normal(sd: float, cell: Cell) -> WordedPrior:
    sd = float(f"{sd:.2g}")
    return WordedPrior(Definition("~", f"dnorm(0, pow({sd:g}, -2))", cell), f"Normal(0, {sd:g}²)")


def half_normal(scale: float, cell: Cell) -> WordedPrior:
    return WordedPrior(
        Definition("~", f"dnorm(0, pow({scale:g}, -2)) T(0, )", cell), f"half-normal with scale {scale:g}"
    )


def jeffreys(cell: Cell, exposure: float = 0) -> WordedPrior:
    """For a proportion, or for a rate that was observed over this `exposure`.

    It serves where events befell nobody, or everybody. A vague normal on the link's scale would then have nearly all
    its posterior absurdly near the limit.
    """
    if exposure:
        text, words = f"dgamma(0.5, {exposure / VAGUE**2:.2g})", f"Gamma(0.5, {exposure / VAGUE**2:.2g})"
    else:
        text, words = "dbeta(0.5, 0.5)", "Beta(0.5, 0.5)"
    return WordedPrior(Definition("~", text, cell), f"Jeffreys's {words}, since every study is at the same limit")


def worded(definition: Definition) -> WordedPrior:
    """A stated prior, in the words of a methods section if it is a usual one."""
    words = definition.text if definition.form != "logit" else f"{definition.text} for its logit"
    if definition.form == "<-":
        words = definition.text if definition.uses else f"fixed at {definition.text}"
    elif definition.form == "~" and isinstance(own := definition.statement, Sampling) and not own.bounds:
        name, numbers = own.distribution.name, [literal(each) for each in own.distribution.arguments]
        if len(numbers) == 2 and (first := numbers[0]) is not None and (second := numbers[1]) is not None:
            if name in ("dunif", "dbeta"):
                words = f"{'Uniform' if name == 'dunif' else 'Beta'}({first:g}, {second:g})"
            elif name in ("dnorm", "dlnorm") and second > 0:
                words = f"{'Normal' if name == 'dnorm' else 'log-normal'}({first:g}, {second**-0.5:.3g}²)"
    return WordedPrior(definition, words)


def stated_sd(entry: Entry, measure: Measure, priors: PriorReader) -> WordedPrior:
    """The prior of an SD between studies. An estimate with its interval is log-normal."""
    if published := empirical_prior(entry, measure):
        return published
    return checked_sd(priors.of_cell(entry, "heterogeneity", usual="log-normal"), entry)


def checked_sd(definition: Definition, entry: Entry) -> WordedPrior:
    least, most = definition.limits
    if most == 0 == least:
        raise entry.error("the heterogeneity is fixed at 0.", "For that, set effects to common.")
    if least < 0 and (definition.form == "~" or math.isfinite(least)):
        fix = "Give a prior of positive values, such as 0 to 2, or dnorm(0, 1) T(0, ) for a half-normal."
        raise entry.error(f"the heterogeneity is an SD, but {definition.text} can be negative.", fix)
    return worded(definition)


def stated_bias(entry: Entry, measure: Measure, priors: PriorReader) -> WordedPrior:
    """A bias is on the additive scale. Positive figures beside a ratio measure could be meant as a ratio."""
    is_figure = bool(STARTS_WITH_NUMBER.fullmatch(entry.text))
    definition = priors.of_cell(entry, "bias", usual="normal")
    is_positive = definition.lower_end > 0 if is_figure else definition.limits[0] > 0 and entry.text[0] in "0123456789."
    if measure in (*RATIO_MEASURES, "proportion", "rate") and is_positive:
        fix = "Write its logarithm in BUGS: log(0.85) for a fixed ratio, or dnorm(log(0.85), 1 / 0.1^2)."
        raise entry.error(f"the bias {entry.text} could be a ratio, or the logarithm of one.", fix)
    return worded(definition)
