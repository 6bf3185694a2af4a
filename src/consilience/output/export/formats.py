"""The formats by name. A writer fills an empty folder, and returns a message for anything that it left out."""

from collections.abc import Callable, Iterable
from pathlib import Path

from consilience.analysis.results.document import Record
from consilience.errors import InputError, listing, suggestion
from consilience.messages import Message
from consilience.output.export.coda import write_coda
from consilience.output.export.draws import write_draws
from consilience.output.export.inference_data import write_netcdf
from consilience.output.export.tables import write_tables
from consilience.output.export.workbook import write_workbook
from consilience.writing import write_durably


def _write_svg(record: Record, folder: Path) -> list[Message]:
    from consilience.output.report.figures import figures

    for name, chart in figures(record).items():
        if content := chart.svg():
            write_durably(folder / "figures" / f"{name}.svg", content)
    return []


def _write_png(record: Record, folder: Path) -> list[Message]:
    from consilience.output.report.figures import figures
    from consilience.output.report.fonts import missing_glyphs

    missing: dict[str, set[str]] = {}
    for name, chart in figures(record).items():
        content, characters = chart.png()
        if content:
            write_durably(folder / "figures" / f"{name}.png", content)
        if characters:
            missing[f"{name}.png"] = characters
    return [missing_glyphs(set().union(*missing.values()), list(missing))] if missing else []


WRITERS: dict[str, Callable[[Record, Path], list[Message]]] = {
    "xlsx": write_workbook,
    "csv": write_tables,
    "svg": _write_svg,
    "png": _write_png,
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
