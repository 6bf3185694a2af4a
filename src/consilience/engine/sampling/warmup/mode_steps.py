"""The steps of warm-up that look for other modes, and then move the chains to them or let them hop."""

from dataclasses import replace

import numpy as np

from consilience.engine.sampling.chains.starts import free_at
from consilience.engine.sampling.chains.state import CHAINS, ChainState
from consilience.engine.sampling.modes import multistart
from consilience.engine.sampling.modes.approximation import Modes, find_modes, normal_modes, unsummed
from consilience.engine.sampling.modes.indicators import indicator_modes
from consilience.engine.sampling.modes.multistart import LEAST_LOG_ODDS
from consilience.engine.sampling.warmup.forms import all_sliced
from consilience.engine.sampling.warmup.settings import Warmup
from consilience.language.maths.arrays import Array

EXPLORATIONS = 4
# A mode with a tenth of the mass of the chains' own is reported apart. A lesser one is hopped to.
RIVAL_LOG_ODDS, MOST_LOCAL_MODES = np.log(0.1), 3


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
    if real := [mode.values for mode in found if mode.log_odds > LEAST_LOG_ODDS]:
        state = replace(state, mode_draws=(state.draws[:, 0, :: max(1, state.length // 100)], *real))
    rivals = [mode.values[:, -1] for mode in found if mode.log_odds > RIVAL_LOG_ODDS]
    # Chains that already hop between an indicator's values will hop to these too.
    if not rivals or state.tuning.modes is not None:
        return state
    positions = np.column_stack([*rivals[: CHAINS // 2], state.positions])[:, :CHAINS]
    return runner.restart(replace(state, positions=positions))


def _with_local_modes(state: ChainState, values: list[Array]) -> ChainState:
    local_modes = np.full((min(len(values), MOST_LOCAL_MODES), len(state.density.weights)), np.nan)
    local_modes[:, state.density.parameters] = values[:MOST_LOCAL_MODES]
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
    runner, form = warmup.runner, all_sliced(state.density)
    seeds = runner.seeds / "explorers" / int(runner.work)
    if not (form and (better := multistart.better_positions(state, form, seeds, runner.workers))):
        return state
    positions = np.column_stack([better[chain % len(better)] for chain in range(CHAINS)])
    return runner.restart(replace(state, positions=positions))


def hop_between_modes(state: ChainState, warmup: Warmup) -> ChainState:
    """Hop to the modes that the search found, if no chain stays in them for R-hat to show that they matter."""
    density, draws = state.density, state.mode_draws
    if not draws or find_modes(density, state.draws):
        return state
    modes = normal_modes(density, [free_at(density, values) for values in draws], unsummed(density), 20)
    log_odds = modes.log_masses - modes.log_masses.max()
    # Chains may have left their first mode for a far better one.
    if len(best := [k for k in np.argsort(-log_odds).tolist() if log_odds[k] > 2 * LEAST_LOG_ODDS]) < 2:
        return state
    positions = np.column_stack([draws[best[k % len(best)]][:, -1 - k] for k in range(CHAINS)])
    earlier = [] if state.tuning.modes is None else [state.tuning.modes]
    state = replace(state, positions=positions, centring_fixed=True)
    return warmup.runner.restart(state, modes=np.concatenate([*earlier, modes.table(best)]))
