"""The list of steps: what a user of BUGS would try by hand, such as another form of the model or smaller steps.

A step returns the state that it was given unless its symptom shows. A model that needs it is in its docstring or in
`tests/engine/sampling/test_warmup.py`. `benchmarks/warmup.py` fits other models with and without it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from consilience.engine.sampling.chains.single import Tuning
from consilience.engine.sampling.chains.starts import free_at
from consilience.engine.sampling.chains.state import CHAINS, FIRST_DRAWS, WARMUP, ChainState
from consilience.engine.sampling.modes import multistart
from consilience.engine.sampling.modes.approximation import Modes, find_modes, normal_modes, unsummed
from consilience.engine.sampling.modes.indicators import indicator_modes
from consilience.engine.sampling.modes.multistart import MIN_LOG_ODDS
from consilience.engine.sampling.propriety import flat_parameters, refuse_improper
from consilience.engine.sampling.warmup import forms
from consilience.engine.sampling.warmup.first_draws import first_draws
from consilience.engine.sampling.warmup.settings import Warmup, regime_of, whiten
from consilience.errors import InputError
from consilience.language.maths.arrays import Array

ACCEPTANCES = (0.8, 0.9, 0.97, 0.995)
# Steps per draw above which NUTS is clearly struggling.
LONG_TRAJECTORY = 400
# The share of trajectories that end at a constraint above which the priors count as trimmed.
CONSTRAINED = 0.1
# Estimated nanoseconds to look for a ridge that makes the posterior improper: at first, and if the chains struggle.
QUICK_RIDGES, THOROUGH_RIDGES = 5e7, 10e9
# Thinning aims at this many effective draws for each that is kept.
EFFICIENCY, MAX_THINNING, THINNING_ROUNDS = 0.15, 1000, 2
EXPLORATIONS = 4
# A mode with a tenth of the mass of the chains' own is reported apart. A lesser one is hopped to.
RIVAL_LOG_ODDS, MAX_LOCAL_MODES = np.log(0.1), 3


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
    long = len(state.density.smooth) and state.steps > LONG_TRAJECTORY * state.total
    return _reshaped(state, warmup) if long else state


def hop_between_indicator_states(state: ChainState, warmup: Warmup) -> ChainState:
    """Hop between the modes that the values of a change point or a model indicator make."""
    if not (found := indicator_modes(state, warmup.runner)):
        return state
    modes, positions = found
    return warmup.runner.restart(replace(state, positions=positions), modes=modes)


def search_for_modes(state: ChainState, warmup: Warmup) -> ChainState:
    """Run short chains from dispersed starts, and move some of the chains to any mode that rivals their own.

    A refit also looks where its parent met a local mode, which other evidence may have made a real one.
    """
    runner, density, seeds = warmup.runner, state.density, warmup.runner.seeds / "scouts"
    starts = multistart.inherited_starts(density, state.flat, state.local_modes)
    if warmup.searches_for_modes and (count := multistart.affordable_starts(density, runner.work, warmup.internal)):
        free = free_at(density, state.flat[:, :: state.total // 50])
        starts += multistart.dispersed_starts(density, free, count, seeds.generator(), runner.workers)
    found = multistart.other_modes(density, state.flat, starts, state.tuning, seeds, runner.workers) if starts else []
    if not found:
        return state
    state = _with_local_modes(state, [mode.values[:, -1] for mode in found])
    if real := [mode.values for mode in found if mode.log_odds > MIN_LOG_ODDS]:
        state = replace(state, mode_draws=(state.draws[:, 0, :: max(1, state.length // 100)], *real))
    rivals = [mode.values[:, -1] for mode in found if mode.log_odds > RIVAL_LOG_ODDS]
    # Chains that already hop between an indicator's values will hop to these too.
    if not rivals or state.tuning.modes is not None:
        return state
    positions = np.column_stack([*rivals[: CHAINS // 2], state.positions])[:, :CHAINS]
    return runner.restart(replace(state, positions=positions))


def _with_local_modes(state: ChainState, values: list[Array]) -> ChainState:
    local_modes = np.full((min(len(values), MAX_LOCAL_MODES), len(state.density.weights)), np.nan)
    local_modes[:, state.density.parameters] = values[:MAX_LOCAL_MODES]
    return replace(state, local_modes=local_modes)


def leave_local_modes(state: ChainState, warmup: Warmup) -> ChainState:
    """Move trapped chains, and then look further: where there is one local mode there may be many."""
    for _ in range(EXPLORATIONS):
        modes = find_modes(state.density, state.draws)
        state = move_trapped_chains(state, warmup, modes)
        if not (modes or multistart.grossly_misfits(state.density, state.positions)):
            break
        earlier, state = state, explore_by_slices(state, warmup)
        if state is earlier:
            break
    return state


def move_trapped_chains(state: ChainState, warmup: Warmup, modes: Modes | None) -> ChainState:
    """Restart a chain that is where the posterior has next to no mass from a draw of one that is not."""
    if not (modes and (trapped := [chain for mode in modes.negligible() for chain in mode.chains])):
        return state
    if modes.settled:
        state = _with_local_modes(state, [state.positions[:, mode.chains[0]] for mode in modes.negligible()])
        state = replace(state, abandoned=state.abandoned + len(trapped))
    positions, best = state.positions.copy(), state.draws[:, modes.found[0].chains[0]]
    positions[:, trapped] = best[:, state.length // CHAINS * np.array(trapped)]
    return warmup.runner.restart(replace(state, positions=positions))


def explore_by_slices(state: ChainState, warmup: Warmup) -> ChainState:
    """Restart from any far more probable values that slice steps reach, since they can cross valleys."""
    runner, form = warmup.runner, forms.all_sliced(state.density)
    seeds = runner.seeds / "explorers" / int(runner.work)
    if not (form and (better := multistart.better_positions(state, form, seeds, runner.workers))):
        return state
    positions = np.column_stack([better[chain % len(better)] for chain in range(CHAINS)])
    return runner.restart(replace(state, positions=positions))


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
    return move_trapped_chains(state, warmup, find_modes(state.density, state.draws))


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
    """Try slice steps for every parameter if trajectories often diverge, or end at a constraint and mix slowly."""
    state = replace(state, trimmed=state.rejections > CONSTRAINED * state.total)
    constrained = state.trimmed and warmup.is_slow(state)
    diverging = state.divergent_share > regime_of(state).slicing_divergences
    if not ((constrained or diverging) and (form := forms.all_sliced(state.density))):
        return state
    return _better(state, forms.reformed(replace(state, tuning=Tuning(WARMUP, modes=state.tuning.modes)), form), warmup)


def hop_between_modes(state: ChainState, warmup: Warmup) -> ChainState:
    """Hop to the modes that the search found, if no chain stays in them for R-hat to show that they matter."""
    density, draws = state.density, state.mode_draws
    if not draws or find_modes(density, state.draws):
        return state
    modes = normal_modes(density, [free_at(density, values) for values in draws], unsummed(density), 20)
    log_odds = modes.log_masses - modes.log_masses.max()
    # Chains may have left their first mode for a far better one.
    if len(best := [k for k in np.argsort(-log_odds).tolist() if log_odds[k] > 2 * MIN_LOG_ODDS]) < 2:
        return state
    positions = np.column_stack([draws[best[k % len(best)]][:, -1 - k] for k in range(CHAINS)])
    earlier = [] if state.tuning.modes is None else [state.tuning.modes]
    state = replace(state, positions=positions, centring_fixed=True)
    return warmup.runner.restart(state, modes=np.concatenate([*earlier, modes.table(best)]))


def thin(state: ChainState, warmup: Warmup) -> ChainState:
    """Keep one draw in several, and warm up for as many more, where cheap Gibbs or slice steps mix slowly.

    A hidden Markov chain that keeps its state 99 times in 100 otherwise reaches the cap on draws before it converges.
    """
    runner = warmup.runner
    if not len(state.density.sites.stepped) and state.tuning.modes is None:
        return state
    for _ in range(THINNING_ROUNDS):
        affordable = (warmup.max_work - runner.work) / (20 * (FIRST_DRAWS + WARMUP) * state.draw_cost)
        wanted = EFFICIENCY * state.total / runner.mixing(state).ess
        if (factor := int(min(wanted, affordable, MAX_THINNING / state.tuning.thinning))) < 3:
            break
        state = runner.restart(state, warmup=WARMUP, thinning=factor * state.tuning.thinning)
    return state


STEPS: tuple[Callable[[ChainState, Warmup], ChainState], ...] = (
    slice_flat_tails,
    unslice_flat_tails,
    reshape_long_trajectories,
    hop_between_indicator_states,
    search_for_modes,
    leave_local_modes,
    take_smaller_steps,
    warm_up_again,
    reshape_slow_chains,
    slice_at_constraints,
    hop_between_modes,
    thin,
)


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
