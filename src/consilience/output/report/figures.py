"""Every figure that a result can have, for the page, `.plot()` and the exports. The names are public."""

from functools import partial

from matplotlib.figure import Figure

from consilience.analysis.results.document import Record
from consilience.analysis.simulation.prior_predictive import PriorPrediction
from consilience.errors import InputError, listing, suggestion
from consilience.inputs.elicitation.prior import Elicited
from consilience.output.report import diagram
from consilience.output.report.captions import captioned
from consilience.output.report.chart import Chart
from consilience.output.report.own_words import shown_record
from consilience.output.report.plots import elicited, prior_predictive


def figures(record: Record) -> dict[str, Chart]:
    """By name, in the report's order. One may still turn out to have nothing to draw."""
    document, found = record.document, {}
    stamp = _stamp(document.get("simulated", False), document["converged"])
    if (structure := document.get("structure")) and structure["nodes"]:
        shown, glossary = (structure, document.get("conflict")), document["study"]["glossary"]
        draw = partial(diagram.graph_figure, *shown, glossary=glossary)
        vector = partial(diagram.evidence_graph, *shown, glossary=glossary)
        found["graph"] = Chart("The evidence graph", diagram.CAPTION, draw, stamp, vector)
    record = shown_record(record)
    for each in captioned(record):
        found[each.name] = Chart(each.title, each.caption, partial(each.plot, record), stamp)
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
