"""A proposed trial, study of one arm or study of a test, from one row of Proposed.

Each has random effects of its own. Only a trial's contrasts count as observed, as in its analysis: were its arms
observed beside a known baseline, the treated arm alone would give the effect, and the trial would be overvalued.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from statistics import NormalDist, median
from typing import Any

from consilience.errors import LocatedText, listing, suggestion
from consilience.inputs.tables.bugs import NameAllocator
from consilience.inputs.tables.columns import BINOMIAL, POISSON
from consilience.inputs.tables.design import TranslationContext
from consilience.inputs.tables.numerals import written
from consilience.inputs.tables.rows import Entry, Row
from consilience.inputs.tables.study_keys import cost_terms, read_sizes
from consilience.inputs.tables.trials.dataset import BASELINE_RISK, TrialOutcome
from consilience.inputs.tables.trials.models.absolute import AbsoluteScale, absolute_scale, stated_level
from consilience.inputs.tables.trials.models.scales import INVERSES, LINKS, applied
from consilience.inputs.tables.trials.models.script import centred, figure
from consilience.inputs.tables.trials.written import AccuracyModel, OutcomeModel

PREVALENCE = AbsoluteScale("risk", "", "")
NORMAL = NormalDist()


def is_trial_row(row: Row) -> bool:
    return not row["estimates"] or bool(row.filled("treatments", "outcome", "baseline"))


@dataclass
class ProposedTrial:
    """Writes the study of one `row`: its `statements`, and the variables that it has `observed`."""

    row: Row
    context: TranslationContext
    statements: list[str] = field(default_factory=list)
    observed: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.names = NameAllocator(self.context.names.taken)
        self.size = self.names.fresh("size")

    def key(self, models: Sequence[OutcomeModel | AccuracyModel]) -> dict[str, Any]:
        """The study as a `[[proposed]]` table. Its sizes are those of each arm."""
        row, numerals, cell = self.row, self.context.formulas.numerals, self.row.first.cell
        for column in (column for column in ("study", "sizes") if not row[column]):
            raise row[column].error(f"{column} is empty.", "A proposed trial needs a name and sizes.")
        self._refuse(("estimates", "kind", "scale"), "a proposed trial takes that from the trials")
        model, arms, is_rate = self._model(models), 1, False
        if isinstance(model, AccuracyModel):
            self._accuracy(model)
        elif model.outcome.is_pooled:
            is_rate = self._one_arm(model)
        else:
            arms = len(treatments := self._treatments(model.outcome))
            is_rate = self._trial(model, treatments)
        sizes = read_sizes(row["sizes"], POISSON if is_rate else BINOMIAL, numerals)
        costs = cost_terms(row, f"{arms} * {self.size}" if arms > 1 else self.size, numerals)
        return {
            "name": row["study"].placed,
            "model": [LocatedText(statement, cell) for statement in self.statements],
            "sizes": {self.size: list(sizes)},
            "observe": [LocatedText(name, cell) for name in self.observed],
        } | ({"cost": LocatedText(" + ".join(costs), cell)} if costs else {})

    def _refuse(self, columns: Sequence[str], reason: str) -> None:
        for column in self.row.filled(*columns):
            raise self.row[column].error(f"{column} is not used here: {reason}.", "Leave it empty.")

    def _model(self, models: Sequence[OutcomeModel | AccuracyModel]) -> OutcomeModel | AccuracyModel:
        entry = self.row["outcome"]
        names = [each.test.name if isinstance(each, AccuracyModel) else each.outcome.name for each in models]
        if not entry and len(models) > 1:
            raise entry.error("this study needs an outcome.", f"Under outcome, name {listing(names)}.")
        return models[names.index(_one_of(entry.text, names, entry, "an outcome")) if entry else 0]

    def _treatments(self, outcome: TrialOutcome) -> list[str]:
        entry, known = self.row["treatments"], outcome.treatments
        if not entry and len(known) == 2:
            return list(known)
        separator = r" ?; ?" if ";" in entry.text else r"(?i) (?:vs?\.?|versus|against) "
        found = [_one_of(part, known, entry, "a treatment") for part in re.split(separator, entry.text) if part]
        if len(found) < 2 or len(set(found)) < len(found):
            fix = f"Name them under treatments, as in {known[0]}; {known[1]}."
            raise entry.error("a proposed trial needs two or more different treatments.", fix)
        return found

    def _new(self, words: str, definition: str, is_observed: bool = False) -> str:
        self.statements.append(f"{(name := self.names.fresh(words))} {definition}")
        if is_observed:
            self.observed.append(name)
        return name

    def _level(self, scale: AbsoluteScale) -> str:
        """The row's baseline."""
        definition = stated_level(self.row["baseline"], scale, self.context.priors).definition
        self.context.parameters.require(definition.uses, self.row["baseline"])
        return self._new("expected level", f"{definition.form} {definition.text}")

    def _one_arm(self, model: OutcomeModel) -> bool:
        self._refuse(("treatments", "baseline", "sd"), "these are studies of one arm")
        measure, value = model.outcome.settings.measure, model.nodes["pooled"]
        if sd := model.nodes.get("heterogeneity"):
            own = self._new("own value", f"~ dnorm({LINKS[measure]}({value}), pow({sd}, -2))")
            value = applied(INVERSES[LINKS[measure]], own)
        law = f"dpois({value} * {self.size})" if measure == "rate" else f"dbin({value}, {self.size})"
        self._new("result", f"~ {law}", True)
        return measure == "rate"

    def _accuracy(self, model: AccuracyModel) -> None:
        self._refuse(("treatments", "sd"), "this is a study of a test")
        nodes, studies = model.nodes, model.test.studies
        values = [nodes["sensitivity"], nodes["specificity"]]
        if "correlation" in nodes:
            first, second = (self._new("own deviation", "~ dnorm(0, 1)") for _ in values)
            correlation = nodes["correlation"]
            second = f"({correlation} * {first} + sqrt(1 - pow({correlation}, 2)) * {second})"
            values[0] = f"ilogit(logit({values[0]}) + {nodes['sensitivity.sd']} * {first})"
            values[1] = f"ilogit(logit({values[1]}) + {nodes['specificity.sd']} * {second})"
        typical = median((each.tp + each.fn) / (each.tp + each.fn + each.fp + each.tn) for each in studies)
        share = self._level(PREVALENCE) if self.row["baseline"] else figure(typical)
        cases = self._new("cases", f"~ dbin({share}, {self.size})", True)
        self._new("positives", f"~ dbin({values[0]}, {cases})", True)
        self._new("negatives", f"~ dbin({values[1]}, {self.size} - {cases})", True)

    def _trial(self, model: OutcomeModel, treatments: list[str]) -> bool:
        """Returns whether its sizes are exposures."""
        outcome, scale = model.outcome, absolute_scale(model.outcome)
        is_normal = scale.noun == "mean" or (bool(outcome.categories) and not self.row["baseline"])
        if is_normal:
            self._refuse(("baseline",), "a difference in means does not depend on it")
            law = f"{self.size} / pow({self._sd(outcome)}, 2)"
            arms = [self._new("result", f"~ dnorm({self._effect(model, each)}, {law})") for each in treatments]
        else:
            self._refuse(("sd",), "this outcome is counted")
            anchor, level = self._anchor(model, scale, treatments[0])
            origin, shift = applied(scale.link, level), ""
            if BASELINE_RISK in model.centres:
                slope = self.context.parameters.element(model.nodes["slope"], BASELINE_RISK)
                shift = f" + {slope} * {centred(origin, model.centres[BASELINE_RISK])}"
            origin += f" - {self.context.parameters.element(model.nodes['effect'], anchor)}"
            arms = [
                self._counted(f"{origin} + {self._effect(model, each)}{shift if each != model.control else ''}", scale)
                for each in treatments
            ]
        for arm in arms[1:]:
            self._new("contrast", f"<- {arm} - {arms[0]}", True)
        return scale.noun == "rate"

    def _effect(self, model: OutcomeModel, treatment: str) -> str:
        """Each arm departs from its treatment's effect with half the variance, so each contrast has all of it."""
        effect = self.context.parameters.element(model.nodes["effect"], treatment)
        sd = model.nodes.get("heterogeneity")
        return self._new("own effect", f"~ dnorm({effect}, 2 * pow({sd}, -2))") if sd else effect

    def _counted(self, value: str, scale: AbsoluteScale) -> str:
        """Simulate an arm with this value on the additive scale, and give its estimate on that scale."""
        mean = applied(INVERSES[scale.link], value)
        if scale.noun == "rate":
            return f"log({self._new('result', f'~ dpois({mean} * {self.size})')} + 0.5)"
        risk = f"min(max({mean}, 0), 1)" if scale.link in ("log", "") else mean
        return applied(scale.link, f"({self._new('result', f'~ dbin({risk}, {self.size})')} + 0.5) / ({self.size} + 1)")

    def _anchor(self, model: OutcomeModel, scale: AbsoluteScale, first: str) -> tuple[str, str]:
        """A treatment and its risk or rate: the row's, the outcome's stated one, or else the trials' median."""
        outcome, entry = model.outcome, self.row["baseline"]
        if entry:
            if BASELINE_RISK in model.centres and first != model.control:
                cause = f"this baseline is that of {first}, but the effects depend on that of {model.control}."
                raise entry.error(cause, f"Name {model.control} first, or leave the baseline empty.")
            return first, self._level(scale)
        # A hazard's risks are for one unit of time, which need not be a trial's length.
        if "risk" in model.nodes and scale.link != "cloglog":
            return model.control, self.context.parameters.element(model.nodes["risk"], model.control)
        assert model.specification is not None
        for treatment in (model.control,) if BASELINE_RISK in model.centres else model.specification.order:
            trials = (trial for trial in outcome.trials if trial.reports == scale.report)
            if arms := [arm for trial in trials for arm in trial.arms if arm.treatment == treatment]:
                sizes = [arm.exposure if scale.noun == "rate" else arm.total + 1 for arm in arms]
                return treatment, figure(median((arm.events + 0.5) / n for arm, n in zip(arms, sizes, strict=True)))
        cause = f"the trials do not show what {scale.noun} to expect in this one."
        raise entry.error(cause, f"Under baseline, give the {scale.noun} on {first}.")

    def _sd(self, outcome: TrialOutcome) -> str:
        """Of one person's value on the additive scale."""
        entry, measure = self.row["sd"], outcome.settings.measure
        if outcome.categories or measure == "standardised mean difference":
            self._refuse(("sd",), "this outcome's scale has no units")
            return figure(_ordered_sd(outcome)) if outcome.categories else "1"
        if entry:
            return written(self.context.formulas.numerals.positive(entry))
        arms = [arm for trial in outcome.trials if trial.reports == "continuous" for arm in trial.arms]
        if sds := [sd for arm in arms if math.isfinite(sd := arm.se * math.sqrt(arm.total))]:
            return figure(median(sds))
        raise entry.error("the trials do not show how much people vary.", "Give the SD between them under sd.")


def _one_of(text: str, known: Sequence[str], entry: Entry, kind: str) -> str:
    found = [name for name in known if name == text] or [name for name in known if name.casefold() == text.casefold()]
    if not found:
        raise entry.error(
            f"{text} is not {kind} of the trials.", suggestion(text, known, f"They have {listing(known)}.")
        )
    return found[0]


def _ordered_sd(outcome: TrialOutcome) -> float:
    """The SD of a normal value that would tell as much of a shift as one person's category does.

    It is the median over the arms, from Fisher's information in each arm's shares of the categories.
    """

    def density(below: float) -> float:
        if not 0 < below < 1:
            return 0
        is_probit = outcome.settings.measure == "standardised mean difference"
        return NORMAL.pdf(NORMAL.inv_cdf(below)) if is_probit else below * (1 - below)

    informations = []
    for arm in (arm for trial in outcome.trials for arm in trial.arms if arm.categories):
        sums = [0, *accumulate(each.count + 0.5 for each in arm.categories)]
        shares = [each / sums[-1] for each in sums]
        informations.append(sum((density(b) - density(a)) ** 2 / (b - a) for a, b in pairwise(shares)))
    return float(median(informations) ** -0.5)
