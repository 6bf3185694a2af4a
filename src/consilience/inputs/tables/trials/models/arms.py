"""An outcome's trials and arms, in an order that depends neither on the sheet's nor on the reference."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from consilience.inputs.tables.trials.dataset import Arm, Trial
from consilience.inputs.tables.trials.models.script import Script
from consilience.inputs.tables.trials.reading.network import by_name


@dataclass(frozen=True)
class NumberedArm:
    """An arm, with its `number` among all the arms and that of its trial, both from 1."""

    number: int
    trial_number: int
    trial: Trial
    arm: Arm

    @property
    def name(self) -> str:
        return f"{self.trial.name}: {self.arm.treatment}"

    @property
    def is_first(self) -> bool:
        return self.arm is self.trial.arms[0]

    @property
    def is_origin(self) -> bool:
        """Whether it is only the comparator of its trial's contrasts, with no error of its own."""
        return self.trial.reports == "contrasts" and self.arm.se == 0


def in_order(trials: Iterable[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: (trial.reports, by_name(trial.name)))


class ArmIndex:
    """The `trials` and their `arms`, one after another. Each vector of positions is written to the data when used."""

    def __init__(self, script: Script, trials: Iterable[Trial], order: tuple[str, ...], treatments: tuple[str, ...]):
        place = {treatment: number for number, treatment in enumerate(order)}
        self._script, self.treatments = script, treatments
        self.trials = [
            replace(trial, arms=tuple(sorted(trial.arms, key=lambda arm: place[arm.treatment])))
            for trial in in_order(trials)
        ]
        pairs = ((number, trial, arm) for number, trial in enumerate(self.trials, 1) for arm in trial.arms)
        self.arms = [NumberedArm(number, *own) for number, own in enumerate(pairs, 1)]
        self.trial_names, self.arm_names = [trial.name for trial in self.trials], [arm.name for arm in self.arms]

    @cached_property
    def trial(self) -> str:
        return self._script.data("arm.trial", (each.trial_number for each in self.arms))

    @cached_property
    def treatment(self) -> str:
        return self._script.data("arm.treatment", (self.treatments.index(each.arm.treatment) + 1 for each in self.arms))

    @cached_property
    def first(self) -> str:
        return self._script.data("first.arm", (each.number for each in self.arms if each.is_first))

    @cached_property
    def last(self) -> str:
        return self._script.data("last.arm", (each.number for each in self.arms if each.arm is each.trial.arms[-1]))
