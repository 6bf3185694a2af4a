"""The prior of a parameter that states none: uniform from 0 to 1, where the formulas allow it to be a proportion."""

import math
from dataclasses import dataclass

from consilience.errors import Faults, listing, suggestion
from consilience.inputs.tables.evidence import BINOMIAL, MULTINOMIAL, Item, is_named_as_ratio
from consilience.inputs.tables.formulas import Formulas, name_of
from consilience.inputs.tables.parameters import GIVE_ONE, Parameters
from consilience.inputs.tables.priors import Definition
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.slips import refuse_slips
from consilience.language.syntax import Assignment, Call, Chain, Expression, Number, Reference, references
from consilience.messages import note

INVERSE_LINKS = ("ilogit", "expit", "exp", "phi", "icloglog")
LINKS = ("logit", "probit", "cloglog")
BY_MEANING = "a ratio might have 1 (0.1 to 10), a log odds 0 (-5 to 5), and a proportion 0 to 1"
STATE_ONE = f"Give it a row of a table headed parameter and prior: {BY_MEANING}."


@dataclass(frozen=True)
class Position:
    """What a value's place in a probability's formula shows of it. `within` is a function that frees it of limits."""

    is_positive: bool = False
    is_below_one: bool = False
    within: str = ""

    def __or__(self, other: "Position") -> "Position":
        return Position(
            self.is_positive or other.is_positive, self.is_below_one or other.is_below_one, self.within or other.within
        )


PROPORTION = Position(True, True)


def add_default_priors(items: list[Item], formulas: Formulas, found: Parameters, faults: Faults) -> None:
    """A limit that the formulas do not imply is kept in `found.assumed`, to be checked against the posterior."""
    evidence: dict[str, list[Item]] = {}
    by_uses: dict[tuple[str, ...], set[str]] = {}
    for item in items:
        if item.estimates.uses not in by_uses:
            by_uses[item.estimates.uses] = found.above(item.estimates.uses)
        for name in by_uses[item.estimates.uses]:
            evidence.setdefault(name, []).append(item)
    lacking = {name: entry for name, entry in formulas.used.items() if name not in found.definitions}
    if not lacking:
        return
    slips = refuse_slips(lacking, evidence, items, formulas, found, faults)
    positions = _positions([item for item in items if item.kind == BINOMIAL], found)
    for name, entry in lacking.items():
        if name not in slips:
            with faults.caught():
                position = positions.get(name, Position())
                _refuse_default(name, entry, evidence.get(name, []), position, found)
                found.definitions[name] = Definition("~", "dunif(0, 1)", entry.cell, "by default")
                if not (position.is_positive and position.is_below_one):
                    low, high = -math.inf if position.is_positive else 0, math.inf if position.is_below_one else 1
                    found.assumed[name] = (entry.placed.span, low, high)
    verb, each = ("has", "it") if len(lacking) == 1 else ("have", "each")
    said = (
        f"{listing(list(lacking), 20)} {verb} no stated prior and only binomial evidence, so {each} was given a "
        "uniform prior from 0 to 1."
    )
    formulas.numerals.cautions.append(note("default-prior", said))


def _refuse_default(name: str, entry: Entry, evidence: list[Item], position: Position, found: Parameters) -> None:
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
    if position.is_positive and position.is_below_one:
        return
    if position.within:
        raise entry.error(f"{name} needs a prior, since what stands in {position.within} is no proportion.", STATE_ONE)
    if is_named_as_ratio(name):
        raise entry.error(f"{name} needs a prior: it sounds like a ratio, which may be above 1.", STATE_ONE)


def _positions(items: list[Item], parameters: Parameters) -> dict[str, Position]:
    """Of each name that these rows' formulas use, directly or through other parameters."""
    found: dict[str, Position] = {}
    seen: set[tuple[str, Position]] = set()
    waiting: list[tuple[object, Position]] = [(item.estimates.tree, PROPORTION) for item in items]
    while waiting:
        tree, position = waiting.pop()
        if isinstance(tree, Call | Chain):
            waiting += _parts(tree, position)
        elif isinstance(tree, Reference) and (key := (name := name_of(tree), position)) not in seen:
            seen.add(key)
            found[name] = found.get(name, Position()) | position
            if (definition := parameters.definitions.get(name)) and definition.uses:
                if isinstance(own := definition.statement, Assignment):
                    waiting.append((own.value, position))
                else:
                    inside = Position(within=f"{own.distribution.name}()")
                    waiting += [(each, inside) for each in references(own) if each.name]
    return found


def _parts(tree: Call | Chain, whole: Position) -> list[tuple[Expression, Position]]:
    """The position of each argument, given that of the whole."""
    arguments, unknown = tree.arguments, Position(within=whole.within)
    if isinstance(tree, Call):
        own = unknown
        if tree.name in INVERSE_LINKS:
            own = Position(within=f"{tree.name}()")
        elif tree.name in LINKS:
            own = PROPORTION
        elif tree.name in ("log", "sqrt"):
            own = Position(is_positive=True)
        return [(each, own) for each in arguments]
    operators, positive = set(tree.operators), Position(whole.is_positive, within=whole.within)
    if operators == {"-"} and arguments[0] == Number(tree.span, 1):
        # In 1 - a - b, the terms are the other shares of a whole.
        rest = Position(
            whole.is_below_one or (whole.is_positive and len(arguments) > 2), whole.is_positive, whole.within
        )
        return [(each, rest) for each in arguments[1:]]
    if operators <= {"*", "/"}:
        return [(each, positive) for each in arguments]
    # A product of parameters in a sum is a path through a tree. A lone term may be a difference.
    return [(each, positive if operators == {"+"} and _is_path(each) else unknown) for each in arguments]


def _is_path(term: Expression) -> bool:
    return isinstance(term, Chain) and sum(not isinstance(each, Number) for each in term.arguments) > 1
