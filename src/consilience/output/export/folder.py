"""The formats by name, and the folder of exports, whose index tells an earlier export from the user's own files."""

import json
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from consilience.analysis.results.document import Record
from consilience.analysis.results.exported import INDEX, ExportedFile, digest_of_results, read_index
from consilience.analysis.results.replacing import digest_of, put_in_place
from consilience.analysis.results.storage import check_writable
from consilience.errors import InputError, listing, suggestion
from consilience.messages import Message, warning
from consilience.output.export.draws import write_coda, write_draws, write_netcdf
from consilience.output.export.tables import write_tables, write_workbook
from consilience.output.sections import report_of
from consilience.writing import write_durably


def _write_docx(record: Record, folder: Path) -> list[Message]:
    from consilience.output.export.word.report import as_docx

    content, messages = as_docx(report_of(record))
    write_durably(folder / "report.docx", content)
    return messages


def _write_svg(record: Record, folder: Path) -> list[Message]:
    for name, chart in report_of(record).charts.items():
        if content := chart.svg():
            write_durably(folder / "figures" / f"{name}.svg", content)
    return []


def _write_png(record: Record, folder: Path) -> list[Message]:
    from consilience.output.plots.fonts import missing_glyphs

    missing: dict[str, set[str]] = {}
    for name, chart in report_of(record).charts.items():
        content, characters = chart.png()
        if content:
            write_durably(folder / "figures" / f"{name}.png", content)
        if characters:
            missing[f"{name}.png"] = characters
    return [missing_glyphs(set().union(*missing.values()), list(missing))] if missing else []


# A writer fills an empty folder, and returns a message for anything that it left out.
WRITERS: dict[str, Callable[[Record, Path], list[Message]]] = {
    "docx": _write_docx,
    "xlsx": write_workbook,
    "csv": write_tables,
    "svg": _write_svg,
    "png": _write_png,
    "coda": write_coda,
    "draws-csv": write_draws,
    "arviz": write_netcdf,
}
FORMATS = tuple(WRITERS)


def named_formats(entries: str | Iterable[str]) -> list[str]:
    """The formats that the user named, checked. An entry may hold several, with commas; none means all."""
    entries = [entries] if isinstance(entries, str) else list(entries)
    names = [name.strip().lower() for entry in entries for name in str(entry).split(",") if name.strip()]
    choices = f"The formats are {listing(FORMATS, len(FORMATS))}."
    if entries and not names:
        raise InputError("no format is named.", fix=choices)
    for name in names:
        if name not in WRITERS:
            raise InputError(f"{name} is not a format.", fix=f"{suggestion(name, FORMATS)} {choices}".strip())
    return [name for name in FORMATS if name in names or not names]


def write_exports(record: Record, folder: Path, formats: str | Iterable[str]) -> tuple[list[Path], list[Message]]:
    """Writes every file or none. Returns their paths, and messages on what was left out, renamed or left over."""
    wanted = named_formats(formats)
    check_writable(folder)
    results = digest_of_results(record.document)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".saving-", dir=folder) as temporary:
            staging = Path(temporary)
            made, notes = _staged(record, staging / "new", wanted, results)
            earlier = read_index(folder)
            left = {name: each for name, each in earlier.items() if each["format"] not in wanted}
            write_durably(staging / "new" / INDEX, json.dumps(left | made, indent=1).encode())
            ours = {name: {each["digest"]} for name, each in earlier.items() if name not in left}
            for name, each in made.items():
                ours.setdefault(name, set()).add(each["digest"])
            if (folder / INDEX).is_file():
                ours[INDEX] = {digest_of(folder / INDEX)}
            notes += put_in_place(staging, folder, [*made, INDEX], ours)
    except OSError as error:
        cause = f"{folder}: the export failed: {error.strerror or error}. What was there before is unchanged."
        raise InputError(cause, fix="Close any of its files that are open, or choose another folder.") from None
    if stale := list(dict.fromkeys(each["format"] for each in left.values() if each["results"] != results)):
        text = f"{folder} still has exports of other results, as {listing(stale, len(FORMATS))}."
        notes.append(warning("exports-stale", text, fix="Export those again."))
    return [folder / name for name in made], notes


def _staged(
    record: Record, folder: Path, formats: list[str], results: str
) -> tuple[dict[str, ExportedFile], list[Message]]:
    folder.mkdir()
    made: dict[str, ExportedFile] = {}
    notes = []
    for form in formats:
        notes += WRITERS[form](record, folder)
        before = len(made)
        for path in sorted(folder.rglob("*")):
            if path.is_file() and (name := path.relative_to(folder).as_posix()) not in made:
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
                made[name] = {"format": form, "digest": digest_of(path), "results": results}
        if len(made) == before:
            notes.append(warning("nothing-to-export", f"These results have nothing to export as {form}."))
    return made, notes
