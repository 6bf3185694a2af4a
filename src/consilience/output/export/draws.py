"""The draws as one table, with every digit."""

import csv
from pathlib import Path

import numpy as np

from consilience.analysis.results.document import Record
from consilience.analysis.results.tables import cautions, csv_cell
from consilience.inputs.data.draws.table import distinct
from consilience.language.maths.arrays import Array
from consilience.messages import Message

VALUES_AT_ONCE = 1_000_000


def columns_of_draws(record: Record) -> list[tuple[str, Array]]:
    """The nodes that have draws, and then each strategy's net benefit."""
    return [*record.draws.items(), *((f"net.benefit.{name}", draws) for name, draws in record.net_benefit.items())]


def write_draws(record: Record, folder: Path) -> list[Message]:
    """The first columns are named as R's posterior package names them."""
    if not (columns := columns_of_draws(record)):
        return []
    labels = cautions(record.document)
    own = [".chain", ".iteration", *(f".{name}" for name in labels)]
    names = distinct([*own, *(csv_cell(name) for name, _ in columns)])
    (chains, count), step = columns[0][1].shape, 1 + VALUES_AT_ONCE // len(columns)
    label = "".join(f"{text}," for text in labels.values())
    # R takes a byte order mark for part of the first name, so there is one only where Excel would need it.
    encoding = "utf-8" if all(map(str.isascii, names)) else "utf-8-sig"
    with (folder / "draws.csv").open("w", encoding=encoding, errors="replace", newline="") as file:
        csv.writer(file).writerow(names)
        for chain in range(chains):
            for start in range(0, count, step):
                block = np.array([draws[chain, start : start + step] for _, draws in columns]).T
                for iteration, row in enumerate(block.tolist(), start + 1):
                    values = ",".join(map(repr, row)).replace("nan", "NaN").replace("inf", "Inf")
                    file.write(f"{chain + 1},{iteration},{label}{values}\r\n")
    return []
