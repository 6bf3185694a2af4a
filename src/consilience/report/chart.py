"""A figure with its title and caption, drawn on demand in any of three forms."""

import io
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import matplotlib
from matplotlib.figure import Figure

from consilience.report.plots.drawing import CAUTION, STYLE

STAMP_HEIGHT = 0.22
PNG_DPI, NOTEBOOK_DPI = 200, 110
# Matplotlib's settings are global, so two threads must not draw at once.
_drawing = threading.RLock()


@dataclass(frozen=True)
class Chart:
    """`stamp` is a caution that goes wherever the image does. With nothing to draw, each form is empty or None."""

    title: str
    caption: str
    draw: Callable[[], Figure | None]
    stamp: str = ""

    def svg(self) -> bytes:
        with _styled():
            figure = self._stamped()
            return _saved(figure, "svg", 72) if figure else b""

    def png(self) -> bytes:
        with _styled():
            figure = self._stamped()
            return _saved(figure, "png", PNG_DPI) if figure else b""

    def figure(self) -> Figure | None:
        with _styled():
            if figure := self._stamped():
                # Ticks are made at the first drawing, and take the style that is in force then.
                figure.draw_without_rendering()
                # A notebook knows how to show a Figure only once pyplot has been used.
                vars(figure)["_repr_png_"] = partial(_for_notebook, figure)
            return figure

    def _stamped(self) -> Figure | None:
        """A strip is added above the figure, so that the stamp covers nothing."""
        if (figure := self.draw()) and self.stamp:
            width, height = figure.get_size_inches()
            kept = height / (height + STAMP_HEIGHT)
            figure.set_size_inches(width, height + STAMP_HEIGHT)
            for axes in figure.axes:
                left, bottom, across, up = axes.get_position(original=True).bounds
                axes.set_position((left, bottom * kept, across, up * kept))
            figure.text(0.995, (1 + kept) / 2, self.stamp, ha="right", va="center", color=CAUTION, weight="bold")
        return figure


@contextmanager
def _styled() -> Iterator[None]:
    with _drawing, matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # The reader's browser draws the text of an SVG, so a glyph that Matplotlib lacks does not matter.
        warnings.filterwarnings("ignore", "Glyph")
        yield


def _saved(figure: Figure, form: str, dpi: int) -> bytes:
    content = io.BytesIO()
    undated = {"Date": None, "Creator": None} if form == "svg" else {"Software": None}
    figure.savefig(content, format=form, dpi=dpi, metadata=undated)
    return content.getvalue()


def _for_notebook(figure: Figure) -> bytes:
    with _styled():
        return _saved(figure, "png", NOTEBOOK_DPI)
