"""The methods of a meta-analysis, as a paper would give them: the model, its priors, its summaries and its checks."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from consilience.analysis.posterior.significance import CONFLICT_BELOW, SUSPECT_BELOW
from consilience.analysis.results.document import Record
from consilience.analysis.trials.results import Accuracy
from consilience.errors import counted, listing
from consilience.output.references import Citations
from consilience.output.section import MethodsText
from consilience.output.sections.trials.agreement import MIN_DIC_GAP, fitted
from consilience.output.sections.trials.inconsistency import tested_splits, unfinished_splits
from consilience.output.sections.trials.leave_one_out import measured
from consilience.output.sections.trials.outcomes import ReportedOutcome, outcomes_of
from consilience.output.sections.trials.priors import refitted
from consilience.output.sections.trials.small_studies import ASYMMETRY_BELOW, is_tested, tests_of
from consilience.output.trial_reading import MODELS, studies

# What each prior is of, by its role in the model.
PRIOR_OF = {
    "effect": "each effect against the reference",
    "baseline": "each trial's baseline",
    "heterogeneity": "the standard deviation (SD) between studies",
    "pooled": "the pooled value",
    "slope": "the slopes",
    "subgroup": "each subgroup's difference",
    "class": "each class's mean",
    "class.sd": "the SD within classes",
    "bias": "the biases",
    "risk": "the absolute baseline",
    "cut-offs": "the cut-offs",
    "sensitivity": "the sensitivity",
    "specificity": "the specificity",
    "correlation": "the correlation",
}
# The works that a prior's or a test's own description can name.
NAMED_WORKS = {
    "Turner et al. (2012)": "turner-2012",
    "Turner et al. (2015)": "turner-2015",
    "Rhodes et al. (2015)": "rhodes",
    "Egger": "egger",
    "Deeks": "deeks",
    "score estimates": "harbord",
    "each study's size": "peters",
}


def _shared(by_name: Mapping[str, Iterable[str]]) -> Iterator[str]:
    """Each sentence once, in order. One that is not true of every outcome names those of which it is."""
    owners: dict[str, list[str]] = {}
    for name, sentences in by_name.items():
        for sentence in sentences:
            owners.setdefault(sentence, []).append(name)
    last: list[str] = list(by_name)
    for sentence, names in owners.items():
        if names == last or len(by_name) == 1:
            yield sentence
        else:
            yield f"For {'every outcome' if len(names) == len(by_name) else listing(names, len(names))}: {sentence}"
        last = names


def _of_outcomes(
    write: Callable[[ReportedOutcome, Citations], Iterable[str]],
) -> Callable[[Record, Citations], Iterable[str]]:
    return lambda record, cite: _shared({each.name: list(write(each, cite)) for each in outcomes_of(record.document)})


def _cited(words: str, cite: Citations) -> str:
    return (
        " ".join([words, "".join(cite(key) for name, key in NAMED_WORKS.items() if name in words)])
        .strip()
        .replace("][", ", ")
    )


def _priors(priors: Mapping[str, str], cite: Citations) -> str:
    stated = "; ".join(f"for {PRIOR_OF.get(role, role)}, {_cited(words, cite)}" for role, words in priors.items())
    return f"The priors were: {stated}."


def _model(outcome: ReportedOutcome, cite: Citations) -> Iterator[str]:
    analysis, model = outcome.analysis, MODELS[outcome.analysis["model"]]
    if outcome.is_pooled:
        yield (
            f"We pooled the {outcome.measure} over {outcome.counted()} by a Bayesian model with {model} {cite('glmm')}."
        )
    else:
        kind = "network" if outcome.is_network else "pairwise"
        yield (
            f"We did a Bayesian {kind} meta-analysis of {outcome.counted()} of "
            f"{counted(len(analysis['treatments']), 'treatment')}, as a generalised linear model with {model} "
            f"{cite('trials')}."
        )
        yield f"The measure was the {outcome.measure}, and the reference {outcome.reference}."
    yield f"The likelihood was {analysis['likelihood']}."
    records = analysis["studies"].values()
    if any(arm.get("events") == 0 for record in records for arm in record["arms"].values()):
        yield "Counts of zero were modelled as they are, with no continuity correction."
    if not outcome.is_pooled:
        yield "Treatments were compared only within trials, which keeps their randomisation."
    if outcome.is_network:
        yield "The model assumed consistency: that direct and indirect evidence estimate the same effects."
    if any(map(analysis.get, ("covariates", "subgroups", "biases"))):
        yield f"Characteristics of the {outcome.units} entered the same model, as a regression {cite('regression')}."
    yield from analysis["assumptions"]
    if others := analysis["other_evidence"]:
        yield f"The estimates also drew on {listing(others)}, in one joint model."


def _summaries(outcome: ReportedOutcome, cite: Citations) -> Iterator[str]:
    analysis = outcome.analysis
    if "heterogeneity" in analysis:
        yield (
            f"We describe heterogeneity by the SD between studies, by I² {cite('i-squared')} from that SD and a "
            "typical sampling variance, and by a 95% predictive interval for the true value in a new study "
            f"{cite('prediction')}."
        )
    if outcome.is_network and "ranks" in analysis:
        yield (
            "We ranked the treatments in each draw, and give each one's rank probabilities, its median rank with an "
            f"interval, and the surface under its cumulative ranking curve (SUCRA) {cite('sucra')}."
        )
    if "ranks" in analysis:
        yield f"A {analysis['better']} outcome was taken to be better."
    if uninformed := list(analysis["uninformed"]):
        what = outcome.subject("pooled") if outcome.is_pooled else f"the effect of {listing(uninformed)}"
        yield f"The data did not bound {what}, for which we give no estimate."


def _consistency(outcome: ReportedOutcome, cite: Citations) -> Iterator[str]:
    if fitted(outcome, "common") and fitted(outcome, "random"):
        yield (
            "We compared a common effect with random effects by the residual deviance and the deviance information "
            f"criterion (DIC) {cite('dic')}, taking a difference of {MIN_DIC_GAP} to favour a model."
        )
    if fitted(outcome, "unrelated"):
        yield (
            "For inconsistency in the whole network, we compared the model with one of unrelated mean effects "
            f"{cite('unrelated')}, by the DIC and by each data point's deviance."
        )
    if "p" in outcome.analysis.get("between_designs", {}):
        within = ", with the heterogeneity estimated within designs" if outcome.analysis["model"] == "random" else ""
        yield f"We tested for an interaction of design and treatment {cite('designs')} by least squares{within}."
    if tested := tested_splits(outcome):
        yield (
            f"For inconsistency in each comparison that had both, we set direct evidence against indirect "
            f"{cite('node-splitting')}, sharing the difference equally between the two arms {cite('side-splitting')}."
        )
        if any(len(study["arms"]) > 2 for study in outcome.analysis["studies"].values()):
            yield "A split left out those other arms of its direct trials that would have informed the indirect side."
        adjusted = (
            f"We adjusted the p-values by Holm's method {cite('holm')}. An adjusted p" if len(tested) > 1 else "A p"
        )
        yield f"{adjusted} under {CONFLICT_BELOW} was an inconsistency, and one under {SUSPECT_BELOW} a possible one."
    if unfinished := unfinished_splits(outcome):
        yield f"{counted(len(unfinished), 'split')} gave no result."


def _robustness(outcome: ReportedOutcome, cite: Citations) -> Iterator[str]:
    if measured(outcome):
        yield "We left out each study in turn, and took its influence as the largest move of any estimate, in its SDs."
    if made := refitted(outcome):
        yield f"We refitted the model under other priors for the SD between studies: {'; '.join(made)}."
    if outcome.analysis.get("thresholds", {}).get("comparisons"):
        yield (
            "We found the least bias in each trial, and in each comparison, that would change the treatment with the "
            f"best mean effect {cite('thresholds')}. The nearest were found by refitting the model, where the budget "
            "allowed, and the tables mark the others as linear approximations."
        )


def _small_studies(record: Record, cite: Citations) -> Iterator[str]:
    def sentences(method: str) -> Iterator[str]:
        yield (
            f"We tested for small-study effects by {_cited(method, cite)}, taking p < {ASYMMETRY_BELOW} as a sign of "
            "one."
        )

    return _shared(
        {
            name: list(sentences(test["method"])) if is_tested(test) else ["We did not test for small-study effects."]
            for name, _, test in tests_of(record.document)
        }
    )


def _of_test(test: Accuracy, cite: Citations) -> Iterator[str]:
    count = studies(len(test["studies"]))
    if test["model"] == "common":
        yield (
            f"We pooled sensitivity and specificity over {count} by a Bayesian binomial model, with a common value of "
            "each."
        )
    else:
        yield (
            f"We pooled sensitivity and specificity over {count} by a Bayesian bivariate model {cite('bivariate')}: "
            "the counts were binomial, with no continuity correction, and the two logits were jointly normal between "
            "studies."
        )
        yield "The summary point is that of the median study, and a 95% predictive region is for a new one."
    if "curve" in test:
        yield f"The summary ROC curve is that of the equivalent hierarchical model {cite('hsroc')}."
    yield "Likelihood ratios and the diagnostic odds ratio were calculated in each draw."
    if others := test["other_evidence"]:
        yield f"The estimates also drew on {listing(others)}, in one joint model."
    yield _priors(test["priors"], cite)


def _accuracy(record: Record, cite: Citations) -> Iterator[str]:
    return _shared({name: list(_of_test(test, cite)) for name, test in record.document["accuracy"].items()})


OF_TRIALS = [
    MethodsText("Meta-analysis", _of_outcomes(_model), 12),
    MethodsText("Priors", _of_outcomes(lambda outcome, cite: [_priors(outcome.analysis["priors"], cite)]), 14),
    MethodsText("Summaries", _of_outcomes(_summaries), 41),
    MethodsText("Heterogeneity and inconsistency", _of_outcomes(_consistency), 45),
    MethodsText("Robustness of the meta-analysis", _of_outcomes(_robustness), 46),
]
OF_ACCURACY = [MethodsText("Test accuracy", _accuracy, 15)]
OF_SMALL_STUDIES = [MethodsText("Robustness of the meta-analysis", _small_studies, 47)]
