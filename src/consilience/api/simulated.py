"""One simulated data set."""

from dataclasses import dataclass, field
from typing import Any

from consilience.analysis.simulation.simulator import Simulated
from consilience.inputs.data.simulated import SimulatedValues
from consilience.language.data import Data


@dataclass(frozen=True)
class SimulatedData:
    """`data` is ready for `Model`, and `parameters` for `simulate`. `drawn` names those that came from their priors.

    `truth` has every named node that the data do not show, spelled as in a summary.
    """

    data: dict[str, Any]
    parameters: dict[str, Any]
    truth: dict[str, float] = field(repr=False)
    drawn: list[str]


def as_data(made: Simulated) -> SimulatedData:
    (only,) = made.sets
    return SimulatedData(SimulatedValues(_values(only.data)), _values(only.parameters), only.truth, made.drawn)


def _values(data: Data) -> dict[str, Any]:
    return {name: datum.values.copy() if datum.values.ndim else float(datum.values) for name, datum in data.items()}
