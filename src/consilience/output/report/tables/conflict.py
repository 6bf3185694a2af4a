"""Tables of the splits, and of the biases that would mend them."""

import math
from typing import Literal

from consilience.analysis.criticism.conflict.checks import Conflict
from consilience.analysis.criticism.conflict.splitting import MOST_SHARED
from consilience.analysis.criticism.sides import Side
from consilience.analysis.results.document import Document, Outcome
from consilience.analysis.sensitivity.tipping import LARGEST_RATIO
from consilience.engine.graph.scales import Scale
from consilience.errors import listing
from consilience.output.report.tables.table import (
    EXTRAPOLATED,
    Cell,
    Marks,
    Table,
    cells,
    most_notable,
    points,
    unconverged,
)
from consilience.output.report.wording import NO_VALUE, Names, digits_for, figure, p_value, percentage

MOST_NODES = 4
SCALES: dict[str, str] = {Scale.LOGIT: "odds ratio", Scale.LOG: "ratio", Scale.CLOGLOG: "hazard ratio"}
ENDS: tuple[Literal["median", "q2.5", "q97.5"], ...] = ("median", "q2.5", "q97.5")


def _side(side: Side) -> str:
    if not math.isfinite(side["mean"]):
        return NO_VALUE
    return f"{figure(side['mean'], digits_for(side['mean'], side['sd']))} ({figure(side['sd'], 2)})"


def splits(outcome: Outcome, title: str, most: int) -> Table:
    found = outcome["conflict"]

    def importance(name: str) -> float:
        row = found[name]
        failed = not (row["converged"] or row["skipped"])
        return 2 if row["kind"] == "split" else -0.05 if failed else -row["p"]

    (shown, notes), marks, rows = most_notable(found, most, importance), Marks(), []
    for name in shown:
        row = found[name]
        remarks = [row["reason"], row.get("note", "")]
        if row["extrapolated"]:
            remarks.append(EXTRAPOLATED)
        if row["method"] in ("PSIS", "prediction"):
            remarks.append("By reweighting, not a refit." if row["method"] == "PSIS" else "By prediction, not a split.")
        if row["shared"] and not math.isnan(row["p"]):
            # The list stops at a limit, so the rest cannot then be counted.
            shared = row["shared"] if len(row["shared"]) < MOST_SHARED else [*row["shared"][:3], "many more"]
            remarks.append(f"Both sides inform {listing(shared, 4)}.")
        if row["cut"] and not math.isnan(row["p"]):
            remarks.append(f"The direct side takes {listing(row['cut'], 4)} from the rest, with no feedback.")
        by_node = row["by_node"]
        if len(by_node) > MOST_NODES:
            remarks.append(f"The {MOST_NODES} nodes that differ most are shown. The p is for all of them together.")
            worst = sorted(by_node, key=lambda node: by_node[node]["p"] if by_node[node]["p"] >= 0 else 2)[:MOST_NODES]
            by_node = {node: part for node, part in by_node.items() if node in worst}
        flag = Cell(p_value(row["p_adjusted"]) + " !" * row["suspect"], row["suspect"])
        label = Cell(name + marks.of(*remarks), row["suspect"] or not row["converged"])
        parts = by_node or {"".join(row["nodes"][:1]): row}
        for number, (node, part) in enumerate(parts.items()):
            tests = (
                cells(p_value(row["p"]), figure(row["p_mcse"], 1), flag, _detectable(row))
                if number == 0
                else cells("", "", "", "")
            )
            rows.append(
                [
                    label if number == 0 else Cell(""),
                    *cells(node or NO_VALUE, _side(part["direct"]), _side(part["indirect"])),
                    *tests,
                ]
            )
    notes.insert(
        0, "Each side is a mean (SD). “Could miss” is about the least bias that the check would find 19 times in 20."
    )
    notes += ["! marks evidence that is at odds with the rest."] * any(found[name]["suspect"] for name in shown)
    columns = ["Split", "Node", "Direct", "Indirect", "p", "MCSE", "Adjusted p", "Could miss"]
    return Table(title, columns, rows, notes + marks.notes + unconverged(outcome))


def _detectable(row: Conflict) -> str:
    if not math.isfinite(size := row["detectable"]):
        return NO_VALUE
    if not Scale(row["scale"]).is_ratio:
        return figure(size, 2)
    return (
        f"×{figure(math.exp(size), 3 if size < 0.25 else 2)}"
        if size < math.log(LARGEST_RATIO)
        else f">×{LARGEST_RATIO}"
    )


def heterogeneity(document: Document) -> Table:
    rows = [
        cells(
            name,
            f"{row['groups']:,}",
            "{} ({} to {})".format(*(figure(row["sd"][end], 2) for end in ENDS)),
            figure(row["sd"]["median_mcse"], 1),
            "{} ({} to {})".format(*(percentage(row["i2"][end]) for end in ENDS)),
            points([100 * row["i2"]["median_mcse"]]),
        )
        for name, row in document["heterogeneity"].items()
    ]
    columns = ["Random effect", "Groups", "SD between them", "MCSE", "I²", "MCSE"]
    return Table("Heterogeneity", columns, rows, ["Median (95% interval).", *unconverged(document)])


def _size(bias: float, scale: str, digits: int = 3) -> str:
    return (
        f"{'+' * (bias > 0)}{figure(bias, digits)}"
        if not Scale(scale).is_ratio
        else f"×{figure(math.exp(min(bias, 700)), digits)}"
    )


def _bias(value: float, error: float, scale: str) -> str:
    if not abs(value) > 0:
        return "none needed" if value == 0 else NO_VALUE
    return f"{_size(value, scale)} ({figure(error * (math.exp(min(value, 700)) if Scale(scale).is_ratio else 1), 1)})"


def biases(document: Document) -> Table:
    names, marks, rows = Names(document), Marks(), []
    deciding = any(check["switches"] for check in document["bias"].values())
    for source, check in document["bias"].items():
        scale, changes = check["scale"], []
        for side in (check["switches"].get(side) for side in ("below", "above") if deciding):
            if side and side["to"]:
                changes.append(f"{_bias(side['value'], side['se'], scale)}: {names.label(side['to'])}")
            else:
                changes.append(
                    f"not as far as {_size(side['searched'], scale, 2)}" if side and side["searched"] else NO_VALUE
                )
        remarks = [check["reason"], f"The bias acts on {listing(check['acts_on'])}." * bool(check["acts_on"])]
        if scale and (posterior := check["posterior"]):
            median, lower, upper = (
                _size(end, scale) for end in (posterior["median"], posterior["q2.5"], posterior["q97.5"])
            )
            remarks.append(
                f"With the prior {check['prior']}, the bias is {median} ({lower} to {upper}), "
                + (
                    f"and the conflict p is {p_value(check['p'])}."
                    if check["p"] >= 0
                    else "and there is no conflict p."
                )
            )
        sizes = (_bias(each["value"], each["se"], scale) for each in (check["clears"], check["agrees"]))
        rows.append(
            cells(
                source + marks.of(*remarks),
                SCALES.get(scale, scale) or NO_VALUE,
                *sizes,
                *changes,
            )
        )
    columns = ["Source", "Scale", "Clears the conflict", "Matches the rest"]
    columns += ["Decision changes, if it understates", "Decision changes, if it overstates"] * deciding
    note = "A bias is what the source shows relative to the truth, with its MCSE in brackets."
    return Table("Tipping points", columns, rows, [note, *marks.notes, *unconverged(document)])
