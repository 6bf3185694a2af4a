"""Indicators: discrete parameters on which much of the model turns, such as a change point or a choice of model.

The other parameters adapt to an indicator's value, and then hold it there, whether it is summed out or not. So each
value gets a short chain of its own, and the main chains hop between the modes in which those end.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from consilience.engine.density.density import Density, Workspace
from consilience.engine.density.driver import COST, MEMBERS, STATES, TWIN
from consilience.engine.sampling.chains.runner import ChainRunner
from consilience.engine.sampling.chains.single import run_chain
from consilience.engine.sampling.chains.starts import feasible_log_density, free_at
from consilience.engine.sampling.chains.state import CHAINS, ChainState
from consilience.engine.sampling.modes.approximation import normal_modes
from consilience.engine.sampling.modes.multistart import SEARCH_TUNING, USUAL_STEPS
from consilience.language.maths.arrays import Array, Index, Mask, joined

# An indicator changes this share of the model's work. Values that are taken this often need no chain of their own.
INFLUENTIAL, VISITED = 0.2, 0.05
MIN_STARTS, MAX_STARTS, MIN_WORK = 8, 128, 1e9
# Of the lesser discrete parameters that never moved, so many are tried as well.
MAX_FROZEN = 8
DRAWS, REPAIR_SWEEPS = 40, 10
# How far below the best, in log mass, a mode is still worth hopping to.
WITHIN_REACH, MAX_MODES = 10, 16


def indicator_modes(chains: ChainState, runner: ChainRunner) -> tuple[Array, Array] | None:
    """The modes, as `Tuning` has them, and values for the chains to go on from, (parameter, chain).

    None unless some place is probable, and yet unlike where the chains have been.
    """
    density, each = chains.density, list(chains.draws[:, :, :: max(1, chains.length // 100)].swapaxes(0, 1))
    # Labels keep their values in a hop. Whatever has a gradient or slice steps is carried along.
    labels = joined([_members(density, site)[:, 0] for site in np.flatnonzero(density.sites.table[:, STATES]).tolist()])
    carried = ~np.isin(np.arange(density.dimension), labels)
    tasks = _tasks(chains, runner.work, np.hstack(each)) if carried.any() else []
    if not tasks:
        return None
    start = free_at(density, chains.positions)[:, 0]

    def visit(task: tuple[int, int]) -> Array | None:
        pinned, point = pinned_at(density, *task, start)
        seed = (runner.seeds / "pivots" / task[0] / task[1]).integer()
        if feasible_log_density(Workspace(pinned, seed=seed), point, REPAIR_SWEEPS) > -np.inf:
            return run_chain(pinned, point, DRAWS, SEARCH_TUNING, seed, runner.workers).values
        return None

    visits = each + [values for values in runner.workers.map(visit, tasks) if values is not None]
    modes = normal_modes(density, [free_at(density, values) for values in visits], carried, DRAWS)
    mass, differs, centres = modes.log_masses, modes.differs, modes.centres
    unlike = [k for k in np.argsort(-mass).tolist() if k == 0 or differs[k].any()]
    kept = [k for k in unlike[:MAX_MODES] if mass[k] > mass.max() - WITHIN_REACH]
    if kept == [0] or not kept:
        return None
    for site in {site for site, _ in tasks}:
        own = _members(density, site)[:, 0]
        centres[:, own] = np.round([np.median(values[own], axis=1) for values in visits])
    positions = np.column_stack([visits[kept[k % len(kept)]][:, -1 - k] for k in range(CHAINS)])
    return modes.table(kept), positions


def _sites(density: Density) -> tuple[Index, Mask]:
    """The sites with a few states, less any twins, and which of them are indicators."""
    table = density.sites.table
    sites = np.setdiff1d(np.flatnonzero(table[:, STATES] > 1), table[: density.sites.summed, TWIN])
    return sites, table[sites, COST] >= INFLUENTIAL * density.whole_cost


def indicator_states(density: Density) -> list[tuple[int, int]]:
    """Each indicator's site, with each of its states."""
    sites, influential = _sites(density)
    return [(site, state) for site in sites[influential].tolist() for state in range(density.sites.table[site, STATES])]


def _tasks(chains: ChainState, work: float, draws: Array) -> list[tuple[int, int]]:
    """Pairs of a site and a state to hold it in."""
    density, table = chains.density, chains.density.sites.table
    sites, influential = _sites(density)
    frozen = chains.frozen[density.sites.members[table[sites, MEMBERS], 0]] if len(sites) else influential
    affordable = int(np.clip(max(work, MIN_WORK) / (USUAL_STEPS * (density.whole_cost + 1)), MIN_STARTS, MAX_STARTS))

    def evenly(items: list[Any], most: int) -> list[Any]:
        return [items[k] for k in np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).astype(int))]

    def rare(chosen: list[int]) -> list[tuple[int, int]]:
        return [(site, state) for site in chosen for state in _rare_states(density, site, draws)]

    lesser = rare(evenly(sites[frozen & ~influential].tolist(), MAX_FROZEN))
    return evenly(rare(sites[influential].tolist()), affordable) + evenly(lesser, MAX_FROZEN)


def _members(density: Density, site: int) -> Index:
    """Each member's coordinate, least value and number of values."""
    table = density.sites.table
    return density.sites.members[table[site, MEMBERS] : table[site + 1, MEMBERS]]


def _rare_states(density: Density, site: int, draws: Array) -> list[int]:
    coordinates, least, sizes = _members(density, site).T
    states = np.ravel_multi_index(tuple(draws[coordinates].astype(np.int64) - least[:, None]), tuple(sizes))
    # Chains that are each trapped in a state of their own would together seem to visit them all.
    counts = np.array([np.bincount(own, minlength=sizes.prod()) for own in states.reshape(CHAINS, -1)])
    return np.flatnonzero((counts.sum(axis=0) < VISITED * len(states)) | (counts == 0).any(axis=0)).tolist()


def pinned_at(density: Density, site: int, state: int, start: Array) -> tuple[Density, Array]:
    """The density with the site and its twins held in one state, and the start point moved to it."""
    pinned, point, sites = copy.copy(density), start.copy(), density.sites
    pinned.sites = replace(
        sites, table=sites.table.copy(), members=sites.members.copy(), neighbours=sites.neighbours[:0]
    )
    while site >= 0:
        members = _members(pinned, site)
        members[:, 1] += np.unravel_index(state, tuple(members[:, 2]))
        members[:, 2] = pinned.sites.table[site, STATES] = 1
        point[members[:, 0]], site = members[:, 1], int(sites.table[site, TWIN])
    return pinned, point
