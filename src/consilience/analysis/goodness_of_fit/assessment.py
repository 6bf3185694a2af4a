"""The fit of each observation and of the whole: Tables 2 to 5 of Ades and Cliffe (2002), for any model."""

import math
from dataclasses import dataclass
from typing import TypedDict, cast

import numpy as np

from consilience.analysis.goodness_of_fit import deviance
from consilience.analysis.posterior import weighted
from consilience.analysis.posterior.draws import Draws, add_by_owner, owners
from consilience.analysis.posterior.expectations import Expectations, expectations, fitted_value, tail_probability
from consilience.analysis.runner import Part, Reads
from consilience.engine.diagnostics import BatchMeans, Estimate, batch_error
from consilience.engine.graph.graph import Evidence, Graph
from consilience.engine.graph.nodes import Sources
from consilience.engine.sampling.fit import Fit
from consilience.language.maths.arrays import Array, Index, joined
from consilience.language.maths.calculus import evaluate, subterms
from consilience.language.maths.terms import LITERAL, ZERO, Term, as_term
from consilience.messages import Message, recorded, warning

# An SD of this many widths of the 95% interval; a normal's is a quarter.
LONG_TAIL = 2
MAX_DRAWS, MIN_DRAWS, MAX_EVALUATIONS = 4000, 500, 5_000_000


class LooPValue(TypedDict):
    """An item's columns from the fit that left its source out."""

    loo_p: float
    loo_p_mcse: float
    loo_p_extrapolated: bool
    loo_reliable: bool


class Item(LooPValue):
    """The fit of one observation, on its own scale: in counts, for a binomial with that `total`."""

    observed: float
    total: float
    fitted: float
    fitted_mcse: float
    fitted_sd: float
    fitted_lower: float
    fitted_upper: float
    deviance: float
    deviance_mcse: float
    leverage: float
    leverage_mcse: float
    residual: float
    residual_mcse: float
    p_extreme: float
    p_extreme_mcse: float
    replicate_lower: float
    replicate_upper: float
    sd_alone: float
    cv_alone: float
    cv: float
    precision_gain: float
    precision_gain_mcse: float


class SourceFit(TypedDict):
    """A source's shares of the totals."""

    observations: int
    residual_deviance: float
    residual_deviance_mcse: float
    pD: float
    pD_mcse: float
    DIC: float
    DIC_mcse: float
    residual_DIC: float
    residual_DIC_mcse: float


class Elpd(TypedDict):
    """The expected log predictive density, its Monte Carlo error, and its standard error over data sets."""

    elpd_loo: float
    elpd_loo_mcse: float
    elpd_loo_se: float


class OverallFit(SourceFit, Elpd):
    deviance: float
    deviance_mcse: float
    min_residual_deviance: float
    squared_residuals: float
    squared_residuals_mcse: float
    ppp: float
    ppp_mcse: float


@dataclass(frozen=True)
class FitAssessment:
    """The fit of each observation that has weight, of them all, and of each source. What needs leaving out is NaN."""

    items: dict[str, Item]
    overall: OverallFit
    by_source: dict[str, SourceFit]
    warnings: list[Message]

    def mean_deviance(self, labels: list[str]) -> float:
        """The mean residual deviance of these observations; 0 if it is not known."""
        deviances = [self.items[label]["deviance"] for label in labels if label in self.items]
        return float(np.nan_to_num(np.mean(deviances or [0])))


def assess(fit: Fit, sources: Sources) -> FitAssessment:
    graph = fit.chains.density.graph
    items: dict[int, Item] = {}
    # Each total is held as its mean, then its batch means.
    full, plugged, residual, squares = np.zeros((4, 1 + BatchMeans.BATCHES))
    warnings = []
    owner, shares = owners(graph, list(sources.values())), np.zeros((3, len(sources) + 1, len(full)))
    observed = graph.observations[fit.chains.density.weights[graph.observations] > 0]
    intervals, _, check = predictive_checks(Draws.of(fit, draws_for(len(observed))), [observed])
    for found in expectations(fit, graph.is_likelihood & (fit.chains.density.weights > 0), _terms):
        rows, means = found.evidence.rows, found.means
        own_by_row = -2 * means["log likelihood"].with_batches
        own = own_by_row.sum(axis=0)
        full += own
        if found.evidence.kind == "trick":
            varies = np.ptp(own) > 1e-9 * (1 + abs(own[0]))
            plugged += math.nan if varies else own
            residual += math.nan if varies else 0
            if varies:
                warnings.append(
                    warning(
                        "trick-unchecked",
                        f"{graph.nodes.label(rows.block.named[rows.numbers[0]])} is read as "
                        f"{'a bare term of the likelihood' if rows.block.device else 'a ones or zeros trick'}. "
                        "It has no fitted value, so it is not checked or left out, and there is no pD or DIC. "
                        'If it states a prior, mark it as a "prior" under [roles].',
                        rows.block.span,
                    )
                )
            continue
        at_means = deviance.plug_in_deviance(found, graph.nodes.values[rows.slots])
        plugged += at_means.sum(axis=0)
        residual += means["deviance"].with_batches.sum(axis=0)
        with np.errstate(all="ignore"):
            leverage = own_by_row - at_means
            columns, residuals = _columns(found, graph, leverage)
        for total, values in zip(shares, (means["deviance"].with_batches, own_by_row, leverage), strict=True):
            add_by_owner(total, owner[rows.slots], values)
        columns["replicate_lower"], columns["replicate_upper"] = intervals[:, rows.slots]
        squares += (residuals**2).sum(axis=0)
        for row, slot in enumerate(rows.slots.tolist()):
            items[slot] = cast(Item, {name: column[row].item() for name, column in columns.items()})
    effective = full - plugged
    if effective[0] < -3 * batch_error(effective[1:]) - 1e-6:
        warnings.append(
            warning(
                "negative-pd", "pD is negative, so the posterior mean is a poor summary here: do not rely on pD or DIC."
            )
        )
    totals = {
        "deviance": full,
        "pD": effective,
        "DIC": full + effective,
        "residual_deviance": residual,
        "residual_DIC": residual + effective,
        "squared_residuals": squares,
    }
    overall: dict[str, float] = {"observations": len(items)}
    for name, total in totals.items():
        overall |= {name: float(total[0]), f"{name}_mcse": float(batch_error(total[1:]))}
    overall["min_residual_deviance"] = deviance.least_residual_deviance(fit) if residual[0] >= 0 else math.nan
    overall |= {"ppp": check["value"], "ppp_mcse": check["se"]}
    overall |= dict.fromkeys(Elpd.__annotations__, math.nan)
    named = {graph.nodes.label(slot): items[slot] for slot in sorted(items)}
    return FitAssessment(
        named, cast(OverallFit, overall), _by_source(sources, fit.chains.density.weights, shares), warnings
    )


def _by_source(sources: Sources, weights: Array, shares: Array) -> dict[str, SourceFit]:
    """Nothing, if every source is one observation: the items say it all."""
    if all(len(members) == 1 for members in sources.values()):
        return {}
    residual, full, effective = shares
    totals = {"residual_deviance": residual, "pD": effective, "DIC": full + effective}
    totals["residual_DIC"] = residual + effective
    columns = {name: total[:, 0] for name, total in totals.items()}
    columns |= {f"{name}_mcse": batch_error(total[:, 1:]) for name, total in totals.items()}
    return {
        name: cast(SourceFit, {"observations": count, **{key: float(column[row]) for key, column in columns.items()}})
        for row, (name, members) in enumerate(sources.items())
        if (count := int((weights[members] > 0).sum()))
    }


def _terms(evidence: Evidence) -> dict[str, Term]:
    if evidence.kind == "trick":
        return {"log likelihood": evidence.log_likelihood}
    # Squares are taken about the observation, which keeps their digits when the values are large.
    gap = fitted_value(evidence) - (evidence.value if evidence.kind == "measured" else 0)
    return {
        "log likelihood": evidence.log_likelihood,
        "deviance": deviance.residual_deviance(evidence),
        "tail": tail_probability(evidence),
        "gap": gap,
        "squared gap": gap * gap,
        **deviance.plug_in_terms(evidence),
    }


def _columns(found: Expectations, graph: Graph, leverage: Array) -> tuple[dict[str, Array], Array]:
    """Each of `Item`'s values by row, and the residuals with their batches."""
    evidence, means, nodes = found.evidence, found.means, graph.nodes
    law, count = evidence.rows.block.law, len(evidence.rows)
    observed = nodes.values[evidence.rows.slots]
    gap, squared = means["gap"].with_batches, means["squared gap"].with_batches
    variance = squared - 2 * gap[:, :1] * gap + gap[:, :1] ** 2
    varies = np.ptp(found.fitted_draws, axis=1) != 0
    sd = np.where(varies, np.sqrt(np.maximum(variance[:, 0], 0)), 0)
    lower, upper = np.quantile(found.fitted_draws, [0.025, 0.975], axis=1)
    # A mean and an SD that a few wild draws decide are not given.
    wild = sd > LONG_TAIL * (upper - lower)
    gap[wild], sd[wild] = np.nan, np.nan
    # The delta method: how a batch's variance moves a value that is divided by the SD.
    shrinkage = 1 - (variance / variance[:, :1] - 1) / 2
    residuals = np.where((varies & ~np.isnan(observed))[:, None], -gap / sd[:, None] * shrinkage, np.nan)
    # These need only data, and come out as NaN where an unknown enters, such as an estimated variance.
    alone = law.distribution.variance_alone(evidence.value, *law.arguments)
    from_data = evaluate(
        [as_term(alone), as_term(law.distribution.total(*law.arguments))],
        evidence.rows.reader(lambda slots: nodes.values[slots]),
    )
    variance_alone, total = (np.broadcast_to(column, count) for column in from_data)
    fitted = gap[:, 0] + np.nan_to_num(observed)
    gain = np.where(varies & ~np.isnan(observed), variance_alone / sd**2, np.nan)
    tail = np.clip(means["tail"].mean, 0, 1)
    columns = {
        "observed": observed,
        "total": total,
        "fitted": fitted,
        "fitted_mcse": batch_error(gap[:, 1:]),
        "fitted_sd": sd,
        "fitted_lower": lower,
        "fitted_upper": upper,
        "deviance": means["deviance"].mean,
        "deviance_mcse": batch_error(means["deviance"].batches),
        "leverage": leverage[:, 0],
        "leverage_mcse": batch_error(leverage[:, 1:]),
        "residual": residuals[:, 0],
        "residual_mcse": batch_error(residuals[:, 1:]),
        "p_extreme": np.minimum(tail, 1 - tail),
        "p_extreme_mcse": batch_error(means["tail"].batches),
        "loo_p": np.full(count, np.nan),
        "loo_p_mcse": np.full(count, np.nan),
        "loo_p_extrapolated": np.zeros(count, bool),
        "loo_reliable": np.zeros(count, bool),
        "sd_alone": np.sqrt(variance_alone),
        "cv_alone": np.sqrt(variance_alone) / np.abs(observed),
        "cv": sd / np.abs(fitted),
        "precision_gain": gain,
        "precision_gain_mcse": 2 * gain * batch_error(shrinkage[:, 1:]),
    }
    return columns, residuals


def draws_for(observations: int) -> int:
    return int(np.clip(MAX_EVALUATIONS // (observations + 1), MIN_DRAWS, MAX_DRAWS))


def predictive_checks(draws: Draws, units: list[Index]) -> tuple[Array, list[Estimate], Estimate]:
    """By slot, the 95% interval of a replicate; and for each unit and for all, how often one would fit worse.

    Misfit is the residual deviance, or minus the log likelihood where there is none. Censored values take no part.
    """
    graph, rng = draws.graph, (draws.seeds / "replicates").generator()
    owner, intervals = owners(graph, units), np.full((2, graph.nodes.size), np.nan)
    excess, counted = np.zeros((len(units), draws.count)), np.zeros(len(units), bool)
    for part, read in draws.evidence(joined(units)):
        replicates, law = draws.replicates(part, read, rng), part.rows.block.law
        if part.kind != "measured" or np.isnan(replicates).all():
            continue
        intervals[:, part.rows.slots] = np.quantile(replicates, [0.025, 0.975], axis=1, method="inverted_cdf")
        saturated = law.saturated(part.value)
        undefined = any(term.operation is LITERAL and np.isnan(term.number) for term in subterms(saturated))
        misfit = (ZERO if undefined else saturated) - part.log_likelihood
        (observed,) = draws.terms(part, read, misfit)
        inputs = [*map(read, range(len(part.rows.block.inputs))), replicates]
        with np.errstate(all="ignore"):
            add_by_owner(excess, owner[part.rows.slots], evaluate([misfit], inputs.__getitem__)[0] - observed)
        counted[owner[part.rows.slots]] = True
    totals = np.vstack([excess, excess.sum(axis=0)])
    worse = np.where(np.isnan(totals), np.nan, (totals > 1e-9) + (np.abs(totals) <= 1e-9) / 2)
    p = np.where([*counted, counted.any()], weighted.mean_and_error(worse, draws.equal_weights), np.nan)
    # If no replicate falls on one side, the error is still about one draw's share.
    p[1] = np.maximum(p[1], 1 / draws.count)
    *each, whole = (Estimate(value=value, se=se) for value, se in p.T.tolist())
    return intervals, each, whole


ASSESSMENT = Part(
    "assessment",
    lambda analysis: assess(analysis.fit, analysis.problem.sources),
    messages=lambda found, _: recorded(found.warnings),
    reads=Reads.ROLES,
)
ITEMS = Part("items", lambda analysis: analysis[ASSESSMENT].items, needs=(ASSESSMENT,))
FIT = Part("fit", lambda analysis: analysis[ASSESSMENT].overall, needs=(ASSESSMENT,))
FIT_BY_SOURCE = Part(
    "fit_by_source", lambda analysis: analysis[ASSESSMENT].by_source or None, needs=(ASSESSMENT,), chosen_by=("fit",)
)
