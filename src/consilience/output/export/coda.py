"""The draws as CODA: an index of each node's lines, and a file of them for each chain."""

import itertools
import re
import unicodedata
from pathlib import Path

import numpy as np

from consilience.analysis.results.document import Record
from consilience.analysis.results.tables import as_csv, cautions
from consilience.errors import listing
from consilience.messages import Message, warning
from consilience.output.export.draws import columns_of_draws
from consilience.writing import write_durably

PLAIN = re.compile(r"[A-Za-z][\w.]*(\[\d+(,\d+)*\])?", re.ASCII)
# R reads the first as a missing name, and `voi` passes over the second.
RESERVED = ("NA", "deviance")
LARGEST = 1e100


def write_coda(record: Record, folder: Path) -> list[Message]:
    """CODA has no comments, so the files' names say if the draws are of simulated data or did not converge."""
    columns = columns_of_draws(record)
    unfit = [name for name, draws in columns if not (np.abs(draws) < LARGEST).all()]
    notes = []
    if unfit:
        text = f"CODA leaves out {listing(unfit)}, as some draws are undefined or infinite."
        notes.append(warning("coda-left-out", text))
    if not (columns := [(name, draws) for name, draws in columns if (np.abs(draws) < LARGEST).all()]):
        return notes
    originals, (chains, count) = [name for name, _ in columns], columns[0][1].shape
    names = _plain_names(originals)
    stem = "-".join([*cautions(record.document).values(), "CODA"]).replace(" ", "-")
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
    """A name that CODA can hold is kept, the first time that it comes."""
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
