"""Tables of what further information would be worth."""

import math

from consilience.analysis.decision.information import Value
from consilience.analysis.decision.stakes import Information, Precision
from consilience.analysis.research.nested import METHOD
from consilience.analysis.results.document import Document, Outcome
from consilience.errors import listing
from consilience.language.syntax import split_names
from consilience.output.report.tables.table import (
    Cell,
    Marks,
    Table,
    cells,
    headings,
    largest,
    most_notable,
    outcomes,
    points,
    unconverged,
)
from consilience.output.report.wording import NO_VALUE, Names, figure, sd_now, sd_with, share, size_in_words


def _ranking(document: Document, title: str, heading: str, values: dict[str, Value], most: int, method: bool) -> Table:
    names, marks, evpi = Names(document), Marks(), document["decision"]["evpi"]["value"]
    asked = document["research"]["groups"] if method else {}
    shown, notes = most_notable(
        values, most, lambda name: math.inf if name in asked else values[name]["value"], "the largest"
    )
    rows = [
        cells(
            (names.group(name) if method else name) + marks.of(value["note"]),
            names.money(value["value"]),
            names.money(value["se"], 2),
            share(value["value"], evpi),
            *[value["method"]] * method,
        )
        for name in shown
        for value in [values[name]]
    ]
    columns = [heading, "EVPPI" if method else "EVSI", "MCSE", "Share of EVPI", *["Regression"] * method]
    return Table(title, columns, rows, [*notes, *marks.notes, *unconverged(document)])


def parameters(document: Document, most: int) -> Table:
    title, values = "The value of learning each input exactly", document["decision"].get("evppi", {})
    table = _ranking(document, title, "Input", values, most, method=True)
    table.notes.extend(document["research"]["notes"])
    return table


def sources(document: Document, most: int) -> Table:
    values = document["decision"].get("more_of_the_same", {})
    return _ranking(document, "The value of as much again from each source", "Source", values, most, method=False)


def proposed(document: Document) -> Table:
    names, marks, decision, rows, notes = Names(document), Marks(), document["decision"], [], []
    for study, sizes in decision.get("evsi", {}).items():
        about = document["research"]["proposed"][study]
        for size, value in sizes.items():
            net, best = decision.get("enbs", {}).get(study, {}).get(size), decision.get("best_size", {}).get(study)
            pays = bool(net and net["value"] > 0 and size == best and len(sizes) > 1)
            rows.append(
                cells(
                    study + marks.of(value["note"]),
                    (size_in_words(about["sizes"][size], brief=True) or NO_VALUE) + " (best)" * pays,
                    names.money(value["value"]),
                    names.money(about["cost"].get(size, math.nan)),
                    names.money(net["value"]) if net else NO_VALUE,
                    names.money(value["se"], 2),
                )
            )
        if (limit := decision["evsi_limit"].get(study)) and not math.isnan(limit["value"]):
            notes.append(
                f"“{study}” measures {listing(about['measures'], 4)}. No size could be worth more than exact "
                f"knowledge of that, which is put at {names.with_error(limit)}."
            )
        if corrected := [size for size, value in sizes.items() if value["method"] == METHOD]:
            where = f" at a size of {listing(corrected)}" if len(corrected) < len(sizes) else ""
            notes.append(f"The value of “{study}”{where} comes from refits to its simulated data.")
        if (nested := decision.get("evsi_nested", {}).get(study)) and nested["size"] not in corrected:
            found = nested["note"] if math.isnan(nested["value"]) else f"{names.with_error(nested)}. {nested['note']}"
            notes.append(f"Checked by {nested['refits']:,} refits at a size of {nested['size']}: {found}".strip())
    columns = ["Study", "Size", "EVSI", "Cost", "Net gain (ENBS)", "MCSE"]
    return Table("The proposed studies", columns, rows, [*notes, *marks.notes, *unconverged(document)])


def _listed(information: Information, names: Names, kind: str, document: Document) -> dict[str, Value]:
    if kind == "evppi":
        return {names.group(name): value for name, value in information.get("evppi", {}).items()}
    if kind == "more_of_the_same":
        return information.get("more_of_the_same", {})
    proposed = document["research"]["proposed"]
    corrected = {
        (study, size)
        for each in document["precision"].values()
        for study, sizes in each.get("evsi", {}).items()
        for size, value in sizes.items()
        if value["method"] == METHOD
    }
    return {
        f"{study}, {size_in_words(proposed[study]['sizes'][size])}".strip(", "): value
        for study, sizes in information.get("evsi", {}).items()
        for size, value in sizes.items()
    } | {
        f"{study}, checked by refits at {value['size']}": value
        for study, value in information.get("evsi_nested", {}).items()
        if (study, value["size"]) not in corrected
    }


def variances(document: Document, kind: str, most: int, most_columns: int) -> Table:
    """`kind` is a key of the JSON: evppi, evsi or more_of_the_same."""
    names, marks = Names(document), Marks()
    precision: dict[str, Precision] = dict(list(document["precision"].items())[:most_columns])
    values = {quantity: _listed(each, names, kind, document) for quantity, each in precision.items()}
    variance = {quantity: each["variance"]["value"] or math.nan for quantity, each in precision.items()}
    first = next(iter(values))
    shown, notes = most_notable(
        values[first], most, lambda row: max(v[row]["value"] / variance[q] for q, v in values.items()), "the largest"
    )

    def cell(quantity: str, row: str) -> Cell:
        fall = values[quantity][row]["value"]
        text = f"{sd_with(document, quantity, fall)} ({share(fall, variance[quantity])})"
        return (
            Cell(text, shade=min(1, fall / variance[quantity]))
            if math.isfinite(fall / variance[quantity])
            else Cell(NO_VALUE)
        )

    rows = [
        cells(row + marks.of(*dict.fromkeys(v[row]["note"] for v in values.values())), *(cell(q, row) for q in values))
        for row in shown
    ]
    errors = (100 * v[row]["se"] / variance[quantity] for quantity, v in values.items() for row in shown)
    notes = [
        f"The SD to expect, and the fall in variance, which has an MCSE of at most {points(errors)}.",
        *notes,
        *marks.notes,
        *(document["research"]["notes"] if kind == "evppi" else ()),
        *unconverged(document),
    ]
    title, heading = {
        "evppi": ("Precision if each input were known exactly", "Input"),
        "evsi": ("Precision after each proposed study", "Study"),
        "more_of_the_same": ("Precision with as much again from each source", "Source"),
    }[kind]
    now = [cells("As now", *(figure(sd_now(document, quantity)) for quantity in precision))] if rows else []
    return Table(title, [heading, *headings(names, list(precision))], now + rows, notes)


def by_scenario(document: Document, most_columns: int = 4) -> Table:
    """Each study at the main analysis's best or largest size, and then the groups that were asked for."""
    names, research, decided = Names(document), document["research"], "decision" in document
    best = document["decision"].get("best_size", {}) if decided else {}
    sizes = {study: best.get(study, list(about["sizes"])[-1]) for study, about in research["proposed"].items()}
    quantity = next(iter(document.get("precision", {})), "")

    def written(value: Value, outcome: Outcome) -> str:
        if decided:
            return f"{names.money(value['value'])} ({names.money(value['se'], 2)})"
        return f"{figure(sd_now(outcome, quantity))} to {sd_with(outcome, quantity, value['value'])}"

    rows, errors = [], []
    for name, outcome in outcomes(document):
        found: Information | None = outcome.get("decision") if decided else outcome.get("precision", {}).get(quantity)
        if found and "evppi" in found:
            values = [found["evsi"][study][size] for study, size in sizes.items()]
            values = (values + [found["evppi"][group] for group in research["groups"]])[:most_columns]
            rows.append(cells(name, *(written(value, outcome) for value in values)))
            errors += [100 * v["se"] / (found["variance"]["value"] or math.nan) for v in values if not decided]  # type: ignore[typeddict-item]
    columns = [
        f"{study}, {size_in_words(research['proposed'][study]['sizes'][size], brief=True)}".strip(", ")
        for study, size in sizes.items()
    ]
    columns = (columns + [f"Learning {listing(split_names(group))}" for group in research["groups"]])[:most_columns]
    note = (
        "EVSI, before the study's cost, or EVPPI (MCSE)."
        if decided
        else f"The SD of {names.in_a_sentence(quantity)}, now and after. MCSE: up to {largest(errors)}% of a variance."
    )
    return Table(
        "The value of research by scenario", ["Evidence", *columns], rows if columns and len(rows) > 1 else [], [note]
    )
