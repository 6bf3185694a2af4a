"""How sheets of trials were read, in words: what a user should confirm before anything is fitted."""

from collections.abc import Iterable

from consilience.errors import counted, listing
from consilience.inputs.tables.trials.dataset import DiagnosticTest, TrialOutcome

MAX_NAMED = 12
REPORTED = {
    "binary": "events of a total",
    "rate": "events in an exposure",
    "continuous": "means",
    "ordered": "counts in ordered categories",
    "contrasts": "contrasts",
}
MODELS = {"random": "random effects", "common": "a common effect"}


def how_read(outcomes: Iterable[TrialOutcome], tests: Iterable[DiagnosticTest] = ()) -> list[str]:
    """A short paragraph for each outcome and each test."""
    return [*map(_outcome, outcomes), *map(_test, tests)]


def studies(count: int) -> str:
    return "1 study" if count == 1 else f"{count:,} studies"


def _outcome(outcome: TrialOutcome) -> str:
    settings, trials = outcome.settings, outcome.trials
    reported = listing(list(dict.fromkeys(REPORTED[trial.reports] for trial in trials)))
    opening = "" if outcome.name == "outcome" else f"{outcome.name}: "
    if outcome.is_pooled:
        sentences = [
            f"{opening}{studies(len(trials))} of one arm, with {reported}.",
            f"The {settings.measure} is pooled, with {MODELS[settings.effects]}.",
        ]
    else:
        treatments, larger = outcome.treatments, sum(len(trial.arms) > 2 for trial in trials)
        among = f", {larger:,} of more than two arms" if larger else ""
        sentences = [
            f"{opening}{counted(len(trials), 'trial')}{among}, with {reported}.",
            f"The {len(treatments):,} treatments are {listing(treatments, MAX_NAMED)}.",
            f"The measure is the {settings.measure} against {treatments[0]}, with {MODELS[settings.effects]}.",
            f"A {settings.better} outcome is good."
            if settings.better
            else 'Nothing is ranked until you set better = "lower" or "higher".',
        ]
    if outcome.categories:
        sentences.append(f"The categories, lowest first, are {listing(outcome.categories, MAX_NAMED)}.")
    additions = {
        f"a regression on {listing(settings.covariates)}": settings.covariates,
        f"subgroups by {settings.subgroup}": settings.subgroup,
        "class effects": settings.classes,
        f"a bias for the rating {listing(list(settings.bias))}": settings.bias,
        f"a weight for the rating {listing(list(settings.weights))}": settings.weights,
    }
    if added := [words for words, setting in additions.items() if setting]:
        sentences.append(f"The model also has {listing(added)}.")
    return " ".join(sentences)


def _test(test: DiagnosticTest) -> str:
    opening = "" if test.name == "test" else f"{test.name}: "
    affected, unaffected = sum(s.tp + s.fn for s in test.studies), sum(s.fp + s.tn for s in test.studies)
    return (
        f"{opening}{studies(len(test.studies))} of test accuracy, in {affected:,.0f} people with the condition and "
        f"{unaffected:,.0f} without. Sensitivity and specificity are pooled, with {MODELS[test.effects]}."
    )
