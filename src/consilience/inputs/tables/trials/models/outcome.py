"""The steps that take one outcome, or one test, from its checked trials to BUGS."""

from consilience.inputs.tables.bugs import BugsWriter
from consilience.inputs.tables.parameters import Definition
from consilience.inputs.tables.rows import Entry
from consilience.inputs.tables.trials.dataset import RATIO_MEASURES, DiagnosticTest, TrialOutcome
from consilience.inputs.tables.trials.models.absolute import Baseline, read_baseline, write_absolute
from consilience.inputs.tables.trials.models.accuracy import SIDES, write_accuracy
from consilience.inputs.tables.trials.models.effects import classes_of, in_shared_classes, write_new_effects
from consilience.inputs.tables.trials.models.names import Namespace
from consilience.inputs.tables.trials.models.network import write_network
from consilience.inputs.tables.trials.models.pooled import write_pooled
from consilience.inputs.tables.trials.models.priors import LEVEL_SPREAD, checked_sd, half_normal, stated_sd, worded
from consilience.inputs.tables.trials.models.script import Script
from consilience.inputs.tables.trials.models.specification import biased_ratings, specify, subgroups_of
from consilience.inputs.tables.trials.written import AccuracyModel, NodeRole, OutcomeModel, WordedPrior

EFFECTS = ("effect", "effect.new", "subgroup", "class")


class OutcomeTranslation:
    """Declares an outcome's nodes when it is made. `check` then settles its priors, and `write` gives its model."""

    def __init__(self, outcome: TrialOutcome, names: Namespace) -> None:
        self.outcome, self.names, settings = outcome, names, outcome.settings
        self.baseline: Baseline | None = None
        parameters, is_random = names.context.parameters, settings.effects == "random"
        axes = () if outcome.is_pooled else (outcome.treatments,)
        main: NodeRole = "pooled" if outcome.is_pooled else "effect"
        self.new: NodeRole = "pooled.new" if outcome.is_pooled else "effect.new"
        names.declare(main, *axes)
        if is_random:
            names.declare("heterogeneity")
        if is_random or names.mention(self.new, bool(axes)):
            names.declare(self.new, *axes)
        self._declare_modifiers(axes)
        if settings.measure in RATIO_MEASURES:
            names.context.formulas.logarithms |= {names.prefix + role for role in names.roles if role in EFFECTS}
        self.asks_for_risks = None
        if axes:
            self.asks_for_risks = settings.baseline or names.mention("risk", True) or names.mention("risk.new", True)
        if self.asks_for_risks is not None:
            names.declare("risk", *axes)
            names.declare("risk.new", *axes)
        elements = parameters.elements(names.prefix + main)
        self.elements = dict(zip(elements, outcome.treatments if axes else ["pooled"], strict=True))
        if axes:
            parameters.reported[elements[0]] = False
        names.take_priors([*elements, f"{names.prefix}heterogeneity"])

    def _declare_modifiers(self, axes: tuple[tuple[str, ...], ...]) -> None:
        outcome, names = self.outcome, self.names
        if outcome.settings.covariates:
            names.declare("slope", outcome.settings.covariates)
        if groups := subgroups_of(outcome):
            names.declare("subgroup", groups, *axes)
        if classes := classes_of(outcome):
            names.declare("class", list(classes))
        if in_shared_classes(outcome):
            names.declare("class.sd")
        if ratings := biased_ratings(outcome):
            names.declare("bias", ratings)

    def check(self) -> None:
        outcome, context, heterogeneity, effects = self.outcome, self.names.context, None, dict[str, WordedPrior]()
        for name, (definition, entry) in self.names.stated.items():
            if name not in self.elements:
                if (setting := outcome.settings.heterogeneity) is not None:
                    raise entry.error(
                        f"the heterogeneity has a prior here, and at {setting.cell}.", "Keep one of them."
                    )
                heterogeneity = checked_sd(definition, entry)
            elif outcome.is_pooled:
                effects["pooled"] = _within_range(definition, entry, outcome.settings.measure == "proportion")
            else:
                effects[self.elements[name]] = self._effect_prior(self.elements[name], definition, entry)
        self.specification = specify(outcome, self.names.prefix, heterogeneity, effects, context)
        if self.asks_for_risks is not None:
            self.baseline = read_baseline(outcome, self.specification.control, context.priors, self.asks_for_risks)

    def _effect_prior(self, treatment: str, definition: Definition, entry: Entry) -> WordedPrior:
        measure = self.outcome.settings.measure
        if treatment == self.outcome.treatments[0]:
            raise entry.error(f"{treatment} is the reference, so its effect is 0.", "Give a prior to another's effect.")
        if treatment in in_shared_classes(self.outcome):
            cause = f"the effect of {treatment} has its prior from its class."
            raise entry.error(cause, "Take it out of the class, or give this estimate a row of Evidence.")
        if measure.endswith("ratio") and definition.remark and definition.limits[0] >= 0 < definition.limits[1]:
            cause = f"{entry.text} is the logarithm of the {measure}, but this prior could be that of the ratio."
            raise entry.error(cause, "Write it in BUGS, on the log scale: dnorm(log(0.8), 1 / 0.2^2), say.")
        return worded(definition)

    def write(self, bugs: BugsWriter) -> OutcomeModel:
        outcome, names = self.outcome, self.names
        script = Script(bugs, names.prefix, outcome.cell, outcome.name if names.prefix else "")
        model = (write_pooled if outcome.is_pooled else write_network)(
            script, outcome, self.specification, outcome.trials
        )
        if outcome.settings.effects == "common":
            _repeat_for_new_trial(script, names)
        elif not outcome.is_pooled:
            write_new_effects(script, outcome.treatments)
        return write_absolute(script, model, self.baseline) if self.baseline else model


class AccuracyTranslation:
    """As `OutcomeTranslation`, for a diagnostic test."""

    def __init__(self, test: DiagnosticTest, names: Namespace) -> None:
        self.test, self.names = test, names
        for side in SIDES:
            names.declare(side)
        new: tuple[NodeRole, ...] = ("sensitivity.new", "specificity.new")
        between: tuple[NodeRole, ...] = ("sensitivity.sd", "specificity.sd", "correlation")
        for role in (
            (*new, *between) if test.effects == "random" else (each for each in new if names.mention(each, False))
        ):
            names.declare(role)
        names.take_priors([names.prefix + side for side in SIDES])

    def check(self) -> None:
        entry, prefix = self.test.heterogeneity, self.names.prefix
        self.heterogeneity = half_normal(LEVEL_SPREAD, self.test.cell)
        if entry is not None:
            self.heterogeneity = stated_sd(entry, "proportion", self.names.context.priors)
        self.stated = {name.removeprefix(prefix): _within_range(*own, True) for name, own in self.names.stated.items()}

    def write(self, bugs: BugsWriter) -> AccuracyModel:
        script = Script(bugs, self.names.prefix, self.test.cell, self.test.name if self.names.prefix else "")
        model = write_accuracy(script, self.test, self.heterogeneity, self.stated)
        if self.test.effects == "common":
            _repeat_for_new_trial(script, self.names)
        return model


def _within_range(definition: Definition, entry: Entry, is_proportion: bool) -> WordedPrior:
    least, most = definition.limits
    if not definition.uses and (least < 0 or (is_proportion and most > 1)):
        within = "between 0 and 1" if is_proportion else "above 0"
        raise entry.error(f"this prior does not keep {entry.text} {within}.", "Give one on its natural scale.")
    return worded(definition)


def _repeat_for_new_trial(script: Script, names: Namespace) -> None:
    """With common effects, another table's formulas may still ask for a new trial's."""
    for role in (role for role in names.roles if role.endswith(".new") and role != "risk.new"):
        script.heading("With common effects, a new study is like all the others.")
        name, levels = names.prefix + role, names.context.parameters.levels.get(names.prefix + role)
        over = f"[1:{len(levels[0].names)}]" if levels and levels[0] else ""
        script.line(f"{name}{over} <- {name.removesuffix('.new')}{over}")
