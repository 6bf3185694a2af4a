"""The mark that keeps simulated data from being taken for real, in files, in Python and in results."""

from typing import Any

from consilience.errors import Source

MARK = "# Simulated data:"
NOTICE = "Simulated data: these results describe no real population."


class SimulatedValues(dict[str, Any]):
    """Data for Python that carry the mark, as a file does in its first line. Copies and unions keep it."""

    def copy(self) -> "SimulatedValues":
        return SimulatedValues(self)

    def __or__(self, other: Any) -> Any:
        return SimulatedValues(dict(self) | other)

    def __ror__(self, other: Any) -> Any:
        return SimulatedValues(other | dict(self))


def attributes(simulated: bool) -> dict[str, str]:
    """The mark for the `attrs` of a DataFrame or of ArviZ's data. NetCDF can hold text, but not a truth value."""
    return {"simulated": NOTICE} if simulated else {}


def is_simulated(file: Source) -> bool:
    return file.text[:1000].lstrip().lower().startswith(MARK.lower())
