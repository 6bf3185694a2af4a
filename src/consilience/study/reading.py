"""Open a study from whatever names one: study.toml, its folder, a model with data files, or an example."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from consilience import examples
from consilience.bugs.parser import parse_expression, parse_expressions
from consilience.data.lists import as_list
from consilience.data.reading import data_from_values, read_inputs
from consilience.data.simulated import MARK, SimulatedValues, is_simulated
from consilience.decision.appraisal import discounted_years
from consilience.errors import InputError, Placed, Source, Span, listing, suggestion
from consilience.source import TABLE_SUFFIXES, expanded, read_data_file, read_source
from consilience.study.proposed import read_groups, read_proposed
from consilience.study.questions import read_biases, read_scenarios, read_splits
from consilience.study.study import Decision, Study
from consilience.study.toml import Table
from consilience.syntax import Chain, Expression, Number

STUDY_KEYS = (
    *("title", "credit", "simulated", "model", "data", "quantities", "monitor", "labels"),
    *("sources", "decision", "scenarios", "splits", "bias", "evppi", "proposed"),
)
DECISION_KEYS = (
    *("net_benefit", "cost", "effect", "willingness_to_pay"),
    *("multiplier", "population", "horizon", "discount_rate", "currency", "evppi"),
)
TRANSLATED = "bugs"


def open_study(
    name: str | os.PathLike[str], data_files: Sequence[str | os.PathLike[str]] = (), within: Path | None = None
) -> Study:
    """If it must lie `within` a folder, so must every file that it names."""
    path, data = expanded(name), [read_data_file(_confined(expanded(file), within)) for file in data_files]
    known = list(examples.titles())
    if str(name) in known and not os.path.isfile(path) and not os.path.exists(path / "study.toml"):
        path = examples.HOME / path
    _confined(path, within)
    if not os.path.exists(path) and (fix := suggestion(str(name), known)):
        raise InputError(f"{name}: there is no such file, folder or example.", fix=fix)
    if os.path.isdir(path):
        if not os.path.exists(path / "study.toml"):
            raise InputError(f"{path}: this folder has no study.toml.", fix="Name a model and its data, or a study.")
        path = _confined(path / "study.toml", within)
    if path.suffix.lower() == ".toml":
        return _read_study(path, data, within)
    if _is_table(model := _read_model(path)):
        table = Table({}, Span(Source(model.name, ""), 0, 0))
        return _from_tables([model, *data], table, path.stem, copies([model, *data]))
    return study_of(model, data)


def _confined(path: Path, within: Path | None) -> Path:
    if within and ("\0" in str(path) or not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(within))):
        raise InputError(f"{path.name} is outside the folder that is being served.", fix="Copy it beside the study.")
    return path


def _read_model(path: Path) -> Source:
    return read_data_file(path) if path.suffix.lower() in TABLE_SUFFIXES else read_source(path)


def _is_table(model: Source) -> bool:
    """A spreadsheet saved as .txt has a header, and no statement."""
    suffix = Path(model.name).suffix.lower()
    if suffix != ".txt" or re.search(r"[{~∼←]|<-", model.text):
        return suffix in TABLE_SUFFIXES
    return bool(re.search(r'(?im)(?:^|[\t,;|])[ "]*estimates[ "]*[\t,;|]', model.text))


def study_of(model: Source, data_files: Sequence[Source], values: Sequence[Mapping[Any, Any]] = ()) -> Study:
    """A study that asks nothing but the defaults. `values` are data from Python."""
    inputs, files = read_inputs(model, data_files), [model, *data_files]
    given = data_from_values(values, inputs.usage)
    if twice := [name for name in given if name in inputs.data and name in inputs.usage]:
        raise InputError(f"the data give {listing(twice)} twice.", fix="Give each variable once.")
    if values:
        mark = f"{MARK} from Python.\n" * any(isinstance(each, SimulatedValues) for each in values)
        files.append(Source("data.txt", mark + as_list({name: given[name] for name in given if name in inputs.usage})))
    name, simulated = Path(model.name).stem, any(map(is_simulated, files))
    return Study(name, name, inputs.model, inputs.data | given, copies(files), inputs.cautions, simulated=simulated)


def copies(files: Sequence[Source], names: Sequence[str] = ()) -> dict[str, bytes]:
    """Files keep their place beside the study, so that the copy runs; those from elsewhere keep only their name."""
    copies: dict[str, bytes] = {}
    for position, file in enumerate(files):
        name = PurePosixPath(names[position] if position < len(names) else "..")
        if (
            name.is_absolute()
            or str(name).startswith("~")
            or ".." in name.parts
            or any(mark in str(name) for mark in "\\:")
        ):
            name = PurePosixPath(Path(file.name).name)
        while str(name).lower() in map(str.lower, copies):
            name = name.with_name(f"other-{name.name}")
        copies[str(name)] = file.text.encode(errors="replace") if file.saved is None else file.saved
    return copies


def _read_study(path: Path, more_data: list[Source], within: Path | None) -> Study:
    source = read_source(path)
    table = Table.parse(source)
    table.allow(STUDY_KEYS)
    if "model" not in table.values:
        raise InputError("the study names no model.", table.span, 'Add model = "model.bug" above any [table].')
    names = [table.string("model"), *table.strings("data")]
    model, *data = files = [
        _read_beside(path, name, read_data_file if number else _read_model, within) for number, name in enumerate(names)
    ]
    name = path.resolve().parent.name if path.stem.lower() == "study" else path.stem
    inputs = copies([source, *files, *more_data], [path.name, *(span.text for span in names)])
    if _is_table(model):
        return _from_tables([*files, *more_data], table, name, inputs)
    return _with_questions(study_of(model, [*data, *more_data]), table, name, inputs)


def _from_tables(files: list[Source], table: Table, name: str, inputs: dict[str, bytes]) -> Study:
    """What a study.toml says is added to what its tables say, and overrides it."""
    # Studies in BUGS never load what only tables need.
    import tomli_w

    from consilience.sheets.book import read_book
    from consilience.sheets.translation import translate

    made = translate(list(map(read_book, files)))
    keys = {"title": name, **_merged(made.keys, table), "model": made.model.name, "data": [made.data.name]}
    study = _with_questions(study_of(made.model, [made.data]), Table(keys, table.span), name, inputs)
    texts = {made.model.name: made.model.text, made.data.name: made.data.text, "study.toml": tomli_w.dumps(keys)}
    inputs = {f"{TRANSLATED}/{file}": text.encode(errors="replace") for file, text in texts.items()} | inputs
    return replace(study, inputs=inputs, cautions=made.cautions + study.cautions, translation=texts)


def _merged(keys: dict[str, Any], table: Table) -> dict[str, Any]:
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


def _with_questions(study: Study, table: Table, name: str, inputs: dict[str, bytes]) -> Study:
    labels, sources, decision = table.by_name("labels"), table.by_name("sources"), table.table("decision")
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
        sources={key: _members(sources, key) for key in sources.values},
        decision=_decision(decision) if "decision" in table.values and set(decision.values) != {"evppi"} else None,
        groups=read_groups(table) | read_groups(decision),
        proposed=read_proposed(table, STUDY_KEYS),
        biases=(biases := read_biases(table)),
        scenarios=read_scenarios(table, STUDY_KEYS, biases),
        splits=read_splits(table, STUDY_KEYS),
    )


def _read_beside(study: Path, name: Span, read: Callable[[Path], Source], within: Path | None) -> Source:
    try:
        return read(_confined(study.parent / expanded(name.text.replace("\\", "/")), within))
    except InputError as error:
        raise InputError(error.cause, name, f"{error.fix} Paths start from the study's folder.") from None


def _members(sources: Table, name: str) -> list[Expression]:
    # An inline table arrives as dotted keys.
    key = "bias" if name.startswith("bias.") and "(" in str(sources.values[name]) else name
    if (name in ("data", "quantities", "evppi", "simulated") or key != name) and not isinstance(name, Placed):
        raise sources.error(name, f"{key} does not belong under [sources].", "Move it above the first [table].")
    if not (entries := sources.strings(name)) or not name.strip():
        raise sources.error(name, "a source needs a name and an observation.", 'Write "Survey" = ["r[1]"].')
    return [member for span in entries for member in parse_expressions(span)]


def _decision(table: Table) -> Decision:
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
        return _from_costs_and_effects(table)
    return Decision(_by_strategy(table, "net_benefit"), _multiplier(table), table.text("currency"))


def _by_strategy(table: Table, key: str) -> dict[str, Expression]:
    strategies = table.by_name(key)
    if len(strategies.values) < 2 or not all(map(str.strip, strategies.values)):
        raise table.error(key, "a decision needs at least two named strategies.", 'Add one, such as none = "0".')
    return {name: parse_expression(strategies.string(name)) for name in strategies.values}


def _from_costs_and_effects(table: Table) -> Decision:
    costs, effects = _by_strategy(table, "cost"), _by_strategy(table, "effect")
    if unmatched := sorted(costs.keys() ^ effects.keys()):
        cause = f"cost and effect differ in their strategies: {listing(unmatched)}."
        raise table.error("effect", cause, "Give every strategy both, under the same name.")
    price = Number(table.place("willingness_to_pay"), table.number("willingness_to_pay", 0, allow_zero=True))
    effects = {name: effects[name] for name in costs}
    net: dict[str, Expression] = {
        name: Chain(c.span, ("*", "-"), (price, effects[name], c)) for name, c in costs.items()
    }
    return Decision(net, _multiplier(table), table.text("currency"), costs, effects, price.value)


def _multiplier(table: Table) -> float:
    parts = [key for key in ("population", "horizon", "discount_rate") if key in table.values]
    if parts and "multiplier" in table.values:
        raise table.error("multiplier", f"multiplier and {parts[0]} both scale the EVPI.", "Keep one of them.")
    if (rate := table.number("discount_rate", 0, allow_zero=True)) >= 1:
        raise table.error("discount_rate", "discount_rate is a proportion.", f"For {rate:g}%, write {rate / 100:g}.")
    if rate and "horizon" not in parts:
        raise table.error("discount_rate", "discount_rate needs a horizon.", "Add horizon, in years.")
    return (
        table.number("multiplier", 1)
        * table.number("population", 1)
        * discounted_years(table.number("horizon", 1), rate)
    )
