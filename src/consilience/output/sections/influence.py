"""Influence: what changes when each source is left out."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from consilience.analysis.leave_out.influence import Influence, distance
from consilience.analysis.results.document import Document, Record
from consilience.errors import counted, listing
from consilience.output.beside_trials import has_only_trials, roles_of, unchecked_quantities
from consilience.output.blocks import Content, Strong, abridged, folded
from consilience.output.colours import BLUE, GREY, INK, ORANGE, QUIET
from consilience.output.names import StudyNames
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import (
    SMALL,
    WIDTH,
    Plot,
    footnote,
    format_axis,
    letters,
    note_truncation,
    two_lines,
)
from consilience.output.plots.row_layout import LETTER, MAX_BARS, RowLayout, top_ranked
from consilience.output.references import Citations
from consilience.output.rows import FlatTables, keyed_rows, nested_rows
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.table import (
    EXTRAPOLATED,
    MAX_COLUMNS,
    MAX_FOLDED,
    Table,
    TableCell,
    flagged_if,
    headings,
    largest,
    shaded,
)
from consilience.output.verdicts import skipped_sources
from consilience.output.wording import NO_VALUE, decimals, digits_for, p_value, short, signif

# Within a source that agrees with the rest as a whole, only a gross outlier is worth a sentence.
OUTLIER_BELOW = 0.01
# Beyond this ratio of SDs, the estimate without a source is little more than a prior.
LITTLE_LEFT = 10
# A source whose loss moves an estimate that far, but does not widen it this much, is in conflict rather than needed.
MUCH_WIDER = 3
FROM_PRIORS = "Without it a prior takes the place of the evidence, so no strategy is called the best."
ONLY_SPLIT = "The other evidence cannot predict its values. Its split checks what it shares with them."
# In SDs.
NEGLIGIBLE, DARKEST = 0.1, 2
FRAMED_RATIO = 1.5
HEADING, WIDEST_CELL = 32, 1.3


def _blocks(report: Report) -> Iterator[Content]:
    record, document, about = report.record, report.document, report.document["study"]
    is_drawn = document.get("influence") and about["quantities"]
    if is_drawn:
        caption = (
            "Each number is how far a quantity's mean moves when that source is left out, in the standard deviations "
            f"(SDs) of the full analysis. A shift beyond 1 is large, and one under {NEGLIGIBLE} is left blank. A frame "
            f"means that the SD is at least {FRAMED_RATIO} times as large without the source. Read down a column to "
            "see what an estimate rests on."
        )
        yield Chart("influence", "The influence map", caption, partial(_plot_map, record))
    if document.get("sources"):
        yield abridged(partial(_sources_table, document))
    if is_drawn:
        caption = "Means, with one SD on each side. The band is the same with all the evidence."
        title = "The first quantity without each source"
        yield Chart("leave-out", title, caption, partial(_plot_first_quantity, record), supplementary=True)
    if document.get("influence"):
        labelled = [name for name in about["quantities"][:MAX_COLUMNS] if name in about["labels"]]
        key = [run for name in labelled for run in (Strong(name), f": {about['labels'][name]}. ")]
        yield folded(_shifts_table(document, MAX_FOLDED), after=key)


def _reliable(document: Document) -> dict[str, dict[str, Influence]]:
    """The influence of each source whose leave-out fit can be trusted."""
    checks, found = document.get("sources", {}), document["influence"]
    return {source: rows for source, rows in found.items() if source not in checks or checks[source]["converged"]}


def _findings(document: Document, names: StudyNames) -> Iterator[Finding]:
    """The source that most changes the study's first quantity, in mean or in spread."""
    quantity, influence = next(iter(unchecked_quantities(document)), ""), document.get("influence", {})
    if not quantity or len(influence) < 2 or (full := document["summary"][quantity])["heavy_tail"]:
        return
    measured = {source: rows[quantity] for source, rows in _reliable(document).items() if rows}
    distances = {source: moved for source, row in measured.items() if math.isfinite(moved := distance(row))}
    source = max(distances, key=distances.__getitem__, default="")
    unknown = [name for name in influence if name not in distances]
    if distances and len(unknown) > len(distances):
        headline = f"It is not known which source has the most influence on {names.in_a_sentence(quantity)}."
        detail = f"That of {len(unknown):,} of the {len(influence):,} sources could not be measured."
        if skipped := skipped_sources(document):
            detail += f" The budget did not allow {counted(len(skipped), 'refit')}."
        yield Finding(headline, detail, "influence")
        return
    if not source or distances[source] < 3 * (row := influence[source][quantity])["shift_mcse"]:
        return
    needed = [
        name
        for name in distances
        if distances[name] > LITTLE_LEFT and influence[name][quantity]["sd_ratio"] > MUCH_WIDER
    ]
    if len(needed) > 1:
        least = signif(min(influence[name][quantity]["sd_ratio"] for name in needed), 2)
        headline = f"{listing(needed, 5)} are each needed to estimate {names.in_a_sentence(quantity)}."
        detail = f"Without any one of them, little is known: the SD is at least {least} times as large."
        caveat = f" The influence of {listing(unknown, 3)} could not be measured." if unknown else ""
        yield Finding(headline, detail + caveat, "influence", brief=caveat.strip())
        return
    # A change in the SD has about the error of a shift.
    errors = {name: influence[name][quantity]["shift_mcse"] for name in distances}
    level = [
        name for name in distances if distances[source] - distances[name] < 3 * math.hypot(errors[source], errors[name])
    ] or [source]
    source, row = level[0], influence[level[0]][quantity]
    digits, shift = digits_for(full["mean"], full["sd"]), abs(row["shift"])
    without = "Without it" if len(level) == 1 else f"Without {source}"
    mean = "the mean (not the median, which is the estimate)" if quantity in roles_of(document) else "the mean"
    detail = (
        f"{without}, little is known: the SD is {signif(row['sd_ratio'], 2)} times as large."
        if row["sd_ratio"] > LITTLE_LEFT
        else f"{without}, {mean} moves from {signif(full['mean'], digits)} to {signif(row['mean'], digits)}, "
        f"which is {decimals(shift, 2 if shift < 0.1 else 1)} standard deviations, and its SD goes from "
        f"{signif(full['sd'], 2)} to {signif(row['sd'], 2)}."
    )
    verb = "has" if len(level) == 1 else "have"
    headline = f"{listing(level, 4)} {verb} the most influence on {names.in_a_sentence(quantity)}"
    if len(level) > 1:
        detail = f"They are level, to within Monte Carlo error. {detail}"
    if unknown:
        headline += ", of those that could be measured"
        detail += f" That of {listing(unknown, 3)} could not be, and may be larger."
    yield Finding(f"{headline}.", detail, "influence", brief="")


def _shifts_table(document: Document, most: int) -> Table:
    found, reliable = document["influence"], _reliable(document)
    quantities = document["study"]["quantities"][:MAX_COLUMNS]

    def size(source: str) -> float:
        return max((abs(row["shift"]) for row in found[source].values() if math.isfinite(row["shift"])), default=0)

    table = Table(
        "Shift without each source, in SDs", ["Source", *headings(StudyNames(document), quantities)], document
    )
    shown = table.select(found, most, size)
    for source, own in shown.items():
        shifts = [own[q]["shift"] if q in own else math.nan for q in quantities]
        table.add(
            flagged_if(source not in reliable, source, " (unreliable)"), *(shaded(shift, 3, 1) for shift in shifts)
        )
    errors = [row["shift_mcse"] for own in shown.values() for q, row in own.items() if q in quantities]
    table.note(f"Largest MCSE: {largest(errors)}.")
    if left := len(document["study"]["quantities"]) - len(quantities):
        table.note(f"The saved tables have {left:,} more of the quantities.")
    return table


def _sources_table(document: Document, most: int) -> Table:
    names, checks = StudyNames(document), document["sources"]

    def importance(name: str) -> float:
        check = checks[name]
        decisive = "decision" in document and check["best"] != document["decision"]["best"]
        return 2 if not check["converged"] else 1 if decisive else -check["loo_p"]

    table = Table("Each source left out", ["Source", "Leave-out p", "Posterior predictive p", "Method"], document)
    shown = table.select(checks, most, importance)
    rows = shown.values()
    error = f"Largest MCSE: p {largest(e for row in rows for e in (row['loo_p_mcse'], row['ppp_mcse']))}"
    if deciding := any(check["best"] or check["from_priors"] for check in checks.values()):
        table.columns += ["Best without it", "Lead", "EVPI"]
        error += f", lead {largest(row['advantage_mcse'] for row in rows)}"
        error += f", EVPI {largest(row['evpi_mcse'] for row in rows)}"
        error += ". The lead is that of the strategy which is best with all the evidence"
    table.note(f"{error}.")
    for name, check in shown.items():
        split = check["converged"] and math.isnan(check["loo_p"]) and check["conflict_p"] >= 0
        marks = table.footnote(
            ONLY_SPLIT if split else check["note"],
            EXTRAPOLATED if check["loo_p_extrapolated"] else "",
            FROM_PRIORS if check["from_priors"] else "",
        )
        label = TableCell(name + marks, not check["converged"])
        method = leave_out_method(check["method"], check["pareto_k"], check["converged"])
        choice = names.label(check["best"]) or NO_VALUE, names.money(check["advantage"]), names.money(check["evpi"], 2)
        table.add(label, p_value(check["loo_p"]), p_value(check["ppp"]), method, *(choice if deciding else ()))
    return table


def leave_out_method(name: str, pareto_k: float, reliable: bool) -> str:
    """How evidence was left out. A refit that has a k was made because of it."""
    shown = name if reliable or name == "refit" else "none"
    return shown + (f" (k = {decimals(pareto_k, 2)})" if math.isfinite(pareto_k) else "")


def _plot_map(record: Record) -> Plot:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Rectangle

    document = record.document
    found, quantities = document["influence"], document["study"]["quantities"]
    columns = quantities[:MAX_COLUMNS]
    usable = {
        source: {q: rows[q] for q in columns if q in rows and math.isfinite(rows[q]["shift"])}
        for source, rows in _reliable(document).items()
    }
    if not any(usable.values()):
        return None

    def importance(source: str) -> float:
        # A source without which there is no estimate may matter most of all.
        return max(map(distance, usable[source].values()), default=0) if source in usable else DARKEST

    shown = top_ranked(found, MAX_BARS, importance)
    layout = RowLayout(shown, 0.27)
    long_tailed = [document["summary"][quantity]["heavy_tail"] for quantity in columns]
    headings = [
        StudyNames(document).label(q) + ("*" if tail else "") for q, tail in zip(columns, long_tailed, strict=True)
    ]
    cell = min(WIDEST_CELL, (WIDTH - layout.room - 0.1) / len(columns))
    upright = all(" ".join(two_lines(each, int(cell / LETTER))) == each for each in headings)
    slant = 0 if upright else LETTER * max(letters(short(each, HEADING)) for each in headings) / math.sqrt(2)
    cell = min(cell, (WIDTH - layout.room - 0.7 * slant) / len(columns))
    figure, (axes,) = layout.figure(slant + 0.15 if slant else 0.4, 0.08)
    axes.set_xlim(-0.5, axes.get_position().width * WIDTH / cell - 0.5)
    axes.set_axis_off()
    for column, heading in enumerate(headings):
        if upright:
            for height, line in enumerate(reversed(two_lines(heading, int(cell / LETTER)))):
                axes.text(column, -0.6 - 0.14 * height / layout.pitch, line, size=SMALL, ha="center", va="bottom")
        else:
            axes.text(column, -0.65, short(heading, HEADING), size=SMALL, rotation=45, rotation_mode="anchor")
    colours = np.full((len(shown), len(columns), 3), 0.965)
    for row, source in enumerate(shown):
        if not usable.get(source):
            axes.text(
                -0.4, row, "No reliable estimate without it", size=SMALL, style="italic", color=QUIET, va="center"
            )
            colours[row] = 1
        for quantity, moved in usable.get(source, {}).items():
            column, shift = columns.index(quantity), moved["shift"]
            if abs(shift) >= NEGLIGIBLE:
                colours[row, column] += (
                    0.62 * min(1, abs(shift) / DARKEST) * (to_rgb(BLUE if shift > 0 else ORANGE) - colours[row, column])
                )
                weight = "bold" if abs(shift) >= 1 else "normal"
                axes.text(column, row, _signed(shift), size=8, weight=weight, ha="center", va="center")
            if moved["sd_ratio"] >= FRAMED_RATIO:
                axes.add_artist(
                    Rectangle((column - 0.45, row - 0.4), 0.9, 0.8, fill=False, edgecolor=INK, linewidth=0.9)
                )
    edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(shown) + 1) - 0.5
    axes.pcolormesh(*edges, colours, edgecolors="white", linewidth=1.5, zorder=0)
    error = largest(moved["shift_mcse"] for source in shown for moved in usable.get(source, {}).values())
    footnote(
        figure,
        f"Largest MCSE of a shift: {error}."
        + (" * Unreliable, because of a very long tail." if any(long_tailed) else ""),
    )
    note_truncation(figure, len(shown), len(found), "most influential sources")
    note_truncation(figure, len(columns), len(quantities), "first quantities")
    return figure


def _signed(shift: float) -> str:
    size = abs(shift)
    return ("+" if shift > 0 else "−") + (f"{size:.1f}" if size < 9.95 else f"{size:.0f}" if size < 999.5 else "999+")


def _plot_first_quantity(record: Record) -> Plot:
    document, names = record.document, StudyNames(record.document)
    quantity = document["study"]["quantities"][0]
    found = {
        source: rows[quantity]
        for source, rows in _reliable(document).items()
        if quantity in rows and math.isfinite(rows[quantity]["shift"] + rows[quantity]["sd_ratio"])
    }
    if not found:
        return None
    shown = top_ranked(found, MAX_BARS, lambda name: distance(found[name]))
    full, rows = document["summary"][quantity], np.arange(len(shown))
    means, sds = np.array([(found[name]["mean"], found[name]["sd"]) for name in shown]).T
    figure, (axes,) = RowLayout(shown).figure(0.1, 0.5)
    axes.axvspan(full["mean"] - full["sd"], full["mean"] + full["sd"], color=GREY, alpha=0.25, linewidth=0)
    axes.axvline(full["mean"], color=GREY, linewidth=0.8)
    axes.hlines(rows, means - sds, means + sds, color=BLUE)
    axes.plot(means, rows, "o", color=BLUE, markersize=4)
    # A source without which nothing is known must not squash the rest.
    least, most = axes.get_xlim()
    least, most = max(least, full["mean"] - 10 * full["sd"]), min(most, full["mean"] + 10 * full["sd"])
    axes.set_xlim(least, most)
    for row in np.flatnonzero((means < least) | (means > most)).tolist():
        edge, marker, side = (most, ">", "right") if means[row] > most else (least, "<", "left")
        axes.plot(edge, row, marker, color=BLUE, markersize=6, clip_on=False)
        words = f"mean {signif(means[row], 2)}, SD {signif(sds[row], 2)}"
        offset, backing = (-10 if side == "right" else 10, 0), {"facecolor": "white", "linewidth": 0, "pad": 1}
        axes.annotate(
            words, (edge, row), offset, textcoords="offset points", ha=side, va="center", fontsize=8, bbox=backing
        )
    format_axis(axes.xaxis, 5)
    axes.set_xlabel(short(names.node(quantity), 70))
    note_truncation(figure, len(shown), len(found), "most influential")
    return figure


def how_left_out(ways: list[str], noun: str, cite: Citations) -> str:
    """The methods' sentence on leaving out. `ways` has each unit's method, or "" if it gave no reliable result."""
    counts = Counter(ways)
    parts = [f"{counts['refit']:,} by refitting the model"] if counts["refit"] else []
    if counts["PSIS"]:
        parts.append(f"{counts['PSIS']:,} by Pareto-smoothed importance sampling {cite('psis')}")
    if failed := len(ways) - counts["refit"] - counts["PSIS"]:
        parts.append(f"{failed:,} with no reliable result")
    return f"We left out each {noun} in turn: {listing(parts)}."


def _is_left_to_trials(document: Document) -> bool:
    return has_only_trials(document) and not unchecked_quantities(document)


def _methods(record: Record, cite: Citations) -> Iterator[str]:
    document = record.document
    if (checks := document.get("sources", {}).values()) and not _is_left_to_trials(document):
        yield how_left_out([row["method"] if row["converged"] else "" for row in checks], "source", cite)
        if any(row["loo_p"] >= 0 for row in checks):
            yield (
                "Its data were set against their prediction by two-sided mid-p values, testing a source of several "
                "observations for one outlier and for a shared shift. These were adjusted for the false discovery rate "
                f"{cite('false-discovery')}."
            )
    if document.get("influence") and not _is_left_to_trials(document):
        yield "A source's influence is the shift in a posterior mean without it, in the SDs of the full analysis."


def _data(document: Document) -> FlatTables:
    return {
        "sources": keyed_rows("source", document.get("sources", {})),
        "influence": nested_rows("source", "quantity", document.get("influence", {})),
    }


def _unanswered(document: Document) -> dict[KeyQuestion, str]:
    return {KeyQuestion.DRIVE: "No source could be singled out."} if document.get("influence") else {}


SECTION = Section(
    "influence",
    "Which sources drive the answer?",
    _blocks,
    title_beside_trials="Each source left out, in detail",
    results=("influence", "sources"),
    question=KeyQuestion.DRIVE,
    findings=[FindingRule(_findings, 200)],
    methods=[MethodsText("Influence", _methods, 70)],
    data=_data,
    unanswered=_unanswered,
)
