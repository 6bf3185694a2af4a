"""Tables of how well the model fits."""

import math

from consilience.analysis.criticism.fit import Item, SourceFit
from consilience.analysis.results.document import Document, Outcome
from consilience.output.report.tables.table import Table, cells, largest, most_notable, outcomes, shaded, unconverged
from consilience.output.report.wording import NO_VALUE, Names, datum, decimals, digits_for, figure, p_value

LARGE_RESIDUAL, LARGE_CHANGE = 3, 20
MOST_SCENARIOS = 8


def unit_of(item: Item) -> float:
    """Binomial counts are shown as proportions."""
    return item["total"] if item["total"] > 0 else 1


def items(document: Document, outcome: Outcome, title: str, most: int, brief: bool = False) -> Table:
    names, found = Names(document), outcome["items"]
    shown, notes = most_notable(found, most, lambda node: found[node]["deviance"])
    rows = []
    for node in shown:
        item, unit = found[node], unit_of(found[node])
        counts = datum(item["observed"]) + (f"/{datum(item['total'])}" if item["total"] > 0 else "")
        digits = digits_for(item["fitted"], 10 * item["fitted_sd"])
        fitted, lower, upper = (
            figure(v / unit, digits) for v in (item["fitted"], item["fitted_lower"], item["fitted_upper"])
        )
        row_cells = cells(
            names.observation(node),
            "censored" if math.isnan(item["observed"]) else counts,
            figure(item["observed"] / unit, digits),
            fitted,
            f"{lower} to {upper}" if fitted != NO_VALUE else NO_VALUE,
            decimals(item["deviance"], 2),
            decimals(item["residual"], 2),
            p_value(item["p_extreme"]),
        )
        rows.append(row_cells)
    notes.append(
        f"Largest MCSE: deviance {largest(found[node]['deviance_mcse'] for node in shown)}, "
        f"residual {largest(found[node]['residual_mcse'] for node in shown)}, "
        f"p {largest(found[node]['p_extreme_mcse'] for node in shown)}."
    )
    if any(abs(found[node]["residual"]) > LARGE_RESIDUAL and found[node]["p_extreme"] > 0.05 for node in shown):
        notes.append(
            "A residual is in SDs of the fitted value, so one can be large just because the other evidence is more "
            "precise. Judge the fit by the deviance and P(extreme)."
        )
    columns = ["Observation", "Data", "Observed", "Fitted", "95% interval", "Deviance", "Residual", "P(extreme)"]
    counted_out_of = any(found[node]["total"] > 0 or math.isnan(found[node]["observed"]) for node in shown)
    kept = [k for k in range(len(columns)) if (k != 1 or (counted_out_of and not brief)) and not (brief and k == 4)]
    return Table(
        title, [columns[k] for k in kept], [[row[k] for k in kept] for row in rows], notes + unconverged(outcome)
    )


def precision(document: Document, most: int) -> Table:
    names = Names(document)
    found = {node: item for node, item in document["items"].items() if math.isfinite(item["precision_gain"])}
    shown, notes = most_notable(found, most, lambda node: found[node]["deviance"])
    rows = [
        cells(
            names.observation(node),
            *(figure(sd / unit_of(item), 2) for sd in (item["sd_alone"], item["fitted_sd"])),
            *(figure(cv, 2) for cv in (item["cv_alone"], item["cv"])),
            f"{decimals(item['precision_gain'], 1)}×",
        )
        for node, item in ((node, found[node]) for node in shown)
    ]
    error = largest(100 * found[node]["precision_gain_mcse"] / found[node]["precision_gain"] for node in shown)
    columns = ["Observation", "SD alone", "SD with all", "CV alone", "CV with all", "Precision"]
    return Table(
        "Precision gained", columns, rows, [*notes, f"Largest MCSE of a gain: {error}% of it.", *unconverged(document)]
    )


def overall_fit(document: Document, with_scenarios: bool = True) -> Table:
    named = outcomes(document)[: None if with_scenarios else 1]
    fits = [(name, outcome["fit"]) for name, outcome in named if "fit" in outcome]
    rows = [
        cells(
            name,
            f"{fit['observations']:,}",
            *(decimals(value, 1) for value in (fit["residual_deviance"], fit["pD"], fit["residual_DIC"])),
            *(decimals(value, 1) for value in (fit["min_residual_deviance"], fit["squared_residuals"], fit["DIC"])),
            *(decimals(fit.get("elpd_loo", math.nan), 1), p_value(fit.get("ppp", math.nan))),
        )
        for name, fit in fits
    ]
    note = (
        f"Largest MCSE: deviance and pD {largest(fit['pD_mcse'] for _, fit in fits)}, "
        f"DIC {largest(fit['DIC_mcse'] for _, fit in fits)}, "
        f"squared residuals {largest(fit['squared_residuals_mcse'] for _, fit in fits)}, "
        f"elpd_loo {largest(fit.get('elpd_loo_mcse', math.nan) for _, fit in fits)}, "
        f"p {largest(fit.get('ppp_mcse', math.nan) for _, fit in fits)}."
    )
    note += " DIC and elpd_loo do not compare fits to different data." * (len(fits) > 1)
    columns = [
        "Evidence",
        "Data points",
        "Residual deviance",
        "pD",
        "Residual DIC",
        "Least deviance",
        "Squared residuals",
        "DIC",
        "elpd_loo",
        "Predictive p",
    ]
    return Table("Overall fit", columns, rows, [note])


def by_source(document: Document, most: int) -> Table:
    found = document.get("fit_by_source", {})
    shown, notes = most_notable(
        found, most, lambda name: found[name]["residual_deviance"] - found[name]["observations"]
    )
    rows = [
        cells(
            name,
            f"{row['observations']:,}",
            *(decimals(value, 1) for value in (row["residual_deviance"], row["pD"], row["residual_DIC"], row["DIC"])),
        )
        for name, row in ((name, found[name]) for name in shown)
    ]
    notes.append(f"Largest MCSE of a DIC: {largest(found[name]['DIC_mcse'] for name in shown)}.")
    columns = ["Source", "Data points", "Residual deviance", "pD", "Residual DIC", "DIC"]
    return Table("Fit of each source", columns, rows, notes + unconverged(document))


def by_source_and_scenario(document: Document, most: int) -> Table:
    fits = [(name, outcome["fit_by_source"]) for name, outcome in outcomes(document) if "fit_by_source" in outcome]
    main = document.get("fit_by_source", {})

    def change(source: str, own: dict[str, SourceFit]) -> float:
        same = source in own and own[source]["observations"] == main[source]["observations"]
        return own[source]["residual_DIC"] - main[source]["residual_DIC"] if same else math.nan

    def most_changed(source: str) -> float:
        return max((abs(gap) for _, own in fits if math.isfinite(gap := change(source, own))), default=0)

    shown, notes = most_notable(main if len(fits) > 1 else (), most, most_changed)
    scenarios = fits[1:MOST_SCENARIOS]
    rows = [
        cells(
            source,
            decimals(main[source]["residual_DIC"], 1),
            *(shaded(change(source, own), -LARGE_CHANGE, 1) for _, own in scenarios),
        )
        for source in shown
    ]
    error = largest(own[source]["residual_DIC_mcse"] for _, own in fits for source in shown if source in own)
    notes.append(
        "A scenario's column is the change from the first: above zero is a worse fit. It is blank where some of the "
        f"source was left out. Largest MCSE of one DIC: {error}."
    )
    notes += [f"Only the first {len(scenarios)} scenarios are shown."] * (len(fits) > MOST_SCENARIOS)
    return Table("Residual DIC by source", ["Source", *(name.text for name, _ in fits[:MOST_SCENARIOS])], rows, notes)
