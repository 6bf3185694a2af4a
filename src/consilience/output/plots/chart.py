"""A figure with its title and caption, drawn on demand in any of three forms."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from consilience.errors import InputError, listing, suggestion
from consilience.output.colours import CAUTION
from consilience.output.plots.drawing import STYLE, Plot, extend

if TYPE_CHECKING:
    from matplotlib.figure import Figure


STAMP_HEIGHT, STAMP_PIXELS = 0.22, 22
DPI, NOTEBOOK_DPI = 200, 110
# Matplotlib's settings are global, so two threads must not draw at once.
_drawing = threading.RLock()


@dataclass(frozen=True)
class Chart:
    """A figure, whose `name` is public. With nothing to draw, each of its forms is empty or None.

    The page folds away one that is `supplementary`. `stamp` is a caution that goes wherever the image does.
    """

    name: str
    title: str
    caption: str
    draw: Callable[[], Plot]
    supplementary: bool = False
    stamp: str = ""
    # For a figure that writes its own SVG.
    vector: Callable[[], str] | None = None
    # What it shows, for a reader who cannot see it.
    alt: str = ""

    @property
    def alternative_text(self) -> str:
        return self.alt or self.title

    def svg(self) -> bytes:
        if self.vector:
            return _stamped_svg(self.vector(), self.stamp).encode()
        with _styled():
            figure = self._stamped()
            # Text is laid out in the one font that Matplotlib always has, and shown in the page's narrower one.
            return _saved(figure, "svg", DPI).replace(b"'DejaVu Sans', ", b"") if figure else b""

    def png(self, dpi: int = DPI) -> tuple[bytes, set[str]]:
        """The image, and the characters in it that no installed font has."""
        from consilience.output.plots import fonts

        with _styled():
            if not (figure := self._stamped()):
                return b"", set()
            missing = fonts.supply_glyphs(figure)
            return _saved(figure, "png", dpi), missing

    def figure(self) -> Plot:
        from consilience.output.plots import fonts

        with _styled():
            if figure := self._stamped():
                if missing := fonts.supply_glyphs(figure):
                    warnings.warn(str(fonts.missing_glyphs(missing, [f"“{self.title}”"])), stacklevel=4)
                # Ticks are made at the first drawing, and take the style that is in force then.
                figure.draw_without_rendering()
                # A notebook knows how to show a Figure only once pyplot has been used.
                vars(figure)["_repr_png_"] = partial(_for_notebook, figure)
            return figure

    def _stamped(self) -> Plot:
        """The figure, with a strip added above it so that the stamp covers nothing."""
        if (figure := self.draw()) and self.stamp:
            extend(figure, above=STAMP_HEIGHT)
            middle = 1 - STAMP_HEIGHT / 2 / figure.get_figheight()
            figure.text(0.995, middle, self.stamp, ha="right", va="center", color=CAUTION, weight="bold")
        return figure


def _stamped_svg(image: str, stamp: str) -> str:
    if not (stamp and (box := re.search(r'viewBox="0 0 (\d+) (\d+)"', image))):
        return image
    width, height = int(box[1]), int(box[2]) + STAMP_PIXELS
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">'
        f'<rect width="{width}" height="{height}" fill="white"/><g transform="translate(0 {STAMP_PIXELS})">{image}</g>'
        f'<text x="{width - 4}" y="15" text-anchor="end" font-family="Arial, Helvetica, sans-serif" font-size="13" '
        f'font-weight="bold" fill="{CAUTION}">{stamp}</text></svg>'
    )


@contextmanager
def _styled() -> Iterator[None]:
    import matplotlib

    from consilience.output.plots import fonts

    with _drawing, matplotlib.rc_context(STYLE), fonts.quiet_about_fonts():  # type: ignore[arg-type]
        yield


def _saved(figure: "Figure", form: str, dpi: int) -> bytes:
    content = io.BytesIO()
    undated = {"Date": None, "Creator": None} if form == "svg" else {"Software": None}
    figure.savefig(content, format=form, dpi=dpi, metadata=undated)
    return content.getvalue()


def _for_notebook(figure: "Figure") -> bytes:
    with _styled():
        return _saved(figure, "png", NOTEBOOK_DPI)


def stamp_for(simulated: bool, converged: bool) -> str:
    cautions = {"Not converged": not converged, "Simulated data": simulated}
    return " · ".join(caution for caution, holds in cautions.items() if holds)


def plotted(charts: dict[str, Chart], name: str | None, preferred: tuple[str, ...] = ()) -> "Figure":
    """The figure of that name, or else the first that has something to draw."""
    for each in (*preferred, *charts) if name is None else (name,):
        if each in charts and (figure := charts[each].figure()):
            return figure
    if name is None:
        raise InputError("these results have nothing to plot.")
    others = [each for each in charts if each != name]
    cause = (
        f"the figure {name} has nothing to draw." if name in charts else f"these results have no figure called {name}."
    )
    choices = f"Choose from {listing(others, len(others))}." if others else ""
    raise InputError(cause, fix=f"{suggestion(str(name), others)} {choices}".strip())
