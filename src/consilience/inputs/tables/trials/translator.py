"""The steps by which a sheet of trials becomes BUGS."""

import re
from collections import Counter

from consilience.errors import listing
from consilience.inputs.tables.bugs import BugsWriter
from consilience.inputs.tables.columns import DECISION, PROPOSED
from consilience.inputs.tables.design import TranslationContext, Translator
from consilience.inputs.tables.trials.models.names import Namespace, prefixes, texts_in
from consilience.inputs.tables.trials.models.outcome import AccuracyTranslation, OutcomeTranslation
from consilience.inputs.tables.trials.models.proposed import ProposedTrial, is_trial_row
from consilience.inputs.tables.trials.reading.outcomes import read_trials
from consilience.messages import warning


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
        rows = context.rows[PROPOSED]
        self.proposed = list(filter(is_trial_row, rows))
        rows[:] = [row for row in rows if not is_trial_row(row)]

    def check(self) -> None:
        for part in self.parts:
            with self.context.faults.caught():
                part.check()
        parameters, name = self.context.parameters, "heterogeneity"
        is_own = name in parameters.definitions and parameters.definitions[name].form != "declared"
        if is_own and name in parameters.listed and name not in self.context.formulas.used:
            named = [part.names.prefix + name for part in self.parts if isinstance(part, OutcomeTranslation)]
            fix = f"Call it {listing(named, 3)}, or give" if named else "Give"
            cause = "no model of these trials has this name, so its prior would do nothing."
            self.context.faults.add(parameters.listed[name].error(cause, f"{fix} it in the setting heterogeneity."))

    def write(self, bugs: BugsWriter) -> None:
        for name in self.sources:
            bugs.sources.setdefault(name, [])
        bugs.models += (models := [part.write(bugs) for part in self.parts])
        named = {row["study"].text for row in self.context.rows[PROPOSED]}
        for row in self.proposed:
            with self.context.faults.caught():
                if row["study"] and row["study"].text in named:
                    cause = f"{row['study'].text} has another row, but a proposed trial is one row."
                    raise row["study"].error(cause, "Put ; between its treatments, and give each study its own name.")
                named.add(row["study"].text)
                bugs.proposed.append(ProposedTrial(row, self.context).key(models))
        self._note_joint_use()

    def _note_joint_use(self) -> None:
        """Say so if a decision rests on two outcomes that share trials."""
        context = self.context
        texts = [row[name].text for row in context.rows[DECISION] for name in row.filled()]
        texts += texts_in(context.toml.values.get("decision"))
        words = {word.lower() for text in texts for word in re.findall(r"[\w.]+", text)}
        direct = (name for name in context.parameters.definitions if name.partition("[")[0].lower() in words)
        reached = {name.partition("[")[0] for name in context.parameters.ancestors(direct)}
        outcomes = [
            part.outcome
            for part in self.parts
            if isinstance(part, OutcomeTranslation)
            and reached & {part.names.prefix + role for role in part.names.roles}
        ]
        reporting = Counter(trial.name for outcome in outcomes for trial in outcome.trials)
        if joint := [each for each in outcomes if any(reporting[trial.name] > 1 for trial in each.trials)]:
            said = (
                f"the decision uses {listing([each.name for each in joint])}, which some of the same trials report. "
                "They are taken to be independent, so the decision's uncertainty and the value of research may be too "
                "great or too small."
            )
            context.cautions.append(warning("outcomes-independent", said, joint[0].cell))
