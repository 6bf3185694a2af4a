"""Where the draws came from, and whether they can be trusted. Only this section tells a fit from imported draws."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from consilience.analysis.results.document import Document, Outcome, Record
from consilience.engine.sampling.fit import Goal
from consilience.errors import counted
from consilience.output.beside_trials import has_only_trials
from consilience.output.blocks import Content, ItemList, Paragraph, Strong, folded
from consilience.output.colours import BLUE, GREY, INK, ORANGE
from consilience.output.plots.chart import Chart
from consilience.output.plots.drawing import MAX_MARKERS, SMALL, Plot, format_axis, legend_above, panels
from consilience.output.references import Citations
from consilience.output.section import KeyQuestion, MethodsText, Report, Section
from consilience.output.table import Table, named_fits
from consilience.output.wording import decimals, short

MAX_TRACES, STEPS = 3, 150


def _blocks(report: Report) -> Iterator[Content]:
    record, document = report.record, report.document
    if imported := document.get("imported"):
        yield Paragraph(
            f"{origin_line(document)} They were read from {'; '.join(imported['files'])}. The effective sample size "
            "(ESS) is the number of independent draws that they are worth. The model that made them was not checked."
        )
        return
    explanation = (
        " The effective sample size (ESS) is the number of independent draws that the chains are worth. The target was "
        f"{document['sampling']['target_ess']:,}, and an R-hat under {Goal.rhat}, for every monitored node. R-hat "
        "compares the chains, and is 1 when they agree."
    )
    yield Paragraph([Strong(sampling_line(document)), explanation])
    if record.draws:
        is_detail = has_only_trials(document) and document["converged"]
        caption = (
            "Each point is a node. It should lie below the level line, where the chains agree, and to the right of the "
            "upright one, where there are enough draws."
        )
        draw = partial(_plot_diagnostics, record)
        yield Chart("convergence", "Convergence of every monitored node", caption, draw, supplementary=is_detail)
        caption = (
            "The chains are thinned, and laid end to end. They should look alike, with no trend, about the median."
        )
        draw = partial(_plot_traces, record)
        yield Chart("traces", "The chains of the nodes that mix most slowly", caption, draw, supplementary=is_detail)
    if document.get("scenarios"):
        yield folded(_scenarios_table(document))


def subtitle(document: Document) -> str:
    if "imported" in document:
        return "An analysis of draws that were made elsewhere"
    return "A Bayesian synthesis of the evidence"


def _unanswered(document: Document) -> dict[KeyQuestion, str]:
    questions = (KeyQuestion.TOGETHER, KeyQuestion.CONFLICT, KeyQuestion.DRIVE) if "imported" in document else ()
    return dict.fromkeys(questions, "The draws alone cannot say.")


def origin_line(document: Document) -> str:
    """Where the draws came from, and how good they are."""
    if not (imported := document.get("imported")):
        return sampling_line(document)
    line = f"{imported['chains'] * imported['draws']:,} draws made elsewhere"
    if imported["chains"] > 1:
        line += f", in {imported['chains']} chains"
    if math.isfinite(imported["ess"]):
        line += f"; least ESS {imported['ess']:,.0f}"
    return f"{line}." if document["converged"] else f"NOT CONVERGED: {line}."


def _worst_diagnostics(outcome: Outcome) -> tuple[int, float, float]:
    """The number of monitored nodes that vary, their least ESS and their largest R-hat."""
    rows = [row for row in outcome["summary"].values() if not math.isnan(row["ess"])]
    ess, rhat = [row["ess"] for row in rows], [row["rhat"] for row in rows]
    return len(rows), min(ess, default=math.nan), max(rhat, default=math.nan)


def sampling_line(outcome: Outcome) -> str:
    sampling, (nodes, ess, rhat) = outcome["sampling"], _worst_diagnostics(outcome)
    line = (
        f"{sampling['chains']} chains of {sampling['draws']:,} draws; {counted(sampling['divergences'], 'divergence')}"
    )
    if sampling["stages"] > 1:
        line += f"; feedback cut, in {sampling['stages']} stages"
    if nodes:
        line += f"; least ESS {ess:,.0f}; largest R-hat {rhat:.3f}"
    return f"{'Converged' if outcome['converged'] else 'NOT CONVERGED'}: {line}."


def _scenarios_table(document: Document) -> Table:
    table = Table("Sampling in each scenario", ["Evidence", "Draws", "Divergences", "Least ESS", "Largest R-hat"])
    for name, outcome in named_fits(document):
        if sampling := outcome.get("sampling"):
            draws, (_, ess, rhat) = f"{sampling['chains']} × {sampling['draws']:,}", _worst_diagnostics(outcome)
            table.add(name, draws, f"{sampling['divergences']:,}", decimals(ess, 0), decimals(rhat, 3))
    return table


def _plot_diagnostics(record: Record) -> Plot:
    rows = [row for row in record.document["summary"].values() if row["ess"] > 0 and math.isfinite(row["rhat"])]
    if not rows:
        return None
    ess, rhat = np.array([(row["ess"], row["rhat"]) for row in rows]).T
    passed = np.array([row["converged"] for row in rows])
    figure, (axes,) = panels(1, 1, 2.4, (0.8, 0.35, 0.5))
    for marked, colour, marker, label in ((passed, BLUE, "o", "Converged"), (~passed, ORANGE, "D", "Not converged")):
        if count := marked.sum():
            style = {"markersize": 4, "alpha": 0.7, "markeredgewidth": 0, "rasterized": count > MAX_MARKERS}
            axes.plot(ess[marked], rhat[marked], marker, color=colour, label=f"{label} ({count:,})", **style)
    target = record.document["sampling"]["target_ess"]
    axes.axvline(target, color=INK, linewidth=0.8, linestyle="--")
    axes.axhline(Goal.rhat, color=INK, linewidth=0.8, linestyle="--")
    axes.set_xlim(-0.02 * (reach := max(target, ess.max())), 1.05 * reach)
    axes.margins(y=0.15)
    axes.set(xlabel="Effective sample size", ylabel="R-hat")
    format_axis(axes.xaxis, 6)
    format_axis(axes.yaxis, 3)
    legend_above(axes, 2)
    return figure


def _plot_traces(record: Record) -> Plot:
    """Traces of the nodes with the least ESS. Chains lie end to end, so no colours must be told apart."""
    summary = record.document["summary"]
    usable = [node for node in record.draws if summary[node]["ess"] > 0 and math.isfinite(summary[node]["sd"])]
    # A node that only copies another has the same ESS, and is not drawn again.
    by_ess = {summary[node]["ess"]: node for node in reversed(usable)}
    if not (slowest := [by_ess[ess] for ess in sorted(by_ess)[:MAX_TRACES]]):
        return None
    figure, frames = panels(len(slowest), 1, 0.95 * len(slowest) + 0.25, (0.8, 0.25, 0.28))
    figure.subplots_adjust(hspace=0.45)
    for axes, node in zip(frames, slowest, strict=True):
        chains = record.draws[node][:, :: max(1, record.draws[node].shape[1] // STEPS)]
        for number, chain in enumerate(chains):
            axes.plot(number + np.linspace(0.02, 0.98, len(chain)), chain, color=BLUE, linewidth=0.5)
        axes.axhline(summary[node]["median"], color=GREY, linewidth=0.8, zorder=0)
        axes.set_xlim(0, len(chains))
        axes.xaxis.set_visible(False)
        format_axis(axes.yaxis, 3)
        axes.set_title(f"{short(node, 60)}: ESS {summary[node]['ess']:,.0f}", loc="left", pad=3)
    below = frames[-1].get_xaxis_transform()
    for number in range(len(chains)):
        frames[-1].text(number + 0.5, -0.1, f"Chain {number + 1}", size=SMALL, ha="center", va="top", transform=below)
    return figure


def _software(document: Document) -> str:
    return f"consilience {document['versions']['consilience']}"


def _imported_methods(record: Record, _: Citations) -> Iterator[str]:
    document = record.document
    if imported := document.get("imported"):
        yield (
            f"We analysed {imported['chains'] * imported['draws']:,} draws from a model that was run elsewhere, with "
            f"{_software(document)}. That model was not checked."
        )
        if not document["converged"]:
            yield "The draws failed the checks of convergence, so the results are unreliable."


def _sampling_methods(record: Record, cite: Citations) -> Iterator[str]:
    document = record.document
    if not (sampling := document.get("sampling")):
        return
    summed, stepped, thinning = sampling["summed"], sampling["stepped"], sampling["thinning"]
    warmup = f", after {sampling['warmup']:,} of warm-up" if sampling["parameters"] else ""
    kept = f", keeping one iteration in {thinning:,}" if thinning > 1 else ""
    yield (
        f"With {_software(document)} and the seed {document['seed']}, we ran {sampling['chains']} chains of "
        f"{sampling['draws']:,} draws each{warmup}{kept}."
    )
    if smooth := sampling["parameters"] - summed - stepped:
        yield f"The No-U-Turn sampler {cite('nuts')} updated {counted(smooth, 'parameter')}."
    if stepped:
        yield f"Gibbs or slice steps {cite('slice')} updated {counted(stepped, 'parameter')}."
    if summed:
        yield f"We summed {counted(summed, 'discrete parameter')} out of the density."
    yield "Any nodes with no data below them were simulated forward from each draw."
    if (stages := sampling["stages"]) > 1:
        yield f"Feedback was cut in {stages} stages, with an inner chain for each upstream draw {cite('cut')}."
    nodes, ess, rhat = _worst_diagnostics(document)
    if nodes:
        yield (
            f"We required a rank-normalised R-hat under {Goal.rhat} and a bulk effective sample size (ESS) of "
            f"{sampling['target_ess']:,} {cite('rhat')}. Over {counted(nodes, 'monitored node')}, the largest "
            f"R-hat was {rhat:.3f} and the least ESS {ess:,.0f}."
        )
    if smooth:
        diverged = f"{sampling['divergences']:,}" if sampling["divergences"] else "None"
        yield f"{diverged} of the draws ended in a divergence."
    if not document["converged"]:
        yield "The sampler did not converge, so the results are unreliable."


SECTION = Section(
    "computation",
    "Can the computation be trusted?",
    _blocks,
    methods=[MethodsText("The draws", _imported_methods, 10), MethodsText("Computation", _sampling_methods, 30)],
    unanswered=_unanswered,
)
WARNINGS = Section(
    "warnings",
    "Warnings",
    lambda report: [ItemList(report.document["warnings"], "warnings")],
    condition=lambda document: document["warnings"],
    within="computation",
)
