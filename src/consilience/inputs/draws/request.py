"""What is asked of draws made elsewhere: the options of `voi`."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from consilience.errors import InputError
from consilience.inputs.discounting import SCALING, multiplier_of, percentage
from consilience.inputs.draws.table import DrawTable
from consilience.language.syntax import split_names

CHOICES = {"effect_is": ("gain", "loss"), "outcomes_are": ("totals", "increments")}


@dataclass(frozen=True)
class VoiRequest:
    """The options of `voi`, validated. `cost` and `effect` are each a table, or the names of columns.

    An empty option is inferred from the draws.
    """

    net_benefit: Sequence[str] = ()
    cost: DrawTable | Sequence[str] = ()
    effect: DrawTable | Sequence[str] = ()
    wtp: float | None = None
    evppi: Sequence[str | Sequence[str]] = ()
    quantities: Sequence[str] = ()
    multiplier: float | None = None
    population: float | None = None
    horizon: float | None = None
    discount_rate: float | str | None = None
    currency: str = ""
    effect_is: str = ""
    outcomes_are: str = ""
    strategy: str = ""
    where: Sequence[str] = ()
    sum: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in ("wtp", *SCALING):
            value, zero = self._number(name), name in ("wtp", "discount_rate")
            is_valid = isinstance(value, numbers.Real) and 0 <= float(value) < 1e30 and (value or zero)
            if value is not None and not is_valid:
                fix = f"Give a number {'of 0 or more' if zero else 'above 0'}."
                raise InputError(f"{name} cannot be {value!r}.", fix=fix)
        for name, choices in CHOICES.items():
            if (choice := getattr(self, name)) not in ("", *choices):
                raise InputError(f"{name} cannot be {choice!r}.", fix=f"Give {' or '.join(choices)}.")
        if bool(self.cost) != bool(self.effect) or (self.cost and self.net_benefit):
            cause = "give either the net benefits, or both the costs and the effects."
            raise InputError(cause, fix="Remove one, or add one.")
        if self.effect_is and self.wtp is None:
            cause = "--effect-is needs costs, effects and a willingness to pay."
            raise InputError(cause, fix="Add --wtp, or leave it out.")
        self.scale()

    @property
    def names_outcomes(self) -> bool:
        return bool(self.net_benefit or self.cost)

    @property
    def tables(self) -> list[DrawTable]:
        return [own for own in (self.cost, self.effect) if isinstance(own, DrawTable)]

    @property
    def summed(self) -> list[str]:
        """The columns of long form over whose values a draw's rows are added up."""
        return [name for entry in self.sum for name in split_names(entry)]

    def with_tables(self, old: list[DrawTable], new: list[DrawTable]) -> "VoiRequest":
        """The same request, with each table that is among the `old` replaced by its counterpart."""
        cost, effect = (new[old.index(own)] if isinstance(own, DrawTable) else own for own in (self.cost, self.effect))
        return replace(self, cost=cost, effect=effect)

    def scale(self) -> float:
        """What every value of information is multiplied by. Options that contradict each other are refused."""
        given = {key: float(value) for key in SCALING if (value := self._number(key)) is not None}
        is_percentage = isinstance(self.discount_rate, str)
        return multiplier_of(given, lambda _, cause, fix: InputError(cause, fix=fix), is_percentage)

    def _number(self, name: str) -> Any:
        """The option as it was given, but a rate such as '3.5%' as a proportion."""
        value = getattr(self, name)
        return rate if name == "discount_rate" and (rate := percentage(value)) is not None else value
