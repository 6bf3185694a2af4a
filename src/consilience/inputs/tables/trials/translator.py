"""The steps by which a sheet of trials becomes BUGS."""

from consilience.inputs.tables.bugs import BugsWriter
from consilience.inputs.tables.design import TranslationContext, Translator
from consilience.inputs.tables.trials.models.names import Namespace, prefixes
from consilience.inputs.tables.trials.models.outcome import AccuracyTranslation, OutcomeTranslation
from consilience.inputs.tables.trials.reading.outcomes import read_trials


class TrialsTranslator(Translator):
    def __init__(self, context: TranslationContext) -> None:
        super().__init__(context)
        outcomes, tests = read_trials(context)
        self.parts: list[OutcomeTranslation | AccuracyTranslation] = []
        for outcome, prefix in zip(outcomes, prefixes([each.name for each in outcomes]), strict=True):
            self.parts.append(OutcomeTranslation(outcome, Namespace(context, prefix, outcome.cell)))
        for test, prefix in zip(tests, prefixes([each.name for each in tests]), strict=True):
            self.parts.append(AccuracyTranslation(test, Namespace(context, prefix, test.cell)))
        # The sources come in the order of the sheet.
        self.sources = [trial.name for each in outcomes for trial in each.trials]
        self.sources += [study.name for each in tests for study in each.studies]

    def check(self) -> None:
        for part in self.parts:
            with self.context.faults.caught():
                part.check()

    def write(self, bugs: BugsWriter) -> None:
        for name in self.sources:
            bugs.sources.setdefault(name, [])
        bugs.models += [part.write(bugs) for part in self.parts]
