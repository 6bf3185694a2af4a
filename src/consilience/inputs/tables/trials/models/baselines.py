"""Each trial's own baseline: the value of its first arm on the additive scale."""

import math

from consilience.inputs.tables.trials.dataset import BASELINE_RISK, Arm, Trial, TrialOutcome
from consilience.inputs.tables.trials.models.arms import ArmIndex
from consilience.inputs.tables.trials.models.priors import LEVEL_SPREAD, half_normal, normal
from consilience.inputs.tables.trials.models.script import Script, centred
from consilience.inputs.tables.trials.written import VAGUE, OutcomeSpecification

# On the link's scale, how far a limit lies beyond the level at which a trial would expect one event.
MARGIN = 3


class Baselines:
    """Writes the variable `name`, given that of the arms' `effects` against their trial's first."""

    def __init__(
        self, script: Script, outcome: TrialOutcome, specification: OutcomeSpecification, index: ArmIndex, effects: str
    ) -> None:
        self.script, self.outcome, self.specification, self.index = script, outcome, specification, index
        self.name, self.effects = script.variable("trial.baseline", index.trial_names), effects
        self.vague = normal(VAGUE * specification.extent, script.cell)

    def write(self) -> dict[str, str]:
        """Returns the priors in words."""
        self.script.heading("Each trial's baseline, which is the value of its first arm.")
        kinds: dict[str, list[int]] = {}
        for number, trial in enumerate(self.index.trials, 1):
            kinds.setdefault(self._kind(trial), []).append(number)
        writers = {
            "free": self._free,
            "contrast": self._of_contrasts,
            "controlled": self._exchangeable,
            "eventless": self._unbounded,
            "saturated": self._unbounded,
            "risk ratio": self._below_one,
            "risk difference": self._between_limits,
        }
        words = [writers[kind](kind, numbers) for kind, numbers in kinds.items()]
        return {"baseline": "; ".join(dict.fromkeys(filter(None, words)))} if any(words) else {}

    def centred_on_control(self) -> str:
        """Write each trial's true value on the control as a covariate, and give its variable."""
        script, i, control = self.script, self.script.i, self.specification.control
        covariate = script.variable("centred.baseline", self.index.trial_names)
        value = centred(f"{self.name}[{i}]", self.specification.centres[BASELINE_RISK])[1:-1]
        for has_control, stem, remark in ((True, "with", ""), (False, "without", f"these have no arm of {control}")):
            trials = enumerate(self.index.trials, 1)
            if numbers := [number for number, trial in trials if (control in trial.treatments) == has_control]:
                with script.loop(i, script.among(f"{stem}.control", numbers), remark):
                    script.line(f"{covariate}[{i}] <- {value if has_control else 0}")
        return covariate

    def _kind(self, trial: Trial) -> str:
        measure = self.outcome.settings.measure
        if trial.reports == "contrasts" and any(arm.se == 0 for arm in trial.arms):
            return "contrast"
        if BASELINE_RISK in self.specification.centres and self.specification.control in trial.treatments:
            return "controlled"
        if trial.reports == "binary" and measure in ("risk ratio", "risk difference"):
            return measure
        if all(arm.events == 0 for arm in trial.arms):
            return "eventless"
        return "saturated" if all(arm.events == arm.total for arm in trial.arms) else "free"

    def _over(self, kind: str, numbers: list[int]) -> str:
        return self.script.among(f"{kind.replace(' ', '.')}.trials", numbers)

    def _trial_effects(self) -> str:
        return f"{self.effects}[{self.index.first}[{self.script.i}]:{self.index.last}[{self.script.i}]]"

    def _free(self, kind: str, numbers: list[int]) -> str:
        with self.script.loop(self.script.i, self._over(kind, numbers)):
            self.script.define(f"{self.name}[{self.script.i}]", self.vague)
        return self.vague.words

    def _unbounded(self, kind: str, numbers: list[int]) -> str:
        """Trials with events in nobody, or in everybody, whose baselines only the prior bounds on one side.

        The prior is on the level of the whole trial, which is all that its data bear on. On one arm's, it would pull
        the effects one way. A limit where the likelihood is already negligible lets the long tail be sampled on the log
        scale.
        """
        script, i, j, index = self.script, self.script.i, self.script.j, self.index
        trials, is_eventless = index.trials[: numbers[-1]], kind == "eventless"
        limits = [self._limit(is_eventless, trial) if n in numbers else 0 for n, trial in enumerate(trials, 1)]
        limit = f"{script.data(f'{kind}.limit', limits)}[{i}]"
        level = script.variable(f"{kind}.level", [trial.name for trial in trials])
        arms = [each for each in index.arms if each.trial_number <= numbers[-1]]
        shares = (_size(each.arm) / sum(map(_size, each.trial.arms)) for each in arms)
        share = script.data(f"{kind}.share", (round(each, 6) if math.isfinite(each) else 0 for each in shares))
        part, own = (
            script.variable(f"{kind}.part", [each.name for each in arms]),
            f"{index.first}[{i}]:{index.last}[{i}]",
        )
        with script.loop(i, self._over(kind, numbers), f"{'nobody' if is_eventless else 'everybody'} had an event"):
            script.line(
                f"{level}[{i}] ~ {self.vague.definition.text} T({f', {limit}' if is_eventless else f'{limit}, '})"
            )
            with script.loop(j, own):
                script.line(f"{part}[{j}] <- {share}[{j}] * exp({'' if is_eventless else '-'}{self.effects}[{j}])")
            script.line(f"{self.name}[{i}] <- {level}[{i}] {'-' if is_eventless else '+'} log(sum({part}[{own}]))")
        return self.vague.words

    def _limit(self, is_eventless: bool, trial: Trial) -> int:
        settings = self.outcome.settings
        size = sum(map(_size, trial.arms)) * settings.weights.get(trial.risk_of_bias, 1)
        if is_eventless:
            return math.ceil(MARGIN - math.log(size))
        longest = max(arm.follow_up if math.isfinite(arm.follow_up) else 1 for arm in trial.arms)
        return math.floor((math.log(size) if settings.measure == "odds ratio" else -math.log(longest)) - MARGIN)

    def _of_contrasts(self, kind: str, numbers: list[int]) -> str:
        script, i = self.script, self.script.i
        origins = {each.trial_number: each.number for each in self.index.arms if each.is_origin}
        origin = script.data("comparator.arm", (origins.get(n, 0) for n in range(1, numbers[-1] + 1)))
        with script.loop(i, self._over(kind, numbers), "a contrast's comparator is at 0"):
            script.line(f"{self.name}[{i}] <- -{self.effects}[{origin}[{i}]]")
        return ""

    def _exchangeable(self, kind: str, numbers: list[int]) -> str:
        """With unrelated baselines the slope would be as diluted by their errors as one on the observed risks is."""
        script, measure = self.script, self.outcome.settings.measure
        scale = LEVEL_SPREAD * self.specification.unit
        if measure == "mean difference":
            scale = max(scale, float(f"{LEVEL_SPREAD * self.specification.spreads[BASELINE_RISK]:.2g}"))
        mean, sd, spread = (
            script.variable("control.mean"),
            script.variable("control.sd"),
            half_normal(scale, script.cell),
        )
        script.define(mean, self.vague)
        script.define(sd, spread)
        with script.loop(script.i, self._over(kind, numbers), f"the true values on {self.specification.control}"):
            script.line(f"{self.name}[{script.i}] ~ dnorm({mean}, pow({sd}, -2))")
        return (
            f"normal over the trials of {self.specification.control}, with a mean that is {self.vague.words} and an SD "
            f"that is {spread.words}"
        )

    def _below_one(self, kind: str, numbers: list[int]) -> str:
        """The vague prior is put on the highest risk, so no arm's can pass 1 and the effects are left free."""
        script, i = self.script, self.script.i
        highest = script.variable("highest.log.risk", self.index.trial_names[: numbers[-1]])
        with script.loop(i, self._over(kind, numbers), "no arm's risk can pass 1"):
            script.line(f"{highest}[{i}] ~ {self.vague.definition.text} T(, 0)")
            script.line(f"{self.name}[{i}] <- {highest}[{i}] - max({self._trial_effects()})")
        return f"{self.vague.words}, below 0, for the logarithm of each trial's highest risk"

    def _between_limits(self, kind: str, numbers: list[int]) -> str:
        script, i, effects = self.script, self.script.i, self._trial_effects()
        place = script.variable("baseline.place", self.index.trial_names[: numbers[-1]])
        with script.loop(i, self._over(kind, numbers), "every arm's risk lies between 0 and 1"):
            script.line(f"{place}[{i}] ~ dunif(0, 1)")
            script.line(f"{self.name}[{i}] <- {place}[{i}] * (1 - max({effects}) + min({effects})) - min({effects})")
        return "uniform over the values that keep every arm's risk between 0 and 1"


def _size(arm: Arm) -> float:
    """People, or time at risk."""
    if math.isfinite(arm.exposure):
        return arm.exposure
    return arm.total * (arm.follow_up if math.isfinite(arm.follow_up) else 1)
