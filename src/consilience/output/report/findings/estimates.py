"""The estimates, their fit, and the sources that drive them."""

import math
from collections.abc import Iterator

from consilience.analysis.criticism.validation.influence import distance
from consilience.analysis.results.document import Document
from consilience.analysis.sensitivity.change import MATERIAL, change, is_material, is_slight, takes_few_values
from consilience.errors import counted, listing
from consilience.output.report.centres import is_skewed, median_and_interval
from consilience.output.report.findings.finding import Finding
from consilience.output.report.wording import Names, decimals, digits_for, figure, p_value

QUANTITIES_IN_WORDS = 3
# The most that an observation which fits can add to the deviance: a fair coin's.
COIN_TOSS_DEVIANCE = 2 * math.log(2)
# The posterior predictive p is lenient, so one this small is beyond doubt.
MISFIT_BELOW = 0.01
# Beyond this ratio of SDs, the estimate without a source is little more than a prior.
LITTLE_LEFT = 10
# A source whose loss moves an estimate that far, but does not widen it this much, is in conflict rather than needed.
MUCH_WIDER = 3


def misfit(document: Document, names: Names) -> Iterator[Finding]:
    """Said whether or not the refits could find who is to blame."""
    if not (fit := document.get("fit")):
        return
    deviance, count = fit["residual_deviance"], fit["observations"]
    # How large a deviance to expect depends on the distribution, so replicates have the last word.
    large, ppp = deviance > COIN_TOSS_DEVIANCE * count + 3 * math.sqrt(2 * count), fit.get("ppp", math.nan)
    if (large and not ppp > 0.05) or (ppp < MISFIT_BELOW and deviance > count):
        items = document.get("items", {})
        worst = sorted(items, key=lambda node: -items[node]["deviance"])[:2]
        detail = f"The residual deviance is {decimals(deviance, 1)} for {counted(count, 'observation')}"
        detail += f" (posterior predictive p: {p_value(ppp)})." if ppp >= 0 else "."
        detail += f" The worst fit is to {listing(list(map(names.observation, worst)))}." if worst else ""
        yield Finding("The model fits the evidence poorly.", detail, "fit", True)


def influence(document: Document, names: Names) -> Iterator[Finding]:
    """The source that most changes the study's first quantity, in mean or in spread."""
    quantity, influence = next(iter(document["study"]["quantities"]), ""), document.get("influence", {})
    if not quantity or len(influence) < 2 or (full := document["summary"][quantity])["heavy_tail"]:
        return
    checks = document.get("sources", {})
    distances = {
        source: moved
        for source, rows in influence.items()
        if rows
        and (source not in checks or checks[source]["converged"])
        and math.isfinite(moved := distance(rows[quantity]))
    }
    source = max(distances, key=distances.__getitem__, default="")
    if not source or distances[source] < 3 * (row := influence[source][quantity])["shift_mcse"]:
        return
    needed = [
        name
        for name in distances
        if distances[name] > LITTLE_LEFT and influence[name][quantity]["sd_ratio"] > MUCH_WIDER
    ]
    if len(needed) > 1:
        least = figure(min(influence[name][quantity]["sd_ratio"] for name in needed), 2)
        headline = f"{listing(needed, 5)} are each needed to estimate {names.in_a_sentence(quantity)}."
        detail = f"Without any one of them, little is known: the SD is at least {least} times as large."
        if unknown := [name for name in influence if name not in distances]:
            detail += f" The influence of {listing(unknown, 3)} could not be measured."
        yield Finding(headline, detail, "influence")
        return
    # A change in the SD has about the error of a shift.
    errors = {name: influence[name][quantity]["shift_mcse"] for name in distances}
    level = [
        name for name in distances if distances[source] - distances[name] < 3 * math.hypot(errors[source], errors[name])
    ] or [source]
    source, row = level[0], influence[level[0]][quantity]
    digits, shift = digits_for(full["mean"], full["sd"]), abs(row["shift"])
    without = "Without it" if len(level) == 1 else f"Without {source}"
    detail = (
        f"{without}, little is known: the SD is {figure(row['sd_ratio'], 2)} times as large."
        if row["sd_ratio"] > LITTLE_LEFT
        else f"{without}, the mean moves from {figure(full['mean'], digits)} to {figure(row['mean'], digits)}, "
        f"which is {decimals(shift, 1 + (shift < 0.1))} standard deviations, and its SD goes from "
        f"{figure(full['sd'], 2)} to {figure(row['sd'], 2)}."
    )
    verb = "has" if len(level) == 1 else "have"
    headline = f"{listing(level, 4)} {verb} the most influence on {names.in_a_sentence(quantity)}"
    if len(level) > 1:
        detail = f"They are level, to within Monte Carlo error. {detail}"
    if unknown := [name for name in influence if name not in distances]:
        headline += ", of those that could be measured"
        detail += f" That of {listing(unknown, 3)} could not be, and may be larger."
    yield Finding(f"{headline}.", detail, "influence")


def assumptions(document: Document, names: Names) -> Iterator[Finding]:
    """With no decision to overturn, the scenarios that change the study's first quantity."""
    quantity, scenarios = next(iter(document["study"]["quantities"]), ""), document.get("scenarios", {})
    if not (quantity and scenarios) or "decision" in document:
        return
    full = document["summary"][quantity]
    rows = {
        name: row for name, each in scenarios.items() if each["converged"] and (row := each["summary"].get(quantity))
    }
    changes = {name: change(full, row) for name, row in rows.items()}
    subject = names.in_a_sentence(quantity)
    moved = [name for name in rows if is_material(changes[name])]
    unclear = [
        f"“{name}”" for name in scenarios if name not in moved and not (name in rows and is_slight(changes[name]))
    ]
    caveat = f" There is no clear answer in {listing(unclear, 3)}." if unclear else ""
    if moved:
        moved.sort(key=lambda name: -changes[name]["value"])
        cases = [f"{median_and_interval(rows[name])} in the scenario “{name}”" for name in moved]
        centre = "mean" if takes_few_values(full) else "median"
        detail = f"Its {centre} is {median_and_interval(full)} in the main analysis, but {listing(cases, 2)}.{caveat}"
        cause = "which evidence is used" if all(scenarios[name]["dropped"] for name in moved) else "what is assumed"
        yield Finding(f"{subject} depends on {cause}.", detail, "scenarios", True)
    elif len(unclear) < len(scenarios):
        detail = f"Neither its centre nor its spread moves by as much as {MATERIAL} SDs.{caveat}"
        headline = f"{subject} changes little between the scenarios{' that could be checked' if unclear else ''}."
        yield Finding(headline, detail, "scenarios", reassures=True)


def estimates(document: Document, names: Names) -> Iterator[Finding]:
    if modes := document.get("modes"):
        headline = f"The chains settled in {len(modes)} different modes, so there is no single estimate."
        yield Finding(headline, "One table shows each mode apart. The others pool them.", "estimates", True)
        return
    sentences = []
    for quantity in document["study"]["quantities"][:QUANTITIES_IN_WORDS]:
        row = document["summary"][quantity]
        if math.isnan(row["median"]):
            continue
        digits = digits_for(row["median"], (row["q97.5"] - row["q2.5"]) / 4)
        mean = figure(row["mean"], names.digits(row["mean"], digits))
        centre = f"median {figure(row['median'], digits)}" if is_skewed(row) else mean
        interval = f"{figure(row['q2.5'], digits)} to {figure(row['q97.5'], digits)}"
        sentences.append(f"{names.label(quantity)}: {centre} ({interval}).")
    if sentences:
        yield Finding("The main estimates, with 95% credible intervals.", " ".join(sentences), "estimates")
