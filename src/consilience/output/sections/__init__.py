"""The topics of the output, a module for each, in the order in which the report has them."""

from dataclasses import replace

from consilience.analysis.results.document import Document, Record
from consilience.output.section import Report
from consilience.output.sections import (
    appendix,
    bias,
    computation,
    conflict,
    costs,
    decision,
    estimates,
    fit,
    graph,
    heterogeneity,
    identifiability,
    influence,
    methods,
    other_priors,
    precision,
    research,
    scenarios,
    sensitivity,
    splits,
    translation,
    trials,
)

SECTIONS = [
    *trials.SECTIONS,
    graph.SECTION,
    fit.SECTION,
    conflict.SECTION,
    replace(splits.SECTION, title_beside_trials="Each split in detail", checks_evidence=True),
    heterogeneity.SECTION,
    bias.SECTION,
    influence.SECTION,
    estimates.SECTION,
    scenarios.SECTION,
    identifiability.SECTION,
    other_priors.SECTION,
    sensitivity.SECTION,
    decision.SECTION,
    costs.SECTION,
    research.SECTION,
    precision.SECTION,
    computation.SECTION,
    computation.WARNINGS,
    methods.SECTION,
    methods.REFERENCES,
    appendix.SECTION,
    translation.SECTION,
]


def report_of(results: Record | Document) -> Report:
    """The report of some results. A document alone gives all but the figures that need draws."""
    return Report(results if isinstance(results, Record) else Record(results, {}, {}, {}), SECTIONS)
