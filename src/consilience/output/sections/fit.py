"""How well the model fits: deviance, residuals, and each observation predicted from the others."""

import math
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from consilience.analysis.goodness_of_fit.assessment import Item
from consilience.analysis.results.document import Document, Outcome, Record
from consilience.errors import counted, listing
from consilience.language.maths.arrays import Array
from consilience.output.beside_trials import has_no_other_evidence
from consilience.output.blocks import Content, Paragraph, abridged, folded
from consilience.output.colours import BLUE, GREY, INK, ORANGE, PALE, QUIET
from consilience.output.names import StudyNames
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import MAX_MARKERS, SMALL, Plot, footnote, format_axis, note_truncation, panels
from consilience.output.plots.row_layout import MAX_BARS, RowLayout, top_ranked
from consilience.output.references import Citations
from consilience.output.rows import FlatRow, FlatTables, by_scenario, keyed_rows, nested_rows
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.sections.influence import OUTLIER_BELOW, how_left_out, leave_out_method
from consilience.output.table import EXTRAPOLATED, MAX_FOLDED, MAX_ROWS, Table, TableCell, largest, named_fits
from consilience.output.verdicts import verdicts
from consilience.output.wording import NO_VALUE, datum, decimals, digits_for, p_value, short, signif

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# The most that an observation which fits can add to the deviance: a fair coin's.
COIN_TOSS_DEVIANCE = 2 * math.log(2)
# The posterior predictive p is lenient, so one this small is beyond doubt.
MISFIT_BELOW = 0.01
LARGE_RESIDUAL = 3
MAX_WORST = 15
# In half-widths of a row's interval.
REACH = 2.2
# Values that range this many times over get a log scale.
LOG_RANGE = 200
# The columns of the overall fit, by their keys in the JSON.
MEASURES = {
    "residual_deviance": "Residual deviance",
    "pD": "pD",
    "residual_DIC": "Residual DIC",
    "min_residual_deviance": "Least deviance",
    "squared_residuals": "Squared residuals",
    "DIC": "DIC",
    "elpd_loo": "elpd_loo",
}
ROWS_OF_FIT = (
    "Each row has a scale of its own. The line is the fitted value's 95% interval, and the pale bar holds 95% of the "
    "data that the fitted model would make. A diamond is an observation outside that bar, and an arrow one far "
    "outside; the model has seen these data, so the check is lenient. Counts out of a total are shown as "
    "proportions. An observation that fits has a deviance near 1, the dashed line."
)


def _blocks(report: Report) -> Iterator[Content]:
    record, document = report.record, report.document
    items, validated = document.get("items", {}), document.get("cross_validation")
    if not (items or validated or document["fit"]["observations"]):
        return
    if len(items) > MAX_BARS:
        caption = (
            "Each point is an observation, and those on the line are fitted exactly. A diamond lies outside 95% of the "
            "data that the fitted model would make: expect up to one in twenty. Look for curves and clusters away from "
            "the line. Small samples scatter more."
        )
        yield Chart("observed-fitted", "Observed against fitted", caption, partial(_plot_scatter, record))
        yield Chart("worst-fit", "The observations that fit worst", ROWS_OF_FIT, partial(_plot_rows, record))
    elif items:
        yield Chart("observed-fitted", "Observed against fitted", ROWS_OF_FIT, partial(_plot_rows, record))
    if "fit" in document:
        yield Paragraph(
            "An observation that fits adds about 1 to the residual deviance, so the total should be near the number of "
            "data points. That guide is rough for very small counts and for yes-or-no data. The least deviance is the "
            "residual deviance at the maximum of the likelihood."
        )
        yield overall_table(named_fits(document)[:1])
        yield abridged(partial(_sources_table, document))
    if validated:
        yield Paragraph(_validation_line(document))
    if items:
        caption = (
            "Leverage is an observation's share of the effective number of parameters: near 1, it is fitted mostly by "
            "itself. A diamond lies beyond the curve marked 3: it both fits poorly and pulls hard."
        )
        yield Chart(
            "leverage", "Leverage against deviance", caption, partial(_plot_leverage, record), supplementary=True
        )
        yield folded(
            observations_table(document, document, MAX_FOLDED),
            after="The residual is the observed less the fitted value, in posterior SDs of the fitted value. "
            "P(extreme) is the chance that a repeat would fall further out on the same side.",
        )
    if items and not has_no_other_evidence(document):
        yield folded(
            _precision_table(document, MAX_ROWS),
            "Each observation's true value is also informed by the others. A precision of 2× is worth doubling its "
            "sample size. The coefficient of variation (CV) is the SD over the mean.",
        )
    if validated:
        yield folded(
            _validation_table(document, MAX_ROWS),
            "A higher log predictive density means that the other observations predict this one better. Their sum, "
            "elpd_loo, compares models of the same data.",
        )


def misfit(document: Document, names: StudyNames) -> Iterator[Finding]:
    """A poor fit overall, which is said whether or not the refits found which source is to blame."""
    if not (fit := document.get("fit")):
        return
    deviance, count = fit["residual_deviance"], fit["observations"]
    # How large a deviance to expect depends on the distribution, so replicates have the last word.
    large, ppp = deviance > COIN_TOSS_DEVIANCE * count + 3 * math.sqrt(2 * count), fit["ppp"]
    if (large and not ppp > 0.05) or (ppp < MISFIT_BELOW and deviance > count):
        items = document.get("items", {})
        worst = sorted(items, key=lambda node: -items[node]["deviance"])[:2]
        detail = f"The residual deviance is {decimals(deviance, 1)} for {counted(count, 'observation')}"
        detail += f" (posterior predictive p: {p_value(ppp)})." if ppp >= 0 else "."
        if worst:
            detail += f" The worst fit is to {listing(list(map(names.observation, worst)))}."
        yield Finding("The model fits the evidence poorly.", detail, "fit", True)


def outliers(document: Document, names: StudyNames) -> Iterator[Finding]:
    """Wild values within a source, which a split of the source as a whole can miss."""
    checks = verdicts(document)
    excused = {
        node for check in checks.values() if check.suspect or len(check.evidence) == 1 for node in check.evidence
    }
    rows = {name: row for name, row in document.get("cross_validation", {}).items() if name not in checks}
    wild = [name for name, row in rows.items() if row["p_adjusted"] < OUTLIER_BELOW and name not in excused]
    if wild and checks:
        verb, pronoun = ("is an outlier", "it") if len(wild) == 1 else ("are outliers", "them")
        adjusted = p_value(max(rows[name]["p_adjusted"] for name in wild))
        which = "adjusted p" if len(wild) == 1 else "largest adjusted p"
        detail = f"All the other observations would not have predicted {pronoun} ({which}: {adjusted})."
        if any(check.suspect for check in checks.values()):
            detail += " That may be a result of the conflict."
        yield Finding(f"{listing(list(map(names.observation, wild)), 3)} {verb}.", detail, "fit", True)


def _unit(item: Item) -> float:
    """What an observation is divided by to be shown: a binomial count's total, or 1."""
    return item["total"] if item["total"] > 0 else 1


def _largest_errors(rows: Collection[Mapping[str, Any]], **words: str) -> str:
    """For each key, its name in `words` and its largest MCSE among the rows."""
    return ", ".join(f"{name} {largest(row[f'{key}_mcse'] for row in rows)}" for key, name in words.items())


def observations_table(document: Document, outcome: Outcome, most: int) -> Table:
    names, found = StudyNames(document), outcome["items"]
    columns = ["Observation", "Observed", "Fitted", "95% interval", "Deviance", "Residual", "P(extreme)"]
    table = Table("Fit of each observation", columns, outcome)
    shown = table.select(found, most, lambda node: found[node]["deviance"])
    items = shown.values()
    if has_data_column := any(item["total"] > 0 or math.isnan(item["observed"]) for item in items):
        table.columns.insert(1, "Data")
    for node, item in shown.items():
        counts = datum(item["observed"]) + (f"/{datum(item['total'])}" if item["total"] > 0 else "")
        digits = digits_for(item["fitted"], 10 * item["fitted_sd"])
        values = item["observed"], item["fitted"], item["fitted_lower"], item["fitted_upper"]
        observed, fitted, lower, upper = (signif(value / _unit(item), digits) for value in values)
        table.add(
            names.observation(node),
            *(["censored" if math.isnan(item["observed"]) else counts] if has_data_column else []),
            observed,
            fitted,
            f"{lower} to {upper}" if fitted != NO_VALUE else NO_VALUE,
            decimals(item["deviance"], 2),
            decimals(item["residual"], 2),
            p_value(item["p_extreme"]),
        )
    table.note(f"Largest MCSE: {_largest_errors(items, deviance='deviance', residual='residual', p_extreme='p')}.")
    if any(abs(item["residual"]) > LARGE_RESIDUAL and item["p_extreme"] > 0.05 for item in items):
        table.note(
            "A residual is in SDs of the fitted value, so one can be large just because the other evidence is more "
            "precise. Judge the fit by the deviance and P(extreme)."
        )
    return table


def _precision_table(document: Document, most: int) -> Table:
    names = StudyNames(document)
    found = {node: item for node, item in document["items"].items() if math.isfinite(item["precision_gain"])}
    columns = ["Observation", "SD alone", "SD with all", "CV alone", "CV with all", "Precision"]
    table = Table("Precision gained", columns, document)
    shown = table.select(found, most, lambda node: found[node]["deviance"])
    for node, item in shown.items():
        spreads = item["sd_alone"] / _unit(item), item["fitted_sd"] / _unit(item), item["cv_alone"], item["cv"]
        gain = f"{decimals(item['precision_gain'], 1)}×"
        table.add(names.observation(node), *(signif(spread, 2) for spread in spreads), gain)
    error = largest(100 * item["precision_gain_mcse"] / item["precision_gain"] for item in shown.values())
    table.note(f"Largest MCSE of a gain: {error}% of it.")
    return table


def overall_table(named: list[tuple[TableCell, Outcome]]) -> Table:
    table = Table("Overall fit", ["Evidence", "Data points", *MEASURES.values(), "Predictive p"])
    fits: list[tuple[TableCell, Mapping[str, Any]]] = [(name, each["fit"]) for name, each in named if "fit" in each]
    for name, fit in fits:
        table.add(name, f"{fit['observations']:,}", *(decimals(fit[key], 1) for key in MEASURES), p_value(fit["ppp"]))
    words = {"pD": "deviance and pD", "DIC": "DIC", "squared_residuals": "squared residuals", "elpd_loo": "elpd_loo"}
    table.note(f"Largest MCSE: {_largest_errors([fit for _, fit in fits], **words, ppp='p')}.")
    if len(fits) > 1:
        table.note("DIC and elpd_loo do not compare fits to different data.")
    return table


def _sources_table(document: Document, most: int) -> Table:
    found = document.get("fit_by_source", {})
    columns = ["Source", "Data points", "Residual deviance", "pD", "Residual DIC", "DIC"]
    table = Table("Fit of each source", columns, document)
    shown = table.select(found, most, lambda name: found[name]["residual_deviance"] - found[name]["observations"])
    for name, row in shown.items():
        values = row["residual_deviance"], row["pD"], row["residual_DIC"], row["DIC"]
        table.add(name, f"{row['observations']:,}", *(decimals(value, 1) for value in values))
    table.note(f"Largest MCSE of a DIC: {largest(row['DIC_mcse'] for row in shown.values())}.")
    return table


def _validation_table(document: Document, most: int) -> Table:
    names, found = StudyNames(document), document["cross_validation"]
    table = Table(
        "Each observation left out", ["Observation", "Log predictive density", "MCSE", "p", "Method"], document
    )
    shown = table.select(found, most, lambda name: -found[name]["p"] if found[name]["reliable"] else -0.05)
    table.note(_validation_line(document))
    for name, row in shown.items():
        mark = table.footnote(EXTRAPOLATED) if row["extrapolated"] else ""
        label = TableCell(names.observation(name) + mark, not row["reliable"])
        method = leave_out_method(row["method"], row["pareto_k"], row["reliable"])
        table.add(label, decimals(row["elpd"], 2), signif(row["elpd_mcse"], 1), p_value(row["p"]), method)
    return table


def _validation_line(document: Document) -> str:
    found, fit = document["cross_validation"], document.get("fit")
    exact = sum(row["method"] == "refit" for row in found.values())
    reweighted = sum(row["method"] == "PSIS" and row["reliable"] for row in found.values())
    line = f"Left out by an exact refit: {exact:,} of {len(found):,}. By reweighting (PSIS): {reweighted:,}."
    if missing := [name for name, row in found.items() if not row["reliable"]]:
        return (
            f"{line} There is no elpd_loo, because there is no reliable predictive density for {listing(missing, 4)}."
        )
    if fit:
        line += (
            f" elpd_loo is {decimals(fit['elpd_loo'], 1)} (MCSE {signif(fit['elpd_loo_mcse'], 1)}; "
            f"standard error {decimals(fit['elpd_loo_se'], 1)})."
        )
    return line


def _is_outside(item: Item) -> bool:
    return item["observed"] < item["replicate_lower"] or item["observed"] > item["replicate_upper"]


def _places(item: Item) -> Array:
    """The observation, the fitted value, its interval and the replicates', where the widest runs from -1 to 1."""
    replicates = item["replicate_lower"], item["replicate_upper"]
    values = np.array([item["observed"], item["fitted"], item["fitted_lower"], item["fitted_upper"], *replicates])
    values[~np.isfinite(values)] = np.nan
    for low, high in (values[4:], (np.fmin.reduce(values), np.fmax.reduce(values))):
        if high > low:
            return np.asarray((2 * values - low - high) / (high - low))
    return 0 * values


def _plot_rows(record: Record) -> Plot:
    """Observed against fitted, with a row for each observation, or for those that fit worst."""
    items, names = record.document["items"], StudyNames(record.document)
    most = MAX_BARS if len(items) <= MAX_BARS else MAX_WORST
    shown = top_ranked(items, most, lambda node: np.fmax(items[node]["deviance"], -items[node]["p_extreme"]))
    places, rows = np.array([_places(items[node]) for node in shown]), np.arange(len(shown))
    outside = np.array([_is_outside(items[node]) for node in shown])
    layout = RowLayout(list(map(names.observation, shown)), flagged=rows[outside].tolist())
    figure, (axes, misfit) = layout.figure(0.55, 0.3, (4.2, 1))
    observed, fitted, lower, upper, least, greatest = np.clip(places, -REACH, REACH).T
    if np.isfinite(least).any():
        axes.hlines(rows, least, greatest, color=PALE, linewidth=9, label="Replicates, 95%")
    axes.hlines(rows, lower, upper, color=BLUE, linewidth=2, label="Fitted, 95%")
    axes.plot(fitted, rows, "|", color=BLUE, markersize=9, markeredgewidth=1.5)
    beyond = np.abs(places[:, 0]) > REACH
    for marked, colour, marker, label in (
        (~outside, INK, "o", "Observed"),
        (outside & ~beyond, ORANGE, "D", "Observed, outside"),
        (beyond & (observed < 0), ORANGE, "<", None),
        (beyond & (observed > 0), ORANGE, ">", None),
    ):
        if marked.any():
            axes.plot(observed[marked], rows[marked], marker, color=colour, mec="white", mew=0.6, ms=6, label=label)
    reach = 0.15 + max(1, np.abs(np.nan_to_num(observed)).max())
    for column, (x, heading) in enumerate(((1.7 * reach, "Observed"), (2.4 * reach, "Fitted"))):
        axes.text(x, -0.6, heading, size=SMALL, color=QUIET, ha="right", va="bottom")
        for row, item in enumerate(items[node] for node in shown):
            value = (item["observed"], item["fitted"])[column] / _unit(item)
            words = signif(value, digits_for(item["fitted"], 10 * item["fitted_sd"]))
            axes.text(x, row, words, size=SMALL, ha="right", va="center")
    axes.set_xlim(-reach, 2.4 * reach)
    axes.set_axis_off()
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1 + 0.22 / layout.height), ncols=4, borderaxespad=0, columnspacing=1
    )
    deviances = np.nan_to_num([items[node]["deviance"] for node in shown], posinf=0)
    misfit.hlines(rows, 0, deviances, color=GREY, linewidth=8)
    misfit.axvline(1, color=INK, linewidth=0.8, linestyle="--")
    misfit.set_xlim(0, max(2, 1.05 * deviances.max()))
    misfit.text(0, -0.6, "Deviance", size=SMALL, color=QUIET, va="bottom")
    format_axis(misfit.xaxis, 3)
    note_truncation(figure, len(shown), len(items), "that fit worst")
    return figure


def _plot_scatter(record: Record) -> Plot:
    """Observed against fitted as a scatter plot. Proportions have a panel of their own."""
    items = record.document["items"].values()
    usable = [item for item in items if abs(item["observed"]) + abs(item["fitted"]) < 1e100]
    kinds = {"Proportions": [i for i in usable if i["total"] > 0], "Values": [i for i in usable if not i["total"] > 0]}
    if not (kinds := {kind: own for kind, own in kinds.items() if own}):
        return None
    figure, frames = panels(1, len(kinds), 3.9, (0.9, 0.55, 0.5))
    figure.subplots_adjust(wspace=0.3)
    for axes, (kind, own) in zip(frames, kinds.items(), strict=True):
        values = np.array([(item["fitted"] / _unit(item), item["observed"] / _unit(item)) for item in own])
        outside = np.array(list(map(_is_outside, own)))
        size = 4.5 if len(own) < 300 else 3
        for marked, colour, marker, label in ((~outside, BLUE, "o", "Inside"), (outside, ORANGE, "D", "Outside")):
            if count := marked.sum():
                style = (
                    {"ms": size, "mew": 0, "alpha": 0.55}
                    if marker == "o"
                    else {"ms": size + 0.5, "mec": INK, "mew": 0.5}
                )
                label += f" ({count:,})"
                axes.plot(*values[marked].T, marker, color=colour, label=label, rasterized=count > MAX_MARKERS, **style)
        _same_scales(axes, values)
        axes.set(xlabel="Fitted", ylabel="Observed")
        axes.set_title(kind if len(kinds) == 1 or kind != "Values" else "Other values", loc="left", weight="bold")
        if any(math.isfinite(item["replicate_lower"]) for item in own):
            axes.legend(loc="upper left", title="95% of replicates", alignment="left", handletextpad=0)
    if missing := len(items) - len(usable):
        footnote(figure, f"Not drawn: {missing:,} that are censored or have no fitted mean.")
    return figure


def _same_scales(axes: "Axes", values: Array) -> None:
    positive = values[:, 1][values[:, 1] > 0]
    if values.min() >= 0 and len(positive) and values.max() > LOG_RANGE * positive.min() > 0:
        # Linear near zero, so that empty cells are drawn too.
        first = math.floor(math.log10(positive.min()))
        powers = np.arange(first, math.log10(values.max()) + 0.05)
        ticks = [0] if values.min() < 10.0**first else []
        ticks += list(10.0 ** powers[:: math.ceil(len(powers) / 5)])
        for scale, axis in ((axes.set_xscale, axes.xaxis), (axes.set_yscale, axes.yaxis)):
            scale("symlog", linthresh=10.0**first, linscale=0.5)
            axis.set_ticks(ticks)
        axes.minorticks_off()
    ends = [values.min(), values.max()]
    axes.plot(ends, ends, color=INK, linewidth=0.7, zorder=1)
    format_axis(axes.xaxis, 5)
    format_axis(axes.yaxis, 5)


def _plot_leverage(record: Record) -> Plot:
    """Leverage against deviance. A point beyond the curve c adds more than c to the DIC (Spiegelhalter et al. 2002)."""
    items = {
        node: item
        for node, item in record.document["items"].items()
        if math.isfinite(item["deviance"] + item["leverage"] + item["residual"])
    }
    if not items:
        return None
    shown = list(items)
    x = np.array([math.copysign(math.sqrt(max(items[node]["deviance"], 0)), items[node]["residual"]) for node in shown])
    y = np.array([items[node]["leverage"] for node in shown])
    figure, (axes,) = panels(1, 1, 3.3, (0.7, 0.15, 0.55))
    for total in (1, 2, 3):
        curve = np.linspace(-1, 1, 60) * math.sqrt(total)
        axes.plot(curve, total - curve**2, color=GREY, linewidth=0.8)
        axes.text(0, total + 0.04, str(total), color=QUIET, ha="center", fontsize=8)
    beyond = x**2 + y > 3
    for marked, colour, marker in ((~beyond, BLUE, "o"), (beyond, ORANGE, "D")):
        axes.plot(
            x[marked], y[marked], marker, color=colour, markersize=4, alpha=0.8, rasterized=marked.sum() > MAX_MARKERS
        )
    named = [row for row in np.argsort(-(x**2 + y))[:4].tolist() if beyond[row]]
    # Each name has a line of its own, on a stalk, so that those of neighbouring points do not overlap.
    stalk = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0.5, 0)}
    for turn, row in enumerate(named):
        point, place = (x[row], y[row]), (x[row], 0.95 - 0.08 * turn)
        axes.annotate(
            short(shown[row], 18),
            point,
            place,
            textcoords=("data", "axes fraction"),
            ha="center",
            fontsize=8,
            arrowprops=stalk,
        )
    reach = max(2.2, 1.12 * np.abs(x).max())
    axes.set(xlim=(-reach, reach), ylim=(min(0, y.min() - 0.1), max(3.3, 1.5 * y.max())), ylabel="Leverage")
    axes.set_xlabel("Square root of the deviance, with the sign of the residual")
    return figure


def _methods(record: Record, cite: Citations) -> Iterator[str]:
    document = record.document
    if (fit := document.get("fit")) and math.isfinite(fit["residual_deviance"] + fit["pD"]):
        # Trials' models are compared on the scale of the residual deviance, so that one DIC is quoted for them.
        dic, scale = (fit["residual_DIC"], ", on that scale,") if has_no_other_evidence(document) else (fit["DIC"], "")
        yield (
            f"We judged fit by the posterior mean residual deviance, which was {decimals(fit['residual_deviance'], 1)} "
            f"(MCSE {signif(fit['residual_deviance_mcse'], 1)}) for {counted(fit['observations'], 'data point')}. The "
            f"effective number of parameters, pD, was {decimals(fit['pD'], 1)} (MCSE {signif(fit['pD_mcse'], 1)}), and "
            f"the deviance information criterion {cite('dic')}{scale} was {decimals(dic, 1)} (MCSE "
            f"{signif(fit['DIC_mcse'], 1)}). For pD we plugged in the posterior mean of each observation's fitted "
            "value, or of its logarithm for positive continuous data."
        )
    if rows := document.get("cross_validation", {}).values():
        yield how_left_out(ways := [row["method"] if row["reliable"] else "" for row in rows], "observation", cite)
        if "refit" in ways:
            yield f"After a refit, the predictive density came from bridge sampling {cite('bridge')}."


def _data(document: Document) -> FlatTables:
    return {
        "items": keyed_rows("node", document.get("items", {})),
        "fit_by_source": source_rows(document),
        "cross_validation": keyed_rows("observation", document.get("cross_validation", {})),
    }


def source_rows(document: Document) -> list[FlatRow]:
    fits = {name: outcome.get("fit_by_source", {}) for name, outcome in by_scenario(document).items()}
    return nested_rows("scenario", "source", fits)


def exported(document: Document) -> FlatTables:
    fitted = {name: outcome for name, outcome in by_scenario(document).items() if "fit" in outcome}
    return {"fit": [{"scenario": name, "converged": each["converged"], **each["fit"]} for name, each in fitted.items()]}


SECTION = Section(
    "fit",
    "How well does the model fit?",
    _blocks,
    title_beside_trials="How well does each observation fit?",
    checks_evidence=True,
    results=("fit", "items", "cross_validation"),
    findings=[FindingRule(outliers, 140, KeyQuestion.CONFLICT), FindingRule(misfit, 150, KeyQuestion.TOGETHER)],
    methods=[MethodsText("Fit", _methods, 50)],
    data=_data,
    exported=exported,
)
