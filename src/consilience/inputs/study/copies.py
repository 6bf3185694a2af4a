"""The copy of its inputs that is saved with every result."""

from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from consilience.errors import Source


def copies(files: Sequence[Source], names: Sequence[str] = ()) -> dict[str, bytes]:
    """Files keep their place beside the study, so that the copy runs; those from elsewhere keep only their name."""
    found: dict[str, bytes] = {}
    for position, file in enumerate(files):
        name = PurePosixPath(names[position] if position < len(names) else "..")
        if (
            name.is_absolute()
            or str(name).startswith("~")
            or ".." in name.parts
            or any(mark in str(name) for mark in "\\:")
        ):
            name = PurePosixPath(Path(file.name).name)
        while str(name).lower() in map(str.lower, found):
            name = name.with_name(f"other-{name.name}")
        found[str(name)] = file.text.encode(errors="replace") if file.saved is None else file.saved
    return found
