"""Simulated data sets for a study, each with the truth behind it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from consilience.analysis.simulation.biases import Planted, with_biases
from consilience.analysis.simulation.drawing import Drawer, censored_by_bounds
from consilience.analysis.simulation.forward import forward
from consilience.analysis.simulation.layout import Layout
from consilience.analysis.simulation.observations import find_observations
from consilience.analysis.simulation.parameters import fixed_values
from consilience.analysis.simulation.scenarios import Setting, scenario_named, setting_of
from consilience.engine.graph.blocks import Stochastic, all_rows
from consilience.engine.graph.build import build_graph
from consilience.engine.graph.data_block import with_data_block
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.nodes import Nodes
from consilience.engine.graph.roles import with_roles
from consilience.engine.graph.tricks import Roles
from consilience.engine.sampling.seeds import Seeds
from consilience.errors import InputError, listing
from consilience.inputs.study.study import Scenario, Study
from consilience.language.data import Data
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.syntax import Expression, Reference, Sampling, names_in
from consilience.messages import Message, note


@dataclass(frozen=True)
class DataSet:
    """`parameters` would fix the same values again. The `nodes` at `slots` had these `values`, and are not data."""

    data: Data
    parameters: Data
    biases: dict[str, float]
    nodes: Nodes
    slots: Index
    values: Array

    @property
    def truth(self) -> dict[str, float]:
        """Named only on demand, since the names of many sets would fill the memory."""
        return dict(zip(self.nodes.labels(self.slots), self.values.tolist(), strict=True)) | self.biases


@dataclass(frozen=True)
class Simulated:
    """The variables that were `observed`, and the parameters that were `fixed` and `drawn`."""

    sets: list[DataSet]
    observed: list[str]
    fixed: list[str]
    drawn: list[str]
    warnings: list[Message]


def simulate(
    study: Study, parameters: Data, seed: int, sets: int = 1, scenario: str = "", observe: Sequence[Expression] = ()
) -> Simulated:
    """A set depends on the seed and its own number, and not on how many sets there are."""
    if not scenario:
        return _Simulator(Setting(study, parameters, study.data), observe).run(seed, sets)
    chosen, notes = scenario_named(study, scenario), []

    def placeholders() -> Data:
        made = simulate(study, parameters, seed, observe=observe)
        notes.extend(made.warnings)
        return made.sets[0].data

    try:
        setting = setting_of(study, chosen, parameters, placeholders)
        made = _Simulator(setting, observe, chosen).run(seed, sets)
    except InputError as error:
        raise error.within(f"in the scenario “{scenario}”") from None
    if chosen.keep or chosen.entries or chosen.weights or chosen.cut:
        text = "a scenario's drop, keep, weights and cut change only a fit, so they were not applied."
        notes.append(note("scenario-not-applied", text))
    return replace(made, warnings=list(dict.fromkeys(notes + made.warnings)))


class _Simulator:
    def __init__(self, setting: Setting, observe: Sequence[Expression], scenario: Scenario | None = None) -> None:
        study, biases = setting.study, scenario.biases if scenario else []
        self.setting, self.terms = setting, [bias.term for bias in biases]
        layout = self.layout = Layout.of(study.model, study.data)
        self.observations = find_observations(study, layout, observe, setting.parameters)
        observed = self.observations.drawn
        self.fixed = fixed_values(layout, setting.parameters, observed)
        self.forward = forward(layout, observed, self.fixed, setting.parameters, self.terms)
        self.forward = replace(self.forward, graph=self._with_roles(self.forward.graph))
        planted = Planted(self.forward.graph, joined([]), np.empty(0))
        self.idle = self._idle_nodes(may_idle=not biases)
        if setting.problem:
            planted = with_biases(setting.problem, biases, layout, self.forward, observed, self.fixed)
        self.places = layout.places_in(planted.graph.nodes)
        self.drawer = Drawer(self._with_roles(planted.graph), planted.given, planted.values, self.places[observed])
        self._refuse_censoring()
        self.latent = layout.stochastic() & ~observed & ~layout.nodes.known
        calculated = (self.places >= 0) & planted.graph.defined[self.places] & ~self.forward.written
        self.reported = (calculated & self._watched() | observed | self.latent) & ~self.idle
        for name in planted.graph.hidden & layout.nodes.variables.keys():
            self.reported[layout.nodes.variables[name].slots] = False

    def _with_roles(self, graph: Graph) -> Graph:
        """Those of the model as it was given. Fixed parameters can hide a trick's form, or make data look like one."""
        places, roles = self.layout.places_in(graph.nodes), self.observations.roles
        tricks, priors = (places[slots][places[slots] >= 0] for slots in (roles.tricks, roles.priors))
        return with_roles(graph, Roles(tricks, priors))

    def _watched(self) -> Mask:
        """What the study monitors or asks about, and the variables in its formulas. By default, everything."""
        study, layout = self.setting.study, self.layout
        watched = np.full(layout.nodes.size, not study.monitor)
        valued = study.decision.net_benefit.values() if study.decision else ()
        for each in (*study.monitor, *study.quantities, *valued) if study.monitor else ():
            if isinstance(each, Reference):
                watched[layout.rounds.scopes[()].elements(each)[1]] = True
            else:
                for name in names_in([each]) & layout.nodes.variables.keys():
                    watched[layout.nodes.variables[name].slots] = True
        return watched

    def _idle_nodes(self, may_idle: bool) -> Mask:
        """By slot of the layout, the unknowns above a fixed node and all that follows from them.

        Their draws would not agree with it. So they have no true value, and the data must not depend on them.
        """
        graph, places = self.forward.graph, self.layout.places_in(self.forward.graph.nodes)
        is_fixed, loose = graph.mask(places[~np.isnan(self.fixed)]), np.zeros(graph.nodes.size, bool)
        needed = Drawer(graph, joined([]), np.empty(0), places[self.observations.drawn]).above
        # A bias may act on any of them.
        tainted = graph.descendants(needed & graph.random if may_idle else graph.random) & ~graph.nodes.known
        for part in graph.evidence:
            block = part.rows.block
            rows = part.rows.numbers[is_fixed[block.named[part.rows.numbers]]]
            for row in rows.tolist():
                label, value = graph.nodes.label(block.named[row]), graph.nodes.values[block.slots[row]]
                if block.law.distribution.discrete and value != round(value):
                    raise block.error(row, f"{label} is fixed at {value:g}, but it is a count.", "Give a whole number.")
                if tainted[parents := np.array([table[row] for table in block.inputs], int)].any():
                    names = listing(graph.labels(np.flatnonzero(graph.ancestors(parents) & graph.random & tainted)))
                    cause = f"{label} is fixed, but its distribution depends on {names}, which is not."
                    fix = f"Fix that too: it bears on the data, and a draw from its prior would not agree with {label}."
                    raise block.error(row, cause, fix)
            loose[joined([table[rows] for table in block.inputs])] = True
        idle = graph.descendants(graph.ancestors(np.flatnonzero(loose)) & graph.random) & ~graph.nodes.known
        return (places >= 0) & idle[places]

    def _refuse_censoring(self) -> None:
        """A value that is NA within I(,) bounds is an observation too, but nothing says how to make a new one."""
        graph, drawer = self.drawer.graph, self.drawer
        above = graph.ancestors(drawer.observed) | graph.mask(drawer.given)
        for block in (block for block in graph.blocks if isinstance(block, Stochastic)):
            variable = graph.nodes.variable_at(int(block.slots[0]))
            is_data = variable and variable.name in self.layout.data and not block.implied
            if is_data and block.law.bounded and not block.law.truncated:
                rows = all_rows(block).where(graph.random & ~above)
                if len(rows):
                    raise censored_by_bounds(graph, rows)

    def run(self, seed: int, count: int) -> Simulated:
        sets, rejected, layout, observed = [], 0, self.layout, self.observations.drawn
        warnings = [
            *self.setting.study.cautions,
            *self.observations.warnings,
            *self.forward.warnings,
        ]
        given = (*layout.data.values(), *self.setting.parameters.values())
        warnings += [datum.caution for datum in given if datum.caution]
        for number in range(1, count + 1):
            values, ruled_out = self.drawer.draw((Seeds((seed,)) / "simulate" / number).generator())
            if not observed.any():
                raise InputError("the model has no observations to simulate.", fix="Name them with --observe.")
            sets.append(self._data_set(values))
            rejected += ruled_out
            warnings += self.drawer.fractional_totals(values) if number == 1 else ()
        if rejected:
            warnings.append(
                note(
                    "draws-made-again",
                    f"{rejected:,} of {rejected + count:,} draws broke a constraint or gave no possible data, and "
                    "were made again. A fit rules out such values too.",
                )
            )
        if idle := layout.parts(self.idle):
            warnings.append(
                note(
                    "truth-left-open",
                    f"the truth has no value for {listing(idle, 12)}. The fixed parameters leave that open, and the "
                    "data do not depend on it.",
                )
            )
        is_fixed = ~np.isnan(self.fixed)
        # A variable that holds data has its other nodes missing, which makes no parameters of them.
        data = set(layout.names(observed))
        drawn = [name for name in layout.names(self.latent & ~is_fixed & ~self.idle) if name not in data]
        drawn += [term.target.name for term in self.terms if isinstance(term, Sampling)]
        said = list(dict.fromkeys(warnings))
        return Simulated(sets, layout.names(self.forward.written), layout.names(is_fixed), drawn, said)

    def _data_set(self, by_slot: Array) -> DataSet:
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
        true = self.latent & ~self.idle
        hidden = np.where(true, values, np.nan)
        parameters = {name: layout.datum(name, hidden) for name in layout.names(true) if name not in made}
        slots, variables = np.flatnonzero(self.reported & ~shown), self.drawer.graph.nodes.variables
        biases = {term.target.name: float(by_slot[variables[term.target.name].first]) for term in self.terms}
        return DataSet(self.setting.constants | made, parameters, biases, layout.nodes, slots, values[slots])

    def _verify(self, data: Data, values: Array) -> None:
        """The model as it was written must calculate from the new data just what was drawn."""
        model, fix = self.setting.study.model, "Give totals and transformed values in the data, with no formula."
        try:
            nodes = build_graph(model, with_data_block(model, data, 0)).nodes
        except InputError as error:
            raise InputError(f"new data would not fit the model: {error.cause}", error.span, fix, error.aside) from None
        places = self.layout.places_in(nodes)
        differ = (places >= 0) & nodes.known[places] & ~np.isclose(nodes.values[places], values, equal_nan=True)
        if differ.any():
            label = self.layout.nodes.label(int(differ.argmax()))
            raise InputError(f"{label} cannot be made to agree with the new data.", fix=fix)
