"""Joint distributions, written as the laws of single elements. A writer takes steps, nodes and arguments."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from consilience.engine.graph.binding.expressions import Scope
from consilience.engine.graph.binding.joint import categories, normal, observed
from consilience.engine.graph.binding.passes import Phase, Ragged, length_of
from consilience.engine.graph.binding.steps import ArraySteps
from consilience.engine.graph.blocks import Block, JointVectors
from consilience.errors import InputError
from consilience.language.functions.algebra import Cells, flattened
from consilience.language.maths import special as m
from consilience.language.maths.arrays import Index
from consilience.language.syntax import Number, Reference, Sampling

WRITERS: dict[str, Callable[..., None]] = {
    "dcat": categories.categorical,
    "ddirch": categories.dirichlet,
    "dinterval": observed.interval,
    "dmnorm": normal.normal,
    "dmnorm.vcov": normal.normal_by_covariance,
    "dmstate": categories.multi_state,
    "dmt": normal.student,
    "dmulti": categories.multinomial,
    "dnormmix": categories.normal_mixture,
    "dordered.logit": partial(categories.ordered, m.expit),
    "dordered.probit": partial(categories.ordered, m.ndtr),
    "dpick": categories.either_value,
    "dround": observed.rounding,
    "dsample": observed.sample,
    "dscaled.wishart": normal.scaled_wishart,
    "dsum": observed.elementwise_sum,
    "dwish": normal.wishart,
    "sum": observed.overall_sum,
}
# Their elements are not independent, so they stay together as evidence.
OF_VECTORS = ("ddirch", "dmnorm", "dmnorm.vcov", "dmt", "dmulti", "dscaled.wishart", "dwish")
# Observed, these restrict other nodes, and are no evidence themselves.
OBSERVABLE_FUNCTIONS = ("dinterval", "dround", "dsum", "sum")
CENSORABLE = ("dcat", "dmnorm", "dmnorm.vcov", "dmt")


def natural_shape(statement: Sampling, name: str, scope: Scope) -> list[Index]:
    """The size that the arguments give to a node written without a range."""
    if name not in (*OF_VECTORS, "dsample", "dsum"):
        return []
    shape = scope.shape(statement.distribution.arguments[0])
    return [*shape, *shape] if name == "dscaled.wishart" else shape


def bind_joint(statement: Sampling, name: str, scope: Scope) -> list[Block]:
    """The blocks of a joint distribution's statement. `name` is the distribution's first."""
    scope.binding.wait_for(Phase.JOINT_DISTRIBUTIONS, statement.span)
    target, bounds, arguments = statement.target, statement.bounds, list(statement.distribution.arguments)
    if bounds and (name not in CENSORABLE or (bounds.kind == "truncated" and name != "dcat")):
        cause = f"{name} cannot be {bounds.kind}."
        raise InputError(cause, statement.span, "Remove the bounds, or write a constraint with the ones trick.")
    limits = []
    if bounds:
        limits = [bounds.lower or Number(target.span, -np.inf), bounds.upper or Number(target.span, np.inf)]
    first, needs_vector = arguments[0], name in ("dcat", "ddirch", "dmulti")
    if needs_vector and isinstance(first, Reference) and first.indices and not scope.shape(first):
        fix = f"Give a range, as in {first.name}[1:K]. For two outcomes, use dbern or dbin."
        raise InputError(f"{first.span.text} is a single value, but {name} needs a whole vector.", first.span, fix)
    shape = scope.shape(target)
    lengths = length_of(shape, scope.size)
    elements, offset = scope.elementwise(lengths, target.span)
    arrays = [Ragged(elements.slots(target, offset), np.cumsum(lengths) - lengths, shape)]
    arrays += map(scope.stored, [*arguments, *limits])
    steps = ArraySteps(scope, statement.span, [part.span for part in (*arguments, *limits, target)])
    for rows, (nodes, *cells) in scope.by_shape(arrays, statement.span):
        if not nodes.size:
            continue
        options = {"truncated": True} if bounds and bounds.kind == "truncated" else {}
        WRITERS[name](steps.taking(rows), nodes, *cells, **options)
        if name in OF_VECTORS:
            parents = np.hstack([flattened(part) for part in cells])
            again = partial(_again, WRITERS[name], steps.taking(rows), nodes.shape[1:], cells[: len(arguments)])
            scope.binding.vectors.append(JointVectors(statement.span, nodes.reshape(len(rows), -1), parents, again))
    return steps.blocks


def _again(
    writer: Callable[..., None],
    steps: ArraySteps,
    shape: tuple[int, ...],
    cells: list[Cells],
    passes: Index,
    slots: Index,
) -> list[Block]:
    part = replace(steps.taking(passes), blocks=[])
    writer(part, slots.reshape(len(passes), *shape), *(argument[passes] for argument in cells))
    return part.blocks
