"""Deviance: residual, at a plugged-in point, and at its least."""

import math
from dataclasses import replace

import numpy as np

from consilience.analysis.posterior.expectations import Expectations
from consilience.engine.density.density import Density, Parameterisation, Workspace
from consilience.engine.graph.graph import Evidence
from consilience.engine.sampling.chains.starts import free_at, values_at
from consilience.engine.sampling.fit import Fit
from consilience.language.maths.arrays import Array
from consilience.language.maths.calculus import evaluate, inputs_of
from consilience.language.maths.special import exp, log
from consilience.language.maths.terms import INFINITY, ZERO, Term, as_term, input_term

SEARCHES = 3
MAX_ITERATIONS = 1000
NEXT_TO_NOTHING = 1e-30


def saturated_log_likelihood(evidence: Evidence) -> Term:
    return ZERO if evidence.kind == "censored" else evidence.rows.block.law.saturated(evidence.value)


def residual_deviance(evidence: Evidence) -> Term:
    return 2 * (saturated_log_likelihood(evidence) - evidence.log_likelihood)


def plug_in_terms(evidence: Evidence) -> dict[str, Term]:
    """What must be averaged for `plug_in_deviance`."""
    law = evidence.rows.block.law
    arguments = {f"argument {position}": argument for position, argument in enumerate(law.arguments)}
    centre = as_term(law.distribution.centre(*law.arguments))
    return {
        "centre": log(centre) if law.distribution.skewed else centre,
        "lower": law.lower,
        "upper": law.upper,
        **dict(zip(("least", "most"), law.within or (), strict=False)),
        **arguments,
    }


def plug_in_deviance(found: Expectations, observed: Array) -> Array:
    """(row, 1 + batch): at the posterior means of the fitted value and other arguments, then at each batch's.

    The means of the parameters would not do: in a non-linear model they can make pD negative.
    """
    law, means = found.evidence.rows.block.law, [found.means[name] for name in plug_in_terms(found.evidence)]
    y, centre, lower, upper, *arguments = map(input_term, range(1 + len(means)))
    within = law.within and (arguments.pop(0), arguments.pop(0))
    centred = map(as_term, law.distribution.centred_on(exp(centre) if law.distribution.skewed else centre, *arguments))
    plugged = replace(
        law,
        arguments=tuple(new if inputs_of(new) else old for new, old in zip(centred, arguments, strict=True)),
        lower=law.lower if law.lower is -INFINITY else lower,
        upper=law.upper if law.upper is INFINITY else upper,
        within=within,
    )
    log_likelihood = plugged.log_probability() if found.evidence.kind == "censored" else plugged.log_density(y)
    inputs = [observed[:, None], *(mean.with_batches for mean in means)]
    return -2 * np.broadcast_to(evaluate([log_likelihood], inputs.__getitem__)[0], inputs[1].shape)


def least_residual_deviance(fit: Fit) -> float:
    """The residual deviance at the maximum of the likelihood, searched for from a few posterior draws.

    NaN if no search ends, if some parameter has no gradient, if feedback is cut, or if the saturated likelihood
    depends on an unknown such as a variance, which could take the deviance as low as it liked.
    """
    from scipy.optimize import minimize

    posterior = fit.chains.density
    graph, weights = posterior.graph, posterior.weights.copy()
    if len(posterior.smooth) < posterior.dimension or fit.chains.stages > 1:
        return math.nan
    items = [Evidence(part.rows.where(weights > 0), part.kind) for part in graph.evidence if part.kind != "trick"]
    for item in items:
        tables = [*item.rows.block.inputs, item.rows.block.slots]
        used = inputs_of(saturated_log_likelihood(item))
        if not all(graph.nodes.known[tables[position][item.rows.numbers]].all() for position in used):
            return math.nan
    weights[posterior.parameters] = 0
    # What a prior rules out stays so.
    weights[graph.pseudo_observations] *= NEXT_TO_NOTHING
    likelihood = Density(posterior.program, weights, Parameterisation.as_written(posterior.form.sliced))
    workspace = Workspace(likelihood)
    draws = fit.chains.flat[:, :: fit.chains.flat.shape[1] // 40]
    free = free_at(likelihood, draws)
    scale = free.std(axis=1) + 1e-12

    def search(start: Array) -> float:
        at_start = workspace.log_density(start)[0]

        def objective(step: Array) -> tuple[float, Array]:
            fit.workers.check()
            value, gradient = workspace.log_density(start + scale * step)
            usable = np.isfinite(value) and np.isfinite(gradient).all()
            return (at_start - value, -scale * gradient) if usable else (1e3, np.zeros_like(step))

        if len(start):
            options = {"maxiter": MAX_ITERATIONS, "ftol": 1e-10, "gtol": 1e-4}
            result = minimize(objective, np.zeros_like(start), jac=True, method="L-BFGS-B", options=options)
            if not np.isfinite(at_start) or np.abs(objective(result.x)[1]).max() > 0.01:
                return math.inf
        values = values_at(likelihood, workspace.parameter_values[:, None])
        each = [evaluate([residual_deviance(item)], item.rows.reader(values))[0] for item in items]
        return sum(np.broadcast_to(part, (len(item.rows), 1)).sum() for part, item in zip(each, items, strict=True))

    least = np.min([search(start) for start in free.T[:: len(free.T) // SEARCHES][:SEARCHES]])
    return float(max(least, 0)) if np.isfinite(least) else math.nan
