"""The value of information to the decision: EVPPI of each input, and EVSI of each proposed study."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from consilience.analysis.decision.estimates import EXACT, Decision, ValueOfInformation, VoiEstimate, disagree
from consilience.analysis.information.valuation import UNRANKED, ProposedStudy
from consilience.analysis.research.evsi import NESTED_METHOD
from consilience.analysis.results.document import Document, Record
from consilience.engine.diagnostics import Estimate
from consilience.errors import counted, listing
from consilience.output.beside_trials import has_informed_decision
from consilience.output.blocks import Content, Paragraph, abridged, folded
from consilience.output.colours import BLUE, GREY, INK, ORANGE
from consilience.output.names import StudyNames
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import Plot, format_axis, in_money, note_truncation, panel_grid, set_title
from consilience.output.plots.row_layout import LINE, RowLayout
from consilience.output.references import Citations
from consilience.output.rows import FlatTables, keyed_rows
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.table import MAX_FOLDED, Table
from consilience.output.wording import NO_VALUE, quoted, share, short, size_in_words

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


MAX_NAMED, MAX_STUDIES = 3, 4
# An input with a smaller share of the EVPI is not worth a headline.
NOTABLE_SHARE = 0.1
MAX_INPUTS_DRAWN, MAX_STUDIES_DRAWN = 12, 6


def values_decision(document: Document) -> bool:
    """Whether information was valued for the decision."""
    return "evppi" in document.get("decision", {})


def _blocks(report: Report) -> Iterator[Content]:
    document = report.document
    yield Paragraph(
        "Information has value only if it could change the decision. The expected value of partial perfect information "
        "(EVPPI) is what it would be worth to learn an input exactly, and so the most that a study of it could be "
        "worth. That includes what it tells of any inputs that are correlated with it."
    )
    yield evppi_chart(report.record, "EVPI")
    yield abridged(partial(_evppi_table, document))
    if document["research"]["proposed"]:
        yield Paragraph(
            "A real study leaves some doubt. Its worth is the expected value of sample information (EVSI). Less its "
            "cost, that is the expected net benefit of sampling (ENBS). Both suppose that the decision follows the new "
            "evidence, at once and in full."
        )
        yield from evsi_charts(
            report.record, "Where a study has a cost, its best size is the one with the highest net gain."
        )
        yield _evsi_table(document)
    yield folded(
        _repeats_table(document),
        "Each source could also be doubled: the same design and size again, in the same population, before any cost.",
    )


def evppi_chart(record: Record, whole: str) -> Chart:
    caption = (
        f"The dashed line is the {whole}. Thin lines reach two Monte Carlo errors each way. Hollow bars are groups, "
        "whose value is not the sum of their parts'."
    )
    return Chart("evppi", "What it would be worth to learn each input exactly", caption, partial(_plot_evppi, record))


def evsi_charts(record: Record, reading: str) -> Iterator[Chart]:
    """The figure of the proposed studies, if one has several sizes."""
    if any(len(study["sizes"]) > 1 for study in record.document["research"]["proposed"].values()):
        caption = f"{reading} Bands reach two Monte Carlo errors each way."
        yield Chart("evsi", "The proposed studies, by size", caption, partial(_plot_evsi, record))


def above_zero(values: dict[str, VoiEstimate]) -> list[str]:
    """The names of the values that are above zero by more than Monte Carlo error, the largest first."""
    return [name for name, value in values.items() if value["value"] > 2 * value["se"]]


def _level_with(values: Mapping[str, VoiEstimate | Estimate], top: str) -> list[str]:
    """The others that Monte Carlo error alone could have put behind it."""
    first = values[top]
    return [
        name
        for name, value in values.items()
        if name != top and first["value"] - value["value"] <= 2 * math.hypot(first["se"], value["se"])
    ]


def remark_on(value: VoiEstimate) -> str:
    return f" {value['note']}" if value["note"] else ""


def _unvalued(values: dict[str, VoiEstimate], noun: str) -> list[str]:
    count = sum(math.isnan(value["value"]) for value in values.values())
    return [f"{counted(count, noun)} could not be valued."] if count else []


def _evppi_findings(document: Document, names: StudyNames) -> Iterator[Finding]:
    decision = document["decision"]
    if not (decision["evppi"] and (evpi := decision["evpi"]["value"])):
        return
    values, research = decision["evppi"], document["research"]
    if all(math.isnan(value["value"]) for value in values.values()):
        return
    if "unexamined" in decision:
        detail = "The value of learning each input hangs on rare values that could not be weighed."
        yield Finding("It is not clear which doubt matters most.", detail, "research", True)
        return
    singles = {name: value for name, value in values.items() if not names.is_group(name)}
    # A formula that settles the decision by itself is the net benefit in another form.
    whole = [name for name in research["groups"] if (values[name]["method"], values[name]["value"]) == (EXACT, evpi)]
    singles = {name: value for name, value in singles.items() if name not in whole} or singles
    measurable = {name: value for name, value in singles.items() if "nuisance" not in value["flags"]}
    headline, sentences = _inputs(measurable if above_zero(measurable) else singles, evpi, names)
    gaps = _unvalued(singles, "input") + [each["text"] for each in research["messages"] if each["code"] == UNRANKED]
    brief = " ".join([sentences[0], *gaps])
    sentences += gaps
    groups = [name for name in values if names.is_group(name) and not math.isnan(values[name]["value"])]
    sentences += [
        f"Learning {names.group(group)} together would be worth {names.money(values[group]['value'])}."
        for group in groups[:1]
    ]
    repeated = decision.get("more_of_the_same", {})
    for source in above_zero(repeated)[:1]:
        sentences.append(
            f"Of the present sources, {source} has the highest value: as much again would be worth "
            f"{names.with_error(repeated[source])}, before its cost.{remark_on(repeated[source])}"
        )
        if close := [name for name in _level_with(repeated, source) if repeated[name]["value"] > 0]:
            sentences.append(f"{listing(close, 3)} may do as well.")
        sentences += _unvalued(repeated, "source")
    yield Finding(headline, " ".join(sentences), "research", brief=brief)


def _inputs(values: dict[str, VoiEstimate], evpi: float, names: StudyNames) -> tuple[str, list[str]]:
    if not (clear := above_zero(values)):
        detail = "No input's value is above zero by more than Monte Carlo error, though several together may matter."
        return "No single input is clearly worth learning.", [detail]
    top, *others = clear[:MAX_NAMED]
    level = [name for name in _level_with(values, top) if values[name]["value"] > 0]
    subjects = [names.in_a_sentence(name) for name in (top, *level)]
    if values[top]["value"] < NOTABLE_SHARE * evpi:
        headline = "No single input accounts for much of the doubt."
    elif len(subjects) > MAX_NAMED:
        headline = f"No one doubt clearly matters most: {listing(subjects, MAX_NAMED)} are about level."
    else:
        headline = f"The doubt that matters most is about {' or '.join(subjects)}."
    named = bool(level) or values[top]["value"] < NOTABLE_SHARE * evpi
    sentences = [
        f"Learning {subjects[0] if named else 'it'} exactly would be worth {names.with_error(values[top])}, or "
        f"{share(values[top]['value'], evpi)} of the EVPI.{remark_on(values[top])}"
    ]
    if later := [f"{names.in_a_sentence(name)} ({names.money(values[name]['value'])})" for name in others]:
        sentences.append(f"Next {'comes' if len(later) == 1 else 'come'} {listing(later)}.")
    return headline, sentences


def _evsi_findings(document: Document, names: StudyNames) -> Iterator[Finding]:
    """What each proposed study is worth, those that gain most first."""
    decision = document["decision"]
    gains = {study: decision["enbs"][study][size]["value"] for study, size in decision.get("best_size", {}).items()}
    for study in sorted(decision.get("evsi", {}), key=lambda study: -gains.get(study, -math.inf))[:MAX_STUDIES]:
        if found := _study(decision, study, document["research"]["proposed"][study], names):
            yield found


def _study(decision: Decision, study: str, about: ProposedStudy, names: StudyNames) -> Finding | None:
    values = decision["evsi"][study]
    # A size of nothing is no study.
    sizes = [size for size in values if set(size.split(",")) != {"0"}]
    if not (valued := [size for size in sizes if not math.isnan(values[size]["value"])]):
        return None
    net = {size: decision["enbs"][study][size] for size in valued} if about["cost"] else {}
    size = max(net, key=lambda size: net[size]["value"], default=valued[-1])
    value, nested = values[size], decision.get("evsi_nested", {}).get(study)
    where = f"With {words}, it" if (words := size_in_words(about["sizes"][size])) else "It"
    worth, remarks = f"{where} is expected to be worth {names.with_error(value)}", remark_on(value)
    if value["method"] == NESTED_METHOD:
        remarks += " That comes from refits to its simulated data."
    elif nested and nested["size"] == size and nested["value"] >= 0:
        remarks += f" Refitting gives {names.with_error(nested)}."
    disputed = bool(nested and disagree(nested, values[nested["size"]]))
    if not net and "unexamined" in decision:
        return Finding(f"It is not clear what “{study}” would be worth.", f"{worth}.{remarks}", "research", True)
    if not net:
        bound = "about" if "too-low" not in value["flags"] else "at least about"
        headline = f"“{study}” would be worth {bound} {names.money(value['value'], 2)}."
        detail = f"{worth}. Give it a cost, to see if it pays.{remarks}"
        return Finding(headline, detail, "research", disputed, brief=f"{worth}.{remarks}")
    gain, sizing = net[size]["value"], ""
    detail = f"{worth} and costs {names.money(about['cost'][size])}, a net {'gain' if gain > 0 else 'loss'} of "
    detail += f"{names.money(abs(gain))}."
    if gain > 2 * value["se"] and not (disputed or "unreliable" in value["flags"]):
        headline = f"“{study}” would pay for itself."
        sizing = _among_sizes(net, size, about)
        remarks = f" This supposes that the decision follows its result at once.{remarks}"
    elif not disputed and all(_cannot_pay(decision, study, each, about["cost"][each]) for each in sizes):
        headline = f"“{study}” would not pay for itself{' at any size tried' if len(sizes) > 1 else ''}."
        if decision["multiplier"] == 1:
            detail += " If the net benefits are for one person, give the population that the decision affects."
    else:
        headline = f"It is not clear whether “{study}” would pay for itself."
    return Finding(headline, detail + sizing + remarks, "research", disputed, brief=detail + remarks)


def _cannot_pay(decision: Decision, study: str, size: str, cost: float) -> bool:
    """Whether the cost clearly exceeds the study's value, unless that may be too low, or an upper bound on it."""
    if "unexamined" in decision or "long_tailed" in decision:
        return False
    values = filter(None, [decision["evsi"][study][size], decision["evsi_limit"].get(study)])
    trusted = [value for value in values if "too-low" not in value["flags"] and "unreliable" not in value["flags"]]
    bounds: list[VoiEstimate | Estimate] = [decision["evpi"], *trusted]
    return any(bound["value"] + 2 * bound["se"] < cost for bound in bounds)


def _among_sizes(net: dict[str, Estimate], best: str, about: ProposedStudy) -> str:
    if len(net) == 1:
        return ""
    said = f" That is the best of {len(net)} sizes"
    if close := [size_in_words(about["sizes"][size], brief=True) for size in _level_with(net, best)]:
        said += f", though {listing(close, 3)} may do as well"
    edge = {next(iter(net)): "smaller", list(net)[-1]: "larger"}.get(best)
    return f"{said}. A {edge} one might do better still." if edge else f"{said}."


def _evppi_table(document: Document, most: int) -> Table:
    names, values, asked = StudyNames(document), document["decision"]["evppi"], document["research"]["groups"]
    columns = ["Input", "EVPPI", "MCSE", "Share of EVPI", "Regression"]
    table = Table("The value of learning each input exactly", columns, document, main=True)
    shown = table.select(values, most, lambda name: math.inf if name in asked else values[name]["value"], "the largest")
    for name, value in shown.items():
        part = share(value["value"], document["decision"]["evpi"]["value"])
        table.add(names.group(name) + table.footnote(value["note"]), *names.cells(value), part, value["method"])
    table.note(*document["research"]["notes"])
    return table


def _repeats_table(document: Document) -> Table:
    names, values = StudyNames(document), document["decision"].get("more_of_the_same", {})
    table = Table("The value of as much again from each source", ["Source", "EVSI", "MCSE", "Share of EVPI"], document)
    for name, value in table.select(values, MAX_FOLDED, lambda name: values[name]["value"], "the largest").items():
        part = share(value["value"], document["decision"]["evpi"]["value"])
        table.add(name + table.footnote(value["note"]), *names.cells(value), part)
    return table


def _evsi_table(document: Document) -> Table:
    names, decision, proposed = StudyNames(document), document["decision"], document["research"]["proposed"]
    columns = ["Study", "Size", "EVSI", "Cost", "Net gain (ENBS)", "MCSE"]
    table = Table("The proposed studies", columns, document, main=True)
    for study, sizes in decision.get("evsi", {}).items():
        if (limit := decision["evsi_limit"].get(study)) and not math.isnan(limit["value"]):
            table.note(
                f"“{study}” measures {listing(proposed[study]['measures'], 4)}. No size could be worth more than "
                f"exact knowledge of that, which is put at {names.with_error(limit)}."
            )
        if corrected := [size for size, value in sizes.items() if value["method"] == NESTED_METHOD]:
            where = f" at a size of {listing(corrected)}" if len(corrected) < len(sizes) else ""
            table.note(f"The value of “{study}”{where} comes from refits to its simulated data.")
        if (nested := decision.get("evsi_nested", {}).get(study)) and nested["size"] not in corrected:
            found = nested["note"] if math.isnan(nested["value"]) else f"{names.with_error(nested)}. {nested['note']}"
            table.note(f"Checked by {nested['refits']:,} refits at a size of {nested['size']}: {found}".strip())
    for study, sizes in decision.get("evsi", {}).items():
        for size, value in sizes.items():
            net, best = decision.get("enbs", {}).get(study, {}).get(size), decision.get("best_size", {}).get(study)
            pays = bool(net and net["value"] > 0 and size == best and len(sizes) > 1)
            table.add(
                study + table.footnote(value["note"]),
                (size_in_words(proposed[study]["sizes"][size], brief=True) or NO_VALUE) + (" (best)" if pays else ""),
                names.money(value["value"]),
                names.money(proposed[study]["cost"].get(size, math.nan)),
                names.money(net["value"]) if net else NO_VALUE,
                names.money(value["se"], 2),
            )
    return table


def _valued(record: Record) -> tuple[ValueOfInformation, float, str]:
    """The decision's values, or else the first quantity's; the most that they could be; and what they are."""
    document, names = record.document, StudyNames(record.document)
    if values_decision(document):
        return document["decision"], document["decision"]["evpi"]["value"], in_money("Expected value", names.currency)
    quantity, found = next(iter(document["precision"].items()))
    return found, found["variance"]["value"], f"Expected fall in the variance of {short(names.label(quantity), 40)}"


def _plot_evppi(record: Record) -> Plot:
    from matplotlib.ticker import PercentFormatter

    found, whole, unit = _valued(record)
    values = {name: value for name, value in found["evppi"].items() if not math.isnan(value["value"])}
    if not (whole and values):
        return None
    names, shown = StudyNames(record.document), dict(list(values.items())[:MAX_INPUTS_DRAWN])
    labels = [label if len(label := names.group(name)) <= LINE else names.label(name) for name in shown]
    figure, (axes,) = RowLayout(labels).figure(0.3, 0.5)
    sizes, errors = np.array([(value["value"], value["se"]) for value in shown.values()]).T
    fills = ["white" if names.is_group(name) else BLUE for name in shown]
    axes.barh(range(len(shown)), sizes, 0.62, color=fills, edgecolor=BLUE)
    axes.hlines(range(len(shown)), np.maximum(sizes - 2 * errors, 0), sizes + 2 * errors, color=INK, linewidth=1)
    axes.axvline(whole, color=INK, linestyle="--", linewidth=1)
    axes.set_title("Everything known", loc="right")
    axes.set_xlim(0, 1.06 * whole)
    axes.set_xlabel(unit)
    format_axis(axes.xaxis, 6)
    if "evpi" not in found:
        axes.set_xticks(np.linspace(0, whole, 5))
        axes.xaxis.set_major_formatter(PercentFormatter(whole, decimals=0))
    note_truncation(figure, len(shown), len(values), "largest")
    return figure


def _as_shares(found: ValueOfInformation, variance: float) -> ValueOfInformation:
    """The falls in variance as percentages, since few readers can judge squared units."""

    def scaled(values: dict[str, Any]) -> dict[str, Any]:
        unit = variance / 100 or math.nan
        return {key: row | {"value": row["value"] / unit, "se": row["se"] / unit} for key, row in values.items()}

    return ValueOfInformation(
        evppi={},
        evsi={study: scaled(sizes) for study, sizes in found.get("evsi", {}).items()},
        evsi_limit=scaled(found.get("evsi_limit", {})),
        evsi_nested=scaled(found.get("evsi_nested", {})),
    )


def _curve(
    axes: "Axes", sizes: list[float], values: list[VoiEstimate], less: list[float], colour: str, label: str
) -> None:
    heights, errors = np.array([(value["value"], value["se"]) for value in values]).T
    axes.fill_between(
        sizes, heights - less - 2 * errors, heights - less + 2 * errors, color=colour, alpha=0.18, linewidth=0
    )
    axes.plot(sizes, heights - less, "s-" if any(less) else "o-", color=colour, markersize=4, label=label)


def _plot_evsi(record: Record) -> Plot:
    from matplotlib.transforms import ScaledTranslation

    found, whole, unit = _valued(record)
    proposed, decided = record.document["research"]["proposed"], "evpi" in found
    found = found if decided else _as_shares(found, whole)
    if not (drawn := [study for study, sizes in found.get("evsi", {}).items() if len(sizes) > 1][:MAX_STUDIES_DRAWN]):
        return None
    columns = min(len(drawn), 2)
    figure, frames = panel_grid(len(drawn), columns, 2.5, 0.6, (0.95, 0.75, 0.5))
    figure.subplots_adjust(hspace=0.5, wspace=0.3)
    keys: dict[str, Artist] = {}
    for axes, study in zip(frames, drawn, strict=False):
        about, values = proposed[study], list(found["evsi"][study].values())
        name = max(
            next(iter(about["sizes"].values())), key=lambda key: len({row[key] for row in about["sizes"].values()})
        )
        sizes = [row[name] for row in about["sizes"].values()]
        _curve(axes, sizes, values, [0] * len(sizes), BLUE, "EVSI" if decided else "The study")
        if decided and (costs := list(about["cost"].values())):
            axes.plot(sizes, costs, color=GREY, linewidth=1.5, linestyle=":", label="Cost")
            _curve(axes, sizes, values, costs, ORANGE, "Net gain (ENBS)")
        if limit := found["evsi_limit"].get(study):
            axes.axhline(limit["value"], color=BLUE, linestyle="--", linewidth=1, label="Upper bound (EVPPI)")
        if nested := found.get("evsi_nested", {}).get(study):
            place = about["sizes"][nested["size"]][name]
            axes.errorbar(place, nested["value"], 2 * nested["se"], fmt="D", color=INK, markersize=4, label="By refits")
        axes.axhline(0, color=INK, linewidth=0.6)
        axes.set_xlabel(short(name, 40))
        if min(sizes) > 0 and max(sizes) >= 30 * min(sizes):
            axes.set_xscale("log")
            axes.minorticks_off()
        format_axis(axes.xaxis, 4)
        format_axis(axes.yaxis, 5)
        set_title(axes, study, 90 // columns)
        keys |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    for axes in frames[::columns]:
        axes.set_ylabel(unit if decided else "Fall in variance (%)")
    # On one scale, the studies can be compared by eye.
    for axes in () if decided else frames:
        axes.set_ylim(0, max(each.get_ylim()[1] for each in frames))
    above = frames[0].transAxes + ScaledTranslation(0, 0.38, figure.dpi_scale_trans)
    frames[0].legend(
        list(keys.values()),
        list(keys),
        ncols=len(keys),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        bbox_transform=above,
        borderaxespad=0,
    )
    note_truncation(figure, len(drawn), sum(len(sizes) > 1 for sizes in found["evsi"].values()), "first studies")
    return figure


def methods_for(found: ValueOfInformation, document: Document, cite: Citations) -> Iterator[str]:
    """How information was valued, whether for the decision or for a quantity's precision."""
    if found["evppi"]:
        groups = " or groups" if any(map(StudyNames(document).is_group, found["evppi"])) else ""
        yield (
            "We estimated the expected value of partial perfect information for "
            f"{counted(len(found['evppi']), 'input')}{groups} by nonparametric regression "
            f"{cite('evppi')}, on up to {document['research']['draws']:,} draws. Terms were chosen by marginal "
            "likelihood, and checked on draws that they were not fitted to."
        )
    designs = [
        quoted(list(found.get("evsi", {})), 4),
        "a repeat of each source" if found.get("more_of_the_same") else "",
    ]
    if any(designs):
        yield (
            f"For {', and for '.join(filter(None, designs))}, we simulated data from each draw, and regressed on their "
            f"summaries to give the expected value of sample information {cite('evsi')}."
        )
    for study, nested in found.get("evsi_nested", {}).items():
        if nested["value"] >= 0:
            yield f"The value of “{study}” was checked by {nested['refits']:,} refits, and mended if need be."
    yield (
        "The errors of these values allow for autocorrelation, but not for a relation that the regression missed, "
        "which would make a value too low."
    )


def _data(document: Document) -> FlatTables:
    decision = document["decision"]
    return {
        "evppi": keyed_rows("input", decision["evppi"]),
        "evsi": [
            {"study": study, "size": size, **row, "cost": cost, "enbs": row["value"] - cost}
            for study, sizes in decision.get("evsi", {}).items()
            for size, row in sizes.items()
            for cost in [document["research"]["proposed"][study]["cost"].get(size, math.nan)]
        ],
        "more_of_the_same": keyed_rows("source", decision.get("more_of_the_same", {})),
    }


SECTION = Section(
    "research",
    "What is worth measuring next?",
    _blocks,
    results=("decision",),
    condition=lambda document: has_informed_decision(document) and values_decision(document),
    question=KeyQuestion.MEASURE,
    findings=[FindingRule(_evppi_findings, 110), FindingRule(_evsi_findings, 120)],
    methods=[
        MethodsText(
            "Value of information",
            lambda record, cite: methods_for(record.document["decision"], record.document, cite),
            101,
        )
    ],
    data=_data,
)
