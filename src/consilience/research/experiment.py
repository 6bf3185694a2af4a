"""Data that could be collected, as new nodes below those of a fitted model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from consilience.data.datum import Data, Datum
from consilience.distributions import DISTRIBUTIONS
from consilience.graph.build import build_graph
from consilience.graph.graph import Graph
from consilience.graph.joint import OBSERVABLE_FUNCTIONS
from consilience.graph.simulation import Simulation, at_random
from consilience.maths.arrays import Array, Index, Mask, joined
from consilience.sampling.fit import Fit
from consilience.sampling.seeds import Seeds
from consilience.syntax import Model, Sampling, Statement

# No name in a model has a space.
AGAIN = "{} again"


@dataclass(frozen=True, eq=False)
class Extension:
    """The `graph` of a model with further statements. `home` has each slot's place in the model's own graph, or -1."""

    model: Model
    data: Data
    graph: Graph
    home: Index

    @classmethod
    def of(cls, fitted: Graph, model: Model, data: Data, statements: list[Statement]) -> "Extension":
        model = replace(model, statements=(*statements, *model.statements), data_block=())
        graph = build_graph(model, data)
        home = np.full(graph.nodes.size, -1)
        for name, variable in graph.nodes.variables.items():
            if name in fitted.nodes.variables:
                home[variable.slots] = fitted.nodes.variables[name].slots
        return cls(model, data, graph, home)


@dataclass(frozen=True, eq=False)
class Experiment:
    """`variables` has the slots that would be observed, each in its variable's shape if all of that is."""

    extension: Extension
    variables: list[Index]

    @property
    def graph(self) -> Graph:
        return self.extension.graph

    @cached_property
    def observed(self) -> Index:
        return joined([slots.ravel() for slots in self.variables])

    @cached_property
    def own(self) -> Mask:
        """The new nodes that it takes to simulate the data."""
        return self.graph.ancestors(self.observed, self.extension.home >= 0)

    @cached_property
    def given(self) -> Index:
        """The model's unknowns that those read."""
        read = self.graph.mask(joined([rows.where(self.own).parents for rows in self.graph.steps]))
        return np.flatnonzero(read & (self.extension.home >= 0) & ~self.graph.nodes.known)

    @property
    def measured(self) -> Index:
        """The same, in the model's own graph."""
        return self.extension.home[self.given]

    def meets_a_cut(self, fit: Fit) -> bool:
        """Whether the fit has one, or a cut() keeps the new data from some of what they depend on."""
        cuts = self.graph.cuts
        return fit.chains.stages > 1 or bool(cuts.any() and (cuts & self.graph.ancestors(self.observed)).any())

    @cached_property
    def simulation(self) -> Simulation:
        return Simulation(self.graph, self.given, self.observed)

    def data_sets(self, measured: Array, seeds: Seeds) -> Iterator[tuple[slice, Array]]:
        """(observation, draw), for some of the draws at a time."""
        for part, values in self.simulation.chunks(measured, at_random(seeds.generator())):
            yield part, np.broadcast_to(values(self.observed), (len(self.observed), part.stop - part.start))

    def as_data(self, values: Array) -> Data:
        """The model's data, and one simulated data set."""
        nodes = self.graph.nodes
        by_slot, data = np.full(nodes.size, np.nan), dict(self.extension.data)
        by_slot[self.observed] = values
        for slots in self.variables:
            variable = nodes.variable_at(int(slots.flat[0]))
            assert variable
            data[variable.name] = Datum(by_slot[variable.slots].reshape(variable.shape))
        return data


def copies_of(fitted: Graph, model: Model, observations: Index) -> tuple[list[Statement], Data]:
    """Statements for the observations over again, and blank data that give the copies their shapes.

    Each copy reads what its observation does, such as an observed total, but is never censored.
    """
    observed = fitted.mask(observations)
    variables = {name: each for name, each in fitted.nodes.variables.items() if observed[each.slots].any()}
    copies: list[Statement] = [
        replace(
            each,
            target=replace(each.target, name=AGAIN.format(each.target.name)),
            bounds=each.bounds if each.bounds and each.bounds.kind == "truncated" else None,
        )
        for each in model.statements
        if isinstance(each, Sampling)
        and each.target.name in variables
        and each.distribution.name not in OBSERVABLE_FUNCTIONS
        and getattr(DISTRIBUTIONS.get(each.distribution.name), "proper", True)
    ]
    return copies, {AGAIN.format(name): Datum(np.full(each.shape, np.nan)) for name, each in variables.items()}


def places_of_copies(fitted: Graph, extended: Graph) -> Index:
    """By slot of the fitted graph, that of its copy; -1 if it has none."""
    places = np.full(fitted.nodes.size, -1)
    for name, variable in fitted.nodes.variables.items():
        if again := extended.nodes.variables.get(AGAIN.format(name)):
            places[variable.slots] = np.where(extended.defined[again.slots], again.slots, -1)
    return places


def repetitions(fitted: Graph, model: Model, data: Data, sources: Mapping[str, Index]) -> dict[str, Experiment]:
    """Each source collected again, of the same size and from the same population, where it can be."""
    copies, blanks = copies_of(fitted, model, joined(list(sources.values())))
    extension = Extension.of(fitted, model, data | blanks, copies)
    copy, owner = places_of_copies(fitted, extension.graph), np.full(fitted.nodes.size, -1)
    for number, variable in enumerate(fitted.nodes.variables.values()):
        owner[variable.slots] = number
    return {
        name: Experiment(extension, [copy[slots[owner[slots] == number]] for number in np.unique(owner[slots])])
        for name, slots in sources.items()
        if (copy[slots] >= 0).all()
    }
