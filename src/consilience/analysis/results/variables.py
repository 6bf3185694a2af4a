"""The draws of single nodes, gathered into the model's variables."""

import math
import re
from itertools import zip_longest
from typing import TypeAlias

import numpy as np

from consilience.analysis.results.document import Document, Record
from consilience.errors import Source, Span
from consilience.language.bugs.parser import parse_expression
from consilience.language.levels import ModelLevels, levels_of, split_element
from consilience.language.maths.arrays import Array
from consilience.language.syntax import compact

# Each node's name, by its position counted from zero.
NodesByIndex: TypeAlias = dict[tuple[int, ...], str]

POSITION = re.compile(r"[1-9][0-9]*")
# An array with more values than this is made only if it is not nearly all gaps.
LARGE, MAX_GAPS_PER_NODE = 5e7, 10


def variables_of(record: Record) -> dict[str, NodesByIndex]:
    """The nodes of each variable. Names that form no array, such as imported `x` with `x[1]`, stay apart."""
    found: dict[str, NodesByIndex] = {}
    levels = model_levels(record.document)
    for node in record.document["summary"]:
        variable, index = _place(node, levels)
        found.setdefault(variable, {})[index] = node
    draws, variables = math.prod(draws_shape(record.document)), dict[str, NodesByIndex]()
    for name, nodes in found.items():
        size = math.prod(_sizes(nodes)) if len(set(map(len, nodes))) == 1 else math.inf
        is_array = size * draws <= LARGE or size <= MAX_GAPS_PER_NODE * len(nodes)
        variables |= {name: nodes} if is_array else {node: {(): node} for node in nodes.values()}
    return variables


def model_levels(document: Document) -> ModelLevels:
    return levels_of(document["study"].get("levels", {}), frozenset())


def _place(node: str, levels: ModelLevels) -> tuple[str, tuple[int, ...]]:
    """A node's variable and its position there. Any other name is a variable of its own."""
    variable, indices = split_element(node)
    positions = [
        (own and own.positions.get(index)) or (POSITION.fullmatch(index) and int(index))
        for index, own in zip_longest(indices, levels.get(variable, ())[: len(indices)])
    ]
    is_plain = variable in levels or node == f"{variable}[{','.join(indices)}]"
    return (variable, tuple(at - 1 for at in positions if at)) if is_plain and all(positions) else (node, ())


def node_named(document: Document, text: str) -> str:
    """The summary's name for a node, in whichever way it is written. Other text only loses its spaces."""
    levels, span = model_levels(document), Span(Source("the name", text), 0, len(text))
    if text in document["summary"]:
        return text
    if not any(f"{variable}[" in text.replace(" ", "") for variable in levels):
        return text.replace(" ", "")
    name = compact(span, [parse_expression(span, levels)], levels)
    place = _place(name, levels)
    return next((node for node in document["summary"] if _place(node, levels) == place), name)


def draws_shape(document: Document) -> tuple[int, int]:
    """The number of chains, and of draws in each."""
    made = document.get("imported") or document["sampling"]
    return made["chains"], made["draws"]


def gathered(record: Record, nodes: NodesByIndex) -> Array:
    """The draws of a variable's nodes as (chain, draw, ...), with NaN in any gaps."""
    array = np.full((*draws_shape(record.document), *_sizes(nodes)), np.nan)
    for index, node in nodes.items():
        np.moveaxis(array, (0, 1), (-2, -1))[index] = record.draws.get(node, record.document["summary"][node]["mean"])
    return array


def _sizes(nodes: NodesByIndex) -> list[int]:
    return [max(positions) + 1 for positions in zip(*nodes, strict=True)]
