"""The draws of single nodes, gathered into the model's variables."""

import math
import re
from typing import TypeAlias

import numpy as np

from consilience.analysis.results.document import Document, Record
from consilience.language.maths.arrays import Array

# Each node's name, by its position counted from zero.
NodesByIndex: TypeAlias = dict[tuple[int, ...], str]

ELEMENT = re.compile(r"([\w.]+)\[([1-9][0-9]*(?:,[1-9][0-9]*)*)\]")
# An array with more values than this is made only if it is not nearly all gaps.
LARGE, MAX_GAPS_PER_NODE = 5e7, 10


def variables_of(record: Record) -> dict[str, NodesByIndex]:
    """The nodes of each variable. Names that form no array, such as imported `x` with `x[1]`, stay apart."""
    found: dict[str, NodesByIndex] = {}
    for node in record.document["summary"]:
        element = ELEMENT.fullmatch(node)
        index = tuple(int(position) - 1 for position in element[2].split(",")) if element else ()
        found.setdefault(element[1] if element else node, {})[index] = node
    draws, variables = math.prod(draws_shape(record.document)), dict[str, NodesByIndex]()
    for name, nodes in found.items():
        size = math.prod(_sizes(nodes)) if len(set(map(len, nodes))) == 1 else math.inf
        is_array = size * draws <= LARGE or size <= MAX_GAPS_PER_NODE * len(nodes)
        variables |= {name: nodes} if is_array else {node: {(): node} for node in nodes.values()}
    return variables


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
