"""Which columns of imported draws are net benefits, costs, effects or inputs, going by their names."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from consilience.data.draws.table import DrawTable, distinct
from consilience.errors import InputError, listing, suggestion
from consilience.maths.arrays import Array

Columns = dict[str, Array]
COMPARATOR = "comparator"


def _word(words: str) -> re.Pattern[str]:
    """In any letter case, with its ends at anything but a letter, or at a capital, as in totalCost and CostA."""
    return re.compile(
        rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:(?:total[ ._]?)?(?:{words}))(?:(?![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    )


COST, EFFECT = _word("costs?"), _word("effectiveness|effects?|effs?|qalys?|lys?|lyg|life[ ._]?years|utility|utilities")
COST_LETTER, EFFECT_LETTER = re.compile(r"^[cC](?![a-zA-Z])"), re.compile(r"^[eE](?![a-zA-Z])")
NET_BENEFIT = _word("i?n[mh]?b|net[ ._]?(?:monetary[ ._]?)?benefits?")
INPUTS, BURDEN = _word("inputs?|param(?:eter)?s?|pars"), _word("dalys?")
UNITS = re.compile(r"\((?:[£$€¥]|GBP|USD|EUR)\)")


@dataclass
class Roles:
    """By strategy, but for the `inputs`."""

    inputs: Columns
    net_benefit: Columns = field(default_factory=dict)
    cost: Columns = field(default_factory=dict)
    effect: Columns = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)


def split_names(text: str) -> list[str]:
    """At the commas that are outside brackets."""
    found, depth = [""], 0
    for character in text:
        depth += (character in "[(") - (character in "])")
        found[-1:] = [found[-1], ""] if character == "," and depth <= 0 else [found[-1] + character]
    return [name.strip() for name in found]


def columns_named(name: str, columns: Iterable[str]) -> list[str]:
    """A column, or the elements of a variable. Spaces and letter case count only if they must."""

    def plain(text: str) -> str:
        return "".join(text.split()).lower()

    names = list(columns)
    return (
        [each for each in names if each == name]
        or [each for each in names if each.partition("[")[0] == name]
        or [each for each in names if plain(each) == plain(name)][:1]
    )


def picked(entries: Sequence[str], columns: Columns) -> Columns:
    found: Columns = {}
    for name in (name for entry in entries for name in ([entry] if entry in columns else split_names(entry))):
        if not (names := columns_named(name, columns)):
            fix = suggestion(name, columns, f"The columns are {listing(list(columns), 12)}.")
            raise InputError(f"there is no file or column called {name}.", fix=fix)
        found |= {each: columns[each] for each in names}
    return found


def pooled(tables: Sequence[DrawTable]) -> Columns:
    """A column that two tables share counts once."""
    pairs: list[tuple[str, Array]] = []
    for table in tables:
        earlier = dict(pairs)
        pairs += [
            (name, own) for name, own in table.columns.items() if name not in earlier or (earlier[name] != own).any()
        ]
    return dict(zip(distinct([name for name, _ in pairs]), (own for _, own in pairs), strict=True))


def assign_roles(
    tables: list[DrawTable],
    net_benefit: Sequence[str],
    cost: DrawTable | Sequence[str],
    effect: DrawTable | Sequence[str],
    priced: bool,
) -> Roles:
    """The user may name the columns or tables of a role. The draws are `priced` if there is a willingness to pay."""
    if bool(cost) != bool(effect) or (cost and net_benefit):
        raise InputError(
            "give either the net benefits, or both the costs and the effects.", fix="Remove one, or add one."
        )
    if not (cost or net_benefit):
        costs, effects = (
            [t for t in tables if _holds(t, own, other)] for own, other in ((COST, EFFECT), (EFFECT, COST))
        )
        if len(costs) == len(effects) == 1:
            cost, effect = costs[0], effects[0]
    if not (cost or net_benefit):
        return _from_outcomes(tables, priced)
    rest = pooled([table for table in tables if table is not cost and table is not effect])
    chosen = [
        each.columns if isinstance(each, DrawTable) else picked(each, rest) for each in (net_benefit, cost, effect)
    ]
    taken = {id(values) for columns in chosen for values in columns.values()}
    inputs = {name: values for name, values in rest.items() if id(values) not in taken}
    return Roles(inputs, chosen[0]) if net_benefit else _matched(chosen[1], chosen[2], inputs)


def _holds(table: DrawTable, own: re.Pattern[str], other: re.Pattern[str]) -> bool:
    if any(other.search(name) or BURDEN.search(name) for name in (table.title, *table.columns)):
        return False
    return not INPUTS.search(table.title) and bool(own.search(table.title) or all(map(own.search, table.columns)))


def _strategy(header: str, word: re.Pattern[str]) -> str:
    """What is left of a header without the word, as of cost_usual or qaly[2]."""
    rest = " ".join(UNITS.sub("", word.sub(" ", header, count=1)).split()).strip(" ._-:/")
    return rest[1:-1] if re.fullmatch(r"\[[^][]*\]|\([^()]*\)", rest) else rest


def _matched(costs: Columns, effects: Columns, inputs: Columns) -> Roles:
    """By name if the names agree, and otherwise by place, as SAVI does."""
    if len(costs) != len(effects):
        cause = f"there are costs for {len(costs):,} strategies, but effects for {len(effects):,}."
        raise InputError(cause, fix="Give each strategy one column of each.")
    names, others = (
        distinct([_strategy(name, word) or "new" if word.search(name) else name for name in columns])
        for columns, word in ((costs, COST), (effects, EFFECT))
    )
    by_name = dict(zip(map(str.lower, others), effects.values(), strict=True))
    agree = len(by_name) == len(names) and by_name.keys() == set(map(str.lower, names))
    ordered = [by_name[name.lower()] for name in names] if agree else list(effects.values())
    roles = Roles(inputs, {}, dict(zip(names, costs.values(), strict=True)), dict(zip(names, ordered, strict=True)))
    if not agree and len(names) > 1:
        pairs = [f"{first} with {second}" for first, second in zip(costs, effects, strict=True)]
        roles.cautions.append(
            f"Costs and effects have different names, so they were paired in order: {listing(pairs, 4)}."
        )
    return roles


def _from_outcomes(tables: list[DrawTable], priced: bool) -> Roles:
    outcomes = next((table for table in tables if not INPUTS.search(table.title)), tables[0])
    others = [table for table in tables if table is not outcomes]
    columns = {name: values for name, values in outcomes.columns.items() if name not in outcomes.coded}
    marked = {name: values for name, values in columns.items() if NET_BENEFIT.search(name)}
    has_parts = any(map(COST.search, columns)) and any(EFFECT.search(name) or BURDEN.search(name) for name in columns)
    if priced:
        roles, used = _paired(outcomes, columns, alone=not others)
    elif len(marked) > 1 or (marked and (outcomes.from_sampler or has_parts or not others) and len(columns) > 2):
        roles, used = Roles({}, marked), list(marked)
        if len({bool(_word("in[mh]?b").search(name)) for name in marked}) > 1:
            cause = f"{outcomes.origin}: it has both net benefits and incremental ones: {listing(list(marked))}."
            raise InputError(cause, fix="Name one kind with --net-benefit.")
    elif has_parts or _holds(outcomes, COST, EFFECT):
        fix = "Give the effects too, and the value of a unit of effect, as in --wtp 20000. Or use --net-benefit."
        cause = f"{outcomes.origin}: these look like costs{' and effects' * has_parts}, not net benefits."
        raise InputError(cause, fix=fix.replace("the effects too, and ", "") if has_parts else fix)
    elif outcomes.from_sampler and not others:
        fix = f"Name them with --net-benefit, or with --cost, --effect and --wtp. It has {listing(list(columns), 12)}."
        raise InputError(f"{outcomes.origin}: no node is clearly a net benefit.", fix=fix)
    else:
        roles, used = Roles({}, columns), list(columns)
    left = {name: values for name, values in outcomes.columns.items() if name not in used}
    derived = [name for name in left if NET_BENEFIT.search(name) or (has_parts and not priced and _is_part(name))]
    roles.inputs = pooled(others) if others else {name: own for name, own in left.items() if name not in derived}
    if left:
        unused = list(left) if others else derived
        roles.cautions.append(
            f"{outcomes.origin}: the outcomes were taken to be {listing(used, 12)}"
            + (f", and {listing(unused)} was not used." if unused else ", and the other columns to be inputs.")
        )
    return roles


def _is_part(name: str) -> bool:
    return bool(COST.search(name) or EFFECT.search(name))


def _paired(outcomes: DrawTable, columns: Columns, alone: bool) -> tuple[Roles, list[str]]:
    """If the table is `alone` it has the inputs too, so a cost with no effect may be one of those."""
    fix = "Head them as cost_usual and effect_usual, or name them with --cost and --effect."
    if any(map(BURDEN.search, columns)):
        fix += " A higher effect must be better, so give DALYs as DALYs averted, or with a minus sign."
    for words in ((COST, EFFECT), (COST, EFFECT_LETTER), (COST_LETTER, EFFECT), (COST_LETTER, EFFECT_LETTER)):
        costs, effects = (
            {name: _strategy(name, word).lower() for name in columns if word.search(name)} for word in words
        )
        shared = set(costs.values()) & set(effects.values())
        if not shared or costs.keys() & effects.keys():
            continue
        odd = [name for each in (costs, effects) for name, own in each.items() if own not in shared]
        twice = [name for each in (costs, effects) for name, own in each.items() if list(each.values()).count(own) > 1]
        if twice or (odd and not alone):
            problem = "are for the same strategy" if twice else "has no partner"
            raise InputError(
                f"{outcomes.origin}: among the costs and effects, {listing(twice or odd)} {problem}.", fix=fix
            )
        partner = {own: name for name, own in effects.items()}
        pairs = {name: partner[own] for name, own in costs.items() if own in shared}
        names = [_strategy(name, words[0]) or "new" for name in pairs]
        cost, effect = (dict(zip(names, map(columns.get, side), strict=True)) for side in (pairs, pairs.values()))
        return Roles({}, {}, cost, effect), [*pairs, *pairs.values()]  # type: ignore[arg-type]
    cause = f"{outcomes.origin}: a willingness to pay needs a cost and an effect for each strategy."
    raise InputError(cause, fix=f"No pairs were found. {fix} If these are net benefits, leave it out.")
