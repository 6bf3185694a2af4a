"""The one figure that stands for a posterior."""

from consilience.analysis.sensitivity.change import takes_few_values
from consilience.engine.diagnostics import Estimate
from consilience.engine.sampling.fit import NodeSummary
from consilience.output.report.wording import digits_for, figure

# The gap between the mean and the median, as a share of the 95% interval, beyond which the mean is not typical.
SKEWED = 0.05


def is_skewed(row: NodeSummary) -> bool:
    gap = abs(row["mean"] - row["median"])
    return row["heavy_tail"] or (not takes_few_values(row) and gap > SKEWED * (row["q97.5"] - row["q2.5"]))


def centre_of(row: NodeSummary) -> Estimate:
    if is_skewed(row):
        return {"value": row["median"], "se": row["median_mcse"]}
    return {"value": row["mean"], "se": row["mcse"]}


def median_and_interval(row: NodeSummary) -> str:
    """For an indicator or a rank, the mean."""
    centre = row["mean"] if takes_few_values(row) else row["median"]
    digits = digits_for(centre, (row["q97.5"] - row["q2.5"]) / 4)
    return f"{figure(centre, digits)} ({figure(row['q2.5'], digits)} to {figure(row['q97.5'], digits)})"
