"""Tables of what the data tell, and what the priors do."""

import json
import math

from consilience.criticism.identifiability.learning import Interval
from consilience.errors import counted, listing
from consilience.report.tables.table import Cell, Table, cells, largest, most_notable, unconverged
from consilience.report.wording import NO_VALUE, Names, decimals, digits_for, figure
from consilience.results.document import Document
from consilience.sensitivity.power_scaling import LITTLE, MOST_QUANTITIES, THRESHOLD


def _interval(ends: Interval, fewer: int = 0) -> str:
    if math.isnan(ends["median"]):
        return "flat"
    digits = digits_for(ends["median"], (ends["q97.5"] - ends["q2.5"]) / 4) - fewer
    # JSON has no infinity, so an end that was saved as one comes back as NaN.
    both = (ends["q2.5"], "-∞"), (ends["q97.5"], "∞")
    lower, upper = (figure(end, digits) if math.isfinite(end) else endless for end, endless in both)
    return f"{lower} to {upper}"


def rank_line(document: Document) -> str:
    found = document["identifiability"]
    if found["reason"]:
        return found["reason"]
    line = (
        f"{counted(int(found['items']), 'item')} on {counted(found['parameters'], 'parameter')}: the rank is "
        f"{found['rank']:,}, so there {'is' if found['degrees_of_freedom'] == 1 else 'are'} "
        f"{counted(int(found['degrees_of_freedom']), 'degree')} of freedom."
    )
    if (subsets := found["minimal_subsets"])["count"]:
        which = (
            "the quantities"
            if subsets["quantities"] == document["study"]["quantities"]
            else listing(subsets["quantities"])
        )
        assumed = set(subsets["quantities"]) & set(found["unidentified"])
        line += (
            f" {'' if subsets['complete'] else 'At least '}{counted(subsets['count'], 'minimal subset')} of the "
            f"sources would identify {which}{', given the priors that no data inform' * bool(assumed)}."
        )
    return line


def subset_scenarios(document: Document) -> str:
    """As study.toml would have them. A JSON list of strings is a TOML one."""
    return "\n\n".join(
        f'[[scenarios]]\nname = "Minimal subset {number}"\nkeep = {json.dumps(sources, ensure_ascii=False)}'
        for number, sources in enumerate(document["identifiability"]["minimal_subsets"]["examples"], 1)
    )


def learning(document: Document, most: int, labelled: bool = False) -> Table:
    names, found, quantities = Names(document), document["identifiability"]["nodes"], document["study"]["quantities"]
    shown, notes = most_notable(
        found,
        most,
        lambda name: (found[name]["identified"] is False) + (name in quantities[: most // 2]) + found[name]["at_bound"],
    )
    rows = []
    for name in shown:
        row = found[name]
        verdict = (
            "no data"
            if not row["has_data"]
            else "yes"
            if row["identified"] is True
            else "no"
            if row["identified"] is False
            else NO_VALUE
        )
        if verdict == "yes" and row["assumed"]:
            verdict = "in part"
        ratio = "<0.01" if row["width_ratio"] < 0.01 else decimals(row["width_ratio"], 2)
        posterior = Cell(_interval(row["posterior"]) + " !" * row["at_bound"], row["at_bound"])
        rows.append(
            cells(
                names.node(name) if labelled else name,
                _interval(row["prior"], fewer=1),
                posterior,
                ratio,
                Cell(verdict, verdict == "no"),
            )
        )
    notes.append(
        f"The priors are simulated. Largest MCSE of a width: "
        f"{largest(found[name]['width_ratio_mcse'] for name in shown)}."
    )
    notes += ["“In part” means that it also depends on a parameter with no data."] * any(
        row[-1].text == "in part" for row in rows
    )
    notes += ["! marks a posterior that reaches a limit of its prior."] * any(found[name]["at_bound"] for name in shown)
    columns = ["Node", "Prior, 95%", "Posterior, 95%", "Width left", "Identified"]
    return Table("Prior against posterior", columns, rows, [rank_line(document), *notes, *unconverged(document)])


def sensitivity(document: Document, most: int, labelled: bool = False) -> Table:
    names, found = Names(document), document["sensitivity"]
    shown, notes = most_notable(found, most, lambda name: found[name]["prior"])
    rows = []
    for name in shown:
        row = found[name]
        each = sorted(
            ((own["value"], prior) for prior, own in row["priors"].items() if own["value"] >= THRESHOLD / 5),
            reverse=True,
        )
        rows.append(
            cells(
                names.node(name) if labelled else name,
                Cell(decimals(row["prior"], 3), row["prior"] >= THRESHOLD),
                decimals(row["likelihood"], 3),
                ", ".join(f"{prior} {decimals(value, 2)}" for value, prior in each[:3]) or NO_VALUE,
                row["diagnosis"] if row["diagnosis"] != LITTLE else NO_VALUE,
            )
        )
    error = largest(max(found[name]["prior_mcse"], found[name]["likelihood_mcse"]) for name in shown)
    notes.append(f"From {THRESHOLD} up, a sensitivity is notable. Largest MCSE: {error}.")
    notes += [f"Only the first {len(found)} quantities were scaled."] * (len(found) == MOST_QUANTITIES)
    columns = ["Quantity", "To the priors", "To the likelihood", "Priors that matter", "Diagnosis"]
    return Table("Sensitivity to power-scaling", columns, rows, notes + unconverged(document))
