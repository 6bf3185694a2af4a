"""One outcome or one test, from its rows and its settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from consilience.errors import listing
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.schema import plain
from consilience.inputs.tables.trials.columns import ACCURACY
from consilience.inputs.tables.trials.dataset import (
    POOLED_MEASURES,
    Better,
    DiagnosticTest,
    Effects,
    TrialOutcome,
    TrialSettings,
)
from consilience.inputs.tables.trials.reading.accuracy import read_accuracy
from consilience.inputs.tables.trials.reading.arms import Categories, in_order
from consilience.inputs.tables.trials.reading.measures import choose_measure
from consilience.inputs.tables.trials.reading.network import (
    by_name,
    default_reference,
    refuse_unjoined,
    treatment_named,
)
from consilience.inputs.tables.trials.reading.records import Questions, StudyRecord, is_blank
from consilience.inputs.tables.trials.reading.repeats import (
    as_counted,
    ask_about_pooled_estimates,
    ask_about_repeats,
    ask_about_spreads,
)
from consilience.inputs.tables.trials.reading.reports import RowReport
from consilience.inputs.tables.trials.reading.settings import NAMES, OutcomeSettings, inapplicable
from consilience.inputs.tables.trials.reading.studies import SheetTrial, TrialReader
from consilience.inputs.tables.trials.reading.traits import Traits
from consilience.inputs.tables.trials.vocabulary import BETTER, CONTROL, EFFECTS
from consilience.messages import note


@dataclass(frozen=True)
class Sheets:
    """What holds for all the outcomes: their `treatments` and `ratings` of bias, and the names that are `distinct`.

    `left_out` are the outcomes of which a row is not used.
    """

    outcomes: int
    treatments: Sequence[str]
    ratings: set[str]
    distinct: set[str]
    left_out: set[str]
    questions: Questions


def read_test(records: list[StudyRecord], settings: OutcomeSettings, questions: Questions) -> DiagnosticTest:
    name, known = records[0].outcome, [each.name for each in ACCURACY.settings]
    settings.refuse([each for each in NAMES if each not in (*known, "outcomes")], "the accuracy of a test")
    studies = read_accuracy(records, questions)
    return DiagnosticTest(name.text, name.cell, studies, _effects(settings), _prior(settings, "heterogeneity"))


def read_outcome(reports: list[RowReport], settings: OutcomeSettings, sheets: Sheets) -> TrialOutcome | None:
    """None if a trial has a fault, since the rest would then seem to have faults too."""
    context, name = sheets.questions.context, reports[0].record.outcome
    faults = context.faults.added
    measure, is_known = choose_measure(reports, settings, context)
    categories = _categories(reports, settings)
    trials = TrialReader(measure, is_known, categories, context).read(reports)
    if context.faults.added > faults:
        return None
    ask_about_repeats(list(map(as_counted, trials)), sheets.questions)
    ask_about_pooled_estimates(trials, sheets.questions)
    ask_about_spreads(trials, measure, sheets.questions)
    _refuse_some_follow_up(trials)
    traits, chosen = Traits(trials, sheets.distinct, context), TrialSettings(measure)
    if measure in POOLED_MEASURES:
        settings.refuse(("reference", "better", "classes", "baseline"), "studies of one arm")
        treatments: tuple[str, ...] = ()
    else:
        of = f" of {name.text}" if sheets.outcomes > 1 else ""
        refuse_unjoined([each.trial for each in trials], of, name.text in sheets.left_out)
        chosen, treatments = _with_comparisons(chosen, traits, settings, sheets)
    traits.add_ratings()
    weights = settings.take("weights", lambda entries: traits.by_rating(entries, sheets.ratings)) or {}
    chosen = replace(
        chosen,
        effects=_effects(settings),
        heterogeneity=_prior(settings, "heterogeneity"),
        bias=settings.take("bias", lambda entries: traits.by_rating(entries, sheets.ratings)) or {},
        weights={key: _weight(entry, context) for key, entry in weights.items()},
        covariates=settings.take("covariates", traits.covariates) or (),
        subgroup=settings.one("subgroup", traits.subgroup) or "",
    )
    if context.faults.added > faults:
        return None
    found = tuple(each.trial if chosen.subgroup else replace(each.trial, subgroup="") for each in traits.trials)
    is_ordered = categories is not None and any(trial.reports == "ordered" for trial in found)
    return TrialOutcome(
        name.text, name.cell, treatments, found, chosen, categories.names if categories and is_ordered else ()
    )


def _with_comparisons(
    chosen: TrialSettings, traits: Traits, settings: OutcomeSettings, sheets: Sheets
) -> tuple[TrialSettings, tuple[str, ...]]:
    """The settings that only compared treatments have, and the treatments with the reference first."""
    trials = traits.trials
    names = sorted({name for each in trials for name in each.trial.treatments}, key=by_name)
    reference = settings.one("reference", lambda entry: treatment_named(entry, names))
    reference = reference or default_reference([each.trial for each in trials], _controls(trials))
    if sheets.outcomes > 1 and "baseline" not in settings.own:
        for entry in (each for each in settings.entries("baseline") if each.text.lower() != "pooled"):
            fix = f"Give it under [trials.{settings.outcome}], or on a sheet as baseline ({settings.outcome})."
            raise entry.error("a baseline belongs to one outcome, and there are several.", fix)
    chosen = replace(
        chosen,
        reference=reference,
        better=_better([record for each in trials for record in each.records], settings),
        classes=settings.take("classes", lambda entries: traits.classes(entries, names, sheets.treatments)) or {},
        baseline=_prior(settings, "baseline"),
    )
    _say_which_arm_is_which(trials, sheets.questions.context)
    return chosen, (reference, *(name for name in names if name != reference))


def _controls(trials: list[SheetTrial]) -> set[str]:
    """The treatments that the layout itself calls the control or the comparator."""
    found = set()
    for report in (report for each in trials for report in each.reports):
        header = report.record.header
        found |= {arm.treatment.text for arm in report.arms if header.sides.get(arm.mark) == CONTROL}
        found |= {each.comparator.text for each in report.contrasts if header.has("comparator")}
    return found


def _say_which_arm_is_which(trials: list[SheetTrial], context: TranslationContext) -> None:
    reports = [report for each in trials for report in each.reports]
    for header in dict.fromkeys(report.record.header for report in reports):
        own = [report for report in reports if report.record.header is header]
        if header.is_numbered and header.sides and own[0].arms:
            names = listing([f"arm {arm.mark} for {arm.treatment.text}" for arm in own[0].arms])
            fix = "To be sure, head the columns treated and control in place of their numbers."
            context.cautions.append(
                note(
                    "arms-by-number",
                    f"the sheet's {names} were taken by their numbers.",
                    own[0].arms[0].treatment.cell,
                    fix,
                )
            )
        treatments = {entry.text for report in own for entry in report.treatments}
        columns = [header.cell(column) for column in ("treatment", "comparator") if header.has(column)]
        if (
            columns
            and len(treatments) > 2
            and (header.sides or (own[0].contrasts and len(columns) == 1 and not any(each.base for each in own)))
        ):
            said = f"{columns[0].text} names the arms, so {len(treatments)} treatments were kept apart."
            context.cautions.append(note("arms-named", said, columns[0].cell, "To pool them, head that column notes."))


def _categories(reports: list[RowReport], settings: OutcomeSettings) -> Categories | None:
    """From a setting, or else from headings such as 'at least 50' and 'category: mild'."""
    ordered = [each.record for each in reports if "ordered" in each.kinds]

    def named(entries: list[Entry], is_cumulative: bool) -> Categories:
        headers = {record.header for record in ordered}
        for entry in (each for each in entries if all(own.place_named(each.text) is None for own in headers)):
            raise inapplicable(entry, f"no column of counts is headed {entry.text}.", "Name each as it is headed.")
        if len({entry.text.casefold() for entry in entries}) < max(len(entries), 2):
            raise entries[0].error("ordered categories need two or more different columns.", "Name each once.")
        return Categories(tuple(entry.text for entry in entries), is_cumulative)

    exclusive = settings.take("categories", lambda entries: named(entries, False))
    cumulative = settings.take("cutoffs", lambda entries: named(entries, True))
    if exclusive and cumulative:
        raise settings.entries("cutoffs")[0].error("there are both categories and cutoffs.", "Keep one of them.")
    if exclusive or cumulative or not ordered:
        return exclusive or cumulative
    filled = {
        (record.header, at) for record in ordered for at in record.header.places["category", ""] if record.row.line[at]
    }
    headings = {header.cells[at].text: header.headings[at] for header, at in sorted(filled, key=lambda each: each[1])}
    if len(kinds := {each.is_cumulative for each in headings.values() if each}) > 1:
        cause = "some of these columns count a category, and others all who reached a cut-off."
        raise ordered[0].row.first.error(cause, "Head them all in one way.")
    return Categories(tuple(in_order(list(headings)) if True in kinds else headings), True in kinds)


def _refuse_some_follow_up(trials: list[SheetTrial]) -> None:
    binary = [(each, arm) for each in trials if each.trial.reports == "binary" for arm in each.trial.arms]
    if any(not math.isnan(arm.follow_up) for _, arm in binary):
        for number, each in enumerate(trials):
            times = {arm.follow_up for arm in each.trial.arms if not math.isnan(arm.follow_up)}
            if each.trial.reports == "binary" and any(math.isnan(arm.follow_up) for arm in each.trial.arms):
                if len(times) != 1:
                    cause = f"{each.trial.name} has no length of follow-up, though other trials have."
                    raise each.records[0].get("follow up").error(cause, "Fill it in, in the same units.")
                arms = tuple(replace(arm, follow_up=min(times)) for arm in each.trial.arms)
                trials[number] = replace(each, trial=replace(each.trial, arms=arms))


def _effects(settings: OutcomeSettings) -> Effects:
    aliases = {f"{word}{end}": "common" for word in ("fixed", "common") for end in ("", "effect", "effects")}
    chosen = settings.one("effects", lambda entry: entry.choice(EFFECTS, randomeffects="random", **aliases))
    return "common" if chosen == "common" else "random"


def _better(records: list[StudyRecord], settings: OutcomeSettings) -> Better:
    def read(entry: Entry) -> str:
        return entry.choice(BETTER, low="lower", high="higher", lowerisbetter="lower", higherisbetter="higher")

    cells = [cell for record in records if (cell := record.get("better")) and not is_blank(cell)]
    for cell in (cell for cell in cells if read(cell) != read(cells[0])):
        cause = f"{read(cell)} is better here, but {read(cells[0])} in cell {cells[0].cell.name}, of the same outcome."
        raise cell.error(cause, "If the trials' scales run in opposite ways, change the sign of one's means.")
    chosen: str | None
    if cells and "better" not in settings.own:
        chosen = read(cells[0])
        if any(read(each) != chosen for each in settings.entries("better")):
            settings.outrank("better", cells[:1])
        else:
            settings.one("better", read)
    else:
        chosen = settings.one("better", read)
    return "lower" if chosen == "lower" else "higher" if chosen else ""


def _prior(settings: OutcomeSettings, name: str) -> Entry | None:
    return settings.one(name, lambda entry: entry)


def _weight(entry: Entry, context: TranslationContext) -> float:
    if not 0 < (weight := context.formulas.numerals.number(entry)) <= 1:
        cause = f"the weight for {plain(entry.heading)} must be above 0 and at most 1, but is {entry.text}."
        raise entry.error(cause, "0.5 counts a trial as half its size. To leave one out, write no under use.")
    return weight
