"""OpenBUGS's functions of a node's own distribution, such as `cumulative(y[i], x)` and `replicate.post(y[i])`."""

import operator
from dataclasses import replace

import numpy as np

from consilience.engine.graph.binding.passes import Passes
from consilience.engine.graph.binding.steps import ArraySteps
from consilience.engine.graph.blocks import Block, JointVectors, Logical, Stochastic, ancestors_among, rows_of
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Index, joined
from consilience.language.maths.terms import choose, input_term
from consilience.language.syntax import Call

VECTOR_QUERIES = ("p.valueM", "post.p.value", "replicate.post", "replicate.postM")


def define_node_function(scope: Passes, call: Call, subjects: Index, at: Index) -> Index:
    """Slots for a function of the `subjects`' distributions, taken `at` some slots. They are defined by a rewrite."""
    results = scope.nodes.allocate(scope.size, call.span)

    def rewrite(blocks: list[Block]) -> list[Block]:
        steps, answered = ArraySteps(scope, call.span, [call.arguments[0].span]), np.zeros(scope.size, bool)
        jointly = np.zeros(scope.size, bool)
        for vectors in scope.binding.vectors:
            if (found := np.isin(subjects, vectors.slots)).any():
                jointly |= found
                if call.name in VECTOR_QUERIES:
                    part, answered = steps.taking(np.flatnonzero(found)), answered | found
                    _conclude(
                        part, call.name, _new_vectors(part, vectors, subjects[found]), subjects[found], results[found]
                    )
        for block in (block for block in blocks if isinstance(block, Stochastic)):
            found, rows = rows_of(block, np.where(jointly, -1, subjects))
            if found.any():
                part, answered = steps.taking(np.flatnonzero(found)), answered | found
                _define(part, call.name, block.taking(rows), at[found], results[found], blocks)
        fix = f"{call.name} needs a node that stands left of '~', with a distribution of one value."
        steps.require(answered, 0, "has no distribution of its own", fix)
        return blocks + steps.blocks

    scope.binding.rewrites.insert(0, rewrite)
    return results


def _define(steps: ArraySteps, name: str, subject: Stochastic, at: Index, results: Index, blocks: list[Block]) -> None:
    law, x = subject.law.uncensored(), input_term(len(subject.inputs))
    if name in ("cumulative", "density", "deviance"):
        log_density = law.log_density(x)
        for condition in law.conditions_on(x):
            log_density = choose(condition.holds, log_density, -np.inf)
        below = law.up_to(m.floor(x) if law.distribution.discrete else x)
        formula = {"cumulative": below, "density": m.exp(log_density), "deviance": -2 * log_density}[name]
        steps.assign(results, lambda *_: formula, *subject.inputs, at)
        return
    inputs = _with_new_parents(steps, subject.inputs, blocks) if "prior" in name else subject.inputs
    _conclude(steps, name, steps.latent(lambda *_: law, *inputs, about=subject.slots), subject.slots, results)


def _conclude(steps: ArraySteps, name: str, replicates: Index, subjects: Index, results: Index) -> None:
    if name.startswith("replicate"):
        steps.assign(results, lambda value: value, replicates)
    else:
        steps.assign(results, operator.le, replicates, subjects)


def _new_vectors(steps: ArraySteps, vectors: JointVectors, subjects: Index) -> Index:
    """For each subject, the same element of a new draw of its vector."""
    order = np.argsort(vectors.slots, axis=None)
    row, element = np.divmod(
        order[np.searchsorted(vectors.slots.ravel(), subjects, sorter=order)], vectors.slots.shape[1]
    )
    passes, which = np.unique(row, return_inverse=True)
    replicates = steps.new((len(passes), vectors.slots.shape[1]))
    steps.blocks += vectors.again(passes, replicates)
    return replicates[which, element]


def _with_new_parents(steps: ArraySteps, inputs: list[Index], blocks: list[Block]) -> list[Index]:
    """The inputs, calculated from fresh draws of the unobserved stochastic nodes next above them."""
    nodes = steps.nodes
    copied = ancestors_among([block for block in blocks if isinstance(block, Logical)], joined(inputs), ~nodes.known)
    copy = np.arange(nodes.size)
    copy[copied] = nodes.allocate(int(copied.sum()), steps.span)
    for block in blocks:
        part = block.taking(copied[block.slots])
        if len(part.slots):
            tables = [copy[table] for table in part.inputs] if isinstance(part, Logical) else part.inputs
            steps.blocks.append(replace(part, slots=copy[part.slots], inputs=tables, about=part.named))
    return [copy[table] for table in inputs]
