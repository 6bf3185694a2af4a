"""Tables of what the data tell, and what the priors do."""

import json
import math
import string

from consilience.analysis.criticism.identifiability.learning import Interval
from consilience.analysis.results.document import Document
from consilience.analysis.sensitivity.change import MATERIAL, is_material
from consilience.analysis.sensitivity.other_priors import Refit
from consilience.analysis.sensitivity.power_scaling import LITTLE, MOST_QUANTITIES, THRESHOLD
from consilience.errors import counted, listing
from consilience.output.report.centres import median_and_interval
from consilience.output.report.tables.table import Cell, Table, cells, largest, most_notable, unconverged
from consilience.output.report.wording import NO_VALUE, Names, decimals, digits_for, figure

MOST_STATED = 8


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
    notes.append("A flat prior has no weight to scale, so only the refits under other priors show its influence.")
    error = largest(max(found[name]["prior_mcse"], found[name]["likelihood_mcse"]) for name in shown)
    notes.append(f"From {THRESHOLD} up, a sensitivity is notable. Largest MCSE: {error}.")
    notes += [f"Only the first {len(found)} quantities were scaled."] * (len(found) == MOST_QUANTITIES)
    columns = ["Quantity", "To the priors", "To the likelihood", "Priors that matter", "Diagnosis"]
    return Table("Sensitivity to power-scaling", columns, rows, notes + unconverged(document))


def other_priors(document: Document, most_rows: int) -> Table:
    """The quantities that move most, with a column for each set of priors."""
    names, refits = Names(document), document["other_priors"]["refits"]
    compared = [
        name for name in document["study"]["quantities"] if any(name in each["change"] for each in refits.values())
    ]

    def furthest(name: str) -> float:
        return max(each["change"][name]["value"] for each in refits.values() if each["change"])

    first = compared[:1]
    shown, notes = most_notable(
        compared, most_rows, lambda name: math.inf if name in first else furthest(name), "those that move most"
    )
    rows = [
        cells(
            names.label(name),
            median_and_interval(document["summary"][name]),
            *(_refitted(each, name) for each in refits.values()),
        )
        for name in shown
    ]
    if decision := document.get("decision"):
        bests = [
            Cell(names.label(each["best"]) or NO_VALUE, each["best"] not in ("", decision["best"]))
            for each in refits.values()
        ]
        leads = [decision["advantage"], *(each["advantage"] for each in refits.values())]
        rows.append(cells("Best strategy", names.label(decision["best"]), *bests))
        rows.append(
            cells(
                f"Lead of {names.label(decision['best'])} (MCSE)",
                *(f"{names.money(each['value'])} ({names.money(each['se'], 2)})" for each in leads),
            )
        )
    error = largest(each["change"][name]["se"] for each in refits.values() if each["change"] for name in shown)
    notes.insert(
        0,
        f"Median, or for an indicator or a rank the mean (95% interval). "
        f"! marks a change of over {MATERIAL} SDs. Largest MCSE of a change: {error} SDs.",
    )
    letters = dict(zip(refits, string.ascii_uppercase, strict=False))
    for name, refit in refits.items():
        by_text: dict[str, list[str]] = {}
        for prior, text in refit["priors"].items():
            by_text.setdefault(text, []).append(prior)
        stated = "; ".join(f"for {listing(own, 8)}, {text}" for text, own in list(by_text.items())[:MOST_STATED])
        more = "; and others, which the JSON lists" if len(by_text) > MOST_STATED else ""
        notes.append(f"{letters[name]}. {name}{'' if refit['converged'] else ' (not converged)'}: {stated}{more}.")
    columns = ["Quantity", "As given", *(f"Priors {letter}" for letter in letters.values())]
    return Table("The results under other priors", columns, rows if refits else [], notes)


def _refitted(refit: Refit, quantity: str) -> Cell:
    if not refit["converged"]:
        return Cell(NO_VALUE)
    moved = is_material(refit["change"][quantity])
    return Cell(median_and_interval(refit["summary"][quantity]) + (" !" if moved else ""), moved)
