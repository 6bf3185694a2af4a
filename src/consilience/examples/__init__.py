"""Studies as a user would write them: a folder each, with no Python."""

import tomllib
from pathlib import Path

from consilience.errors import InputError, listing, suggestion
from consilience.writing import write_new_files

HOME = Path(__file__).parent


def titles() -> dict[str, str]:
    studies = sorted(HOME.glob("*/study.toml"))
    return {study.parent.name: tomllib.loads(study.read_text(encoding="utf-8"))["title"] for study in studies}


def simulated() -> list[str]:
    """The examples whose studies say that their data are simulated."""
    studies = sorted(HOME.glob("*/study.toml"))
    return [each.parent.name for each in studies if tomllib.loads(each.read_text(encoding="utf-8")).get("simulated")]


def is_bugs(name: str) -> bool:
    """Whether an example is written in BUGS, and not as tables."""
    return any((HOME / name).glob("*.bug"))


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy an example's files into a folder, without replacing any."""
    if name not in (known := list(titles())):
        raise InputError(f"there is no example called {name}.", fix=suggestion(name, known, f"Try {listing(known)}."))
    return write_new_files(folder, {file.name: file.read_bytes() for file in sorted((HOME / name).iterdir())})
