"""Density strips (Jackson 2008): a distribution as a bar that is darkest where it is most probable."""

import math
from typing import TYPE_CHECKING

import numpy as np

from consilience.analysis.results.document import Record
from consilience.analysis.results.profiles import LEVELS, MAX_PROFILED, profiles_of
from consilience.language.maths.arrays import Array
from consilience.output.colours import BLUE, INK, ORANGE
from consilience.output.names import StudyNames
from consilience.output.plots.drawing import WIDTH, Plot, footnote, format_axis, note_truncation, panels, set_title
from consilience.output.plots.row_layout import MAX_BARS, RowLayout
from consilience.output.table import named_fits

if TYPE_CHECKING:
    from matplotlib.axes import Axes


PIXELS, SMOOTHING = 240, 10
PRIOR_GREY = "#6b7680"
# Positive values that range this many times over get a log scale.
LOG_RANGE = 15
MAX_FITS, FEW_FITS, MAX_STEPS = 12, 4, 30
MIN_ELEMENTS, MAX_VECTORS = 4, 3
MARKS = np.searchsorted(LEVELS, np.array([0.025, 0.5, 0.975]) - 1e-9)


def compared(record: Record) -> list[int]:
    """The places of the quantities that have strips."""
    main = record.profiles[1] if len(record.profiles) else ()
    return [place for place, profile in enumerate(main) if _is_drawable(profile) and np.ptp(profile)]


def comparison(record: Record, later: bool = False) -> Plot:
    """A panel for each quantity, with its prior, its posterior and each scenario.

    The `later` panels are those that would overrun a page.
    """
    document, quantities = record.document, record.document["study"]["quantities"]
    if not (usable := compared(record)[slice(first_panels(record), None) if later else slice(first_panels(record))]):
        return None
    fits = named_fits(document)[: min(MAX_FITS, len(record.profiles) - 1)]
    labels = ["Prior", "Posterior" if len(fits) == 1 and document["converged"] else fits[0][0].text]
    layout = RowLayout(labels + [name.text for name, _ in fits[1:]], 0.2)
    colours = [PRIOR_GREY, *(ORANGE if name.flagged else BLUE for name, _ in fits)]
    columns = min(len(usable), 2 if len(usable) == 4 else 3)
    rows = math.ceil(len(usable) / columns)
    figure, frames = panels(rows, columns, rows * (layout.height + 0.75), (layout.room, 0.42, 0.33))
    figure.subplots_adjust(hspace=0.75 / layout.height, wspace=0.16)
    for axes, number in zip(frames, usable, strict=False):
        _strips(axes, record.profiles[: len(colours), number], colours, leading=1)
        set_title(axes, StudyNames(document).node(quantities[number]), int((WIDTH - layout.room) / columns / 0.075))
    for row in range(rows):
        layout.name(frames[row * columns :][:columns])
    for axes in frames[len(usable) :]:
        axes.remove()
    note_truncation(figure, len(fits) - 1, len(document.get("scenarios", {})), "first scenarios")
    if not later and len(compared(record)) > len(usable):
        footnote(figure, "Another figure continues this one, with more of the quantities.")
    else:
        note_truncation(figure, min(MAX_PROFILED, len(quantities)), len(quantities), "first quantities")
    return figure


def first_panels(record: Record) -> int:
    return MAX_PROFILED if len(record.profiles) <= FEW_FITS else MAX_PROFILED // 2


def related(record: Record) -> list[list[str]]:
    """The quantities that are elements of one variable, such as a rate in each year."""
    groups: dict[str, list[str]] = {}
    for quantity in record.document["study"]["quantities"]:
        if quantity in record.draws and quantity.endswith("]") and quantity.count("[") == 1:
            groups.setdefault(quantity.partition("[")[0], []).append(quantity)
    return [group for group in groups.values() if MIN_ELEMENTS <= len(group) <= MAX_BARS][:MAX_VECTORS]


def vectors(record: Record) -> Plot:
    shown = related(record)
    profiles = [profiles_of(np.array([record.draws[name].ravel() for name in group])) for group in shown]
    if not (drawable := [pair for pair in zip(shown, profiles, strict=True) if any(map(_is_drawable, pair[1]))]):
        return None
    blocks = [RowLayout(list(map(StudyNames(record.document).node, group)), 0.22) for group, _ in drawable]
    heights, margins = [each.height for each in blocks], (max(each.room for each in blocks), 0.1, 0.35)
    figure, frames = panels(len(blocks), 1, sum(heights) + 0.45 * len(blocks), margins)
    layout = frames[0].get_gridspec()
    assert layout
    layout.set_height_ratios(heights)
    figure.subplots_adjust(hspace=0.45 / float(np.mean(heights)))
    for axes, (_, profile), block in zip(frames, drawable, blocks, strict=True):
        _strips(axes, profile, [BLUE] * len(profile), leading=None)
        block.name([axes])
    return figure


def _is_drawable(profile: Array) -> bool:
    return bool((np.abs(profile) < 1e100).all())


def _strips(axes: "Axes", profiles: Array, colours: list[str], leading: int | None) -> None:
    """Draws a strip for each profile. The scale holds every row, or those not far wider than the `leading` one."""
    from matplotlib.colors import to_rgb
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    drawable = np.array([_is_drawable(profile) for profile in profiles])
    framed = profiles[leading or 0 :][drawable[leading or 0 :]][:, MARKS]
    logarithmic = bool(framed.min() > 0 and framed.max() > LOG_RANGE * framed.min())
    if logarithmic:
        profiles = np.log10(np.maximum(profiles, 1e-300))
    ends = profiles[:, MARKS]
    near = drawable.copy()
    if leading is not None:
        near &= np.abs(ends - ends[leading, 1]).max(axis=1) <= np.where(np.arange(len(ends)), 8, 2) * np.ptp(
            ends[leading]
        )
    stepped = not logarithmic and bool((profiles[near] % 1 == 0).mean() > 0.9 and np.ptp(ends[near]) <= MAX_STEPS)
    margin = 0.5 if stepped else 0.12 * np.ptp(ends[near]) or 1
    left, right = ends[near].min() - margin, ends[near].max() + margin
    grid, image = np.linspace(left, right, PIXELS), np.zeros((len(profiles), 10, PIXELS, 4))
    for row in np.flatnonzero(drawable).tolist():
        image[row, 2:8, :, :3] = to_rgb(colours[row])
        image[row, 2:8, :, 3] = (_blocks if stepped else _shades)(profiles[row], grid)
    extent = (left, right, len(profiles) - 0.5, -0.5)
    axes.imshow(image.reshape(-1, PIXELS, 4), extent=extent, aspect="auto", interpolation="none")
    rows, lengths = np.flatnonzero(drawable)[:, None], np.array([0.22, 0.4, 0.22])
    axes.vlines(ends[drawable].ravel(), (rows - lengths).ravel(), (rows + lengths).ravel(), color=INK, linewidth=0.8)
    for beyond, edge, marker in ((ends[:, 0] < left, left, "<"), (ends[:, 2] > right, right, ">")):
        if len(off := np.flatnonzero(beyond & drawable)):
            axes.plot([edge] * len(off), off, marker, color=INK, markersize=3.5, clip_on=False)
    axes.set_xlim(left, right)
    axes.spines["left"].set_visible(False)
    format_axis(axes.xaxis, 4 if leading else 7)
    if leading and not logarithmic:
        # A label at the very edge would run into the next panel's.
        axes.set_xticks([tick for tick in axes.get_xticks() if abs(2 * tick - left - right) < 0.88 * (right - left)])
    if stepped:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if logarithmic:
        axes.xaxis.set_major_locator(MaxNLocator(3 if leading else 7, integer=True, min_n_ticks=1))
        if right - left < 2.2:
            ticks = np.log10(np.outer(10.0 ** np.arange(math.floor(left), math.ceil(right)), [1, 3])).ravel()
            axes.set_xticks(ticks[(ticks >= left) & (ticks <= right)])
        axes.xaxis.set_major_formatter(FuncFormatter(lambda power, _: f"{10**power:,.7g}"))


def _blocks(profile: Array, grid: Array) -> Array:
    """The shades of a rank or a count: a block at each whole number, as dark as it is probable."""
    shares = (np.round(profile) == np.round(grid)[:, None]).mean(axis=1) * (np.abs(grid - np.round(grid)) < 0.42)
    return shares / (shares.max() or 1)


def _shades(profile: Array, grid: Array) -> Array:
    """The density, from how closely the quantiles lie, as a share of its peak. The window narrows in the tails."""
    places = np.arange(len(profile))
    reach = np.clip(np.minimum(places, places[::-1]) // 2 + 1, 1, SMOOTHING)
    first, last = np.maximum(places - reach, 0), np.minimum(places + reach, len(profile) - 1)
    density = (last - first) / np.maximum(profile[last] - profile[first], grid[1] - grid[0])
    density = np.convolve(np.pad(density, 4, mode="edge"), np.hanning(11)[1:-1], "valid")
    # One more step each way takes a uniform distribution to its limits.
    places_at = np.concatenate([[2 * profile[0] - profile[1]], profile, [2 * profile[-1] - profile[-2]]])
    return np.interp(grid, places_at, np.pad(density, 1, mode="edge") / density.max(), left=0, right=0)
