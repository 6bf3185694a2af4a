"""What a model's priors alone imply."""

import os
from typing import TYPE_CHECKING, Any

from consilience.analysis.results.document import plain
from consilience.analysis.simulation.prior_predictive import PriorPrediction
from consilience.api.results import write_page
from consilience.inputs.data.simulated import attributes
from consilience.output import prior_predictive
from consilience.output.plots.chart import plotted
from consilience.output.table import MOST_ROWS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class PriorPredictive:
    """The quantities and the observations, as the priors predict them."""

    def __init__(self, found: PriorPrediction) -> None:
        self._found = found

    @property
    def quantities(self) -> "pd.DataFrame":
        return self._frame(self._found.document["quantities"])

    @property
    def observations(self) -> "pd.DataFrame":
        return self._frame(self._found.document["observations"])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return plain(self._found.document)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one HTML file."""
        from consilience.output.page import render_prediction

        write_page(path, lambda: render_prediction(self._found))

    def plot(self, name: str | None = None) -> "Figure":
        """The figure "observations", which is the default, or "quantities"."""
        return plotted(prior_predictive.charts(self._found), name, ("observations",))

    def __repr__(self) -> str:
        from consilience.output.terminal import captured, show_prediction

        document = self._found.document
        return "\n".join([captured(lambda console: show_prediction(document, console)), *document["warnings"]])

    def _repr_html_(self) -> str:
        from consilience.output.page import fragment

        document = self._found.document
        shown = prior_predictive.tables(document, MOST_ROWS)
        return fragment(document["warnings"], [], prior_predictive.sentences(document), shown, document["simulated"])

    def _frame(self, rows: dict[str, dict[str, float]]) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("node")
        frame.attrs.update(attributes(self._found.document["simulated"]))
        return frame
