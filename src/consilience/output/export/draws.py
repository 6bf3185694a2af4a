"""The draws with every digit: as one table, and as CODA, which has an index of nodes and a file for each chain."""

import csv
import itertools
import re
import unicodedata
from pathlib import Path

import numpy as np

from consilience.analysis.results.document import Record
from consilience.errors import listing
from consilience.inputs.draws.table import distinct
from consilience.language.maths.arrays import Array
from consilience.messages import Message, warning
from consilience.output.rows import as_csv, caution_columns, csv_cell
from consilience.writing import write_durably

VALUES_AT_ONCE = 1_000_000
PLAIN = re.compile(r"[A-Za-z][\w.]*(\[\d+(,\d+)*\])?", re.ASCII)
# R reads the first as a missing name, and `voi` passes over the second.
RESERVED = ("NA", "deviance")
LARGEST = 1e100


def _columns(record: Record) -> list[tuple[str, Array]]:
    """The nodes that have draws, and then each strategy's net benefit."""
    return [*record.draws.items(), *((f"net.benefit.{name}", draws) for name, draws in record.net_benefit.items())]


def write_draws(record: Record, folder: Path) -> list[Message]:
    """Writes draws.csv. Its first columns are named as R's posterior package names them."""
    if not (columns := _columns(record)):
        return []
    labels = caution_columns(record.document)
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


def write_coda(record: Record, folder: Path) -> list[Message]:
    """Writes CODA. It has no comments, so the files' names say if the data are simulated or the fit unconverged."""
    columns = _columns(record)
    unfit = [name for name, draws in columns if not (np.abs(draws) < LARGEST).all()]
    notes = []
    if unfit:
        text = f"CODA leaves out {listing(unfit)}, as some draws are undefined or infinite."
        notes.append(warning("coda-left-out", text))
    if not (columns := [(name, draws) for name, draws in columns if (np.abs(draws) < LARGEST).all()]):
        return notes
    originals, (chains, count) = [name for name, _ in columns], columns[0][1].shape
    names = _plain_names(originals)
    stem = "-".join([*caution_columns(record.document).values(), "CODA"]).replace(" ", "-")
    index = "".join(f"{name}\t{at * count + 1}\t{(at + 1) * count}\n" for at, name in enumerate(names))
    write_durably(folder / "coda" / f"{stem}index.txt", index.encode())
    lines = "".join(f"{iteration}\t%r\n" for iteration in range(1, count + 1))
    for chain in range(chains):
        with (folder / "coda" / f"{stem}chain{chain + 1}.txt").open("w", encoding="ascii", newline="") as file:
            file.writelines(lines % tuple(draws[chain].tolist()) for _, draws in columns)
    if changed := [{"coda": new, "name": old} for new, old in zip(names, originals, strict=True) if new != old]:
        write_durably(folder / "coda" / "names.csv", as_csv(changed))
        text = f"CODA cannot spell {listing([row['name'] for row in changed], 3)}: see coda/names.csv."
        notes.append(warning("coda-renamed", text))
    return notes


def _plain_names(names: list[str]) -> list[str]:
    """Distinct names that CODA can hold. One that it can hold already is kept, the first time that it comes."""
    free = {name for name in names if PLAIN.fullmatch(name) and name not in RESERVED}
    taken, found = {*free, *RESERVED}, []
    for name in names:
        if name in free:
            free.remove(name)
        else:
            unaccented = "".join(
                each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each)
            )
            stem = ".".join(re.findall(r"\w+", unaccented, re.ASCII))
            stem = stem if stem[:1].isalpha() else f"x{stem}"
            spare = itertools.chain([stem], (f"{stem}.{number}" for number in itertools.count(2)))
            taken.add(name := next(each for each in spare if each not in taken))
        found.append(name)
    return found
