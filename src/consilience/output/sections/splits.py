"""Node splits: the direct evidence on a quantity against the indirect."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from consilience.analysis.conflict.checks import Conflict
from consilience.analysis.conflict.splitting import MAX_SHARED
from consilience.analysis.evidence.sides import Side
from consilience.analysis.posterior.significance import CONFLICT_BELOW, SUSPECT_BELOW, holm
from consilience.analysis.results.document import Document, Outcome, Record
from consilience.analysis.tipping import LARGEST_RATIO
from consilience.engine.graph.patterns.estimands import Scale
from consilience.errors import counted, listing
from consilience.output.blocks import Content, abridged
from consilience.output.colours import BLUE, ORANGE
from consilience.output.names import StudyNames
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import Plot, legend_above, note_truncation
from consilience.output.plots.row_layout import MAX_BARS, RowLayout, top_ranked
from consilience.output.plots.sides import plot_sides
from consilience.output.references import Citations
from consilience.output.rows import keyed_rows
from consilience.output.section import Finding, FindingRule, KeyQuestion, MethodsText, Report, Section
from consilience.output.table import EXTRAPOLATED, Table, TableCell, flagged_if
from consilience.output.verdicts import DetectionLimits, verdicts
from consilience.output.wording import NO_VALUE, digits_for, factor, p_value, quoted, signif

MAX_NODES = 4
SPLIT_KINDS = {
    "source": "source",
    "group": "random-effect group",
    "loop": "loop",
    "prior": "prior",
    "split": "chosen comparison",
}


def _blocks(report: Report) -> Iterator[Content]:
    caption = (
        "The direct estimate, above, has only the named evidence; the indirect one, below, has all the rest. For a "
        "prior, the direct side is the data. Rows above one axis share it, and no others do. Intervals that barely "
        "meet suggest a conflict, and ! marks evidence that is at odds with the rest."
    )
    yield Chart(
        "direct-indirect", "Direct against indirect evidence", caption, partial(plot_sides, report.document["conflict"])
    )
    yield abridged(partial(splits_table, report.document, "The splits"))
    yield p_value_chart(report.record, supplementary=True)


def p_value_chart(record: Record, supplementary: bool) -> Chart:
    caption = (
        "Longer lines are more surprising. The p-values are before adjustment. A conflict shows that the sources "
        "or the model are at fault somewhere. It does not show where."
    )
    title = "How surprising each part of the evidence is"
    return Chart("conflict", title, caption, partial(_plot_p_values, record), supplementary)


def asked_splits(document: Document, _: StudyNames) -> Iterator[Finding]:
    """What the splits that the study asked for show."""
    rows = {name: row for name, row in document.get("conflict", {}).items() if row["kind"] == "split"}
    untested = [f"“{name}”" for name, row in rows.items() if math.isnan(row["p"])]
    caveat = f" There is no p for {listing(untested, 4)}; the table says why." if untested else ""
    if suspects := [name for name, row in rows.items() if row["suspect"]]:
        row = rows[suspects[0]]
        parts = {node: part for node, part in row["by_node"].items() if part["p"] >= 0}
        node = min(parts, key=lambda node: parts[node]["p"], default=row["nodes"][0])
        direct, indirect = (
            signif(side["median"], digits_for(side["median"], side["sd"]))
            for part in [parts.get(node, row)]
            for side in (part["direct"], part["indirect"])
        )
        verb = (
            "disagree" if all(rows[name]["p_adjusted"] < CONFLICT_BELOW for name in suspects) else "appear to disagree"
        )
        adjusted = f"; {p_value(row['p_adjusted'])} adjusted" if len(rows) > 1 else ""
        first = f"In “{suspects[0]}”, the" if len(suspects) > 1 else "The"
        detail = (
            f"{first} direct evidence puts {node} at {direct}, and the rest at {indirect} "
            f"(p: {p_value(row['p'])}{adjusted})."
        )
        headline = f"Direct and indirect evidence {verb} on {quoted(suspects, 4)}."
        yield Finding(headline, detail + caveat, "splits", True)
    elif tested := {name: row["p"] for name, row in rows.items() if not math.isnan(row["p"])}:
        least = min(tested, key=tested.__getitem__)
        where = f"the study's {len(tested)} splits" if len(tested) > 1 else "the study's split"
        detail = f"The p is {p_value(tested[least])}."
        if len(tested) > 1:
            detail = (
                f"The least p is {p_value(tested[least])}, for “{least}”, or {p_value(rows[least]['p_adjusted'])} "
                "after allowing for the number of splits."
            )
        limits = DetectionLimits.of({name: rows[name] for name in tested})
        missed = f"a difference of up to {limits.typical}" if limits.typical else "one"
        headline = f"No disagreement was found in {where}, but {missed} could have been missed."
        yield Finding(headline, f"{detail}{caveat}", "splits", reassures=True, brief=caveat.strip())
    elif rows:
        yield Finding("The study's splits could not be made.", caveat.strip(), "conflict", True)


def splits_table(outcome: Outcome, title: str, most: int) -> Table:
    found = outcome["conflict"]

    def importance(name: str) -> float:
        row = found[name]
        failed = not (row["converged"] or row["skipped"])
        return 2 if row["kind"] == "split" else -0.05 if failed else -row["p"]

    columns = ["Split", "Node", "Direct", "Indirect", "p", "MCSE", "Adjusted p", "Could miss"]
    table = Table(title, columns, outcome, main=True)
    table.note(
        "Each side is a mean (SD). “Could miss” is about the least bias that the check would find 19 times in 20."
    )
    shown = table.select(found, most, importance)
    if any(row["suspect"] for row in shown.values()):
        table.note("! marks evidence that is at odds with the rest.")
    for name, row in shown.items():
        remarks = [row["reason"], row["note"]]
        if row["extrapolated"]:
            remarks.append(EXTRAPOLATED)
        if row["method"] in ("PSIS", "prediction"):
            remarks.append("By reweighting, not a refit." if row["method"] == "PSIS" else "By prediction, not a split.")
        if row["shared"] and not math.isnan(row["p"]):
            # The list stops at a limit, so the rest cannot then be counted.
            shared = row["shared"] if len(row["shared"]) < MAX_SHARED else [*row["shared"][:3], "many more"]
            remarks.append(f"Both sides inform {listing(shared, 4)}.")
        if row["cut"] and not math.isnan(row["p"]):
            remarks.append(f"The direct side takes {listing(row['cut'], 4)} from the rest, with no feedback.")
        by_node = row["by_node"]
        if len(by_node) > MAX_NODES:
            remarks.append(f"The {MAX_NODES} nodes that differ most are shown. The p is for all of them together.")
            worst = sorted(by_node, key=lambda node: by_node[node]["p"] if by_node[node]["p"] >= 0 else 2)[:MAX_NODES]
            by_node = {node: part for node, part in by_node.items() if node in worst}
        flag = flagged_if(row["suspect"], p_value(row["p_adjusted"]))
        label = TableCell(name + table.footnote(*remarks), row["suspect"] or not row["converged"])
        tests = p_value(row["p"]), signif(row["p_mcse"], 1), flag, _detectable(row)
        for number, (node, part) in enumerate((by_node or {"".join(row["nodes"][:1]): row}).items()):
            sides = node or NO_VALUE, _side(part["direct"]), _side(part["indirect"])
            if number == 0:
                table.add(label, *sides, *tests)
            else:
                table.add("", *sides, "", "", "", "")
    return table


def _side(side: Side) -> str:
    if not math.isfinite(side["mean"]):
        return NO_VALUE
    return f"{signif(side['mean'], digits_for(side['mean'], side['sd']))} ({signif(side['sd'], 2)})"


def _detectable(row: Conflict) -> str:
    if not math.isfinite(size := row["detectable"]):
        return NO_VALUE
    if not Scale(row["scale"]).is_ratio:
        return signif(size, 2)
    return f"×{factor(size)}" if size < math.log(LARGEST_RATIO) else f">×{LARGEST_RATIO}"


def _plot_p_values(record: Record) -> Plot:
    checks = {name: check for name, check in verdicts(record.document).items() if check.tested}
    if not checks:
        return None
    shown = top_ranked(checks, MAX_BARS, lambda name: -checks[name].p)
    figure, (axes,) = RowLayout(shown).figure(0.35, 0.5)
    for suspect, colour, marker, label in (
        (True, ORANGE, "D", f"At odds with the rest (adjusted p under {SUSPECT_BELOW})"),
        (False, BLUE, "o", "Compatible"),
    ):
        if rows := [row for row, name in enumerate(shown) if checks[name].suspect == suspect]:
            p = [max(checks[shown[row]].p, 1e-3) for row in rows]
            axes.hlines(rows, 1, p, color=colour, linewidth=1)
            axes.plot(p, rows, marker, color=colour, label=label)
    axes.set(xscale="log", xlim=(1.05, 8e-4), xlabel="Conflict p-value (further right is more surprising)")
    axes.set_xticks([1, 0.5, 0.1, 0.05, 0.01, 0.001], ["1", "0.5", "0.1", "0.05", "0.01", "≤0.001"])
    axes.minorticks_off()
    note_truncation(figure, len(shown), len(checks), "most surprising")
    legend_above(axes, 2)
    return figure


def _sharper_than_holm(rows: list[Conflict], times: int) -> bool:
    """Whether the step-down maximum was used. The results do not say, but only it can beat Holm's bound."""
    bound = np.minimum(times * holm(np.array([row["p"] for row in rows])), 1)
    return bool((np.array([row["p_adjusted"] for row in rows]) < bound * (1 - 1e-9)).any())


def _own_rows(record: Record) -> list[Conflict]:
    """All but the splits of trials' comparisons, which have methods of their own."""
    return [row for row in record.document["conflict"].values() if "comparison" not in row]


def _methods(record: Record, cite: Citations) -> Iterator[str]:
    if tested := [row for row in _own_rows(record) if not math.isnan(row["p"])]:
        kinds = [counted(count, SPLIT_KINDS[kind]) for kind, count in Counter(row["kind"] for row in tested).items()]
        yield (
            f"We checked {listing(kinds)} for conflict by node splitting {cite('splits')}. Each split compares an "
            "estimate from the direct evidence, under a reference prior, with one from everything else."
        )
        for method, words in (("PSIS", "importance sampling"), ("prediction", "a predictive check")):
            if count := sum(row["method"] == method for row in tested):
                source = f" {cite('psis')}" if method == "PSIS" else ""
                yield f"For {count:,} of them, {words}{source} took the place of a refit."
        family = [row["kind"] if row["kind"] in ("split", "loop") else "" for row in tested]
        families = {key: [row for row, own in zip(tested, family, strict=True) if own == key] for key in family}
        shared = 2 if {"", "loop"} <= families.keys() else 1
        if any(_sharper_than_holm(own, 1 if key == "split" else shared) for key, own in families.items()):
            yield (
                f"We adjusted the p-values for the number of checks by the step-down maximum {cite('step-down')}, "
                f"with Holm's adjustment {cite('holm')} as an upper bound."
            )
        elif len(tested) > len(families):
            yield f"We adjusted the p-values for the number of checks by Holm's method {cite('holm')}."
        if "split" in families and len(families) > 1:
            yield "The chosen comparisons were a separate family."
        yield f"An adjusted p under {CONFLICT_BELOW} was a conflict, and one under {SUSPECT_BELOW} a possible one."
        if any(row["kind"] == "loop" for row in tested):
            yield (
                "For a loop, all the direct evidence on one quantity was given an inconsistency parameter, which a "
                "trial's two arms shared equally. The loops had half of the error rate, and the other checks half."
            )


def _untested(record: Record, _: Citations) -> Iterator[str]:
    rows = _own_rows(record)
    if untested := sum(math.isnan(row["p"]) for row in rows):
        noun = "further split" if untested < len(rows) else "node split"
        yield f"There was no p-value for {counted(untested, noun)}."


SECTION = Section(
    "splits",
    "Direct against indirect evidence",
    _blocks,
    results=("conflict",),
    question=KeyQuestion.CONFLICT,
    within="conflict",
    findings=[FindingRule(asked_splits, 130)],
    methods=[MethodsText("Conflict", _methods, 60), MethodsText("Conflict", _untested, 62)],
    data=lambda document: {"conflict": keyed_rows("split", document["conflict"], "by_node")},
)
