"""The network of an outcome's treatments: whether it is joined, and its reference."""

import re
from collections import Counter
from collections.abc import Sequence

from consilience.errors import counted, listing, suggestion
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.trials.dataset import Trial
from consilience.inputs.tables.trials.reading.settings import inapplicable
from consilience.inputs.tables.trials.reading.spelling import likeness
from consilience.inputs.tables.trials.vocabulary import INACTIVE

MAX_TREATMENTS = 200


def by_name(name: str) -> list[tuple[int, str]]:
    """A key that sorts whatever the case, and 2 before 10."""
    parts = re.findall(r"\d{1,18}|\D+", name.casefold())
    return [*((int(part), "") if part.isdecimal() else (10**18, part) for part in parts), (-1, name)]


def refuse_unjoined(trials: Sequence[Trial], outcome: str, some_are_left_out: bool) -> None:
    """`outcome` is words that name it, or nothing."""
    groups: dict[str, set[str]] = {}
    for trial in trials:
        joined = set().union(*(groups.get(name, {name}) for name in trial.treatments))
        groups.update(dict.fromkeys(joined, joined))
        if len(groups) > MAX_TREATMENTS:
            cause = f"an outcome may have at most {MAX_TREATMENTS} treatments."
            raise Entry("", trial.cell, "").error(cause, "Check that the column holds only the treatments' names.")
    sizes = Counter(tuple(sorted(groups[trial.treatments[0]], key=by_name)) for trial in trials)
    parts = sorted(sizes, key=lambda own: (-sizes[own], own))
    if len(parts) > 1:
        names = "; ".join(f"({number}) {listing(own, 12)}" for number, own in enumerate(parts[:10], 1))
        left_out = "with the rows that are left out, " if some_are_left_out else ""
        cause = f"{left_out}the treatments{outcome} form {counted(len(parts), 'group')} that no trial joins: {names}."
        fix = "Add a trial that links them, or check their spelling. Or analyse each group as an outcome of its own."
        raise Entry("", next(each.cell for each in trials if each.treatments[0] in parts[1]), "").error(cause, fix)


def default_reference(trials: Sequence[Trial], controls: set[str]) -> str:
    """A plain control; else the one treatment that `controls` has; else the lowest number; else the most studied."""
    studied = Counter(name for trial in trials for name in trial.treatments)
    order = sorted(studied, key=lambda name: (-studied[name], by_name(name)))
    if inactive := [name for name in order if INACTIVE.fullmatch(name)]:
        return inactive[0]
    if len(controls) == 1:
        return min(controls)
    return min(order, key=by_name) if all(map(str.isdecimal, order)) else order[0]


def treatment_named(entry: Entry, treatments: Sequence[str]) -> str:
    """The treatment that a setting names, whatever its case and spacing."""
    alike = [name for name in treatments if likeness(name) == likeness(entry.text)]
    if entry.text not in treatments and len(alike) != 1:
        fix = suggestion(entry.text, treatments, f"The treatments are {listing(treatments, 12)}.")
        raise inapplicable(entry, f"{entry.text} is not one of the treatments.", fix)
    return entry.text if entry.text in treatments else alike[0]
