"""A study's scenarios, splits and bias terms."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from consilience.errors import InputError, listing
from consilience.inputs.study.study import Bias, Scenario, Split
from consilience.inputs.study.thousands import refuse_comma
from consilience.inputs.study.toml import Table
from consilience.language.bugs.parser import parse_definition, parse_expression, parse_expressions, parse_statements
from consilience.language.maths.arrays import Array
from consilience.language.syntax import Reference

SCENARIO_KEYS = ("name", "drop", "keep", "data", "replace", "weights", "cut", "bias")
SPLIT_KEYS = ("name", "node", "direct")


def read_scenarios(study: Table, outer: Collection[str], biases: list[Bias]) -> list[Scenario]:
    """A bias term at the top of the study is a scenario too."""
    found = [
        _scenario(name, table) for name, table in named_tables(study, "scenarios", SCENARIO_KEYS, outer, "scenario")
    ]
    for bias in biases:
        if (name := bias_scenario(bias)) in (scenario.name for scenario in found):
            raise InputError(f"there is already a scenario called {name}.", bias.evidence, "Rename that scenario.")
        found.append(Scenario(name, biases=[bias]))
    return found


def bias_scenario(bias: Bias) -> str:
    return f"With a bias in {bias.evidence.text}"


def read_biases(table: Table) -> list[Bias]:
    if not isinstance(table.values.get("bias", {}), dict):
        raise table.error("bias", "bias needs a source and a prior.", 'Write bias = { "r[4]" = "dnorm(0, 4)" }.')
    priors = table.by_name("bias")
    # No name in a model has a space.
    return [Bias(priors.key(key), parse_definition(priors.string(key), f"bias in {key}")) for key in priors.values]


def read_splits(study: Table, outer: Collection[str]) -> list[Split]:
    found = []
    for name, table in named_tables(study, "splits", SPLIT_KEYS, outer, "split"):
        nodes = [node for span in table.strings("node") for node in parse_expressions(span)]
        if not (nodes and table.strings("direct")):
            fix = 'Write, say, node = "p[4]" and direct = ["r[4]"].'
            raise InputError("a split needs a node, and the direct evidence on it.", table.span, fix)
        found.append(Split(name, table.place("name"), nodes, table.strings("direct")))
    return found


def named_tables(
    study: Table, key: str, keys: Collection[str], outer: Collection[str], noun: str
) -> Iterator[tuple[str, Table]]:
    names = set()
    for table in study.tables(key):
        table.allow(keys, outer=outer)
        if not (name := table.text("name")).strip():
            raise InputError(f"this {noun} has no name.", table.span, 'Add name = "...".')
        if name in names:
            raise table.error("name", f"there is already a {noun} called {name}.", "Rename one of them.")
        names.add(name)
        yield name, table


def _scenario(name: str, table: Table) -> Scenario:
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
        [(_reference(data, key), new_values(data, key)) for key in data.values],
        [statement for span in table.strings("replace") for statement in parse_statements(span)],
        [(weights.key(key), _weight(weights, key)) for key in weights.values],
        table.strings("cut"),
        read_biases(table),
    )


def _weight(weights: Table, key: str) -> float:
    if (weight := weights.number(key, 1, allow_zero=True)) > 1:
        fix = "Give a share from 0 to 1: 0.5 counts the source as half its size."
        raise weights.error(key, f"a weight of {weight:g} would count {key} more than once.", fix)
    return weight


def _reference(data: Table, key: str) -> Reference:
    if not isinstance(target := parse_expression(data.key(key)), Reference):
        raise data.error(key, f"{key} is not a variable or a part of one.", 'Write, say, data = { "r[2]" = 3 }.')
    return target


def new_values(data: Table, key: str) -> Array:
    def number(entry: Any) -> Any:
        if isinstance(entry, list):
            return list(map(number, entry))
        if entry != "NA" and (isinstance(entry, bool) or not isinstance(entry, int | float)):
            raise ValueError
        return np.nan if entry == "NA" else entry

    refuse_comma(data.numerals(key))
    try:
        values = np.array(number(data.values[key]), float)
    except (ValueError, OverflowError, RecursionError):
        values = np.array(np.inf)
    if np.isinf(values).any() or not values.size:
        fix = 'Give a number, a list, or a list of rows of equal length. Write "NA" for a missing value.'
        raise data.error(key, f"the new value of {key} is not made of finite numbers.", fix)
    return values
