"""Every figure that a result can have, for the page, `.plot()` and the exports. The names are public."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from consilience.elicitation.prior import Elicited
from consilience.errors import InputError, listing, suggestion
from consilience.report import diagram
from consilience.report.chart import Chart
from consilience.report.plots import (
    conflict,
    convergence,
    decision,
    elicited,
    fit,
    influence,
    posterior,
    prior_predictive,
    priors,
    research,
    strips,
)
from consilience.report.plots.drawing import MOST_BARS
from consilience.report.verdicts import verdicts
from consilience.results.document import Record
from consilience.simulation.prior_predictive import PriorPrediction

STRIPS = (
    "Each strip is darkest where that distribution is most probable. The marks are the median and the ends of the "
    "95% interval, and an arrow means that the interval runs off the scale. A scale that goes in multiples is "
    "logarithmic. A prior that cannot be drawn from is left blank."
)
ROWS_OF_FIT = (
    "Each row has a scale of its own. The line is the fitted value's 95% interval, and the pale bar holds 95% of the "
    "data that the fitted model would make. A diamond is an observation outside that bar, and an arrow one far "
    "outside; the model has seen these data, so the check is lenient. Counts out of a total are shown as "
    "proportions. An observation that fits has a deviance near 1, the dashed line."
)


class _Entry(NamedTuple):
    name: str
    plot: Callable[[Record], Figure | None]
    title: str
    caption: str


def figures(record: Record) -> dict[str, Chart]:
    """By name, in the report's order. One may still turn out to have nothing to draw."""
    document, found = record.document, {}
    stamp = _stamp(document.get("simulated", False), document["converged"])
    if (structure := document.get("structure")) and structure["nodes"]:
        shown = structure, document.get("conflict")
        draw, vector = partial(diagram.graph_figure, *shown), partial(diagram.evidence_graph, *shown)
        found["graph"] = Chart("The evidence graph", diagram.CAPTION, draw, stamp, vector)
    for section in (_fit, _conflict, _influence, _estimates, _decision, _research, _convergence):
        found |= {
            each.name: Chart(each.title, each.caption, partial(each.plot, record), stamp) for each in section(record)
        }
    return found


def most_useful(record: Record) -> tuple[str, ...]:
    """What `.plot()` tries, in order, when it is given no name."""
    return ("evppi", "acceptability") if "imported" in record.document else ("strips", "posterior")


def prediction_figures(found: PriorPrediction) -> dict[str, Chart]:
    charts, stamp = {}, _stamp(found.document["simulated"], converged=True)
    if found.quantities:
        caption = (
            "Higher parts are more probable; the farthest tails are not drawn. If much of one lies at values that "
            "nobody would believe, the priors say less than is known."
        )
        draw = partial(prior_predictive.quantities, found)
        charts["quantities"] = Chart("The quantities under the priors alone", caption, draw, stamp)
    if found.observations:
        caption = "The line is the observed value. It is dashed if it lies outside the central 95% of the predictions."
        draw = partial(prior_predictive.observations, found)
        charts["observations"] = Chart("Predicted and observed", caption, draw, stamp)
    return charts


def prior_figures(prior: Elicited) -> dict[str, Chart]:
    caption = "The dashed line is the median, and the shaded part holds the central 95%."
    return {"density": Chart("The prior", caption, partial(elicited.density, prior))}


def plotted(charts: dict[str, Chart], name: str | None, preferred: tuple[str, ...] = ()) -> Figure:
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
    choices = f"Choose from {listing(others, len(others))}." * bool(others)
    raise InputError(cause, fix=f"{suggestion(str(name), others)} {choices}".strip())


def _stamp(simulated: bool, converged: bool) -> str:
    return " · ".join(["Not converged"] * (not converged) + ["Simulated data"] * simulated)


def _fit(record: Record) -> Iterator[_Entry]:
    items = record.document.get("items", {})
    if len(items) > MOST_BARS:
        yield _Entry(
            "observed-fitted",
            fit.all_observations,
            "Observed against fitted",
            "Each point is an observation, and those on the line are fitted exactly. A diamond lies outside 95% of the "
            "data that the fitted model would make: expect up to one in twenty. Look for curves and clusters away from "
            "the line. Small samples scatter more.",
        )
        yield _Entry("worst-fit", fit.each_observation, "The observations that fit worst", ROWS_OF_FIT)
    elif items:
        yield _Entry("observed-fitted", fit.each_observation, "Observed against fitted", ROWS_OF_FIT)
    if any("leverage" in item for item in items.values()):
        yield _Entry(
            "leverage",
            fit.leverages,
            "Leverage against deviance",
            "Leverage is an observation's share of the effective number of parameters: near 1, it is fitted mostly by "
            "itself. A diamond lies beyond the curve marked 3: it both fits poorly and pulls hard.",
        )


def _conflict(record: Record) -> Iterator[_Entry]:
    document = record.document
    if document.get("conflict"):
        yield _Entry(
            "direct-indirect",
            conflict.splits,
            "Direct against indirect evidence",
            "The direct estimate, above, has only the named evidence; the indirect one, below, has all the rest. For a "
            "prior, the direct side is the data. Each row has a scale of its own. Intervals that barely meet suggest a "
            "conflict, and ! marks evidence that is at odds with the rest.",
        )
    if verdicts(document):
        yield _Entry(
            "conflict",
            conflict.conflict,
            "How surprising each part of the evidence is",
            "Longer lines are more surprising. The p-values are before adjustment. A conflict shows that the sources "
            "or the model are at fault somewhere. It does not show where.",
        )
    if any(len(check["curve"]) > 1 for check in document.get("bias", {}).values()):
        yield _Entry(
            "tipping",
            conflict.tipping,
            "The decision at each size of bias",
            "Each point is a refit. Below zero, another strategy is best. At the dashed line, the source matches the "
            "rest of the evidence.",
        )


def _influence(record: Record) -> Iterator[_Entry]:
    if record.document.get("influence") and record.document["study"]["quantities"]:
        yield _Entry(
            "influence",
            influence.influence_map,
            "The influence map",
            "Each number is how far a quantity's mean moves when that source is left out, in the standard deviations "
            f"(SDs) of the full analysis. A shift beyond 1 is large, and one under {influence.NEGLIGIBLE} is left "
            f"blank. A frame means that the SD is at least {influence.MUCH_WIDER} times as large without the source. "
            "Read down a column to see what an estimate rests on.",
        )
        yield _Entry(
            "leave-out",
            influence.first_quantity,
            "The first quantity without each source",
            "Means, with one SD on each side. The band is the same with all the evidence.",
        )


def _estimates(record: Record) -> Iterator[_Entry]:
    document, compared = record.document, strips.compared(record)
    if "imported" in document:
        return
    if compared:
        title = "Prior, posterior and scenarios" if document.get("scenarios") else "Prior and posterior"
        yield _Entry("strips", strips.comparison, title, STRIPS)
        if len(compared) > strips.first_panels(record):
            yield _Entry("more-strips", partial(strips.comparison, later=True), f"{title}, continued", STRIPS)
    if document["study"]["quantities"]:
        yield _Entry(
            "posterior",
            posterior.posteriors,
            "Posterior distributions",
            "Higher parts are more probable. The far tails are not drawn.",
        )
    if strips.related(record):
        yield _Entry(
            "related",
            strips.vectors,
            "Related quantities on one scale",
            "Darker is more probable. The marks are the median and the ends of the 95% interval.",
        )
    if document.get("scenarios") and not compared:
        yield _Entry(
            "scenarios",
            posterior.scenarios,
            "Estimates by scenario",
            "Medians and 95% intervals. The upright line is the median with all the evidence; an arrow marks an "
            "interval that runs off the scale.",
        )
    if "identifiability" in document:
        yield _Entry(
            "learning",
            priors.learning,
            "How much the data narrow each prior",
            "Medians and 95% intervals. A posterior as wide as the pale bar has learnt nothing. One at an end lies in "
            "the tail of its prior, as a rare event does under a uniform one.",
        )
    if document.get("sensitivity"):
        yield _Entry(
            "sensitivity",
            priors.sensitivity,
            "Sensitivity to power-scaling",
            "Beyond the dashed line, a sensitivity is notable. It is healthy for a quantity to be sensitive to the "
            "likelihood alone.",
        )


def _decision(record: Record) -> Iterator[_Entry]:
    if record.net_benefit:
        yield _Entry(
            "net-benefit",
            decision.net_benefit,
            "The best strategy against the next best",
            "Higher parts are more probable. In the hatched part, to the left of zero, the other strategy would have "
            "been better. The dashed line is the expected gain.",
        )
    if record.plane:
        yield _Entry(
            "plane",
            decision.plane,
            "The cost-effectiveness plane",
            "Small points are draws, and large ones are means. Lower is cheaper, and further right is more effective. "
            "The dashed line has the slope of the willingness to pay, and no mean lies below it.",
        )
    if record.document.get("decision", {}).get("curves"):
        yield _Entry(
            "acceptability",
            decision.acceptability,
            "Acceptability curves",
            "The broad frontier follows the strategy with the highest expected net benefit, which is the one to adopt. "
            "It is not always the likeliest to be best. The upright line is the chosen price.",
        )
        yield _Entry(
            "expected-loss",
            decision.expected_loss,
            "Expected loss, and the EVPI",
            "The lowest curve is the best strategy's, and is the EVPI. It often peaks where the decision changes. "
            "Losses above three times its peak are not drawn.",
        )


def _research(record: Record) -> Iterator[_Entry]:
    document = record.document
    if not ((decided := "evppi" in document.get("decision", {})) or document.get("precision")):
        return
    yield _Entry(
        "evppi",
        research.inputs,
        "What it would be worth to learn each input exactly",
        f"The dashed line is the {'EVPI' if decided else 'whole variance'}. Thin lines reach two Monte Carlo errors "
        "each way. Hollow bars are groups, whose value is not the sum of their parts'.",
    )
    if any(len(study["sizes"]) > 1 for study in document["research"]["proposed"].values()):
        reading = (
            "Where a study has a cost, its best size is the one with the highest net gain."
            if decided
            else "Each is the expected fall in the first quantity's variance."
        )
        yield _Entry(
            "evsi",
            research.studies,
            "The proposed studies, by size",
            f"{reading} Bands reach two Monte Carlo errors each way.",
        )


def _convergence(record: Record) -> Iterator[_Entry]:
    if "sampling" in record.document and record.draws:
        yield _Entry(
            "convergence",
            convergence.diagnostics,
            "Convergence of every monitored node",
            "Each point is a node. It should lie below the level line, where the chains agree, and to the right of the "
            "upright one, where there are enough draws.",
        )
        yield _Entry(
            "traces",
            convergence.traces,
            "The chains of the nodes that mix most slowly",
            "The chains are thinned, and laid end to end. They should look alike, with no trend, about the median.",
        )
