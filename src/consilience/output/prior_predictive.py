"""A prior predictive check in words, tables and figures."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from consilience.analysis.simulation.prior_predictive import (
    MIN_VALID,
    QUANTILES,
    PriorPrediction,
    PriorPredictiveDocument,
)
from consilience.errors import counted, listing
from consilience.language.maths.arrays import Array
from consilience.output.colours import INK, ORANGE
from consilience.output.plots.chart import Chart, stamp_for
from consilience.output.plots.drawing import Plot, format_axis, histogram, note_truncation, panel_grid, set_title
from consilience.output.table import Table, TableCell, most_notable
from consilience.output.wording import NO_VALUE, datum, digits_for, mc_error, percentage, signif

TAIL = 0.025
COLUMNS = ["2.5%", "Median", "97.5%", "MCSE of these"]
PANELS_ACROSS, MAX_PANELS, BINS = 3, 18, 40
# Matplotlib overflows well before the largest number does.
LARGEST = 1e100


def _named(document: PriorPredictiveDocument, node: str) -> str:
    label = document["labels"].get(node, node)
    is_enough = label == node or node in document["observations"] or node in document["generated"]
    return label if is_enough else f"{label} ({node})"


def _surprise(row: dict[str, float]) -> float:
    return abs(row["p_below"] - 0.5)


def _is_outside(row: dict[str, float]) -> bool:
    return _surprise(row) > 0.5 - TAIL


def sentences(document: PriorPredictiveDocument) -> list[str]:
    rows = {name: row for name, row in document["observations"].items() if not math.isnan(row["p_below"])}
    outside, said = [_named(document, name) for name, row in rows.items() if _is_outside(row)], []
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


def tables(document: PriorPredictiveDocument, most: int) -> list[Table]:
    implied, observations = Table("What the priors imply", ["Quantity", *COLUMNS, "Invalid"]), document["observations"]
    for name, row in implied.select(document["quantities"], most, lambda name: 0, saved=False).items():
        implied.add(_named(document, name), *_spread(row), _invalid(row))
    columns = ["Observation", "Observed", *COLUMNS, "Below", "MCSE", "Invalid"]
    compared = Table("The observations against the priors' predictions", columns)
    compared.note("“Below” is the share of predictions below the observed value, with half of any ties.")
    compared.note("Each prediction takes any observed total or covariate as given.")
    for name, row in compared.select(
        observations, most, lambda name: _surprise(observations[name]), saved=False
    ).items():
        compared.add(_named(document, name), *_observation(row))
    return [implied, compared]


def _spread(row: dict[str, float]) -> list[str]:
    values = [row[key] for key in QUANTILES]
    digits = digits_for(values[1], values[2] / 2 - values[0] / 2)
    whole = all(abs(value) < 1e9 and value == round(value) for value in values)
    errors = ", ".join(mc_error(row[f"{key}_mcse"]) for key in QUANTILES)
    texts = [datum(value) if whole else signif(value, digits) for value in values]
    return [*texts, NO_VALUE if math.isnan(values[1]) else errors]


def _invalid(row: dict[str, float]) -> str:
    return NO_VALUE if math.isnan(row["invalid"]) else percentage(row["invalid"]) if row["invalid"] else "none"


def _observation(row: dict[str, float]) -> list[str | TableCell]:
    observed = "censored" if math.isnan(row["observed"]) else datum(row["observed"])
    if math.isfinite(row["total"]):
        observed += f" of {datum(row['total'])}"
    known = not math.isnan(row["p_below"])
    below = TableCell(percentage(row["p_below"]) if known else NO_VALUE, _is_outside(row))
    error = f"{signif(100 * row['p_below_mcse'], 1)}%" if known else NO_VALUE
    return [observed, *_spread(row), below, error, _invalid(row)]


def charts(found: PriorPrediction) -> dict[str, Chart]:
    """The figures by their public names."""
    made, stamp = [], stamp_for(found.document["simulated"], converged=True)
    if found.quantities:
        caption = (
            "Higher parts are more probable; the farthest tails are not drawn. If much of one lies at values that "
            "nobody would believe, the priors say less than is known."
        )
        draw = partial(_histograms, found, found.quantities, lambda _: 0, "first")
        made.append(Chart("quantities", "The quantities under the priors alone", caption, draw))
    if found.observations:
        caption = "The line is the observed value. It is dashed if it lies outside the central 95% of the predictions."
        rows = found.document["observations"]
        draw = partial(_histograms, found, found.observations, lambda name: _surprise(rows[name]), "most surprising")
        made.append(Chart("observations", "Predicted and observed", caption, draw))
    return {chart.name: replace(chart, stamp=stamp) for chart in made}


def _histograms(
    found: PriorPrediction, draws: dict[str, Array], importance: Callable[[str], float], which: str
) -> Plot:
    drawable = [name for name, own in draws.items() if len(own) >= MIN_VALID]
    if not (shown := most_notable(drawable, MAX_PANELS, importance)):
        return None
    figure, frames = panel_grid(len(shown), PANELS_ACROSS, 1.55, 0.3, (0.3, 0.5, 0.5))
    for axes, name in zip(frames, shown, strict=True):
        histogram(axes, np.clip(draws[name], -LARGEST, LARGEST), BINS)
        set_title(axes, _named(found.document, name), 34)
        if (row := found.document["observations"].get(name)) and abs(row["observed"]) < LARGEST:
            outside = _is_outside(row)
            axes.axvline(row["observed"], color=ORANGE if outside else INK, ls="--" if outside else "-")
        format_axis(axes.xaxis, 3)
    note_truncation(figure, len(shown), len(drawable), which)
    return figure
