"""The draws with every digit: as one table, as CODA's index and chains, and as ArviZ holds them."""

import csv
import itertools
import re
import unicodedata
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from consilience.analysis.results.document import Record
from consilience.analysis.results.variables import gathered, variables_of
from consilience.errors import listing, printable
from consilience.inputs.data.simulated import attributes
from consilience.inputs.draws.table import distinct
from consilience.language.maths.arrays import Array
from consilience.messages import Message, warning
from consilience.output.rows import as_csv, caution_columns, csv_cell
from consilience.output.section import FAILURE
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


def to_arviz(record: Record) -> Any:
    """The draws as ArviZ's InferenceData. Indices are levels or count from 1; net benefits are under `predictions`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    variables = variables_of(record)
    taken = {"chain", "draw"}
    # ArviZ takes '/' for a path. Names that need no change are served first, so that they keep them.
    plain = {name: printable(name).replace("/", "÷") if name.strip(".") else "_" for name in variables}
    names = {name: _unused(plain[name], taken) for name in sorted(variables, key=lambda name: plain[name] != name)}
    arrays = {names[name]: gathered(record, nodes) for name, nodes in variables.items()}
    dims = {
        name: [_unused(f"{name}_dim_{axis}", taken) for axis in range(array.ndim - 2)] for name, array in arrays.items()
    }
    levels = record.document["study"].get("levels", {})
    coords: dict[str, Any] = {
        dim: _coordinates(size, own or [])
        for variable, name in names.items()
        for dim, size, own in itertools.zip_longest(dims[name], arrays[name].shape[2:], levels.get(variable, []))
        if dim
    }
    groups = {"posterior": arrays} if arrays else {}
    if record.net_benefit:
        name, dim = _unused("net_benefit", taken), _unused("strategy", taken)
        groups["predictions"] = {name: np.stack(list(record.net_benefit.values()), axis=-1)}
        dims[name], coords[dim] = [dim], [_storable(strategy) for strategy in record.net_benefit]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More chains")
        if arviz.__version__.startswith("0."):
            made = arviz.from_dict(**groups, coords=coords, dims=dims, pred_dims=dims)
        else:
            made = arviz.from_dict(groups, coords=coords, dims=dims, pred_dims=dims, pred_coords=coords)
    for part in (made, *(made[group] for group in groups)):
        part.attrs.update(_attributes(record))
    return made


def _coordinates(size: int, levels: list[str]) -> Any:
    if not levels:
        return 1 + np.arange(size)
    return [*map(_storable, levels[:size]), *map(str, range(len(levels) + 1, size + 1))]


def write_netcdf(record: Record, folder: Path) -> list[Message]:
    if record.document["summary"] or record.net_benefit:
        to_arviz(record).to_netcdf(str(folder / "draws.nc"), engine="h5netcdf")
    return []


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _storable(text: str) -> str:
    return text.replace("\0", " ").encode(errors="replace").decode()


def _attributes(record: Record) -> dict[str, str]:
    document = record.document
    found = attributes(document.get("simulated", False))
    found |= {} if document["converged"] else {"not_converged": FAILURE.headline}
    return found | ({"warnings": _storable("\n".join(document["warnings"]))} if document["warnings"] else {})
