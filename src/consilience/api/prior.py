"""A prior from the literature."""

import warnings
from typing import TYPE_CHECKING, Any

from consilience.analysis.results.document import FORMAT, plain
from consilience.inputs.elicitation.prior import Elicited, PriorRequest, as_text, elicit
from consilience.messages import as_keys

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Prior:
    """A prior fitted to published figures. As a string it is its BUGS statements, to put in the text of a model."""

    def __init__(self, found: Elicited) -> None:
        self._found = found

    @property
    def bugs(self) -> str:
        return self._found["bugs"]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return plain({"format": FORMAT, **self._found, **as_keys(self._found["warnings"])})

    def plot(self, name: str | None = None) -> "Figure":
        """The prior's density."""
        from consilience.output.plots.chart import plotted
        from consilience.output.plots.elicited import density_chart

        chart = density_chart(self._found)
        return plotted({chart.name: chart}, name)

    def __str__(self) -> str:
        return self.bugs

    def __repr__(self) -> str:
        return "\n".join([as_text(self._found), *(f"# {warning}" for warning in self._found["warnings"])])


def prior(
    family: str,
    *,
    estimate: Any = None,
    interval: Any = None,
    level: float | str | None = None,
    se: float | str | None = None,
    centre: str | None = None,
    counts: Any = None,
    quantiles: Any = None,
    category: int | None = None,
    cycles: float | None = None,
    variance_factor: float | None = None,
    name: str = "x",
) -> Prior:
    """A beta, gamma, log-normal, logit-normal, normal or dirichlet prior. The arguments are the command's options.

    Give an `estimate` with its `interval` or `se`; or `counts`; or `quantiles`, as {probability: value}.
    A Dirichlet's `estimate` is its shares, and the interval, SE or quantiles are those of one `category`.
    """
    source = estimate, interval, level, se, centre, counts, quantiles, category
    found = elicit(PriorRequest(family, *source, cycles, variance_factor, name))
    for warning in found["warnings"]:
        warnings.warn(str(warning), stacklevel=2)
    return Prior(found)
