"""Priors that the Parameters sheet does not give: those beside the evidence, and the default for a proportion.

The default is uniform from 0 to 1. A typo makes a new name, which it would hide, so likely typos are refused.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from consilience.errors import InputError, listing, suggestion
from consilience.inputs.tables.columns import BINOMIAL, MULTINOMIAL
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.evidence.items import EvidenceItem
from consilience.inputs.tables.formulas import Formulas, name_of
from consilience.inputs.tables.parameters import GIVE_ONE, Definition, ParameterTable, is_named_as_ratio, name_in
from consilience.inputs.tables.rows import Entry, Row
from consilience.language.syntax import Assignment, Call, Expression, Number, OperatorChain, Reference, references
from consilience.messages import note

INVERSE_LINKS = ("ilogit", "expit", "exp", "phi", "icloglog")
LINKS = ("logit", "probit", "cloglog")
BY_MEANING = "a ratio might have 1 (0.1 to 10), a log odds 0 (-5 to 5), and a proportion 0 to 1"
STATE_ONE = f"Give it a row of a table headed parameter and prior: {BY_MEANING}."
MAX_COMPARED = 300
DECLARE = "give it a row of a table headed parameter and prior, with 0 to 1 for a proportion."


@dataclass(frozen=True)
class ImpliedRange:
    """What a value's place in a probability's formula shows of it. `within` is a function that frees it of limits."""

    is_positive: bool = False
    is_below_one: bool = False
    within: str = ""

    def __or__(self, other: "ImpliedRange") -> "ImpliedRange":
        return ImpliedRange(
            self.is_positive or other.is_positive, self.is_below_one or other.is_below_one, self.within or other.within
        )


PROPORTION = ImpliedRange(True, True)


def add_priors_beside_evidence(rows: list[Row], items: list[EvidenceItem], context: TranslationContext) -> None:
    """Define the priors in the column prior. Leaving a row out does not take its prior from the rows that remain."""
    priors, found = context.priors, context.parameters
    in_use = {item.row.first.cell: item.estimates.uses for item in items}
    needed = {name.lower(): name for name in context.formulas.used}
    for row in (row for row in rows if row["prior"]):
        with context.faults.caught():
            entry, uses = row["prior"], in_use.get(row.first.cell)
            if not uses:
                name = needed.get((name_in(row["estimates"]) or "").lower())
                if name and name not in found.definitions and not any(_states(item, name) for item in items):
                    found.define(name, priors.of_cell(entry, name), entry)
                continue
            if len(uses) > 1:
                cause = f"this row has {listing(uses)}, so it is not clear whose prior this is."
                raise entry.error(cause, "Put it in a row that estimates one parameter, or on the Parameters sheet.")
            found.define(uses[0], priors.of_cell(entry, uses[0]), entry)


def _states(item: EvidenceItem, name: str) -> bool:
    return item.estimates.uses == (name,) and bool(item.row["prior"])


def add_default_priors(items: list[EvidenceItem], context: TranslationContext) -> None:
    """Define each name that lacks a prior. Limits that no formula implies are `assumed`, for the analysis to check."""
    found, evidence = context.parameters, dict[str, list[EvidenceItem]]()
    by_uses: dict[tuple[str, ...], set[str]] = {}
    for item in items:
        if item.estimates.uses not in by_uses:
            by_uses[item.estimates.uses] = found.ancestors(item.estimates.uses)
        for name in by_uses[item.estimates.uses]:
            evidence.setdefault(name, []).append(item)
    lacking = {name: entry for name, entry in context.formulas.used.items() if name not in found.definitions}
    if not lacking:
        return
    typos = _refuse_typos(lacking, evidence, items, context)
    ranges = _implied_ranges([item for item in items if item.kind == BINOMIAL], found)
    for name, entry in lacking.items():
        if name not in typos:
            with context.faults.caught():
                implied = ranges.get(name, ImpliedRange())
                _refuse_default(name, entry, evidence.get(name, []), implied, found)
                found.definitions[name] = Definition("~", "dunif(0, 1)", entry.cell, "by default")
                if not (implied.is_positive and implied.is_below_one):
                    low, high = -math.inf if implied.is_positive else 0, math.inf if implied.is_below_one else 1
                    found.assumed[name] = (entry.placed.span, low, high)
    verb, each = ("has", "it") if len(lacking) == 1 else ("have", "each")
    said = (
        f"{listing(list(lacking), 20)} {verb} no stated prior and only binomial evidence, so {each} was given a "
        "uniform prior from 0 to 1."
    )
    context.cautions.append(note("default-prior", said))


def _refuse_default(
    name: str, entry: Entry, evidence: list[EvidenceItem], implied: ImpliedRange, found: ParameterTable
) -> None:
    meant = suggestion(name, found.listed) if len(name) > 2 and name not in found.listed else ""
    if not evidence:
        raise entry.error(f"{name} has no prior, and no evidence.", f"{meant} {GIVE_ONE}".strip())
    if other := next((item for item in evidence if item.kind != BINOMIAL), None):
        cause = f"{name} needs a prior, since it has {other.kind} evidence, which does not make it a proportion."
        shares = " For shares of a whole, fill in sums to one." if other.kind == MULTINOMIAL else ""
        raise (found.listed.get(name) or other.row["estimates"]).error(cause, f"{meant} {GIVE_ONE}{shares}".strip())
    if unread := found.unread.get(name):
        cause = f"{name} has no prior, but {unread.text[:40]} stands beside it, in a column that is not read."
        raise unread.error(cause, "If that is its prior, head the column prior. If not, write 0 to 1 under prior.")
    if implied.is_positive and implied.is_below_one:
        return
    if implied.within:
        raise entry.error(f"{name} needs a prior, since what stands in {implied.within} is no proportion.", STATE_ONE)
    if is_named_as_ratio(name):
        raise entry.error(f"{name} needs a prior: it sounds like a ratio, which may be above 1.", STATE_ONE)


def _implied_ranges(items: list[EvidenceItem], parameters: ParameterTable) -> dict[str, ImpliedRange]:
    """The range of each name that these rows' formulas use, directly or through other parameters."""
    found: dict[str, ImpliedRange] = {}
    seen: set[tuple[str, ImpliedRange]] = set()
    waiting: list[tuple[object, ImpliedRange]] = [(item.estimates.tree, PROPORTION) for item in items]
    while waiting:
        tree, implied = waiting.pop()
        if isinstance(tree, Call | OperatorChain):
            waiting += _argument_ranges(tree, implied)
        elif isinstance(tree, Reference) and (key := (name := name_of(tree), implied)) not in seen:
            seen.add(key)
            found[name] = found.get(name, ImpliedRange()) | implied
            if (definition := parameters.definitions.get(name)) and definition.uses:
                if isinstance(own := definition.statement, Assignment):
                    waiting.append((own.value, implied))
                else:
                    inside = ImpliedRange(within=f"{own.distribution.name}()")
                    waiting += [(each, inside) for each in references(own) if each.name]
    return found


def _argument_ranges(tree: Call | OperatorChain, whole: ImpliedRange) -> list[tuple[Expression, ImpliedRange]]:
    """The range of each argument, given that of the whole."""
    arguments, unknown = tree.arguments, ImpliedRange(within=whole.within)
    if isinstance(tree, Call):
        own = unknown
        if tree.name in INVERSE_LINKS:
            own = ImpliedRange(within=f"{tree.name}()")
        elif tree.name in LINKS:
            own = PROPORTION
        elif tree.name in ("log", "sqrt"):
            own = ImpliedRange(is_positive=True)
        return [(each, own) for each in arguments]
    operators, positive = set(tree.operators), ImpliedRange(whole.is_positive, within=whole.within)
    if operators == {"-"} and arguments[0] == Number(tree.span, 1):
        # In 1 - a - b, the terms are the other shares of a whole.
        rest = ImpliedRange(
            whole.is_below_one or (whole.is_positive and len(arguments) > 2), whole.is_positive, whole.within
        )
        return [(each, rest) for each in arguments[1:]]
    if operators <= {"*", "/"}:
        return [(each, positive) for each in arguments]
    # A product of parameters in a sum is a path through a tree. A lone term may be a difference.
    return [(each, positive if operators == {"+"} and _is_path(each) else unknown) for each in arguments]


def _is_path(term: Expression) -> bool:
    return isinstance(term, OperatorChain) and sum(not isinstance(each, Number) for each in term.arguments) > 1


def _refuse_typos(
    lacking: Mapping[str, Entry],
    evidence: Mapping[str, list[EvidenceItem]],
    items: list[EvidenceItem],
    context: TranslationContext,
) -> set[str]:
    """Refuse the names `lacking` a prior and a row of their own that may be typos, and return them."""
    parameters, faults = context.parameters, context.faults
    new = [name for name in lacking if name not in parameters.listed]
    known = {*parameters.listed, *parameters.definitions, *lacking}
    # Indices and numbers tell the members of a family apart, so only names with the same ones are compared.
    families: dict[tuple[str, ...], list[str]] = {}
    for name in (*parameters.listed, *parameters.definitions, *lacking):
        families.setdefault(tuple(re.findall(r"\d+", name)), []).append(name)
    refused: dict[str, InputError] = {}
    for name in new:
        entry, family = lacking[name], families[tuple(re.findall(r"\d+", name))][:MAX_COMPARED]
        # Of two new names, the typo is the less used, or else the later.
        uses = len(evidence.get(name, ()))
        rivals = (each for each in family if each not in refused and is_typo(name, each))
        for other in rivals:
            is_new = other in lacking and other not in parameters.listed
            lead = len(evidence.get(other, ())) - uses if is_new else 1
            if lead > 0 or (lead == 0 and new.index(other) < new.index(name)):
                refused[name] = _typo_error(name, entry, other, lacking[other] if lead == 0 else None)
                break
        if 1 < len(name) <= 4 and len(set(name)) == len(name) and set(name) <= known:
            cause = f"{name} could be one parameter, or a product."
            refused[name] = entry.error(cause, f"For a product, write {'*'.join(name)}. For one parameter, {DECLARE}")
    for error in refused.values():
        faults.add(error)
    if not refused and (unlisted := [name for name in new if name in evidence]):
        for name in _unused_priors(items, context.formulas, parameters)[:1]:
            cause = f"nothing uses the prior of {name}, while no prior is stated for {listing(unlisted)}."
            fix = "If it is one of those, spell them alike. If not, delete this row, or give each of those a row."
            faults.add(parameters.listed[name].error(cause, fix))
    return set(refused)


def _typo_error(name: str, entry: Entry, other: str, equal: Entry | None) -> InputError:
    """With an `equal`, nothing shows which of the two is the right spelling."""
    if equal:
        differ = "differ only in their letter case" if name.lower() == other.lower() else "are spelt nearly alike"
        cause = f"{name} and {other}, in cell {equal.cell.name}, {differ}, so they could be one parameter or two."
        return entry.error(cause, f"For one, correct whichever is misspelt. If {name} is another, {DECLARE}")
    cause = f"{name} could be a slip for {other}, or a new parameter."
    return entry.error(cause, f"Did you mean {other}? If it is new, {DECLARE}")


def _unused_priors(items: list[EvidenceItem], formulas: Formulas, parameters: ParameterTable) -> list[str]:
    """The unused rows of Parameters whose prior, or fixed value, could be a proportion's."""
    spreads = {item.row["random effect"].text.lower() for item in items}
    return [
        name
        for name in parameters.listed
        if (own := parameters.definitions.get(name))
        and not (name in formulas.used or own.uses or own.form == "share")
        and not (name.startswith("sd.") or name.lower() in spreads)
        and 0 <= own.limits[0] <= own.limits[1] <= 1
    ]


def is_typo(name: str, other: str) -> bool:
    """Whether two names differ as by a slip of the fingers, and not as prev.m and prev.f, or prevA and prevB, do."""
    if name == other:
        return False
    words, others = (re.findall(r"[^\W\d_]+", each.lower()) for each in (name, other))
    if "".join(words) == "".join(others):
        return True
    differing = [pair for pair in zip(words, others, strict=False) if pair[0] != pair[1]]
    if len(words) != len(others) or len(differing) != 1:
        return False
    short, long = sorted(differing[0], key=len)
    start = next((k for k, (a, b) in enumerate(zip(short, long, strict=False)) if a != b), len(short))
    end = next((k for k in range(len(short) - start) if short[-1 - k] != long[-1 - k]), len(short) - start)
    own, theirs = short[start : len(short) - end], long[start : len(long) - end]
    if sorted(own) == sorted(theirs):
        return len(short) >= 4 and len(own) <= 3
    if len(long) < 5 or len(theirs) > (2 if len(short) >= 8 and start > 1 and end > 1 else 1):
        return False
    # A letter at either end may name a group, except in a long word that has only lost or gained it.
    return bool(start and end) or (not own and len(short) >= 6)
