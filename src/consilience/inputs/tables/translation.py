"""Tables in; a BUGS model, its data and a study's keys out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

from consilience.errors import Faults, InputError, LocatedText, Source, Span, counted, suggestion
from consilience.inputs.data.levels import stated_levels
from consilience.inputs.data.simulated import MARK
from consilience.inputs.tables.book import Book
from consilience.inputs.tables.bugs import BugsWriter, NameAllocator, respelt
from consilience.inputs.tables.columns import DECISION, INVENTED, PARAMETERS, PROPOSED, SCENARIOS
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.designs import DESIGNS, table_named
from consilience.inputs.tables.formulas import Formulas
from consilience.inputs.tables.layout import Layout, read_layout
from consilience.inputs.tables.logarithms import check_log_ratios
from consilience.inputs.tables.numerals import Numerals, refuse_multiples
from consilience.inputs.tables.parameters import ParameterTable, PriorReader, name_in, read_parameters
from consilience.inputs.tables.rows import Entry, read_each, rows_in_use
from consilience.inputs.tables.schema import Content
from consilience.inputs.tables.study_keys import proposed_study, read_arms, read_decision, read_group, read_scenario
from consilience.inputs.tables.trials.written import AccuracyModel, OutcomeModel
from consilience.inputs.toml import TomlTable
from consilience.language.levels import Levels, ModelLevels
from consilience.messages import Message, warning

MODEL, DATA = "model.bug", "data.txt"
MAX_OF_A_KIND = 3


@dataclass(frozen=True)
class Translation:
    """Tables as a BUGS study. `keys` are those of a study.toml, and `sections` name the parts of the output.

    The model's lines and the keys' texts know the cells that they came from. `assumed` has, for each parameter with a
    default prior, its place and the limits that the posterior must keep off.
    """

    model: Source
    data: Source
    keys: dict[str, Any]
    cautions: list[Message]
    assumed: dict[str, tuple[Span, float, float]]
    sections: tuple[str, ...]
    trials: list[OutcomeModel | AccuracyModel]
    levels: ModelLevels


def translate(books: Sequence[Book], toml: TomlTable | None = None) -> Translation:
    """One model from all the tables in these files, through each design that they or the study's `toml` call for."""
    layout, file = read_layout(books), PurePath(books[0].name).name
    toml = toml or TomlTable.empty(file)
    designs = [each for each in DESIGNS if any(map(layout.rows.get, each.tables)) or each.key in toml.values]
    if not designs:
        fix = "Give each result a row, under the headings source, estimates, events and total."
        if (first := table_named(next(iter(books[0].sheets), ""))) and first.reads_own_header:
            fix = f"Fill in the sheet {first.name}, below its headings."
        cause = f"{books[0].name}: there is no evidence in it."
        raise InputError(cause, fix=f"{fix} For a BUGS model's data, name the model first.")
    context = _context(layout, toml, books[0].separator)
    rows, settings, formulas, faults = context.rows, context.settings[DECISION], context.formulas, context.faults

    # Evidence is the first design, and its formulas may use the levels that the others declare.
    translators = [design.translator(context) for design in reversed(designs)][::-1]
    _refuse_all_left_out(layout, context)
    read_parameters(rows[PARAMETERS], context.priors, context.parameters, faults)
    for translator in translators:
        translator.define()
    is_priced = "willingness_to_pay" in toml.table("decision").values
    decision = read_decision(rows[DECISION], settings, formulas, faults, is_priced)
    groups = read_each(lambda entry: read_group(entry, formulas), settings.get("value together", []), faults)
    proposed = read_arms(rows[PROPOSED], formulas, faults)
    # A row that could not be read would make others seem to lack a prior or evidence.
    faults.raise_any()

    _refuse_undefined(context.need_priors, context)
    context.names.reserve([*context.parameters.listed, *context.parameters.definitions, *formulas.used])
    context.names.reserve(name for axes in formulas.levels.values() for own in axes if own for name in own.names)
    for translator in translators:
        translator.check()
    check_log_ratios(context)
    faults.raise_any()
    _refuse_undefined(formulas.used, context)
    _refuse_idle_levels(context)

    bugs = BugsWriter(context.parameters, context.names)
    bugs.add_parameters()
    for translator in translators:
        translator.write(bugs)
    levels = bugs.model_levels()
    keys = respelt(_described(layout, bugs), levels) | {
        "evppi": groups,
        "decision": decision,
        "roles": respelt(bugs.roles, levels),
        "proposed": [
            *bugs.proposed,
            *read_each(lambda arms: proposed_study(arms, formulas.numerals, bugs.names.taken), proposed, faults),
        ],
        "scenarios": read_each(lambda row: read_scenario(row, bugs.sources), rows[SCENARIOS], faults),
        "splits": respelt(bugs.splits, levels),
    }
    faults.raise_any()

    mark = [f"{MARK[2:]} they describe no real population."] if keys["simulated"] else []
    return Translation(
        bugs.model(MODEL, [*layout.title, f"Written by consilience from {file}."]),
        Source(DATA, bugs.data_list([*mark, f"The numbers of {file}."])),
        {key: value for key, value in keys.items() if value},
        _condensed(context.cautions),
        respelt(context.parameters.assumed, levels),
        tuple(dict.fromkeys(section for design in designs for section in design.sections)),
        [each for each in bugs.models if isinstance(each, OutcomeModel | AccuracyModel)],
        levels,
    )


def _context(layout: Layout, toml: TomlTable, separator: str) -> TranslationContext:
    rows, cautions, faults = dict(layout.rows), layout.cautions, Faults()
    for table in (table for table in rows if not table.selects_own_rows):
        rows[table] = rows_in_use(rows[table], cautions, faults)
        for row in rows[table]:
            with faults.caught():
                refuse_multiples(row, table)

    def entries(*contents: Content) -> list[Entry]:
        filled = ((table, row, name) for table in rows for row in rows[table] for name in row.filled())
        return [row[name] for table, row, name in filled if table.holds(name, *contents)]

    amounts = entries("result", "number", "prior")
    for table, given in layout.settings.items():
        amounts += [entry for each in table.settings if not each.is_list for entry in given.get(each.name, ())]
    numerals = Numerals(amounts, entries("count"), separator, cautions)
    parameters, listed = ParameterTable(), [name for row in rows[PARAMETERS] if (name := name_in(row["parameter"]))]
    for name, stated in stated_levels(toml).items():
        if any(stated.axes):
            parameters.levels[name] = tuple(Levels(own, span=stated.span) if own else None for own in stated.axes)
    formulas = Formulas(numerals, listed, parameters.levels)
    namespace = formulas, PriorReader(formulas), parameters, NameAllocator(())
    return TranslationContext(rows, layout.settings, toml, *namespace, cautions, faults)


def _refuse_all_left_out(layout: Layout, context: TranslationContext) -> None:
    given = [table for table, rows in layout.rows.items() if table.holds_data and rows]
    if given and not (context.faults.found or any(context.rows[table] for table in given)):
        first = layout.rows[given[0]][0].first
        raise first.error("every row of evidence is left out.", "Set use to yes in at least one.")


def _refuse_undefined(names: dict[str, Entry], context: TranslationContext) -> None:
    for name, entry in names.items():
        with context.faults.caught():
            context.parameters.require([name], entry)
    context.faults.raise_any()


def _refuse_idle_levels(context: TranslationContext) -> None:
    """Refuse what a study.toml states of a parameter that the tables lack, or of a last position that they do."""
    definitions = context.parameters.definitions
    variables = {name.partition("[")[0] for name in definitions}
    for name, stated in stated_levels(context.toml).items():
        if name not in variables:
            fix = suggestion(name, variables, "Name a parameter that has an index, as in p[North].")
            raise InputError(f"{name} is not a parameter of the tables.", stated.span, fix)
        if len(stated.axes) == 1 and stated.axes[0] and context.parameters.elements(name)[-1] not in definitions:
            raise InputError(f"the tables have no {name}[{stated.axes[0][-1]}].", stated.span, "Remove that level.")


def _condensed(cautions: list[Message]) -> list[Message]:
    """The first few cautions of each kind, with a count of the rest."""
    kinds: dict[str, list[Message]] = {}
    for caution in dict.fromkeys(cautions):
        kinds.setdefault(caution.code, []).append(caution)
    for own in kinds.values():
        if (more := len(own) - MAX_OF_A_KIND) > 0:
            last = own[MAX_OF_A_KIND - 1]
            own[MAX_OF_A_KIND - 1 :] = [replace(last, text=f"{last.text} The like holds for {more:,} more.")]
    return [caution for own in kinds.values() for caution in own]


def _described(layout: Layout, bugs: BugsWriter) -> dict[str, Any]:
    """The keys that say what the study is, and what to report."""
    if layout.invented:
        said = (
            f"the table has {counted(len(layout.invented), 'row')} marked “{INVENTED}”, so these results describe "
            "nothing real."
        )
        fix = "Type over each of them and clear its note, or delete it."
        layout.cautions.append(warning("invented-rows", said, layout.invented[0], fix))
    title, parameters, definitions = layout.title, bugs.parameters, bugs.parameters.definitions
    random = {name for name, each in definitions.items() if each.form != "<-"}
    unknown = [name for name in definitions if name in random or random & parameters.ancestors([name])]
    chosen = [name for name, wanted in parameters.reported.items() if wanted and name in definitions]
    # The first quantity is the main one.
    chosen = chosen or sorted(
        (name for name in unknown if parameters.reported.get(name, True)), key=lambda name: name in parameters.nuisance
    )
    # A model of trials has working nodes for every arm, which nobody asked to see.
    watched = {name.partition("[")[0]: definitions[name].cell for name in unknown} if bugs.models else {}
    return {
        "title": title[0] if title else "",
        "credit": " ".join(title[1:]),
        "simulated": bool(layout.invented) or any("simulated data" in line.lower() for line in title),
        "quantities": [LocatedText(name, definitions[name].cell) for name in chosen],
        "monitor": [LocatedText(name, cell) for name, cell in watched.items()],
        "labels": {name: label for name, label in parameters.labels.items() if name in definitions} | bugs.labels,
        "sources": bugs.sources,
    }
