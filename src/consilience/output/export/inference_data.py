"""The draws as ArviZ holds them, and as the netCDF file that it reads."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from consilience.analysis.results.document import Record
from consilience.analysis.results.variables import gathered, variables_of
from consilience.errors import printable
from consilience.inputs.data.simulated import attributes
from consilience.messages import Message
from consilience.output.export.tables import NOT_CONVERGED


def to_arviz(record: Record) -> Any:
    """The draws as ArviZ's InferenceData. Indices count from 1, and the net benefits are under `predictions`."""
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
    coords: dict[str, Any] = {
        dim: 1 + np.arange(size)
        for name, array in arrays.items()
        for dim, size in zip(dims[name], array.shape[2:], strict=True)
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
    found |= {} if document["converged"] else {"not_converged": NOT_CONVERGED}
    return found | ({"warnings": _storable("\n".join(document["warnings"]))} if document["warnings"] else {})
