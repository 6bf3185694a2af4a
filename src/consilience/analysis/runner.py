"""A part of an analysis, and the runner that gives each part what it needs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import cached_property
from typing import Any, Generic, TypeAlias, TypeVar, cast

from consilience.analysis.budget import Demand, Ledger
from consilience.analysis.problem.problem import Problem
from consilience.analysis.problem.variants import Variant
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.sampling.fit import Fit
from consilience.messages import MessageRecord

Result = TypeVar("Result")


class Reads(Flag):
    """What a part relies on that must be settled before the model is sampled."""

    NOTHING = 0
    # Which observed nodes are data. A study that leaves that ambiguous is refused.
    ROLES = auto()
    # The proposed studies, which are then bound and checked.
    PROPOSALS = auto()
    # The strategies' net benefits, which the fit and its refits then monitor.
    NET_BENEFITS = auto()


@dataclass(frozen=True, eq=False)
class Part(Generic[Result]):
    """One step of an analysis. `run` takes the runner, and returns a result that nothing changes afterwards.

    The parts that it `needs` are brought into the analysis with it, and read as `analysis[PART]`. Those that it comes
    `after` run first only if they are there anyway, and are read as `analysis.get(PART)`. It is not run unless it
    `applies`, and all that it needs do too. Its result is then None.

    `chosen_by` has its names for `--only`, which by default is its own; one with none is always run. If it is an
    `entry`, any result but None goes into the document under its `name`. Its `messages` go there even if it ran only
    for another's sake. `demands` gives the refits that it will ask the ledger for, and may read only parts that make
    none.
    """

    name: str
    run: Callable[[Any], Result]
    needs: tuple["AnyPart", ...] = ()
    after: tuple["AnyPart", ...] = ()
    applies: Callable[[Any], bool] = lambda _: True
    chosen_by: tuple[str, ...] | None = None
    entry: bool = True
    messages: Callable[[Any, Any], list[MessageRecord]] | None = None
    demands: Callable[[Any], list[Demand]] | None = None
    reads: Reads = Reads.NOTHING

    @property
    def choices(self) -> tuple[str, ...]:
        return (self.name,) if self.chosen_by is None else self.chosen_by


AnyPart: TypeAlias = Part[Any]


def with_needs(parts: Sequence[AnyPart]) -> dict[str, AnyPart]:
    """By name, each after what it needs. One that is listed stands in for a needed part of the same name."""
    listed, found = {part.name: part for part in parts}, dict[str, AnyPart]()

    def add(wanted: Iterable[AnyPart]) -> None:
        for part in (listed.get(each.name, each) for each in wanted):
            if part.name not in found:
                add(part.needs)
                found[part.name] = part

    add(parts)
    return found


class Runner:
    """Runs the `listed` parts and those that they need, each once, when it is first read.

    A subclass holds what the parts are run on. All the refits are planned together, before the first is made.
    """

    def __init__(self, listed: Sequence[AnyPart], ledger: Ledger) -> None:
        self.listed, self.parts, self.ledger = list(listed), with_needs(listed), ledger
        self._results: dict[str, Any] = {}
        self._planned: set[str] = set()

    def extend(self, more: Sequence[AnyPart]) -> None:
        self.listed += more
        self.parts = with_needs(self.listed)

    def __getitem__(self, wanted: Part[Result]) -> Result:
        part = self.parts[wanted.name]
        if part.name not in self._results:
            for earlier in (*part.needs, *part.after):
                self.get(earlier)
            if part.demands and part.name not in self._planned:
                self.ledger.plan(self.demands())
            self._results[part.name] = part.run(self)
        return cast(Result, self._results[part.name])

    def get(self, wanted: Part[Result]) -> Result | None:
        return self[wanted] if self._runs(wanted) else None

    def _runs(self, wanted: AnyPart) -> bool:
        part = self.parts.get(wanted.name)
        return part is not None and all(map(self._runs, part.needs)) and part.applies(self)

    def demands(self) -> list[Demand]:
        """Those of the parts that are not yet planned. The caller must plan them."""
        found = []
        for part in self.parts.values():
            if part.demands and part.name not in self._planned and self._runs(part):
                self._planned.add(part.name)
                found += [replace(each, scenario=each.scenario or self.ledger.scenario) for each in part.demands(self)]
        return found


class Analysis(Runner):
    """The runner for a fitted model: the main analysis, a scenario, or a refit with some sources switched off.

    The main analysis has the study's `scenarios`, and a scenario's has its own `variant`.
    `prepare` makes its synthesis. Unless they are `forced`, checks make no refits after a fit that did not converge.
    """

    def __init__(
        self,
        listed: Sequence[AnyPart],
        ledger: Ledger,
        problem: Problem,
        fit: Fit,
        prepare: Callable[[], Synthesis],
        scenarios: dict[str, Variant] | None = None,
        forced: bool = False,
        variant: Variant | None = None,
    ) -> None:
        super().__init__(listed, ledger)
        self.problem, self.fit, self.scenarios, self.forced = problem, fit, scenarios or {}, forced
        self.variant, self._prepare = variant, prepare

    @cached_property
    def synthesis(self) -> Synthesis:
        """Made when it is first read, since the decision may lengthen the chains before that."""
        return self._prepare()
