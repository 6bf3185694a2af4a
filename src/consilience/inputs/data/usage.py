"""What a model does with each name, as far as reading its data needs to know."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from consilience.language.syntax import (
    Call,
    Expression,
    ModelSyntax,
    Number,
    OperatorChain,
    Range,
    Reference,
    Sampling,
    Statement,
    names_in,
    references,
    walk,
)

BINOMIALS = ("dbin", "dbinom")
RATES = ("dpois", "dnegbin", "dnbinom")
COUNTS = (*BINOMIALS, *RATES, "dbetabin", "dhyper", "dmulti", "dmultinom")
Node = TypeVar("Node")


@dataclass(frozen=True)
class Usage:
    """A model's names, by how it uses them. With no model there are no `names`, and every name counts as used."""

    names: set[str] | None = None
    # Left of `~`, and left of `<-`.
    stochastic: set[str] = field(default_factory=set)
    calculated: set[str] = field(default_factory=set)
    # Stochastic names with another below them, and those of them with none above.
    parameters: set[str] = field(default_factory=set)
    top_level: set[str] = field(default_factory=set)
    # Stochastic names that are only read a row at a time, so that NA at their end is harmless.
    open_ended: set[str] = field(default_factory=set)
    # Bounds and cut points.
    limits: set[str] = field(default_factory=set)
    # Names that have a distribution for every element, so that NA in them is a missing value and not padding.
    gapless: set[str] = field(default_factory=set)
    # The name of each binomial count's total.
    totals: dict[str, str] = field(default_factory=dict)
    # Counts and their totals, and all that the mean of a count with no total is calculated from.
    counts: set[str] = field(default_factory=set)
    exposures: set[str] = field(default_factory=set)
    # Names that stand in an index.
    indices: set[str] = field(default_factory=set)
    # Names whose values only ever pick a position, so that the data may give them as text.
    categories: set[str] = field(default_factory=set)

    def __contains__(self, name: object) -> bool:
        return self.names is None or name in self.names

    @property
    def responses(self) -> set[str]:
        return self.stochastic - self.parameters

    @property
    def constants(self) -> set[str]:
        """What only the data can supply."""
        return (self.names or set()) - self.stochastic - self.calculated


def usage_of(model: ModelSyntax) -> Usage:
    statements = (*model.data_block, *model.statements)
    drawn = [statement for statement in model.statements if isinstance(statement, Sampling)]
    stochastic = {statement.target.name for statement in drawn}
    calculated = {statement.target.name for statement in model.statements if not isinstance(statement, Sampling)}
    calculated |= {statement.target.name for statement in model.data_block}
    names = {reference.name for declaration in model.declarations for reference in references(declaration)}
    inputs: dict[str, set[str]] = {}
    whole: set[str] = set()
    indices: set[str] = set()
    for statement in statements:
        for reference in references(statement):
            names.add(reference.name)
            inputs.setdefault(statement.target.name, set()).add(reference.name)
            indices |= names_in(reference.indices)
            if not reference.indices or isinstance(reference.indices[0], Range):
                whole.add(reference.name)
    above = {name: reachable(name, inputs, stochastic) - {name} for name in stochastic}
    parents = {name: own & stochastic for name, own in above.items()}
    parameters = set().union(*parents.values())
    top_level = {name for name in parameters if not parents[name]}
    limits = {reference.name for each in drawn for limit in _limits(each) for reference in references(limit)}
    gapless = stochastic - calculated - {each.target.name for each in drawn if not _is_rectangular(each)}
    totals = {
        each.target.name: total.name
        for each in drawn
        for total in each.distribution.arguments[1:2]
        if each.distribution.name in BINOMIALS and isinstance(total, Reference)
    }
    counts = {each.target.name for each in drawn if each.distribution.name in COUNTS} | set(totals.values())
    exposures = set().union(*(above[each.target.name] for each in drawn if each.distribution.name in RATES))
    roles = stochastic, calculated, parameters, top_level, stochastic - whole, limits, gapless
    return Usage(names, *roles, totals, counts, exposures, indices, _categories(statements, indices))


def _categories(statements: Sequence[Statement], indices: set[str]) -> set[str]:
    """Such a name stands as a whole index or left of dcat. Otherwise it is only counted, or compared with its like."""
    picking, numeric, compared = set[str](), set[str](), list[set[str]]()
    counters = {loop.counter for statement in statements for loop in statement.loops}
    if indices <= counters and not any(map(_draws_category, statements)):
        return set()
    for statement in statements:
        picks: list[Expression | Range] = [statement.target] if _draws_category(statement) else []
        harmless: list[Expression | Range] = []
        for node in walk(statement):
            if isinstance(node, Reference):
                picks += node.indices
            elif isinstance(node, Call | OperatorChain) and all(isinstance(each, Reference) for each in node.arguments):
                name = node.name if isinstance(node, Call) else "".join(node.operators)
                if name in ("equals", "==", "!="):
                    compared.append({each.name for each in node.arguments if isinstance(each, Reference)})
                    harmless += node.arguments
                elif name in ("length", "dim") or (name == "max" and _are_whole(node.arguments)):
                    harmless += node.arguments
        allowed = set(map(id, (*picks, *harmless)))
        picking |= {each.name for each in picks if isinstance(each, Reference)}
        numeric |= {each.name for each in references(statement) if id(each) not in allowed}
    found = picking - numeric - counters
    while odd := [names for names in compared if names & found and names - found - counters]:
        found.difference_update(*odd)
    return found


def _draws_category(statement: Statement) -> bool:
    return isinstance(statement, Sampling) and statement.distribution.name == "dcat"


def _are_whole(expressions: Iterable[Expression]) -> bool:
    """Whether they are whole variables, whose greatest value is then the number of levels."""
    indices = (index for each in expressions if isinstance(each, Reference) for index in each.indices)
    return all(isinstance(index, Range) for index in indices)


def _is_rectangular(statement: Sampling) -> bool:
    """Whether its loops start at 1, and have the same length in every pass of the others."""
    counters = {loop.counter for loop in statement.loops}
    return all(
        isinstance(loop.first, Number)
        and loop.first.value == 1
        and loop.last
        and counters.isdisjoint(names_in([loop.last]))
        for loop in statement.loops
    )


def reachable(start: Node, links: Mapping[Node, set[Node]], stops: set[Node]) -> set[Node]:
    """`start` and all that the `links` lead to from it, without going on from any of the `stops`."""
    seen, waiting = {start}, [start]
    while waiting:
        new = links.get(waiting.pop(), set()) - seen
        seen |= new
        waiting += new - stops
    return seen


def _limits(statement: Sampling) -> Iterable[Expression | None]:
    if statement.bounds:
        yield from (statement.bounds.lower, statement.bounds.upper)
    if statement.distribution.name == "dinterval":
        yield from statement.distribution.arguments[1:]
