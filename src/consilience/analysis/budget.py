"""The processor time that refits may take, and how it is shared among the checks.

Times are estimates in seconds, from counts of operations. No clock is read, so a seed gives the same numbers on any
machine and any number of cores.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import counted, listing
from consilience.messages import Message, warning

# The engine estimates work in nanoseconds.
SECOND = 1e9
# A forecast is made again when the work left has changed by this many seconds, and by this share.
NOTICEABLE_SECONDS, NOTICEABLE_SHARE = 5, 0.25
# The share of a budget that is its reserve, and the number of asides that would fill it.
RESERVE_SHARE, ASIDES_IN_A_BUDGET = 0.5, 40


@dataclass(frozen=True)
class Budget:
    """The `seconds` that all the refits of an analysis may take; `math.inf` is no limit.

    Refits that take under `exact_seconds` together are simply made. Beyond that, approximations are tried first.
    """

    seconds: float = 1150.0
    exact_seconds: float = 20.0

    def is_cheap(self, seconds: float) -> bool:
        return seconds <= min(self.exact_seconds, self.seconds / 10)

    @property
    def reserve(self) -> float:
        """What the first plan leaves for the refits that its results call for."""
        return self.seconds * RESERVE_SHARE

    @property
    def for_extras(self) -> float:
        """The most for a check that can only be sampled, or whose refits have no natural end."""
        return self.seconds / 12

    @property
    def for_asides(self) -> float:
        """The most for a check that seldom changes a finding."""
        return self.seconds / ASIDES_IN_A_BUDGET


@dataclass(frozen=True)
class Demand:
    """A request for `count` checks of `seconds` each. Its maker runs as many as are granted, the most useful first.

    `purpose` names it in messages, as in "splitting priors", and is unique within its `scenario`. The first `least`
    go before any other demand's remainder, and all of them are granted if the study `required` them by name. The
    remainder stops at `most_seconds`, or at `partial_seconds` if the demand cannot be met in full. A check takes
    about `refits` refits. Those not granted are listed in a warning, with any `advice`, unless the demand is `silent`
    because its own results say so.
    """

    purpose: str
    count: int
    seconds: float
    least: int = 0
    required: bool = False
    most_seconds: float = math.inf
    partial_seconds: float = math.inf
    refits: float = 1
    advice: str = ""
    silent: bool = False
    scenario: str = ""


def plan_refits(demands: Sequence[Demand], seconds: float, reserve: float = 0.0) -> list[int]:
    """How many checks each demand is granted from so many `seconds`. Earlier demands come first.

    Only `required` checks may exceed the seconds, and only those and each demand's `least` may touch the `reserve`.
    """
    if seconds == math.inf:
        return [demand.count for demand in demands]
    granted = [demand.count if demand.required else 0 for demand in demands]

    def left() -> float:
        return seconds - sum(count * demand.seconds for count, demand in zip(granted, demands, strict=True))

    for k, demand in enumerate(demands):
        if (least := min(demand.least, demand.count)) * demand.seconds <= left():
            granted[k] = max(granted[k], least)
    for k, demand in enumerate(demands):
        room = min(left() - reserve + granted[k] * demand.seconds, demand.most_seconds)
        if demand.count * demand.seconds <= room:
            granted[k] = demand.count
        else:
            granted[k] = max(granted[k], int(min(room, demand.partial_seconds) / demand.seconds))
    return granted


@dataclass
class _Grant:
    demand: Demand
    count: int = 0
    started: bool = False
    follow_up: bool = False

    @property
    def seconds(self) -> float:
        return self.count * self.demand.seconds

    @property
    def asked_seconds(self) -> float:
        return self.demand.count * self.demand.seconds


@dataclass
class _Account:
    """`forecast` is the total of the grants when the user was last told it."""

    seconds: float
    grants: list[_Grant] = field(default_factory=list)
    forecast: float = 0.0


class Ledger:
    """What has been granted from a budget, or from so many `seconds` of it. It forecasts the time that will take.

    Only the thread that runs the parts may use it. A task that plans refits of its own gets another ledger.
    """

    def __init__(self, budget: Budget, workers: Workers, seconds: float | None = None) -> None:
        self.budget, self.scenario, self._workers = budget, "", workers
        self._account = _Account(budget.seconds if seconds is None else seconds)

    def of_scenario(self, name: str) -> "Ledger":
        """The same account, for the demands of that scenario."""
        other = copy.copy(self)
        other.scenario = name
        return other

    @property
    def committed(self) -> float:
        return sum(grant.seconds for grant in self._account.grants)

    @property
    def left(self) -> float:
        return max(self._account.seconds - self.committed, 0)

    def plan(self, demands: Sequence[Demand]) -> None:
        """Grant the demands that are known beforehand, of the main analysis and its scenarios alike."""
        self._account.grants += [_Grant(demand) for demand in demands]
        self._grant_waiting()
        self._announce("The checks need", "; more if sources conflict")

    def take(self, purpose: str) -> int:
        """The number of checks that the plan grants. It is final from now on."""
        grant = next(each for each in self._own if each.demand.purpose == purpose and not each.started)
        grant.started = True
        return grant.count

    def follow_up(self, demand: Demand) -> int:
        """The number granted, from what is left, of some checks that only earlier results called for."""
        (count,) = plan_refits([demand], self.left)
        grant = _Grant(replace(demand, scenario=self.scenario), count, follow_up=True)
        self._account.grants.append(grant)
        if self._has_grown():
            self._announce(f"With {demand.purpose}, the checks still need")
        grant.started = True
        return count

    def charge(self, seconds: float) -> None:
        """Count refits that were made outside the plan: before it, or by a task with a ledger of its own."""
        self._account.grants.append(_Grant(Demand("", 1, seconds), 1, started=True, follow_up=True))
        self._account.forecast += seconds

    def reprice(self, factor: float) -> None:
        """Plan again, since this fit's refits have proved so many times as slow as was estimated."""
        if factor <= 1:
            return
        before = [grant.count for grant in self._account.grants]
        for grant in self._own:
            spent = grant.seconds
            grant.demand = replace(grant.demand, seconds=factor * grant.demand.seconds)
            if grant.started:
                self._account.forecast += grant.seconds - spent
        self._grant_waiting()
        if before != [grant.count for grant in self._account.grants] or self._has_grown():
            self._announce("The refits are slower than foreseen. The rest are")

    def skipped(self) -> list[Message]:
        """A warning of this fit's checks that were not granted, if there are any."""
        short = [grant for grant in self._own if grant.count < grant.demand.count and not grant.demand.silent]
        if not short:
            return []
        missing = dict.fromkeys((grant.demand.purpose for grant in short), 0)
        for grant in short:
            missing[grant.demand.purpose] += grant.demand.count - grant.count
        seconds = sum(grant.asked_seconds - grant.seconds for grant in short)
        time = counted(math.ceil(seconds), "second") if seconds < 60 else counted(round(seconds / 60), "minute")
        text = (
            f"To save about {time} of processor time, {counted(sum(missing.values()), 'check')} went without a refit: "
            f"{listing([f'{count:,} in {purpose}' for purpose, count in missing.items()], len(missing))}."
        )
        if any(grant.count for grant in short):
            text += " The most surprising evidence was refitted first."
        advice = [grant.demand.advice for grant in short if grant.demand.advice]
        return [warning("checks-skipped", text, fix=" ".join([more_budget(self._wanted(short)), *advice]))]

    def _wanted(self, short: Sequence[_Grant]) -> float:
        """The budget that would hold every demand so far, with its reserve, and the `short` ones within their caps."""
        grants = self._account.grants
        whole = sum(grant.seconds if grant.demand.silent else grant.asked_seconds for grant in grants)
        asides = [grant.asked_seconds for grant in short if grant.demand.most_seconds < math.inf]
        return max(whole / (1 - RESERVE_SHARE), max(asides, default=0) * ASIDES_IN_A_BUDGET)

    @property
    def _own(self) -> list[_Grant]:
        return [grant for grant in self._account.grants if grant.demand.scenario == self.scenario]

    @property
    def _waiting(self) -> list[_Grant]:
        return [grant for grant in self._account.grants if not grant.started]

    def _grant_waiting(self) -> None:
        started, waiting = [grant for grant in self._account.grants if grant.started], self._waiting
        seconds = self._account.seconds - sum(grant.seconds for grant in started)
        reserve = max(self.budget.reserve - sum(grant.seconds for grant in started if grant.follow_up), 0)
        for grant, count in zip(waiting, plan_refits([each.demand for each in waiting], seconds, reserve), strict=True):
            grant.count = count

    def _has_grown(self) -> bool:
        growth, rest = self.committed - self._account.forecast, sum(grant.seconds for grant in self._waiting)
        return growth > max(NOTICEABLE_SECONDS, NOTICEABLE_SHARE * rest)

    def _announce(self, subject: str, proviso: str = "") -> None:
        self._account.forecast = self.committed
        if refits := round(sum(grant.count * grant.demand.refits for grant in self._waiting)):
            work = SECOND * sum(grant.seconds for grant in self._waiting)
            self._workers.forecast(subject, refits, work / refits, proviso)


def more_budget(seconds: float) -> str:
    """The fix for checks that need a budget of over so many seconds. Their results may call for yet more."""
    step = 10 ** math.floor(math.log10(max(seconds, 1)))
    return f"Try --budget {(seconds // step + 1) * step:.0f}, or --budget unlimited."
