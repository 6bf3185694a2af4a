"""The keys of a study.toml, checked and read into a `Study`."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import Any, cast

import numpy as np

from consilience.errors import InputError, LocatedText, Span, listing, suggestion
from consilience.inputs.data.order import refuse_need_of_order
from consilience.inputs.discounting import SCALING, multiplier_of, percentage
from consilience.inputs.study.study import ROLES, Bias, DecisionProblem, Proposed, Role, Scenario, Split, Study
from consilience.inputs.toml import (
    PADDED_COST,
    PADDED_DECIMALS,
    PADDED_MULTIPLIER,
    THREE_DECIMALS,
    TomlTable,
    refuse_comma,
    refuse_point,
)
from consilience.language.bugs.indices import LEVEL_FAULTS, no_order, refuse_by_position
from consilience.language.bugs.parser import parse_definition, parse_expression, parse_expressions, parse_statements
from consilience.language.data import Datum
from consilience.language.levels import Levels, ModelLevels
from consilience.language.maths.arrays import Array
from consilience.language.syntax import Expression, Number, OperatorChain, Range, Reference, Sampling, compact, names_in

STUDY_KEYS = (
    *("title", "credit", "simulated", "model", "data", "quantities", "monitor", "labels", "levels"),
    *("sources", "roles", "decision", "scenarios", "splits", "bias", "evppi", "proposed"),
)
DECISION_KEYS = ("net_benefit", "cost", "effect", "willingness_to_pay", *SCALING, "currency", "evppi")
SCENARIO_KEYS = ("name", "drop", "keep", "data", "replace", "weights", "cut", "bias")
SPLIT_KEYS = ("name", "node", "direct")
PROPOSED_KEYS = ("name", "model", "sizes", "cost", "observe", "data", "check")
MAX_SIZES = 100
USUAL_REFITS, MIN_REFITS, MAX_REFITS = 200, 20, 100_000


def with_keys(study: Study, table: TomlTable, name: str, inputs: dict[str, bytes]) -> Study:
    """The study with all that the keys of `table` ask. `inputs` are the files to save with its results."""
    labels, sources, decision = table.by_name("labels"), table.by_name("sources"), table.table("decision")
    levels = study.model.levels
    decides = "decision" in table.values and set(decision.values) != {"evppi"}
    members, roles = {key: _members(sources, key, levels) for key in sources.values}, table.by_name("roles")
    found = replace(
        study,
        simulated=table.flag("simulated") or study.simulated,
        name=name or "study",
        title=table.text("title", name),
        credit=table.text("credit"),
        inputs=inputs,
        quantities=[quantity for span in table.strings("quantities") for quantity in parse_expressions(span, levels)],
        monitor=[node for span in table.strings("monitor") for node in parse_expressions(span, levels)],
        labels={_labelled(labels, key, levels): (labels.place(key), labels.text(key)) for key in labels.values},
        roles=[each for key in roles.values for each in _roles(roles, key, members, levels)],
        sources={key: own for key, own in members.items() if roles.values.get(key, "data") == "data"},
        decision=_read_decision(decision, levels) if decides else None,
        groups=_read_groups(table, levels) | _read_groups(decision, levels),
        proposed=[_proposed(*each, levels) for each in _named_tables(table, "proposed", PROPOSED_KEYS, "study")],
        biases=(biases := _read_biases(table, levels)),
        scenarios=_read_scenarios(table, biases, study),
        splits=_read_splits(table, levels),
    )
    _refuse_need_of_order(found)
    return found


def _refuse_need_of_order(study: Study) -> None:
    model, data = study.model, study.data
    formulas = [*study.quantities, *study.monitor, *(study.decision.net_benefit.values() if study.decision else ())]
    formulas += [each for own in (*study.groups.values(), *(split.nodes for split in study.splits)) for each in own]
    refuse_need_of_order(formulas, model, data)
    for scenario in study.scenarios:
        added = {target.name: Datum(values, target.span) for target, values in scenario.data if not target.indices}
        refuse_need_of_order(scenario.replacements, model, added | data)
    for proposed in study.proposed:
        added = {name: Datum(values, span) for name, (span, values) in proposed.constants.items()}
        refuse_need_of_order(proposed.statements, model, added | data)


def _labelled(labels: TomlTable, key: str, levels: ModelLevels) -> str:
    """The name that the results have for a key of [labels]. A strategy's may be any text."""
    if not any(f"{name}[" in key.replace(" ", "") for name in levels):
        return key.replace(" ", "")
    span = labels.key(key)
    try:
        return compact(span, [parse_expression(span, levels)], levels)
    except InputError as error:
        if error.code in LEVEL_FAULTS:
            raise
        return key.replace(" ", "")


def _members(sources: TomlTable, name: str, levels: ModelLevels) -> list[Expression]:
    # An inline table arrives as dotted keys.
    key = "bias" if name.startswith("bias.") and "(" in str(sources.values[name]) else name
    if (name in ("data", "quantities", "evppi", "simulated") or key != name) and not isinstance(name, LocatedText):
        raise sources.error(name, f"{key} does not belong under [sources].", "Move it above the first [table].")
    if not (entries := sources.strings(name)) or not name.strip():
        raise sources.error(name, "a source needs a name and an observation.", 'Write "Survey" = ["r[1]"].')
    return [member for span in entries for member in parse_expressions(span, levels)]


def _roles(
    roles: TomlTable, key: str, sources: dict[str, list[Expression]], levels: ModelLevels
) -> list[tuple[Reference, Role]]:
    """The role of each node that the `key` names, itself or through a source."""
    if (role := roles.values[key]) not in ROLES:
        if key in STUDY_KEYS:
            raise roles.error(key, f"{key} does not belong under [roles].", "Move it above the first [table].")
        fix = suggestion(str(role), ROLES, f'Write "{key}" = "prior", with the quotation marks.')
        raise roles.error(key, f'the role of {key} must be "data", "trick" or "prior".', fix)
    try:
        named = sources.get(key) or parse_expressions(roles.key(key), levels)
    except InputError as error:
        if error.code in LEVEL_FAULTS:
            raise
        named = []
    if not (named and all(isinstance(each, Reference) for each in named)):
        fix = suggestion(key, sources, 'Name observed nodes, such as "m" or "r[2]", or a source.')
        raise roles.error(key, f"{key} is neither a node nor a source.", fix)
    return [(each, cast(Role, role)) for each in named if isinstance(each, Reference)]


def merged_keys(keys: dict[str, Any], table: TomlTable) -> dict[str, Any]:
    """The `keys` that tables were translated to, with those of the study.toml added. The latter win."""
    merged = keys | table.values
    for key in keys.keys() & table.values.keys():
        if key in ("labels", "sources", "roles"):
            merged[key] = keys[key] | table.by_name(key).values
        elif key in ("proposed", "scenarios", "evppi", "splits") and isinstance(table.values[key], list):
            merged[key] = table.values[key] + keys[key]
        elif key == "decision":
            own = table.table(key).values
            revalued = own.keys() & {"net_benefit", "cost", "effect"}
            valuing = ("net_benefit", "cost", "effect", "willingness_to_pay") if revalued else ()
            merged[key] = {name: value for name, value in keys[key].items() if name not in valuing} | own
        elif key == "simulated":
            merged[key] = table.flag(key) or keys[key]
    return merged


def _read_decision(table: TomlTable, levels: ModelLevels) -> DecisionProblem:
    table.allow(DECISION_KEYS, outer=STUDY_KEYS)
    given = set(table.values)
    by_parts = given & {"cost", "effect", "willingness_to_pay"}
    if "net_benefit" not in given and 0 < len(by_parts) < 3:
        missing = listing(sorted({"cost", "effect", "willingness_to_pay"} - by_parts))
        raise InputError(f"the decision lacks {missing}.", table.span, "Costs and effects need all three keys.")
    if len(by_parts) != (0 if "net_benefit" in given else 3):
        fix = 'Write net_benefit = { old = "0", new = "inb" }, or cost, effect and willingness_to_pay.'
        raise InputError("the decision needs one way to value each strategy.", table.span, fix)
    if by_parts:
        return _from_costs_and_effects(table, levels)
    return DecisionProblem(_by_strategy(table, "net_benefit", levels), _multiplier(table), table.text("currency"))


def _by_strategy(table: TomlTable, key: str, levels: ModelLevels) -> dict[str, Expression]:
    strategies = table.by_name(key)
    if len(strategies.values) < 2 or not all(map(str.strip, strategies.values)):
        raise table.error(key, "a decision needs at least two named strategies.", 'Add one, such as none = "0".')
    return {name: parse_expression(strategies.string(name), levels) for name in strategies.values}


def _from_costs_and_effects(table: TomlTable, levels: ModelLevels) -> DecisionProblem:
    costs, effects = _by_strategy(table, "cost", levels), _by_strategy(table, "effect", levels)
    if unmatched := sorted(costs.keys() ^ effects.keys()):
        cause = f"cost and effect differ in their strategies: {listing(unmatched)}."
        raise table.error("effect", cause, "Give every strategy both, under the same name.")
    refuse_point(table.numerals("willingness_to_pay"), THREE_DECIMALS)
    price = Number(table.place("willingness_to_pay"), table.number("willingness_to_pay", 0, allow_zero=True))
    effects = {name: effects[name] for name in costs}
    net: dict[str, Expression] = {
        name: OperatorChain(c.span, ("*", "-"), (price, effects[name], c)) for name, c in costs.items()
    }
    return DecisionProblem(net, _multiplier(table), table.text("currency"), costs, effects, price.value)


def _multiplier(table: TomlTable) -> float:
    refuse_point(table.numerals("population"), THREE_DECIMALS)
    refuse_point(table.numerals("multiplier"), PADDED_MULTIPLIER)
    if (rate := percentage(table.values.get("discount_rate"))) is not None:
        table = TomlTable(table.values | {"discount_rate": rate}, table.span)
    given = {key: table.number(key, 1, allow_zero=key == "discount_rate") for key in SCALING if key in table.values}
    # A percentage has one reading, and a sheet's rate was settled when its cell was read.
    return multiplier_of(given, table.error, rate_is_settled=not table.numerals("discount_rate"))


def _read_scenarios(keys: TomlTable, biases: list[Bias], study: Study) -> list[Scenario]:
    """The scenarios, and one more for each bias term at the top of the study."""
    found = [_scenario(*each, study) for each in _named_tables(keys, "scenarios", SCENARIO_KEYS, "scenario")]
    for bias in biases:
        if (name := bias_scenario(bias)) in (scenario.name for scenario in found):
            raise InputError(f"there is already a scenario called {name}.", bias.evidence, "Rename that scenario.")
        found.append(Scenario(name, biases=[bias]))
    return found


def bias_scenario(bias: Bias) -> str:
    return f"With a bias in {bias.evidence.text}"


def _read_biases(table: TomlTable, levels: ModelLevels) -> list[Bias]:
    if not isinstance(table.values.get("bias", {}), dict):
        raise table.error("bias", "bias needs a source and a prior.", 'Write bias = { "r[4]" = "dnorm(0, 4)" }.')
    priors = table.by_name("bias")
    # No name in a model has a space.
    return [
        Bias(priors.key(key), parse_definition(priors.string(key), f"bias in {key}", levels)) for key in priors.values
    ]


def _read_splits(study: TomlTable, levels: ModelLevels) -> list[Split]:
    found = []
    for name, table in _named_tables(study, "splits", SPLIT_KEYS, "split"):
        nodes = [node for span in table.strings("node") for node in parse_expressions(span, levels)]
        if not (nodes and table.strings("direct")):
            fix = 'Write, say, node = "p[4]" and direct = ["r[4]"].'
            raise InputError("a split needs a node, and the direct evidence on it.", table.span, fix)
        found.append(Split(name, table.place("name"), nodes, table.strings("direct")))
    return found


def _named_tables(study: TomlTable, key: str, keys: Collection[str], noun: str) -> Iterator[tuple[str, TomlTable]]:
    names = set()
    for table in study.tables(key):
        table.allow(keys, outer=STUDY_KEYS)
        if not (name := table.text("name")).strip():
            raise InputError(f"this {noun} has no name.", table.span, 'Add name = "...".')
        if name in names:
            raise table.error("name", f"there is already a {noun} called {name}.", "Rename one of them.")
        names.add(name)
        yield name, table


def _scenario(name: str, table: TomlTable, study: Study) -> Scenario:
    levels = study.model.levels
    if "drop" in table.values and "keep" in table.values:
        raise InputError("a scenario takes either drop or keep, not both.", table.span, "Remove one of them.")
    if not (table.values.keys() & {"drop", "keep"} or any(map(table.values.get, SCENARIO_KEYS[3:]))):
        cause = f"this scenario changes nothing: it needs either drop or keep, or {listing(SCENARIO_KEYS[3:])}."
        raise InputError(cause.replace(" and ", " or "), table.span, 'Write, say, drop = ["r[4]"].')
    if not isinstance(table.values.get("data", {}), dict):
        raise table.error("data", "a scenario's data are values, not files.", 'Write data = { "r[2]" = 3 }.')
    keep, data, weights = "keep" in table.values, table.by_name("data"), table.by_name("weights")
    return Scenario(
        name,
        keep,
        table.strings("keep" if keep else "drop"),
        [_change(data, key, study) for key in data.values],
        [
            statement
            for span in table.strings("replace")
            for statement in parse_statements(span, levels, _defined(table, "replace"))
        ],
        [(weights.key(key), _weight(weights, key)) for key in weights.values],
        table.strings("cut"),
        _read_biases(table, levels),
    )


def _weight(weights: TomlTable, key: str) -> float:
    if (weight := weights.number(key, 1, allow_zero=True)) > 1:
        fix = "Give a share from 0 to 1: 0.5 counts the source as half its size."
        raise weights.error(key, f"a weight of {weight:g} would count {key} more than once.", fix)
    return weight


def _defined(table: TomlTable, key: str) -> Iterator[str]:
    """The names that the statements under a key define, and those of their constants."""
    for span in table.strings(key):
        yield from (statement.target.name for statement in parse_statements(span, None))
    for constants in (each for each in ("data", "sizes") if isinstance(table.values.get(each), dict)):
        yield from table.by_name(constants).values


def _change(data: TomlTable, key: str, study: Study) -> tuple[Reference, Array]:
    if not isinstance(target := parse_expression(data.key(key), study.model.levels), Reference):
        raise data.error(key, f"{key} is not a variable or a part of one.", 'Write, say, data = { "r[2]" = 3 }.')
    old = study.data.get(target.name)
    values = _new_values(data, key, Levels(old.levels, is_ordered=old.is_ordered) if old and old.levels else None)
    axes = study.model.levels.get(target.name, ())
    spanned = [own for own, index in zip_longest(axes, target.indices) if index is None or isinstance(index, Range)]
    refuse_by_position(target.name, spanned, Datum(values, data.place(key)))
    return target, values


def _new_values(data: TomlTable, key: str, levels: Levels | None = None) -> Array:
    """The numbers under a key. A variable that the data give as text takes its `levels` too."""

    def number(entry: Any) -> Any:
        if isinstance(entry, list):
            return list(map(number, entry))
        if levels and isinstance(entry, str) and entry != "NA":
            if position := levels.position(entry):
                return position
            fix = suggestion(entry, levels.names, f"Its levels are {listing(levels.names, 12)}.")
            raise data.error(key, f"{entry} is not a level of {key}.", fix)
        if levels and str(entry) in levels.positions and levels.positions[str(entry)] != entry:
            cause = f"{entry} could be a level of {key}, or a position among its levels."
            raise data.error(key, cause, f'Write the level in quotation marks, as in "{entry}".')
        if levels and not levels.is_ordered and entry != "NA":
            raise no_order(data.place(key), key)
        if entry != "NA" and (isinstance(entry, bool) or not isinstance(entry, int | float)):
            raise ValueError
        return np.nan if entry == "NA" else entry

    refuse_comma(data.numerals(key))
    try:
        values = np.array(number(data.values[key]), float)
    except InputError:
        raise
    except (ValueError, OverflowError, RecursionError):
        values = np.array(np.inf)
    if np.isinf(values).any() or not values.size:
        fix = 'Give a number, a list, or a list of rows of equal length. Write "NA" for a missing value.'
        raise data.error(key, f"the new value of {key} is not made of finite numbers.", fix)
    return values


def _read_groups(table: TomlTable, levels: ModelLevels) -> dict[str, list[Expression]]:
    """The groups for EVPPI, each named by its members as they are written, with commas between and no spaces."""
    entries = table.values.get("evppi", [])
    found = {}
    for entry in entries if isinstance(entries, list) else [entries]:
        spans = TomlTable({"evppi": entry}, table.span).strings("evppi")
        members = [parse_expressions(span, levels) for span in spans]
        if not (group := [member for own in members for member in own]):
            raise table.error("evppi", "a group of inputs is empty.", 'Write, say, evppi = [["e"], ["e", "h"]].')
        found[",".join(compact(span, own, levels) for span, own in zip(spans, members, strict=True))] = group
    return found


def _proposed(name: str, table: TomlTable, levels: ModelLevels) -> Proposed:
    for span in table.strings("model"):
        if re.match(r"\s*model\s*\{", span.text):
            raise InputError("a proposed study has only statements.", span, "Remove 'model {' and its '}'.")
    statements = [
        each for span in table.strings("model") for each in parse_statements(span, levels, _defined(table, "model"))
    ]
    if not any(isinstance(statement, Sampling) for statement in statements):
        fix = 'Write, say, model = "y.new ~ dbin(e, n.new)".'
        raise InputError("a proposed study needs a model of its data, with a '~'.", table.place("model"), fix)
    cost = _cost(table.string("cost"), levels) if "cost" in table.values else None
    for key, example in (("sizes", '{ "n.new" = [100, 1000] }'), ("data", "{ x.new = [0, 1] }")):
        if not isinstance(table.values.get(key, {}), dict):
            raise table.error(key, f"{key} needs names and their values.", f"Write {key} = {example}.")
    data, sizes = table.by_name("data"), table.by_name("sizes")
    used = names_in([*statements, *filter(None, [cost])])
    for part in (sizes, data):
        for key in part.values:
            if key not in used or key in {statement.target.name for statement in statements}:
                cause = f"{key} is not a constant of this study's model or cost."
                raise part.error(key, cause, "Give the whole name, spelled as it is there.")
    for key in sizes.values.keys() & data.values.keys():
        raise data.error(key, f"{key} is under both sizes and data.", "Keep one of them.")
    by_size = _sizes(sizes)
    in_model = sorted(sizes.values.keys() & names_in(statements))
    if len({tuple(row[key] for key in in_model) for row in by_size.values()}) < len(by_size):
        cause = "these sizes change only the cost, and not the study's model."
        raise table.error("sizes", cause, "Use the size in the model, as in y.new ~ dbin(e, n.new).")
    return Proposed(
        name,
        table.place("name"),
        statements,
        by_size,
        {key: (part.key(key), _new_values(part, key)) for part in (data, sizes) for key in part.values},
        cost,
        [span for entry in table.strings("observe") for span in (each.span for each in parse_expressions(entry))],
        _refits(table),
    )


def _cost(written: Span, levels: ModelLevels) -> Expression:
    if found := re.search(r"[£$€¥]|^[^(\[]*\d,\d{3}", written.text):
        cause = f"a cost is a number or a formula, with no {'comma' if ',' in found[0] else 'currency sign'}."
        raise InputError(cause, written, 'Write, say, "5000 + 2 * n.new".')
    if not written.cell:
        refuse_point(written, PADDED_COST)
    return parse_expression(written, levels)


def _sizes(table: TomlTable) -> dict[str, dict[str, float]]:
    """The constants at each size, which is named by their values. Lists go in step, and with none the name is 1."""
    columns = {}
    for key in table.values:
        refuse_point(table.numerals(key), PADDED_DECIMALS)
        values = _new_values(table, key)
        if values.ndim > 1 or values.size > MAX_SIZES or not (values >= 0).all():
            raise table.error(key, f"{key} needs up to {MAX_SIZES} sizes, each 0 or more.", "Write, say, [100, 1000].")
        columns[key] = values.ravel().tolist()
    count = max(map(len, columns.values()), default=1)
    if short := [key for key, values in columns.items() if len(values) not in (1, count)]:
        cause = f"the lists of sizes go in step, but {listing(short)} has fewer than {count}."
        raise table.error(short[0], cause, "Give each the same number of values, or a single one.")
    listed = [key for key, values in columns.items() if len(values) == count]
    rows = [{key: values[number % len(values)] for key, values in columns.items()} for number in range(count)]
    rows.sort(key=lambda row: [row[key] for key in listed])
    return {",".join(re.sub(r"\.0$", "", repr(row[key])) for key in listed) or "1": row for row in rows}


def _refits(table: TomlTable) -> int:
    asked = table.values.get("check", False)
    if isinstance(asked, bool):
        return USUAL_REFITS if asked else 0
    if not (isinstance(asked, int) and MIN_REFITS <= asked <= MAX_REFITS):
        fix = f"Write check = true, or a number of refits from {MIN_REFITS} to {MAX_REFITS:,}."
        raise table.error("check", f"check cannot be {asked!r}.", fix)
    return asked
