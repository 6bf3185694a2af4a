"""CODA, as WinBUGS, OpenBUGS and JAGS write it: an index of each node's lines, and a file of them for each chain."""

import re
from pathlib import Path

import numpy as np

from consilience.errors import InputError, Source, Span, counted
from consilience.inputs.draws.table import DrawTable, distinct
from consilience.inputs.files import read_source
from consilience.inputs.spreadsheets.grid import LINE
from consilience.inputs.spreadsheets.numerals import numeral
from consilience.language.maths.arrays import Array

ENTRY = re.compile(r'[ \t]*"?([A-Za-z][\w.]*(?:\[[\d, ]+\])?)"?[ \t]+(\d{1,12})[ \t]+(\d{1,12})[ \t]*')
DRAW = re.compile(r"[ \t]*(\d+)[ \t]+(\S+)[ \t]*")
INDEX_WORD = re.compile(r"(?i)[ _.-]?ind(?:ex)?$")
CHAIN_NUMBER = r"[ _.-]?(?:chain)?[ _.-]?(\d*)"
SAMPLE = 5000


def is_index(source: Source) -> bool:
    first = ENTRY.fullmatch(source.text[:SAMPLE].lstrip().partition("\n")[0])
    return bool(first and first[2] == "1")


def is_chain(source: Source) -> bool:
    """Whether it has two numbers a line and no header, the first of which counts upwards."""
    lines = [DRAW.fullmatch(line) for line in source.text[:SAMPLE].strip().split("\n")[:3]]
    counts = [int(line[1][:18]) for line in lines if line]
    return len(counts) == 3 and counts[2] - counts[1] == counts[1] - counts[0] > 0


def _stem(index: Path) -> str:
    return index.stem if index.suffix.lower() == ".ind" else INDEX_WORD.sub("", index.stem)


def _chain_number(index: Path, path: Path) -> int | None:
    found = re.fullmatch(re.escape(_stem(index)) + CHAIN_NUMBER, path.stem, re.IGNORECASE)
    return int(found[1] or 0) if found and path != index and path.suffix.lower() in (".txt", ".out") else None


def is_auxiliary(index: Source, name: str) -> bool:
    """Whether JAGS wrote this file with the index: it has means, or what belongs to no one chain, such as pD."""
    own, path = Path(index.name), Path(name)
    found = re.fullmatch(re.escape(own.name.removesuffix("index.txt")) + r"(index0|chain0|table\d+)\.txt", path.name)
    if not found or path.parent != own.parent:
        return False
    if found[1] != "chain0" or path.with_name(path.name.replace("chain0.txt", "index0.txt")).is_file():
        return True
    # Other programs may count their chains from 0.
    following = path.with_name(path.name.replace("chain0.txt", "chain1.txt"))
    return following.is_file() and len({len(read_source(each).text.split()) for each in (path, following)}) > 1


def chains_beside(index: Source) -> list[Source]:
    """The chains in the index's folder: CODAchain1.txt for CODAindex.txt, or fit1.out for fit.ind."""
    path = Path(index.name)
    beside = [each for each in path.parent.iterdir() if not is_auxiliary(index, str(each))]
    numbered = [(number, each) for each in beside if (number := _chain_number(path, each)) is not None]
    if not (found := [source for _, each in sorted(numbered) if is_chain(source := read_source(each))]):
        fix = f"Name them after it, or call them {_stem(path)}chain1.txt and so on."
        raise InputError(f"{index.name}: this is a CODA index, but its chains are not beside it.", fix=fix)
    return found


def read_coda(index: Source, chains: list[Source]) -> DrawTable:
    """Every monitored node but the deviance, with the chains one after another."""
    names, ranges = [], list[range]()
    for line in (line for line in LINE.finditer(index.text) if line[0].strip()):
        place, entry = Span(index, *line.span()), ENTRY.fullmatch(line[0].rstrip("\n"))
        if not (entry and 0 < int(entry[2]) <= int(entry[3])):
            fix = "Each has a node, and its first and last line."
            raise InputError("this is not a line of a CODA index.", place, fix)
        names.append(entry[1].replace(" ", ""))
        ranges.append(range(int(entry[2]) - 1, int(entry[3])))
        if len(ranges[-1]) != len(ranges[0]):
            cause = f"{names[-1]} has {counted(len(ranges[-1]), 'draw')}, but {names[0]} has {len(ranges[0]):,}."
            raise InputError(cause, place, "Monitor every node over the same iterations.")
    values = np.concatenate([_chain(chain, names, ranges) for chain in chains], axis=1)
    columns = {name: row for name, row in zip(distinct(names), values, strict=True) if name != "deviance"}
    if not columns:
        raise InputError(f"{index.name}: it has only the deviance.", fix="Monitor the net benefits and the parameters.")
    title = _stem(Path(index.name))
    return DrawTable(index.name, title, columns, lambda _: index.name, len(chains), from_sampler=True)


def _chain(chain: Source, names: list[str], ranges: list[range]) -> Array:
    words = chain.text.split()
    try:
        pairs = np.array(words, float).reshape(-1, 2)
    except ValueError:
        raise _first_fault(chain) from None
    if not (np.abs(pairs) < 1e100).all() or (pairs[:, 0] % 1).any():
        raise _first_fault(chain)
    if len(pairs) != (needed := max(each.stop for each in ranges)):
        cause = f"{chain.name}: it has {counted(len(pairs), 'line')}, but the index needs {needed:,}."
        raise InputError(cause, fix="Export the index and all the chains together again.")
    iterations, values = np.array([pairs[each.start : each.stop] for each in ranges]).transpose(2, 0, 1)
    if (apart := (iterations != iterations[0]).any(axis=1)).any():
        cause = f"{chain.name}: {names[apart.argmax()]} was not kept at the same iterations as {names[0]}."
        raise InputError(cause, fix="Monitor every node over the same iterations, with the same thinning.")
    return values


def _first_fault(chain: Source) -> InputError:
    def is_sound(text: str) -> bool:
        found = DRAW.fullmatch(text.rstrip("\n"))
        return not text.strip() or bool(found and (value := numeral(found[2])) is not None and abs(value) < 1e100)

    line = next((line.span() for line in LINE.finditer(chain.text) if not is_sound(line[0])), (0, 0))
    fix = "Each line of a CODA chain has an iteration and a finite value."
    return InputError("this draw is missing, or is not a number.", Span(chain, *line), fix)
