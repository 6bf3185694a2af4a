"""Which nodes each statement defines, found without judging the data, since placeholders need not be possible."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from consilience.analysis.research.experiment import matching_slots
from consilience.engine.graph.binding.statements import ModelBinder
from consilience.engine.graph.blocks import Block
from consilience.engine.graph.nodes import Nodes
from consilience.errors import InputError
from consilience.language.data import Data, Datum
from consilience.language.maths.arrays import Array, Index, Mask, joined
from consilience.language.syntax import Assignment, ModelSyntax, Reference, Sampling, Statement, names_in


@dataclass(frozen=True, eq=False)
class StatementLayout:
    """A `model` bound to its data. The data block is among its statements, so that it follows new observations."""

    model: ModelSyntax
    data: Data
    rounds: ModelBinder
    blocks: list[Block]

    @classmethod
    def of(cls, model: ModelSyntax, data: Data) -> "StatementLayout":
        for statement in model.data_block:
            if isinstance(statement, Sampling):
                cause = f"the data block draws {statement.target.name} afresh in every run, so no file can hold it."
                raise InputError(cause, statement.span, "Move the statement into the model, or its values to the data.")
        model = replace(model, statements=model.data_block + model.statements, data_block=())
        count = len(model.statements)
        overriding = range(count - model.overriding, count)
        rounds = ModelBinder(list(model.statements), model.declarations, data, overriding, model.levels)
        layout = cls(model, data, rounds, rounds.bind_all())
        try:
            for statement in model.statements:
                layout.slots(statement)
        except (InputError, KeyError):
            rounds.faults.raise_any()
            raise
        return layout

    @property
    def nodes(self) -> Nodes:
        return self.rounds.nodes

    @property
    def samplings(self) -> list[Sampling]:
        return [each for each in self.model.statements if isinstance(each, Sampling)]

    @cached_property
    def formulas(self) -> list[Assignment]:
        return [each for each in self.model.statements if isinstance(each, Assignment)]

    def assignments(self, name: str) -> list[Assignment]:
        return [each for each in self.formulas if each.target.name == name]

    def elements(self, statement: Statement, reference: Reference) -> tuple[Index, Index]:
        """The pass of the statement's loops, and the slot, of each element that the reference means there."""
        scope = self.rounds.scopes[statement.loops]
        return scope.elements(reference) if scope.size else (joined([]), joined([]))

    def slots(self, statement: Statement) -> Index:
        return self.elements(statement, statement.target)[1]

    def mask(self, statements: list[Sampling] | list[Assignment]) -> Mask:
        marked = np.zeros(self.nodes.size, bool)
        marked[joined([self.slots(each) for each in statements])] = True
        return marked

    def stochastic(self) -> Mask:
        """The nodes left of a `~`, unless a scenario has put a formula in its place."""
        later = self.model.statements[len(self.model.statements) - self.model.overriding :]
        return self.mask(self.samplings) & ~self.mask([each for each in later if isinstance(each, Assignment)])

    def names(self, marked: Mask) -> list[str]:
        return [name for name, variable in self.nodes.variables.items() if marked[variable.slots].any()]

    def partial_names(self, marked: Mask) -> list[str]:
        """As `names`, with “part of” for a variable that also has unknown or stochastic nodes that are not marked."""
        rest = (self.stochastic() | self.mask(self.formulas) & ~self.nodes.known) & ~marked
        partial = set(self.names(rest))
        return [f"part of {name}" if name in partial else name for name in self.names(marked)]

    def datum(self, name: str, by_slot: Array) -> Datum:
        """A variable's part of the values, in the shape and under the origin that the data gave it."""
        variable, old = self.nodes.variables[name], self.data.get(name)
        values = by_slot[variable.slots]
        return replace(old, values=values.reshape(old.values.shape)) if old else Datum(values.reshape(variable.shape))

    def reads(self, names: set[str]) -> set[str]:
        """These names, and all that they are calculated from."""
        found, waiting = set(names), list(names)
        while waiting:
            new = names_in(each.value for each in self.assignments(waiting.pop())) - found
            found |= new
            waiting += new
        return found

    def places_in(self, other: Nodes) -> Index:
        return matching_slots(self.nodes, other)
