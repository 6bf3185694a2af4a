"""Tables of what changes when a source is left out."""

import math

from consilience.analysis.results.document import Document
from consilience.errors import listing
from consilience.output.report.tables.table import (
    EXTRAPOLATED,
    MOST_COLUMNS,
    Cell,
    Marks,
    Table,
    cells,
    headings,
    largest,
    most_notable,
    shaded,
    unconverged,
)
from consilience.output.report.wording import NO_VALUE, Names, decimals, figure, p_value

FROM_PRIORS = "Without it a prior takes the place of the evidence, so no strategy is called the best."
ONLY_SPLIT = "The other evidence cannot predict its values. Its split checks what it shares with them."


def influence(document: Document, most: int, most_columns: int = MOST_COLUMNS) -> Table:
    found, checks = document["influence"], document.get("sources", {})
    quantities = document["study"]["quantities"][:most_columns]

    def size(source: str) -> float:
        return max((abs(row["shift"]) for row in found[source].values() if math.isfinite(row["shift"])), default=0)

    shown, notes = most_notable(found, most, size)
    rows = []
    for source in shown:
        failed = source in checks and not checks[source]["converged"]
        shifts = [found[source][q]["shift"] if q in found[source] else math.nan for q in quantities]
        rows.append([Cell(source + " (unreliable)" * failed, failed), *(shaded(shift, 3, 1) for shift in shifts)])
    errors = [row["shift_mcse"] for source in shown for q, row in found[source].items() if q in quantities]
    notes.append(f"Largest MCSE: {largest(errors)}.")
    if left := len(document["study"]["quantities"]) - len(quantities):
        notes.append(f"The saved tables have {left:,} more of the quantities.")
    columns = ["Source", *headings(Names(document), quantities)]
    return Table("Shift without each source, in SDs", columns, rows, notes + unconverged(document))


def sources(document: Document, most: int) -> Table:
    """Results of earlier releases lack some of the columns."""
    names, checks = Names(document), document["sources"]

    def importance(name: str) -> float:
        check = checks[name]
        decisive = "decision" in document and check["best"] != document["decision"]["best"]
        return 2 if not check["converged"] else 1 if decisive else -check["loo_p"]

    shown, notes = most_notable(checks, most, importance)
    deciding, marks, rows, nan = (
        any(check["best"] or check["from_priors"] for check in checks.values()),
        Marks(),
        [],
        math.nan,
    )
    for name in shown:
        check = checks[name]
        split = check["converged"] and math.isnan(check["loo_p"]) and check.get("conflict_p", nan) >= 0
        remarks = (
            ONLY_SPLIT if split else check["note"],
            EXTRAPOLATED * check.get("loo_p_extrapolated", False),
            FROM_PRIORS if check["from_priors"] else "",
        )
        own = [
            Cell(name + marks.of(*remarks), not check["converged"]),
            *cells(p_value(check["loo_p"]), p_value(check.get("ppp", nan))),
            *cells(method(check.get("method", "refit"), check.get("pareto_k", nan), check["converged"])),
        ]
        if deciding:
            own += cells(names.label(check["best"]) or NO_VALUE, names.money(check.get("advantage", nan)))
            own += cells(names.money(check.get("evpi", nan), 2))
        rows.append(own)
    each = [checks[name] for name in shown]
    error = f"Largest MCSE: p {largest(e for row in each for e in (row['loo_p_mcse'], row.get('ppp_mcse', nan)))}"
    if deciding:
        error += f", lead {largest(row.get('advantage_mcse', nan) for row in each)}"
        error += f", EVPI {largest(row.get('evpi_mcse', nan) for row in each)}"
        error += ". The lead is that of the strategy which is best with all the evidence"
    columns = [
        "Source",
        "Leave-out p",
        "Posterior predictive p",
        "Method",
        *["Best without it", "Lead", "EVPI"] * deciding,
    ]
    return Table("Each source left out", columns, rows, [*notes, f"{error}.", *marks.notes, *unconverged(document)])


def method(name: str, pareto_k: float, reliable: bool) -> str:
    """How evidence was left out. A refit that has a k was made because of it."""
    shown = name if reliable or name == "refit" else "none"
    return shown + f" (k = {decimals(pareto_k, 2)})" * math.isfinite(pareto_k)


def cross_validation(document: Document, most: int) -> Table:
    names, found, marks = Names(document), document["cross_validation"], Marks()
    shown, notes = most_notable(found, most, lambda name: -found[name]["p"] if found[name]["reliable"] else -0.05)
    rows = [
        cells(
            Cell(
                names.observation(name) + marks.of(EXTRAPOLATED * row.get("extrapolated", False)), not row["reliable"]
            ),
            *(decimals(row["elpd"], 2), figure(row["elpd_mcse"], 1), p_value(row["p"])),
            method(row["method"], row["pareto_k"], row["reliable"]),
        )
        for name, row in ((name, found[name]) for name in shown)
    ]
    columns = ["Observation", "Log predictive density", "MCSE", "p", "Method"]
    notes = [*notes, validation_line(document), *marks.notes, *unconverged(document)]
    return Table("Each observation left out", columns, rows, notes)


def validation_line(document: Document) -> str:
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
            f" elpd_loo is {decimals(fit['elpd_loo'], 1)} (MCSE {figure(fit['elpd_loo_mcse'], 1)}; "
            f"standard error {decimals(fit['elpd_loo_se'], 1)})."
        )
    return line
