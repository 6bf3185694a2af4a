"""Every figure that a result can have, for the page, `.plot()` and the exports. The names are public."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from consilience.report.chart import Chart
from consilience.report.plots import conflict, decision, fit, posterior, priors, research, strips
from consilience.report.verdicts import verdicts
from consilience.results.document import Document, Record


def figures(record: Record) -> dict[str, Chart]:
    """By name, in the report's order. One may still turn out to have nothing to draw."""
    document, found = record.document, {}

    def add(name: str, wanted: object, plot: Callable[[Record], Figure | None], title: str) -> None:
        if wanted:
            found[name] = Chart(title, "", partial(plot, record), stamp(document))

    fitted, decided = "imported" not in document, document.get("decision", {})
    valued = "evppi" in decided or document.get("precision")
    add("deviance", document.get("items"), fit.deviances, "Each observation's share of the misfit")
    add("leverage", document.get("items"), fit.leverages, "Leverage against deviance")
    add("direct-indirect", document.get("conflict"), conflict.splits, "Direct against indirect evidence")
    add("conflict", verdicts(document), conflict.conflict, "How surprising each part of the evidence is")
    add("tipping", document.get("bias"), conflict.tipping, "The decision at each size of bias")
    add("leave-out", document.get("influence"), conflict.influence, "The first quantity without each source")
    add("strips", len(record.profiles), strips.comparison, "Prior, posterior and scenarios")
    add("posterior", fitted, posterior.posteriors, "Posterior distributions")
    add("learning", "identifiability" in document, priors.learning, "Prior against posterior")
    add("sensitivity", document.get("sensitivity"), priors.sensitivity, "Sensitivity to power-scaling")
    add("net-benefit", decided, decision.net_benefit, "The best strategy against the next best")
    add("plane", record.plane, decision.plane, "The cost-effectiveness plane")
    add("acceptability", decided.get("curves"), decision.acceptability, "Acceptability curves")
    add("expected-loss", decided.get("curves"), decision.expected_loss, "Expected loss, and the EVPI")
    add("evppi", valued, research.inputs, "What it would be worth to learn each input exactly")
    add("evsi", valued, research.studies, "The proposed studies, by size")
    add("traces", fitted, posterior.traces, "The chains of the nodes that mix most slowly")
    return found


def stamp(document: Document) -> str:
    cautions = ["Not converged"] * (not document["converged"]) + ["Simulated data"] * document.get("simulated", False)
    return " · ".join(cautions)
