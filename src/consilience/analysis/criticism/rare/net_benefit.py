"""The net benefits of a fit or a refit, with any rare event that moves their means."""

import math

from consilience.analysis.criticism.draws import Draws
from consilience.analysis.criticism.rare.search import find_strata
from consilience.analysis.criticism.rare.strata import Stratified
from consilience.engine.sampling.fit import Fit
from consilience.language.maths.arrays import Array, Index


def net_benefits(fit: Fit, strategies: Index) -> Array:
    """(strategy, chain, draw): draws whose means are the expected net benefits, however rare an event decides them.

    They are the fit's own draws unless there is such an event. Each then stands for an average over the strata, so
    they give means, differences of means and their errors, but no probabilities and no EVPI: `stratified` does.
    """
    return stratified(fit, strategies).means.reshape(len(strategies), *fit.draws.shape[1:])


def stratified(fit: Fit, strategies: Index) -> Stratified:
    """The net benefits at each of the fit's draws, which monitored them."""
    chains = fit.chains
    if not (strata := find_strata(chains, strategies, len(strategies))):
        return Stratified.plain(fit.draws_of(strategies).reshape(len(strategies), math.prod(fit.draws.shape[1:])))
    values = chains.draws[:, :, : fit.draws.shape[2]]
    flat = values.reshape(len(values), values.shape[1] * values.shape[2])
    return strata.draw(Draws(chains.density.graph, chains.density.parameters, flat, chains.seeds / "stratified"))
