"""Evidence tables in; a BUGS model, its data and a study's keys out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

from consilience.errors import Faults, Placed, Source, Span, counted
from consilience.inputs.data.simulated import MARK
from consilience.inputs.tables import pooling, questions
from consilience.inputs.tables.book import Book
from consilience.inputs.tables.categories import read_categories
from consilience.inputs.tables.columns import DECISION, EVIDENCE, INVENTED, PARAMETERS, PROPOSED, SCENARIOS
from consilience.inputs.tables.decision import read_decision, read_groups
from consilience.inputs.tables.defaults import add_default_priors
from consilience.inputs.tables.evidence import read_evidence
from consilience.inputs.tables.formulas import Formulas
from consilience.inputs.tables.inclusion import refuse_unticked, rows_in_use
from consilience.inputs.tables.layout import Layout, read_layout
from consilience.inputs.tables.numerals import Numerals
from consilience.inputs.tables.overlaps import refuse_overlaps
from consilience.inputs.tables.parameters import Parameters, add_priors_beside_evidence, name_in, read_parameters
from consilience.inputs.tables.priors import Priors
from consilience.inputs.tables.program import Program
from consilience.inputs.tables.terms import Names, TermReader, Terms
from consilience.inputs.tables.units import check_units, refuse_multiples
from consilience.messages import Message, warning

MODEL, DATA = "model.bug", "data.txt"
MOST_OF_A_KIND = 3
COUNTS = ("events", "total")
AMOUNTS = (
    *("exposure", "estimate", "se", "sd", "lower", "upper", "interval", "level"),
    *("weight", "bias", "prior", "fixed cost", "cost each"),
)


@dataclass(frozen=True)
class Translation:
    """`keys` are those of a study.toml. The model's lines, and the keys' texts, know the cells that they came from.

    `assumed` has, for each parameter with a default prior, its place and the limits that the posterior must keep off.
    """

    model: Source
    data: Source
    keys: dict[str, Any]
    cautions: list[Message]
    assumed: dict[str, tuple[Span, float, float]]


def translate(books: Sequence[Book]) -> Translation:
    layout, faults = read_layout(books), Faults()
    rows, cautions = layout.rows, layout.cautions
    for role in (PARAMETERS, DECISION, PROPOSED, SCENARIOS):
        refuse_unticked(rows[role], (), faults)
        rows[role] = rows_in_use(rows[role], cautions, faults)
        for row in rows[role]:
            with faults.caught():
                refuse_multiples(row)
    numerals = _numerals(layout, books[0].separator)
    formulas = Formulas(numerals, [name for row in rows[PARAMETERS] if (name := name_in(row["parameter"]))])
    priors = Priors(formulas)
    items = read_evidence(rows[EVIDENCE], formulas, faults)
    parameters = read_parameters(rows[PARAMETERS], priors, faults)
    add_priors_beside_evidence(rows[EVIDENCE], items, priors, parameters, faults)
    decision = read_decision(rows[DECISION], layout.settings, formulas, faults)
    groups = read_groups(layout.settings.get("value together", []), formulas, faults)
    proposed = questions.estimands(rows[PROPOSED], formulas, faults)
    # A row that could not be read would make others seem to lack a prior or evidence.
    faults.raise_any()

    named = (name for item in items if (name := name_in(item.row["random effect"])))
    names = Names([*parameters.listed, *formulas.used, *named])
    reader, terms = TermReader(parameters, priors, names), list[Terms]()
    for item in items:
        with faults.caught():
            terms.append(reader.read(item))
    add_default_priors(items, formulas, parameters, faults)
    samples = read_categories(items, parameters, formulas, faults)
    check_units(items, parameters, cautions, faults)
    pooling.refuse_pooled_strata(items, faults)
    pooling.refuse_categories_apart(items, faults)
    pooling.refuse_missing_exposures(items, cautions, faults)
    pooling.check_weights(items, cautions, faults)
    refuse_unticked(rows[EVIDENCE], refuse_overlaps(items, faults), faults)
    faults.raise_any()

    program = Program(parameters, names)
    program.add_parameters()
    program.add_evidence(items, terms)
    for categories in samples:
        program.add_categories(categories)
    keys: dict[str, Any] = _about(layout, parameters, program, {each.sd for each in terms}) | {
        "evppi": groups,
        "decision": decision,
        "proposed": [],
        "scenarios": [],
    }
    for name, arms in proposed.items():
        with faults.caught():
            keys["proposed"].append(questions.proposed_study(name, arms, numerals, Names(names.taken)))
    for row in rows[SCENARIOS]:
        with faults.caught():
            keys["scenarios"].append(questions.scenario(row, program.sources))
    faults.raise_any()

    origin = f"Written by consilience from {PurePath(books[0].name).name}."
    model = program.model(MODEL, [*layout.title, origin])
    mark = [f"{MARK[2:]} they describe no real population."] * keys["simulated"]
    data = program.data_list([*mark, f"The numbers of {PurePath(books[0].name).name}."])
    keys = {key: value for key, value in keys.items() if value}
    return Translation(model, Source(DATA, data), keys, _condensed(cautions), parameters.assumed)


def _condensed(cautions: list[Message]) -> list[Message]:
    """A few of each kind are said, and the rest counted."""
    kinds: dict[str, list[Message]] = {}
    for caution in dict.fromkeys(cautions):
        kinds.setdefault(caution.code, []).append(caution)
    for own in kinds.values():
        if (more := len(own) - MOST_OF_A_KIND) > 0:
            last = own[MOST_OF_A_KIND - 1]
            own[MOST_OF_A_KIND - 1 :] = [replace(last, text=f"{last.text} The like holds for {more:,} more.")]
    return [caution for own in kinds.values() for caution in own]


def _numerals(layout: Layout, separator: str) -> Numerals:
    rows = [row for table in layout.rows.values() for row in table]
    amounts, counts = ([row[name] for row in rows for name in row.filled(*own)] for own in (AMOUNTS, COUNTS))
    amounts += [entry for name, entries in layout.settings.items() if name != "value together" for entry in entries]
    return Numerals(amounts, counts, separator, layout.cautions)


def _about(layout: Layout, parameters: Parameters, program: Program, spreads: set[str]) -> dict[str, Any]:
    if layout.invented:
        said = (
            f"the table has {counted(len(layout.invented), 'row')} marked “{INVENTED}”, so these results describe "
            "nothing real."
        )
        fix = "Type over each of them and clear its note, or delete it."
        layout.cautions.append(warning("invented-rows", said, layout.invented[0], fix))
    title, definitions = layout.title, parameters.definitions
    unknown = [name for name, each in definitions.items() if each.form != "<-" or _varies(name, parameters)]
    chosen = [name for name, wanted in parameters.reported.items() if wanted and name in definitions]
    # The first is the main one, which an SD between rows seldom is.
    chosen = chosen or sorted(
        (name for name in unknown if parameters.reported.get(name, True)), key=lambda name: name in spreads
    )
    return {
        "title": title[0] if title else "",
        "credit": " ".join(title[1:]),
        "simulated": bool(layout.invented) or any("simulated data" in line.lower() for line in title),
        "quantities": [Placed(name, definitions[name].cell) for name in chosen],
        "labels": {name: label for name, label in parameters.labels.items() if name in definitions} | program.labels,
        "sources": program.sources,
    }


def _varies(name: str, parameters: Parameters) -> bool:
    return any(parameters.definitions[each].form != "<-" for each in parameters.above([name]))
