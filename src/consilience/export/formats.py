"""The formats by name. A writer fills an empty folder, and returns a sentence for anything that it left out."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from consilience.errors import InputError, listing, suggestion
from consilience.export.coda import write_coda
from consilience.export.draws import write_draws
from consilience.export.inference_data import write_netcdf
from consilience.export.tables import write_tables
from consilience.export.workbook import write_workbook
from consilience.results.document import Record
from consilience.writing import write_durably


def _write_figures(form: str, record: Record, folder: Path) -> list[str]:
    from consilience.report.figures import figures

    for name, chart in figures(record).items():
        if content := chart.svg() if form == "svg" else chart.png():
            write_durably(folder / "figures" / f"{name}.{form}", content)
    return []


WRITERS: dict[str, Callable[[Record, Path], list[str]]] = {
    "xlsx": write_workbook,
    "csv": write_tables,
    "svg": partial(_write_figures, "svg"),
    "png": partial(_write_figures, "png"),
    "coda": write_coda,
    "draws-csv": write_draws,
    "arviz": write_netcdf,
}
FORMATS = tuple(WRITERS)


def chosen(entries: str | Iterable[str]) -> list[str]:
    """An entry may list several, with commas. No entries mean every format."""
    entries = [entries] if isinstance(entries, str) else list(entries)
    names = [name.strip().lower() for entry in entries for name in str(entry).split(",") if name.strip()]
    choices = f"The formats are {listing(FORMATS, len(FORMATS))}."
    if entries and not names:
        raise InputError("no format is named.", fix=choices)
    for name in names:
        if name not in WRITERS:
            raise InputError(f"{name} is not a format.", fix=f"{suggestion(name, FORMATS)} {choices}".strip())
    return [name for name in FORMATS if name in names or not names]
