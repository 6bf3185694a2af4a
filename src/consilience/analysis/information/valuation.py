"""The EVPPI of each parameter, and the EVSI of each proposed study and of collecting each source again."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypedDict, cast

import numpy as np

from consilience.analysis.choice.net_benefits import APPRAISAL
from consilience.analysis.decision.estimates import (
    Decision,
    NestedEstimate,
    Precision,
    ValueOfInformation,
    VoiEstimate,
    add_enbs,
    cap_at_bounds,
    falls_with_size,
    missing_value_warnings,
    no_value,
    sorted_by_value,
    with_note,
)
from consilience.analysis.decision.evppi import DECISION, PRECISION_DRAWS, VoiTargets
from consilience.analysis.information.rechecks import ASKED, BELOW_A_CUT, NestedChecks, TargetValues, asked_refits
from consilience.analysis.posterior.draws import Draws
from consilience.analysis.problem.naming import by_label
from consilience.analysis.problem.problem import Problem
from consilience.analysis.rare_events.proposal import ROW_NS
from consilience.analysis.rare_events.search import find_strata
from consilience.analysis.research.evsi import LOSSY, RegressionEvsi
from consilience.analysis.research.experiment import Experiment, repeated_sources
from consilience.analysis.research.scope import NUISANCE, nuisance_parameters, reach_below_a_cut
from consilience.analysis.runner import Analysis, Part, Reads
from consilience.analysis.summary import NODE_SUMMARIES
from consilience.analysis.synthesis.nuisances import trial_data, trial_nuisances
from consilience.engine.diagnostics import thinned
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.simulation import Simulation
from consilience.engine.sampling.chains.state import CHAINS
from consilience.engine.sampling.workers.pool import contained
from consilience.errors import InputError, listing
from consilience.language.maths.arrays import Index, Mask, joined, slots_of
from consilience.messages import Message, MessageRecord, note, recorded, warning

MAX_RANKED, MAX_SOURCES, MAX_MEASURED = 200, 200, 30
MAX_QUANTITIES, MIN_QUANTITIES, MAX_VARIANCES = 40, 3, 600
MIN_DRAWS, MAX_DRAWS, SCENARIO_DRAWS, MAX_REPLICATES = 10_000, 100_000, 20_000, 16
# Draws times regressions; values held; and rows evaluated.
MAX_REGRESSED, MAX_VALUES, MAX_ROWS = 4_000_000, 30_000_000, 300_000_000
# The code of the message that only some inputs were ranked.
UNRANKED = "unranked"
CUT_OFF = "A cut keeps its data from informing this."
UNWEIGHED = "A rare event could not be weighed, so this and its error are unreliable."
FALLING = (
    "The value of “{}” falls as it grows, by more than Monte Carlo error. Unless larger sizes do tell less, its data "
    "were summarised badly: set check = true."
)


class ProposedStudy(TypedDict):
    """Its `sizes` and their `cost`, by the sizes' names."""

    observed: list[str]
    unobserved: list[str]
    measures: list[str]
    sizes: dict[str, dict[str, float]]
    cost: dict[str, float]


class Research(TypedDict):
    """What was valued, on how many `draws`. The `groups` were asked for.

    `messages` say what was left out, and `notes` are their texts.
    """

    draws: int
    notes: list[str]
    messages: list[MessageRecord]
    groups: dict[str, list[str]]
    proposed: dict[str, ProposedStudy]


@dataclass(frozen=True)
class InformationValues:
    """`decision` is a copy with its values of information added, and `precision` has each quantity's."""

    decision: Decision | None
    precision: dict[str, Precision]
    research: Research
    warnings: list[Message]


def research_record(
    draws: int, notes: list[Message], groups: dict[str, list[str]], proposed: dict[str, ProposedStudy]
) -> Research:
    texts = [each.text for each in notes]
    return {"draws": draws, "notes": texts, "messages": recorded(notes), "groups": groups, "proposed": proposed}


def _value_research(analysis: Analysis) -> InformationValues | None:
    """The main analysis ranks everything. A scenario values only what the study names."""
    problem = analysis.problem
    if not analysis.variant:
        analysis.ledger.take(ASKED)
    elif not (problem.groups or problem.proposals):
        return None
    valuation = _Valuation(analysis)
    return valuation.run(analysis) if valuation.targets.names and (valuation.tasks or problem.proposals) else None


def _parameters(problem: Problem) -> dict[str, int]:
    """Those that the net benefits read come first, with any random effect or prediction among them."""
    graph = problem.graph
    named = graph.mask(graph.unobserved) & ~graph.nodes.known
    stochastic = named & (graph.random | graph.mask(joined([vectors.slots.ravel() for vectors in graph.vectors])))
    above = graph.ancestors(slots_of(problem.strategies), stochastic)
    read = graph.mask(joined([rows.where(above).parents for rows in graph.steps])) & stochastic
    basic = (graph.basic | (graph.free & named)) & ~read
    basic &= ~trial_nuisances(graph, problem.study.trials, slots_of(problem.strategies, problem.quantities))
    sizes = np.zeros(graph.nodes.size)
    for variable in graph.nodes.variables.values():
        sizes[variable.slots] = len(variable.slots)
    rest = np.flatnonzero(basic)
    return by_label(graph, joined([np.flatnonzero(read), rest[np.argsort(sizes[rest], kind="stable")]]))


class _Valuation:
    """Draws what the values need, and makes a task of each regression."""

    def __init__(self, analysis: Analysis) -> None:
        problem, fit = self.problem, self.fit = analysis.problem, analysis.fit
        self.summaries, variant = analysis[NODE_SUMMARIES], analysis.variant
        self.decision = decision = found.decision if (found := analysis.get(APPRAISAL)) else None
        self.whole, self.withheld = variant is None, variant.withheld if variant else joined([])
        self.graph: Graph = problem.graph
        self.notes: list[Message] = []
        self.strategies = problem.strategies if decision else {}
        self.ranked = self._ranked()
        groups = {name: {name: slot} for name, slot in self.ranked.items()} | problem.groups
        self.experiments: dict[tuple[str, ...], Experiment | None] = {
            ("evsi", name, size): each
            for name, proposal in problem.proposals.items()
            for size, each in proposal.experiments.items()
        }
        self.experiments |= {("more_of_the_same", name): each for name, each in self._repetitions().items()}
        self.tasks: dict[tuple[str, ...], Callable[[], TargetValues]] = {
            **{("evppi", name): partial(self._evppi, group) for name, group in groups.items()},
            **{key: partial(self._evsi, key) for key in self.experiments},
        }
        for name, proposal in problem.proposals.items() if self.whole else ():
            measured = joined([each.measured for each in proposal.experiments.values()])
            if 0 < len(nodes := by_label(self.graph, np.unique(measured))) <= MAX_MEASURED:
                self.tasks["evsi_limit", name] = partial(self._evppi, nodes)
        self.quantities = self._quantities(analysis.get(UNKNOWN_QUANTITIES) or {})
        strategies, collected = slots_of(self.strategies), list(filter(None, self.experiments.values()))
        needed = [strategies, slots_of(self.quantities, *groups.values()), *(each.measured for each in collected)]
        rare = "rare_events" in (decision or {})
        self.strata = find_strata(fit, strategies, len(strategies)) if rare else None
        self.draws = self._draws(np.unique(joined(needed)), bool(collected))
        net_benefit, own = np.split(self.draws.nodes(slots_of(self.strategies, self.quantities)), [len(strategies)])
        # A net benefit that is undefined only rarely may have escaped the decision's own draws.
        decision_summary = decision if np.isfinite(net_benefit).all() else None
        usable = {name: row for name, row in zip(self.quantities, own, strict=True) if np.abs(row).max() < 1e70}
        self.targets = VoiTargets(
            decision_summary, net_benefit if decision_summary else net_benefit[:0], usable, CHAINS
        )
        self.rare: tuple[Mask, Draws, VoiTargets] | None = None
        if decision_summary and self.strata:
            averages = self.strata.draw(self.draws).means
            # The decision has the means from more draws.
            averages += (
                np.array([list(decision_summary["expected_net_benefit"].values())]).T - averages.mean(axis=1)[:, None]
            )
            self.targets = replace(self.targets, net_benefit=averages, averaged=True)
            mixed, weights = self.strata.mixture_draws(self.draws)
            targets = VoiTargets(decision_summary, weights * mixed.nodes(strategies), {}, CHAINS)
            self.rare = self.strata.changed, mixed.covering(np.unique(joined(needed))), targets

    def _ranked(self) -> dict[str, int]:
        found = _parameters(self.problem) if self.whole else {}
        if len(found) > MAX_RANKED:
            self.notes.append(
                note(UNRANKED, f"Only {MAX_RANKED} of {len(found):,} parameters are ranked. Name others under evppi.")
            )
        return dict(list(found.items())[:MAX_RANKED])

    def _repetitions(self) -> dict[str, Experiment | None]:
        problem, graph = self.problem, self.graph
        # A new trial has its own baseline and effects, so what it would tell is that of a proposed trial, not a repeat.
        if (
            problem.study.trials
            and not self.strategies
            and trial_data(graph, problem.study.trials)[graph.observations].all()
        ):
            return {}
        if len(problem.sources) > MAX_SOURCES and self.whole:
            self.notes.append(
                note(
                    "sources-unvalued",
                    f"More of the same is valued for up to {MAX_SOURCES} sources. Group them under [sources].",
                )
            )
        if not (self.whole and 0 < len(problem.sources) <= MAX_SOURCES):
            return {}
        try:
            with contained():
                found = repeated_sources(self.graph, problem.study.model, problem.data, problem.sources)
        except InputError:
            found = {}
        return {name: found.get(name) for name in problem.sources}

    def _quantities(self, among: dict[str, int]) -> dict[str, int]:
        summary, unknown = self.summaries.rows, dict(among)
        if rare := [name for name in self.summaries.stratified if unknown.pop(name, None) is not None]:
            self.notes.append(
                note(
                    "variance-in-rare-events",
                    f"No fall in variance is given for {listing(rare)}, whose variance lies in rare events.",
                )
            )
        steady = {
            name: slot for name, slot in unknown.items() if summary[name]["sd"] > 0 and not summary[name]["heavy_tail"]
        }
        if wild := [name for name in unknown if name not in steady and summary[name]["sd"] != 0]:
            self.notes.append(
                note(
                    "variance-may-not-exist",
                    f"No fall in variance is given for {listing(wild)}, whose variance may not exist.",
                )
            )
        affordable = max(MIN_QUANTITIES, MAX_VARIANCES // max(len(self.tasks), 1))
        most = MAX_QUANTITIES if self.problem.study.quantities else min(affordable, MAX_QUANTITIES)
        if len(steady) > most:
            self.notes.append(
                note("quantities-unvalued", f"The fall in variance is given for the first {most} quantities.")
            )
        return dict(list(steady.items())[:most])

    def _draws(self, needed: Index, collecting: bool) -> Draws:
        """Whatever is drawn forward is drawn several times for each posterior draw, if those are few."""
        chains = self.fit.chains
        parameters = chains.density.parameters
        forward = Simulation(self.graph, parameters, needed)
        wished = np.clip(
            MAX_REGRESSED / max(len(self.tasks), 1), MIN_DRAWS, MAX_DRAWS if self.whole else SCENARIO_DRAWS
        )
        rows = forward.work + 1 + (self.strata.work(MIN_DRAWS) / (ROW_NS * MIN_DRAWS) if self.strata else 0)
        room = min(MAX_VALUES / (len(parameters) + len(needed) + 1), MAX_ROWS / rows)
        most = int(max(min(wished if self.strategies else PRECISION_DRAWS, room), MIN_DRAWS / 5))
        values = thinned(chains.flat, CHAINS, most)
        replicates = (
            min(most // values.shape[1], MAX_REPLICATES) if forward.is_random or collecting or self.strata else 1
        )
        values = np.repeat(values, max(replicates, 1), axis=1)
        return Draws(self.graph, parameters, values, self.fit.seeds / "information").covering(needed)

    def _unrelated(self, slots: Index) -> set[str]:
        """What shares no unknown with these nodes, so that learning them can be worth nothing."""
        graph, fitted = self.graph, self.graph.mask(self.fit.chains.density.parameters)
        above = graph.ancestors(slots)
        related = graph.descendants(above | (fitted & (above & fitted).any()))
        found = {name for name, slot in self.quantities.items() if not related[slot]}
        return found if related[slots_of(self.strategies)].any() else found | {DECISION}

    def _by_draws(self, slots: Index, value: Callable[[Draws, VoiTargets], TargetValues]) -> TargetValues:
        """Learning these nodes may tell whether a rare event happens. The decision's value then needs weighted draws.

        A regression of the weighted leads has the sign of the leads' own mean, and the right total.
        """
        if not (self.rare and self.rare[0][slots].any()):
            return value(self.draws, self.targets)
        others = replace(self.targets, decision_summary=None, net_benefit=self.targets.net_benefit[:0])
        return value(*self.rare[1:]) | (value(self.draws, others) if others.names else {})

    def _evppi(self, group: dict[str, int]) -> TargetValues:
        graph, slots = self.graph, slots_of(group)
        if graph.nodes.known[slots].all():
            return self.targets.nothing(f"The data fix {listing(list(group))}, so there is nothing to learn.")
        given, below = graph.mask(slots), graph.descendants(graph.mask(slots))
        wanted = {name: np.array([slot]) for name, slot in self.quantities.items() if below[slot]}
        wanted[DECISION] = slots_of(self.strategies)
        fixed = {name for name, own in wanted.items() if not (graph.ancestors(own, given) & graph.random).any()}
        unrelated = self._unrelated(slots)
        return self._by_draws(
            slots, lambda draws, targets: targets.evppi(list(group), draws.nodes(slots), unrelated, fixed)
        )

    def _regression(self, key: tuple[str, ...], draws: Draws, targets: VoiTargets) -> RegressionEvsi:
        experiment = self.experiments[key]
        assert experiment
        return RegressionEvsi(experiment, draws, targets, draws.seeds / "data" / ascii(key[1:]))

    def _cut_off(self, experiment: Experiment) -> set[str] | None:
        """What the data cannot inform, if they lie below a cut."""
        reach = reach_below_a_cut(experiment, self.graph, self.fit.chains.density.weights, self.withheld)
        if reach is None:
            return None
        found = {name for name, slot in self.quantities.items() if not reach[slot]}
        return found if reach[slots_of(self.strategies)].any() else found | {DECISION}

    def _evsi(self, key: tuple[str, ...]) -> TargetValues:
        if not (experiment := self.experiments[key]):
            return self.targets.unknown("Data of its kind cannot be simulated.")
        cut_off = self._cut_off(experiment)
        unrelated = self._unrelated(experiment.measured) | (cut_off or set())
        found = self._by_draws(experiment.measured, lambda *on: self._regression(key, *on).values(unrelated))
        if cut_off is not None:
            # The regression ignores the cut, so it gives only an upper bound. That is enough if it is about 0.
            found = {
                name: no_value(BELOW_A_CUT, "below-a-cut") if each["value"] > 2 * each["se"] else each
                for name, each in found.items()
            }
            return found | {name: found[name] | {"note": CUT_OFF, "flags": []} for name in found.keys() & cut_off}
        return found

    def _contained(self, key: tuple[str, ...]) -> TargetValues:
        try:
            with contained():
                return self.tasks[key]()
        except InputError as error:
            return self.targets.unknown(f"It failed: {error.cause}")

    def run(self, analysis: Analysis) -> InformationValues:
        targets = self.targets
        tasks = {(self.fit.seeds.path, key): partial(self._contained, key) for key in self.tasks}
        estimates = dict(zip(self.tasks, self.fit.workers.complete("Valuing further research", tasks), strict=True))
        regression = partial(self._regression, draws=self.draws, targets=targets)
        experiments = {key: each for key, each in self.experiments.items() if each}
        rare = self.rare[0] if self.rare else self.graph.mask(joined([]))
        estimates, checks, warnings = NestedChecks(analysis, targets, experiments, regression, rare).run(estimates)
        every = (value for by_target in estimates.values() for value in by_target.values())
        for value in (value for value in every if "lossy" in value["flags"]):
            value.update(with_note(value, LOSSY, "too-low"))
        for name in self._nuisances():
            for value in estimates["evppi", name].values():
                value.update(with_note(value, NUISANCE, "nuisance"))
        if targets.decision_summary and "unexamined" in targets.decision_summary:
            for value in (by_target[DECISION] for by_target in estimates.values()):
                value.update(with_note(value, UNWEIGHED, "unreliable"))
        found = {name: self._information(name, estimates) for name in targets.names}
        for key, (values, refits) in reversed(checks.items()):
            if key[0] == "evsi" and (refits or self.problem.proposals[key[1]].proposed.refits):
                for name, value in values.items():
                    found[name].setdefault("evsi_nested", {})[key[1]] = NestedEstimate(
                        **value, size=key[2], refits=refits
                    )
        precision = {name: Precision(variance=targets.variance(name), **found[name]) for name in targets.quantities}
        decision = cast(Decision, {**targets.decision_summary, **found[DECISION]}) if targets.decision_summary else None
        warnings += cap_at_bounds(decision, precision)
        if decision:
            decision["evppi"] = sorted_by_value(decision["evppi"])
        for name, proposal in self.problem.proposals.items():
            if any(falls_with_size(each["evsi"][name], proposal.proposed.sizes) for each in found.values()):
                warnings.append(warning("value-falls-with-size", FALLING.format(name), subject=name))
            if decision and proposal.costs:
                add_enbs(decision, name, proposal.costs)
        asked = [key for key in estimates if key[0] == "evsi" or (key[0] == "evppi" and key[1] in self.problem.groups)]
        warnings += missing_value_warnings({" at a size of ".join(key[1:]): estimates[key] for key in asked})
        return InformationValues(decision, precision, self._research(), warnings)

    def _nuisances(self) -> list[str]:
        """Among the ranked parameters, other than those that the study asks about."""
        problem = self.problem
        if not (unasked := {name: slot for name, slot in self.ranked.items() if name not in problem.groups}):
            return []
        wanted = slots_of(problem.strategies, problem.quantities if problem.study.quantities else {})
        found = nuisance_parameters(self.graph, wanted)
        return [name for name, slot in unasked.items() if found[slot]]

    def _information(self, target: str, estimates: dict[tuple[str, ...], TargetValues]) -> ValueOfInformation:
        def of_kind(kind: str) -> dict[str, VoiEstimate]:
            return {key[1]: by_target[target] for key, by_target in estimates.items() if key[0] == kind}

        found = ValueOfInformation(evppi=sorted_by_value(of_kind("evppi")))
        if self.problem.proposals:
            found["evsi"] = {
                name: {size: estimates.get(("evsi", name, size), self.targets.nothing(""))[target] for size in sizes}
                for name, proposal in self.problem.proposals.items()
                for sizes in [proposal.proposed.sizes]
            }
            found["evsi_limit"] = of_kind("evsi_limit")
        if repeated := of_kind("more_of_the_same"):
            found["more_of_the_same"] = sorted_by_value(repeated)
        return found

    def _research(self) -> Research:
        proposed: dict[str, ProposedStudy] = {
            name: {
                "observed": proposal.observed,
                "unobserved": proposal.unobserved,
                "measures": self.graph.labels(joined([each.measured for each in proposal.experiments.values()])),
                "sizes": proposal.proposed.sizes,
                "cost": proposal.costs,
            }
            for name, proposal in self.problem.proposals.items()
        }
        groups = {name: list(group) for name, group in self.problem.groups.items()}
        return research_record(self.draws.count, self.notes, groups, proposed)


def _unknown_quantities(analysis: Analysis) -> dict[str, int]:
    known = analysis.problem.graph.nodes.known
    return {name: slot for name, slot in analysis.problem.quantities.items() if not known[slot]}


# Those whose fall in variance is valued. That is spared if no part needs them.
UNKNOWN_QUANTITIES = Part("unknown quantities", _unknown_quantities)
VALUATION = Part(
    "valuation",
    _value_research,
    needs=(NODE_SUMMARIES,),
    after=(APPRAISAL, UNKNOWN_QUANTITIES),
    entry=False,
    messages=lambda found, _: recorded(found.warnings if found else []),
    demands=lambda analysis: [asked_refits(analysis.problem, analysis.fit)],
    reads=Reads.PROPOSALS,
)
PRECISION = Part(
    "precision",
    lambda analysis: (found.precision or None) if (found := analysis[VALUATION]) else None,
    needs=(UNKNOWN_QUANTITIES, VALUATION),
)
RESEARCH = Part(
    "research",
    lambda analysis: found.research if (found := analysis[VALUATION]) else None,
    needs=(VALUATION,),
    chosen_by=("decision", "precision"),
)
