"""The keys at the top of a study.toml, and how they join those of an evidence table."""

from dataclasses import replace
from typing import Any, cast

from consilience.errors import InputError, Placed, suggestion
from consilience.inputs.study.decision import read_decision
from consilience.inputs.study.proposed import read_groups, read_proposed
from consilience.inputs.study.questions import read_biases, read_scenarios, read_splits
from consilience.inputs.study.study import ROLES, Role, Study
from consilience.inputs.study.toml import Table
from consilience.language.bugs.parser import parse_expressions
from consilience.language.syntax import Expression, Reference

STUDY_KEYS = (
    *("title", "credit", "simulated", "model", "data", "quantities", "monitor", "labels"),
    *("sources", "roles", "decision", "scenarios", "splits", "bias", "evppi", "proposed"),
)


def with_keys(study: Study, table: Table, name: str, inputs: dict[str, bytes]) -> Study:
    labels, sources, decision = table.by_name("labels"), table.by_name("sources"), table.table("decision")
    decides = "decision" in table.values and set(decision.values) != {"evppi"}
    members, roles = {key: _members(sources, key) for key in sources.values}, table.by_name("roles")
    return replace(
        study,
        simulated=table.flag("simulated") or study.simulated,
        name=name or "study",
        title=table.text("title", name),
        credit=table.text("credit"),
        inputs=inputs,
        quantities=[quantity for span in table.strings("quantities") for quantity in parse_expressions(span)],
        monitor=[node for span in table.strings("monitor") for node in parse_expressions(span)],
        labels={key.replace(" ", ""): (labels.place(key), labels.text(key)) for key in labels.values},
        roles=[each for key in roles.values for each in _roles(roles, key, members)],
        sources={key: own for key, own in members.items() if roles.values.get(key, "data") == "data"},
        decision=read_decision(decision, STUDY_KEYS) if decides else None,
        groups=read_groups(table) | read_groups(decision),
        proposed=read_proposed(table, STUDY_KEYS),
        biases=(biases := read_biases(table)),
        scenarios=read_scenarios(table, STUDY_KEYS, biases),
        splits=read_splits(table, STUDY_KEYS),
    )


def _members(sources: Table, name: str) -> list[Expression]:
    # An inline table arrives as dotted keys.
    key = "bias" if name.startswith("bias.") and "(" in str(sources.values[name]) else name
    if (name in ("data", "quantities", "evppi", "simulated") or key != name) and not isinstance(name, Placed):
        raise sources.error(name, f"{key} does not belong under [sources].", "Move it above the first [table].")
    if not (entries := sources.strings(name)) or not name.strip():
        raise sources.error(name, "a source needs a name and an observation.", 'Write "Survey" = ["r[1]"].')
    return [member for span in entries for member in parse_expressions(span)]


def _roles(roles: Table, key: str, sources: dict[str, list[Expression]]) -> list[tuple[Reference, Role]]:
    """The `key` names observed nodes, or a source."""
    if (role := roles.values[key]) not in ROLES:
        if key in STUDY_KEYS:
            raise roles.error(key, f"{key} does not belong under [roles].", "Move it above the first [table].")
        fix = suggestion(str(role), ROLES, f'Write "{key}" = "prior", with the quotation marks.')
        raise roles.error(key, f'the role of {key} must be "data", "trick" or "prior".', fix)
    try:
        named = sources.get(key) or parse_expressions(roles.key(key))
    except InputError:
        named = []
    if not (named and all(isinstance(each, Reference) for each in named)):
        fix = suggestion(key, sources, 'Name observed nodes, such as "m" or "r[2]", or a source.')
        raise roles.error(key, f"{key} is neither a node nor a source.", fix)
    return [(each, cast(Role, role)) for each in named if isinstance(each, Reference)]


def merged_keys(keys: dict[str, Any], table: Table) -> dict[str, Any]:
    """What a study.toml says is added to the `keys` of its evidence tables, and overrides them."""
    merged = keys | table.values
    for key in keys.keys() & table.values.keys():
        if key in ("labels", "sources"):
            merged[key] = keys[key] | table.by_name(key).values
        elif key in ("proposed", "scenarios", "evppi") and isinstance(table.values[key], list):
            merged[key] = table.values[key] + keys[key]
        elif key == "decision":
            own = table.table(key).values
            revalued = own.keys() & {"net_benefit", "cost", "effect"}
            valuing = ("net_benefit", "cost", "effect", "willingness_to_pay") if revalued else ()
            merged[key] = {name: value for name, value in keys[key].items() if name not in valuing} | own
        elif key == "simulated":
            merged[key] = table.flag(key) or keys[key]
    return merged
