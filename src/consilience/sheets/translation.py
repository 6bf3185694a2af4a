"""Evidence tables in; a BUGS model, its data and a study's keys out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from consilience.data.simulated import MARK
from consilience.errors import Faults, Placed, Source, counted
from consilience.sheets import doubts, questions
from consilience.sheets.book import Book
from consilience.sheets.categories import read_categories
from consilience.sheets.columns import DECISION, EVIDENCE, INVENTED, PARAMETERS, PROPOSED, SCENARIOS
from consilience.sheets.decision import read_decision, read_groups
from consilience.sheets.evidence import read_evidence
from consilience.sheets.formulas import Formulas
from consilience.sheets.layout import Layout, read_layout
from consilience.sheets.numerals import Numerals
from consilience.sheets.parameters import (
    Parameters,
    add_default_priors,
    add_priors_beside_evidence,
    name_in,
    read_parameters,
)
from consilience.sheets.priors import Priors
from consilience.sheets.program import Program
from consilience.sheets.terms import Names, TermReader, Terms

MODEL, DATA = "model.bug", "data.txt"
COUNTS = ("events", "total")
AMOUNTS = (
    *("exposure", "estimate", "se", "sd", "lower", "upper", "interval", "level"),
    *("weight", "bias", "prior", "fixed cost", "cost each"),
)


@dataclass(frozen=True)
class Translation:
    """`keys` are those of a study.toml. The model's lines, and the keys' texts, know the cells that they came from."""

    model: Source
    data: Source
    keys: dict[str, Any]
    cautions: list[str]


def translate(books: Sequence[Book]) -> Translation:
    layout, faults = read_layout(books), Faults()
    rows, cautions = layout.rows, layout.cautions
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
    defaults = add_default_priors(items, formulas, parameters, faults)
    samples = read_categories(items, parameters, formulas, faults)
    faults.raise_any()
    cautions += [*doubts.about_defaults(defaults, items, formulas, parameters), *doubts.about_evidence(items)]
    cautions += doubts.about_ranges(items, parameters)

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
    return Translation(model, Source(DATA, data), keys, doubts.condensed(cautions))


def _numerals(layout: Layout, separator: str) -> Numerals:
    rows = [row for table in layout.rows.values() for row in table]
    amounts, counts = ([row[name] for row in rows for name in row.filled(*own)] for own in (AMOUNTS, COUNTS))
    amounts += [entry for name, entries in layout.settings.items() if name != "value together" for entry in entries]
    return Numerals(amounts, counts, separator, layout.cautions)


def _about(layout: Layout, parameters: Parameters, program: Program, spreads: set[str]) -> dict[str, Any]:
    if layout.invented:
        layout.cautions.append(
            f"{layout.invented[0]}: the table has {counted(len(layout.invented), 'row')} marked “{INVENTED}”, so "
            "these results describe nothing real. Type over each of them and clear its note, or delete it."
        )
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
