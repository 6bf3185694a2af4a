"""What it would be worth to learn each parameter, to run each proposed study, and to have each source again."""

from collections.abc import Callable
from functools import partial

import numpy as np

from consilience.analysis.naming import by_label
from consilience.analysis.problem import Problem
from consilience.analysis.rechecking import recheck
from consilience.criticism.draws import Draws
from consilience.decision.information import Value, noted
from consilience.decision.stakes import (
    DECISION,
    PRECISION_DRAWS,
    Information,
    Precision,
    Stakes,
    breach_warnings,
    by_value,
    falls_with_size,
    net_of_costs,
    unvalued,
)
from consilience.diagnostics import thinned
from consilience.errors import InputError, listing
from consilience.graph.graph import Graph
from consilience.graph.roles import looks_like_trick
from consilience.graph.simulation import Simulation
from consilience.maths.arrays import Index, joined, slots_of
from consilience.research.experiment import Experiment, repetitions
from consilience.research.sample_information import Trials
from consilience.results.document import Outcome, Research
from consilience.sampling.chains import CHAINS
from consilience.sampling.fit import Fit
from consilience.sampling.workers import contained

MOST_RANKED, MOST_SOURCES, MOST_MEASURED = 200, 200, 30
MOST_QUANTITIES, FEWEST_QUANTITIES, MOST_VARIANCES = 40, 3, 600
FEWEST_DRAWS, MOST_DRAWS, SCENARIO_DRAWS, MOST_REPLICATES = 10_000, 100_000, 20_000, 16
# Draws times regressions; values held; and rows evaluated.
BUDGET, MOST_VALUES, MOST_ROWS = 4_000_000, 30_000_000, 300_000_000
CENSORED = "The new data are taken to be uncensored, so this may be too high."
CUT = "The cut is ignored: new data are taken to inform every parameter, so this may be too high."
TRICK = "If this is a zeros or ones trick, and not data, the value means nothing."
FALLING = (
    "The value of “{}” falls as it grows, by more than Monte Carlo error. Unless larger sizes do tell less, its data "
    "were summarised badly: set check = true."
)
Worth = dict[str, Value]


def add_information(problem: Problem, fit: Fit, outcome: Outcome, precision: bool, whole: bool) -> None:
    """A scenario gets only what the study names; the main analysis gets the `whole`, which ranks everything."""
    if not (whole or problem.groups or problem.designs):
        return
    valuation = Valuation(problem, fit, outcome, precision, whole)
    if valuation.stakes.names and (valuation.tasks or problem.designs):
        valuation.finish()


def _parameters(problem: Problem) -> dict[str, int]:
    """Those that the net benefits read come first, with any random effect or prediction among them."""
    graph = problem.graph
    named = graph.mask(graph.unobserved) & ~graph.nodes.known
    stochastic = named & (graph.random | graph.mask(joined([vectors.slots.ravel() for vectors in graph.vectors])))
    above = graph.ancestors(slots_of(problem.strategies), stochastic)
    read = graph.mask(joined([rows.where(above).parents for rows in graph.steps])) & stochastic
    basic = (graph.basic | (graph.free & named)) & ~read
    sizes = np.zeros(graph.nodes.size)
    for variable in graph.nodes.variables.values():
        sizes[variable.slots] = len(variable.slots)
    rest = np.flatnonzero(basic)
    return by_label(graph, joined([np.flatnonzero(read), rest[np.argsort(sizes[rest], kind="stable")]]))


class Valuation:
    def __init__(self, problem: Problem, fit: Fit, outcome: Outcome, precision: bool, whole: bool) -> None:
        self.problem, self.fit, self.outcome, self.whole = problem, fit, outcome, whole
        self.graph: Graph = problem.graph
        self.notes: list[str] = []
        self.strategies = problem.strategies if "decision" in outcome else {}
        groups = {name: {name: slot} for name, slot in self._ranked().items()} | problem.groups
        experiments = {
            (name, size): each for name, design in problem.designs.items() for size, each in design.experiments.items()
        }
        sources = self._repetitions()
        self.tasks: dict[tuple[str, ...], Callable[[], Worth]] = {
            **{("evppi", name): partial(self._of_learning, group) for name, group in groups.items()},
            **{("evsi", *key): partial(self._of_running, each, *key) for key, each in experiments.items()},
            **{("more_of_the_same", name): partial(self._of_repeating, name, each) for name, each in sources.items()},
        }
        for name in problem.designs if whole else ():
            measured = joined([each.measured for key, each in experiments.items() if key[0] == name])
            if 0 < len(nodes := by_label(self.graph, np.unique(measured))) <= MOST_MEASURED:
                self.tasks["evsi_limit", name] = partial(self._of_learning, nodes)
        self.quantities = self._quantities() if precision else {}
        collected = [*experiments.values(), *filter(None, sources.values())]
        needed = [slots_of(self.strategies, self.quantities, *groups.values()), *(each.measured for each in collected)]
        self.draws = self._draws(np.unique(joined(needed)), bool(collected))
        values = self.draws.nodes(slots_of(self.strategies, self.quantities))
        net_benefit, own = np.split(values, [len(self.strategies)])
        # A net benefit that is undefined only rarely may have escaped the decision's own draws.
        appraisal = outcome.get("decision") if np.isfinite(net_benefit).all() else None
        usable = {name: row for name, row in zip(self.quantities, own, strict=True) if np.abs(row).max() < 1e70}
        self.stakes = Stakes(appraisal, net_benefit if appraisal else net_benefit[:0], usable, CHAINS)

    def _ranked(self) -> dict[str, int]:
        found = _parameters(self.problem) if self.whole else {}
        if len(found) > MOST_RANKED:
            self.notes.append(f"Only {MOST_RANKED} of {len(found):,} parameters are ranked. Name others under evppi.")
        return dict(list(found.items())[:MOST_RANKED])

    def _repetitions(self) -> dict[str, Experiment | None]:
        problem = self.problem
        if len(problem.sources) > MOST_SOURCES and self.whole:
            self.notes.append(
                f"More of the same is valued for up to {MOST_SOURCES} sources. Group them under [sources]."
            )
        if not (self.whole and 0 < len(problem.sources) <= MOST_SOURCES):
            return {}
        try:
            with contained():
                found = repetitions(self.graph, problem.study.model, problem.data, problem.sources)
        except InputError:
            found = {}
        return {name: found.get(name) for name in problem.sources}

    def _quantities(self) -> dict[str, int]:
        summary, known = self.outcome["summary"], self.graph.nodes.known
        unknown = {name: slot for name, slot in self.problem.quantities.items() if not known[slot]}
        steady = {
            name: slot for name, slot in unknown.items() if summary[name]["sd"] > 0 and not summary[name]["heavy_tail"]
        }
        if wild := [name for name in unknown if name not in steady and summary[name]["sd"] != 0]:
            self.notes.append(f"No fall in variance is given for {listing(wild)}, whose variance may not exist.")
        affordable = max(FEWEST_QUANTITIES, MOST_VARIANCES // max(len(self.tasks), 1))
        most = MOST_QUANTITIES if self.problem.study.quantities else min(affordable, MOST_QUANTITIES)
        if len(steady) > most:
            self.notes.append(f"The fall in variance is given for the first {most} quantities.")
        return dict(list(steady.items())[:most])

    def _draws(self, needed: Index, collecting: bool) -> Draws:
        """Whatever is drawn forward is drawn several times for each posterior draw, if those are few."""
        chains = self.fit.chains
        parameters = chains.density.parameters
        forward = Simulation(self.graph, parameters, needed)
        wished = np.clip(BUDGET / max(len(self.tasks), 1), FEWEST_DRAWS, MOST_DRAWS if self.whole else SCENARIO_DRAWS)
        room = min(MOST_VALUES / (len(parameters) + len(needed) + 1), MOST_ROWS / (forward.work + 1))
        most = int(max(min(wished if self.strategies else PRECISION_DRAWS, room), FEWEST_DRAWS / 5))
        values = thinned(chains.flat, CHAINS, most)
        replicates = min(most // values.shape[1], MOST_REPLICATES) if forward.is_random or collecting else 1
        values = np.repeat(values, max(replicates, 1), axis=1)
        return Draws(self.graph, parameters, values, chains.seeds / "information").covering(needed)

    def _unrelated(self, slots: Index) -> set[str]:
        """What shares no unknown with these nodes, so that learning them can be worth nothing."""
        graph, fitted = self.graph, self.graph.mask(self.fit.chains.density.parameters)
        above = graph.ancestors(slots)
        related = graph.descendants(above | (fitted & (above & fitted).any()))
        found = {name for name, slot in self.quantities.items() if not related[slot]}
        return found if related[slots_of(self.strategies)].any() else found | {DECISION}

    def _of_learning(self, group: dict[str, int]) -> Worth:
        slots = slots_of(group)
        if self.graph.nodes.known[slots].all():
            return self.stakes.nothing(f"The data fix {listing(list(group))}, so there is nothing to learn.")
        left = self.graph.ancestors(slots_of(self.strategies), self.graph.mask(slots)) & self.graph.random
        return self.stakes.of_learning(list(group), self.draws.nodes(slots), self._unrelated(slots), not left.any())

    def _trials(self, experiment: Experiment, *key: str) -> Trials:
        return Trials(experiment, self.draws, self.stakes, self.draws.seeds / "data" / ascii(key))

    def _of_running(self, experiment: Experiment, *key: str) -> Worth:
        found = self._trials(experiment, *key).values(self._unrelated(experiment.measured))
        return noted(found, CUT) if experiment.meets_a_cut(self.fit) else found

    def _of_repeating(self, source: str, experiment: Experiment | None) -> Worth:
        if not experiment:
            return self.stakes.unknown("Data of its kind cannot be simulated.")
        found, members = self._of_running(experiment, source), self.problem.sources[source]
        if not self.graph.nodes.known[members].all():
            return noted(found, CENSORED)
        parts = (part.rows for part in self.graph.evidence if np.isin(part.rows.slots, members).any())
        return noted(found, TRICK) if any(looks_like_trick(rows, self.graph.nodes) for rows in parts) else found

    def _contained(self, key: tuple[str, ...]) -> Worth:
        try:
            with contained():
                return self.tasks[key]()
        except InputError as error:
            return self.stakes.unknown(f"It failed: {error.cause}")

    def finish(self) -> None:
        chains, outcome, stakes = self.fit.chains, self.outcome, self.stakes
        tasks = {(chains.seeds.path, key): partial(self._contained, key) for key in self.tasks}
        worths = dict(zip(self.tasks, chains.workers.complete("Valuing further research", tasks), strict=True))
        found = {name: self._information(name, worths) for name in stakes.names}
        precision = {name: Precision(variance=stakes.variance(name), **found[name]) for name in stakes.quantities}
        if decision := outcome.get("decision") if stakes.appraisal else None:
            decision.update(found[DECISION])  # type: ignore[typeddict-item]
        if precision:
            outcome["precision"] = precision
        outcome["research"] = self._research()
        outcome["warnings"] += breach_warnings(decision, precision)
        if decision:
            decision["evppi"] = by_value(decision["evppi"])
        for name, design in self.problem.designs.items():
            if any(falls_with_size(each["evsi"][name], design.proposed.sizes) for each in found.values()):
                outcome["warnings"].append(FALLING.format(name))
            best = net_of_costs(decision, name, design.costs) if decision and design.costs else ""
            if self.whole and design.proposed.refits and design.experiments:
                size = best if best in design.experiments else list(design.experiments)[-1]
                recheck(self.problem, self.fit, outcome, name, size, self._trials(design.experiments[size], name, size))
        asked = [key for key in worths if key[0] == "evsi" or (key[0] == "evppi" and key[1] in self.problem.groups)]
        outcome["warnings"] += unvalued({" at a size of ".join(key[1:]): worths[key] for key in asked})

    def _information(self, target: str, worths: dict[tuple[str, ...], Worth]) -> Information:
        def of_kind(kind: str) -> dict[str, Value]:
            return {key[1]: worth[target] for key, worth in worths.items() if key[0] == kind}

        found = Information(evppi=by_value(of_kind("evppi")))
        if self.problem.designs:
            found["evsi"] = {
                name: {size: worths.get(("evsi", name, size), self.stakes.nothing(""))[target] for size in sizes}
                for name, design in self.problem.designs.items()
                for sizes in [design.proposed.sizes]
            }
            found["evsi_limit"] = of_kind("evsi_limit")
        if repeated := of_kind("more_of_the_same"):
            found["more_of_the_same"] = by_value(repeated)
        return found

    def _research(self) -> Research:
        return {
            "draws": self.draws.count,
            "notes": self.notes,
            "groups": {name: list(group) for name, group in self.problem.groups.items()},
            "proposed": {
                name: {
                    "observed": design.observed,
                    "unobserved": design.unobserved,
                    "measures": self.graph.labels(joined([each.measured for each in design.experiments.values()])),
                    "sizes": design.proposed.sizes,
                    "cost": design.costs,
                }
                for name, design in self.problem.designs.items()
            },
        }
