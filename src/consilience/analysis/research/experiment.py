"""Proposed studies and repeated sources, bound to a fitted model so that their data can be simulated."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from consilience.analysis.research.censoring import FollowUp, infer_follow_up, recorded_bounds
from consilience.engine.graph.binding.joint import OBSERVABLE_FUNCTIONS
from consilience.engine.graph.build import build_graph
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.nodes import Nodes
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.engine.sampling.seeds import Seeds
from consilience.errors import InputError
from consilience.language.data import Data, Datum
from consilience.language.distributions import DISTRIBUTIONS
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.syntax import Bounds, ModelSyntax, Sampling, Statement

# No name in a model has a space.
AGAIN, ENDS = "{} again", ("{} from", "{} to")


@dataclass(frozen=True, eq=False)
class ExtendedModel:
    """A model bound again with further statements. `fitted_slots` has each slot's place in the fitted graph, or -1."""

    model: ModelSyntax
    data: Data
    graph: Graph
    fitted_slots: Index

    @classmethod
    def of(cls, fitted: Graph, model: ModelSyntax, data: Data, statements: list[Statement]) -> "ExtendedModel":
        model = replace(model, statements=(*statements, *model.statements), data_block=())
        graph = build_graph(model, data)
        return cls(model, data, graph, matching_slots(graph.nodes, fitted.nodes))


def matching_slots(nodes: Nodes, other: Nodes) -> Index:
    """By slot, that of the node with the same name in another binding; -1 if it has none."""
    places = np.full(nodes.size, -1)
    for name, variable in nodes.variables.items():
        if name in other.variables and len(other.variables[name].slots) == len(variable.slots):
            places[variable.slots] = other.variables[name].slots
    return places


@dataclass(frozen=True, eq=False)
class Experiment:
    """Data that could be collected, as new nodes below those of a fitted model.

    `variables` has the slots that would be observed, each in its variable's shape if all of that is. `follow_ups` say
    how each of those is censored, unless none is.
    """

    extension: ExtendedModel
    variables: list[Index]
    follow_ups: list[FollowUp] = field(default_factory=list)

    @property
    def graph(self) -> Graph:
        return self.extension.graph

    @cached_property
    def observed(self) -> Index:
        return joined([slots.ravel() for slots in self.variables])

    @cached_property
    def own(self) -> Mask:
        """The new nodes that it takes to simulate the data."""
        return self.graph.ancestors(self.observed, self.extension.fitted_slots >= 0)

    @cached_property
    def given(self) -> Index:
        """The model's unknowns that the new nodes read, as slots of the extended graph."""
        read = self.graph.mask(joined([rows.where(self.own).parents for rows in self.graph.steps]))
        return np.flatnonzero(read & (self.extension.fitted_slots >= 0) & ~self.graph.nodes.known)

    @property
    def measured(self) -> Index:
        """The `given` nodes, as slots of the fitted graph."""
        return self.extension.fitted_slots[self.given]

    @cached_property
    def simulation(self) -> Simulation:
        return Simulation(self.graph, self.given, self.observed)

    def data_sets(self, measured: Array, seeds: Seeds) -> Iterator[tuple[slice, Array]]:
        """Preposterior data, (observation, draw), from `measured`, (node, draw); for some of the draws at a time."""
        for part, values in self.simulation.chunks(measured, at_random(seeds.generator())):
            yield part, np.broadcast_to(values(self.observed), (len(self.observed), part.stop - part.start))

    def _by_variable(self, values: Array) -> Iterator[tuple[FollowUp, Array]]:
        return zip(self.follow_ups, np.split(values, np.cumsum([each.size for each in self.variables])), strict=False)

    def bounds(self, values: Array) -> Array:
        """(2, observation, draw): the interval that is recorded for each value."""
        if not self.follow_ups:
            return np.array([values, values])
        return np.concatenate([each.bounds(own) for each, own in self._by_variable(values)], axis=1)

    def seen(self, values: Array) -> Array:
        """The values, with nothing in them that censoring hides."""
        if not self.follow_ups:
            return values
        return np.concatenate([each.seen(own) for each, own in self._by_variable(values)])

    def fitted_to(self, values: Array) -> tuple[ModelSyntax, Data]:
        """The model with its data and one simulated data set."""
        nodes, model, data = self.graph.nodes, self.extension.model, dict(self.extension.data)
        bounds, by_slot = self.bounds(values[:, None])[:, :, 0], np.tile([[np.nan], [-np.inf], [np.inf]], nodes.size)
        hidden = bounds[0] != bounds[1]
        by_slot[0, self.observed[~hidden]], by_slot[1:, self.observed[hidden]] = values[~hidden], bounds[:, hidden]
        for slots in self.variables:
            variable = nodes.variable_at(int(slots.flat[0]))
            assert variable
            exact, *ends = (Datum(each[variable.slots].reshape(variable.shape)) for each in by_slot)
            data[variable.name] = exact
            if np.isfinite(by_slot[1:, slots]).any():
                data |= {form.format(variable.name): end for form, end in zip(ENDS, ends, strict=True)}
                model = replace(model, statements=tuple(_censored(each, variable.name) for each in model.statements))
        return model, data


def _censored(statement: Statement, name: str) -> Statement:
    if not (isinstance(statement, Sampling) and statement.target.name == name):
        return statement
    if statement.bounds:
        raise InputError("a value cannot be both truncated and censored.", statement.span)
    lower, upper = (replace(statement.target, name=form.format(name)) for form in ENDS)
    return replace(statement, bounds=Bounds("censored", lower, upper))


def copies_of(fitted: Graph, model: ModelSyntax, observations: Index) -> tuple[list[Statement], Data]:
    """Statements for the observations over again, and blank data that give the copies their shapes.

    Each copy reads what its observation does, such as an observed total, and has no censoring of its own.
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


def repeated_sources(
    fitted: Graph, model: ModelSyntax, data: Data, sources: Mapping[str, Index]
) -> dict[str, Experiment]:
    """Each source collected again, of the same size, population and follow-up, where it can be."""
    copies, blanks = copies_of(fitted, model, joined(list(sources.values())))
    extension = ExtendedModel.of(fitted, model, data | blanks, copies)
    copy, owner = places_of_copies(fitted, extension.graph), np.full(fitted.nodes.size, -1)
    for number, variable in enumerate(fitted.nodes.variables.values()):
        owner[variable.slots] = number
    bounds, found = recorded_bounds(fitted), {}
    for name, slots in sources.items():
        # A value of which nothing at all is known was not observed.
        slots = slots[~np.isinf(bounds[:, slots]).all(axis=0)]
        if len(slots) and (copy[slots] >= 0).all() and not np.isnan(bounds[:, slots]).any():
            parts = [slots[owner[slots] == number] for number in np.unique(owner[slots])]
            is_exact = fitted.nodes.known[slots].all()
            follow_ups = [] if is_exact else [infer_follow_up(*bounds[:, part]) for part in parts]
            found[name] = Experiment(extension, [copy[part] for part in parts], follow_ups)
    return found
