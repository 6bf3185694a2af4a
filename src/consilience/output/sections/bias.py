"""Tipping points: how large a bias in a source would change the decision, or explain a conflict."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from consilience.analysis.results.document import BiasCheck, Document, Record
from consilience.analysis.tipping import DecisionSwitch, Tipping
from consilience.engine.graph.patterns.estimands import Scale
from consilience.errors import listing
from consilience.output.beside_trials import has_trials
from consilience.output.blocks import Content, Paragraph
from consilience.output.colours import BLUE, INK
from consilience.output.names import StudyNames
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import Plot, format_axis, panels, set_title
from consilience.output.references import Citations
from consilience.output.rows import FlatRow, FlatTables, flattened
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.table import Table
from consilience.output.verdicts import clear_choice, in_prose
from consilience.output.wording import NO_VALUE, factor, p_value, quoted, short, signif

MAX_TOLD = 3
UNCHECKED = "The other evidence cannot check all of it, so it could not reveal every bias."
COMMON = "That is one bias in all its observations."
# A tipping point within this ratio is one that ordinary flaws in a study could reach.
ORDINARY_RATIO = 2
RATIOS = {Scale.LOGIT: "an odds ratio", Scale.LOG: "a ratio", Scale.CLOGLOG: "a hazard ratio"}
SCALES: dict[str, str] = {Scale.LOGIT: "odds ratio", Scale.LOG: "ratio", Scale.CLOGLOG: "hazard ratio"}


def _blocks(report: Report) -> Iterator[Content]:
    text = (
        "A source is biased if it estimates something other than the model says. The conflict clears at the smallest "
        "bias that lifts its p to 0.05."
    )
    if "decision" in report.document:
        text += " The decision was worked out again at each of a range of biases."
    yield Paragraph(text)
    if any(len(check["curve"]) > 1 for check in report.document["bias"].values()):
        caption = (
            "Each point is a refit. Below zero, another strategy is best. At the dashed line, the source matches the "
            "rest of the evidence."
        )
        yield Chart("tipping", "The decision at each size of bias", caption, partial(_plot, report.record))
    yield _table(report.document)


def _findings(document: Document, names: StudyNames) -> Iterator[Finding]:
    """The biases that could change the decision, then the rest. Parties to one conflict that could not share one."""
    by_source: dict[str, list[BiasCheck]] = {}
    for check in document["bias"].values():
        by_source.setdefault(check["source"], []).append(check)
    deciding = bool(clear_choice(document))
    rows = document.get("conflict", {})
    called = {source: in_prose(source, rows[source]["kind"]) if source in rows else source for source in by_source}
    tipped = [source for source, own in by_source.items() if deciding and _nearest(own)]
    tipped.sort(
        key=lambda source: (not _is_within_its_conflict(by_source[source]), not _is_ordinary(by_source[source]))
    )
    unchecked = {source for source in by_source if source in rows and rows[source]["unchecked"]}
    for number, source in enumerate(tipped[:MAX_TOLD], 1):
        others = [called[other] for other in tipped[MAX_TOLD:]] if number == MAX_TOLD else []
        yield _tipped(called[source], by_source[source], others, source in unchecked, names)
    robust = [source for source, own in by_source.items() if deciding and source not in tipped and _is_robust(own)]
    told = list(tipped)
    clearable = [name for name, own in by_source.items() if name not in robust and abs(own[0]["clears"]["value"]) > 0]
    for source in by_source:
        if source in told or len(told) - len(tipped) >= MAX_TOLD:
            continue
        partners = [other for other in (rows[source]["conflicts_with"] if source in rows else []) if other in by_source]
        if source in robust:
            alike = [source, *(other for other in partners if other in robust and other not in told)]
            told += alike
            yield _robust({called[each]: by_source[each] for each in alike}, source in unchecked, names)
        elif source in clearable:
            told.append(source)
            headline = f"A bias in {called[source]} could explain its conflict."
            sentences = list(_on_the_conflict(by_source[source][0], source in unchecked, names))
            if len(told) - len(tipped) >= MAX_TOLD and (
                rest := [called[each] for each in clearable if each not in told]
            ):
                sentences.append(f"The same goes for {listing(rest, 4)}.")
            yield Finding(headline, " ".join(sentences), "bias", brief=sentences[0] if has_trials(document) else "")


def _nearest(checks: list[BiasCheck]) -> tuple[DecisionSwitch, BiasCheck] | None:
    switches = [(each, check) for check in checks for each in check["switches"].values() if each["to"]]
    return min(switches, key=lambda pair: abs(pair[0]["value"]), default=None)


def _tipped(source: str, checks: list[BiasCheck], others: list[str], unchecked: bool, names: StudyNames) -> Finding:
    nearest = _nearest(checks)
    assert nearest
    switch, check = nearest
    headline = f"{names.label(switch['to'])} would be best if {source} {_in_words(switch['value'], check, names)}."
    scale = " on the log scale" if Scale(check["scale"]).is_ratio else ""
    error = f"That tipping point has a Monte Carlo error of {signif(switch['se'], 1)}{scale}."
    more = [f"A bias in {listing(others, 4)} could change the decision too."] if others else []
    detail = " ".join([error, *_on_the_conflict(checks[0], unchecked, names), *more])
    caution = _is_within_its_conflict(checks) or _is_ordinary(checks)
    return Finding(headline, detail, "bias", caution, brief=" ".join([error, *more]))


def _is_within_its_conflict(checks: list[BiasCheck]) -> bool:
    """Whether the decision changes before the source even comes to match the rest."""
    agrees = checks[0]["agrees"]["value"]
    return bool(agrees) and any(0 < each["value"] / agrees <= 1 for each in checks[0]["switches"].values())


def _is_ordinary(checks: list[BiasCheck]) -> bool:
    ratios = (
        each["value"] for check in checks for each in check["switches"].values() if Scale(check["scale"]).is_ratio
    )
    return any(abs(value) < math.log(ORDINARY_RATIO) for value in ratios)


def _reach(check: Tipping) -> float:
    return min((abs(each["searched"]) for each in check["switches"].values()), default=0)


def _is_robust(checks: list[BiasCheck]) -> bool:
    """Whether each bias was tried both ways, and always left a clear lead."""
    return all(
        check["acts_on"]
        and _reach(check)
        and all(each["advantage"] > 2 * each["advantage_mcse"] for each in check["curve"])
        for check in checks
    )


def _moves_the_lead(check: Tipping) -> bool:
    least, most = (pick(check["curve"], key=lambda each: each["advantage"]) for pick in (min, max))
    return most["advantage"] - least["advantage"] > 4 * math.hypot(most["advantage_mcse"], least["advantage_mcse"])


def _robust(sources: dict[str, list[BiasCheck]], unchecked: bool, names: StudyNames) -> Finding:
    subject, sentences = " or ".join(sources), []
    moved = any(_moves_the_lead(check) for checks in sources.values() for check in checks)
    for source, (check, *parts) in sources.items():
        who, size = "it" if len(sources) == 1 else source, _in_words(_reach(check), check, names, either_way=True)
        sentences.append(f"The choice is the same if {who} {size}.")
        if parts:
            also = listing([_in_words(_reach(part), part, names, either_way=True) for part in parts], 5)
            sentences.append(f"So it is if it {also}.")
        elif check["common"]:
            sentences.append(COMMON)
        if source == next(iter(sources)):
            sentences += _on_the_conflict(check, unchecked, names)
    if not moved:
        caveat = "So this check could not have failed, and says nothing of other kinds of bias."
        headline = f"The decision hardly responds to the bias that was tried in {subject}."
        return Finding(headline, " ".join([caveat, *sentences]), "bias", brief=caveat)
    headline = f"No bias that was tried in {subject} changes the decision."
    reached = dict.fromkeys(_amount(_reach(check), check) for checks in sources.values() for check in checks)
    caveats = [caveat for caveat in (COMMON, UNCHECKED) if caveat in sentences]
    brief = " ".join([f"Those tried went up to {' or '.join(reached)}.", *caveats])
    return Finding(headline, " ".join(sentences), "bias", reassures=True, brief=brief)


def _on_the_conflict(check: BiasCheck, unchecked: bool, names: StudyNames) -> Iterator[str]:
    """What bias would explain the source's conflict. It is `unchecked` if some arm would pass with any bias."""
    clears, agrees = check["clears"]["value"], check["agrees"]["value"]
    if abs(clears) > 0:
        size = _in_words(clears, check, names)
        yield f"Its conflict clears if it {size}, and it matches the rest at {_amount(agrees, check)}."
    elif unchecked:
        yield UNCHECKED
        return
    elif clears == 0:
        yield "It needs no bias to be compatible with the other evidence."
    if not math.isnan(check["p"]):
        yield f"With the study's prior for its bias, its conflict p is {p_value(check['p'])}."


def _in_words(bias: float, check: Tipping, names: StudyNames, either_way: bool = False) -> str:
    """What a source with this bias does, to follow its name."""
    verb = "overstates or understates" if either_way else "overstates" if bias > 0 else "understates"
    # Each arm of a comparison may have a label.
    shifted = [" against ".join(map(names.in_a_sentence, each.split(" against "))) for each in check["acts_on"]]
    what = listing(shifted, 3) or "what it estimates"
    if not check["linked"] and check["scale"] in (Scale.LOGIT, Scale.CLOGLOG, Scale.PROBIT):
        what = f"the {check['scale'].removeprefix('log ')} of {what}"
    return f"{verb} {what} by {'up to ' if either_way else ''}{_amount(bias, check)}"


def _amount(bias: float, check: Tipping) -> str:
    scale, size = Scale(check["scale"]), abs(bias)
    if not scale.is_ratio:
        return signif(size, 2)
    if check["linked"] and any(" against " in each for each in check["acts_on"]):
        return f"a factor of {factor(size)} in the {SCALES[scale]}"
    return (
        f"{signif(size, 2)} ({RATIOS[scale]} of {factor(size)})" if check["linked"] else f"a factor of {factor(size)}"
    )


def _table(document: Document) -> Table:
    names = StudyNames(document)
    table = Table("Tipping points", ["Source", "Scale", "Clears the conflict", "Matches the rest"], document)
    table.note("A bias is what the source shows relative to the truth, with its MCSE in brackets.")
    if deciding := any(check["switches"] for check in document["bias"].values()):
        table.columns += ["Decision changes, if it understates", "Decision changes, if it overstates"]
    for source, check in document["bias"].items():
        scale, changes = check["scale"], []
        for side in (check["switches"].get(side) for side in ("below", "above") if deciding):
            if side and side["to"]:
                changes.append(f"{_bias(side['value'], side['se'], scale)}: {names.label(side['to'])}")
            else:
                changes.append(
                    f"not as far as {_size(side['searched'], scale, 2)}" if side and side["searched"] else NO_VALUE
                )
        remarks = [check["reason"], f"The bias acts on {listing(check['acts_on'])}." if check["acts_on"] else ""]
        if (split := document.get("conflict", {}).get(check["source"])) and split["skipped"]:
            remarks.append("The budget did not allow its split, so it is not known whether it conflicts.")
        if scale and (posterior := check["posterior"]):
            median, lower, upper = (_size(posterior[end], scale) for end in ("median", "q2.5", "q97.5"))
            p = f"the conflict p is {p_value(check['p'])}" if check["p"] >= 0 else "there is no conflict p"
            remarks.append(f"With the prior {check['prior']}, the bias is {median} ({lower} to {upper}), and {p}.")
        sizes = (_bias(each["value"], each["se"], scale) for each in (check["clears"], check["agrees"]))
        table.add(source + table.footnote(*remarks), SCALES.get(scale, scale) or NO_VALUE, *sizes, *changes)
    return table


def _size(bias: float, scale: str, digits: int = 3) -> str:
    return (
        f"{'+' if bias > 0 else ''}{signif(bias, digits)}"
        if not Scale(scale).is_ratio
        else f"×{signif(math.exp(min(bias, 700)), digits)}"
    )


def _bias(value: float, error: float, scale: str) -> str:
    if not abs(value) > 0:
        return "none needed" if value == 0 else NO_VALUE
    return f"{_size(value, scale)} ({signif(error * (math.exp(min(value, 700)) if Scale(scale).is_ratio else 1), 1)})"


def _plot(record: Record) -> Plot:
    checks = [(name, check) for name, check in record.document["bias"].items() if len(check["curve"]) > 1][:3]
    figure, frames = panels(1, len(checks), 2.5, (0.9, 0.5, 0.55))
    for axes, (name, check) in zip(frames, checks, strict=True):
        bias, lead = np.array([(point["bias"], point["advantage"]) for point in check["curve"]]).T
        axes.plot(bias, lead, "o-", color=BLUE, markersize=3)
        axes.axhline(0, color=INK, linewidth=1)
        if bias[0] <= check["agrees"]["value"] <= bias[-1]:
            axes.axvline(check["agrees"]["value"], color=INK, linewidth=1, linestyle="--")
        format_axis(axes.yaxis, 4)
        format_axis(axes.xaxis, 4)
        if Scale(check["scale"]).is_ratio:
            ratios = [0.01, 0.1, 1, 10, 100] if np.ptp(bias) > 4.7 else [0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 100]
            ratios = [ratio for ratio in ratios if bias[0] - 0.01 <= math.log(ratio) <= bias[-1] + 0.01]
            axes.set_xticks(np.log(ratios), [f"×{ratio:g}" for ratio in ratios])
        axes.set_xlabel(short(f"Bias in {listing(check['acts_on'], 2) or 'the source'}", 90 // len(checks)))
        set_title(axes, name, 90 // len(checks))
    frames[0].set_ylabel("Lead of the best strategy")
    return figure


def _methods(record: Record, _: Citations) -> Iterator[str]:
    checks = record.document["bias"]
    if biased := [name for name, check in checks.items() if not check["reason"] and check["source"] == name]:
        text = f"For {quoted(biased, 4)}, we looked for the bias at which the source would agree with the rest"
        if any(check["switches"] for check in checks.values()):
            text += ", and refitted the model over a range of biases to see if the decision changed"
        yield f"{text}."


def _data(document: Document) -> FlatTables:
    checks = document["bias"]
    return {
        "bias": [{"source": source, **_tipping_points(check)} for source, check in checks.items()],
        "bias_curves": [
            {"source": source, "scale": check["scale"], **point}
            for source, check in checks.items()
            for point in check["curve"]
        ],
    }


def _tipping_points(check: Mapping[str, Any]) -> FlatRow:
    switches = {f"switches_{side}": each for side, each in check["switches"].items()}
    unsearched = dict.fromkeys(
        ("switches_below", "switches_above"), dict.fromkeys(("value", "se", "to", "searched"), "")
    )
    return flattened({**check, **unsearched, **switches}, "source", "switches", "curve", "posterior")


SECTION = Section(
    "bias",
    "How large would a bias have to be?",
    _blocks,
    title_beside_trials="How large would a bias have to be?",
    results=("bias",),
    question=KeyQuestion.CONFLICT,
    within="conflict",
    findings=[FindingRule(_findings, 160)],
    methods=[MethodsText("Conflict", _methods, 63)],
    data=_data,
)
