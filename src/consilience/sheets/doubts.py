"""Warnings about tables that can be read, but probably not as was meant."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise

from consilience.errors import listing, nearest
from consilience.sheets.evidence import BINOMIAL, MULTINOMIAL, NATURAL, NORMAL, POISSON, RATIO_NAMES, Item
from consilience.sheets.formulas import Formulas
from consilience.sheets.parameters import Parameters
from consilience.sheets.statements import UNCERTAINTY
from consilience.syntax import Call, names_in, walk

INVERSE_LINKS = ("ilogit", "expit", "exp", "phi", "icloglog")
MOST_COMPARED = 300
MOST_OF_A_KIND = 3
POOLED = re.compile(
    r"(?i)(?:(?:grand |sub-?)?totals?|sum|overall|pooled|combined|summary|all|(?:fixed|random|common)[- ]effects?)"
    r"(?: (?:studies|trials|sources|estimate|result|effect|model))?(?: ?\(.*\))?:?"
)
UNIFORM = re.compile(r"dunif\((-?\d+(?:\.\d+)?), ?(-?\d+(?:\.\d+)?)\)")
CELL = re.compile(r"(Note: )?(.*?, cell [A-Z]+\d+): (.*)", re.DOTALL)


def about_evidence(items: list[Item]) -> Iterator[str]:
    seen: dict[object, Item] = {}
    samples: dict[tuple[str, float], list[Item]] = {}
    for item in items:
        first = seen.setdefault((item.source, item.estimates.tree, item.kind, item.value, item.size), item)
        if first is not item and item.kind != MULTINOMIAL:
            yield f"{item.row.first.cell}: this row repeats row {first.row.first.cell.row + 1}, and both were counted."
        if len(items) > 2 and POOLED.fullmatch(item.source):
            yield (
                f"{item.row.first.cell}: “{item.source}” was counted as evidence of its own. If it sums up other rows, "
                "they now count twice, so delete it or put no under use."
            )
        if item.kind == BINOMIAL and not item.row["kind"]:
            samples.setdefault((item.source, item.size), []).append(item)
    # A merged cell's text is read in each of its rows.
    for above, item in pairwise(items):
        in_one_cell = len(item.row.filled("events", "total", "exposure", "estimate", *UNCERTAINTY)) == 1
        same = (above.value, above.size) == (item.value, item.size) and item.kind != MULTINOMIAL
        if in_one_cell and same and (above.source, above.estimates.tree) != (item.source, item.estimates.tree):
            yield f"{item.row.first.cell}: this row has the result of the row above, and each was taken as a sample."
    for (source, total), rows in samples.items():
        if len({item.estimates.tree for item in rows}) > 1 and sum(item.value for item in rows) == total:
            yield (
                f"{rows[0].row.first.cell}: the events of {source} add up to their total, like the categories of one "
                "sample, but each row was counted as a sample of its own. Choose the kind multinomial, or binomial."
            )
    weighted = [item for item in items if item.weight < 1]
    plots: dict[object, list[Item]] = {}
    for item in items:
        plots.setdefault(item.estimates.tree, []).append(item)
    for rows in (items, *plots.values()):
        if len(rows) > 1 and math.isclose(sum(item.weight for item in rows), 1, abs_tol=0.02):
            yield (
                f"{rows[0].row['weight'].cell}: the weights add up to 1, like a forest plot's, but each was used to "
                "shrink its row's sample. Rows are already weighted by their precision, so head the column notes."
            )
    for item in weighted:
        rough = " Its counts were scaled, so its p-values are approximate." * (item.kind != NORMAL)
        yield f"Note: {item.row['weight'].cell}: {item.source} counts as {100 * item.weight:.3g}% of its size.{rough}"


def about_ranges(items: list[Item], parameters: Parameters) -> Iterator[str]:
    """A result that its parameter's prior rules out is most often in other units. The posterior piles up at one end."""
    for item in items:
        name, prior = item.estimates.text, parameters.definitions.get(item.estimates.text)
        if not prior or prior.form != "~" or item.kind == MULTINOMIAL:
            continue
        if found := UNIFORM.fullmatch(prior.text):
            least, most = float(found[1]), float(found[2])
        elif prior.text.startswith(("dbeta(", "dnorm(")) and not re.search(r"[TI] ?\(", prior.text):
            least, most = (0, 1) if prior.text.startswith("dbeta") else (-math.inf, math.inf)
        else:
            continue
        low, high = _plausible(item)
        if item.kind == NORMAL and item.scale != NATURAL and found and least < 0:
            yield (
                f"{item.estimates.cell}: the prior of {name} reaches below 0, but this row takes its {item.scale}. If "
                f"{name} is already a {item.scale}, write {'exp' if item.scale == 'log' else 'ilogit'}({name}) here."
            )
        elif (high < least or low > most) and not item.row["bias"]:
            yield (
                f"{item.row.first.cell}: {item.stated} lies outside the prior of {name}, which is from {least:g} to "
                f"{most:g}. Check the units of both, or widen the prior."
            )


def _plausible(item: Item) -> tuple[float, float]:
    """Roughly two standard errors to each side, in the units of what the row estimates."""
    if item.kind in (BINOMIAL, POISSON):
        root = math.sqrt(item.value)
        return max(root - 1, 0) ** 2 / item.size, (root + 2) ** 2 / item.size
    low, high = item.value - 2 * item.size, item.value + 2 * item.size
    if item.scale == NATURAL:
        return low, high
    low, high = (math.exp(min(end, 700)) for end in (low, high))
    return (low, high) if item.scale == "log" else (low / (1 + low), high / (1 + high))


def about_defaults(names: list[str], items: list[Item], formulas: Formulas, parameters: Parameters) -> Iterator[str]:
    """A slip in a name makes a new parameter, and the default prior would hide it."""
    if not names:
        return
    verb, each = ("has", "it") if len(names) == 1 else ("have", "each")
    yield (
        f"Note: {listing(names, 20)} {verb} no stated prior and only binomial evidence, so {each} was given a uniform "
        "prior from 0 to 1."
    )
    linked = {
        name
        for item in items
        for node in walk(item.estimates.tree)
        if isinstance(node, Call) and node.name in INVERSE_LINKS
        for name in names_in([node])
    }
    known = set(parameters.definitions)
    # A prior that nothing uses was probably meant for one of these.
    idle = [name for name in parameters.listed if name in known and name not in formulas.used]
    idle = [name for name in idle if not parameters.definitions[name].uses and not name.startswith("sd.")]
    idle = [name for name in idle if all(item.row["random effect"].text.lower() != name.lower() for item in items)]
    if idle and (unlisted := [name for name in names if name not in parameters.listed]):
        yield (
            f"{parameters.listed[idle[0]].cell}: nothing uses the prior of {listing(idle)}, while the default went to "
            f"{listing(unlisted)}. If they are the same, spell them alike."
        )
    for name in (name for name in names[:MOST_COMPARED] if name not in parameters.listed):
        cell, others = formulas.used[name].cell, known - {name}
        if name in linked:
            yield f"{cell}: {name} is on a log or logit scale, where 0 to 1 is a narrow prior. State a wider one."
        elif {*re.split(r"[._]", name.lower())} & {*RATIO_NAMES, "ratio"}:
            yield f"{cell}: {name} sounds like a ratio, but its default prior keeps it below 1. State a prior for it."
        elif len(name) <= 4 and len(set(name)) == len(name) and set(name) <= others:
            yield f"{cell}: {name} was read as one parameter. For a product, write {'*'.join(name)}."
        elif (meant := _slip_for(name, others)) and (meant not in names or names.index(meant) < names.index(name)):
            yield f"{cell}: {name} was read as a new parameter. Did you mean {meant}?"


def _slip_for(name: str, others: set[str]) -> str | None:
    """Names that differ in a number or a last letter, as p.1 and p.2 or prev.m and prev.f do, are a family."""

    def letters(word: str) -> str:
        return re.sub(r"[._]", "", word).lower()

    own = letters(name)
    alike = [other for other in sorted(others)[:MOST_COMPARED] if abs(len(letters(other)) - len(own)) <= 1]
    if same := [other for other in alike if letters(other) == own]:
        return same[0]
    if len(own) < 6 or re.search(r"\d", own) or not (meant := nearest(name, alike)):
        return None
    other = letters(meant)
    start = next((k for k, (a, b) in enumerate(zip(own, other, strict=False)) if a != b), min(len(own), len(other)))
    end = next((k for k, (a, b) in enumerate(zip(own[::-1], other[::-1], strict=False)) if a != b), start)
    differing = max(len(own), len(other)) - start - end
    swapped = differing == 2 and sorted(own) == sorted(other)
    return meant if start and end and (differing <= 1 or swapped) else None


def condensed(cautions: list[str]) -> list[str]:
    """One that differs only in its cell and its numbers is said a few times, and then counted."""
    kinds: dict[str, list[str]] = {}
    for caution in dict.fromkeys(cautions):
        said = found[3] if (found := CELL.fullmatch(caution)) else caution
        kinds.setdefault(" ".join(re.sub(r"[\d.,%]+", "", said).split()[-4:]), []).append(caution)
    return [
        caution + f" The like holds for {len(own) - MOST_OF_A_KIND:,} more." * (len(own) > MOST_OF_A_KIND == number)
        for own in kinds.values()
        for number, caution in enumerate(own[:MOST_OF_A_KIND], 1)
    ]
