"""What went wrong in a fit, in words: which nodes, why, and what to try."""

import math
from collections.abc import Iterator
from typing import TypedDict

import numpy as np

from consilience.engine import diagnostics
from consilience.engine.graph.blocks import Stochastic
from consilience.engine.sampling.chains.state import FAILING_DIVERGENCES, ChainState
from consilience.engine.sampling.fit import Fit, NodeSummary
from consilience.engine.sampling.modes.approximation import Modes
from consilience.engine.sampling.unsolved import failures_met
from consilience.engine.sampling.workers.pool import Workers
from consilience.errors import counted, listing
from consilience.language.maths.arrays import Array, Index
from consilience.messages import Message, note, warning

RIDGE = 0.97
# Of the draws within a quarter of an SD of the mean. A normal posterior has a fifth there.
EMPTY = 0.01
FEW_VALUES = 50
MAX_SHOWN = 3
MAX_IN_MODES = 200


class ModeSummary(TypedDict):
    """A mode's chains, from 1; and the mean, SD and MCSE within it of each node that tells the modes apart."""

    chains: list[int]
    summary: dict[str, dict[str, float]]


def mode_summaries(fit: Fit, names: dict[str, int]) -> list[ModeSummary]:
    if not (fit.modes and fit.modes.settled):
        return []
    rhat = dict(zip(fit.slots.tolist(), fit.summary.rhat.tolist(), strict=True))
    differing = [name for name, slot in names.items() if rhat.get(slot, 0) > 1.1][:MAX_IN_MODES]
    draws = fit.draws_of(np.array([names[name] for name in differing], np.int64))
    found: list[ModeSummary] = []
    for mode in fit.modes.found:
        own = diagnostics.summarise(draws[:, mode.chains])
        rows = zip(differing, own.mean.tolist(), own.sd.tolist(), own.mcse.tolist(), strict=True)
        summary = {name: {"mean": mean, "sd": sd, "mcse": error} for name, mean, sd, error in rows}
        found.append({"chains": [chain + 1 for chain in mode.chains], "summary": summary})
    return found


def explain(fit: Fit, summaries: dict[str, NodeSummary]) -> Iterator[Message]:
    """Warnings of faults in the fit as a whole, which bear on any of its numbers."""
    chains, state, total = fit.chains, fit.chains.state, fit.chains.total
    labels = state.density.graph.labels
    failing = [name for name, row in summaries.items() if not row["converged"]]
    failing.sort(key=lambda name: summaries[name]["ess"])
    if fit.stiffness:
        yield fit.stiffness
    elif len(chains.unweighed):
        yield _not_converged(
            f"below the cut there are several modes of {listing(labels(chains.unweighed))}, and they could not all be "
            "found and weighed for each upstream draw. Do not rely on these numbers.",
            fix="Order the parameters or fix a sign if the modes mirror each other, or rule out with a prior any that "
            "makes no sense.",
        )
    elif len(chains.lagging):
        yield _not_converged(
            f"below the cut, {listing(labels(chains.lagging))} had not settled after {chains.inner_iterations:,} "
            "iterations for each upstream draw. Do not rely on these numbers.",
            fix="Look for parameters there that the data cannot separate, and tighten their priors.",
        )
    elif fit.modes and fit.modes.settled:
        yield _modes(fit, fit.modes)
    elif fit.failing.any():
        worst, least = np.nanmax(fit.summary.rhat), np.nanmin(fit.summary.ess)
        yield _not_converged(
            f"{listing(failing) or 'some quantities'} reached an ESS of only {least:,.0f} and an "
            f"R-hat of up to {worst:.3f} (wanted: {fit.goal.ess:,} and under {fit.goal.rhat}) when "
            f"sampling stopped, after {total:,} draws. Do not rely on these numbers.",
            fix=_cause(state, fit.workers),
        )
    elif fit.unsettled:
        yield _not_converged(
            f"the chains disagree about {listing(fit.unsettled)}, on which the monitored nodes may depend.",
            fix=_cause(state, fit.workers),
        )
    if state.abandoned:
        yield note(
            "local-mode-left",
            f"{counted(state.abandoned, 'chain')} first settled in a local mode that holds less than a "
            "millionth of the posterior, and began again in the main one.",
        )
    if state.divergences:
        yield _divergences(state)
    if (often := state.rejections > FAILING_DIVERGENCES * total) or state.trimmed:
        yield warning(
            "priors-trimmed",
            f"{f'{state.rejections:,} of {total:,}' if often else 'Many'} trajectories stopped at a constraint, "
            "or where an argument left its range (such as a probability above 1). Those values are ruled out, "
            "which trims the priors.",
        )
    if undefined := [name for name, row in summaries.items() if math.isnan(row["median"])]:
        yield warning(
            "undefined-estimate",
            f"No estimate is given for {listing(undefined)}: undefined in some draws.",
            fix="Look for a logarithm or "
            "root of a negative number, 0 / 0, an argument out of range, or a flat prior with no data.",
        )
    if not fit.stiffness:
        yield from failures_met(state, fit.seeds, fit.slots[np.isnan(fit.summary.median)])


def long_tails(summaries: dict[str, NodeSummary], advice: str) -> Iterator[Message]:
    if heavy := [name for name, row in summaries.items() if row["heavy_tail"]]:
        yield warning(
            "long-tail",
            f"The mean, SD and MCSE of {listing(heavy)} are unreliable, because of a very long tail.",
            fix=advice,
        )


def means_in_gaps(fit: Fit, names: dict[str, int]) -> Iterator[Message]:
    """A warning of continuous nodes that are almost never near their mean. Unmixed chains would mimic that."""
    if not (fit.converged and names):
        return
    rows = dict(zip(fit.slots.tolist(), fit.draws[:, :, :: max(1, fit.draws.shape[2] // 500)], strict=True))
    if split := [name for name, slot in names.items() if slot in rows and _has_gap(rows[slot].ravel())]:
        yield warning(
            "mean-between-modes",
            f"The posterior of {listing(split)} has separate modes, between which the chains move. The mean lies "
            "in the gap, and describes neither: look at the draws.",
        )


def _not_converged(cause: str, fix: str) -> Message:
    return warning("not-converged", f"Not converged: {cause}", fix=fix)


def _names(state: ChainState, positions: Index | list[int]) -> list[str]:
    return state.density.graph.labels(state.density.parameters[positions])


def _modes(fit: Fit, modes: Modes) -> Message:
    graph, chains = fit.chains.density.graph, fit.chains
    slots = graph.named(chains.density.parameters[modes.separated])
    slots = slots[np.argsort(graph.discrete[slots] + 2 * ~graph.basic[slots], kind="stable")]
    shown = slots[np.isin(slots, fit.slots)][:MAX_SHOWN]
    places = []
    for mode in modes.found:
        means = fit.draws_of(shown)[:, mode.chains].mean(axis=(1, 2))
        at = ", ".join(f"{name} ≈ {mean:.3g}" for name, mean in zip(graph.nodes.labels(shown), means, strict=True))
        places.append(f"{counted(len(mode.chains), 'chain')} at {at}")
    where = f": {'; '.join(places)}" if len(shown) else ""
    return _not_converged(
        f"the chains settled in {len(modes.found)} different modes of "
        f"{listing(graph.labels(slots))}{where}. Do not rely on these numbers: they pool the modes in the "
        "proportions of the chains, not of the posterior.",
        fix="If the modes mirror each other, as the labels of a mixture do, order the parameters or fix a sign. If "
        "not, look at each mode's own estimates, and rule out with a prior any that makes no sense.",
    )


def _has_gap(draws: Array) -> bool:
    with np.errstate(all="ignore"):
        scores = (draws - draws.mean()) / draws.std()
    empty = (np.abs(scores) < 0.25).mean() < EMPTY < min((scores > 0).mean(), (scores < 0).mean())
    # A node with few values, such as an indicator, is not expected to lie near its mean.
    return bool(empty and len(np.unique(draws)) > FEW_VALUES)


def _ranks(draws: Array) -> Array:
    """(parameter, draw), with mean 0 and SD 1."""
    ranks = diagnostics.normal_scores(draws)[0]
    with np.errstate(all="ignore"):
        return np.nan_to_num((ranks - ranks.mean(axis=1, keepdims=True)) / ranks.std(axis=1, keepdims=True))


def _cause(state: ChainState, workers: Workers) -> str:
    density, ess = state.density, diagnostics.mixing(state.draws, workers.map)[0]
    ess = np.where(state.frozen, np.inf, np.nan_to_num(ess))
    ess[density.summed] = np.inf
    if not len(ess) or ess.min() > 2000:
        return "The parameters mix well, so these nodes hang on rare draws. Leave them out with --monitor."
    worst = int(ess.argmin())
    (name,), block = _names(state, [worst]), density.graph.definition(density.parameters[worst])[0]
    place = block.span.of_node(name)
    draws = state.flat[:, :: max(1, state.total // 2000)]
    if np.ptp(draws[worst]) == 0:
        return f"{name} never moved from its start. Look for constraints that leave it no room, or an overflow."
    flat = isinstance(block, Stochastic) and not block.law.distribution.proper
    if flat and np.abs(draws[worst]).max() > 1e8:
        return f"{name} drifts without limit, so the posterior may be improper. Give it a proper prior, at {place}."
    ranks = _ranks(draws)
    correlations = np.einsum("pd,d->p", ranks, ranks[worst]) / ranks.shape[1]
    correlations[[worst, *density.summed]] = 0
    if len(partners := np.flatnonzero(np.abs(correlations) > RIDGE)):
        return (
            f"{name} moves with {listing(_names(state, partners), 4)} (correlation "
            f"{correlations[np.abs(correlations).argmax()]:.3f}), so the data inform only a combination of them. "
            "Centre the covariates, fix one of them, or give one an informative prior."
        )
    if worst in density.sites.stepped:
        return (
            f"{name} ({place}) has no gradient, so it is updated by itself, and the others hold it back. "
            "Sum it out by hand, or if it is a large count, give it a continuous distribution."
        )
    advice = "give it a proper prior: the posterior may be improper" if flat else "tighten its prior if that is vague"
    return (
        f"The slowest parameter is {name} ({place}). Look for parameters that the data cannot separate from it, "
        f"and {advice}."
    )


def _divergences(state: ChainState) -> Message:
    said = f"{state.divergences:,} of {state.total:,} draws ended in a divergence"
    if state.divergent_share <= FAILING_DIVERGENCES:
        return warning(
            "divergences",
            f"{said}. The estimates may be biased by a little more than their MCSE, and the far tails missed.",
        )
    step = max(1, state.total // 20_000)
    shifts = (_ranks(state.flat[:, ::step]) * state.diverged.ravel()[::step]).sum(axis=1)
    worst = int(np.abs(shifts).argmax())
    clear = abs(shifts[worst]) > 0.4 * state.divergences / step
    where = f", mostly where {_names(state, [worst])[0]} is {'high' if shifts[worst] > 0 else 'low'}" if clear else ""
    return _not_converged(
        f"{said}{where}, even with small steps. Part of the posterior was missed, so the estimates may be biased.",
        fix="Look for a variance near zero, and tighten very vague priors.",
    )
