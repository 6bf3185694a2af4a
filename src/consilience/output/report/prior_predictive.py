"""A prior predictive check in words and tables."""

import math

from consilience.analysis.simulation.prior_predictive import QUANTILES, Prediction
from consilience.errors import counted, listing
from consilience.output.report.tables.table import Cell, Table, cells, most_notable
from consilience.output.report.wording import NO_VALUE, datum, digits_for, figure, mc_error, percentage

TAIL = 0.025
COLUMNS = ["2.5%", "Median", "97.5%", "MCSE of these"]


def named(document: Prediction, node: str) -> str:
    label = document["labels"].get(node, node)
    is_enough = label == node or node in document["observations"] or node in document["generated"]
    return label if is_enough else f"{label} ({node})"


def surprise(row: dict[str, float]) -> float:
    return abs(row["p_below"] - 0.5)


def is_outside(row: dict[str, float]) -> bool:
    return surprise(row) > 0.5 - TAIL


def sentences(document: Prediction) -> list[str]:
    rows = {name: row for name, row in document["observations"].items() if not math.isnan(row["p_below"])}
    outside, said = [named(document, name) for name, row in rows.items() if is_outside(row)], []
    if outside:
        said.append(
            f"Of {counted(len(rows), 'observation')}, {len(outside):,} {'lies' if len(outside) == 1 else 'lie'} "
            f"outside the central 95% of what the priors predict: {listing(outside)}. Chance alone would put one in "
            "twenty there on average, and those that share a parameter stray together."
        )
    elif rows:
        said.append("No observation lies outside the central 95% of what the priors predict.")
    share, error = document["invalid"]["value"], document["invalid"]["se"]
    invalid = f"{100 * share:.3g}% (MCSE {100 * error:.1g}%)" if share else "none"
    return [*said, f"Of {document['draws']:,} draws from the priors, {invalid} were invalid. Seed {document['seed']}."]


def tables(document: Prediction, most: int) -> list[Table]:
    quantities, observations = document["quantities"], document["observations"]
    shown, notes = most_notable(quantities, most, lambda name: 0, saved=False)
    rows = [cells(named(document, name), *_spread(quantities[name]), _invalid(quantities[name])) for name in shown]
    first = Table("What the priors imply", ["Quantity", *COLUMNS, "Invalid"], rows, notes)
    shown, notes = most_notable(observations, most, lambda name: surprise(observations[name]), saved=False)
    rows = [cells(named(document, name), *_observation(observations[name])) for name in shown]
    notes = [
        "“Below” is the share of predictions below the observed value, with half of any ties.",
        "Each prediction takes any observed total or covariate as given.",
        *notes,
    ]
    columns = ["Observation", "Observed", *COLUMNS, "Below", "MCSE", "Invalid"]
    return [first, Table("The observations against the priors' predictions", columns, rows, notes)]


def _spread(row: dict[str, float]) -> list[str]:
    values = [row[key] for key in QUANTILES]
    digits = digits_for(values[1], values[2] / 2 - values[0] / 2)
    whole = all(abs(value) < 1e9 and value == round(value) for value in values)
    errors = ", ".join(mc_error(row[f"{key}_mcse"]) for key in QUANTILES)
    texts = [datum(value) if whole else figure(value, digits) for value in values]
    return [*texts, NO_VALUE if math.isnan(values[1]) else errors]


def _invalid(row: dict[str, float]) -> str:
    return NO_VALUE if math.isnan(row["invalid"]) else percentage(row["invalid"]) if row["invalid"] else "none"


def _observation(row: dict[str, float]) -> list[str | Cell]:
    observed = "censored" if math.isnan(row["observed"]) else datum(row["observed"])
    observed += f" of {datum(row['total'])}" * math.isfinite(row["total"])
    known = not math.isnan(row["p_below"])
    below = Cell(percentage(row["p_below"]) if known else NO_VALUE, is_outside(row))
    error = f"{figure(100 * row['p_below_mcse'], 1)}%" if known else NO_VALUE
    return [observed, *_spread(row), below, error, _invalid(row)]
