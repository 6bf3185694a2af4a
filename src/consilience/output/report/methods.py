"""What this run did, as the methods section of a paper would say it."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from consilience.analysis.criticism.conflict.checks import CONFLICT_BELOW, SUSPECT_BELOW, Conflict
from consilience.analysis.criticism.conflict.multiplicity import holm
from consilience.analysis.results.document import Document, Record
from consilience.analysis.sensitivity.change import MATERIAL
from consilience.analysis.sensitivity.power_scaling import THRESHOLD
from consilience.engine.sampling.fit import Goal
from consilience.errors import counted, listing
from consilience.output.report.references import Citations, Work
from consilience.output.report.wording import Names, decimals, figure

SPLIT_KINDS = {
    "source": "source",
    "group": "random-effect group",
    "loop": "loop",
    "prior": "prior",
    "split": "chosen comparison",
}


class Methods(NamedTuple):
    """`paragraphs` are by their headings."""

    paragraphs: dict[str, str]
    references: list[Work]


def methods(record: Record) -> Methods:
    document, cite = record.document, Citations()
    parts = {
        "The draws": _imported(document),
        "Model and data": _model(document, cite),
        "Computation": _sampling(document, cite),
        "Summaries": _summaries(record, cite),
        "Fit": _fit(document, cite),
        "Conflict": _conflict(document, cite),
        "Influence": _influence(document, cite),
        "Sensitivity": _sensitivity(document, cite),
        "Decision": _decision(document, cite),
        "Value of information": _research(document, cite),
    }
    paragraphs = {heading: text for heading, sentences in parts.items() if (text := " ".join(sentences))}
    return Methods(paragraphs, cite.cited)


def _software(document: Document) -> str:
    return f"consilience {document['versions']['consilience']}"


def _quoted(names: list[str], most: int) -> str:
    return listing([f"“{name}”" for name in names], most)


def _imported(document: Document) -> Iterator[str]:
    if imported := document.get("imported"):
        yield (
            f"We analysed {imported['chains'] * imported['draws']:,} draws from a model that was run elsewhere, with "
            f"{_software(document)}. That model was not checked."
        )
        yield from ["The draws failed the checks of convergence, so the results are unreliable."] * (
            not document["converged"]
        )


def _model(document: Document, cite: Citations) -> Iterator[str]:
    if not (sampling := document.get("sampling")):
        return
    count = document["fit"]["observations"] if "fit" in document else len(document.get("items", {}))
    sources = len(document.get("sources") or document.get("influence") or document.get("fit_by_source", {}))
    evidence = (
        counted(count, "observation") + f" from {counted(sources, 'source')}" * bool(sources)
        if count
        else "the evidence"
    )
    yield (
        f"We combined {evidence} in one Bayesian model {cite('synthesis')}, written in the BUGS language "
        f"{cite('bugs')}, with {counted(sampling['parameters'], 'parameter')} that the data bear on."
    )
    yield from ["The data were simulated, and describe no real population."] * document.get("simulated", False)
    if (found := document.get("identifiability")) and not found["reason"]:
        yield (
            "The gradients of the observations' log likelihoods in "
            f"{counted(found['parameters'], 'top-level parameter')} had a rank of {found['rank']:,.0f}. That leaves "
            f"{counted(int(found['degrees_of_freedom']), 'degree')} of freedom for the sources to check each other."
        )
    if found and found["without_data"]:
        yield f"No data informed {listing(found['without_data'], 5)}."


def _sampling(document: Document, cite: Citations) -> Iterator[str]:
    if not (sampling := document.get("sampling")):
        return
    summed, stepped, thinning = sampling.get("summed", 0), sampling.get("stepped", 0), sampling.get("thinning", 1)
    warmup = f", after {sampling['warmup']:,} of warm-up" * bool(sampling["parameters"])
    yield (
        f"With {_software(document)} and the seed {document['seed']}, we ran {sampling['chains']} chains of "
        f"{sampling['draws']:,} draws each{warmup}{f', keeping one iteration in {thinning:,}' * (thinning > 1)}."
    )
    if smooth := sampling["parameters"] - summed - stepped:
        yield f"The No-U-Turn sampler {cite('nuts')} updated {counted(smooth, 'parameter')}."
    if stepped:
        yield f"Gibbs or slice steps {cite('slice')} updated {counted(stepped, 'parameter')}."
    if summed:
        yield f"We summed {counted(summed, 'discrete parameter')} out of the density."
    yield "Any nodes with no data below them were simulated forward from each draw."
    if (stages := sampling.get("stages", 1)) > 1:
        yield f"Feedback was cut in {stages} stages, with an inner chain for each upstream draw {cite('cut')}."
    if rows := [row for row in document["summary"].values() if not math.isnan(row["ess"])]:
        yield (
            f"We required a rank-normalised R-hat under {Goal.rhat} and a bulk effective sample size (ESS) of "
            f"{sampling['target_ess']:,} {cite('rhat')}. Over {counted(len(rows), 'monitored node')}, the largest "
            f"R-hat was {max(row['rhat'] for row in rows):.3f} and the least ESS "
            f"{min(row['ess'] for row in rows):,.0f}."
        )
    if smooth:
        diverged = f"{sampling['divergences']:,}" if sampling["divergences"] else "None"
        yield f"{diverged} of the draws ended in a divergence."
    yield from ["The sampler did not converge, so the results are unreliable."] * (not document["converged"])


def _summaries(record: Record, cite: Citations) -> Iterator[str]:
    if "sampling" in record.document:
        yield (
            "We report posterior means, or medians where a posterior is skewed, and central 95% credible intervals, "
            "with Monte Carlo standard errors (MCSE)."
        )
        if len(record.profiles):
            yield f"Priors and posteriors are drawn as density strips {cite('strips')}."


def _how_left_out(ways: list[str], noun: str, cite: Citations) -> str:
    """`ways` has each one's method, or nothing if it gave no reliable result."""
    counts = Counter(ways)
    parts = [f"{counts['refit']:,} by refitting the model"] * bool(counts["refit"])
    if counts["PSIS"]:
        parts.append(f"{counts['PSIS']:,} by Pareto-smoothed importance sampling {cite('psis')}")
    if failed := len(ways) - counts["refit"] - counts["PSIS"]:
        parts.append(f"{failed:,} with no reliable result")
    return f"We left out each {noun} in turn: {listing(parts)}."


def _fit(document: Document, cite: Citations) -> Iterator[str]:
    if (fit := document.get("fit")) and math.isfinite(fit["residual_deviance"] + fit["pD"]):
        yield (
            f"We judged fit by the posterior mean residual deviance, which was {decimals(fit['residual_deviance'], 1)} "
            f"(MCSE {figure(fit['residual_deviance_mcse'], 1)}) for {counted(fit['observations'], 'data point')}. The "
            f"effective number of parameters, pD, was {decimals(fit['pD'], 1)} (MCSE {figure(fit['pD_mcse'], 1)}), and "
            f"the deviance information criterion {cite('dic')} was {decimals(fit['DIC'], 1)} (MCSE "
            f"{figure(fit['DIC_mcse'], 1)}). For pD we plugged in the posterior mean of each observation's fitted "
            "value, or of its logarithm for positive continuous data."
        )
    if rows := document.get("cross_validation", {}).values():
        yield _how_left_out(ways := [row["method"] * row["reliable"] for row in rows], "observation", cite)
        if "refit" in ways:
            yield f"After a refit, the predictive density came from bridge sampling {cite('bridge')}."


def _sharper_than_holm(rows: list[Conflict], times: int) -> bool:
    """The results do not say which adjustment was made, but only the step-down maximum can beat Holm's bound."""
    bound = np.minimum(times * holm(np.array([row["p"] for row in rows])), 1)
    return bool((np.array([row["p_adjusted"] for row in rows]) < bound * (1 - 1e-9)).any())


def _conflict(document: Document, cite: Citations) -> Iterator[str]:
    rows = list(document.get("conflict", {}).values())
    if tested := [row for row in rows if not math.isnan(row["p"])]:
        kinds = [counted(count, SPLIT_KINDS[kind]) for kind, count in Counter(row["kind"] for row in tested).items()]
        yield (
            f"We checked {listing(kinds)} for conflict by node splitting {cite('splits')}. Each split compares an "
            "estimate from the direct evidence, under a reference prior, with one from everything else."
        )
        for method, words in (("PSIS", "importance sampling"), ("prediction", "a predictive check")):
            if count := sum(row["method"] == method for row in tested):
                source = f" {cite('psis')}" if method == "PSIS" else ""
                yield f"For {count:,} of them, {words}{source} took the place of a refit."
        family = [row["kind"] if row["kind"] in ("split", "loop") else "" for row in tested]
        families = {key: [row for row, own in zip(tested, family, strict=True) if own == key] for key in family}
        shared = 2 if {"", "loop"} <= families.keys() else 1
        if any(_sharper_than_holm(own, 1 if key == "split" else shared) for key, own in families.items()):
            yield (
                f"We adjusted the p-values for the number of checks by the step-down maximum {cite('step-down')}, "
                f"with Holm's adjustment {cite('holm')} as an upper bound."
            )
        elif len(tested) > len(families):
            yield f"We adjusted the p-values for the number of checks by Holm's method {cite('holm')}."
        if "split" in families and len(families) > 1:
            yield "The chosen comparisons were a separate family."
        yield f"An adjusted p under {CONFLICT_BELOW} was a conflict, and one under {SUSPECT_BELOW} a possible one."
        if any(row["kind"] == "loop" for row in tested):
            yield (
                "For a loop, all the direct evidence on one quantity was given an inconsistency parameter, which a "
                "trial's two arms shared equally. The loops had half of the error rate, and the other checks half."
            )
    if document.get("heterogeneity"):
        yield "We measured heterogeneity by I², from the random effects' variance and a typical sampling variance."
    if untested := len(rows) - len(tested):
        yield f"There was no p-value for {counted(untested, 'further split' if tested else 'node split')}."
    if biased := [
        name for name, check in document.get("bias", {}).items() if not check["reason"] and check["source"] == name
    ]:
        decided = any(check["switches"] for check in document["bias"].values())
        yield (
            f"For {_quoted(biased, 4)}, we looked for the bias at which the source would agree with the rest"
            f"{', and refitted the model over a range of biases to see if the decision changed' * decided}."
        )


def _influence(document: Document, cite: Citations) -> Iterator[str]:
    if checks := document.get("sources", {}).values():
        yield _how_left_out([row.get("method", "refit") * row["converged"] for row in checks], "source", cite)
        if any(row["loo_p"] >= 0 for row in checks):
            yield (
                "Its data were set against their prediction by two-sided mid-p values, testing a source of several "
                "observations for one outlier and for a shared shift. These were adjusted for the false discovery rate "
                f"{cite('false-discovery')}."
            )
    if document.get("influence"):
        yield "A source's influence is the shift in a posterior mean without it, in the SDs of the full analysis."


def _sensitivity(document: Document, cite: Citations) -> Iterator[str]:
    if document.get("sensitivity"):
        yield (
            f"We measured sensitivity to the priors and to the likelihood by power-scaling {cite('power-scaling')}, in "
            f"the limit of a small change, and took {THRESHOLD} or more as notable."
        )
    if "other_priors" in document and (refits := document["other_priors"]["refits"]):
        yield (
            f"We refitted the model under {counted(len(refits), 'other set')} of priors for the parameters that "
            f"the data bear on, and took a change of {MATERIAL} SDs in a median or an end of a 95% interval as notable."
        )
    if scenarios := document.get("scenarios"):
        yield f"We refitted the model in {counted(len(scenarios), 'scenario')}: {_quoted(list(scenarios), 8)}."
        if cut := [name for name, each in scenarios.items() if each.get("sampling", {}).get("stages", 1) > 1]:
            yield f"Feedback was cut {cite('cut')} in {_quoted(cut, 4)}."
        if failed := [name for name, each in scenarios.items() if not each["converged"]]:
            yield f"The sampler did not converge in {_quoted(failed, 4)}."


def _decision(document: Document, cite: Citations) -> Iterator[str]:
    if not (decision := document.get("decision")):
        return
    names = Names(document)
    strategies = _quoted(list(map(names.label, decision["expected_net_benefit"])), 8)
    yield f"We compared {strategies} by expected net benefit, over {decision['draws']:,} draws."
    if rare := decision.get("rare_events"):
        yield f"Rare values of {listing(rare, 4)} were drawn in strata of their own, with importance weights."
    if curves := decision.get("curves"):
        yield (
            f"A unit of effect was valued at {names.money(decision['willingness_to_pay'], 4)}, and acceptability "
            f"curves {cite('acceptability')} cover values up to {names.money(curves[-1]['willingness_to_pay'])}. "
            "Dominated strategies, including those dominated by a mix of two others, have no incremental "
            "cost-effectiveness ratio."
        )
    scaled = f", multiplied by {names.multiplier(decision)} for the people or years affected" * (
        decision["multiplier"] != 1
    )
    yield (
        "The expected value of perfect information is the mean loss from adopting the strategy that is best on "
        f"average{scaled}. It was {names.with_error(decision['evpi'])}."
    )


def _research(document: Document, cite: Citations) -> Iterator[str]:
    decision, precision = document.get("decision", {}), document.get("precision", {})
    found = decision if "evppi" in decision else next(iter(precision.values()), None)
    if not found:
        return
    if precision:
        yield (
            f"For the precision of the estimates, we valued information by the expected fall in posterior variance "
            f"{cite('precision')}."
        )
    if found["evppi"]:
        yield (
            "We estimated the expected value of partial perfect information for "
            f"{counted(len(found['evppi']), 'input')}"
            f"{' or groups' * any(map(Names(document).is_group, found['evppi']))} by nonparametric regression "
            f"{cite('evppi')}, on up to {document['research']['draws']:,} draws. Terms were chosen by marginal "
            "likelihood, and checked on draws that they were not fitted to."
        )
    designs = [_quoted(list(found.get("evsi", {})), 4), "a repeat of each source" * bool(found.get("more_of_the_same"))]
    if any(designs):
        yield (
            f"For {', and for '.join(filter(None, designs))}, we simulated data from each draw, and regressed on their "
            f"summaries to give the expected value of sample information {cite('evsi')}."
        )
    for study, nested in found.get("evsi_nested", {}).items():
        if nested["value"] >= 0:
            yield f"The value of “{study}” was checked by {nested['refits']:,} refits, and mended if need be."
    yield (
        "The errors of these values allow for autocorrelation, but not for a relation that the regression missed, "
        "which would make a value too low."
    )
