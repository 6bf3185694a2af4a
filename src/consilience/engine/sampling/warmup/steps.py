"""The list of steps: what a user of BUGS would try by hand, such as another form of the model or smaller steps.

A step returns the state that it was given unless its symptom shows. Each has a model that needs it in
`tests/engine/sampling/test_warmup.py`, and `benchmarks/warmup.py` fits other models with and without it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from consilience.engine.sampling.chains.single import Tuning
from consilience.engine.sampling.chains.state import FIRST_DRAWS, WARMUP, ChainState
from consilience.engine.sampling.modes.approximation import find_modes
from consilience.engine.sampling.propriety.search import flat_parameters, refuse_improper
from consilience.engine.sampling.warmup import forms, mode_steps
from consilience.engine.sampling.warmup.first_draws import first_draws
from consilience.engine.sampling.warmup.settings import Warmup, regime_of, whiten
from consilience.errors import InputError

ACCEPTANCES = (0.8, 0.9, 0.97, 0.995)
# Steps per draw above which NUTS is clearly struggling.
LONG_TRAJECTORY = 400
# The share of trajectories that end at a constraint above which the priors count as trimmed.
CONSTRAINED = 0.1
# Estimated nanoseconds to look for a ridge that makes the posterior improper: at first, and if the chains struggle.
QUICK_RIDGES, THOROUGH_RIDGES = 5e7, 10e9
# Thinning aims at this many effective draws for each that is kept.
EFFICIENCY, MOST_THINNING, THINNING_ROUNDS = 0.15, 1000, 2


def warm_up(state: ChainState, warmup: Warmup) -> ChainState:
    """From start values to first draws, in a form and tuning that mix well. Refuses a posterior that is improper."""
    runner = warmup.runner
    if warmup.internal or not len(flat_parameters(state.density)):
        return _through_steps(state, warmup)
    check = partial(refuse_improper, state.density, state.positions[:, 0], runner.workers)
    conclusive = check(QUICK_RIDGES)
    try:
        state = _through_steps(state, warmup)
    except InputError:
        check(THOROUGH_RIDGES)
        raise
    if runner.mixing(state).rhat > 1.02 or state.divergences:
        check(min(max(runner.work / 4, QUICK_RIDGES), THOROUGH_RIDGES))
    if not conclusive:
        refuse_improper(state.density, state.positions[:, 0], runner.workers, QUICK_RIDGES)
    return state


def _through_steps(state: ChainState, warmup: Warmup) -> ChainState:
    state = first_draws(state, warmup)
    if state.density.dimension and warmup.max_work and not state.hopeless:
        for step in STEPS:
            state = step(state, warmup)
    return state


def slice_flat_tails(state: ChainState, warmup: Warmup) -> ChainState:
    """Give slice steps to the parameters whose flat tails were out of reach of the start values."""
    sliced = forms.slice_flat_tails_at(state, warmup, state.flat)
    return state if sliced is state else warmup.runner.restart(sliced)


def unslice_flat_tails(state: ChainState, warmup: Warmup) -> ChainState:
    """Give NUTS back the parameters whose flat tails are out of reach of the posterior, if they mix slowly."""
    if not (state.flat_tails.any() and warmup.is_slow(state)):
        return state
    form, needless = state.density.form, state.flat_tails & ~forms.with_flat_tails(state.density, state.flat)
    if not needless.any():
        return state
    return _better(state, forms.reformed(state, replace(form, sliced=form.sliced & ~needless)), warmup)


def reshape_long_trajectories(state: ChainState, warmup: Warmup) -> ChainState:
    """Learn the correlations before any other step pays for trajectories that are very long."""
    return _reshaped(state, warmup) if _has_long_trajectories(state) else state


def slice_long_trajectories(state: ChainState, warmup: Warmup) -> ChainState:
    """Try slice steps if the trajectories are still very long."""
    return _sliced(state, warmup) if _has_long_trajectories(state) else state


def take_smaller_steps(state: ChainState, warmup: Warmup) -> ChainState:
    """Restart with a higher acceptance rate while there are too many divergences, and one is left to try."""
    regime = regime_of(state)
    while regime.can_restart(state, warmup) and state.divergent_share > regime.tolerated_divergences(warmup):
        if not (higher := [acceptance for acceptance in ACCEPTANCES if acceptance > state.tuning.acceptance]):
            break
        acceptance = higher[:2][-1] if state.divergent_share > regime.skipping_divergences else higher[0]
        state = regime.before_extending(forms.recentre(state))
        state = warmup.runner.restart(state, acceptance=acceptance, warmup=regime.smaller_steps_warmup(state))
    return state


def warm_up_again(state: ChainState, warmup: Warmup) -> ChainState:
    """Go on from where the chains got to, if they are still apart: they may not have reached the posterior."""
    regime = regime_of(state)
    if not regime.needs_second_warmup(state, warmup):
        return state
    state = warmup.runner.restart(regime.before_extending(forms.recentre(state)), warmup=regime.second_warmup)
    return mode_steps.move_trapped_chains(state, warmup, find_modes(state.density, state.draws))


def reshape_slow_chains(state: ChainState, warmup: Warmup) -> ChainState:
    """Learn the correlations again while the chains mix slowly, and each attempt halves the cost."""
    for _ in range(regime_of(state).reshapings):
        if not warmup.is_slow(state):
            break
        earlier, state = state, _reshaped(state, warmup)
        if not warmup.cost_per_ess(state) < warmup.cost_per_ess(earlier) / 2:
            break
    return state


def slice_at_constraints(state: ChainState, warmup: Warmup) -> ChainState:
    """Try slice steps if the chains mix slowly, and trajectories often end at a constraint."""
    state = replace(state, trimmed=state.rejections > CONSTRAINED * state.total)
    constrained = state.trimmed and warmup.is_slow(state)
    diverging = state.divergent_share > regime_of(state).slicing_divergences
    return _sliced(state, warmup) if constrained or diverging else state


def thin(state: ChainState, warmup: Warmup) -> ChainState:
    """Keep one draw in several, and warm up for as many more, where cheap Gibbs or slice steps mix slowly."""
    runner = warmup.runner
    if not len(state.density.sites.stepped) and state.tuning.modes is None:
        return state
    for _ in range(THINNING_ROUNDS):
        affordable = (warmup.max_work - runner.work) / (20 * (FIRST_DRAWS + WARMUP) * state.draw_cost)
        wanted = EFFICIENCY * state.total / runner.mixing(state).ess
        if (factor := int(min(wanted, affordable, MOST_THINNING / state.tuning.thinning))) < 3:
            break
        state = runner.restart(state, warmup=WARMUP, thinning=factor * state.tuning.thinning)
    return state


STEPS: tuple[Callable[[ChainState, Warmup], ChainState], ...] = (
    slice_flat_tails,
    unslice_flat_tails,
    reshape_long_trajectories,
    slice_long_trajectories,
    mode_steps.hop_between_indicator_states,
    mode_steps.search_for_modes,
    mode_steps.leave_local_modes,
    take_smaller_steps,
    warm_up_again,
    reshape_slow_chains,
    slice_at_constraints,
    mode_steps.hop_between_modes,
    thin,
)


def _has_long_trajectories(state: ChainState) -> bool:
    return len(state.density.smooth) > 0 and state.steps > LONG_TRAJECTORY * state.total


def _better(state: ChainState, changed: ChainState, warmup: Warmup) -> ChainState:
    """The chains after a restart with the change, or as they were if that did not help."""
    cost, changed = warmup.cost_per_ess(state), warmup.runner.restart(changed)
    return changed if warmup.cost_per_ess(changed) < cost else state


def _reshaped(state: ChainState, warmup: Warmup) -> ChainState:
    """Try the correlations of the draws, and their centring too if the chains had not yet met."""
    changed = forms.recentre(state) if warmup.runner.mixing(state).rhat > 1.05 else state
    if changed is state or not changed.tuning.whitening:
        changed = whiten(changed)
    if changed.density is state.density and not changed.tuning.whitening:
        return state
    return _better(state, changed, warmup)


def _sliced(state: ChainState, warmup: Warmup) -> ChainState:
    """Try slice steps for every parameter. They are slow, but constraints, gaps and sharp bends do not stop them."""
    if not (form := forms.all_sliced(state.density)):
        return state
    return _better(state, forms.reformed(replace(state, tuning=Tuning(WARMUP, modes=state.tuning.modes)), form), warmup)
