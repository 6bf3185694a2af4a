"""The probability of each rank for each treatment, and its running total."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from consilience.analysis.trials.results import MetaAnalysis, TreatmentRank
from consilience.errors import listing
from consilience.output.colours import BLUE, PALE, QUIET
from consilience.output.plots.canvas import LINE, PAGE_WIDTH, TYPE_SIZE, Canvas
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import wrapped
from consilience.output.plots.trials import shared
from consilience.output.wording import mc_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 30
LEFT = 0.62


def rank_charts(analysis: MetaAnalysis) -> list[Chart]:
    if not (shared.is_network(analysis) and (ranks := analysis.get("ranks"))):
        return []
    shown = dict(sorted(ranks.items(), key=lambda item: -item[1]["sucra"])[:MAX_PANELS])
    closing = (
        f" Rank 1 is the best, where {analysis['better']} values are better. A rank ignores how large the differences "
        "are, and a treatment with little evidence can reach the first by chance."
    )
    if errors := [error for rank in shown.values() for error in rank["probabilities_mcse"] if error >= 0]:
        closing += (
            f" The Monte Carlo error of each probability is at most {mc_error(100 * max(errors))} percentage points."
        )
    if len(shown) < len(ranks):
        closing += f" Only the {len(shown)} treatments with the highest SUCRA, of {len(ranks)}, are drawn."
    if unranked := list(analysis["uninformed"]):
        closing += f" Not ranked, for want of evidence: {listing(unranked)}."
    first, rank = next(iter(shown.items()))
    alt = f"{len(shown)} treatments. {first} has the highest SUCRA, {rank['sucra']:.0%}."
    bars = "Each bar is the probability that the treatment has that rank."
    steps = (
        "Each curve is the probability that the treatment has that rank or a better one. The shaded share of a panel "
        "is its SUCRA: 100% for a treatment that is certainly the best, and 0% for one that is certainly the worst."
    )
    separate, cumulative = (partial(_plot, analysis, shown, each) for each in (False, True))
    return [
        Chart("ranks", "The probability of each rank", bars + closing, separate, alt=f"Rank probabilities of {alt}"),
        Chart(
            "cumulative-ranks",
            "Cumulative ranks, with SUCRA",
            steps + closing,
            cumulative,
            alt=f"Cumulative ranks of {alt}",
        ),
    ]


def _plot(analysis: MetaAnalysis, ranks: dict[str, TreatmentRank], cumulative: bool) -> "Figure":
    count = len(analysis["ranks"])
    rows = math.ceil(len(ranks) / (4 if len(ranks) <= 16 else 5))
    columns = math.ceil(len(ranks) / rows)
    pitch = (PAGE_WIDTH - LEFT) / columns
    width, height = pitch - 0.2, 1.3 if rows <= 2 else 0.9 if rows <= 4 else 0.62
    titles = {name: wrapped(name, int(width / 0.063), 4) for name in ranks}
    names = list(ranks)
    heads = [
        LINE * (1 + max(len(titles[name]) for name in names[row * columns :][:columns])) + 0.12 for row in range(rows)
    ]
    bottom = sum(heads) + rows * (height + 0.18)
    canvas = Canvas(bottom + 0.22)
    step = next(step for step in (1, 2, 5, 10, 20, 50, count) if count / step <= (7 if count < 10 else 5))
    places, ticks = np.arange(1, count + 1), [1, *range(step if step > 2 else 1 + step, count + 1, step)]
    for number, (name, rank) in enumerate(ranks.items()):
        row, column = divmod(number, columns)
        left, top = LEFT + column * pitch, sum(heads[: row + 1]) + row * (height + 0.18)
        axes = canvas.axes(left, top, width, height)
        axes.set_label(name)
        canvas.write(left, top - 0.06 - LINE * (1 + len(titles[name]) / 2), titles[name])
        figure = f"SUCRA {rank['sucra']:.0%}" if cumulative else f"Mean rank {rank['mean']:.1f}"
        canvas.write(left, top - 0.06 - LINE / 2, [figure], color=QUIET)
        axes.hlines([0.5, 1], 0, count + 1, color=PALE, linewidth=0.5, zorder=0)
        if cumulative:
            totals = np.cumsum(rank["probabilities"])
            axes.stairs(totals[:-1], places, fill=True, color=BLUE, alpha=0.25, linewidth=0)
            axes.step(places, totals, where="post", color=BLUE, linewidth=1.2, clip_on=False)
            axes.set_xlim(1, count)
        else:
            edges = np.column_stack([places - 0.4, places + 0.4]).ravel()
            heights = np.column_stack([rank["probabilities"], np.zeros(count)]).ravel()[:-1]
            axes.stairs(heights, edges, fill=True, color=BLUE, linewidth=0)
            axes.set_xlim(0.4, count + 0.6)
        axes.set_ylim(0, 1)
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_yticks(*(([], []) if column else ([0, 0.5, 1], ["0%", "50%", "100%"])))
    canvas.write((LEFT + PAGE_WIDTH - 0.2) / 2, bottom + 0.1, ["Rank (1 is the best)"], "center")
    label = "Cumulative probability" if cumulative else "Probability"
    canvas.ground.text(
        0.12, (heads[0] + bottom - 0.18) / 2, label, size=TYPE_SIZE, rotation=90, ha="center", va="center"
    )
    return canvas.figure
