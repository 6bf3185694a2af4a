"""The estimates that the page sets side by side when a source is switched off, with every number already written."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from consilience.analysis.results.document import Document
from consilience.analysis.trials.results import Accuracy, MetaAnalysis
from consilience.errors import listing
from consilience.output.measures import MeasureScale
from consilience.output.names import StudyNames
from consilience.output.section import Finding
from consilience.output.sections.trials.outcomes import sentence
from consilience.output.wording import digits_for, mc_error, signif

Row: TypeAlias = dict[str, Any]
MAX_NAMED = 4


def estimates_of(document: Document, withheld: str = "") -> list[Row]:
    """The trials' effects in their own measure, and then the other quantities, which may be `withheld` for a reason.

    A row has numbers, or the reason that it is `withheld`. Rows of one `axis` are drawn to one scale.
    """
    outcomes, tests = document.get("trials", {}), document.get("accuracy", {})
    several, rows = len(outcomes) + len(tests) > 1, list[Row]()
    for name, outcome in outcomes.items():
        rows += _under(name, several, _of_outcome(outcome))
    for name, test in tests.items():
        rows += _under(name, several, _of_test(test))
    models: list[MetaAnalysis | Accuracy] = [*outcomes.values(), *tests.values()]
    shown = {variable for each in models for variable in each["nodes"].values()}
    names, glossary = StudyNames(document), document["study"]["glossary"]
    for node in (node for node in document["study"]["quantities"] if node.partition("[")[0] not in shown):
        numbers = {"withheld": withheld} if withheld else _plain(document["summary"][node])
        rows.append({"name": node, "label": names.label(node), "generated": node in glossary, **numbers})
    return rows


def left_to_the_prior(document: Document, full: Document) -> Iterator[Finding]:
    """What a switch has done to each network or pool of trials, if it left an estimate with no evidence."""
    outcomes, tests = document.get("trials", {}), document.get("accuracy", {})
    models: dict[str, MetaAnalysis | Accuracy] = {**outcomes, **tests}
    for name, found in models.items():
        of = f" of {name}" if len(models) > 1 else ""
        now = found.get("uninformed", {})
        before = (full["trials"][name] if name in outcomes else full["accuracy"][name]).get("uninformed", {})
        if not (lost := [each for each in now if each not in before]):
            continue
        if not found["studies"] and not found["other_evidence"]:
            yield Finding(f"No trial{of} is left.", "There is nothing to estimate it from.", "trials", True)
        else:
            what = ["the pooled value"] if "pooled" in found else lost
            headline = f"The trials{of} that are left give no estimate for {listing(what, MAX_NAMED)}."
            reasons = " ".join(dict.fromkeys(sentence(now[each]) for each in lost))
            yield Finding(headline, f"{reasons} What would rest on the prior is not shown.", "trials", True)


def _under(outcome: str, is_named: bool, rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        label = f"{outcome}: {row['label']}" if is_named else row["label"]
        axis = {"axis": f"{outcome}/{row['axis']}"} if "axis" in row else {}
        yield row | {"name": label, "label": label, "generated": True} | axis


def _of_outcome(found: MetaAnalysis) -> Iterator[Row]:
    scale, reference, uninformed = MeasureScale(found["measure"]), found["reference"], found["uninformed"]
    if "pooled" in found:
        yield {
            "label": f"Pooled {found['measure']}",
            **_measured(found["pooled"], scale, sentence(uninformed["pooled"]) if uninformed else ""),
        }
    for treatment in found["treatments"][1:] if found["effects"] else ():
        apart = [name for name in (treatment, reference) if name in uninformed]
        lacking = f"The evidence does not tie {apart[0]} to the rest." if apart else ""
        numbers = _measured(found["effects"][treatment][reference], scale, lacking)
        yield {"label": f"{treatment} against {reference}", "unit": scale.title, "axis": "effect", "null": 0} | numbers
    if between := found.get("heterogeneity"):
        numbers = _plain(between) if between["freedom"] > 0 else {"withheld": "Too few trials: it is only its prior."}
        yield {"label": "SD between trials", "unit": scale.additive.capitalize(), **numbers}


def _of_test(found: Accuracy) -> Iterator[Row]:
    for label, row in (("Sensitivity", found["sensitivity"]), ("Specificity", found["specificity"])):
        lacking = sentence(reason) if (reason := found.get("uninformed", {}).get(label.lower())) else ""
        yield {"label": label, "axis": "accuracy", **_measured(row, MeasureScale("proportion"), lacking)}


def _measured(row: Any, scale: MeasureScale, withheld: str) -> Row:
    """A summary in its own measure. `ends` stay on the scale of the results, so that a ratio is drawn as its log."""
    if withheld:
        return {"withheld": withheld}
    lower, median, upper = ends = [row[key] for key in ("q2.5", "median", "q97.5")]
    if scale.measure == "proportion":
        error = f"{mc_error(100 * row['median_mcse'])} points"
    else:
        error = mc_error(row["median_mcse"] * (scale.natural(median) if scale.is_ratio else 1))
    return {
        "ends": ends,
        "median": scale.number(median, upper - lower),
        "interval": scale.limits(lower, upper),
        "mcse": error,
        "converged": row["converged"],
    }


def _plain(row: Any) -> Row:
    digits = digits_for(row["median"], row["sd"])
    lower, median, upper = ends = [row[key] for key in ("q2.5", "median", "q97.5")]
    return {
        "ends": ends,
        "median": signif(median, digits),
        "interval": f"{signif(lower, digits)} to {signif(upper, digits)}",
        "mcse": mc_error(row["median_mcse"]),
        "converged": row["converged"],
    }
