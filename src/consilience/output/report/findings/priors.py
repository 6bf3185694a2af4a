"""What the data cannot tell, and where the priors matter."""

from collections.abc import Iterator

from consilience.analysis.criticism.identifiability.learning import Learning
from consilience.analysis.results.document import Document
from consilience.analysis.sensitivity.change import FEW_VALUES, is_material, is_slight, takes_few_values
from consilience.analysis.sensitivity.other_priors import OtherPriors, Refit
from consilience.analysis.sensitivity.power_scaling import CONFLICT, NO_DATA, PRIOR, THRESHOLD, Sensitivity
from consilience.errors import counted, listing
from consilience.output.report.centres import median_and_interval
from consilience.output.report.findings.decision import clear_choice
from consilience.output.report.findings.finding import Finding
from consilience.output.report.wording import Names, decimals

# A posterior that keeps these shares of its prior's width has learnt next to nothing, or little.
LITTLE_LEARNT, HALF_LEARNT = 0.8, 0.5
# A shift in the mean, in SDs, that is worth a caution.
NOTABLE_SHIFT = 0.1
# With no decision, a change in one of the study's first so many quantities comes before all else.
LEADING_QUANTITIES, MOST_NAMED = 6, 3


def left_to_priors(document: Document, names: Names) -> Iterator[Finding]:
    cautions = [*_undetermined(document, names), *_bounds(document), *_sensitive(document, names)]
    yield from cautions
    yield from _assumed(document, names)
    if not cautions:
        yield from _identified(document, names)


def other_priors(document: Document, names: Names) -> Iterator[Finding]:
    """Only refits can show that the priors do not matter: power-scaling cannot see a flat one."""
    if not (found := document.get("other_priors")) or not (refits := found["refits"]):
        return
    made = {name: refit for name, refit in refits.items() if refit["converged"]}
    favourite, moved = clear_choice(document), _moved(document)
    if overturned := [name for name, refit in made.items() if favourite and refit["best"] not in ("", favourite)]:
        refit = min((made[name] for name in overturned), key=lambda each: len(each["priors"]))
        detail = f"{names.label(refit['best'])} is best {_under(refit, [])}."
        yield Finding("The decision depends on the choice of priors.", detail, "other-priors", True, leads=True)
    if moved:
        quantity = moved[0]
        refit = next(each for each in made.values() if is_material(each["change"][quantity]))
        centre = "mean" if takes_few_values(document["summary"][quantity]) else "median"
        subject = f"Its {centre}" if len(moved) == 1 else f"The {centre} of {names.in_a_sentence(quantity)}"
        detail = (
            f"{subject} is {median_and_interval(document['summary'][quantity])} with the priors as they are, but "
            f"{median_and_interval(refit['summary'][quantity])} {_under(refit, refit['causes'][quantity])}. "
            "Choose the priors with care, and report both."
        )
        if favourite and all(each["best"] == favourite for each in refits.values()):
            detail += f" {names.label(favourite)} stays the best under every set of priors that was tried."
        headline = f"The choice of priors changes {listing(list(map(names.in_a_sentence, moved)), 4)}."
        leads = quantity in document["study"]["quantities"][: 1 if "decision" in document else LEADING_QUANTITIES]
        yield Finding(headline, detail, "other-priors", True, leads=leads)
    if moved or overturned:
        return
    changes = [(name, each) for refit in made.values() for name, each in refit["change"].items()]
    doubts = []
    if len(made) < len(refits):
        doubts.append(
            f"{len(refits) - len(made)} of {counted(len(refits), 'refit')} under other priors did not converge."
        )
    if unclear := list(dict.fromkeys(name for name, each in changes if not is_slight(each))):
        doubts.append(
            f"Monte Carlo error could hide a change in {listing(list(map(names.in_a_sentence, unclear)), 3)}."
        )
    if favourite and any(not refit["best"] for refit in made.values()):
        doubts.append("Under some, the decision is too close to call.")
    if doubts:
        yield Finding("It is not settled how much the priors matter.", " ".join(doubts), "other-priors", True)
    elif changes and not any(_undetermined(document, names)) and not any(_bounds(document)):
        yield _unmoved(document, names, found, favourite)


def _unmoved(document: Document, names: Names, found: OtherPriors, favourite: str) -> Finding:
    changes = [each for refit in found["refits"].values() for each in refit["change"].values()]
    largest, compared = (
        max(changes, key=lambda each: each["value"]),
        list(next(iter(found["refits"].values()))["change"]),
    )
    detail = (
        f"In {counted(len(found['refits']), 'refit')}, no estimate or end of its 95% interval moved by more than about "
        f"{decimals(largest['value'], 2)} SDs (Monte Carlo error {decimals(largest['se'], 2)})"
        + (f", and {names.label(favourite)} stayed the best." if favourite else ".")
    )
    unvaried = list(found["unvaried"])
    if "identifiability" in document:
        unvaried += document["identifiability"]["without_data"]
    if unvaried:
        detail += f" That leaves out the prior of {listing(unvaried, 4)}."
    whole = len(compared) == len(document["study"]["quantities"])
    subject = "the main estimates" if whole else listing(list(map(names.in_a_sentence, compared)), 3)
    return Finding(f"The other priors that were tried change {subject} little.", detail, "other-priors", reassures=True)


def _moved(document: Document) -> list[str]:
    refits = document["other_priors"]["refits"].values() if "other_priors" in document else []
    return [
        name
        for name in document["study"]["quantities"]
        if any(name in refit["change"] and is_material(refit["change"][name]) for refit in refits)
    ]


def _under(refit: Refit, causes: list[str]) -> str:
    """The priors that differ, or of many, those that did most."""
    priors = refit["priors"]
    named = [name for name in priors if name in causes or not causes or len(priors) <= MOST_NAMED]
    by_text: dict[str, list[str]] = {}
    for name in named:
        by_text.setdefault(priors[name], []).append(name)
    stated = [f"for {listing(own, 3)}, {text}" for text, own in list(by_text.items())[:MOST_NAMED]]
    chiefly = "chiefly " if len(named) < len(priors) else ""
    if len(by_text) > MOST_NAMED:
        stated.append("and others")
    return f"under other reasonable priors ({chiefly}{'; '.join(stated)})"


def _undetermined_quantities(document: Document) -> list[str]:
    """Not those that lack data by design, as a cost often does."""
    nodes = document["identifiability"]["nodes"] if "identifiability" in document else {}
    return [
        name
        for name in document["study"]["quantities"]
        if (row := nodes.get(name)) and row["has_data"]
        if row["identified"] is False or (row["identified"] is not True and _width_left(row) > LITTLE_LEARNT)
    ]


def _width_left(row: Learning) -> float:
    """A posterior against a prior's limit is wide in normal scores, but covers little of the prior."""
    return min(row["width_ratio"], (row["in_prior"]["q97.5"] - row["in_prior"]["q2.5"]) / 0.95)


def _is_weak(row: Learning) -> bool:
    """The interval of a rank or an indicator keeps the prior's ends until the answer is all but certain."""
    ends = [each[end] for each in (row["prior"], row["posterior"]) for end in ("q2.5", "q97.5")]
    few_values = all(float(end).is_integer() for end in ends) and max(ends) - min(ends) < FEW_VALUES
    return _width_left(row) > HALF_LEARNT and not few_values


def _undetermined(document: Document, names: Names) -> Iterator[Finding]:
    if lost := _undetermined_quantities(document):
        found = document["identifiability"]
        detail = "The evidence leaves the posterior nearly as wide as the prior."
        if not found["reason"]:
            detail = (
                f"The evidence fixes {counted(int(found['rank']), 'combination')} of "
                f"{counted(found['parameters'], 'parameter')}. The rest comes from the priors, "
                "and more data of the same kinds would not change that."
            )
        headline = f"The data alone cannot determine {listing(list(map(names.in_a_sentence, lost)), 4)}."
        yield Finding(headline, detail, "identifiability", True)


def _bounds(document: Document) -> Iterator[Finding]:
    nodes = document["identifiability"]["nodes"] if "identifiability" in document else {}
    if pressed := [name for name, row in nodes.items() if row["at_bound"]]:
        headline = f"The posterior of {listing(pressed, 4)} reaches a limit of its prior."
        yield Finding(headline, "If that limit was only meant to be vague, widen it.", "identifiability", True)


def _strongest(row: Sensitivity, has_data: bool) -> list[str]:
    own = {name: each["value"] for name, each in row["priors"].items() if each["has_data"] == has_data}
    ranked = sorted(own, key=own.__getitem__, reverse=True)
    return ranked[:1] + [name for name in ranked[1:3] if own[name] >= THRESHOLD]


def _sensitive(document: Document, names: Names) -> Iterator[Finding]:
    said, rows = {*_undetermined_quantities(document), *_moved(document)}, document.get("sensitivity", {})
    moved = [name for name, row in rows.items() if row["diagnosis"] in (PRIOR, CONFLICT) and name not in said]
    if moved:
        row = rows[moved[0]]
        priors, shift = _strongest(row, has_data=True), abs(row["prior_shift"])
        effect = (
            f"move its mean by about {decimals(shift, 1)} SDs"
            if shift >= NOTABLE_SHIFT
            else "change its spread more than its mean"
        )
        subject = f"For {names.in_a_sentence(moved[0])}, that" if len(moved) > 1 else "That"
        which = "its own prior" if priors == moved[:1] else f"the prior{'s' * (len(priors) > 1)} of {listing(priors)}"
        detail = f"{subject} is mostly {which}. Counting the priors twice would {effect}."
        headline = f"The priors matter to {listing(list(map(names.in_a_sentence, moved)), 4)}."
        yield Finding(headline, detail, "sensitivity", shift >= NOTABLE_SHIFT or row["diagnosis"] == PRIOR)


def _assumed(document: Document, names: Names) -> Iterator[Finding]:
    """On priors that no data inform, which no other check varies."""
    rows = document.get("sensitivity", {})
    priors = {name: _strongest(row, has_data=False) for name, row in rows.items()}
    assumed = [name for name in rows if priors[name] or rows[name]["diagnosis"] == NO_DATA]
    subjects, named = list(map(names.in_a_sentence, assumed)), [prior for name in assumed for prior in priors[name]]
    if (support := document.get("decision_support")) and support["has_data"] and support["assumed"]:
        subjects, named = ["The decision", *subjects], [*support["assumed"], *named]
    if subjects:
        headline = f"{listing(subjects, 3)} {'rests' if len(subjects) == 1 else 'rest'} at least partly on assumption."
        detail = f"No data inform the prior of {listing(list(dict.fromkeys(named)), 4) or 'some inputs'}."
        yield Finding(headline, detail, "sensitivity" if rows else "decision")


def _identified(document: Document, names: Names) -> Iterator[Finding]:
    found = document.get("identifiability")
    if not found or found["reason"] or not found["rank"]:
        return
    detail = (
        f"The evidence has {counted(int(found['items']), 'item')} on {counted(found['parameters'], 'parameter')}, "
        f"with {counted(int(found['degrees_of_freedom']), 'degree')} of freedom to check them."
    )
    rows = {name: row for name in document["study"]["quantities"] if (row := found["nodes"].get(name))}
    if weak := [name for name, row in rows.items() if row["has_data"] and not row["assumed"] and _is_weak(row)]:
        headline = f"The data say little about {listing(list(map(names.in_a_sentence, weak)), 4)}."
        yield Finding(headline, f"The posterior is over half as wide as the prior. {detail}", "identifiability")
    elif "other_priors" not in document and any(row["has_data"] for row in rows.values()):
        detail += " Whether there are enough of them to outweigh the priors was not checked."
        if unknown := listing(found["without_data"], 4):
            detail += f" No data inform {unknown}."
        headline = "Enough data of these kinds would determine every main quantity that they bear on."
        yield Finding(headline, detail, "identifiability", reassures=True)
