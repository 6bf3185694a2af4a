"""Numbers as text: significant digits, p-values, percentages and intervals."""

import math
from collections.abc import Iterable

from consilience.analysis.sensitivity.change import takes_few_values
from consilience.engine.diagnostics import Estimate
from consilience.engine.sampling.fit import NodeSummary
from consilience.errors import listing, printable

NO_VALUE = "–"
# The gap between the mean and the median, as a share of the 95% interval, beyond which the mean is not typical.
SKEWED = 0.05


def signif(value: float, digits: int = 3) -> str:
    """The value to so many significant digits, with no exponent at everyday sizes."""
    if not math.isfinite(value):
        return NO_VALUE
    if value == 0:
        return "0"
    if not 1e-6 <= abs(value) < 1e13:
        return f"{value:.{digits - 1}e}"
    rounded = float(f"{value:.{digits - 1}e}")
    return f"{rounded:,.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"


def mc_error(value: float) -> str:
    """A Monte Carlo error, kept narrow."""
    return f"{value:.0e}".replace("e-0", "e-") if 0 < value < 1e-4 else signif(value, 1 if value < 0.01 else 2)


def digits_for(value: float, spread: float) -> int:
    """Three significant digits, or enough to show a small spread about a large value."""
    if not (0 < spread < abs(value) < math.inf):
        return 3
    return min(12, max(3, math.floor(math.log10(abs(value))) - math.floor(math.log10(spread)) + 2))


def factor(log_ratio: float) -> str:
    """A ratio from its logarithm, with a third digit if it is near 1."""
    return signif(math.exp(min(log_ratio, 700)), 3 if log_ratio < 0.25 else 2)


def datum(value: float) -> str:
    """An observed number, in full."""
    return f"{value:,.10g}" if math.isfinite(value) else NO_VALUE


def decimals(value: float, places: int) -> str:
    return f"{value:z,.{places}f}" if math.isfinite(value) else NO_VALUE


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else decimals(p, 3 if p < 0.1 else 2)


def percentage(share: float) -> str:
    """A probability as a percentage. It is never 0% or 100%, since it comes from a finite number of draws."""
    if not 0.001 <= share <= 0.999:
        return "over 99.9%" if share > 0.5 else "under 0.1%"
    return f"{share:.0%}" if 0.01 <= share <= 0.99 else f"{share:.1%}"


def as_share(row: NodeSummary | None) -> str:
    """The median and the 95% interval of I², in whole percentages where those can tell it from none or all."""
    if not row or math.isnan(row["median"]):
        return NO_VALUE
    ends = (row["median"], row["q2.5"], row["q97.5"])
    return "{} ({} to {})".format(*(percentage(end) if end > 0.99 else f"{end:.0%}" for end in ends))


def share(part: float, whole: float) -> str:
    if not (whole and math.isfinite(ratio := part / whole)):
        return NO_VALUE
    return f"{ratio:.1%}" if 0 < ratio < 0.0995 else f"{ratio:.0%}"


def short(text: str, width: int) -> str:
    """The text, with its middle cut out if it is longer than `width`."""
    text = printable(text)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[width // 2 + 1 - width :]}"


def size_in_words(values: dict[str, float], brief: bool = False) -> str:
    """The size of a proposed study, as "n = 100". If `brief`, a lone value goes without its name."""
    named = not brief or len(values) > 1
    return listing([f"{name} = {datum(value)}" if named else datum(value) for name, value in values.items()])


def quoted(names: Iterable[str], most: int) -> str:
    return listing([f"“{name}”" for name in names], most)


def is_skewed(row: NodeSummary) -> bool:
    gap = abs(row["mean"] - row["median"])
    return row["heavy_tail"] or (not takes_few_values(row) and gap > SKEWED * (row["q97.5"] - row["q2.5"]))


def centre_of(row: NodeSummary) -> Estimate:
    """The point estimate and its Monte Carlo error: the mean, or the median if the posterior is skewed."""
    if is_skewed(row):
        return {"value": row["median"], "se": row["median_mcse"]}
    return {"value": row["mean"], "se": row["mcse"]}


def median_and_interval(row: NodeSummary) -> str:
    """The median and the 95% interval. For an indicator or a rank, the mean stands for the median."""
    centre = row["mean"] if takes_few_values(row) else row["median"]
    digits = digits_for(centre, (row["q97.5"] - row["q2.5"]) / 4)
    return f"{signif(centre, digits)} ({signif(row['q2.5'], digits)} to {signif(row['q97.5'], digits)})"
