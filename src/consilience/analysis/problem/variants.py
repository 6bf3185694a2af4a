"""A study's scenarios, each bound to the model and data that it changes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from consilience.analysis.evidence.bias import BiasTarget, BiasTargetFinder
from consilience.analysis.problem.copies import copied_arms
from consilience.analysis.problem.naming import evidence_named, inherited_roles
from consilience.analysis.problem.problem import Problem, pose
from consilience.engine.graph.checks.lint import fixed_parameters
from consilience.engine.graph.graph import Graph
from consilience.engine.graph.surgery import Surgery
from consilience.errors import InputError, Span, counted, listing, suggestion
from consilience.inputs.study.study import Bias, Scenario, Study
from consilience.language.data import Data, Datum
from consilience.language.maths.arrays import Array, Index, slots_of
from consilience.language.syntax import Reference, Statement, names_in
from consilience.messages import Message, MessageRecord, note


@dataclass(frozen=True)
class Variant:
    """A scenario bound to the model. Its `withheld` observations are cut, and `changes` say in words what differs."""

    scenario: Scenario
    problem: Problem
    weights: Array
    dropped: Index
    withheld: Index
    changes: list[str]
    warnings: list[Message]

    @property
    def is_remodelled(self) -> bool:
        """Whether it is another model of the data, to be criticised as such. With a cut or a weight it is none."""
        scenario = self.scenario
        return bool(scenario.replacements or scenario.biases) and not (scenario.cut or scenario.weights)


def variants(problem: Problem, monitor: Sequence[Span], seed: int) -> dict[str, Variant]:
    found = {}
    for scenario in problem.study.scenarios:
        try:
            found[scenario.name] = _variant(problem, scenario, monitor, seed)
        except InputError as error:
            raise error.within(f"in the scenario “{scenario.name}”") from None
    return found


def about_scenarios(messages: dict[str, list[MessageRecord]]) -> list[MessageRecord]:
    """Each scenario's messages, marked with its name."""
    return [{**each, "scenario": name} for name, own in messages.items() for each in own]


def without_repeats(messages: list[MessageRecord]) -> list[MessageRecord]:
    """Less those of a scenario that the main analysis has given before them."""
    return [
        each for k, each in enumerate(messages) if not (each["scenario"] and each | {"scenario": ""} in messages[:k])
    ]


def _variant(main: Problem, scenario: Scenario, monitor: Sequence[Span], seed: int) -> Variant:
    problem, changes = main, []
    if scenario.data or scenario.replacements or scenario.biases:
        problem = pose(changed_study(main, scenario), monitor, seed, [bias.term for bias in scenario.biases])
        changes += [f"{reference.span.text} is {_written(values)}" for reference, values in scenario.data]
        changes += [" ".join(statement.span.text.split()) for statement in scenario.replacements]
    if scenario.biases:
        problem, shifts = _biased(problem, scenario)
        changes += shifts
    graph, weights = problem.graph, problem.graph.full_weights()
    listed, withheld = (evidence_named(graph, problem.sources, each) for each in (scenario.entries, scenario.cut))
    weights[np.setdiff1d(graph.observations, listed) if scenario.keep else listed] = 0
    changes += _weigh(problem, scenario, weights)
    copies, originals = copied_arms(graph, problem.study.trials)
    weights[copies] = weights[originals]
    if scenario.keep or scenario.entries:
        changes.insert(0, f"{'only' if scenario.keep else 'without'} {_entries(scenario.entries) or 'the priors'}")
    if scenario.cut:
        changes.append(f"no feedback from {_entries(scenario.cut)}")
    dropped = graph.observations[weights[graph.observations] == 0]
    # A parameter that the scenario fixes is no new observation, and no start value given by mistake.
    parameters = main.graph.nodes.labels(np.flatnonzero(main.graph.basic)) if scenario.data else []
    weights[graph.observations[np.isin(graph.nodes.labels(graph.observations), parameters)]] = 0
    needless = {*main.warnings, *fixed_parameters(graph)}
    warnings = [warning for warning in problem.warnings if warning not in needless]
    if len(withheld) and not _feeds_back(graph, weights, withheld):
        warnings.append(
            note("idle-cut", "no other evidence informs what the cut evidence does, so the cut changes nothing.")
        )
    return Variant(scenario, problem, weights, dropped, withheld, changes, warnings)


def _weigh(problem: Problem, scenario: Scenario, weights: Array) -> list[str]:
    """Apply the scenario's weights to those of the evidence that it keeps. Returns the changes in words."""
    kept, weighed = weights > 0, np.zeros(len(weights), bool)
    for entry, weight in scenario.weights:
        named = evidence_named(problem.graph, problem.sources, [entry])
        if len(twice := named[weighed[named]]):
            cause = f"{problem.graph.nodes.label(twice[0])} has two weights, of which one or both could be meant."
            raise InputError(cause, entry, "Name each observation once, with the weight that it should end up with.")
        if weight and len(named) and not kept[named].any():
            cause = f"{entry.text} has a weight, but {'keep' if scenario.keep else 'drop'} leaves it out."
            fix = "add it to keep" if scenario.keep else "remove it from drop"
            raise InputError(cause, entry, f"To count it in part, {fix}. To leave it out, remove its weight.")
        weights[named] *= weight
        weighed[named] = True
    return [f"{entry.text} has a weight of {weight:g}" for entry, weight in scenario.weights]


def _feeds_back(graph: Graph, weights: Array, withheld: Index) -> bool:
    late = graph.mask(withheld)
    return bool((graph.informed(weights * ~late) & graph.ancestors(graph.parents_of(late))).any())


def _entries(entries: Sequence[Span]) -> str:
    return listing([entry.text for entry in entries], 12)


def _written(values: Array) -> str:
    numbers = ["NA" if np.isnan(value) else f"{value:.10g}" for value in values.ravel()[:9]]
    return ", ".join([*numbers[:8], "..."] if len(numbers) > 8 else numbers)


def changed_study(main: Problem, scenario: Scenario) -> Study:
    study, new = main.study, tuple(scenario.replacements)
    model = replace(study.model, statements=study.model.statements + new, overriding=len(new))
    data, indices = dict(study.data), {loop.counter for statement in model.statements for loop in statement.loops}
    for statement in new:
        _make_room(main, statement, new, data)
    # Whole variables go first, so that they do not undo a change to an element.
    for reference, values in sorted(scenario.data, key=lambda change: bool(change[0].indices)):
        if reference.name not in main.graph.nodes.variables.keys() | data.keys() and reference.name in indices:
            raise InputError(f"{reference.name} is the index of a loop.", reference.span, "Change the loop's ends.")
        if reference.name not in model.names:
            fix = suggestion(reference.name, model.names, "Spell it as the model does.")
            raise InputError(f"the model does not use {reference.name}.", reference.span, fix)
        data[reference.name] = _with_values(main.graph, data, reference, values)
    roles = inherited_roles(study, main.graph, {statement.target.name for statement in new})
    return replace(study, model=model, data=data, roles=roles, labels={}, splits=[], biases=[], scenarios=[])


def _make_room(main: Problem, statement: Statement, others: Sequence[Statement], data: Data) -> None:
    """A constant of the data gives way to a statement, or that would take it for an observation."""
    study = main.study
    name, defined = statement.target.name, {each.target.name for each in study.model.statements}
    if name in {each.target.name for each in study.model.data_block} - defined:
        raise InputError(f"{name} is made in the data block.", statement.span, "Change the data that it is made from.")
    if name in defined:
        return
    if name in data and name in main.graph.nodes.variables and statement.target.indices and not statement.loops:
        data[name] = _with_values(main.graph, data, statement.target, np.array(np.nan))
    elif name in study.model.names:
        data.pop(name, None)
    elif name not in names_in(other for other in others if other.target.name != name):
        fix = suggestion(name, defined, "A new node must be used by another of the statements.")
        raise InputError(f"the model has no {name} to replace.", statement.target.span, fix)


def _with_values(graph: Graph, data: Data, reference: Reference, values: Array) -> Datum:
    old = data.get(reference.name)
    # Text stays text, so that simulated data have the same levels.
    is_text = old and np.isin(values[~np.isnan(values)], 1 + np.arange(len(old.levels))).all()
    levels = old.levels if old and is_text else ()
    if not reference.indices:
        return Datum(values, reference.span, levels=levels)
    if not (variable := graph.nodes.variables.get(reference.name)):
        raise InputError(f"only the whole of {reference.name} can be changed.", reference.span, "Give all its values.")
    places = graph.slots_of(reference) - variable.first
    if values.size not in (1, len(places)):
        cause = f"{reference.span.text} has {counted(len(places), 'element')}, but is given {values.size:,} values."
        raise InputError(cause, reference.span, "Give one value for each, or one for all.")
    new = old.values.reshape(variable.shape).copy() if old else np.full(variable.shape, np.nan)
    new.flat[places] = values.ravel()
    return Datum(new, reference.span, levels=levels)


def bias_target(problem: Problem, bias: Bias) -> BiasTarget:
    targets = BiasTargetFinder(problem.graph, slots_of(problem.strategies), slots_of(problem.quantities))
    where = targets.of(evidence_named(problem.graph, problem.sources, [bias.evidence]))
    if isinstance(where, str):
        raise no_bias(bias, where)
    return where


def no_bias(bias: Bias, reason: str) -> InputError:
    cause = f"no bias can be added to {bias.evidence.text}: {reason}."
    return InputError(cause, bias.evidence, "Name single observations, or write the bias term with replace.")


def _biased(problem: Problem, scenario: Scenario) -> tuple[Problem, list[str]]:
    graph, terms, changes = problem.graph, {}, []
    for bias in scenario.biases:
        where = bias_target(replace(problem, graph=graph), bias)
        surgery, name = Surgery(graph), bias.term.target.name
        terms[name] = graph.nodes.variables[name].first
        where.graft(surgery, terms[name])
        graph = surgery.finish()
        changes.append(f"a {name} on {listing(where.acts_on)}, on the {where.measure} scale: {bias.term.span.text}")
    return replace(problem, graph=graph, monitored=problem.monitored | terms), changes
