"""Simulated data sets for a study, each with the truth behind it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from consilience.analysis.posterior.draws import stochastic_rows
from consilience.analysis.simulation.forward import bind_forward, fixed_values
from consilience.analysis.simulation.layout import StatementLayout
from consilience.analysis.simulation.observations import find_observations
from consilience.analysis.simulation.rejection import RejectionSampler, censored_by_bounds
from consilience.analysis.simulation.scenarios import SimulationSetup, scenario_named, scenario_setup, with_biases
from consilience.engine.graph.build import build_graph, with_data_block
from consilience.engine.graph.graph import Graph, Roles, with_roles
from consilience.engine.graph.nodes import Nodes
from consilience.engine.sampling.seeds import Seeds
from consilience.errors import InputError, listing
from consilience.inputs.study.study import Scenario, Study
from consilience.language.data import Data
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.syntax import Expression, Reference, Sampling, names_in
from consilience.messages import Message, note


@dataclass(frozen=True)
class SimulatedSet:
    """One data set and its truth: the `values` of the `nodes` at `slots`. `parameters` would fix the same again."""

    data: Data
    parameters: Data
    biases: dict[str, float]
    nodes: Nodes
    slots: Index
    values: Array

    @property
    def truth(self) -> dict[str, float]:
        """The true values by name. It is made on demand, since the names of many sets would fill the memory."""
        return dict(zip(self.nodes.labels(self.slots), self.values.tolist(), strict=True)) | self.biases


@dataclass(frozen=True)
class Simulated:
    """Data `sets`, with the variables that were `observed`, and the parameters that were `fixed` and `drawn`."""

    sets: list[SimulatedSet]
    observed: list[str]
    fixed: list[str]
    drawn: list[str]
    warnings: list[Message]


def simulate(
    study: Study, parameters: Data, seed: int, sets: int = 1, scenario: str = "", observe: Sequence[Expression] = ()
) -> Simulated:
    """Data sets given some `parameters`, with the rest from their priors. No set depends on how many there are."""
    if not scenario:
        return _Simulator(SimulationSetup(study, parameters, study.data), observe).run(seed, sets)
    chosen, notes = scenario_named(study, scenario), []

    def placeholders() -> Data:
        made = simulate(study, parameters, seed, observe=observe)
        notes.extend(made.warnings)
        return made.sets[0].data

    try:
        setup = scenario_setup(study, chosen, parameters, placeholders)
        made = _Simulator(setup, observe, chosen).run(seed, sets)
    except InputError as error:
        raise error.within(f"in the scenario “{scenario}”") from None
    if chosen.keep or chosen.entries or chosen.weights or chosen.cut:
        text = "a scenario's drop, keep, weights and cut change only a fit, so they were not applied."
        notes.append(note("scenario-not-applied", text))
    return replace(made, warnings=list(dict.fromkeys(notes + made.warnings)))


class _Simulator:
    def __init__(self, setup: SimulationSetup, observe: Sequence[Expression], scenario: Scenario | None = None) -> None:
        study, biases = setup.study, scenario.biases if scenario else []
        self.setup, self.terms = setup, [bias.term for bias in biases]
        layout = self.layout = StatementLayout.of(study.model, study.data)
        self.observations = find_observations(study, layout, observe, setup.parameters)
        observed = self.observations.drawn
        self.fixed = fixed_values(layout, setup.parameters, observed)
        self.forward = bind_forward(layout, observed, self.fixed, setup.parameters, self.terms)
        self.forward = replace(self.forward, graph=self._with_roles(self.forward.graph))
        graph, given, values = self.forward.graph, joined([]), np.empty(0)
        self.undetermined = self._undetermined_nodes(unbiased=not biases)
        if setup.problem:
            graph, given, values = with_biases(setup.problem, biases, layout, self.forward, observed, self.fixed)
        self.places = layout.places_in(graph.nodes)
        self.sampler = RejectionSampler(self._with_roles(graph), given, values, self.places[observed])
        self._refuse_censoring()
        self.latent = layout.stochastic() & ~observed & ~layout.nodes.known
        calculated = (self.places >= 0) & graph.defined[self.places] & ~self.forward.written
        self.reported = (calculated & self._watched() | observed | self.latent) & ~self.undetermined
        for name in graph.hidden & layout.nodes.variables.keys():
            self.reported[layout.nodes.variables[name].slots] = False

    def _with_roles(self, graph: Graph) -> Graph:
        """The graph with the given model's roles. Fixed parameters can hide a trick, or make data look like one."""
        places, roles = self.layout.places_in(graph.nodes), self.observations.roles
        tricks, priors = (places[slots][places[slots] >= 0] for slots in (roles.tricks, roles.priors))
        return with_roles(graph, Roles(tricks, priors))

    def _watched(self) -> Mask:
        """What the study monitors or asks about, and the variables in its formulas. By default, everything."""
        study, layout = self.setup.study, self.layout
        if not study.monitor:
            return np.ones(layout.nodes.size, bool)
        watched = np.zeros(layout.nodes.size, bool)
        valued = study.decision.net_benefit.values() if study.decision else ()
        for each in (*study.monitor, *study.quantities, *valued):
            if isinstance(each, Reference):
                watched[layout.rounds.scopes[()].elements(each)[1]] = True
            else:
                for name in names_in([each]) & layout.nodes.variables.keys():
                    watched[layout.nodes.variables[name].slots] = True
        return watched

    def _undetermined_nodes(self, unbiased: bool) -> Mask:
        """By slot of the layout, the unknowns above a fixed node and all that follows from them.

        Their draws would not agree with it. So they have no true value, and the data must not depend on them.
        """
        graph, places = self.forward.graph, self.layout.places_in(self.forward.graph.nodes)
        is_fixed, above_fixed = graph.mask(places[~np.isnan(self.fixed)]), np.zeros(graph.nodes.size, bool)
        needed = RejectionSampler(graph, joined([]), np.empty(0), places[self.observations.drawn]).above
        # A bias may act on any of them.
        dependent = graph.descendants(needed & graph.random if unbiased else graph.random) & ~graph.nodes.known
        for part in graph.evidence:
            block = part.rows.block
            rows = part.rows.numbers[is_fixed[block.named[part.rows.numbers]]]
            for row in rows.tolist():
                label, value = graph.nodes.label(block.named[row]), graph.nodes.values[block.slots[row]]
                if block.law.distribution.discrete and value != round(value):
                    raise block.error(row, f"{label} is fixed at {value:g}, but it is a count.", "Give a whole number.")
                if dependent[parents := np.array([table[row] for table in block.inputs], int)].any():
                    names = listing(graph.labels(np.flatnonzero(graph.ancestors(parents) & graph.random & dependent)))
                    cause = f"{label} is fixed, but its distribution depends on {names}, which is not."
                    fix = f"Fix that too: it bears on the data, and a draw from its prior would not agree with {label}."
                    raise block.error(row, cause, fix)
            above_fixed[joined([table[rows] for table in block.inputs])] = True
        undetermined = graph.descendants(graph.ancestors(np.flatnonzero(above_fixed)) & graph.random)
        return (places >= 0) & (undetermined & ~graph.nodes.known)[places]

    def _refuse_censoring(self) -> None:
        """Refuses a value that is NA within I(,) bounds: it is an observation, but nothing says how to make another."""
        graph, sampler = self.sampler.graph, self.sampler
        above = graph.ancestors(sampler.observed) | graph.mask(sampler.given)
        for rows in stochastic_rows(graph, graph.random & ~above):
            block = rows.block
            variable = graph.nodes.variable_at(int(block.slots[0]))
            is_data = variable and variable.name in self.layout.data and not block.implied
            if is_data and block.law.bounded and not block.law.truncated:
                raise censored_by_bounds(graph, rows)

    def run(self, seed: int, count: int) -> Simulated:
        sets, rejected, layout, observed = [], 0, self.layout, self.observations.drawn
        warnings = [*self.setup.study.cautions, *self.observations.warnings, *self.forward.warnings]
        given = (*layout.data.values(), *self.setup.parameters.values())
        warnings += [datum.caution for datum in given if datum.caution]
        for number in range(1, count + 1):
            values, ruled_out = self.sampler.draw((Seeds((seed,)) / "simulate" / number).generator())
            if not observed.any():
                raise InputError("the model has no observations to simulate.", fix="Name them with --observe.")
            sets.append(self._data_set(values))
            rejected += ruled_out
            if number == 1:
                warnings += self.sampler.fractional_totals(values)
        if rejected:
            text = (
                f"{rejected:,} of {rejected + count:,} draws broke a constraint or gave no possible data, and "
                "were made again. A fit rules out such values too."
            )
            warnings.append(note("draws-made-again", text))
        if undetermined := layout.partial_names(self.undetermined):
            text = (
                f"the truth has no value for {listing(undetermined, 12)}. The fixed parameters leave that open, and "
                "the data do not depend on it."
            )
            warnings.append(note("truth-left-open", text))
        is_fixed = ~np.isnan(self.fixed)
        # A variable that holds data has its other nodes missing, which makes no parameters of them.
        data = set(layout.names(observed))
        drawn = [name for name in layout.names(self.latent & ~is_fixed & ~self.undetermined) if name not in data]
        drawn += [term.target.name for term in self.terms if isinstance(term, Sampling)]
        said = list(dict.fromkeys(warnings))
        return Simulated(sets, layout.names(self.forward.written), layout.names(is_fixed), drawn, said)

    def _data_set(self, by_slot: Array) -> SimulatedSet:
        layout, written, observed = self.layout, self.forward.written, self.observations.drawn
        values = np.where(self.places >= 0, by_slot[self.places], np.nan)
        shown, made = self.observations.shown(values), {}
        for name in layout.names(written):
            slots, old = layout.nodes.variables[name].slots, layout.data.get(name)
            new = np.full(len(values), np.nan)
            new[slots] = old.values.ravel() if old else np.nan
            new[written] = np.where(shown | ~observed, values, np.nan)[written]
            made[name] = replace(layout.datum(name, new), caution=None)
        if self.forward.rewritten:
            self._verify(layout.data | made, values)
        true = self.latent & ~self.undetermined
        hidden = np.where(true, values, np.nan)
        parameters = {name: layout.datum(name, hidden) for name in layout.names(true) if name not in made}
        slots, variables = np.flatnonzero(self.reported & ~shown), self.sampler.graph.nodes.variables
        biases = {term.target.name: float(by_slot[variables[term.target.name].first]) for term in self.terms}
        return SimulatedSet(self.setup.constants | made, parameters, biases, layout.nodes, slots, values[slots])

    def _verify(self, data: Data, values: Array) -> None:
        """The model as it was written must calculate from the new data just what was drawn."""
        model, fix = self.setup.study.model, "Give totals and transformed values in the data, with no formula."
        try:
            nodes = build_graph(model, with_data_block(model, data, 0)).nodes
        except InputError as error:
            raise InputError(f"new data would not fit the model: {error.cause}", error.span, fix, error.aside) from None
        places = self.layout.places_in(nodes)
        differ = (places >= 0) & nodes.known[places] & ~np.isclose(nodes.values[places], values, equal_nan=True)
        if differ.any():
            label = self.layout.nodes.label(int(differ.argmax()))
            raise InputError(f"{label} cannot be made to agree with the new data.", fix=fix)
