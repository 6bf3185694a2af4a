"""Power-scaling of priors and likelihood (Kallioinen, Paananen, Bürkner and Vehtari 2023).

Sensitivity is how fast the posterior moves, in cumulative Jensen-Shannon distance, as the power of a density doubles.
The paper takes a difference between the powers 0.99 and 1.01. This is its limit, which needs no weights.
"""

import math
from collections import Counter
from typing import TypedDict

import numpy as np

from consilience.analysis.posterior import weighted
from consilience.analysis.posterior.draws import Draws, stochastic_rows
from consilience.analysis.runner import Analysis, Part, Reads
from consilience.analysis.sensitivity.between_trials import JUDGED_BY_PREDICTIONS
from consilience.analysis.synthesis.synthesis import Synthesis
from consilience.engine.density.transforms import unbounded_density
from consilience.engine.graph.blocks import Rows, Stochastic
from consilience.language.distributions.internal import LogOdds
from consilience.language.maths.arrays import Array, Index, Mask, joined, slots_of
from consilience.language.maths.calculus import evaluate
from consilience.language.maths.terms import input_term
from consilience.messages import MessageRecord, note, recorded

THRESHOLD = 0.05
MAX_QUANTITIES, MAX_PRIORS, MAX_DRAWS = 100, 40, 4000
# The elements of a longer variable are scaled together.
MAX_APART = 8
LITTLE, PRIOR, CONFLICT, NO_DATA, CHANGES, UNDEFINED = (
    "little sensitivity to the priors",
    "strong prior or weak likelihood",
    "possible conflict between prior and data",
    "depends on a prior that no data inform",
    "changes under other priors",
    "undefined",
)


class PriorSensitivity(TypedDict):
    """`shift` is how far the mean moves as the power doubles, in SDs."""

    value: float
    se: float
    shift: float
    has_data: bool


class Sensitivity(TypedDict):
    prior: float
    prior_mcse: float
    prior_shift: float
    likelihood: float
    likelihood_mcse: float
    diagnosis: str
    priors: dict[str, PriorSensitivity]


def distances(values: Array, log_densities: Array) -> Array:
    """The sensitivity of one quantity's draws to each of (density, draw)."""
    order = np.argsort(values)
    widths, below = np.diff(values[order]), np.arange(1, len(values)) / len(values)
    centred = log_densities - log_densities.mean(axis=1, keepdims=True)
    # The slope of the distribution function with the power, squared.
    change = (centred[:, order].cumsum(axis=1)[:, :-1] / len(values)) ** 2
    if not widths.any():
        return np.zeros(len(log_densities))
    both = [(change * (widths / tail)).sum(axis=1) / (tail * widths).sum() for tail in (below, 1 - below)]
    return np.sqrt(math.log(2) / 8 * np.maximum(*both))


def _power_scaling(analysis: Analysis) -> dict[str, Sensitivity] | None:
    if (synthesis := analysis.synthesis).is_cut:
        return None
    synthesis.workers.announce("Scaling the priors")
    graph, sampled, informed = synthesis.graph, synthesis.fit.chains.density.informed, _moved_by_data(synthesis)
    ignored = graph.nodes.known | graph.mask(np.array(list(analysis.get(JUDGED_BY_PREDICTIONS) or ()), np.int64))
    quantities = dict([pair for pair in synthesis.quantities.items() if not ignored[pair[1]]][:MAX_QUANTITIES])
    draws = Draws.of(synthesis.fit, min(MAX_DRAWS, synthesis.most_draws)).covering(slots_of(quantities))
    priors = _log_priors(draws, np.flatnonzero((sampled | graph.ancestors(slots_of(quantities))) & graph.free))
    priors |= _stated_priors(draws, synthesis.weights * ~synthesis.is_data)
    likelihood = draws.log_likelihoods([np.flatnonzero(synthesis.is_data & (synthesis.weights > 0))])
    both = np.array([densities for _, densities in priors.values()]).reshape(len(priors), 2, draws.count)
    # dgamma(0.001, 0.001) is steep on its own scale, but it says nothing: it is flat on the log scale.
    names, each, flattest = list(priors), both[:, 0], both[np.arange(len(both)), both.std(axis=2).argmin(axis=1)]
    has_data = np.array([informed[slots].any() for slots, _ in priors.values()], bool)

    def one(name: str) -> Sensitivity:
        (values,), above = draws.nodes(np.array([quantities[name]])), graph.ancestors(np.array([quantities[name]]))
        # A prior with no data below it bears only on what lies below it; elsewhere it would add noise.
        bearing = np.flatnonzero(has_data | [above[slots].any() for slots, _ in priors.values()])
        with np.errstate(all="ignore"):
            shifts = math.log(2) * ((values - values.mean()) * each).mean(axis=1) / (values.std() or 1)
            shown = np.sort(bearing[np.argsort(-np.abs(shifts[bearing]), kind="stable")[:MAX_PRIORS]])
            densities = np.vstack([each[bearing].sum(axis=0), likelihood, flattest[has_data].sum(axis=0), each[shown]])
            if not (above & informed).any():
                densities[[1, 2, *(3 + np.flatnonzero(has_data[shown]))]] = 0
                densities[0] = each[bearing][~has_data[bearing]].sum(axis=0)
            prior, data, with_data, *own = distances(values, densities).tolist()
            errors = weighted.jackknife_error(
                lambda kept: distances(values[kept], densities[:, kept]), draws.count
            ).tolist()
        return {
            "prior": prior,
            "prior_mcse": errors[0],
            "prior_shift": float(shifts[bearing].sum()),
            "likelihood": data,
            "likelihood_mcse": errors[1],
            "diagnosis": _diagnosis(with_data, data, assumed=not has_data[bearing].all()),
            "priors": {
                names[k]: {"value": value, "se": se, "shift": float(shifts[k]), "has_data": bool(has_data[k])}
                for k, value, se in zip(shown.tolist(), own, errors[3:], strict=True)
            },
        }

    return dict(zip(quantities, synthesis.workers.map(one, list(quantities)), strict=True))


def _moved_by_data(synthesis: Synthesis) -> Mask:
    """The sampled nodes, less those that pseudo-observations inform and nothing links to any data."""
    graph, sampled = synthesis.graph, synthesis.fit.chains.density.informed
    if not len(graph.pseudo_observations):
        return sampled
    children, parents = graph.edges(sampled)
    counted = synthesis.weights[children] > 0
    component = graph.components(children[counted], parents[counted])
    return sampled & np.isin(component, component[synthesis.informed_by_data])


def _stated_priors(draws: Draws, weights: Array) -> dict[str, tuple[Index, Array]]:
    """As `_log_priors`, for the pseudo-observations. Each has the nodes above it, and is the same on both scales."""
    graph, groups = draws.graph, dict[str, list[int]]()
    slots = graph.pseudo_observations[weights[graph.pseudo_observations] > 0]
    labels = graph.nodes.labels(graph.named(slots))
    jointly = graph.mask(joined([vectors.slots.ravel() for vectors in graph.vectors]))
    lengths = Counter(label.partition("[")[0] for label in labels)
    for slot, label in zip(slots.tolist(), labels, strict=True):
        variable = label.partition("[")[0]
        groups.setdefault(variable if jointly[slot] or lengths[variable] > MAX_APART else label, []).append(slot)
    units = [np.array(members) for members in groups.values()]
    densities = draws.log_likelihoods(units)
    densities -= densities.mean(axis=1, keepdims=True)
    return {
        name: (np.flatnonzero(graph.ancestors(graph.parents_of(graph.mask(unit)))), np.array([density, density]))
        for name, unit, density in zip(groups, units, densities, strict=True)
    }


def _diagnosis(priors_with_data: float, likelihood: float, assumed: bool) -> str:
    """A prior with no data matters even if it is uniform, and so has nothing to scale."""
    if math.isnan(priors_with_data + likelihood):
        return UNDEFINED
    if priors_with_data >= THRESHOLD:
        return CONFLICT if likelihood >= THRESHOLD else PRIOR
    return NO_DATA if assumed else LITTLE


def _log_priors(draws: Draws, slots: Index) -> dict[str, tuple[Index, Array]]:
    """Each prior's nodes, and its log density less its mean: on the model's scale, and on an unbounded one."""
    graph, found = draws.graph, dict[str, tuple[Index, Array]]()
    jointly = graph.mask(joined([vectors.slots.ravel() for vectors in graph.vectors]))
    labels = dict(zip(slots.tolist(), graph.nodes.labels(graph.named(slots)), strict=True))
    lengths = Counter(label.partition("[")[0] for label in labels.values())
    for rows in stochastic_rows(graph, graph.mask(slots)):
        block, law = rows.block, rows.block.law
        read = rows.reader(draws.reading(joined([rows.slots, rows.parents])))
        terms = [law.log_density(input_term(len(block.inputs))), unbounded_density(law, len(block.inputs))]
        densities = np.stack([np.broadcast_to(each, (len(rows), draws.count)) for each in evaluate(terms, read)], 1)
        if isinstance(law.distribution, LogOdds):
            densities[:, 0] -= _dirichlet_jacobian(draws, rows) / len(rows)
        for slot, about, density in zip(
            rows.slots.tolist(), block.named[rows.numbers].tolist(), densities, strict=True
        ):
            variable = labels[slot].partition("[")[0]
            name = variable if jointly[about] or lengths[variable] > MAX_APART else labels[slot]
            members, total = found.get(name, (joined([]), 0))
            with np.errstate(all="ignore"):
                found[name] = np.append(members, slot), total + density - density.mean(axis=1, keepdims=True)
    # What is left of a constant density is rounding.
    return {
        name: (members, total * ~(np.ptp(total, axis=1, keepdims=True) < 1e-9))
        for name, (members, total) in found.items()
    }


def _dirichlet_jacobian(draws: Draws, rows: Rows[Stochastic]) -> Array:
    """A Dirichlet vector is sampled as log odds, whose density has one more of each element as a factor."""
    graph, about = draws.graph, rows.block.named[rows.numbers]
    elements = joined([each.slots[np.isin(each.slots, about).any(axis=1)].ravel() for each in graph.vectors])
    with np.errstate(all="ignore"):
        return np.log(draws.nodes(elements[~graph.nodes.known[elements]])).sum(axis=0)


def _notes(found: dict[str, Sensitivity] | None, _: Analysis) -> list[MessageRecord]:
    text = "a model with cut() cannot be reweighted, so its priors were not power-scaled."
    return recorded([note("priors-not-scaled", text)] if found is None else [])


SENSITIVITY = Part("sensitivity", _power_scaling, messages=_notes, reads=Reads.NET_BENEFITS)
