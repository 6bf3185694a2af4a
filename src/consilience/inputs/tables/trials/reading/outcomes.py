"""The outcomes and the tests of a study, read from its rows and its settings."""

from collections import Counter
from typing import Any

from consilience.errors import Cell
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.trials.columns import ACCURACY, KEY, TRIALS
from consilience.inputs.tables.trials.dataset import (
    AccuracyStudy,
    Arm,
    DiagnosticTest,
    Trial,
    TrialOutcome,
    TrialSettings,
)


def read_trials(context: TranslationContext) -> tuple[list[TrialOutcome], list[DiagnosticTest]]:
    """Each outcome and each test, in the order of the sheets. Faults go to the context."""
    count, table = context.formulas.numerals.count, context.toml.table(KEY)
    given: dict[str, Any] = {key: table.text(key) for key in ("effects", "better", "measure") if key in table.values}
    if "heterogeneity" in table.values:
        span = table.string("heterogeneity")
        cell = Cell(span.source.name, "", span.line - 1, span.column - 1, span.line)
        given["heterogeneity"] = Entry(span.text, cell, "heterogeneity")
    arms: dict[str, list[Arm]] = {}
    for row in context.rows[TRIALS]:
        arm = Arm(row["treatment"].text, row.first.cell, count(row["events"]), count(row["total"]))
        arms.setdefault(row["study"].text, []).append(arm)
    outcomes, tests = [], []
    if trials := tuple(Trial(name, own[0].cell, "binary", tuple(own)) for name, own in arms.items()):
        studied = Counter(name for trial in trials for name in trial.treatments)
        reference = table.text("reference") or min(studied, key=lambda name: (-studied[name], name))
        settings = TrialSettings(**{"measure": "odds ratio", "reference": reference, **given})
        treatments = (reference, *sorted(set(studied) - {reference}))
        outcomes.append(TrialOutcome("outcome", trials[0].cell, treatments, trials, settings))
    if rows := context.rows[ACCURACY]:
        studies = tuple(
            AccuracyStudy(row["study"].text, row.first.cell, *(count(row[name]) for name in ("TP", "FP", "FN", "TN")))
            for row in rows
        )
        tests.append(DiagnosticTest("test", studies[0].cell, studies, **given))
    return outcomes, tests
