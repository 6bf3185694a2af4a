"""Which figures an analysis has, each with its title and how to read it. The names are public."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from consilience.analysis.results.document import Record
from consilience.output.report.plots import (
    conflict,
    convergence,
    decision,
    fit,
    influence,
    posterior,
    priors,
    research,
    strips,
)
from consilience.output.report.plots.drawing import MOST_BARS
from consilience.output.report.verdicts import verdicts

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


class Captioned(NamedTuple):
    name: str
    plot: Callable[[Record], Figure | None]
    title: str
    caption: str


def captioned(record: Record) -> Iterator[Captioned]:
    """In the report's order."""
    for section in (_fit, _conflict, _influence, _estimates, _decision, _research, _convergence):
        yield from section(record)


def _fit(record: Record) -> Iterator[Captioned]:
    items = record.document.get("items", {})
    if len(items) > MOST_BARS:
        yield Captioned(
            "observed-fitted",
            fit.all_observations,
            "Observed against fitted",
            "Each point is an observation, and those on the line are fitted exactly. A diamond lies outside 95% of the "
            "data that the fitted model would make: expect up to one in twenty. Look for curves and clusters away from "
            "the line. Small samples scatter more.",
        )
        yield Captioned("worst-fit", fit.each_observation, "The observations that fit worst", ROWS_OF_FIT)
    elif items:
        yield Captioned("observed-fitted", fit.each_observation, "Observed against fitted", ROWS_OF_FIT)
    if any("leverage" in item for item in items.values()):
        yield Captioned(
            "leverage",
            fit.leverages,
            "Leverage against deviance",
            "Leverage is an observation's share of the effective number of parameters: near 1, it is fitted mostly by "
            "itself. A diamond lies beyond the curve marked 3: it both fits poorly and pulls hard.",
        )


def _conflict(record: Record) -> Iterator[Captioned]:
    document = record.document
    if document.get("conflict"):
        yield Captioned(
            "direct-indirect",
            conflict.splits,
            "Direct against indirect evidence",
            "The direct estimate, above, has only the named evidence; the indirect one, below, has all the rest. For a "
            "prior, the direct side is the data. Each row has a scale of its own. Intervals that barely meet suggest a "
            "conflict, and ! marks evidence that is at odds with the rest.",
        )
    if verdicts(document):
        yield Captioned(
            "conflict",
            conflict.conflict,
            "How surprising each part of the evidence is",
            "Longer lines are more surprising. The p-values are before adjustment. A conflict shows that the sources "
            "or the model are at fault somewhere. It does not show where.",
        )
    if any(len(check["curve"]) > 1 for check in document.get("bias", {}).values()):
        yield Captioned(
            "tipping",
            conflict.tipping,
            "The decision at each size of bias",
            "Each point is a refit. Below zero, another strategy is best. At the dashed line, the source matches the "
            "rest of the evidence.",
        )


def _influence(record: Record) -> Iterator[Captioned]:
    if record.document.get("influence") and record.document["study"]["quantities"]:
        yield Captioned(
            "influence",
            influence.influence_map,
            "The influence map",
            "Each number is how far a quantity's mean moves when that source is left out, in the standard deviations "
            f"(SDs) of the full analysis. A shift beyond 1 is large, and one under {influence.NEGLIGIBLE} is left "
            f"blank. A frame means that the SD is at least {influence.MUCH_WIDER} times as large without the source. "
            "Read down a column to see what an estimate rests on.",
        )
        yield Captioned(
            "leave-out",
            influence.first_quantity,
            "The first quantity without each source",
            "Means, with one SD on each side. The band is the same with all the evidence.",
        )


def _estimates(record: Record) -> Iterator[Captioned]:
    document, compared = record.document, strips.compared(record)
    if "imported" in document:
        return
    if compared:
        title = "Prior, posterior and scenarios" if document.get("scenarios") else "Prior and posterior"
        yield Captioned("strips", strips.comparison, title, STRIPS)
        if len(compared) > strips.first_panels(record):
            yield Captioned("more-strips", partial(strips.comparison, later=True), f"{title}, continued", STRIPS)
    if document["study"]["quantities"]:
        yield Captioned(
            "posterior",
            posterior.posteriors,
            "Posterior distributions",
            "Higher parts are more probable. The far tails are not drawn.",
        )
    if strips.related(record):
        yield Captioned(
            "related",
            strips.vectors,
            "Related quantities on one scale",
            "Darker is more probable. The marks are the median and the ends of the 95% interval.",
        )
    if document.get("scenarios") and not compared:
        yield Captioned(
            "scenarios",
            posterior.scenarios,
            "Estimates by scenario",
            "Medians and 95% intervals. The upright line is the median with all the evidence; an arrow marks an "
            "interval that runs off the scale.",
        )
    if "identifiability" in document:
        yield Captioned(
            "learning",
            priors.learning,
            "How much the data narrow each prior",
            "Medians and 95% intervals. A posterior as wide as the pale bar has learnt nothing. One at an end lies in "
            "the tail of its prior, as a rare event does under a uniform one.",
        )
    if document.get("sensitivity"):
        yield Captioned(
            "sensitivity",
            priors.sensitivity,
            "Sensitivity to power-scaling",
            "Beyond the dashed line, a sensitivity is notable. It is healthy for a quantity to be sensitive to the "
            "likelihood alone.",
        )


def _decision(record: Record) -> Iterator[Captioned]:
    if record.net_benefit:
        yield Captioned(
            "net-benefit",
            decision.net_benefit,
            "The best strategy against the next best",
            "Higher parts are more probable. In the hatched part, to the left of zero, the other strategy would have "
            "been better. The dashed line is the expected gain.",
        )
    if record.plane:
        yield Captioned(
            "plane",
            decision.plane,
            "The cost-effectiveness plane",
            "Small points are draws, and large ones are means. Lower is cheaper, and further right is more effective. "
            "The dashed line has the slope of the willingness to pay, and no mean lies below it.",
        )
    if record.document.get("decision", {}).get("curves"):
        yield Captioned(
            "acceptability",
            decision.acceptability,
            "Acceptability curves",
            "The broad frontier follows the strategy with the highest expected net benefit, which is the one to adopt. "
            "It is not always the likeliest to be best. The upright line is the chosen price.",
        )
        yield Captioned(
            "expected-loss",
            decision.expected_loss,
            "Expected loss, and the EVPI",
            "The lowest curve is the best strategy's, and is the EVPI. It often peaks where the decision changes. "
            "Losses above three times its peak are not drawn.",
        )


def _research(record: Record) -> Iterator[Captioned]:
    document = record.document
    if not ((decided := "evppi" in document.get("decision", {})) or document.get("precision")):
        return
    yield Captioned(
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
        yield Captioned(
            "evsi",
            research.studies,
            "The proposed studies, by size",
            f"{reading} Bands reach two Monte Carlo errors each way.",
        )


def _convergence(record: Record) -> Iterator[Captioned]:
    if "sampling" in record.document and record.draws:
        yield Captioned(
            "convergence",
            convergence.diagnostics,
            "Convergence of every monitored node",
            "Each point is a node. It should lie below the level line, where the chains agree, and to the right of the "
            "upright one, where there are enough draws.",
        )
        yield Captioned(
            "traces",
            convergence.traces,
            "The chains of the nodes that mix most slowly",
            "The chains are thinned, and laid end to end. They should look alike, with no trend, about the median.",
        )
