"""Tables, figures and draws in the forms that other programs read."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from consilience.export.folder import write_exports
from consilience.export.formats import FORMATS
from consilience.results.document import Record

__all__ = ["FORMATS", "export"]


def export(record: Record, folder: Path, formats: str | Iterable[str] = ()) -> list[Path]:
    """Write these formats, or all of them, and return the files. What was left out or renamed is a Python warning."""
    paths, notes = write_exports(record, folder, formats)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return paths
