"""What further information is valued for: a decision, the precision of some quantities, or both."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import TypedDict

import numpy as np

from consilience.analysis.decision.appraisal import Appraisal, too_close_to_call, unseen
from consilience.analysis.decision.cost_effectiveness import CostEffectiveness
from consilience.analysis.decision.information import FEWEST_DRAWS, Learning, Value, exactly, no_value, rivals
from consilience.engine.diagnostics import Estimate, series_errors, thinned
from consilience.errors import listing
from consilience.language.maths.arrays import Array
from consilience.messages import Message, warning

# Stands for the decision, among the names of quantities.
DECISION = ""
# A variance rests on all the draws and not on a few switches, so it needs fewer; fewer still beside a decision.
PRECISION_DRAWS, SIDE_DRAWS = 20_000, 8000
# In standard errors.
BREACH = 3
NO_SWITCH = "None of the draws that were used favours another strategy."
ONLY_RARE = "Only a rare event, of which this says nothing, favours another strategy in the draws."


class Nested(Value):
    """The value at one `size`, from so many `refits`."""

    size: str
    refits: int


class Information(TypedDict, total=False):
    """`evsi` is by study and size. `evsi_limit` is the EVPPI of what a study measures."""

    evppi: dict[str, Value]
    evsi: dict[str, dict[str, Value]]
    evsi_limit: dict[str, Value]
    evsi_nested: dict[str, Nested]
    more_of_the_same: dict[str, Value]


class Decision(Appraisal, CostEffectiveness, Information, total=False):
    """Rare values of the nodes in `rare_events` were given strata. Those of the `unexamined` could not be."""

    rare_events: list[str]
    unexamined: list[str]
    enbs: dict[str, dict[str, Estimate]]
    best_size: dict[str, str]


class Precision(Information):
    variance: Estimate


@dataclass(frozen=True)
class Stakes:
    """Draws lie one chain after another. `net_benefit` is (strategy, draw), with no rows if there is no `appraisal`.

    It is `averaged` if rare events have been summed out of each draw.
    """

    appraisal: Appraisal | None
    net_benefit: Array
    quantities: dict[str, Array]
    chains: int
    averaged: bool = False

    @property
    def names(self) -> list[str]:
        return [DECISION, *self.quantities] if self.appraisal else list(self.quantities)

    @cached_property
    def best(self) -> int:
        return int(self.net_benefit.mean(axis=1).argmax())

    @cached_property
    def leads(self) -> Array:
        return rivals(self.net_benefit, self.best)

    @property
    def _precision_draws(self) -> int:
        return SIDE_DRAWS if self.appraisal else PRECISION_DRAWS

    @cached_property
    def _for_precision(self) -> "Stakes":
        return self.thinned(self._precision_draws)

    def thinned(self, most: int) -> "Stakes":
        if most >= self.net_benefit.shape[1]:
            return self
        quantities = {name: thinned(draws, self.chains, most) for name, draws in self.quantities.items()}
        return replace(self, net_benefit=thinned(self.net_benefit, self.chains, most), quantities=quantities)

    def variance(self, quantity: str) -> Estimate:
        draws = self._for_precision.quantities[quantity]
        squares = (draws - draws.mean()) ** 2
        return {"value": float(squares.mean()), "se": float(series_errors(squares[None], self.chains)[0])}

    def unknown(self, reason: str) -> dict[str, Value]:
        return {name: no_value(reason) for name in self.names}

    def nothing(self, reason: str) -> dict[str, Value]:
        return {name: exactly({"value": 0.0, "se": 0.0}, reason) for name in self.names}

    def of_learning(
        self,
        names: list[str],
        inputs: Array,
        unrelated: Collection[str] = (),
        fixed: Collection[str] = (),
        statistics: bool = False,
    ) -> dict[str, Value]:
        """For the decision and each quantity. Some are known to be `unrelated` to the inputs, or `fixed` by them."""
        found = self.nothing("")
        if self.appraisal and DECISION in fixed:
            found[DECISION] = exactly(self.appraisal["evpi"], "")
        elif self.appraisal and DECISION not in unrelated:
            found[DECISION] = self._to_the_decision(self.appraisal, names, inputs, statistics)
        inputs, learning = thinned(inputs, self.chains, self._precision_draws), None
        for name, draws in self._for_precision.quantities.items():
            if name in fixed or (len(inputs) == 1 and _is_monotone(inputs[0], draws)):
                found[name] = exactly(self.variance(name), "")
            elif name not in unrelated:
                learning = learning or Learning(names, inputs, self.chains, statistics)
                found[name] = learning.fall_in_variance(draws)
        return found

    def _to_the_decision(self, appraisal: Appraisal, names: list[str], inputs: Array, statistics: bool) -> Value:
        multiplier, evpi = appraisal["multiplier"], appraisal["evpi"]
        if len(self.leads):
            value = Learning(names, inputs, self.chains, statistics).worth(self.leads)
            return value | {"value": multiplier * value["value"], "se": multiplier * value["se"]}
        # Means that are too rough to choose by cannot show that the choice would stand.
        if self.averaged and not too_close_to_call(appraisal):
            gaps = self.net_benefit[self.best] - np.delete(self.net_benefit, self.best, axis=0).max(axis=0)
            return exactly({"value": 0.0, "se": multiplier * unseen(gaps)[1]}, ONLY_RARE)
        # The EVPI may have had more draws, and found a switch among them.
        return exactly({"value": 0.0, "se": evpi["value"] / 2 or evpi["se"]}, NO_SWITCH)


def _is_monotone(given: Array, quantity: Array) -> bool:
    """Whether one is a rising or a falling function of the other, as exp(d) is of d."""
    if len(given) < FEWEST_DRAWS:
        return False
    # Most pairs fail on a few draws, which saves sorting them all.
    for step in (len(given) // FEWEST_DRAWS, 1):
        order = np.argsort(given[::step])
        rises, changes = np.diff(given[::step][order]), np.diff(quantity[::step][order])
        if changes[rises == 0].any() or not ((changes >= 0).all() or (changes <= 0).all()):
            return False
    return True


def net_of_costs(decision: Decision, study: str, costs: dict[str, float]) -> str:
    """Adds a study's ENBS at each size. Returns the best size, or nothing if none has a value."""
    net = decision.setdefault("enbs", {})[study] = {
        size: {"value": value["value"] - costs[size], "se": value["se"]}
        for size, value in decision["evsi"][study].items()
    }
    known = [size for size in net if not math.isnan(net[size]["value"])]
    if best := max(known, key=lambda size: net[size]["value"], default=""):
        decision.setdefault("best_size", {})[study] = best
    return best


def exceeds(value: Value | Estimate, limit: Value | Estimate) -> bool:
    return value["value"] - limit["value"] > BREACH * math.hypot(value["se"], limit["se"]) + 1e-9 * limit["value"]


def disagree(first: Value, second: Value) -> bool:
    return exceeds(first, second) or exceeds(second, first)


def falls_with_size(values: dict[str, Value], sizes: dict[str, dict[str, float]]) -> bool:
    """Whether a study is worth clearly less than one that is no larger in any respect."""
    return any(
        exceeds(values[small], values[large]) and all(sizes[small][key] <= size for key, size in sizes[large].items())
        for small, large in combinations(values, 2)
    )


def held_within(information: Information, whole: Estimate) -> Iterator[str]:
    """Cap each value at the `whole` that perfect information is worth. Yields any that break a bound beyond error."""
    limits = information.get("evsi_limit", {})
    bounded = [
        *((f"learning {name}", value, None) for name, value in information.get("evppi", {}).items()),
        *((f"more of {name}", value, None) for name, value in information.get("more_of_the_same", {}).items()),
        *((f"what “{name}” measures", value, None) for name, value in limits.items()),
        *(
            (f"“{name}” at a size of {size}", value, limits.get(name))
            for name, sizes in information.get("evsi", {}).items()
            for size, value in sizes.items()
        ),
    ]
    for what, value, limit in bounded:
        if exceeds(value, whole):
            yield f"{what} is put above that of perfect information"
        elif limit and exceeds(value, limit):
            yield f"{what} is put above that of knowing exactly what it measures"
        if value["value"] > whole["value"]:
            value["value"] = whole["value"]


def breach_warnings(decision: Decision | None, precision: dict[str, Precision]) -> list[Message]:
    """The values are capped as they are checked."""
    found = list(held_within(decision, decision["evpi"])) if decision else []
    found += [f"{said}, for {name}" for name, each in precision.items() for said in held_within(each, each["variance"])]
    return [
        warning(
            "value-above-bound",
            f"The value of {said}, by more than Monte Carlo error allows. That cannot be, so do not rely on it; "
            "more draws may help.",
        )
        for said in found
    ]


def unvalued(worths: dict[str, dict[str, Value]]) -> list[Message]:
    """A warning for each reason that some of these have no value."""
    reasons: dict[str, list[str]] = {}
    for name, worth in worths.items():
        for reason in dict.fromkeys(value["note"] for value in worth.values() if math.isnan(value["value"])):
            reasons.setdefault(reason, []).append(name)
    return [
        warning("no-value", f"No value of information is given for {listing(names)}. {reason}")
        for reason, names in reasons.items()
    ]


def by_value(values: dict[str, Value]) -> dict[str, Value]:
    """The largest first, and last those with no value."""
    return dict(sorted(values.items(), key=lambda pair: (-np.nan_to_num(pair[1]["value"], nan=-1), pair[0])))
