"""What belongs to a study's trials, whose own sections report it, and what is left for the general ones."""

from collections.abc import Iterable, Iterator, Mapping

from consilience.analysis.results.document import Document, Outcome
from consilience.analysis.trials.results import Accuracy, MetaAnalysis
from consilience.output.measures import MeasureScale
from consilience.output.names import StudyNames

# The roles of the nodes that describe how studies differ.
SPREADS = ("heterogeneity", "sensitivity.sd", "specificity.sd", "correlation")
# Those with an element for each treatment, and their words.
BY_TREATMENT = {
    "effect": "{scale} of {treatment} against {reference}",
    "effect.new": "{scale} of {treatment} against {reference} in a new trial",
    "risk": "{absolute} on {treatment}",
    "risk.new": "{absolute} on {treatment} in a new trial",
}


def _analyses(document: Document) -> list[MetaAnalysis | Accuracy]:
    return [*document.get("trials", {}).values(), *document.get("accuracy", {}).values()]


def has_trials(document: Document) -> bool:
    """Whether the study has trials, or studies of a test's accuracy."""
    return bool(_analyses(document))


def roles_of(document: Document) -> dict[str, str]:
    """The role of each variable that the trials' sections report."""
    return {name: role for each in _analyses(document) for role, name in each["nodes"].items()}


def variable_of(node: str) -> str:
    return node.partition("[")[0]


def other_quantities(document: Document) -> list[str]:
    """The study's quantities, without those of its trials."""
    roles = roles_of(document)
    return [name for name in document["study"]["quantities"] if variable_of(name) not in roles]


def unchecked_quantities(document: Document) -> list[str]:
    """The quantities whose influence and scenarios are left to the general sections: those of tests, and the others."""
    told = {name for each in document.get("trials", {}).values() for name in each["nodes"].values()}
    return [name for name in document["study"]["quantities"] if variable_of(name) not in told]


def uninformed_in_decision(outcome: Outcome) -> list[str]:
    """The estimates, in words, that the trials leave to their priors, of each outcome whose decision uses one."""
    words = list[str]()
    for each in (each for each in outcome.get("trials", {}).values() if each.get("prior_in_decision")):
        lost = each["uninformed"]
        words += [f"the pooled {each['measure']}"] if "pooled" in each else [f"the effect of {name}" for name in lost]
        words += [f"the baseline {each['absolute']}"] if each.get("prior_in_baseline") else []
    return list(dict.fromkeys(words))


def has_informed_decision(outcome: Outcome) -> bool:
    """Whether it has a decision whose numbers may be shown."""
    return "decision" in outcome and not uninformed_in_decision(outcome)


def is_risk_informed(analysis: MetaAnalysis, treatment: str) -> bool:
    """Whether the data bound the baseline, and tie this treatment to the one that has it."""
    base = analysis["baseline_on"]
    is_tied = treatment == base or analysis["uninformed"].keys().isdisjoint((treatment, base))
    return is_tied and not analysis.get("prior_in_baseline")


def priors_in_words(document: Document, names: StudyNames, priors: Iterable[str]) -> list[str]:
    """Beside trials, by their labels: the user never saw the names of a model that was written for them."""
    return [names.in_a_sentence(name) if has_trials(document) else name for name in dict.fromkeys(priors)]


def is_spread(document: Document, node: str) -> bool:
    return roles_of(document).get(variable_of(node)) in SPREADS


def has_no_other_evidence(document: Document) -> bool:
    """Whether the trials are all the evidence. One with a weight of 0 is a source, but is not among the studies."""
    studies = {name for each in _analyses(document) for name in each["studies"]}
    if any(0 in each.get("weights", {}).values() for each in document.get("trials", {}).values()):
        return not any(each["other_evidence"] for each in _analyses(document))
    return bool(studies) and document["study"]["sources"].keys() <= studies


def has_only_trials(document: Document) -> bool:
    """Whether the trials are all the evidence, and their estimates all the quantities. There may be a decision."""
    return has_no_other_evidence(document) and not other_quantities(document)


def reported_nodes(document: Document) -> list[str]:
    """The monitored nodes. In a study of trials, only the quantities and those that the trials' sections report."""
    roles, quantities = roles_of(document), set(document["study"]["quantities"])
    return [name for name in document["summary"] if not roles or name in quantities or variable_of(name) in roles]


def uninformed_nodes(outcome: Outcome) -> set[str]:
    """The nodes that the trials' sections withhold, since they rest on their priors."""
    found = set[str]()
    for test in outcome.get("accuracy", {}).values():
        found |= {name for role, name in test["nodes"].items() if role.split(".")[0] in test.get("uninformed", ())}
    for analysis in outcome.get("trials", {}).values():
        lost = analysis["uninformed"]
        if "pooled" in analysis:
            found |= {name for role, name in analysis["nodes"].items() if lost and role in ("pooled", "pooled.new")}
        for role in BY_TREATMENT:
            for node, treatment in _by_treatment(analysis, role, outcome["summary"]).items():
                is_tied = treatment not in lost and analysis["reference"] not in lost
                if not (is_risk_informed(analysis, treatment) if role.startswith("risk") else is_tied):
                    found.add(node)
    return found


def _by_treatment(analysis: MetaAnalysis, role: str, summary: Mapping[str, object]) -> dict[str, str]:
    """The treatment of each element of a variable; nothing unless all are monitored."""
    elements = [name for name in summary if variable_of(name) == analysis["nodes"].get(role)]
    is_whole = len(elements) == len(analysis["treatments"])
    return dict(zip(elements, analysis["treatments"], strict=True)) if is_whole else {}


def logged_variables(document: Document) -> list[str]:
    """The trials' effects that are the logarithms of ratios."""
    ratios = [each for each in document.get("trials", {}).values() if MeasureScale(each["measure"]).is_ratio]
    return [each["nodes"]["effect"] for each in ratios]


def trial_labels(document: Document) -> dict[str, str]:
    """Words for the trials' effects, risks and heterogeneity, which say what scale they are on."""
    outcomes, labels = document.get("trials", {}), dict[str, str]()
    for outcome, analysis in outcomes.items():
        suffix = f", for {outcome}" if len(outcomes) > 1 else ""
        labels |= {node: words + suffix for node, words in _labels(analysis, document["summary"])}
    return labels


def _labels(analysis: MetaAnalysis, summary: Mapping[str, object]) -> Iterator[tuple[str, str]]:
    scale, nodes = MeasureScale(analysis["measure"]).additive, analysis["nodes"]
    if "heterogeneity" in nodes:
        yield nodes["heterogeneity"], "SD between studies"
    about = {"scale": scale, "reference": analysis["reference"], "absolute": analysis.get("absolute")}
    for role, words in BY_TREATMENT.items():
        for node, treatment in _by_treatment(analysis, role, summary).items():
            yield node, words.format(treatment=treatment, **about)
